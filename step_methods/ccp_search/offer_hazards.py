"""Hazards of the form λ × offer probability × acceptance probability, and their gradients.

They serve both sides of Arcidiacono et al. (2023). A row is a current wage in (5.6) and a day of
unemployment in (5.13); a column is the wage offered.
"""

import math

import numpy as np

from laborzoo.custom_ops.compiled import kernel


@kernel
def ordered_logit(cutoffs: np.ndarray, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(5.8) and (5.23): each bin's probability, and the distribution function at its two ends."""
    bins = cutoffs.size + 1
    odds, width = np.zeros(bins + 1), np.ones(bins)
    for w in range(1, bins):
        odds[w] = math.exp(-cutoffs[w - 1])
        if w < bins - 1:
            width[w] = -math.expm1(cutoffs[w - 1] - cutoffs[w])
    offers, below = np.empty((shifts.size, bins)), np.empty((shifts.size, bins + 1))
    for i in range(shifts.size):
        factor, cdf, offer = math.exp(-shifts[i]), below[i], offers[i]
        for w in range(bins + 1):
            cdf[w] = 1 / (1 + odds[w] * factor)
        # Λ(b) − Λ(a) = Λ(b)(1 − Λ(a))(1 − exp(a − b)), which does not cancel in the upper tail.
        for w in range(bins):
            offer[w] = cdf[w + 1] * odds[w] * factor * cdf[w] * width[w]
        cdf[0], offer[0] = 0.0, cdf[1]
    return offers, below


@kernel
def ordered_logit_gradient(
    cutoffs: np.ndarray, below: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of Σ weights × ln(probability), in the cutoffs and in the shifts."""
    rows, bins = weights.shape
    by_cutoff, by_shift, by_bin = np.zeros(bins - 1), np.empty(rows), np.zeros(bins)
    terms, ones = np.empty((rows, bins - 1)), np.ones(bins - 1)
    for i in range(rows):
        cdf, weight, term = below[i, 1:], weights[i], terms[i]
        above = weight[1:]
        for w in range(bins - 1):
            term[w] = weight[w] * (1 - cdf[w]) - above[w] * cdf[w]
            by_cutoff[w] += term[w]
        for w in range(bins):
            by_bin[w] += weight[w]
    np.dot(terms, ones, by_shift)
    for w in range(1, bins - 1):
        by_width = by_bin[w] / math.expm1(cutoffs[w] - cutoffs[w - 1])
        by_cutoff[w] += by_width
        by_cutoff[w - 1] -= by_width
    return by_cutoff, by_shift


@kernel
def hazard_gradient(
    arrival: np.ndarray,
    offers: np.ndarray,
    reluctance: np.ndarray,
    values: np.ndarray,
    events: np.ndarray,
    exposure: np.ndarray,
    origins: np.ndarray,
    log_hazards: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Differentiate Σ events × ln h − Σ (exposure × H + origins × ln H), where H sums a row of h.

    An offer is accepted with probability 1 / (1 + reluctance × exp(−value)). The results are H,
    and the gradients in ln h, in the reluctance and in the values. Wherever ``events``, which is
    flat, is not zero, ln h goes into ``log_hazards``.
    """
    rows, bins = offers.shape
    drawback, by_value = np.empty(bins), np.zeros(bins)
    for w in range(bins):
        drawback[w] = math.exp(-values[w])
    by_hazard, by_odds = np.empty((rows, bins)), np.empty((rows, bins))
    for i in range(rows):
        hazard, accepted, offer = by_hazard[i], by_odds[i], offers[i]
        rate, against = arrival[i], reluctance[i]
        for w in range(bins):
            accepted[w] = 1 / (1 + against * drawback[w])
            hazard[w] = rate * offer[w] * accepted[w]
    total, ones = np.empty(rows), np.ones(bins)
    np.dot(by_hazard, ones, total)

    # Listing the cells with events first spares a branch that could not be predicted.
    busy, count, flat = np.empty(events.size + 1, np.int64), 0, by_hazard.reshape(events.size)
    for cell in range(events.size):
        busy[count] = cell
        count += events[cell] != 0
    for cell in busy[:count]:
        log_hazards[cell] = math.log(flat[cell])

    for i in range(rows):
        at_risk = exposure[i] + (origins[i] / total[i] if origins[i] != 0 else 0.0)
        hazard, odds, seen = by_hazard[i], by_odds[i], events[i * bins : (i + 1) * bins]
        against = reluctance[i]
        for w in range(bins):
            hazard[w] = seen[w] - at_risk * hazard[w]
            odds[w] *= -hazard[w] * drawback[w]
            by_value[w] -= against * odds[w]
    by_reluctance = np.empty(rows)
    np.dot(by_odds, ones, by_reluctance)
    return total, by_hazard, by_reluctance, by_value
