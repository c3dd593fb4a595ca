"""What the paper reports, for a fit, a maximum-likelihood estimate or given parameters."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from laborzoo.arguments import probability, whole_number
from laborzoo.data.reader import Columns, as_table
from laborzoo.errors import DataError, SpecificationError, warn_of
from laborzoo.results.diagnostics import describe
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit
from laborzoo.results.policy import described

from ..base import Model
from ..design import Design
from . import identification, life_table, outcomes, policy
from .data import MAX_DURATION, Spells
from .identification import Counts
from .maps import Coordinates
from .market import Draws, Params, economies_of, markets_of
from .options import Options

type Source = Fit | Estimate | Params

HORIZON = 999
_ROWS = 200_000  # Draws times markets.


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
        horizon: int = HORIZON,
        level: float = 0.95,
        covariates: object = None,
    ) -> pd.DataFrame:
        """Unemployment (15), mean wages (16) and, in equilibrium, output and welfare (17)–(19).

        ``mean_duration`` is that of the workers hired after at most ``horizon`` periods.
        """
        draws, horizon = self._draws_for(source, covariates), _checked_horizon(horizon)
        if self.equilibrium:
            table = outcomes.economy_outcomes(economies_of(self, draws.params), horizon)
        else:
            market = markets_of(self, draws.params)
            table = outcomes.market_outcomes(market, horizon, "wages" in draws.params)
        return described(outcomes.over_workers(table, draws), level).rename_axis("outcome")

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

    def survival(
        self,
        source: Source,
        data: object = None,
        *,
        edges: ArrayLike | None = None,
        level: float = 0.95,
        columns: Columns = None,
    ) -> pd.DataFrame:
        """By cell of durations: the hazard (14), and survival to its end, beside Kaplan–Meier.

        ``data`` are the fit's unless given. Each of ``edges`` starts a cell, and the last ends one.
        """
        if data is None and edges is not None and not (isinstance(source, Fit) or self.formulas):
            draws = self._draws_for(source, None)
            table = pd.DataFrame(index=life_table.cells(life_table.checked_edges(edges)))
        else:
            spells = self._spells_of(source, data, columns)
            draws = self._draws_of(source, spells.design)
            table = life_table.kaplan_meier(spells, edges)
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

        The arguments are those of ``survival``. By default each cell has at least five hires.
        """
        spells = self._spells_of(source, data, columns)
        params = self._draws_of(source, spells.design).params
        if edges is None:
            edges = life_table.edges_with_enough_hires(spells)
        edges = life_table.checked_edges(edges)
        draws = life_table.chi_square(markets_of(self, params), spells, edges)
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
        horizon: int = HORIZON,
        level: float = 0.95,
        covariates: object = None,
    ) -> pd.DataFrame:
        """``outcomes`` under a policy, or a grid of them, with the probability that each rises.

        With ``relative=True`` a policy is a multiple of each market's lowest wage before it.
        """
        if not self.equilibrium:
            raise SpecificationError(
                "The unrestricted model does not say how firms respond to a policy. "
                "Use equilibrium=True."
            )
        draws = self._draws_for(source, covariates)
        if isinstance(source, Fit):
            warn_of(self._doubts_about_policy(source, relative))
        policies = {"minimum_wage": minimum_wage, "benefit": benefit}
        horizon, level = _checked_horizon(horizon), probability("level", level)
        return policy.counterfactual(self, draws, policies, relative, horizon, level)

    def identification(self, data: object, *, columns: Columns = None) -> Counts:
        """The paper's count: ``structural`` and ``reduced_form`` parameters, and ``passed``."""
        problem = self._problem(data, columns)
        return identification.counts(self, problem.data, problem.priors)

    def _tables(self) -> Mapping[str, Callable[..., pd.DataFrame | pd.Series]]:
        methods = self.outcomes, self.wage_distribution, self.survival, self.goodness_of_fit
        return {method.__name__: method for method in methods}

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

    def _spells_of(self, source: Source, data: object, columns: Columns) -> Spells:
        reader = self._reader(source)
        if data is not None:
            return reader._read(as_table(data, columns, self._columns))
        if not isinstance(source, Fit):
            raise SpecificationError("Parameters hold no data. Pass the data as well.")
        return source.checked


def _checked_horizon(horizon: int) -> int:
    if whole_number("horizon", horizon, least=0) > MAX_DURATION:
        raise SpecificationError(f"horizon may be at most {MAX_DURATION:,}.")
    return int(horizon)
