"""Unemployment spells and accepted wages: reading, checking, and merging equal rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from laborzoo.data.spells import evenly_spread, follow_up, read_durations
from laborzoo.data.table import Table
from laborzoo.step_methods.albrecht_axell.likelihood import CENSORED, EXITED, HIRED

from ..design import Design

OUTCOMES = ("duration", "duration_max", "completed", "exited", "wage")
MAX_DURATION = 1_000_000
_LEAST_IN_STRATUM = 30
NO_WAGE_SCALE = 100.0
"""The unit of money when there are no wages. The paper sets z₀ to it."""


class Distinct(NamedTuple):
    """Sorted distinct rows, the workers in each, and each worker's row."""

    rows: np.ndarray
    counts: np.ndarray
    row_of: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, counts: np.ndarray) -> "Distinct":
        distinct, at = np.unique(rows, axis=0, return_inverse=True)
        return cls(distinct, np.bincount(at, counts, len(distinct)), np.repeat(at, counts))


class InMarkets(NamedTuple):
    """Distinct rows sorted by market, the market of each, and each worker's row."""

    market: np.ndarray
    rows: np.ndarray
    row_of: np.ndarray

    @classmethod
    def of(cls, pooled: Distinct, market: np.ndarray) -> "InMarkets":
        size = len(pooled.rows) or 1
        keys, row_of = np.unique(market * size + pooled.row_of, return_inverse=True)
        return cls(keys // size, pooled.rows[keys % size], row_of)


@dataclass(frozen=True, eq=False)
class Spells:
    """``spells`` covers every worker, and ``paid`` those who report a wage, whatever their market.

    Their rows are those that the likelihood kernels take. ``wage`` is by worker, and may be NaN.
    """

    frame: pd.DataFrame
    spells: Distinct
    paid: Distinct
    wage: np.ndarray
    design: Design

    @property
    def units(self) -> int:
        return self.wage.size

    @property
    def observed(self) -> np.ndarray:
        return np.column_stack([self.spells.rows[self.spells.row_of], self.wage])

    @cached_property
    def has_wage(self) -> np.ndarray:
        return ~np.isnan(self.wage)

    @property
    def has_wages(self) -> bool:
        return len(self.paid.rows) > 0

    @property
    def records_exits(self) -> bool:
        """Whether the data would show a worker who left the market."""
        return "exited" in self.frame

    @property
    def typical_wage(self) -> float:
        return float(np.median(self.wage[self.has_wage])) if self.has_wages else NO_WAGE_SCALE

    @property
    def follow_up(self) -> int:
        """For how many periods anyone was watched. Without censoring there is no limit."""
        least, width, closed = self.spells.rows.T
        if not self.number(CENSORED):
            return MAX_DURATION
        return int(np.clip((least + width - (closed == CENSORED)).max(), 1, MAX_DURATION))

    @cached_property
    def by_market(self) -> tuple[InMarkets, InMarkets]:
        """``spells`` and ``paid``, with workers in different markets kept apart."""
        market = self.design.market
        return InMarkets.of(self.spells, market), InMarkets.of(self.paid, market[self.has_wage])

    @property
    def duration(self) -> np.ndarray:
        """By worker: the duration, or the first of its bin."""
        return self.spells.rows[self.spells.row_of, 0]

    @property
    def width(self) -> np.ndarray:
        """By worker: how many durations the spell might have."""
        return self.spells.rows[self.spells.row_of, 1]

    @property
    def records(self) -> dict[str, np.ndarray]:
        """By worker: what was seen, and for how long the spell was or would have been followed."""
        closed, least = self.spells.rows[self.spells.row_of, 2], self.duration
        censored = closed == CENSORED
        watched = least + np.floor(self.width * evenly_spread(2 * least + censored))
        # A spell that closed at some duration was followed beyond it.
        limit, market = watched + 0.5 * ~censored, self.design.market
        # Censoring may differ between markets. Those too small to show theirs are pooled.
        stratum = np.where(np.bincount(market)[market] >= _LEAST_IN_STRATUM, market, -1)
        for among in pd.RangeIndex(market.size).groupby(stratum).values():
            limit[among] = follow_up(limit[among], censored[among])
        last = least + self.width - 1
        if (censored & (self.width > 1) & (last == last.max())).any():  # The survey ended there.
            limit = np.minimum(limit, last.max())
        flags = {"completed": closed == HIRED, "exited": closed == EXITED, "width": self.width}
        return flags | {"wage_seen": self.has_wage, "follow_up": limit}

    def number(self, closed: int) -> int:
        """The spells that closed in this way."""
        return int(self.spells.counts[self.spells.rows[:, 2] == closed].sum())

    def __hash__(self) -> int:
        return hash(self.spells.counts.tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spells) and np.array_equal(self.observed, other.observed, True)


def read_spells(table: Table, design: Design) -> Spells:
    """Check every row."""
    table.require("duration")
    duration, last, completed = read_durations(table, first=0, grouped=True)
    table.refuse(np.isnan(duration), "duration", "missing", "Remove such rows.")
    table.refuse(last > MAX_DURATION, "duration", f"above {MAX_DURATION:,}", "Use a longer period.")
    exited = table.flags("exited", False)
    completed = completed if "completed" in table else ~exited
    table.refuse(
        exited & completed,
        "spell",
        "both completed and exited",
        "completed means that a job was taken, so make it false for those who left the market.",
    )
    table.refuse(
        exited & (duration == 0),
        "exit",
        "at a duration of 0",
        "A worker can leave only after a period of search, so start such spells at 1.",
    )
    wage, counts = _wages(table, completed), table.counts()

    columns = {"duration": duration.astype(int), "duration_max": last.astype(int)}
    columns |= {"completed": completed, "exited": exited, "wage": wage, "count": counts}
    frame = pd.DataFrame({n: x for n, x in columns.items() if n in table or n == "completed"})
    if np.isnan(wage[counts > 0]).all():
        frame = frame.drop(columns="wage", errors="ignore")
    if table.flags("simulated", False).any():
        frame["simulated"] = True

    closed = np.select([completed, exited], [HIRED, EXITED], CENSORED)
    rows = np.column_stack([duration, last - duration + 1, closed, np.log(wage)])
    some, paid = counts > 0, (counts > 0) & ~np.isnan(wage)
    return Spells(
        frame.assign(**design.covariates),
        Distinct.of(rows[some, :3], counts[some]),
        Distinct.of(rows[paid], counts[paid]),
        np.repeat(wage, counts),
        design,
    )


def _wages(table: Table, completed: np.ndarray) -> np.ndarray:
    if "wage" not in table:
        return np.full(len(table), np.nan)
    wage = table.numbers("wage")
    table.refuse(wage <= 0, "wage", "zero or negative", "Leave a wage empty if it is not known.")
    table.refuse(
        ~np.isnan(wage) & ~completed,
        "wage",
        "on a spell that did not end in a job",
        "Only accepted wages can be used. Leave the others empty.",
    )
    table.refuse(
        table.flags("top_coded", False, ~np.isnan(wage)) & ~np.isnan(wage),
        "wage",
        "top-coded",
        "This model needs exact reports. Drop the wage column to use the durations alone.",
    )
    return wage
