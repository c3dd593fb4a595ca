"""The JAX twins of the kernels in ``offers`` and ``noisy_wage``. JAX supplies their slopes.

JAX differentiates the branch that is not taken too, so each branch is given harmless arguments.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy import special

from ..elementary import LOG_ROOT_TWO_PI
from ..quadrature import WINDOW
from .families import EXPONENTIAL, GAMMA, LOGNORMAL, ROUNDING, STEPS
from .noisy_wage import DROP, NODES, WEIGHTS

# A JAX sampler traces second derivatives, which it never uses, and JAX's gammaincc has none.
_gamma_share = jax.custom_jvp(lambda shape, w: special.gammaincc(shape, w))
_by_shape = jax.custom_jvp(lambda shape, w: -lax.igamma_grad_a(shape, w))
_by_shape.defjvp(lambda at, change: (_by_shape(*at), jnp.nan * (change[0] + change[1])))


@_gamma_share.defjvp
def _gamma_share_change(at: Any, change: Any) -> tuple[Any, Any]:
    shape, w = at
    density = jnp.exp((shape - 1) * jnp.log(w) - w - special.gammaln(shape))
    return _gamma_share(*at), _by_shape(*at) * change[0] - density * change[1]


def offer_tail(family: int, wage: Any, shape: Any) -> tuple[Any, Any]:
    below = wage <= 0
    w, mean = jnp.where(below, 1.0, wage), 1.0
    if family == EXPONENTIAL:
        log_share, surplus = -w, jnp.exp(-w)
    elif family == GAMMA:
        mean, share = shape, _gamma_share(*jnp.broadcast_arrays(shape, w))
        log_edge = shape * jnp.log(w) - w - special.gammaln(shape)
        # Where the share underflows, the continued fraction has converged within a few terms.
        far = share < 1e-280
        x, fraction = jnp.where(far, w, shape + 100), 0.0
        for n in range(8, 0, -1):
            fraction = n * (shape - n) / (x + 1 - shape + 2 * n + fraction)
        log_far = log_edge - jnp.log(x + 1 - shape + fraction)
        log_share = jnp.where(far, log_far, jnp.log(jnp.where(far, 1.0, share)))
        surplus = (shape - w) * share + jnp.exp(log_edge)
    else:
        mean, z = jnp.exp(shape**2 / 2), jnp.log(w) / shape
        log_share = special.log_ndtr(-z, series_order=6)
        surplus = mean * special.ndtr(shape - z) - w * special.ndtr(-z)
    illegal = jnp.where(shape > 0, 0.0, jnp.nan)
    return jnp.where(below, 0.0, log_share) + illegal, jnp.where(
        below, mean - wage, surplus
    ) + illegal


def reservation_wage(family: int, income: Any, weight: Any, shape: Any) -> tuple[Any]:
    def excess(r: Any) -> Any:
        return r - income - weight * offer_tail(family, r, shape)[1]

    def newton(state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        r, done, steps = state
        log_share, surplus = offer_tail(family, r, shape)
        step = (income + weight * surplus - r) / (1 + weight * jnp.exp(log_share))
        # Steps only rise, until rounding takes over.
        return jnp.where(done, r, r + step), done | ~(step > ROUNDING * jnp.abs(r)), steps + 1

    def solve(_: Any, start: Any) -> Any:
        state = start, jnp.zeros(start.shape, bool), 0
        r, done, _ = lax.while_loop(lambda s: ~s[1].all() & (s[2] < STEPS), newton, state)
        return jnp.where(done & (weight >= 0), r, jnp.nan)

    mean = offer_tail(family, jnp.zeros_like(income), shape)[1]
    start = jnp.maximum(income, (income + weight * mean) / (1 + weight))
    return (lax.custom_root(excess, start, solve, lambda g, y: y / g(jnp.ones_like(y))),)


def noisy_wage(family: int, x: Any, floor: Any, shape: Any, error_sd: Any) -> tuple[Any]:
    illegal = jnp.where((shape > 0) & (error_sd > 0) & ~jnp.isnan(floor), 0.0, jnp.nan)
    if family == LOGNORMAL:
        variance = shape**2 + error_sd**2
        spread = shape * error_sd / jnp.sqrt(variance)
        log_share, _ = offer_tail(LOGNORMAL, floor * jnp.exp(-x * shape**2 / variance), spread)
        return (log_share - (x**2 / variance + jnp.log(variance)) / 2 - LOG_ROOT_TWO_PI + illegal,)
    wage, precision = jnp.exp(x), error_sd**-2
    wall = jnp.where(floor > 0, jnp.log(jnp.where(floor > 0, floor, 1.0)) - x, -jnp.inf)

    def height(t: Any) -> Any:
        return shape * t - wage * jnp.exp(t) - precision * t * t / 2

    def slope(t: Any) -> Any:
        return shape - wage * jnp.exp(t) - precision * t

    def toward_mode(_: Any, t: Any) -> Any:
        return t + slope(t) / (wage * jnp.exp(t) + precision)

    mode = jnp.minimum(shape / precision, jnp.maximum(0.0, jnp.log(shape) - x))
    free_mode = lax.fori_loop(0, 25, toward_mode, mode)
    mode = jnp.maximum(free_mode, wall)
    peak, fall, curvature = height(mode), slope(mode), wage * jnp.exp(mode) + precision
    lower = free_mode - WINDOW * error_sd
    upper = mode + 2 * DROP / (jnp.sqrt(fall**2 + 2 * curvature * DROP) - fall)
    for _ in range(3):
        upper -= (height(upper) - peak + DROP) / slope(upper)
        lower -= (height(lower) - height(free_mode) + DROP) / slope(lower)
    lower, upper, peak = lax.stop_gradient((lower, upper, peak))
    lower = jnp.maximum(lower, wall)
    nodes = lower + (upper - lower) * NODES.reshape(-1, *[1] * lower.ndim)
    mass = jnp.tensordot(WEIGHTS, jnp.exp(height(nodes) - peak), 1) * (upper - lower)
    constant = shape * x - special.gammaln(shape) - jnp.log(error_sd) - LOG_ROOT_TWO_PI
    return (jnp.log(mass) + peak + constant + illegal,)


def offer_quantile(family: int, log_share: Any, shape: Any) -> Any:
    """By bisection on the log wage. It serves draws alone, so it has no slopes."""
    if family == EXPONENTIAL:
        return -log_share + 0 * shape

    def halve(_: Any, ends: tuple[Any, Any]) -> tuple[Any, Any]:
        middle = (ends[0] + ends[1]) / 2
        below = offer_tail(family, jnp.exp(middle), shape)[0] > log_share
        return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

    zero = 0 * (log_share + jnp.sqrt(shape))  # NaN if either is illegal.
    return jnp.exp(lax.fori_loop(0, 55, halve, (zero - 700, zero + 700))[1] + zero)
