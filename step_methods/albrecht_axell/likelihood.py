"""The likelihoods (21) and (23) of Eckstein and Wolpin (1990), and their gradients.

A ``market`` is one vector: by type, ln(1 − γʲ), the shares, the log wages and their errors' sds;
then ln p and τ. A spell is a row: its least duration, how many durations it might have, how it
closed, and for ``wage_terms`` its log wage. For one that is ``SEARCHING``, the term is the chance
that an entrant is still looking at a duration, summed over those durations.
"""

import math
from typing import Any

import numpy as np

from laborzoo.custom_ops.compiled import kernel, template
from laborzoo.custom_ops.elementary import LOG_ROOT_TWO_PI
from laborzoo.custom_ops.nash.response import log_add
from laborzoo.errors import SpecificationError

CENSORED, HIRED, EXITED, SEARCHING = 0, 1, 2, 3
LOG_ARRIVAL, EXIT = -2, -1


def log_acceptance(offer_probs: Any, xp: Any = np) -> Any:
    """ln(1 − γʲ) along the last axis, accurate whether γʲ is near 0 or near 1."""
    above = xp.cumsum(offer_probs[..., ::-1], axis=-1)[..., -2::-1]
    below = xp.cumsum(offer_probs[..., :-1], axis=-1)
    # A type that no offer attracts has a log of −∞. No branch may have an infinite gradient.
    most, none = below < 0.5, above <= 0
    logs = xp.where(most, xp.log1p(-xp.where(most, below, 0)), xp.log(xp.where(none, 1, above)))
    return xp.concatenate([0 * offer_probs[..., :1], xp.where(none, -np.inf, logs)], axis=-1)


@kernel
def log_one_less(log_x: float) -> float:
    """ln(1 − x), from ln x."""
    return math.log(-math.expm1(log_x)) if log_x > -0.7 else math.log1p(-math.exp(log_x))


@kernel
def geometric(log_ratio: float, terms: float) -> tuple[float, float]:
    """ln Σρᵈ over d from 0 to ``terms`` − 1, and the mean of d under those weights."""
    if terms == 1:
        return 0.0, 0.0
    if log_ratio * terms > -1e-4:
        mean, variance = (terms - 1) / 2, (terms * terms - 1) / 12
        log_sum = math.log(terms) + log_ratio * (mean + log_ratio * variance / 2)
        return log_sum, mean + log_ratio * variance
    one, whole = math.expm1(log_ratio), math.expm1(log_ratio * terms)
    return math.log(whole / one), terms * (1 + whole) / whole - (1 + one) / one


@kernel
def log_waiting(
    least: float, width: float, closed: float, log_fail: float, log_stay: float
) -> tuple[float, float, float]:
    """A type's log probability of a spell, less that of its closing event, with two derivatives.

    They are with respect to ``log_fail``, ln(1 − hazard), and ``log_stay``, ln(1 − τ). A censored
    spell is equally likely to have been cut off at each duration of its group.
    """
    if closed == CENSORED and least == 0:  # At a duration of 0 nothing has been observed.
        if width == 1:
            return 0.0, 0.0, 0.0
        log_sum, mean = geometric(log_fail + log_stay, width - 1)
        later = math.exp(log_fail + log_sum)
        weight = later / (1 + later)
        return math.log((1 + later) / width), weight * (1 + mean), weight * mean
    value, mean = geometric(log_fail + log_stay, width)
    value += least * (log_fail + log_stay) if least else 0.0
    if closed in (HIRED, SEARCHING):
        return value, least + mean, least + mean
    if closed == CENSORED and width > 1:
        value -= math.log(width)
    return value - log_stay, least + mean, least + mean - 1


@kernel
def normalise(logs: np.ndarray) -> float:
    """Turn log weights into probabilities in place, and return the log of their total."""
    peak, total = -math.inf, 0.0
    for value in logs:
        peak = max(peak, value)
    for j in range(logs.size):
        logs[j] = math.exp(logs[j] - peak)
        total += logs[j]
    for j in range(logs.size):
        logs[j] /= total
    return peak if peak == -math.inf else peak + math.log(total)


@kernel
def _count_types(market: np.ndarray, spells: np.ndarray, fields: int) -> int:
    if market.size < 6 or market.size % 4 != 2 or spells.shape[1] < fields:
        raise SpecificationError("The market or the spells are not laid out as this module says.")
    return market.size // 4


@kernel
def _is_legal(market: np.ndarray) -> bool:
    for value in market:
        if math.isnan(value):
            return False
    return market[LOG_ARRIVAL] <= 0 and 0 <= market[EXIT] < 1


@kernel
def by_type(market: np.ndarray) -> np.ndarray:
    """Rows of the log share, ln(1 − hazard), ln γ, and the log of the error's sd."""
    types = market.size // 4
    out = np.empty((4, types))
    for j in range(types):
        out[0, j] = math.log(market[types + j])
        out[1, j] = log_one_less(market[LOG_ARRIVAL] + market[j])
        drop = market[j + 1] - market[j] if j + 1 < types else -math.inf
        out[2, j] = market[j] + log_one_less(drop) if drop < 0 else -math.inf
        out[3, j] = math.log(market[3 * types + j])
    return out


@kernel
def _through_hazards(market: np.ndarray, by_log_fail: np.ndarray, out: np.ndarray) -> None:
    for j in range(by_log_fail.size):
        if by_log_fail[j] != 0:
            by_log_hazard = -by_log_fail[j] / math.expm1(-market[LOG_ARRIVAL] - market[j])
            out[j] += by_log_hazard
            out[LOG_ARRIVAL] += by_log_hazard


