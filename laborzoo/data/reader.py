"""The one way in for data: files, DataFrames and arrays all become a ``Table``."""

import logging
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from laborzoo.data import arrow, cells, excel, fixed, packages, r, stata
from laborzoo.data.labels import labelled
from laborzoo.data.layout import plain_name
from laborzoo.data.precision import as_stored, like
from laborzoo.data.source import Contents, DataFile, check_rows, counted
from laborzoo.data.table import DATE_COLUMNS, NUMBER_COLUMNS, STANDARD_COLUMNS, Table
from laborzoo.errors import DataError, unknown, warn_of

type Columns = Mapping[str, str] | None

logger = logging.getLogger("laborzoo")
_FORMATS: dict[str, Callable[[DataFile, Collection[str]], Contents]] = {
    **dict.fromkeys(fixed.SUFFIXES, fixed.read_any_text),
    **dict.fromkeys(excel.SUFFIXES, excel.read_excel),
    **dict.fromkeys(stata.SUFFIXES, stata.read_stata),
    **dict.fromkeys(packages.SUFFIXES, packages.read_package),
    **dict.fromkeys(r.SUFFIXES, r.read_r),
    **dict.fromkeys(arrow.SUFFIXES, arrow.read_arrow),
}
_OF_ONE_MODEL = re.compile(
    r"exited|schooling|enrolled|experience_\d+|employed|(next_)?job_type|firm"
    r"|(aggregate_)?state|day|exposure|next_wage|(next_)?wage_bin"
)


def read(
    path: str | os.PathLike[str],
    columns: Columns = None,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    names: Sequence[str] | None = None,
    skip: Sequence[int] = (),
    sheet: str | int | None = None,
    missing: Sequence[float | str] | Mapping[str, Sequence[float | str]] = (),
    drop_missing: Sequence[str] = (),
    labels: bool = True,
    codebook: str | os.PathLike[str] | None = None,
    widths: Sequence[int] | None = None,
    positions: Mapping[str, Sequence[int]] | None = None,
) -> pd.DataFrame:
    """Read a text, fixed-width, Excel, Stata, SPSS, SAS, R, Parquet or Feather file.

    Whatever was skipped or converted is listed in the result's ``.attrs["notes"]``. Survey codes,
    top-coding and log wages get a ``TrustWarning``, and are left as they are.

    Parameters
    ----------
    columns
        Maps standard names to the file's own, as in ``{"wage": "earnwk"}``.
    encoding, separator, decimal
        Overrule what is detected: ``"cp1251"``; ``";"``, ``"tab"`` or ``"space"``; ``","``.
    header_row
        The row of the column names, counted from 1, or 0 if there is none.
    names
        A name for every column, in order, for a file without a header.
    skip
        Rows that are not data, numbered as in error messages.
    sheet
        The name of an Excel sheet or of a data frame in an R file, or its number counted from 1.
    missing
        Values that mean "not reported": a list for all columns, or a dict of lists by column.
    drop_missing
        Leave out the rows in which any of these columns is missing.
    labels
        False keeps the codes of labelled values.
    codebook
        The DDI codebook (``.xml``) of an IPUMS extract. One of the same name is found unasked.
    widths
        The width of every field of a fixed-width file, in order.
    positions
        Or the first and last place of those that are wanted, counted from 1, and then any implied
        decimals: ``{"year": (1, 4), "wage": (10, 15, 2)}``.
    """
    file = DataFile(
        path,  # type: ignore[arg-type]
        *(encoding, separator, decimal, header_row, names, skip, sheet),
        *(missing, drop_missing, labels, codebook, widths, positions),  # type: ignore[arg-type]
    )
    # A user's own model may add any standard name, so only a slip is refused.
    further = [
        name
        for name, own in _checked(columns).items()
        if name not in DATE_COLUMNS
        if _OF_ONE_MODEL.fullmatch(name)
        or (own not in STANDARD_COLUMNS and not get_close_matches(name, STANDARD_COLUMNS, 1, 0.8))
    ]
    table = as_table(file, columns, further)
    warn_of(table.doubts(dict.fromkeys([*NUMBER_COLUMNS, *further])))
    frame = table.frame.reset_index(drop=True)
    if table.notes:
        frame.attrs["notes"] = list(table.notes)
        logger.info(" ".join(table.notes))
    return frame


