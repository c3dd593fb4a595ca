"""What a calibration needs of a model: its prior, simulated data, a likelihood and a sampler."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Protocol

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from numpy.random import Generator
from pytensor.graph.replace import graph_replace
from scipy import stats

from laborzoo.errors import LaborzooError, SamplerError, SpecificationError
from laborzoo.inference import sampling
from laborzoo.lab.checkpoint import fingerprint
from laborzoo.lab.own_model import fit_own, observations, whole
from laborzoo.models.base import Model, Problem
from laborzoo.models.parameters import Parameter
from laborzoo.models.priors import Prior
from laborzoo.results.fit import Fit, fixed_values
from laborzoo.step_methods.points import Interpreted, PointMap

type Params = dict[str, Any]

ONE_CORE: dict[str, Any] = {"cores": 1, "quiet": True}
_TRIES = 200


class Subject(Protocol):
    """``params`` hold the free parameters, on their natural scale."""

    def settings(self) -> dict[str, Any]:
        """What tells this subject from another."""

    def prior(self, count: int, rng: Generator) -> tuple[Params, dict[str, Any]]:
        """Draws along a first axis, and the labels along each variable's other axes."""

    def simulate(self, params: Params, rng: Generator) -> Any:
        """A data set."""

    def log_likelihood(self, data: Any) -> Callable[[Params], float]:
        """Of the whole data set."""

    def fit(self, data: Any, sampler: sampling.Sampler, rng: Generator, **options: Any) -> Any:
        """Something with ``idata`` and ``divergences``."""

    def move(self, params: Params, data: Any, sampler: sampling.Sampler, rng: Generator) -> Params:
        """One transition of the sampler, without tuning."""


@dataclass(frozen=True)
class LaborMarket:
    """A laborzoo model, with data sets of the size and the columns of ``template``'s."""

    model: Model[Any]
    template: Problem[Any]

    @classmethod
    def of(
        cls, model: Model[Any], data: Any, columns: Any, n: int, rng: Generator
    ) -> "LaborMarket":
        """The priors may not follow the simulated data, so the wage scale is held fixed."""
        if data is None:
            model = replace(model, wage_scale=model.wage_scale or 1.0)
            return cls(model, _example(model, n, rng))
        model = model._suited(table := model._table(data, columns))
        problem = model._problem(table)
        return cls(replace(model, wage_scale=problem.wage_scale), problem)

    def settings(self) -> dict[str, Any]:
        return {"model": self.model.to_json(), "data": fingerprint(self.template.data.frame)}

    def prior(self, count: int, rng: Generator) -> tuple[Params, dict[str, Any]]:
        free = [name for name in self.template.priors if name not in self.template.fixed]
        return _prior_draws(self.model._build(self.template), free, count, rng)

    def simulate(self, params: Params, rng: Generator) -> pd.DataFrame:
        problem, like = self.template, self.template.data.frame
        draw = {n: _as_draw(n, np.asarray(x)) for n, x in params.items()}
        idata = xr.DataTree.from_dict({"posterior": xr.Dataset(draw)})
        truth: Fit = Fit(
            self.model, like, idata, "", problem.priors, problem.wage_scale, (), (), 0, 0
        )
        frame = self.model._prior_predict(truth, problem.data.units, rng)
        return frame[[name for name in frame if name in like]].assign(simulated=True)

    def log_likelihood(self, data: pd.DataFrame) -> Callable[[Params], float]:
        pointwise = self.model._likelihood(self.model._data_of(data))
        return lambda params: float(pointwise(self.template.fixed | params).sum())

    def fit(self, data: Any, sampler: sampling.Sampler, rng: Generator, **options: Any) -> Fit:
        self._problem(data)
        options = ONE_CORE | {"check": False} | options  # The data come from the model.
        return whole(self.model.fit(data, sampler, random_seed=rng, **options))

    def move(self, params: Params, data: Any, sampler: sampling.Sampler, rng: Generator) -> Params:
        problem = self._problem(data)
        if callable(sampler):
            with self.model._build(problem) as built:
                return _step(built, sampler(problem.data.frame), params, rng)
        sweeper = self._memoryless_sweeper(problem, sampler)
        before = [np.ravel(params[name]) for name in sweeper.names]
        vector = sweeper.advance(rng, np.concatenate(before), 1, False)[0][-1]
        after = np.split(vector, np.cumsum([x.size for x in before])[:-1])
        pairs = zip(sweeper.names, after, strict=True)
        return params | {name: x.reshape(np.shape(params[name]))[()] for name, x in pairs}

    def _problem(self, data: pd.DataFrame) -> Problem[Any]:
        problem = self.model._problem(data)
        if problem.priors != self.template.priors:
            raise SpecificationError("These simulated data change the parameters or their priors.")
        return problem

    def _memoryless_sweeper(self, problem: Problem[Any], sampler: str) -> Any:
        name = self.model._fastest_sampler(problem) if sampler == "auto" else sampler
        if name in sampling.GIBBS:
            sweeper = self.model._sweeper(problem, improved=name == "gibbs")
            if sweeper.memoryless:
                return sweeper
        raise SamplerError(
            f"Geweke's test cannot swap the data under {name!r} for this model, because that "
            'sampler carries more than the parameters from step to step. Use method="sbc".'
        )


