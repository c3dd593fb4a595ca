"""Text files: fields between commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from itertools import batched, islice

import pandas as pd

from laborzoo.data.decoding import decode
from laborzoo.data.layout import FIXED_WIDTH, SAMPLE_ROWS, Layout, Rows, find_layout, table_of
from laborzoo.data.numerals import is_number
from laborzoo.data.source import Contents, DataFile, check_rows, counted, option
from laborzoo.errors import DataError

SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", ".data", ".asc", ".raw", ".prn", "")
_ONE_COLUMN = "\x1f"  # A separator that no file holds.
_BATCH_ROWS = 50_000


def read_text(file: DataFile, known: Collection[str]) -> Contents:
    """Every cell as text."""
    file.accept_only("encoding", "separator", "decimal", "header_row", "names")
    text, notes, warnings = decode(file.content(), file)
    text = text.removeprefix("\ufeff").rstrip("\x1a")  # DOS ended its files with Ctrl-Z.
    check_rows(max(text.count("\n"), text.count("\r")) - 1, file.name)
    separator = file.separator
    if declared := re.match(r"sep=([^\"\r\n])(?=[\r\n])", text):
        separator, text = separator or declared[1], text[declared.end() :]
    lines = io.StringIO(text, newline=None)
    separator = separator or _find_separator(lines, file, known)
    sample = _sample(lines, separator, file)
    layout = find_layout(sample, file, known, spaced=separator == " ")
    if layout.width == 1 and layout.header is None and _look_packed(sample[layout.start :]):
        advice = f"{file.name} looks like a fixed-width file. {FIXED_WIDTH}"
        if len(file.names or ()) > 1:
            raise DataError(advice)
        warnings.append(f"{advice} Until then each line is one value.")
    contents = table_of(_body(lines, separator, layout, file), sample, layout, file, file.name)
    contents.separator = separator
    contents.notes, contents.warnings = notes + contents.notes, warnings
    return contents


def _look_packed(rows: Rows) -> bool:
    """Long runs of digits, all of one length."""
    cells = [cell for row in rows for cell in row if cell]
    return len(set(map(len, cells))) == 1 and all(re.fullmatch(r"[\d-]{10,}", x) for x in cells)


def _records(lines: io.StringIO, separator: str, strict: bool) -> Iterator[list[str]]:
    lines.seek(0)
    source = (line.replace("\t", " ").strip() for line in lines) if separator == " " else lines
    return csv.reader(source, delimiter=separator, skipinitialspace=True, strict=strict)


def _sample(lines: io.StringIO, separator: str, file: DataFile) -> Rows:
    records = islice(_records(lines, separator, strict=False), (file.header_row or 0) + SAMPLE_ROWS)
    try:
        return [
            [] if number in file.skip else [cell.strip() for cell in record]
            for number, record in enumerate(records, start=1)
        ]
    except csv.Error as error:
        raise _misquoted(file, error) from error


def _find_separator(lines: io.StringIO, file: DataFile, known: Collection[str]) -> str:
    """The one that splits the header and the rows alike and, among such, gives the most numbers."""

    def merit(separator: str) -> tuple[bool, bool, int]:
        rows = _sample(lines, separator, file)
        layout = find_layout(rows, file, known, spaced=separator == " ")
        body = [row for row in rows[layout.start :] if any(row)]
        regular = 2 * sum(len(row) == layout.width for row in body) >= len(body)
        named = layout.header is not None or layout.width == len(file.names or ())
        numbers = sum(is_number(cell) for row in body for cell in row)
        splits = layout.width > 1 or separator == _ONE_COLUMN
        return splits and regular and named, splits and regular and numbers > 0, numbers

    lines.seek(0)
    top = "".join(islice(lines, (file.header_row or 0) + SAMPLE_ROWS))
    own = "\t" if file.kind in (".tsv", ".tab") else ","
    marks = [mark for mark in dict.fromkeys(own + "\t;|,") if mark in top]
    others = [_ONE_COLUMN, " "] if file.kind in (".csv", ".tsv") else [" ", _ONE_COLUMN]
    merits = {mark: merit(mark) for mark in marks}
    if any(named for named, *_ in merits.values()):
        return max(merits, key=merits.__getitem__)
    # A header with a mark in it is a header of several columns, however the rows may differ.
    first = next((line for line in top.splitlines() if line.strip()), "")
    for mark in marks:
        if any(cell.strip(' "').lower() in known for cell in first.split(mark)) and mark in first:
            return mark
    merits |= {mark: merit(mark) for mark in others}
    return max(merits, key=lambda mark: (merits[mark][0] and merits[mark][1], merits[mark][1]))


def _body(lines: io.StringIO, separator: str, layout: Layout, file: DataFile) -> pd.DataFrame:
    records = islice(enumerate(_records(lines, separator, strict=True), 1), layout.start, None)
    skipped, parts = set(file.skip), []
    try:
        for batch in batched(records, _BATCH_ROWS):
            rows = {
                number: row
                if len(row) == layout.width
                else _evened(row, number, layout, separator, file)
                for number, row in batch
                if number not in skipped
            }
            parts.append(
                pd.DataFrame(list(rows.values()), list(rows), range(layout.width), "string")
            )
    except csv.Error as error:
        raise _misquoted(file, error) from error
    if not parts:
        return pd.DataFrame(columns=range(layout.width), dtype="string")
    return pd.concat(parts).apply(lambda column: column.str.strip())


def _evened(
    row: list[str], number: int, layout: Layout, separator: str, file: DataFile
) -> list[str]:
    """Only an empty row, or one with empty fields to spare, may differ in length."""
    if not "".join(row).strip():
        return [""] * layout.width
    if len(row) > layout.width and not "".join(row[layout.width :]).strip():
        return row[: layout.width]
    other = "the other rows have" if layout.header is None else "the header has"
    between = "spaces" if separator == " " else repr(separator)
    raise DataError(
        f"Row {number} of {file.name} has {counted(len(row), 'field')} and {other} {layout.width}, "
        f"taking {between} as the separator. Put quotes round a field that holds one; or, if the "
        f"row is no part of the data, pass {option('skip', [number])}. The options separator and "
        "header_row overrule what was detected." + f" {FIXED_WIDTH}" * (separator == " ")
    )


def _misquoted(file: DataFile, error: csv.Error) -> DataError:
    return DataError(f"Cannot read {file.path} ({error}). Check that every quote is closed.")
