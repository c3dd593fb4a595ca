"""A job ladder in a steady state, estimated from a sample that is followed to its first moves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
from numpy.random import Generator

from laborzoo.arguments import whole_number
from laborzoo.data.reader import Columns
from laborzoo.data.table import Table
from laborzoo.distributions import LadderJob, LadderWage, Spell
from laborzoo.distributions.ladder_wage import read_knots
from laborzoo.errors import SpecificationError
from laborzoo.results.assumptions import Assumption
from laborzoo.results.description import Description
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit
from laborzoo.results.shares import Effort, Shares

from ..base import Model, Problem, Seed
from ..columns import Rows
from ..definition import Parameters
from ..design import Values
from ..parameters import Parameter
from . import data, policy, shares, tables, two_step
from .coordinates import declare
from .description import assumptions, describe
from .market import ladder_of, simulate
from .options import Options
from .priors import parameters_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class JobLadder(Model[Rows], Options):
    """Workers search on the job, and climb to better-paying firms until they are knocked off.

    Parameters
    ----------
    reallocation
        Whether a worker must sometimes take a fresh offer, better or worse, at the rate λ₂.
        Without that, every move must be to a higher wage.
    knots
        The wages at which the log density of log wages may bend, or their number. So many are then
        put at quantiles of the data, from 1% to 99%.
    top_code
        Wages and next wages at or above this are known only to be at least this.
    formulas, priors, wage_scale, time_unit
        See ``Model``. The rates take formulas, and so does ``wage_level``, a factor on all wages.

    Durations are continuous, and run from the interview at which ``wage`` was seen.
    """

    name: ClassVar[str] = "job-ladder"
    _columns = "employed", "next_wage"
    _spells = data.SPELLS
    _assumed: ClassVar = {"employed": "With no employed column, everyone is employed."}
    _takes_weights = True
    _is_plain_graph = True

    def _define(self, panel: Rows, given: Parameters) -> None:
        declare(given, self.knots, panel)
        market = given.markets
        ladder = ladder_of(self, market)
        given.summarise("kappa", ladder.kappa)
        given.summarise("markdown", ladder.markdown)
        shape = [market[name] for name in ("wage_shape", "lower_tail", "upper_tail", "wage_level")]

        if "arrival" in given:
            arrival, layoffs = market["arrival"], ladder.layoff_rate
            unemployment = given.report("unemployment", layoffs / (layoffs + arrival))
            state = pm.Bernoulli.dist(1 - unemployment)
            given.observe("employed", state, panel.employed, ["member"])

            search, searched = Spell.dist(arrival, continuous=True), data.records(panel, False)
            given.observe("duration", search, panel.time, ["searcher"], **searched)

            offer = LadderWage.dist(self.knots, *shape, kappa=ladder.kappa)
            hired: dict[str, Any] = {"among": ~panel.employed & (panel.next_wage > 0)}
            hired |= {"top_code": panel.next_cap, "smooth": True}
            given.observe("next_wage", offer, panel.next_wage, ["hire"], **hired)

        given.coord("job_field", ["wage", "job_duration", "moved", "next_wage"])
        job = LadderJob.dist(LadderWage.dist(self.knots, *shape), *ladder[1:])
        rows, held = data.job_rows(panel), data.records(panel, True)
        given.observe("job", job, rows, ["worker", "job_field"], smooth=True, **held)

    def __post_init__(self) -> None:
        if not isinstance(self.reallocation, bool):
            raise SpecificationError(
                f"reallocation must be True or False, not {self.reallocation!r}."
            )
        if isinstance(self.priors, str) and self.priors == "paper":
            raise SpecificationError("Bontemps and others state no priors. Use the defaults.")
        if np.iterable(self.knots):
            self._set("knots", tuple(read_knots(self.knots).tolist()))
        else:
            self._set("knots", whole_number("knots", self.knots, least=2))
        if self.top_code is not None:
            self._set("top_code", Parameter(None).checked_value("top_code", self.top_code))
        super().__post_init__()

    def simulate(
        self,
        params: Values,
        n: int,
        random_seed: Seed = None,
        *,
        censor_at: float | None = None,
        covariates: object = None,
    ) -> pd.DataFrame:
        """A simulated sample of ``n`` people, followed until their first move or ``censor_at``.

        ``knots`` must be a list. With no ``arrival`` in ``params``, everyone is employed. A model
        with formulas needs ``covariates``: a row for each person, or rows to draw from.
        """
        end = np.inf if censor_at is None else Parameter(None).checked_value("censor_at", censor_at)
        how = partial(simulate, self, censor_at=end)
        return self._simulated(how, params, n, random_seed, covariates)

    def two_step(
        self,
        data: object,
        *,
        columns: Columns = None,
        weights: str | None = None,
        cluster: str | None = None,
    ) -> Estimate:
        """The paper's estimator: the sample's own distribution of wages, and then the rates.

        It assumes no form for the wages, and needs all of them exactly. The rest is as in ``mle``.
        """
        self = self._suited(table := self._table(data, columns, weights, cluster))
        problem = self._problem(table)
        return self._doubted(two_step.estimate(problem), problem)

    def _suited(self, table: Table) -> Self:
        listed = isinstance(self.knots, tuple)
        return self if listed else self._with(knots=data.spaced_knots(table, self))

    def _parameters(self) -> Mapping[str, Parameter]:
        return parameters_of(self)

    def _derived_names(self) -> tuple[str, ...]:
        return "kappa", "markdown", "unemployment"

    def _read(self, table: Table) -> Rows:
        return data.read_panel(table, self, self._design(table, data.OUTCOMES))

    def _needs(self, panel: Rows) -> list[str]:
        return ["arrival"] * (not panel.employed.all())

    def _review(self, panel: Rows, priors: Mapping[str, Any]) -> list[str]:
        return data.review(panel)

    def _caveats(self, problem: Problem[Rows]) -> list[str]:
        return data.caveats(problem.data, self)

    def _caveats_on(self, fit: Fit) -> list[str]:
        return tables.failure(fit.quiet())

    def _smooth_rows(self, problem: Problem[Rows]) -> int:
        """The rule needs the kinks to stay at the knots, and has its points between each pair."""
        is_level = problem.fixed.get("wage_level") == 1 and "wage_level" not in self.formulas
        each = problem.data.units // problem.design.shares.size
        return 2 * each // len(self.knots) if is_level and each > 500 else 0

    def _is_nearly_normal(self, problem: Problem[Rows]) -> bool:
        return True

    def _simulate(self, params: dict[str, Any], n: int, rng: Generator) -> pd.DataFrame:
        return simulate(self, params, n, rng)

    def _shares(self, fit: Fit, effort: Effort, rng: Generator) -> list[Shares]:
        return shares.shares(fit, effort, rng)

    def _assumptions(self, fit: Fit) -> list[Assumption]:
        return assumptions(fit)

    def _describe(self) -> Description:
        return describe(self)

    def _plots(self) -> Mapping[str, Callable[[Fit, "Axes"], None]]:
        firms = {name: partial(tables.draw_firms, name) for name in ("productivity", "markdown")}
        return {
            "fit": shares.draw_fit,
            "offers": tables.draw_offers,
            "exits": tables.draw_exits,
        } | firms

    def _tables(self) -> Mapping[str, Callable[..., pd.DataFrame]]:
        each = tables.offers, tables.exits, tables.productivity
        by_wage = {curves.__name__: partial(tables.table, curves) for curves in each}
        return {"outcomes": policy.outcome_table, **by_wage, "mean_min": tables.mean_min}

    def _counterfactual(self, fit: Fit, level: float, **changes: Any) -> pd.DataFrame:
        return policy.counterfactual(fit, level, changes)
