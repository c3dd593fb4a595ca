"""The value of employment, Arcidiacono, Gyetvai, Maurel and Jardim (2023), (2.2)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise

from laborzoo.errors import SpecificationError

from .compiled import kernel
from .kernel_op import KernelOp, spread, unless_nan

MAX_STEPS = 100
TOLERANCE = 1e-6  # On a Newton step, which leaves an error of about its square.
_CORRECTED_TOLERANCE = 1e-4  # On a corrected step, which leaves about its cube.
_SAFE_EXPONENT = 300.0
_NO_SOLUTION = (
    "The values of jobs were not found. Check that the inputs are finite, that no rate is "
    "negative, and that the discount and separation rates add up to more than zero."
)


def employment_values(
    flow: Any,
    offer_rates: Any,
    switching_cost: Any,
    separation: Any,
    discount_rate: Any,
    *,
    within_firm: Any = 0.0,
    unemployment_value: Any = 0.0,
) -> TensorVariable:
    r"""The value $V_i$ of each job, where a job is a wage and a job type:

    $$\rho V_i = u_i + \delta_i(V_0 - V_i) + \sum_j \delta_{ij}(V_j - V_i)
    + \sum_j a_{ij} \ln\left(1 + e^{V_j - V_i - c_{ij}}\right).$$

    This is (2.2) of Arcidiacono, Gyetvai, Maurel and Jardim (2023). Any axes before those named
    below broadcast, and a number stands for a whole array.

    Parameters
    ----------
    flow
        $u_i$, the utility of the wage and the amenity, with jobs on the last axis.
    offer_rates
        $a_{ij}$, the rate of offers, with the current job and the next on the last two axes.
    switching_cost
        $c_{ij}$, on the same two axes.
    separation
        $\delta_i$, the rate of layoffs, by job.
    discount_rate
        $\rho$.
    within_firm
        $\delta_{ij}$, the rate of moves that the worker does not choose, by job and next job.
    unemployment_value
        $V_0$, by the job that is lost.

    Returns
    -------
    TensorVariable
        $V$. There is none if a rate is negative, if $\rho + \delta_i$ is not positive, or if the
        solver fails. That is a `ConvergenceError`, except in a sampler, which rejects the point,
        and under JAX, where the values are NaN.

    Examples
    --------
    ```python
    lz.custom_ops.employment_values(np.log([1.0, 1.5, 2.0]), 0.1, 0.5, 0.2, 0.05).eval()
    ```
    """
    flow, offers, cost, separation, rho, changes, outside = (
        pt.as_tensor(x).astype("float64")
        for x in (
            flow,
            offer_rates,
            switching_cost,
            separation,
            discount_rate,
            within_firm,
            unemployment_value,
        )
    )
    if flow.ndim == 0:
        raise SpecificationError("flow must have an element for each job, on its last axis.")
    income = flow + separation * outside
    discount = pt.switch(separation >= 0, rho[..., None] + separation, np.nan)
    jobs = flow.shape[-1]
    matrices = (spread(x, jobs, jobs) for x in (offers, cost, changes))
    values = Blockwise(EmploymentValues())(spread(income, jobs), spread(discount, jobs), *matrices)
    return unless_nan(values, _NO_SOLUTION)


@kernel
def solve_dominant(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve a diagonally dominant system, which needs no pivots. It overwrites both arguments."""
    return _substitute(_factorise(matrix), right)


@kernel
def _factorise(matrix: np.ndarray) -> np.ndarray:
    """Overwrite ``matrix`` with L and U."""
    n = len(matrix)
    for k in range(n):
        pivot, inverse = matrix[k, k + 1 :], 1 / matrix[k, k]
        for i in range(k + 1, n):
            factor, row = matrix[i, k] * inverse, matrix[i, k + 1 :]
            matrix[i, k] = factor
            for j in range(row.size):
                row[j] -= factor * pivot[j]
    return matrix


