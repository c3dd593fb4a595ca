"""The density of an accepted wage that is reported with a lognormal error."""

import math

from ..compiled import kernel
from ..elementary import LOG_ROOT_TWO_PI
from ..quadrature import WINDOW, legendre
from ..special import digamma
from .families import LOGNORMAL, offer_tail

NODES, WEIGHTS = legendre(32)
DROP = WINDOW**2 / 2


@kernel
def noisy_wage(
    family: int, log_wage: float, floor: float, shape: float, error_sd: float
) -> tuple[float, float, float, float, float]:
    """The log of the joint density that an offer exceeds ``floor`` and has this log report.

    Offers have unit scale, and the report is the offer times exp(N(0, error_sd²)). The four slopes
    follow the value.
    """
    if not (shape > 0 and error_sd > 0) or math.isnan(floor):
        return math.nan, math.nan, math.nan, math.nan, math.nan
    if family == LOGNORMAL:
        return _lognormal(log_wage, floor, shape, error_sd)
    return _gamma(log_wage, floor, shape, error_sd)


@kernel
def _lognormal(
    x: float, floor: float, sd: float, error_sd: float
) -> tuple[float, float, float, float, float]:
    """Given the report, the true log wage is normal, with mean ``kept`` × x and sd ``spread``."""
    variance = sd * sd + error_sd * error_sd
    kept, spread = sd * sd / variance, sd * error_sd / math.sqrt(variance)
    shrink = math.exp(-kept * x)
    log_share, _, by_floor, by_spread, _, _ = offer_tail(LOGNORMAL, floor * shrink, spread)
    by_mean, by_variance = -by_floor * floor * shrink, (x * x / variance - 1) / variance
    through_kept = 2 * by_mean * x * kept * (1 - kept)
    return (
        log_share - x * x / (2 * variance) - math.log(variance) / 2 - LOG_ROOT_TWO_PI,
        by_mean * kept - x / variance,
        by_floor * shrink,
        by_variance * sd + (through_kept + by_spread * spread * (1 - kept)) / sd,
        by_variance * error_sd + (by_spread * spread * kept - through_kept) / error_sd,
    )


@kernel
def _gamma(
    x: float, floor: float, shape: float, error_sd: float
) -> tuple[float, float, float, float, float]:
    """Quadrature over t, the true log wage less x. The integrand is log-concave."""
    wage, precision = math.exp(x), error_sd**-2
    wall = math.log(floor) - x if floor > 0 else -math.inf

    def height(t: float) -> float:
        return shape * t - wage * math.exp(t) - precision * t * t / 2

    def slope(t: float) -> float:
        return shape - wage * math.exp(t) - precision * t

    mode = min(shape / precision, max(0.0, math.log(shape) - x))
    for _ in range(800):  # From the right, so no step overshoots.
        step = slope(mode) / (wage * math.exp(mode) + precision)
        mode += step
        if not -step > 1e-4 * error_sd:
            break
    mode = max(mode, wall)
    peak, fall, curvature = height(mode), slope(mode), wage * math.exp(mode) + precision
    lower, upper = (
        mode - WINDOW * error_sd,
        mode + 2 * DROP / (math.sqrt(fall * fall + 2 * curvature * DROP) - fall),
    )
    for _ in range(3):  # Both ends start outside the window, and Newton's steps keep them there.
        upper -= (height(upper) - peak + DROP) / slope(upper)
        if lower > wall and mode > wall:
            lower -= (height(lower) - peak + DROP) / slope(lower)
    lower = max(lower, wall)

    mass = first = second = 0.0
    for k in range(NODES.size):
        t = lower + (upper - lower) * NODES[k]
        term = WEIGHTS[k] * math.exp(height(t) - peak)
        mass, first, second = mass + term, first + term * t, second + term * t * t
    mean, square, mass = first / mass, second / mass, mass * (upper - lower)
    constant = shape * x - math.lgamma(shape) - math.log(error_sd) - LOG_ROOT_TWO_PI
    return (
        math.log(mass) + peak + constant,
        precision * mean,
        -math.exp(height(wall) - peak) / (mass * floor) if floor > 0 else 0.0,
        x + mean - digamma(shape),
        (precision * square - 1) / error_sd,
    )
