"""The searcher's problem, Christensen and Kiefer, §1.

Everything here takes NumPy arrays or PyTensor variables, and returns the same kind.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from laborzoo.custom_ops.offers.families import FAMILIES
from laborzoo.custom_ops.offers.ops import OfferQuantile, OfferTail, ReservationWage
from laborzoo.errors import SpecificationError

from .data import Design
from .options import Options
from .priors import SCALE_NAMES, SHAPE_NAMES


def maths(*values: Any) -> Any:
    """PyTensor if any value is symbolic, and otherwise NumPy."""
    return pt if any(isinstance(value, Variable) for value in values) else np


def patience(discount: float) -> float:
    """β/(1 − β), the value today of one unit in every later period."""
    return discount / (1 - discount)


class Offers(NamedTuple):
    """An offer is e^log_scale times Exponential(1), Gamma(shape, 1) or LogNormal(0, shape)."""

    family: int
    log_scale: Any
    shape: Any

    @property
    def scale(self) -> Any:
        """1/γ, or the median of lognormal offers."""
        return maths(self.log_scale).exp(self.log_scale)

    def tail(self, wage: Any) -> tuple[Any, Any]:
        """ln P(w > wage), and the surplus E(w − wage)⁺."""
        log_share, surplus = OfferTail(self.family).apply(wage / self.scale, self.shape)
        return log_share, self.scale * surplus

    def exceeded_by(self, log_share: Any) -> Any:
        """The wage that a share e^log_share of offers exceeds."""
        return self.scale * OfferQuantile(self.family).apply(log_share, self.shape)[0]


@dataclass(frozen=True)
class Search:
    """``arrival`` is p, ``income`` is y, and ``patience`` is β/(1 − β)."""

    offers: Offers
    arrival: Any
    income: Any
    patience: float

    @classmethod
    def of(
        cls, options: Options, params: Mapping[str, Any], design: Design | None = None
    ) -> "Search":
        """With a design there is a searcher per group, and otherwise one whose covariates are 0."""
        scale_name = SCALE_NAMES[options.offers]
        scale, arrival, income = (params[name] for name in (scale_name, "arrival", "income"))
        sign = scale_sign(options)
        log_scale = scale if sign > 0 else -maths(scale).log(scale)
        for name, terms in design.terms.items() if design else ():
            shift = _shift(params[f"{name}_effects"], name, terms)
            if name == "arrival":
                arrival = arrival / (arrival + (1 - arrival) * maths(shift).exp(-shift))
            elif name == "income":
                income = income + shift
            else:
                log_scale = log_scale + sign * shift
        shape = params[SHAPE_NAMES[options.offers]] if options.offers in SHAPE_NAMES else 1.0
        offers = Offers(FAMILIES[options.offers], log_scale, shape)
        return cls(offers, arrival, income, patience(options.discount))

    @cached_property
    def reservation_wage(self) -> Any:
        """The fixed point r = y + β/(1 − β) · p · E(w − r)⁺."""
        family, _, shape = offers = self.offers
        income, weight = self.income / offers.scale, self.patience * self.arrival
        return offers.scale * ReservationWage(family).apply(income, weight, shape)[0]

    @cached_property
    def log_acceptance(self) -> Any:
        """ln Π, the log of the share of offers that are accepted."""
        return self.offers.tail(self.reservation_wage)[0]

    @property
    def log_hazard(self) -> Any:
        """ln λ = ln pΠ, the log of the chance of finding a job in a period."""
        return maths(self.arrival).log(self.arrival) + self.log_acceptance

    def derived(self) -> dict[str, Any]:
        """What a fit reports beside the parameters."""
        exp = maths(self.log_acceptance).exp
        return {
            "reservation_wage": self.reservation_wage,
            "acceptance": exp(self.log_acceptance),
            "hazard": exp(self.log_hazard),
        }

    def summary(self, design: Design) -> dict[str, Any]:
        """``derived`` or, with covariates, its means over the searchers."""
        if not design.terms:
            return self.derived()
        return {f"mean_{name}": (x * design.shares).sum() for name, x in self.derived().items()}

    def among(self, groups: np.ndarray) -> "Search":
        """The searchers of these groups alone."""
        log_scale, arrival, income = (
            x[groups] if getattr(x, "ndim", 0) else x
            for x in (self.offers.log_scale, self.arrival, self.income)
        )
        return Search(self.offers._replace(log_scale=log_scale), arrival, income, self.patience)

    def with_income(self, income: Any) -> "Search":
        """The same searcher, with another income."""
        return replace(self, income=income)

    # The optimality condition, solved for each parameter given the others and r.

    def income_for(self, r: Any) -> Any:
        """The income at which the reservation wage is r."""
        return r - self.patience * self.arrival * self.offers.tail(r)[1]

    def arrival_for(self, r: Any) -> Any:
        """The arrival probability at which the reservation wage is r > y. It may exceed 1."""
        return (r - self.income) / (self.patience * self.offers.tail(r)[1])

    def log_scale_for(self, r: Any) -> Any:
        """The log scale of offers at which the reservation wage is r > max(y, 0).

        In units of that scale, r is the reservation wage of a searcher with no income whose weight
        on search is larger by r/(r − y).
        """
        weight = self.patience * self.arrival * r / (r - self.income)
        [unit] = ReservationWage(self.offers.family).apply(0.0, weight, self.offers.shape)
        return maths(unit).log(r / unit)


def scale_sign(options: Options) -> int:
    """How the log scale of offers moves with the mean of their log, or the log of their rate."""
    return 1 if options.offers == "lognormal" else -1


def _shift(effects: Any, name: str, terms: Any) -> Any:
    if not isinstance(effects, Variable) and np.shape(effects)[-1] != terms.shape[1]:
        raise SpecificationError(
            f"{name}_effects has {np.shape(effects)[-1]} elements. Give one for each of the "
            f"formula's terms, in this order: {', '.join(terms.columns)}."
        )
    return effects @ terms.to_numpy().T
