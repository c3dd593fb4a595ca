"""What an earnings sample and top-coding add to the paper, whose wages are exact offers.

A firm pays w = p − (p − r)s². Among offers s is uniform on (β, 1). The employed have climbed the
job ladder, which multiplies that density by β/s². A top-coded wage is one more latent variable:
a sweep draws it from above its cap, and then goes on as if it had been seen.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel, template

from ..draws import TRIES, log_normal_tail, truncated_normal
from .state import RESERVATION, beta_of, is_earnings


@kernel
def weight(s: float, surplus: float, beta: float, earnings: bool, top_coded: bool) -> float:
    """The likelihood of the wage paid at s, or of a cap there, over the offer density f(w | p)."""
    if top_coded:
        return 2 * surplus * max(s - beta, 0.0) * (1.0 if earnings else s)
    return beta / s**2 if earnings else 1.0


@kernel
def share_above(wage: float, p: float, state: np.ndarray) -> float:
    """The share of a market's true wages above this one: 1 − F(w), or 1 − G(w) for earnings."""
    beta = beta_of(state)
    s = math.sqrt(min(max((p - wage) / (p - state[RESERVATION]), 0.0), 1.0))
    return max(s - beta, 0.0) / ((1 - beta) * (max(s, beta) if is_earnings(state) else 1.0))


@kernel
def draw_wage_above(rng: Generator, cap: float, p: float, state: np.ndarray) -> float:
    """A true wage in that market, given that it is at least ``cap``."""
    beta = beta_of(state)
    depth = (1 - beta) * share_above(cap, p, state) * rng.random()
    s = beta / (1 - depth) if is_earnings(state) else beta + depth
    return p - (p - state[RESERVATION]) * s**2


@kernel
def _log_normal_mass(a: float, b: float) -> float:
    """ln P(a < Z < b), in either tail."""
    if a + b < 0:
        a, b = -b, -a
    tail = log_normal_tail(a)
    return tail + math.log(-math.expm1(log_normal_tail(b) - tail))


@template
def draw_under_steps(
    rng: Generator,
    factor: Callable[[float, Any], float],
    args: Any,
    normal: tuple[float, float],
    edges: tuple[float, float, float],
) -> float:
    """Draw from normal × a falling factor by rejection, or return NaN if the tries run out.

    The density of earnings falls as s⁻³, too far for one bound. So the factor is bounded by its
    value at the start of each of the two stretches between ``edges``.
    """
    mean, sd = normal
    bounds = factor(edges[0], args), factor(edges[1], args)
    a, knot, b = (edges[0] - mean) / sd, (edges[1] - mean) / sd, (edges[2] - mean) / sd
    odds = math.exp(_log_normal_mass(a, knot) - _log_normal_mass(knot, b)) * bounds[0] / bounds[1]
    result = math.nan
    for _ in range(TRIES):
        k = 1 if rng.random() * (1 + odds) < 1 else 0
        x = truncated_normal(rng, mean, sd, edges[k], edges[k + 1])
        if rng.random() * bounds[k] < factor(x, args):
            result = x
            break
    return result
