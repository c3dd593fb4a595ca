"""Normal measurement error, Koop (2002), §8.2.2. The true wage is the reported wage plus ε.

Integrals over a worker's true wage use s, uniform on (β, 1), where w* = p − (p − r)s².
"""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.quadrature import WINDOW, legendre

from ..draws import TRIES, draw_by_inversion, draw_normal_mean, draw_normal_sd, truncated_normal
from ..interpolation import smooth_sum
from .basic import draw_market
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
    for i in range(errors.size):
        errors[i] = draw_error(rng, wages.all[i], state, counts)
    draw_hyperparameters(rng, state, errors, errors, wages, priors, counts)


@kernel
def draw_hyperparameters(
    rng: Generator,
    state: np.ndarray,
    errors: np.ndarray,
    distinct: np.ndarray,
    wages: Wages,
    priors: Priors,
    counts: np.ndarray,
) -> None:
    """A.1, A.2, A.6 and A.7. ``errors`` is by worker, and ``distinct`` has each value once."""
    true_wages = wages.all + errors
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
def draw_error(rng: Generator, wage: float, state: np.ndarray, counts: np.ndarray) -> float:
    """One worker's ε given the reported wage."""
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
def _log_integrand(s: float, args: Any) -> float:
    centre, width = args
    return -0.5 * ((s * s - centre) / width) ** 2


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
def log_reported_density(expected: float, r: float, p: float, beta: float, sd: float) -> float:
    """The log density of a reported wage w, where ``expected`` is w + με."""
    args, start, stop, peak = _window(expected, r, p, beta, sd)
    swing = (stop**2 - start**2) / args[1] * (1 + math.sqrt(-2 * peak))
    nodes, weights = _GENTLE_RULE if swing < 2 else _BELL_RULE
    total = 0.0
    for k in range(nodes.size):
        height = _log_integrand(start + (stop - start) * nodes[k], args) - peak
        total += weights[k] * math.exp(height)
    return peak + math.log(total * (stop - start) / ((1 - beta) * sd * math.sqrt(2 * math.pi)))


@kernel
def log_wage_density(wage: float, state: np.ndarray) -> float:
    """The log density of a reported wage, with the error integrated out."""
    r, p, expected = state[RESERVATION], state[PRODUCTIVITY], wage + state[ERROR_MEAN]
    return log_reported_density(expected, r, p, beta_of(state), state[ERROR_SD])


@kernel
def _mean_share(state: np.ndarray) -> float:
    """The mean offer's share of the surplus, E[1 − s²]."""
    beta = beta_of(state)
    return 1 - (1 + beta + beta**2) / 3


@kernel
def _log_sd_left(state: np.ndarray, wages: Wages) -> float:
    """Roughly the log of the sd that remains for the error after the true wages' own."""
    beta, surplus = beta_of(state), state[PRODUCTIVITY] - state[RESERVATION]
    variance = (1 - beta**5) / (5 * (1 - beta)) - (1 - _mean_share(state)) ** 2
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
            mean_offer = wages.mean + x[RESERVATION] * wages.sd + state[ERROR_MEAN]
            state[RESERVATION] = mean_offer - _mean_share(state) * surplus
        if free[PRODUCTIVITY]:
            state[PRODUCTIVITY] = state[RESERVATION] + surplus
        else:
            state[RESERVATION] = state[PRODUCTIVITY] - surplus
    if free[ERROR_SD]:
        state[ERROR_SD] = math.exp(x[ERROR_SD] + _log_sd_left(state, wages))
    if not 0 < state[RESERVATION] < state[PRODUCTIVITY]:
        return -math.inf
    total += smooth_sum(log_wage_density, state, wages.distinct, wages.ties)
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
