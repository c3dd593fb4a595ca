"""Turn the cells of a text file or a sheet into columns of numbers, truth values or words."""

from collections.abc import Collection

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from laborzoo.data.layout import plain_name
from laborzoo.data.numerals import NOT_AVAILABLE, Numerals, is_number
from laborzoo.data.source import Contents
from laborzoo.data.table import DATE_COLUMNS
from laborzoo.errors import DataError

_GLANCE = 50
_PADDING = " \t\r\n\0\u00a0\u3000"
_LIKE_A_DATE = r"^(0\d{5}|0\d{7}|(0\d|1[0-2])[.,](19|20)\d\d|(19|20)\d\d[.,](0[1-9]|1[0-2]))$"
_GROUPED_BY_A_POINT = r"^[+-]?([1-9]\d{0,2}\.\d{3}|\d+)$"


def trimmed(column: pd.Series) -> pd.Series:
    """Without padding, with accents spelled one way, and with NaN for what is not available."""
    if isinstance(column.dtype, pd.StringDtype):
        column = column.str.strip(_PADDING)
        if pc.all(pc.string_is_ascii(pa.array(column))).as_py() is False:
            column = column.str.normalize("NFC")
    else:
        text = column.map(type).eq(str).to_numpy()
        column = column.copy()
        column[text] = column[text].astype("str").str.strip(_PADDING).str.normalize("NFC")
    return column.mask(column.isin(NOT_AVAILABLE))


def give_types(contents: Contents, decimal: str | None, standard: Collection[str]) -> None:
    """Give each column of ``contents.frame`` its type. One that is not all numbers stays text."""
    frame, marks_seen = contents.frame, set()
    written: dict[int, Numerals] = {}
    pointed: dict[int, Numerals] = {}
    for i in range(frame.shape[1]):
        column = frame.iloc[:, i]
        if plain_name(frame.columns[i]) in DATE_COLUMNS and _would_be_mangled(column):
            frame.isetitem(i, _words(column))
            continue
        plain = _plain(column, decimal, contents.separator)
        if plain is None and all(map(is_number, column.dropna().iloc[:_GLANCE])):
            numerals = Numerals.of(column)
            if numerals.marks and len(numerals.currencies) < 2:
                written[i] = numerals
                marks_seen |= set(numerals.marks) if len(numerals.marks) == 1 else set()
        elif plain is not None and plain.dtype.kind == "f" and contents.separator:
            if not _everywhere(pa.array(column), _GROUPED_BY_A_POINT):
                marks_seen |= {"."} if (plain % 1 > 0).any() else set()
            elif not decimal and (frame.columns[i] in standard or (plain % 1 > 0).any()):
                pointed[i] = Numerals.of(column)
        frame.isetitem(i, _words(column) if plain is None else plain)

    of_the_file = marks_seen.pop() if len(marks_seen) == 1 else None
    for i, numerals in pointed.items():
        commas_too = of_the_file == "," and contents.separator != ","
        if numerals.ambiguous and (commas_too or numerals.mark() == ","):
            message = numerals.ambiguity(frame.columns[i], frame.index, contents.origin)
            contents.warnings.append(f"{message} It was read as the first.")
    converted: dict[str, list[str]] = {".": [], ",": []}
    for i, numerals in written.items():
        name, mark = frame.columns[i], decimal or numerals.mark() or of_the_file
        if mark in numerals.marks:
            frame.isetitem(i, _whole_if_possible(numerals.values(mark)))
            if any(n.currency or not n.digits.isdecimal() for n in numerals.numerals if n.digits):
                converted[mark].append(repr(name))
        elif mark is None:
            message = numerals.ambiguity(name, frame.index, contents.origin)
            if name in standard and contents.separator not in (",", "\t"):
                raise DataError(message)
            contents.warnings.append(f"{message} Until then the column is text.")
        elif name in standard:
            example = next(
                c
                for c, n in zip(numerals.cells, numerals.numerals, strict=True)
                if mark not in n.values
            )
            raise DataError(
                f"decimal={mark!r} does not suit {example!r} in the {name!r} column. Leave that "
                "option out, or write all numbers one way."
            )
    for mark, names in converted.items():
        if names:
            word = "point" if mark == "." else "comma"
            contents.notes.append(f"Read as numbers with a decimal {word}: {', '.join(names)}.")


def _would_be_mangled(column: pd.Series) -> bool:
    """As numbers, 2020.10 would be January, and 01022020 would lose its first digit."""
    text = pa.array(_words(column))
    return column.notna().any() and pc.any(pc.match_substring_regex(text, _LIKE_A_DATE)).as_py()


def _plain(column: pd.Series, decimal: str | None, separator: str | None) -> pd.Series | None:
    """The column, if it holds truth values, or numbers that can be taken as they stand."""
    if column.isna().all():
        return pd.Series(np.nan, column.index)
    if not isinstance(column.dtype, pd.StringDtype):
        kind = pd.api.types.infer_dtype(column)
        if kind in ("integer", "floating", "mixed-integer-float"):
            return pd.Series(_whole_if_possible(column.to_numpy(float)), column.index)
        if kind not in ("string", "boolean"):
            return None
        column = column.map(str, na_action="ignore").astype("string")
    text = pa.array(column)
    if _everywhere(text, "^(?i:true|false)$"):
        truth = column.str.lower().isin(["true"]).astype(bool)
        return truth.astype(object).mask(column.isna(), np.nan) if column.hasnans else truth
    if _everywhere(text, r"^-?\d+$"):
        try:
            return pd.Series(
                text.cast(pa.int64()).to_numpy(zero_copy_only=False), column.index, copy=True
            )
        except pa.ArrowInvalid:  # Identifiers so long that a float would merge some of them.
            return _words(column)
    # Where semicolons separate the fields, 1.234 is as likely to be a thousand and more.
    if decimal == "," or (
        separator == ";" and not decimal and _everywhere(text, _GROUPED_BY_A_POINT)
    ):
        return None
    try:
        return pd.Series(
            text.cast(pa.float64()).to_numpy(zero_copy_only=False), column.index, copy=True
        )
    except pa.ArrowInvalid:
        return None


def _everywhere(text: pa.Array, pattern: str) -> bool:
    """The first few cells mostly settle it."""
    parts = text[:_GLANCE], text
    return all(pc.all(pc.match_substring_regex(x, pattern)).as_py() is not False for x in parts)


def _whole_if_possible(numbers: np.ndarray) -> np.ndarray:
    whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if whole else numbers


def _words(column: pd.Series) -> pd.Series:
    if not isinstance(column.dtype, pd.StringDtype):
        column = column.map(str, na_action="ignore")
    return column.astype("str").mask(column.isna())
