"""The JAX twin of ``response`` and ``solver``. It is imported only under JAX."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy import special

from . import solver as limits
from .response import BENEFIT, MEAN, MINIMUM_WAGE, SCALARS, SD

_NOTHING = -1e30  # A log of zero through which gradients stay finite.


@jax.custom_jvp
def _log_tail(x: Any) -> Any:
    tail, u = special.erfc(jnp.abs(x) / jnp.sqrt(2)) / 2, 1 / x**2
    series = 1 - u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u * (1 - 9 * u))))
    far = jax.scipy.stats.norm.logpdf(x) + jnp.log(series / x)
    return jnp.where(x < 0, jnp.log1p(-tail), jnp.where(x < 37, jnp.log(tail), far))


@_log_tail.defjvp
def _log_tail_jvp(primals: Any, tangents: Any) -> Any:
    (x,), value = primals, _log_tail(*primals)
    near = jnp.exp(jax.scipy.stats.norm.logpdf(x) - value)
    return value, -jnp.where(x > 1e3, x + 1 / x - 2 / x**3, near) * tangents[0]


@jax.custom_vjp
def _log_outflow(log_hazard: Any, exit_rate: Any) -> Any:
    """JAX's own derivative of this is NaN where the exit rate is 0."""
    outflow = exit_rate + (1 - exit_rate) * jnp.exp(log_hazard)
    return jnp.where(exit_rate > 0, jnp.log(outflow), log_hazard)


def _log_outflow_forward(log_hazard: Any, exit_rate: Any) -> Any:
    value = _log_outflow(log_hazard, exit_rate)
    return value, (log_hazard, exit_rate, value)


def _log_outflow_backward(saved: Any, by: Any) -> Any:
    log_hazard, exit_rate, value = saved
    by_exit_rate = -(by * jnp.expm1(log_hazard) * jnp.exp(-value)).sum()
    return by * (1 - exit_rate) * jnp.exp(log_hazard - value), by_exit_rate


_log_outflow.defvjp(_log_outflow_forward, _log_outflow_backward)


def _respond(economy: Any, cutoffs: Any, precision: Any) -> tuple[Any, Any, Any]:
    """ln(1 − A(λⱼ)), the wages, and the centred log cutoffs that firms would choose."""
    leisure, shares = economy[:-SCALARS].reshape(2, -1)
    mean, _, alpha, exit_rate, discount, benefit, floor, power = economy[-SCALARS:]
    log_above = _log_tail(cutoffs * precision)
    log_hazard = jnp.log(alpha) + (power - 1) * log_above[0] + log_above
    log_own = jnp.log(shares) - _log_outflow(log_hazard, exit_rate)

    patience, steps = discount * (1 - exit_rate), jnp.diff(leisure, prepend=leisure[0])
    waiting = 1 - patience + patience * jnp.exp(log_hazard)
    options = steps * patience * jnp.exp(log_hazard) / waiting
    reservation = leisure + benefit + lax.cumsum(jnp.append(options[1:], 0), reverse=True)
    wages = jnp.where(reservation > floor, reservation, floor)
    rises = jnp.minimum(steps * (1 - patience) / waiting, wages - floor)

    # Row a and column b describe a pool of types a to b. The envelope is a max of mins.
    inside = jnp.triu(jnp.ones((cutoffs.size, cutoffs.size), bool))
    log_pool = lax.cumlogsumexp(jnp.where(inside, log_own, _NOTHING), axis=1)
    rise = jnp.cumsum(jnp.where(inside, rises, 0), axis=1)
    log_below = jnp.append(_NOTHING, log_pool[0, :-1])[:, None]
    log_margin = jnp.log(jnp.where(rise > 0, rise, 1)) + log_below - log_pool
    pooled = jnp.logaddexp(jnp.log(wages), jnp.where(rise > 0, log_margin, _NOTHING))
    least = lax.cummin(jnp.where(inside, pooled, -_NOTHING), axis=1, reverse=True)
    return log_above, wages, jnp.where(inside, least, _NOTHING).max(axis=0) - mean


def _gap_and_jacobian(economy: Any, cutoffs: Any, precision: Any) -> tuple[Any, Any]:
    gap, pull = jax.vjp(lambda y: y - _respond(economy, y, precision)[2], cutoffs)
    return gap, jax.vmap(pull)(jnp.eye(cutoffs.size))[0]


