"""A log likelihood that is pointwise when asked, and costs nothing per unit when summed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_useless

from .compiled import kernel
from .kernel_op import KernelOp


@kernel
def _terms(terms: np.ndarray, total: Any) -> np.ndarray:
    return terms.copy()


class KnownSum(KernelOp):
    """``KnownSum()(terms, total)`` is the vector ``terms``, and its sum compiles to ``total``.

    The caller vouches that the two are equal, as when sufficient statistics give the total.
    """

    gufunc_signature = "(rows),()->(rows)"
    kernel = staticmethod(_terms)
    jax_twin = staticmethod(lambda terms, total: terms)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        return [cotangents[0], disconnected_type()]


@register_useless
@register_canonicalize
@node_rewriter([Sum])
def use_known_sum(fgraph: Any, node: Apply) -> list[Any] | None:
    """The rewrite that does so."""
    source = node.inputs[0].owner
    if source is not None and isinstance(source.op, KnownSum) and node.outputs[0].ndim == 0:
        return [source.inputs[1]]
    return None
