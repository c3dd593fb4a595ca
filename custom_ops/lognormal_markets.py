"""The density of a wage, and of any job spell with it, across markets of lognormal productivity.

This is the kernel of ``distributions.posting``, which explains the integral and its nodes. The
slopes are taken under the integral sign.
"""

import math
from functools import partial

import numpy as np

from .compiled import inlined, kernel
from .elementary import LOG_ROOT_TWO_PI, exp, log, normal_cdf
from .quadrature import WINDOW, legendre

CENSORED, LAID_OFF, MOVED, ENDED = range(4)
"""How a job spell closed. ENDED is for a spell whose destination is not known."""

KNEE, PANELS = 0.05, (16, 32)
_FLAT, _BELL = (np.array(legendre(size)) for size in PANELS)
# The nodes and the weights of both panels, in units of each one's width.
_RULE = np.block([[_FLAT, np.repeat([[1.0], [0.0]], PANELS[1], 1)], [np.zeros(_FLAT.shape), _BELL]])


@inlined
def _edge(sinh_squared: float) -> float:
    """eᵛ, which is eᵗ − 1."""
    return math.sqrt(sinh_squared) + sinh_squared / (1 + math.sqrt(1 + sinh_squared))


@partial(kernel, fastmath={"reassoc", "contract"})  # So that the sums can be vectorised.
def _sums(
    edges: tuple[float, ...], firms: tuple[float, ...], job: tuple[float, ...], earnings: bool
) -> tuple[float, ...]:
    (start, flat, bell), (excess, r, mode, sd), (decay, base, rise, peak) = edges, firms, job
    total = by_z = by_squares = by_r = by_excess = by_s = by_rise = 0.0
    for k in range(_RULE.shape[1]):
        above = exp(start + flat * _RULE[0, k] + bell * _RULE[2, k])
        shrink = 1 / (1 + above)
        cosh, sinh = (1 + above + shrink) / 2, above * (1 + shrink) / 2
        s, p = sinh / cosh, r + excess * cosh**2
        z = (log(p) - mode) * (1 / sd)
        term = (flat * _RULE[1, k] + bell * _RULE[3, k]) * above * shrink
        term *= exp(-0.5 * z * z - decay * s - peak) * (1 / (s * s) if earnings else 1.0)
        by_rise += term * s
        term *= base + rise * s
        total += term
        by_s += term * s
        by_z += term * z
        by_squares += term * z * z
        by_r += term * z / p
        by_excess += term * z / p * cosh**2
    return total, by_z, by_squares, by_r, by_excess, by_s, by_rise


@kernel
def log_density(
    earnings: int,
    wage: float,
    r: float,
    mean: float,
    sd: float,
    kappa: float,
    layoff_rate: float,
    duration: float,
    outcome: float,
) -> tuple[float, ...]:
    """The log density, and its slope in each argument after the first."""
    if not r < wage < math.inf:
        return -math.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    excess, beta, mode = wage - r, 1 / (1 + kappa), mean - sd**2
    lowest = 1 / (kappa * (2 + kappa))  # sinh²t, where s is β.
    least = (log(r + excess * (1 + lowest)) - mode) / sd
    first = max(least, -math.sqrt(WINDOW**2 + 2 * kappa * layoff_rate * duration))
    last = math.sqrt(max(least, 0.0) ** 2 + WINDOW**2)

    def edge_at(z: float) -> float:
        return _edge(max((exp(mode + sd * z) - r) / excess - 1, lowest))

    above = _edge(lowest) if first == least else edge_at(first)
    start, knee, stop = log(above), log(edge_at(first + KNEE * (last - first))), log(edge_at(last))
    decay = layoff_rate * duration / beta
    base = -1.0 if outcome == MOVED else 0.0 if outcome == ENDED else 1.0
    rise = 0.0 if base == 1 else 1 / beta
    peak = -0.5 * max(least, 0.0) ** 2 - decay * (1 - 2 / (1 + (1 + above) ** 2))
    total, by_z, by_squares, by_r, by_excess, by_s, by_rise = _sums(
        (start, knee - start, stop - knee),
        (excess, r, mode, sd),
        (decay, base, rise, peak),
        earnings > 0,
    )

    margin, ended, unit = (mean - log(r)) / sd, outcome != CENSORED, 1 / (total * sd)
    _, log_active, hazard = normal_cdf(margin)
    factor = (beta if earnings else 1.0) * (layoff_rate if ended else 1.0) / (sd * kappa * beta)
    at_least = exp(-0.5 * least**2 - decay * beta - peak) * (base + rise * beta) * (first == least)
    by_beta = (decay * by_s - rise * by_rise) / beta
    by_beta -= at_least * (1 + lowest) / (beta**2 if earnings else 1.0)
    by_beta = by_beta / total + (earnings > 0) / beta + 1 / (kappa * beta)
    return (
        log(total * factor) + peak + sd**2 / 2 - mean - LOG_ROOT_TWO_PI - log_active,
        -by_excess * unit,
        (by_excess - by_r) * unit + hazard / (r * sd),
        by_z * unit - 1 - hazard / sd,
        (by_squares - 2 * sd * by_z) * unit + sd + (hazard * margin - 1) / sd,
        -by_beta * beta**2,
        ended / layoff_rate - duration * by_s / (beta * total),
        -layoff_rate * by_s / (beta * total),
        0.0,
    )


@kernel
def log_densities(earnings: int, x: np.ndarray, out: np.ndarray) -> None:
    """``log_density`` of each column."""
    for i in range(x.shape[1]):
        job = x[5, i], x[6, i], x[7, i]
        out[0, i] = log_density(earnings, x[0, i], x[1, i], x[2, i], x[3, i], x[4, i], *job)[0]
