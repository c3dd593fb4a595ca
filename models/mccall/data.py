"""Spells of unemployment and accepted wages, checked row by row."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from laborzoo.data.table import Table
from laborzoo.errors import DataError

from .. import formulas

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
class Design:
    """Searchers with the same covariates form a group.

    ``terms`` has, for each parameter with a formula, a row per group. ``group`` is each searcher's.
    """

    terms: Mapping[str, pd.DataFrame]
    group: np.ndarray

    @classmethod
    def of(cls, texts: Mapping[str, str], frame: pd.DataFrame) -> "Design":
        """Apply each formula to a frame with a row per searcher."""
        if not texts:
            return cls({}, np.zeros(len(frame), dtype=np.intp))
        full = {name: formulas.design(text, frame) for name, text in texts.items()}
        joined = np.hstack(list(full.values()))
        _, first, group = np.unique(joined, axis=0, return_index=True, return_inverse=True)
        return cls({name: terms.iloc[first] for name, terms in full.items()}, group.ravel())

    @cached_property
    def shares(self) -> np.ndarray:
        """Each group's share of the searchers."""
        return np.bincount(self.group) / self.group.size

    def means(self, name: str) -> np.ndarray:
        """The mean of each of a formula's terms."""
        return self.shares @ self.terms[name].to_numpy()

    def spreads(self, name: str) -> np.ndarray:
        """The sd of each of a formula's terms."""
        return np.sqrt(self.shares @ (self.terms[name].to_numpy() - self.means(name)) ** 2)


@dataclass(frozen=True)
class Spells:
    """One entry per searcher, with NaN for a missing duration or wage. ``rows`` names them."""

    frame: pd.DataFrame
    duration: np.ndarray
    completed: np.ndarray
    wage: np.ndarray
    covariates: pd.DataFrame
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
    def by_group(self) -> Totals:
        """Each group's statistics."""
        *sums, each = self.by_searcher
        lowest = np.full(self.design.shares.size, np.inf)
        np.minimum.at(lowest, self.design.group, each)
        return Totals._make([*(np.bincount(self.design.group, x) for x in sums), lowest])

    @cached_property
    def pooled(self) -> Totals:
        """The whole sample's statistics."""
        *sums, lowest = self.by_group
        return Totals._make([*(float(x.sum()) for x in sums), float(lowest.min())])


def read_spells(table: Table, texts: Mapping[str, str]) -> Spells:
    """Check every row. A row with a ``count`` stands for so many searchers."""
    table.require("duration" if "duration" in table else "wage")
    missing = np.full(len(table), np.nan)
    duration, wage = (table.numbers(n) if n in table else missing for n in ("duration", "wage"))
    timed, paid = ~np.isnan(duration), ~np.isnan(wage)
    counting = "Count whole periods from 1, so that a job found in the first period has duration 1."
    table.refuse(duration < 0, "duration", "negative", counting)
    table.refuse(timed & (duration % 1 != 0), "duration", "fractional", f"{counting} Round up.")
    table.refuse(duration == 0, "duration", "zero", f"{counting} If yours count from 0, add 1.")
    table.refuse(wage <= 0, "wage", "zero or negative", "Leave a wage empty if it is not known.")
    completed = table.flags("completed", default=True, needed=timed)
    table.refuse(
        paid & ~completed,
        "wage",
        "on a censored spell",
        "Only a spell that ended has a wage. Empty the wage, or mark the spell completed.",
    )
    table.refuse(~timed & ~paid, "row", "without a duration or a wage", "Remove such rows.")

    counts, covariates = table.counts(), formulas.covariates(texts, table, OUTCOMES)
    columns = {"duration": duration, "completed": completed, "wage": wage, "count": counts}
    frame = pd.DataFrame({name: x for name, x in columns.items() if name in table})
    if table.flags("simulated", default=False).any():
        frame["simulated"] = True
    each = np.repeat(np.arange(len(table)), counts)
    people = covariates.iloc[each].reset_index(drop=True)
    return Spells(
        frame.assign(**covariates),
        duration[each],
        completed[each],
        wage[each],
        covariates=people,
        design=Design.of(texts, people),
        rows=table.frame.index.to_numpy()[each],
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
    for terms in spells.design.terms.values():
        formulas.refuse_collinear(terms)
