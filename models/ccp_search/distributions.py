"""The workers' histories as one observed variable, whose log density is (5.1).

Histories have no fixed shape, so the table of their moves from job to job stands for them: it is
the variable's value, and what predictive sampling draws.
"""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from laborzoo.distributions.law import Law, Size, are_shares
from laborzoo.step_methods.ccp_search import cells as at

from ..definition import Parameters
from ..observed import Observed
from .curves import from_first
from .data import Careers
from .layout import Layout
from .ops import career_log_likelihood
from .options import Options
from .simulated_moves import simulated_moves
from .simulator import design_of


@dataclass(frozen=True, eq=False)
class TypeMixture(Law):
    """A mixture over types, which are on each tensor's first axis.

    A type has hazards of ``moves`` by bin and next bin, of ``separation``, and of ``exits`` from
    unemployment by day and bin. Its first log wages are normal, with a ``mean`` by period.
    """

    name, ndim_supp = "Histories", 2
    legal = "shares add up to 1, no hazard is negative, and first_log_wage_sd > 0"
    data: Careers
    shares: TensorVariable
    moves: TensorVariable
    separation: TensorVariable
    exits: TensorVariable | None = None
    mean: TensorVariable | None = None
    sd: TensorVariable | None = None

    def core_ndim(self, field: str) -> int:
        return getattr(self, field).ndim

    def conditions(self) -> list[TensorVariable]:
        hazards = [x for x in (self.moves, self.separation, self.exits) if x is not None]
        spread = [] if self.sd is None else [(self.sd > 0).all()]
        return [are_shares(self.shares), *((x >= 0).all() for x in hazards), *spread]

    def logp(self, value: TensorVariable) -> TensorVariable:
        """Given the type, a history's log likelihood is linear in its counts and exposures."""
        coefficients = self.coefficients()
        if self.shares.type.shape == (1,):
            return (coefficients * self.data.totals).sum()
        starts, *arrays = self.data.distinct[0]
        owners = np.repeat(np.arange(starts.size - 1), np.diff(starts))
        # Shared variables keep the data out of the compiled code, which can then be cached.
        owners, cells, amounts, workers = (pytensor.shared(x) for x in (owners, *arrays))
        terms = amounts[:, None] * coefficients.T[cells]
        given_type = pt.zeros((starts.size - 1, self.shares.size))[owners].inc(terms)
        return workers @ pt.logsumexp(given_type + pt.log(self.shares), axis=1)

    def coefficients(self) -> TensorVariable:
        """What a unit in each of the data's cells adds to the log likelihood, by type."""
        cells, seen = self.data.cells, self.data.totals != 0

        def log(x: TensorVariable, start: int, stop: int) -> TensorVariable:
            """An empty cell adds nothing, even if its hazard is zero."""
            return pt.log(pt.switch(seen[start:stop], x.reshape((-1, stop - start)), 1.0))

        moving = self.moves.sum(axis=-1)
        parts = [
            pt.zeros_like(self.shares[:, None]),
            log(self.separation, at.LAYOFFS, at.FIRST_WAGES),
            self._first_wages(),
            -self.separation[:, None] - moving,  # (5.11)
            -log(moving, cells.origins, cells.moves),
            log(self.moves, cells.moves, cells.reached),
        ]
        if self.exits is not None:  # (5.25), with hazards that are constant within a day.
            leaving = self.exits.sum(axis=-1)
            earlier = at.DAY * (leaving.cumsum(axis=-1) - leaving)
            parts += [-earlier, -leaving, log(self.exits, cells.exits, cells.size)]
        return pt.concatenate(parts, axis=-1)

    def _first_wages(self) -> TensorVariable:
        """The tobit of (5.3), in the four cells that each period has."""
        floors = self.data.grid.log_floors
        if self.mean is None or self.sd is None:
            return pt.zeros((1, 4 * floors.size))
        mean, sd = pt.broadcast_arrays(self.mean, self.sd[:, None])
        at_zero = -((mean / sd) ** 2) / 2 - pt.log(sd * np.sqrt(2 * np.pi))
        below = (np.where(np.isfinite(floors), floors, 0.0) - mean) / sd
        terms = [at_zero, mean / sd**2, -0.5 / sd**2, pm.logcdf(pm.Normal.dist(), below)]
        return pt.stack(terms, axis=-1).reshape((-1, 4 * floors.size))

    def draw(self, size: Size) -> TensorVariable:
        """A table keeps its exposures or its moves' origins. Workers are followed afresh."""
        data, cells, hazards = self.data, self.data.cells, self.moves[0]
        if data.kind == "counts":
            return pm.Poisson.dist(data.totals[cells.time : cells.origins, None] * hazards)
        if data.kind == "moves":
            origins = data.totals[cells.origins : cells.moves].round().astype(int)
            return pm.Multinomial.dist(origins, hazards / hazards.sum(axis=-1, keepdims=True))
        exits = self.moves[:, :0] if self.exits is None else self.exits
        workers = self._first_jobs(), self.moves, self.separation, exits
        design, rng = (round(data.mass.sum()), *design_of(data)), pt.random.shared_rng(seed=None)
        return simulated_moves(*workers, *design, rng=rng, return_next_rng=True)[1]

    def _first_jobs(self) -> TensorVariable:
        """The share of workers who are of each type and begin in each bin."""
        assert self.mean is not None
        assert self.sd is not None
        edges = np.log(np.maximum(self.data.bins.edges, np.finfo(float).tiny))
        z = (edges - self.mean[..., None]) / self.sd[:, None, None]
        legal = edges >= self.data.grid.log_floors[:, None]  # Lower wages are raised to the floor.
        below = (legal * pt.erfc(-z / np.sqrt(2)) / 2).mean(axis=1)
        ends = pt.ones_like(below[:, :1])
        return self.shares[:, None] * pt.diff(pt.concatenate([0 * ends, below, ends], axis=-1))


