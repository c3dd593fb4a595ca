"""Normal measurement error, Koop (2002), §8.2.2. The true wage is the reported wage plus ε.

Integrals over a worker's true wage use s, uniform on (β, 1), where w* = p − (p − r)s². It is the
reported wage that is top-coded, so the true one is known to be at least the cap plus ε.
"""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.quadrature import WINDOW, legendre

from ..draws import (
    TRIES,
    accepts,
    draw_by_inversion,
    draw_normal_mean,
    draw_normal_sd,
    log_normal_tail,
    truncated_normal,
)
from ..interpolation import smooth_sum
from .basic import draw_market
from .samples import draw_under_steps, draw_wage_above, share_above, weight
from .state import (
    ERROR_MEAN,
    ERROR_SD,
    FALLBACKS,
    KAPPA,
    PRODUCTIVITY,
    RESERVATION,
    Priors,
    Wages,
    beta_of,
    heaps,
    is_earnings,
    log_prior,
    prior_of,
    softplus,
    softplus_inverse,
)
from .sweeper import KoopSweeper, run_sweeps

_GENTLE_RULE, _BELL_RULE = legendre(10), legendre(36)


@kernel
def sweep(
    rng: Generator,
    state: np.ndarray,
    errors: np.ndarray,
    wages: Wages,
    priors: Priors,
    counts: np.ndarray,
) -> None:
    """The paper's sweep. Given the errors, it moves r and p by only O(1/N)."""
    reported = wages.all.copy()
    for i in range(errors.size):
        top_coded = i >= wages.exact
        errors[i] = draw_error(rng, reported[i], state, counts, top_coded)
        if top_coded:
            true_wage = draw_wage_above(rng, reported[i] + errors[i], state[PRODUCTIVITY], state)
            reported[i] = true_wage - errors[i]
    draw_hyperparameters(rng, state, errors, errors, reported, priors, counts)


@kernel
def draw_hyperparameters(
    rng: Generator,
    state: np.ndarray,
    errors: np.ndarray,
    distinct: np.ndarray,
    reported: np.ndarray,
    priors: Priors,
    counts: np.ndarray,
) -> None:
    """A.1, A.2, A.6 and A.7. ``errors`` is by worker, and ``distinct`` has each value once."""
    true_wages = reported + errors
    draw_market(rng, state, true_wages, (true_wages.min(), true_wages.max()), priors, counts)
    if priors.free[ERROR_MEAN]:
        state[ERROR_MEAN] = draw_normal_mean(
            rng, distinct, state[ERROR_SD], prior_of(priors, ERROR_MEAN)
        )
    if priors.free[ERROR_SD]:
        state[ERROR_SD] = draw_normal_sd(
            rng, distinct, state[ERROR_MEAN], prior_of(priors, ERROR_SD)
        )


@kernel
def draw_error(
    rng: Generator, wage: float, state: np.ndarray, counts: np.ndarray, top_coded: bool = False
) -> float:
    """One worker's ε given the reported wage."""
    if top_coded or is_earnings(state):
        return _draw_weighted(rng, wage, state, counts, top_coded)
    r, p = state[RESERVATION], state[PRODUCTIVITY]
    least_margin = (p - r) * beta_of(state) ** 2
    for _ in range(TRIES):
        true_wage = truncated_normal(
            rng, wage + state[ERROR_MEAN], state[ERROR_SD], r, p - least_margin
        )
        if rng.random() ** 2 * (p - true_wage) < least_margin:
            return true_wage - wage
    counts[FALLBACKS] += 1
    args, start, stop, _ = _window(wage + state[ERROR_MEAN], r, p, beta_of(state), state[ERROR_SD])
    return p - (p - r) * draw_by_inversion(rng, _log_integrand, args, start, stop) ** 2 - wage


