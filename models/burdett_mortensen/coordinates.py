"""Add a market's parameters to a PyMC model, in coordinates where NUTS meets no wall or ridge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from laborzoo.errors import SpecificationError
from laborzoo.models.burdett_mortensen.market import Market
from laborzoo.models.burdett_mortensen.workers import Workers
from laborzoo.models.priors import Prior
from laborzoo.models.transforms import (
    Above,
    Anchored,
    Between,
    Coordinate,
    Linear,
    Positive,
    PositiveBelow,
    at,
    softplus_inverse,
)
from laborzoo.models.variables import mass_in_order, natural_coordinate, support, variable

type Priors = Mapping[str, Prior | float]

_POSITIVE = (0.0, math.inf)


def market_variables(priors: Priors, workers: Workers, sample: str) -> Market:
    """Every parameter as a PyMC variable, or a constant where it is fixed."""
    heterogeneous, noisy = "productivity" not in priors, "error_sd" in priors
    if not heterogeneous:
        values = _error(priors, workers, sample) if noisy else _basic(priors, workers)
    elif noisy:
        guesses = {"reservation_wage": np.quantile(workers.wage, 0.03)}
        values = _unwalled(priors, guesses | _productivity_guesses(workers))
    else:
        coordinate = _below_lowest_wage(priors, workers)
        values = {
            "reservation_wage": variable("reservation_wage", priors["reservation_wage"], coordinate)
        }
        values |= _unwalled(priors, _productivity_guesses(workers))
    rest = {name: None for name in priors if name not in values} | _rate_guesses(workers)
    return Market(**values, **_unwalled(priors, rest))


def check_feasible(priors: Priors, workers: Workers) -> None:
    """Refuse priors under which the wages could not have been paid."""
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
    if p is not None and support(priors["kappa"])[1] <= _least_kappa(priors, workers):
        raise SpecificationError(
            f"With productivity set to {p} and kappa to {priors['kappa']}, no firm pays the "
            f"highest wage, {highest:g}. Raise productivity, or allow for measurement error."
        )


def _unwalled(priors: Priors, guesses: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: variable(name, priors[name], natural_coordinate(priors[name], guess))
        for name, guess in guesses.items()
    }


def _productivity_guesses(workers: Workers) -> dict[str, float]:
    mean = math.log(1.5 * np.abs(workers.wage).mean())
    return {"log_productivity_mean": mean, "log_productivity_sd": 0.4}


def _rate_guesses(workers: Workers) -> dict[str, float]:
    guesses = {}
    if workers.searched.any():
        guesses["arrival"] = (1 + workers.found_job.sum()) / np.nansum(workers.unemployment)
    if workers.has_job_spells:
        ended = np.count_nonzero(workers.outcome)
        guesses["layoff_rate"] = (1 + ended) / (2 * workers.job_duration.sum())
    return guesses


def _least_kappa(priors: Priors, workers: Workers) -> float:
    """The κ below which even the greatest r and p allowed put h under the highest wage."""
    p, highest = support(priors["productivity"])[1], workers.wage.max()
    r = min(support(priors["reservation_wage"])[1], workers.exact_wage.min())
    if math.isinf(p):
        return 0.0
    return math.sqrt((p - r) / (p - highest)) - 1 if p > highest else math.inf


def _from_wall(wall: Anchored, upper: float, gap: float) -> Coordinate:
    return Above(wall, gap) if math.isinf(upper) else Between(wall, upper)


def _below_lowest_wage(priors: Priors, workers: Workers) -> Coordinate:
    lower, upper = support(priors["reservation_wage"])
    wall = min(upper, workers.exact_wage.min())
    if lower > 0:
        return Between(lower, wall)
    # The posterior lies within about sd/N of the wall. Too wide a gap does less harm than too thin.
    return PositiveBelow(wall, min(2.0, 8 * workers.wage.std() / (workers.wage.size * wall)))


def _basic(priors: Priors, workers: Workers) -> dict[str, Any]:
    """r lies below the lowest wage, and p above the value at which h is the highest wage."""
    lowest, highest = workers.exact_wage.min(), workers.wage.max()
    (r_lower, r_upper), (p_lower, p_upper), (kappa_lower, kappa_upper) = (
        support(priors[name]) for name in ("reservation_wage", "productivity", "kappa")
    )
    kappa_coordinate, r_coordinate = None, _below_lowest_wage(priors, workers)
    if math.isfinite(p_upper):
        least = max(kappa_lower, _least_kappa(priors, workers))
        kappa_coordinate = _from_wall(least, kappa_upper, 1.0)
        r_coordinate = Between(
            lambda kappa: pt.maximum(r_lower, p_upper - (p_upper - highest) * (1 + kappa) ** 2),
            min(r_upper, lowest),
        )
    kappa = variable("kappa", priors["kappa"], kappa_coordinate)
    r = variable(
        "reservation_wage",
        priors["reservation_wage"],
        r_coordinate,
        anchors=[kappa] if math.isfinite(p_upper) else [],
        below=priors["productivity"],
    )
    at_top = 1 + np.count_nonzero(workers.wage >= workers.cap)
    p_coordinate = _from_wall(
        lambda r, kappa: pt.maximum(p_lower, Market(r, kappa).least_productivity(highest)),
        p_upper,
        2 * (highest - lowest) * at_top / workers.wage.size,
    )
    p = variable("productivity", priors["productivity"], p_coordinate, anchors=[r, kappa], above=r)
    return {"reservation_wage": r, "productivity": p, "kappa": kappa}


@dataclass(frozen=True)
class _BelowSoftWall(Coordinate):
    """wall × exp(−q), where q(x) has slope ``broad`` for large x and ``thin`` beyond the wall."""

    wall: Anchored
    thin: float
    broad: float

    @property
    def _knee(self) -> float:
        return math.log(self.thin / (self.broad - self.thin))

    def _q(self, x: Any) -> Any:
        rise = self.broad * (pt.softplus(x) - math.log1p(math.exp(self._knee)))
        return pt.switch(x > self._knee, rise, self.thin * (x - self._knee))

    def backward(self, x: Any, *inputs: Any) -> Any:
        return at(self.wall, inputs) * pt.exp(-self._q(x))

    def forward(self, value: Any, *inputs: Any) -> Any:
        q = pt.log(at(self.wall, inputs) / value)
        rise = softplus_inverse(pt.maximum(q, 0.0) / self.broad + math.log1p(math.exp(self._knee)))
        return pt.switch(q > 0, rise, self._knee + q / self.thin)

    def log_jac_det(self, x: Any, *inputs: Any) -> Any:
        log_slope = math.log(self.broad) - pt.softplus(-pt.maximum(x, self._knee))
        return pt.log(at(self.wall, inputs)) - self._q(x) + log_slope


def _error(priors: Priors, workers: Workers, sample: str) -> dict[str, Any]:
    """The wages pin down their mean and variance, and say little else.

    So r ranges below the mean true wage, p is measured from the value that then matches the
    mean, and σε from the value that then matches the variance.
    """
    n, mean, sd = workers.wage.size, abs(workers.wage.mean()), workers.wage.std()
    standard_error = sd / math.sqrt(n)
    (r_lower, r_upper), (p_lower, p_upper) = (
        support(priors[name]) for name in ("reservation_wage", "productivity")
    )
    kappa = variable("kappa", priors["kappa"])
    bias_prior, bias_coordinate = priors["error_mean"], None
    if isinstance(bias_prior, Prior) and bias_prior.family == "Normal":
        bias_coordinate = Linear(bias_prior.values[0], min(bias_prior.values[1], sd))
    bias = variable("error_mean", bias_prior, bias_coordinate)

    def mean_true_wage(bias: Any) -> Any:
        return mean / 10 * pt.softplus(10 * (1 + bias / mean))  # mean + bias, kept positive

    def matching_surplus(r: Any, bias: Any, kappa: Any) -> Any:
        shortfall = (mean + bias - r) / (1 - Market(r, kappa).firm_share(sample))
        return pt.softplus(shortfall / (2 * standard_error))

    def sd_left(r: Any, p: Any, kappa: Any) -> Any:
        market = Market(r, kappa)
        beta = market.beta
        fourth = (
            beta * market.firm_share("offers")
            if sample == "earnings"
            else (1 - beta**5) / (5 - 5 * beta)
        )
        explained = (fourth - market.firm_share(sample) ** 2) * ((p - r) / sd) ** 2
        return sd / pt.sqrt((1 + explained) * (1 + explained**2))  # sd × √(1 − explained), tamed

    r_coordinate: Coordinate | None = natural_coordinate(priors["reservation_wage"], mean - sd)
    p_coordinate = _from_wall(lambda r, *_: pt.maximum(r, p_lower), p_upper, sd)
    if math.isfinite(min(r_upper, p_upper)):
        r_coordinate = Between(r_lower, min(r_upper, p_upper))
    elif (r_lower, r_upper) == (p_lower, p_upper) == _POSITIVE:
        thin = min(1.5 * standard_error / mean, 0.5)
        r_coordinate = _BelowSoftWall(
            mean_true_wage, thin, max(sd / mean * n ** (-1 / 6), 2 * thin)
        )
        p_coordinate = Above(lambda r, *_: r, 2 * standard_error, shift=matching_surplus)
    r_prior, p_prior, sd_prior = (
        priors["reservation_wage"],
        priors["productivity"],
        priors["error_sd"],
    )
    r = variable("reservation_wage", r_prior, r_coordinate, anchors=[bias], below=p_prior)
    p = variable("productivity", p_prior, p_coordinate, anchors=[r, bias, kappa], above=r)
    sd_coordinate = Positive(sd_left) if support(sd_prior) == _POSITIVE else None
    noise = variable("error_sd", sd_prior, sd_coordinate, anchors=[r, p, kappa])
    return {
        "reservation_wage": r,
        "productivity": p,
        "kappa": kappa,
        "error_mean": bias,
        "error_sd": noise,
    }
