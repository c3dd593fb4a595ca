"""The McCall posterior, in coordinates in which its parameters are nearly independent.

The data speak of the offers, the hazard λ and the reservation wage r, so those are the
coordinates. Given r, the optimality condition yields income, or else the arrival probability, in
closed form. With covariates the coordinates describe a searcher at their means.
"""

import math
from typing import NamedTuple

import numpy as np

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.offers.families import LOGNORMAL, offer_tail, solve_reservation_wage
from laborzoo.custom_ops.offers.noisy_wage import noisy_wage

from ..densities import log_prior

SCALE, SHAPE, ARRIVAL, INCOME, ERROR_SD, EFFECTS = range(6)
"""Places in the state and in the position. The covariates' effects run from the last one on."""

NEITHER = -1
EXITS, STAYS, COUNT, TOTAL, LOG_TOTAL, LOG_SQUARES, LOWEST = range(7)


class Target(NamedTuple):
    """The data and the priors. Searchers with the same covariates form a group.

    ``totals`` has a row of sufficient statistics per group. ``design`` holds the groups' covariates
    less ``means``, and ``acts_on`` the place that each one shifts. Under measurement error, group
    g's log wages run from ``starts[g]`` to ``starts[g + 1]`` of ``reports``. ``carrier`` is the
    place whose coordinate is r, and ``patience`` is β/(1 − β(1 − δ)). If it is income's, the
    coordinate is asinh((r − ``centre``)/``gap``): the posterior can have a spike near the lowest
    wage and a wide plateau where every offer is accepted, and this gives both a like width.
    """

    family: int
    patience: float
    carrier: int
    centre: float
    gap: float
    free: np.ndarray
    priors: np.ndarray
    totals: np.ndarray
    design: np.ndarray
    means: np.ndarray
    acts_on: np.ndarray
    reports: np.ndarray
    starts: np.ndarray


@kernel
def _shifts(
    state: np.ndarray, covariates: np.ndarray, target: Target
) -> tuple[float, float, float]:
    """What these covariates add to the log scale of offers, the log odds of arrival, and income."""
    scale = arrival = income = 0.0
    for k in range(covariates.size):
        effect = state[EFFECTS + k] * covariates[k]
        if target.acts_on[k] == SCALE:
            scale += effect if target.family == LOGNORMAL else -effect
        elif target.acts_on[k] == ARRIVAL:
            arrival += effect
        else:
            income += effect
    return scale, arrival, income


@kernel
def _tilted(chance: float, log_odds: float) -> float:
    return chance / (chance + (1 - chance) * math.exp(-log_odds)) if log_odds else chance


@kernel
def _reservation_wage(target: Target, scale: float, shape: float, p: float, y: float) -> float:
    return scale * solve_reservation_wage(target.family, y / scale, target.patience * p, shape)


@kernel
def _log_scale(state: np.ndarray, target: Target) -> float:
    return state[SCALE] if target.family == LOGNORMAL else -math.log(state[SCALE])


@kernel
def locate(state: np.ndarray, target: Target) -> np.ndarray:
    """The position of these parameter values."""
    position, shape = state.copy(), state[SHAPE]
    to_scale, to_arrival, to_income = _shifts(state, target.means, target)
    log_scale = _log_scale(state, target) + to_scale
    scale, p, y = (
        math.exp(log_scale),
        _tilted(state[ARRIVAL], to_arrival),
        state[INCOME] + to_income,
    )
    r = _reservation_wage(target, scale, shape, p, y)
    log_share, surplus = offer_tail(target.family, r / scale, shape)[:2]

    position[SCALE] = log_scale + (0.0 if target.family == LOGNORMAL else math.log(shape))
    position[SHAPE], position[ERROR_SD] = math.log(shape), math.log(state[ERROR_SD])
    position[ARRIVAL], position[INCOME] = math.log(p), y
    if target.carrier == INCOME:
        position[ARRIVAL] = math.log(p) + log_share
        position[INCOME] = math.asinh((r - target.centre) / target.gap)
    elif target.carrier == ARRIVAL:  # ln(r − y)
        position[ARRIVAL] = math.log(target.patience * p * scale * surplus)
    return position


