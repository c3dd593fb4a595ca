"""The sweeps of ``"gibbs-paper"`` and ``"gibbs"``, whole or a block at a time."""

from collections.abc import Sequence
from copy import copy, deepcopy
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import special

from ..base import Conditions, Sweeper, Sweeps
from . import collapse, interweave
from .blocks import BLOCKS
from .hamiltonian import Hamiltonian
from .recursion import Recursion, random_shocks
from .state import Estimates, Panel, Shocks, State
from .surface import Surface

SCORES = "shock_scores"
"""The PyMC variable that holds the GHK shocks, all as standard normals."""

PAPER = tuple(range(1, len(BLOCKS) + 1))
COLLAPSE, INTERWEAVE = len(BLOCKS) + 1, len(BLOCKS) + 2
IMPROVED = (*PAPER, COLLAPSE, INTERWEAVE)

_STATISTICS = {
    2: ("wage_fallbacks",),
    COLLAPSE: ("collapsed_leapfrogs", "collapsed_accepted"),
    INTERWEAVE: interweave.STATISTICS,
}


class CareerSweeper(Sweeper):
    """Runs the ``steps`` numbered, and remembers the latent variables from sweep to sweep."""

    latent_name = "latent"
    block = 10

    def __init__(self, panel: Panel, steps: Sequence[int]) -> None:
        self.panel, self.shapes, self.steps = panel, panel.free_shapes, tuple(steps)
        self.names = self.updates = list(self.shapes)
        self.surface = Surface(panel)
        alternatives = range(panel.jobs + 2 if COLLAPSE in steps else 0)
        self.margins = [collapse.Margin.of(panel, k) for k in alternatives]
        # School and home are free in many states, so their paths are long. The last is for all.
        self.tuning = [
            Hamiltonian(1.7 if k < panel.jobs else 4.0, careful=0.3) for k in alternatives
        ]
        self.tuning.append(Hamiltonian(2.2, climbs=30))
        self.state: State | None = None
        reported = tuple(name for step in steps for name in _STATISTICS.get(step, ()))
        self.statistics = reported  # type: ignore[misc]

    def advance(self, rng: Generator, parameters: np.ndarray, sweeps: int, tune: bool) -> Sweeps:
        estimates = self._estimates(parameters)
        if self.state is None:
            self.state = Recursion(self.panel, *estimates).state(random_shocks(rng, self.panel))
        self.state.wages, self.state.values = estimates
        draws = np.empty((sweeps, parameters.size))
        counts = np.empty((sweeps, len(self.statistics)), np.int64)
        for sweep in range(sweeps):
            self.state, counts[sweep] = self._sweep(rng, self.state, tune)
            draws[sweep] = self._vector(self.state.wages, self.state.values)
        return draws, counts

    def _sweep(self, rng: Generator, state: State, tune: bool) -> tuple[State, list[int]]:
        counts: list[int] = []
        for step in self.steps:
            if step == INTERWEAVE:
                state, more = interweave.interweave(rng, state, self.surface, self.tuning[-1], tune)
                counts += more
            elif step == COLLAPSE:
                moves = [
                    collapse.draw_along(rng, state, self.panel, margin, tuning, tune)
                    for margin, tuning in zip(self.margins, self.tuning, strict=False)
                ]
                counts += np.sum(moves, axis=0).tolist()
            elif (fallbacks := BLOCKS[step - 1](rng, state, self.panel)) is not None:
                counts.append(fallbacks)
        return state, counts

    def latent(self) -> np.ndarray:
        """Row by row, the K value differences and then the J wage offers."""
        if self.state is None:
            return np.full(self.panel.choice.size * (2 * self.panel.jobs + 1), np.nan)
        return np.hstack([self.state.value, self.state.pay[:, :-1]]).ravel()

    def start(self, rng: Generator) -> dict[str, np.ndarray]:
        """Around the guess, by a few tenths in log wages and in each log standard deviation."""
        scattered = []
        for equations in (self.panel.wages, self.panel.values):
            (coefficients, covariance), free = equations.guess, equations.free
            coefficients, precision = coefficients.copy(), np.linalg.inv(covariance)
            if free.any():  # As if a few rows for each coefficient were all the data.
                share = min(1.0, 4 * free.sum() / equations.visits.sum())
                factor = equations.posterior_factor(share * equations.information(precision))
                coefficients[free] += np.linalg.solve(factor.T, rng.standard_normal(free.sum()))
            if equations.covariance_prior:
                stretch = np.exp(rng.uniform(-0.5, 0.5, len(covariance)))
                covariance = covariance * np.outer(stretch, stretch)
            scattered.append(Estimates(coefficients, covariance))
        sizes = [int(np.prod(shape)) for shape in self.shapes.values()]
        parts = np.split(self._vector(*scattered), np.cumsum(sizes)[:-1])
        return {n: x.reshape(s) for (n, s), x in zip(self.shapes.items(), parts, strict=True)}

    def fresh(self) -> "CareerSweeper":
        """Chains share the panel, which none of them changes."""
        twin = copy(self)
        twin.tuning, twin.state = deepcopy((self.tuning, self.state))
        return twin

    def _vector(self, wages: Estimates, values: Estimates) -> np.ndarray:
        parts = []
        for equations, estimates in ((self.panel.wages, wages), (self.panel.values, values)):
            parts.append(estimates.coefficients[equations.free])
            if equations.covariance_prior:
                parts.append(estimates.covariance.ravel())
        return np.concatenate(parts)

    def _estimates(self, vector: np.ndarray) -> list[Estimates]:
        """The inverse of ``_vector``."""
        both = []
        for equations in (self.panel.wages, self.panel.values):
            coefficients, covariance = (x.copy() for x in equations.guess)
            coefficients[equations.free], vector = np.split(vector, [equations.free.sum()])
            if equations.covariance_prior:
                covariance.flat, vector = np.split(vector, [covariance.size])
            both.append(Estimates(coefficients, covariance))
        return both


