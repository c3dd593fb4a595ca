"""Declare the parameters, in coordinates where NUTS meets no wall and no ridge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.distributions.market import Market
from laborzoo.errors import SpecificationError

from ..definition import Parameters
from ..links import maths
from ..priors import Prior
from ..transforms import Above, Between, Coordinate, Linear, PositiveBelow, softplus_inverse
from ..variables import mass_in_order, natural_coordinate, support
from .by_market import declare_by_market, extreme_wages
from .data import Workers
from .options import Options

type Priors = Mapping[str, Prior | float]

FEW_WAGES = 100
"""Below this, an error model's posterior strays far from its ridge."""

_MANY_WAGES = 10_000
_POSITIVE = (0.0, math.inf)
_NOISE_GAPS = 5.0  # σε is linear in its coordinate down to a fifth of its typical value.


def declare(given: Parameters, workers: Workers, options: Options) -> None:
    """Add every parameter that is neither fixed nor supplied to the PyMC model in context."""
    guesses = _rate_guesses(workers)
    if "productivity" not in given:
        mean = math.log(1.5 * np.abs(workers.wage).mean())
        guesses |= {"log_productivity_mean": mean, "log_productivity_sd": 0.4}
    if given.varied or given.supplied.keys() & {"reservation_wage", "productivity"}:
        declare_by_market(given, workers, options, guesses)
    elif "error_sd" in given and "concentration" in given and workers.wage.size < FEW_WAGES:
        _shared_errors(given, workers)
    elif "productivity" in given:
        _error(given, workers, options) if "error_sd" in given else _basic(given, workers)
    elif "error_sd" in given:
        low, prior = np.quantile(workers.wage, 0.03), given.priors["reservation_wage"]
        guesses = {"reservation_wage": low, **guesses}
        if _is_straight(workers, options) and support(prior) == _POSITIVE and low > 0:
            given.add("reservation_wage", Above(0.0, low / 10, 10.0))
    else:
        lowest = given.edge(workers.wage_name, *extreme_wages(workers, np.minimum))[0]
        given.add("reservation_wage", **_below(lowest, given.priors, workers))
    for name, guess in guesses.items():
        given.add(name, natural_coordinate(given.priors[name], guess))


def check_feasible(priors: Priors, workers: Workers) -> None:
    """Refuse priors under which the wages could not have been paid."""
    if workers.design.formulas.keys() & {"reservation_wage", "productivity", "kappa"}:
        return
    r, p = priors["reservation_wage"], priors.get("productivity")
    if p is not None and mass_in_order(r, p) < 1e-6:
        raise SpecificationError(
            f"productivity must exceed reservation_wage, but {p} and {r} all but rule that out. "
            "Check that both are in the wages' unit."
        )
    if "error_sd" in priors:
        return
    lowest, highest = workers.exact_wage.min(), workers.wage.max()
    may_touch = p is not None and not isinstance(r, Prior)
    if support(r)[0] > lowest or (support(r)[0] == lowest and not may_touch):
        raise SpecificationError(
            f"reservation_wage must be below the lowest wage, {lowest:g}, but it is set to {r}. "
            "Lower it, or allow for measurement error."
        )
    if p is None or math.isinf(most := support(p)[1]):
        return
    if most <= highest or support(priors["kappa"])[1] <= _least_kappa(priors, lowest, highest):
        raise SpecificationError(
            f"With productivity set to {p} and kappa to {priors['kappa']}, no firm pays the "
            f"highest wage, {highest:g}. Raise productivity, or allow for measurement error."
        )


def _is_straight(workers: Workers, options: Options) -> bool:
    """Many wages pin down r − με. That thin ridge is straight in levels, and bent in logs."""
    return workers.wage.size >= _MANY_WAGES and options.error == "additive"


def _rate_guesses(workers: Workers) -> dict[str, float]:
    guesses = {}
    if workers.searched.any():
        guesses["arrival"] = (1 + workers.found_job.sum()) / np.nansum(workers.unemployment)
    if workers.has_job_spells:
        ended = np.count_nonzero(workers.outcome)
        guesses["layoff_rate"] = (1 + ended) / (2 * workers.job_duration.sum())
    return guesses


