"""Columns of dates, read only where they have one meaning."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from laborzoo.data.table import Table
from laborzoo.errors import DataError

_ISO = "Write dates as 2020-01-31, or convert them with pandas.to_datetime and a format."
_ZONE = r"(?<=:\d\d)(\.\d+)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)$"
_CLOCK = r"(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)?"
_YEAR_FIRST = rf"(?!\d+\.\d+$)(\d{{4}})[-/.](\d\d?)(?:[-/.](\d\d?)({_CLOCK}))?"
_YEAR_LAST = rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}})({_CLOCK})"
_COMPACT = r"(\d{4})(\d\d)(\d\d)(?:\.0)?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_IN_WORDS = rf"(?i)(?:\d\d?[- ]?{_MONTH}[- ]?|{_MONTH} \d\d?,? )\d{{4}}{_CLOCK}"
_SHORT_YEAR = rf"(?i)\d\d?[-/. ]?(?:{_MONTH}|(?<=\D)\d\d?(?=\D))[-/. ]?\d\d?{_CLOCK}"
_HOUR, _NONE = np.timedelta64(1, "h"), np.timedelta64("NaT", "us")


class _Moments(NamedTuple):
    """What the local clock showed, and how far that was ahead of UTC, or NaT if it is not said."""

    local: np.ndarray
    offset: np.ndarray


def read_dates(table: Table, columns: Sequence[str]) -> tuple[list[np.ndarray], list[str]]:
    """The columns on one clock, with NaT where they are empty, and notes on how they were read."""
    written = {name: table.text(name) for name in columns if table.frame[name].dtype.kind != "M"}
    day_first = _day_first(written)
    read = [
        _parsed(table, name, written[name], day_first) if name in written else _held(table, name)
        for name in columns
    ]
    local, offset = (np.array(each) for each in zip(*read, strict=True))
    order = "day, month, year" if day_first else "month, day, year"
    notes = [f"Dates are read as {order}, the only order that fits."] * (day_first is not None)

    there = ~np.isnat(local)
    zones = offset[there & ~np.isnat(offset)]
    midnights = (local == local.astype("M8[D]"))[there].all()
    # Dates without a time of day are days of the calendar, whatever summer time does.
    if not zones.size or (midnights and np.ptp(zones) <= _HOUR):
        return list(local), notes
    if zones.size < there.sum():
        raise DataError(
            f"Some times in {' and '.join(map(repr, columns))} have a time zone and some have "
            "none. Give all of them one, with Series.dt.tz_localize."
        )
    return list(local - offset), notes


def holds_dates(table: Table, column: str) -> bool:
    """Whether a column is of dates, or its first value is written like one."""
    if table.frame[column].dtype.kind == "M":
        return True
    first = table.text(column).dropna().iloc[:1].str.replace(_ZONE, "", regex=True)
    ways = _YEAR_FIRST, _YEAR_LAST, _COMPACT, _IN_WORDS, _SHORT_YEAR
    return table.frame[column].dtype.kind != "f" and any(first.str.fullmatch(x).any() for x in ways)


def _held(table: Table, column: str) -> _Moments:
    values = table.frame[column]
    if not isinstance(values.dtype, pd.DatetimeTZDtype | np.dtype):  # Arrow's dates and times.
        values = pd.to_datetime(values.astype(object))
    if values.dt.tz is None:
        return _Moments(values.to_numpy("M8[us]"), np.full(len(values), _NONE))
    local = values.dt.tz_localize(None).to_numpy("M8[us]")
    return _Moments(local, local - values.dt.tz_convert(None).to_numpy("M8[us]"))


def _day_first(written: dict[str, pd.Series]) -> bool | None:
    """Whether the dates that end in the year start with the day. One order holds for them all."""
    if not written:
        return None
    distinct = pd.Series(pd.concat(written.values()).dropna().unique(), dtype="string")
    parts = distinct.str.replace(_ZONE, "", regex=True).str.extract(f"^{_YEAR_LAST}$").dropna()
    # A code such as 31/12/9999 is often typed by someone else than the dates were.
    parts = parts[parts[2].astype(int) < 9000] if (parts[2].astype(int) < 9000).any() else parts
    if parts.empty:
        return None
    first, second = parts[0].astype(int), parts[1].astype(int)
    day_first, month_first = (first > 12).any(), (second > 12).any()
    names = " and ".join(map(repr, written))
    if day_first and month_first:
        one, other = distinct[(first > 12).idxmax()], distinct[(second > 12).idxmax()]
        raise DataError(
            f"The dates in {names} put the day first in {one!r} and second in {other!r}. {_ISO}"
        )
    if not (day_first or month_first) and (first != second).any():
        raise DataError(
            f"The dates in {names} are ambiguous: {distinct[(first != second).idxmax()]!r} may "
            f"start with the day or with the month, and no other date settles it. {_ISO}"
        )
    return bool(day_first) if day_first or month_first else None


def _parsed(table: Table, column: str, text: pd.Series, day_first: bool | None) -> _Moments:
    place, found = pd.factorize(text)
    distinct, noun = pd.Series(found, dtype=object), f"{column!r} date"

    def refuse(bad: pd.Series, fault: str, remedy: str) -> None:
        if bad.any():
            rows = np.append(bad.to_numpy(bool), False)[place]
            table.refuse(rows, noun, f"{fault}, such as {distinct[bad].iloc[0]!r}", remedy)

    local = distinct.str.replace(_ZONE, r"\1", regex=True)
    refuse(
        local.str.fullmatch(_SHORT_YEAR),
        "ambiguous, with a year of two digits",
        f"Neither the century nor the order is known. {_ISO}",
    )
    turned = r"\3-\2-\1\4" if day_first else r"\3-\1-\2\4"
    iso = local.str.replace(f"^{_YEAR_LAST}$", turned, regex=True)
    iso = iso.str.replace(f"^{_COMPACT}$", r"\1-\2-\3", regex=True)
    iso = iso.where(iso.str.fullmatch(_YEAR_FIRST)).str.replace(
        f"^{_YEAR_FIRST}$", lambda x: f"{x[1]}-{x[2]:0>2}-{x[3] or 1:0>2}{x[4] or ''}", regex=True
    )
    dates = _as_moments(iso, "ISO8601")
    words = local.str.fullmatch(_IN_WORDS).to_numpy(bool)
    dates[words] = _as_moments(local[words], "mixed")
    remedy = _ISO
    if table.frame[column].dtype.kind in "fiu":
        remedy = (
            "A number does not say what it counts. Convert it to a date, or give the spell's "
            "length as a duration column."
        )
    refuse(pd.Series(np.isnat(dates)), "not readable", remedy)

    zone = distinct.str.extract(_ZONE)[1].replace({"UTC": "Z"})
    noon = pd.to_datetime("2000-01-01T12:00" + zone.astype("str"), format="ISO8601", utc=True)
    offset = np.datetime64("2000-01-01T12:00") - noon.dt.tz_convert(None).to_numpy("M8[us]")
    dates = np.append(dates, np.datetime64("NaT", "us"))
    return _Moments(dates[place], np.append(offset, _NONE)[place])


def _as_moments(text: pd.Series, way: str) -> np.ndarray:
    return pd.to_datetime(text, format=way, errors="coerce").to_numpy("M8[us]", copy=True)
