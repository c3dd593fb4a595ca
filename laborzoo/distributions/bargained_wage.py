"""A wage that splits the surplus of a match between the worker and the firm."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorLike, TensorVariable
from scipy import special

from laborzoo.custom_ops import support
from laborzoo.custom_ops.elementary import LOG_ROOT_TWO_PI
from laborzoo.errors import SpecificationError

from .accepted_wage import ROUNDING
from .law import Law, Part, Size, legendre, log_weighted_sum, maths, number
from .posting import log_normal_cdf

_NODES = 32
_DEPTH = 44.0  # Twice the fall in the log of the integrand, beyond which nothing is summed.


class BargainedWage(Part):
    r"""The wage in a match of lognormal value $x$, as in Flinn and Heckman (1982) and Flinn (2006):

    $$w = \max(m,\ \alpha x + (1 - \alpha) r) \quad\text{for}\quad x \ge \max(m, r).$$

    Matches that would pay less than a minimum wage $m$, and are worth more, pay $m$. So at $m$,
    `logp` is the log of a probability.

    Parameters
    ----------
    log_match_mean, log_match_sd
        $\mu$ and $\sigma$, the mean and the sd of $\ln x$ over all meetings.
    reservation_wage
        $r$, the flow value of unemployment.
    bargaining_power
        $\alpha$, the worker's share of the surplus. At 1 this is plain search.
    minimum_wage
        $m$, or None.
    tolerance
        An exact wage within this share of $m$ counts as at it.
    error_sd
        The sd of the log of a lognormal error of mean one, or None for exact wages. The true wage
        is integrated out, and `tolerance` is not used.

    Examples
    --------
    ```python
    wages = lz.BargainedWage.dist(2.3, 0.5, reservation_wage=3.0, minimum_wage=5.15)
    pm.logp(wages, [5.15, 8.0]).eval()
    ```
    """

    @classmethod
    def dist(
        cls,
        log_match_mean: TensorLike,
        log_match_sd: TensorLike,
        reservation_wage: TensorLike,
        bargaining_power: TensorLike = 0.5,
        *,
        minimum_wage: TensorLike | None = None,
        tolerance: float = 0.0,
        error_sd: TensorLike | None = None,
        **kwargs: Any,
    ) -> TensorVariable:
        if not 0 <= tolerance < 1:
            raise SpecificationError(f"tolerance must be a share below 1, not {tolerance!r}.")
        power = number("bargaining_power", bargaining_power)
        law = _Bargained(
            number("log_match_mean", log_match_mean),
            number("log_match_sd", log_match_sd),
            number("reservation_wage", reservation_wage),
            power,
            None if minimum_wage is None else number("minimum_wage", minimum_wage),
            None if error_sd is None else number("error_sd", error_sd),
            tolerance,
            takes_all=bool(np.all(support.constant(power) == 1)),
        )
        return cls.of(law, **kwargs)


class Bargain(NamedTuple):
    """The formulas of ``BargainedWage``, for arrays or tensors. A minimum wage of 0 is none."""

    log_match_mean: Any
    log_match_sd: Any
    reservation_wage: Any
    bargaining_power: Any
    minimum_wage: Any = 0.0

    @property
    def xp(self) -> ModuleType:
        return maths(*self)

    @property
    def least_match(self) -> Any:
        """The lowest value at which a match forms, which is also the lowest wage."""
        return self.xp.maximum(self.reservation_wage, self.minimum_wage)

    @property
    def least_bargained(self) -> Any:
        """x̂, the lowest value at which the minimum wage does not bind."""
        return (
            self.reservation_wage
            + (self.least_match - self.reservation_wage) / self.bargaining_power
        )

    @property
    def log_acceptance(self) -> Any:
        """The log of the share of meetings that become jobs."""
        return self.log_beyond(self.least_match)

    @property
    def spike(self) -> Any:
        """The share of jobs that pay the minimum wage."""
        return -self.xp.expm1(self.log_beyond(self.least_bargained) - self.log_acceptance)

    @property
    def mean_wage(self) -> Any:
        """Over the matches that form."""
        bargained = self.wage(self.mean_beyond(self.least_bargained))
        return self.spike * self.minimum_wage + (1 - self.spike) * bargained

    @property
    def gain(self) -> Any:
        """The mean of w − r over all meetings, where one that fails counts as 0."""
        return self.xp.exp(self.log_acceptance) * (self.mean_wage - self.reservation_wage)

    def wage(self, match: Any) -> Any:
        """Nash's solution, before any minimum."""
        return self.bargaining_power * match + (1 - self.bargaining_power) * self.reservation_wage

    def match_paying(self, wage: Any) -> Any:
        """The inverse of ``wage``."""
        return (wage - (1 - self.bargaining_power) * self.reservation_wage) / self.bargaining_power

    def log_beyond(self, match: Any, tilt: Any = 0.0) -> Any:
        """ln P(x > match), if the mean of ln x were higher by ``tilt``."""
        z = (self.log_match_mean + tilt - self.xp.log(match)) / self.log_match_sd
        return special.log_ndtr(z) if self.xp is np else log_normal_cdf(z)

    def mean_beyond(self, match: Any) -> Any:
        """E(x | x > match)."""
        variance = self.log_match_sd**2
        odds = self.log_beyond(match, variance) - self.log_beyond(match)
        return self.xp.exp(self.log_match_mean + variance / 2 + odds)

    def drawn(self, exponential: Any, tolerance: float = 0.0) -> Any:
        """A wage from a standard exponential draw, however few matches form."""
        xp = self.xp
        z = (special if xp is np else pt).ndtri_exp(self.log_acceptance - exponential)
        wage = self.wage(xp.exp(self.log_match_mean - self.log_match_sd * z))
        wage = xp.maximum(wage, self.least_match)
        return xp.where(wage <= self.minimum_wage * (1 + tolerance), self.minimum_wage, wage)