def as_table(data: Any, columns: Columns = None, further: Sequence[str] = ()) -> Table:
    """Take a path, a pandas or Polars frame, or an array of wages, and standardise its names.

    ``further`` are the standard names that one model adds.
    """
    columns, names = _checked(columns), (*STANDARD_COLUMNS, *further)
    if isinstance(data, str | os.PathLike):
        return _read_file(
            data if isinstance(data, DataFile) else DataFile(Path(data)), columns, names
        )
    frame = _as_frame(data)
    check_rows(len(frame), "the data")
    notes = frame.attrs.get("notes")
    notes = tuple(map(str, notes)) if isinstance(notes, list) else ()
    return Table(_standardise(frame, columns, names), notes=notes, own_names=columns)


def _checked(columns: Any) -> Mapping[str, str]:
    if columns is not None and not isinstance(columns, Mapping):
        raise DataError(f'columns must be a dict such as {{"wage": "earnwk"}}, not {columns!r}.')
    return columns or {}


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas"):
        return _as_frame(data.to_pandas())
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"Each column must be a list of one length ({error}).") from error
    if isinstance(data, pd.Series):
        return data.to_frame("wage")
    if isinstance(data, list | tuple) and not any(np.ndim(value) for value in data):
        return pd.DataFrame({"wage": data})
    if isinstance(data, np.ndarray) and data.ndim == 1:
        return pd.DataFrame({"wage": data})
    shape = f" of shape {data.shape}" if hasattr(data, "shape") else ""
    raise DataError(
        f"Cannot use a {type(data).__name__}{shape} as data. "
        "Pass a DataFrame, a path, or a one-dimensional array of wages."
    )


def _find(name: Any, frame: pd.DataFrame) -> Any:
    """The column with this name or, failing that, the one that differs only in case and spacing."""
    if name in frame.columns:
        return name
    alike = [own for own in frame.columns if plain_name(own) == plain_name(name)]
    if len(alike) != 1:
        raise DataError(unknown("column", name, frame.columns))
    return alike[0]


def _standardise(
    frame: pd.DataFrame, columns: Mapping[str, str], names: Sequence[str]
) -> pd.DataFrame:
    for standard in columns:
        if standard not in (*names, *DATE_COLUMNS):
            raise DataError(
                unknown("standard column", standard, (*names, *DATE_COLUMNS))
                + " The standard name comes first, as in wage=earnwk."
            )
    mapped = {_find(own, frame): standard for standard, own in columns.items()}
    if len(mapped) < len(columns):
        raise DataError(f"One column cannot serve twice, as it does in {dict(columns)}.")
    closely_spelt = {str(own).strip().lower() for own in frame.columns}

    def rename(own: Any) -> Any:
        plain = plain_name(own)
        if own in mapped:
            return mapped[own]
        if plain in closely_spelt and plain != str(own).strip().lower():
            return own
        if plain in columns:
            return f"{own} (replaced)"
        return plain if plain in names else own

    renamed = frame.rename(columns=rename)
    for name in renamed.columns[renamed.columns.duplicated()]:
        if name in names:
            raise DataError(f"More than one column is named {name!r}. Keep one of them.")
    return renamed


