"""The searcher's problem, Christensen and Kiefer, §1.

Everything here takes NumPy arrays or PyTensor variables, and returns the same kind.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

from laborzoo.custom_ops.offers.families import FAMILIES
from laborzoo.custom_ops.offers.ops import OfferQuantile, OfferTail, ReservationWage

from ..design import Values
from ..links import maths
from .options import Options, patience
from .priors import SCALE_NAMES, SHAPE_NAMES

type Number = Any
"""A float, an array or a tensor, whose arithmetic no one static type describes."""


class Offers(NamedTuple):
    """An offer is e^log_scale times Exponential(1), Gamma(shape, 1) or LogNormal(0, shape)."""

    family: int
    log_scale: Number
    shape: Number

    @property
    def scale(self) -> Number:
        """1/γ, or the median of lognormal offers."""
        return maths(self.log_scale).exp(self.log_scale)

    def tail(self, wage: Number) -> tuple[Number, Number]:
        """ln P(w > wage), and the surplus E(w − wage)⁺."""
        log_share, surplus = OfferTail(self.family).apply(wage / self.scale, self.shape)
        return log_share, self.scale * surplus

    def exceeded_by(self, log_share: Number) -> Number:
        """The wage that a share e^log_share of offers exceeds."""
        return self.scale * OfferQuantile(self.family).apply(log_share, self.shape)[0]


@dataclass(frozen=True)
class Search:
    """``arrival`` is p, ``income`` is y, and ``patience`` is k = β/(1 − β(1 − δ))."""

    offers: Offers
    arrival: Number
    income: Number
    patience: float

    @classmethod
    def of(cls, options: Options, params: Values) -> Self:
        """The parameters broadcast, so each may have a value for every market or draw."""
        scale = params[SCALE_NAMES[options.offers]]
        log_scale = scale if scale_sign(options) > 0 else -maths(scale).log(scale)
        shape = params[SHAPE_NAMES[options.offers]] if options.offers in SHAPE_NAMES else 1.0
        offers = Offers(FAMILIES[options.offers], log_scale, shape)
        return cls(offers, params["arrival"], params["income"], patience(options))

    @cached_property
    def reservation_wage(self) -> Number:
        """The fixed point r = y + k · p · E(w − r)⁺."""
        family, _, shape = offers = self.offers
        income, weight = self.income / offers.scale, self.patience * self.arrival
        return offers.scale * ReservationWage(family).apply(income, weight, shape)[0]

    @cached_property
    def log_acceptance(self) -> Number:
        """ln Π, the log of the share of offers that are accepted."""
        return self.offers.tail(self.reservation_wage)[0]

    @property
    def log_hazard(self) -> Number:
        """ln λ = ln pΠ, the log of the chance of finding a job in a period."""
        return maths(self.arrival).log(self.arrival) + self.log_acceptance

    def derived(self) -> dict[str, Number]:
        """What a fit reports beside the parameters."""
        exp = maths(self.log_acceptance).exp
        return {
            "reservation_wage": self.reservation_wage,
            "acceptance": exp(self.log_acceptance),
            "hazard": exp(self.log_hazard),
        }

    # The optimality condition, solved for each parameter given the others and r.

    def income_for(self, r: Number) -> Number:
        """The income at which the reservation wage is r."""
        return r - self.patience * self.arrival * self.offers.tail(r)[1]

    def arrival_for(self, r: Number) -> Number:
        """The arrival probability at which the reservation wage is r > y. It may exceed 1."""
        return (r - self.income) / (self.patience * self.offers.tail(r)[1])

    def log_scale_for(self, r: Number) -> Number:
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
