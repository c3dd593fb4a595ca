"""The base class of every model."""

import copy
import inspect
import json
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.random import Generator
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.arguments import DRAWS, evenly, generator, whole_number
from laborzoo.data.reader import Columns, as_table
from laborzoo.data.spells import prepared
from laborzoo.data.survey import CLUSTER, WEIGHT, unused_weights, with_survey
from laborzoo.data.table import MAX_UNITS, STANDARD_COLUMNS, Table
from laborzoo.data.time import PER_YEAR, Timing
from laborzoo.errors import DataError, SamplerError, SpecificationError, unknown, warn_of
from laborzoo.inference import sampling
from laborzoo.inference.evidence import Evidence, from_draws
from laborzoo.results.assumptions import Alternative, Assumption
from laborzoo.results.check import cheap_check
from laborzoo.results.columns import survey_remarks
from laborzoo.results.description import Description
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit, fixed_values
from laborzoo.results.sampled import is_worth_running_on
from laborzoo.results.shares import Effort, Shares
from laborzoo.step_methods import GibbsStep, Sweeper
from laborzoo.step_methods.chains import data_groups, run_on_note

from . import compression, for_arviz, implied, people, weighting
from .chosen import Chosen
from .columns import Column, Rows, read_rows
from .definition import Parameters
from .design import Design, Encoding, Formula, read_design, read_formulas
from .gibbs import Definition, definitions, gibbs_step
from .glossary import with_formulas
from .parameters import FrozenMapping, FrozenPriors, Parameter, choose_priors
from .priors import Prior, priors_to_json
from .problem import Data, design_of
from .problem import Problem as Problem
from .supplied import sort_out, stand_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes

logger = logging.getLogger("laborzoo")

type Seed = int | Generator | None

_NOT_WIDENED = (
    "This PyMC model has the weighted likelihood, so the intervals of pm.sample allow only roughly "
    "for the weights, and not for clusters. Those of model.fit allow for both."
)


