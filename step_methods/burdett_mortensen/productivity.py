"""Lognormal productivity, Koop (2002), §8.2.1.

Integrals over a worker's productivity use t, where p = r + (w − r)cosh²t. Then f(w | p) dp is a
constant times dt, for t above artanh β, and nothing is singular. Earnings and caps add a weight
on s = tanh t, which can be steep where t is small. Their integrals use v, where eᵗ = 1 + eᵛ.
"""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel, template
from laborzoo.custom_ops.quadrature import WINDOW, legendre

from ..draws import (
    TRIES,
    LogDensity,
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
from .samples import draw_under_steps, draw_wage_above, share_above, weight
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
    heaps,
    is_earnings,
    least_productivity,
    least_reservation_wage,
    log_prior,
    prior_of,
    softplus_inverse,
)
from .sweeper import KoopSweeper, locate_reservation_wage, place_reservation_wage, run_sweeps

_KNEE = 0.05
_FLAT_RULE, _STEEP_RULE, _BELL_RULE = legendre(12), legendre(16), legendre(28)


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
    paid = wages.all.copy()
    for i in range(log_p.size):
        top_coded = i >= wages.exact
        log_p[i] = draw_log_productivity(rng, paid[i], state, counts, top_coded)
        if top_coded:
            paid[i] = draw_wage_above(rng, paid[i], math.exp(log_p[i]), state)
    draw_hyperparameters(rng, state, log_p, log_p, paid, priors, counts)


@kernel
def draw_hyperparameters(
    rng: Generator,
    state: np.ndarray,
    log_p: np.ndarray,
    markets: np.ndarray,
    wages: np.ndarray,
    priors: Priors,
    counts: np.ndarray,
) -> None:
    """A.1, A.3 and A.4. ``log_p`` is by worker, and ``markets`` has each distinct value once."""
    n = markets.size
    if priors.free[RESERVATION]:
        p, bounds, beta = np.exp(log_p), (-math.inf, math.inf), beta_of(state)
        for i in range(p.size):
            least = least_reservation_wage(wages[i], p[i], beta)
            bounds = max(bounds[0], least), min(bounds[1], wages[i])
        r, prior = state[RESERVATION], prior_of(priors, RESERVATION)
        r = draw_reservation_wage(rng, r, bounds, p, 1, prior, counts, is_earnings(state))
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
    rng: Generator, wage: float, state: np.ndarray, counts: np.ndarray, top_coded: bool = False
) -> float:
    """One worker's ln p given the wage, truncated to h ≥ w where the paper prints p ≥ h."""
    if top_coded or is_earnings(state):
        return _draw_weighted(rng, wage, state, counts, top_coded)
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
    start, _, stop = _window(wage, mode, state)
    t = draw_by_inversion(rng, _log_integrand, (wage, r, mode, sd), start, stop)
    return math.log(r + (wage - r) * math.cosh(t) ** 2)


@kernel
def _draw_weighted(
    rng: Generator, wage: float, state: np.ndarray, counts: np.ndarray, top_coded: bool
) -> float:
    """The same given earnings, or given only that the wage is at least this."""
    r, mean, sd, beta = state[RESERVATION], state[MEAN], state[SD], beta_of(state)
    lower, mode = math.log(least_productivity(max(wage, r), r, beta)), mean - sd**2
    if top_coded:
        for _ in range(TRIES):
            log_p = truncated_normal(rng, mean, sd, lower, math.inf)
            if rng.random() < share_above(wage, math.exp(log_p), state):
                return log_p
    else:
        edges = lower, math.log(least_productivity(wage, r, math.sqrt(beta))), math.inf
        log_p = draw_under_steps(rng, _earnings_factor, (wage, r), (mode, sd), edges)
        if not math.isnan(log_p):
            return log_p
    counts[FALLBACKS] += 1
    start, _, stop = _window(wage, mean if top_coded else mode, state)
    args = (wage, r, mode, sd), beta, is_earnings(state), top_coded
    v = draw_by_inversion(rng, _log_weighted, args, softplus_inverse(start), softplus_inverse(stop))
    return math.log(_market_at(math.exp(v), wage, r)[0])


@kernel
def _earnings_factor(log_p: float, args: Any) -> float:
    """p times the density of earnings, less its constant. It falls with p."""
    (wage, r), inverse = args, math.exp(-log_p)
    margin = 1 - wage * inverse
    return math.sqrt((1 - r * inverse) / margin) / margin