class OwnModel:
    """A PyMC model. Its observed values become shared variables, so its code compiles once."""

    def __init__(self, model: pm.Model) -> None:
        if model.potentials or not model.observed_RVs:
            raise SpecificationError(
                "Calibration simulates the model, so it needs observed variables and no Potential. "
                "Write the likelihood as a distribution that can be drawn from (pm.CustomDist)."
            )
        self.outline = hashlib.sha256(model.str_repr().encode()).hexdigest()
        self.data = {n: pytensor.shared(x, shape=x.shape) for n, x in observations(model).items()}
        self.given, self.model = model, model.copy()
        # Copying can reorder the variables, and PyMC records a step's point by position.
        self.model.free_RVs.sort(key=lambda x: model.free_RVs.index(model[x.name]))
        for name, shared in self.data.items():
            variable = self.model[name]
            self.model.rvs_to_values[variable], self.model.values_to_rvs[shared] = shared, variable
        self._made: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _workers_copy, (self._pickled,)

    @cached_property
    def _pickled(self) -> bytes:
        return cloudpickle.dumps(self.given)

    def settings(self) -> dict[str, Any]:
        return {"model": self.outline}

    def prior(self, count: int, rng: Generator) -> tuple[Params, dict[str, Any]]:
        return _prior_draws(self.model, [x.name for x in self.model.free_RVs], count, rng)

    def simulate(self, params: Params, rng: Generator) -> dict[str, np.ndarray]:
        if "simulate" not in self._made:
            inputs = {x: x.type(x.name) for x in self.model.free_RVs}
            outputs = graph_replace(self.model.observed_RVs, inputs, strict=False)
            self._made["simulate"] = pm.compile(
                [*inputs.values()], outputs, mode="FAST_COMPILE", on_unused_input="ignore"
            )
        function = self._made["simulate"]
        generators = [x for x in function.get_shared() if isinstance(x.get_value(), Generator)]
        pm.pytensorf.reseed_rngs(generators, int(rng.integers(2**63)))
        return dict(zip(self.data, function(**params), strict=True))

    def log_likelihood(self, data: Mapping[str, np.ndarray]) -> Callable[[Params], float]:
        if "likelihood" not in self._made:
            density = Interpreted(self.model.value_vars, {"total": self.model.observedlogp})
            self._made["likelihood"] = density, PointMap(self.model, self.model.free_RVs)
        density, points = self._made["likelihood"]

        def total(params: Params) -> float:
            self._observe(data)
            return float(density(points.to_point(params))["total"])

        return total

    def fit(self, data: Any, sampler: sampling.Sampler, rng: Generator, **options: Any) -> Any:
        self._observe(data)
        return whole(fit_own(self.model, sampler, random_seed=rng, **ONE_CORE | options))

    def move(self, params: Params, data: Any, sampler: sampling.Sampler, rng: Generator) -> Params:
        self._observe(data)
        with self.model:
            if callable(sampler):
                return _step(self.model, sampler(data), params, rng, self._made)
            if sampler not in (kinds := sampling.STEPS | {"pymc": pm.NUTS}):
                raise SamplerError(
                    f"Geweke's test needs a step method: {', '.join(kinds)} or your own. "
                    f'For {sampler!r} use method="sbc".'
                )
            if sampler not in self._made:
                self._made[sampler] = kinds[sampler]()
            return _step(self.model, self._made[sampler], params, rng, self._made)

    def _observe(self, data: Mapping[str, np.ndarray]) -> None:
        for name, shared in self.data.items():
            shared.set_value(np.asarray(data[name], shared.dtype))


