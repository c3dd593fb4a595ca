"""Parameters that the data bound, sampled in coordinates that always respect the bound."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size, convert_shape
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.custom_ops import support
from laborzoo.custom_ops.lowest import FEW, Lowest
from laborzoo.data.strays import stray_end
from laborzoo.errors import DataError, SpecificationError, warn_of

from .law import Law, Part, Size, distribution, number
from .market import Market

_UNIT = 2.0  # In spacings. The posterior's distance from the bound is about one spacing.


class _Bounded(Part):
    side: ClassVar[int]  # 1 if the parameter lies above its bound, and −1 if below.

    def __new__(cls, name: str, *args: Any, **kwargs: Any) -> TensorVariable:
        if kwargs.get("observed") is not None:
            raise SpecificationError(
                f"{cls.__name__} declares a parameter, and cannot be observed. For data that are "
                "cut off, use pm.Truncated."
            )
        return super().__new__(cls, name, *args, **kwargs)

    @classmethod
    def dist(
        cls, dist: TensorVariable, values: TensorLike, by: TensorLike | None = None, **kwargs: Any
    ) -> TensorVariable:
        prior, data = distribution("dist", dist), number("values", values).ravel()
        codes = pt.zeros(data.shape, "int64") if by is None else _codes(by, data)
        shape = convert_shape(kwargs.get("shape", kwargs.get("size")))
        groups = 1 if by is None else _count_groups(prior, codes, shape)
        # With its sign changed, the highest value is the lowest.
        edge, spacing = _edge(-cls.side * data, codes, groups)
        edge, spacing = (edge[0], spacing[0]) if by is None else (edge, spacing)
        law = _Bound(prior, -cls.side * edge, spacing, cls.side)
        law.check_room(cls.__name__)
        known, group = (support.constant(x, shared=True) for x in (data, codes))
        both = known is not None and group is not None
        if both and (stray := stray_end(known, group, highest=cls.side > 0)):  # type: ignore[arg-type]
            advice = "It alone sets the bound. Check it, or allow for error with ReportedWage."
            warn_of([f"{stray.describe('value')} {advice}"])
        return cls.of(law, **kwargs)


class Below(_Bounded):
    r"""A parameter that cannot exceed the least of some values, such as a reservation wage.

    The prior, and draws from it, stay those of `dist`. The bound $b$ only sets the coordinate $x$
    in which the parameter is sampled. For a positive parameter that is

    $$\ln r = \ln b - g \ln(1 + e^x),$$

    where $g$ is a few times the spacing of the lowest values, relative to $b$. The posterior piles
    up against $b$, and in $x$ both of its tails are gentle, so NUTS does not diverge. The
    likelihood must itself be zero beyond the bound, as that of a wage below $r$ is. If the values
    are known numbers, and the lowest stands far from the rest, there is a warning.

    Parameters
    ----------
    name
        The variable's name. `dims`, `shape` and other keywords are those of any PyMC variable.
    dist
        The `.dist()` of the prior: any continuous distribution.
    values
        Numbers or tensors. The bound follows `pm.Data`, and may depend on other variables.
    by
        Each value's group, as a code from 0, such as `factorize` gives. The variable then has one
        element for each group, with that group's bound.

    Examples
    --------
    ```python
    wages, market = [120.0, 180.0, 150.0, 260.0], [0, 0, 1, 1]
    with pm.Model():
        r = lz.Below("r", pm.LogNormal.dist(4.5, 0.5), wages, by=market)
        lz.EquilibriumWage("wage", r[market], 400, observed=wages)
    ```
    """

    side = -1


class Above(_Bounded):
    r"""A parameter that cannot be less than the greatest of some values, such as productivity.

    It mirrors `Below`, and takes the same arguments. For a positive parameter with the bound $b$,

    $$\ln p = \ln b + g \ln(1 + e^x).$$

    Parameters
    ----------
    name, dist, values, by
        As for `Below`.

    Examples
    --------
    ```python
    wages = [120.0, 180.0, 150.0, 260.0]
    with pm.Model():
        r = lz.Below("r", pm.LogNormal.dist(4.5, 0.5), wages)
        p = lz.Above("p", pm.LogNormal.dist(6, 0.5), lz.least_productivity(wages, r, kappa=2))
        lz.EquilibriumWage("wage", r, p, kappa=2, observed=wages)
    ```
    """

    side = 1


def least_productivity(
    wage: TensorLike, reservation_wage: TensorLike, kappa: TensorLike = 2.0
) -> TensorVariable:
    r"""The productivity of a Burdett–Mortensen market whose highest offer is this wage:

    $$p = r + \frac{w - r}{1 - (1 + \kappa)^{-2}}.$$

    Parameters
    ----------
    wage
        $w$. The arguments broadcast.
    reservation_wage
        $r$.
    kappa
        $\kappa$, which must be the one that the likelihood uses.

    Examples
    --------
    ```python
    lz.least_productivity([260.0, 340.0], 100, kappa=2).eval()
    ```
    """
    market = Market(number("reservation_wage", reservation_wage), number("kappa", kappa))
    return market.least_productivity(number("wage", wage))


def _codes(by: TensorLike, values: TensorVariable) -> TensorVariable:
    given = by if isinstance(by, Variable) else np.asarray(by)
    if np.dtype(given.dtype).kind not in "iub" or given.ndim != 1:
        raise SpecificationError(
            "by must be a vector of whole-number codes. Make it with "
            "`codes, names = column.factorize()`."
        )
    codes = pt.as_tensor(given).astype("int64")
    lengths = codes.type.shape[0], values.type.shape[0]
    if None not in lengths and lengths[0] != lengths[1]:
        raise DataError(f"by has {lengths[0]} codes for {lengths[1]} values. Give one for each.")
    return codes


def _count_groups(prior: TensorVariable, codes: TensorVariable, shape: Any) -> TensorLike:
    known = support.constant(codes)
    if known is not None and (negative := (known < 0).sum()):
        raise DataError(f"{negative} codes in by are negative, as for a missing group. Drop them.")
    if shape is None and prior.ndim == 0:
        count = codes.max() + 1 if known is None else int(known.max(initial=0)) + 1
    else:
        lengths = tuple(support_point(prior).shape if shape is None else shape)
        if len(lengths) != 1:
            raise SpecificationError("With by, the variable must be a vector over the groups.")
        [count] = lengths
    now = support.constant(pt.as_tensor(count), shared=True)
    if known is not None and now is not None:
        if known.max(initial=0) >= now:
            raise DataError(f"by holds the code {known.max()}, and there are {now} groups, from 0.")
        if (empty := np.setdiff1d(np.arange(int(now)), known)).size:
            raise DataError(
                f"The groups with codes {empty.tolist()} have no values, and so no bound. Leave "
                "them out, or declare them apart."
            )
    return count


def _edge(
    values: TensorVariable, codes: TensorVariable, groups: TensorLike
) -> tuple[TensorVariable, TensorVariable]:
    """By group: the least value, and the spacing of the lowest few."""
    zeros = pt.zeros((groups,))
    found = Lowest()(values, codes, zeros)
    least, count = values[found[:, 0]], found[:, 2]
    spacing = (values[found[:, 1]] - least) / pt.clip(count - 1, 1, FEW - 1)
    # Heaped values have no spacing. An exponential sample with their mean would have this one.
    return least, pt.maximum(spacing, (zeros[codes].inc(values) / count - least) / count)


@dataclass(frozen=True, eq=False)
class _Bound(Law):
    nested = ("prior",)
    prior: TensorVariable
    bound: TensorVariable
    spacing: TensorVariable
    side: int

    @property
    def name(self) -> str:  # type: ignore[override]
        return "Above" if self.side > 0 else "Below"

    def draw(self, size: Size) -> TensorVariable:
        return change_dist_size(self.prior, size)

    def logp(self, value: TensorVariable) -> TensorVariable:
        return pm.logp(self.prior, value, warn_rvs=False)

    def logcdf(self, value: TensorVariable) -> TensorVariable:
        return pm.logcdf(self.prior, value, warn_rvs=False)

    def transform(self) -> Transform:
        return _AwayFromBound(self)

    def typical(self) -> TensorVariable:
        return self.away(pt.zeros(()))[0]

    def room(self) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
        """The bound within the prior's support, and the distances to the ends ahead and behind."""
        pieces = support.pieces(self.prior)
        lower = reduce(pt.minimum, (piece.lower for piece in pieces))
        upper = reduce(pt.maximum, (piece.upper for piece in pieces))
        near = pt.maximum(self.bound, lower) if self.side > 0 else pt.minimum(self.bound, upper)
        return near, *(upper - near, near - lower)[:: self.side]

    def check_room(self, name: str) -> None:
        near, ahead = (support.constant(x, shared=True) for x in self.room()[:2])
        if near is not None and ahead is not None and not np.all(ahead > 0):
            raise DataError(
                f"The prior has no mass {name.lower()} the bound that the values set, {near}. "
                "Drop impossible values, such as wages of zero, or widen the prior."
            )

    def frame(self) -> tuple[TensorVariable, ...]:
        """The bound; whether the end ahead is finite; a length; and a unit step as a share of it.

        Over that length the map turns from linear to geometric.
        """
        (near, ahead, behind), step = self.room(), _UNIT * self.spacing
        closed, spread = ahead < np.inf, support.pieces(self.prior)[0].scale
        length = pt.switch((behind > 0) & (behind < np.inf), behind, spread)
        length = pt.switch(closed, ahead, length)
        # Values that are all equal have a spacing of nothing, but for rounding.
        unit = pt.switch(step > 1e-12 * length, pt.minimum(step / length, 1), 1)
        return near, closed, length, unit

    def away(self, x: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """The value at x and the log of its slope. It nears a finite far end geometrically."""
        near, closed, length, unit = self.frame()
        sign = pt.switch(closed, -1.0, 1.0)
        growth = sign * unit * pt.softplus(x)
        value = near + self.side * sign * length * pt.expm1(growth)
        return value, pt.log(length * unit) + growth - pt.softplus(-x)


class _AwayFromBound(Transform):
    name, ndim_supp = "bounded", 0

    def __init__(self, law: _Bound) -> None:
        self.law = law

    def backward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return self.law.at(inputs).away(value)[0]

    def log_jac_det(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        return self.law.at(inputs).away(value)[1]

    def forward(self, value: TensorVariable, *inputs: Variable) -> TensorVariable:
        near, closed, length, unit = self.law.at(inputs).frame()
        sign = pt.switch(closed, -1.0, 1.0)
        distance = sign * pt.log1p(sign * self.law.side * (value - near) / length) / unit
        return distance + pt.log1mexp(-distance)
