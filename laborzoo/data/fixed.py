"""Text files whose fields are at fixed positions, by a codebook or as the user gives them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from laborzoo.data import text
from laborzoo.data.ddi import codebook_beside, read_codebook
from laborzoo.data.decoding import decode
from laborzoo.data.layout import SAMPLE_ROWS, find_layout, table_of
from laborzoo.data.source import Contents, DataFile, Field, check_rows, counted, option
from laborzoo.errors import DataError

SUFFIXES = (*text.SUFFIXES, ".fwf", ".xml")
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)$"


def is_laid_out(file: DataFile) -> bool:
    """Whether the options say where its fields are."""
    return bool(file.codebook or file.widths or file.positions)


def read_any_text(file: DataFile, known: Collection[str]) -> Contents:
    """By position if the options or a codebook say where the fields are, or else by separator."""
    if file.kind == ".xml":
        file.accept_only("encoding")
        file = replace(file, path=read_codebook(file.path).data_path(), codebook=file.path)
    elif file.kind == ".dat" and not set(file.options) - {"encoding"}:
        file = replace(file, codebook=codebook_beside(file))
    if file.codebook:
        return _by_codebook(file, known)
    if file.positions:
        file.accept_only("positions", "encoding", "decimal", what="A file read by positions")
        contents = _Lines(file).named(file.positions, whole=False)
        contents.untyped = True
        return contents
    return _by_widths(file, known) if file.widths else text.read_text(file, known)


def _by_codebook(file: DataFile, known: Collection[str]) -> Contents:
    assert file.codebook
    file.accept_only("codebook", "encoding", what="A file read by a codebook")
    book = read_codebook(file.codebook)
    file = replace(file, encoding=file.encoding or book.encoding, codebook=None)
    if book.fixed_width and file.kind != ".csv":
        contents = _Lines(file).named(book.fields, whole=True)
        implied = [repr(name) for name, field in book.fields.items() if field.decimals]
        done = f", with implied decimals in {', '.join(implied)}" if implied else ""
    else:  # IPUMS writes the decimal points into its CSV files.
        contents, done = text.read_text(file, known), " for its labels"
        if absent := [name for name in book.fields if name not in contents.frame]:
            raise DataError(
                f"{book.path.name} describes {absent[0]!r}, which {file.name} does not have. "
                "Check that the two are of the same extract."
            )
    contents.value_labels = book.labels
    contents.notes.insert(0, f"Read {file.name} by the codebook {book.path.name}{done}.")
    return contents


def _by_widths(file: DataFile, known: Collection[str]) -> Contents:
    assert file.widths
    allowed = ("widths", "encoding", "decimal", "header_row", "names")
    file.accept_only(*allowed, what="A file read by widths")
    ends = accumulate(file.widths)
    fields = [Field(end - width + 1, end) for end, width in zip(ends, file.widths, strict=True)]
    lines = _Lines(file)
    cells = pd.DataFrame({j: lines.cells(field) for j, field in enumerate(fields)})
    cells.index += 1
    cells.loc[cells.index.isin(file.skip)] = ""
    sample = cells.iloc[: (file.header_row or 0) + SAMPLE_ROWS].to_numpy().tolist()
    layout = find_layout(sample, file, known, spaced=True)
    lines.check(fields, whole=True, start=layout.start)
    body = cells.iloc[layout.start :]
    contents = table_of(body[~body.index.isin(file.skip)], sample, layout, file, file.name)
    contents.notes, contents.warnings = lines.notes + contents.notes, lines.warnings
    return contents


class _Lines:
    """A file's lines. Those to be skipped are blank, so that the others keep their numbers."""

    def __init__(self, file: DataFile) -> None:
        content, self.notes, self.warnings = decode(file.content(), file)
        content = content.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
        content = content.rstrip("\x1a\n")
        check_rows(content.count("\n") + 1, file.name)
        lines = pc.split_pattern(pa.array([content], pa.large_string()), "\n").flatten()
        if file.skip:
            lines = pc.if_else(np.isin(np.arange(len(lines)) + 1, file.skip), "", lines)
        self.file, self.lines = file, lines
        self.filled = pc.utf8_length(pc.utf8_rtrim_whitespace(lines)).to_numpy() > 0
        # Some programs count a letter such as é as one place, and others as its two bytes.
        letters, octets = pc.utf8_length(lines).to_numpy(), pc.binary_length(lines).to_numpy()
        even = [np.unique(lengths[self.filled]).size == 1 for lengths in (letters, octets)]
        self.by_bytes = content.isascii() or even == [False, True]
        if not (any(even) or self.by_bytes or file.encoding or self.notes or self.warnings):
            self.warnings.append(
                f"The lines of {file.name} differ in length and have letters beyond ASCII, each of "
                "which was counted as one place. If the layout counts bytes, later fields are "
                f"misread: pass {option('encoding', 'latin-1')}. If not, pass encoding='utf-8'."
            )
        self.lengths = octets if self.by_bytes else letters

    def cells(self, field: Field) -> pd.Series:
        """One field of every line, without padding."""
        return pd.Series(pd.array(self._cut(field.first - 1, field.last), "string"))

    def check(self, fields: Sequence[Field], whole: bool, start: int = 0) -> None:
        """A line may lack its last blanks. ``whole`` says that the fields take up all of it."""
        end = max(field.last for field in fields)
        data = self.filled & (np.arange(self.filled.size) >= start)
        bad = data & (self.lengths[data].max(initial=0) < max(field.first for field in fields))
        if whole and self.lengths.max() > end:
            bad |= data & (pc.binary_length(self._cut(end, int(self.lengths.max()))).to_numpy() > 0)
        for field in fields:
            if (short := data & (self.lengths >= field.first) & (self.lengths < field.last)).any():
                number = pc.match_substring_regex(self._cut(field.first - 1, field.last), _NUMBER)
                bad |= short & number.to_numpy(zero_copy_only=False)
        if bad.any():
            length = counted(int(self.lengths[row := int(bad.argmax())]), "character")
            raise self._misfit(row, f"{length}, and its fields end at {end}")

    def named(self, fields: Mapping[str, Field], whole: bool) -> Contents:
        """The table of a file in which every line is data."""
        self.check(list(fields.values()), whole)
        columns = {
            name: self._numbers(name, field) if field.numeric else self.cells(field)
            for name, field in fields.items()
        }
        frame = pd.DataFrame(columns)[self.filled]
        if empty := np.setdiff1d(np.flatnonzero(~self.filled) + 1, self.file.skip).size:
            self.notes.append(f"Skipped {counted(empty, 'empty row')}.")
        frame = frame.set_axis(frame.index + 1)
        return Contents(frame, f" of {self.file.name}", notes=self.notes, warnings=self.warnings)

    def _numbers(self, name: str, field: Field) -> pd.Series:
        """A point that is written overrules the implied one."""
        cells = self._cut(field.first - 1, field.last).filter(self.filled)
        cells = pc.if_else(pc.is_in(cells, pa.array(["", "."])), None, pc.utf8_ltrim(cells, "+"))
        rows = np.flatnonzero(self.filled)
        try:
            values, pointed = cells.cast(pa.int64()), False
        except pa.ArrowInvalid:
            first = pc.index(pc.match_substring_regex(cells, _NUMBER), False).as_py()
            if first >= 0:
                fault = f"{cells[first].as_py()!r} where the number {name!r} should be"
                raise self._misfit(int(rows[first]), fault) from None
            values = cells.cast(pa.float64())
            pointed = pc.match_substring(cells, ".").fill_null(False).to_numpy(zero_copy_only=False)
        numbers = values.to_numpy(zero_copy_only=False)
        if field.decimals:
            numbers = np.where(pointed, numbers, numbers / 10**field.decimals)
        elif numbers.dtype.kind == "f" and (np.abs(numbers) >= 2**53).any():
            return self.cells(field)  # Identifiers so long that a float would merge some of them.
        return pd.Series(numbers, rows, copy=True)

    def _misfit(self, row: int, fault: str) -> DataError:
        return DataError(
            f"Row {row + 1} of {self.file.name} has {fault}. Check that the file is whole and that "
            "the layout is this file's; or, if the row is no part of the data, pass "
            f"{option('skip', [row + 1])}."
        )

    def _cut(self, start: int, stop: int) -> pa.Array:
        if not self.by_bytes:
            return pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(self.lines, start, stop))
        with self.file.parsing():
            cut = pc.binary_slice(self.lines.cast(pa.large_binary()), start, stop)
            return pc.utf8_trim_whitespace(cut.cast(pa.large_string()))
