"""What NUTS learns in the warm-up: a step size, a dense mass matrix and the ridges' bend."""

import math

import numpy as np

from .ridges import Bend

_REFIT_EVERY = 25
_DRAWS_PER_DRIVER = 15  # Fewer would fit the bend to noise.


class Tuning:
    """It starts from a guess at the covariance. ``target`` is the mean acceptance to aim for."""

    def __init__(self, covariance: np.ndarray, bend: Bend, target: float) -> None:
        self._first = self.root = np.ascontiguousarray(np.linalg.cholesky(covariance))
        self.bend = bend
        self._target, self._seen = target, list[np.ndarray]()
        self._log_step = self._mean_log_step = math.log(0.3)

    def step(self, tune: bool) -> float:
        """The step size: the latest while tuning, and an average of the recent ones after it."""
        return math.exp(self._log_step if tune else self._mean_log_step)

    def learn(self, z: np.ndarray, gradient: np.ndarray, acceptance: float) -> None:
        """Take in one transition, in the coordinates of the present bend."""
        bend = self.bend
        self._seen.append(np.stack([z + bend.offset(z), gradient - bend.twist(z, gradient)]))
        count = len(self._seen)
        self._log_step += 2 * (acceptance - self._target) / math.sqrt(count + 3)
        self._mean_log_step += (self._log_step - self._mean_log_step) * 4 / (count + 3)
        if count % max(_REFIT_EVERY, count // 8 // _REFIT_EVERY * _REFIT_EVERY) == 0:
            self._refit(*np.swapaxes(self._seen[count // 3 :], 0, 1))

    def _refit(self, positions: np.ndarray, gradients: np.ndarray) -> None:
        """The geometric mean of the draws' covariance and the inverse of their gradients'."""
        if not np.isfinite(gradients.T @ gradients).all():
            return
        if len(positions) >= _DRAWS_PER_DRIVER * (self.bend.drivers.size + 1):
            self.bend = self.bend.fitted(positions)
        z = positions - self.bend.offset(positions)
        draws = np.linalg.solve(self._first, (z - z.mean(axis=0)).T)
        slopes = ((gradients + self.bend.twist(positions, gradients)) @ self._first).T
        spread, curvature = (x @ x.T + 5 * np.eye(len(x)) for x in (draws, slopes))
        half, inverse_half = _power(curvature, 0.5), _power(curvature, -0.5)
        mean = inverse_half @ _power(half @ spread @ half, 0.5) @ inverse_half
        self.root = self._first @ _power(mean, 0.5)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    scales, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(scales, 1e-14 * scales[-1]) ** exponent @ axes.T
