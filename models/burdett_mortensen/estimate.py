"""Maximum likelihood.

Without measurement error the likelihood rises all the way to r = the lowest wage and, in the
basic model, to h = the highest. Such estimates converge at rate N and are not normal: each one's
error is about exponential, with the inverse of the likelihood's slope as its mean and its sd.
The other parameters are regular, and get the inverse Hessian with the bounds held fixed.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from laborzoo.distributions.market import Market
from laborzoo.errors import SpecificationError
from laborzoo.inference.optimiser import information, maximise
from laborzoo.results.estimate import Estimate

from ..base import Problem
from .data import Workers
from .likelihood import log_likelihood_of
from .options import Options

# With heterogeneous productivity the density has a logarithmic pole at w = r, so stop short.
_INSIDE = 1 - 1e-9
_STEP = 1e-3
_LOG_RANGE = 12.0


class _Axis(NamedTuple):
    """One coordinate of the search. ``wall`` is +1 or −1 if the data bound it above or below."""

    start: float
    lower: float
    upper: float
    wall: int = 0


def held(problem: Problem[Workers], at_wall: bool = False) -> Problem[Workers]:
    """With the error's mean fixed if it is not identified and, if asked, r at its estimate."""
    free, fixed, notes = problem.priors.keys() - problem.fixed, {}, list(problem.notes)
    levels = {"reservation_wage", "productivity", "log_productivity_mean", "error_mean"}
    if "error_mean" in free and not levels & set(problem.fixed):
        fixed["error_mean"] = 0.0
        notes.append("error_mean is held at 0: the data cannot tell it from a shift of all wages.")
    one_wall = not {"productivity", "error_sd"} & set(problem.priors) and "reservation_wage" in free
    if at_wall and one_wall and "reservation_wage" not in problem.design.formulas:
        fixed["reservation_wage"] = r = float(problem.data.exact_wage.min() * _INSIDE)
        notes.append(f"reservation_wage is held at its estimate, the lowest wage, {r:g}.")
    return replace(problem, priors={**problem.priors, **fixed}, notes=tuple(notes))


def maximum_likelihood(problem: Problem[Workers], options: Options) -> Estimate:
    """Maximise over the parameters that ``problem`` does not fix."""
    fixed, notes = problem.fixed, list(problem.notes)
    axes, to_params = _search_space(problem, fixed, options.error == "multiplicative")
    if not axes:
        raise SpecificationError("Every parameter is fixed. Use log_likelihood instead.")
    of_params, weights = log_likelihood_of(problem.data, options), problem.design.weights

    def by_worker(x: np.ndarray) -> np.ndarray:
        return of_params(to_params(x))

    def log_likelihood(x: np.ndarray) -> float:
        return float((weights * by_worker(x)).sum())

    x = _maximise(log_likelihood, list(axes.values()))
    params = to_params(x)
    walls = np.array(
        [
            a.wall * (v == (a.upper if a.wall > 0 else a.lower))
            for a, v in zip(axes.values(), x, strict=True)
        ]
    )
    if walls.any():
        notes.append(
            "A bound on wages is estimated by the most extreme wage, so its error is one-sided "
            "and about exponential, not normal."
        )
    covariance = _covariance(log_likelihood, by_worker, x, walls, [*axes.values()], problem.data)
    slopes = optimize.approx_fprime(x, lambda x: np.array([to_params(x)[name] for name in axes]))
    errors = np.sqrt(np.diag(np.atleast_2d(slopes) @ covariance @ np.atleast_2d(slopes).T))
    warnings = (
        "The likelihood is flat, or still rising, at the edge of the parameter space (as when "
        "productivity meets the reservation wage, or an sd reaches zero). These data do not "
        "identify the model, and there are no standard errors. Fix a parameter, or use fit.",
    ) * bool(np.isnan(errors).any())
    return Estimate(
        {name: float(params[name]) for name in problem.priors},
        log_likelihood(x),
        dict(zip(axes, map(float, errors), strict=True)),
        tuple(notes),
        warnings,
    )


