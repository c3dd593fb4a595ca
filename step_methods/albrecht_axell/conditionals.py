"""The full conditionals of the unrestricted mixture, given each worker's type and true wage.

The state is a ``market`` vector, as in ``likelihood``.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.nash.response import log_add

from ..draws import slice_step, truncated_normal
from .likelihood import (
    EXIT,
    EXITED,
    HIRED,
    LOG_ARRIVAL,
    by_type,
    log_one_less,
    log_waiting,
    normalise,
)

_WIDTH = 4.0  # Of a slice, in logs.


class Sample(NamedTuple):
    """Distinct spells, and distinct spells with wages, each with its number of workers."""

    spells: np.ndarray
    counts: np.ndarray
    unpaid: np.ndarray  # The workers in each spell who report no wage
    paid: np.ndarray
    paid_counts: np.ndarray
    paid_spell: np.ndarray  # Where each row of ``paid`` stands in ``spells``


class Priors(NamedTuple):
    """Two parameters of each prior, or NaN where the variable is fixed or absent."""

    arrival: tuple[float, float]  # Beta
    offer_probs: float  # Dirichlet
    shares: float  # Dirichlet
    share_prob: tuple[float, float]  # Beta
    exit_rate: tuple[float, float]  # Beta
    wages: tuple[float, float]  # Lognormal, sorted
    error_sd: tuple[float, float]  # Lognormal
    common_error: bool


class Latent(NamedTuple):
    """The workers of each type in each spell; at each true wage, their number and log wages."""

    types: np.ndarray
    paid_types: np.ndarray
    levels: np.ndarray  # Rows: the number, and the sum and the sum of squares of their errors


@kernel
def _multinomial(rng: Generator, total: int, weights: np.ndarray, out: np.ndarray) -> None:
    """Add a draw to ``out``, by conditional binomials."""
    for j in range(weights.size):
        if total == 0:
            break
        rest = 0.0
        for k in range(j, weights.size):
            rest += weights[k]
        share = weights[j] / rest
        drawn = int(rng.random() < share) if total == 1 else rng.binomial(total, share)
        out[j] += drawn
        total -= drawn


@kernel
def draw_types(rng: Generator, market: np.ndarray, sample: Sample) -> Latent:
    """Each worker's type and, where a wage is reported, first the true wage behind it."""
    types, log_stay, logs = market.size // 4, math.log1p(-market[EXIT]), by_type(market)
    spells, paid = sample.spells, sample.paid
    counts, own = np.zeros((len(spells), types)), np.empty((len(spells), types))
    paid_types, levels = np.zeros((len(paid), types)), np.zeros((3, types))
    weights, willing, at_level = np.empty(types), np.empty((len(spells), types)), np.empty(types)
    for i in range(len(spells)):
        below, closed = -math.inf, spells[i, 2]
        for j in range(types):
            own[i, j] = logs[0, j]
            own[i, j] += log_waiting(spells[i, 0], spells[i, 1], closed, logs[1, j], log_stay)[0]
            willing[i, j] = below = log_add(below, own[i, j])
            weights[j] = own[i, j] + (market[j] if closed == HIRED else 0.0)
        normalise(weights)
        _multinomial(rng, sample.unpaid[i], weights, counts[i])

    for row in range(len(paid)):
        i = sample.paid_spell[row]
        for k in range(types):
            error = (paid[row, 3] - market[2 * types + k]) / market[3 * types + k]
            weights[k] = willing[i, k] + logs[2, k] - logs[3, k] - error * error / 2
            at_level[k] = 0.0
        normalise(weights)
        _multinomial(rng, sample.paid_counts[row], weights, at_level)
        for k in range(types):
            if at_level[k]:
                for power in range(3):
                    levels[power, k] += (
                        at_level[k] * (paid[row, 3] - market[2 * types + k]) ** power
                    )
                for j in range(types):
                    weights[j] = math.exp(own[i, j] - willing[i, k]) if j <= k else 0.0
                _multinomial(rng, int(at_level[k]), weights, paid_types[row])
    return Latent(counts, paid_types, levels)


@kernel
def set_binomial_shares(market: np.ndarray, log_p: float, log_q: float) -> None:
    """The paper's footnote 14, from ln pᵦ and ln(1 − pᵦ)."""
    types, log_ways = market.size // 4, 0.0
    for j in range(types):
        market[types + j] = math.exp(log_ways + j * log_p + (types - 1 - j) * log_q)
        log_ways += math.log((types - 1 - j) / (j + 1))


@kernel
def draw_shares(rng: Generator, market: np.ndarray, members: np.ndarray, priors: Priors) -> None:
    """Dirichlet, or beta for binomial shares. ``members`` counts workers by spell and type."""
    types, higher, lower, total = members.shape[1], priors.share_prob[0], priors.share_prob[1], 0.0
    for j in range(types):
        workers = members[:, j].sum()
        higher += j * workers
        lower += (types - 1 - j) * workers
        if not math.isnan(priors.shares):
            market[types + j] = rng.standard_gamma(priors.shares + workers)
        total += market[types + j]
    for j in range(types):
        market[types + j] /= total
    if not math.isnan(higher):
        share_prob = rng.beta(higher, lower)
        set_binomial_shares(market, math.log(share_prob), math.log1p(-share_prob))


