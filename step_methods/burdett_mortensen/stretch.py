"""A move of the surplus p − r in the Dirichlet error model, with memberships summed out.

Given the clusters, p − r is pinned: each cluster's wages nearly fill the range from r to h.
So keep only one member of each cluster, its anchor. Give cluster j the weight Gamma(nⱼ) × U^(1/nⱼ),
for a uniform U. Its moments reproduce the process's (nⱼ − 1)! times the anchor's 1/nⱼ, so given
the weights the other workers choose clusters independently, and can be summed out.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel

from ..draws import slice_step
from .state import PRODUCTIVITY, RESERVATION, Priors, beta_of, log_prior, sum_log_distances
from .urn import clusters_of


@kernel
def stretch(
    rng: Generator, state: np.ndarray, errors: np.ndarray, wages: np.ndarray, priors: Priors
) -> None:
    """Draw p − r at a fixed h, and then every worker's cluster but the anchors'."""
    members, starts = clusters_of(errors)
    anchors, weights = np.empty(starts.size - 1, dtype=np.int64), np.empty(starts.size - 1)
    for j in range(anchors.size):
        size = starts[j + 1] - starts[j]
        anchors[j] = members[starts[j] + int(rng.random() * size)]
        weights[j] = rng.standard_gamma(size) * rng.random() ** (1 / size)

    surplus, mixture = state[PRODUCTIVITY] - state[RESERVATION], np.empty(wages.size)
    h, values = state[PRODUCTIVITY] - surplus * beta_of(state) ** 2, errors[anchors]
    args = state, priors, h, wages, values, anchors, weights, mixture
    width = min(1.0, 3 / math.sqrt(wages.size))
    _log_density(slice_step(rng, _log_density, args, math.log(surplus), width), args)

    for i in range(wages.size):
        mixture[i] *= rng.random()
    mixture[anchors] = -1.0
    for j in range(anchors.size):
        top = state[PRODUCTIVITY] - values[j]
        for i in _covered(wages, state[RESERVATION] - values[j], h - values[j]):
            if mixture[i] >= 0:
                errors[i] = values[j]
                mixture[i] -= weights[j] / math.sqrt(top - wages[i])


@kernel
def _covered(wages: np.ndarray, lowest: float, highest: float) -> Any:
    return range(np.searchsorted(wages, lowest), np.searchsorted(wages, highest, "right"))


@kernel
def _log_density(log_surplus: float, args: Any) -> float:
    """Writes r and p into the state, and each worker's weighted density into ``mixture``."""
    state, priors, h, wages, values, anchors, weights, mixture = args
    surplus = math.exp(log_surplus)
    p = h + surplus * beta_of(state) ** 2
    state[RESERVATION], state[PRODUCTIVITY] = p - surplus, p
    mixture[:] = 0.0
    for j in range(values.size):
        covered = _covered(wages, p - surplus - values[j], h - values[j])
        paid, sums = wages[covered.start : covered.stop], mixture[covered.start : covered.stop]
        top, weight = p - values[j], weights[j]
        for i in range(paid.size):
            sums[i] += weight / math.sqrt(top - paid[i])
    for j in range(values.size):
        true_wage = wages[anchors[j]] + values[j]
        mixture[anchors[j]] = (true_wage >= p - surplus) / math.sqrt(p - true_wage)
    if not p > surplus:
        return -math.inf
    likelihood = sum_log_distances(mixture, 0.0, mixture.mean()) - wages.size / 2 * log_surplus
    return likelihood + log_prior(state, priors) + log_surplus
