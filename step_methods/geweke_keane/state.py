"""What the samplers know and what they draw.

Alternatives are numbered: the J occupations, school, home. The K = J + 1 values are less home's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from laborzoo.custom_ops.ghk import orders as ghk_orders


class Estimates(NamedTuple):
    """The parameters of one system of equations: (β, Σε), or (α and π, Ση)."""

    coefficients: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class Equations:
    """Seemingly unrelated regressions on the state, with their priors.

    The means are ``design @ (loading @ coefficients)``, a row for each distinct state, which
    ``visits`` counts. Coefficients that are ``free`` have independent normal priors. The
    covariance is inverse Wishart with ``prior_df`` and ``prior_scale`` × I, or fixed if
    ``prior_df`` is None. Whatever is fixed takes its value from ``guess``.
    """

    design: np.ndarray
    loading: np.ndarray
    visits: np.ndarray
    free: np.ndarray
    prior_mean: np.ndarray
    prior_precision: np.ndarray
    prior_df: float | None
    prior_scale: float
    guess: Estimates

    def means(self, coefficients: np.ndarray) -> np.ndarray:
        """By state and equation."""
        return self.design @ (self.loading @ coefficients)

    def by_coefficient(self, by_mean: np.ndarray) -> np.ndarray:
        """The transpose of ``means``."""
        return (self.design.T @ by_mean).ravel() @ self.loading.reshape(-1, self.free.size)

    def information(self, precision: np.ndarray) -> np.ndarray:
        """X′(Σ⁻¹ ⊗ I)X."""
        return (precision.ravel() @ self._cross_products).reshape(self.free.size, -1)

    def posterior_factor(self, information: np.ndarray) -> np.ndarray:
        """The lower Cholesky factor of the free coefficients' posterior precision."""
        precision = information + np.diag(self.prior_precision)
        return linalg.cholesky(precision[self.free][:, self.free], lower=True, check_finite=False)

    @cached_property
    def _cross_products(self) -> np.ndarray:
        gram = self.design.T @ (self.design * self.visits[:, None])
        products = np.einsum("aep,ab,bfq->efpq", self.loading, gram, self.loading, optimize=True)
        return products.reshape(-1, self.free.size**2)


@dataclass(frozen=True, eq=False)
class Panel:
    """A row for each person and period. ``state`` indexes the designs, and an unseen wage is NaN.

    ``enrolled`` says who was in school the period before.
    """

    choice: np.ndarray
    wage: np.ndarray
    state: np.ndarray
    enrolled: np.ndarray
    wages: Equations
    values: Equations

    @property
    def jobs(self) -> int:
        """J."""
        return self.wages.loading.shape[1]

    @cached_property
    def pattern(self) -> np.ndarray:
        """Each row's index into ``orders``."""
        return 2 * self.choice + self.enrolled

    @property
    def orders(self) -> np.ndarray:
        """For the GHK recursion: the chosen alternative, and then its rivals."""
        return ghk_orders.orders(self.jobs)

    @property
    def contrasts(self) -> tuple[np.ndarray, np.ndarray]:
        """By pattern, the matrices that take ε and η to the shocks of the GHK recursion."""
        return ghk_orders.contrasts(self.jobs)


class Shocks(NamedTuple):
    """The latent variables as the GHK recursion takes them: by row, K uniforms and J normals."""

    uniforms: np.ndarray
    normals: np.ndarray


@dataclass
class State:
    """The parameters, and by row the value differences Z and every wage offer.

    ``pay`` is the wage that each value includes, which for school is zero.
    """

    wages: Estimates
    values: Estimates
    value: np.ndarray
    log_wage: np.ndarray
    pay: np.ndarray
