"""The GHK recursion's log weight as an Op. ``ghk`` describes the recursion and its inputs."""

import math
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.errors import SpecificationError

from ..compiled import kernel
from ..elementary import LOG_ROOT_TWO_PI
from ..implicit import Pass, solve, with_slopes
from ..kernel_op import KernelOp
from . import recursion


def ghk_log_weight(inputs: TensorLike, order: TensorLike, wage: TensorLike) -> TensorVariable:
    """Each row's log weight, differentiable by ``inputs``."""
    arrays = (inputs, "float64"), (order, "int64"), (wage, "float64")
    return with_slopes(_by_kernel, _by_graph, *(pt.as_tensor(x).astype(k) for x, k in arrays))


def _by_kernel(inputs: TensorVariable, *data: TensorVariable) -> list[TensorVariable]:
    both = GhkWeight()(inputs, *data)
    return [both[:, 0], pt.specify_shape(both[:, 1:], inputs.type.shape)]


def _by_graph(*arrays: TensorVariable) -> TensorVariable:
    backend = _Backend(pt, _log_omega, lambda z: normal_lcdf(0.0, 1.0, z), pt.ndtri_exp)
    jobs = arrays[1].type.shape[1] - 2
    return pt.vectorize(lambda *row: _row(backend, jobs, *row), "(k),(c),()->()")(*arrays)


@kernel
def _is_laid_out(inputs: np.ndarray, order: np.ndarray) -> bool:
    count = order.shape[1]
    fits = 3 <= count < 63 and inputs.shape[1] == recursion.columns(count - 2)[-1]
    for row in order:
        seen = 0
        for alternative in row:
            seen |= 1 << alternative if 0 <= alternative < count else 0
        fits &= seen == (1 << count) - 1
    return fits


@kernel
def _weight_and_gradient(inputs: np.ndarray, order: np.ndarray, wage: np.ndarray) -> np.ndarray:
    inputs, order, wage = inputs.copy(), order.copy(), wage.copy()  # One layout, compiled once.
    if not _is_laid_out(inputs, order):
        raise SpecificationError("Each order must list every alternative that the inputs describe.")
    out, waiting = np.empty((wage.size, 1 + inputs.shape[1])), np.ones(wage.size, np.bool_)
    for first in range(wage.size):
        if waiting[first]:
            rows = _take_alike(order, first, waiting)
            some, wages = np.empty((inputs.shape[1], rows.size)), np.empty(rows.size)
            for j, i in enumerate(rows):
                wages[j] = wage[i]
                for k in range(len(some)):
                    some[k, j] = inputs[i, k]
            log_weight, tape = recursion.forward(some, order[first], wages, False)
            gradient = recursion.backward(some, order[first], wages, tape)
            for j, i in enumerate(rows):
                out[i, 0] = log_weight[j]
                for k in range(len(some)):
                    out[i, 1 + k] = gradient[k, j]
    return out


@kernel
def _take_alike(order: np.ndarray, first: int, waiting: np.ndarray) -> np.ndarray:
    """A batch of the rows that are waiting and have the order of the ``first``."""
    rows, count = np.empty(recursion.BATCH, np.int64), 0
    for i in range(first, len(order)):
        alike = waiting[i]
        for k in range(order.shape[1]):
            alike &= order[i, k] == order[first, k]
        if alike:
            rows[count], waiting[i], count = i, False, count + 1
            if count == rows.size:
                break
    return rows[:count]


class _Backend(NamedTuple):
    """What ``_row`` needs of JAX or of PyTensor."""

    xp: ModuleType
    log_omega: Callable[[Any], Any]  # From x to the root of eᵗ + t = x.
    log_cdf: Callable[[Any], Any]
    quantile: Callable[[Any], Any]  # The inverse of ``log_cdf``.


def _weight_and_gradient_jax(inputs: Any, order: Any, wage: Any) -> Any:
    import jax
    import jax.numpy as jnp
    from jax.scipy.special import log_ndtr

    backend = _Backend(jnp, _log_omega_jax, lambda z: log_ndtr(z, 6), _quantile_jax)
    both = jax.value_and_grad(lambda *row: _row(backend, order.shape[1] - 2, *row))
    log_weight, gradient = jax.vmap(both)(inputs, order, wage)
    return jnp.column_stack([log_weight, jax.lax.stop_gradient(gradient)])


