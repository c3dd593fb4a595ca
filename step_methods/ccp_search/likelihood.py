"""The log likelihood of Arcidiacono et al. (2023), §5, given types, and its gradient.

Each part takes a type's ``row`` of parameters and its ``counts`` by cell. It writes the cells'
``coefficients``, and adds the gradient of counts · coefficients to ``gradient``.
"""

import math

import numpy as np

from laborzoo.custom_ops import bellman
from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.elementary import LOG_ROOT_TWO_PI

from . import cells as at
from .cells import DAY, Grid, cells_of
from .offer_hazards import hazard_gradient, ordered_logit, ordered_logit_gradient


@kernel
def score(
    rows: np.ndarray,
    grid: Grid,
    counts: np.ndarray,
    parts: int,
    values: np.ndarray,
    coefficients: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The log likelihood of ``parts``, and its gradient in ``rows``.

    The employed part writes the jobs' ``values``; the unemployed part alone only reads them.
    """
    cells = cells_of(grid.log_wages.size, len(grid.days), grid.log_floors.size)
    gradient, total = np.zeros(rows.shape), 0.0
    shares = workers = 0.0
    for r in range(len(rows)):
        shares, workers = shares + rows[r, at.SHARE], workers + counts[r, at.WORKERS]
    for r in range(len(rows)):
        row, seen, out, slope = rows[r], counts[r], coefficients[r], gradient[r]
        cutoffs = wage_cutoffs(row, grid.log_wages)
        by_cutoff, by_value = np.zeros(cutoffs.size), np.zeros(cutoffs.size + 1)
        if parts & at.INITIAL:
            out[at.WORKERS] = math.log(row[at.SHARE] / shares)
            slope[at.SHARE] = seen[at.WORKERS] / row[at.SHARE] - workers / shares
            _first_wages(row, grid.log_floors, seen, out, slope)
            total += _sum(seen, out, at.WORKERS, at.LAYOFFS)
            total += _sum(seen, out, at.FIRST_WAGES, cells.time)
        if parts & at.EMPLOYED:
            offers, below = job_offers(row, grid.log_wages, cutoffs)
            solved = job_values(row, grid, offers)
            for w in range(solved.size):
                values[r, w] = solved[w]
        if parts & at.UNEMPLOYED and len(grid.days):
            by_cutoff, by_value = _unemployed(row, grid, cutoffs, values[r], seen, out, slope)
            total += _sum(seen, out, cells.reached, cells.size)
        if parts & at.EMPLOYED:
            _employed(
                row, grid, cutoffs, offers, below, values[r], seen, out, slope, by_cutoff, by_value
            )
            total += _sum(seen, out, at.LAYOFFS, at.FIRST_WAGES)
            total += _sum(seen, out, cells.time, cells.reached)
        _cutoff_gradient(grid.log_wages, cutoffs, by_cutoff, slope)
    return total, gradient


@kernel
def _sum(counts: np.ndarray, coefficients: np.ndarray, start: int, stop: int) -> float:
    total = np.dot(counts[start:stop], coefficients[start:stop])
    if math.isnan(total):  # An empty cell adds nothing, whatever its coefficient was left at.
        total = 0.0
        for cell in range(start, stop):
            total += counts[cell] * coefficients[cell] if counts[cell] != 0 else 0.0
    return total


@kernel
def wage_cutoffs(row: np.ndarray, log_wages: np.ndarray) -> np.ndarray:
    """(5.7), with the log wage scaled to run from 0 to 1."""
    cutoffs = np.full(log_wages.size - 1, row[at.CUTOFFS])
    for w in range(1, cutoffs.size):
        x = log_wages[w] / log_wages[-1]
        exponent = row[at.CUTOFFS + 1] + x * (row[at.CUTOFFS + 2] + x * row[at.CUTOFFS + 3])
        cutoffs[w] = cutoffs[w - 1] + math.exp(exponent)
    return cutoffs


@kernel
def _cutoff_gradient(
    log_wages: np.ndarray, cutoffs: np.ndarray, by_cutoff: np.ndarray, gradient: np.ndarray
) -> None:
    above = 0.0
    for w in range(cutoffs.size - 1, 0, -1):
        above += by_cutoff[w]
        term = above * (cutoffs[w] - cutoffs[w - 1])
        for power in range(3):
            gradient[at.CUTOFFS + 1 + power] += term
            term *= log_wages[w] / log_wages[-1]
    gradient[at.CUTOFFS] += above + by_cutoff[0]


@kernel
def job_offers(
    row: np.ndarray, log_wages: np.ndarray, cutoffs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(5.8) and (5.9)."""
    shifts = np.empty(log_wages.size)
    for w in range(shifts.size):
        shifts[w] = row[at.WAGE_SLOPE] * log_wages[w] + row[at.TYPE_SHIFT]
    shifts[0] += row[at.FLOOR_SHIFT]
    return ordered_logit(cutoffs, shifts)


@kernel
def job_values(row: np.ndarray, grid: Grid, offers: np.ndarray) -> np.ndarray:
    """(2.2) with V₀(0) = 0. Any other V₀(0) adds the same to every job."""
    return bellman.solve(
        row[at.UTILITY] * grid.log_wages,
        np.full(len(offers), grid.discount_rate + row[at.SEPARATION]),
        row[at.ARRIVAL] * offers,
        np.full(offers.shape, row[at.COST]),
        np.zeros(offers.shape),
    )


@kernel
def _first_wages(
    row: np.ndarray, floors: np.ndarray, counts: np.ndarray, out: np.ndarray, gradient: np.ndarray
) -> None:
    """The tobit of (5.3) and (5.4)."""
    sd = row[at.SD]
    for period in range(floors.size):
        mean, cell = row[at.MEAN] + row[at.PERIODS + period], at.FIRST_WAGES + 4 * period
        exact, total, squares = counts[cell], counts[cell + 1], counts[cell + 2]
        out[cell] = -math.log(sd) - LOG_ROOT_TWO_PI - (mean / sd) ** 2 / 2
        out[cell + 1], out[cell + 2] = mean / sd**2, -0.5 / sd**2
        by_mean = (total - exact * mean) / sd**2
        by_sd = (squares - 2 * mean * total + exact * mean**2) / sd**3 - exact / sd
        if counts[cell + 3] != 0 and math.isfinite(floors[period]):
            z = (floors[period] - mean) / sd
            log_density = -z * z / 2 - LOG_ROOT_TWO_PI
            if z > -35:
                out[cell + 3] = math.log(math.erfc(-z / math.sqrt(2)) / 2)
            else:
                out[cell + 3] = log_density - math.log(-z) + math.log1p((3 / z**2 - 1) / z**2)
            pull = counts[cell + 3] * math.exp(log_density - out[cell + 3]) / sd
            by_mean, by_sd = by_mean - pull, by_sd - pull * z
        gradient[at.MEAN] += by_mean
        gradient[at.PERIODS + period] += by_mean
        gradient[at.SD] += by_sd


@kernel
def _employed(
    row: np.ndarray,
    grid: Grid,
    cutoffs: np.ndarray,
    offers: np.ndarray,
    below: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
    gradient: np.ndarray,
    by_cutoff: np.ndarray,
    by_value: np.ndarray,
) -> None:
    """(5.11), with the layoffs. ``by_cutoff`` and ``by_value`` bring the unemployed gradient."""
    bins, arrival, separation = values.size, row[at.ARRIVAL], row[at.SEPARATION]
    cells = cells_of(bins, len(grid.days), grid.log_floors.size)
    time, origins = counts[cells.time : cells.origins], counts[cells.origins : cells.moves]
    premium, reluctance = np.empty(bins), np.empty(bins)
    for w in range(bins):
        premium[w] = values[w] - values[0]
        reluctance[w] = math.exp(premium[w] + row[at.COST])  # (5.10)
    moves, log_hazards = counts[cells.moves : cells.reached], out[cells.moves : cells.reached]
    leaving, by_offer, by_reluctance, by_offered = hazard_gradient(
        np.full(bins, arrival), offers, reluctance, premium, moves, time, origins, log_hazards
    )
    out[at.LAYOFFS] = math.log(separation)
    gradient[at.SEPARATION] += counts[at.LAYOFFS] / separation
    for w in range(bins):
        out[cells.time + w] = -separation - leaving[w]
        out[cells.origins + w] = -math.log(leaving[w])
        gradient[at.SEPARATION] -= time[w]
        gradient[at.COST] += by_reluctance[w] * reluctance[w]
        by_value[w] += by_offered[w] + by_reluctance[w] * reluctance[w]

    # The implicit function theorem carries the gradient in V back through (2.2).
    option, accepted = bellman.offers_weighed(values, np.full(offers.shape, row[at.COST]))
    discount = np.full(bins, grid.discount_rate + separation)
    derivative = bellman.jacobian(discount, arrival * offers, accepted, np.zeros(offers.shape))
    weight = bellman.solve_dominant(derivative.T.copy(), by_value)
    by_arrival = by_cost = 0.0
    for w in range(bins):
        gradient[at.UTILITY] += weight[w] * grid.log_wages[w]
        gradient[at.SEPARATION] -= weight[w] * values[w]
        for offered in range(bins):
            rate = weight[w] * arrival * offers[w, offered]
            by_offer[w, offered] += rate * option[w, offered]
            by_arrival += by_offer[w, offered]
            by_cost -= rate * accepted[w, offered]
    gradient[at.ARRIVAL] += by_arrival / arrival
    gradient[at.COST] += by_cost

    by_own_cutoff, by_shift = ordered_logit_gradient(cutoffs, below, by_offer)
    for w in range(bins - 1):
        by_cutoff[w] += by_own_cutoff[w]
    for w in range(bins):
        gradient[at.WAGE_SLOPE] += by_shift[w] * grid.log_wages[w]
        gradient[at.TYPE_SHIFT] += by_shift[w]
    gradient[at.FLOOR_SHIFT] += by_shift[0]


@kernel
def unemployed_paths(row: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By day: λ(t) of (5.20), the shift in (5.23), and the odds against the lowest wage."""
    days = len(grid.days)
    arrival, shifts, reluctance = np.empty(days), np.empty(days), np.empty(days)
    first = at.HAZARD_TERMS if grid.by_hazard else at.RISING_TERMS
    for t in range(days):
        terms, curve, index = grid.days[t], 0.0, 0.0
        for k in range(4):
            curve += terms[at.CURVE_TERMS + k] * row[at.CURVE + k]
        for k in range(5):
            index += terms[first + k] * row[at.ACCEPTANCE + k]
        arrival[t] = math.exp(curve * row[at.POWER] + row[at.LEVEL])
        shifts[t] = row[at.SHIFT] + row[at.TREND] * terms[at.LOG_DAY]
        reluctance[t] = math.exp(-index)
        if grid.by_hazard:  # (5.16)
            lowest = 1 / (1 + math.exp(-row[at.SCALE] * row[at.CUTOFFS] - shifts[t]))
            reluctance[t] = arrival[t] * lowest * reluctance[t] - 1
    return arrival, shifts, reluctance


@kernel
def _unemployed(
    row: np.ndarray,
    grid: Grid,
    cutoffs: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
    gradient: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """(5.25), with hazards constant within a day. Returns the gradients in cutoffs and values."""
    days, bins = len(grid.days), values.size
    cells = cells_of(bins, days, grid.log_floors.size)
    arrival, shifts, reluctance = unemployed_paths(row, grid)
    scaled, premium = row[at.SCALE] * cutoffs, np.empty(bins)
    for w in range(bins):
        premium[w] = values[w] - values[0]
    offers, below = ordered_logit(scaled, shifts)
    exposure, later = np.empty(days), 0.0
    for t in range(days - 1, -1, -1):
        exposure[t] = counts[cells.waited + t] + DAY * later
        later += counts[cells.reached + t]
    exits, log_hazards = counts[cells.exits :], out[cells.exits :]
    leaving, by_offer, by_reluctance, by_value = hazard_gradient(
        arrival, offers, reluctance, premium, exits, exposure, np.zeros(days), log_hazards
    )
    by_arrival, passed = np.dot(by_offer, np.ones(bins)), 0.0
    first = at.HAZARD_TERMS if grid.by_hazard else at.RISING_TERMS
    for t in range(days):
        out[cells.reached + t], out[cells.waited + t] = -passed, -leaving[t]
        passed += DAY * leaving[t]
        by_index = -by_reluctance[t] * (reluctance[t] + grid.by_hazard)
        by_value[0] += by_reluctance[t] * reluctance[t]
        if grid.by_hazard:
            by_arrival[t] -= by_index
            by_offer[t, 0] -= by_index
        gradient[at.LEVEL] += by_arrival[t]
        for k in range(4):
            term = by_arrival[t] * grid.days[t, at.CURVE_TERMS + k]
            gradient[at.CURVE + k] += term * row[at.POWER]
            gradient[at.POWER] += term * row[at.CURVE + k]
        for k in range(5):
            gradient[at.ACCEPTANCE + k] += by_index * grid.days[t, first + k]
    by_scaled, by_shift = ordered_logit_gradient(scaled, below, by_offer)
    for t in range(days):
        gradient[at.SHIFT] += by_shift[t]
        gradient[at.TREND] += by_shift[t] * grid.days[t, at.LOG_DAY]
    gradient[at.SCALE] += np.dot(by_scaled, cutoffs)
    return row[at.SCALE] * by_scaled, by_value