@dataclass(frozen=True, kw_only=True, repr=False)
class Model[D: Data](Chosen, ABC):
    """An immutable specification, which holds neither data nor draws.

    ``priors`` is None for the defaults, ``"paper"``, or a dict that overrides some of the
    defaults; a number in it fixes a parameter. ``wage_scale`` is the unit of relative priors,
    and is the median wage unless given. ``formulas`` lets parameters differ between people, as in
    ``{"arrival": "~ age + (1 | region)"}``. ``time_unit`` is that of the durations: ``"day"``,
    ``"week"``, ``"fortnight"``, ``"month"``, ``"quarter"`` or ``"year"``.

    A new model gives its ``name``, ``parameters``, ``columns`` and ``_define``.
    """

    name: ClassVar[str]
    parameters: ClassVar[Mapping[str, Parameter]] = {}
    columns: ClassVar[Mapping[str, Column]] = {}
    _columns: ClassVar[tuple[str, ...]] = ()  # Standard column names beyond the shared ones.
    _own_samplers: ClassVar[tuple[str, ...]] = ()  # Further names that ``_sample`` accepts.
    _weighted_samplers: ClassVar[tuple[str, ...]] = ()  # Those of its own that use weights.
    _spells: ClassVar[tuple[Timing, ...]] = ()  # The durations that it reads.
    _person: ClassVar[str | None] = None  # In a panel, the column that weights go with.
    _assumed: ClassVar[Mapping[str, str]] = {}  # By column, a note for when it is absent.
    _is_plain_graph: ClassVar[bool] = False  # Whether NumPy runs its likelihood fast, uncompiled.
    priors: Any = field(default=None)
    wage_scale: float | None = None
    formulas: Any = None
    time_unit: str | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        own = [name for name in vars(cls).get("columns", ()) if name not in STANDARD_COLUMNS]
        cls._columns = (*cls._columns, *own)
        if {"duration", "completed"} <= {*cls.columns} and "censored" not in cls.columns:
            cls._spells = cls._spells or (Timing("duration"),)

    def __post_init__(self) -> None:
        if self.time_unit not in (None, *PER_YEAR):
            raise SpecificationError(unknown("time_unit", self.time_unit, PER_YEAR))
        texts = {} if self.formulas is None else self.formulas
        each = read_formulas(texts, self._parameters() if self._is_open else {})
        self._set("formulas", FrozenMapping({name: texts[name] for name in each}))
        self._set("priors", FrozenPriors(choose_priors(self._all_parameters(), self.priors)))
        for formula in each.values():
            formula.check(self.priors)
        if self.wage_scale is not None:
            self._set("wage_scale", Parameter(1.0).checked_value("wage_scale", self.wage_scale))

    def define(
        self, data: object, *, columns: Columns = None, **parameters: TensorLike
    ) -> dict[str, TensorVariable]:
        """Add this model of ``data`` to the PyMC model in context. Returns its variables by name.

        A parameter given here is a number or a tensor: one value, or one for each row of the data.
        The others take their priors. To add a model twice, use ``with pm.Model("a name"):``.
        """
        if pm.Model.get_context(error_if_none=False) is None:
            raise SpecificationError("Call define inside `with pm.Model():`, or use build.")
        self = self._suited(table := self._table(data, columns))
        known = self._all_parameters()
        priors, tensors = sort_out(parameters, known, len(table))
        if tensors and not self._is_open:
            raise SpecificationError(
                "This model's _define takes no tensors. See adding-a-model.md."
            )
        priors |= {name: stand_in(known[name], self.priors.get(name)) for name in tensors}
        problem = (self._with_priors(priors) if priors else self)._problem(table)
        if unused := [name for name in parameters if name not in problem.priors]:
            raise SpecificationError(f"These data say nothing about {unused[0]}. Leave it out.")
        warn_of([*problem.doubts, *[_NOT_WIDENED] * (problem.design.survey is not None)])
        return self._add(problem, tensors)

    def build(
        self, data: object, *, columns: Columns = None, weights: str | None = None
    ) -> pm.Model:
        """An ordinary PyMC model of ``data``: a DataFrame, a path or an array of wages.

        ``weights`` names a column of survey weights, which then multiply the log densities.
        """
        outer = pm.Model.get_context(error_if_none=False)
        if outer is not None and not definitions(outer):
            warn_of(["build makes a model of its own. To add to the one in context, use define."])
        with pm.Model(model=None) as model:
            self.define(self._table(data, columns, weights))
        return model

    def gibbs_steps(self, sampler: str = "gibbs", *, keep_latent: bool = False) -> list[GibbsStep]:
        """The step methods of ``"gibbs"`` or ``"gibbs-paper"``, for the PyMC model in context.

        There is one for each time that this specification was defined in it. ``keep_latent``
        stores each draw's latent variables as the sampler statistic ``latent``.
        """
        if sampler not in sampling.GIBBS:
            raise SamplerError(unknown("Gibbs sampler", sampler, sampling.GIBBS))
        context = pm.Model.get_context(error_if_none=False)
        ours = [x for x in (definitions(context) if context else ()) if x.specification == self]
        if not ours:
            raise SamplerError(
                "gibbs_steps() needs the PyMC model that this same specification built or was "
                "defined in. Call it inside `with model.build(data):`, or after define. A model "
                "from pm.do, pm.observe or copy is another one: give that to pm.sample() alone."
            )
        for definition in ours:
            self._check_weighted(definition.problem, sampler)
        make = partial(self._sweeper, improved=sampler == "gibbs")
        return [gibbs_step(definition, make, keep_latent) for definition in ours]

    def fit(
        self,
        data: object,
        sampler: sampling.Sampler = "auto",
        draws: int = DRAWS,
        tune: int = 1000,
        chains: int = 4,
        random_seed: Seed = None,
        *,
        columns: Columns = None,
        weights: str | None = None,
        cluster: str | None = None,
        keep_latent: bool = False,
        check: bool = True,
        **sample_kwargs: Any,
    ) -> Fit[Self, D]:
        """Sample the posterior, and warn if the result should not be trusted.

        ``sampler`` is ``"auto"``, ``"gibbs"``, ``"gibbs-paper"``, ``"nuts"``, a NUTS backend
        (``"pymc"``, ``"nutpie"``, ``"numpyro"``, ``"blackjax"``), ``"metropolis"``, ``"slice"``,
        ``"smc"``, ``"independence"``, or a function from the data to your own step methods.
        ``keep_latent`` stores a Gibbs sampler's latent variables in ``idata["latent"]``.
        ``check=False`` skips the cheap check against the data. Other arguments go to
        ``pm.sample``. After Ctrl-C the fit holds the draws so far, and says so. Unless you give
        ``draws``, ``"gibbs"`` runs on until it converges, to at most 16 times the length.

        ``weights`` names a column of survey weights, and ``cluster`` one of the clusters in which
        people were sampled. The intervals allow for both.
        """
        began = time.perf_counter()
        runs_on = None if sampler == "gibbs-paper" else is_worth_running_on
        run = sampling.Run(draws, tune, chains, generator(random_seed), sample_kwargs, runs_on)
        sampling.check_name(sampler, self._own_samplers)
        self = self._suited(table := self._table(data, columns, weights, cluster))
        problem = self._knowing(None)._problem(table)  # These data set the centring.
        if len(problem.fixed) == len(problem.priors):
            raise SpecificationError("Every parameter is fixed. Give at least one a prior.")
        sampler, idata = self._run(problem, sampler, run, keep_latent)
        if "observed_data" not in idata.children:
            for name, group in data_groups(self._build(problem, guided=False)).items():
                idata[name] = group
        caveats = *problem.doubts, *self._caveats(problem), *problem.design.caveats()
        if problem.design.survey:
            caveats += tuple(self._widen(idata, problem))
        sampling_seconds = float(idata.posterior.attrs["sampling_time"])
        fit: Fit[Self, D] = Fit(
            model=self._knowing(problem.design.encoding),
            data=problem.data.frame,
            idata=idata,
            sampler=sampling.name_of(sampler),
            priors=dict(problem.priors),
            wage_scale=problem.wage_scale,
            notes=(*problem.notes, *self._notes_on(idata), *run_on_note(idata)),
            caveats=(*caveats, *run.cut_short(idata)),
            compile_seconds=time.perf_counter() - began - sampling_seconds,
            sampling_seconds=sampling_seconds,
        )
        vars(fit)["checked"] = problem.data
        misfit = cheap_check(partial(fit.model._shares, fit.quiet())) if check else ()
        fit = replace(fit, caveats=(*fit.caveats, *self._caveats_on(fit), *misfit))
        fit.warn()
        return fit

    def simulate(
        self,
        params: Mapping[str, Any],
        n: int,
        random_seed: Seed = None,
        *,
        covariates: object = None,
    ) -> pd.DataFrame:
        """Simulated data on ``n`` units, marked by a ``simulated`` column, that ``fit`` accepts.

        A model with formulas needs ``covariates``: a row for each unit, or rows to draw from.
        """
        return self._simulated(self._simulate, params, n, random_seed, covariates)

    def log_likelihood(
        self, data: object, params: Mapping[str, Any], *, columns: Columns = None
    ) -> np.ndarray:
        """One value per independent unit, with the latent variables integrated out."""
        self = self._suited(table := self._table(data, columns))
        checked = self._read(table)
        self._warn_if_centred_afresh()
        return self._likelihood(checked)(self._checked(params))

    def mle(
        self,
        data: object,
        *,
        columns: Columns = None,
        weights: str | None = None,
        cluster: str | None = None,
    ) -> Estimate:
        """Maximum likelihood. Of the priors, only the fixed values matter.

        ``weights`` and ``cluster`` are as in ``fit``.
        """
        self = self._suited(table := self._table(data, columns, weights, cluster))
        problem = self._problem(table)
        return self._doubted(self._mle(problem), problem)

    def to_json(self) -> str:
        """The specification, with every prior written out."""
        options = {"priors": priors_to_json(self.priors), **self._options()}
        return json.dumps({"model": self.name, "options": options})

    def __repr__(self) -> str:
        defaults = {option.name: option.default for option in fields(self)}
        shown = {n: v for n, v in self._options().items() if v != defaults[n]}
        parameters = self._all_parameters()
        if changed := {n: p for n, p in self.priors.items() if p != parameters[n].default}:
            shown["priors"] = (
                "paper" if self.priors == choose_priors(parameters, "paper") else changed
            )
        return f"{type(self).__name__}({', '.join(f'{n}={v!r}' for n, v in shown.items())})"

    # The definition.

    @abstractmethod
    def _define(self, data: D, given: Parameters) -> None:
        """Add the model's variables to the PyMC model in context.

        One that takes only a ``Problem`` makes its own parameters, and so is closed to formulas
        and to ``define``'s tensors.
        """

    # What follows from it, unless a model has a faster or fuller version.

    def _parameters(self) -> Mapping[str, Parameter]:
        """The parameters under these options, less those that formulas add."""
        return self.parameters

    def _read(self, table: Table) -> D:
        """Check each row."""
        if not self.columns:
            raise SpecificationError(f"{type(self).__name__} must declare its columns.")
        return read_rows(table, self.columns, self._design(table, self.columns))  # type: ignore[return-value]

    def _simulate(self, params: dict[str, Any], n: int, rng: Generator) -> pd.DataFrame:
        """A parameter that has a formula comes with a value for each unit."""
        defaults = {name: column.default for name, column in self.columns.items()}
        columns = {name: np.full(n, x) for name, x in defaults.items()}
        rows: Any = Rows(pd.DataFrame(columns), columns, Design.alike(np.arange(n)))
        model = self._at(rows, {name: pt.constant(np.asarray(x)) for name, x in params.items()})
        return implied.as_frame(implied.draws(model, rng), defaults, n)

    def _likelihood(self, data: D) -> Callable[[dict[str, Any]], np.ndarray]:
        """A function from parameter values to each unit's log likelihood."""
        fixed = fixed_values(self.priors)
        return implied.likelihood(partial(self._at, data), data.units, fixed, self._is_plain_graph)

    def _mle(self, problem: Problem[D]) -> Estimate:
        model = self._build(problem, guided=False)
        return implied.estimate(model, problem, self._likelihood(problem.data))

    def _plots(self) -> Mapping[str, Callable[[Fit, "Axes"], None]]:
        """Functions that draw a fit on some axes, by kind. ``"fit"`` is the default."""
        return {"fit": partial(implied.draw_fit, next(iter(self.columns), ""))}

    def _predict(self, fit: Fit, n: int, draws: int, rng: Generator) -> list[pd.DataFrame]:
        design = design_of(fit.checked)
        return [
            people.simulate(self._simulate, x, design, n, rng) for x in fit.parameter_draws(draws)
        ]

    def _replicate(self, fit: Fit, built: pm.Model, rng: Generator) -> Mapping[str, np.ndarray]:
        """Each observed variable of the PyMC model, drawn again at every draw of the fit."""
        return for_arviz.replicate(fit, built, rng)

    def _shares(self, fit: Fit, effort: Effort, rng: Generator) -> list[Shares]:
        """What a check compares between the data and their replicas."""
        replicas = self._predict(fit, min(fit.units, effort.people), effort.draws, rng)
        return implied.shares(fit, self.columns or ("wage", "duration"), replicas)

    def _pointwise(self, fit: Fit, draws: int | None) -> np.ndarray:
        sizes, likelihood = fit.idata["posterior"].sizes, self._likelihood(fit.checked)
        at = evenly(sizes["draw"], draws and -(-draws // sizes["chain"]))
        chains = [fit.parameters_at(chain * sizes["draw"] + at) for chain in range(sizes["chain"])]
        return np.array([[likelihood(params) for params in chain] for chain in chains])

    def _prior_predict(self, truth: Fit, n: int, rng: Generator) -> pd.DataFrame:
        """Data like the fit's at its one draw, which holds the parameters and nothing latent."""
        return self._predict(truth, n, 1, rng)[0]

    def _log_evidence(self, fit: Fit, method: str, rng: Generator, **options: Any) -> Evidence:
        return from_draws(self._build(self._problem_of(fit)), fit.idata, method, rng, **options)

    def _widen(self, idata: xr.DataTree, problem: Problem[D]) -> list[str]:
        """Make the draws allow for a survey's design, and return any warnings."""
        build = partial(self._build, problem)
        return weighting.widen(idata, problem, build, self._likelihood(problem.data))

    @property
    def _takes_weights(self) -> bool:
        """A model that has its own copy of any of these must say that each uses the weights."""
        hooks = "_read", "_mle", "_sample", "_shares", "_plots", "_tables", "_counterfactual"
        return self._is_open and all(getattr(type(self), x) is getattr(Model, x) for x in hooks)

    # What a model may add.

    def _suited(self, table: Table) -> Self:
        """With any options that are left to the data filled in by ``_with``. A fit keeps them."""
        return self

    def _smooth_rows(self, problem: Problem[D]) -> int:
        """The most ``smooth`` values in one market, if a quadrature rule may stand for them."""
        return 0

    def _is_nearly_normal(self, problem: Problem[D]) -> bool:
        """Whether ``"auto"`` should first try the independence sampler."""
        return False

    def _needs(self, data: D) -> list[str]:
        """The optional parameters that these data bring in."""
        return []

    def _review(self, data: D, priors: Mapping[str, Any]) -> list[str]:
        """Refuse data that cannot be fitted as a whole, and return any notes for the user."""
        return []

    def _caveats(self, problem: Problem[D]) -> list[str]:
        """Warnings about this model on these data, which stay with the fit."""
        return []

    def _caveats_on(self, fit: Fit) -> list[str]:
        """Those that only the draws can show."""
        return []

    def _assumptions(self, fit: Fit) -> list[Assumption]:
        """What is taken as given, and its alternatives."""
        return []

    def _describe(self) -> Description:
        """The equations, and what each parameter and outcome means."""
        return Description()

    def _notes_on(self, idata: xr.DataTree) -> list[str]:
        """Anything to tell the user about how the draws were made."""
        return compression.note(idata)

    def _derived_names(self) -> tuple[str, ...]:
        """Variables that a fit reports and that follow from the parameters."""
        return ()

    def _tables(self) -> Mapping[str, Callable[..., pd.DataFrame | pd.Series]]:
        """Functions from a fit and any options to a table, by kind."""
        return {}

    def _counterfactual(self, fit: Fit, level: float, **policy: Any) -> pd.DataFrame:
        raise SpecificationError("This model has no policies to change.")

    def _sweeper(self, problem: Problem[D], improved: bool) -> Sweeper:
        """The Gibbs sampler, or a ``SamplerError`` that says why there is none."""
        raise SamplerError("This model has no Gibbs sampler. Use sampler='nuts'.")

    def _fastest_sampler(self, problem: Problem[D]) -> str:
        try:
            sweeper = self._sweeper(problem, improved=True)
        except SamplerError:
            return "nuts"
        return "gibbs" if {*sweeper.updates, *problem.fixed} == set(problem.priors) else "nuts"

    def _sample(
        self, problem: Problem[D], sampler: str, run: sampling.Run, keep_latent: bool
    ) -> xr.DataTree:
        if sampler in sampling.GIBBS:
            with self._build(problem):
                steps = self.gibbs_steps(sampler, keep_latent=keep_latent)
                return sampling.by_gibbs(steps, run, latent_every=int(keep_latent))
        if keep_latent:
            raise SamplerError("NUTS draws no latent variables. Use sampler='gibbs' for them.")
        by_nuts = partial(sampling.by_nuts, sampler, run, self._nuts_effort(problem))
        return self._compressed(problem, by_nuts, run)

    def _sample_by_steps(
        self, problem: Problem[D], sampler: sampling.Sampler, run: sampling.Run, keep_latent: bool
    ) -> xr.DataTree:
        if keep_latent:
            raise SamplerError("Only sampler='gibbs' and 'gibbs-paper' keep latent variables.")
        by_steps = partial(sampling.by_steps, sampler, run, problem.data.frame)
        if sampler == "independence":
            return self._compressed(problem, by_steps, run)
        with self._build(problem):
            return by_steps()

    def _nuts_effort(self, problem: Problem[D]) -> sampling.Effort:
        return sampling.Effort()

    # The machinery.

    def _run(
        self, problem: Problem[D], sampler: sampling.Sampler, run: sampling.Run, keep_latent: bool
    ) -> tuple[sampling.Sampler, xr.DataTree]:
        """The sampler that ran, and its draws."""
        if sampler == "auto":
            if not problem.design.groups and self._is_nearly_normal(problem):
                with suppress(SamplerError):  # It says whether it suits the posterior and the call.
                    return self._run(problem, "independence", run, keep_latent)
            large = self._smooth_rows(problem) > compression.WORTH_COMPILING and not keep_latent
            sampler = "nuts" if large else self._fastest_sampler(problem)
            sampler = sampler if self._can_weigh(problem, sampler) else "nuts"
        self._check_weighted(problem, sampler)
        if keep_latent and problem.design.survey:
            raise SamplerError("Latent variables cannot allow for weights or clusters. Drop one.")
        if callable(sampler) or sampler in {*sampling.GRADIENT_FREE} - {*self._own_samplers}:
            return sampler, self._sample_by_steps(problem, sampler, run, keep_latent)
        return sampler, self._sample(problem, sampler, run, keep_latent)

    def _compressed(
        self, problem: Problem[D], sample: Callable[[], xr.DataTree], run: sampling.Run
    ) -> xr.DataTree:
        build = partial(self._build, problem, True)
        return compression.sample(build, self._smooth_rows(problem), sample, run)

    @staticmethod
    def _units(n: Any) -> int:
        if whole_number("n", n, least=1) > MAX_UNITS:
            raise SpecificationError(f"n may be at most {MAX_UNITS:,}.")
        return int(n)

    def _doubted[E: Estimate](self, estimate: E, problem: Problem[D]) -> E:
        """Add what is known of the data to an estimate, and issue all its warnings."""
        estimate = replace(
            estimate,
            warnings=(*problem.doubts, *estimate.warnings),
            units=problem.data.units,
            fixed=tuple(problem.fixed),
            simulated="simulated" in problem.data.frame,
            terms=self._description().terms,
            design=survey_remarks(problem.data.frame),
        )
        estimate.warn()
        return estimate

    def _can_weigh(self, problem: Problem[D], sampler: sampling.Sampler) -> bool:
        own = {*sampling.GIBBS, *self._own_samplers} - {*self._weighted_samplers}
        return sampler not in own or bool((problem.design.weights == 1).all())

    def _check_weighted(self, problem: Problem[D], sampler: sampling.Sampler) -> None:
        if not self._can_weigh(problem, sampler):
            raise SamplerError(f"The sampler {sampler!r} cannot use weights. Use sampler='nuts'.")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def _is_open(self) -> bool:
        return len(inspect.signature(self._define).parameters) > 1

    @property
    def _encoding(self) -> Encoding | None:
        """A fit's model keeps the centring and the levels of the fit's data."""
        return vars(self).get("_learned")

    @property
    def _learns(self) -> bool:
        """Whether a fit's model has any centring or levels to keep."""
        return bool(self.formulas)

    @property
    def _formulas(self) -> dict[str, Formula]:
        return read_formulas(self.formulas, self._parameters()) if self.formulas else {}

    def _knowing(self, encoding: Encoding | None) -> Self:
        if encoding is self._encoding:
            return self
        (other := copy.copy(self))._set("_learned", encoding)
        return other

    def _with_priors(self, priors: Mapping[str, object]) -> Self:
        options = {name: x for name, x in self._options().items() if name not in priors}
        return type(self)(**options, priors={**self.priors, **priors})._knowing(self._encoding)

    def _with(self, **changes: Any) -> Self:
        """With other options, which do not count as the user's choice."""
        known = self._all_parameters()
        own = {n: p for n, p in self.priors.items() if known[n].optional or p != known[n].default}
        other = type(self)(**self._options() | changes, priors=own)
        other._set("_chosen", self._chosen)
        return other._knowing(self._encoding)

    def _adopt(self, name: str, estimated: Prior, in_priors: bool) -> None:
        """For an option that is a parameter too: a number, a prior, or ``"estimate"``."""
        given, parameter = getattr(self, name), self._parameters()[name]
        is_free = isinstance(given, str) and given == "estimate"
        given = parameter.checked_prior(name, estimated if is_free else given)
        if not in_priors:
            self._set("priors", FrozenPriors({**self.priors, name: given}))
        elif given not in (parameter.default, self.priors[name]):
            raise SpecificationError(
                f"{name} is {given} as an option and {self.priors[name]} in priors. Give it once."
            )
        self._set(name, self.priors[name])

    def _refit(self, fit: Fit, alternative: Alternative, **options: Any) -> Fit:
        """It keeps the fit's wage scale, and those of the user's priors that still apply."""
        changes: dict[str, Any] = dict(alternative.options)
        priors = {name: changes.pop(name) for name in self._all_parameters() if name in changes}
        priors |= changes.pop("priors", {})
        given: dict[str, Any] = self._options() | {"wage_scale": fit.wage_scale} | changes
        known, before = type(self)(**given)._all_parameters(), self._all_parameters()
        own = {
            name: prior
            for name, prior in self.priors.items()
            if name in known and known[name].unit == before[name].unit
            if prior != before[name].default or before[name].optional
        }
        data = alternative.data(fit.data) if alternative.data else fit.data
        return type(self)(**given, priors=own | priors).fit(data, **options)

    def _log_prior(self, fit: Fit) -> np.ndarray:
        each = for_arviz.log_priors(fit, self._build(self._problem_of(fit), guided=False))
        pooled = {f.by(group) for f in self._formulas.values() for group in f.groups}
        return np.sum([x.ravel() for name, x in each.items() if name not in pooled], axis=0)

    def _description(self) -> Description:
        return with_formulas(self._describe(), self._formulas, self.formulas, self._derived_names())

    def _saved(self, priors: Mapping[str, Any]) -> dict[str, Any]:
        """The part of a saved fit that describes the model, and the priors as applied."""
        specification = json.loads(self.to_json()) | {"chosen": sorted(self._chosen)}
        return {"specification": specification, "priors": priors_to_json(priors)}

    def _all_parameters(self) -> dict[str, Parameter]:
        added = (pair for formula in self._formulas.values() for pair in formula.parameters())
        return {**self._parameters(), **dict(added)}

    def _reported(self) -> list[str]:
        """The derived variables, with their means and their values by group."""
        groups = dict.fromkeys(group for f in self._formulas.values() for group in f.groups)
        derived = self._derived_names()
        by_group = [f"{name}_by_{g}" for name in (*self._parameters(), *derived) for g in groups]
        return [*derived, *(f"mean_{name}" for name in derived), *by_group]

    def _options(self) -> dict[str, Any]:
        """The constructor's arguments, less those that ``priors`` holds."""
        names = [x.name for x in fields(self) if x.name not in ("priors", "formulas", *self.priors)]
        options = {x: getattr(self, x) for x in names if x != "time_unit" or self.time_unit}
        return options | ({"formulas": dict(self.formulas)} if self.formulas else {})

    def _design(self, table: Table, outcomes: Collection[str]) -> Design:
        """For ``_read``: which of the table's units share their parameters."""
        return read_design(self._formulas, self.formulas, table, outcomes, self._encoding)

    def _people(self, covariates: object, n: int = 1) -> Design:
        """Those whom some covariates describe or, without formulas, so many alike."""
        if bool(self.formulas) != (covariates is not None):
            raise SpecificationError("Pass covariates if the model has formulas, and only then.")
        if covariates is None:
            return Design.alike(np.arange(n))
        if len(table := as_table(covariates)) == 0:
            raise DataError("The covariates are empty: they have no rows.")
        return self._design(table, ())

    def _with_people(self, fit: Fit, covariates: object) -> people.People:
        return people.others(self._people(covariates), fit.checked)

    def _warn_if_centred_afresh(self) -> None:
        if not self._encoding:
            warn_of(doubt for formula in self._formulas.values() for doubt in formula.unanchored())

    def _simulated(
        self,
        how: people.Simulator,
        params: Mapping[str, Any],
        n: int,
        seed: Seed,
        covariates: object,
    ) -> pd.DataFrame:
        n, rng = self._units(n), generator(seed)
        design = self._people(covariates, n)
        return people.simulate(how, self._checked(params), design, n, rng).assign(simulated=True)

    def _table(
        self,
        data: object,
        columns: Columns = None,
        weights: str | None = None,
        cluster: str | None = None,
    ) -> Table:
        """A user's data in the standard columns. A ``Table`` is taken to be in them already."""
        table = data if isinstance(data, Table) else as_table(data, columns, self._columns)
        table = with_survey(table, weights, cluster, self._person)
        if (WEIGHT in table or CLUSTER in table) and not self._takes_weights:
            raise SpecificationError(
                f"This {type(self).__name__} cannot use survey weights or clusters. Fit it "
                "without them, and say that the estimates describe the sample."
            )
        return table if isinstance(data, Table) else prepared(table, self.time_unit, self._spells)

    def _problem(self, data: object, columns: Columns = None) -> Problem[D]:
        table = self._table(data, columns)
        checked = self._read(table)
        scale, design = self.wage_scale or checked.typical_wage, design_of(checked)
        if not scale > 0:
            raise DataError("The median wage is not positive. Give the model a wage_scale.")
        needed = self._needs(checked)
        for name, formula in design.formulas.items():
            if formula.parameter.optional and name not in needed:
                raise DataError(f"The data say nothing about {name}. Drop its formula.")
            needed += [added for added, _ in formula.parameters()]
        priors = {
            name: parameter.absolute(self.priors.get(name, parameter.default), scale, checked.units)
            for name, parameter in self._all_parameters().items()
            if not parameter.optional or name in needed
        }
        if not self._encoding:
            design.check()
        assumed = [note for name, note in self._assumed.items() if name not in table]
        notes = [_say_columns(table, checked.frame), *table.notes, *assumed]
        notes += self._review(checked, priors)
        if design.survey and not design.survey.is_even:
            size = f"{checked.units:,} people count as {design.weights.sum():,.0f}"
            notes.append(f"With these weights the {size} (Kish's effective sample size).")
        if unused := [name for name in self.priors if name not in priors]:
            notes.append(f"The data say nothing about {', '.join(unused)}, so it is left out.")
        logger.info(" ".join(notes))
        used = [name for name in checked.frame.columns if name not in (WEIGHT, CLUSTER)]
        top_code = getattr(self, "top_code", None)
        doubts = table.doubts(used, top_code and table.held("wage", top_code))
        doubts += design.survey.doubts() if design.survey else []
        doubts += [self._unweighted(name) for name in unused_weights(table, used)[:1]]
        return Problem(checked, priors, scale, tuple(notes), (*doubts, *design.doubts()))

    def _unweighted(self, name: str) -> str:
        way = f"Pass weights={name!r} (--weights in a shell)"
        way = way if self._takes_weights else "This model cannot use weights"
        return (
            f"{name!r} looks like a survey weight, but the fit is unweighted, and so describes the "
            f"sample. {way}. To silence this, drop the column."
        )

    def _data_of(self, frame: pd.DataFrame) -> D:
        return self._read(as_table(frame, None, self._columns))

    def _problem_of(self, fit: Fit) -> Problem[D]:
        """The problem that a fit solved, with the priors that it recorded."""
        return Problem(fit.checked, fit.priors, fit.wage_scale, fit.notes)

    def _add(
        self, problem: Problem[D], supplied: Mapping[str, TensorVariable], **how: Any
    ) -> dict[str, TensorVariable]:
        model = pm.modelcontext(None)
        before = {*model.root.named_vars.values()}
        given = Parameters(problem, self._all_parameters(), supplied, **how)
        try:
            self._define(*((problem.data, given) if self._is_open else (problem,)))
        except ValueError as error:
            if "already exists" not in str(error):
                raise
            raise SpecificationError(
                f'{error} Rename yours, or call define under `with pm.Model("a name"):`.'
            ) from None
        if given.weights is not None:
            observed = [x for x in model.root.observed_RVs if x not in before]
            weighting.weigh(observed, given.weights, implied.units_of)
        new = [x for x in model.root.named_vars.values() if x not in before]
        terms = [x for x in (*model.root.basic_RVs, *model.root.potentials) if x not in before]
        definitions(model).append(Definition(self, problem, given, terms))
        return given.variables | {x.name.removeprefix(model.name_for("")): x for x in new}

    def _build(self, problem: Problem[D], guided: bool = True, points: int = 0) -> pm.Model:
        """For our own samplers. ``Parameters`` describes the options."""
        with pm.Model(model=None) as model:
            self._add(problem, {}, guided=guided, points=points)
        return model

    def _at(self, data: D, values: Mapping[str, TensorVariable]) -> pm.Model:
        """With every parameter given, and no weights."""
        with pm.Model(model=None) as model:
            self._add(Problem(data, dict.fromkeys(values, 0.0), 1.0, ()), values, weighted=False)
        return model

    def _to_arviz(self, fit: Fit, rng: Generator) -> xr.DataTree:
        built = self._build(self._problem_of(fit), guided=False)
        return for_arviz.completed(fit, built, self._replicate(fit, built, rng), rng)

    def _checked(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Parameter values from the user, completed by those that the priors fix."""
        if not hasattr(params, "keys"):
            raise SpecificationError(f"params must be a dict by variable name, not {params!r}.")
        parameters, values = self._all_parameters(), fixed_values(self.priors)
        for name, value in dict(params).items():
            if name in parameters:
                values[name] = parameters[name].checked_value(name, value)
            elif name not in self._reported():
                raise SpecificationError(unknown("parameter", name, parameters))
        required = [name for name, x in self._parameters().items() if not x.optional]
        if missing := [name for name in required if name not in values]:
            raise SpecificationError(f"params lacks {', '.join(missing)}. Give each a value.")
        return values


def _say_columns(table: Table, used: pd.DataFrame) -> str:
    own = {name: f"{name} (from {x})" for name, x in table.own_names.items() if x != name}
    table = table.matching(used.columns)
    names = [own.get(x, x) for x in used.columns if x in table and x not in (WEIGHT, CLUSTER)]
    note = f"Columns used: {', '.join(names)}."
    ignored = [name for name in STANDARD_COLUMNS if name in table and name not in used]
    return f"{note} Standard columns ignored: {', '.join(ignored)}." if ignored else note