def _read_file(file: DataFile, columns: Mapping[str, str], names: Sequence[str]) -> Table:
    if not file.path.is_file():
        raise DataError(f"There is no file at {file.path}. Check the path.")
    # Archives give fixed-width files all sorts of endings.
    reader = _FORMATS.get(file.kind, fixed.read_any_text if fixed.is_laid_out(file) else None)
    if reader is None:
        raise DataError(
            f"Unknown file type {file.kind!r}. Unpack, export or rename {file.name} to one of: "
            f"{', '.join(filter(None, _FORMATS))}."
        )
    if not file.path.stat().st_size:
        raise DataError(f"{file.path} is empty. Check the export that made it.")
    contents = reader(file, {*names, *map(plain_name, columns.values())})
    own = contents.frame
    contents.frame = frame = _standardise(own, columns, names)
    if file.skip:
        contents.notes.append(f"Skipped as asked: row {', '.join(map(str, file.skip))}.")

    def position(name: str) -> int:
        """A column may go by its standard name or by the file's."""
        among = frame if name in frame.columns else own
        return list(among.columns).index(_find(name, among))

    codes = [file.missing.get(None, ())] * frame.shape[1]
    for name in filter(None, file.missing):
        codes[position(name)] += file.missing[name]
    if contents.untyped:
        for j in range(frame.shape[1]):
            frame.isetitem(j, cells.trimmed(frame.iloc[:, j]))
    emptied = _empty(frame, codes)
    if contents.untyped:
        cells.give_types(contents, file.decimal, names)
        emptied += _empty(frame, codes)
    for j, name in enumerate(own.columns):
        unit = contents.time_formats.get(name)
        if file.labels and (labels := contents.value_labels.get(name)):
            frame.isetitem(j, labelled(frame.iloc[:, j], labels, contents, timed=bool(unit)))
        if unit:
            frame.isetitem(j, stata.dated(frame.iloc[:, j], unit, contents))
    if contents.time_formats:  # A code may have been given as a date.
        emptied += _empty(
            frame, [x * (frame.dtypes.iloc[j].kind == "M") for j, x in enumerate(codes)]
        )
    if any(codes):
        found = [f"{n:,} in {name!r}" for name, n in zip(frame.columns, emptied, strict=True) if n]
        contents.notes.append(f"Values taken as missing, as asked: {', '.join(found) or 'none'}.")
    if file.drop_missing:
        lacking = frame.iloc[:, [*map(position, file.drop_missing)]].isna().any(axis="columns")
        frame, listed = frame[~lacking], " or ".join(map(repr, file.drop_missing))
        contents.notes.append(f"Left out {counted(int(lacking.sum()), 'row')} without {listed}.")
    return Table(frame, contents.origin, tuple(contents.notes), tuple(contents.warnings), columns)


def _empty(frame: pd.DataFrame, codes: Sequence[tuple[Any, ...]]) -> np.ndarray:
    """Make each column's codes missing, and count them."""
    emptied = np.zeros(frame.shape[1], dtype=int)
    for j in (j for j, listed in enumerate(codes) if listed):
        if (found := _among(frame.iloc[:, j], codes[j])).any():
            column = frame.iloc[:, j].mask(found)
            categories = isinstance(column.dtype, pd.CategoricalDtype)
            frame.isetitem(j, column.cat.remove_unused_categories() if categories else column)
        emptied[j] = found.sum()
    return emptied


def _among(column: pd.Series, codes: Sequence[Any]) -> np.ndarray:
    """Numbers are compared at the column's precision: Stata's 9999.99 equals no double."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return np.append(_among(column.cat.categories.to_series(), codes), False)[column.cat.codes]
    words = [code for code in codes if isinstance(code, str)]
    numbers = [code for code in codes if not isinstance(code, str)]
    if column.dtype.kind not in "iu" and (values := as_stored(column)) is not None:
        return np.isin(values, [like(values, number) for number in numbers])
    if column.dtype.kind == "M":
        days = [x for x in words if re.fullmatch(r"\d{4}-\d\d-\d\d", x)]
        local = column.dt.tz_localize(None).to_numpy("M8[s]")
        return (
            np.isin(np.datetime_as_string(local, "D"), days) if days else np.zeros(len(local), bool)
        )
    if pd.api.types.infer_dtype(column) == "date":
        column = column.astype(str)
    wanted = numbers if column.dtype.kind in "iu" else [*words, *map(str, numbers)]
    return column.isin(wanted).to_numpy(bool, na_value=False)
