"""Gibbs sampling on the sufficient statistics, with the rejected offers integrated out."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel
from laborzoo.errors import SamplerError

from ..base import Conditions, PriorNumbers, Sweeper, Sweeps
from ..densities import prior_row
from ..draws import slice_step
from ..elliptical import Reference, Tuner, elliptical_move
from .posterior import Target, locate, log_posterior

_WIDTH = 8.0  # Of a slice, in conditional standard deviations.
_SETTLING = 100  # Tuning sweeps that draw every conditional, whatever that costs.


@kernel
def _along(step: float, line: Any) -> float:
    """Move one coordinate, with the later ones following their regression on it."""
    position, origin, j, reference, args = line
    for i in range(j, reference.moving.size):
        position[reference.moving[i]] = origin[reference.moving[i]] + step * reference.factor[i, j]
    return log_posterior(position, args)


@kernel
def draw_conditional(
    rng: Generator, position: np.ndarray, j: int, reference: Reference, args: Any
) -> float:
    """A slice draw from one coordinate's exact conditional. Returns the new log density."""
    line = position, position.copy(), j, reference, args
    return _along(slice_step(rng, _along, line, 0.0, _WIDTH), line)


@kernel
def _run(rng: Generator, args: Any, reference: Reference, every: bool, out: Any) -> bool:
    """Each sweep draws every conditional or a random one, then moves all coordinates at once."""
    (state, target), (draws, positions), size = args, out, reference.moving.size
    position = locate(state, target)
    if not np.isfinite(log_posterior(position, args)):
        return False
    for i in range(len(draws)):
        first = 0 if every else rng.integers(0, size)
        for j in range(first, size if every else first + 1):
            density = draw_conditional(rng, position, j, reference, args)
        for _ in range(1 if every else size):
            density = elliptical_move(rng, log_posterior, args, position, density, reference)
        for place in range(state.size):
            draws[i, place], positions[i, place] = state[place], position[place]
    return True


class SearchSweeper(Sweeper):
    """A chain for the structural model.

    ``places`` says where each parameter sits in ``state``, which holds the fixed values and a
    guess at the others. ``spreads`` is a guess at each coordinate's posterior sd.
    """

    statistics: ClassVar[tuple[str, ...]] = ("conditionals",)
    memoryless: ClassVar[bool] = True

    def __init__(
        self,
        target: Target,
        places: Mapping[str, list[int]],
        state: np.ndarray,
        spreads: np.ndarray,
    ) -> None:
        self.target, self.state, self.tuned = target, state.copy(), 0
        self.places = dict(places)
        self.names = self.updates = [name for name, at in places.items() if target.free[at].all()]
        self.read = np.concatenate([np.empty(0, int), *(places[name] for name in self.names)])
        moving = np.flatnonzero(target.free)
        centre = locate(state, target)[moving]
        self.tuner = Tuner(Reference(moving, centre, np.diag(spreads[moving])))
        self.cheap = len(target.totals) <= 20 and target.reports.size <= 20

    def advance(self, rng: Generator, parameters: np.ndarray, sweeps: int, tune: bool) -> Sweeps:
        self.state[self.read] = parameters
        draws, positions = np.empty((2, sweeps, self.state.size))
        counts = np.empty((sweeps, 1), dtype=np.int64)
        for block in self.tuner.blocks(positions, tune):
            every = self.cheap or (tune and self.tuned < _SETTLING)
            out, args = (draws[block], positions[block]), (self.state, self.target)
            if not _run(rng, args, self.tuner.reference, every, out):
                raise SamplerError(
                    "The Gibbs sampler was given parameter values at which the data are "
                    "impossible. Check that the priors and starting values suit the wages' unit."
                )
            counts[block] = self.read.size if every else 1
            self.tuned += len(out[0])
        return draws[:, self.read], counts

    def condition(self, given: Conditions) -> None:
        for name, new in given.items():
            if isinstance(new, PriorNumbers):
                row = prior_row(new.family, new.values, new.support)
                self.target.priors[self.places[name]] = row
            else:
                self.state[self.places[name]] = new


class HazardSweeper(Sweeper):
    """§2a: under a beta prior, durations alone give the hazard a beta posterior."""

    statistics: ClassVar[tuple[str, ...]] = ("conditionals",)
    memoryless: ClassVar[bool] = True
    names = updates = ("hazard",)

    def __init__(self, exits: float, stays: float, prior: tuple[float, ...]) -> None:
        self.counts, self.prior = np.array([exits, stays]), prior

    def advance(self, rng: Generator, parameters: np.ndarray, sweeps: int, tune: bool) -> Sweeps:
        a, b = self.counts + self.prior
        return rng.beta(a, b, (sweeps, 1)), np.ones((sweeps, 1), dtype=np.int64)

    def condition(self, given: Conditions) -> None:
        prior = given["hazard"]
        assert isinstance(prior, PriorNumbers)
        self.prior = prior.values
