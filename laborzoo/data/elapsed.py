"""Dates and timedeltas, as durations in a model's unit of time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from laborzoo.data.dates import holds_dates, read_dates
from laborzoo.data.source import counted
from laborzoo.data.table import Table
from laborzoo.data.time import PER_YEAR, Timing
from laborzoo.errors import DataError

UNTIL = "observed_until"
_NEVER = np.datetime64("2099-01-01")  # Registers write a later date for a spell that has no end.
_DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


class Elapsed(NamedTuple):
    """The ``columns`` of ``table`` now hold the time that passed, in fractions of the unit.

    ``unfinished`` are any spells with no end while they were observed, and ``ends`` any dates.
    """

    table: Table
    columns: list[str]
    unfinished: np.ndarray | None = None
    ends: np.ndarray | None = None


def elapsed(table: Table, spell: Timing, unit: str | None, alone: bool) -> Elapsed:
    """``alone`` says that the data have no other durations that the model could fit."""
    found = Elapsed(table, [])
    start, end = spell.named("start"), spell.named("end")
    if _is_dated(table, spell, unit, alone):
        if unit or "wage" not in table or {start, end} & table.own_names.keys():
            found = _between_dates(table, spell, unit)
        else:  # The wages can be fitted alone, and may be all that is wanted.
            unused = (
                f"The dates in {start!r} and {end!r} are not used. If they are a spell's, give the "
                'model a time_unit, as in time_unit="week". If not, drop them.'
            )
            found = Elapsed(table.changed(warnings=[unused]), [])
    for column in (spell.column, spell.most, spell.entry):
        if column in found.table and (days := _days(found.table, column)) is not None:
            own = _known(unit, f"The {column!r} column holds timedeltas")
            note = f"{column} is converted to {own}s of {_length(own):g} days."
            changed = found.table.changed({column: days / _length(own)}, notes=[note])
            found = found._replace(table=changed, columns=[*found.columns, column])
    return found


def in_periods(table: Table, spell: Timing, columns: list[str], unit: str | None) -> Table:
    """With these columns of elapsed time counted as the model counts them.

    A period that was watched only in part counts if half of it was. Spells that end in such a
    period are all counted, so rounding down would overstate the hazard.
    """
    if spell.first is None or not columns:
        return table
    first, times = spell.first, {name: table.numbers(name).round(9) for name in columns}
    running, left = (
        table.flags(name or "", default=False, needed=False)
        for name in (spell.in_progress, spell.other_exit)
    )
    censored = ~table.flags(spell.completed, default=True, needed=False) & ~running & ~left

    def count(time: np.ndarray) -> np.ndarray:
        up, down = np.maximum(np.ceil(time), 1), np.floor(time)
        kinds = [time < 0, running, censored, left]
        counts = [time, down + first, np.floor(time + 0.5), up]
        return np.select(kinds, counts, up if first else down)

    new = {name: count(x) for name, x in times.items() if name != spell.entry}
    notes, warnings, brief = [], [], np.zeros(len(table), bool)
    if spell.entry in times:
        entry, last = times[spell.entry], spell.most if spell.most in times else spell.column
        new[spell.entry] = np.where(entry < 0, entry, np.floor(entry + 0.5))
        if last in times:  # Rounding must not put the entry after the end.
            passed = np.where(entry <= times[last], new[last] - first * ~censored, np.nan)
            new[spell.entry] = np.fmin(new[spell.entry], passed)
        notes.append(f"{spell.entry} is rounded to the nearest {unit}.")
    if (time := times.get(spell.column)) is not None:
        notes.append(
            f"A {spell.column} of {first} is a spell of {'up to' if first else 'under'} one {unit}."
            + f" A censored spell was watched for the nearest whole number of {unit}s."
            * bool(censored.any())
        )
        if (brief := censored & (time >= 0) & (new[spell.column] < first)).any():
            number = counted(int(brief.sum()), "censored spell")
            notes.append(f"Left out {number} watched for under half a {unit}.")
        ended = time[~censored & ~running & ~np.isnan(time)]
        if first and (zeros := int((ended == 0).sum())) and not (ended % 1).any():
            warnings.append(
                f"Every spell lasts whole {unit}s, and {zeros:,} last none, which is counted as 1. "
                f"If the end is a spell's last {unit}, and not the one after it, every spell is "
                f"a {unit} too short: move the ends a {unit} later."
            )
    return table.changed(new, notes=notes, warnings=warnings).changed(rows=~brief)


def _is_dated(table: Table, spell: Timing, unit: str | None, alone: bool) -> bool:
    """Columns that merely have these names give way to a duration."""
    ends = spell.named("start"), spell.named("end")
    if any(name in table.own_names for name in ends):
        return True
    table = table.matching(ends)
    if spell.column in table or any(list(table.frame.columns).count(x) != 1 for x in ends):
        return False
    return unit is not None or (alone and all(holds_dates(table, name) for name in ends))


def _between_dates(table: Table, spell: Timing, unit: str | None) -> Elapsed:
    names = [spell.named("start"), spell.named("end")]
    table = table.matching([*names, UNTIL])
    for name in names:
        table.require(name)
    unit = _known(unit, f"The data have {names[0]!r} and {names[1]!r} dates")
    (start, end, *until), notes = read_dates(table, [*names, *[UNTIL] * (UNTIL in table)])
    begun = ~np.isnat(start)
    remedy = "A spell whose start is not known has no duration. Remove such rows."
    table.refuse(~begun & (end < _NEVER), f"{names[0]!r} date", "missing", remedy)

    unfinished = begun & ~(end < _NEVER)
    if until:
        flagged = spell.completed in table or spell.censored in table
        unfinished |= begun & ((end > until[0]) if flagged else (end >= until[0]))
        end = np.where(unfinished, until[0], end)
    table.refuse(
        begun & ~(end < _NEVER),
        f"{names[1]!r} date",
        "empty or far in the future",
        f"If such a spell had not ended, give the date on which observation stopped in an {UNTIL} "
        "column, and it is censored there.",
    )
    remedy = f"Check {names[0]!r} and {names[1]!r}{f' and {UNTIL!r}' * bool(until)}."
    table.refuse(end < start, "spell", "reversed: it ends before it starts", remedy)

    months = 12 / PER_YEAR[unit]
    if spell.first is not None and months >= 1:
        time, how = _calendar_months(start, end) / months, f"calendar {unit}s"
    else:
        time, how = (end - start) / _DAY / _length(unit), f"{unit}s"
        how += f" of {_length(unit):g} days" * (months >= 1)
    notes.append(
        f"{spell.column} is the time from {names[0]} to {names[1]}, in {how}"
        + f", and replaces the data's own {spell.column}" * (spell.column in table)
        + "."
    )
    if unfinished.any():
        notes.append(f"{counted(int(unfinished.sum()), 'spell')} had not ended by {UNTIL}.")
    changed = table.changed({spell.column: time}, notes=notes)
    return Elapsed(changed, [spell.column], unfinished if unfinished.any() else None, end)


def _calendar_months(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """From the 15th to the 15th is a whole number, and so is from a last day to a last day."""
    first, last = start.astype("M8[M]"), end.astype("M8[M]")

    def anniversary(month: np.ndarray) -> np.ndarray:
        day, final = start.astype("M8[D]"), (month + _MONTH).astype("M8[D]") - _DAY
        same = np.minimum(month.astype("M8[D]") + (day - first), final)
        return np.where(month_ends, final, same) + (start - day)

    month_ends = np.all([(x + _DAY).astype("M8[M]") > x.astype("M8[M]") for x in (start, end)], 0)
    last = np.where(anniversary(last) > end, last - _MONTH, last)
    before, after = anniversary(last), anniversary(last + _MONTH)
    return (last - first) / _MONTH + (end - before) / (after - before)


def _days(table: Table, column: str) -> np.ndarray | None:
    """The column in days, if it holds timedeltas or what pandas writes for them."""
    values = table.frame[column]
    if values.dtype.kind in "fiubcM" or not values.count():
        return None
    if values.dtype.kind != "m" and pd.api.types.infer_dtype(values.dropna()) != "timedelta":
        values = table.text(column)
        if not values.dropna().str.fullmatch(r"-?\d{1,5} days?( \+?\d\d:\d\d:[\d.]+)?").all():
            return None
    spans = pd.to_timedelta(values.astype(object).where(values.notna(), None))
    return spans.to_numpy("m8[us]") / _DAY


def _length(unit: str) -> float:
    return round(PER_YEAR["day"] / PER_YEAR[unit], 9)


def _known(unit: str | None, reason: str) -> str:
    if unit is None:
        raise DataError(
            f"{reason}, and the model has no unit in which to count them. Give it one, as in "
            'time_unit="week" (--time-unit week in a shell), or drop what is not about a spell.'
        )
    return unit
