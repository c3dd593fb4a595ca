"""Search and bargaining in a steady state, estimated from one cross-section."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
from numpy.random import Generator

from laborzoo.data.table import Table
from laborzoo.data.time import ANNUAL_RATE, PER_YEAR
from laborzoo.distributions import BargainedWage, Spell
from laborzoo.errors import SpecificationError
from laborzoo.results.assumptions import Assumption
from laborzoo.results.description import Description
from laborzoo.results.fit import Fit
from laborzoo.results.shares import Effort, Shares

from ..base import Model, Problem, Seed
from ..columns import Rows
from ..definition import Parameters
from ..design import Values
from ..options import TIME_UNIT
from ..parameters import Parameter
from . import data, policy, shares
from .coordinates import declare
from .description import assumptions, describe
from .market import Market, simulate
from .options import Options
from .priors import BY_TYPE, POWER_PRIOR, parameters_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class FlinnHeckman(Model[Rows], Options):
    """The unemployed meet firms, learn what the match is worth, and bargain over its surplus.

    Parameters
    ----------
    bargaining_power
        α, the worker's share of the surplus: a number, a prior, or ``"estimate"``. Only the
        lognormal shape of match values identifies it, so it is usually fixed. 1 is plain search.
    minimum_wage
        m, the minimum in force when the data were collected.
    measurement_error
        Whether a reported wage is the true one times a lognormal error of mean one.
    discount_rate
        ρ, per unit of the durations. It is assumed, and decides ``income`` and the effects of
        policies. Its default is 5% a year, in the ``time_unit`` or else in months.
    tolerance
        Without measurement error, a wage within this share of the minimum counts as at it.
    top_code
        Wages at or above this are known only to be at least this.
    job_types
        The values of a ``job_type`` column, in order. By default they are the data's, sorted. Each
        has its own ``arrival``, ``layoff_rate``, ``log_match_mean`` and ``log_match_sd``.
    formulas, priors, wage_scale, time_unit
        See ``Model``.

    Durations are continuous, and are the time so far at the interview.
    """

    name: ClassVar[str] = "flinn-heckman"
    _columns = "employed", "job_type"
    _spells = data.SPELLS
    _takes_weights = True
    _is_plain_graph = True
    time_unit: str | None = field(default=None, metadata=TIME_UNIT)  # It is the fifth argument.

    def _define(self, people: Rows, given: Parameters) -> None:
        declare(given, self, people)
        market = Market.of(self, given.markets)
        hazard = given.report("hazard", market.hiring.sum(axis=-1))
        unemployment = given.report("unemployment", 1 / (1 + market.jobs.sum(axis=-1)))
        given.summarise("income", market.income)

        given.observe("employed", pm.Bernoulli.dist(1 - unemployment), people.employed, ["member"])
        if self.job_types:
            types = pm.Categorical.dist(market.jobs / market.jobs.sum(axis=-1, keepdims=True))
            given.observe("job_type", types, people.type, ["worker"], among=people.employed)

        # At a constant rate, the time so far in a spell is distributed as a whole spell is.
        search = Spell.dist(hazard, continuous=True)
        searched = data.records(people, "duration")
        given.observe("duration", search, people.duration, ["searcher"], **searched)

        cells, by_cell = given.split(people.type, len(self.job_types or [1]))
        job = Spell.dist(by_cell(market.layoff_rate), continuous=True)
        held = data.records(people, "job_duration")
        given.observe("job_duration", job, people.job_duration, ["job"], cells=cells, **held)

        wage = BargainedWage.dist(
            *map(by_cell, market.match[:-1]),
            minimum_wage=self.minimum_wage,
            tolerance=self.tolerance,
            error_sd=by_cell(market.error_sd) if self.measurement_error else None,
        )
        paid: dict[str, Any] = {"among": ~np.isnan(people.wage), "top_code": people.cap}
        given.observe("wage", wage, people.wage, ["earner"], cells=cells, smooth=True, **paid)

    def __post_init__(self) -> None:
        if not isinstance(self.measurement_error, bool):
            raise SpecificationError(
                f"measurement_error must be True or False, not {self.measurement_error!r}."
            )
        if isinstance(self.priors, str) and self.priors == "paper":
            raise SpecificationError("Flinn and Heckman state no priors. Use the defaults.")
        if (labels := self.job_types) is not None:
            if np.ndim(labels) != 1 or not 1 < len({*map(str, labels)}) == len(labels):
                raise SpecificationError(f"job_types must list different labels, not {labels!r}.")
            self._set("job_types", tuple(map(str, labels)))
        in_priors = isinstance(self.priors, Mapping) and "bargaining_power" in self.priors
        super().__post_init__()
        self._adopt("bargaining_power", POWER_PRIOR, in_priors)

        if self.discount_rate is None:
            rate = math.log1p(ANNUAL_RATE) / PER_YEAR[self.time_unit or "month"]
            self._set("discount_rate", rate)
            chosen = self._chosen - {"discount_rate"}
            self._set("_chosen", chosen | {"discount_rate"} if self.time_unit else chosen)
        ranges = dict.fromkeys(["minimum_wage", "top_code"], Parameter(None))
        ranges["discount_rate"] = Parameter(None, at_least=0.0)
        ranges["tolerance"] = Parameter(None, at_least=0.0, below=1.0)
        for name, legal in ranges.items():
            if getattr(self, name) is not None or name == "tolerance":
                self._set(name, legal.checked_value(name, getattr(self, name)))

    def simulate(
        self, params: Values, n: int, random_seed: Seed = None, *, covariates: object = None
    ) -> pd.DataFrame:
        """A simulated cross-section of ``n`` people. Unnamed job types are numbered from 1.

        A model with formulas needs ``covariates``: a row for each person, or rows to draw from.
        """
        types = max(np.size(params.get(x, 0)) for x in BY_TYPE) if hasattr(params, "get") else 1
        if types > 1 and not self.job_types:
            self = self._with(job_types=range(1, types + 1))
        return self._simulated(self._simulate, params, n, random_seed, covariates)

    def _suited(self, table: Table) -> Self:
        if self.job_types or "job_type" not in table:
            return self
        labels = sorted(data.job_types(table).dropna().unique())
        if all(x.isdecimal() for x in labels):
            labels.sort(key=int)
        return self._with(job_types=labels) if labels[1:] else self

    def _parameters(self) -> Mapping[str, Parameter]:
        return parameters_of(self)

    def _derived_names(self) -> tuple[str, ...]:
        return "hazard", "unemployment", "income"

    def _read(self, table: Table) -> Rows:
        return data.read_people(table, self, self._design(table, data.OUTCOMES))

    def _review(self, people: Rows, priors: Mapping[str, Any]) -> list[str]:
        return data.review(people, self, priors)

    def _caveats(self, problem: Problem[Rows]) -> list[str]:
        return data.caveats(problem.data, self, problem.priors)

    def _smooth_rows(self, problem: Problem[Rows]) -> int:
        """A few hundred wages cost less than a rule does, unless each needs an integral."""
        largest = int(np.bincount(problem.design.market).max())
        return largest * (largest > 500 or self.measurement_error)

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
        return {
            "fit": shares.draw_fit,
            "minimum_wage": partial(policy.draw_minimums, policy.SHARES),
            "welfare": partial(policy.draw_minimums, policy.MONEY),
        }

    def _tables(self) -> Mapping[str, Callable[..., pd.DataFrame]]:
        return {"outcomes": policy.outcome_table, "elasticity": policy.elasticity}

    def _counterfactual(self, fit: Fit, level: float, **changes: Any) -> pd.DataFrame:
        return policy.counterfactual(fit, level, changes)
