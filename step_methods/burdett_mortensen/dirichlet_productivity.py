"""Productivity from a Dirichlet process, Koop (2002), §4.1 and §8.3.1."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel

from ..draws import truncated_normal
from .conditionals import draw_productivity
from .productivity import (
    ProductivitySweeper,
    draw_hyperparameters,
    draw_log_productivity,
    log_wage_density,
)
from .sequential import assimilate
from .state import (
    CLUSTERS,
    CONCENTRATION,
    KAPPA,
    MEAN,
    RESERVATION,
    SD,
    Priors,
    Wages,
    beta_of,
    least_productivity,
)
from .urn import UrnSweeper, clusters_of, draw_concentration, reassign, run_urn


@kernel
def sweep(
    rng: Generator,
    state: np.ndarray,
    log_p: np.ndarray,
    wages: Wages,
    priors: Priors,
    improved: bool,
    counts: np.ndarray,
) -> None:
    """The sweep of West, Müller and Escobar (1994)."""
    p, ceilings = np.exp(log_p), (1 + state[KAPPA] / 2) / (wages.all - state[RESERVATION])
    reassign(
        rng,
        density,
        log_wage_density,
        _draw_base,
        _draw_alone,
        p,
        wages.all,
        ceilings,
        math.inf,
        state,
        counts,
    )
    markets = remix(rng, p, log_p, wages.all, state, counts)
    # μπ and σπ see each distinct value once, where the paper would count it for every worker.
    draw_hyperparameters(rng, state, log_p, markets, wages.all, priors, counts)
    draw_concentration(rng, state, markets.size, log_p.size, priors, improved)
    counts[CLUSTERS] = markets.size


@kernel
def density(p: float, wage: float, state: np.ndarray) -> float:
    """f(w | p), for w > r."""
    surplus, kappa = p - state[RESERVATION], state[KAPPA]
    height = (1 + kappa) / (2 * kappa) / math.sqrt(abs(surplus * (p - wage)))
    return height if (p - wage) * (1 + kappa) ** 2 >= surplus else 0.0


@kernel
def _draw_base(rng: Generator, state: np.ndarray) -> float:
    lower = math.log(state[RESERVATION])
    return math.exp(truncated_normal(rng, state[MEAN], state[SD], lower, math.inf))


@kernel
def _draw_alone(rng: Generator, wage: float, state: np.ndarray, counts: np.ndarray) -> float:
    return math.exp(draw_log_productivity(rng, wage, state, counts))


@kernel
def remix(
    rng: Generator,
    p: np.ndarray,
    log_p: np.ndarray,
    wages: np.ndarray,
    state: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """Draw each cluster's productivity given its members. Fills ``log_p``; returns the draws."""
    members, starts = clusters_of(p)
    r, prior, grouped = state[RESERVATION], (state[MEAN], state[SD]), wages[members]
    markets = np.empty(starts.size - 1)
    for j in range(markets.size):
        start, stop = starts[j], starts[j + 1]
        if stop - start == 1:
            markets[j] = draw_log_productivity(rng, grouped[start], state, counts)
        else:
            least = least_productivity(grouped[stop - 1], r, beta_of(state))
            current, paid = p[members[start]], grouped[start:stop]
            markets[j] = math.log(draw_productivity(rng, current, least, paid, r, prior, counts))
        for i in range(start, stop):
            log_p[members[i]] = markets[j]
    return markets


@kernel
def _run(rng: Generator, chain: Any, out: Any) -> None:
    run_urn(rng, sweep, draw_log_productivity, chain, out)


@kernel
def _density_by_log(log_p: float, wage: float, state: np.ndarray) -> float:
    return density(math.exp(log_p), wage, state)


@kernel
def _log_marginal(wage: float, state: np.ndarray) -> float:
    return log_wage_density(wage, state) if wage > state[RESERVATION] else -math.inf


@kernel
def _assimilate(rng: Generator, wages: np.ndarray, states: np.ndarray, priors: Priors) -> float:
    return assimilate(
        rng, _density_by_log, _log_marginal, draw_log_productivity, sweep, wages, states, priors
    )


class DirichletProductivitySweeper(UrnSweeper):
    """Workers share markets, whose productivities come from a lognormal base."""

    places: ClassVar = {**ProductivitySweeper.places, "concentration": CONCENTRATION}
    latent_name = "log_productivity"
    run = staticmethod(_run)
    assimilate = staticmethod(_assimilate)