@kernel
def _log_integrand(t: float, args: Any) -> float:
    wage, r, mode, sd = args
    growth = math.exp(2 * t)
    p = r + (wage - r) * (0.5 + 0.25 * (growth + 1 / growth))
    return -0.5 * ((math.log(p) - mode) / sd) ** 2


@kernel
def _market_at(rise: float, wage: float, r: float) -> tuple[float, float]:
    """The p and s that pay this wage, where ``rise`` is eᵛ."""
    growth = (1 + rise) ** 2
    return r + (wage - r) * (0.5 + 0.25 * (growth + 1 / growth)), (growth - 1) / (growth + 1)


@kernel
def _log_weighted(v: float, args: Any) -> float:
    """``_log_integrand`` in v, with the weight of earnings or of a cap."""
    (wage, r, mode, sd), beta, earnings, top_coded = args
    rise = math.exp(v)
    p, s = _market_at(rise, wage, r)
    factor = weight(s, p - r, beta, earnings, top_coded) * rise / (1 + rise)
    return math.log(factor) - 0.5 * ((math.log(p) - mode) / sd) ** 2


@kernel
def _window(wage: float, mode: float, state: np.ndarray) -> tuple[float, float, float]:
    """The t at which a bell around ln p = ``mode`` starts, stops being flat, and ends."""
    r, sd = state[RESERVATION], state[SD]
    least = least_productivity(wage, r, beta_of(state))
    z = (math.log(least) - mode) / sd
    first, last = max(z, -WINDOW), math.hypot(max(z, 0.0), WINDOW)

    def t_at(z: float) -> float:
        return math.asinh(math.sqrt((max(math.exp(mode + sd * z), least) - wage) / (wage - r)))

    return t_at(first), t_at(first + _KNEE * (last - first)), t_at(last)


@template
def _integral(log_integrand: LogDensity, args: Any, panels: Any, peak: float) -> float:
    """Over panels, each a rule and its two ends, and in units of exp(peak)."""
    total = 0.0
    for (nodes, weights), a, b in panels:
        for k in range(nodes.size):
            height = log_integrand(a + (b - a) * nodes[k], args) - peak
            total += (b - a) * weights[k] * math.exp(height)
    return total


@kernel
def log_wage_density(wage: float, state: np.ndarray, top_coded: bool = False) -> float:
    """ln f(w) for w > r, or the log chance of at least w, with productivity integrated out."""
    r, sd, earnings = state[RESERVATION], state[SD], is_earnings(state)
    if top_coded and wage <= r:
        return 0.0
    mode = state[MEAN] - sd**2
    # The weight of a cap grows like p, which shifts the bell back.
    start, knee, stop = _window(wage, state[MEAN] if top_coded else mode, state)
    args = wage, r, mode, sd
    at_start = _log_integrand(start, args)
    peak = at_start if r + (wage - r) * math.cosh(start) ** 2 > math.exp(mode) else 0.0
    if earnings or top_coded:
        start, knee, stop = softplus_inverse(start), softplus_inverse(knee), softplus_inverse(stop)
        panels = (_STEEP_RULE, start, knee), (_BELL_RULE, knee, stop)
        total = _integral(_log_weighted, (args, beta_of(state), earnings, top_coded), panels, peak)
    else:
        panels = (_FLAT_RULE, start, knee), (_BELL_RULE, knee, stop)
        total = _integral(_log_integrand, args, panels, peak)
    scale = (1 + 1 / state[KAPPA]) / (sd * math.sqrt(2 * math.pi))
    return peak + math.log(total * scale) + sd**2 / 2 - state[MEAN] - log_active_share(state)


@kernel
def _log_density_by_excess(log_excess: float, args: Any) -> float:
    """``log_wage_density`` as a function of ln(w − r), in which it is smooth."""
    state, top_coded = args
    return log_wage_density(state[RESERVATION] + math.exp(log_excess), state, top_coded)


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
    for top_coded in (False, True):
        wage, ties = heaps(wages, top_coded)
        first = np.searchsorted(wage, state[RESERVATION], "right")  # A cap under r says nothing.
        log_excess = np.log(wage[first:] - state[RESERVATION])
        total += smooth_sum(_log_density_by_excess, (state, top_coded), log_excess, ties[first:])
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
