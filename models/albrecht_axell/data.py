"""Unemployment spells and accepted wages: reading, checking, and merging equal rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from laborzoo.data.spells import Durations, evenly_spread, follow_up, read_durations
from laborzoo.data.table import Table
from laborzoo.step_methods.albrecht_axell.likelihood import CENSORED, EXITED, HIRED, SEARCHING

from ..design import Design

OUTCOMES = (
    *("duration", "duration_max", "duration_at_entry"),
    *("completed", "exited", "in_progress", "wage"),
)
MAX_DURATION = 1_000_000
OPEN = 2.0**50  # The width of an open top bin. Unlike infinity, it keeps gradients finite.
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

    def weighted(self, weights: np.ndarray) -> "Distinct":
        """With each worker counted by a weight."""
        return self._replace(counts=np.bincount(self.row_of, weights, len(self.rows)))


class Followed(NamedTuple):
    """Spells as a life table sees them, in which an open top bin is censored where it begins."""

    least: np.ndarray
    width: np.ndarray
    closed: np.ndarray
    entry: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray) -> "Followed":
        least, width, closed, entry = rows.T
        top = width == OPEN
        least = least - (top & (closed == EXITED) & (least == entry + 1))  # As for a hire.
        return cls(least, np.where(top, 1, width), np.where(top, CENSORED, closed), entry)


def conditions(rows: np.ndarray) -> np.ndarray:
    """For each spell, the event that put it in the sample, by whose probability it is divided.

    That is to be searching at the duration of entry or, for a spell in progress, at any duration.
    """
    least, _, closed, entry = rows.T
    unwatched = (closed == CENSORED) & (least == entry) & (entry > 0)  # It says nothing.
    width = np.where(closed == SEARCHING, OPEN, 1)
    return np.column_stack([entry, width, np.where(unwatched, CENSORED, SEARCHING), 0 * entry])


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

    Their rows are those that the likelihood kernels take, and a spell's ends in its duration at
    entry. Their counts are weighted. ``wage`` is by worker, and may be NaN.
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
        return "exited" in self.frame and not self.in_progress.all()

    @cached_property
    def in_progress(self) -> np.ndarray:
        """By worker."""
        return self.spells.rows[self.spells.row_of, 2] == SEARCHING

    @cached_property
    def is_selected(self) -> bool:
        """Whether longer spells were likelier to be sampled."""
        return bool(self.in_progress.any() or self.entry.any())

    @cached_property
    def terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows, and the multiples of their log probabilities that add up to the log likelihood."""
        rows, counts, _ = self.spells
        if not self.is_selected:
            return rows, counts
        given, at = np.unique(conditions(rows), axis=0, return_inverse=True)
        return np.vstack([rows, given]), np.append(counts, -np.bincount(at, counts))

    @cached_property
    def followed(self) -> tuple[Followed, np.ndarray, np.ndarray]:
        """The distinct spells that are not in progress, with their workers and their weights."""
        rows, counts, row_of = self.spells
        kept = rows[:, 2] != SEARCHING
        return Followed.of(rows[kept]), np.bincount(row_of)[kept], counts[kept]

    @property
    def typical_wage(self) -> float:
        return float(np.median(self.wage[self.has_wage])) if self.has_wages else NO_WAGE_SCALE

    @property
    def follow_up(self) -> int:
        """For how many periods anyone was watched. Without censoring there is no limit."""
        least, width, closed, _ = self.followed[0]
        if CENSORED not in closed:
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
    def entry(self) -> np.ndarray:
        """By worker: the duration at which observation began."""
        return self.spells.rows[self.spells.row_of, 3]

    @property
    def limits(self) -> np.ndarray:
        """By worker: the duration to which the spell was or would have been followed."""
        least, width, closed, entry = Followed.of(self.spells.rows[self.spells.row_of])
        censored, market = (closed == CENSORED) & ~self.in_progress, self.design.market
        watched = least - entry + np.floor(width * evenly_spread(2 * least + censored))
        # A spell that closed at some duration was followed beyond it.
        limit = watched + 0.5 * ~censored
        # Censoring may differ between markets. Those too small to show theirs are pooled.
        stratum = np.where(np.bincount(market)[market] >= _LEAST_IN_STRATUM, market, -1)
        stratum[self.in_progress] = -2
        for among in pd.RangeIndex(market.size).groupby(stratum).values():
            limit[among] = entry[among] + follow_up(limit[among], censored[among])
        last = least + width - 1
        last[self.in_progress | (censored & (last == entry))] = 0
        if (censored & ((width > 1) | entry.any()) & (last == last.max())).any():
            ended = np.maximum(np.minimum(limit, last.max()), entry)  # The survey ended there.
            limit = np.where(self.in_progress, limit, ended)
        return limit

    @property
    def records(self) -> dict[str, np.ndarray]:
        """By worker: what was seen."""
        closed = self.spells.rows[self.spells.row_of, 2]
        flags = {"completed": closed == HIRED, "exited": closed == EXITED, "width": self.width}
        if self.is_selected:
            flags |= {"in_progress": self.in_progress, "duration_at_entry": self.entry}
        return flags | {"wage_seen": self.has_wage, "follow_up": self.limits}

    def number(self, closed: int) -> int:
        """The spells that closed in this way."""
        return int((self.spells.rows[self.spells.row_of, 2] == closed).sum())

    def __hash__(self) -> int:
        return hash(self.spells.counts.tobytes())

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Spells)
            and np.array_equal(self.observed, other.observed, True)
            and np.array_equal(self.design.weights, other.design.weights)
        )