@kernel
def _draw_weighted(
    rng: Generator, wage: float, state: np.ndarray, counts: np.ndarray, top_coded: bool
) -> float:
    """The same given earnings, or given only that the reported wage is at least this."""
    r, p, beta, sd = state[RESERVATION], state[PRODUCTIVITY], beta_of(state), state[ERROR_SD]
    expected, surplus = wage + state[ERROR_MEAN], p - r
    if top_coded:
        for _ in range(TRIES):
            least = truncated_normal(rng, expected, sd, -math.inf, p - surplus * beta**2)
            if rng.random() < share_above(least, p, state):
                return least - wage
    else:
        edges = surplus * beta**2, surplus * beta, surplus
        margin = draw_under_steps(rng, _earnings_factor, 0, (p - expected, sd), edges)
        if not math.isnan(margin):
            return p - margin - wage
    counts[FALLBACKS] += 1
    log_below = log_normal_tail((expected - r) / sd)
    if top_coded and accepts(rng, log_below - log_wage_density(wage, state, top_coded)):
        return truncated_normal(rng, expected, sd, -math.inf, r) - wage
    bell, start, stop, _ = _window(expected, r, p, beta, sd)
    args = bell, beta, is_earnings(state), top_coded
    return p - surplus * draw_by_inversion(rng, _log_weighted, args, start, stop) ** 2 - wage


@kernel
def _earnings_factor(margin: float, _: Any) -> float:
    """The density of true earnings at p − ``margin``, less its constant."""
    return 1 / (margin * math.sqrt(margin))


@kernel
def _log_integrand(s: float, args: Any) -> float:
    centre, width = args
    return -0.5 * ((s * s - centre) / width) ** 2


@kernel
def _log_weighted(s: float, args: Any) -> float:
    """``_log_integrand`` with the weight of earnings or of a cap, less its constant."""
    bell, beta, earnings, top_coded = args
    return _log_integrand(s, bell) + math.log(weight(s, 1.0, beta, earnings, top_coded))


@kernel
def _window(
    expected: float, r: float, p: float, beta: float, sd: float
) -> tuple[tuple[float, float], float, float, float]:
    """The normal's mean and sd in s², the s that matter, and the integrand's highest log."""
    centre, width = (p - expected) / (p - r), sd / (p - r)
    outside = max(beta**2 - centre, centre - 1, 0.0) / width
    reach = width * math.sqrt(outside**2 + WINDOW**2)
    start, stop = math.sqrt(max(centre - reach, beta**2)), math.sqrt(min(centre + reach, 1.0))
    return (centre, width), start, stop, -0.5 * outside**2


@kernel
def log_reported_density(
    expected: float, r: float, p: float, beta: float, sd: float, earnings: bool, top_coded: bool
) -> float:
    """The log density of a reported wage w, or its log chance of at least w.

    ``expected`` is w + με.
    """
    args, start, stop, peak = _window(expected, r, p, beta, sd)
    swing = (stop**2 - start**2) / args[1] * (1 + math.sqrt(-2 * peak))
    steep = earnings and stop > 4 * start
    nodes, weights = _GENTLE_RULE if swing < 2 and not steep else _BELL_RULE
    total = 0.0
    for k in range(nodes.size):
        s = start + (stop - start) * nodes[k]
        height = math.exp(_log_integrand(s, args) - peak)
        total += weights[k] * height * weight(s, p - r, beta, earnings, top_coded)
    inside = peak + math.log(total * (stop - start) / ((1 - beta) * sd * math.sqrt(2 * math.pi)))
    # Where the cap plus ε is below r, every wage exceeds it.
    return np.logaddexp(inside, log_normal_tail((expected - r) / sd)) if top_coded else inside


@kernel
def log_wage_density(wage: float, state: np.ndarray, top_coded: bool = False) -> float:
    """The log likelihood of a reported wage or of a cap, with the error integrated out."""
    r, p, expected = state[RESERVATION], state[PRODUCTIVITY], wage + state[ERROR_MEAN]
    beta, sd = beta_of(state), state[ERROR_SD]
    return log_reported_density(expected, r, p, beta, sd, is_earnings(state), top_coded)


@kernel
def _log_density_by_wage(wage: float, args: Any) -> float:
    state, top_coded = args
    return log_wage_density(wage, state, top_coded)


