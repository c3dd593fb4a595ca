"""nutpie's NUTS, on a log density that is compiled once for all data sets and kept on disk."""

import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import cache, partial
from math import prod
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from numba.extending import overload
from numpy.random import Generator
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.tensor.rewriting.basic import topo_constant_folding

from laborzoo.step_methods.chains import posterior_tree, progress_bar
from laborzoo.step_methods.points import Interpreted, PointMap, split

from .batched import Batched
from .outline import Outline, digest

_KEPT = 32
_COMPILED: OrderedDict[Any, Any] = OrderedDict()
# nutpie takes a positive status for a divergence. ``table`` has each array's address and shape.
_DENSITY = """
def density(size, x, gradient, logp, table):
    arguments = (carray(x, size), {data})
    try:
        logp[0], slopes = graph(arguments)
    except Exception:
        return 1
    for i in range(slopes.size):
        gradient[i] = slopes[i]
        if not np.isfinite(slopes[i]):
            return 3
    return 0 if np.isfinite(logp[0]) else 4
"""
_COPY = """
def copy(size, _, x, draw, table):
    for i in range(size):
        draw[i] = x[i]
    return 0
"""
_FLOATS, _TABLE = numba.types.CPointer(numba.float64), numba.types.CPointer(numba.int64)


def sample(
    draws: int,
    tune: int,
    chains: int,
    rng: Generator,
    same_shapes: bool = False,
    *,
    cores: int | None = None,
    progressbar: Any = True,
    quiet: bool = False,
    **settings: Any,
) -> xr.DataTree | None:
    """NUTS on the model in context, or None if the shared code turns out not to be its density.

    ``settings`` go to nutpie. After Ctrl-C it returns the largest whole block of draws.
    """
    import nutpie  # It loads Matplotlib, which a Gibbs fit should not wait for.

    model = pm.modelcontext(None)
    graph, start = Batched.graph_of(model), model.initial_point(0)
    centre = {x.name: start[x.name] for x in graph.inputs}
    rewrite_graph(graph, include=("useless",), custom_rewrite=topo_constant_folding)
    MergeOptimizer().rewrite(graph)
    outline, shapes = Outline(graph, same_shapes), tuple(x.shape for x in centre.values())
    compiled = _for_nutpie(
        _density(outline, shapes, model.check_bounds),
        outline.data,
        np.hstack([x.ravel() for x in centre.values()]),
    )
    with progress_bar("NUTS", chains * (tune + draws), progressbar and not quiet) as show:
        began = time.perf_counter()
        trace = nutpie.sample(
            compiled,
            draws=draws,
            tune=max(tune, 1),
            chains=chains,
            cores=cores,
            seed=int(rng.integers(2**30)),
            save_warmup=False,
            progress_bar=False,
            progress_callback=lambda each: show(completed=sum(x.finished_draws for x in each)),
            **settings,
        )
        seconds = time.perf_counter() - began
    trace = without_padding(trace)
    statistics, points = trace["sample_stats"], split(trace.posterior["x"].values, centre)

    # The shared function must be this model's density: an Op could hold data out of our sight.
    own = Interpreted(graph.inputs, {"logp": graph.outputs[0]})
    with np.errstate(all="ignore"):  # A switch works out both of its branches.
        exact = own({name: x[-1, -1] for name, x in points.items()})["logp"]
    if not np.isclose(exact, statistics["logp"][-1, -1], rtol=1e-9, atol=1e-7):
        return None
    idata = posterior_tree(model, PointMap(model, model.free_RVs, batch=2).to_natural(points), {})
    idata["sample_stats"] = statistics.to_dataset().assign_coords(chain=idata.posterior["chain"])
    idata.posterior.attrs |= {"sampling_time": seconds, "tuning_steps": tune}
    return idata


def without_padding(idata: xr.DataTree) -> xr.DataTree:
    """After Ctrl-C, nutpie pads its chains with NaN. Keep the largest whole block of draws."""
    if "logp" not in idata["sample_stats"]:
        return idata
    made = idata["sample_stats/logp"].notnull()
    lengths = made.sum("draw").values
    if not lengths.any():
        raise KeyboardInterrupt
    if made.all():
        return idata
    length = max(lengths, key=lambda n: n * (lengths >= n).sum())
    for name, group in list(idata.children.items()):
        if "draw" in group.dims and not name.startswith("warmup"):
            idata[name] = group.to_dataset().isel(chain=lengths >= length, draw=slice(length))
    return idata


