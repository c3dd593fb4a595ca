"""What the Dirichlet-process samplers of Koop (2002), §8.3, share.

Workers whose latent values are equal form a cluster, so the values alone are the state.
A model supplies four kernels, which are passed in this order:

- ``density(value, wage, state)``: f(w | value), as in (4.6)
- ``log_marginal(wage, state)``: its integral over the base distribution, (4.5)
- ``draw_base(rng, state)``: a value from the base distribution
- ``draw_alone(rng, wage, state, counts)``: a value from (4.4)
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel, template

from ..draws import TRIES, slice_step
from .state import CONCENTRATION, FALLBACKS, Priors, prior_of
from .sweeper import KoopSweeper

type Kernel = Callable[..., float]

_BASE_TRIES = 24  # Before paying for the integral over the base.


@template
def reassign(
    rng: Generator,
    density: Kernel,
    log_marginal: Kernel,
    draw_base: Kernel,
    draw_alone: Kernel,
    values: np.ndarray,
    wages: np.ndarray,
    ceilings: np.ndarray,
    reach: float,
    state: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Draw each worker's value from (4.3). ``ceilings`` bound each worker's ``density``.

    Weighing every cluster for every worker would cost N × clusters. Proposing from the prior urn
    (4.2) and accepting in proportion to the density is the same draw, at a few tries a worker.
    Two things keep the tries few in the tails. The ``wages`` are in order, and only peers within
    ``reach`` of a wage are proposed, as no others can share a value with it. And once the base
    has had its tries, a new cluster is proposed with its exact weight.
    """
    n, alpha = values.size, state[CONCENTRATION]
    weights, first, stop = np.empty(n), 0, 0
    for i in range(n):
        while wages[first] < wages[i] - reach:
            first += 1
        while stop < n and wages[stop] <= wages[i] + reach:
            stop += 1
        peers, new, log_new, found = stop - first - 1, alpha, math.nan, False
        for attempt in range(_BASE_TRIES + TRIES + peers // 8):
            if attempt == _BASE_TRIES:
                log_new = math.log(alpha) + log_marginal(wages[i], state)
                new = math.exp(log_new) / ceilings[i]
            pick = rng.random() * (new + peers)
            if pick < peers:
                j = first + int(pick)
                value = values[j + (j >= i)]
            elif attempt < _BASE_TRIES:
                value = draw_base(rng, state)
            else:
                values[i], found = draw_alone(rng, wages[i], state, counts), True
                break
            height = density(value, wages[i], state)
            if height > 0 and rng.random() * ceilings[i] < height:
                values[i], found = value, True
                break
        if not found:
            counts[FALLBACKS] += 1
            for j in range(first, stop):
                weights[j] = density(values[j], wages[i], state)
            weights[i] = 0.0
            j = choose(rng, weights[first:stop], log_new)
            values[i] = values[first + j] if j >= 0 else draw_alone(rng, wages[i], state, counts)


@kernel
def choose(rng: Generator, weights: np.ndarray, log_weight_of_none: float) -> int:
    """An index in proportion to ``weights``, or −1 in proportion to the other weight."""
    total = weights.sum()
    if total == 0:
        return -1
    remaining = rng.random() * (total + math.exp(log_weight_of_none))
    for j in range(weights.size):
        remaining -= weights[j]
        if remaining < 0:
            return j
    return -1


@kernel
def clusters_of(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Workers ordered by cluster, and where each cluster starts, with the end as a last entry.

    The sort is stable, so wages that were in order stay in order within a cluster.
    """
    members = np.argsort(values, kind="mergesort")
    starts, k = np.empty(values.size + 1, dtype=np.int64), 0
    for i in range(values.size):
        if i == 0 or values[members[i]] != values[members[i - 1]]:
            starts[k], k = i, k + 1
    starts[k] = values.size
    return members, starts[: k + 1]


@kernel
def _concentration_log_density(log_alpha: float, args: Any) -> float:
    (shape, rate), clusters, n = args
    alpha = math.exp(log_alpha)
    return (
        (shape + clusters) * log_alpha - rate * alpha + math.lgamma(alpha) - math.lgamma(alpha + n)
    )


@kernel
def draw_concentration(
    rng: Generator, state: np.ndarray, clusters: int, n: int, priors: Priors, improved: bool
) -> None:
    """α given the number of clusters, by the auxiliary beta of Escobar and West (1995).

    That variable holds α to within 1/√N, so ``improved`` slices the conditional itself.
    """
    if not priors.free[CONCENTRATION]:
        return
    (shape, rate), alpha = prior_of(priors, CONCENTRATION), state[CONCENTRATION]
    if improved:
        args = (shape, rate), clusters, n
        alpha = math.exp(slice_step(rng, _concentration_log_density, args, math.log(alpha), 3.0))
    else:
        rate -= math.log(rng.beta(alpha + 1, n))
        odds = (shape + clusters - 1) / (n * rate)
        alpha = rng.standard_gamma(shape + clusters - (rng.random() > odds / (1 + odds))) / rate
    state[CONCENTRATION] = alpha


@template
def run_urn(
    rng: Generator, sweep: Callable[..., None], draw_alone: Kernel, chain: Any, out: Any
) -> None:
    """Record every ``moves``-th sweep, or every one of the paper's if ``moves`` is zero."""
    state, latent, wages, priors, _, moves = chain
    draws, _, counts = out
    for i in range(len(draws)):
        if math.isnan(latent[0]):  # A new chain starts with everyone in a cluster of their own.
            for j in range(latent.size):
                latent[j] = draw_alone(rng, wages.all[j], state, counts[i])
        for _ in range(max(moves, 1)):
            sweep(rng, state, latent, wages, priors, moves > 0, counts[i])
        for place in range(state.size):
            draws[i, place] = state[place]


class UrnSweeper(KoopSweeper):
    """A chain for a Dirichlet-process model. Its latent variables are part of its state."""

    statistics: ClassVar = ("fallbacks", "rejections", "clusters")
    memoryless: ClassVar[bool] = False
    assimilate: Callable[..., float]

    def __init__(
        self,
        wage: np.ndarray,
        given: Mapping[str, float | tuple[float, float] | None],
        improved: bool,
    ) -> None:
        super().__init__(wage, given, improved=False)
        # The clusters turn over slowly, and a sweep is cheap beside storing its latent variables.
        self.moves = 25 if improved else 0

    def log_evidence(self, rng: Generator, prior_draws: Mapping[str, np.ndarray]) -> float:
        """See ``sequential``. ``prior_draws`` has one value per particle for each of ``names``."""
        states = np.tile(self.state, (len(prior_draws[self.names[0]]), 1))
        states[:, self.read] = np.column_stack([prior_draws[name] for name in self.names])
        # Any order is valid. A surprise costs least when it comes early, so the extremes lead.
        wages = self.wages.all
        extremes = np.unique(np.clip([0, 1, 2, *(wages.size - np.arange(1, 6))], 0, wages.size - 1))
        order = np.concatenate([wages[extremes], rng.permutation(np.delete(wages, extremes))])
        return self.assimilate(rng, order, states, self.priors)