@kernel
def _log_waits(
    spells: np.ndarray, members: np.ndarray, j: int, log_fail: float, log_stay: float
) -> float:
    total = 0.0
    for i in range(len(spells)):
        if members[i, j]:
            waiting = log_waiting(spells[i, 0], spells[i, 1], spells[i, 2], log_fail, log_stay)
            total += members[i, j] * waiting[0]
    return total


@kernel
def _hazard_density(log_hazard: float, args: Any) -> float:
    spells, members, j, log_stay, upper, lower, powers = args
    if not lower < log_hazard < upper:
        return -math.inf
    own, gap_above, gap_below = powers
    return (
        _log_waits(spells, members, j, log_one_less(log_hazard), log_stay)
        + own * log_hazard
        + gap_above * log_one_less(log_hazard - upper)
        + gap_below * (log_hazard + log_one_less(lower - log_hazard))
    )


@kernel
def draw_hazards(
    rng: Generator,
    market: np.ndarray,
    sample: Sample,
    latent: Latent,
    members: np.ndarray,
    priors: Priors,
) -> None:
    """Each hⱼ = p(1 − γʲ) between its neighbours, by a slice step.

    As pγⱼ = hⱼ − hⱼ₊₁, the Dirichlet prior and the true wages each add powers of those gaps.
    """
    types, log_stay, a = members.shape[1], math.log1p(-market[EXIT]), priors.offer_probs
    bounds = np.full(types + 2, -np.inf)
    bounds[0] = 0.0
    for j in range(types):
        bounds[j + 1] = market[LOG_ARRIVAL] + market[j]
    for j in range(types):
        own = 1.0 if j else priors.arrival[0] + 1 - types * a
        for i in range(len(sample.spells)):
            own += latent.types[i, j] * (sample.spells[i, 2] == HIRED)
        gap_above = a - 1 + latent.levels[0, j - 1] if j else priors.arrival[1] - 1
        powers = own, gap_above, a - 1 + latent.levels[0, j]
        args = sample.spells, members, j, log_stay, bounds[j], bounds[j + 2], powers
        bounds[j + 1] = slice_step(rng, _hazard_density, args, bounds[j + 1], _WIDTH)
    market[LOG_ARRIVAL] = bounds[1]
    for j in range(types):
        market[j] = bounds[j + 1] - bounds[1]


@kernel
def _exit_density(log_exit: float, args: Any) -> float:
    spells, members, logs, exits, stays = args
    if not log_exit < 0:
        return -math.inf
    log_stay = log_one_less(log_exit)
    total = exits * log_exit + stays * log_stay
    for j in range(members.shape[1]):
        total += _log_waits(spells, members, j, logs[1, j], log_stay)
    return total


@kernel
def draw_exit_rate(
    rng: Generator, market: np.ndarray, sample: Sample, members: np.ndarray, priors: Priors
) -> None:
    """τ, by a slice step. It would be beta if no spell were grouped."""
    exits = priors.exit_rate[0]
    for i in range(len(sample.spells)):
        exits += sample.counts[i] * (sample.spells[i, 2] == EXITED)
    args = sample.spells, members, by_type(market), exits, priors.exit_rate[1] - 1
    market[EXIT] = math.exp(slice_step(rng, _exit_density, args, math.log(market[EXIT]), _WIDTH))


@kernel
def draw_wages(rng: Generator, market: np.ndarray, levels: np.ndarray, priors: Priors) -> None:
    """Each log wage is normal between its neighbours. The errors in ``levels`` follow it."""
    types, (prior_mean, prior_sd) = levels.shape[1], priors.wages
    for k in range(types):
        at, precision = 2 * types + k, market[3 * types + k] ** -2
        variance = 1 / (prior_sd**-2 + levels[0, k] * precision)
        pull = (prior_mean - market[at]) / prior_sd**2 + levels[1, k] * precision
        lower = market[at - 1] if k else -math.inf
        upper = market[at + 1] if k + 1 < types else math.inf
        drawn = truncated_normal(
            rng, market[at] + variance * pull, math.sqrt(variance), lower, upper
        )
        shift, market[at] = drawn - market[at], drawn
        levels[2, k] += shift * (levels[0, k] * shift - 2 * levels[1, k])
        levels[1, k] -= levels[0, k] * shift


@kernel
def _error_density(log_sd: float, args: Any) -> float:
    workers, squares, (prior_mean, prior_sd) = args
    from_prior = ((log_sd - prior_mean) / prior_sd) ** 2
    return -workers * log_sd - (squares * math.exp(-2 * log_sd) + from_prior) / 2


@kernel
def draw_error_sd(rng: Generator, market: np.ndarray, levels: np.ndarray, priors: Priors) -> None:
    """The error's sd, common or at each wage, by a slice step."""
    types = levels.shape[1]
    group = types if priors.common_error else 1
    for k in range(0, types, group):
        args = levels[0, k : k + group].sum(), levels[2, k : k + group].sum(), priors.error_sd
        log_sd = slice_step(rng, _error_density, args, math.log(market[3 * types + k]), _WIDTH)
        for each in range(k, k + group):
            market[3 * types + each] = math.exp(log_sd)
