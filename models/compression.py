"""NUTS on a few weighted values for each market, if that proves as good as on all of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from laborzoo.arguments import evenly
from laborzoo.inference import sampling
from laborzoo.step_methods.points import PointMap

from .problem import Problem

TOLERANCE = 0.01  # In the log likelihood of the whole sample.
_POINTS, _CHECKS = (16, 32), 20


def by_nuts(
    build: Callable[[int], pm.Model],
    exact: Callable[[dict[str, Any]], np.ndarray],
    problem: Problem[Any],
    sampler: str,
    run: sampling.Run,
    effort: sampling.Effort,
) -> xr.DataTree:
    """``build`` takes the number of points, and 0 for the exact sum, which is the last resort."""
    largest = np.bincount(problem.design.market).max()
    for points in (*(n for n in _POINTS if largest > 4 * n), 0):
        with build(points) as model:
            idata = sampling.by_nuts(sampler, run, effort)
        if not points:
            break
        error = _error(model, idata["posterior"], lambda x: exact(problem.fixed | x).sum())
        if error < TOLERANCE:
            idata["posterior"].attrs |= {"points": points, "compression_error": error}
            break
        if run.cut_short(idata):
            raise KeyboardInterrupt
    return idata


def _error(
    model: pm.Model, posterior: xr.DataTree, exact: Callable[[dict[str, Any]], float]
) -> float:
    points = PointMap(model, model.free_RVs)
    compressed = model.compile_logp(model.observed_RVs)
    draws = {x.name: np.concatenate(posterior[x.name].values) for x in model.free_RVs}
    at = evenly(posterior.sizes["chain"] * posterior.sizes["draw"], _CHECKS)
    each = ({name: x[i] for name, x in draws.items()} for i in at)
    return float(np.abs([compressed(points.to_point(x)) - exact(x) for x in each]).max())


def note(idata: xr.DataTree) -> list[str]:
    """What was done, if the values were compressed."""
    found = idata["posterior"].attrs
    if "compression_error" not in found:
        return []
    return [
        f"NUTS summed over {found['points'] + 2} weighted wages in each large market. At {_CHECKS} "
        f"posterior draws, that changed the log likelihood by at most {found['compression_error']:.1g}."
    ]
