"""The one reader of durations, and how long each spell was followed."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from laborzoo.data.elapsed import elapsed, in_periods
from laborzoo.data.events import unflagged, with_completed
from laborzoo.data.stset import from_stset
from laborzoo.data.table import Table
from laborzoo.data.time import Timing

_GOLDEN = (5**0.5 - 1) / 2


class Durations(NamedTuple):
    """By row: the least and the greatest length, NaN if there is no spell, and how it was seen.

    ``most`` is infinite in an open top bin. A spell ``in_progress`` is not ``completed``, and in
    whole periods its length counts the period of the interview, as in ``Spell``. ``entry`` is the
    time, or the number of whole periods, that had passed when observation began. No part of a bin
    lies before it.
    """

    least: np.ndarray
    most: np.ndarray
    completed: np.ndarray
    in_progress: np.ndarray
    entry: np.ndarray


def read_durations(
    table: Table,
    column: str = "duration",
    flag: str = "completed",
    *,
    first: int | None = None,
    grouped: bool = False,
    in_progress: bool = False,
    late_entry: bool = False,
) -> Durations:
    """Time is continuous, or in whole periods that count from ``first``.

    The other options say which kinds of spell the model can use. The rest are refused.
    """
    names = Timing(column)
    least = _lengths(table, column, first) if column in table else np.full(len(table), np.nan)
    timed = ~np.isnan(least)
    most = _upper_ends(table, names, least, first, grouped)

    running = table.flags(names.in_progress, default=False, needed=timed) & timed
    table.refuse(
        running & (not in_progress),
        column,
        "of spells in progress",
        "This model cannot allow for the long spells that an interview is likelier to meet. If "
        f"these spells were followed from their start, they are censored: make {flag} false for "
        f"them and drop the {names.in_progress} column.",
    )
    completed = table.flags(flag, default=True, needed=timed & ~running)
    if flag in table and running.any():
        table.refuse(
            running & table.flags(flag, default=False, needed=False),
            "spell",
            "both completed and in progress",
            f"{names.in_progress} means that {column} is the time so far. For a spell that was "
            f"followed after the interview, give the time until then as {names.entry} instead.",
        )
    completed = completed & ~running

    entry = _entries(table, names, timed, first, late_entry)
    table.refuse(
        running & (entry > 0),
        "spell",
        "both in progress and entered late",
        f"If it was followed after its entry and did not end, it is censored: make {flag} and "
        f"{names.in_progress} false. If it was seen only once, leave {names.entry} empty.",
    )
    # In periods, a censored spell's length is the number that passed without an exit.
    earliest = entry + (first or 0) * completed
    table.refuse(
        (most < earliest) & (entry > 0),
        "spell",
        f"over before the {names.entry}",
        f"{column} is the whole spell, with the time before observation began, and {names.entry} "
        f"is that time{'' if first is None else ', in whole periods that passed without an exit'}.",
    )
    least = np.where(entry > 0, np.maximum(least, earliest), least)
    return Durations(least, most, completed, running, entry)


def time_at_risk(
    table: Table, names: Timing, columns: dict[str, np.ndarray], met_under_way: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The time at risk, whether an exit ends it, and whether the spell is in progress.

    At a constant rate, the time since a late entry and the time so far in a spell in progress are
    both distributed like a whole spell. The columns that are used are added to ``columns``.
    """
    kinds = {"in_progress": met_under_way, "late_entry": met_under_way}
    if names.column not in table:
        never = np.zeros(len(table), dtype=bool)
        return np.full(len(table), np.nan), never, never
    spells = read_durations(table, names.column, names.completed, first=None, **kinds)
    ended = spells.completed & ~np.isnan(spells.least)
    read = {names.column: spells.least, names.completed: ended}
    read |= {names.in_progress: spells.in_progress, names.entry: spells.entry}
    columns |= {name: values for name, values in read.items() if name in table}
    return spells.least - spells.entry, ended | spells.in_progress, spells.in_progress


def refuse_other_kinds(table: Table, declared: Collection[str]) -> None:
    """For a model that reads its own columns: refuse the spells that it would misread."""
    for spell in (Timing("duration"), Timing("job_duration")):
        kinds = spell.most, spell.in_progress, spell.entry
        unread = [name for name in kinds if name in table and name not in declared]
        if spell.column in declared and unread:
            others = [name for name in (*kinds, spell.completed) if name not in unread]
            read_durations(table.changed(without=others), spell.column, spell.completed)


