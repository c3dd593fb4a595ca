"""Whole careers under the polynomial rule."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.errors import SpecificationError

from .data import Careers, Cohort
from .structure import Structure


def simulate(
    structure: Structure, params: Mapping[str, Any], cohort: Cohort, rng: Generator
) -> Careers:
    """Each person's choices and accepted wages, from their first period to their last."""
    wages, values = structure.estimates(params)
    wage_slopes = structure.wages.loading @ wages.coefficients
    value_slopes = structure.values.loading @ values.coefficients
    wage_root, taste_root = (np.linalg.cholesky(each.covariance).T for each in (wages, values))
    effects, jobs = cohort.effects.to_numpy(dtype=float), len(wage_root)
    choice, wage = np.empty(len(effects), np.int64), np.empty(len(effects))

    states, rows, left = cohort.start, cohort.first, cohort.lengths
    while rows.size:
        shocks = rng.standard_normal((rows.size, 2 * jobs + 1))
        log_offers = states.wage_terms(effects[rows]) @ wage_slopes + shocks[:, :jobs] @ wage_root
        if not (np.abs(log_offers) < 700).all():
            raise SpecificationError(
                "At these parameters a wage is too large or too small to compute. Check the "
                "experience_curvature, which multiplies the square of experience in years."
            )
        pay, value = np.full((rows.size, jobs + 2), np.nan), np.zeros((rows.size, jobs + 2))
        value[:, :-1] = structure.value_terms(states) @ value_slopes + shocks[:, jobs:] @ taste_root
        pay[:, :jobs] = np.exp(log_offers)
        value[:, :jobs] += pay[:, :jobs]
        choice[rows] = best = value.argmax(axis=1)
        wage[rows] = pay[np.arange(rows.size), best]
        stay = left > 1
        states, rows, left = states.after(best).at(stay), rows[stay] + 1, left[stay] - 1
    return Careers(cohort, tuple(structure.names), choice, wage, simulated=True)
