"""Wage densities with the latent variables integrated out, as PyTensor graphs.

Every integral runs over a firm's place s (see ``market``), so a ``tilt``, the log of a weight on
s, can add the earnings distribution or a job spell to any of them. Nodes are placed for each
wage, where its integrand has mass, which keeps the relative error small far into the tails.

Wages have any shape. A tilt gets s with one or two more axes and returns the same shape.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf

from laborzoo.custom_ops import equilibrium_wage_logpdf
from laborzoo.custom_ops.quadrature import WINDOW, legendre
from laborzoo.models.burdett_mortensen.market import Market

type Tilt = Callable[[Any], Any]

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_HAIR = 1e-10


def log_density(wage: Any, market: Market, tilt: Tilt, top_coded: bool = False) -> Any:
    """The log density of ``wage``, or if ``top_coded`` the log probability of at least it."""
    if market.productivity is None:
        integral = _productivity if market.error_sd is None else _both
        return integral(wage, market, tilt, top_coded)
    if market.error_sd is not None:
        return _error(wage, market.productivity, market, tilt, top_coded)
    return _basic(wage, market, tilt, top_coded)


def nodes(edges: Sequence[Any], sizes: Sequence[int], crowded_panel: int = -1) -> tuple[Any, Any]:
    """Gauss–Legendre nodes and weights on consecutive panels, along a new last axis."""
    rules = [legendre(size, crowd_start=i == crowded_panel) for i, size in enumerate(sizes)]
    x: Any = edges[0][..., None]
    weights: Any = 0.0
    for panel, (start, stop) in enumerate(pairwise(edges)):
        # Padded rules give one elementwise expression, which is faster than joining panels.
        before, after = np.zeros(sum(sizes[:panel])), np.ones(sum(sizes[panel + 1 :]))
        width = (stop - start)[..., None]
        x = x + width * np.concatenate([before, rules[panel][0], after])
        weights = weights + width * np.concatenate([before, rules[panel][1], 0 * after])
    return x, weights


def log_sum(weights: Any, log_terms: Any) -> Any:
    """ln Σ weight × exp(log term), over the last axis."""
    peak = pt.floor(log_terms.max(axis=-1))  # Rounding spares it a gradient that would cancel.
    return peak + pt.log((weights * pt.exp(log_terms - peak[..., None])).sum(axis=-1))


def log_normal_cdf(z: Any) -> Any:
    """ln Φ(z)."""
    return normal_lcdf(0.0, 1.0, z)


def log_active_share(market: Market) -> Any:
    """ln P(p > r), the normaliser of the productivity distribution."""
    margin = market.log_productivity_mean - pt.log(market.reservation_wage)
    return log_normal_cdf(margin / market.log_productivity_sd)


def mean_productivity(market: Market) -> Any:
    """E[p | p > r]."""
    if market.productivity is not None:
        return market.productivity
    mean, sd = market.log_productivity_mean, market.log_productivity_sd
    weighted = log_active_share(market._replace(log_productivity_mean=mean + sd**2))
    return pt.exp(mean + sd**2 / 2 + weighted - log_active_share(market))


def _basic(wage: Any, market: Market, tilt: Tilt, top_coded: bool) -> Any:
    r, p, beta = market.reservation_wage, market.productivity, market.beta
    place = pt.sqrt(pt.clip((p - wage) / (p - r), beta**2, 1.0))
    if top_coded:
        s, weights = nodes([pt.full_like(place, beta), place], [32])
        mass = log_sum(weights / (1 - beta), tilt(s) + pt.zeros_like(s))
        return pt.switch((wage < market.max_wage) & (p > r), mass, -np.inf)
    s = place[..., None]
    return equilibrium_wage_logpdf(wage, r, p, market.kappa) + (tilt(s) + pt.zeros_like(s))[..., 0]


def _productivity(wage: Any, market: Market, tilt: Tilt, top_coded: bool) -> Any:
    """With s = tanh t, p = r + (w − r)cosh²t and f(w | p) dp = dt × 2/(2 − 2β): no singularity."""
    r, beta = market.reservation_wage, market.beta
    mean, sd = market.log_productivity_mean, market.log_productivity_sd
    excess = pt.switch(wage > r, wage - r, _HAIR * r)
    mode = mean if top_coded else mean - sd**2

    def t_at(z: Any) -> Any:
        sinh_squared = (pt.exp(mode + sd * z) - r) / excess - 1
        return pt.arcsinh(pt.sqrt(pt.maximum(sinh_squared, beta**2 / (1 - beta**2))))

    least = (pt.log(r + excess / (1 - beta**2)) - mode) / sd
    first, last = pt.maximum(least, -WINDOW), pt.sqrt(pt.maximum(least, 0.0) ** 2 + WINDOW**2)
    # Near w = r the integrand has a long flat stretch before its bell, which gets its own panel.
    edges, sizes = [t_at(first), t_at(first + 0.05 * (last - first)), t_at(last)], [12, 28]
    if top_coded:
        below = pt.full_like(excess, pt.arctanh(beta))
        edges, sizes = [below, edges[0] + _HAIR, *edges[1:]], [32, 32, 28]
    t, weights = nodes(edges, sizes)
    growth = pt.exp(2 * t)
    cosh_squared = 0.5 + 0.25 * (growth + 1 / growth)
    z = (pt.log(r + excess[..., None] * cosh_squared) - mode) / sd
    weight = tilt((growth - 1) / (growth + 1)) - pt.log1p(-beta) - log_active_share(market)
    if top_coded:
        return log_sum(weights / cosh_squared, log_normal_cdf(-z) + weight)
    density = log_sum(weights, weight - z**2 / 2) + sd**2 / 2 - mean - pt.log(sd) - _LOG_ROOT_2PI
    return pt.switch(wage > r, density, -np.inf)


def _error(wage: Any, p: Any, market: Market, tilt: Tilt, top_coded: bool, size: int = 36) -> Any:
    """Given s the reported wage is normal, so in s² the integrand is a normal density."""
    r, beta, sd = market.reservation_wage, market.beta, market.error_sd
    centre, width = (p - wage - market.error_mean) / (p - r), sd / (p - r)
    outside = pt.maximum(pt.maximum(beta**2 - centre, centre - 1), 0.0)
    reach = pt.sqrt(outside**2 + (WINDOW * width) ** 2)
    edges, sizes = (
        [pt.sqrt(pt.clip(centre + side * reach, beta**2, 1.0)) for side in (-1, 1)],
        [size],
    )
    if top_coded:
        edges, sizes = [pt.full_like(centre, beta), edges[0] + _HAIR, edges[1]], [size, size]
    s, weights = nodes(edges, sizes)
    z = (centre[..., None] - s**2) / width[..., None]
    kernel = log_normal_cdf(z) if top_coded else -(z**2) / 2 - pt.log(sd) - _LOG_ROOT_2PI
    return pt.switch(p > r, log_sum(weights / (1 - beta), kernel + tilt(s)), -np.inf)


def _both(wage: Any, market: Market, tilt: Tilt, top_coded: bool) -> Any:
    """Integrate the error model over z, which is standardised log productivity."""
    r, beta, noise = market.reservation_wage, market.beta, market.error_sd
    mean, sd = market.log_productivity_mean, market.log_productivity_sd
    true_wage = wage + market.error_mean

    def z_paying(highest_offer: Any) -> Any:
        return (pt.log(market.least_productivity(pt.maximum(highest_offer, r))) - mean) / sd

    # A high wage is put down to productivity or to error, whichever is the smaller surprise.
    typical = pt.maximum(pt.exp(mean), r)
    by_error = pt.maximum(true_wage - market.wage_at(beta, typical), 0.0) / noise
    by_error_squared = by_error**2 + ((pt.log(typical) - mean) / sd) ** 2
    reach = pt.sqrt(
        pt.minimum(pt.maximum(z_paying(true_wage), 0) ** 2, by_error_squared) + WINDOW**2
    )
    first = pt.maximum(z_paying(true_wage - reach * noise), -reach - sd) + _HAIR
    # The likelihood climbs a cliff where h reaches the true wage, which gets its own panel.
    cliff_top = z_paying(pt.maximum(true_wage, r) + 3 * noise)
    middle = pt.clip(cliff_top, first, (first + reach) / 2)
    z, weights = nodes([first, middle, reach], [32, 32], crowded_panel=1)
    given_z = _error(wage[..., None], pt.exp(mean + sd * z), market, tilt, top_coded, size=24)
    return log_sum(weights, given_z - z**2 / 2) - _LOG_ROOT_2PI - log_active_share(market)
