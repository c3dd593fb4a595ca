"""A log likelihood that is pointwise when asked, and costs nothing per unit when summed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.exceptions import ShapeError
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


@kernel
def _if_needed(values: np.ndarray, needed: Any) -> np.ndarray:
    return values[: values.size * needed.item()].copy()


class IfNeeded(KernelOp):
    """``values`` if they are ``needed``, so that work on them is otherwise skipped.

    Where shapes must be fixed, under JAX and in a batch, it always gives them all.
    """

    gufunc_signature = "(rows),()->(some)"
    kernel = staticmethod(_if_needed)
    jax_twin = staticmethod(lambda values, needed: values)

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        raise ShapeError

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False], [False]]


_vectorize_node.register(IfNeeded)(lambda op, node, values, needed: [values])


@register_useless
@register_canonicalize
@node_rewriter([Sum])
def use_known_sum(fgraph: Any, node: Apply) -> list[Any] | None:
    """The rewrite that does so."""
    source = node.inputs[0].owner
    if source is not None and isinstance(source.op, KnownSum) and node.outputs[0].ndim == 0:
        return [source.inputs[1]]
    return None
