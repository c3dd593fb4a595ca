"""Maximise a function, with its gradient or without, and measure its curvature."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from laborzoo.errors import ConvergenceError

type Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From a point to the height there and its gradient."""

_RESTARTS = 12


def maximise(
    height: Callable[[np.ndarray], float],
    x: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray] | None = None,
    polish: Callable[[np.ndarray, float], tuple[np.ndarray, float]] | None = None,
) -> np.ndarray:
    """Without a gradient, as at a wall or a pole. It starts again until that gains nothing.

    ``polish`` may improve on each search's point and height. The coordinates should be such that
    1 is a large change.
    """
    best, steps = -np.inf, np.full(x.size, -0.1)
    for _ in range(_RESTARTS):
        if bounds is not None:
            lower, upper = bounds
            steps = np.where(upper - x < x - lower, -1, 1) * np.minimum(0.2, (upper - lower) / 3)
        simplex = np.vstack([x, x + np.diag(steps)])
        settings: dict[str, Any] = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-9}
        how = {"method": "Nelder-Mead", "options": settings | {"adaptive": bounds is not None}}
        if bounds is not None:
            how["bounds"] = optimize.Bounds(*bounds)
        elif x.size > 4:  # Only a smooth likelihood has so many coordinates.
            how = {"method": "BFGS", "jac": "3-point", "options": {"gtol": 1e-4}}
        with np.errstate(invalid="ignore"):  # A trial point may have no likelihood.
            result = optimize.minimize(lambda x: -height(x), x, **how)
        x, gain, best = result.x, -result.fun - best, -result.fun
        if polish:
            x, best = polish(x, best)
        if gain < (1e-6 if bounds is None else 1e-5):
            return x
    raise ConvergenceError(
        f"The search for the maximum was still gaining after {_RESTARTS} restarts. "
        "These data may not identify the model. Fix a parameter, or use fit."
    )


def ascend(
    objective: Objective, x: np.ndarray, gtol: float, iterations: int, norm: float = np.inf
) -> tuple[np.ndarray, float, bool]:
    """By BFGS. Returns the point, its height, and whether the gradient came within ``gtol``."""

    def downhill(x: np.ndarray) -> tuple[float, np.ndarray]:
        height, gradient = objective(x)
        return (np.inf, np.zeros(x.size)) if np.isnan(height) else (-height, -gradient)

    options = {"maxiter": iterations, "gtol": gtol, "norm": norm}
    with np.errstate(invalid="ignore"):  # The line search backs away from an infinite loss.
        found = optimize.minimize(downhill, x, jac=True, method="BFGS", options=options)
    return found.x, float(-found.fun), bool(found.success)


def jacobian(function: Callable[[np.ndarray], Any], x: np.ndarray, step: float) -> np.ndarray:
    """A row per output and a column per element of x."""
    columns = [np.subtract(function(x + e), function(x - e)) for e in step * np.eye(x.size)]
    return np.transpose(columns) / (2 * step)


def information(
    log_likelihood: Callable[[np.ndarray], float], x: np.ndarray, moves: np.ndarray
) -> np.ndarray:
    """Minus the Hessian. Each row of ``moves`` is a small step in one coordinate."""
    result, steps = np.empty((len(moves), len(moves))), np.abs(moves).sum(axis=1)
    for m, a in enumerate(moves):
        for n, b in enumerate(moves[: m + 1]):
            corners = (-i * j * log_likelihood(x + i * a + j * b) for i in (1, -1) for j in (1, -1))
            result[m, n] = result[n, m] = sum(corners)
    return result / (4 * np.outer(steps, steps))
