"""Sampling on a few weighted values for each market, if that proves as good as on all of them."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import xarray as xr

from laborzoo.arguments import evenly
from laborzoo.inference import sampling
from laborzoo.inference.batched import Batched
from laborzoo.step_methods.points import PointMap

TOLERANCE = 0.01  # In the log likelihood of the whole sample.
_POINTS, _CHECKS = (8, 12, 16, 24, 40, 56), 20
_MOST_SUMMED, _FINE = 2000, 80  # In a larger market, a fine rule stands for the exact sum.


def sample(
    build: Callable[[int], pm.Model],
    largest: int,
    sampler: Callable[[], xr.DataTree],
    run: sampling.Run,
) -> xr.DataTree:
    """``build`` takes the number of points, or 0 for all the values of even the ``largest`` market.

    A number is tried if it is well within the tolerance where the chains start.
    """
    if tries := [n for n in _POINTS if largest > 4 * n]:
        standard = Batched(build(fine := _FINE * (largest > _MOST_SUMMED)))
    for points in tries:
        with build(points) as model:
            rough = Batched.kept(model)
            if not _error(rough, standard, rough.centre[None]) < TOLERANCE / 3:
                continue
            idata = sampler()
        draws = {x.name: np.concatenate(idata["posterior"][x.name].values) for x in model.free_RVs}
        at = evenly(len(next(iter(draws.values()))), _CHECKS)
        some = PointMap(model, model.free_RVs, 1).to_point({n: x[at] for n, x in draws.items()})
        rows = np.hstack([x.reshape(at.size, -1) for x in some.values()])
        if (error := _error(rough, standard, rows)) < TOLERANCE:
            found = {"points": points, "compression_error": error, "checked_on_points": fine}
            idata["posterior"].attrs |= found
            return idata
        if run.cut_short(idata):
            raise KeyboardInterrupt
    with build(0):
        return sampler()


def _error(rough: Batched, standard: Batched, rows: np.ndarray) -> float:
    with np.errstate(invalid="ignore"):  # NaN passes no test.
        return float(np.max(abs(rough(rows) - standard(rows))))


def note(idata: xr.DataTree) -> list[str]:
    """What was done, if the values were compressed."""
    found = idata["posterior"].attrs
    if "compression_error" not in found:
        return []
    standard = "a far finer rule" if found.get("checked_on_points") else "the exact sum"
    return [
        "The sampler summed over a few weighted wages in place of all those of each large market. "
        f"At {_CHECKS} posterior draws, the log likelihood was within "
        f"{found['compression_error']:.1g} of that by {standard}."
    ]
