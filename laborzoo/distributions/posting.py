"""Burdett–Mortensen wage densities with the latent variables integrated out, as graphs.

Every integral runs over a firm's place s (see ``market``), so a weight on s can add the earnings
distribution or a job spell to any of them. Nodes are placed for each wage, where its integrand
has mass, which keeps the relative error small far into the tails.

Wages, parameters and job spells broadcast. Each integral adds its nodes as a last axis.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf
from pytensor.tensor.elemwise import Elemwise

from laborzoo.custom_ops import equilibrium_wage_logpdf, lognormal_markets
from laborzoo.custom_ops.elementary import LOG_ROOT_TWO_PI
from laborzoo.custom_ops.elementwise_op import ElementwiseOp
from laborzoo.custom_ops.implicit import with_slopes
from laborzoo.custom_ops.lognormal_markets import CENSORED, ENDED, KNEE, MOVED, PANELS
from laborzoo.custom_ops.lognormal_markets import LAID_OFF as LAID_OFF
from laborzoo.custom_ops.quadrature import WINDOW, legendre

from .market import Market

SAMPLES = "offers", "earnings"

_HAIR = 1e-10


class Seen(NamedTuple):
    """How a wage was sampled, whether it is only a lower limit, and any job spell with it.

    ``error`` is the kind of measurement error, in a market that has one.
    """

    sample: str
    top_coded: bool = False
    layoff_rate: Any = None
    duration: Any = None
    outcome: Any = None
    error: str = "additive"

    @property
    def in_logs(self) -> bool:
        return self.error == "multiplicative"

    @property
    def ndim(self) -> int:
        return max(getattr(x, "ndim", 0) for x in self)

    def pull(self, market: Market) -> Any:
        """What a long job spell adds to WINDOW², towards the top of a market's wages.

        The spell is e^(κ × layoff rate × duration) times as likely there as at the bottom.
        """
        if self.layoff_rate is None or self.top_coded:  # Then the nodes reach the top anyway.
            return 0.0
        return 2 * market.kappa * self.layoff_rate * self.duration


def log_density(wage: Any, market: Market, seen: Seen) -> Any:
    """The log density of ``wage`` and its job spell. A top-coded wage has a probability."""
    if market.error_sd is None:
        return (_productivity if market.productivity is None else _basic)(wage, market, seen)
    reported = _both if market.productivity is None else _error
    if not seen.in_logs:
        return reported(wage, market, seen)
    # Every report is positive, and so is at least a top code that is not.
    outside = (wage <= 0) | pt.isinf(wage)
    density = reported(pt.switch(outside, _HAIR, wage), market, seen)
    return pt.switch(pt.eq(wage, np.inf) if seen.top_coded else outside, -np.inf, density)


def _by_node[T: (Market, Seen)](values: T) -> T:
    """With a last axis, along which to meet the nodes."""
    fields: list[Any] = list(values)
    return type(values)(*(x[..., None] if getattr(x, "ndim", 0) else x for x in fields))


def _log_weight(s: Any, market: Market, seen: Seen) -> Any:
    """What the sample and the job spell add at s. All three already have the nodes' axis."""
    # G = F/(1 + κ(1−F)) has β/s² times the density of F.
    weight = pt.log(market.beta / s**2) if seen.sample == "earnings" else pt.zeros_like(s)
    if seen.layoff_rate is None:
        return weight
    exits = s / market.beta  # In layoffs; all but one of them are moves to a better job.
    moved, ended = pt.eq(seen.outcome, MOVED), pt.eq(seen.outcome, ENDED)
    chosen = pt.where(moved, exits - 1, pt.where(ended, exits, 1))
    ending = pt.neq(seen.outcome, CENSORED) * pt.log(seen.layoff_rate) + pt.log(chosen)
    return weight + ending - seen.layoff_rate * exits * seen.duration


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


def draw_log_productivity(uniform: Any, market: Market) -> Any:
    """ln p given p > r, by inversion in logs, which holds however little mass lies above r."""
    z = -pt.ndtri_exp(pt.log(uniform) + log_active_share(market))
    return market.log_productivity_mean + market.log_productivity_sd * z


def _basic(wage: Any, market: Market, seen: Seen) -> Any:
    r, p, beta = market.reservation_wage, market.productivity, market.beta
    paid = wage < market.max_wage
    place = pt.sqrt(pt.switch(paid, pt.minimum((p - wage) / (p - r), 1.0), beta**2))
    if not seen.top_coded:
        return equilibrium_wage_logpdf(wage, r, p, market.kappa) + _log_weight(place, market, seen)
    s, weights = nodes([beta + pt.zeros_like(place), pt.switch(paid, place, 1.0)], [32])
    mass = log_sum(weights, _log_weight(s, _by_node(market), _by_node(seen))) - pt.log1p(-beta)
    return pt.switch(paid & (p > r), mass, -np.inf)


