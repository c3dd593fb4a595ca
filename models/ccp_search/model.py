"""Search with preference shocks, Arcidiacono, Gyetvai, Maurel and Jardim (2023), §4 and §5."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from numpy.random import Generator

from laborzoo.arguments import generator, probability
from laborzoo.custom_ops import employment_values
from laborzoo.data.reader import Columns
from laborzoo.data.survey import WEIGHT, unused_weights
from laborzoo.data.table import MAX_UNITS, Table
from laborzoo.data.time import Timing
from laborzoo.errors import DataError, SamplerError, SpecificationError, unknown, warn_of
from laborzoo.inference.sampling import Effort, Run, by_nuts
from laborzoo.results import shares
from laborzoo.results.assumptions import Assumption
from laborzoo.results.description import Description
from laborzoo.results.fit import Fit
from laborzoo.step_methods import Sweeper

from ..base import Model, Problem, Seed
from ..definition import Parameters
from ..parameters import Parameter
from ..people import replicating
from . import (
    benefit_tables,
    checks,
    curves,
    estimate,
    outcomes,
    plots,
    priors,
    records,
    samplers,
    simulator,
)
from .assumptions import assumptions_of
from .coordinates import declare
from .data import Careers, as_counts, read_careers
from .description import describe
from .distributions import observe_histories
from .estimate import SearchEstimate
from .market import markets_of
from .options import Options
from .outcomes import Outcomes, Result
from .policy import MAX_SHIFT
from .register import RegisterTables
from .shares import shares_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class CCPSearch(Options, Model[Careers]):
    """Search on and off the job, where a logistic shock makes accepting an offer a probability.

    Parameters
    ----------
    types
        Unobserved worker types, numbered by their mean first wage.
    wage_bins
        The number of equally full wage bins, or a list of the wages that they stand for.
    discount_rate
        ρ, per year.
    minimum_wage
        The first bin then holds 75% to 107% of it, and first wages are censored at it. A list
        gives one for each period.
    periods
        The number of values of the ``period`` column. Each has its own bins and mean first wage.
    horizon
        The days of unemployment after which spells are censored. A counterfactual takes today's
        benefits to end then.
    acceptance
        ``"rising"`` gives the log odds of accepting a curve that cannot fall. ``"hazard"`` derives
        them from the paper's curve for the lowest bin's hazard, (5.17), and suits ``mle`` only.
    time_unit
        That of the durations and exposures, which are otherwise in years.
    priors, wage_scale
        See ``Model``. Workers differ only by type, so this model takes no ``formulas``.

    Durations count from 0. Whatever their unit, rates are per year and the horizon is in days.
    """

    name: ClassVar[str] = "ccp-search"
    _columns: ClassVar[tuple[str, ...]] = records.COLUMNS
    _spells: ClassVar[tuple[Timing, ...]] = (Timing("duration", told_by="destination"),)
    _person: ClassVar[str | None] = "id"
    _takes_weights = True
    _assumed: ClassVar[Mapping[str, str]] = {
        "state": "There is no state column, so every row is taken to be a job.",
        "destination": "There is no destination column, so every row is taken to end in a new job.",
    }

    def _define(self, data: Careers, given: Parameters) -> None:
        checks.refuse_walls(data)
        declare(given, self, data)
        log_wage, days, cost = data.grid.log_wages, data.grid.days, given.switching_cost
        given.summarise("search_friction", given.arrival / given.separation, ["type"])
        given.summarise("same_wage_acceptance", pt.sigmoid(-cost))

        # In a job, by type, current bin and offered bin.
        cutoffs = curves.wage_cutoffs(given.offer_cutoffs, log_wage)
        shift = given.offer_wage_slope * log_wage + given.offer_floor_shift * (log_wage == 0)
        shift += curves.from_first(given, "offer_type_shift", 0.0)[:, None]  # (5.9)
        offers = given.arrival[:, None, None] * curves.ordered_logit(cutoffs, shift)
        flow, layoffs = given.wage_utility * log_wage, given.separation[:, None]
        value = employment_values(flow, offers, cost, layoffs, self.discount_rate)  # (2.2)
        moves = offers * pt.sigmoid(value[:, None, :] - value[:, :, None] - cost)  # (5.6)

        # Out of work, by type, day and offered bin.
        exits = None
        if len(days):
            arrival = curves.unemployed_arrival(given, days)
            given.summarise("unemployed_arrival_first", arrival[:, 0], ["type"])
            given.summarise("unemployed_arrival_last", arrival[:, -1], ["type"])
            offers = arrival[..., None] * curves.unemployed_offers(given, cutoffs, days)
            gain = curves.eagerness(given, days)[..., None] + (value - value[:, :1])[:, None, :]
            exits = offers * pt.sigmoid(gain)  # (5.13), where the gain is V_w − V₀(t).

        observe_histories(given, self, data, moves, exits)  # (5.1)

    def simulate(  # type: ignore[override]
        self,
        params: Mapping[str, Any],
        n: int,
        random_seed: Seed = None,
        *,
        years: float = 2.5,
        recorded: float = 1.0,
    ) -> pd.DataFrame:
        """Simulated spells of ``n`` workers, who begin in a job and are followed for ``years``.

        A share ``recorded`` of unemployment spells is in the data. A worker leaves the data with
        one that is not, or that outlasts the horizon.
        """
        design = simulator.Design(
            Parameter(1.0, at_most=100.0).checked_value("years", years),
            Parameter(1.0, at_least=0.0, at_most=1.0).checked_value("recorded", recorded),
        )
        n, rng = checks.within("n", n, 1, MAX_UNITS), generator(random_seed)
        spells = simulator.simulate(self, self._checked(params), n, design, rng)
        return records.in_unit(spells, self.time_unit).assign(simulated=True)

    def mle(
        self,
        data: object,
        *,
        columns: Columns = None,
        weights: str | None = None,
        cluster: str | None = None,
        method: str = "three-step",
        bootstrap: int = 0,
        random_seed: Seed = None,
    ) -> SearchEstimate:
        """The paper's ``"three-step"`` estimator, or the ``"joint"`` maximum of (5.1).

        ``bootstrap`` is the number of resamples of workers, or of clusters. Of the priors, only the
        fixed values matter.
        """
        if method not in estimate.METHODS:
            raise SpecificationError(unknown("method", method, estimate.METHODS))
        bootstrap = checks.within("bootstrap", bootstrap, 0, estimate.MAX_REPLICATES)
        rng, problem = (
            generator(random_seed),
            self._problem(self._table(data, columns, weights, cluster)),
        )
        found = estimate.maximum_likelihood(self, problem, method, bootstrap, rng)
        return self._doubted(found, problem)

    def aggregate(self, data: object, *, columns: Columns = None) -> pd.DataFrame:
        """Counts and exposures, which name no worker and are all that a one-type model needs."""
        given = self._table(data, columns)
        if WEIGHT in given:
            raise DataError("A table of counts cannot hold survey weights. Fit the spells.")
        read = self._read(given)
        warn_of(given.doubts(read.frame.columns))
        warn_of(
            f"{name!r} looks like a survey weight, but the counts are unweighted. To use it, fit "
            "the spells. To silence this, drop the column."
            for name in unused_weights(given, read.frame.columns)[:1]
        )
        table = records.in_unit(as_counts(read.totals, read.grid, read.bins), self.time_unit)
        return table.assign(simulated=True) if "simulated" in read.frame else table

    def describe_register(
        self, data: object, *, columns: Columns = None, weights: str | None = None
    ) -> RegisterTables:
        """The paper's descriptive ``table`` 1 to 4 and its ``figure`` 1, for any register.

        They use this model's wage bins, minimum wage, periods and horizon, and need no fit.
        """
        (table := self._table(data, columns, weights)).require("duration")
        read = records.read_records(table, self.periods, self.time_unit, general=True)
        warn_of(table.doubts(read.frame.columns))
        return RegisterTables(self, read)

    def money(self, result: Result, level: float = 0.95) -> pd.DataFrame:
        """The switching cost in years of pay and in money, from a fit or from ``mle``."""
        level = probability("level", level)
        return outcomes.money_table(Outcomes.of(self, result, draws=None), level)

    def employed_table(self, result: Result, level: float = 0.95) -> pd.DataFrame:
        """Table 5, from the result of ``fit`` or ``mle``."""
        level = probability("level", level)
        return outcomes.employed_table(Outcomes.of(self, result, draws=None), level)

    def exit_table(self, result: Result) -> pd.DataFrame:
        """Table 6: the spells of unemployment that end in a job, by type and duration."""
        return outcomes.exit_table(Outcomes.of(self, result, unemployed=True))

    def paths(self, result: Result, level: float = 0.95) -> pd.DataFrame:
        """Arrival rates, acceptance, wages, V₀(t) and b(t), by type and day of unemployment."""
        level = probability("level", level)
        return outcomes.paths(Outcomes.of(self, result, unemployed=True), level)

    def sensitivity(
        self, result: Result, shifts: Sequence[float] = (-2, -1, 0, 1, 2), **policy: Any
    ) -> pd.DataFrame:
        """What rests on the ordered logit for offers to the unemployed.

        Each column adds a shift to the log odds of accepting, and finds the arrival rates and
        offers that leave every hazard, and so the likelihood, as it was. The rows are the ends of
        ``paths``, the elasticity of duration to benefits, and the effects of any ``policy``.
        """
        allowed = Parameter(0.0, above=-MAX_SHIFT, below=MAX_SHIFT, shape=(None,))
        checked = allowed.checked_value("shifts", shifts).tolist()
        return benefit_tables.sensitivity(self._searches(result), checked, policy)

    def __post_init__(self) -> None:
        for name, value in checks.checked_options(self).items():
            self._set(name, value)
        super().__post_init__()

    def _parameters(self) -> Mapping[str, Parameter]:
        return priors.parameters_of(self)

    def _derived_names(self) -> tuple[str, ...]:
        return priors.DERIVED

    def _read(self, table: Table) -> Careers:
        return read_careers(table, self)

    def _needs(self, data: Careers) -> list[str]:
        names = priors.FIRST_WAGE * (data.kind == "spells") + priors.UNEMPLOYED * bool(
            len(data.grid.days)
        )
        return [name for name in self._parameters() if name in names]

    def _review(self, data: Careers, priors: Mapping[str, Any]) -> list[str]:
        return checks.review(self, data)

    def _caveats(self, problem: Problem[Careers]) -> list[str]:
        return checks.caveats(problem.data)

    def _sweeper(self, problem: Problem[Careers], improved: bool) -> Sweeper:
        if not improved:
            raise SamplerError("The paper has no sampler of its own. Use 'gibbs' or 'nuts'.")
        return samplers.make_sweeper(self, problem)

    def _fastest_sampler(self, problem: Problem[Careers]) -> str:
        try:
            samplers.check_covered(problem.priors)
        except SamplerError:
            return "nuts"
        return "gibbs"

    def _sample(
        self, problem: Problem[Careers], sampler: str, run: Run, keep_latent: bool
    ) -> xr.DataTree:
        if sampler == "gibbs":
            return samplers.by_gibbs(self, self._build(problem), problem, run, keep_latent)
        run = replace(run, options=samplers.with_dense_mass(sampler, run.options))
        if samplers.may_use_jax(sampler, run.options) and not keep_latent:
            with self._build(problem, guided=False):  # The kernels are for Numba alone.
                return by_nuts(sampler, run, self._nuts_effort(problem))
        return super()._sample(problem, sampler, run, keep_latent)

    def _nuts_effort(self, problem: Problem[Careers]) -> Effort:
        return Effort(0.98)  # Arrival rates and the switching cost lie along a bent ridge.

    def _simulate(self, params: dict[str, Any], n: int, rng: Generator) -> pd.DataFrame:
        return self.simulate(params, n, rng)

    def _predict(self, fit: Fit, n: int, draws: int, rng: Generator) -> list[pd.DataFrame]:
        data = fit.checked
        markets = (markets_of(self, params, data.grid) for params in fit.parameter_draws(draws))
        checks.limit_prediction(data, n, draws)
        return [records.in_unit(simulator.redraw(x, data, n, rng), self.time_unit) for x in markets]

    def _likelihood(self, data: Careers) -> Callable[[dict[str, Any]], np.ndarray]:
        return estimate.log_likelihood_of(self, data, self._needs(data))

    def _pointwise(self, fit: Fit, draws: int | None) -> np.ndarray:
        if fit.checked.kind != "counts":
            return super()._pointwise(fit, draws)
        return estimate.log_likelihood_by_cell(self, fit, draws)

    def _mle(self, problem: Problem[Careers]) -> SearchEstimate:
        return estimate.maximum_likelihood(self, problem, "three-step", 0, generator(0))

    def _plots(self) -> Mapping[str, Callable[[Fit, "Axes"], None]]:
        return plots.PLOTS

    def _tables(self) -> Mapping[str, Callable[..., pd.DataFrame]]:
        tables = self.employed_table, self.exit_table, self.paths, self.sensitivity, self.money
        named = {table.__name__: table for table in tables}
        return named | {"outcomes": self._outcomes, "elasticity": self._elasticity}

    def _outcomes(self, fit: Fit, level: float = 0.95, **assumed: Any) -> pd.DataFrame:
        return benefit_tables.unemployment(self._searches(fit), level, assumed)

    def _elasticity(
        self, fit: Fit, level: float = 0.95, current_benefit: float | None = None, **assumed: Any
    ) -> pd.DataFrame:
        return benefit_tables.elasticity(self._searches(fit), level, current_benefit, assumed)

    def _counterfactual(self, fit: Fit, level: float, **given: Any) -> pd.DataFrame:
        return benefit_tables.counterfactual(self._searches(fit), level, given)

    def _searches(self, result: Result) -> Outcomes:
        return Outcomes.of(self, result, unemployed=True, draws=benefit_tables.DRAWS)

    def _shares(self, fit: Fit, effort: shares.Effort, rng: Generator) -> list[shares.Shares]:
        data = fit.checked
        draws = [markets_of(self, params, data.grid) for params in replicating(fit, effort)]
        return shares_of(self, data, draws, effort.people, rng)

    def _assumptions(self, fit: Fit) -> list[Assumption]:
        return assumptions_of(self, fit.checked)

    def _describe(self) -> Description:
        return describe(self)
