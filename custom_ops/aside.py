"""Inputs that a random variable carries along, and that are no cause of it.

A transform can see only its own variable's inputs, so one that bounds a variable by another needs
that other among them. PyMC draws no edge for a dependence through a shape, so they travel as one.
"""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.graph.traversal import walk
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from laborzoo.errors import SpecificationError

from .kernel_op import under_jax


class Aside(Op):
    """An empty vector, whatever its inputs. One with a ``fault`` raises that if it is used."""

    __props__ = ("label", "fault")

    def __init__(self, label: object = None, fault: str = "") -> None:
        self.label, self.fault = label, fault

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, inputs, [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.checked()()

    def do_constant_folding(self, fgraph: object, node: Apply) -> bool:
        return False

    def checked(self) -> Callable[..., np.ndarray]:
        """The function that computes it."""
        if self.fault:
            raise SpecificationError(self.fault)
        return _nothing


def _nothing(*inputs: object) -> np.ndarray:
    return np.empty(0)


under_jax(Aside)(Aside.checked)
register_funcify_and_cache_key(Aside)(lambda op, **_: (numba_njit(op.checked()), None))


def aside(*tensors: TensorVariable, label: object = None) -> TensorVariable:
    """A zero that carries these tensors."""
    return Aside(label)(*tensors).shape[0]


def carrier(zero: TensorVariable) -> Apply:
    """The node behind such a zero, however PyTensor has since rewritten the shape."""
    while not isinstance(zero.owner.op, Aside):
        zero = zero.owner.inputs[0]
    return zero.owner


def causes(variable: Variable, among: Collection[Variable]) -> set[Variable]:
    """Those of ``among`` on which a variable depends directly, and not just as an aside."""
    stops = set(among)

    def inputs(x: Variable) -> Sequence[Variable]:
        ends = x.owner is None or isinstance(x.owner.op, Aside)
        return () if ends or (x in stops and x is not variable) else x.owner.inputs

    return (stops - {variable}).intersection(walk([variable], inputs))
