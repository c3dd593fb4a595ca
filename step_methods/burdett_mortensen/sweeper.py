"""The loop around a sweep, and the Python object that holds a chain between calls."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel, template
from laborzoo.errors import SamplerError

from ..base import Conditions, PriorNumbers, Sweeper, Sweeps
from ..elliptical import Reference, Tuner, elliptical_move
from .state import EARNINGS, KAPPA, PLACES, RESERVATION, Priors, Wages, softplus, softplus_inverse


@template
def run_sweeps(
    rng: Generator,
    sweep: Callable[..., None],
    locate: Callable[..., None],
    log_posterior: Callable[[np.ndarray, Any], float],
    chain: Any,
    out: Any,
) -> None:
    """Alternate collapsed moves with the paper's sweep.

    A collapsed move ignores the latent variables, which is valid because every sweep begins by
    drawing them afresh. ``locate`` gives the state's coordinates, and ``log_posterior`` both
    scores coordinates and writes them back into the state.
    """
    state, latent, wages, priors, reference, moves = chain
    draws, positions, counts = out
    args = state, wages, priors
    for i in range(len(draws)):
        if moves:
            locate(positions[i], state, wages, priors)
            density = log_posterior(positions[i], args)
            for _ in range(moves):
                density = elliptical_move(
                    rng, log_posterior, args, positions[i], density, reference
                )
        sweep(rng, state, latent, wages, priors, counts[i])
        for place in range(PLACES):
            draws[i, place] = state[place]


@kernel
def _log_gap_scale(wages: Wages) -> float:
    """A few times the distance to expect between ln r and the log of the lowest wage."""
    return min(2.0, 5 * wages.sd / (wages.all.size * wages.all[0]))


@kernel
def locate_reservation_wage(r: float, wages: Wages) -> float:
    """The coordinate of an r that lies below the lowest wage."""
    return softplus_inverse(math.log(wages.all[0] / r) / _log_gap_scale(wages))


@kernel
def place_reservation_wage(x: float, state: np.ndarray, wages: Wages) -> float:
    """The inverse of ``locate_reservation_wage``. Returns the log Jacobian."""
    log_gap = _log_gap_scale(wages) * softplus(x)
    state[RESERVATION] = wages.all[0] * math.exp(-log_gap)
    return -log_gap - softplus(-x)


def _arranged(wage: np.ndarray, top_coded: np.ndarray) -> tuple[np.ndarray, Wages]:
    """The order in which the kernels hold the workers, and their wages in that order."""
    order, exact = np.lexsort((wage, top_coded)), wage[~top_coded]
    seen, caps = (np.unique(x, return_counts=True) for x in (exact, wage[top_coded]))
    distinct, ties = (np.concatenate(pair) for pair in zip(seen, caps, strict=True))
    sizes = exact.size, seen[0].size
    return order, Wages(wage[order], distinct, ties, *sizes, wage.mean(), wage.std())


class KoopSweeper(Sweeper):
    """A chain for one of Koop's models. ``improved`` adds our moves to the paper's.

    ``given`` holds, by variable name, a fixed value, the two numbers of a prior (see
    ``Priors``), or None for a variable that another step method draws. ``top_coded`` marks the
    wages that are only lower limits, which may not be all of them.
    """

    statistics: ClassVar[tuple[str, ...]] = ("fallbacks", "rejections")
    places: ClassVar[Mapping[str, int]]
    run: Callable[..., None]
    memoryless: ClassVar[bool] = True
    least_moves: ClassVar[int] = 1
    most_moves: ClassVar[int] = 3

    def __init__(
        self,
        wage: np.ndarray,
        given: Mapping[str, float | tuple[float, float] | None],
        improved: bool,
        *,
        earnings: bool = False,
        top_coded: np.ndarray | bool = False,
    ) -> None:
        self.order, self.wages = _arranged(wage, np.full(wage.size, top_coded))
        self.names = [name for name in self.places if not isinstance(given[name], float)]
        self.updates = [name for name in self.places if isinstance(given[name], tuple)]
        self.read = [self.places[name] for name in self.names]
        self.state = np.full(PLACES, np.nan)
        self.state[EARNINGS] = earnings
        self.priors = Priors(np.full((PLACES, 2), np.nan), np.zeros(PLACES, dtype=bool))
        for name, place in self.places.items():
            if name in self.updates:
                self.priors.numbers[place], self.priors.free[place] = given[name], True
            elif name not in self.names:
                self.state[place] = given[name]
        self.latents = np.full(wage.size, np.nan)

        moving = np.flatnonzero(self.priors.free[:KAPPA])
        # Small samples have odd posteriors and cheap likelihoods, so they get more moves.
        moves = int(np.clip(600 // self.wages.distinct.size, self.least_moves, self.most_moves))
        self.moves = moves if improved and moving.size else 0
        self.tuner = Tuner(Reference(moving, np.zeros(moving.size), np.eye(moving.size)))

    def advance(self, rng: Generator, parameters: np.ndarray, sweeps: int, tune: bool) -> Sweeps:
        self.state[self.read] = parameters
        draws, positions = np.empty((sweeps, PLACES)), np.zeros((sweeps, PLACES))
        counts = np.zeros((sweeps, len(self.statistics)), dtype=np.int64)
        for block in self.tuner.blocks(positions, tune and self.moves > 0):
            reference = self.tuner.reference
            chain = self.state, self.latents, self.wages, self.priors, reference, self.moves
            self.run(rng, chain, (draws[block], positions[block], counts[block]))
            if not np.isfinite(draws[block, self.read]).all():
                raise SamplerError(
                    "The Gibbs sampler reached a parameter value that is not finite. "
                    "Check that the priors and the starting values suit the wages' unit."
                )
        return draws[:, self.read], counts

    def condition(self, given: Conditions) -> None:
        for name, new in given.items():
            if isinstance(new, PriorNumbers):
                self.priors.numbers[self.places[name]] = new.values
            elif self.memoryless:
                self.state[self.places[name]] = new
            else:
                raise SamplerError(
                    "The Dirichlet samplers keep their clusters between sweeps, and a new "
                    f"{name} could put a wage outside its cluster's range. Fix it at a number."
                )

    def latent(self) -> np.ndarray:
        if self.latent_name is None:
            return super().latent()
        unsorted = np.empty_like(self.latents)
        unsorted[self.order] = self.latents
        return unsorted
