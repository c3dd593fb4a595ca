"""Moves of the surplus p − r and of the errors in the Dirichlet model, with memberships summed out.

Given the clusters these are pinned: each cluster's wages nearly fill the range from r to h.
So keep only one member of each cluster, its anchor. Give cluster j the weight Gamma(nⱼ) × U^(1/nⱼ),
for a uniform U. Its moments reproduce the process's (nⱼ − 1)! times the anchor's 1/nⱼ, so given
the weights the other workers choose clusters independently, and can be summed out.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel

from ..draws import accepts
from .state import (
    ERROR_MEAN,
    ERROR_SD,
    PRODUCTIVITY,
    RESERVATION,
    Priors,
    beta_of,
    log_prior,
    sum_log_distances,
)
from .urn import clusters_of

_CLUSTER_MOVES = 700  # In a sweep. Each costs up to N, so more clusters get fewer rounds.


@kernel
def stretch(
    rng: Generator, state: np.ndarray, errors: np.ndarray, wages: np.ndarray, priors: Priors
) -> np.ndarray:
    """Move each error, and p − r at a fixed h, in turn. Then redraw the clusters' other members.

    Returns the distinct errors.
    """
    members, starts = clusters_of(errors)
    anchors, weights = np.empty(starts.size - 1, dtype=np.int64), np.empty(starts.size - 1)
    for j in range(anchors.size):
        size = starts[j + 1] - starts[j]
        anchors[j] = members[starts[j] + int(rng.random() * size)]
        weights[j] = rng.standard_gamma(size) * rng.random() ** (1 / size)

    values, proposal = errors[anchors], state.copy()
    h = state[PRODUCTIVITY] - (state[PRODUCTIVITY] - state[RESERVATION]) * beta_of(state) ** 2
    clusters, mixture, spare = (wages, h, values, anchors, weights), 0 * wages, 0 * wages
    _mix(mixture, state, clusters)
    for _ in range(min(3 + wages.size // 100, int(_CLUSTER_MOVES / anchors.size + rng.random()))):
        _move_errors(rng, state, clusters, mixture, spare)
        step = min(1.0, 1.4 / math.sqrt(wages.size)) * rng.standard_normal()
        surplus = (state[PRODUCTIVITY] - state[RESERVATION]) * math.exp(step)
        proposal[PRODUCTIVITY] = h + surplus * beta_of(state) ** 2
        proposal[RESERVATION] = proposal[PRODUCTIVITY] - surplus
        _mix(spare, proposal, clusters)
        log_ratio = _log_density(spare, proposal, clusters, priors) + step
        if accepts(rng, log_ratio - _log_density(mixture, state, clusters, priors)):
            for place in (RESERVATION, PRODUCTIVITY):
                state[place] = proposal[place]
            mixture, spare = spare, mixture

    _mix(mixture, state, clusters)  # Afresh, since the moves leave rounding errors in it.
    for i in range(wages.size):
        mixture[i] *= rng.random()
    for j in range(anchors.size):
        mixture[anchors[j]], errors[anchors[j]] = -1.0, values[j]
    for j in range(anchors.size):
        top = state[PRODUCTIVITY] - values[j]
        for i in range(*_covered(wages, state[RESERVATION] - values[j], h - values[j])):
            if mixture[i] >= 0:
                errors[i] = values[j]
                mixture[i] -= weights[j] / math.sqrt(top - wages[i])
    return values


@kernel
def _covered(wages: np.ndarray, lowest: float, highest: float) -> Any:
    return np.searchsorted(wages, lowest), np.searchsorted(wages, highest, "right")


@kernel
def _add(mixture: np.ndarray, state: np.ndarray, clusters: Any, error: float, weight: float) -> Any:
    """Add one cluster's weighted density. Returns the range of workers that it covers."""
    start, stop = _covered(clusters[0], state[RESERVATION] - error, clusters[1] - error)
    paid, sums, top = clusters[0][start:stop], mixture[start:stop], state[PRODUCTIVITY] - error
    for i in range(paid.size):
        sums[i] += weight / math.sqrt(top - paid[i])
    return start, stop


@kernel
def _mix(mixture: np.ndarray, state: np.ndarray, clusters: Any) -> None:
    """Fill ``mixture`` with each worker's weighted density, less its constant factor."""
    values, weights = clusters[2], clusters[4]
    mixture.fill(0.0)
    for j in range(values.size):
        _add(mixture, state, clusters, values[j], weights[j])


@kernel
def _log_density(mixture: np.ndarray, state: np.ndarray, clusters: Any, priors: Priors) -> float:
    """Of r and p. It gives each anchor, in ``mixture``, the density of its own cluster alone."""
    (wages, _, values, anchors, _), r, p = clusters, state[RESERVATION], state[PRODUCTIVITY]
    if not r > 0:
        return -math.inf
    for j in range(values.size):
        true_wage = wages[anchors[j]] + values[j]
        mixture[anchors[j]] = (true_wage >= r) / math.sqrt(p - true_wage)
    likelihood = sum_log_distances(mixture, 0.0, mixture.mean()) - wages.size / 2 * math.log(p - r)
    return likelihood + log_prior(state, priors)


@kernel
def _move_errors(
    rng: Generator, state: np.ndarray, clusters: Any, mixture: np.ndarray, change: np.ndarray
) -> None:
    """A Metropolis step for each cluster's error. Heavier clusters take shorter steps."""
    (wages, h, values, anchors, weights), r, p = clusters, state[RESERVATION], state[PRODUCTIVITY]
    change.fill(0.0)
    for anchor in anchors:
        mixture[anchor] = math.inf  # So that no change shows in its ratio.
    for j in range(values.size):
        old, wage = values[j], wages[anchors[j]]
        new = old + 3 * (p - r) * rng.standard_normal() / math.sqrt(1 + weights[j])
        if not r < wage + new < h:
            continue
        squares = (new - state[ERROR_MEAN]) ** 2 - (old - state[ERROR_MEAN]) ** 2
        own = math.log((p - wage - old) / (p - wage - new)) - squares / state[ERROR_SD] ** 2
        left = _add(change, state, clusters, old, -weights[j])
        joined = _add(change, state, clusters, new, weights[j])
        start, stop = min(left[0], joined[0]), max(left[1], joined[1])
        changes, sums = change[start:stop], mixture[start:stop]
        if accepts(rng, own / 2 + _log_growth(changes, sums)):
            values[j] = new
            for i in range(sums.size):
                sums[i] += changes[i]
        changes.fill(0.0)


@partial(kernel, fastmath={"reassoc"})
def _log_growth(changes: np.ndarray, sums: np.ndarray) -> float:
    """Σ ln(1 + change/sum), by products. A worker who is left in no cluster makes it −inf."""
    total = 0.0
    for start in range(0, sums.size, 32):
        some, of, product = changes[start : start + 32], sums[start : start + 32], 1.0
        for i in range(some.size):
            growth = 1 + some[i] / of[i]
            product *= growth if growth > 1e-9 else 0.0  # Less is the rounding of a true 0.
        total += math.log(product)
    return total