def _least_kappa(priors: Priors, lowest: TensorLike, highest: TensorLike) -> TensorLike:
    """The κ below which even the greatest r and p allowed put h under the highest wage."""
    p, xp = support(priors["productivity"])[1], maths(lowest)
    r = xp.minimum(support(priors["reservation_wage"])[1], lowest)
    return xp.sqrt((p - r) / (p - highest)) - 1


def _anchor(position: int, *anchors: TensorVariable) -> TensorVariable:
    return anchors[position]


_FIRST, _SECOND, _THIRD = (partial(_anchor, position) for position in range(3))


def _between(
    lower: TensorLike, upper: TensorLike, gap: float = 1.0, shift: float = 0.0
) -> dict[str, Any]:
    """A coordinate and its anchors."""
    if isinstance(upper, float) and math.isinf(upper):
        return {"coordinate": Above(_FIRST, gap, shift), "anchors": [lower]}
    return {"coordinate": Between(_FIRST, _SECOND), "anchors": [lower, upper]}


def _below(lowest: TensorVariable, priors: Priors, workers: Workers) -> dict[str, Any]:
    lower, upper = support(priors["reservation_wage"])
    wall = pt.minimum(upper, lowest) if math.isfinite(upper) else lowest
    if lower > 0:
        return _between(lower, wall)
    # The posterior lies within about sd/N of the wall. Too wide a gap does less harm than too thin.
    gap = 8 * workers.wage.std() / (workers.wage.size * min(upper, workers.exact_wage.min()))
    return {"coordinate": PositiveBelow(_FIRST, min(2.0, gap)), "anchors": [wall]}


def _basic(given: Parameters, workers: Workers) -> None:
    """r lies below the lowest wage, and p above the value at which h is the highest wage."""
    priors = given.priors
    lowest, highest = (
        given.edge(workers.wage_name, *extreme_wages(workers, end))[0]
        for end in (np.minimum, np.maximum)
    )
    (r_lower, r_upper), (p_lower, p_upper), (kappa_lower, kappa_upper) = (
        support(priors[name]) for name in ("reservation_wage", "productivity", "kappa")
    )
    r_frame = _below(lowest, priors, workers)
    if math.isfinite(p_upper):
        least = pt.maximum(kappa_lower, _least_kappa(priors, lowest, highest))
        kappa = given.add("kappa", **_between(least, kappa_upper))
        least = pt.maximum(r_lower, p_upper - (p_upper - highest) * (1 + kappa) ** 2)
        r_frame = _between(least, pt.minimum(r_upper, lowest))
    kappa = given.add("kappa")
    r = given.add("reservation_wage", **r_frame, below=priors["productivity"])
    at_top = 1 + np.count_nonzero(workers.wage >= workers.cap)
    gap = 2 * (workers.wage.max() - workers.exact_wage.min()) * at_top / workers.wage.size
    least = pt.maximum(p_lower, Market(r, kappa).least_productivity(highest))
    given.add("productivity", **_between(least, p_upper, gap), above=r)


@dataclass(frozen=True)
class _BelowSoftWall(Coordinate):
    """wall × exp(−q), where q(x) has slope ``broad`` for large x and ``thin`` beyond the wall.

    The wall is its anchor.
    """

    thin: float
    broad: float

    @property
    def _knee(self) -> float:
        return math.log(self.thin / (self.broad - self.thin))

    def _q(self, x: TensorLike) -> TensorLike:
        rise = self.broad * (pt.softplus(x) - math.log1p(math.exp(self._knee)))
        return pt.switch(x > self._knee, rise, self.thin * (x - self._knee))

    def _x(self, q: TensorLike) -> TensorLike:
        rise = softplus_inverse(pt.maximum(q, 0.0) / self.broad + math.log1p(math.exp(self._knee)))
        return pt.switch(q > 0, rise, self._knee + q / self.thin)

    def _log_slope(self, x: TensorLike) -> TensorLike:
        return math.log(self.broad) - pt.softplus(-pt.maximum(x, self._knee))

    def backward(self, x: TensorLike, *inputs: TensorLike) -> TensorLike:
        return inputs[2] * pt.exp(-self._q(x))

    def forward(self, value: TensorLike, *inputs: TensorLike) -> TensorLike:
        return self._x(pt.log(inputs[2] / value))

    def log_jac_det(self, x: TensorLike, *inputs: TensorLike) -> TensorLike:
        return pt.log(inputs[2]) - self._q(x) + self._log_slope(x)