def _productivity(wage: Any, market: Market, seen: Seen) -> Any:
    if seen.top_coded:
        return _over_markets(wage, market, seen) - log_active_share(market)
    firms = market.log_productivity_mean, market.log_productivity_sd, market.kappa
    job = (1, 0, CENSORED) if seen.layoff_rate is None else seen[2:5]
    inputs = (pt.as_tensor(x).astype(float) for x in (wage, market.reservation_wage, *firms, *job))
    op = _OPS[seen.sample]
    return with_slopes(Elemwise(op), op.as_graph, *pt.broadcast_arrays(*inputs))


class LognormalMarketsOp(ElementwiseOp):
    """The density in one pass over the nodes, which is several times as fast."""

    nin, nout = 8, 9
    kernel = staticmethod(lognormal_markets.log_density)
    loop = staticmethod(lognormal_markets.log_densities)

    def as_graph(self, *inputs: Any) -> Any:
        """For second derivatives."""
        wage, market, seen = self._unpacked(*inputs)
        return _over_markets(wage, market, seen) - log_active_share(market)

    def jax_values(self, case: int, *inputs: Any) -> tuple[Any, ...]:
        """With JAX's own ln Φ, since it cannot differentiate PyMC's twice."""
        import jax
        from pymc.sampling.jax import get_jaxified_graph

        rows, (wage, r, mean, sd) = [pt.dvector() for _ in inputs], inputs[:4]
        integral = get_jaxified_graph(rows, [_over_markets(*self._unpacked(*rows))])
        active = jax.scipy.special.log_ndtr((mean - jax.numpy.log(r)) / sd)
        return (integral(*(x.ravel() for x in inputs))[0].reshape(wage.shape) - active,)

    def _unpacked(self, *inputs: Any) -> tuple[Any, Market, Seen]:
        wage, r, mean, sd, kappa, *job = inputs
        return wage, Market(r, kappa, None, mean, sd), Seen(SAMPLES[self.case], False, *job)


_OPS = {sample: LognormalMarketsOp(case) for case, sample in enumerate(SAMPLES)}


def _over_markets(wage: Any, market: Market, seen: Seen) -> Any:
    """With s = tanh t, p = r + (w − r)cosh²t and f(w | p) dp = dt × 2/(2 − 2β): no singularity.

    It is not yet divided by the share of markets that are active.
    """
    r, beta = market.reservation_wage, market.beta
    mean, sd = market.log_productivity_mean, market.log_productivity_sd
    excess = pt.switch((wage > r) & (wage < np.inf), wage - r, _HAIR * r)
    mode = mean if seen.top_coded else mean - sd**2

    def t_at(z: Any) -> Any:
        sinh_squared = (pt.exp(mode + sd * z) - r) / excess - 1
        return pt.arcsinh(pt.sqrt(pt.maximum(sinh_squared, beta**2 / (1 - beta**2))))

    least = (pt.log(r + excess / (1 - beta**2)) - mode) / sd
    first = pt.maximum(least, -((WINDOW**2 + seen.pull(market)) ** 0.5))
    last = pt.sqrt(pt.maximum(least, 0.0) ** 2 + WINDOW**2)
    # Near w = r the integrand has a long flat stretch before its bell, which gets its own panel.
    edges, sizes = [t_at(first), t_at(first + KNEE * (last - first)), t_at(last)], [*PANELS]
    if seen.top_coded:
        below = pt.arctanh(beta) + pt.zeros_like(excess)
        edges, sizes = [below, edges[0] + _HAIR, *edges[1:]], [32, 32, 28]
    # The nodes are in v, with eᵗ = 1 + eᵛ. That is ln t where t is small, and where for a large κ
    # the weight of earnings, 1/s², is steep.
    v, weights = nodes([pt.log(pt.expm1(t)) for t in edges], sizes)
    rise, wide = pt.exp(v), _by_node(market._replace(log_productivity_mean=mode))
    growth, weights = (1 + rise) ** 2, weights * rise / (1 + rise)
    cosh_squared = 0.5 + 0.25 * (growth + 1 / growth)
    log_p = pt.log(wide.reservation_wage + excess[..., None] * cosh_squared)
    z = (log_p - wide.log_productivity_mean) / wide.log_productivity_sd
    weight = _log_weight((growth - 1) / (growth + 1), wide, _by_node(seen))
    normaliser = pt.log1p(-beta)
    if seen.top_coded:
        return log_sum(weights / cosh_squared, log_normal_cdf(-z) + weight) - normaliser
    density = log_sum(weights, weight - z**2 / 2) + sd**2 / 2 - mean - pt.log(sd) - LOG_ROOT_TWO_PI
    return pt.switch((wage > r) & (wage < np.inf), density - normaliser, -np.inf)


def _error(wage: Any, market: Market, seen: Seen, size: int = 36) -> Any:
    """Given s, the reported wage or its log is normal."""
    rule = _nodes_in_logs if seen.in_logs else _nodes_in_levels
    s, weights, z = rule(wage, market, seen, size)
    kernel = log_normal_cdf(z) if seen.top_coded else -(z**2) / 2
    total = log_sum(weights, kernel + _log_weight(s, _by_node(market), _by_node(seen)))
    spread = market.error_sd * wage if seen.in_logs else market.error_sd
    total -= pt.log1p(-market.beta) + (0.0 if seen.top_coded else pt.log(spread) + LOG_ROOT_TWO_PI)
    return pt.switch(market.productivity > market.reservation_wage, total, -np.inf)


