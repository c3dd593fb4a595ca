"""The future component F, a polynomial in next period's state, and its differences from home.

Its variables are each experience, schooling less 12 and the period less 20, all in decades, and d,
which is 1 just after school. The scales do not depend on the data, so π means the same in every
data set. A term without d is multiplied by ten, so that a linear term's coefficient is the value
of one more year.

Only differences from home matter. A term in the period alone cancels. A term in d, schooling and
the period alone repeats the differences of those in schooling and the period. Both are left out.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from .states import COLLEGE, States

MAX_DEGREE, MAX_TERMS = 6, 500
_DECADE, _MID_CAREER = 10, 20

type Monomial = tuple[int, ...]
"""Its variables in order, each as often as its power. Occupations come first, then s and t."""


@dataclass(frozen=True, eq=False)
class Polynomial:
    """Ψ is ``basis(states) @ loading``, by row, alternative other than home, and term."""

    terms: tuple[str, ...]
    monomials: tuple[Monomial, ...]
    loading: np.ndarray

    def basis(self, states: States) -> np.ndarray:
        """Every monomial below the polynomial's degree, at the state that follows home."""
        centred = (
            *states.experience.T,
            states.schooling - COLLEGE,
            states.period + 1 - _MID_CAREER,
        )
        columns: dict[Monomial, np.ndarray] = {(): np.ones(states.period.size)}
        for monomial in self.monomials[1:]:
            columns[monomial] = columns[monomial[:-1]] * centred[monomial[-1]] / _DECADE
        return np.column_stack(list(columns.values()))

    def less_home(self, states: States, coefficients: TensorVariable) -> TensorVariable:
        """Ψ′π, by row and alternative other than home. π is one vector, or one for each row."""
        by_monomial = (self.loading * coefficients[..., None, None, :]).sum(axis=-1)
        return pt.vecmat(self.basis(states), by_monomial)


def count_terms(jobs: int, degree: int) -> int:
    """The length of π, without building anything."""
    plain = math.comb(jobs + 2 + degree, degree) - (degree + 1)
    return plain + math.comb(jobs + 1 + degree, degree - 1) - math.comb(degree + 1, 2)


def is_allowed(jobs: int, degree: int) -> bool:
    """Whether the degree and the number of terms are within their limits."""
    return 1 <= degree <= MAX_DEGREE and count_terms(jobs, degree) <= MAX_TERMS


@cache
def polynomial(jobs: int, degree: int) -> Polynomial:
    """The polynomial for so many occupations."""
    school, period = jobs, jobs + 1
    every = [
        m for d in range(degree + 1) for m in combinations_with_replacement(range(jobs + 2), d)
    ]
    lower = [m for m in every if len(m) < degree]
    plain = [m for m in every if m and m[0] < period]
    after_school = [m for m in lower if m and m[0] < school]

    position = {monomial: row for row, monomial in enumerate(lower)}
    loading = np.zeros((len(lower), jobs + 1, len(plain) + len(after_school)))
    for term, monomial in enumerate(plain):
        for alternative in range(jobs + 1):
            for part, weight in _one_year_on(monomial, alternative).items():
                if part != monomial:
                    loading[position[part], alternative, term] = _DECADE * weight
    for term, monomial in enumerate(after_school, start=len(plain)):
        for part, weight in _one_year_on(monomial, school).items():
            loading[position[part], school, term] = weight

    symbols = [*(f"x{j + 1}" for j in range(jobs)), "s", "t"]
    terms = [_name(m, symbols) for m in plain] + [f"d {_name(m, symbols)}" for m in after_school]
    return Polynomial(tuple(terms), tuple(lower), loading)


def _one_year_on(monomial: Monomial, variable: int) -> dict[Monomial, float]:
    """The binomial expansion of a monomial in which ``variable`` is a year greater."""
    power, others = monomial.count(variable), [v for v in monomial if v != variable]
    return {
        tuple(sorted(others + [variable] * kept)): math.comb(power, kept)
        / _DECADE ** (power - kept)
        for kept in range(power + 1)
    }


def _name(monomial: Monomial, symbols: list[str]) -> str:
    return " ".join(symbols[v] + f"^{n}" * (n > 1) for v, n in Counter(monomial).items())
