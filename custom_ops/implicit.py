"""Run a solver that is written as a graph, and differentiate its answer instead of its steps."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.inner_function import link_only_mode
from pytensor.compile.mode import Mode
from pytensor.gradient import (
    DisconnectedType,
    disconnected_type,
    grad_undefined,
    jacobian,
    pullback,
)
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, toposort
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import (
    numba_funcify_and_cache_key,
    numba_njit,
    register_funcify_and_cache_key,
)
from pytensor.tensor import TensorVariable

from .kernel_op import under_jax


class Pass(NamedTuple):
    """One pass of a solver for x = T(x). x is the first of its state, and NaN on failure."""

    state: Sequence[TensorVariable]
    done: TensorVariable
    mapped: TensorVariable  # T(x), at the x that the pass began with.


def solve(
    one_pass: Callable[..., Pass], *state: TensorVariable, elementwise: bool
) -> TensorVariable:
    """Repeat ``one_pass`` until it is done, and return x.

    x is a vector, or if ``elementwise`` any array of separate equations. Whatever the pass
    computes without its state, closures included, is computed once and has a gradient.
    """
    inner = [x.type() for x in state]
    after, done, mapped = one_pass(*inner)
    outputs = [x.type.filter_variable(y) for x, y in zip(inner, after, strict=True)]
    outputs += [done, mapped]
    outer = _invariants(outputs, inner)
    inner += [x.type() for x in outer]
    outputs = clone_replace(outputs, dict(zip(outer, inner[len(state) :], strict=True)))
    op = Iterate(inner, without_checks(outputs))
    op.states, op.elementwise = len(state), elementwise
    return op(*state, *outer)


def without_checks(outputs: list[TensorVariable]) -> list[TensorVariable]:
    """Illegal parameters give -inf, as in a sampler, and so a trial point cannot raise."""
    rewrite = in2out(local_check_parameter_to_ninf_switch)
    return rewrite_graph(outputs, include=(), custom_rewrite=rewrite, clone=True)


def _invariants(outputs: list[Variable], state: list[Variable]) -> list[Variable]:
    """The last tensors on the way to ``outputs`` that depend on no state and are not constant."""
    changing, constant = set(state), set()
    for node in toposort(outputs):
        if changing.intersection(node.inputs):
            changing.update(node.outputs)
        elif all(isinstance(x, Constant) or x in constant for x in node.inputs):
            constant.update(node.outputs)
    stops = [x for x in ancestors(outputs) if isinstance(x, TensorVariable) and x not in changing]
    reached = set(ancestors(outputs, blockers=stops)) - constant
    return [x for x in stops if x in reached and not isinstance(x, Constant)]


def _is_real(x: Variable) -> bool:
    return isinstance(x, TensorVariable) and x.dtype.startswith("float")


def newton_matrix(mapped: TensorVariable, x: TensorVariable, elementwise: bool) -> TensorVariable:
    """I − ∂T/∂x, or if ``elementwise`` its diagonal."""
    if elementwise:
        return 1 - pullback(mapped, x, pt.ones_like(mapped), disconnected_inputs="ignore")
    return pt.eye(x.size) - jacobian(mapped, x, vectorize=True, disconnected_inputs="ignore")


class Iterate(OpFromGraph):
    """The loop around a ``Pass``. Its inputs are the first state, then the invariants."""

    states: int
    elementwise: bool

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, super().make_node(*inputs).inputs, [self.output_types[0]()])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[0]]

    def link_mode(self, impl: str | None) -> Mode:
        """A few passes in Python, as when constants are folded, are quicker than compiling C."""
        return link_only_mode("py") if impl == "py" else super().link_mode(impl)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        state, done = inputs[: self.states], False
        with np.errstate(all="ignore"):  # A trial point may overflow. The pass deals with that.
            while not done:
                *state, done, _ = self.fn(*state, *inputs[self.states :])
        outputs[0][0] = state[0]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        linked = zip(node.inputs, super().connection_pattern(node), strict=True)
        return [[i >= self.states and _is_real(x) and to[-1]] for i, (x, to) in enumerate(linked)]

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], cotangents: Sequence[Any]
    ) -> list[Variable]:
        """The implicit function theorem. It is a graph, and so has derivatives of its own."""
        x, *_ = inner = [each.type() for each in inputs]
        mapped, by_x = self.fgraph.bind(inner)[-1], cotangents[0].type()
        matrix = newton_matrix(mapped, x, self.elementwise)
        adjoint = by_x / matrix if self.elementwise else pt.linalg.solve(matrix.T, by_x, b_ndim=1)
        linked = [i for i, [yes] in enumerate(self.connection_pattern(outputs[0].owner)) if yes]
        free = [inner[i] for i in linked]
        slopes = pt.grad(None, free, known_grads={mapped: adjoint}, null_gradients="return")
        actual = zip([by_x, *inner], [*cotangents, *outputs, *inputs[1:]], strict=True)
        found = dict(zip(linked, graph_replace(slopes, dict(actual), strict=False), strict=True))
        return [found.get(i, disconnected_type()) for i in range(len(inputs))]


@register_funcify_and_cache_key(Iterate)
def _numba_version(
    op: Iterate, node: Apply, **kwargs: Any
) -> tuple[Callable[..., Any], str | None]:
    kwargs.pop("storage_map", None)
    one_pass, key = numba_funcify_and_cache_key(op.fgraph, fgraph_name="one_pass", **kwargs)
    names = [f"x{i}" for i in range(len(node.inputs))]
    inputs, state = ", ".join(names), ", ".join(names[: op.states])
    # Copies have one memory layout, so that the pass is compiled once.
    copies = [f"{name}.copy()" for name in names[: op.states]]
    source = (
        f"def solve({inputs}):\n"
        f"    while True:\n"
        f"        {state}, done, _ = one_pass({', '.join(copies + names[op.states :])})\n"
        f"        if done.item(): return x0"
    )
    loop = numba_njit(compile_numba_function_src(source, "solve", {"one_pass": one_pass}))
    return loop, key and sha256(f"{source}{key}".encode()).hexdigest()


@under_jax(Iterate)
def _jax_version(op: Iterate) -> Callable[..., Any]:
    """JAX's samplers differentiate for themselves, so they are told the theorem too."""
    import jax
    import jax.numpy as jnp
    from pytensor.link.jax.dispatch import jax_funcify

    one_pass = jax_funcify(op.fgraph)

    def as_state(arrays: Sequence[Any]) -> list[Any]:
        return [
            jnp.asarray(x, kind.dtype) for x, kind in zip(arrays, op.output_types, strict=False)
        ]

    def solve_linear(linear: Callable[[Any], Any], right: Any) -> Any:
        if op.elementwise:
            return right / linear(jnp.ones_like(right))
        return jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros_like(right)), right)

    def solve(*inputs: Any) -> Any:
        (start, *others), fixed = as_state(inputs[: op.states]), inputs[op.states :]

        def loop(_: Any, start: Any) -> Any:
            return jax.lax.while_loop(
                lambda state: ~state[-1],
                lambda state: as_state(one_pass(*state[:-1], *fixed)[:-1]),
                as_state([start, *others, False]),
            )[0]

        def gap(x: Any) -> Any:
            return x - one_pass(x, *others, *fixed)[-1]

        return jax.lax.custom_root(gap, start, loop, solve_linear)

    return solve