def read_spells(table: Table, design: Design) -> Spells:
    """Check every row."""
    table.require("duration")
    seen = read_durations(table, first=0, grouped=True, in_progress=True, late_entry=True)
    table.refuse(np.isnan(seen.least), "duration", "missing", "Remove such rows.")
    table.refuse(
        np.where(np.isinf(seen.most), seen.least, seen.most) > MAX_DURATION,
        "duration",
        f"above {MAX_DURATION:,}",
        "Use a longer period. For an open top bin, make duration_max infinite.",
    )
    exited = table.flags("exited", False)
    completed = seen.completed if "completed" in table else seen.completed & ~exited
    table.refuse(
        exited & completed,
        "spell",
        "both completed and exited",
        "completed means that a job was taken, so make it false for those who left the market.",
    )
    table.refuse(
        exited & seen.in_progress,
        "spell",
        "both in progress and exited",
        "in_progress means that the worker was searching at the interview, and was not followed.",
    )
    closed = np.select([completed, exited, seen.in_progress], [HIRED, EXITED, SEARCHING], CENSORED)
    least, most = _bins(table, seen, closed)
    wage, counts = _wages(table, completed), table.counts()

    columns = {"duration": least.astype(int), "completed": completed, "exited": exited}
    columns |= {"duration_max": most if np.isinf(most).any() else most.astype(int)}
    columns |= {"duration_at_entry": seen.entry.astype(int), "in_progress": seen.in_progress}
    columns |= {"wage": wage, "count": counts}
    kept = [name for name in (*OUTCOMES, "count") if name in table or name == "completed"]
    frame = pd.DataFrame({name: columns[name] for name in kept})
    if np.isnan(wage[counts > 0]).all():
        frame = frame.drop(columns="wage", errors="ignore")
    if table.flags("simulated", False).any():
        frame["simulated"] = True

    rows = np.column_stack([least, np.minimum(most - least + 1, OPEN), closed])
    some, paid = counts > 0, (counts > 0) & ~np.isnan(wage)
    spells = Distinct.of(np.column_stack([rows, seen.entry])[some], counts[some])
    wages = Distinct.of(np.column_stack([rows, np.log(wage)])[paid], counts[paid])
    wage, weights = np.repeat(wage, counts), design.weights
    return Spells(
        frame.assign(**design.columns),
        spells.weighted(weights),
        wages.weighted(weights[~np.isnan(wage)]),
        wage,
        design,
    )


def _bins(table: Table, seen: Durations, closed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest duration that each spell can have, given how it closed."""
    late, exited, censored = seen.entry > 0, closed == EXITED, closed == CENSORED
    table.refuse(
        exited & (seen.least == 0),
        "exit",
        "at a duration of 0",
        "A worker can leave only after a period of search, so start such spells at 1.",
    )
    table.refuse(
        seen.most < seen.entry + exited,
        "spell",
        "over before the duration_at_entry",
        "The worker was still searching after that many periods. So the duration is at least as "
        "long, and that of an exit is longer.",
    )
    # One who is censored or leaves in the bin of entry is taken to have been seen for a period.
    least = np.maximum(seen.least, seen.entry + (late & (exited | censored)))
    least = np.where(censored & np.isinf(seen.most), np.maximum(seen.least, seen.entry), least)
    most = np.where(censored & np.isinf(seen.most), least, seen.most)
    return np.minimum(least, most), most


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
        table.flags("top_coded", False, ~np.isnan(wage)) & ~np.isnan(wage).all(),
        "wage",
        "top-coded",
        "This model needs exact reports, and to leave out only the highest would bias it. Drop "
        "the wage column to use the durations alone.",
    )
    return wage