@dataclass(frozen=True)
class _BelowInLevels(_BelowSoftWall):
    """wall − unit × q, kept positive within a ``gap`` of 0."""

    unit: float
    gap: float

    def _level(self, x: TensorLike, wall: TensorLike) -> TensorLike:
        return (wall - self.unit * self._q(x)) / self.gap

    def backward(self, x: TensorLike, *inputs: TensorLike) -> TensorLike:
        return self.gap * pt.softplus(self._level(x, inputs[2]))

    def forward(self, value: TensorLike, *inputs: TensorLike) -> TensorLike:
        return self._x((inputs[2] - self.gap * softplus_inverse(value / self.gap)) / self.unit)

    def log_jac_det(self, x: TensorLike, *inputs: TensorLike) -> TensorLike:
        return math.log(self.unit) - pt.softplus(-self._level(x, inputs[2])) + self._log_slope(x)


@dataclass(frozen=True)
class _Ridge:
    """Where the error model's posterior lies, given the parameters placed so far.

    A large error leaves only the wages' mean and variance to match. A small one puts h at the
    highest wage, as in the basic model. In small samples the posterior can visit both.
    """

    wage: np.ndarray
    sample: str

    @property
    def sd(self) -> float:
        """That of the wages, on the error's scale."""
        return self.wage.std()

    def mean_true_wage(self, bias: TensorLike) -> TensorLike:
        mean = abs(self.wage.mean())
        return mean / 10 * pt.softplus(10 * (1 + bias / mean))  # mean + bias, kept positive

    def _matching_surplus(self, r: TensorLike, bias: TensorLike, kappa: TensorLike) -> TensorLike:
        return (self.wage.mean() + bias - r) / self._moments(kappa)[0]

    def _moments(self, kappa: TensorLike) -> tuple[TensorLike, TensorLike]:
        """The mean and the variance of 1 − s², the worker's share of the surplus."""
        market = Market(0.0, kappa)
        offers = (1 - market.beta**5) / (5 - 5 * market.beta)
        fourth = market.beta * market.firm_share("offers") if self.sample == "earnings" else offers
        return 1 - market.firm_share(self.sample), fourth - market.firm_share(self.sample) ** 2

    def _explained(self, r: TensorLike, bias: TensorLike, kappa: TensorLike) -> TensorLike:
        return self._moments(kappa)[1] * (self._matching_surplus(r, bias, kappa) / self.sd) ** 2

    def _top_wage(self, bias: TensorLike, noise: TensorLike) -> TensorLike:
        return self.wage.max() + bias - noise

    def _in_money(self, noise: TensorLike) -> TensorLike:
        return noise

    def noise_gap(self, r: TensorLike, bias: TensorLike, kappa: TensorLike) -> TensorLike:
        """A fraction of about sd × √(1 − explained), the sd that is left for the error."""
        explained = self._explained(r, bias, kappa)
        return self.sd / _NOISE_GAPS / pt.sqrt((1 + explained) * (1 + explained**2))

    def _exactness(self, noise: TensorLike) -> TensorLike:
        return pt.exp(-((noise / (0.55 * self.sd)) ** 4))

    def surplus_gap(
        self, r: TensorLike, bias: TensorLike, kappa: TensorLike, noise: TensorLike
    ) -> TensorLike:
        n = self.wage.size
        return 2 * self._in_money(noise) / math.sqrt(n) + np.ptp(self.wage) / (4 * n)

    def surplus_in_gaps(
        self, r: TensorLike, bias: TensorLike, kappa: TensorLike, noise: TensorLike
    ) -> TensorLike:
        at_wall = Market(r, kappa).least_productivity(self._top_wage(bias, noise)) - r
        matching = self._matching_surplus(r, bias, kappa)
        surplus = matching + self._exactness(noise) * (at_wall - matching)
        return pt.softplus(surplus / self.surplus_gap(r, bias, kappa, noise))


