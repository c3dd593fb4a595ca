"""What the samplers know and what they draw.

Alternatives are numbered: the J occupations, school, home. The K = J + 1 values are less home's.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from laborzoo.custom_ops.ghk import orders
from laborzoo.custom_ops.ghk.recursion import BATCH
from laborzoo.errors import SpecificationError

from ..base import Conditions, PriorNumbers
from ..covariances import CovariancePrior


class Estimates(NamedTuple):
    """The parameters of one system of equations: (β, Σε), or (α and π, Ση)."""

    coefficients: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True, eq=False)
class System:
    """The named arrays that, raveled and joined, are the coefficients, and the covariance's name.

    ``loading`` takes the coefficients to a column for each equation, which the regressors multiply.
    """

    shapes: Mapping[str, tuple[int, ...]]
    covariance: str
    loading: np.ndarray

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each array lies among the coefficients."""
        ends = np.cumsum([0, *map(math.prod, self.shapes.values())])
        return {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(self.shapes)}

    def estimates(self, params: Mapping[str, ArrayLike]) -> Estimates:
        """From parameters by name."""
        parts = [self.raveled(name, params[name]) for name in self.shapes]
        return Estimates(np.concatenate(parts), np.asarray(params[self.covariance]))

    def raveled(self, name: str, value: ArrayLike) -> np.ndarray:
        """One array's coefficients."""
        self.check_shape(name, np.shape(value))
        return np.ravel(value)

    def check_shape(self, name: str, shape: tuple[int | None, ...]) -> None:
        """Only the data say how many covariates there are. None is a length not yet known."""
        wanted = self.shapes[name]
        pairs = zip(shape, wanted, strict=False)
        if len(shape) != len(wanted) or any(n not in (None, m) for n, m in pairs):
            raise SpecificationError(
                f"{name} must have the shape {wanted}, a row for each occupation and a "
                f"column for each term of wage_covariates, not {shape}."
            )

    def named(self, estimates: Estimates) -> dict[str, np.ndarray | float]:
        """The inverse of ``estimates``."""
        parts = {
            n: estimates.coefficients[at].reshape(self.shapes[n]) for n, at in self.places.items()
        }
        plain = {name: x if x.ndim else float(x) for name, x in parts.items()}
        return plain | {self.covariance: estimates.covariance}


@dataclass(frozen=True, eq=False)
class Equations:
    """Seemingly unrelated regressions on the state, with their priors.

    The means are ``design @ (loading @ coefficients)``, a row for each distinct state, which
    ``visits`` counts. Coefficients that are ``free`` have independent normal priors. A
    covariance with no prior is fixed. Whatever is fixed takes its value from ``guess``.
    """

    system: System
    design: np.ndarray
    visits: np.ndarray
    free: np.ndarray
    prior_mean: np.ndarray
    prior_precision: np.ndarray
    covariance_prior: CovariancePrior | None
    guess: Estimates

    @property
    def loading(self) -> np.ndarray:
        """By regressor, equation and coefficient."""
        return self.system.loading

    def under(self, given: Conditions) -> Self:
        """With other normal priors on coefficients that are free, or values for what is fixed."""
        mean, precision = self.prior_mean.copy(), self.prior_precision.copy()
        coefficients = self.guess.coefficients.copy()
        for name, at in self.system.places.items():
            if isinstance(new := given.get(name), PriorNumbers):
                mean[at], precision[at] = new.values[0], new.values[1] ** -2
            elif new is not None:
                mean[at] = coefficients[at] = self.system.raveled(name, new)
        covariance = np.array(given.get(self.system.covariance, self.guess.covariance))
        guess = Estimates(coefficients, covariance)
        changed = replace(self, prior_mean=mean, prior_precision=precision, guess=guess)
        vars(changed)["_cross_products"] = self._cross_products
        return changed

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

    @property
    def free_shapes(self) -> dict[str, tuple[int, ...]]:
        """Those of the free variables, in the order of β, Σε, α and π, Ση."""
        shapes: dict[str, tuple[int, ...]] = {}
        for equations in (self.wages, self.values):
            system, free = equations.system, equations.free
            shapes |= {
                n: shape for n, shape in system.shapes.items() if free[system.places[n]].all()
            }
            if equations.covariance_prior:
                shapes[system.covariance] = equations.guess.covariance.shape
        return shapes

    @cached_property
    def pattern(self) -> np.ndarray:
        """Each row's index into ``orders``."""
        return 2 * self.choice + self.enrolled

    @cached_property
    def batches(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows in order of pattern, and the edges of small batches that have one pattern."""
        rows = np.argsort(self.pattern, kind="stable")
        changes = np.flatnonzero(np.diff(self.pattern[rows])) + 1
        return rows, np.unique(np.r_[0 : rows.size : BATCH, changes, rows.size])

    @property
    def orders(self) -> np.ndarray:
        """For the GHK recursion: the chosen alternative, and then its rivals."""
        return orders.orders(self.jobs)

    @property
    def contrasts(self) -> tuple[np.ndarray, np.ndarray]:
        """By pattern, the matrices that take ε and η to the shocks of the GHK recursion."""
        return orders.contrasts(self.jobs)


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
