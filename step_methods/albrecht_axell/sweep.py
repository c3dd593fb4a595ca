"""One sweep: the conditionals given the latent types, then a move with the types summed out.

Types with similar hazards trade workers slowly, which the last move makes up for. It works on the
logits of p, of each (1 − γʲ)/(1 − γʲ⁻¹), and of the shares' broken sticks or pᵦ. Under Dirichlet
and beta priors all of these are independent betas.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.nash.response import log_add

from ..elliptical import Reference, elliptical_move
from .conditionals import (
    Priors,
    Sample,
    draw_error_sd,
    draw_exit_rate,
    draw_hazards,
    draw_shares,
    draw_types,
    draw_wages,
    set_binomial_shares,
)
from .likelihood import LOG_ARRIVAL, log_one_less, spell_terms, wage_terms

_COLLAPSED_MOVES = 3


@kernel
def run(
    rng: Generator,
    market: np.ndarray,
    sample: Sample,
    priors: Priors,
    reference: Reference,
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """A sweep for each row of ``out``: the market, its logits, and the types with workers."""
    markets, positions, occupied = out
    for i in range(len(markets)):
        position, occupied[i, 0] = sweep(rng, market, sample, priors, reference)
        for k in range(market.size):
            markets[i, k] = market[k]
        for k in range(position.size):
            positions[i, k] = position[k]


@kernel
def sweep(
    rng: Generator, market: np.ndarray, sample: Sample, priors: Priors, reference: Reference
) -> tuple[np.ndarray, int]:
    """Update ``market`` in place. Returns its logits, and how many types had workers."""
    members, occupied = draw_given_types(rng, market, sample, priors), 0
    for j in range(members.shape[1]):
        occupied += members[:, j].sum() > 0
    position, args = _logits(market, priors), (market, sample, priors)
    if reference.moving.size:
        density = _collapsed_density(position, args)
        for _ in range(_COLLAPSED_MOVES):
            density = elliptical_move(rng, _collapsed_density, args, position, density, reference)
    return position, occupied


@kernel
def draw_given_types(
    rng: Generator, market: np.ndarray, sample: Sample, priors: Priors
) -> np.ndarray:
    """The Gibbs sampler proper. Returns the workers by spell and type."""
    latent = draw_types(rng, market, sample)
    members = latent.types.copy()
    for row in range(len(sample.paid)):
        for j in range(members.shape[1]):
            members[sample.paid_spell[row], j] += latent.paid_types[row, j]
    draw_shares(rng, market, members, priors)
    if not math.isnan(priors.offer_probs):
        draw_hazards(rng, market, sample, latent, members, priors)
    if not math.isnan(priors.exit_rate[0]):
        draw_exit_rate(rng, market, sample, members, priors)
    if not math.isnan(priors.wages[0]):
        draw_wages(rng, market, latent.levels, priors)
    if not math.isnan(priors.error_sd[0]):
        draw_error_sd(rng, market, latent.levels, priors)
    return members


@kernel
def _logits(market: np.ndarray, priors: Priors) -> np.ndarray:
    types = market.size // 4
    out, above = np.zeros(2 * types - 1), 0.0
    for j in range(0 if math.isnan(priors.offer_probs) else types):
        log_ratio = market[j] - market[j - 1] if j else market[LOG_ARRIVAL]
        out[j] = log_ratio - log_one_less(log_ratio)
    for j in range(types - 1, 0, -1):
        above += market[types + j]
        out[types + j - 1] = math.log(above / market[types + j - 1])
    if not math.isnan(priors.share_prob[0]):
        out[types] = math.log(market[2 * types - 1] / market[types]) / (types - 1)
    return out


@kernel
def _collapsed_density(position: np.ndarray, args: Any) -> float:
    """Writes the position into the market, and returns its log posterior density."""
    market, sample, priors = args
    types, total, log_rest = market.size // 4, 0.0, 0.0
    for i in range(position.size):
        log_on, log_off = -log_add(0.0, -position[i]), -log_add(0.0, position[i])
        if i == 0 and not math.isnan(priors.offer_probs):
            market[LOG_ARRIVAL] = log_on
            total += priors.arrival[0] * log_on + priors.arrival[1] * log_off
        elif i < types and not math.isnan(priors.offer_probs):
            market[i] = market[i - 1] + log_on
            total += priors.offer_probs * ((types - i) * log_on + log_off)
        elif i >= types and not math.isnan(priors.shares):
            market[i], market[i + 1] = math.exp(log_rest + log_off), math.exp(log_rest + log_on)
            log_rest += log_on
            total += priors.shares * ((position.size - i) * log_on + log_off)
        elif i == types and not math.isnan(priors.share_prob[0]):
            set_binomial_shares(market, log_on, log_off)
            total += priors.share_prob[0] * log_on + priors.share_prob[1] * log_off
    spells = spell_terms(market, sample.spells, np.empty(0))
    for i in range(spells.size):
        total += sample.counts[i] * spells[i]
    if len(sample.paid):
        wages = wage_terms(market, sample.paid, np.empty(0))
        for i in range(wages.size):
            total += sample.paid_counts[i] * wages[i]
    return total
