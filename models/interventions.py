"""Keep a model right under ``pm.observe`` and ``pm.do``, or say why it cannot be.

Both copy the model and swap one of its variables, with no word to the others. So each observed
variable carries aside whatever must stay as it was, and that is looked at whenever PyMC derives a
density or compiles a draw.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.abstract import ValuedRV
from pymc.logprob.rewriting import logprob_rewrites_db
from pytensor.compile.mode import optdb
from pytensor.compile.ops import ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import GraphRewriter, in2out, node_rewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from laborzoo.custom_ops.aside import Aside, aside, carrier
from laborzoo.errors import SpecificationError

BUILD_AGAIN = "Call build or define again, on the new data."


class ReadOnly(TensorSharedVariable):
    """Data that bounds and sufficient statistics were made from."""

    def set_value(self, new_value: object, borrow: bool = False) -> None:
        raise SpecificationError(f"{self.name} is part of the data of this model. {BUILD_AGAIN}")


def read_only(name: str, values: np.ndarray) -> ReadOnly:
    """Like ``pm.Data``, but not yet registered."""
    kind = pt.TensorType(values.dtype, (None, *values.shape[1:]))
    return ReadOnly(kind, np.array(values, order="C"), strict=False, name=name)


def known(x: TensorVariable) -> np.ndarray | None:
    """The value of data that cannot change."""
    if isinstance(x, ReadOnly):
        return x.get_value(borrow=True)
    return x.data if isinstance(x, Constant) else None


class Edge:
    """A statistic of an observed variable that bounds a parameter, such as the lowest wage.

    ``tensor`` stands for it among a coordinate's anchors. Each copy of a model keeps its own
    value, which is that of the copy's observations.
    """

    def __init__(self, of: Callable[[np.ndarray], np.ndarray], observed: np.ndarray) -> None:
        self.of, self.value = of, np.asarray(of(observed), dtype=float)
        self.tensor = pt.tensor(shape=self.value.shape)
        self.tensor.tag.edge = self

    def in_copy(self, rng: Variable) -> TensorVariable:
        """A variable's generator is the one thing of its own that every graph of a copy shares."""
        if not isinstance(rng, SharedVariable):
            return pt.constant(self.value)
        edges = vars(rng.container).setdefault("laborzoo_edges", {})
        if self not in edges:
            edges[self] = pytensor.shared(self.value, shape=self.value.shape)
        return edges[self]


@dataclass(frozen=True, eq=False)
class Walled:
    """The label of a parameter's anchors, if some are edges. In a density they are ``settled``."""

    name: str
    edges: tuple[Edge, ...]
    settled: bool = False

    def values(self, rng: Variable) -> list[TensorVariable]:
        """PyMC cannot take a new shared variable into a density that it is deriving."""
        found = [edge.in_copy(rng) for edge in self.edges]
        fix = self.settled and isinstance(rng, SharedVariable)
        return [pt.constant(x.get_value()) if fix else x for x in found]


@dataclass(frozen=True, eq=False)
class Watched:
    """The label of what an observed variable carries.

    That is a pair of (reported, computed) for each of ``summaries`` and then of ``path``, and then
    the parameters that its ``edges`` bound. ``path`` are reported quantities between the two.
    """

    summaries: tuple[str, ...]
    path: tuple[str, ...]
    edges: tuple[Edge, ...]

    def changed(self, node: Apply) -> Iterator[str]:
        for i, name in enumerate((*self.summaries, *self.path)):
            reported, computed = map(_seen_through, node.inputs[2 * i : 2 * i + 2])
            from_draws = not (reported.owner or isinstance(reported, Constant | SharedVariable))
            if not (from_draws or computed in map(_seen_through, _inputs(reported))):
                yield name

    def fault(self, node: Apply) -> str:
        for name in set(self.summaries).intersection(self.changed(node)):
            return (
                f"{name} is a summary of the parameters, and setting it would change nothing else. "
                "Use pm.do on the parameters that it follows from."
            )
        return ""

    def vouches_for(self, node: Apply, parameter: Apply) -> bool:
        walled = map(_seen_through, node.inputs[2 * len((*self.summaries, *self.path)) :])
        return any(x.owner is parameter for x in walled) and not any(self.changed(node))


