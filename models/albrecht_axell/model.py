"""The Albrecht–Axell model, unrestricted and in equilibrium: Eckstein and Wolpin (1990), §2–3."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial, wraps
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.arguments import generator, whole_number
from laborzoo.custom_ops.nash import inputs as nash_inputs
from laborzoo.data.reader import Columns
from laborzoo.data.table import Table
from laborzoo.errors import DataError, SpecificationError, TrustWarning, unknown
from laborzoo.inference import sampling
from laborzoo.inference.evidence import Evidence
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit
from laborzoo.step_methods import Sweeper
from laborzoo.step_methods.albrecht_axell.likelihood import EXITED

from ..base import Model, Problem
from ..parameters import Parameter
from ..priors import Prior
from . import distributions, identification, plots, smc
from .data import MAX_DURATION, Spells, read_spells
from .estimate import estimate
from .market import economies_of, stacked, symbolic_market
from .modes import missed_modes, modes_of, notable_modes
from .options import MAX_TYPES, Options
from .policy import POLICIES
from .priors import parameters_of
from .samplers import make_sweeper
from .simulator import simulate
from .surface import log_likelihood
from .tables import Reports

_DERIVED = ("leisure", "shares", "arrival", "offer_probs", "wages", "hazards")
_STARTS = 20
_PLAIN_OPTIONS = frozenset({"cores", "progressbar", "quiet", "target_accept"})


@dataclass(frozen=True, repr=False)
class AlbrechtAxell(Reports):
    """Firms post wages for workers who differ only in what their time is worth at home.

    Parameters
    ----------
    types
        The kinds of worker, n + 1.
    equilibrium
        False leaves the arrival rate, the offer probabilities and the wages unrestricted.
    discount
        δ, for one period of the durations.
    shares
        ``"free"``, or ``"binomial"`` with one parameter.
    leisure, degree
        ``"free"``, or ``"polynomial"`` for steps from type to type that are a polynomial in j.
    errors
        The sd of a log wage's reporting error is ``"common"``, or ``"separate"`` for each wage.
    benefit, minimum_wage
        The policy in force in the data.
    priors, wage_scale
        See ``Model``.

    Durations are whole periods that count from 0, which is a job taken in the first period.
    """

    name: ClassVar[str] = "albrecht-axell"
    _columns: ClassVar[tuple[str, ...]] = ("exited",)
    _own_samplers: ClassVar[tuple[str, ...]] = ("smc",)

    def _define(self, problem: Problem[Spells]) -> None:
        params = distributions.declare(modes_of(self, problem.priors, problem.data)[0])
        market = symbolic_market(self, params)
        distributions.observe_spells(market, self.types, problem.data)
        if problem.data.has_wages:
            distributions.observe_wages(market, self.types, problem.data)
        distributions.report_derived(self, params, market)

    def __post_init__(self) -> None:
        self._check_options()
        if isinstance(self.priors, str) and self.priors == "paper":
            raise SpecificationError("Eckstein and Wolpin state no priors. Use the defaults.")
        super().__post_init__()
        for name, prior in self.priors.items():
            vector = self._parameters()[name].shape and isinstance(prior, Prior)
            if vector and prior.family not in ("Dirichlet", "LogNormal"):
                raise SpecificationError(f"The prior on {name} must be LogNormal, not {prior}.")

    @wraps(Model.fit, assigned=("__doc__",))
    def fit(self, *args: Any, **kwargs: Any) -> Fit:
        # The same warnings are issued below, with those that only the draws can show.
        with warnings.catch_warnings(action="ignore", category=TrustWarning):
            fit = super().fit(*args, **kwargs)
        fit = replace(fit, caveats=(*fit.caveats, *missed_modes(fit, fit.checked)))
        fit.warn()
        return fit

    def simulate(
        self,
        params: Mapping[str, Any],
        n: int,
        random_seed: int | Generator | None = None,
        *,
        censor_at: int = MAX_DURATION,
    ) -> pd.DataFrame:
        """Simulated spells of ``n`` entrants, followed for ``censor_at`` periods.

        They have wages if ``params`` has an ``error_sd``.
        """
        if whole_number("censor_at", censor_at, least=1) > MAX_DURATION:
            raise SpecificationError(f"censor_at may be at most {MAX_DURATION:,}.")
        n, rng = self._units(n), generator(random_seed)
        return simulate(self, self._checked(params), n, rng, censor_at).assign(simulated=True)

    def mle(
        self,
        data: Any,
        *,
        columns: Columns = None,
        starts: int = _STARTS,
        random_seed: int | Generator | None = 0,
    ) -> Estimate:
        """Maximum likelihood: the best of ``starts`` climbs. The default seed makes it repeat."""
        starts = whole_number("starts", starts, least=1)
        problem = self._problem(data, columns)
        return self._doubted(estimate(self, problem, starts, generator(random_seed)), problem)

    def _check_options(self) -> None:
        for option in fields(Options):
            value, choices = getattr(self, option.name), option.metadata.get("choices")
            if choices and not (isinstance(value, str) and value in choices):
                hint = f" To fix its values, use priors={{'{option.name}': [...]}}."
                raise SpecificationError(
                    unknown(option.name, value, choices) + hint * (np.ndim(value) > 0)
                )
        self._set("types", whole_number("types", self.types, least=2))
        self._set("degree", whole_number("degree", self.degree, least=0))
        if self.types > MAX_TYPES:
            raise SpecificationError(f"types may be at most {MAX_TYPES}, not {self.types}.")
        if not isinstance(self.equilibrium, bool):
            raise SpecificationError(
                f"equilibrium must be True or False, not {self.equilibrium!r}."
            )
        self._set("discount", Parameter(None, below=1.0).checked_value("discount", self.discount))
        for name in POLICIES:
            self._set(name, Parameter(None, at_least=0.0).checked_value(name, getattr(self, name)))
        if not self.equilibrium and (self.leisure != "free" or self.benefit or self.minimum_wage):
            raise SpecificationError(
                "leisure, benefit and minimum_wage act only through the equilibrium. "
                "Drop them, or use equilibrium=True."
            )
        if self.leisure == "polynomial" and self.degree > self.types - 2:
            raise SpecificationError(
                f"{self.types} types have {self.types - 1} steps between them, too few for a "
                f"polynomial of degree {self.degree}. Lower degree, or use leisure='free'."
            )

    def _parameters(self) -> Mapping[str, Parameter]:
        return parameters_of(self)

    def _derived_names(self) -> tuple[str, ...]:
        return _DERIVED

    def _checked(self, params: Mapping[str, Any]) -> dict[str, Any]:
        values = super()._checked(params)
        if self.equilibrium:
            nash_inputs.check_economies(economies_of(self, stacked([values])))
        return values

    def _read(self, table: Table) -> Spells:
        return read_spells(table)

    def _needs(self, data: Spells) -> list[str]:
        exits = data.records_exits or "exit_rate" in self.priors
        return ["wages", "error_sd"] * data.has_wages + ["exit_rate"] * exits

    def _review(self, data: Spells, priors: Mapping[str, Any]) -> list[str]:
        if data.number(EXITED) and priors["exit_rate"] == 0:
            raise DataError("Some workers exited, but exit_rate is fixed at 0. Give it a prior.")
        return identification.notes(self, data, priors)

    def _problem(self, data: Any, columns: Columns = None) -> Problem[Spells]:
        problem = super()._problem(data, columns)
        if self.leisure == "free" or problem.data.has_wages or self.benefit or self.minimum_wage:
            return problem
        if self.priors["lowest_leisure"] != self._parameters()["lowest_leisure"].default:
            return problem
        # As in the paper, z₀ is the unit of money.
        return replace(problem, priors={**problem.priors, "lowest_leisure": problem.wage_scale})

    def _caveats(self, problem: Problem[Spells]) -> list[str]:
        return identification.caveats(self, problem.data, problem.priors)

    def _sweeper(self, problem: Problem[Spells], improved: bool) -> Sweeper:
        return make_sweeper(self, problem, improved)

    def _sample(
        self, problem: Problem[Spells], sampler: str, run: sampling.Run, keep_latent: bool
    ) -> Any:
        if sampler == "smc":
            with self._build(problem):
                return smc.by_smc(self, problem, run, keep_latent)
        if sampler in ("nuts", "nutpie") and _PLAIN_OPTIONS.issuperset(run.options):
            # The posterior is a ridge, which a diagonal mass matrix follows slowly.
            sampler, options = "nutpie", {**run.options, "nuts": {"adaptation": "low_rank"}}
            run = replace(run, options=options)
        return super()._sample(problem, sampler, run, keep_latent)

    def _nuts_effort(self, problem: Problem[Spells]) -> sampling.Effort:
        # α and μ trade off along a bent ridge.
        return sampling.Effort(0.98, transitions=3) if self.equilibrium else sampling.Effort()

    def _log_evidence(self, fit: Fit, method: str, rng: Generator, **options: Any) -> Evidence:
        data = fit.checked
        # With one mode the bridge is the more accurate.
        several = fit.sampler == "smc" and len(notable_modes(fit, data)) > 1
        if method == "smc" or (method == "auto" and several):
            evidence = smc.log_evidence(fit.idata, **options)
        else:
            evidence = super()._log_evidence(fit, method, rng, **options)
        if not identification.exits_are_assumed_away(data, fit.priors):
            return evidence
        doubt = (
            "This evidence pays a penalty for exits that the data could not record. Fix exit_rate "
            "at one value in every model that you compare."
        )
        return replace(evidence, warnings=(*evidence.warnings, doubt))

    def _simulate(self, params: dict[str, Any], n: int, rng: Generator) -> pd.DataFrame:
        return simulate(self, params, n, rng, MAX_DURATION)

    def _predict(self, fit: Fit, n: int, draws: int, rng: Generator) -> list[pd.DataFrame]:
        limit = fit.checked.follow_up
        return [simulate(self, params, n, rng, limit) for params in fit.parameter_draws(draws)]

    def _likelihood(self, data: Spells) -> Callable[[dict[str, Any]], np.ndarray]:
        return partial(log_likelihood, self, data)

    def _mle(self, problem: Problem[Spells]) -> Estimate:
        return estimate(self, problem, _STARTS, generator(0))

    def _plots(self) -> Mapping[str, Callable[[Fit, Any], None]]:
        kinds = {"fit": plots.draw_survival, "hazard": plots.draw_hazard, "wages": plots.draw_wages}
        return kinds | ({"minimum_wage": plots.draw_minimum_wage} if self.equilibrium else {})

    def _counterfactual(self, fit: Fit, level: float, **policy: Any) -> pd.DataFrame:
        for name in policy.keys() - {*POLICIES, "relative", "horizon"}:
            raise SpecificationError(unknown("policy", name, POLICIES))
        return self.counterfactual(fit, level=level, **policy)