def _nodes_in_levels(wage: Any, market: Market, seen: Seen, size: int) -> tuple[Any, Any, Any]:
    """Places s, their weights, and the error's standard score there, which is linear in s²."""
    r, p, beta, sd = market.reservation_wage, market.productivity, market.beta, market.error_sd
    centre, width = (p - wage - market.error_mean) / (p - r), sd / (p - r)
    outside = pt.maximum(pt.maximum(beta**2 - centre, centre - 1), 0.0)
    up, down = (pt.sqrt(outside**2 + (WINDOW**2 + x) * width**2) for x in (seen.pull(market), 0))
    edges, sizes = [pt.sqrt(pt.clip(x, beta**2, 1.0)) for x in (centre - up, centre + down)], [size]
    if seen.top_coded:
        edges, sizes = [beta + pt.zeros_like(centre), edges[0] + _HAIR, edges[1]], [size, size]
    s, weights = nodes(edges, sizes)
    return s, weights, (centre[..., None] - s**2) / width[..., None]


def _nodes_in_logs(wage: Any, market: Market, seen: Seen, size: int) -> tuple[Any, Any, Any]:
    """The same for an error in logs. The true wage is p(1 − y²), with y proportional to s.

    The nodes are in the logit of y, which follows the log wage where wages are low, and ln s where
    they are high and the weight of earnings is steep.
    """
    r, p, sd, h = market.reservation_wage, market.productivity, market.error_sd, market.max_wage
    centre = wage * pt.exp(market.error_mean)
    outside = pt.log(pt.clip(centre, r, h) / centre)
    up, down = (pt.sqrt(outside**2 + (WINDOW**2 + x) * sd**2) for x in (seen.pull(market), 0))

    def logit_at(true_wage: Any) -> Any:
        y = pt.sqrt(pt.clip(p - true_wage, (p - r) * market.beta**2, p - r) / p)
        paid = pt.clip(true_wage, r, h)
        return pt.log(y * (1 + y) * p / paid)

    # The density of log wages grows with the wage, which moves the integrand's peak up by σ².
    edges, sizes = [logit_at(centre * pt.exp(x)) for x in (up + sd**2, -down)], [size]
    if seen.top_coded:
        edges, sizes = [logit_at(h + pt.zeros_like(centre)), edges[0] + _HAIR, edges[1]], [size] * 2
    v, weights = nodes(edges, sizes)
    odds, wide = pt.exp(v), _by_node(market)
    rest = 1 / (1 + odds)
    y, scale = odds * rest, pt.sqrt(p / (p - r))[..., None]
    z = pt.log(rest * (1 + y) * (p / centre)[..., None]) / wide.error_sd
    return scale * y, scale * weights * y * rest, z


def _both(wage: Any, market: Market, seen: Seen) -> Any:
    """Integrate the error model over z, which is standardised log productivity."""
    r, beta, noise = market.reservation_wage, market.beta, market.error_sd
    mean, sd = market.log_productivity_mean, market.log_productivity_sd
    to_scale, from_scale = (pt.log, pt.exp) if seen.in_logs else (pt.as_tensor, pt.as_tensor)
    centre = to_scale(wage) + market.error_mean  # The true wage, on the scale of the error.

    def z_paying(highest_offer: Any) -> Any:
        least = market.least_productivity(pt.maximum(from_scale(highest_offer), r))
        return (pt.log(least) - mean) / sd

    # A high wage is put down to productivity or to error, whichever is the smaller surprise.
    typical = pt.maximum(pt.exp(mean), r)
    by_error = pt.maximum(centre - to_scale(market.wage_at(beta, typical)), 0.0) / noise
    by_error_squared = by_error**2 + ((pt.log(typical) - mean) / sd) ** 2
    reach = pt.sqrt(pt.minimum(pt.maximum(z_paying(centre), 0) ** 2, by_error_squared) + WINDOW**2)
    lowest = -pt.sqrt(reach**2 + seen.pull(market)) - sd
    first = pt.maximum(z_paying(centre - reach * noise), lowest) + _HAIR
    # The likelihood climbs a cliff where h reaches the true wage, which gets its own panel.
    cliff_top = z_paying(pt.maximum(centre, to_scale(r)) + 3 * noise)
    middle = pt.clip(cliff_top, first, (first + reach) / 2)
    z, weights = nodes([first, middle, reach], [32, 32], crowded_panel=1)
    wide = _by_node(market)
    p = pt.exp(wide.log_productivity_mean + wide.log_productivity_sd * z)
    given_z = _error(wage[..., None], wide._replace(productivity=p), _by_node(seen), size=24)
    return log_sum(weights, given_z - z**2 / 2) - LOG_ROOT_TWO_PI - log_active_share(market)
