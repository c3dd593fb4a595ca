"""The GHK recursion over a panel: between latent variables and shocks, and the weights."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.elementary import exp, log
from laborzoo.custom_ops.ghk.recursion import (
    BELOW_ONE,
    LOG_WAGE,
    SHORTFALL,
    backward,
    columns,
    forward,
    invert,
)

from .state import Estimates, Panel, Shocks, State

type Batch = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The inputs, order and wages of some rows, as the functions of ``ghk`` take them."""


def random_shocks(rng: Generator, panel: Panel) -> Shocks:
    """Shocks as they are before the choices are seen. The uniforms are never 0 or 1."""
    rows = panel.choice.size
    uniforms = (rng.integers(2**52, size=(rows, panel.jobs + 1)) + 0.5) / 2**52
    return Shocks(uniforms, rng.standard_normal((rows, panel.jobs)))


def mirrored(shocks: Shocks) -> Shocks:
    """Each shock on the other side of its median."""
    return Shocks(np.minimum(1 - shocks.uniforms, BELOW_ONE), -shocks.normals)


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

    def _given(self, shocks: Shocks) -> tuple[np.ndarray, ...]:
        """What ``_gather`` needs."""
        panel = self.panel
        rows = panel.state, panel.pattern, panel.wage, *shocks
        return self._by_state, self._by_pattern, panel.orders, *rows

    def batches(self, shocks: Shocks) -> Iterator[tuple[np.ndarray, Batch]]:
        """The panel, a few rows at a time."""
        given, (rows, edges) = self._given(shocks), self.panel.batches
        return ((some, _gather(given, some)) for some in np.split(rows, edges[1:-1]))

    def log_weights(self, shocks: Shocks) -> np.ndarray:
        """By row."""
        return _weigh(self._given(shocks), *self.panel.batches, self.zeros(), False, False)

    def zeros(self) -> tuple[np.ndarray, np.ndarray]:
        """Totals by state and by pattern, for ``scatter`` to add to."""
        return np.zeros_like(self._by_state), np.zeros_like(self._by_pattern)

    def derivatives(
        self, shocks: Shocks, paired: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log weights, and their total's derivatives by the means and by the factors."""
        sums = self.zeros()
        return _weigh(self._given(shocks), *self.panel.batches, sums, paired, True), *sums

    def state(self, shocks: Shocks) -> State:
        """The wages and the value differences that these shocks give."""
        return State(self.wages, self.values, *_latent(self._given(shocks), *self.panel.batches))

    def invert(self, state: State, shocks: Shocks) -> np.ndarray:
        """Overwrite ``shocks`` with those that give ``state``, and return their log weights."""
        return _invert(self._given(shocks), *self.panel.batches, state.log_wage, state.value)


@kernel
def _take(by_row: np.ndarray, rows: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill the start of ``out`` with these rows, transposed."""
    for j in range(rows.size):
        row = by_row[rows[j]]
        for k in range(row.size):
            out[k, j] = row[k]
    return out


@kernel
def _gather(given: Any, rows: np.ndarray) -> Batch:
    by_state, by_pattern, orders, state, pattern, wage, uniforms, normals = given
    _, factors_at, _, uniforms_at, normals_at, width = columns(normals.shape[1])
    inputs, shared = np.empty((width, rows.size)), pattern[rows[0]]
    _take(by_state, state[rows], inputs)
    for k in range(by_pattern.shape[1]):
        inputs[factors_at + k].fill(by_pattern[shared, k])
    _take(uniforms, rows, inputs[uniforms_at:])
    _take(normals, rows, inputs[normals_at:])
    return inputs, orders[shared], wage[rows]


@kernel
def scatter(
    by_input: np.ndarray,
    state: np.ndarray,
    pattern: int,
    by_state: np.ndarray,
    by_pattern: np.ndarray,
) -> None:
    """Add each row's derivatives to those of its state and of the batch's pattern."""
    means, factors = by_state.shape[1], by_pattern[pattern]
    for j in range(state.size):
        total = by_state[state[j]]
        for k in range(means):
            total[k] += by_input[k, j]
    sums = by_input[means : means + factors.size] @ np.ones(state.size)
    for k in range(factors.size):
        factors[k] += sums[k]


@kernel
def weigh(
    inputs: np.ndarray, order: np.ndarray, wage: np.ndarray, paired: bool, differentiate: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The log weights and their derivatives. If ``paired``, the mirrored shocks' weights are added,
    and ``inputs`` is spent."""
    log_weights, tape = forward(inputs, order, wage, False)
    by_input = backward(inputs, order, wage, tape) if differentiate else inputs
    if paired:
        _, _, _, uniforms, normals, width = columns(order.size - 2)
        for k in range(uniforms, width):
            for i in range(wage.size):
                inputs[k, i] = min(1 - inputs[k, i], BELOW_ONE) if k < normals else -inputs[k, i]
        share, tape = forward(inputs, order, wage, False)
        for i in range(wage.size):
            lead = share[i] - log_weights[i]
            odds = exp(-abs(lead))
            log_weights[i] += max(lead, 0.0) + log(1 + odds)
            share[i] = (1.0 if lead > 0 else odds) / (1 + odds)
        mirrored = backward(inputs, order, wage, tape)
        for k in range(uniforms):
            for i in range(wage.size):
                by_input[k, i] += share[i] * (mirrored[k, i] - by_input[k, i])
    return log_weights, by_input


@kernel
def _weigh(
    given: Any, rows: np.ndarray, edges: np.ndarray, sums: Any, paired: bool, differentiate: bool
) -> np.ndarray:
    log_weights, state, pattern = np.empty(rows.size), given[3], given[4]
    for b in range(edges.size - 1):
        some = rows[edges[b] : edges[b + 1]]
        inputs, order, wage = _gather(given, some)
        found, by_input = weigh(inputs, order, wage, paired, differentiate)
        for j in range(some.size):
            log_weights[some[j]] = found[j]
        if differentiate:
            scatter(by_input, state[some], pattern[some[0]], sums[0], sums[1])
    return log_weights


@kernel
def _latent(given: Any, rows: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    home = given[2].shape[1] - 1
    value, pay = np.empty((rows.size, home)), np.zeros((rows.size, home))
    log_wage = np.empty((rows.size, home - 1))
    for b in range(edges.size - 1):
        some = rows[edges[b] : edges[b + 1]]
        inputs, order, wage = _gather(given, some)
        tape = forward(inputs, order, wage, True)[1]
        for j, i in enumerate(some):
            for k in range(home):
                value[i, k] = tape[k, SHORTFALL, j] - tape[home, SHORTFALL, j]
            for k in range(home - 1):
                log_wage[i, k] = tape[k, LOG_WAGE, j]
    for k in range(home - 1):
        for i in range(rows.size):
            pay[i, k] = exp(log_wage[i, k])
    return value, log_wage, pay


@kernel
def _invert(
    given: Any, rows: np.ndarray, edges: np.ndarray, log_wage: np.ndarray, value: np.ndarray
) -> np.ndarray:
    log_weights, jobs, (uniforms, normals) = np.empty(rows.size), log_wage.shape[1], given[-2:]
    uniforms_at, normals_at = columns(jobs)[3:5]
    for b in range(edges.size - 1):
        some = rows[edges[b] : edges[b + 1]]
        inputs, order, wage = _gather(given, some)
        offers = _take(log_wage, some, np.empty((jobs, some.size)))
        values = _take(value, some, np.empty((jobs + 1, some.size)))
        found = invert(inputs, order, wage, offers, values)
        for j, i in enumerate(some):
            log_weights[i] = found[j]
            for k in range(jobs + 1):
                uniforms[i, k] = inputs[uniforms_at + k, j]
            for k in range(jobs):
                normals[i, k] = inputs[normals_at + k, j]
    return log_weights