@dataclass(frozen=True, eq=False)
class _Bargained(Law):
    name = "BargainedWage"
    legal = "the sds and reservation_wage > 0, 0 < bargaining_power <= 1, and minimum_wage >= 0"
    log_match_mean: TensorVariable
    log_match_sd: TensorVariable
    reservation_wage: TensorVariable
    bargaining_power: TensorVariable
    minimum_wage: TensorVariable | None
    error_sd: TensorVariable | None
    tolerance: float
    takes_all: bool  # Whether α is known to be 1, where the error has a closed form.

    @property
    def bargain(self) -> Bargain:
        minimum = 0.0 if self.minimum_wage is None else self.minimum_wage
        values = self.log_match_mean, self.log_match_sd, self.reservation_wage
        return Bargain(*values, self.bargaining_power, minimum)

    def conditions(self) -> list[TensorVariable]:
        positive = self.log_match_sd, self.reservation_wage, self.bargaining_power, self.error_sd
        found = [x > 0 for x in positive if x is not None] + [self.bargaining_power <= 1]
        return found + ([] if self.minimum_wage is None else [self.minimum_wage >= 0])

    def ends(self) -> tuple[TensorVariable, None]:
        return self.bargain.least_match if self.error_sd is None else pt.zeros(()), None

    def transform(self) -> Transform:
        return self.interval()

    def pieces(self) -> None:
        if self.minimum_wage is not None and self.error_sd is None:
            raise SpecificationError(
                "A BargainedWage with a minimum wage has a spike, and so is not continuous. For "
                "measurement error, give it error_sd."
            )

    def typical(self) -> TensorVariable:
        return self.bargain.mean_wage

    def draw(self, size: Size) -> TensorVariable:
        exponential, sd = pm.Exponential.dist(1.0, size=size), self.error_sd
        if sd is None:
            return self.bargain.drawn(exponential, self.tolerance)
        return self.bargain.drawn(exponential) * pt.exp(sd * pm.Normal.dist(size=size) - sd**2 / 2)

    def logp(self, value: TensorVariable) -> TensorVariable:
        inside = (value > 0) & (value < np.inf)
        wage = pt.switch(inside, value, 1.0)
        joint = self._exact(wage) if self.error_sd is None else self._reported(wage, tail=False)
        return pt.switch(inside, joint - self.bargain.log_acceptance, -np.inf)

    def logccdf(self, value: TensorVariable) -> TensorVariable:
        bargain, inside = self.bargain, (value > 0) & (value < np.inf)
        wage = pt.switch(inside, value, 1.0)
        if self.error_sd is None:
            inside &= wage >= bargain.minimum_wage
            joint = self._log_paying_over(pt.maximum(wage, self._top_of_spike))
        else:
            joint = self._reported(wage, tail=True)
        outside = pt.switch(value < np.inf, 0.0, -np.inf)
        return pt.switch(inside, pt.minimum(joint - bargain.log_acceptance, 0.0), outside)

    def logcdf(self, value: TensorVariable) -> TensorVariable:
        some = (above := self.logccdf(value)) < 0
        return pt.switch(some, pt.log1mexp(pt.switch(some, above, -1.0)), -np.inf)

    @property
    def _top_of_spike(self) -> TensorLike:
        return self.bargain.minimum_wage * (1 + self.tolerance)

    def _log_paying_over(self, wage: TensorLike) -> TensorVariable:
        """Like the next two, it has yet to be divided by the share of matches that form."""
        bargain = self.bargain
        return bargain.log_beyond(bargain.match_paying(pt.maximum(wage, bargain.least_match)))

    def _exact(self, wage: TensorVariable) -> TensorVariable:
        bargain = self.bargain
        paid = wage * (1 + ROUNDING) >= bargain.least_match
        log_match = pt.log(bargain.match_paying(pt.switch(paid, wage, bargain.least_match)))
        density = _log_normal(log_match, self.log_match_mean, self.log_match_sd) - log_match
        density = pt.switch(paid, density - pt.log(self.bargaining_power), -np.inf)
        if self.minimum_wage is None:
            return density
        over = self._log_paying_over(self._top_of_spike) - bargain.log_acceptance
        spike = pt.switch(over < 0, pt.log1mexp(pt.switch(over < 0, over, -1.0)), -np.inf)
        at = (wage >= self.minimum_wage * (1 - self.tolerance)) & (wage <= self._top_of_spike)
        return pt.switch(at, spike + bargain.log_acceptance, density)

    def _reported(self, report: TensorVariable, tail: bool) -> TensorVariable:
        """The density of a report or, as a ``tail``, the chance of a higher one."""
        assert self.error_sd is not None
        bargain, mean, sd, s = self.bargain, self.log_match_mean, self.log_match_sd, self.error_sd
        z, floor = pt.log(report) + s**2 / 2, pt.log(bargain.least_bargained)
        if self.takes_all and not tail:
            total = pt.sqrt(sd**2 + s**2)
            centre = (sd**2 * z + s**2 * mean) / total**2
            formed = log_normal_cdf((centre - floor) * total / (sd * s))
            return _log_normal(z, mean, total) + formed - pt.log(report)

        def kernel(log_wage: TensorVariable) -> TensorVariable:
            if tail:
                return log_normal_cdf((log_wage - z) / s)
            return _log_normal(z, log_wage, s) - pt.log(report)

        low, high = self._window(z, floor)
        t, weights = legendre(low, high, _NODES)
        logs = _log_normal(t, mean, sd) + kernel(pt.log(bargain.wage(pt.exp(t))))
        joint = log_weighted_sum(weights, logs, axis=0)
        if tail:
            joint = pt.logaddexp(joint, bargain.log_beyond(pt.exp(high)))
        if self.minimum_wage is None:
            return joint
        at_minimum = kernel(pt.log(bargain.least_match)) + bargain.log_acceptance
        shares = pt.stack(pt.broadcast_arrays(bargain.spike, 1.0), axis=-1)
        return log_weighted_sum(shares, pt.stack(pt.broadcast_arrays(at_minimum, joint), axis=-1))

    def _window(self, z: TensorVariable, floor: TensorVariable) -> tuple[Any, Any]:
        """The log match values outside which one or the other normal factor is negligible, beside
        their product at a rough peak."""
        assert self.error_sd is not None
        bargain, mean, sd, s = self.bargain, self.log_match_mean, self.log_match_sd, self.error_sd

        def paying(log_wage: TensorVariable) -> TensorVariable:
            return pt.log(bargain.match_paying(pt.maximum(pt.exp(log_wage), bargain.least_match)))

        peak = pt.maximum((sd**2 * paying(z) + s**2 * mean) / (sd**2 + s**2), floor)
        misses = ((peak - mean) / sd) ** 2 + ((pt.log(bargain.wage(pt.exp(peak))) - z) / s) ** 2
        reach = disconnected_grad(pt.sqrt(misses + _DEPTH))
        low = pt.maximum(paying(z - reach * s), mean - reach * sd)
        return low, pt.minimum(paying(z + reach * s), mean + reach * sd)


def _log_normal(x: TensorVariable, mean: TensorLike, sd: TensorLike) -> TensorVariable:
    return -(((x - mean) / sd) ** 2) / 2 - pt.log(sd) - LOG_ROOT_TWO_PI