@lru_cache(maxsize=2)
def _workers_copy(pickled: bytes) -> OwnModel:
    """Each replication sends the model again. The worker keeps one, with its compiled code."""
    return OwnModel(cloudpickle.loads(pickled))


def _step(
    model: pm.Model, steps: Any, params: Params, rng: Generator, made: dict[Any, Any] | None = None
) -> Params:
    made = {} if made is None else made
    if "points" not in made:
        made["points"] = PointMap(model, model.free_RVs)
    point = made["points"].to_point(params)
    for step in steps if isinstance(steps, list) else [steps]:
        step.setup_chain(rng.spawn(1)[0], 0, 1)
        step.stop_tuning()
        point, _ = step.step(point)
    return {name: x[()] for name, x in made["points"].to_natural(point).items()}


def _as_draw(name: str, x: np.ndarray) -> tuple[Any, np.ndarray]:
    return ("chain", "draw", *(f"{name}_{axis}" for axis in range(x.ndim))), x[None, None]


def _prior_draws(
    model: pm.Model, names: list[str], count: int, rng: Generator
) -> tuple[Params, dict[str, Any]]:
    drawn = pm.draw([model[name] for name in names], max(count, 2), rng, mode="FAST_COMPILE")
    draws, labels = dict(zip(names, drawn, strict=True)), {}
    for name, x in draws.items():
        dims = model.named_vars_to_dims.get(name) or [None] * (x.ndim - 1)
        pairs = zip(dims, x.shape[1:], strict=True)
        labels[name] = [model.coords.get(dim) or range(length) for dim, length in pairs]
    return {name: x[:count] for name, x in draws.items()}, labels


def _example(model: Model[Any], n: int, rng: Generator) -> Problem[Any]:
    """Any data set that the model accepts, to show what the simulated ones look like."""
    parameters, fixed, reason = model._all_parameters(), fixed_values(model.priors), ""
    for _ in range(_TRIES):
        try:
            params = {
                name: _rough_draw(parameters[name], prior, model.wage_scale or 1.0, n, rng)
                for name, prior in model.priors.items()
                if name not in fixed
            }
            return model._problem(model.simulate(params, n, rng))
        except LaborzooError as error:
            reason = str(error)
    raise SpecificationError(
        f"This model cannot be simulated from its priors alone ({reason}) "
        "Pass data=, a data set of the size and kind to simulate."
    )


def _rough_draw(parameter: Parameter, prior: Prior, scale: float, n: int, rng: Generator) -> Any:
    if None in parameter.shape:
        raise SpecificationError("The data decide how many parameters it has.")
    absolute: Any = parameter.absolute(prior, scale, n)
    shape: Any = parameter.shape
    if parameter.structure == "simplex":
        return rng.dirichlet(np.ones(shape[-1]), shape[:-1])
    if parameter.structure == "covariance":
        nu, sd = absolute.values
        return stats.invwishart(nu, nu * sd**2 * np.eye(shape[0])).rvs(random_state=rng)
    values = absolute.scipy.rvs(shape or None, rng)
    return np.sort(values) if parameter.structure == "increasing" else values
