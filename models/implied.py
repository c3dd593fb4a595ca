"""What follows from a model's definition alone: draws, the likelihood, its maximum, a plot and
a check."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from pytensor.compile.mode import Mode
from pytensor.tensor import TensorVariable

from laborzoo.arguments import evenly
from laborzoo.errors import SpecificationError
from laborzoo.inference.optimiser import ascend, jacobian
from laborzoo.results.drawing import draw_band, finish
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit
from laborzoo.results.shares import Sample, Shares, spell_shares, wage_shares
from laborzoo.step_methods.points import Interpreted, PointMap

from .design import Values
from .problem import Problem, design_of
from .weighting import is_weighting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Define = Callable[[Mapping[str, TensorVariable]], pm.Model]
"""From tensors for all the parameters to a PyMC model."""

_FLAT = 30.0**-2  # A curvature, in coordinates in which 1 is a generous step.
_FAR = 40.0  # A coordinate at which its variable is at any wall, to rounding error.


def draws(model: pm.Model, rng: Generator) -> dict[str, np.ndarray]:
    """Of each observed variable, in a model whose parameters are all known."""
    drawn = pm.draw(model.observed_RVs, random_seed=rng, mode=Mode("py", "fast_compile"))
    return {x.name: values for x, values in zip(model.observed_RVs, drawn, strict=True)}


def likelihood(
    define: Define, units: int, fixed: Values, interpreted: bool = False
) -> Callable[[Values], np.ndarray]:
    """Each unit's log likelihood, as a function that compiles when it first sees the parameters.

    Those at their ``fixed`` values are constants. A graph of array operations alone may be
    ``interpreted``, which compiles nothing.
    """
    compiled: dict[object, Callable[..., np.ndarray]] = {}

    def compile_for(params: Values, free: Values) -> Callable[..., np.ndarray]:
        inputs = {name: pt.tensor(name, shape=np.shape(x)) for name, x in free.items()}
        constants = {name: pt.constant(np.asarray(x, float)) for name, x in params.items()}
        model, total = define(constants | inputs), pt.zeros(units)
        for x, terms in zip(model.observed_RVs, model.logp(sum=False), strict=True):
            total = total[units_of(model, x, units)].inc(
                terms.sum(axis=tuple(range(1, terms.ndim)))
            )
        if interpreted:
            function = Interpreted(list(inputs.values()), {"total": total})
            return lambda *values: function(dict(zip(free, values, strict=True)))["total"]
        return pm.compile(list(inputs.values()), total, on_unused_input="ignore")

    def by_unit(params: Values) -> np.ndarray:
        free = {n: x for n, x in params.items() if not np.array_equal(x, fixed.get(n, np.nan))}
        key = tuple(params), tuple((name, np.shape(x)) for name, x in free.items())
        if key not in compiled:
            compiled[key] = compile_for(params, free)
        with np.errstate(divide="ignore"):  # An impossible row is -inf.
            return compiled[key](*free.values())

    return by_unit


def units_of(model: pm.Model, observed: TensorVariable, units: int) -> np.ndarray:
    """The unit that each of its values belongs to."""
    length = int(model.rvs_to_values[observed].shape[0].eval(mode="FAST_COMPILE"))
    labels = model.coords.get(model.named_vars_to_dims.get(observed.name, [None])[0])
    if length != units and labels is None:
        raise SpecificationError(
            f"{observed.name} has {length:,} values for {units:,} units. Give it a dimension that "
            "is labelled with the numbers, from 0, of the units that have one."
        )
    return np.arange(units) if length == units else np.array(labels)


def estimate(
    model: pm.Model, problem: Problem[Any], by_unit: Callable[[dict[str, Any]], np.ndarray]
) -> Estimate:
    """Climb the likelihood in the coordinates that NUTS uses, and apply the delta method.

    ``by_unit`` is the unweighted log likelihood, whose slopes a survey's errors need.
    """
    if not model.free_RVs:
        raise SpecificationError("Every parameter is fixed. Give at least one a prior.")
    if problem.design.groups:
        raise SpecificationError("(1 | group) is a prior, so it has no mle. Use C(group), or fit.")
    walled = [x for x in model.free_RVs if getattr(model.rvs_to_transforms[x], "edges", ())]
    for variable in walled:
        if variable.ndim or walled[1:] or model.rvs_to_transforms[variable].stand_ins:
            raise SpecificationError(
                f"The data bound {variable.name}, so the usual standard errors do not apply, and "
                "mle has no others for this model. Fix it, allow for measurement error, or use fit."
            )
    points = PointMap(model, model.free_RVs)
    level = model.logp([*model.observed_RVs, *filter(is_weighting, model.potentials)])
    slope = pm.pytensorf.gradient(pm.pytensorf.rewrite_pregrad(level), model.value_vars)
    function = model.compile_fn([level, slope], inputs=model.value_vars)
    cuts = np.cumsum([x.size for x in points.centre.values()])

    def point(x: np.ndarray) -> dict[str, np.ndarray]:
        parts = zip(points.centre.items(), np.split(x, cuts[:-1]), strict=True)
        return {name: part.reshape(centre.shape) for (name, centre), part in parts}

    def natural(x: np.ndarray) -> np.ndarray:
        return np.hstack([np.ravel(value) for value in points.to_natural(point(x)).values()])

    def params_at(x: np.ndarray) -> dict[str, Any]:
        return {name: value[()] for name, value in points.to_natural(point(x)).items()}

    start = np.hstack([np.ravel(x) for x in points.centre.values()])
    x, height, _ = ascend(lambda x: function(point(x)), start, gtol=1e-6, iterations=2000)
    moving, at_wall = np.ones(x.size, bool), []
    for variable in walled:
        place = np.arange(x.size) == cuts[model.free_RVs.index(variable)] - 1
        for end in (np.where(place, far, x) for far in (-_FAR, _FAR)):
            further = params_at(np.where(place, 2 * end, x))[variable.name]
            is_wall = further and np.isclose(params_at(end)[variable.name], further, 1e-9, 0)
            if is_wall and (there := float(function(point(end))[0])) > height - 1e-6:
                x, height, moving, at_wall = end, there, ~place, [variable.name]
    with np.errstate(all="ignore"):  # What is not finite is reported below.
        information = -jacobian(lambda x: function(point(x))[1], x, 1e-4).reshape(x.size, x.size)
    information = ((information + information.T) / 2)[np.ix_(moving, moving)]
    errors = np.full(natural(x).size, np.nan if moving.any() else 0.0)
    if np.isfinite(information).all() and np.linalg.eigvalsh(information).min(initial=1) > _FLAT:
        gradient, slopes = function(point(x))[1][moving], jacobian(natural, x, 1e-6)[:, moving]
        if gradient @ np.linalg.solve(information, gradient) < 1e-4:
            covariance = np.linalg.inv(information)
            if survey := problem.design.survey:
                scores = jacobian(lambda x: by_unit(problem.fixed | params_at(x)), x, 1e-4)
                covariance = survey.covariance(information, scores[:, moving])
            errors = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    params = params_at(x)
    parts = np.split(errors, np.cumsum([np.size(x) for x in params.values()])[:-1])
    warnings = (
        "The likelihood is flat or still rising in some direction, so there are no standard errors "
        "and the estimates may be arbitrary. Fix a parameter, or use fit.",
    ) * bool(np.isnan(errors).any())
    by_name = dict(zip(params, parts, strict=True)) | {x: np.full(1, np.nan) for x in at_wall}
    notes = [
        f"{name} is at the bound that the data set, so it has no standard error. It converges "
        "faster than the other estimates, whose errors take it as known."
        for name in at_wall
    ]
    return Estimate(
        {name: (params | problem.fixed)[name] for name in problem.priors},
        height,
        {n: by_name[n].reshape(np.shape(params[n]))[()] for n in problem.priors if n in params},
        (*problem.notes, *notes),
        warnings,
        {
            n: [model.coords[dim] for dim in dims]
            for n, dims in model.named_vars_to_dims.items()
            if n in params
        },
    )


def draw_fit(name: str, fit: Fit, axes: "Axes") -> None:
    """The distribution function of a column, and that of each of several replications."""
    observed, predicted = getattr(fit.checked, name), fit.predict(draws=100, random_seed=0)
    replicated = predicted[name].to_numpy().reshape(-1, observed.size)
    grid = np.unique(np.quantile(observed, np.linspace(0, 0.995, 300), method="lower"))
    seen = Sample(observed, fit.checked.columns.get("completed", True), fit.checked.design.weights)
    label = f"{observed.size:,} {'simulated ' * ('simulated' in fit.data)}observations"
    if "completed" in fit.checked.columns:
        label = f"Kaplan–Meier, {label}"
    draw_band(axes, grid, 1 - Sample(replicated).beyond(grid), step="post")
    axes.step(grid, 1 - seen.beyond(grid), "C3", where="post", lw=1, label=label)
    finish(axes, xlabel=name, ylabel="share at or below", title="Data against replications")


def shares(fit: Fit, names: Iterable[str], replicas: Sequence[pd.DataFrame]) -> list[Shares]:
    """The distribution of each of these columns. A ``duration`` is censored as the data's were."""
    found, data, survey = [], fit.data, design_of(fit.checked).survey
    if "count" in data:
        data = data.loc[data.index.repeat(data["count"].astype(int))]
    for name in (x for x in names if x in data and x in replicas[0] and data[x].dtype.kind in "fi"):
        flag = {"duration": "completed", "wage": "top_coded"}.get(name)
        exact = data[flag].to_numpy(bool) == (flag == "completed") if flag in data else True
        seen = Sample(data[name].to_numpy(float), exact, survey.weights if survey else None)
        drawn = np.array([x[name] for x in replicas], float)
        again = seen.imposed_on(drawn, evenly(len(data), drawn.shape[1]))
        if flag in replicas[0]:  # The simulator may have censored some itself.
            whole = np.array([x[flag] for x in replicas], bool) == (flag == "completed")
            again = again._replace(exact=again.exact & whole)
        if name == "duration":
            found += spell_shares(seen, again)
        else:
            found.append(wage_shares(seen, again, "wages" if name == "wage" else f"{name} values"))
    return found


def as_frame(
    drawn: Mapping[str, np.ndarray], defaults: Mapping[str, object], n: int
) -> pd.DataFrame:
    """Simulated rows. Each observed variable is a column, and each flag has its default."""
    if lacking := [k for k, x in defaults.items() if k not in drawn and not isinstance(x, bool)]:
        raise SpecificationError(
            f"The definition observes no variable named {lacking[0]!r}, so it cannot simulate that "
            "column. Give the model a _simulate method."
        )
    return pd.DataFrame({name: drawn.get(name, np.full(n, x)) for name, x in defaults.items()})