def _density(outline: Outline, shapes: Sequence[tuple[int, ...]], checked: bool) -> Any:
    """The machine code: from memory, from disk, or new."""
    from nutpie.compile_pymc import address_as_void_pointer

    name = digest(parts := (outline.steps, shapes, checked))
    key = name or parts
    if key not in _COMPILED:
        arrays, at = [], 0
        for x in outline.data:
            shape = "".join(f"table[{at + 1 + axis}], " for axis in range(x.ndim))
            arrays.append(f"carray(pointer(table[{at}]), ({shape}), np.{x.dtype.type.__name__})")
            at += 1 + x.ndim
        _COMPILED[key] = _c_function(
            _DENSITY.format(data=", ".join(arrays)),
            numba.int64(numba.int64, _FLOATS, _FLOATS, _FLOATS, _TABLE),
            name,
            graph=_when_compiled(partial(_with_gradient, outline, shapes)),
            pointer=address_as_void_pointer,
        )
        if len(_COMPILED) > _KEPT:
            _COMPILED.popitem(last=False)
    return _COMPILED[key]


def _with_gradient(outline: Outline, shapes: Sequence[tuple[int, ...]]) -> Callable[..., Any]:
    ends = np.cumsum([0, *map(prod, shapes)]).tolist()
    x = pt.vector(shape=(ends[-1],))
    parts = [
        old.type.filter_variable(x[start:end].reshape(shape) if shape else x[start])
        for old, shape, start, end in zip(
            outline.graph.inputs, shapes, ends, ends[1:], strict=False
        )
    ]
    inputs = [part.type() for part in parts]
    logp, data = outline.general(inputs)
    logp = rewrite_graph(logp, include=("canonicalize", "stabilize"))
    gradient = pt.concatenate([slope.ravel() for slope in pt.grad(logp, inputs)])
    outputs = clone_replace([logp, gradient], dict(zip(inputs, parts, strict=True)))
    outputs[0] = pt.scalar_from_tensor(outputs[0])
    function = pm.compile([x, *data], outputs, mode="NUMBA", on_unused_input="ignore")
    return function.vm.jit_fn


def _when_compiled(make: Callable[[], Callable[..., Any]]) -> Callable[..., Any]:
    """A stand-in for ``make()``, which a caller that is loaded from disk never needs."""

    def stand_in(arguments: Any) -> None: ...

    @overload(stand_in)
    def _(arguments):  # type: ignore[no-untyped-def]  # Numba compares it with the lambda.
        function = once()
        return lambda arguments: function(*arguments)

    once = cache(make)
    return stand_in


def _c_function(source: str, signature: Any, key: str | None, **names: Any) -> Any:
    """It is kept on disk if it has a ``key``."""
    name = source.split()[1].partition("(")[0]
    filed = key and digest([source, key, _c_function, pm.Model, pt.TensorType])  # And versions.
    names |= {"__name__": __name__, "np": np, "carray": numba.carray}
    function = compile_numba_function_src(source, name, names, cache_key=filed)
    # Code whose arithmetic may be reordered depends on what was cached, and so would the draws.
    with pytensor.config.change_flags(numba__fastmath=False):
        return numba.cfunc(signature, cache=bool(filed and pytensor.config.numba__cache))(function)


@cache
def _copy() -> Any:
    signature = numba.int64(numba.int64, numba.int64, _FLOATS, _FLOATS, _TABLE)
    return _c_function(_COPY, signature, "copy")


def _for_nutpie(density: Any, data: list[np.ndarray], centre: np.ndarray) -> Any:
    """A model with the one variable ``x``. Chains start within a unit of its ``centre``."""
    from nutpie.compile_pymc import CompiledPyMCModel

    arrays = [np.array(x, order="C") for x in data]
    return CompiledPyMCModel(
        compiled_logp_func=density,
        compiled_expand_func=_copy(),
        initial_point_func=lambda s: centre + np.random.default_rng(s).uniform(-1, 1, centre.size),
        user_data=np.array([n for x in arrays for n in (x.ctypes.data, *x.shape)] or [0], np.int64),
        shared_data=dict(enumerate(arrays)),  # This keeps them alive.
        shared_var_keys={},
        n_expanded=centre.size,
        shape_info=(["x"], None, [centre.shape]),
        _n_dim=centre.size,
        _shapes={"x": centre.shape},
        _coords={},
        dims={},
        logp_func=None,
        expand_func=None,
    )
