"""Wages of any shape, and the offers that lead to them when workers search on the job."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike
from pymc.distributions.transforms import log
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.errors import SpecificationError

from .law import Law, Part, Size, maths, number

_FLAT = 1e-4  # Below this, a series takes the place of (eˣ − 1)/x.


class LadderWage(Part):
    r"""The wages of the employed, $G$, or the offers $F$ from which they climbed to them.

    The density of $\ln w$ under $G$ is continuous, and its log is linear between knots and in both
    tails. With enough knots it takes any shape. In a steady state (Bontemps, Robin and van den
    Berg 2000),

    $$1 - F = \frac{1 - G}{1 + \kappa G}, \qquad f = \frac{(1 + \kappa) g}{(1 + \kappa G)^2}.$$

    Parameters
    ----------
    knots
        Rising wages, as numbers. They, the shape and the tails are the same for all rows.
    wage_shape
        The change in the log density of $\ln w$ from each knot to the next.
    lower_tail, upper_tail
        The slope of that log density below the first knot, and minus its slope above the last,
        which is a Pareto index.
    wage_level
        A factor on all wages.
    kappa
        $\kappa$ for the offers. At 0 this is $G$.

    Examples
    --------
    ```python
    offers = lz.LadderWage.dist([5, 10, 20], [0.5, -1.0], lower_tail=20, upper_tail=3, kappa=2)
    pm.logp(offers, [6.0, 25.0]).eval()
    ```
    """

    @classmethod
    def dist(
        cls,
        knots: ArrayLike,
        wage_shape: TensorLike,
        lower_tail: TensorLike,
        upper_tail: TensorLike,
        wage_level: TensorLike = 1.0,
        *,
        kappa: TensorLike = 0.0,
        **kwargs: Any,
    ) -> TensorVariable:
        knots, shape = read_knots(knots), number("wage_shape", wage_shape, axes=1)
        tails = number("lower_tail", lower_tail), number("upper_tail", upper_tail)
        if shape.type.shape not in [(None,), (knots.size - 1,)] or any(x.ndim for x in tails):
            raise SpecificationError(
                f"With {knots.size} knots wage_shape is {knots.size - 1} numbers, and each tail is "
                "one, for all rows. Only wage_level and kappa can differ between rows."
            )
        shape = pt.specify_shape(shape, knots.size - 1)
        rest = number("wage_level", wage_level), number("kappa", kappa)
        return cls.of(LadderLaw(knots, shape, *tails, *rest), **kwargs)


def read_knots(knots: object) -> np.ndarray:
    """As an array, if they are legal."""
    try:
        found = np.array(knots, dtype=float)
    except (TypeError, ValueError):
        found = np.empty(0)
    if found.ndim != 1 or found.size < 2 or not (np.diff([0, *found, np.inf]) > 0).all():
        raise SpecificationError(
            f"knots must be two or more rising, positive wages, not {knots!r}."
        )
    return found


@dataclass(frozen=True, eq=False)
class Earnings:
    """G, for arrays or tensors. Stretch 0 is the lower tail, and each other begins at a knot."""

    knots: np.ndarray
    wage_shape: Any
    lower_tail: Any
    upper_tail: Any
    wage_level: Any = 1.0

    @property
    def xp(self) -> ModuleType:
        return maths(self.wage_shape, self.lower_tail, self.upper_tail, self.wage_level)

    @cached_property
    def stretches(self) -> tuple[Any, Any, Any]:
        """For each: the slope of the log density, and at its origin that log and G."""
        xp, count = self.xp, self.knots.size
        heights = np.tri(count + 1, count - 1, -2) @ self.wage_shape
        widths = np.diff(np.log(self.knots))
        slopes = xp.concatenate([[self.lower_tail], self.wage_shape / widths, [-self.upper_tail]])
        spans = [[1 / self.lower_tail], widths * _exprel(self.wage_shape), [1 / self.upper_tail]]
        masses = xp.exp(heights) * xp.concatenate(spans)
        before = np.tri(count + 1, k=-1)
        before[0, 0] = 1  # The lower tail's origin is its upper end.
        return slopes, heights - xp.log(masses.sum()), before @ masses / masses.sum()

    def at(self, wage: Any) -> tuple[Any, Any, Any]:
        """G, the log density of ln w, and the slope of that in ln w."""
        xp = maths(wage, self.wage_level)
        relative = wage / self.wage_level
        place = xp.searchsorted(self.knots, relative)
        run = xp.log(relative / self._origins(xp)[place])
        slope, height, below = (x[place] for x in self.stretches)
        return below + self.xp.exp(height) * run * _exprel(slope * run), height + slope * run, slope

    def quantile(self, share: Any) -> Any:
        """The wage at which G is this share."""
        xp, (slopes, heights, below) = self.xp, self.stretches
        place = xp.searchsorted(below[1:], share)
        level_run = (share - below[place]) / xp.exp(heights[place])
        flat = abs(x := slopes[place] * level_run) < _FLAT
        x_or_one = xp.where(flat, 1.0, x)
        run = level_run * xp.where(flat, 1 - x / 2 + x**2 / 3, xp.log1p(x_or_one) / x_or_one)
        return self.wage_level * self._origins(xp)[place] * xp.exp(run)

    def density_at(self, share: Any) -> tuple[Any, Any]:
        """The density of ln w where G is this share, which is linear in G, and its log's slope."""
        slopes, heights, below = self.stretches
        place = self.xp.searchsorted(below[1:], share)
        return self.xp.exp(heights[place]) + slopes[place] * (share - below[place]), slopes[place]

    def offers(self, wage: Any, kappa: Any) -> tuple[Any, Any]:
        """1 − F and ln f."""
        xp, (below, log_density, _) = self.xp, self.at(wage)
        crowding = xp.log1p(kappa) - 2 * xp.log1p(kappa * below)
        return (1 - below) / (1 + kappa * below), log_density - xp.log(wage) + crowding

    def offer_beaten_by(self, share: Any, kappa: Any) -> Any:
        """The wage at which 1 − F is this share."""
        return self.quantile((1 - share) / (1 + kappa * share))

    def _origins(self, xp: ModuleType) -> Any:
        origins = np.append(self.knots[0], self.knots)
        return origins if xp is np else pt.constant(origins)


