"""The inverse Wishart prior, and one that is firmer about a covariance's shape."""

import math
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special


class CovariancePrior(NamedTuple):
    """The density is |Σ|^−(df + size + 1)/2 × exp(−``scale`` T/2) × T^−``power``, for T = tr Σ⁻¹.

    With no ``power`` that is inverse Wishart. There T is independent of the shape Σ⁻¹/T, so the
    power changes only T's distribution, to χ²(size × df − 2 power)/``scale``.
    """

    size: int
    df: float
    scale: float
    power: float

    @property
    def log_normaliser(self) -> float:
        half = self.df * self.size / 2
        total = (half - self.power) * math.log(self.scale / 2)
        total += math.lgamma(half) - math.lgamma(half - self.power)
        return total - float(special.multigammaln(self.df / 2, self.size))

    def falling(self, trace: Any, xp: ModuleType = np) -> Any:
        """The log of the factors in T. Its slope is −``mean_scale``/2."""
        return -self.scale * trace / 2 - self.power * xp.log(trace)

    def mean_scale(self, trace: float) -> float:
        """That of ``draw_scale``."""
        return self.scale + 2 * self.power / trace

    def draw_scale(self, rng: Generator, covariance: np.ndarray) -> float:
        """An auxiliary ψ, given which the prior is inverse Wishart with the scale matrix ψI."""
        if not self.power:
            return self.scale
        return self.scale + rng.gamma(self.power, 2 / np.linalg.inv(covariance).trace())
