"""Survey weights in the likelihood, and intervals that allow for them. See docs/weights.md."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from laborzoo.step_methods.points import Interpreted, PointMap

from .design import Values
from .observed import ObservedRV
from .problem import Problem

type Draws = dict[str, np.ndarray]
"""By variable, with the chains joined end to end."""

_SUFFIX = "_survey_weights"
_STEP = 0.5  # In posterior standard deviations.
_AT_THE_WALL = 40.0  # A coordinate at which its variable is at the wall, to rounding error.


def weigh(
    observed: Iterable[TensorVariable],
    weights: np.ndarray,
    units: Callable[[pm.Model, TensorVariable, int], np.ndarray],
) -> None:
    """Weight the observed variables that do not weight themselves, in the model in context."""
    model = pm.modelcontext(None)
    for x in (x for x in observed if not isinstance(x.owner.op, ObservedRV)):
        terms = pm.logp(x, model.rvs_to_values[x], warn_rvs=False)
        terms = terms.sum(axis=tuple(range(1, terms.ndim)))
        rest = (weights[units(model, x, weights.size)] - 1) * pt.switch(pt.isinf(terms), 0.0, terms)
        pm.Potential(x.name.removeprefix(model.name_for("")) + _SUFFIX, rest)


def is_weighting(potential: TensorVariable) -> bool:
    """Whether ``weigh`` added it."""
    return bool(potential.name.endswith(_SUFFIX))


def widen(
    idata: xr.DataTree,
    problem: Problem[Any],
    build: Callable[[bool], pm.Model],
    likelihood: Callable[[dict[str, Any]], np.ndarray],
) -> list[str]:
    """Give draws from the weighted likelihood the spread of the sampling design, in place.

    ``build`` takes whether the coordinates are to be guided. Returns any warnings.
    """
    posterior, model, plain = idata["posterior"].to_dataset(), build(True), build(False)
    sizes = posterior.sizes["chain"], posterior.sizes["draw"]
    draws = {x.name: np.concatenate(posterior[x.name].values) for x in model.free_RVs}
    with np.errstate(all="ignore"):  # What is not finite is reported below.
        draws = _sandwiched(draws, model, problem, lambda x: likelihood(problem.fixed | x))
        draws = _with_gaps(draws, plain, problem)
    if not all(np.isfinite(x).all() for x in draws.values()):
        return [
            "The intervals do not allow for the weights or the clusters, and may be much too "
            "narrow: the likelihood has no finite slope at the posterior mean. Draw longer chains."
        ]
    derived = {x.name: x for x in model.deterministics if x.name in posterior}
    draws |= Interpreted(model.free_RVs, derived, batch=1)(draws) if derived else {}
    for name, x in draws.items():
        posterior[name] = posterior[name].copy(data=x.reshape(*sizes, *x.shape[1:]))
    idata["posterior"] = posterior
    effects = {f.effects for f in problem.design.formulas.values()}
    return [
        f"Extreme wages bound {', '.join(bound)}, and its intervals allow only in part for the "
        "weights and the clusters. Allow for measurement error, which removes the bound."
        for x in _walled(plain)
        if (bound := sorted(effects & {y.name for y in ancestors([x])}))
    ][:1]


def _sandwiched(
    draws: Draws, model: pm.Model, problem: Problem[Any], likelihood: Callable[[Values], np.ndarray]
) -> Draws:
    """Where the draws have unit variance, the data's share H of it is replaced by the design's."""
    survey, points = problem.design.survey, PointMap(model, model.free_RVs, batch=1)
    assert survey is not None
    point = points.to_point(draws)
    cuts = np.cumsum([x[0].size for x in point.values()])[:-1]

    def natural(rows: np.ndarray) -> Draws:
        parts = zip(point.items(), np.split(rows, cuts, axis=1), strict=True)
        return points.to_natural({k: part.reshape(-1, *x.shape[1:]) for (k, x), part in parts})

    x = np.hstack([x.reshape(len(x), -1) for x in point.values()])
    failed = {name: np.nan * values for name, values in draws.items()}
    if not np.isfinite(x).all() or not np.ptp(x, axis=0).any():
        return failed
    z, sds, axes = np.linalg.svd((x - (centre := x.mean(axis=0))) / np.sqrt(len(x)), False)
    kept = sds > 1e-10 * sds[0]
    z, axes = z[:, kept] * np.sqrt(len(x)), sds[kept, None] * axes[kept]
    up, down = (natural(centre + sign * _STEP * axes) for sign in (1, -1))
    scores = np.column_stack(
        [likelihood(_one(up, k)) - likelihood(_one(down, k)) for k in range(len(axes))]
    ) / (2 * _STEP)
    if not np.isfinite(scores).all():
        return failed
    from_data = scores.T * survey.weights @ scores
    from_prior = _power(np.eye(len(axes)) - from_data, 1)
    return natural(centre + z @ _power(survey.spread(scores) + from_prior, 0.5) @ axes)


def _one(draws: Draws, index: int) -> dict[str, Any]:
    return {name: x[index] if x.ndim > 1 else float(x[index]) for name, x in draws.items()}


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    """That of the positive part of a symmetric matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 0) ** exponent @ vectors.T


def _walled(model: pm.Model) -> list[TensorVariable]:
    return [x for x in model.free_RVs if getattr(model.rvs_to_transforms[x], "edges", ())]


def _with_gaps(draws: Draws, model: pm.Model, problem: Problem[Any]) -> Draws:
    """Rescale the distance to its wall of whatever piles up against one. See ``Survey.near``."""
    points = PointMap(model, model.free_RVs, batch=1)
    for variable in _walled(model):
        name, coordinate = variable.name, model.rvs_to_values[variable].name
        point, value = points.to_point(draws), draws[name]
        ends = [
            points.to_natural(point | {coordinate: np.full_like(point[coordinate], x)})[name]
            for x in (-_AT_THE_WALL, _AT_THE_WALL)
        ]
        nearer = np.abs(ends[0] - value).mean(axis=0) < np.abs(ends[1] - value).mean(axis=0)
        gap = value - (wall := np.where(nearer, *ends))
        piled = np.abs(gap.mean(axis=0)) < 2 * gap.std(axis=0)
        factor = np.where(piled, _weights_at_wall(variable, model, problem), 1.0)
        positive = (value > 0).all() and (wall > 0).all()
        moved = wall * (value / wall) ** factor if positive else wall + factor * gap
        there = points.to_point(draws | {name: np.where(piled, moved, value)})[coordinate]
        draws = points.to_natural(point | {coordinate: there})
    return draws


def _weights_at_wall(variable: TensorVariable, model: pm.Model, problem: Problem[Any]) -> Any:
    """One number, or one for each group."""
    design, edge = problem.design, model.rvs_to_transforms[variable].edges[-1]
    assert design.survey is not None
    wages = np.asarray(problem.data.frame["wage"], dtype=float)[design.rows]
    wages = wages if np.median(edge.value) <= np.nanmedian(wages) else -wages
    groups: Mapping[str, str] = {f.by(g): g for f in design.formulas.values() for g in f.groups}
    if variable.name not in groups:
        return design.survey.near(wages)
    codes = design.groups[groups[variable.name]].codes[design.market]
    each = (np.where(codes == code, wages, np.nan) for code in range(codes.max() + 1))
    return np.array([design.survey.near(x) for x in each])
