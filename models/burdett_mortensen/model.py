"""The Burdett–Mortensen model and its extensions, Koop (2002), §2 to §4."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.random import Generator

from laborzoo.data.table import Table
from laborzoo.distributions import EquilibriumWage, Job, MixedEquilibriumWage, ReportedWage, Spell
from laborzoo.distributions.market import Market
from laborzoo.errors import SpecificationError, unknown
from laborzoo.inference import sampling
from laborzoo.inference.evidence import Evidence
from laborzoo.inference.sampling import Run
from laborzoo.results.assumptions import Assumption
from laborzoo.results.description import Description
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit
from laborzoo.results.shares import Effort, Shares
from laborzoo.step_methods import Sweeper

from ..base import Model, Problem
from ..definition import Parameters
from ..parameters import Parameter
from ..priors import Prior
from . import (
    dirichlet,
    estimate,
    latents,
    likelihood,
    partitions,
    plots,
    policy,
    sequential,
    simulator,
)
from .assumptions import assumptions
from .coordinates import FEW_WAGES, check_feasible, declare
from .data import OUTCOMES, SPELLS, Workers, check_informative, read_workers
from .description import describe
from .distributions import ClusteredWages, CodedJobs, Joint
from .economy import DERIVED, economies, summarise
from .options import Options
from .priors import KAPPA_PRIOR, parameters_of
from .samplers import make_sweeper
from .shares import shares
from .strays import stray_wages

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    error
        ``"additive"`` for a measurement error that is normal in the wage, as in the paper, or
        ``"multiplicative"`` for one that is normal in its log. ``error_mean`` and ``error_sd`` are
        on the same scale.
    formulas, priors, wage_scale, time_unit
        See ``Model``.

    Durations are continuous, count from 0, and may be in any one unit of time.
    """

    name: ClassVar[str] = "burdett-mortensen"
    _spells = SPELLS
    _takes_weights = True

    def _define(self, workers: Workers, given: Parameters) -> None:
        declare(given, workers, self)
        market = Market(**given.markets)
        summarise(given, market)
        r, kappa = market.reservation_wage, market.kappa

        if self.markets_differ:
            firms = pm.LogNormal.dist(market.log_productivity_mean, market.log_productivity_sd)
            wage = MixedEquilibriumWage.dist(r, firms, kappa, self.sample)
        else:
            wage = EquilibriumWage.dist(r, market.productivity, kappa, self.sample)
        if self.has_error:
            wage = ReportedWage.dist(wage, market.error_sd, self.error, bias=-market.error_mean)

        paid: dict[str, Any] = {"among": workers.paid, "top_code": workers.all_caps}
        if self.mixing == "dirichlet":
            shared = ClusteredWages(**market.present)
            given.observe("wage", shared, workers.all_wages, ["worker"], kind=Joint, **paid)
        elif workers.has_job_spells:
            given.coord("job_field", ["wage", "job_duration", "outcome"])
            job, dims = Job.dist(wage, market.layoff_rate), ["worker", "job_field"]
            paid.update(workers.job_records, kind=CodedJobs)
            given.observe("job", job, workers.job_rows, dims, **paid)
        else:
            given.observe("wage", wage, workers.all_wages, ["worker"], smooth=True, **paid)

        if workers.searched.any():  # Every offer is acceptable, so spells end at the rate λ₀.
            spell = Spell.dist(market.arrival, continuous=True)
            searched: dict[str, Any] = {"among": workers.searched, **workers.search_records}
            given.observe("duration", spell, workers.unemployment, ["searcher"], **searched)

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
        if self.error == "multiplicative" and not self.has_error:
            raise SpecificationError(
                "error='multiplicative' describes a measurement error, and this model has none. "
                "Use it with extension='error' or extension='both'."
            )
        if self.error == "multiplicative" and self.mixing == "dirichlet":
            raise SpecificationError(
                "The Dirichlet process is for an additive error only. Drop mixing= or error=."
            )
        if self.top_code is not None:
            self._set("top_code", Parameter(1.0).checked_value("top_code", self.top_code))
        in_priors = isinstance(self.priors, Mapping) and "kappa" in self.priors
        super().__post_init__()
        self._adopt("kappa", KAPPA_PRIOR, in_priors)

    def _parameters(self) -> Mapping[str, Parameter]:
        return parameters_of(self)

    def _derived_names(self) -> tuple[str, ...]:
        return DERIVED

    def _read(self, table: Table) -> Workers:
        table.require("wage")
        return read_workers(table, self, self._design(table, OUTCOMES))

    def _needs(self, data: Workers) -> list[str]:
        return likelihood.rates_needed(data)

    def _review(self, data: Workers, priors: Mapping[str, Prior | float]) -> list[str]:
        check_informative(data)
        check_feasible(priors, data)
        if self.mixing == "dirichlet":
            dirichlet.check_scope(self, data)
        notes = [
            f"Without a {x.completed} column, every {x.column} is taken as a completed spell."
            for x in SPELLS
            if x.column in data.frame and not {x.completed, x.in_progress} & {*data.frame}
        ]
        if capped := data.wage.size - data.exact_wage.size:
            notes.append(f"{capped:,} wages are treated as top-coded.")
        if data.has_job_spells and not isinstance(self.kappa, Prior):
            notes.append('Job spells identify kappa, which is fixed here: try kappa="estimate".')
        if self.error == "multiplicative" and priors["error_mean"] == 0:
            notes.append(
                "error_mean is fixed at 0, so the median report is the true wage, and the mean "
                "report is higher."
            )
        return notes

    def _sweeper(self, problem: Problem[Workers], improved: bool) -> Sweeper:
        return make_sweeper(self, problem, improved)

    def _simulate(self, params: dict[str, float], n: int, rng: Generator) -> pd.DataFrame:
        return simulator.simulate(Market(**params), n, self, rng)

    def _likelihood(self, data: Workers) -> Callable[[dict[str, float]], np.ndarray]:
        if self.mixing == "dirichlet":
            dirichlet.check_scope(self, data)
            return partitions.log_likelihood_of(data.wage)
        return likelihood.log_likelihood_of(data, self)

    def _mle(self, problem: Problem[Workers]) -> Estimate:
        if self.mixing == "dirichlet":
            raise SpecificationError("A Dirichlet process is a prior, so it has no mle. Use fit.")
        if self.formulas:
            found = super()._mle(estimate.held(problem, at_wall=True))
        else:
            found = estimate.maximum_likelihood(estimate.held(problem), self)
        return replace(found, warnings=(*found.warnings, *stray_wages(self, problem)))

    def _nuts_effort(self, problem: Problem[Workers]) -> sampling.Effort:
        # On few wages the error model has a second mode, in a funnel where σε is small.
        if self.has_error and problem.data.units < FEW_WAGES:
            transitions = 5 if self.extension == "error" else 1
            return sampling.Effort(target_accept=0.99, transitions=transitions)
        if problem.design.groups and problem.data.units < FEW_WAGES * problem.design.shares.size:
            return sampling.Effort(0.97)  # Small groups leave a funnel in their spread.
        return super()._nuts_effort(problem)

    def _caveats(self, problem: Problem[Workers]) -> list[str]:
        ties = dirichlet.caveats(problem) if self.mixing == "dirichlet" else []
        return [*ties, *stray_wages(self, problem)]

    def _shares(self, fit: Fit, effort: Effort, rng: Generator) -> list[Shares]:
        return shares(self._simulate, fit, effort, rng)

    def _assumptions(self, fit: Fit) -> list[Assumption]:
        return assumptions(fit)

    def _describe(self) -> Description:
        return describe(self)

    def _notes_on(self, idata: xr.DataTree) -> list[str]:
        return [*dirichlet.truncation_note(idata), *super()._notes_on(idata)]

    def _sample(
        self, problem: Problem[Workers], sampler: str, run: Run, keep_latent: bool
    ) -> xr.DataTree:
        if self.mixing == "dirichlet":
            return dirichlet.sample(self, problem, sampler, run, keep_latent)
        return super()._sample(problem, sampler, run, keep_latent)

    def _smooth_rows(self, problem: Problem[Workers]) -> int:
        smooth = self.extension and not problem.data.has_job_spells
        smooth = smooth and self.mixing == "normal"
        return int(np.bincount(problem.design.market).max()) if smooth else 0

    def _is_nearly_normal(self, problem: Problem[Workers]) -> bool:
        """On fewer wages it has long ridges, and the Gibbs sampler is fast."""
        return bool(self.extension) and self.mixing == "normal" and problem.data.wage.size >= 500

    def _log_evidence(self, fit: Fit, method: str, rng: Generator, **options: Any) -> Evidence:
        if self.mixing == "dirichlet" and (
            method == "smc" or (method == "auto" and fit.units > partitions.MAX_WORKERS)
        ):
            return sequential.log_evidence(fit, rng, **options)
        return super()._log_evidence(fit, method, rng, **options)

    def _pointwise(self, fit: Fit, draws: int | None) -> np.ndarray:
        if self.mixing == "dirichlet":
            return dirichlet.pointwise_log_likelihood(fit, fit.checked.wage, draws)
        return super()._pointwise(fit, draws)

    def _predict(self, fit: Fit, n: int, draws: int, rng: Generator) -> list[pd.DataFrame]:
        if self.mixing == "dirichlet":
            return [x.simulate(n, rng) for x in economies(fit, draws, rng)]
        return super()._predict(fit, n, draws, rng)

    def _replicate(self, fit: Fit, built: pm.Model, rng: Generator) -> Mapping[str, np.ndarray]:
        if self.mixing == "dirichlet":
            wages = [
                x["wage"]
                for x in self._predict(fit, fit.units, len(fit.flat_draws("clusters")), rng)
            ]
            return {
                "wage": np.reshape(wages, (fit.idata["posterior"].sizes["chain"], -1, fit.units))
            }
        return super()._replicate(fit, built, rng)

    def _prior_predict(self, truth: Fit, n: int, rng: Generator) -> pd.DataFrame:
        return super()._predict(truth, n, 1, rng)[0]

    def _plots(self) -> Mapping[str, Callable[[Fit, "Axes"], None]]:
        kinds = {"fit": plots.draw_fit, "kernel": latents.draw_kernel}
        return kinds | ({"mixing": plots.draw_mixing} if self.extension else {})

    def _tables(self) -> Mapping[str, Callable[..., pd.DataFrame]]:
        return {
            "outcomes": policy.outcome_table,
            "elasticity": policy.elasticity_table,
            "errors": latents.error_table,
            "kernel": latents.kernel_table,
        }

    def _counterfactual(self, fit: Fit, level: float, **given: Any) -> pd.DataFrame:
        return policy.counterfactual(fit, level, **given)
