"""McCall search with the exact likelihood of Christensen and Kiefer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.random import Generator

from laborzoo.arguments import whole_number
from laborzoo.custom_ops import log_acceptance, reservation_wage
from laborzoo.custom_ops.offers.families import FAMILIES
from laborzoo.data.reader import Columns
from laborzoo.data.table import Table
from laborzoo.data.time import PER_YEAR, Timing, discount_factor
from laborzoo.distributions import AcceptedWage, ReportedWage, Spell
from laborzoo.errors import DataError, SamplerError, SpecificationError, unknown
from laborzoo.inference import sampling
from laborzoo.results.assumptions import Assumption
from laborzoo.results.description import Description
from laborzoo.results.fit import Fit
from laborzoo.results.shares import Effort, Shares
from laborzoo.step_methods import Sweeper

from ..base import Model, Problem, Seed
from ..definition import Parameters
from ..design import Values
from ..options import FORMULAS
from ..parameters import Parameter
from . import identification, plots, policy
from .assumptions import assumptions
from .coordinates import declare
from .data import OUTCOMES, Spells, check_informative, read_spells
from .description import describe
from .distributions import SeenSpells
from .estimate import SearchEstimate, estimate
from .likelihood import log_likelihood
from .options import Options
from .priors import HAZARD, parameters_of
from .samplers import make_sweeper
from .search import Search
from .shares import shares
from .simulator import simulate
from .walls import Walls

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class McCall(Model[Spells], Options):
    """Sequential search: an offer may arrive each period, and is taken if it is good enough.

    Parameters
    ----------
    offers
        ``"exponential"``, ``"gamma"`` or ``"lognormal"``. Refused offers are never seen, so
        this decides ``arrival`` and ``acceptance``.
    discount
        β, for one period of the durations. It is assumed, and decides ``income`` and the effects
        of benefits. With a ``time_unit`` its default is 5% a year.
    measurement_error
        Whether a reported wage is the true one times exp(N(0, ``error_sd``²)).
    formulas
        Covariates and groups by parameter, as in ``{"arrival": "~ age + (1 | region)"}``. They
        shift the log odds of ``arrival``, the levels of ``income`` and ``log_offer_mean``, and the
        log of any other.
    separation
        δ, the chance in each period that a job ends and the worker searches again. It is assumed,
        and decides what ``discount`` does. Above 0 it also gives the unemployment rate.
    priors, wage_scale, time_unit
        See ``Model``.

    Durations are whole periods that count from 1. Spells may be censored, grouped, in progress or
    entered late.
    """

    name: ClassVar[str] = "mccall"
    _spells = (Timing("duration", first=1),)
    _takes_weights = True
    formulas: Any = field(default=None, metadata=FORMULAS)  # Here it is the fourth argument.

    def _define(self, spells: Spells, given: Parameters) -> None:
        declare(given, self, spells)
        market = given.markets
        timed: dict[str, Any] = {"dims": ["spell"], "among": spells.timed, "kind": SeenSpells}
        timed |= spells.records
        if "hazard" in given:  # Durations alone identify nothing behind it.
            given.observe("duration", Spell.dist(given.hazard), spells.duration, **timed)
            return

        if self.offers == "exponential":
            offers = pm.Exponential.dist(market["offer_rate"])
        elif self.offers == "gamma":
            offers = pm.Gamma.dist(market["offer_shape"], market["offer_rate"])
        else:
            offers = pm.LogNormal.dist(market["log_offer_mean"], market["log_offer_sd"])
        income, arrival = market["income"], market["arrival"]
        r = reservation_wage(offers, income, arrival, self.discount, self.separation)
        r = given.report("reservation_wage", r)
        acceptance = given.report("acceptance", pt.exp(log_acceptance(offers, r)))
        hazard = given.report("hazard", arrival * acceptance)

        wage = AcceptedWage.dist(offers, r)
        if "error_sd" in given:
            wage = ReportedWage.dist(wage, market["error_sd"])
        given.observe("duration", Spell.dist(hazard), spells.duration, **timed)
        given.observe("wage", wage, spells.wage, ["hire"], among=spells.paid, smooth=True)

    def __post_init__(self) -> None:
        if not (isinstance(self.offers, str) and self.offers in FAMILIES):
            raise SpecificationError(unknown("offers", self.offers, FAMILIES))
        if self.time_unit in (*PER_YEAR,) and self._left_at_default("discount"):
            self._set("discount", discount_factor(str(self.time_unit)))
            self._set("_chosen", self._chosen | {"discount"})
        discount = Parameter(None, at_least=0.0, below=1.0).checked_value("discount", self.discount)
        self._set("discount", discount)
        chance = Parameter(None, at_least=0.0, at_most=1.0)
        self._set("separation", chance.checked_value("separation", self.separation))
        if not isinstance(self.measurement_error, bool):
            raise SpecificationError(
                f"measurement_error must be True or False, not {self.measurement_error!r}."
            )
        if isinstance(self.priors, str) and self.priors == "paper":
            raise SpecificationError("Christensen and Kiefer state no priors. Use the defaults.")
        super().__post_init__()

    def simulate(
        self,
        params: Values,
        n: int,
        random_seed: Seed = None,
        *,
        censor_at: int | None = None,
        covariates: object = None,
    ) -> pd.DataFrame:
        """Simulated spells and wages of ``n`` searchers, followed for ``censor_at`` periods.

        A model with formulas needs ``covariates``: a row per searcher, or rows to draw from.
        """
        limit = np.inf if censor_at is None else whole_number("censor_at", censor_at, least=1)
        how = partial(simulate, self, censor_at=limit)
        return self._simulated(how, params, n, random_seed, covariates)

    def solve(self, params: Values, covariates: object = None) -> pd.DataFrame:
        """The reservation wage and what follows from it: one row, or one per row of covariates."""
        design, values = self._people(covariates), super()._checked(params)
        self._warn_if_centred_afresh()
        search = Search.of(self, design.by_market(values))
        outcomes = pd.DataFrame(policy.outcomes(search, self.separation), range(design.shares.size))
        return outcomes.iloc[design.market].reset_index(drop=True)

    def reservation_wages(self, fit: Fit, level: float = 0.95) -> pd.DataFrame:
        """Each searcher's reservation wage, with a credible interval, in the data's order."""
        if not (isinstance(fit, Fit) and fit.model == self):
            raise SpecificationError("Give a fit of this model: fit.model.reservation_wages(fit).")
        return fit.table("reservation_wages", level=level)

    def mle(
        self,
        data: object,
        *,
        columns: Columns = None,
        weights: str | None = None,
        cluster: str | None = None,
    ) -> SearchEstimate:
        """Maximum likelihood, with the paper's covariance, intervals and profile likelihoods.

        ``weights`` and ``cluster`` are as in ``fit``.
        """
        problem = self._problem(self._table(data, columns, weights, cluster))
        return self._doubted(self._mle(problem), problem)

    def _options(self) -> dict[str, Any]:
        return super()._options() | {"formulas": dict(self.formulas) or None}

    def _checked(self, params: Values) -> dict[str, Any]:
        if hasattr(params, "keys") and list(params.keys()) == ["hazard"]:
            return {"hazard": HAZARD.checked_value("hazard", params["hazard"])}
        return super()._checked(params)

    def _parameters(self) -> Mapping[str, Parameter]:
        return parameters_of(self)

    def _derived_names(self) -> tuple[str, ...]:
        return "reservation_wage", "acceptance", "hazard"

    def _read(self, table: Table) -> Spells:
        table.require("duration" if "duration" in table else "wage")
        return read_spells(table, self._design(table, OUTCOMES))

    def _needs(self, data: Spells) -> list[str]:
        return ["hazard"] if identification.hazard_alone(data, self.priors) else []

    def _review(self, data: Spells, priors: Mapping[str, Any]) -> list[str]:
        check_informative(data)
        if self.formulas and not data.wages.size:
            raise DataError(
                "Durations alone cannot say where a covariate acts. Add accepted wages."
            )
        if "hazard" in self.priors and "hazard" not in priors:
            raise SpecificationError(
                "Here the hazard follows from the other parameters, so it takes no prior. "
                "Remove it from priors."
            )
        Walls(self, data, priors).check()
        return identification.notes(self, data)

    def _problem(self, data: object, columns: Columns = None) -> Problem[Spells]:
        problem = super()._problem(data, columns)
        if problem.data.wages.size:
            return problem
        kept = ["hazard"] if "hazard" in problem.priors else problem.priors.keys() - {"error_sd"}
        return replace(problem, priors={n: p for n, p in problem.priors.items() if n in kept})

    def _smooth_rows(self, problem: Problem[Spells]) -> int:
        markets = problem.design.market[problem.data.paid]
        return int(np.bincount(markets, minlength=1).max()) * ("error_sd" in problem.priors)

    def _is_nearly_normal(self, problem: Problem[Spells]) -> bool:
        """On fewer wages the Gibbs sampler is fast."""
        return not self.formulas and self._smooth_rows(problem) >= 500

    def _fastest_sampler(self, problem: Problem[Spells]) -> str:
        # Gibbs can miss the thin tail of income in which one group accepts every offer.
        risky = "error_sd" in problem.priors and "income" in self.formulas
        return "nuts" if risky else super()._fastest_sampler(problem)

    def _nuts_effort(self, problem: Problem[Spells]) -> sampling.Effort:
        if "error_sd" in problem.priors:
            # A small error leaves a soft wall at the lowest wage, which narrows with error_sd.
            return sampling.Effort(0.97, transitions=2)
        if problem.design.groups:  # Each has a wall, and those meet where the groups hardly differ.
            return sampling.Effort(0.97)
        return super()._nuts_effort(problem)

    def _caveats(self, problem: Problem[Spells]) -> list[str]:
        if "hazard" in problem.priors:
            return [identification.DURATIONS_ALONE]
        return [
            *identification.unidentified(self, problem.data, problem.priors),
            *identification.stray_low_wages(self, problem.data),
        ]

    def _notes_on(self, idata: xr.DataTree) -> list[str]:
        draws = idata["posterior"].get("reservation_wage")
        if draws is None or (share := float((draws <= 0).mean())) < 0.05:
            return super()._notes_on(idata)
        note = (
            f"In {share:.0%} of the draws every offer is accepted. There the data only bound "
            "income from above, so its prior decides it and the effects of benefits."
        )
        if self.offers == "lognormal" and self.measurement_error:
            note += " Nor can they tell log_offer_sd from error_sd."
        return [note, *super()._notes_on(idata)]

    def _sweeper(self, problem: Problem[Spells], improved: bool) -> Sweeper:
        if not improved:
            raise SamplerError("Christensen and Kiefer publish no sampler. Use 'gibbs'.")
        return make_sweeper(self, problem.data, problem.priors)

    def _simulate(self, params: dict[str, Any], n: int, rng: Generator) -> pd.DataFrame:
        return simulate(self, params, n, rng)

    def _likelihood(self, data: Spells) -> Callable[[dict[str, Any]], np.ndarray]:
        return partial(log_likelihood, self, data)

    def _mle(self, problem: Problem[Spells]) -> SearchEstimate:
        return estimate(self, problem)

    def _shares(self, fit: Fit, effort: Effort, rng: Generator) -> list[Shares]:
        return shares(fit, effort, rng)

    def _assumptions(self, fit: Fit) -> list[Assumption]:
        return assumptions(fit)

    def _describe(self) -> Description:
        return describe(self)

    def _plots(self) -> Mapping[str, Callable[[Fit, "Axes"], None]]:
        return {"fit": plots.draw_fit, "durations": plots.draw_durations}

    def _tables(self) -> Mapping[str, Callable[..., pd.DataFrame]]:
        return {
            "outcomes": policy.outcome_table,
            "reservation_wages": policy.reservation_wages,
            "elasticity": policy.elasticity,
        }

    def _counterfactual(self, fit: Fit, level: float, **changes: Any) -> pd.DataFrame:
        return policy.counterfactual(fit, level, changes)
