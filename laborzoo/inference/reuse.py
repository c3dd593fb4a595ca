"""Compile a log density once, and run NUTS on it with other data.

A model's data are constants in its graph, and so are the bounds and guesses made from them. Here
they become inputs, so that models which differ only in those share one compiled function.
"""

import time
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import compress
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numpy.random import Generator
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor import TensorConstant
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.rewriting.basic import topo_constant_folding

from laborzoo.step_methods.chains import posterior_tree
from laborzoo.step_methods.points import Interpreted, PointMap

from .batched import density_graph

wanted: ContextVar[bool] = ContextVar("reuse", default=False)
_KEPT = 16
_COMPILED: OrderedDict[Any, Any] = OrderedDict()
# PyTensor's rewrites look for these, so they stay constants.
_STRUCTURAL = (0, 0.5, 1, 2, np.inf)
_STRUCTURAL_INTEGERS = 3


@contextmanager
def compiled_once() -> Iterator[None]:
    """Within this, fits by nutpie share compiled code."""
    token = wanted.set(True)
    try:
        yield
    finally:
        wanted.reset(token)


def sample(
    draws: int, tune: int, chains: int, rng: Generator, same_shapes: bool = False, **settings: Any
) -> xr.DataTree | None:
    """NUTS on the model in context, or None if the shared code turns out not to be its density.

    With ``same_shapes``, only data of one shape share code. PyTensor then knows every shape,
    without which a graph of many reshaped arrays does not compile in any useful time.
    """
    import nutpie  # It loads Matplotlib, which a Gibbs fit should not wait for.

    model = pm.modelcontext(None)
    centre = PointMap(model, model.free_RVs).centre
    graph = density_graph(model)
    rewrite_graph(graph, include=("useless",), custom_rewrite=topo_constant_folding)
    key, data = _outline(graph, same_shapes)
    key = key, tuple(x.shape for x in centre.values())
    arrays = [*centre.values(), *(x.data for x in data)]
    fixed = [same_shapes or i < len(centre) or x.size == 1 for i, x in enumerate(arrays)]
    values = {f"data_{i}": x for i, x in enumerate(arrays) if not fixed[i]}
    values["packed"] = np.concatenate([x.ravel() for x in compress(arrays, fixed)], dtype=float)
    if key not in _COMPILED:
        _COMPILED[key] = _compile(graph, _inputs(arrays, values), same_shapes)
        if len(_COMPILED) > _KEPT:
            _COMPILED.popitem(last=False)
    used = [x.name for x in _COMPILED[key].shared_var_keys]  # Rewrites can remove an input.
    began = time.perf_counter()
    trace = nutpie.sample(
        _COMPILED[key].with_data(**{name: values[name] for name in used}),
        draws=draws,
        tune=max(tune, 1),
        chains=chains,
        cores=1,
        seed=int(rng.integers(2**30)),
        save_warmup=False,
        progress_bar=False,
        **settings,
    )
    seconds, statistics = time.perf_counter() - began, trace["sample_stats"]
    if statistics["logp"].count() < draws * chains:
        raise KeyboardInterrupt  # nutpie swallows it, and returns what it has.
    points = {n: x + trace.posterior[f"step_{i}"].values for i, (n, x) in enumerate(centre.items())}

    # The shared function must be this model's density: an Op could hold data out of our sight.
    own = Interpreted(graph.inputs, {"logp": graph.outputs[0]})
    exact = own({name: x[-1, -1] for name, x in points.items()})["logp"]
    if not np.isclose(exact, statistics["logp"][-1, -1], rtol=1e-9, atol=1e-7):
        return None
    natural = PointMap(model, model.free_RVs, batch=2).to_natural(points)
    idata = posterior_tree(
        model, natural, {x: statistics[x].values for x in ("diverging", "n_steps")}
    )
    idata.posterior.attrs |= {"sampling_time": seconds, "tuning_steps": tune}
    return idata


def _is_data(x: Any, user: Apply, same_shapes: bool) -> bool:
    if not isinstance(x, TensorConstant) or not x.data.size:
        return False
    if same_shapes and not isinstance(user.op, Elemwise) and x.dtype[0] != "f":
        return False  # A shape or an index.
    if x.data.size > 1:
        return True
    number = abs(x.data.item())
    return number > _STRUCTURAL_INTEGERS if x.dtype[0] != "f" else number not in _STRUCTURAL


def _outline(graph: FunctionGraph, same_shapes: bool) -> tuple[Any, list[TensorConstant]]:
    """A description of the graph that leaves out the data, and those data."""
    numbers = {x: i for i, x in enumerate(graph.inputs)}
    data: list[TensorConstant] = []
    steps: list[Any] = []
    for node in graph.toposort():
        arguments: list[Any] = []
        for x in node.inputs:
            if x in numbers:
                arguments.append(numbers[x])
            elif _is_data(x, node, same_shapes):
                arguments.append((x.dtype, x.data.shape if same_shapes else x.type.broadcastable))
                data.append(x)
            elif isinstance(x, TensorConstant):
                arguments.append((x.type, tuple(x.data.ravel().tolist())))
            else:
                arguments.append((x.type, repr(x.data if isinstance(x, Constant) else id(x))))
        steps.append((node.op, tuple(arguments), tuple(map(_ones, node.outputs))))
        numbers |= {x: len(numbers) + i for i, x in enumerate(node.outputs)}
    return tuple(steps), data


def _inputs(arrays: list[np.ndarray], values: dict[str, np.ndarray]) -> Iterator[Any]:
    """A variable for each array. Those of a fixed shape are cut from one vector, because nutpie's
    time to compile grows with the square of the number of shared variables."""
    packed, end = pytensor.shared(values["packed"], "packed", shape=values["packed"].shape), 0
    for i, x in enumerate(arrays):
        if (name := f"data_{i}") in values:
            yield pytensor.shared(x, name, shape=tuple(1 if n == 1 else None for n in x.shape))
        else:
            start, end = end, end + x.size
            part = packed[start] if x.size == 1 else packed[start:end]
            yield part.reshape(x.shape).astype(x.dtype.name)


def _compile(graph: FunctionGraph, inputs: Iterator[Any], same_shapes: bool) -> Any:
    """``inputs`` has the centre of each of the graph's inputs, and then its data."""
    import nutpie

    with pm.Model(model=None) as general:
        made = {}
        for i, x in enumerate(graph.inputs):
            start = next(inputs)
            made[x] = x.type.filter_variable(start + pm.Flat(f"step_{i}", shape=start.type.shape))
        for node in graph.toposort():
            arguments = [
                next(inputs) if _is_data(x, node, same_shapes) else made.get(x, x)
                for x in node.inputs
            ]
            for old, new in zip(node.outputs, node.op.make_node(*arguments).outputs, strict=True):
                made[old] = _broadcasting_like(old, new)
        pm.Potential("density", made[graph.outputs[0]])
    return nutpie.compile_pymc_model(general, freeze_model=False)


def _broadcasting_like(old: Any, new: Any) -> Any:
    """An axis broadcasts only if PyTensor knows beforehand that its length is 1."""
    lost = [i for i, one in enumerate(_ones(old)) if one and not _ones(new)[i]]
    return pt.specify_broadcastable(new, *lost) if lost else new


def _ones(x: Any) -> tuple[bool, ...]:
    return getattr(x.type, "broadcastable", ())
