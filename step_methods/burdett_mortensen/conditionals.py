"""A.1 and A.2: the reservation wage and productivity, given everything else.

The paper proposes from the truncated prior, which is accepted about once in N tries. A line in
the log of the parameter bounds each log likelihood, and we tilt the proposal by that line. The
conditionals are the same. If the tries run out, a slice step, which is reversible for the same
conditional, takes the draw's place.

An offer has a density proportional to (p − r)^(−1/2) (p − w)^(−1/2). For earnings the powers
are 1/2 and −3/2.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel, template

from ..draws import TRIES, accepts, slice_step, truncated_normal
from .state import FALLBACKS, sum_log_distances

type Normal = tuple[float, float]
type Interval = tuple[float, float]


@template
def draw_under_line(
    rng: Generator,
    log_likelihood: Callable[[float, Any], float],
    args: Any,
    line: tuple[float, float, float],
    prior: Normal,
    interval: Interval,
) -> float:
    """Draw from prior × likelihood by rejection, or return NaN if the tries run out.

    ``line`` is (x, height at x, slope), and lies above the log likelihood on the interval.
    """
    (at, height, slope), (mean, sd) = line, prior
    result = math.nan
    for _ in range(TRIES):
        x = truncated_normal(rng, mean + slope * sd**2, sd, interval[0], interval[1])
        inside = interval[0] < x < interval[1]
        if inside and accepts(rng, log_likelihood(x, args) - height - slope * (x - at)):
            result = x
            break
    return result


@kernel
def log_normal_within(x: float, prior: Normal, interval: Interval) -> float:
    """The log of a normal kernel, truncated to an open interval."""
    return -0.5 * ((x - prior[0]) / prior[1]) ** 2 if interval[0] < x < interval[1] else -math.inf


@kernel
def _reservation_log_likelihood(log_r: float, args: Any) -> float:
    productivities, workers_each, earnings = args
    r = math.exp(log_r)
    typical = productivities[productivities.size // 2] - r
    of_offers = -0.5 * workers_each * sum_log_distances(productivities, r, typical)
    return -of_offers if earnings else of_offers


@kernel
def _sum_of_odds(r: float, productivities: np.ndarray) -> float:
    """Σ r/(p − r), the rate at which Σ ln(p − r) falls with ln r."""
    total = 0.0
    for i in range(productivities.size):
        total += r / (productivities[i] - r)
    return total


@kernel
def _reservation_log_density(log_r: float, args: Any) -> float:
    prior = log_normal_within(log_r, args[1], args[2])
    return prior if prior == -math.inf else prior + _reservation_log_likelihood(log_r, args[0])


@kernel
def draw_reservation_wage(
    rng: Generator,
    r: float,
    bounds: Interval,
    productivities: np.ndarray,
    workers_each: int,
    prior: Normal,
    counts: np.ndarray,
    earnings: bool = False,
) -> float:
    """A.1. ``bounds`` keep every wage between r and its h, and ``prior`` is that of ln r."""
    lower, upper = math.log(bounds[0]) if bounds[0] > 0 else -math.inf, math.log(bounds[1])
    if not lower < upper:  # The interval has shrunk to the current value, up to rounding.
        return r
    args, interval = (productivities, workers_each, earnings), (lower, upper)
    if earnings:  # The log likelihood is concave and falls, so it lies under any tangent.
        at = lower if bounds[0] > 0 else min(prior[0], upper)
        slope = -workers_each / 2 * _sum_of_odds(math.exp(at), productivities)
        line = at, _reservation_log_likelihood(at, args), slope
    else:  # It is convex, and lies under its chord.
        height = _reservation_log_likelihood(upper, args)
        line = upper, height, (height - _reservation_log_likelihood(lower, args)) / (upper - lower)
    log_r = draw_under_line(rng, _reservation_log_likelihood, args, line, prior, interval)
    if math.isnan(log_r):
        counts[FALLBACKS] += 1
        target = args, prior, interval
        log_r = slice_step(rng, _reservation_log_density, target, math.log(r), 2 * prior[1])
    return math.exp(log_r)


@kernel
def market_log_likelihood(log_p: float, args: Any) -> float:
    """Σ ln f(w) over one market's wages, inside the support and less its constant."""
    wages, r, earnings = args
    p = math.exp(log_p)
    surpluses, margins = wages.size * math.log(p - r), sum_log_distances(wages, p, p - r)
    return 0.5 * surpluses - 1.5 * margins if earnings else -0.5 * (surpluses + margins)


@kernel
def _productivity_log_density(log_p: float, args: Any) -> float:
    prior = log_normal_within(log_p, args[1], args[2])
    return prior if prior == -math.inf else prior + market_log_likelihood(log_p, args[0])


@kernel
def draw_productivity(
    rng: Generator,
    p: float,
    least: float,
    wages: np.ndarray,
    r: float,
    prior: Normal,
    counts: np.ndarray,
    earnings: bool = False,
) -> float:
    """A.2, for the market that paid ``wages``, and p above ``least``. ``prior`` is of ln p."""
    lower, args = math.log(least), (wages, r, earnings)
    # In either sample, each worker's log density falls at least as fast as ln p rises.
    line = lower, market_log_likelihood(lower, args), -float(wages.size)
    interval = lower, math.inf
    log_p = draw_under_line(rng, market_log_likelihood, args, line, prior, interval)
    if math.isnan(log_p):
        counts[FALLBACKS] += 1
        target = args, prior, interval
        log_p = slice_step(rng, _productivity_log_density, target, math.log(p), 2 * prior[1])
    return math.exp(log_p)
