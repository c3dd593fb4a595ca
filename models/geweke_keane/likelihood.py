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
from laborzoo.custom_ops.elementary import exp
from laborzoo.custom_ops.ghk.functions import truncated_quantiles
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
        self._points = (sobol.T * 2**_BITS).astype(np.int32, order="C")
        self._shifts = rng.integers(2**_BITS, size=(rows, _GROUPS, shocks), dtype=np.int32)
        self._blank = Shocks(np.zeros((rows, panel.jobs + 1)), np.zeros((rows, panel.jobs)))

    def __call__(self, recursion: Recursion) -> Simulated:
        """At the recursion's parameters."""
        found = np.empty((2, len(self._shifts)))
        for rows, batch in recursion.batches(self._blank):
            found[:, rows] = _average(*batch, self._points, self._shifts[rows], False)[:2]
        return Simulated(*found)

    def slopes(self, recursion: Recursion) -> Iterator[tuple[np.ndarray, ...]]:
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
    _, _, _, uniforms, normals, width = columns(order.size - 2)
    size, draws = points.shape[1], _GROUPS * points.shape[1]
    copies, shares, whole = np.empty((width, draws)), np.empty(draws), np.zeros(draws)
    log_likelihood, variance = np.empty(wage.size), np.zeros(wage.size)
    by_input = np.zeros(inputs.shape)
    for i in range(wage.size):
        wages = np.full(draws, wage[i])
        for k in range(uniforms):
            copies[k].fill(inputs[k, i])
        for k in range(uniforms, width):
            out = shares if k >= normals else copies[k]
            for group in range(_GROUPS):
                part, shift = out[group * size :], shifts[i, group, k - uniforms]
                for r in range(size):
                    part[r] = ((points[k - uniforms, r] ^ shift) + 0.5) / 2**_BITS
            if k >= normals:
                truncated_quantiles(shares, whole, copies[k])
        weights, tape = forward(copies, order, wages, False)
        peak = weights.max()
        for r in range(draws):
            weights[r] = exp(weights[r] - peak)
        mean = weights.mean()
        log_likelihood[i] = peak + math.log(mean)
        for group in weights.reshape(_GROUPS, size):
            variance[i] += (group.mean() / mean - 1) ** 2 / (_GROUPS * (_GROUPS - 1))
        if differentiate:
            slopes = backward(copies, order, wages, tape)[:uniforms] @ weights
            for k in range(uniforms):
                by_input[k, i] = slopes[k] / (mean * draws)
    return log_likelihood, variance, by_input