@kernel
def _mean_share(state: np.ndarray) -> float:
    """The mean true wage's share of the surplus, E[1 − s²]."""
    beta = beta_of(state)
    return 1 - (beta if is_earnings(state) else (1 + beta + beta**2) / 3)


@kernel
def _log_sd_left(state: np.ndarray, wages: Wages) -> float:
    """Roughly the log of the sd that remains for the error after the true wages' own."""
    beta, surplus = beta_of(state), state[PRODUCTIVITY] - state[RESERVATION]
    fourth = (1 - beta**5) / (5 * (1 - beta))  # E[s⁴]
    if is_earnings(state):
        fourth = beta * (1 + beta + beta**2) / 3
    variance = fourth - (1 - _mean_share(state)) ** 2
    explained = variance * (surplus / wages.sd) ** 2
    return math.log(wages.sd) - 0.5 * math.log((1 + explained) * (1 + explained**2))


@kernel
def locate(x: np.ndarray, state: np.ndarray, wages: Wages, priors: Priors) -> None:
    """Coordinates along the posterior's ridges, where the wages' mean and variance hold still.

    They are the mean reported wage, the surplus p − r, με, and σε relative to the sd left for it.
    """
    r, p = state[RESERVATION], state[PRODUCTIVITY]
    surplus = softplus_inverse((p - r) / (wages.sd / 2))
    if priors.free[PRODUCTIVITY]:
        x[PRODUCTIVITY] = surplus
        x[RESERVATION] = (
            r + _mean_share(state) * (p - r) - state[ERROR_MEAN] - wages.mean
        ) / wages.sd
    else:
        x[RESERVATION] = surplus
    x[ERROR_MEAN] = state[ERROR_MEAN] / wages.sd
    x[ERROR_SD] = math.log(state[ERROR_SD]) - _log_sd_left(state, wages)


@kernel
def log_posterior(x: np.ndarray, args: Any) -> float:
    """The posterior in the coordinates of ``locate``, with the errors integrated out."""
    state, wages, priors = args
    total, free = 0.0, priors.free
    if free[ERROR_MEAN]:
        state[ERROR_MEAN] = x[ERROR_MEAN] * wages.sd
    if free[PRODUCTIVITY] or free[RESERVATION]:
        coordinate = x[PRODUCTIVITY] if free[PRODUCTIVITY] else x[RESERVATION]
        surplus = softplus(coordinate) * wages.sd / 2
        total -= softplus(-coordinate)
        if free[PRODUCTIVITY] and free[RESERVATION]:
            mean_wage = wages.mean + x[RESERVATION] * wages.sd + state[ERROR_MEAN]
            state[RESERVATION] = mean_wage - _mean_share(state) * surplus
        if free[PRODUCTIVITY]:
            state[PRODUCTIVITY] = state[RESERVATION] + surplus
        else:
            state[RESERVATION] = state[PRODUCTIVITY] - surplus
    if free[ERROR_SD]:
        state[ERROR_SD] = math.exp(x[ERROR_SD] + _log_sd_left(state, wages))
    if not 0 < state[RESERVATION] < state[PRODUCTIVITY]:
        return -math.inf
    for top_coded in (False, True):
        wage, ties = heaps(wages, top_coded)
        total += smooth_sum(_log_density_by_wage, (state, top_coded), wage, ties)
    return total + log_prior(state, priors)


@kernel
def _run(rng: Generator, chain: Any, out: Any) -> None:
    run_sweeps(rng, sweep, locate, log_posterior, chain, out)


class ErrorSweeper(KoopSweeper):
    """One market, whose wages are reported with normal error."""

    places: ClassVar = {
        "reservation_wage": RESERVATION,
        "productivity": PRODUCTIVITY,
        "error_mean": ERROR_MEAN,
        "error_sd": ERROR_SD,
        "kappa": KAPPA,
    }
    latent_name = "error"
    least_moves, most_moves = 2, 20
    run = staticmethod(_run)
