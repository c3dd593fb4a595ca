"""Add a market's parameters to a PyMC model, in coordinates where NUTS meets no wall or ridge."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from laborzoo.distributions.market import Market
from laborzoo.errors import SpecificationError
from laborzoo.models.burdett_mortensen.workers import Workers
from laborzoo.models.priors import Prior
from laborzoo.models.transforms import (
    Above,
    Anchored,
    Between,
    Coordinate,
    Linear,
    PositiveBelow,
    at,
    softplus_inverse,
)
from laborzoo.models.variables import mass_in_order, natural_coordinate, support, variable

type Priors = Mapping[str, Prior | float]

FEW_WAGES = 100
"""Below this, an error model's posterior strays far from its ridge."""

_POSITIVE = (0.0, math.inf)
_NOISE_GAPS = 5.0  # σε is linear in its coordinate down to a fifth of its typical value.


def market_variables(priors: Priors, workers: Workers, sample: str) -> Market:
    """Every parameter as a PyMC variable, or a constant where it is fixed."""
    heterogeneous, noisy = "productivity" not in priors, "error_sd" in priors
    if noisy and "concentration" in priors and workers.wage.size < FEW_WAGES:
        values = _shared_errors(priors, workers)
    elif not heterogeneous:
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


def _from_wall(wall: Anchored, upper: float, gap: float, shift: float = 0.0) -> Coordinate:
    return Above(wall, gap, shift) if math.isinf(upper) else Between(wall, upper)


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


@dataclass(frozen=True)
class _Ridge:
    """Where the error model's posterior lies, given the parameters placed so far.

    A large error leaves only the wages' mean and variance to match. A small one puts h at the
    highest wage, as in the basic model. In small samples the posterior can visit both.
    """

    wage: np.ndarray
    sample: str

    def mean_true_wage(self, bias: Any) -> Any:
        mean = abs(self.wage.mean())
        return mean / 10 * pt.softplus(10 * (1 + bias / mean))  # mean + bias, kept positive

    def _matching_surplus(self, r: Any, bias: Any, kappa: Any) -> Any:
        return (self.wage.mean() + bias - r) / (1 - Market(r, kappa).firm_share(self.sample))

    def noise_gap(self, r: Any, bias: Any, kappa: Any) -> Any:
        """A fraction of about sd × √(1 − explained), the sd that is left for the error."""
        market, sd = Market(r, kappa), self.wage.std()
        offers = (1 - market.beta**5) / (5 - 5 * market.beta)
        fourth = market.beta * market.firm_share("offers") if self.sample == "earnings" else offers
        variance = fourth - market.firm_share(self.sample) ** 2
        explained = variance * (self._matching_surplus(r, bias, kappa) / sd) ** 2
        return sd / _NOISE_GAPS / pt.sqrt((1 + explained) * (1 + explained**2))

    def _exactness(self, noise: Any) -> Any:
        return pt.exp(-((noise / (0.55 * self.wage.std())) ** 4))

    def surplus_gap(self, r: Any, bias: Any, kappa: Any, noise: Any) -> Any:
        return 2 * noise / math.sqrt(self.wage.size) + np.ptp(self.wage) / (4 * self.wage.size)

    def surplus_in_gaps(self, r: Any, bias: Any, kappa: Any, noise: Any) -> Any:
        at_wall = Market(r, kappa).least_productivity(self.wage.max() + bias - noise) - r
        matching = self._matching_surplus(r, bias, kappa)
        surplus = matching + self._exactness(noise) * (at_wall - matching)
        return pt.softplus(surplus / self.surplus_gap(r, bias, kappa, noise))


def _error(priors: Priors, workers: Workers, sample: str) -> dict[str, Any]:
    """r ranges below the mean true wage; σε and then p are measured from the ridge."""
    n, mean, sd = workers.wage.size, abs(workers.wage.mean()), workers.wage.std()
    r_prior, p_prior, bias_prior, noise_prior = (
        priors[name] for name in ("reservation_wage", "productivity", "error_mean", "error_sd")
    )
    (r_lower, r_upper), (p_lower, p_upper) = support(r_prior), support(p_prior)
    ridge, bias_coordinate, noise_coordinate = _Ridge(workers.wage, sample), None, None
    r_coordinate = natural_coordinate(r_prior, mean - sd)
    p_coordinate = _from_wall(lambda r, *_: pt.maximum(r, p_lower), p_upper, sd)
    if math.isfinite(min(r_upper, p_upper)):
        r_coordinate = Between(r_lower, min(r_upper, p_upper))
    elif support(r_prior) == support(p_prior) == _POSITIVE:
        thin = min(1.5 * sd / mean / math.sqrt(n), 0.5)
        broad = max(sd / mean * n ** (-1 / 6), 2 * thin)
        r_coordinate = _BelowSoftWall(ridge.mean_true_wage, thin, broad)
        p_coordinate = Above(lambda r, *_: r, ridge.surplus_gap, ridge.surplus_in_gaps)
    if isinstance(bias_prior, Prior) and bias_prior.family == "Normal":
        bias_coordinate = Linear(bias_prior.values[0], min(bias_prior.values[1], sd))
    if support(noise_prior) == _POSITIVE:
        noise_coordinate = Above(0.0, ridge.noise_gap, _NOISE_GAPS)

    kappa = variable("kappa", priors["kappa"])
    bias = variable("error_mean", bias_prior, bias_coordinate)
    r = variable("reservation_wage", r_prior, r_coordinate, anchors=[bias], below=p_prior)
    noise = variable("error_sd", noise_prior, noise_coordinate, anchors=[r, bias, kappa])
    p = variable("productivity", p_prior, p_coordinate, anchors=[r, bias, kappa, noise], above=r)
    return {
        "reservation_wage": r,
        "productivity": p,
        "kappa": kappa,
        "error_mean": bias,
        "error_sd": noise,
    }


def _shared_errors(priors: Priors, workers: Workers) -> dict[str, Any]:
    """Under a Dirichlet process a few workers may all share one error, of any size.

    Their wages' variance then puts no limit on σε. Its long tail needs logs: measured from the
    ridge it lies thousands of units out, where NUTS seldom goes and no diagnostic says so.
    """
    mean, sd = abs(workers.wage.mean()), workers.wage.std()
    r_prior, p_prior = priors["reservation_wage"], priors["productivity"]
    (r_lower, r_upper), (p_lower, p_upper) = support(r_prior), support(p_prior)
    r_coordinate = _from_wall(r_lower, min(r_upper, p_upper), max(mean, sd) / 3, 2.0)
    p_coordinate = _from_wall(lambda r: pt.maximum(r, p_lower), p_upper, 2 * sd, 1.0)
    r = variable("reservation_wage", r_prior, r_coordinate, below=p_prior)
    p = variable("productivity", p_prior, p_coordinate, anchors=[r], above=r)
    errors = _unwalled(priors, {"error_mean": None, "error_sd": sd})
    return {"reservation_wage": r, "productivity": p, **errors}
