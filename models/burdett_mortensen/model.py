"""The Burdett–Mortensen model and its extensions, Koop (2002), §2 to §4."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.data.table import Table
from laborzoo.distributions.market import Market
from laborzoo.errors import SpecificationError, unknown
from laborzoo.models.base import Model, Problem
from laborzoo.models.burdett_mortensen import (
    derived,
    dirichlet,
    estimators,
    likelihood,
    partitions,
    plots,
    sequential,
    simulator,
)
from laborzoo.models.burdett_mortensen.coordinates import (
    FEW_WAGES,
    check_feasible,
    market_variables,
)
from laborzoo.models.burdett_mortensen.distributions import observe_jobs, observe_unemployment
from laborzoo.models.burdett_mortensen.economy import economies
from laborzoo.models.burdett_mortensen.options import Options
from laborzoo.models.burdett_mortensen.policy import counterfactual
from laborzoo.models.burdett_mortensen.priors import KAPPA_PRIOR, PARAMETERS, parameters_of
from laborzoo.models.burdett_mortensen.samplers import make_sweeper
from laborzoo.models.burdett_mortensen.workers import Workers, check_informative, read_workers
from laborzoo.models.parameters import FrozenPriors, Parameter
from laborzoo.models.priors import Prior
from laborzoo.models.sampling import Effort, Run
from laborzoo.results.estimate import Estimate
from laborzoo.results.evidence import Evidence
from laborzoo.results.fit import Fit
from laborzoo.step_methods import Sweeper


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
        derived.report_derived(market)

    def __post_init__(self) -> None:
        for option in fields(Options):
            value, choices = getattr(self, option.name), option.metadata.get("choices")
            if choices and value not in choices:
                raise SpecificationError(unknown(option.name, value, choices))
        if self.mixing == "dirichlet" and self.extension not in ("productivity", "error"):
            raise SpecificationError(
                "mixing='dirichlet' describes one latent variable. "
                "Use it with extension='productivity' or extension='error'."
            )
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
        return derived.NAMES

    def _read(self, table: Table) -> Workers:
        return read_workers(table, self.top_code, noisy=self.extension in ("error", "both"))

    def _needs(self, data: Workers) -> list[str]:
        return likelihood.rates_needed(data)

    def _review(self, data: Workers, priors: Mapping[str, Prior | float]) -> list[str]:
        check_informative(data)
        check_feasible(priors, data)
        if self.mixing == "dirichlet":
            dirichlet.check_scope(self, data)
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

    def _likelihood(self, data: Workers) -> Callable[[dict[str, float]], np.ndarray]:
        if self.mixing == "dirichlet":
            dirichlet.check_scope(self, data)
            return partitions.log_likelihood_of(data.wage)
        return likelihood.log_likelihood_of(data, self.sample)

    def _mle(self, problem: Problem[Workers]) -> Estimate:
        if self.mixing == "dirichlet":
            raise SpecificationError("A Dirichlet process is a prior, so it has no mle. Use fit.")
        return estimators.maximum_likelihood(problem, self.sample)

    def _nuts_effort(self, problem: Problem[Workers]) -> Effort:
        # On few wages the error model has a second mode, in a funnel where σε is small.
        if self.extension in ("error", "both") and problem.data.units < FEW_WAGES:
            return Effort(target_accept=0.99, transitions=5 if self.extension == "error" else 1)
        return Effort()

    def _caveats(self, problem: Problem[Workers]) -> list[str]:
        return dirichlet.caveats(problem) if self.mixing == "dirichlet" else []

    def _notes_on(self, idata: Any) -> list[str]:
        return dirichlet.truncation_note(idata)

    def _sample(self, problem: Problem[Workers], sampler: str, run: Run, keep_latent: bool) -> Any:
        if self.mixing == "dirichlet":
            return dirichlet.sample(self, problem, sampler, run, keep_latent)
        return super()._sample(problem, sampler, run, keep_latent)

    def _log_evidence(self, fit: Fit, method: str, rng: Generator, **options: Any) -> Evidence:
        if self.mixing == "dirichlet" and (
            method == "smc" or (method == "auto" and fit.units > partitions.MAX_WORKERS)
        ):
            return sequential.log_evidence(fit, rng, **options)
        return super()._log_evidence(fit, method, rng, **options)

    def _pointwise(self, fit: Fit, draws: int | None) -> np.ndarray:
        if self.mixing == "dirichlet":
            return dirichlet.pointwise_log_likelihood(fit, self._problem_of(fit).data.wage, draws)
        return super()._pointwise(fit, draws)

    def _predict(self, fit: Fit, n: int, draws: int, rng: Generator) -> list[pd.DataFrame]:
        return [economy.simulate(n, self.top_code, rng) for economy in economies(fit, draws, rng)]

    def _prior_predict(self, truth: Fit, n: int, rng: Generator) -> pd.DataFrame:
        return self._simulate(truth.parameter_draws()[0], n, rng)

    def _plots(self) -> Mapping[str, Callable[[Fit, Any], None]]:
        return {"fit": plots.draw_fit} | ({"mixing": plots.draw_mixing} if self.extension else {})

    def _counterfactual(self, fit: Fit, level: float, **policy: Any) -> pd.DataFrame:
        return counterfactual(fit, level, **policy)
