"""Sampling on a few weighted values for each market, if that proves as good as on all of them."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pymc as pm
import xarray as xr

from laborzoo.arguments import evenly
from laborzoo.errors import SamplerError
from laborzoo.inference import sampling
from laborzoo.inference.batched import Batched
from laborzoo.inference.independence import MOST_DIMENSIONS
from laborzoo.inference.proposal import at_peak
from laborzoo.step_methods.points import PointMap

TOLERANCE = 0.01  # In the log likelihood of the whole sample.
WORTH_COMPILING = 10_000  # Beyond so many values, NUTS on a few beats Gibbs on all.
_POINTS, _CHECKS = (8, 12, 16, 20, 24, 32, 40, 56), 20
_MOST_SUMMED, _FINE = 2000, 80  # In a larger market, a fine rule stands for the exact sum.


def sample(
    build: Callable[[int], pm.Model],
    largest: int,
    sampler: Callable[[], xr.DataTree],
    run: sampling.Run,
) -> xr.DataTree:
    """``build`` takes the number of points, or 0 for all the values of even the ``largest`` market.

    A number is tried if it is well within the tolerance at the ``_probes``, and at the
    draws of any run that failed. The sampling time counts those runs too.
    """
    if tries := [n for n in _POINTS if largest > 4 * n]:
        standard = Batched(build(fine := _FINE * (largest > _MOST_SUMMED)))
        if standard.centre.size <= MOST_DIMENSIONS:  # Trying the fewest costs more than it saves.
            tries = tries[1:] or tries
    rows, lost = None, 0.0
    for points in tries:
        with build(points) as model:
            rough = Batched.kept(model)
            if rows is not None and not _error(rough, standard, rows) < TOLERANCE / 2:
                continue
            if not all(_error(rough, standard, x[None]) < TOLERANCE / 3 for x in _probes(rough)):
                continue
            idata = sampler()
        idata["posterior"].attrs["sampling_time"] += lost
        lost = idata["posterior"].attrs["sampling_time"]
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
        idata = sampler()
    idata["posterior"].attrs["sampling_time"] += lost
    return idata


def _probes(rough: Batched) -> Iterator[np.ndarray]:
    """Where the chains start, and the peak if that is cheap to find."""
    yield rough.centre
    if rough.centre.size <= MOST_DIMENSIONS:
        with suppress(SamplerError):
            yield at_peak(rough, rough.centre).means[0]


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