@dataclass(frozen=True, eq=False, kw_only=True)
class CompiledMixture(TypeMixture):
    """The same density from the kernels, which take a row of parameters for each type."""

    rows: TensorVariable

    def conditions(self) -> list[TensorVariable]:
        return []  # The coordinates keep the parameters legal.

    def logp(self, value: TensorVariable) -> TensorVariable:
        data, types = self.data, self.rows.type.shape[0]
        return career_log_likelihood(self.rows, data.grid, data.histories(types), data.used(types))


class MoveTable(Observed):
    """The table does not determine the histories, so it has a density only at its own value."""

    ndim_supp = 2

    def batch(self) -> Size:
        return ()

    def draw_rows(self, law: Law, size: Size) -> TensorVariable:
        return law.draw(size)

    def logp(self, value: TensorVariable) -> TensorVariable:
        self.checked(value)
        return self.law.guarded(self.law.logp(value))

    def refusal(self, values: np.ndarray | None) -> str:
        same = values is not None and np.array_equal(values, self.values)
        return "" if same else "it only summarises the data, and the model holds the rest of them"


def observe_histories(
    given: Parameters,
    options: Options,
    data: Careers,
    moves: TensorVariable,
    exits: TensorVariable | None,
) -> None:
    """Add ``moves``, from each type's hazards of moves between jobs and out of unemployment."""
    shares = given.shares if "shares" in given else pt.ones(1)
    mean, sd, recorded = None, None, {}
    if data.kind == "spells":
        mean = given.first_log_wage_mean[:, None] + from_first(
            given, "period_effects", 0.0
        )  # (5.4)
        sd = given.first_log_wage_sd
        given.coord("spell", range(len(data.frame)))
        recorded["completed"] = data.records.completed, "spell"
    law = TypeMixture(data, shares, moves, given.separation, exits, mean, sd)
    if given.guided:
        layout = Layout(options, given.priors, data.grid)
        vector = pt.concatenate([*(given.value(name).ravel() for name in layout.elements), [0, 1]])
        law = CompiledMixture(data, **law.tensors(), rows=vector[layout.places])
    dims = "wage_bin", "next_wage_bin"
    given.observe_jointly("moves", law, data.moves, dims, MoveTable, **recorded)
