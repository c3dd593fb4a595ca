"""The marginal likelihood of a Dirichlet-process model, one wage at a time.

This is the sequential importance sampling of Basu and Chib (2003), with resampling and with
Gibbs sweeps between batches of wages. Without the sweeps, a cluster's value is never revised
as members join it, and on a thousand wages the log estimate varies by tens.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel, template

from .state import CONCENTRATION, Priors, Wages
from .urn import Kernel, choose

_GROWTH = 0.02  # Each batch adds this share to the wages seen so far.
_SWEEPS = 4


@template
def assimilate(
    rng: Generator,
    density: Kernel,
    log_marginal: Kernel,
    draw_alone: Kernel,
    sweep: Callable[..., None],
    wages: np.ndarray,
    states: np.ndarray,
    priors: Priors,
) -> float:
    """The log of an unbiased estimate. ``states`` are draws from ``priors``, one per particle.

    The kernels are those of ``urn``, for latent values as ``sweep`` holds them.
    """
    n, particles = wages.size, len(states)
    latents, terms, counts = np.empty((particles, n)), np.empty(n), np.zeros(3, dtype=np.int64)
    total, seen = 0.0, 0
    while seen < n:
        stop, log_weights = min(n, seen + 1 + int(_GROWTH * seen)), np.zeros(particles)
        for m in range(particles):
            state, latent, alpha = states[m], latents[m], states[m, CONCENTRATION]
            for i in range(seen, stop):
                log_new = math.log(alpha) + log_marginal(wages[i], state)
                if log_new == -math.inf:  # These parameters could not have paid this wage.
                    log_weights[m] = -math.inf
                    break
                for j in range(i):
                    terms[j] = density(latent[j], wages[i], state)
                log_weights[m] += np.logaddexp(log_new, math.log(terms[:i].sum())) - math.log(
                    alpha + i
                )
                j = choose(rng, terms[:i], log_new)
                latent[i] = latent[j] if j >= 0 else draw_alone(rng, wages[i], state, counts)
        seen, peak = stop, log_weights.max()
        if peak == -math.inf:
            total = peak
            break
        weights = np.exp(log_weights - peak)
        total += peak + math.log(weights.mean())

        survivors, order = _systematic(rng, weights), np.argsort(wages[:seen])
        states, latents = states[survivors], latents[survivors]
        none, no_ties = wages[:0].copy(), order[:0].copy()  # These sweeps read no distinct wages.
        so_far: Any = Wages(wages[order], none, no_ties, seen, none.size, math.nan, math.nan)
        improved = seen > 0  # Always. For a literal True, Numba would compile a second sweep.
        for m in range(particles if seen < n else 0):
            latent = latents[m][order]
            for _ in range(_SWEEPS):
                sweep(rng, states[m], latent, so_far, priors, improved, counts)
            for i in range(seen):
                latents[m, order[i]] = latent[i]
    return total


@kernel
def _systematic(rng: Generator, weights: np.ndarray) -> np.ndarray:
    """Systematic resampling: each index about as often as its weight says."""
    edges = np.cumsum(weights)
    points = (np.arange(weights.size) + 1 - rng.random()) / weights.size
    return np.searchsorted(edges / edges[-1], points)
