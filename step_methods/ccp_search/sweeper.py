"""One chain: worker types, the conjugate blocks, and NUTS on the counts that the types give."""

import math
from collections.abc import Mapping, Sequence
from copy import copy, deepcopy
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from ..base import Conditions, PriorNumbers, Sweeper, Sweeps
from . import cells as at
from . import conditionals
from .blocks import Block, Marginal
from .priors import EXACT_ROWS
from .tuning import Tuning

TRANSITIONS = 2
"""Of NUTS in a sweep. On a register they cost far less than drawing the types."""


@dataclass(frozen=True)
class Plan:
    """What a chain needs to know. Chains share it, so none changes it in place.

    ``whole`` holds every free parameter, with its prior.
    ``mixing`` holds those that the types pin down most, and ``mixing_root`` is a root of their
    covariance with the types summed out. ``hazards`` goes to NUTS, which begins with ``tuning``.
    """

    whole: Block
    mixing: Marginal
    mixing_root: np.ndarray
    hazards: Block
    tuning: Tuning
    totals: np.ndarray
    free: np.ndarray  # Where the chain's parameter vector lies in the blocks' longer one.
    order: np.ndarray  # The workers, history by history.
    starts: Mapping[str, np.ndarray]
    elements: Mapping[str, np.ndarray]  # Each parameter's, in the blocks' vector.


