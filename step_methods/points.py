"""Between PyMC's unconstrained points and parameters on their natural scale."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.logprob.utils import local_remove_check_parameter
from pytensor.compile.mode import Mode
from pytensor.compile.rewriting import inline_ofg_expansion
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.rewriting.basic import in2out

# These graphs are a few scalar operations, so compiling them would cost more than it saves.
_INTERPRETED = Mode(linker="py", optimizer=None)
# An inner graph would be compiled, and a check would run draw by draw.
_PLAINER = in2out(inline_ofg_expansion, local_remove_check_parameter)


def split(points: np.ndarray, like: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """By name, from arrays that lie end to end along the last axis."""
    ends = accumulate(x.size for x in like.values())
    return {
        name: points[..., end - x.size : end].reshape(points.shape[:-1] + x.shape)
        for (name, x), end in zip(like.items(), ends, strict=True)
    }


class Interpreted:
    """A function of named variables, which may carry ``batch`` leading dimensions."""

    def __init__(self, inputs: Sequence[Any], outputs: Mapping[str, Any], batch: int = 0) -> None:
        self._inputs, self._outputs = [variable.name for variable in inputs], list(outputs)
        arguments = [v.type.clone(shape=(None,) * batch + v.type.shape)() for v in inputs]
        roots = [variable.type() for variable in inputs]
        graph = graph_replace(
            [*outputs.values()], dict(zip(inputs, roots, strict=True)), strict=False
        )
        plain = FunctionGraph(outputs=graph, copy_inputs=False, copy_orphans=False)
        _PLAINER.rewrite(plain)
        pairs = dict(zip(roots, arguments, strict=True))
        graph = vectorize_graph(plain.outputs, pairs) if batch else plain.outputs
        arguments = arguments if batch else roots
        self._function = pytensor.function(
            arguments, graph, mode=_INTERPRETED, on_unused_input="ignore", accept_inplace=True
        )

    def __call__(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        results = self._function(*(np.asarray(values[name]) for name in self._inputs))
        return dict(zip(self._outputs, results, strict=True))


class PointMap:
    """Both directions of the transforms of some of a model's free variables."""

    def __init__(self, model: pm.Model, variables: Sequence[Any], batch: int = 0) -> None:
        self.variables, self._model, self._batch = list(variables), model, batch
        self._coordinates = [model.rvs_to_values[variable] for variable in variables]

    @cached_property
    def to_natural(self) -> Interpreted:
        values = self._model.replace_rvs_by_values(self.variables)
        natural = {x.name: value for x, value in zip(self.variables, values, strict=True)}
        return Interpreted(self._coordinates, natural, self._batch)

    @cached_property
    def to_point(self) -> Interpreted:
        unconstrained = {}
        for x, coordinate in zip(self.variables, self._coordinates, strict=True):
            transform = self._model.rvs_to_transforms[x]
            unconstrained[coordinate.name] = (
                transform.forward(x, *x.owner.inputs) if transform else x
            )
        return Interpreted(self.variables, unconstrained, self._batch)

    @cached_property
    def centre(self) -> dict[str, np.ndarray]:
        """A sensible point: zero for a model of scalars, and otherwise PyMC's initial point."""
        if any(variable.ndim for variable in self.variables):
            point = self._model.initial_point(0)
            return {each.name: point[each.name] for each in self._coordinates}
        return {each.name: np.zeros(()) for each in self._coordinates}

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each variable's shape on its natural scale."""
        return {name: np.shape(x) for name, x in self.to_natural(self.centre).items()}
