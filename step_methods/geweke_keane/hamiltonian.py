"""A Hamiltonian move whose metric is the curvature, learned while tuning and then frozen."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

type Density = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""A log density and its gradient."""

_TARGET_ACCEPTANCE = 0.8
_MOST_STEPS = 64
_DIVERGENT = 1000.0


class Move(NamedTuple):
    """Where a move ended, and how it went."""

    x: np.ndarray
    leapfrogs: int
    accepted: bool


@dataclass
class Hamiltonian:
    """One chain's metric and step size. ``spread`` is a root of the inverse of the metric.

    ``path`` is the mean length of a trajectory, in the standard deviations that the metric implies.
    ``climbs`` tuning sweeps climb towards the mode, before any that sample. A share ``careful`` of
    the paths take far shorter steps, so that a chain cannot stick where the metric is wrong.
    """

    path: float
    climbs: int = 0
    careful: float = 0.0
    sweeps: int = 0
    step_size: float = 0.35
    information: np.ndarray | None = None
    spread: np.ndarray = field(default_factory=lambda: np.empty(0))

    def move(
        self,
        rng: Generator,
        x: np.ndarray,
        density: Density,
        information: Callable[[], np.ndarray],
        tune: bool,
    ) -> Move:
        """One move from ``x``, where ``information`` gives the curvature."""
        self.sweeps += tune
        if tune and self.sweeps <= self.climbs:
            self._learn_metric(information(), 1.0)
            return Move(climb(x, density, self.spread), 0, True)
        if self.information is None or (tune and self.sweeps % (3 + self.sweeps // 50) == 0):
            self._learn_metric(information(), 6 / (max(self.sweeps - self.climbs, 0) + 6))

        proposal, log_ratio, steps = _trajectory(rng, x, density, self)
        if tune:  # By Robbins and Monro's rule.
            excess = math.exp(min(log_ratio, 0.0)) - _TARGET_ACCEPTANCE
            gain = 2 * (self.sweeps - self.climbs + 8) ** -0.7
            self.step_size = min(self.step_size * math.exp(gain * excess), 1.0)
        accepted = -rng.standard_exponential() < log_ratio
        return Move(proposal if accepted else x, steps, accepted)

    def _learn_metric(self, information: np.ndarray, weight: float) -> None:
        if self.information is not None:
            information = self.information + weight * (information - self.information)
        self.information, self.spread = information, inverse_root(information)


def inverse_root(information: np.ndarray) -> np.ndarray:
    """A matrix S with SS′ the inverse of ``information``, whose scales may differ vastly."""
    scale = information.diagonal() ** -0.5
    correlation = information * np.outer(scale, scale) + 1e-13 * np.eye(scale.size)
    return scale[:, None] * linalg.inv(linalg.cholesky(correlation), assume_a="upper triangular")


def _trajectory(
    rng: Generator, x: np.ndarray, density: Density, tuning: Hamiltonian
) -> tuple[np.ndarray, float, int]:
    """A Hamiltonian proposal, its log acceptance ratio, and the leapfrog steps that it took."""
    size, spread = tuning.step_size * rng.uniform(0.7, 1.3), tuning.spread
    size /= 5 if rng.random() < tuning.careful else 1
    steps = min(math.ceil(tuning.path * rng.uniform(0.5, 1.5) / size), _MOST_STEPS)
    momentum, (level, gradient) = rng.standard_normal(x.size), density(x)
    start = lowest = highest = now = level - momentum @ momentum / 2
    for step in range(steps):
        momentum += size / 2 * (gradient @ spread)
        x = x + size * (spread @ momentum)
        level, gradient = density(x)
        with np.errstate(over="ignore"):  # An infinite energy ends the path, below.
            momentum += size / 2 * (gradient @ spread)
            now = level - momentum @ momentum / 2
        # The range of the energy is the same from either end, so giving up is reversible.
        lowest, highest = min(lowest, now), max(highest, now)
        if not (math.isfinite(now) and highest - lowest < _DIVERGENT):
            return x, -math.inf, step + 1
    return x, float(now - start), steps


def climb(x: np.ndarray, density: Density, spread: np.ndarray) -> np.ndarray:
    """One Newton step, halved until it gains and then doubled while it goes on gaining."""
    level, gradient = density(x)
    step = spread @ (gradient @ spread)
    for _ in range(30):
        if (reached := density(x + step)[0]) > level:
            break
        step = step / 2
    else:
        return x
    for _ in range(10):
        if not (further := density(x + 2 * step)[0]) > reached:
            break
        step, reached = 2 * step, further
    return x + step
