"""The Burdett–Mortensen model and its extensions, Koop (2002), §2 to §4."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
from numpy.random import Generator
from pytensor.graph.traversal import ancestors

from laborzoo.data.table import Table
from laborzoo.errors import SpecificationError, unknown
from laborzoo.models.base import Model, Problem
from laborzoo.models.burdett_mortensen import estimators, likelihood, plots, simulator
from laborzoo.models.burdett_mortensen.coordinates import check_feasible, market_variables
from laborzoo.models.burdett_mortensen.distributions import observe_jobs, observe_unemployment
from laborzoo.models.burdett_mortensen.market import Market
from laborzoo.models.burdett_mortensen.options import Options
from laborzoo.models.burdett_mortensen.priors import KAPPA_PRIOR, PARAMETERS, parameters_of
from laborzoo.models.burdett_mortensen.quadrature import mean_productivity
from laborzoo.models.burdett_mortensen.samplers import make_sweeper
from laborzoo.models.burdett_mortensen.workers import Workers, check_informative, read_workers
from laborzoo.models.parameters import FrozenPriors, Parameter
from laborzoo.models.priors import Prior
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit
from laborzoo.step_methods import Sweeper

_TITLES = {
    None: "Basic model",
    "productivity": "Heterogeneous productivity",
    "error": "Measurement error",
    "both": "Heterogeneous productivity and measurement error",
}


@dataclass(frozen=True, repr=False)
class BurdettMortensen(Options, Model[Workers]):
    """Wage posting with search on the job.

    Parameters
    ----------
    extension
        None for identical firms and exact wages; ``"productivity"`` for markets that differ in
        productivity; ``"error"`` for wages reported with error; or ``"both"``.
    mixing
        ``"normal"``, or ``"dirichlet"`` for a Dirichlet process around that normal.
    kappa
        Offers on the job per layoff, κ = λ₁/λ₂: a number, a prior, or ``"estimate"``.
    sample
        ``"offers"`` for wages accepted on leaving unemployment, or ``"earnings"`` for a
        cross-section of the employed.
    top_code
        Wages at or above this are known only to be at least this.
    priors, wage_scale
        See ``Model``.

    Durations are continuous, count from 0, and may be in any one unit of time.
    """

    name: ClassVar[str] = "burdett-mortensen"

    def _define(self, problem: Problem[Workers]) -> None:
        workers = problem.data
        market = market_variables(problem.priors, workers, self.sample)
        observe_jobs(market, workers, self.sample)
        if market.arrival is not None:
            observe_unemployment(market.arrival, workers)

        productivity = mean_productivity(market)
        if market.productivity is not None:
            _report("max_wage", market.max_wage)
        _report("markdown", market.markdown(productivity))
        if market.layoff_rate is not None:
            _report("employed_arrival", market.kappa * market.layoff_rate)
            if market.arrival is not None:
                _report("leisure", market.leisure(productivity))

    def __post_init__(self) -> None:
        for option in fields(Options):
            value, choices = getattr(self, option.name), option.metadata.get("choices")
            if choices and value not in choices:
                raise SpecificationError(unknown(option.name, value, choices))
        if self.top_code is not None:
            self._set("top_code", Parameter(1.0).checked_value("top_code", self.top_code))
        in_priors = isinstance(self.priors, Mapping) and "kappa" in self.priors
        super().__post_init__()

        estimate = isinstance(self.kappa, str) and self.kappa == "estimate"
        kappa = PARAMETERS["kappa"].checked_prior("kappa", KAPPA_PRIOR if estimate else self.kappa)
        if not in_priors:
            self._set("priors", FrozenPriors({**self.priors, "kappa": kappa}))
        elif kappa not in (PARAMETERS["kappa"].default, self.priors["kappa"]):
            raise SpecificationError(
                f"kappa is {kappa} as an option and {self.priors['kappa']} in priors. Give it once."
            )
        self._set("kappa", self.priors["kappa"])

    def _parameters(self) -> Mapping[str, Parameter]:
        return parameters_of(self.extension, self.mixing)

    def _derived_names(self) -> tuple[str, ...]:
        return "max_wage", "markdown", "employed_arrival", "leisure", "clusters"

    def _read(self, table: Table) -> Workers:
        return read_workers(table, self.top_code, noisy=self.extension in ("error", "both"))

    def _needs(self, data: Workers) -> list[str]:
        return likelihood.rates_needed(data)

    def _review(self, data: Workers, priors: Mapping[str, Prior | float]) -> list[str]:
        check_informative(data)
        check_feasible(priors, data)
        notes = []
        if capped := data.wage.size - data.exact_wage.size:
            notes.append(f"{capped:,} wages are treated as top-coded.")
        if data.has_job_spells and not isinstance(self.kappa, Prior):
            notes.append('Job spells identify kappa, which is fixed here: try kappa="estimate".')
        return notes

    def _sweeper(self, problem: Problem[Workers], improved: bool) -> Sweeper:
        return make_sweeper(self, problem, improved)

    def _simulate(self, params: dict[str, float], n: int, rng: Generator) -> pd.DataFrame:
        return simulator.simulate(Market(**params), n, self.sample, self.top_code, rng)

    def _log_likelihood(self, data: Workers, params: dict[str, float]) -> np.ndarray:
        return likelihood.log_likelihood_of(data, self.sample)(params)

    def _mle(self, problem: Problem[Workers]) -> Estimate:
        return estimators.maximum_likelihood(problem, self.sample)

    def _plot(self, fit: Fit, axes: Any) -> None:
        densities = [
            partial(likelihood.wage_density, Market(**params), self.sample)
            for params in fit.parameter_draws(200)
        ]
        plots.draw_fit(axes, self._problem_of(fit).data, densities, _TITLES[self.extension])


def _report(name: str, value: Any) -> None:
    """Record a derived quantity, unless fixed parameters alone decide it."""
    if set(pm.modelcontext(None).free_RVs).intersection(ancestors([value])):
        pm.Deterministic(name, value)
