"""The dynamic program of Keane and Wolpin (1994), solved exactly enough to serve as the truth."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special
from scipy.stats import qmc

from laborzoo.arguments import generator, whole_number
from laborzoo.errors import SpecificationError, unknown

from ..parameters import Parameter
from ..priors import frozen
from .alternatives import Alternatives
from .data import MAX_YEARS, Careers, Cohort
from .induction import expected_values
from .states import States

MAX_PERIODS, MAX_FURTHER_SCHOOLING, MAX_NODES = 60, 20, 2**16

type Rule = Callable[[States], np.ndarray]
"""By person: what is added to the wage and the shock, for each alternative less home."""

_SHAPES = {
    "wage_intercept": (2,),
    "schooling_return": (2,),
    "experience_return": (2, 2),
    "experience_curvature": (2, 2),
    **dict.fromkeys(("school_payoff", "tuition", "reentry_cost", "home_payoff"), ()),
}


def _covariance(sd: list[float], wages: float = 0.0, unpaid: float = 0.0) -> np.ndarray:
    correlation = np.eye(4) + np.kron(np.diag([wages, unpaid]), 1 - np.eye(2))
    return correlation * np.outer(sd, sd)


# Keane and Wolpin (1994), Table 1.
_CONCAVE = {
    "experience_return": [[0.033, 0], [0.022, 0.067]],
    "experience_curvature": [[-0.0005, 0], [-0.0005, -0.001]],
}
_PUBLISHED: dict[int, dict[str, Any]] = {
    1: {
        **{"wage_intercept": [9.21, 8.48], "schooling_return": [0.038, 0.07], **_CONCAVE},
        **{"school_payoff": 0, "tuition": 0, "reentry_cost": 4000, "home_payoff": 17750},
        "shock_covariance": _covariance([0.2, 0.25, 1500, 1500]),
    },
    2: {
        **{"wage_intercept": [9.21, 8.2], "schooling_return": [0.04, 0.08], **_CONCAVE},
        **{"school_payoff": 5000, "tuition": 5000, "reentry_cost": 15000, "home_payoff": 14500},
        "shock_covariance": _covariance([0.4, 0.5, 6000, 6000]),
    },
    3: {
        **{"wage_intercept": [8, 7.9], "schooling_return": [0.07, 0.07]},
        **{"experience_return": [[0.055, 0], [0.055, 0.06]], "experience_curvature": 0},
        **{"school_payoff": 5000, "tuition": 5000, "reentry_cost": 20000, "home_payoff": 21500},
        "shock_covariance": _covariance([1, 1, 7000, 8500], wages=0.5, unpaid=-0.5),
    },
}


class Year(NamedTuple):
    """By person: the choice, each alternative's payoff, and its value with an optimal future."""

    choice: np.ndarray
    payoffs: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, kw_only=True)
