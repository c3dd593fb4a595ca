"""Lognormal productivity, Koop (2002), §8.2.1.

Integrals over a worker's productivity use t, where p = r + (w − r)cosh²t. Then f(w | p) dp is a
constant times dt, for t above artanh β, and nothing is singular.
"""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.quadrature import WINDOW, legendre

from ..draws import (
    TRIES,
    accepts,
    draw_by_inversion,
    draw_normal_mean,
    draw_normal_sd,
    log_normal_tail,
    slice_step,
    truncated_normal,
)
from ..interpolation import smooth_sum
from .conditionals import draw_reservation_wage
from .state import (
    FALLBACKS,
    KAPPA,
    MEAN,
    REJECTIONS,
    RESERVATION,
    SD,
    Priors,
    Wages,
    beta_of,
    least_productivity,
    least_reservation_wage,
    log_prior,
    prior_of,
)
from .sweeper import KoopSweeper, locate_reservation_wage, place_reservation_wage, run_sweeps

_KNEE = 0.05
_FLAT_RULE, _BELL_RULE = legendre(12), legendre(28)


@kernel
def sweep(
    rng: Generator,
    state: np.ndarray,
    log_p: np.ndarray,
    wages: Wages,
    priors: Priors,
    counts: np.ndarray,
) -> None:
    """The paper's sweep, with the normaliser of p > r restored."""
    for i in range(log_p.size):
        log_p[i] = draw_log_productivity(rng, wages.all[i], state, counts)
    draw_hyperparameters(rng, state, log_p, log_p, wages, priors, counts)


@kernel
def draw_hyperparameters(
    rng: Generator,
    state: np.ndarray,
    log_p: np.ndarray,
    markets: np.ndarray,
    wages: Wages,
    priors: Priors,
    counts: np.ndarray,
) -> None:
    """A.1, A.3 and A.4. ``log_p`` is by worker, and ``markets`` has each distinct value once."""
    n = markets.size
    if priors.free[RESERVATION]:
        p, least, beta = np.exp(log_p), -math.inf, beta_of(state)
        for i in range(p.size):
            least = max(least, least_reservation_wage(wages.all[i], p[i], beta))
        bounds, prior = (least, wages.all[0]), prior_of(priors, RESERVATION)
        r = draw_reservation_wage(rng, state[RESERVATION], bounds, p, 1, prior, counts)
        _correct_for_truncation(rng, state, RESERVATION, r, n, counts)
    if priors.free[MEAN]:
        # A.3, with the prior mean where the paper prints μ₀.
        mean = draw_normal_mean(rng, markets, state[SD], prior_of(priors, MEAN))
        _correct_for_truncation(rng, state, MEAN, mean, n, counts)
    if priors.free[SD]:
        sd = draw_normal_sd(rng, markets, state[MEAN], prior_of(priors, SD))
        _correct_for_truncation(rng, state, SD, sd, n, counts)
    _slice_mean_and_sd(rng, state, markets, priors)


@kernel
def log_active_share(state: np.ndarray) -> float:
    """ln P(p > r), the normaliser of the productivity distribution."""
    return log_normal_tail((math.log(state[RESERVATION]) - state[MEAN]) / state[SD])


@kernel
def _correct_for_truncation(
    rng: Generator, state: np.ndarray, place: int, proposal: float, n: int, counts: np.ndarray
) -> None:
    """The paper's conditionals omit P(p > r)⁻ⁿ, so its draws are Metropolis proposals."""
    current, before = state[place], log_active_share(state)
    state[place] = proposal
    if not accepts(rng, n * (before - log_active_share(state))):
        state[place] = current
        counts[REJECTIONS] += 1


@kernel
def _slice_mean_and_sd(
    rng: Generator, state: np.ndarray, markets: np.ndarray, priors: Priors
) -> None:
    """Where P(p > r) is well below one, those proposals are all refused and a chain would stick.

    So follow them with a slice step on the same two conditionals.
    """
    moments, width = (markets.size, markets.mean(), markets.var()), 5 / math.sqrt(markets.size)
    for place in (MEAN, SD):
        if priors.free[place]:
            args = place, moments, state, priors
            x = state[MEAN] if place == MEAN else math.log(state[SD])
            _log_conditional(slice_step(rng, _log_conditional, args, x, width), args)


@kernel
def _log_conditional(x: float, args: Any) -> float:
    """A.3 or A.4 with the normaliser, at μπ or ln σπ. Writes the value into the state."""
    place, (n, mean, variance), state, priors = args
    state[place] = x if place == MEAN else math.exp(x)
    squares = (variance + (mean - state[MEAN]) ** 2) / state[SD] ** 2
    return log_prior(state, priors) - n * (
        math.log(state[SD]) + squares / 2 + log_active_share(state)
    )


