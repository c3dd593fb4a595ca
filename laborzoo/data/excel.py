"""Excel workbooks. A cell that shows an error, such as #DIV/0!, comes through as that text."""

import io
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from datetime import datetime, time
from functools import partial
from itertools import islice
from typing import Any

import pandas as pd

from laborzoo.data import source
from laborzoo.data.layout import SAMPLE_ROWS, Rows, find_layout, plain_name, table_of
from laborzoo.data.numerals import is_number
from laborzoo.data.source import Contents, DataFile, option
from laborzoo.errors import DataError

SUFFIXES = (".xlsx", ".xlsm", ".xls")

type Sheet = Callable[[], Iterable[Iterable[Any]]]


def read_excel(file: DataFile, known: Collection[str]) -> Contents:
    """The cells of the sheet that holds the data."""
    file.accept_only("decimal", "header_row", "names", "sheet")
    content = file.content()
    with file.parsing(), warnings.catch_warnings():
        # It warns of styles and extensions that it would lose on saving, which we never do.
        warnings.filterwarnings("ignore", "(?!Cell )", UserWarning, r"openpyxl\.")
        sheets = _xlsx(content, file) if content.startswith(b"PK") else _xls(content)
        name = _choose(sheets, file, known)
        rows = _rectangle(sheets[name](), file)
    sample = _as_text(rows[: (file.header_row or 0) + SAMPLE_ROWS])
    layout = find_layout(sample, file, known)
    body = pd.DataFrame(rows, range(1, len(rows) + 1), dtype=object).iloc[layout.start :]
    where = file.name if len(sheets) == 1 else f"sheet {name!r} of {file.name}"
    contents = table_of(body[~body.index.isin(file.skip)], sample, layout, file, where)
    if len(sheets) > 1 and file.sheet is None:
        contents.notes.insert(0, f"Read {where}, which alone of its {len(sheets)} holds the data.")
    return contents


def _xlsx(content: bytes, file: DataFile) -> dict[str, Sheet]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        file.check_size(sum(part.file_size for part in archive.infolist()), source.MAX_TEXT_BYTES)
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Some programs record a size that would cut the table short.
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets}


def _xls(content: bytes) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
    conversions: dict[int, Callable[[Any], Any]] = {
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_DATE: partial(xlrd.xldate_as_datetime, datemode=book.datemode),
    }

    def rows(sheet: Any) -> Iterator[list[Any]]:
        for row in sheet.get_rows():
            yield [
                conversions[c.ctype](c.value) if c.ctype in conversions else c.value for c in row
            ]

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _choose(sheets: Mapping[str, Sheet], file: DataFile, known: Collection[str]) -> str:
    """The sheet that was asked for, or else the only one that can be meant."""
    if file.sheet is not None:
        return file.chosen(sheets, "sheet")
    if len(sheets) == 1:
        return next(iter(sheets))
    tables, named = [], []
    for name, sheet in sheets.items():
        rows = _as_text(_rectangle(islice(sheet(), SAMPLE_ROWS), file))
        if numeric_rows := sum(any(map(is_number, row)) for row in rows):
            tables += [name] * (numeric_rows > 1)
            header = find_layout(rows, file, known).header
            if header is not None and any(plain_name(cell) in known for cell in rows[header]):
                named.append(name)
    candidates = named or tables or list(sheets)
    if len(candidates) > 1:
        raise DataError(
            f"{file.name} has several sheets that could hold the data: "
            f"{', '.join(map(repr, candidates))}. Choose one, as {option('sheet', candidates[0])}."
        )
    return candidates[0]


def _rectangle(sheet: Iterable[Iterable[Any]], file: DataFile) -> list[list[Any]]:
    rows = [[_value(cell) for cell in row] for row in sheet]
    for number, row in enumerate(rows, start=1):
        while row and (row[-1] == "" or number in file.skip):
            row.pop()
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _value(cell: Any) -> Any:
    """A number, or text. Dates and truth values are spelt as in a text file."""
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() else cell
    if isinstance(cell, datetime) and cell.time() == time():
        cell = cell.date()
    return cell if type(cell) is int else "" if cell is None else str(cell).strip()


def _as_text(rows: Iterable[Iterable[Any]]) -> Rows:
    return [[str(cell) for cell in row] for row in rows]
