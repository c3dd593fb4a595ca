"""Measurement error from a Dirichlet process, Koop (2002), §4.2 and §8.3.2."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel

from ..draws import accepts, slice_step
from .conditionals import draw_under_line, log_normal_within
from .error import ErrorSweeper, draw_error, draw_hyperparameters, log_wage_density
from .sequential import assimilate
from .state import (
    CLUSTERS,
    CONCENTRATION,
    ERROR_MEAN,
    ERROR_SD,
    FALLBACKS,
    KAPPA,
    PRODUCTIVITY,
    REJECTIONS,
    RESERVATION,
    Priors,
    Wages,
    beta_of,
    log_prior,
    sum_log_distances,
)
from .stretch import stretch
from .urn import UrnSweeper, clusters_of, draw_concentration, reassign, run_urn

# ``stretch`` costs N × clusters, and matters only when they are few and large.
# It keeps their number, so whether it is made may depend on that.
_MANY_CLUSTERS = 250


@kernel
def sweep(
    rng: Generator,
    state: np.ndarray,
    errors: np.ndarray,
    wages: Wages,
    priors: Priors,
    improved: bool,
    counts: np.ndarray,
) -> None:
    """The sweep of West, Müller and Escobar (1994), and if ``improved`` moves of r and p."""
    surplus = state[PRODUCTIVITY] - state[RESERVATION]
    ceilings = np.full(errors.size, (1 + state[KAPPA]) ** 2 / (2 * state[KAPPA] * surplus))
    reassign(
        rng,
        density,
        log_wage_density,
        _draw_base,
        draw_error,
        errors,
        wages.all,
        ceilings,
        surplus * (1 - beta_of(state) ** 2),  # h − r
        state,
        counts,
    )
    members, starts = clusters_of(errors)
    grouped = wages.all[members]
    distinct = remix(rng, errors[members[starts[:-1]]], grouped, starts, state, counts)
    if improved:
        move_market(rng, state, distinct, grouped, starts, priors, counts)
    errors[members] = np.repeat(distinct, np.diff(starts))
    movable = priors.free[RESERVATION] and priors.free[PRODUCTIVITY]
    if improved and movable and distinct.size <= _MANY_CLUSTERS:
        distinct = stretch(rng, state, errors, wages.all, priors)
    draw_hyperparameters(rng, state, errors, distinct, wages.all, priors, counts)
    draw_concentration(rng, state, distinct.size, errors.size, priors, improved)
    counts[CLUSTERS] = distinct.size


@kernel
def density(error: float, wage: float, state: np.ndarray) -> float:
    """f(w | ε), (3.5)."""
    surplus, kappa = state[PRODUCTIVITY] - state[RESERVATION], state[KAPPA]
    margin = state[PRODUCTIVITY] - wage - error
    if margin > surplus or margin * (1 + kappa) ** 2 < surplus:
        return 0.0
    return (1 + kappa) / (2 * kappa) / math.sqrt(surplus * margin)


@kernel
def _draw_base(rng: Generator, state: np.ndarray) -> float:
    return state[ERROR_MEAN] + state[ERROR_SD] * rng.standard_normal()


@kernel
def _room(reported: np.ndarray, state: np.ndarray) -> tuple[float, float]:
    """The errors that put all of a cluster's true wages between r and h."""
    r, p = state[RESERVATION], state[PRODUCTIVITY]
    return r - reported[0], p - (p - r) * beta_of(state) ** 2 - reported[-1]


@kernel
def _cluster_log_likelihood(error: float, args: Any) -> float:
    reported, p = args
    return -0.5 * sum_log_distances(reported, p - error, p - error - reported[0])


@kernel
def _cluster_log_density(error: float, args: Any) -> float:
    prior = log_normal_within(error, args[1], args[2])
    return prior if prior == -math.inf else prior + _cluster_log_likelihood(error, args[0])


@kernel
def remix(
    rng: Generator,
    distinct: np.ndarray,
    grouped: np.ndarray,
    starts: np.ndarray,
    state: np.ndarray,
    counts: np.ndarray,
) -> np.ndarray:
    """Draw each cluster's error given its members. The log likelihood lies under its chord."""
    prior = state[ERROR_MEAN], state[ERROR_SD]
    for j in range(distinct.size):
        reported = grouped[starts[j] : starts[j + 1]]
        room, args = _room(reported, state), (reported, state[PRODUCTIVITY])
        if not room[0] < room[1]:  # The interval has shrunk to the current value, up to rounding.
            continue
        height = _cluster_log_likelihood(room[1], args)
        chord = (height - _cluster_log_likelihood(room[0], args)) / (room[1] - room[0])
        error = draw_under_line(
            rng, _cluster_log_likelihood, args, (room[1], height, chord), prior, room
        )
        if math.isnan(error):
            counts[FALLBACKS] += 1
            width = 2 * (room[1] - room[0])
            error = slice_step(rng, _cluster_log_density, (args, prior, room), distinct[j], width)
        distinct[j] = error
    return distinct


