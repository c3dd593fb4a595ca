"""Between parameters by name and the two systems of equations, for wages and for values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from laborzoo.errors import SpecificationError
from laborzoo.step_methods.geweke_keane.state import Estimates

from .polynomial import Polynomial
from .states import States

DIMS = {
    "wage_intercept": ("occupation",),
    "schooling_return": ("occupation",),
    "experience_return": ("occupation", "other_occupation"),
    "experience_curvature": ("occupation", "other_occupation"),
    "wage_effects": ("occupation", "covariate"),
    "wage_covariance": ("occupation", "other_occupation"),
    "tuition": (),
    "reentry_cost": (),
    "future": ("term",),
    "taste_covariance": ("alternative", "other_alternative"),
}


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

    def estimates(self, params: Mapping[str, Any]) -> Estimates:
        """From parameters by name."""
        parts = [self.raveled(name, params[name]) for name in self.shapes]
        return Estimates(np.concatenate(parts), np.asarray(params[self.covariance]))

    def raveled(self, name: str, value: Any) -> np.ndarray:
        """One array's coefficients. Only the data say how many covariates there are."""
        if np.shape(value) != self.shapes[name]:
            raise SpecificationError(
                f"{name} must have the shape {self.shapes[name]}, a row for each occupation and a "
                f"column for each term of wage_covariates, not {np.shape(value)}."
            )
        return np.ravel(value)

    def named(self, estimates: Estimates) -> dict[str, Any]:
        """The inverse of ``estimates``."""
        parts = {
            n: estimates.coefficients[at].reshape(self.shapes[n]) for n, at in self.places.items()
        }
        plain = {name: x if x.ndim else float(x) for name, x in parts.items()}
        return plain | {self.covariance: estimates.covariance}


@dataclass(frozen=True, eq=False)
class Structure:
    """The model's equations, for these alternatives and these terms of the wage formula."""

    names: Sequence[str]
    polynomial: Polynomial
    covariates: Sequence[str]

    @cached_property
    def coords(self) -> dict[str, list[str]]:
        """The labels along each of ``DIMS``."""
        occupations, valued = list(self.names[:-2]), list(self.names[:-1])
        coords = {
            "occupation": occupations,
            "other_occupation": occupations,
            "covariate": list(self.covariates),
            "term": list(self.polynomial.terms),
            "alternative": valued,
            "other_alternative": valued,
        }
        return {dim: labels for dim, labels in coords.items() if labels}

    @cached_property
    def wages(self) -> System:
        """β and Σε. Each occupation has its own coefficient on each of ``States.wage_terms``."""
        names = ["wage_intercept", "schooling_return", "experience_return", "experience_curvature"]
        shapes = self._shapes(names + ["wage_effects"] * bool(self.covariates))
        jobs, widths = len(self.names) - 2, [math.prod(shape[1:]) for shape in shapes.values()]
        by_equation = [
            linalg.block_diag(*(np.kron(np.eye(jobs)[[j]], np.eye(width)) for width in widths))
            for j in range(jobs)
        ]
        return System(shapes, "wage_covariance", np.stack(by_equation, axis=1))

    @cached_property
    def values(self) -> System:
        """α, π and Ση. The first two regressors are Λ, which enters the value of school alone."""
        loading = np.pad(self.polynomial.loading, ((2, 0), (0, 0), (2, 0)))
        loading[:2, -1, :2] = np.eye(2)
        shapes = self._shapes(["tuition", "reentry_cost", "future"])
        return System(shapes, "taste_covariance", loading)

    def value_terms(self, states: States) -> np.ndarray:
        """The regressors of ``values``."""
        return np.hstack([states.school_terms(), self.polynomial.basis(states)])

    def estimates(self, params: Mapping[str, Any]) -> tuple[Estimates, Estimates]:
        """Of the wage equations, and of the value equations."""
        return self.wages.estimates(params), self.values.estimates(params)

    def named(self, wages: Estimates, values: Estimates) -> dict[str, Any]:
        """The inverse of ``estimates``."""
        return self.wages.named(wages) | self.values.named(values)

    def _shapes(self, names: Sequence[str]) -> dict[str, tuple[int, ...]]:
        return {name: tuple(len(self.coords[dim]) for dim in DIMS[name]) for name in names}
