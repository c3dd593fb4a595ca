"""The wage that ends a spell of search."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorLike, TensorVariable
from scipy import special

from laborzoo.custom_ops import log_acceptance, support
from laborzoo.custom_ops.offers.families import LOGNORMAL
from laborzoo.custom_ops.offers.ops import OfferQuantile
from laborzoo.custom_ops.offers.reservation import KERNELS
from laborzoo.errors import SpecificationError

from .law import Law, Part, Size, distribution, number

# r is solved for, so one that equals the lowest wage on paper can exceed it by rounding.
ROUNDING = 1e-13


class AcceptedWage(Part):
    r"""An exponential, gamma or lognormal offer, given that it lies above a reservation wage:

    $$p(w) = f(w) / \Pi \quad\text{for}\quad w \ge r.$$

    This is `pm.Truncated(offers, lower=r)`, which takes any other offers. This one draws by
    inversion however few offers are accepted, where rejection would give up, and its likelihood
    has sufficient statistics, which the ready models use.

    Parameters
    ----------
    offers
        The `.dist()` of `pm.Exponential`, `pm.Gamma` or `pm.LogNormal`.
    reservation_wage
        $r$, which may lie below every offer.

    Examples
    --------
    ```python
    pm.draw(lz.AcceptedWage.dist(pm.Gamma.dist(3, 0.5), 200.0), 3, random_seed=1)
    ```
    """

    @classmethod
    def dist(
        cls, offers: TensorVariable, reservation_wage: TensorLike, **kwargs: Any
    ) -> TensorVariable:
        if support.family(distribution("offers", offers)) not in KERNELS:
            raise SpecificationError(
                "AcceptedWage takes exponential, gamma and lognormal offers. For others use "
                "pm.Truncated(name, offers, lower=reservation_wage)."
            )
        return cls.of(_Accepted(offers, number("reservation_wage", reservation_wage)), **kwargs)


class WageSums(NamedTuple):
    """The sufficient statistics of some wages: how many, Σw, Σ ln w, Σ (ln w)², and the lowest."""

    wages: Any
    total: Any
    log_total: Any
    log_squares: Any
    lowest: Any


def log_offer_density(sums: WageSums, kind: int, log_scale: Any, shape: Any) -> Any:
    """Σ ln f(w) for the offers of ``custom_ops.offers.families``, in NumPy or in PyTensor."""
    xp, n = pt if isinstance(shape, Variable) else np, sums.wages
    if kind == LOGNORMAL:
        squares = sums.log_squares - log_scale * (2 * sums.log_total - n * log_scale)
        constant = xp.log(shape * math.sqrt(2 * math.pi))
        return -squares / (2 * shape**2) - sums.log_total - n * constant
    constant = shape * log_scale + (special if xp is np else pt).gammaln(shape)
    return (shape - 1) * sums.log_total - sums.total * xp.exp(-log_scale) - n * constant


@dataclass(frozen=True, eq=False)
class _Accepted(Law):
    name, legal, nested = "AcceptedWage", "the offers' parameters are legal", ("offers",)
    offers: TensorVariable
    reservation_wage: TensorVariable

    @property
    def kernel(self) -> tuple[int, TensorVariable, TensorVariable]:
        return KERNELS[support.family(self.offers)](*support.parameters(self.offers))

    def conditions(self) -> list[TensorVariable]:
        _, scale, shape = self.kernel
        return [(scale > 0) & (shape > 0) & (self.reservation_wage < np.inf)]

    all_conditions = conditions

    def ends(self) -> tuple[TensorVariable, None]:
        return pt.maximum(self.reservation_wage, 0.0), None

    def transform(self) -> Transform:
        return self.interval()

    def pieces(self) -> list[support.Piece]:
        return [support.cut(support.pieces(self.offers)[0], self.reservation_wage, np.inf)]

    def typical(self) -> TensorVariable:
        return self.ends()[0] + self.kernel[1]

    def draw(self, size: Size) -> TensorVariable:
        (kind, scale, shape), r = self.kernel, self.reservation_wage
        above = log_acceptance(self.offers, r) - pm.Exponential.dist(1.0, size=size)
        return pt.maximum(scale * OfferQuantile(kind).apply(above, shape)[0], r)

    def logp(self, value: TensorVariable) -> TensorVariable:
        inside = (value > 0) & (value < np.inf)
        wage = pt.switch(inside, value, 1.0)
        sums = WageSums(1, wage, pt.log(wage), pt.log(wage) ** 2, wage)
        return pt.switch(inside, self._of_sums(sums), -np.inf)

    def logccdf(self, value: TensorVariable) -> TensorVariable:
        r = self.reservation_wage
        above = log_acceptance(self.offers, pt.switch(value < np.inf, pt.maximum(value, r), r))
        return pt.switch(value < np.inf, above - log_acceptance(self.offers, r), -np.inf)

    def logcdf(self, value: TensorVariable) -> TensorVariable:
        inside = value > self.ends()[0]
        return pt.switch(inside, pt.log1mexp(pt.switch(inside, self.logccdf(value), -1.0)), -np.inf)

    def total(
        self, value: np.ndarray, market: np.ndarray, flags: Mapping[str, np.ndarray]
    ) -> TensorVariable | None:
        if not (value > 0).all():
            return None
        markets, market = np.unique(market, return_inverse=True)
        np.minimum.at(lowest := np.full(markets.size, np.inf), market, value)
        terms = np.ones(value.size), value, np.log(value), np.log(value) ** 2
        sums = WageSums._make([*(np.bincount(market, x) for x in terms), lowest])
        return self.take(markets)._of_sums(sums).sum()

    def _of_sums(self, sums: WageSums) -> TensorVariable:
        (kind, scale, shape), r = self.kernel, self.reservation_wage
        density = log_offer_density(sums, kind, pt.log(scale), shape)
        possible = r <= sums.lowest + ROUNDING * (sums.lowest + scale)
        return pt.switch(possible, density - sums.wages * log_acceptance(self.offers, r), -np.inf)