def _newton(economy: Any, start: Any, precision: Any) -> tuple[Any, Any, Any]:
    def iterate(state: Any) -> Any:
        cutoffs, step, best, damping, count, _, _ = state
        trial = cutoffs - damping * step
        gap, jacobian = _gap_and_jacobian(economy, trial, precision)
        size, step_next = jnp.linalg.norm(gap), jnp.linalg.solve(jacobian, gap)
        scale = 1 + jnp.abs(trial) + jnp.abs(economy[MEAN])
        settled = (jnp.abs(step_next) < limits.TOLERANCE * scale).all()
        moved = jnp.where(settled, trial - step_next, trial)
        forward = moved, step_next, size, jnp.minimum(1, 2 * damping), count + 1, settled, settled
        rounding = best < limits.ROUNDING
        stalled = rounding | (damping / 2 < limits.LEAST_DAMPING)
        back = cutoffs, step, best, damping / 2, count + 1, rounding, stalled
        return _choose(size < best * (1 - 0.01 * damping), forward, back)

    state = start, jnp.zeros_like(start), jnp.inf, 1.0, 0, False, False
    cutoffs, *_, count, converged, _ = lax.while_loop(
        lambda state: ~state[6] & (state[4] < limits.EVALUATIONS_A_STRIDE), iterate, state
    )
    return cutoffs, converged, count


def _choose(condition: Any, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def _legal(economy: Any) -> Any:
    leisure, shares = economy[:-SCALARS].reshape(2, -1)
    _, sd, alpha, exit_rate, discount, benefit, floor, power = economy[-SCALARS:]
    positive = jnp.array([sd, alpha, 1 - exit_rate, discount, 1 - discount, leisure[0] + benefit])
    return (
        jnp.isfinite(economy).all()
        & (jnp.concatenate([jnp.diff(leisure), shares, positive]) > 0).all()
        & (jnp.array([1 - alpha, exit_rate, floor, power]) >= 0).all()
        & (jnp.abs(shares.sum() - 1) <= limits.SHARES_TOLERANCE)
    )


def _solve_one(economy: Any) -> Any:
    types, target, legal = (economy.size - SCALARS) // 2, 1 / economy[SD], _legal(economy)
    income = jnp.maximum(economy[:types] + economy[BENEFIT], economy[MINIMUM_WAGE])

    def half_way(_: Any, cutoffs: Any) -> Any:
        return (cutoffs + _respond(economy, cutoffs, target)[2]) / 2

    def stride_once(state: Any) -> Any:
        solved, reached, stride, used, climbs = state
        precision = jnp.where(climbs > 0, target, jnp.minimum(reached + stride, target))
        cutoffs, converged, count = _newton(economy, solved, precision)
        lost = ~converged & (used + count > limits.EVALUATIONS)
        start = lax.fori_loop(0, limits.STEPS_A_CLIMB * (climbs > 0), half_way, solved)
        start = jnp.where(lost & (climbs == 0), jnp.log(income) - economy[MEAN], start)
        back = start, reached, (precision - reached) / 4
        onward = _choose(converged, (cutoffs, precision, 3 * stride), back)
        return *onward, used + count, climbs + lost

    cutoffs, reached, *_ = lax.while_loop(
        lambda state: legal & (state[1] < target) & (state[4] <= limits.CLIMBS),
        stride_once,
        (_respond(economy, jnp.zeros(types), 0.0)[2], 0.0, target, 1, 0),
    )
    chosen = _respond(economy, cutoffs, target)[2]
    starts_pool = jnp.diff(chosen, prepend=-jnp.inf) > 0
    cutoffs = lax.cummax(jnp.where(starts_pool, cutoffs, -jnp.inf))
    log_above, wages, _ = _respond(economy, cutoffs, target)
    return jnp.where(legal & (reached >= target), jnp.stack([log_above, wages, cutoffs]), jnp.nan)


def _gradient_one(economy: Any, solved: Any, by: Any) -> Any:
    _, pull = jax.vjp(lambda x, y: _respond(x, y, 1 / x[SD]), economy, solved[2])
    _, jacobian = _gap_and_jacobian(economy, solved[2], 1 / economy[SD])
    by_cutoffs = by[2] + pull((by[0], by[1], jnp.zeros_like(by[2])))[1]
    gradient = pull((by[0], by[1], jnp.linalg.solve(jacobian.T, by_cutoffs)))[0]
    return jnp.where(jnp.isnan(solved[2, 0]), jnp.nan, gradient)


implicit_gradient = jax.vmap(_gradient_one)


@jax.custom_vjp
def solve(economies: Any) -> Any:
    """``nash_solver.solve``. JAX differentiates it by ``implicit_gradient``, not by its loops."""
    return jax.vmap(_solve_one)(economies)


def _solve_forward(economies: Any) -> Any:
    solved = solve(economies)
    return solved, (economies, solved)


solve.defvjp(_solve_forward, lambda saved, by: (implicit_gradient(*saved, by),))
