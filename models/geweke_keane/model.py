"""Career choice with a polynomial future component, after Geweke, Houser and Keane."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.random import Generator

from laborzoo.arguments import generator, probability, whole_number
from laborzoo.data.reader import Columns
from laborzoo.data.table import Table
from laborzoo.distributions import CareerChoice
from laborzoo.errors import SpecificationError, warn_of
from laborzoo.inference import sampling
from laborzoo.inference.evidence import Evidence
from laborzoo.results.assumptions import Assumption
from laborzoo.results.description import Description
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit
from laborzoo.results.shares import Effort, Shares
from laborzoo.step_methods import GibbsStep, Sweeper
from laborzoo.step_methods.geweke_keane.recursion import Recursion
from laborzoo.step_methods.geweke_keane.state import Panel
from laborzoo.step_methods.geweke_keane.sweeper import SCORES

from .. import formulas
from ..base import Model, Problem, Seed
from ..definition import Parameters
from ..design import Formula
from ..parameters import Parameter, choose_priors
from ..priors import Prior
from . import identification, plots, samplers, tables
from .alternatives import Alternatives, checked_label, checked_occupations
from .assumptions import assumptions
from .coordinates import declare
from .data import MAX_YEARS, Careers, Cohort, experience_columns, read_careers, read_cohort
from .description import describe
from .distributions import OUTCOMES, GivenStates, by_outcome
from .estimate import estimate
from .evidence import log_evidence
from .likelihood import SIMULATIONS, Simulated, Simulator
from .options import Options
from .panel import make_panel, with_guess
from .polynomial import MAX_DEGREE, MAX_TERMS, count_terms, is_allowed, polynomial
from .priors import PAPER, check_priors, parameters_of, wage_formula
from .program import KeaneWolpin
from .shares import shares
from .simulator import simulate
from .states import COLLEGE
from .structure import Structure, structure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class GewekeKeane(Options, Model[Careers]):
    """Each period a person works in an occupation, goes to school or stays at home.

    The value of the future is a polynomial in the next state, so no dynamic program is solved.
    Shocks are independent over time. So the wage equations are corrected for selection on
    transitory shocks, but permanent ability biases them, as it does least squares.

    Parameters
    ----------
    degree
        That of the polynomial. With 1, the future adds a constant to each alternative.
    occupations
        How many, their labels in the ``choice`` column, or a dict from names to those labels.
    school, home
        Their labels in the ``choice`` column.
    wage_covariates
        A formula for further terms of the wage equations, as in ``"~ south + union"``.
    priors, wage_scale, time_unit
        See ``Model``. A period is a year, so that is the only ``time_unit``.

    The data have a row for each ``id`` and ``period``, with the ``choice``, the ``wage`` if one was
    seen, and in each person's first row the years of ``schooling`` completed so far.
    """

    name: ClassVar[str] = "geweke-keane"
    _columns: ClassVar[tuple[str, ...]] = ("schooling", "enrolled")
    _person: ClassVar[str | None] = "id"
    _takes_weights = True

    def _define(self, careers: Careers, given: Parameters) -> None:
        samplers.refuse_survey(careers)
        structure, states = self._structure(careers.cohort), careers.states
        declare(given, structure, careers)

        log_wage = (  # Y′β, the mean of each occupation's log offer.
            given.wage_intercept
            + given.schooling_return * states.schooling[:, None]
            + pt.matvec(given.experience_return, states.experience)
            + pt.matvec(given.experience_curvature, states.experience**2)
        )
        if "wage_effects" in given:
            log_wage += pt.matvec(given.wage_effects, careers.cohort.effects.to_numpy())

        # Less home's, an occupation is worth its wage + Ψ′π, and school is worth Λ′α + Ψ′π.
        future = structure.polynomial.less_home(states, given.future)
        in_college, returning = states.schooling >= COLLEGE, states.enrolled == 0
        cost = given.tuition * in_college + given.reentry_cost * returning
        value = future[:, -1].inc(-cost)

        # The greatest value is chosen. The scores stand for the shocks ε and η that are not seen.
        rows, shocks = careers.choice.size, 2 * self._alternatives.jobs + 1
        given.coord("row", range(rows))
        given.coord("shock", range(shocks))
        given.coord("outcome", OUTCOMES)
        choice = CareerChoice.dist(
            *(log_wage, given.wage_covariance, value, given.taste_covariance),
            scores=pm.Normal(SCORES, shape=(rows, shocks), dims=given.dims("row", "shock")),
            enrolled=states.enrolled,
        )
        seen, dims = careers.outcomes, ["row", "outcome"]
        given.observe("career", choice, seen, dims, kind=GivenStates, missing=careers.missing)

    def __post_init__(self) -> None:
        self._set("degree", whole_number("degree", self.degree, least=1))
        self._set("occupations", checked_occupations(self.occupations))
        for option in ("school", "home"):
            self._set(option, checked_label(option, getattr(self, option)))
        jobs = self._alternatives.jobs
        if not is_allowed(jobs, self.degree):
            raise SpecificationError(
                f"The polynomial may have degree {MAX_DEGREE} and {MAX_TERMS} terms, but degree "
                f"{self.degree} with {jobs} occupations goes beyond that. Lower the degree."
            )
        if self.formulas:
            raise SpecificationError(
                'This model takes no formulas. Use wage_covariates="~ south" for the wage '
                "equations, or give define a value for each row."
            )
        wage_formula(self.wage_covariates)
        super().__post_init__()
        if self.time_unit not in (None, "year"):
            raise SpecificationError(
                "A period adds a year to schooling or experience, so it cannot be a "
                f"{self.time_unit}. Give each person one row a year, and drop time_unit."
            )
        experience = dict(zip(experience_columns(jobs), self._alternatives.names, strict=False))
        assumed = {column: f"with no experience in {name}" for column, name in experience.items()}
        assumed["enrolled"] = "straight from school"
        said = "There is no {} column, so everyone is taken to start {}."
        self._set("_columns", (*type(self)._columns, *experience))
        self._set("_assumed", {name: said.format(name, how) for name, how in assumed.items()})
        check_priors(self._parameters(), self.priors)

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms of the polynomial, in the order of ``future``."""
        return polynomial(self._alternatives.jobs, self.degree).terms

    def gibbs_steps(self, sampler: str = "gibbs", *, keep_latent: bool = False) -> list[GibbsStep]:
        """One step for ``"gibbs"``, and the six blocks in order for ``"gibbs-paper"``.

        Any block may be swapped for another PyMC step method on the same variables. A block whose
        parameters are all fixed is left out.
        """
        steps = super().gibbs_steps(sampler, keep_latent=keep_latent)
        return steps if sampler == "gibbs" else [x for y in steps for x in samplers.blocks_of(y)]

    def simulate(  # type: ignore[override]
        self,
        params: Mapping[str, Any],
        n: int,
        random_seed: Seed = None,
        *,
        periods: int | None = None,
        schooling: int | None = None,
        like: object = None,
    ) -> pd.DataFrame:
        """The simulated careers of ``n`` people under the polynomial rule.

        They last for 40 ``periods`` and start from 10 years of ``schooling``, unless told
        otherwise. Or they take their periods, initial states and covariates from the panel
        ``like``, whose people are drawn with replacement unless there are ``n`` of them.
        """
        n, rng, jobs = self._units(n), generator(random_seed), self._alternatives.jobs
        if like is not None:
            if periods is not None or schooling is not None:
                raise SpecificationError("like= sets the periods and the schooling. Drop those.")
            table = self._table(like)
            cohort = read_cohort(table, jobs, self._wage_formula, self._encoding).resized(n, rng)
        elif self.wage_covariates is not None:
            raise SpecificationError("Pass like=, a panel that holds the wage covariates.")
        else:
            periods = whole_number("periods", 40 if periods is None else periods, least=1)
            schooling = whole_number("schooling", 10 if schooling is None else schooling, least=0)
            if max(periods, schooling) > MAX_YEARS:
                raise SpecificationError(f"periods and schooling may be at most {MAX_YEARS}.")
            cohort = Cohort.alike(n, periods, schooling, jobs)
        return simulate(self._structure(cohort), self._checked(params), cohort, rng).frame

    def log_likelihood(
        self,
        data: object,
        params: Mapping[str, Any],
        *,
        columns: Columns = None,
        simulations: int = SIMULATIONS,
        random_seed: Seed = 0,
    ) -> np.ndarray:
        """By person, in order of first appearance, from so many GHK ``simulations`` a row."""
        return self._by_person(data, params, columns, simulations, random_seed).log_likelihood

    def log_likelihood_error(
        self,
        data: object,
        params: Mapping[str, Any],
        *,
        columns: Columns = None,
        simulations: int = SIMULATIONS,
        random_seed: Seed = 0,
    ) -> np.ndarray:
        """The standard error of each value of ``log_likelihood``. The errors are independent."""
        return np.sqrt(self._by_person(data, params, columns, simulations, random_seed).variance)

    def mle(
        self,
        data: object,
        *,
        columns: Columns = None,
        weights: str | None = None,
        cluster: str | None = None,
        simulations: int = SIMULATIONS,
        random_seed: Seed = 0,
    ) -> Estimate:
        """The maximum of ``log_likelihood``. Of the priors, only the fixed values matter.

        ``weights`` and ``cluster`` name each person's survey weight and cluster.
        """
        problem = self._problem(self._table(data, columns, weights, cluster))
        return self._doubted(self._mle(problem, simulations, random_seed), problem)

    def wage_equations(self, fit: Fit, level: float = 0.95) -> pd.DataFrame:
        """The posterior of the wage offer equations, beside least squares on accepted wages.

        It corrects for selection on transitory shocks, and not for permanent ability.
        """
        return tables.wage_equations(self._own(fit), probability("level", level))

    def choice_shares(
        self, fit: Fit, level: float = 0.95, draws: int = 200, random_seed: Seed = 0
    ) -> pd.DataFrame:
        """Actual and predicted shares by period and choice, with a posterior predictive interval.

        Each of ``draws`` posterior draws simulates every person's career from its first period.
        """
        level, draws = probability("level", level), whole_number("draws", draws, least=1)
        return tables.choice_shares(self._own(fit), level, draws, generator(random_seed))

    def wealth_loss(
        self,
        fit: Fit,
        program: KeaneWolpin,
        level: float = 0.95,
        draws: int = 50,
        people: int = 2000,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """The share of lifetime wealth that an agent in ``program`` loses by the fitted rule.

        The agent has the program's true wages and shocks, and the fitted α and π. Each of
        ``draws`` posterior draws is tried on so many ``people``, and their mean on ten times that.
        """
        sizes = whole_number("draws", draws, least=1), whole_number("people", people, least=2)
        level, rng = probability("level", level), generator(random_seed)
        return tables.wealth_loss(self._own(fit), program, level, sizes, rng)

    @property
    def _alternatives(self) -> Alternatives:
        return Alternatives.of(self.occupations, self.school, self.home)

    @property
    def _wage_formula(self) -> Formula | None:
        return wage_formula(self.wage_covariates)

    @property
    def _learns(self) -> bool:
        return self.wage_covariates is not None

    def _structure(self, cohort: Cohort) -> Structure:
        return structure_of(self, cohort)

    def _panel(self, problem: Problem[Careers]) -> Panel:
        structure = self._structure(problem.data.cohort)
        return with_guess(make_panel(structure, problem.data, problem.priors))

    def _own(self, fit: Fit) -> Fit:
        """Insist on a fit of this model, and repeat its warnings."""
        if not (isinstance(fit, Fit) and fit.model == self):
            raise SpecificationError("Give a fit of this same model. fit.model is that model.")
        fit.warn()
        return fit

    def _by_person(
        self,
        data: object,
        params: Mapping[str, Any],
        columns: Columns,
        simulations: int,
        seed: Seed,
    ) -> Simulated:
        careers = self._read(self._table(data, columns))
        if self._wage_formula and not self._encoding:
            warn_of(self._wage_formula.unanchored())
        return self._simulator(careers, simulations, seed)(self._checked(params))

    def _simulator(
        self, careers: Careers, simulations: int, seed: Seed
    ) -> Callable[[Mapping[str, Any]], Simulated]:
        structure = self._structure(careers.cohort)
        # The likelihood reads no prior, so any will do.
        panel = make_panel(structure, careers, choose_priors(self._parameters(), None))
        simulator = Simulator(panel, simulations, generator(seed))

        def by_person(params: Mapping[str, Any]) -> Simulated:
            by_row = simulator(Recursion(panel, *structure.estimates(params)))
            return Simulated(*(np.add.reduceat(x, careers.cohort.first) for x in by_row))

        return by_person

    def _options(self) -> dict[str, Any]:
        given = self.occupations
        plain = dict(given) if isinstance(given, Mapping) else given
        return super()._options() | {"occupations": plain}

    def _parameters(self) -> Mapping[str, Parameter]:
        jobs = self._alternatives.jobs
        return parameters_of(jobs, count_terms(jobs, self.degree), self.wage_covariates is not None)

    def _read(self, table: Table) -> Careers:
        return read_careers(table, self._alternatives, self._wage_formula, self._encoding)

    def _problem(self, data: object, columns: Columns = None) -> Problem[Careers]:
        problem = super()._problem(data, columns)
        powers = formulas.lost_powers(self.wage_covariates) if self.wage_covariates else ()
        return replace(problem, doubts=(*problem.doubts, *powers))

    def _review(self, data: Careers, priors: Mapping[str, Prior | float]) -> list[str]:
        identification.check(data)
        stand_ins = [PAPER] * (self.priors == choose_priors(self._parameters(), "paper"))
        return [identification.describe(data), *data.notes, *stand_ins]

    def _caveats(self, problem: Problem[Careers]) -> list[str]:
        return identification.caveats(self._structure(problem.data.cohort), self._panel(problem))

    def _shares(self, fit: Fit, effort: Effort, rng: Generator) -> list[Shares]:
        return shares(fit, effort, rng)

    def _assumptions(self, fit: Fit) -> list[Assumption]:
        return assumptions(fit)

    def _describe(self) -> Description:
        return describe(self)

    def _sweeper(self, problem: Problem[Careers], improved: bool) -> Sweeper:
        samplers.check_conjugate(problem.priors)
        return samplers.on_scores(self._panel(problem), improved)

    def _check_weighted(self, problem: Problem[Careers], sampler: sampling.Sampler) -> None:
        samplers.refuse_survey(problem.data)

    def _unweighted(self, name: str) -> str:
        return f"{super()._unweighted(name)} In this model only mle takes weights."

    def _fastest_sampler(self, problem: Problem[Careers]) -> str:
        return "gibbs"

    def _sample(
        self, problem: Problem[Careers], sampler: str, run: sampling.Run, keep_latent: bool
    ) -> xr.DataTree:
        if sampler in sampling.GIBBS:
            # PyMC sees only the parameters, so that no draw of the latent variables is stored.
            with pm.Model(model=None):
                given = Parameters(problem, self._parameters(), guided=True)
                panel = declare(given, self._structure(problem.data.cohort), problem.data)
                return samplers.by_gibbs(panel, sampler, run, keep_latent)
        samplers.check_size_with_scores(problem.data.choice.size)
        return samplers.without_scores(super()._sample(problem, sampler, run, keep_latent))

    def _sample_by_steps(
        self,
        problem: Problem[Careers],
        sampler: sampling.Sampler,
        run: sampling.Run,
        keep_latent: bool,
    ) -> xr.DataTree:
        samplers.check_size_with_scores(problem.data.choice.size)
        return samplers.without_scores(super()._sample_by_steps(problem, sampler, run, keep_latent))

    def _notes_on(self, idata: xr.DataTree) -> list[str]:
        return samplers.notes_on(idata["sample_stats"])

    def _simulate(self, params: dict[str, Any], n: int, rng: Generator) -> pd.DataFrame:
        return self.simulate(params, n, rng)

    def _predict(self, fit: Fit, n: int, draws: int, rng: Generator) -> list[pd.DataFrame]:
        cohort = fit.checked.cohort
        structure = self._structure(cohort)
        return [
            simulate(structure, params, cohort.resized(n, rng), rng).frame
            for params in fit.parameter_draws(draws)
        ]

    def _likelihood(self, data: Careers) -> Callable[[dict[str, Any]], np.ndarray]:
        by_person = self._simulator(data, SIMULATIONS, 0)
        return lambda params: by_person(params).log_likelihood

    def _mle(
        self, problem: Problem[Careers], simulations: int = SIMULATIONS, seed: Seed = 0
    ) -> Estimate:
        if len(problem.fixed) == len(problem.priors):
            raise SpecificationError("Every parameter is fixed. Give at least one a prior.")
        structure, panel = self._structure(problem.data.cohort), self._panel(problem)
        identification.refuse_unidentified(structure, panel)
        rng = generator(seed)
        found = estimate(structure, problem.data, panel, problem.fixed, simulations, rng)
        return replace(found, notes=(*problem.notes, *found.notes))

    def _log_evidence(self, fit: Fit, method: str, rng: Generator, **options: Any) -> Evidence:
        problem = self._problem_of(fit)
        structure, panel = self._structure(problem.data.cohort), self._panel(problem)
        return log_evidence(fit, structure, panel, method, rng, **options)

    def _plots(self) -> Mapping[str, Callable[[Fit, "Axes"], None]]:
        return {"fit": plots.draw_shares, "selection": plots.draw_selection}

    def _tables(self) -> Mapping[str, Callable[..., pd.DataFrame]]:
        return {x.__name__: x for x in (self.wage_equations, self.choice_shares, self.wealth_loss)}

    def _to_arviz(self, fit: Fit, rng: Generator) -> xr.DataTree:
        return by_outcome(super()._to_arviz(fit, rng))

    def _counterfactual(self, fit: Fit, level: float, **policy: Any) -> pd.DataFrame:
        raise SpecificationError(
            "This model has no counterfactuals: its polynomial future component is not invariant "
            "to policy. It describes what people expected under the regime that made the data, and "
            "a new policy would change it. Solve a dynamic program instead, as in "
            "lz.KeaneWolpin.published(1, tuition=-500)."
        )
