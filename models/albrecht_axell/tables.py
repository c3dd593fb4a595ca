"""What the paper reports, for a fit, a maximum-likelihood estimate or given parameters."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from laborzoo.arguments import probability, whole_number
from laborzoo.data.reader import Columns
from laborzoo.errors import DataError, SpecificationError, unknown, warn_of
from laborzoo.results.diagnostics import describe
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit
from laborzoo.results.noted import noted
from laborzoo.results.policy import described

from .. import benefits
from ..base import Model
from ..design import Design
from . import dispersion, identification, life_table, outcomes, policy
from .data import MAX_DURATION, Spells
from .identification import Counts
from .maps import Coordinates
from .market import Draws, Params, economies_of, markets_of
from .options import Options

type Source = Fit | Estimate | Params

_ROWS = 200_000  # Draws times markets.
_WIDE = 4  # The upper end of an interval, over its lower end.
_LONG_TAIL = "A few very long waits can decide its posterior mean and sd, so read lower and upper."


class Reports(Options, Model[Spells]):
    """The ``source`` of each method is a ``Fit``, the result of ``mle``, or a dict of parameters.

    A table has the posterior ``mean`` and ``sd``, and a central interval of probability ``level``.
    At a single set of parameters the interval is a point.

    With formulas, a table describes the fit's workers, or the rows of ``covariates`` or ``data``.
    Survival is that of them all together, ``lowest_wage`` is the lowest in any of their markets,
    and any other figure is the mean over workers of the figure in their own market.
    """

    def outcomes(
        self,
        source: Source,
        *,
        horizon: int | None = None,
        level: float = 0.95,
        covariates: object = None,
    ) -> pd.DataFrame:
        """Unemployment (15), mean wages (16) and, in equilibrium, output and welfare (17)–(19).

        ``mean_duration`` is that of the workers who are ever hired, or of those hired after at
        most ``horizon`` periods. ``unemployment`` is NaN unless there is an ``exit_rate`` above 0
        that was given, or estimated from exits in the data.
        """
        draws, horizon = self._draws_for(source, covariates), _checked_horizon(horizon)
        if self.equilibrium:
            table = outcomes.economy_outcomes(economies_of(self, draws.params), horizon)
        else:
            market = markets_of(self, draws.params)
            table = outcomes.market_outcomes(market, horizon, "wages" in draws.params)
        with np.errstate(over="ignore", invalid="ignore"):  # A mean duration may be infinite.
            table = described(outcomes.over_workers(table, draws), level).rename_axis("outcome")
        return _qualified(table, source, draws, horizon, self._period)

    def wage_distribution(
        self, source: Source, *, level: float = 0.95, covariates: object = None
    ) -> pd.DataFrame:
        """By type: its ``wage``, and how often that is ``offered`` (γ) and ``accepted`` (η)."""
        draws = self._draws_for(source, covariates)
        market, paid = markets_of(self, draws.params), self.equilibrium or "wages" in draws.params
        rows = {"wage": np.exp(market.log_wages)} if paid else {}
        rows |= {"offered": market.offer_probs(), "accepted": outcomes.accepted_probs(market)}
        tables = {name: described(pd.DataFrame(draws.mean(x)), level) for name, x in rows.items()}
        return pd.concat(tables, names=["quantity", "type"])

    def wage_variance(
        self, source: Source, *, level: float = 0.95, covariates: object = None
    ) -> pd.DataFrame:
        """How dispersed true accepted wages are, and the ``error_share`` of the variance of the
        reported log wages."""
        draws = self._draws_for(source, covariates)
        if not (self.equilibrium or "wages" in draws.params):
            raise SpecificationError("Without wages, only equilibrium=True says what jobs pay.")
        rows = dispersion.wage_variance(markets_of(self, draws.params), "error_sd" in draws.params)
        table = described(pd.DataFrame({name: draws.mean(x) for name, x in rows.items()}), level)
        note = (
            f"True wages take only {self.types} values in a market, so all other dispersion counts "
            "as error, including any that comes from differences in skill."
        )
        return noted(table.rename_axis("outcome"), note)

    def firms(
        self, source: Source, *, level: float = 0.95, covariates: object = None
    ) -> pd.DataFrame:
        """By the type whose wage they post: the firms' ``size``, ``productivity`` and ``profit``.

        Size is workers over those of the average active firm, and profit is that times the gap
        between productivity and the wage. A row is over the draws in which its wage is posted.
        """
        draws, rows = self._draws_in_equilibrium(source, covariates), {}
        for name, values in dispersion.firms(economies_of(self, draws.params)).items():
            with np.errstate(invalid="ignore", over="ignore"):  # A size may be infinite.
                means = draws.mean(np.where(np.isnan(values), 0, values)) / draws.mean(
                    ~np.isnan(values)
                )
                for j, x in enumerate(means.T):
                    posted = x[~np.isnan(x)]
                    found = describe(posted, probability("level", level)) if posted.size else {}
                    rows[name, j] = found | {"probability_posted": posted.size / x.size}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["quantity", "type"])
        return table[["mean", "sd", "lower", "upper", "probability_posted"]]

    def survival(
        self,
        source: Source,
        data: object = None,
        *,
        edges: ArrayLike | None = None,
        level: float = 0.95,
        columns: Columns = None,
        weights: str | None = None,
    ) -> pd.DataFrame:
        """By cell of durations: the hazard (14), and survival to its end, beside Kaplan–Meier.

        ``data`` are the fit's unless given, and ``weights`` names their survey weight. Each of
        ``edges`` starts a cell, and the last ends one.
        """
        if data is None and weights is not None:
            raise SpecificationError("weights names a column of data. A fit keeps its own.")
        if data is None and edges is not None and not (isinstance(source, Fit) or self.formulas):
            draws = self._draws_for(source, None)
            table = pd.DataFrame(index=life_table.cells(life_table.checked_edges(edges)))
        else:
            spells = self._spells_of(source, data, columns, weights)
            draws = self._draws_of(source, spells.design)
            if spells.in_progress.all() and edges is not None:
                table = pd.DataFrame(index=life_table.cells(life_table.checked_edges(edges)))
            else:
                table = life_table.kaplan_meier(spells, edges)
                left_out = "Kaplan–Meier leaves out the spells in progress."
                table = noted(table, left_out) if spells.in_progress.any() else table
        market = markets_of(self, draws.params)
        survival = life_table.survival_of(market, draws.weights, life_table.edges_of(table))
        tails = (1 + np.array([-1, 1]) * probability("level", level)) / 2
        curves = {"hazard": life_table.hazards_of(survival), "survival": survival[:, 1:]}
        for name, curve in curves.items():
            table[name] = curve.mean(axis=0)
            table[f"{name}_lower"], table[f"{name}_upper"] = np.quantile(curve, tails, axis=0)
        return table

    def goodness_of_fit(
        self,
        source: Source,
        data: object = None,
        *,
        edges: ArrayLike | None = None,
        level: float = 0.95,
        columns: Columns = None,
    ) -> pd.Series:
        """The χ² of the paper's Table V, with its degrees of freedom and 5% critical value.

        The arguments are those of ``survival``. By default each cell has at least five hires. The
        statistic ignores censoring, so with much of that it rejects a true model, and warns.
        """
        spells = self._spells_of(source, data, columns)
        life_table.refuse_chi_square(spells)
        params = self._draws_of(source, spells.design).params
        if edges is None:
            edges = life_table.edges_with_enough_hires(spells)
        edges = life_table.checked_edges(edges)
        draws = life_table.chi_square(markets_of(self, params), spells, edges)
        warn_of(life_table.doubts_about_chi_square(spells, edges))
        free = Coordinates(self, self.priors).places
        size = sum(at.stop - at.start for name, at in free.items() if "share" in name)
        freedom = edges.size - 1 - size - self.types  # The paper counts the reduced form.
        critical = stats.chi2.ppf(0.95, freedom) if freedom > 0 else np.nan
        with np.errstate(invalid="ignore"):  # χ² is infinite if the model rules out a hire.
            result = describe(draws, probability("level", level)) | {"least": draws.min()}
        counts = {"cells": edges.size - 1, "degrees_of_freedom": freedom, "critical": critical}
        return pd.Series(result | counts, name="chi_square")

    def counterfactual(
        self,
        source: Source,
        *,
        minimum_wage: ArrayLike | None = None,
        benefit: ArrayLike | None = None,
        relative: bool = False,
        horizon: int | None = None,
        level: float = 0.95,
        covariates: object = None,
        benefit_change: ArrayLike | None = None,
        benefit_level: ArrayLike | None = None,
        benefit_factor: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """``outcomes`` under a policy, or a grid of them, with the probability that each rises.

        ``benefit_level`` and ``benefit`` set the benefit, ``benefit_change`` adds to the one in
        force, and ``benefit_factor`` multiplies it. With ``relative=True``, ``minimum_wage`` and
        ``benefit`` are multiples of each market's lowest wage before the policy.
        """
        given = {"minimum_wage": minimum_wage, "benefit": benefit, "benefit_level": benefit_level}
        given |= {"benefit_change": benefit_change, "benefit_factor": benefit_factor}
        options: dict[str, Any] = {"relative": relative, "horizon": horizon, **given}
        if isinstance(source, Fit):
            self._reader(source)
            return source.counterfactual(level, covariates=covariates, **options)
        level = probability("level", level)
        return self._counterfactual(source, level, covariates=covariates, **options)

    def elasticity(
        self,
        source: Source,
        *,
        current_benefit: float | None = None,
        level: float = 0.95,
        covariates: object = None,
    ) -> pd.DataFrame:
        """The elasticity of ``mean_duration`` to the benefit, with firms free to respond.

        It is taken at the model's ``benefit``. If that is 0, leisure includes whatever was paid,
        which is ``current_benefit`` or else half the mean accepted wage.
        """
        draws = self._draws_in_equilibrium(source, covariates)
        if self.benefit and current_benefit not in (None, self.benefit):
            raise SpecificationError(
                f"The model has a benefit of {self.benefit:g}. Drop current_benefit."
            )
        duration = partial(policy.duration_under, self, draws)
        if not np.isfinite(duration(0.0)).all():
            raise SpecificationError(
                "The mean duration is infinite. Give exit_rate a value above 0."
            )
        wages = outcomes.economy_outcomes(economies_of(self, draws.params))["mean_accepted"]
        wage = draws.mean(wages.to_numpy()).mean()
        table = benefits.elasticity(duration, level, self.benefit or current_benefit, wage)
        unitless = isinstance(source, Fit) and not source.checked.has_wages
        arbitrary = "These data have no wages, so the unit of money is arbitrary."
        notes = (
            _about_duration(source, None, self._period),
            self._about_discount,
            *[arbitrary] * unitless,
        )
        return noted(table, *notes)

    def identification(self, data: object, *, columns: Columns = None) -> Counts:
        """The paper's count: ``structural`` and ``reduced_form`` parameters, and ``passed``."""
        problem = self._problem(data, columns)
        return identification.counts(self, problem.data, problem.priors)

    def _tables(self) -> Mapping[str, Callable[..., pd.DataFrame | pd.Series]]:
        methods = self.outcomes, self.wage_distribution, self.survival, self.goodness_of_fit
        return {
            method.__name__: method
            for method in (*methods, self.elasticity, self.wage_variance, self.firms)
        }

    def _counterfactual(
        self,
        fit: Source,
        level: float,
        relative: bool = False,
        horizon: int | None = None,
        covariates: object = None,
        **given: Any,
    ) -> pd.DataFrame:
        known = "minimum_wage", *benefits.BENEFITS
        for name in given.keys() - {*known, "current_benefit"}:
            raise SpecificationError(unknown("policy", name, known))
        if not isinstance(relative, bool):
            raise SpecificationError(f"relative must be True or False, not {relative!r}.")
        for name in benefits.BENEFITS[1:]:
            if relative and given.get(name) is not None:
                raise SpecificationError(
                    f"{name} is not measured in lowest wages. Drop relative=True, or use benefit=."
                )
        draws, horizon = self._draws_in_equilibrium(fit, covariates), _checked_horizon(horizon)
        if isinstance(fit, Fit):
            warn_of(self._doubts_about_policy(fit, relative))
        solve = partial(
            policy.counterfactual, self, draws, relative=relative, horizon=horizon, level=level
        )
        with np.errstate(over="ignore", invalid="ignore"):  # A mean duration may be infinite.
            table = benefits.under_benefit("level", given, solve, self.benefit)
        of_benefit = any(given.get(name) is not None for name in benefits.BENEFITS)
        table = noted(table, *[self._about_discount] * of_benefit)
        return _qualified(table, fit, draws, horizon, self._period)

    @property
    def _about_discount(self) -> str:
        each = f" a {self.time_unit}" * bool(self.time_unit)
        weekly = self.time_unit is None and self._left_at_default("discount")
        return (
            f"The discount factor of {self.discount:g}{each} is assumed. Another one changes how a "
            "benefit moves offers, durations and wages, and can reverse the sign."
            + " It is meant for weeks. For other periods, pass time_unit=."
            * weekly
        )

    def _draws_in_equilibrium(self, source: Source, covariates: object) -> Draws:
        if not self.equilibrium:
            raise SpecificationError(
                "The unrestricted model does not say how firms respond to a policy. "
                "Use equilibrium=True."
            )
        return self._draws_for(source, covariates)

    def _doubts_about_policy(self, fit: Fit, relative: bool) -> list[str]:
        data, doubts = fit.checked, []
        if not (relative or data.has_wages):
            doubts.append(
                "These data have no wages, so the unit of this policy is arbitrary. Pass "
                "relative=True, and give the policy as a multiple of the lowest wage."
            )
        if identification.exits_are_assumed_away(data, fit.priors):
            doubts.append(
                "Unemployment and welfare depend on exit_rate, which is near 0 only because these "
                "data record no exits. Fix it in priors, at one over the periods of a working life."
            )
        return doubts

    def _draws_for(self, source: Source, covariates: object) -> Draws:
        reader = self._reader(source)
        if isinstance(source, Fit) and covariates is None:
            return self._draws_of(source, source.checked.design)
        return self._draws_of(source, reader._people(covariates))

    def _draws_of(self, source: Source, design: Design) -> Draws:
        if not isinstance(source, Fit):
            self._warn_if_centred_afresh()
            params = self._checked(source.params if isinstance(source, Estimate) else source)
            return Draws.at([params], design)
        for group in design.groups:
            for level in design.new_levels(group):
                raise DataError(
                    f"The fit has not seen {group} = {level}. Drop those rows, or use fit.predict."
                )
        source.warn()
        return Draws.of(source, design, _ROWS)

    def _reader(self, source: Source) -> "Reports":
        """A fit's own model knows the centring and the levels that its draws refer to."""
        if isinstance(source, Fit) and source.model != self:
            raise SpecificationError("This is a fit of another model. Call fit.model's method.")
        return source.model if isinstance(source, Fit) else self

    def _spells_of(
        self, source: Source, data: object, columns: Columns, weights: str | None = None
    ) -> Spells:
        reader = self._reader(source)
        if data is not None:
            return reader._read(reader._table(data, columns, weights))
        if not isinstance(source, Fit):
            raise SpecificationError("Parameters hold no data. Pass the data as well.")
        return source.checked


