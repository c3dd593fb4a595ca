"""Sum a costly smooth function over many points, from its values at a few."""

from collections.abc import Callable
from typing import Any

import numpy as np

from laborzoo.custom_ops.compiled import kernel, template

_ORDER = 64
_TOLERANCE = 1e-8
_ANGLES = np.pi * (np.arange(_ORDER) + 0.5) / _ORDER
_NODES = np.cos(_ANGLES)
_TO_COEFFICIENTS = np.cos(np.outer(_ANGLES, np.arange(_ORDER))) * 2 / _ORDER
_TO_COEFFICIENTS[:, 0] /= 2


@kernel
def _weighted_series(coefficients: np.ndarray, x: np.ndarray, weights: np.ndarray) -> float:
    """Σ weight × Chebyshev series at x, by Clenshaw's recurrence."""
    nearer, farther = np.zeros(x.size), np.zeros(x.size)
    for coefficient in coefficients[:0:-1]:
        for i in range(x.size):
            nearer[i], farther[i] = coefficient + 2 * x[i] * nearer[i] - farther[i], nearer[i]
    return (weights * (coefficients[0] + x * nearer - farther)).sum()


@template
def smooth_sum(
    function: Callable[[float, Any], float], args: Any, points: np.ndarray, weights: np.ndarray
) -> float:
    """Σ weight × function(point) over increasing points, to about 1e-8 a point.

    A stretch of points is interpolated only if the last Chebyshev coefficients show that this
    is accurate. Otherwise it is halved, down to stretches that are summed directly.
    """
    total, stretches = 0.0, [(0, points.size)]
    while stretches:
        start, stop = stretches.pop()
        if stop - start <= 2 * _ORDER:
            for i in range(start, stop):
                total += weights[i] * function(points[i], args)
            continue
        half = (points[stop - 1] - points[start]) / 2
        middle, coefficients = points[start] + half, np.zeros(_ORDER)
        for node in range(_ORDER):
            value = function(middle + half * _NODES[node], args)
            for k in range(_ORDER):
                coefficients[k] += value * _TO_COEFFICIENTS[node, k]
        if np.abs(coefficients[-4:]).max() < _TOLERANCE:
            x = (points[start:stop] - middle) / half
            total += _weighted_series(coefficients, x, weights[start:stop])
        else:
            split = min(max(np.searchsorted(points, middle), start + 1), stop - 1)
            stretches.append((start, split))
            stretches.append((split, stop))
    return total
