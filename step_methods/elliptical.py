"""A move for a few parameters at once, once the latent variables have been integrated out.

It is elliptical slice sampling around a Student t (Nishihara, Murray and Adams 2014). The t is
fitted during tuning and then frozen. A good fit gives nearly independent draws; a poor one
gives shorter moves, never a wrong posterior.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel, template

from .draws import SHRINKS

_DEGREES_OF_FREEDOM = 6.0
_PRIOR_WEIGHT = 3.0
_FIRST_WINDOW, _LONGEST_WINDOW = 25, 400


class Reference(NamedTuple):
    """The t's centre and lower Cholesky factor, over the coordinates listed in ``moving``."""

    moving: np.ndarray
    centre: np.ndarray
    factor: np.ndarray

    def refitted(self, positions: np.ndarray) -> "Reference":
        """Fit to recent positions, shrunk a little toward a diagonal so as to keep full rank."""
        positions = positions[:, self.moving]
        centre = positions.mean(axis=0)
        scatter = (positions - centre).T @ (positions - centre)
        variances = np.diag(scatter) / len(positions) + 0.01 * np.diag(self.factor) ** 2
        covariance = (scatter + _PRIOR_WEIGHT * np.diag(variances)) / (
            len(positions) + _PRIOR_WEIGHT
        )
        return Reference(self.moving, centre, np.linalg.cholesky(covariance))


class Tuner:
    """Holds a chain's reference, and refits it over windows that double in length."""

    def __init__(self, reference: Reference) -> None:
        self.reference, self._window = reference, _FIRST_WINDOW
        self._recent: list[np.ndarray] = []

    def blocks(self, positions: np.ndarray, learning: bool) -> Iterator[slice]:
        """Cut a run into blocks, at least one. The caller fills each block of ``positions``."""
        start, total = 0, len(positions)
        while True:
            stop = min(total, start + self._window - len(self._recent)) if learning else total
            yield slice(start, stop)
            if learning:
                self._recent.extend(positions[start:stop])
            if len(self._recent) == self._window:
                self.reference = self.reference.refitted(np.array(self._recent))
                self._window, self._recent = min(2 * self._window, _LONGEST_WINDOW), []
            if (start := stop) == total:
                return


@kernel
def _whiten(position: np.ndarray, reference: Reference) -> np.ndarray:
    z = np.empty(reference.moving.size)
    for i in range(z.size):
        z[i] = position[reference.moving[i]] - reference.centre[i]
        for j in range(i):
            z[i] -= reference.factor[i, j] * z[j]
        z[i] /= reference.factor[i, i]
    return z


@kernel
def _place(
    position: np.ndarray, z: np.ndarray, other: np.ndarray, angle: float, reference: Reference
) -> float:
    """Put ``position`` on the ellipse through z and ``other``; return its squared distance."""
    cos, sin, distance = math.cos(angle), math.sin(angle), 0.0
    for i in range(z.size):
        distance += (z[i] * cos + other[i] * sin) ** 2
        position[reference.moving[i]] = reference.centre[i]
        for j in range(i + 1):
            position[reference.moving[i]] += reference.factor[i, j] * (z[j] * cos + other[j] * sin)
    return distance


@template
def elliptical_move(
    rng: Generator,
    log_density: Callable[[np.ndarray, Any], float],
    args: Any,
    position: np.ndarray,
    current: float,
    reference: Reference,
) -> float:
    """Move ``position``, whose log density is ``current``, and return its new log density.

    The last call of ``log_density`` is at the final position.
    """
    z = _whiten(position, reference)
    distance = (z * z).sum()
    power = (_DEGREES_OF_FREEDOM + z.size) / 2
    scale = math.sqrt((_DEGREES_OF_FREEDOM + distance) / (2 * rng.standard_gamma(power)))
    other = np.empty(z.size)
    for i in range(z.size):
        other[i] = scale * rng.standard_normal()
    level = current + power * math.log1p(distance / _DEGREES_OF_FREEDOM)
    level -= rng.standard_exponential()

    angle = 2 * math.pi * rng.random()
    left, right, found = angle - 2 * math.pi, angle, current
    for shrink in range(SHRINKS + 1):
        distance = _place(position, z, other, angle if shrink < SHRINKS else 0.0, reference)
        found = log_density(position, args)
        if found + power * math.log1p(distance / _DEGREES_OF_FREEDOM) > level:
            break
        left, right = (angle, right) if angle < 0 else (left, angle)
        angle = left + (right - left) * rng.random()
    return found
