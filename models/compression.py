"""NUTS on a few weighted values for each market, if that proves as good as on all of them."""

from collections.abc import Callable, Mapping

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import applys_between

from laborzoo.arguments import evenly
from laborzoo.custom_ops.summed import KnownSum
from laborzoo.inference import sampling
from laborzoo.step_methods.points import Interpreted, PointMap

TOLERANCE = 0.01  # In the log likelihood of the whole sample.
_POINTS, _CHECKS = (8, 12, 16, 24, 40), 20


def by_nuts(
    build: Callable[[int], pm.Model],
    largest: int,
    sampler: str,
    run: sampling.Run,
    effort: sampling.Effort,
) -> xr.DataTree:
    """``build`` takes the number of points, or 0 for all the values of even the ``largest`` market.

    A number is tried if it is well within the tolerance where the chains start.
    """
    for points in (n for n in _POINTS if largest > 4 * n):
        with build(points) as model:
            error_at, coordinates = _error(model), PointMap(model, model.free_RVs)
            if not error_at(coordinates.centre) < TOLERANCE / 3:
                continue
            idata = sampling.by_nuts(sampler, run, effort)
        draws = {x.name: np.concatenate(idata["posterior"][x.name].values) for x in model.free_RVs}
        at = evenly(len(next(iter(draws.values()))), _CHECKS)
        some = (coordinates.to_point({name: x[i] for name, x in draws.items()}) for i in at)
        if (error := float(np.max([error_at(point) for point in some]))) < TOLERANCE:
            idata["posterior"].attrs |= {"points": points, "compression_error": error}
            return idata
        if run.cut_short(idata):
            raise KeyboardInterrupt
    with build(0):
        return sampling.by_nuts(sampler, run, effort)


def _error(model: pm.Model) -> Callable[[Mapping[str, np.ndarray]], float]:
    """The graph holds both the exact terms and the sum that NUTS uses in their place."""
    nodes = applys_between([], model.logp(model.observed_RVs, sum=False))
    gaps = [x.inputs[0].sum() - x.inputs[1] for x in nodes if isinstance(x.op, KnownSum)]
    function = Interpreted(model.value_vars, {"gap": sum(gaps)})
    return lambda point: abs(float(function(point)["gap"]))


def note(idata: xr.DataTree) -> list[str]:
    """What was done, if the values were compressed."""
    found = idata["posterior"].attrs
    if "compression_error" not in found:
        return []
    return [
        "NUTS summed over a few weighted wages in place of all those of each large market. At "
        f"{_CHECKS} posterior draws, that changed the log likelihood by at most "
        f"{found['compression_error']:.1g}."
    ]
