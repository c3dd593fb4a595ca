"""How the likelihood of Arcidiacono et al. (2023), §5, lays out its parameters and its data.

Given a worker's type, the log likelihood is linear in a few counts and exposures. So a history
is a sparse row over ``Cells``, and a type is a row of coefficients over the same cells.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

DAY = 1 / 365
"""In years."""

# A type's parameters are one row. Those that types share are repeated in each.
SHARE, ARRIVAL, SEPARATION, UTILITY, COST = 0, 1, 2, 3, 4
CUTOFFS, WAGE_SLOPE, FLOOR_SHIFT, TYPE_SHIFT = 5, 9, 10, 11
MEAN, SD = 12, 13
CURVE, POWER, LEVEL = 14, 18, 19
SCALE, SHIFT, TREND = 20, 21, 22
ACCEPTANCE = 23
PERIODS = 28

# The parts of the likelihood, which add as flags.
INITIAL, EMPLOYED, UNEMPLOYED = 1, 2, 4
EVERYTHING = INITIAL | EMPLOYED | UNEMPLOYED

WORKERS, LAYOFFS, FIRST_WAGES = 0, 1, 2
"""The first cells. Each period has four of first wages: 1, ln w, (ln w)², and 1 if censored."""


class Grid(NamedTuple):
    """All that the coefficients depend on, besides parameters."""

    log_wages: np.ndarray  # ln(w / lowest w), by bin.
    days: np.ndarray  # The functions of duration in ``day_terms``. No rows without unemployment.
    log_floors: np.ndarray  # The log minimum wage by period, at which first wages are censored.
    discount_rate: float
    by_hazard: bool  # Whether (5.17) sets the acceptance probabilities.


class Cells(NamedTuple):
    """Where each further group of cells begins."""

    time: int  # Years employed, by bin.
    origins: int  # Moves whose timing is not observed, by bin.
    moves: int  # By bin and next bin.
    reached: int  # Unemployment spells, by the day on which they end or are censored.
    waited: int  # Years unemployed on each day, leaving out what ``reached`` implies.
    exits: int  # By day and bin.
    size: int


class Histories(NamedTuple):
    """Distinct histories as compressed sparse rows, and how many workers have each."""

    starts: np.ndarray
    cells: np.ndarray
    amounts: np.ndarray
    workers: np.ndarray


@register_jitable
def cells_of(bins: int, days: int, periods: int) -> Cells:
    """The layout for so many wage bins, days of unemployment and calendar periods."""
    time = FIRST_WAGES + 4 * periods
    moves = time + 2 * bins
    reached = moves + bins * bins
    exits = reached + 2 * days
    return Cells(time, time + bins, moves, reached, reached + days, exits, exits + days * bins)


LOG_DAY, CURVE_TERMS, RISING_TERMS, HAZARD_TERMS, TERMS = 0, 1, 5, 10, 15


def day_terms(horizon: int) -> np.ndarray:
    """By day t, with τ = t/T: ln t, and the terms of (5.21), rising acceptance and (5.18)."""
    t = np.arange(1.0, horizon + 1)
    one, tau, log = np.ones_like(t), t / max(horizon, 1), np.log(t)
    arrival = [one, tau, tau**2, tau**3]
    rising = [one, log / np.log(max(horizon, 2)), tau, tau**3, 0 * one]
    hazard = [one, 1 / t, log / t, tau**2, tau**3]
    return np.ascontiguousarray(np.column_stack([log, *arrival, *rising, *hazard]))