class KeaneWolpin:
    """Two occupations, school and home, chosen to maximise expected discounted payoffs.

    ``KeaneWolpin.published(1)`` is the paper's first parameter set, and ``dataclasses.replace``
    changes one. The wage parameters, ``tuition`` and ``reentry_cost`` are as in ``GewekeKeane``.
    ``shock_covariance`` is that of the two log wages, school and home. Everyone starts enrolled,
    with ``initial_schooling`` and no experience. Each expectation is over ``nodes`` Sobol points.
    """

    wage_intercept: Any
    schooling_return: Any
    experience_return: Any
    experience_curvature: Any
    school_payoff: float
    tuition: float
    reentry_cost: float
    home_payoff: float
    shock_covariance: Any
    discount: float = 0.95
    periods: int = 40
    initial_schooling: int = 10
    max_schooling: int = 20
    nodes: int = 4096

    def __post_init__(self) -> None:
        parameters = {n: Parameter(None, above=-np.inf, shape=s) for n, s in _SHAPES.items()}
        parameters["discount"] = Parameter(None, at_least=0.0, at_most=1.0)
        parameters["shock_covariance"] = Parameter(
            None, above=-np.inf, shape=(4, 4), structure="covariance"
        )
        for name, parameter in parameters.items():
            value = parameter.checked_value(name, getattr(self, name))
            object.__setattr__(self, name, frozen(value))
        start = whole_number("initial_schooling", self.initial_schooling, least=0)
        for name, least, most in (
            ("periods", 1, MAX_PERIODS),
            ("max_schooling", start, min(start + MAX_FURTHER_SCHOOLING, MAX_YEARS)),
            ("nodes", 16, MAX_NODES),
        ):
            if whole_number(name, getattr(self, name), least) > most:
                raise SpecificationError(f"{name} may be at most {most:,}.")
        if int(self.nodes).bit_count() != 1:
            raise SpecificationError(f"nodes must be a power of two, not {self.nodes}.")

    @classmethod
    def published(cls, number: int = 1, **changes: Any) -> "KeaneWolpin":
        """Parameter set 1, 2 or 3 of Keane and Wolpin (1994), with any ``changes``."""
        if whole_number("The parameter set", number, least=1) not in _PUBLISHED:
            raise SpecificationError(unknown("parameter set", number, _PUBLISHED))
        return cls(**_PUBLISHED[number] | changes)

    @property
    def wage_params(self) -> dict[str, np.ndarray]:
        """The true values of ``GewekeKeane``'s wage parameters."""
        params = {name: np.array(getattr(self, name)) for name, shape in _SHAPES.items() if shape}
        return params | {"wage_covariance": np.array(self.shock_covariance)[:2, :2]}

    @property
    def lifetime_wealth(self) -> float:
        """The expected present value of an optimal career."""
        return float(self._emax[0, 0, 0, 0, 1])

    def simulate(self, n: int, random_seed: int | Generator | None = None) -> pd.DataFrame:
        """The optimal careers of ``n`` simulated people, as a panel that ``GewekeKeane`` fits."""
        cohort, choices, wages = self._cohort(n), [], []
        for year in self.follow(n, generator(random_seed)):
            choices.append(year.choice)
            wages.append(np.where(year.choice < 2, year.payoffs[np.arange(n), year.choice], np.nan))
        names = Alternatives.of(2, "school", "home").names
        return Careers(cohort, names, np.ravel(choices, "F"), np.ravel(wages, "F"), True).frame

    def follow(self, n: int, rng: Generator, rule: Rule | None = None) -> Iterator[Year]:
        """Each period of ``n`` people who follow ``rule``, or else the optimal one."""
        states = self._cohort(n).start
        for t in range(self.periods):
            grade, (a, b) = states.schooling - self.initial_schooling, states.experience.T
            payoffs = self._shocks(rng.standard_normal((n, 4)))
            payoffs[:, :2] *= self._wages[grade, a, b]
            seen = payoffs.copy()
            payoffs[:, 2] += self._school[grade, states.enrolled]
            payoffs[:, 3] += self.home_payoff
            later = self._emax[t + 1]
            future = [later[grade, a + 1, b, 0], later[grade, a, b + 1, 0]]
            future += [later[grade + 1, a, b, 1], later[grade, a, b, 0]]
            values = payoffs + self.discount * np.column_stack(future)
            if rule is not None:
                seen[:, :3] += rule(states)
                seen[states.schooling >= self.max_schooling, 2] = -np.inf
            choice = (values if rule is None else seen).argmax(axis=1)
            yield Year(choice, payoffs, values)
            states = states.after(choice)

    def regret(self, rule: Rule, n: int, rng: Generator) -> np.ndarray:
        """By person, the discounted sum of what each choice costs against the best one.

        Its expectation is the wealth lost by following ``rule``. It varies far less than the
        difference between two simulated careers, since a choice that is right adds nothing.
        """
        return sum(
            self.discount**t * (year.values.max(axis=1) - year.values[np.arange(n), year.choice])
            for t, year in enumerate(self.follow(n, rng, rule))
        )  # type: ignore[return-value]

    def _cohort(self, n: int) -> Cohort:
        return Cohort.alike(whole_number("n", n, least=1), self.periods, self.initial_schooling, 2)

    def _shocks(self, normals: np.ndarray) -> np.ndarray:
        """Factors on the two wages, and terms added to the payoffs of school and home."""
        shocks = normals @ np.linalg.cholesky(self.shock_covariance).T
        shocks[:, :2] = np.exp(shocks[:, :2])
        return shocks

    @cached_property
    def _wages(self) -> np.ndarray:
        sizes = self.max_schooling - self.initial_schooling + 1, self.periods, self.periods
        grade, *experience = np.indices(sizes)
        years, params = np.stack(experience, axis=-1), self.wage_params
        schooling = (grade + self.initial_schooling)[..., None]
        log_wage = params["wage_intercept"] + schooling * params["schooling_return"]
        log_wage += years @ params["experience_return"].T
        log_wage += years**2 @ params["experience_curvature"].T
        if log_wage.max() > 600:
            raise SpecificationError("At these parameters a wage is too large to compute.")
        return np.exp(log_wage)

    @cached_property
    def _school(self) -> np.ndarray:
        schooling, enrolled = np.indices((self.max_schooling + 1, 2))[:, self.initial_schooling :]
        nothing = np.empty(0)
        terms = States(nothing, schooling.ravel(), nothing, enrolled.ravel()).school_terms()
        payoff = self.school_payoff + (terms @ [self.tuition, self.reentry_cost]).reshape(-1, 2)
        payoff[-1] = -np.inf
        return payoff

    @cached_property
    def _emax(self) -> np.ndarray:
        points = qmc.Sobol(4, rng=0).random(self.nodes) + 2.0**-31  # Never 0.
        shocks = self._shocks(special.ndtri(points))
        # Much of a lognormal's mean lies in a tail that few points reach, so the means are set.
        shocks[:, :2] *= np.exp(np.diag(self.shock_covariance)[:2] / 2) / shocks[:, :2].mean(axis=0)
        shocks[:, 2:] -= shocks[:, 2:].mean(axis=0)
        return expected_values(self._wages, self._school, self.home_payoff, shocks, self.discount)
