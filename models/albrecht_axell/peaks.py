"""Climb the likelihood or the posterior from several starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.errors import ConvergenceError
from laborzoo.inference.optimiser import ascend, jacobian

from .data import Spells
from .maps import MEAN, Coordinates
from .market import leisure_of
from .options import Options
from .surface import Surface, prior_draws

_CANDIDATES = 40  # Prior draws, of which each start is the best.
_RESTARTS, _ITERATIONS = 4, 300
_STALLED = 1e-4  # A gain in the log density that does not count as progress.


@dataclass(frozen=True, eq=False)
class Peak:
    """Where one climb ended. ``settled`` is false if it was still gaining height."""

    surface: Surface
    x: np.ndarray
    height: float
    settled: bool

    @cached_property
    def params(self) -> dict[str, np.ndarray]:
        """With a leading axis of one."""
        return self.surface.coordinates.backward(self.x[None])[0]

    @cached_property
    def information(self) -> np.ndarray:
        """Minus the Hessian."""
        with np.errstate(all="ignore"):  # As in climb_from_several_starts.
            hessian = jacobian(lambda x: self.surface.slope(x)[1], self.x, 1e-4)
        return -(hessian + hessian.T) / 2


def climb_from_several_starts(
    options: Options,
    priors: Mapping[str, Any],
    data: Spells,
    starts: int,
    rng: Generator,
    with_prior: bool,
) -> list[Peak]:
    """One peak for each start, the highest first."""

    @cache
    def surface(pivot: int | None) -> Surface:
        return Surface(Coordinates(options, priors, pivot), data, with_prior)

    def pivot_at(params: Mapping[str, np.ndarray]) -> int | None:
        if not options.equilibrium:
            return None
        levels = np.log(leisure_of(options, params)[0] + options.benefit)
        return int(np.abs(levels - params[MEAN]).argmin())

    peaks = []
    # A line search tries values that overflow. They have a height of −∞, and it backs away.
    with np.errstate(all="ignore"):
        plain = surface(None).coordinates
        candidates = plain.forward(prior_draws(plain, starts * _CANDIDATES, rng))
        for group in np.split(candidates, starts):
            heights = surface(None).heights(group)
            if not (possible := np.flatnonzero(np.isfinite(heights))).size:
                continue
            best = possible[heights[possible].argmax()]
            peak = Peak(surface(None), group[best], -np.inf, False)
            for _ in range(_RESTARTS):
                before, peak = peak, _climb(surface(pivot_at(peak.params)), peak)
                pivoted = peak.surface is surface(pivot_at(peak.params))
                if peak is before or (peak.settled and pivoted):
                    break
            peaks += [peak] if np.isfinite(peak.height) else []
    if not peaks:
        raise ConvergenceError(
            "The data are impossible at every starting value drawn from the priors. Check that "
            "the priors, and above all any fixed values, suit the data's units."
        )
    return sorted(peaks, key=lambda peak: -peak.height)


def _climb(surface: Surface, start: Peak) -> Peak:
    same = surface is start.surface
    x = start.x if same else surface.coordinates.forward(start.params)[0]
    gtol = 1e-2 if surface.with_prior else 1e-5
    x, height, level = ascend(surface.slope, x, gtol, _ITERATIONS)
    if not np.isfinite(height):
        return start
    return Peak(surface, x, height, level or (same and height < start.height + _STALLED))