class _RidgeInLogs(_Ridge):
    """For an error in logs, the moments to match are those of log wages.

    Two equally likely wages, one sd either side of the mean, stand for the true ones.
    """

    @property
    def sd(self) -> float:
        return np.log(self.wage).std()

    def mean_true_wage(self, bias: TensorLike) -> TensorLike:
        return pt.exp(np.log(self.wage).mean() + bias)  # The geometric mean.

    def _matching_surplus(self, r: TensorLike, bias: TensorLike, kappa: TensorLike) -> TensorLike:
        (mean, variance), target = self._moments(kappa), self.mean_true_wage(bias) ** 2
        return (target - r**2) / (
            r * mean + pt.sqrt(variance * r**2 + (mean**2 - variance) * target)
        )

    def _explained(self, r: TensorLike, bias: TensorLike, kappa: TensorLike) -> TensorLike:
        spread = pt.sqrt(self._moments(kappa)[1]) * self._matching_surplus(r, bias, kappa)
        return (pt.arcsinh(spread / self.mean_true_wage(bias)) / self.sd) ** 2

    def _top_wage(self, bias: TensorLike, noise: TensorLike) -> TensorLike:
        return self.wage.max() * pt.exp(bias - noise)

    def _in_money(self, noise: TensorLike) -> TensorLike:
        return noise * self.wage.mean()


def _error(given: Parameters, workers: Workers, options: Options) -> None:
    """r ranges below the mean true wage; σε and then p are measured from the ridge."""
    n, mean, sd = workers.wage.size, abs(workers.wage.mean()), workers.wage.std()
    r_prior, p_prior, bias_prior, noise_prior = (
        given.priors[name]
        for name in ("reservation_wage", "productivity", "error_mean", "error_sd")
    )
    (r_lower, r_upper), (p_lower, p_upper) = support(r_prior), support(p_prior)
    kind = _RidgeInLogs if options.error == "multiplicative" else _Ridge
    ridge = kind(workers.wage, options.sample)
    on_ridge = support(r_prior) == support(p_prior) == _POSITIVE

    given.add("kappa")
    if isinstance(bias_prior, Prior) and bias_prior.family == "Normal":
        given.add("error_mean", Linear(bias_prior.values[0], min(bias_prior.values[1], ridge.sd)))
    kappa, bias = given.guide("kappa", 2.0), given.guide("error_mean", 0.0)

    frame: dict[str, Any] = {"coordinate": natural_coordinate(r_prior, mean - sd)}
    if math.isfinite(min(r_upper, p_upper)):
        frame = _between(r_lower, min(r_upper, p_upper))
    elif on_ridge:
        thin = min(1.5 * sd / mean / math.sqrt(n), 0.5)
        soft = _BelowSoftWall(thin, max(sd / mean * n ** (-1 / 6), 2 * thin))
        if _is_straight(workers, options):
            soft = _BelowInLevels(soft.thin, soft.broad, mean, mean / 20)
        frame = {"coordinate": soft, "anchors": [ridge.mean_true_wage(bias)]}
    r = given.add("reservation_wage", **frame, below=p_prior)

    if support(noise_prior) == _POSITIVE:
        gap = ridge.noise_gap(r, bias, kappa) if given.guided else ridge.sd / (2 * _NOISE_GAPS)
        given.add("error_sd", Above(0.0, _FIRST, _NOISE_GAPS), anchors=[gap])
    so_far = r, bias, kappa, given.guide("error_sd", ridge.sd / 2)

    frame = _between(pt.maximum(r, p_lower), p_upper, sd)
    if on_ridge:
        anchors = [r, ridge.surplus_gap(*so_far), ridge.surplus_in_gaps(*so_far)]
        frame = {"coordinate": Above(_FIRST, _SECOND, _THIRD), "anchors": anchors}
    given.add("productivity", **frame, above=r)


def _shared_errors(given: Parameters, workers: Workers) -> None:
    """Under a Dirichlet process a few workers may all share one error, of any size.

    Their wages' variance then puts no limit on σε. Its long tail needs logs: measured from the
    ridge it lies thousands of units out, where NUTS seldom goes and no diagnostic says so.
    """
    mean, sd = abs(workers.wage.mean()), workers.wage.std()
    r_prior, p_prior = given.priors["reservation_wage"], given.priors["productivity"]
    (r_lower, r_upper), (p_lower, p_upper) = support(r_prior), support(p_prior)
    frame = _between(r_lower, min(r_upper, p_upper), max(mean, sd) / 3, 2.0)
    r = given.add("reservation_wage", **frame, below=p_prior)
    given.add("productivity", **_between(pt.maximum(r, p_lower), p_upper, 2 * sd, 1.0), above=r)
    given.add("error_mean")
    given.add("error_sd", natural_coordinate(given.priors["error_sd"], sd))
