"""Between parameters by name and the two systems of equations, for wages and for values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from laborzoo.step_methods.geweke_keane.state import Estimates, System

from .alternatives import Alternatives
from .data import Cohort
from .options import Options
from .polynomial import Polynomial, polynomial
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


def structure_of(options: Options, cohort: Cohort) -> Structure:
    """That of a model with these options, on these people."""
    alternatives = Alternatives.of(options.occupations, options.school, options.home)
    future = polynomial(alternatives.jobs, options.degree)
    return Structure(alternatives.names, future, list(cohort.effects.columns))
