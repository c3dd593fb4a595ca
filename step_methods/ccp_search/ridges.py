"""Coordinates in which the posterior's ridges are straight.

The data fix an arrival rate times a probability p of accepting far better than either. So the log
rate follows −ln p, which is a curve in the switching cost or in the log odds, and no mass matrix
can follow a curve. Adding multiples of it to the other coordinates has a Jacobian of one.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from laborzoo.custom_ops.bellman import option_value
from laborzoo.custom_ops.compiled import kernel

from .blocks import Block, log_density


class Bend(NamedTuple):
    """A position is z + Σₖ ((ln pₖ, pₖ) − centres[k]) · slopes[k].

    The log odds of pₖ are signs[k] × z[drivers[k]], and ``slopes`` is zero for the drivers
    themselves. Both curves level off where every offer is accepted, as the ridges do.
    """

    drivers: np.ndarray
    signs: np.ndarray
    centres: np.ndarray
    slopes: np.ndarray

    @classmethod
    def none(cls, signs: np.ndarray) -> "Bend":
        """No bend as yet. ``signs`` is 1 for log odds, −1 for a cost and otherwise 0."""
        drivers = np.flatnonzero(signs)
        shape = drivers.size, 2
        return cls(drivers, signs[drivers], np.zeros(shape), np.zeros((*shape, signs.size)))

    def fitted(self, positions: np.ndarray) -> "Bend":
        """By least squares on some draws."""
        curves = self._curves(positions)
        centres = curves.mean(axis=0)
        terms = (curves - centres).reshape(len(curves), centres.size)
        slopes = np.linalg.lstsq(terms, positions - positions.mean(axis=0))[0]
        slopes[:, self.drivers] = 0.0
        return self._replace(centres=centres, slopes=slopes.reshape(self.slopes.shape).copy())

    def offset(self, position: np.ndarray) -> np.ndarray:
        """A position less its z. Either may be given, since they agree in the drivers."""
        return np.einsum("...kc,kcj->...j", self._curves(position) - self.centres, self.slopes)

    def twist(self, position: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The gradient in z less the gradient in the position. Again either may be given."""
        change, p = np.zeros(gradient.shape), self._curves(position)[..., 1]
        by_log, by_p = np.einsum("kcj,...j->c...k", self.slopes, gradient)
        change[..., self.drivers] = self.signs * (1 - p) * (by_log + p * by_p)
        return change

    def _curves(self, position: np.ndarray) -> np.ndarray:
        odds = self.signs * position[..., self.drivers]
        return np.stack([special.log_expit(odds), special.expit(odds)], axis=-1)


@kernel
def straightened(z: np.ndarray, target: tuple[Block, Bend]) -> tuple[float, np.ndarray]:
    """A block's log density and its gradient, in z."""
    block, (drivers, signs, centres, slopes) = target
    position, p = z.copy(), np.empty(drivers.size)
    for k in range(drivers.size):
        log_p = -option_value(-signs[k] * z[drivers[k]])[0]
        p[k] = math.exp(log_p)
        for j in range(z.size):
            position[j] += slopes[k, 0, j] * (log_p - centres[k, 0])
            position[j] += slopes[k, 1, j] * (p[k] - centres[k, 1])
    level, gradient = log_density(position, block)
    for k in range(drivers.size):
        pull = np.dot(slopes[k, 0], gradient) + p[k] * np.dot(slopes[k, 1], gradient)
        gradient[drivers[k]] += signs[k] * (1 - p[k]) * pull
    return level, gradient
