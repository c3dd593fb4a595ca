"""Kernels for wage offers of unit scale: Exponential(1), Gamma(shape, 1), LogNormal(0, shape).

Each returns its values and then their slopes, as ``ElementwiseOp`` expects. Illegal arguments and
a solve that fails give NaN.
"""

import math

import numpy as np

from ..compiled import kernel
from ..special import digamma, log_gamma_tail, log_normal_tail

EXPONENTIAL, GAMMA, LOGNORMAL = range(3)
FAMILIES = {"exponential": EXPONENTIAL, "gamma": GAMMA, "lognormal": LOGNORMAL}

STEPS = 2000
"""A Newton step takes about one off ln Π, and a float's logarithm spans 1,400."""

ROUNDING = 8 * np.finfo(float).eps


@kernel
def offer_tail(
    family: int, wage: float, shape: float
) -> tuple[float, float, float, float, float, float]:
    """ln Π = ln P(W > wage) and the surplus E(W − wage)⁺, then the slopes of each."""
    if not 0 < shape < math.inf or math.isnan(wage):
        return math.nan, math.nan, math.nan, math.nan, math.nan, math.nan
    if family == EXPONENTIAL:
        if wage <= 0:
            return 0.0, 1 - wage, 0.0, 0.0, -1.0, 0.0
        share = math.exp(-wage)
        return -wage, share, -1.0, 0.0, -share, 0.0
    if family == GAMMA:
        if wage <= 0:
            return 0.0, shape - wage, 0.0, 0.0, -1.0, 1.0
        log_share, by_shape = log_gamma_tail(shape, wage)
        log_edge = shape * math.log(wage) - wage - math.lgamma(shape)  # ln(wage × density)
        share, edge = math.exp(log_share), math.exp(log_edge)
        surplus_by_shape = share * (1 + (shape - wage) * by_shape)
        surplus_by_shape += edge * (math.log(wage) - digamma(shape))
        surplus, hazard = (shape - wage) * share + edge, math.exp(log_edge - log_share) / wage
        return log_share, surplus, -hazard, by_shape, -share, surplus_by_shape
    mean = math.exp(shape * shape / 2)
    if wage <= 0:
        return 0.0, mean - wage, 0.0, 0.0, -1.0, shape * mean
    z = math.log(wage) / shape
    log_share, above = log_normal_tail(z), mean * math.exp(log_normal_tail(z - shape))
    share, mills = math.exp(log_share), math.exp(-z * z / 2 - log_share) / math.sqrt(2 * math.pi)
    surplus, surplus_by_shape = above - wage * share, shape * above + wage * mills * share
    return log_share, surplus, -mills / (shape * wage), mills * z / shape, -share, surplus_by_shape


@kernel
def solve_reservation_wage(family: int, income: float, weight: float, shape: float) -> float:
    """The root of r − y − k·E(W − r)⁺, where the weight k is βp/(1 − β).

    That function rises and is concave, so a Newton step from anywhere lands at or below the root.
    This is the safeguard for a bolder step, Newton's on ln(r − y) = ln(k·E(W − r)⁺).
    """
    if not (math.isfinite(income) and 0 <= weight < math.inf):
        return math.nan
    accepting_all = (income + weight * offer_tail(family, 0.0, shape)[1]) / (1 + weight)
    if not accepting_all > 0:
        return accepting_all
    r = floor = max(income, accepting_all)
    for _ in range(STEPS):
        _, surplus, hazard, _, slope, _ = offer_tail(family, r, shape)
        search, gain = weight * surplus, r - income
        step = (search - gain) / (1 - weight * slope)
        if not math.isfinite(step):
            break
        settled = abs(step) <= 1e-7 * r and -hazard * step * step <= 1e-17 * r
        if settled or abs(search - gain) <= ROUNDING * (abs(income) + search):
            return r + step
        floor = max(floor, r + step)
        if step > 0 and gain > 0:
            r = max(floor, r + math.log(search / gain) / (1 / gain - slope / surplus))
        else:
            r = floor
    return math.nan


@kernel
def reservation_wage_and_slopes(
    family: int, income: float, weight: float, shape: float
) -> tuple[float, float, float, float]:
    """The slopes come from the implicit function theorem."""
    r = solve_reservation_wage(family, income, weight, shape)
    _, surplus, _, _, slope, by_shape = offer_tail(family, r, shape)
    by_income = 1 / (1 - weight * slope)
    return r, by_income, surplus * by_income, weight * by_shape * by_income


@kernel
def offer_quantile(family: int, log_share: float, shape: float) -> tuple[float]:
    """The wage that a share e^log_share of offers exceeds, however small that share."""
    if family == EXPONENTIAL:
        return (-log_share,)
    lower, upper, x = -700.0, 700.0, math.log(shape) if family == GAMMA else 0.0
    for _ in range(STEPS):
        found, _, slope, _, _, _ = offer_tail(family, math.exp(x), shape)
        if math.isnan(found - log_share):
            break
        lower, upper = (x, upper) if found > log_share else (lower, x)
        # ln(−ln Π) is close to linear in ln w, in both tails.
        newton = x + math.log(log_share / found) * found / (slope * math.exp(x))
        if abs(newton - x) < 1e-12 or upper - lower < 1e-12:
            return (math.exp(x),)
        x = newton if lower < newton < upper else (lower + upper) / 2
    return (math.nan,)
