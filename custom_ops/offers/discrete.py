"""The reservation wage when offers take finitely many values."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..compiled import kernel
from ..kernel_op import KernelOp


@kernel
def _solve(
    probabilities: np.ndarray, wages: np.ndarray, income: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Newton's method is policy iteration here: each step rejects more offers, or is the last."""
    r = -math.inf
    for _ in range(wages.size + 2):
        share = gain = 0.0
        for j in range(wages.size):
            if not wages[j] <= r:
                share += probabilities[j]
                gain += probabilities[j] * wages[j]
        before, r = r, (income.item() + weight.item() * gain) / (1 + weight.item() * share)
        if not r > before:
            break
    return np.asarray(r)


def _solve_jax(probabilities: Any, wages: Any, income: Any, weight: Any) -> Any:
    """r is the best value among the rules that accept the highest so many wages."""
    import jax.numpy as jnp

    p, w = (jnp.asarray(x)[jnp.argsort(-wages)] for x in (probabilities, wages))
    rules = (income + weight * jnp.cumsum(p * w)) / (1 + weight * jnp.cumsum(p))
    # Rules can tie, and a wage at or below r must stay rejected for the slopes to be right.
    accepted = p * (w > jnp.maximum(income, rules.max()))
    return (income + weight * accepted @ w) / (1 + weight * accepted.sum())


class DiscreteReservationWage(KernelOp):
    """From probabilities, wages, an income and a weight on search."""

    gufunc_signature = "(wages),(wages),(),()->()"
    kernel = staticmethod(_solve)
    jax_twin = staticmethod(_solve_jax)

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        (probabilities, wages, _, weight), [r] = inputs, outputs
        accepted, gain = probabilities * (wages > r), (wages - r) * (wages > r)
        by_income = cotangents[0] / (1 + weight * accepted.sum())
        by_surplus, surplus = by_income * weight, (probabilities * gain).sum()
        return [by_surplus * gain, by_surplus * accepted, by_income, by_income * surplus]
