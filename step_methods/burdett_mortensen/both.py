"""Lognormal productivity with normal measurement error, Koop (2002), §3.3.

The paper gives no sampler for this model. Given its two latent variables a worker, the
parameters would barely move, so ours integrates both out and makes only collapsed moves.
"""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.quadrature import WINDOW, legendre

from ..interpolation import smooth_sum
from .error import log_reported_density
from .productivity import ProductivitySweeper, log_active_share
from .state import (
    ERROR_MEAN,
    ERROR_SD,
    MEAN,
    RESERVATION,
    SD,
    Priors,
    Wages,
    beta_of,
    heaps,
    is_earnings,
    least_productivity,
    log_prior,
)
from .sweeper import KoopSweeper, run_sweeps

_CLIFF_RULE, _BELL_RULE = legendre(32), legendre(32, crowd_start=True)


@kernel
def log_wage_density(wage: float, state: np.ndarray, top_coded: bool = False) -> float:
    """The error model's likelihood, integrated over z, which is standardised log productivity."""
    r, beta, mean, sd, noise = (
        state[RESERVATION],
        beta_of(state),
        state[MEAN],
        state[SD],
        state[ERROR_SD],
    )
    true_wage, earnings = wage + state[ERROR_MEAN], is_earnings(state)

    def z_paying(highest_offer: float) -> float:
        return (math.log(least_productivity(max(highest_offer, r), r, beta)) - mean) / sd

    # A high wage is put down to productivity or to error, whichever is the smaller surprise.
    typical = max(math.exp(mean), r)
    shortfall = max(true_wage - typical + (typical - r) * beta**2, 0.0)
    by_error = math.hypot(shortfall / noise, (math.log(typical) - mean) / sd)
    reach = math.hypot(min(max(z_paying(true_wage), 0.0), by_error), WINDOW)
    first = max(z_paying(true_wage - reach * noise), -reach - sd) + 1e-10
    middle = min(max(z_paying(max(true_wage, r) + 3 * noise), first), (first + reach) / 2)

    total = -math.inf
    for (nodes, weights), a, b in ((_CLIFF_RULE, first, middle), (_BELL_RULE, middle, reach)):
        for k in range(nodes.size if a < b else 0):
            z = a + (b - a) * nodes[k]
            p = math.exp(mean + sd * z)
            given_z = log_reported_density(true_wage, r, p, beta, noise, earnings, top_coded)
            total = np.logaddexp(total, math.log((b - a) * weights[k]) + given_z - z * z / 2)
    return total - 0.5 * math.log(2 * math.pi) - log_active_share(state)


@kernel
def _log_density_by_stretch(stretched: float, args: Any) -> float:
    """``log_wage_density`` on an axis that is linear within σε of r and logarithmic beyond."""
    state, top_coded = args
    excess = 4 * state[ERROR_SD] * math.sinh(stretched)
    return log_wage_density(state[RESERVATION] - state[ERROR_MEAN] + excess, state, top_coded)


@kernel
def locate(x: np.ndarray, state: np.ndarray, wages: Wages, priors: Priors) -> None:
    """r and με in units of the wages' sd, μπ from the mean wage, and the logs of the sds."""
    x[RESERVATION] = (state[RESERVATION] - wages.all[0]) / wages.sd
    x[MEAN], x[SD] = state[MEAN] - math.log(abs(wages.mean)), math.log(state[SD])
    x[ERROR_MEAN], x[ERROR_SD] = state[ERROR_MEAN] / wages.sd, math.log(state[ERROR_SD] / wages.sd)


@kernel
def log_posterior(x: np.ndarray, args: Any) -> float:
    """The posterior in the coordinates of ``locate``."""
    state, wages, priors = args
    for place, value in (
        (RESERVATION, wages.all[0] + x[RESERVATION] * wages.sd),
        (MEAN, x[MEAN] + math.log(abs(wages.mean))),
        (SD, math.exp(x[SD])),
        (ERROR_MEAN, x[ERROR_MEAN] * wages.sd),
        (ERROR_SD, math.exp(x[ERROR_SD]) * wages.sd),
    ):
        if priors.free[place]:
            state[place] = value
    if not state[RESERVATION] > 0:
        return -math.inf
    total = log_prior(state, priors)
    for top_coded in (False, True):
        wage, ties = heaps(wages, top_coded)
        excess = wage + state[ERROR_MEAN] - state[RESERVATION]
        stretched = np.arcsinh(excess / (4 * state[ERROR_SD]))
        total += smooth_sum(_log_density_by_stretch, (state, top_coded), stretched, ties)
    return total


@kernel
def _no_sweep(
    rng: Generator, state: Any, latent: Any, wages: Any, priors: Any, counts: Any
) -> None:
    """There are no latent variables to draw."""


@kernel
def _run(rng: Generator, chain: Any, out: Any) -> None:
    run_sweeps(rng, _no_sweep, locate, log_posterior, chain, out)


class BothSweeper(KoopSweeper):
    """A market for each worker, whose wage is reported with normal error."""

    places: ClassVar = {
        **ProductivitySweeper.places,
        "error_mean": ERROR_MEAN,
        "error_sd": ERROR_SD,
    }
    least_moves = 2
    run = staticmethod(_run)