def _search_space(
    problem: Problem[Workers], fixed: dict[str, float], log_error: bool
) -> tuple[dict[str, _Axis], Callable[[np.ndarray], dict[str, float]]]:
    """A box on which the likelihood is finite, and the map from it to parameters."""
    workers, noisy = problem.data, "error_sd" in problem.priors
    sd, highest, mean = workers.wage.std(), workers.wage.max(), np.abs(workers.wage).mean()
    lowest = workers.exact_wage.min() * (1 if "productivity" in problem.priors else _INSIDE)

    def in_logs(guess: float) -> _Axis:
        return _Axis(math.log(guess), math.log(guess) - _LOG_RANGE, math.log(guess) + _LOG_RANGE)

    r_lower, r_upper = 1e-9 * mean, math.inf if noisy else lowest
    if "productivity" in fixed:
        if "kappa" not in fixed and not noisy:
            raise SpecificationError("mle cannot fix productivity and free kappa. Use fit.")
        p, r_upper = fixed["productivity"], min(r_upper, fixed["productivity"] * _INSIDE)
        r_lower = r_lower if noisy else max(r_lower, p - (p - highest) * (1 + fixed["kappa"]) ** 2)
    r_start = max(np.quantile(workers.wage, 0.05), 0.05 * mean) if noisy else lowest
    error_unit = np.log(workers.wage).std() if log_error else sd
    r_wall = 0 if noisy else 1
    exposure = np.nansum(workers.unemployment), workers.job_duration.sum()
    axes = {
        # Both bounds are measured from where the data put them, so that zero is exactly there.
        "reservation_wage": _Axis(0, (r_lower - r_start) / sd, (r_upper - r_start) / sd, r_wall),
        "productivity": _Axis(3, 1e-6, math.inf) if noisy else _Axis(0.1, 0, math.inf, -1),
        "log_productivity_mean": in_logs(1.5 * mean),
        "log_productivity_sd": _Axis(math.log(0.4), -7, 2),
        "error_mean": _Axis(0, -math.inf, math.inf),
        "error_sd": in_logs(error_unit / 3),
        "kappa": _Axis(math.log(2), -7, 7),
        "arrival": in_logs(workers.units / (exposure[0] or 1)),
        "layoff_rate": in_logs(workers.units / (2 * exposure[1] or 1)),
    }
    axes = {name: axes[name] for name in problem.priors if name not in fixed}

    def to_params(x: np.ndarray) -> dict[str, float]:
        params = dict(fixed)
        for name, value in zip(axes, x, strict=True):
            if name in ("reservation_wage", "productivity"):
                params[name] = value * sd + (r_start if name == "reservation_wage" else 0)
            elif name == "error_mean":
                params[name] = value * error_unit
            else:
                params[name] = value if name == "log_productivity_mean" else math.exp(value)
        if "productivity" in axes:
            market = Market(params["reservation_wage"], params["kappa"])
            excess = params["productivity"]
            params["productivity"] = (
                market.reservation_wage + excess
                if noisy
                else market.least_productivity(highest + excess)
            )
        return params

    return axes, to_params


def _maximise(log_likelihood: Callable[[np.ndarray], float], axes: list[_Axis]) -> np.ndarray:
    lower, upper = np.array([a.lower for a in axes]), np.array([a.upper for a in axes])

    def onto_walls(x: np.ndarray, best: float) -> tuple[np.ndarray, float]:
        for i, axis in enumerate(axes):
            on_wall = np.where(np.arange(x.size) == i, upper if axis.wall > 0 else lower, x)
            if axis.wall and (found := log_likelihood(on_wall)) >= best - 1e-7:
                x, best = on_wall, found
        return x, best

    start = np.clip([axis.start for axis in axes], lower, upper).astype(float)
    return maximise(log_likelihood, start, (lower, upper), onto_walls)


def _covariance(
    log_likelihood: Callable[[np.ndarray], float],
    by_worker: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    walls: np.ndarray,
    axes: list[_Axis],
    workers: Workers,
) -> np.ndarray:
    """NaN throughout if the maximum is not a proper one."""
    unit, covariance = np.eye(x.size), np.zeros((x.size, x.size))
    failed, survey = np.full_like(covariance, np.nan), workers.design.survey
    for i in np.flatnonzero(walls):
        step = min(1 / workers.units, (axes[i].upper - axes[i].lower) / 4)
        near, far = (log_likelihood(x - walls[i] * k * step * unit[i]) for k in (1, 2))
        weight = survey.near(walls[i] * workers.all_wages) if survey else 1.0
        covariance[i, i] = (weight * step / (near - far)) ** 2
    regular = np.flatnonzero(walls == 0)
    if regular.size == 0:
        return covariance
    room = np.array([min(x[i] - axes[i].lower, axes[i].upper - x[i]) for i in regular])
    steps = np.minimum(_STEP, room / 4)
    if (steps < 1e-6).any():
        return failed
    matrix = information(log_likelihood, x, moves := steps[:, None] * unit[regular])
    # A coordinate is a log or a multiple of the wages' sd, so a standard error of 5 is no estimate.
    if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix).min() < 5**-2:
        return failed
    covariance[np.ix_(regular, regular)] = np.linalg.inv(matrix)
    if survey:
        scores = np.column_stack([by_worker(x + m) - by_worker(x - m) for m in moves]) / (2 * steps)
        covariance[np.ix_(regular, regular)] = survey.covariance(matrix, scores)
    return covariance
