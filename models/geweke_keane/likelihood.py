"""The likelihood, with the latent wages and values integrated out by the GHK simulator.

Each row averages its weight over Sobol points, in a few groups. Every row and group has its own
random digital shift, so the groups are independent and unbiased, and their spread gives the error.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.stats import qmc

from laborzoo.arguments import whole_number
from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.ghk.functions import truncated_quantile
from laborzoo.custom_ops.ghk.recursion import backward, columns, forward
from laborzoo.errors import SpecificationError
from laborzoo.step_methods.geweke_keane.recursion import Recursion
from laborzoo.step_methods.geweke_keane.state import Panel, Shocks

SIMULATIONS = 128
"""Draws for each row, unless the user says otherwise."""

_GROUPS, _BITS, _MOST = 4, 30, 2**16


class Simulated(NamedTuple):
    """By row: the log likelihood, and the variance of its simulation error."""

    log_likelihood: np.ndarray
    variance: np.ndarray


class Simulator:
    """Holds its random numbers, so that the likelihood is a smooth function of the parameters."""

    def __init__(self, panel: Panel, simulations: int, rng: Generator) -> None:
        simulations = whole_number("simulations", simulations, least=1)
        if simulations.bit_count() != 1 or not 2 * _GROUPS <= simulations <= _MOST:
            raise SpecificationError(
                f"simulations must be a power of two from {2 * _GROUPS} to {_MOST:,}, "
                f"not {simulations}."
            )
        rows, shocks = panel.choice.size, 2 * panel.jobs + 1
        sobol = qmc.Sobol(shocks, bits=_BITS, rng=rng).random(simulations // _GROUPS)
        self._points = (sobol * 2**_BITS).astype(np.int32)
        self._shifts = rng.integers(2**_BITS, size=(rows, _GROUPS, shocks), dtype=np.int32)
        self._blank = Shocks(np.zeros((rows, panel.jobs + 1)), np.zeros((rows, panel.jobs)))

    def __call__(self, recursion: Recursion) -> Simulated:
        """At the recursion's parameters."""
        parts = [
            _average(*batch, self._points, self._shifts[rows], False)[:2]
            for rows, batch in recursion.batches(self._blank)
        ]
        return Simulated(*map(np.concatenate, zip(*parts, strict=True)))

    def slopes(self, recursion: Recursion) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Some rows at a time: their log likelihoods, and the derivatives by their inputs."""
        for rows, batch in recursion.batches(self._blank):
            log_likelihood, _, by_input = _average(*batch, self._points, self._shifts[rows], True)
            yield rows, log_likelihood, by_input


@kernel
def _average(
    inputs: np.ndarray,
    order: np.ndarray,
    wage: np.ndarray,
    points: np.ndarray,
    shifts: np.ndarray,
    differentiate: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    _, _, _, uniforms, normals, width = columns(order.shape[1] - 2)
    draws = _GROUPS * len(points)
    copies, wages = np.empty((draws, width)), np.empty(draws)
    orders, means = np.empty((draws, order.shape[1]), np.int64), np.empty(_GROUPS)
    log_likelihood, variance = np.empty(wage.size), np.zeros(wage.size)
    by_input = np.zeros(inputs.shape)
    for i in range(wage.size):
        for r in range(draws):
            wages[r] = wage[i]
            for k in range(order.shape[1]):
                orders[r, k] = order[i, k]
            for k in range(uniforms):
                copies[r, k] = inputs[i, k]
            for k in range(width - uniforms):
                share = ((points[r // _GROUPS, k] ^ shifts[i, r % _GROUPS, k]) + 0.5) / 2**_BITS
                normal = uniforms + k >= normals
                copies[r, uniforms + k] = truncated_quantile(share, 1.0, 0.0) if normal else share
        weights, tape = forward(copies, orders, wages, False)
        peak, mean = weights.max(), 0.0
        means.fill(0.0)
        for r in range(draws):
            weights[r] = math.exp(weights[r] - peak)
            means[r % _GROUPS] += weights[r] / len(points)
            mean += weights[r] / draws
        log_likelihood[i] = peak + math.log(mean)
        for group in range(_GROUPS):
            variance[i] += (means[group] / mean - 1) ** 2 / (_GROUPS * (_GROUPS - 1))
        if differentiate:
            by_draw = backward(copies, orders, wages, tape)
            for r in range(draws):
                for k in range(uniforms):
                    by_input[i, k] += by_draw[r, k] * weights[r] / (mean * draws)
    return log_likelihood, variance, by_input
