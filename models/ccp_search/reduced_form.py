"""Step 1, §5.1: each worker's type probabilities, by EM on a reduced form.

Every cell has a free hazard, which the types share. Types differ from it by a polynomial in the
next wage and the current wage, or in the next wage and the duration of unemployment.

The paper's (5.2) leaves out the unemployment spells. Weights that ignore an outcome pull the types'
estimates for that outcome together, so here those spells count too.
"""

from collections.abc import Collection

import numpy as np
from scipy import sparse, special

from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.blocks import log_density
from laborzoo.step_methods.ccp_search.cells import DAY, Histories
from laborzoo.step_methods.ccp_search.mixture import mixture

from .data import cells_on, time_by_day
from .layout import Layout
from .optimise import maximise
from .priors import FIRST_WAGE

_RIDGE = 0.01  # Keeps the polynomial finite where a type has no events.
_TINY = 1e-10  # A type's least count, which keeps an emptied type's logs finite.


class Tilt:
    """Poisson hazards by row and bin, as a common table times a tilt for each type."""

    def __init__(self, row: np.ndarray, log_wages: np.ndarray, events: np.ndarray, types: int):
        self.busy = np.flatnonzero(events)
        self.row, column = np.divmod(self.busy, log_wages.size)
        x, y = 2 * row[self.row] - 1, 2 * log_wages[column] / log_wages[-1] - 1
        powers = [x**i * y**j for i in range(4) for j in range(4 - i)]
        ends = [self.row == 0, column == 0, column == log_wages.size - 1]
        self.terms = np.column_stack([*powers, *ends])
        self.slopes = np.zeros((types, self.terms.shape[1]))

    def fit(self, events: np.ndarray, exposure: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write the log hazards into ``out``, and return each row's total hazard.

        With the common table profiled out, an event's type is a multinomial logit.
        """
        seen, offset = events[:, self.busy], np.log(exposure[:, self.row] + _TINY)
        total, later = seen.sum(axis=0), len(seen) - 1
        for _ in range(50):
            p = special.softmax(offset + self.slopes @ self.terms.T, axis=0)[1:]
            gradient = (seen[1:] - total * p) @ self.terms - _RIDGE * self.slopes[1:]
            blocks = [
                [
                    self.terms.T * (total * p[r] * ((r == s) - p[s])) @ self.terms
                    for s in range(later)
                ]
                for r in range(later)
            ]
            information = np.block(blocks) + _RIDGE * np.eye(gradient.size)
            step = np.linalg.solve(information, gradient.ravel()).reshape(gradient.shape)
            self.slopes[1:] += step / max(1.0, np.abs(step @ self.terms.T).max() / 2)
            if np.abs(step).max() < 1e-6:
                break
        share = special.log_softmax(offset + self.slopes @ self.terms.T, axis=0)
        out[:, self.busy] = log_hazard = np.log(total) + share - offset
        return np.array([np.bincount(self.row, np.exp(x), exposure.shape[1]) for x in log_hazard])


def fit_simple_parts(
    layout: Layout, vector: np.ndarray, free: Collection[str], counts: np.ndarray
) -> np.ndarray:
    """Set the shares, the tobit of (5.3) and δ of (5.5). Returns the first two's coefficients."""
    cells = cells_on(layout.grid)
    time = counts[:, cells.time : cells.origins].sum(axis=1)
    if "shares" in free:
        workers = counts[:, at.WORKERS] + _TINY
        vector[layout.elements["shares"]] = workers / workers.sum()
    if "separation" in free and time.any():
        vector[layout.elements["separation"]] = (counts[:, at.LAYOFFS] + _TINY) / (time + _TINY)
    block = layout.block(vector, layout.of(n for n in FIRST_WAGE if n in free), at.INITIAL, counts)
    maximise(block, steps=50)
    log_density(block.position(), block)
    return block.coefficients


def type_counts(
    layout: Layout,
    vector: np.ndarray,
    free: Collection[str],
    histories: Histories,
    counts: np.ndarray,
    tolerance: float = 1e-7,
    cycles: int = 300,
) -> tuple[np.ndarray, float, bool]:
    """Each type's expected counts, the log likelihood, and whether EM converged from ``counts``.

    It is accelerated by SQUAREM (Varadhan and Roland 2008), and moves ``vector``.
    """
    grid, cells, totals = layout.grid, cells_on(layout.grid), counts.sum(axis=0)
    moves, exits = slice(cells.moves, cells.reached), slice(cells.exits, None)
    jobs = Tilt(grid.log_wages / grid.log_wages[-1], grid.log_wages, totals[moves], layout.types)
    days = Tilt(grid.days[:, at.RISING_TERMS + 1], grid.log_wages, totals[exits], layout.types)
    posterior = np.empty((histories.workers.size, layout.types))

    def m_step(counts: np.ndarray) -> np.ndarray:
        out = fit_simple_parts(layout, vector, free, counts)
        separation, time = vector[layout.elements["separation"]], slice(cells.time, cells.origins)
        out[:, at.LAYOFFS] = np.log(separation)
        out[:, time] = -separation[:, None] - jobs.fit(
            counts[:, moves], counts[:, time], out[:, moves]
        )
        if days.busy.size:
            leaving = days.fit(counts[:, exits], time_by_day(counts, cells), out[:, exits])
            out[:, cells.reached : cells.waited] = DAY * (leaving - leaving.cumsum(axis=1))
            out[:, cells.waited : cells.exits] = -leaving
        return out

    first, reach, level = m_step(counts), 4.0, -np.inf
    for _ in range(cycles):
        counts, before = mixture(first, histories, posterior)[1], posterior.copy()
        second = m_step(counts)
        level, counts = mixture(second, histories, posterior)
        if np.abs(posterior - before).max() < tolerance:
            return counts, level, True
        third, weights = m_step(counts), np.sqrt(np.abs(counts))
        change, bend = second - first, third - 2 * second + first
        ratio = np.linalg.norm(weights * change) / (np.linalg.norm(weights * bend) + 1e-300)
        length = min(max(float(ratio), 1.0), reach)
        leap = mixture(first + 2 * length * change + length**2 * bend, histories, posterior)[1]
        first = m_step(leap) if np.isfinite(leap).all() else third
        # The ridge lets the likelihood itself fall a little.
        if mixture(first, histories, posterior)[0] > level - 0.01:
            reach *= 2 if length == reach else 1
        else:
            first, reach = third, max(reach / 4, 2.0)
    return counts, level, False


def split_by_first_wage(layout: Layout, histories: Histories, decay: float) -> np.ndarray:
    """Counts to start EM from: types by first wage, each ``decay`` times as many as the last."""
    starts, cells, amounts, workers = histories
    rows = sparse.csr_array((amounts, cells, starts), (workers.size, cells_on(layout.grid).size))
    first = rows[:, at.FIRST_WAGES : at.FIRST_WAGES + 4 * layout.grid.log_floors.size].toarray()
    log_wage = np.where(first[:, ::4].any(axis=1), first[:, 1::4].sum(axis=1), -np.inf)
    known = first.any(axis=1)
    order = np.argsort(log_wage, kind="stable")
    rank = np.empty(order.size)
    rank[order] = np.cumsum((workers * known)[order]) / (workers @ known)
    shares = decay ** np.arange(layout.types) / (decay ** np.arange(layout.types)).sum()
    guess = np.eye(layout.types)[np.searchsorted(shares.cumsum()[:-1], rank)]
    weights = workers[:, None] * np.where(known[:, None], 0.9 * guess + 0.1 * shares, shares)
    counts = np.ascontiguousarray((rows.T @ weights).T)
    counts[:, at.WORKERS] = weights.sum(axis=0)
    return counts
