"""The wages of a Burdett–Mortensen market, or of many that differ in productivity."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.custom_ops import integration
from laborzoo.custom_ops.implicit import Pass, solve
from laborzoo.custom_ops.integration import COARSE, log_integral, nodes
from laborzoo.custom_ops.support import family, parameters

from . import posting
from .law import Law, Part, Size, distribution, number, option
from .market import Market
from .posting import SAMPLES, Seen


def _as_function(method: Callable[..., TensorVariable]) -> Callable[..., TensorVariable]:
    """PyMC's own distributions also offer their formulas as ``Normal.logp(value, mu, sigma)``."""
    return lambda value, r, p, kappa: method(EquilibriumWage.dist(r, p, kappa), value)


class EquilibriumWage(Part, pm.Continuous):
    r"""The wages of one Burdett–Mortensen market, as in Koop (2002).

    With $\beta = 1/(1+\kappa)$, wages run from $r$ to $h = \beta^2 r + (1-\beta^2)p$. Offers have
    the distribution $F$, and the wages of the employed have $G$:

    $$F(w) = \frac{1+\kappa}{\kappa}\left(1 - \sqrt{\frac{p-w}{p-r}}\right), \qquad
    G(w) = \frac{F(w)}{1 + \kappa(1 - F(w))}.$$

    Parameters
    ----------
    reservation_wage
        $r$. Declare it with `Below`, since it cannot exceed the lowest wage.
    productivity
        $p$, which must exceed $r$. Declare it with `Above` and `least_productivity`.
    kappa
        $\kappa$, the number of offers on the job per layoff.
    sample
        `"offers"` for the wages of new hires from unemployment, and `"earnings"` for a
        cross-section of the employed.

    Examples
    --------
    ```python
    earnings = lz.EquilibriumWage.dist(100, 400, kappa=2, sample="earnings")
    pm.draw(earnings, 1000, random_seed=1).mean()
    ```
    """

    logp, logcdf, logccdf, icdf = map(_as_function, (pm.logp, pm.logcdf, pm.logccdf, pm.icdf))

    @classmethod
    def dist(
        cls,
        reservation_wage: TensorLike,
        productivity: TensorLike,
        kappa: TensorLike = 2.0,
        sample: str = "offers",
        **kwargs: Any,
    ) -> TensorVariable:
        r, p = number("reservation_wage", reservation_wage), number("productivity", productivity)
        law = OneMarket(r, p, number("kappa", kappa), option("sample", sample, SAMPLES))
        return cls.of(law, **kwargs)


class MixedEquilibriumWage(Part):
    r"""Wages across Burdett–Mortensen markets that differ in productivity, as in Koop (2002).

    Productivity has the density $g$. Markets with $p \le r$ do not operate, so with $f(w \mid p)$
    the density of `EquilibriumWage`,

    $$f(w) = \frac{1}{P(p > r)} \int_r^\infty f(w \mid p)\, g(p)\, dp.$$

    Parameters
    ----------
    reservation_wage
        $r$. Declare it with `Below`, since it cannot exceed the lowest wage.
    productivity
        The `.dist()` of $p$: any continuous distribution. `pm.LogNormal` has a quadrature rule of
        its own, which is the fastest, and needs $r > 0$.
    kappa
        $\kappa$, the number of offers on the job per layoff.
    sample
        `"offers"` or `"earnings"`, as for `EquilibriumWage`.

    Examples
    --------
    ```python
    wages = lz.MixedEquilibriumWage.dist(100, pm.Pareto.dist(alpha=3, m=250))
    pm.logp(wages, [150.0, 300.0, 900.0]).eval()
    ```
    """

    @classmethod
    def dist(
        cls,
        reservation_wage: TensorLike,
        productivity: TensorVariable,
        kappa: TensorLike = 2.0,
        sample: str = "offers",
        **kwargs: Any,
    ) -> TensorVariable:
        r, firms = number("reservation_wage", reservation_wage), productivity
        is_lognormal = family(distribution("productivity", firms)) == "lognormal"
        kind = LognormalMarkets if is_lognormal else ManyMarkets
        law = kind(r, firms, number("kappa", kappa), option("sample", sample, SAMPLES))
        return cls.of(law, **kwargs)


