"""What every Op shares: one kernel serves Python and Numba, and a twin serves JAX."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.mode import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from laborzoo.errors import ConvergenceError, SpecificationError

from .compiled import cache_key
from .elementwise_op import ElementwiseOp


class KernelOp(Op):
    """An Op with one output, computed by ``kernel`` or, under JAX, by ``jax_twin``.

    ``gufunc_signature`` names every axis. Numba checks no index, so before each call axes of one
    name must have one length, and only those in ``may_be_empty`` can have none.
    """

    __props__ = ()
    gufunc_signature: str
    may_be_empty: tuple[str, ...] = ("rows",)
    dtype = "float64"
    kernel: Callable[..., Any]
    jax_twin: Callable[..., Any]

    def make_node(self, *inputs: Any) -> Apply:
        *cores, result = _axes(self.gufunc_signature)
        tensors = [pt.as_tensor(x, ndim=len(core)) for x, core in zip(inputs, cores, strict=True)]
        known = self.lengths([x.type.shape for x in tensors])
        output = pt.tensor(dtype=self.dtype, shape=[known.get(name) for name in result])
        return Apply(self, tensors, [output])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        lengths = self.lengths(shapes)
        return [tuple(lengths[name] for name in _axes(self.gufunc_signature)[-1])]

    def lengths(self, shapes: Sequence[Sequence[Any]]) -> dict[str, Any]:
        """The length of each named axis, as far as the inputs' shapes give it."""
        *cores, result = _axes(self.gufunc_signature)
        named = zip(chain(*cores), chain(*shapes), strict=True)
        fixed = {name: int(name) for name in result if name.isdigit()}
        return fixed | {name: n for name, n in reversed(list(named)) if n is not None}

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0] = np.asarray(_checked(self, self.kernel)(*inputs))


@cache
def _axes(signature: str) -> list[list[str]]:
    return [re.findall(r"\w+", core) for core in re.findall(r"\(.*?\)", signature)]


@cache
def _checked(op: KernelOp, compute: Callable[..., Any]) -> Callable[..., Any]:
    """``compute`` behind the checks of the signature, as source that all three backends can run."""
    cores = _axes(op.gufunc_signature)[:-1]
    arguments = ", ".join(f"x{i}" for i in range(len(cores)))
    lines = [f"def checked({arguments}):"]
    first: dict[str, str] = {}
    for i, core in enumerate(cores):
        for axis, name in enumerate(core):
            length = f"x{i}.shape[{axis}]"
            if name in first or name.isdigit():
                fault = f"{length} != {first.get(name, name)}"
                message = f"The arguments of {op} disagree on an axis ({name}). Give it one length."
            else:
                first[name] = length
                fault = "False" if name in op.may_be_empty else f"{length} == 0"
                message = f"{op} was given no {name}. It needs at least one."
            lines.append(f"    if {fault}: raise SpecificationError({message!r})")
    source = "\n".join([*lines, f"    return compute({arguments})"])
    scope = {"compute": compute, "SpecificationError": SpecificationError}
    return compile_numba_function_src(source, "checked", scope)


@register_funcify_and_cache_key(KernelOp)
def _numba_version(op: KernelOp, **kwargs: Any) -> tuple[Callable[..., Any], str | None]:
    return numba_njit(_checked(op, op.kernel)), cache_key(op, ())


def spread(x: TensorVariable, *core: Any) -> TensorVariable:
    """``x`` with last axes of these lengths, where a number stands for a whole axis.

    Any other axis is left as it is, for the Op to refuse if its length is wrong.
    """
    x = pt.atleast_Nd(x, n=len(core))
    for axis, length in enumerate(core, x.ndim - len(core)):
        if x.type.broadcastable[axis]:
            x = pt.repeat(x, length, axis=axis)
    return x


class _Solved(CheckParameterValue):
    """PyMC turns this check into -inf when it compiles a model."""

    def __init__(self, msg: str) -> None:
        super().__init__(msg, can_be_replaced_by_ninf=True)
        self.exc_type = ConvergenceError


def unless_nan(solution: Any, message: str) -> Any:
    """Make NaN a ``ConvergenceError``, except in a sampler or under JAX, where it stays NaN."""
    failed = pt.isnan(solution)
    return pt.switch(failed, solution + _Solved(message)(0.0, ~failed.any()), solution)


type Twin = Callable[[Any], Callable[..., Any]]

_TWINS: dict[type, Twin] = {
    KernelOp: lambda op: _checked(op, op.jax_twin),
    ElementwiseOp: lambda op: op.jax_twin,
    _Solved: lambda op: lambda value, *conditions: value,
}


def under_jax(kind: type) -> Callable[[Twin], Twin]:
    """Register a function that takes an Op of this kind to its JAX version."""
    return lambda twin: _TWINS.setdefault(kind, twin)


class _RegisterJaxTwins(GraphRewriter):
    """Runs when a graph is compiled for JAX, so that nobody else pays for importing JAX."""

    def apply(self, fgraph: Any) -> None:
        from pytensor.link.jax.dispatch import jax_funcify

        while _TWINS:
            kind, twin = _TWINS.popitem()
            jax_funcify.register(kind)(lambda op, twin=twin, **kwargs: twin(op))


optdb.register("laborzoo_register_jax_twins", _RegisterJaxTwins(), "jax", position=0)
