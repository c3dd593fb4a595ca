"""A mixture of Student t's fitted to particles, so that proposals follow a curved ridge."""

import numpy as np
from numpy.random import Generator
from scipy import special

_FREEDOM = 5.0
_MOST_PATCHES = 6
_POINTS_PER_COORDINATE = 8  # In each patch, on average.
_EM_STEPS = 12
_LEAST_VARIANCE = 1e-10  # Resampling can leave too few distinct particles to span the space.


class Patches:
    """A few steps of EM fit it, roughly. It only proposes, so a poor fit costs only time."""

    def __init__(self, x: np.ndarray, rng: Generator) -> None:
        n, size = x.shape
        count = int(np.clip(n // (_POINTS_PER_COORDINATE * size), 1, _MOST_PATCHES))
        overall = np.atleast_2d(np.cov(x.T)) + _LEAST_VARIANCE * np.eye(size)
        self.centres = x[rng.choice(n, count, replace=False)]
        self.roots = np.linalg.cholesky(np.array([overall] * count))
        self.weights = np.full(count, 1 / count)
        for _ in range(_EM_STEPS):
            shares = special.softmax(self._log_parts(x), axis=0)
            # One made-up point, spread like them all, keeps a patch from collapsing.
            held = shares.sum(axis=1) + 1
            self.centres = (shares @ x + x.mean(axis=0)) / held[:, None]
            gaps = x - self.centres[:, None]
            scatter = (shares[..., None] * gaps).transpose(0, 2, 1) @ gaps + overall
            self.roots = np.linalg.cholesky(scatter / held[:, None, None])
            self.weights = held / held.sum()
        # The ends of a ridge start short of particles, so small patches get more than their share.
        self.weights = (self.weights + 1 / count) / 2

    def draw(self, n: int, rng: Generator) -> np.ndarray:
        """Independent draws."""
        patch = rng.choice(self.weights.size, n, p=self.weights)
        z = rng.standard_normal((n, self.centres.shape[1]))
        z *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (n, 1)))
        return self.centres[patch] + np.einsum("nij,nj->ni", self.roots[patch], z)

    def log_density(self, x: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        return special.logsumexp(self._log_parts(x), axis=0)

    def _log_parts(self, x: np.ndarray) -> np.ndarray:
        z = (x - self.centres[:, None]) @ np.linalg.inv(self.roots).transpose(0, 2, 1)
        heights = np.log(self.weights) - np.linalg.slogdet(self.roots)[1]
        power = (_FREEDOM + x.shape[1]) / 2
        return heights[:, None] - power * np.log1p(np.einsum("kni,kni->kn", z, z) / _FREEDOM)