def _row(backend: _Backend, jobs: int, inputs: Any, order: Any, wage: Any) -> Any:
    """One row. Both branches of every choice are computed, so both must stay finite."""
    xp, edges = backend.xp, (0, *recursion.columns(jobs))
    means, values, wage_factor, taste_factor, uniforms, normals = (
        inputs[edges[k] : edges[k + 1]] for k in range(6)
    )
    wage_factor = wage_factor.reshape((jobs, jobs))
    taste_factor = taste_factor.reshape((jobs + 1, jobs + 1))
    values, job = (values @ np.eye(jobs + 1, jobs + 2))[order], xp.minimum(order, jobs - 1)
    works, seen, sd = order < jobs, ~xp.isnan(wage), wage_factor[0, 0]

    log_wage = xp.log(xp.where(seen, wage, 1.0))
    shock = xp.where(seen, (log_wage - means[job[0]]) / sd, normals[job[0]])
    total = xp.where(seen, -(shock**2) / 2 - xp.log(sd) - LOG_ROOT_TWO_PI - log_wage, 0.0)
    best = values[0] + works[0] * xp.exp(means[job[0]] + sd * shock)
    wage_shocks, taste_shocks = works[0] * shock * np.eye(jobs)[0], np.zeros(jobs + 1)
    for r in range(jobs + 1):
        paid, drawn = works[r + 1], xp.minimum(works[: r + 1].sum(), jobs - 1)
        room = best - values[r + 1] - (taste_factor[r] * taste_shocks).sum()
        mean = means[job[r + 1]] + (wage_factor[drawn] * wage_shocks).sum()
        wage_sd, taste_sd = wage_factor[drawn, drawn], taste_factor[r, r]
        angle, across = xp.arctan2(taste_sd, wage_sd * xp.exp(mean)), normals[job[r + 1]]
        cos, sin = xp.cos(angle), xp.sin(angle)
        level, unit = mean - wage_sd * sin * across, taste_sd * sin / (wage_sd * cos)
        left = room - taste_sd * cos * across
        log_omega = backend.log_omega(level - xp.log(unit) + left / unit)
        by_wage = (log_omega + xp.log(unit) - level) / (wage_sd * cos)
        by_taste = (left - unit * xp.exp(log_omega)) / (taste_sd * sin)
        bound = xp.where(paid, xp.where(log_omega > 0, by_wage, by_taste), room / taste_sd)
        total += (log_mass := backend.log_cdf(bound))
        if r < jobs:
            along = backend.quantile(xp.log(uniforms[r]) + log_mass)
            wage_shocks += xp.eye(jobs)[drawn] * paid * (along * cos - across * sin)
            taste_shock = xp.where(paid, along * sin + across * cos, along)
            taste_shocks = taste_shock * np.eye(jobs + 1)[r] + taste_shocks
    return total


def _log_omega(x: TensorVariable) -> TensorVariable:
    def newton(t: TensorVariable) -> Pass:
        step = (pt.exp(t) + t - x) / (pt.exp(t) + 1)
        return Pass([t - step], ~(abs(step) > 1e-9), x - pt.exp(t))

    return solve(newton, pt.minimum(x, pt.log1p(abs(x))), elementwise=True)


def _log_omega_jax(x: Any) -> Any:
    """Only Newton's last step is differentiated, which gives the implicit gradient."""
    import jax.numpy as jnp
    from jax.lax import stop_gradient

    t = jnp.minimum(x, jnp.log1p(jnp.abs(x)))
    for _ in range(7):
        t = stop_gradient(t)
        t -= (jnp.exp(t) + t - x) / (jnp.exp(t) + 1)
    return t


def _quantile_jax(log_p: Any) -> Any:
    """The root of ln Φ(z) = ``log_p``. Newton's last step gives its gradient."""
    import jax.numpy as jnp
    from jax.lax import stop_gradient
    from jax.scipy.special import log_ndtr, ndtri

    known = stop_gradient(log_p)
    z = jnp.where(known > -600, ndtri(jnp.exp(known)), -jnp.sqrt(-2 * known - math.log(7500)))
    for _ in range(4):
        log_mass = log_ndtr(z := stop_gradient(z), series_order=6)
        z -= (log_mass - log_p) * jnp.exp(log_mass + z**2 / 2 + LOG_ROOT_TWO_PI)
    return z


class GhkWeight(KernelOp):
    """A row's log weight, followed by its gradient."""

    gufunc_signature = "(rows,inputs),(rows,alternatives),(rows)->(rows,result)"
    kernel = staticmethod(_weight_and_gradient)
    jax_twin = staticmethod(_weight_and_gradient_jax)

    def lengths(self, shapes: Sequence[Sequence[Any]]) -> dict[str, Any]:
        width = shapes[0][1]
        return super().lengths(shapes) | {"result": None if width is None else width + 1}