@kernel
def spell_terms(market: np.ndarray, spells: np.ndarray, by: np.ndarray) -> np.ndarray:
    """Each spell's log probability; or, if ``by`` is not empty, the gradient of their sum by it."""
    types, exit_rate = _count_types(market, spells, 3), market[EXIT]
    values, gradient = np.full(spells.shape[0], -np.inf), np.zeros(market.size)
    if not _is_legal(market):
        return gradient if by.size else values
    logs, log_stay, room = by_type(market), math.log1p(-exit_rate), np.zeros((4, types))
    posterior, fails, stays, by_log_fail = room[0], room[1], room[2], room[3]
    for i in range(spells.shape[0]):
        closed = spells[i, 2]
        for j in range(types):
            waiting = log_waiting(spells[i, 0], spells[i, 1], closed, logs[1, j], log_stay)
            posterior[j] = logs[0, j] + waiting[0]
            fails[j], stays[j] = waiting[1], waiting[2]
            if closed == HIRED:
                posterior[j] += market[LOG_ARRIVAL] + market[j]
        values[i] = normalise(posterior) + (math.log(exit_rate) if closed == EXITED else 0.0)
        if by.size == 0 or values[i] == -math.inf:
            continue
        gradient[EXIT] += by[i] / exit_rate if closed == EXITED else 0.0
        gradient[LOG_ARRIVAL] += by[i] * (closed == HIRED)
        for j in range(types):
            weight = by[i] * posterior[j]
            gradient[j] += weight * (closed == HIRED)
            gradient[types + j] += weight / market[types + j]
            gradient[EXIT] -= weight * stays[j] / (1 - exit_rate)
            by_log_fail[j] += weight * fails[j]
    _through_hazards(market, by_log_fail, gradient)
    return gradient if by.size else values


@kernel
def wage_terms(market: np.ndarray, spells: np.ndarray, by: np.ndarray) -> np.ndarray:
    """``spell_terms`` for the density of each wage given its spell. Sort the rows for speed."""
    types, rows = _count_types(market, spells, 4), spells.shape[0]
    values, gradient = np.full(rows, -np.inf), np.zeros(market.size)
    if not _is_legal(market):
        return gradient if by.size else values
    logs, room, log_spell = by_type(market), np.zeros((9, types)), 0.0
    willing, prior, posterior, by_level = room[1], room[4], room[5], room[6]
    for i in range(rows):
        if i == 0 or not _same_spell(spells, i - 1, i):
            log_spell = _begin_spell(market, logs, spells[i, 0], spells[i, 1], room)
        for k in range(types):
            error = (spells[i, 3] - market[2 * types + k]) / market[3 * types + k]
            posterior[k] = willing[k] + logs[2, k] - logs[3, k] - error * error / 2
        joint = normalise(posterior)
        if joint > -math.inf:
            values[i] = joint - log_spell - spells[i, 3] - LOG_ROOT_TWO_PI
        if by.size and joint > -math.inf:
            for k in range(types):
                sd, weight = market[3 * types + k], by[i] * posterior[k]
                error = (spells[i, 3] - market[2 * types + k]) / sd
                gradient[2 * types + k] += weight * error / sd
                gradient[3 * types + k] += weight * (error * error - 1) / sd
                by_level[k] += weight - by[i] * prior[k]
        if by.size and (i + 1 == rows or not _same_spell(spells, i, i + 1)):
            _end_spell(market, room, gradient)
    _through_offers(market, logs[2], room[8], gradient)
    _through_hazards(market, room[7], gradient)
    return gradient if by.size else values


@template
def _same_spell(spells: np.ndarray, i: int, k: int) -> bool:
    return (spells[i, 0] == spells[k, 0]) & (spells[i, 1] == spells[k, 1])


@kernel
def _begin_spell(
    market: np.ndarray, logs: np.ndarray, least: float, width: float, room: np.ndarray
) -> float:
    """Work out each true wage's probability given the spell, and return the log normaliser."""
    own, willing, fails, stays, prior = room[0], room[1], room[2], room[3], room[4]
    by_level, below, log_stay = room[6], -math.inf, math.log1p(-market[EXIT])
    for j in range(own.size):
        waiting = log_waiting(least, width, HIRED, logs[1, j], log_stay)
        own[j], fails[j], stays[j] = logs[0, j] + waiting[0], waiting[1], waiting[2]
        willing[j] = below = log_add(below, own[j])  # Still searching, and would take wⱼ.
        prior[j], by_level[j] = willing[j] + logs[2, j], 0.0
    return normalise(prior)


@kernel
def _end_spell(market: np.ndarray, room: np.ndarray, gradient: np.ndarray) -> None:
    """Pull the gradient in the true wages' log weights back to the types who would take them."""
    own, willing, fails, stays = room[0], room[1], room[2], room[3]
    by_level, by_log_fail, by_log_offer = room[6], room[7], room[8]
    types, carried = own.size, 0.0
    for j in range(types - 1, -1, -1):
        by_log_offer[j] += by_level[j]
        carried += by_level[j]
        if willing[j] > -math.inf:
            weight = carried * math.exp(own[j] - willing[j])
            carried *= math.exp(willing[j - 1] - willing[j]) if j else 0.0
            gradient[types + j] += weight / market[types + j]
            gradient[EXIT] -= weight * stays[j] / (1 - market[EXIT])
            by_log_fail[j] += weight * fails[j]


@kernel
def _through_offers(
    market: np.ndarray, log_offers: np.ndarray, by_log_offer: np.ndarray, out: np.ndarray
) -> None:
    for k in range(log_offers.size):
        if log_offers[k] > -math.inf:  # An unoffered wage stays so as the parameters move.
            out[k] += by_log_offer[k]
            if k + 1 < log_offers.size:
                spill = by_log_offer[k] / math.expm1(market[k] - market[k + 1])
                out[k] += spill
                out[k + 1] -= spill