@dataclass(frozen=True, eq=False)
class PostedWage(Law):
    """What the markets share. Each can weight its density by what else is seen of a job."""

    reservation_wage: TensorVariable
    productivity: TensorVariable
    kappa: TensorVariable
    sample: str

    @property
    def market(self) -> Market:
        return Market(self.reservation_wage, self.kappa)

    def log_density(self, wage: TensorVariable, seen: Seen) -> TensorVariable:
        """Of the wage and all that is ``seen``."""
        return posting.log_density(wage, self.market, seen)

    def draw_productivity(self, uniform: TensorVariable) -> TensorVariable:
        raise NotImplementedError

    def draw_job(self, size: Size) -> tuple[TensorVariable, TensorVariable]:
        """A wage, and the place s of the firm that pays it."""
        uniform = pm.Uniform.dist(size=(2, *size))
        s = self.market.place_at(uniform[0], self.sample)
        wage = self.market.wage_at(s, self.draw_productivity(uniform[1]))
        return pt.maximum(wage, self.reservation_wage), s

    def draw(self, size: Size) -> TensorVariable:
        return self.draw_job(size)[0]

    def logp(self, value: TensorVariable) -> TensorVariable:
        return self.log_density(value, Seen(self.sample))

    def top_coded(self, value: TensorVariable) -> TensorVariable:
        return self.log_density(value, Seen(self.sample, top_coded=True))

    def transform(self) -> Transform:
        return self.interval()


@dataclass(frozen=True, eq=False)
class OneMarket(PostedWage):
    """The law of ``EquilibriumWage``."""

    name, legal = "EquilibriumWage", "productivity > reservation_wage, kappa > 0"

    @property
    def market(self) -> Market:
        return Market(self.reservation_wage, self.kappa, self.productivity)

    def conditions(self) -> list[TensorVariable]:
        return [self.productivity > self.reservation_wage, self.kappa > 0]

    def ends(self) -> tuple[TensorVariable, TensorVariable]:
        return self.reservation_wage, self.market.max_wage

    def draw_productivity(self, uniform: TensorVariable) -> TensorVariable:
        return self.productivity

    def typical(self) -> TensorVariable:
        return self.icdf(0.5)

    def icdf(self, value: TensorLike) -> TensorVariable:
        wage = self.market.wage_at(self.market.place_at(value, self.sample), self.productivity)
        return pt.maximum(wage, self.reservation_wage)

    def logcdf(self, value: TensorVariable) -> TensorVariable:
        low, high, excess, s = self._locate(value)
        offers = (1 + 1 / self.kappa) * excess / (1 + s)
        share = offers * self.market.beta / s if self.sample == "earnings" else offers
        return pt.switch(low, -np.inf, pt.switch(high, 0.0, pt.log(share)))

    def logccdf(self, value: TensorVariable) -> TensorVariable:
        low, high, _, s = self._locate(value)
        offers = pt.maximum((1 + self.kappa) * s - 1, 0.0) / self.kappa
        share = offers / s if self.sample == "earnings" else offers
        return pt.switch(low, 0.0, pt.switch(high, -np.inf, pt.log(share)))

    def _locate(self, value: TensorVariable) -> tuple[TensorVariable, ...]:
        """Whether a value is below or above the support; then (w − r)/(p − r) and s, inside it.

        The branch that a switch does not take must still have a finite gradient.
        """
        r, p = self.reservation_wage, self.productivity
        low, high = value <= r, value >= self.market.max_wage
        wage = pt.switch(low | high, self.typical(), value)
        return low, high, (wage - r) / (p - r), pt.sqrt((p - wage) / (p - r))


type _OfMarket = Callable[[OneMarket], TensorVariable]