def _exprel(x: Any) -> Any:
    xp, flat = maths(x), abs(x) < _FLAT
    x_or_one = xp.where(flat, 1.0, x)
    return xp.where(flat, 1 + x / 2 + x**2 / 6, xp.expm1(x_or_one) / x_or_one)


class Nodes:
    """A few wages between each pair of knots, at which to interpolate any function of G."""

    def __init__(self, knots: np.ndarray, wages: np.ndarray, points: int) -> None:
        ends = np.log([min(wages.min(), knots[0]), *knots, max(wages.max(), knots[-1])])
        ends += np.r_[-1e-6, 0 * knots, 1e-6]
        self.knots, self.middle, self.half = knots, (ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2
        self.points = chebyshev.chebpts1(points // 2 + 1)
        self.wages = np.exp(self.middle[:, None] + self.half[:, None] * self.points).ravel()

    def weights(self, wages: np.ndarray, sizes: np.ndarray, market: np.ndarray) -> np.ndarray:
        """By market and node, to stand for Σ size × f(wage)."""
        place, degree = np.searchsorted(self.knots, wages), self.points.size - 1
        terms = chebyshev.chebvander(
            (np.log(wages) - self.middle[place]) / self.half[place], degree
        )
        moments = np.zeros((market.max() + 1, self.middle.size, degree + 1))
        np.add.at(moments, (market, place), sizes[:, None] * terms)
        weights = moments @ np.linalg.inv(chebyshev.chebvander(self.points, degree))
        return weights.reshape(len(weights), -1).T


@dataclass(frozen=True, eq=False)
class LadderLaw(Law):
    """The law of ``LadderWage``."""

    name, legal = "LadderWage", "the tails and wage_level > 0, and kappa >= 0"
    knots: np.ndarray
    wage_shape: TensorVariable
    lower_tail: TensorVariable
    upper_tail: TensorVariable
    wage_level: TensorVariable
    kappa: TensorVariable

    @property
    def earnings(self) -> Earnings:
        tails = self.lower_tail, self.upper_tail
        return Earnings(self.knots, self.wage_shape, *tails, self.wage_level)

    def core_ndim(self, field: str) -> int:
        return int(field == "wage_shape")

    def conditions(self) -> list[TensorVariable]:
        return [self.lower_tail > 0, self.upper_tail > 0, self.wage_level > 0, self.kappa >= 0]

    def transform(self) -> Transform:
        return log

    def pieces(self) -> None:
        raise SpecificationError("A LadderWage has many kinks, and cannot be integrated out.")

    def typical(self) -> TensorVariable:
        return self.icdf(pt.as_tensor(0.5))

    def draw(self, size: Size) -> TensorVariable:
        return self.icdf(pm.Uniform.dist(size=size))

    def icdf(self, value: TensorVariable) -> TensorVariable:
        return self.earnings.offer_beaten_by(1 - value, self.kappa)

    def logp(self, value: TensorVariable) -> TensorVariable:
        inside = (value > 0) & (value < np.inf)
        density = self.earnings.offers(pt.switch(inside, value, self.knots[0]), self.kappa)[1]
        return pt.switch(inside, density, -np.inf)

    def logcdf(self, value: TensorVariable) -> TensorVariable:
        return self._tail(value, upper=False)

    def logccdf(self, value: TensorVariable) -> TensorVariable:
        return self._tail(value, upper=True)

    def compressed(
        self,
        value: np.ndarray,
        market: np.ndarray,
        flags: Mapping[str, np.ndarray],
        counts: np.ndarray,
        points: int,
    ) -> TensorVariable:
        markets, market = np.unique(market, return_inverse=True)
        nodes = Nodes(self.knots, value, points)
        density = self.take(markets).logp(pt.constant(nodes.wages[:, None]))
        return (nodes.weights(value, counts, market) * density).sum()

    def _tail(self, value: TensorVariable, upper: bool) -> TensorVariable:
        """Beyond the knots it follows from the density, where 1 − G would round to nothing."""
        inside = (value > 0) & (value < np.inf)
        wage = pt.switch(inside, value, self.knots[0])
        below, log_density, slope = self.earnings.at(wage)
        relative = wage / self.wage_level
        beyond = relative > self.knots[-1] if upper else relative <= self.knots[0]
        near = pt.log(pt.switch(beyond, 1.0, 1 - below if upper else below))
        own = pt.switch(beyond, log_density - pt.log(abs(pt.switch(beyond, slope, 1.0))), near)
        own += (0.0 if upper else pt.log1p(self.kappa)) - pt.log1p(self.kappa * below)
        return pt.switch(inside, own, pt.switch(pt.eq(value > 0, int(upper)), -np.inf, 0.0))
