"""A PyMC model's log density at many points at once, by NumPy, with nothing to compile."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from copy import copy
from functools import partial, reduce
from threading import Lock
from typing import Any

import numpy as np
import pymc as pm
import pytensor.scalar as ps
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.compile.rewriting import inline_ofg_expansion
from pytensor.gradient import DisconnectedGrad
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.rewriting.basic import MergeOptimizer, in2out
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.sharedvar import TensorSharedVariable
from scipy import special

from laborzoo.custom_ops.elementwise_op import ElementwiseOp
from laborzoo.custom_ops.summed import use_known_sum
from laborzoo.errors import SamplerError
from laborzoo.step_methods.points import Interpreted, PointMap, split

_CELLS = 200_000  # In the largest array of one pass, which then stays near the processor.
_SHARED = 500  # So many points are worth two threads, however small their arrays.
# PyTensor runs these element by element.
_UFUNCS: dict[type, Callable[..., Any]] = {
    ps.Softplus: partial(np.logaddexp, 0.0),
    ps.Log1mexp: lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
    ps.Clip: np.clip,
    ps.Identity: np.asarray,
    ps.Pow: lambda x, y: np.square(x) if y.size == 1 and y == 2 and x.size > 1 else x**y,
    ps.Second: lambda x, y: np.broadcast_arrays(x, y)[1],
}


class Batched:
    """Each row of the argument holds the model's unconstrained coordinates, end to end.

    It keeps nothing between calls, so several threads can share the rows.
    """

    def __init__(self, model: pm.Model) -> None:
        centre = PointMap(model, model.free_RVs).centre
        self.centre, self._like = np.hstack([x.ravel() for x in centre.values()]), centre
        self.graph = density_graph(model)
        graph = self.graph.clone()
        in2out(inline_ofg_expansion).rewrite(graph)
        in2out(local_check_parameter_to_ninf_switch).rewrite(graph)
        self._single = graph.inputs, {"logp": graph.outputs[0]}
        rows = [pt.tensor(shape=(None, *x.type.shape)) for x in graph.inputs]
        total = vectorize_graph(graph.outputs, dict(zip(graph.inputs, rows, strict=True)))
        graph = FunctionGraph(rows, total, clone=False)
        MergeOptimizer().rewrite(graph)

        # Copies, since a later rewrite may make a constant read-only, which breaks views of it.
        given = {x: copy(x.data) for x in graph.variables if isinstance(x, Constant)}
        self._inputs, self._output, self._known, nodes = rows, graph.outputs[0], given, []
        for node in graph.toposort():
            if given.keys() >= {*node.inputs}:
                with np.errstate(all="ignore"):  # As below.
                    found = _function(node)(*map(given.get, node.inputs))
                given |= zip(node.outputs, found, strict=True)
            else:
                nodes.append(node)
        last_use = {x: node for node in nodes for x in node.inputs}
        self._steps = [(_function(n), n, {x for x in n.inputs if last_use[x] is n}) for n in nodes]
        self._rows = max(1, 2 * _CELLS // self._pass(np.tile(self.centre, (2, 1)))[1])

    @classmethod
    def of(cls, model: pm.Model) -> "Batched":
        """That which ``kept`` left with the model, or else a new one."""
        return vars(model).get("_batched") or cls(model)

    @staticmethod
    def graph_of(model: pm.Model) -> FunctionGraph:
        """A ``density_graph`` to change at will. It is a copy, if ``kept`` has made one."""
        kept = vars(model).get("_batched")
        return kept.graph.clone() if kept else density_graph(model)

    @classmethod
    def kept(cls, model: pm.Model) -> "Batched":
        """For a model that will not change, since making one takes as long as sampling."""
        return vars(model).setdefault("_batched", cls.of(model))

    def __call__(self, points: np.ndarray, pool: Executor | None = None) -> np.ndarray:
        # Once glibc has freed a block this large, it keeps smaller ones and does not fault them in
        # again for each pass, which would take twice as long as the arithmetic.
        np.empty(30_000_000, np.uint8)
        parts = np.array_split(
            points, max(-(-len(points) // self._rows), 1 + (len(points) >= _SHARED))
        )
        each = (pool.map if pool and parts[1:] else map)(self._pass, parts)
        return np.concatenate([x for x, _ in each])

    def split(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """By coordinate, with the same leading axes."""
        return split(points, self._like)

    def verify(self, point: np.ndarray) -> None:
        """Insist that PyTensor itself gives the same at this point."""
        with np.errstate(all="ignore"):  # As below.
            expected = Interpreted(*self._single)(self.split(point))["logp"]
        if not np.isclose(self._pass(point[None])[0][0], expected, rtol=1e-9, atol=1e-6):
            raise SamplerError("This model's density cannot be run in batches. Use NUTS.")

    def _pass(self, points: np.ndarray) -> tuple[np.ndarray, int]:
        """The log densities, and the size of the largest array on the way."""
        values = self._known | dict(zip(self._inputs, self.split(points).values(), strict=True))
        largest = 1
        with np.errstate(all="ignore"):  # A switch works out both of its branches.
            for function, node, spent in self._steps:
                found = function(*[values[x] for x in node.inputs])
                values.update(zip(node.outputs, found, strict=True))
                largest = max(largest, getattr(found[0], "size", 1))
                for x in spent:
                    del values[x]
        return values[self._output], largest


def density_graph(model: pm.Model) -> FunctionGraph:
    """With the data as constants, and any known sum in place of its terms."""
    logp = model.logp()
    shared = [x for x in graph_inputs([logp]) if isinstance(x, TensorSharedVariable)]
    logp = clone_replace(logp, {x: pt.constant(x.get_value()) for x in shared})
    graph = FunctionGraph(model.value_vars, [logp], clone=True)
    in2out(use_known_sum).rewrite(graph)
    return graph


def _function(node: Apply) -> Callable[..., Sequence[Any]]:
    """From a node's inputs to its outputs."""
    op, kind = node.op, getattr(node.outputs[0], "dtype", None)
    if isinstance(op, Blockwise) and isinstance(op.core_op, DisconnectedGrad):
        return lambda x: [x]
    if isinstance(op, Elemwise) and isinstance(scalar := op.scalar_op, ElementwiseOp):
        return lambda *x: [*scalar.apply(*x), *[None] * (scalar.nout - scalar.values)]
    if isinstance(op, Elemwise) and (ufunc := _ufunc(node)):
        # NumPy would take the log of a small integer in half precision.
        if kind == "float64" and all(x.dtype != kind for x in node.inputs):
            return lambda *x: [ufunc(*(np.asarray(each, float) for each in x))]
        return lambda *x: [np.asarray(ufunc(*x), kind)]

    # These run an inner function on storage of their own, which two threads must not share.
    alone = Lock() if isinstance(op, Blockwise | Elemwise | HasInnerGraph) else nullcontext()

    def perform(*inputs: Any) -> list[Any]:
        outputs = [[None] for _ in node.outputs]
        with alone:
            op.perform(node, inputs, outputs)
        return [x for [x] in outputs]

    return perform


def _ufunc(node: Apply) -> Callable[..., Any] | None:
    scalar = node.op.scalar_op
    if isinstance(scalar, ps.Cast):
        return np.asarray
    if not (spec := getattr(scalar, "nfunc_spec", None)) or type(scalar) in _UFUNCS:
        return _UFUNCS.get(type(scalar))
    module, _, name = spec[0].rpartition(".")
    function = getattr(special if module else np, name)
    return function if len(node.inputs) == spec[1] else lambda *x: reduce(function, x)
