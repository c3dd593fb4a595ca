"""Stata files, in whatever encoding their words are, and Stata's counts of time."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from laborzoo.data.decoding import decode_words
from laborzoo.data.layout import plain_name
from laborzoo.data.source import Contents, DataFile, check_rows
from laborzoo.data.table import DATE_COLUMNS, NUMBER_COLUMNS

SUFFIXES = (".dta",)
_TIME_FORMAT = re.compile(r"%-?(?:t([cCdwmqhy])|(d))")
_MONTHS = {"m": 1, "q": 3, "h": 6}
_MOST = {"c": 2.6e14, "C": 2.6e14, "d": 3e6, "w": 4.2e5, "m": 97e3, "q": 33e3, "h": 17e3, "y": 9999}
# The months that began after a leap second, which %tC counts and %tc does not.
_LEAPS = np.array(
    "1972-07 1973 1974 1975 1976 1977 1978 1979 1980 1981-07 1982-07 1983-07 1985-07 1988 1990 "  # noqa: SIM905
    "1991 1992-07 1993-07 1994-07 1996 1997-07 1999 2006 2009 2012-07 2015-07 2017".split(),
    "M8[ms]",
)


class _Undecoded(StataReader):
    """Gives a character for each byte, since the format's version does not settle the encoding."""

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"

    def table(self, file: DataFile) -> tuple[pd.DataFrame, list[str], list[dict[int, str]]]:
        """The values as stored, and each column's format and value labels."""
        self._ensure_open()
        check_rows(self._nobs, file.name)
        frame = self.read(convert_dates=False, convert_categoricals=False)
        labels = self.value_labels() if file.labels else {}
        return frame, self._fmtlist, [labels.get(name, {}) for name in self._lbllist]


def read_stata(file: DataFile, known: Collection[str]) -> Contents:
    """The values as stored, with their labels and units of time apart."""
    file.accept_only("encoding")
    with file.parsing(), _Undecoded(file.source(), compression=None) as reader:
        frame, formats, labels = reader.table(file)
    text = [name for name in frame if frame[name].dtype.kind == "O"]
    words = [*frame.columns, *(label for each in labels for label in each.values())]
    words += [word for name in text for word in frame[name].unique()]
    contents = Contents(frame, f" of {file.name}")
    raw = {word: word.encode("latin-1") for word in words if not word.isascii()}
    spelt = dict(zip(raw, decode_words(list(raw.values()), file, contents), strict=True))

    def respelt(word: str) -> str:
        return spelt.get(word, word)

    for name in text if spelt else ():
        frame[name] = frame[name].map(respelt)
    frame.columns = frame.columns.map(respelt)
    for name, layout, each in zip(frame.columns, formats, labels, strict=True):
        contents.value_labels[name] = {int(code): respelt(label) for code, label in each.items()}
        if (found := _TIME_FORMAT.match(layout)) and frame[name].dtype.kind in "fiu":
            contents.time_formats[name] = found[1] or found[2]
    return contents.numbered(file)


def dated(column: pd.Series, unit: str, contents: Contents) -> pd.Series:
    """A count of time becomes the date on which that period begins, unless a number is wanted."""
    counts = column.to_numpy(float, na_value=np.nan)
    there = ~np.isnan(counts)
    name = plain_name(column.name)
    if name in ("period", "_t", "_t0", *NUMBER_COLUMNS) or (
        unit == "y" and name not in DATE_COLUMNS
    ):
        return column
    if (np.abs(counts[there]) > _MOST[unit]).any():
        contents.warnings.append(
            f"{column.name!r} has the format %t{unit} and values beyond Stata's calendar, so it is "
            "read as numbers. If it holds dates, give it the right format in Stata."
        )
        return column
    whole = np.floor(np.where(there, counts, 0)).astype(np.int64)
    if unit in "cC":
        dates = np.datetime64("1960", "ms") + whole
        if unit == "C":
            second = np.timedelta64(1, "s")
            dates -= second * np.searchsorted(_LEAPS + second * np.arange(27), dates, "right")
    elif unit == "w":  # Each year has 52, and the last of them is longer.
        dates = (np.datetime64("1960") + whole // 52).astype("M8[D]") + whole % 52 * 7
    elif unit == "d":
        dates = np.datetime64("1960", "D") + whole
    elif unit == "y":
        dates = np.datetime64("0000") + whole
    else:
        dates = np.datetime64("1960", "M") + whole * _MONTHS[unit]
    dates = dates.astype("M8[ms]" if unit in "cC" else "M8[s]")
    return pd.Series(dates, column.index, name=column.name).where(there)