def with_slopes(
    fast: Callable[..., Sequence[TensorVariable]],
    exact: Callable[..., TensorVariable],
    *inputs: TensorVariable,
) -> TensorVariable:
    """A kernel's values, with the kernel's gradient and the higher derivatives of a plain graph.

    ``fast`` gives a value for each row of the inputs, and then its slopes in the first so many of
    them. ``exact`` gives the same values, and is used only if a second derivative is asked for.
    """
    # With no lengths in it, the Op is the same for any number of rows.
    types = (x.type.clone(shape=[n if n == 1 else None for n in x.type.shape]) for x in inputs)
    values = _with_slopes(fast, exact, *types)(*inputs)[0]
    return pt.specify_shape(values, inputs[0].type.shape[: values.ndim])


@lru_cache(32)
def _with_slopes(fast: Callable[..., Any], exact: Callable[..., Any], *types: Any) -> OpFromGraph:
    inner = [kind() for kind in types]
    op = _WithSlopes(inner, list(fast(*inner)), inline=True)
    op.exact = exact
    return op


class _WithSlopes(OpFromGraph):
    exact: Callable[..., TensorVariable]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[_is_real(x)] * len(node.outputs) for x in node.inputs]

    def pullback(
        self, inputs: Sequence[Variable], outputs: Sequence[Variable], cotangents: Sequence[Any]
    ) -> list[Variable]:
        used = {i: g for i, g in enumerate(cotangents) if not isinstance(g.type, DisconnectedType)}
        by_value, slopes = used.pop(0, pt.zeros_like(outputs[0])), outputs[1:]
        totals = [pt.shape_padright(by_value, x.ndim - by_value.ndim) * x for x in slopes]
        if used:
            inner = [x.type() for x in inputs]
            free = inner[: len(slopes)]
            exact = pt.grad(self.exact(*inner).sum(), free, disconnected_inputs="ignore")
            # One number, since ``pullback`` loses a term where one output leads to another.
            weights = {i: g.type() for i, g in used.items()}
            weighted = sum((exact[i - 1] * weight).sum() for i, weight in weights.items())
            second = pt.grad(weighted, free, disconnected_inputs="ignore")
            actual = zip([*inner, *weights.values()], [*inputs, *used.values()], strict=True)
            second = graph_replace(second, dict(actual), strict=False)
            totals = [a + b for a, b in zip(totals, second, strict=True)]
        return totals + [
            grad_undefined(self, i, x, "It is data.") if _is_real(x) else disconnected_type()
            for i, x in enumerate(inputs[len(slopes) :], len(slopes))
        ]
