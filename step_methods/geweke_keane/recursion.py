"""The GHK recursion over a panel: between latent variables and shocks, and the weights."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.ghk.recursion import (
    LOG_WAGE,
    SHORTFALL,
    backward,
    columns,
    forward,
    invert,
)

from .state import Estimates, Panel, Shocks, State

type Batch = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The inputs, orders and wages of some rows, as the functions of ``ghk`` take them."""

_BATCH = 1024  # Rows at a time, so that their inputs and tape stay in the processor's cache.


def random_shocks(rng: Generator, panel: Panel) -> Shocks:
    """Shocks as they are before the choices are seen. The uniforms are never 0 or 1."""
    rows = panel.choice.size
    uniforms = (rng.integers(2**52, size=(rows, panel.jobs + 1)) + 0.5) / 2**52
    return Shocks(uniforms, rng.standard_normal((rows, panel.jobs)))


class Recursion:
    """The recursion at given parameters."""

    def __init__(self, panel: Panel, wages: Estimates, values: Estimates) -> None:
        self.panel, self.wages, self.values = panel, wages, values
        self.factors = [
            np.linalg.cholesky(contrast @ estimates.covariance @ contrast.mT)
            for contrast, estimates in zip(panel.contrasts, (wages, values), strict=True)
        ]
        self._by_pattern = np.hstack([factor.reshape(len(factor), -1) for factor in self.factors])
        self._by_state = np.hstack(
            [panel.wages.means(wages.coefficients), panel.values.means(values.coefficients)]
        )

    def batches(self, shocks: Shocks) -> Iterator[tuple[slice, Batch]]:
        """The panel, a few rows at a time."""
        panel = self.panel
        for start in range(0, panel.choice.size, _BATCH):
            rows = slice(start, start + _BATCH)
            inputs, order = _gather(
                (self._by_state, self._by_pattern, shocks.uniforms[rows], shocks.normals[rows]),
                panel.orders,
                panel.state[rows],
                panel.pattern[rows],
            )
            yield rows, (inputs, order, panel.wage[rows])

    def log_weights(self, shocks: Shocks) -> np.ndarray:
        """By row."""
        return np.concatenate([forward(*batch, False)[0] for _, batch in self.batches(shocks)])

    def zeros(self) -> tuple[np.ndarray, np.ndarray]:
        """Totals by state and by pattern, for ``scatter`` to add to."""
        return np.zeros_like(self._by_state), np.zeros_like(self._by_pattern)

    def derivatives(self, shocks: Shocks) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log weights, and their total's derivatives by the means and by the factors."""
        log_weights = np.empty(self.panel.choice.size)
        by_state, by_pattern = self.zeros()
        for rows, batch in self.batches(shocks):
            log_weights[rows], tape = forward(*batch, False)
            by_input = backward(*batch, tape)
            scatter(
                by_input, self.panel.state[rows], self.panel.pattern[rows], by_state, by_pattern
            )
        return log_weights, by_state, by_pattern

    def state(self, shocks: Shocks) -> State:
        """The wages and the value differences that these shocks give."""
        panel, jobs = self.panel, self.panel.jobs
        value, pay = np.zeros((2, panel.choice.size, jobs + 1))
        log_wage = np.empty((panel.choice.size, jobs))
        for rows, batch in self.batches(shocks):
            _read_tape(forward(*batch, True)[1], value[rows], log_wage[rows], pay[rows])
        return State(self.wages, self.values, value, log_wage, pay)

    def invert(self, state: State, shocks: Shocks) -> np.ndarray:
        """Overwrite ``shocks`` with those that give ``state``, and return their log weights."""
        log_weights = np.empty(self.panel.choice.size)
        uniforms, normals = columns(self.panel.jobs)[3:5]
        for rows, batch in self.batches(shocks):
            log_weights[rows] = invert(*batch, state.log_wage[rows], state.value[rows])
            shocks.uniforms[rows] = batch[0][:, uniforms:normals]
            shocks.normals[rows] = batch[0][:, normals:]
        return log_weights


@kernel
def _gather(
    parts: tuple[np.ndarray, ...], orders: np.ndarray, state: np.ndarray, pattern: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    by_state, by_pattern, uniforms, normals = parts
    _, factors_at, _, uniforms_at, normals_at, width = columns(normals.shape[1])
    inputs, order = np.empty((state.size, width)), np.empty((state.size, orders.shape[1]), np.int64)
    for i in range(state.size):
        for k in range(by_state.shape[1]):
            inputs[i, k] = by_state[state[i], k]
        for k in range(by_pattern.shape[1]):
            inputs[i, factors_at + k] = by_pattern[pattern[i], k]
        for k in range(uniforms.shape[1]):
            inputs[i, uniforms_at + k] = uniforms[i, k]
        for k in range(normals.shape[1]):
            inputs[i, normals_at + k] = normals[i, k]
        for k in range(orders.shape[1]):
            order[i, k] = orders[pattern[i], k]
    return inputs, order


@kernel
def scatter(
    by_input: np.ndarray,
    state: np.ndarray,
    pattern: np.ndarray,
    by_state: np.ndarray,
    by_pattern: np.ndarray,
) -> None:
    """Add each row's derivatives to those of its state and of its pattern."""
    for i in range(state.size):
        for k in range(by_state.shape[1]):
            by_state[state[i], k] += by_input[i, k]
        for k in range(by_pattern.shape[1]):
            by_pattern[pattern[i], k] += by_input[i, by_state.shape[1] + k]


@kernel
def _read_tape(tape: np.ndarray, value: np.ndarray, log_wage: np.ndarray, pay: np.ndarray) -> None:
    home = value.shape[1]
    for i in range(len(tape)):
        for k in range(home):
            value[i, k] = tape[i, k, SHORTFALL] - tape[i, home, SHORTFALL]
        for k in range(home - 1):
            log_wage[i, k] = tape[i, k, LOG_WAGE]
            pay[i, k] = np.exp(log_wage[i, k])