@kernel
def move_market(
    rng: Generator,
    state: np.ndarray,
    distinct: np.ndarray,
    grouped: np.ndarray,
    starts: np.ndarray,
    priors: Priors,
    counts: np.ndarray,
) -> None:
    """Metropolis moves of r and p that carry each cluster's error along within its room.

    One stretches p − r, one shifts r and p, and one shifts με with them.
    """
    free_r, free_p = priors.free[RESERVATION], priors.free[PRODUCTIVITY]
    for move in range(3 if free_r and free_p else int(free_r or free_p)):
        proposal, log_ratio, step = state.copy(), 0.0, rng.standard_normal()
        if move == 0:
            log_ratio = 2 * step / math.sqrt((np.diff(starts) ** 2).sum())
            growth = (state[PRODUCTIVITY] - state[RESERVATION]) * math.expm1(log_ratio)
            proposal[RESERVATION] -= growth * free_r / (free_r + free_p)
            proposal[PRODUCTIVITY] += growth * free_p / (free_r + free_p)
        else:
            with_mean = move == 2 and priors.free[ERROR_MEAN]
            step *= 2 * (
                priors.numbers[ERROR_MEAN, 1]
                if with_mean
                else state[ERROR_SD] / math.sqrt(distinct.size)
            )
            proposal[RESERVATION] += step
            proposal[PRODUCTIVITY] += step
            proposal[ERROR_MEAN] += step * with_mean
        moved = np.empty(distinct.size)
        log_ratio += _log_ratio(proposal, moved, state, distinct, grouped, starts, priors)
        if accepts(rng, log_ratio):
            for place in (RESERVATION, PRODUCTIVITY, ERROR_MEAN):
                state[place] = proposal[place]
            for j in range(distinct.size):
                distinct[j] = moved[j]
        else:
            counts[REJECTIONS] += 1


@kernel
def _log_ratio(
    proposal: np.ndarray,
    moved: np.ndarray,
    state: np.ndarray,
    distinct: np.ndarray,
    grouped: np.ndarray,
    starts: np.ndarray,
    priors: Priors,
) -> float:
    """Fill ``moved`` with the errors carried along; return the posterior ratio and Jacobian."""
    if not proposal[RESERVATION] > 0:
        return -math.inf
    stretch = (proposal[PRODUCTIVITY] - proposal[RESERVATION]) / (
        state[PRODUCTIVITY] - state[RESERVATION]
    )
    total = (
        log_prior(proposal, priors)
        - log_prior(state, priors)
        - grouped.size / 2 * math.log(stretch)
    )
    for j in range(distinct.size):
        reported = grouped[starts[j] : starts[j + 1]]
        old, new = _room(reported, state), _room(reported, proposal)
        if not (new[0] < new[1] and old[0] < old[1]):
            return -math.inf
        jacobian = (new[1] - new[0]) / (old[1] - old[0])
        moved[j] = new[0] + jacobian * (distinct[j] - old[0])
        total += math.log(jacobian)
        total += _cluster_log_likelihood(moved[j], (reported, proposal[PRODUCTIVITY]))
        total -= _cluster_log_likelihood(distinct[j], (reported, state[PRODUCTIVITY]))
        total -= (
            (moved[j] - proposal[ERROR_MEAN]) ** 2 - (distinct[j] - state[ERROR_MEAN]) ** 2
        ) / (2 * state[ERROR_SD] ** 2)
    return total


@kernel
def _run(rng: Generator, chain: Any, out: Any) -> None:
    run_urn(rng, sweep, draw_error, chain, out)


@kernel
def _log_marginal(wage: float, state: np.ndarray) -> float:
    return log_wage_density(wage, state) if state[PRODUCTIVITY] > state[RESERVATION] else -math.inf


@kernel
def _assimilate(rng: Generator, wages: np.ndarray, states: np.ndarray, priors: Priors) -> float:
    return assimilate(rng, density, _log_marginal, draw_error, sweep, wages, states, priors)


class DirichletErrorSweeper(UrnSweeper):
    """Workers share errors, which come from a normal base."""

    places: ClassVar = {**ErrorSweeper.places, "concentration": CONCENTRATION}
    latent_name = "error"
    run = staticmethod(_run)
    assimilate = staticmethod(_assimilate)
