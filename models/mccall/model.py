"""McCall search with the exact likelihood of Christensen and Kiefer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator

from laborzoo.arguments import generator, probability, whole_number
from laborzoo.custom_ops.offers.families import FAMILIES
from laborzoo.data.reader import Columns, as_table
from laborzoo.data.table import Table
from laborzoo.errors import DataError, SamplerError, SpecificationError, unknown
from laborzoo.inference.sampling import Effort
from laborzoo.results.diagnostics import describe
from laborzoo.results.fit import Fit
from laborzoo.step_methods import Sweeper

from .. import formulas
from ..base import Model, Problem
from ..parameters import FrozenMapping, Parameter
from ..priors import Prior
from . import identification, plots, policy
from .coordinates import declare, declare_hazard
from .data import OUTCOMES, Design, Spells, check_informative, read_spells
from .distributions import observe_durations, observe_wages
from .estimate import SearchEstimate, estimate
from .likelihood import log_likelihood
from .options import Options
from .priors import HAZARD, SCALE_NAMES, parameters_of
from .samplers import make_sweeper
from .search import Search, patience
from .simulator import simulate
from .walls import Walls

_DERIVED = ("reservation_wage", "acceptance", "hazard")


@dataclass(frozen=True, repr=False)
class McCall(Options, Model[Spells]):
    """Sequential search: an offer may arrive each period, and is taken if it is good enough.

    Parameters
    ----------
    offers
        ``"exponential"``, ``"gamma"`` or ``"lognormal"``.
    discount
        β, for one period of the durations.
    measurement_error
        Whether a reported wage is the true one times exp(N(0, ``error_sd``²)).
    formulas
        Covariates by parameter, as in ``{"arrival": "~ age + college"}``. They shift the log odds
        of ``arrival``, the level of ``income``, the log of ``offer_rate``, or ``log_offer_mean``.
    priors, wage_scale
        See ``Model``.

    Durations are whole periods that count from 1.
    """

    name: ClassVar[str] = "mccall"

    def _define(self, problem: Problem[Spells]) -> None:
        spells = problem.data
        if "hazard" in problem.priors:
            observe_durations(pt.log(declare_hazard(spells, problem.priors["hazard"])), spells)
            return
        params = declare(self, spells, problem.priors)
        search = Search.of(self, params, spells.design)
        observe_durations(search.log_hazard, spells)
        observe_wages(search, params.get("error_sd"), spells)
        for name, value in search.summary(spells.design).items():
            pm.Deterministic(name, pt.as_tensor(value))

    def __post_init__(self) -> None:
        if not (isinstance(self.offers, str) and self.offers in FAMILIES):
            raise SpecificationError(unknown("offers", self.offers, FAMILIES))
        discount = Parameter(None, at_least=0.0, below=1.0).checked_value("discount", self.discount)
        self._set("discount", discount)
        if not isinstance(self.measurement_error, bool):
            raise SpecificationError(
                f"measurement_error must be True or False, not {self.measurement_error!r}."
            )
        self._set("formulas", self._checked_formulas())
        if isinstance(self.priors, str) and self.priors == "paper":
            raise SpecificationError("Christensen and Kiefer state no priors. Use the defaults.")
        super().__post_init__()
        for name in self.formulas:
            effects = self.priors[f"{name}_effects"]
            if isinstance(effects, Prior) and effects.family != "Normal":
                raise SpecificationError(f"The prior on {name}_effects must be Normal.")
        if "arrival" in self.formulas and self.priors["arrival"] == 1:
            raise SpecificationError("Covariates cannot shift an arrival of 1. Give it a prior.")

    def simulate(
        self,
        params: Mapping[str, Any],
        n: int,
        random_seed: int | Generator | None = None,
        *,
        censor_at: int | None = None,
        covariates: Any = None,
    ) -> pd.DataFrame:
        """Simulated spells and wages of ``n`` searchers, followed for ``censor_at`` periods.

        A model with formulas needs ``covariates``: a row per searcher, or rows to draw from.
        """
        n, rng = self._units(n), generator(random_seed)
        limit = np.inf if censor_at is None else whole_number("censor_at", censor_at, least=1)
        people = self._covariates(covariates, n)
        if len(people) != n:
            people = people.iloc[rng.integers(len(people), size=n)].reset_index(drop=True)
        frame = simulate(self, self._checked(params), Design.of(self.formulas, people), rng, limit)
        return frame.assign(**people, simulated=True)

    def solve(self, params: Mapping[str, Any], covariates: Any = None) -> pd.DataFrame:
        """The reservation wage and what follows from it: one row, or one per row of covariates."""
        design = Design.of(self.formulas, self._covariates(covariates, 1))
        search = Search.of(self, super()._checked(params), design)
        outcomes = pd.DataFrame(policy.outcomes(search), index=range(design.shares.size))
        return outcomes.iloc[design.group].reset_index(drop=True)

    def reservation_wages(self, fit: Fit, level: float = 0.95) -> pd.DataFrame:
        """Each searcher's reservation wage, with a credible interval, in the data's order."""
        if not (isinstance(fit, Fit) and fit.model == self):
            raise SpecificationError("Give a fit of this model: fit.model.reservation_wages(fit).")
        level, design = probability("level", level), policy.design_of(fit)
        draws = np.atleast_2d(
            Search.of(self, policy.posterior_params(fit), design).reservation_wage
        )
        table = pd.DataFrame([describe(group, level) for group in draws.T])
        fit.warn()
        return table.iloc[design.group].reset_index(drop=True).rename_axis("searcher")

    def mle(self, data: Any, *, columns: Columns = None) -> SearchEstimate:
        """Maximum likelihood, with the paper's covariance, intervals and profile likelihoods."""
        problem = self._problem(data, columns)
        return self._doubted(self._mle(problem), problem)

    def _checked_formulas(self) -> FrozenMapping:
        given = {} if self.formulas is None else self.formulas
        if not isinstance(given, Mapping):
            raise SpecificationError('formulas must be a dict, as in {"arrival": "~ age"}.')
        allowed = (SCALE_NAMES[self.offers], "arrival", "income")
        for name, text in given.items():
            if name not in allowed:
                raise SpecificationError(unknown("parameter for a formula", name, allowed))
            formulas.parse(text)
        return FrozenMapping({name: given[name] for name in allowed if name in given})

    def _covariates(self, given: Any, rows: int) -> pd.DataFrame:
        if bool(self.formulas) != (given is not None):
            raise SpecificationError("Pass covariates if the model has formulas, and only then.")
        if given is None:
            return pd.DataFrame(index=range(rows))
        if len(table := as_table(given)) == 0:
            raise DataError("The covariates are empty: they have no rows.")
        return formulas.covariates(self.formulas, table, OUTCOMES)

    def _options(self) -> dict[str, Any]:
        return super()._options() | {"formulas": dict(self.formulas) or None}

    def _checked(self, params: Mapping[str, Any]) -> dict[str, Any]:
        if hasattr(params, "keys") and list(params.keys()) == ["hazard"]:
            return {"hazard": HAZARD.checked_value("hazard", params["hazard"])}
        return super()._checked(params)

    def _parameters(self) -> Mapping[str, Parameter]:
        weight = patience(self.discount)
        return parameters_of(self.offers, weight, self.measurement_error, self.formulas)

    def _derived_names(self) -> tuple[str, ...]:
        return (*_DERIVED, *(f"mean_{name}" for name in _DERIVED))

    def _read(self, table: Table) -> Spells:
        return read_spells(table, self.formulas)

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

    def _problem(self, data: Any, columns: Columns = None) -> Problem[Spells]:
        problem = super()._problem(data, columns)
        if problem.data.wages.size:
            return problem
        kept = ["hazard"] if "hazard" in problem.priors else problem.priors.keys() - {"error_sd"}
        return replace(problem, priors={n: p for n, p in problem.priors.items() if n in kept})

    def _nuts_effort(self, problem: Problem[Spells]) -> Effort:
        # A small error leaves a soft wall at the lowest wage, which narrows with error_sd.
        return Effort(0.97, transitions=2) if "error_sd" in problem.priors else Effort()

    def _caveats(self, problem: Problem[Spells]) -> list[str]:
        if "hazard" in problem.priors:
            return [identification.DURATIONS_ALONE]
        return [
            *identification.unidentified(self, problem.data, problem.priors),
            *identification.stray_low_wages(self, problem.data),
            *identification.distant_baseline(problem.data),
        ]

    def _notes_on(self, idata: Any) -> list[str]:
        draws = idata["posterior"].get("reservation_wage")
        if draws is None or (share := float((draws <= 0).mean())) < 0.05:
            return []
        note = (
            f"In {share:.0%} of the draws every offer is accepted. There the data only bound "
            "income from above, and its prior does the rest."
        )
        if self.offers == "lognormal" and self.measurement_error:
            note += " Nor can they tell log_offer_sd from error_sd."
        return [note]

    def _sweeper(self, problem: Problem[Spells], improved: bool) -> Sweeper:
        if not improved:
            raise SamplerError("Christensen and Kiefer publish no sampler. Use 'gibbs'.")
        return make_sweeper(self, problem.data, problem.priors)

    def _simulate(self, params: dict[str, Any], n: int, rng: Generator) -> pd.DataFrame:
        return self.simulate(params, n, rng)

    def _predict(self, fit: Fit, n: int, draws: int, rng: Generator) -> list[pd.DataFrame]:
        spells, frames = fit.checked, []
        for params in fit.parameter_draws(draws):
            who = np.arange(n) if n == spells.units else rng.integers(spells.units, size=n)
            frame = simulate(
                self, params, replace(spells.design, group=spells.design.group[who]), rng
            )
            frames.append(frame.assign(**spells.covariates.iloc[who].reset_index(drop=True)))
        return frames

    def _likelihood(self, data: Spells) -> Callable[[dict[str, Any]], np.ndarray]:
        return partial(log_likelihood, self, data)

    def _mle(self, problem: Problem[Spells]) -> SearchEstimate:
        return estimate(self, problem)

    def _plots(self) -> Mapping[str, Callable[[Fit, Any], None]]:
        return {"fit": plots.draw_fit, "durations": plots.draw_durations}

    def _counterfactual(self, fit: Fit, level: float, **changes: Any) -> pd.DataFrame:
        return policy.counterfactual(fit, level, changes)