@kernel
def draw_log_productivity(
    rng: Generator, wage: float, state: np.ndarray, counts: np.ndarray
) -> float:
    """One worker's ln p given the wage, truncated to h ≥ w where the paper prints p ≥ h."""
    r, sd = state[RESERVATION], state[SD]
    least = least_productivity(wage, r, beta_of(state))
    lower, mode = math.log(least), state[MEAN] - sd**2
    # f(w | p) is 1/p, which shifts the normal's mean, times a factor that falls with p.
    bound = (1 - r / least) * (1 - wage / least)
    for _ in range(TRIES):
        log_p = truncated_normal(rng, mode, sd, lower, math.inf)
        inverse = math.exp(-log_p)
        if rng.random() ** 2 * (1 - r * inverse) * (1 - wage * inverse) < bound:
            return log_p
    counts[FALLBACKS] += 1
    start, _, stop = _window(wage, state)
    t = draw_by_inversion(rng, _log_integrand, (wage, r, mode, sd), start, stop)
    return math.log(r + (wage - r) * math.cosh(t) ** 2)


@kernel
def _log_integrand(t: float, args: Any) -> float:
    wage, r, mode, sd = args
    growth = math.exp(2 * t)
    p = r + (wage - r) * (0.5 + 0.25 * (growth + 1 / growth))
    return -0.5 * ((math.log(p) - mode) / sd) ** 2


@kernel
def _window(wage: float, state: np.ndarray) -> tuple[float, float, float]:
    """Where the integrand in t starts, where its flat stretch is over, and where it ends."""
    r, sd = state[RESERVATION], state[SD]
    least, mode = least_productivity(wage, r, beta_of(state)), state[MEAN] - sd**2
    z = (math.log(least) - mode) / sd
    first, last = max(z, -WINDOW), math.hypot(max(z, 0.0), WINDOW)

    def t_at(z: float) -> float:
        return math.asinh(math.sqrt((max(math.exp(mode + sd * z), least) - wage) / (wage - r)))

    return t_at(first), t_at(first + _KNEE * (last - first)), t_at(last)


@kernel
def log_wage_density(wage: float, state: np.ndarray) -> float:
    """ln f(w) for w > r, with productivity integrated out."""
    r, sd = state[RESERVATION], state[SD]
    start, knee, stop = _window(wage, state)
    args = wage, r, state[MEAN] - sd**2, sd
    at_start = _log_integrand(start, args)
    peak = at_start if r + (wage - r) * math.cosh(start) ** 2 > math.exp(args[2]) else 0.0
    total = 0.0
    for (nodes, weights), a, b in ((_FLAT_RULE, start, knee), (_BELL_RULE, knee, stop)):
        for k in range(nodes.size):
            height = _log_integrand(a + (b - a) * nodes[k], args) - peak
            total += (b - a) * weights[k] * math.exp(height)
    scale = (1 + 1 / state[KAPPA]) / (sd * math.sqrt(2 * math.pi))
    return peak + math.log(total * scale) + sd**2 / 2 - state[MEAN] - log_active_share(state)


@kernel
def _log_density_by_excess(log_excess: float, state: np.ndarray) -> float:
    """``log_wage_density`` as a function of ln(w − r), in which it is smooth."""
    return log_wage_density(state[RESERVATION] + math.exp(log_excess), state)


@kernel
def locate(x: np.ndarray, state: np.ndarray, wages: Wages, priors: Priors) -> None:
    """The distance of r from its wall, μπ from the mean wage, and ln σπ."""
    if priors.free[RESERVATION]:
        x[RESERVATION] = locate_reservation_wage(state[RESERVATION], wages)
    x[MEAN], x[SD] = state[MEAN] - math.log(wages.mean), math.log(state[SD])


@kernel
def log_posterior(x: np.ndarray, args: Any) -> float:
    """The posterior in the coordinates of ``locate``, with productivities integrated out."""
    state, wages, priors = args
    total = 0.0
    if priors.free[RESERVATION]:
        total += place_reservation_wage(x[RESERVATION], state, wages)
    if priors.free[MEAN]:
        state[MEAN] = x[MEAN] + math.log(wages.mean)
    if priors.free[SD]:
        state[SD] = math.exp(x[SD])
    if not state[RESERVATION] < wages.all[0]:
        return -math.inf
    log_excess = np.log(wages.distinct - state[RESERVATION])
    total += smooth_sum(_log_density_by_excess, state, log_excess, wages.ties)
    return total + log_prior(state, priors)


@kernel
def _run(rng: Generator, chain: Any, out: Any) -> None:
    run_sweeps(rng, sweep, locate, log_posterior, chain, out)


class ProductivitySweeper(KoopSweeper):
    """A market for each worker, with lognormal productivity."""

    places: ClassVar = {
        "reservation_wage": RESERVATION,
        "log_productivity_mean": MEAN,
        "log_productivity_sd": SD,
        "kappa": KAPPA,
    }
    latent_name = "log_productivity"
    run = staticmethod(_run)