@kernel
def log_posterior(position: np.ndarray, args: tuple[np.ndarray, Target]) -> float:
    """The inverse of ``locate`` writes the state. Returns the log density of the position."""
    state, target = args
    free, family, jacobian = target.free, target.family, 0.0
    for place in range(EFFECTS, state.size):
        state[place] = position[place]
    for place in (SHAPE, ERROR_SD):
        if free[place]:
            state[place] = math.exp(position[place])
            jacobian += position[place]
    shape = state[SHAPE]
    to_scale, to_arrival, to_income = _shifts(state, target.means, target)
    if free[SCALE] and family == LOGNORMAL:
        state[SCALE] = position[SCALE] - to_scale
    elif free[SCALE]:
        state[SCALE] = shape * math.exp(to_scale - position[SCALE])
        jacobian += math.log(state[SCALE])
    log_scale = _log_scale(state, target) + to_scale
    scale = math.exp(log_scale)
    p = math.exp(position[ARRIVAL]) if free[ARRIVAL] else _tilted(state[ARRIVAL], to_arrival)
    y = position[INCOME] if free[INCOME] else state[INCOME] + to_income

    if target.carrier == NEITHER:
        r = _reservation_wage(target, scale, shape, p, y)
    elif target.carrier == INCOME:
        r = target.centre + target.gap * math.sinh(position[INCOME])
        jacobian += math.log(math.cosh(position[INCOME]))
    else:
        r = y + math.exp(position[ARRIVAL])
    log_share, surplus = offer_tail(family, r / scale, shape)[:2]
    if target.carrier == INCOME:
        p = math.exp(position[ARRIVAL] - log_share) if free[ARRIVAL] else p
        y = r - target.patience * p * scale * surplus
    elif target.carrier == ARRIVAL:
        p = math.exp(position[ARRIVAL]) / (target.patience * scale * surplus)
    if not 0 < p <= 1:
        return -math.inf
    if target.carrier != NEITHER:
        jacobian += math.log1p(target.patience * p * math.exp(log_share))
    if free[ARRIVAL]:
        state[ARRIVAL] = _tilted(p, -to_arrival)
        jacobian += math.log(state[ARRIVAL])
        jacobian += math.log((1 - state[ARRIVAL]) / (1 - p)) if to_arrival else 0.0
    if free[INCOME]:
        state[INCOME] = y - to_income

    density = jacobian
    for place in range(state.size):
        density += log_prior(state[place], target.priors, place) if free[place] else 0.0
    if target.means.size == 0:
        return density + _group(0, state, target, log_scale, r, log_share, p)
    for g in range(len(target.totals)):
        if not density > -math.inf:
            break
        to_scale, to_arrival, to_income = _shifts(state, target.design[g], target)
        own_scale, own_p = math.exp(log_scale + to_scale), _tilted(p, to_arrival)
        r = _reservation_wage(target, own_scale, shape, own_p, y + to_income)
        log_share = offer_tail(family, r / own_scale, shape)[0]
        density += _group(g, state, target, log_scale + to_scale, r, log_share, own_p)
    return density


@kernel
def _group(
    g: int,
    state: np.ndarray,
    target: Target,
    log_scale: float,
    r: float,
    log_share: float,
    p: float,
) -> float:
    """One group's log likelihood, up to a constant: the paper's §3."""
    totals, shape = target.totals, state[SHAPE]
    count, log_hazard = totals[g, COUNT], math.log(p) + log_share
    density = totals[g, EXITS] * log_hazard - count * log_share
    if totals[g, STAYS]:
        density += totals[g, STAYS] * math.log1p(-math.exp(log_hazard))
    if target.reports.size:
        floor = r * math.exp(-log_scale)
        for i in range(target.starts[g], target.starts[g + 1]):
            report = target.reports[i] - log_scale
            density += noisy_wage(target.family, report, floor, shape, state[ERROR_SD])[0]
        return density
    if r > totals[g, LOWEST]:
        return -math.inf
    if target.family == LOGNORMAL:
        squares = totals[g, LOG_SQUARES] - log_scale * (
            2 * totals[g, LOG_TOTAL] - count * log_scale
        )
        return density - count * math.log(shape) - squares / (2 * shape * shape)
    density += shape * totals[g, LOG_TOTAL] - totals[g, TOTAL] * math.exp(-log_scale)
    return density - count * (shape * log_scale + math.lgamma(shape))
