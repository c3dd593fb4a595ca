"""An Op made from a scalar kernel that returns its own slopes."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt
from pytensor.assumptions.core import UNIT_MAGNITUDE, FactState, register_assumption
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Variable
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.scalar.basic import ScalarOp
from pytensor.tensor.elemwise import Elemwise

from .compiled import cache_key


class ElementwiseOp(ScalarOp):
    """``kernel(case, *inputs)`` returns ``values`` numbers, then each one's slope in each input.

    ``case`` is an integer that is fixed when the graph is made. ``loop`` is the kernel over
    columns, and ``jax_values`` returns the values alone.
    There are no second derivatives, and asking for one is an error.
    """

    nin: ClassVar[int]
    nout: ClassVar[int]
    values: ClassVar[int] = 1
    kernel: Callable[..., tuple[float, ...]]
    loop: Callable[[int, np.ndarray, np.ndarray], None]
    jax_values: Callable[..., tuple[Any, ...]]

    def __init__(self, case: int) -> None:
        super().__init__()
        self.case = case

    def apply(self, *inputs: Any) -> list[Any]:
        """The values, broadcast: a graph if any input is symbolic, and otherwise NumPy arrays."""
        if any(isinstance(x, Variable) for x in inputs):
            tensors = [pt.as_tensor(x).astype("float64") for x in inputs]
            return list(Elemwise(self)(*tensors, return_list=True)[: self.values])
        arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in inputs))
        results = np.empty((self.values, arrays[0].size))
        self.loop(self.case, np.stack([x.ravel() for x in arrays]), results)
        return [row.reshape(arrays[0].shape)[()] for row in results]

    def resolve_dtypes(self, input_dtypes: Sequence[str]) -> Any:
        return ("float64",) * self.nin, ("float64",) * self.nout

    def impl(self, *inputs: float) -> Any:
        results = self.kernel(self.case, *map(float, inputs))
        return results if self.nout > 1 else results[0]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        used = [i for i, g in enumerate(cotangents) if not isinstance(g.type, DisconnectedType)]
        if self.nout == self.values or max(used) >= self.values:
            return [grad_not_implemented(self, j, x) for j, x in enumerate(inputs)]
        slopes = outputs[self.values :]
        return [
            sum(cotangents[i] * slopes[i * self.nin + j] for i in used) for j in range(self.nin)
        ]

    def jax_twin(self, *inputs: Any) -> Any:
        """The values and slopes under JAX, which drops the slopes when nothing uses them."""
        import jax
        import jax.numpy as jnp

        point = jnp.broadcast_arrays(*(jnp.asarray(x, dtype=float) for x in inputs))
        values, linear = jax.linearize(lambda *x: self.jax_values(self.case, *x), *point)
        slopes = [linear(*(jnp.full_like(point[0], e) for e in unit)) for unit in np.eye(self.nin)]
        return (*values, *(slope[i] for i in range(self.values) for slope in slopes))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and getattr(other, "case", None) == self.case

    def __hash__(self) -> int:
        return hash((type(self), self.case))


@register_assumption(UNIT_MAGNITUDE, Elemwise, prepend=True)
def _no_unit_magnitude(key: Any, op: Any, feature: Any, fgraph: Any, node: Any, _: Any) -> Any:
    """PyTensor's own rule fails, with a long traceback, on an Op that has several outputs."""
    ours = isinstance(op.scalar_op, ElementwiseOp)
    return [FactState.FALSE if ours else FactState.UNKNOWN] * len(node.outputs)


@register_funcify_and_cache_key(ElementwiseOp)
def _numba_version(op: ElementwiseOp, **kwargs: Any) -> tuple[Callable[..., Any], str | None]:
    return _bound(op), cache_key(op, op.case)


@cache
def _bound(op: ElementwiseOp) -> Callable[..., Any]:
    kernel, case = op.kernel, op.case

    def only_output(*inputs: float) -> float:
        return kernel(case, *inputs)[0]

    def outputs(*inputs: float) -> tuple[float, ...]:
        return kernel(case, *inputs)

    return numba_njit(only_output if op.nout == 1 else outputs)