@dataclass(frozen=True, eq=False)
class ManyMarkets(PostedWage):
    """The law of ``MixedEquilibriumWage``."""

    name, legal, nested = "MixedEquilibriumWage", "kappa > 0, and legal firms", ("productivity",)
    smooth = steep = True

    def conditions(self) -> list[TensorVariable]:
        return [self.kappa > 0]

    def ends(self) -> tuple[TensorVariable, TensorVariable]:
        highest = pt.max(pt.broadcast_arrays(*(x.upper for x in self._pieces)), axis=0)
        bounded, r = highest < np.inf, self.reservation_wage
        wage = self.market.wage_at(self.market.beta, pt.switch(bounded, highest, r))
        return r, pt.switch(bounded, wage, np.inf)

    def typical(self) -> TensorVariable:
        r, last = self.reservation_wage, self._pieces[-1]
        p = pt.maximum(last.typical, pt.minimum(r + last.scale / 4, (r + last.upper) / 2))
        return self._given(p).typical()

    def log_density(self, wage: TensorVariable, seen: Seen) -> TensorVariable:
        safe, inside = self._inside(wage)
        mean = self._paying(safe, lambda market: market.log_density(safe, seen), seen.ndim)
        if not seen.top_coded:
            return pt.switch(inside, mean, -np.inf)
        # A top code under r says nothing, and a job's duration does not depend on productivity.
        r = self.reservation_wage
        anywhere = self._given(self.typical()).log_density(r, seen)
        return pt.switch(inside, mean, pt.switch(wage > r, -np.inf, anywhere))

    def logccdf(self, value: TensorVariable) -> TensorVariable:
        wage, inside = self._inside(value)
        mean = self._paying(wage, lambda market: market.logccdf(wage), 0)
        return pt.switch(inside, mean, pt.switch(value > self.reservation_wage, -np.inf, 0.0))

    def logcdf(self, value: TensorVariable) -> TensorVariable:
        wage, inside = self._inside(value)
        r, least = self.reservation_wage, self.market.least_productivity(wage)
        mean = self._mean(lambda market: market.logcdf(wage), r, peak=(least, least - r))
        return pt.switch(inside, mean, pt.switch(value > r, 0.0, -np.inf))

    def draw_productivity(self, uniform: TensorVariable) -> TensorVariable:
        """Bisection on ln(p − r), since few distributions can be drawn above a bound."""

        def log_above(p: TensorVariable) -> TensorVariable:
            try:
                return pm.logccdf(self.productivity, p, warn_rvs=False)
            except NotImplementedError:
                return integration.log_mass(self._pieces, p, COARSE)

        r = self.reservation_wage
        target, unit = log_above(r) + pt.log(uniform), self.typical() - r

        def halve(x: TensorVariable, step: TensorVariable) -> Pass:
            moved = x + pt.switch(log_above(r + unit * pt.exp(x)) > target, step, -step)
            return Pass([moved, step / 2], step < 1e-12, moved)

        x = solve(halve, pt.zeros_like(target), pt.constant(np.float64(64)), elementwise=True)
        return pt.switch(target > -np.inf, r + unit * pt.exp(x), np.nan)

    @property
    def _pieces(self) -> list[integration.Piece]:
        return integration.pieces(self.productivity)

    def _given(self, productivity: TensorVariable) -> OneMarket:
        return OneMarket(self.reservation_wage, productivity, self.kappa, self.sample)

    def _inside(self, value: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """A wage at which the formulas are finite, and whether it is the value."""
        inside = ~((value <= self.reservation_wage) | pt.isinf(value))
        return pt.switch(inside, value, self.typical()), inside

    def _paying(self, wage: TensorVariable, log_factor: _OfMarket, ndim: int) -> TensorVariable:
        """``_mean``, for a factor that is zero in markets which do not pay this wage."""
        return self._mean(log_factor, self.market.least_productivity(wage), wall=wage, ndim=ndim)

    def _mean(self, log_factor: _OfMarket, least: TensorVariable, **shape: Any) -> TensorVariable:
        """The log of a factor's mean over the markets that operate. It is zero below ``least``."""
        pieces = self._pieces
        parts = [
            nodes(x, COARSE, least, lambda p: log_factor(self._given(p)), **shape) for x in pieces
        ]
        active = integration.log_mass(pieces, self.reservation_wage, COARSE)
        # A wage a hair above r spreads the nodes thin. A rough density fails in ``active`` instead.
        return pt.switch(pt.isneginf(active), -np.inf, log_integral(parts, allowed=0.05) - active)


@dataclass(frozen=True, eq=False)
class LognormalMarkets(ManyMarkets):
    """The same, by the quadrature rules of ``posting``."""

    legal = "reservation_wage > 0, kappa > 0, sigma > 0"

    @property
    def market(self) -> Market:
        return Market(self.reservation_wage, self.kappa, None, *parameters(self.productivity))

    def conditions(self) -> list[TensorVariable]:
        return [self.reservation_wage > 0, self.kappa > 0, self.market.log_productivity_sd > 0]

    log_density = PostedWage.log_density

    def draw_productivity(self, uniform: TensorVariable) -> TensorVariable:
        return pt.exp(posting.draw_log_productivity(uniform, self.market))