class CareerSweeper(Sweeper):
    """Given the types, the data enter only through counts and exposures by cell."""

    statistics = ("diverging", "n_steps", "mixing_accepted")
    block = 10

    def __init__(self, names: Sequence[str], plan: Plan) -> None:
        self.names = self.updates = tuple(names)
        self.plan, self.tuning = plan, deepcopy(plan.tuning)
        self.several_types = len(plan.whole.places) > 1
        self.latent_name = "type" if self.several_types else None
        self.priors = dict(zip(plan.whole.elements, plan.whole.prior, strict=True))
        self.types = np.zeros(plan.order.size if self.several_types else 0, dtype=np.int8)

    def advance(self, rng: Generator, parameters: np.ndarray, sweeps: int, tune: bool) -> Sweeps:
        state = self.plan.whole.parameters.copy()
        state[self.plan.free] = parameters
        draws, statistics = np.empty((sweeps, parameters.size)), np.zeros((sweeps, 3), np.int64)
        if sweeps == 0:  # A request to compile.
            self.fresh()._sweep(np.random.default_rng(0), state, False)
        for sweep in range(sweeps):
            statistics[sweep] = self._sweep(rng, state, tune)
            draws[sweep] = state[self.plan.free]
        return draws, statistics

    def _sweep(self, rng: Generator, state: np.ndarray, tune: bool) -> tuple[bool, int, bool]:
        counts, accepted = self.plan.totals, False
        if self.several_types:
            posterior, accepted = self._move_without_types(rng, state)
            histories = self.plan.mixing.histories
            counts = conditionals.draw_types(rng, histories, posterior, counts.size, self.types)
            self._draw_shares(rng, state, counts)
        self._draw_first_wage_parameters(rng, state, counts)
        return *self._draw_by_nuts(rng, state, counts, tune), accepted

    def condition(self, given: Conditions) -> None:
        plan, parameters = self.plan, self.plan.whole.parameters.copy()
        self.priors = dict(self.priors)
        for name, new in given.items():
            if isinstance(new, PriorNumbers):
                row = np.array(EXACT_ROWS[new.family](*new.values), float)
                self.priors |= dict.fromkeys(plan.elements[name].flat, row)
            else:
                parameters[plan.elements[name]] = new

        def renewed(block: Block) -> Block:
            rows = np.reshape([self.priors[element] for element in block.elements], (-1, 5))
            return block._replace(parameters=parameters, prior=rows)

        mixing = plan.mixing._replace(block=renewed(plan.mixing.block))
        self.plan = replace(
            plan, mixing=mixing, whole=renewed(plan.whole), hazards=renewed(plan.hazards)
        )

    def latent(self) -> np.ndarray:
        if not self.several_types:
            return super().latent()
        types = np.empty_like(self.types)
        types[self.plan.order] = self.types + 1
        return types

    def fresh(self) -> "CareerSweeper":
        other = copy(self)  # The data are large, and chains can share them.
        other.tuning, other.types = deepcopy(self.tuning), self.types.copy()
        return other

    def start(self, rng: Generator) -> dict[str, np.ndarray]:
        pick = rng.integers(len(next(iter(self.plan.starts.values()))))
        return {name: starts[pick] for name, starts in self.plan.starts.items()}

    def _move_without_types(self, rng: Generator, state: np.ndarray) -> tuple[np.ndarray, bool]:
        """A Metropolis–Hastings move that proposes from the normal at the end of a Newton step.

        With many workers, types and these parameters hold each other in place, so that drawing
        them in turn would be slow. Returns the type probabilities where the move ends.
        """
        shares, means = (self.plan.whole.places[:, column] for column in (at.SHARE, at.MEAN))
        odds = state.copy()
        odds[shares] /= odds[shares[0]]
        block, root = _at(self.plan.mixing.block, odds), self.plan.mixing_root
        marginal, here = self.plan.mixing._replace(block=block), block.position()
        level, gradient, posterior = marginal.with_types(here)
        if here.size == 0:
            return posterior, False
        noise = rng.standard_normal(here.size)
        stride = gradient @ root + noise
        there = here + root @ stride
        new_level, new_gradient, new_posterior = marginal.with_types(there)
        # A wild proposal overflows to an infinite or undefined ratio, and is rejected.
        with np.errstate(over="ignore", invalid="ignore"):
            back = stride + new_gradient @ root
            log_ratio = new_level - level - (back @ back - noise @ noise) / 2
        if not log_ratio > -rng.standard_exponential():
            return posterior, False
        block.move_to(there)
        if means[0] in self.priors and not (np.diff(odds[means]) > 0).all():
            return posterior, False
        state[block.elements] = odds[block.elements]
        state[shares] = odds[shares] / odds[shares].sum()
        return new_posterior, True

    def _draw_shares(self, rng: Generator, state: np.ndarray, counts: np.ndarray) -> None:
        if concentration := self.plan.mixing.concentration:
            shares = self.plan.whole.places[:, at.SHARE]
            state[shares] = rng.dirichlet(concentration + counts[:, at.WORKERS])

    def _draw_first_wage_parameters(
        self, rng: Generator, state: np.ndarray, counts: np.ndarray
    ) -> None:
        places, floors = self.plan.whole.places, self.plan.whole.grid.log_floors
        means, sds, effects = places[:, at.MEAN], places[:, at.SD], places[0, at.PERIODS :]
        cells = counts[:, at.FIRST_WAGES :][:, : 4 * floors.size].reshape(len(places), -1, 4)
        count, total, squares = conditionals.complete_first_wages(
            rng, cells, state[means, None] + state[effects], state[sds], floors
        )
        precision = state[sds] ** -2
        for r, mean in enumerate(means):
            if mean in self.priors:
                neighbours = [-math.inf, *state[means], math.inf]
                state[mean] = conditionals.draw_location(
                    rng,
                    precision[r] * count[r].sum(),
                    precision[r] * (total[r] - count[r] * state[effects]).sum(),
                    self.priors[mean],
                    (neighbours[r], neighbours[r + 2]),
                )
        for period, effect in enumerate(effects):
            if effect in self.priors:
                state[effect] = conditionals.draw_location(
                    rng,
                    precision @ count[:, period],
                    precision @ (total[:, period] - count[:, period] * state[means]),
                    self.priors[effect],
                )
        centre = state[means, None] + state[effects]
        residual = (squares - 2 * centre * total + count * centre**2).sum(axis=1)
        for r, sd in enumerate(sds):
            if sd in self.priors:
                state[sd] = conditionals.draw_sd(rng, count[r].sum(), residual[r], self.priors[sd])

    def _draw_by_nuts(
        self, rng: Generator, state: np.ndarray, counts: np.ndarray, tune: bool
    ) -> tuple[bool, int]:
        block, tuning = _at(self.plan.hazards, state)._replace(counts=counts), self.tuning
        if block.elements.size == 0:
            return False, 0
        diverging, steps = False, 0
        for _ in range(TRANSITIONS):
            z = block.position() - tuning.bend.offset(block.position())
            z, gradient, acceptance, taken, diverged = conditionals.draw_block(
                rng, block, tuning.bend, z, tuning.root, tuning.step(tune)
            )
            block.move_to(z + tuning.bend.offset(z))
            if tune:
                tuning.learn(z, gradient, acceptance)
            diverging, steps = diverging or diverged, steps + taken
        return diverging, steps


def _at(block: Block, parameters: np.ndarray) -> Block:
    """The block on a chain's own parameters, with work space that no other chain writes to."""
    return block._replace(
        parameters=parameters,
        values=np.empty_like(block.values),
        coefficients=np.zeros_like(block.coefficients),
    )
