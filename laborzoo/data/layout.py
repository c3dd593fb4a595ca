"""Where the table is among the rows of a text file or a sheet."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pandas as pd

from laborzoo.data.numerals import is_number
from laborzoo.data.source import Contents, DataFile, counted, option
from laborzoo.errors import DataError

SAMPLE_ROWS = 300
"""How many rows are looked at to find the header."""

FIXED_WIDTH = (
    f"If its fields have fixed widths, pass {option('widths', [4, 5, 6])}, or an IPUMS extract's "
    "codebook as codebook='cps_00001.xml'."
)

type Rows = Sequence[Sequence[str]]


def plain_name(name: Any) -> str:
    """A column's name without what does not matter: letter case, and how words are joined."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", str(name)).strip().lower())


@dataclass(frozen=True)
class Layout:
    """``start`` is the position of the first row of data, and ``header`` that of the names."""

    header: int | None
    start: int
    width: int


def find_layout(rows: Rows, file: DataFile, known: Collection[str], spaced: bool = False) -> Layout:
    """Pass over any title. ``known`` are plain names that a header is likely to hold.

    ``spaced`` is for fields between spaces, where a first row of years is data and no header.
    """
    filled = [i for i, row in enumerate(rows) if any(row)]
    if not filled:
        raise DataError(f"{file.path} is empty. Check the export that made it.")
    if file.header_row:
        if file.header_row - 1 not in filled:
            raise DataError(f"Row {file.header_row} of {file.name} is empty. Check header_row.")
        return Layout(file.header_row - 1, file.header_row, len(rows[file.header_row - 1]))
    body = filled[len(filled) // 2 :]
    width = Counter(len(rows[i]) for i in body).most_common(1)[0][0]
    if file.header_row == 0:
        return Layout(None, filled[0], len(rows[filled[0]]))

    top = _Top(rows, filled, width, known)
    headers, start = top.headers(spaced, named=file.names is not None)
    if not headers:
        return Layout(None, start, width)
    header = max(headers, key=top.merit)
    return Layout(header, header + 1, len(rows[header]))


class _Top:
    """The first rows of a file. The later half of them shows what a row of data looks like."""

    def __init__(self, rows: Rows, filled: list[int], width: int, known: Collection[str]) -> None:
        self.rows, self.filled, self.width, self.known = rows, filled, width, set(known)
        self.numbers = {i: [is_number(cell) for cell in rows[i]] for i in filled}
        body = [i for i in filled[len(filled) // 2 :] if len(rows[i]) == width]
        self.least_size = min(map(self.size, body))
        self.numeric = [
            j
            for j in range(width)
            if 2 * sum(self.numbers[i][j] for i in body) > sum(bool(rows[i][j]) for i in body)
        ]

    def headers(self, spaced: bool, named: bool) -> tuple[list[int], int]:
        """The rows that could be the header, and where the data start if none can."""
        first, data = self.filled[0], [i for i in self.filled if self.fits(i) and self.wide(i)]
        if not data:
            return [next(i for i in self.filled if self.whole(i) or self.names(i))], first
        above = [i for i in self.filled if i < data[0] and not self.fits(i)]
        found = [i for i in above if self.wide(i) and (self.whole(i) or not spaced)]
        # Export details can pass for data, so a row of known names counts wherever it is.
        found += [i for i in above if self.names(i)]
        found += [
            i for i in self.filled if i < data[-1] and self.names(i) and not any(self.numbers[i])
        ]
        cells = [cell for cell, n in zip(self.rows[first], self.numbers[first], strict=True) if n]
        numbered = not (spaced or named) and _are_numbered_columns(cells)
        if first == data[0] and (numbered or self.known.intersection(map(plain_name, cells))):
            found.append(first)
        return found, next(
            i for i in self.filled if self.fits(i) and (self.whole(i) or self.wide(i))
        )

    def merit(self, i: int) -> tuple[int, ...]:
        """A header holds known names, is full, and has no gap below it. Units come after it."""
        return self.names(i), self.whole(i), self.size(i), i + 1 in self.numbers, -i

    def size(self, i: int) -> int:
        return sum(map(bool, self.rows[i]))

    def whole(self, i: int) -> bool:
        return len(self.rows[i]) == self.width

    def wide(self, i: int) -> bool:
        """Unlike a title."""
        return 2 * self.size(i) > self.least_size

    def over_numbers(self, i: int) -> list[int]:
        """The columns of numbers in which this row has something."""
        return [j for j in self.numeric if j < len(self.rows[i]) and self.rows[i][j]]

    def fits(self, i: int) -> bool:
        """Whether it has numbers where the data have them."""
        return {self.numbers[i][j] for j in self.over_numbers(i)} == {True}

    def names(self, i: int) -> int:
        """How many known names it has, unless it is a row of data with a word like "completed"."""
        if self.numeric and not self.over_numbers(i):
            return 0
        return len(self.known.intersection(map(plain_name, self.rows[i])))


def _are_numbered_columns(cells: Sequence[str]) -> bool:
    """Years, or the 0, 1, 2 that pandas writes above columns without names."""
    if not all(re.fullmatch("[0-9]{1,4}", cell) for cell in cells):
        return False
    values = [int(cell) for cell in cells]
    years = len(values) > 1 and all(1800 <= a < b <= 2100 for a, b in pairwise(values))
    return years or values == list(range(len(values)))


def table_of(
    body: pd.DataFrame, rows: Rows, layout: Layout, file: DataFile, where: str
) -> Contents:
    """Name the columns of ``body``, the trimmed rows of data, and drop what is empty.

    Empty cells are "" in ``body``, and its index numbers the rows as a spreadsheet does.
    """
    notes, origin = [], f" of {where}"
    if layout.header is None:
        header = [f"v{j + 1}" for j in range(layout.width)]
        if file.names is None:
            notes.append(
                f"{where} has no header, so its columns are v1 to v{layout.width}. To name them, "
                f"pass {option('names', ['id', 'wage'])}."
            )
    else:
        header = [unicodedata.normalize("NFC", cell) for cell in rows[layout.header]]
        origin += f", counting the header as row {layout.header + 1}"
        if file.names is not None:
            notes.append(f"names replace the header in row {layout.header + 1}, {header[:6]}.")
    above = [
        row for row in rows[: layout.start if layout.header is None else layout.header] if any(row)
    ]
    if above:
        title = next(filter(None, above[0]))[:60]
        notes.append(f"Skipped {counted(len(above), 'row')} above the table, from {title!r}.")

    blank = body.eq("").to_numpy(dtype=bool)
    unnamed = [layout.header is None or not name for name in header]
    kept = [j for j in range(layout.width) if not (unnamed[j] and blank[:, j].all())]
    kept = list(range(layout.width)) if len(file.names or ()) == layout.width else kept
    empty = blank.all(axis=1)
    last = len(empty) - int(empty[::-1].argmin()) if not empty.all() else 0
    body, empty = body.iloc[:last, kept], empty[:last]
    # In a table of one column, an empty row is a missing value and must stay to be reported.
    if len(kept) > 1 and empty.any():
        body = body[~empty]
        notes.append(f"Skipped {counted(int(empty.sum()), 'empty row')}.")
    if file.names is not None and len(file.names) != len(kept):
        workbook = file.kind.startswith(".xls")
        raise DataError(
            f"names has {len(file.names)} names and {where} has {len(kept)} columns. Give one for "
            "each column, in order."
            + f" {FIXED_WIDTH}"
            * (len(file.names) > len(kept) and not (file.widths or workbook))
        )
    named = body.set_axis(list(file.names or [header[j] for j in kept]), axis="columns")
    return Contents(named, origin, untyped=True, notes=notes)