def _upper_ends(
    table: Table, names: Timing, least: np.ndarray, first: int | None, allowed: bool
) -> np.ndarray:
    if names.column not in table or names.most not in table:
        return least
    most = _lengths(table, names.most, first if allowed else None, infinite=True)
    table.refuse(
        np.isnan(least) & ~np.isnan(most),
        "bin",
        f"without a {names.column}",
        f"{names.column} is a bin's first value. Give it, or leave {names.most} empty too.",
    )
    most = np.where(np.isnan(most), least, most)
    remedy = f"{names.column} is a bin's first value and {names.most} its last, both included."
    table.refuse(most < least, "bin", "reversed: it ends before it starts", remedy)
    remedy = "This model needs exact spell lengths. Give those, or drop both duration columns."
    table.refuse((most > least) & (not allowed), names.column, "grouped", remedy)
    return most


def _entries(
    table: Table, names: Timing, timed: np.ndarray, first: int | None, allowed: bool
) -> np.ndarray:
    if names.entry not in table:
        return np.zeros(len(table))
    entry, noun = np.where(timed, table.numbers(names.entry), 0), f"{names.entry!r} value"
    remedy = "Give the time that had passed when observation began, or 0 if none had."
    table.refuse(entry < 0, noun, "negative", remedy)
    entry = np.nan_to_num(entry)
    table.refuse(
        (entry > 0) & (not allowed),
        "spell",
        "entered late",
        f"This model needs spells seen from their start. Keep the rows whose {names.entry} is 0.",
    )
    if first is not None:
        table.refuse(entry % 1 > 0, noun, "fractional", "Count the whole periods that had passed.")
    return entry


def _lengths(table: Table, column: str, first: int | None, infinite: bool = False) -> np.ndarray:
    lengths = table.numbers(column, infinite=infinite)
    if first is None:
        table.refuse(lengths < 0, column, "negative", "Check the spells' start and end dates.")
        return lengths
    rule = f"Count whole periods from {first}, which is a job found in the first period."
    table.refuse(lengths < 0, column, "negative", rule)
    table.refuse(
        lengths > np.floor(lengths),
        column,
        "fractional",
        f"{rule} Round {'up' if first else 'down'}.",
    )
    table.refuse(lengths < first, column, "zero", f"{rule} If yours count from 0, add 1.")
    return lengths


def follow_up(watched: np.ndarray, censored: np.ndarray) -> np.ndarray:
    """How long each spell would have been followed, if censoring is independent of spells.

    A censored one was followed for the time that it was ``watched``. Any other gets a quantile of
    the Kaplan–Meier distribution of censoring beyond that time, which may be infinite.
    """
    times, cut = np.unique(watched[censored], return_counts=True)
    at_risk = np.cumsum(cut[::-1])[::-1] + (~censored).sum()
    at_risk -= np.searchsorted(np.sort(watched[~censored]), times, side="right")
    still = np.append(1.0, np.cumprod(1 - cut / at_risk))
    share = still[np.searchsorted(times, watched)] * evenly_spread(watched)
    imputed = np.append(times, np.inf)[np.searchsorted(-still[1:], -share)]
    return np.where(censored, watched, imputed)


def evenly_spread(key: np.ndarray) -> np.ndarray:
    """Numbers in (0, 1) that are nearly uniform over any range of the key, with no randomness."""
    return (np.argsort(np.argsort(key, kind="stable")) + 0.5) * _GOLDEN % 1


def prepared(table: Table, time_unit: str | None, spells: Sequence[Timing]) -> Table:
    """With the ``spells`` that a model reads in their standard columns."""
    if not spells or not len(table):
        return table
    table = from_stset(table, spells)
    alone = not any(spell.column in table for spell in spells)
    last_days = {}
    for spell in spells:
        table, measured, unfinished, last_days[spell] = elapsed(table, spell, time_unit, alone)
        if spell.column in table:
            table = with_completed(table, spell, unfinished)
            table = in_periods(table, spell, measured, time_unit)
    return table.changed(warnings=unflagged(table, last_days))
