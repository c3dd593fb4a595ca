"""Spells of unemployment and accepted wages, checked row by row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from laborzoo.data.spells import follow_up, read_durations
from laborzoo.data.table import Table
from laborzoo.errors import DataError

from ..design import Design

OUTCOMES = ("duration", "completed", "wage")


class Totals(NamedTuple):
    """The sufficient statistics, of one searcher or of several alike.

    ``exits`` is the paper's Nₑ, and ``stays`` its T̃, the periods that ended without a job. The
    rest describe the wages: how many, Σw, Σ ln w, Σ (ln w)², and the lowest.
    """

    exits: Any = 0.0
    stays: Any = 0.0
    wages: Any = 0.0
    total: Any = 0.0
    log_total: Any = 0.0
    log_squares: Any = 0.0
    lowest: Any = np.inf


@dataclass(frozen=True)
class Spells:
    """One entry per searcher, with NaN for a missing duration or wage. ``rows`` names them."""

    frame: pd.DataFrame
    duration: np.ndarray
    completed: np.ndarray
    wage: np.ndarray
    design: Design
    rows: np.ndarray
    origin: str

    @property
    def observed(self) -> np.ndarray:
        return np.column_stack([self.duration, self.completed, self.wage])

    @property
    def units(self) -> int:
        return self.wage.size

    @property
    def typical_wage(self) -> float:
        return float(np.median(self.wages)) if self.wages.size else 1.0

    @cached_property
    def timed(self) -> np.ndarray:
        """Who has a duration."""
        return ~np.isnan(self.duration)

    @cached_property
    def paid(self) -> np.ndarray:
        """Who has a wage."""
        return ~np.isnan(self.wage)

    @cached_property
    def wages(self) -> np.ndarray:
        """The wages that there are, in rising order."""
        return np.sort(self.wage[self.paid])

    @property
    def records(self) -> dict[str, np.ndarray]:
        """Whether each spell ended, and for how long it was or would have been followed."""
        limit = np.full(self.units, np.inf)
        limit[self.timed] = follow_up(self.duration[self.timed], ~self.completed[self.timed])
        return {"completed": self.completed, "follow_up": limit}

    @cached_property
    def by_searcher(self) -> Totals:
        """Each searcher's statistics."""
        exits, logs = 1.0 * (self.timed & self.completed), np.log(np.where(self.paid, self.wage, 1))
        stays, wage = (
            np.where(self.timed, self.duration - exits, 0),
            np.where(self.paid, self.wage, 0),
        )
        lowest = np.where(self.paid, self.wage, np.inf)
        return Totals(exits, stays, 1.0 * self.paid, wage, logs, logs**2, lowest)

    @cached_property
    def by_market(self) -> Totals:
        """Each market's statistics."""
        *sums, each = self.by_searcher
        lowest = np.full(self.design.shares.size, np.inf)
        np.minimum.at(lowest, self.design.market, each)
        return Totals._make([*(np.bincount(self.design.market, x) for x in sums), lowest])

    @cached_property
    def pooled(self) -> Totals:
        """The whole sample's statistics."""
        *sums, lowest = self.by_market
        return Totals._make([*(float(x.sum()) for x in sums), float(lowest.min())])


def read_spells(table: Table, design: Design) -> Spells:
    """Check every row. A row with a ``count`` stands for so many searchers."""
    duration, _, completed = read_durations(table, first=1)
    wage = table.numbers("wage") if "wage" in table else np.full(len(table), np.nan)
    timed, paid = ~np.isnan(duration), ~np.isnan(wage)
    table.refuse(wage <= 0, "wage", "zero or negative", "Leave a wage empty if it is not known.")
    table.refuse(
        paid & ~completed,
        "wage",
        "on a censored spell",
        "Only a spell that ended has a wage. Empty the wage, or mark the spell completed.",
    )
    table.refuse(~timed & ~paid, "row", "without a duration or a wage", "Remove such rows.")

    columns = {"duration": duration, "completed": completed, "wage": wage, "count": table.counts()}
    frame = pd.DataFrame({name: x for name, x in columns.items() if name in table})
    if table.flags("simulated", default=False).any():
        frame["simulated"] = True
    return Spells(
        frame.assign(**design.covariates),
        duration[design.rows],
        completed[design.rows],
        wage[design.rows],
        design,
        rows=table.frame.index.to_numpy()[design.rows],
        origin=table.origin,
    )


def check_informative(spells: Spells) -> None:
    """Refuse a sample from which nothing could be estimated."""
    if spells.timed.any() and not spells.pooled.exits:
        rows = spells.rows[spells.timed]
        raise DataError(
            f"No spell is completed: all {rows.size:,} (rows {rows[0]} to {rows[-1]}"
            f"{spells.origin}) are censored. Check that 'completed' is true when a job was found."
        )
    if spells.wages.size and spells.wages[0] == spells.wages[-1]:
        raise DataError(
            f"Every wage is {spells.wages[0]:g}, which says nothing of the spread of offers. "
            "Give at least two different wages, or leave out the wage column."
        )