class ScoreSweeper(CareerSweeper):
    """Remembers nothing: the latent variables come and go as the PyMC model's ``shock_scores``.

    It therefore combines with any other step method. A block that draws parameters holds Z and the
    wages fixed, as in the paper, and so rewrites the scores too.
    """

    def __init__(self, panel: Panel, steps: Sequence[int], updates: Sequence[str]) -> None:
        super().__init__(panel, steps)
        self.names, self.updates = [*self.shapes, SCORES], list(updates)

    def condition(self, given: Conditions) -> None:
        """The latent variables follow, since each sweep works them out from the scores."""
        wages, values = self.panel.wages.under(given), self.panel.values.under(given)
        self.panel = replace(self.panel, wages=wages, values=values)
        self.surface = Surface(self.panel)

    def advance(self, rng: Generator, parameters: np.ndarray, sweeps: int, tune: bool) -> Sweeps:
        panel, draws = self.panel, np.empty((sweeps, parameters.size))
        counts = np.empty((sweeps, len(self.statistics)), np.int64)
        vector, scores = np.split(parameters, [-panel.choice.size * (2 * panel.jobs + 1)])
        along, normals = np.hsplit(scores.reshape(panel.choice.size, -1), [panel.jobs + 1])
        shocks = Shocks(special.ndtr(along), normals.copy())
        self.state = Recursion(panel, *self._estimates(vector)).state(shocks)
        for sweep in range(sweeps):
            self.state, counts[sweep] = self._sweep(rng, self.state, tune)
            estimates = self.state.wages, self.state.values
            # The normal of a wage that was seen enters nothing, so it is drawn from its prior.
            shocks.normals[:] = rng.standard_normal(normals.shape)
            Recursion(panel, *estimates).invert(self.state, shocks)
            scores = np.hstack([special.ndtri(shocks.uniforms), shocks.normals])
            draws[sweep] = np.concatenate([self._vector(*estimates), scores.ravel()])
        return draws, counts
