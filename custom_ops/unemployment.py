"""The value of unemployment, Arcidiacono, Gyetvai, Maurel and Jardim (2023), (2.4)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise

from laborzoo.errors import SpecificationError

from .bellman import MAX_STEPS, TOLERANCE, option_value, root_in_jax, solve_dominant
from .compiled import kernel
from .kernel_op import KernelOp, spread, unless_nan

_NO_SOLUTION = (
    "The value of unemployment was not found. Check that the inputs are finite, that no offer "
    "rate is negative, and that the discount rate and the step are positive."
)


def unemployment_values(
    flow: Any, offer_rates: Any, job_values: Any, discount_rate: Any, step: Any = 1 / 365
) -> TensorVariable:
    r"""The value of unemployment $V_0$ at each duration, given the values of jobs:

    $$\rho V_0(t) = b(t) + \sum_j a_j(t) \ln\left(1 + e^{V_j - V_0(t)}\right)
    + \frac{V_0(t + \Delta) - V_0(t)}{\Delta}.$$

    This is (2.4) of Arcidiacono, Gyetvai, Maurel and Jardim (2023). The last duration lasts for
    ever. Any axes before those named below broadcast. A negative offer rate, or a $\rho$ or a step
    that is not positive, fails as `employment_values` does.

    Parameters
    ----------
    flow
        $b(t)$, the utility of unemployment, with durations on the last axis.
    offer_rates
        $a_j(t)$, the rate of offers, with durations and jobs on the last two axes.
    job_values
        $V_j$, with jobs on the last axis.
    discount_rate
        $\rho$.
    step
        $\Delta$, the time between durations.

    Examples
    --------
    ```python
    lz.custom_ops.unemployment_values([0.3, 0.3, 0.1], 0.5, [2.0, 4.0], 0.05, step=0.5).eval()
    ```
    """
    flow, offers, jobs, rho, step = (
        pt.as_tensor(x).astype("float64")
        for x in (flow, offer_rates, job_values, discount_rate, step)
    )
    if flow.ndim == 0 or jobs.ndim == 0:
        raise SpecificationError(
            "flow needs an element for each duration, and job_values for each job."
        )
    offers = pt.atleast_2d(offers)
    durations = offers.shape[-2] if flow.type.broadcastable[-1] else flow.shape[-1]
    count = offers.shape[-1] if jobs.type.broadcastable[-1] else jobs.shape[-1]
    arrays = spread(flow, durations), spread(offers, durations, count), spread(jobs, count)
    values = Blockwise(UnemploymentValues())(*arrays, rho, step)
    return unless_nan(values, _NO_SOLUTION)


@kernel
def solve_backward(
    flow: np.ndarray,
    offers: np.ndarray,
    jobs: np.ndarray,
    shocks: np.ndarray,
    rho: float,
    step: float,
) -> np.ndarray:
    """V₀ by duration and aggregate state. ``shocks`` are the rates of change between states."""
    durations, states, count = offers.shape
    values, now = np.full((durations, states), np.nan), np.zeros(states)
    for t in range(durations - 1, -1, -1):
        ageing = 0.0 if t == durations - 1 else 1 / step
        settled = False
        for _ in range(MAX_STEPS):
            gap, slope = np.empty(states), np.zeros((states, states))
            for k in range(states):
                gap[k], slope[k, k] = flow[t, k] - rho * now[k], rho + ageing
                if t < durations - 1:
                    gap[k] += ageing * (values[t + 1, k] - now[k])
                for j in range(count):
                    option, accepted = option_value(jobs[k, j] - now[k])
                    gap[k] += offers[t, k, j] * option if offers[t, k, j] >= 0 else math.nan
                    slope[k, k] += offers[t, k, j] * accepted
                for other in range(states):
                    gap[k] += shocks[k, other] * (now[other] - now[k])
                    slope[k, k] += shocks[k, other]
                    slope[k, other] -= shocks[k, other]
            change, settled = solve_dominant(slope, gap), True
            for k in range(states):
                now[k] += change[k]
                values[t, k] = now[k]
                settled &= abs(change[k]) <= TOLERANCE * (1 + 1e-3 * abs(now[k]))
            if settled:
                break
        if not (settled and rho > 0 and step > 0):
            return np.full((durations, states), np.nan)
    return values


@kernel
def _solve(
    flow: np.ndarray, offers: np.ndarray, jobs: np.ndarray, rho: np.ndarray, step: np.ndarray
) -> np.ndarray:
    durations, count = offers.shape
    return solve_backward(
        flow.copy().reshape(durations, 1),
        offers.copy().reshape(durations, 1, count),
        jobs.copy().reshape(1, count),
        np.zeros((1, 1)),
        rho.item(),
        step.item(),
    ).reshape(durations)


def _solve_in_jax(flow: Any, offers: Any, jobs: Any, rho: Any, step: Any) -> Any:
    import jax
    import jax.numpy as jnp

    def earlier(later: Any, today: Any) -> Any:
        flow, offers, ageing = today

        def gap(now: Any) -> Any:
            option = offers @ jax.nn.softplus(jobs - now)
            return flow + option - rho * now + ageing * (later - now)

        now = root_in_jax(gap, jax.lax.stop_gradient(later))
        return now, now[0]

    ageing = (jnp.ones_like(flow) / step).at[-1].set(0.0)
    _, values = jax.lax.scan(earlier, jnp.zeros(1), (flow, offers, ageing), reverse=True)
    return jnp.where((offers >= 0).all() & (rho > 0) & (step > 0), values, jnp.nan)


class UnemploymentValues(KernelOp):
    """``solve_backward`` with one aggregate state."""

    gufunc_signature = "(durations),(durations,jobs),(jobs),(),()->(durations)"
    kernel = staticmethod(_solve)
    jax_twin = staticmethod(_solve_in_jax)

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[TensorVariable]:
        (_, offers, jobs, rho, step), [values] = inputs, outputs
        gains = jobs - values[:, None]
        exits, identity = offers * pt.sigmoid(gains), pt.eye(values.size)
        difference = pt.concatenate([identity[1:], identity[-1:]]) - identity
        derivative = (rho + exits.sum(axis=1))[:, None] * identity - difference / step
        weight = pt.linalg.solve_triangular(derivative.T, cotangents[0], lower=True, b_ndim=1)
        return [
            weight,
            weight[:, None] * pt.softplus(gains),
            weight @ exits,
            -weight @ values,
            -weight @ (difference * values).sum(axis=1) / step**2,
        ]
