"""Spells of unemployment and accepted wages, checked row by row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from laborzoo.data.spells import evenly_spread, follow_up, read_durations
from laborzoo.data.table import Table
from laborzoo.errors import DataError

from ..design import Design

OUTCOMES = ("duration", "duration_max", "completed", "wage")


class Totals(NamedTuple):
    """The sufficient statistics, of one searcher or of several alike.

    ``exits`` is the paper's Nₑ, and ``stays`` its T̃, the periods that ended without a job. The
    rest describe the wages: how many, Σw, Σ ln w, Σ (ln w)², and the lowest. A grouped spell has
    the stays that it is known to have had, and in an open top bin it has no exit.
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
    """One entry per searcher, with NaN for a missing duration or wage. ``rows`` names them.

    ``width`` is how many lengths a spell might have, from ``duration`` up, and ``entry`` how many
    of its periods had passed when observation began.
    """

    frame: pd.DataFrame
    duration: np.ndarray
    completed: np.ndarray
    width: np.ndarray
    in_progress: np.ndarray
    entry: np.ndarray
    wage: np.ndarray
    design: Design
    rows: np.ndarray
    origin: str

    @property
    def observed(self) -> np.ndarray:
        return np.column_stack([self.duration, self.completed, self.wage, *self.kinds.values()])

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
    def censored(self) -> np.ndarray:
        """Whose spell outlasted its duration."""
        return self.timed & ~self.completed & ~self.in_progress

    @cached_property
    def binned(self) -> np.ndarray:
        """Whose spell is grouped, in a bin that has an end."""
        return (self.width > 1) & (self.width < np.inf)

    @property
    def kinds(self) -> dict[str, np.ndarray]:
        """Those of ``width``, ``in_progress`` and ``entry`` that any spell needs."""
        usual = {"width": 1, "in_progress": False, "entry": 0}
        return {name: x for name in usual if ((x := getattr(self, name)) != usual[name]).any()}

    @property
    def records(self) -> dict[str, np.ndarray]:
        """What was seen of each spell, and to what length it was or would have been followed."""
        limit, who = np.full(self.units, np.inf), self.timed & ~self.in_progress
        watched = self.spread_out(self.pooled_hazard) if self.censored.any() else self.duration
        limit[who] = self.entry[who] + follow_up(watched[who], self.censored[who])
        return {"completed": self.completed, **self.kinds, "follow_up": limit}

    def spread_out(self, hazard: np.ndarray | float) -> np.ndarray:
        """Each spell's length since its entry, placed within any bin as this hazard would."""
        lengths, who = self.duration - self.entry, self.binned
        rate = -np.log1p(-np.clip(np.broadcast_to(hazard, who.shape)[who], 1e-12, 1 - 1e-12))
        share = evenly_spread(2 * self.duration[who] + self.censored[who])
        lengths[who] += np.floor(-np.log1p(share * np.expm1(-rate * self.width[who])) / rate)
        return lengths

    @cached_property
    def by_searcher(self) -> Totals:
        """Each searcher's statistics, unweighted.

        The hazard is constant, so the time so far in a spell in progress is distributed as a whole
        spell is, and the periods before a late entry say nothing.
        """
        ends, logs = self.timed & ~self.censored, np.log(np.where(self.paid, self.wage, 1))
        exits = 1.0 * (ends & (self.width < np.inf))
        stays = np.where(self.timed, self.duration - ends - self.entry, 0)
        wage, lowest = (np.where(self.paid, self.wage, x) for x in (0, np.inf))
        return Totals(exits, stays, 1.0 * self.paid, wage, logs, logs**2, lowest)

    @cached_property
    def by_market(self) -> Totals:
        """Each market's statistics, with any survey weights."""
        (*sums, each), market = self.by_searcher, self.design.market
        lowest = np.full(self.design.shares.size, np.inf)
        np.minimum.at(lowest, market, each)
        return Totals._make([*(np.bincount(market, x * self.design.weights) for x in sums), lowest])

    @cached_property
    def pooled(self) -> Totals:
        """The whole sample's statistics.

        Bins have the stays that are expected at ``pooled_hazard``, so that it is Nₑ/(Nₑ + T̃).
        """
        *sums, lowest = self.by_market
        totals = Totals._make([*(float(x.sum()) for x in sums), float(lowest.min())])
        if not (self.binned.any() and totals.exits and totals.stays):
            return totals
        widths, place = np.unique(self.width[self.binned], return_inverse=True)
        people = np.bincount(place, self.design.weights[self.binned])

        def excess(within: float) -> float:
            rate = np.log1p(totals.exits / (totals.stays + within))
            with np.errstate(over="ignore"):
                return people @ (1 / np.expm1(rate) - widths / np.expm1(rate * widths)) - within

        within = optimize.brentq(excess, 0, people @ widths) if excess(0) > 0 else 0
        return totals._replace(stays=totals.stays + within)

    @property
    def pooled_hazard(self) -> float:
        """The maximum likelihood estimate from the durations, if all searchers are alike."""
        exits, stays = self.pooled[:2]
        return exits / (exits + stays) if exits else 0.0


def read_spells(table: Table, design: Design) -> Spells:
    """Check every row. A row with a ``count`` stands for so many searchers."""
    seen = read_durations(table, first=1, grouped=True, in_progress=True, late_entry=True)
    wage = table.numbers("wage") if "wage" in table else np.full(len(table), np.nan)
    timed, paid = ~np.isnan(seen.least), ~np.isnan(wage)
    table.refuse(wage <= 0, "wage", "zero or negative", "Leave a wage empty if it is not known.")
    table.refuse(
        paid & seen.in_progress,
        "wage",
        "on a spell in progress",
        "Only the wage that ends a spell can be used. Empty an earlier job's wage.",
    )
    table.refuse(
        paid & ~seen.completed,
        "wage",
        "on a censored spell",
        "Only a spell that ended has a wage. Empty the wage, or mark the spell completed.",
    )
    table.refuse(
        paid & table.flags("top_coded", default=False, needed=paid),
        "wage",
        "top-coded",
        "This model needs exact wages, and emptying only the highest would bias the offers. Drop "
        "the wage column to use the durations alone, or use BurdettMortensen.",
    )
    table.refuse(~timed & ~paid, "row", "without a duration or a wage", "Remove such rows.")

    columns = {"duration": seen.least, "duration_max": seen.most, "completed": seen.completed}
    columns |= {"in_progress": seen.in_progress, "duration_at_entry": seen.entry}
    columns |= {"wage": wage, "count": table.counts()}
    frame = pd.DataFrame({name: x for name, x in columns.items() if name in table})
    if table.flags("simulated", default=False).any():
        frame["simulated"] = True
    return Spells(
        frame.assign(**design.columns),
        seen.least[design.rows],
        seen.completed[design.rows],
        np.where(timed, seen.most - seen.least + 1, 1)[design.rows],
        seen.in_progress[design.rows],
        seen.entry[design.rows],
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
            f"{spells.origin}) are censored{' or in an open bin' * ('width' in spells.kinds)}. "
            "Check that 'completed' is true when a job was found."
        )
    if spells.wages.size and spells.wages[0] == spells.wages[-1]:
        raise DataError(
            f"Every wage is {spells.wages[0]:g}, which says nothing of the spread of offers. "
            "Give at least two different wages, or leave out the wage column."
        )