def watch(
    summaries: Sequence[TensorVariable],
    path: Sequence[TensorVariable],
    walled: Sequence[TensorVariable],
    edges: Sequence[Edge],
) -> TensorVariable:
    """A zero that carries them. The first two are deterministics of ``traceable`` tensors."""
    pairs = [y for x in (*summaries, *path) for y in (x, _seen_through(x).owner.inputs[0])]
    names = (tuple(x.name for x in each) for each in (summaries, path))
    return aside(*pairs, *walled, label=Watched(next(names), next(names), tuple(edges)))


def traceable(x: TensorVariable) -> TensorVariable:
    """The same value in a node of its own, by which to tell later that it has been replaced."""
    return x + np.zeros((1,) * x.ndim)


def _inputs(x: Variable) -> Sequence[Variable]:
    return x.owner.inputs[:1] if x.owner and len(x.owner.inputs) == 2 else ()


def _seen_through(x: Variable) -> Variable:
    while x.owner and isinstance(x.owner.op, ViewOp | ValuedRV):
        x = x.owner.inputs[0]
    return x


def _label(node: Apply) -> object:
    return node.op.label if isinstance(node.op, Aside) else None


class _FollowObservations(GraphRewriter):
    """Runs before PyMC derives a model's density, when every variable has its value beside it."""

    def apply(self, fgraph: FunctionGraph) -> None:
        if not any(isinstance(_label(node), Walled | Watched) for node in fgraph.apply_nodes):
            return
        valued = [node.inputs for node in fgraph.apply_nodes if isinstance(node.op, ValuedRV)]
        ours = [(x.owner, value) for x, value in valued if hasattr(x.owner.op, "carries")]
        carried = [(carrier(node.inputs[-1]), node, value) for node, value in ours]
        watchers = [(a, value) for a, _, value in carried if isinstance(_label(a), Watched)]
        faults = {a: a.op.label.fault(a) for a, _ in watchers}
        for anchors, node, _ in carried:
            if isinstance(_label(anchors), Walled):
                faults[anchors] = _follow(anchors.op.label, node, watchers)
        for node, fault in faults.items():
            if isinstance(label := node.op.label, Walled):
                label = replace(label, settled=True)
            fgraph.replace(node.out, Aside(label, fault)(*node.inputs))


def _follow(label: Walled, parameter: Apply, watchers: list[tuple[Apply, Variable]]) -> str:
    """Move a parameter's edges to the observations, or return the reason why they cannot be."""
    for edge in label.edges:
        values = [
            known(value)
            for node, value in watchers
            if edge in node.op.label.edges and node.op.label.vouches_for(node, parameter)
        ]
        if not values:
            return (
                f"{label.name} is sampled within a bound that the data set, and in this changed "
                "model they no longer set it. Set it too with pm.do, or pass prune_vars=True."
            )
        if values[0] is None:
            return f"The bound on {label.name} cannot follow these observations. {BUILD_AGAIN}"
        edge.in_copy(parameter.inputs[0]).set_value(np.asarray(edge.of(values[0]), dtype=float))
    return ""


@node_rewriter([Aside])
def _look_before_drawing(fgraph: FunctionGraph, node: Apply) -> list[Variable] | None:
    if not isinstance(label := node.op.label, Watched):
        return None
    fault = label.fault(node)
    return [Aside(None, fault)() if fault else pt.zeros(0)]


logprob_rewrites_db.register("laborzoo_observations", _FollowObservations(), "basic", position=-1)
optdb.register(
    "laborzoo_summaries", in2out(_look_before_drawing), "fast_run", "fast_compile", position=-0.005
)
