"""The Albrecht–Axell model, unrestricted and in equilibrium: Eckstein and Wolpin (1990), §2–3."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr
from numpy.random import Generator

from laborzoo.arguments import generator, whole_number
from laborzoo.custom_ops import nash_equilibrium
from laborzoo.custom_ops.nash.inputs import check_economies
from laborzoo.data.reader import Columns
from laborzoo.data.table import Table
from laborzoo.data.time import Timing, discount_factor
from laborzoo.distributions import SpellAndWage
from laborzoo.errors import DataError, SpecificationError, unknown
from laborzoo.inference import sampling
from laborzoo.inference.evidence import Evidence
from laborzoo.results.assumptions import Assumption
from laborzoo.results.description import Description
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit
from laborzoo.results.shares import Effort, Shares
from laborzoo.step_methods import Sweeper
from laborzoo.step_methods.albrecht_axell.likelihood import EXITED

from .. import people
from ..base import Problem, Seed
from ..definition import Parameters
from ..parameters import Parameter
from ..priors import Prior
from . import identification, plots, smc, tempering
from .assumptions import assumptions
from .coordinates import declare
from .data import MAX_DURATION, OUTCOMES, Spells, read_spells
from .description import describe
from .estimate import estimate
from .likelihood import Durations, WagesGivenSpells, log_likelihood
from .market import Draws, economies_of, error_sd_of, leisure_of, shares_of, stacked
from .modes import missed_modes, notable_modes
from .options import MAX_TYPES, Options
from .policy import POLICIES, several_equilibria
from .priors import parameters_of
from .samplers import make_sweeper
from .shares import shares as shares_to_check
from .simulator import simulate
from .tables import Reports

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
        δ, for one period of the durations. With a ``time_unit``, its default is 5% a year.
    shares
        ``"free"``, or ``"binomial"`` with one parameter.
    leisure, degree
        ``"free"``, or ``"polynomial"`` for steps from type to type that are a polynomial in j.
    errors
        The sd of a log wage's reporting error is ``"common"``, or ``"separate"`` for each wage.
    benefit, minimum_wage
        The policy in force in the data.
    matching_exponent
        m in p = α(1 − A(λ₀))ᵐ. It is assumed, and decides what a minimum wage costs. With m = 0 and
        ``alpha`` fixed at 1 an offer always arrives, as in Albrecht and Axell (1984).
    formulas, priors, wage_scale, time_unit
        See ``Model``. Each distinct row of terms is a market, with its own equilibrium.

    Durations are whole periods that count from 0, which is a job taken in the first period.
    """

    name: ClassVar[str] = "albrecht-axell"
    _columns: ClassVar[tuple[str, ...]] = ("exited",)
    _own_samplers: ClassVar[tuple[str, ...]] = ("smc",)
    _spells: ClassVar[tuple[Timing, ...]] = (Timing("duration", first=0, other_exit="exited"),)
    _takes_weights = True
    _assumed: ClassVar[Mapping[str, str]] = {
        "completed": "There is no completed column, so no spell is taken to be censored."
    }

    def _define(self, spells: Spells, given: Parameters) -> None:
        declare(given, self, spells)
        market, each = given.markets, ["type"]
        shares, exit_rate = shares_of(self, market), market.get("exit_rate", 0.0)
        if self.shares == "binomial":
            shares = given.report("shares", shares, each)

        if self.equilibrium:
            leisure = leisure_of(self, market)
            if self.leisure == "polynomial":
                leisure = given.report("leisure", leisure, each)
            firms = market["log_productivity_mean"], market["log_productivity_sd"], market["alpha"]
            solved = nash_equilibrium(leisure, shares, *firms, exit_rate, *self._assumed_numbers)
            arrival = given.report("arrival", solved.arrival)
            offer_probs = given.report("offer_probs", solved.offer_probs, each)
            report = given.report if spells.has_wages else given.summarise
            wages = report("wages", solved.wages, each)
        else:
            arrival, offer_probs, wages = map(market.get, ["arrival", "offer_probs", "wages"])
        accepted = pt.cumsum(offer_probs[..., ::-1], axis=-1)[..., ::-1]  # Type j takes wⱼ and up.
        given.summarise("hazards", arrival[..., None] * accepted, each)

        # Given the offers' probabilities, a duration does not depend on what they pay.
        search = offer_probs, arrival, shares
        searcher = SpellAndWage.dist(np.ones(self.types), *search, 1.0, exit_rate)
        seen: dict[str, Any] = {"kind": Durations, **spells.records}
        given.observe("duration", searcher, spells.duration, ["spell"], **seen)
        if spells.has_wages:
            searcher = SpellAndWage.dist(wages, *search, error_sd_of(self, market), exit_rate)
            seen = {"duration": spells.duration, "width": spells.width}
            seen |= {"among": spells.has_wage, "kind": WagesGivenSpells}
            given.observe("wage", searcher, spells.wage, ["hire"], **seen)

    def __post_init__(self) -> None:
        self._check_options()
        if isinstance(self.priors, str) and self.priors == "paper":
            raise SpecificationError("Eckstein and Wolpin state no priors. Use the defaults.")
        super().__post_init__()
        if self.time_unit and self._left_at_default("discount"):
            self._set("discount", discount_factor(self.time_unit))
            self._set("_chosen", self._chosen | {"discount"})
        for name, prior in self.priors.items():
            own = self._parameters().get(name)
            vector = own and own.shape and isinstance(prior, Prior)
            if vector and prior.family not in ("Dirichlet", "LogNormal"):
                raise SpecificationError(f"The prior on {name} must be LogNormal, not {prior}.")

    def simulate(
        self,
        params: Mapping[str, Any],
        n: int,
        random_seed: Seed = None,
        *,
        censor_at: int = MAX_DURATION,
        covariates: object = None,
    ) -> pd.DataFrame:
        """Simulated spells of ``n`` entrants, followed for ``censor_at`` periods.

        They have wages if ``params`` has an ``error_sd``. A model with formulas needs
        ``covariates``: a row for each entrant, or rows to draw from.
        """
        if whole_number("censor_at", censor_at, least=1) > MAX_DURATION:
            raise SpecificationError(f"censor_at may be at most {MAX_DURATION:,}.")
        cohort = partial(simulate, self, limit=censor_at)
        return self._simulated(cohort, params, n, random_seed, covariates)

    def mle(
        self,
        data: object,
        *,
        columns: Columns = None,
        weights: str | None = None,
        cluster: str | None = None,
        starts: int = _STARTS,
        random_seed: Seed = 0,
    ) -> Estimate:
        """Maximum likelihood: the best of ``starts`` climbs. The default seed makes it repeat.

        With formulas there is one climb, from the posterior mode of all the workers as one market.
        """
        starts = whole_number("starts", starts, least=1)
        problem = self._problem(self._table(data, columns, weights, cluster))
        return self._doubted(self._mle(problem, starts, random_seed), problem)

    def _check_options(self) -> None:
        for option in fields(Options):
            value, choices = getattr(self, option.name), option.metadata.get("choices")
            if choices and not (isinstance(value, str | None) and value in choices):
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
        for name in (*POLICIES, "matching_exponent"):
            self._set(name, Parameter(None, at_least=0.0).checked_value(name, getattr(self, name)))
        structure = self.leisure, self.benefit, self.minimum_wage, self.matching_exponent
        if not self.equilibrium and structure != ("free", 0, 0, 2):
            raise SpecificationError(
                "matching_exponent, leisure, benefit and minimum_wage act only through the "
                "equilibrium. Drop them, or use equilibrium=True."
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
        if self.equilibrium and not self.formulas:
            check_economies(economies_of(self, stacked([values])))
        return values

    def _read(self, table: Table) -> Spells:
        return read_spells(table, self._design(table, OUTCOMES))

    def _needs(self, data: Spells) -> list[str]:
        exits = data.records_exits or "exit_rate" in self.priors
        return ["wages", "error_sd"] * data.has_wages + ["exit_rate"] * exits

    def _review(self, data: Spells, priors: Mapping[str, Any]) -> list[str]:
        if data.number(EXITED) and priors["exit_rate"] == 0:
            raise DataError("Some workers exited, but exit_rate is fixed at 0. Give it a prior.")
        return identification.notes(self, data, priors)

    def _problem(self, data: object, columns: Columns = None) -> Problem[Spells]:
        problem = super()._problem(data, columns)
        if self.leisure == "free" or problem.data.has_wages or self.benefit or self.minimum_wage:
            return problem
        if self.priors["lowest_leisure"] != self._parameters()["lowest_leisure"].default:
            return problem
        # As in the paper, z₀ is the unit of money.
        return replace(problem, priors={**problem.priors, "lowest_leisure": problem.wage_scale})

    def _caveats(self, problem: Problem[Spells]) -> list[str]:
        return identification.caveats(self, problem.data, problem.priors)

    def _caveats_on(self, fit: Fit) -> list[str]:
        found = missed_modes(fit, fit.checked)
        if self.equilibrium:
            draws = Draws.of(fit, fit.checked.design, rows=0)
            found += several_equilibria(economies_of(self, draws.params))
        return found

    def _shares(self, fit: Fit, effort: Effort, rng: Generator) -> list[Shares]:
        return shares_to_check(fit, effort, rng)

    def _assumptions(self, fit: Fit) -> list[Assumption]:
        return assumptions(fit)

    def _describe(self) -> Description:
        return describe(self)

    def _sweeper(self, problem: Problem[Spells], improved: bool) -> Sweeper:
        return make_sweeper(self, problem, improved)

    def _sample(
        self, problem: Problem[Spells], sampler: str, run: sampling.Run, keep_latent: bool
    ) -> xr.DataTree:
        problem = tempering.tempered(problem, effect := tempering.design_effect(self, problem))
        if sampler == "smc":
            with self._build(problem):
                return tempering.recorded(smc.by_smc(self, problem, run, keep_latent), effect)
        if sampler in ("nuts", "nutpie") and _PLAIN_OPTIONS.issuperset(run.options):
            # The posterior is a ridge, which a diagonal mass matrix follows slowly.
            sampler, options = "nutpie", {**run.options, "nuts": {"adaptation": "low_rank"}}
            run = replace(run, options=options)
        return tempering.recorded(super()._sample(problem, sampler, run, keep_latent), effect)

    def _sample_by_steps(
        self,
        problem: Problem[Spells],
        sampler: sampling.Sampler,
        run: sampling.Run,
        keep_latent: bool,
    ) -> xr.DataTree:
        problem = tempering.tempered(problem, effect := tempering.design_effect(self, problem))
        idata = super()._sample_by_steps(problem, sampler, run, keep_latent)
        return tempering.recorded(idata, effect)

    def _widen(self, idata: xr.DataTree, problem: Problem[Spells]) -> list[str]:
        return [] if self.equilibrium else super()._widen(idata, problem)

    def _notes_on(self, idata: xr.DataTree) -> list[str]:
        return tempering.note(idata)

    def _nuts_effort(self, problem: Problem[Spells]) -> sampling.Effort:
        # α and μ trade off along a bent ridge.
        return (
            sampling.Effort(0.98, transitions=6)
            if self.equilibrium
            else super()._nuts_effort(problem)
        )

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
        return simulate(self, params, n, rng)

    def _predict(self, fit: Fit, n: int, draws: int, rng: Generator) -> list[pd.DataFrame]:
        limit, design = getattr(fit.checked, "fitted", fit.checked).follow_up, fit.checked.design
        cohort = partial(simulate, self, limit=limit)
        return [people.simulate(cohort, x, design, n, rng) for x in fit.parameter_draws(draws)]

    def _likelihood(self, data: Spells) -> Callable[[dict[str, Any]], np.ndarray]:
        return partial(log_likelihood, self, data)

    def _mle(self, problem: Problem[Spells], starts: int = _STARTS, seed: Seed = 0) -> Estimate:
        if not self.formulas:
            return estimate(self, problem, starts, generator(seed))
        found = super()._mle(problem)
        note = "With formulas there is one climb, so a higher maximum may exist."
        warnings = *self._caveats(problem), *found.warnings
        return replace(found, notes=(*found.notes, note), warnings=warnings)

    def _plots(self) -> Mapping[str, Callable[[Fit, "Axes"], None]]:
        kinds = {"fit": plots.draw_survival, "hazard": plots.draw_hazard, "wages": plots.draw_wages}
        return kinds | ({"minimum_wage": plots.draw_minimum_wage} if self.equilibrium else {})