@kernel
def _substitute(factors: np.ndarray, right: np.ndarray) -> np.ndarray:
    n = right.size
    for k in range(n):
        for i in range(k + 1, n):
            right[i] -= factors[i, k] * right[k]
    for k in range(n - 1, -1, -1):
        right[k] /= factors[k, k]
        for i in range(k):
            right[i] -= factors[i, k] * right[k]
    return right


@kernel
def option_value(gain: float) -> tuple[float, float]:
    """E max(gain + ε, 0) = −ln(1 − p) for a logistic ε, and the acceptance probability p."""
    odds = math.exp(-abs(gain))
    return max(gain, 0.0) + math.log1p(odds), (1.0 if gain > 0 else odds) / (1 + odds)


@kernel
def _ease(cost: np.ndarray) -> np.ndarray:
    """exp(−c), which is the same along most of a row."""
    ease, last, value = np.empty(cost.shape), 0.0, 1.0
    for i in range(cost.shape[0]):
        for j in range(cost.shape[1]):
            if cost[i, j] != last:
                last, value = cost[i, j], math.exp(-cost[i, j])
            ease[i, j] = value
    return ease


@kernel
def offers_weighed(values: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For an offer of job j to the holder of job i: its option value, and p of (2.3)."""
    return _weighed(values, cost, _ease(cost))


@kernel
def _weighed(
    values: np.ndarray, cost: np.ndarray, ease: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    n = values.size
    option, accepted, level = np.empty((n, n)), np.empty((n, n)), np.empty(n)
    safe = True
    for j in range(n):
        level[j] = math.exp(values[j] - values[0])
        safe = safe and abs(values[j] - values[0]) < _SAFE_EXPONENT
    for i in range(n):
        inverse = 1 / level[i]  # The odds factorise, which spares an exponential for every pair.
        for j in range(n):
            odds = ease[i, j] * level[j] * inverse
            option[i, j], accepted[i, j] = 1 + odds, odds / (1 + odds)
        for j in range(n):
            if safe and option[i, j] < math.inf:
                option[i, j] = math.log(option[i, j])
            else:
                option[i, j], accepted[i, j] = option_value(values[j] - values[i] - cost[i, j])
    return option, accepted


@kernel
def jacobian(
    discount: np.ndarray, offers: np.ndarray, accepted: np.ndarray, changes: np.ndarray
) -> np.ndarray:
    """The derivative of (2.2) in V: the discount, less the generator of moves between jobs."""
    n = discount.size
    matrix = np.empty((n, n))
    for i in range(n):
        leaving = discount[i]
        for j in range(n):
            matrix[i, j] = -offers[i, j] * accepted[i, j] - changes[i, j]
            leaving -= matrix[i, j]
        matrix[i, i] += leaving
    return matrix


@kernel
def _second_order(offers: np.ndarray, accepted: np.ndarray, step: np.ndarray) -> np.ndarray:
    """What a Newton ``step`` leaves of the gap in (2.2), to second order."""
    left = np.zeros(step.size)
    for i in range(step.size):
        total = 0.0
        for j in range(step.size):
            total += offers[i, j] * accepted[i, j] * (1 - accepted[i, j]) * (step[j] - step[i]) ** 2
        left[i] = total / 2
    return left


@kernel
def solve(
    income: np.ndarray,
    discount: np.ndarray,
    offers: np.ndarray,
    cost: np.ndarray,
    changes: np.ndarray,
) -> np.ndarray:
    """Newton's method, which is policy iteration here and so converges from any start."""
    n, ease = income.size, _ease(cost)
    values, legal = income / discount, True
    for i in range(n):
        for j in range(n):
            legal &= (discount[i] > 0) & (offers[i, j] >= 0) & (changes[i, j] >= 0)
    for _ in range(MAX_STEPS if legal else 0):
        option, accepted = _weighed(values, cost, ease)
        gap = np.empty(n)
        for i in range(n):
            total = income[i] - discount[i] * values[i]
            for j in range(n):
                total += offers[i, j] * option[i, j] + changes[i, j] * (values[j] - values[i])
            gap[i] = total
        factors = _factorise(jacobian(discount, offers, accepted, changes))
        step, settled = _substitute(factors, gap), True
        if step.max() - step.min() < 1:  # Chebyshev's correction, within the logistic's scale.
            step += _substitute(factors, _second_order(offers, accepted, step))
        for i in range(n):
            values[i] += step[i]
            settled &= abs(step[i]) <= _CORRECTED_TOLERANCE + 1e-3 * TOLERANCE * abs(values[i])
        if not math.isfinite(values[0]):
            break
        if settled:
            return values
    return np.full(n, np.nan)


@kernel
def _solve_copies(
    income: np.ndarray,
    discount: np.ndarray,
    offers: np.ndarray,
    cost: np.ndarray,
    changes: np.ndarray,
) -> np.ndarray:
    """Copies have one memory layout, so that the solver is compiled once."""
    return solve(income.copy(), discount.copy(), offers.copy(), cost.copy(), changes.copy())


def solve_in_jax(*arguments: Any) -> Any:
    """``solve`` for JAX, which differentiates the root and not the iterations."""
    import jax
    import jax.numpy as jnp

    income, discount, offers, cost, changes = arguments

    def gap(values: Any) -> Any:
        gains = values[None, :] - values[:, None]
        moves = offers * jax.nn.softplus(gains - cost) + changes * gains
        return income - discount * values + moves.sum(axis=1)

    legal = (discount > 0).all() & (offers >= 0).all() & (changes >= 0).all()
    return jnp.where(legal, root_in_jax(gap, jnp.zeros_like(income)), jnp.nan)


def root_in_jax(gap: Any, start: Any) -> Any:
    """Newton's method with an implicit gradient, and NaN if it does not converge."""
    import jax
    import jax.numpy as jnp

    def newton(gap: Any, start: Any) -> Any:
        def improve(state: Any) -> Any:
            values, _, count = state
            step = jnp.linalg.solve(jax.jacfwd(gap)(values), gap(values))
            return values - step, jnp.max(abs(step) / (1 + 1e-3 * abs(values))), count + 1

        values, step, _ = jax.lax.while_loop(
            lambda state: (state[1] > TOLERANCE) & (state[2] < MAX_STEPS),
            improve,
            (start, jnp.inf, 0),
        )
        return jnp.where(step <= TOLERANCE, values, jnp.nan)

    def solve_linear(linear: Any, right: Any) -> Any:
        return jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros_like(start)), right)

    return jax.lax.custom_root(gap, start, newton, solve_linear)


class EmploymentValues(KernelOp):
    """``solve`` as an Op."""

    gufunc_signature = "(jobs),(jobs),(jobs,jobs),(jobs,jobs),(jobs,jobs)->(jobs)"
    kernel = staticmethod(_solve_copies)
    jax_twin = staticmethod(solve_in_jax)

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[TensorVariable]:
        (_, discount, offers, cost, changes), [values] = inputs, outputs
        gains = values[None, :] - values[:, None]
        odds = pt.exp(pt.switch(gains > cost, cost - gains, gains - cost))  # As ``option_value``.
        option = pt.switch(gains > cost, gains - cost, 0) + pt.log1p(odds)
        moves = offers * pt.switch(gains > cost, 1, odds) / (1 + odds)
        leaving = discount + (moves + changes).sum(axis=-1)
        derivative = leaving[:, None] * pt.eye(values.size) - moves - changes
        weight = pt.linalg.solve(derivative.T, cotangents[0], b_ndim=1)
        by_pair = (option, -moves, gains)
        return [weight, -weight * values, *(weight[:, None] * each for each in by_pair)]
