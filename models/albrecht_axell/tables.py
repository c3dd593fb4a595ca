"""What the paper reports, for a fit, a maximum-likelihood estimate or given parameters."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from laborzoo.arguments import probability, whole_number
from laborzoo.data.reader import Columns, as_table
from laborzoo.errors import SpecificationError, warn_of
from laborzoo.results.diagnostics import describe
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit

from ..base import Model
from . import identification, life_table, outcomes, policy
from .coordinates import Coordinates
from .data import MAX_DURATION, Spells
from .identification import Counts
from .market import economies_of, markets_of, stacked
from .options import Options

HORIZON = 999


class Reports(Options, Model[Spells]):
    """The ``source`` of each method is a ``Fit``, the result of ``mle``, or a dict of parameters.

    A table has the posterior ``mean`` and ``sd``, and a central interval of probability ``level``.
    At a single set of parameters the interval is a point.
    """

    def outcomes(self, source: Any, *, horizon: int = HORIZON, level: float = 0.95) -> pd.DataFrame:
        """Unemployment (15), mean wages (16) and, in equilibrium, output and welfare (17)–(19).

        ``mean_duration`` is that of the workers hired after at most ``horizon`` periods.
        """
        params, horizon = self._draws_of(source), _checked_horizon(horizon)
        if self.equilibrium:
            draws = outcomes.economy_outcomes(economies_of(self, params), horizon)
        else:
            draws = outcomes.market_outcomes(markets_of(self, params), horizon, "wages" in params)
        return _described(draws, level).rename_axis("outcome")

    def wage_distribution(self, source: Any, *, level: float = 0.95) -> pd.DataFrame:
        """By type: its ``wage``, and how often that is ``offered`` (γ) and ``accepted`` (η)."""
        params = self._draws_of(source)
        market = markets_of(self, params)
        draws = {"wage": np.exp(market.log_wages)} if self.equilibrium or "wages" in params else {}
        draws |= {"offered": market.offer_probs(), "accepted": outcomes.accepted_probs(market)}
        tables = {name: _described(pd.DataFrame(x), level) for name, x in draws.items()}
        return pd.concat(tables, names=["quantity", "type"])

    def survival(
        self,
        source: Any,
        data: Any = None,
        *,
        edges: Any = None,
        level: float = 0.95,
        columns: Columns = None,
    ) -> pd.DataFrame:
        """By cell of durations: the hazard (14), and survival to its end, beside Kaplan–Meier.

        ``data`` are the fit's unless given. Each of ``edges`` starts a cell, and the last ends one.
        """
        market = markets_of(self, self._draws_of(source))
        if data is None and edges is not None and not isinstance(source, Fit):
            table = pd.DataFrame(index=life_table.cells(life_table.checked_edges(edges)))
        else:
            table = life_table.kaplan_meier(self._spells_of(source, data, columns), edges)
        survival = life_table.survival_of(market, life_table.edges_of(table))
        tails = (1 + np.array([-1, 1]) * probability("level", level)) / 2
        curves = {"hazard": life_table.hazards_of(survival), "survival": survival[:, 1:]}
        for name, draws in curves.items():
            table[name] = draws.mean(axis=0)
            table[f"{name}_lower"], table[f"{name}_upper"] = np.quantile(draws, tails, axis=0)
        return table

    def goodness_of_fit(
        self,
        source: Any,
        data: Any = None,
        *,
        edges: Any = None,
        level: float = 0.95,
        columns: Columns = None,
    ) -> pd.Series:
        """The χ² of the paper's Table V, with its degrees of freedom and 5% critical value.

        The arguments are those of ``survival``. By default each cell has at least five hires.
        """
        params, spells = self._draws_of(source), self._spells_of(source, data, columns)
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
        source: Any,
        *,
        minimum_wage: Any = None,
        benefit: Any = None,
        relative: bool = False,
        horizon: int = HORIZON,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """``outcomes`` under a policy, or a grid of them, with the probability that each rises.

        With ``relative=True`` a policy is a multiple of the lowest wage before it.
        """
        if not self.equilibrium:
            raise SpecificationError(
                "The unrestricted model does not say how firms respond to a policy. "
                "Use equilibrium=True."
            )
        economies = economies_of(self, self._draws_of(source))
        if isinstance(source, Fit):
            warn_of(self._doubts_about_policy(source, relative))
        policies = {"minimum_wage": minimum_wage, "benefit": benefit}
        horizon, level = _checked_horizon(horizon), probability("level", level)
        return policy.counterfactual(economies, policies, relative, horizon, level)

    def identification(self, data: Any, *, columns: Columns = None) -> Counts:
        """The paper's count: ``structural`` and ``reduced_form`` parameters, and ``passed``."""
        problem = self._problem(data, columns)
        return identification.counts(self, problem.data, problem.priors)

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

    def _draws_of(self, source: Any) -> dict[str, np.ndarray]:
        if not isinstance(source, Fit):
            return stacked(
                [self._checked(source.params if isinstance(source, Estimate) else source)]
            )
        if source.model != self:
            raise SpecificationError("This is a fit of another model. Call fit.model's method.")
        source.warn()
        return stacked(source.parameter_draws())

    def _spells_of(self, source: Any, data: Any, columns: Columns) -> Spells:
        if data is not None:
            return self._read(as_table(data, columns, self._columns))
        if not isinstance(source, Fit):
            raise SpecificationError("Parameters hold no data. Pass the data as well.")
        return source.checked


def _described(draws: pd.DataFrame, level: float) -> pd.DataFrame:
    level = probability("level", level)
    return pd.DataFrame({name: describe(draws[name].to_numpy(), level) for name in draws}).T


def _checked_horizon(horizon: Any) -> int:
    if whole_number("horizon", horizon, least=0) > MAX_DURATION:
        raise SpecificationError(f"horizon may be at most {MAX_DURATION:,}.")
    return int(horizon)
