"""The basic model, Koop (2002), §8.1."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel

from .conditionals import draw_productivity, draw_reservation_wage, market_log_likelihood
from .samples import draw_wage_above, share_above
from .state import (
    KAPPA,
    PRODUCTIVITY,
    RESERVATION,
    Priors,
    Wages,
    beta_of,
    is_earnings,
    least_productivity,
    least_reservation_wage,
    log_prior,
    prior_of,
    softplus,
    softplus_inverse,
)
from .sweeper import KoopSweeper, locate_reservation_wage, place_reservation_wage, run_sweeps


@kernel
def draw_market(
    rng: Generator,
    state: np.ndarray,
    wages: np.ndarray,
    extremes: tuple[float, float],
    priors: Priors,
    counts: np.ndarray,
) -> None:
    """A.1, then A.2, for a single market with these true wages and their extremes."""
    r, p, beta = state[RESERVATION], state[PRODUCTIVITY], beta_of(state)
    earnings = is_earnings(state)
    if priors.free[RESERVATION]:
        bounds = least_reservation_wage(extremes[1], p, beta), extremes[0]
        only, prior = state[PRODUCTIVITY : PRODUCTIVITY + 1], prior_of(priors, RESERVATION)
        r = draw_reservation_wage(rng, r, bounds, only, wages.size, prior, counts, earnings)
    if priors.free[PRODUCTIVITY]:
        least, prior = least_productivity(extremes[1], r, beta), prior_of(priors, PRODUCTIVITY)
        p = draw_productivity(rng, p, least, wages, r, prior, counts, earnings)
    state[RESERVATION], state[PRODUCTIVITY] = r, p


@kernel
def sweep(
    rng: Generator, state: np.ndarray, _: Any, wages: Wages, priors: Priors, counts: np.ndarray
) -> None:
    """The paper's sweep."""
    if wages.exact < wages.all.size:
        _sweep_with_caps(rng, state, wages, priors, counts)
    else:
        draw_market(rng, state, wages.all, (wages.all[0], wages.all[-1]), priors, counts)


@kernel
def _sweep_with_caps(
    rng: Generator, state: np.ndarray, wages: Wages, priors: Priors, counts: np.ndarray
) -> None:
    """The wages drawn above the caps hold p nearly still, so many caps make this mix slowly."""
    paid = wages.all.copy()
    for i in range(wages.exact, paid.size):
        paid[i] = draw_wage_above(rng, paid[i], state[PRODUCTIVITY], state)
    draw_market(rng, state, paid, (paid.min(), paid.max()), priors, counts)


@kernel
def _wall_and_scale(state: np.ndarray, wages: Wages) -> tuple[float, float]:
    highest = max(wages.all[wages.exact - 1], wages.all[-1])
    wall = least_productivity(highest, state[RESERVATION], beta_of(state))
    return wall, 3 * (highest - wages.all[0]) / wages.all.size


@kernel
def locate(x: np.ndarray, state: np.ndarray, wages: Wages, priors: Priors) -> None:
    """The distances of r and p from their walls, which are nearly independent."""
    if priors.free[RESERVATION]:
        x[RESERVATION] = locate_reservation_wage(state[RESERVATION], wages)
    if priors.free[PRODUCTIVITY]:
        wall, scale = _wall_and_scale(state, wages)
        x[PRODUCTIVITY] = softplus_inverse((state[PRODUCTIVITY] - wall) / scale)


@kernel
def log_posterior(x: np.ndarray, args: Any) -> float:
    """The posterior in the coordinates of ``locate``, with top-coded wages integrated out."""
    state, wages, priors = args
    jacobian = 0.0
    if priors.free[RESERVATION]:
        jacobian += place_reservation_wage(x[RESERVATION], state, wages)
    wall, scale = _wall_and_scale(state, wages)
    if priors.free[PRODUCTIVITY]:
        state[PRODUCTIVITY] = wall + scale * softplus(x[PRODUCTIVITY])
        jacobian -= softplus(-x[PRODUCTIVITY])
    likelihood = -math.inf if state[PRODUCTIVITY] < wall else _log_likelihood(state, wages)
    return likelihood + log_prior(state, priors) + jacobian


@kernel
def _log_likelihood(state: np.ndarray, wages: Wages) -> float:
    """Inside the walls, and less its constant."""
    p, total = state[PRODUCTIVITY], 0.0
    for j in range(wages.distinct_exact, wages.distinct.size):
        total += wages.ties[j] * math.log(share_above(wages.distinct[j], p, state))
    market = wages.all[: wages.exact], state[RESERVATION], is_earnings(state)
    return total + market_log_likelihood(math.log(p), market)


@kernel
def _run(rng: Generator, chain: Any, out: Any) -> None:
    run_sweeps(rng, sweep, locate, log_posterior, chain, out)


class BasicSweeper(KoopSweeper):
    """Identical firms, and wages without error."""

    places: ClassVar = {
        "reservation_wage": RESERVATION,
        "productivity": PRODUCTIVITY,
        "kappa": KAPPA,
    }
    run = staticmethod(_run)