def _qualified(
    table: pd.DataFrame, source: Source, draws: Draws, horizon: int | None, period: str
) -> pd.DataFrame:
    """Outcomes with what they rest on, and without an unemployment rate that is only assumed."""
    table = noted(table, _about_duration(source, horizon, period))
    waits = table[table.index.get_level_values("outcome") == "mean_duration"]
    if (waits["upper"] > _WIDE * waits["lower"]).any():
        table = noted(table, _LONG_TAIL)
    unseen = isinstance(source, Fit) and identification.exits_are_assumed_away(
        source.checked, source.priors
    )
    if np.all(draws.params.get("exit_rate", 0)) and not unseen:
        return table
    table.loc[table.index.get_level_values("outcome") == "unemployment"] = np.nan
    return noted(
        table,
        "unemployment is left blank. With no exits from the market everyone is employed in the "
        "end, so a rate of 0 would be assumed and not found"
        + ", and welfare puts no cost on the wait" * ("welfare" in table.index.unique("outcome"))
        + f". Fix exit_rate in priors, at one over the {period}s of a working life.",
    )


def _about_duration(source: Source, horizon: int | None, period: str) -> str:
    if horizon is not None:
        return f"mean_duration counts only the workers hired after at most {horizon:,} {period}s."
    note = "mean_duration is the mean wait of all the workers who are ever hired."
    if isinstance(source, Fit) and (followed := source.checked.follow_up) < MAX_DURATION:
        note += f" Beyond the data's {followed:,} {period}s it rests on the number of types."
    return note


def _checked_horizon(horizon: int | None) -> int | None:
    if horizon is None:
        return None
    if whole_number("horizon", horizon, least=0) > MAX_DURATION:
        raise SpecificationError(f"horizon may be at most {MAX_DURATION:,}.")
    return int(horizon)
