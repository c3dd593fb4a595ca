"""Survey weights in the likelihood, and intervals that allow for them. See docs/weights.md."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from laborzoo.step_methods.points import Interpreted, PointMap

from .observed import ObservedRV
from .problem import Problem

type Draws = dict[str, np.ndarray]
"""By variable, with the chains joined end to end."""

type Likelihood = Callable[[dict[str, Any]], np.ndarray]
"""From parameters to each unit's unweighted log likelihood."""

_SUFFIX = "_survey_weights"
_STEP = 0.5  # In posterior standard deviations.
_MOST_BEND = 10.0
_BENT = (
    "The posterior is too far from normal for the correction for weights and clusters, so do not "
    "trust its intervals. Fix a parameter that the data say little about, or use mle."
)
_FAR = 40.0  # A coordinate at which its variable is at the wall, to rounding error.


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
    likelihood: Likelihood,
) -> list[str]:
    """Give draws from the weighted likelihood the spread of the sampling design, in place.

    ``build`` takes whether the coordinates are to be guided. Returns any warnings.
    """

    def of_free(params: dict[str, Any]) -> np.ndarray:
        return likelihood(problem.fixed | params)

    posterior, model, plain = idata["posterior"].to_dataset(), build(True), build(False)
    sizes = posterior.sizes["chain"], posterior.sizes["draw"]
    draws = {x.name: np.concatenate(posterior[x.name].values) for x in model.free_RVs}
    with np.errstate(all="ignore"):  # What is not finite is reported below.
        draws, bend = _sandwiched(draws, model, problem, of_free)
        for x in _walled(plain) if np.ptp(problem.design.weights) else ():
            draws = _with_gaps(draws, _Wall(x, plain, draws), problem, of_free)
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
    partly = [
        f"Extreme wages bound {', '.join(bound)}, and its intervals allow only in part for the "
        "weights and the clusters. Allow for measurement error, which removes the bound."
        for x in _walled(plain)
        if (bound := sorted(effects & {y.name for y in ancestors([x])}))
    ]
    return [*partly[:1], *[_BENT] * bool(bend > _MOST_BEND)]


def _sandwiched(
    draws: Draws, model: pm.Model, problem: Problem[Any], likelihood: Likelihood
) -> tuple[Draws, float]:
    """Where the draws have unit variance, the data's share H of it is replaced by the design's.

    The number returned is 1 for a normal posterior, and larger if it is bent.
    """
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
        return failed, 1.0
    z, sds, axes = np.linalg.svd((x - (centre := x.mean(axis=0))) / np.sqrt(len(x)), False)
    kept = sds > 1e-10 * sds[0]
    z, axes = z[:, kept] * np.sqrt(len(x)), sds[kept, None] * axes[kept]

    def either_side(moves: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        up, down = (natural(centre + sign * _STEP * moves) for sign in (1, -1))
        return ((likelihood(_one(up, k)), likelihood(_one(down, k))) for k in range(len(moves)))

    scores = np.column_stack([(up - down) / (2 * _STEP) for up, down in either_side(axes)])
    if not np.isfinite(scores).all():
        return failed, 1.0
    from_data, turns = np.linalg.eigh(scores.T * survey.weights @ scores)
    z, axes, scores = z @ turns, turns.T @ axes, scores @ turns
    # Across a bent ridge the posterior is narrower than its draws are spread, by this curvature.
    middle, bend = likelihood(_one(natural(centre[None]), 0)), np.ones(len(axes))
    for k, (up, down) in enumerate(either_side(axes)):
        curvature = survey.weights @ (2 * middle - up - down) / _STEP**2
        bend[k] = max(min(curvature, from_data[k]), 1)
    wanted = survey.spread(scores) + np.diag(np.maximum(1 - from_data, 0))
    stretch = _root(wanted / np.sqrt(np.outer(bend, bend)))
    return natural(centre + z @ stretch @ axes), bend.max()


def _one(draws: Draws, index: int) -> dict[str, Any]:
    return {name: x[index] if x.ndim > 1 else float(x[index]) for name, x in draws.items()}


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _walled(model: pm.Model) -> list[TensorVariable]:
    return [x for x in model.free_RVs if getattr(model.rvs_to_transforms[x], "edges", ())]


def _with_gaps(draws: Draws, wall: "_Wall", problem: Problem[Any], likelihood: Likelihood) -> Draws:
    """Rescale the gap to a wall, where the draws pile up against it. See ``Survey.near``.

    Such a gap is about exponential. Only the data's share of its rate is changed, not the prior's.
    """
    design, point = problem.design, wall.points.to_point(draws)
    assert design.survey is not None
    groups = {f.by(group): group for f in design.formulas.values() for group in f.groups}
    codes = np.zeros(design.market.size, np.intp)
    if wall.name in groups:
        codes = design.groups[groups[wall.name]].codes[design.market]
    wages = np.asarray(problem.data.frame["wage"], dtype=float)[design.rows]
    wages = wages if np.median(wall.edge) <= np.nanmedian(wages) else -wages
    near = [design.survey.near(np.where(codes == k, wages, np.nan)) for k in range(codes.max() + 1)]

    centre = {name: x.mean(axis=0, keepdims=True) for name, x in point.items()}
    ends = [wall.moved(centre, factor) for factor in (0.9, 1.1)]
    rise = np.subtract(*(likelihood(_one(wall.points.to_natural(x), 0)) for x in ends))
    slope = np.bincount(codes, design.weights * rise) / (wall.gap(ends[1]) - wall.gap(ends[0]))
    gap = wall.gap(point)
    piled = np.abs(gap.mean(axis=0)) < 2 * gap.std(axis=0)
    share = np.where(piled, np.clip(slope * gap.mean(axis=0), 0, 1), 0)
    factor = 1 / (1 - share + share / near)
    return wall.points.to_natural(wall.moved(point, factor.reshape(gap.shape[1:])))


class _Wall:
    """The end of a variable's range that lies nearer to its draws."""

    def __init__(self, variable: TensorVariable, model: pm.Model, draws: Draws) -> None:
        self.points = PointMap(model, model.free_RVs, batch=1)
        self.name, self.coordinate = variable.name, model.rvs_to_values[variable].name
        self.edge = model.rvs_to_transforms[variable].edges[-1].value
        point, value = self.points.to_point(draws), draws[self.name]
        low, high = (abs(self._at(point, x) - value).mean(axis=0) for x in (-_FAR, _FAR))
        self.end = np.where(low < high, -_FAR, _FAR)
        self.in_logs = (value > 0).all() and (self._at(point, self.end) > 0).all()

    def gap(self, point: Draws) -> np.ndarray:
        return self.points.to_natural(point)[self.name] - self._at(point, self.end)

    def moved(self, point: Draws, factor: np.ndarray | float) -> Draws:
        """With each gap so many times as wide, in logs if that keeps the variable positive."""
        draws, wall = self.points.to_natural(point), self._at(point, self.end)
        value = draws[self.name]
        value = wall * (value / wall) ** factor if self.in_logs else wall + factor * (value - wall)
        there = self.points.to_point(draws | {self.name: value})
        return point | {self.coordinate: there[self.coordinate]}

    def _at(self, point: Draws, end: np.ndarray | float) -> np.ndarray:
        moved = {self.coordinate: end + np.zeros_like(point[self.coordinate])}
        return self.points.to_natural(point | moved)[self.name]
