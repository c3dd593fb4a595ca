"""A data file, how to read it, and what a format's reader hands back."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import shlex
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from laborzoo.errors import DataError, unknown

MAX_ROWS = 50_000_000
MAX_FILE_BYTES = 16 * 10**9
MAX_TEXT_BYTES = 2 * 10**9  # For text, Excel, R and whatever is compressed, once unpacked.
COMPRESSIONS: Mapping[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_CHUNK_BYTES = 2**24
_FORMAT_OPTIONS = (
    *("encoding", "separator", "decimal", "header_row", "names", "sheet"),
    *("codebook", "widths", "positions"),
)


def option(name: str, value: Any) -> str:
    """An option of ``lz.read`` as a message gives it, for Python and for the shell."""
    listed = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    flag = f"--{name.replace('_', '-')} {shlex.quote(listed)}"
    return f"{name}={value!r} in lz.read ({flag} in a shell)"


def counted(count: int, noun: str) -> str:
    """As in "1 row" and "2,000 rows"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def check_rows(rows: int, where: str) -> None:
    """Refuse a table that is longer than ``MAX_ROWS``."""
    if rows > MAX_ROWS:
        raise DataError(
            f"There are {rows:,} rows in {where}, and the limit is {MAX_ROWS:,}. Take a sample, or "
            "merge equal rows and say how many each stands for in a 'count' column."
        )


@dataclass(frozen=True)
class Field:
    """Its first and last place in a line, counted from 1, and how many decimals are implied."""

    first: int
    last: int
    decimals: int = 0
    numeric: bool = False

    def __post_init__(self) -> None:
        whole = all(isinstance(x, Integral) for x in (self.first, self.last, self.decimals))
        if not (whole and 1 <= self.first <= self.last < 2**31 and 0 <= self.decimals <= 22):
            raise ValueError(self)

    @property
    def width(self) -> int:
        """How many places it takes."""
        return self.last - self.first + 1


@dataclass(frozen=True)
class DataFile:
    """A path with the options of ``lz.read``. A model accepts one in place of data."""

    path: Path
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    names: Sequence[str] | None = None
    skip: Sequence[int] = ()
    sheet: str | int | None = None
    missing: Any = ()
    drop_missing: Sequence[str] = ()
    labels: bool = True
    codebook: Path | None = None
    widths: Sequence[int] | None = None
    positions: Mapping[str, Field] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise DataError(f"Give the path of a file, and not a {type(self.path).__name__}.")
        if not isinstance(self.codebook, str | os.PathLike | None):
            _refuse("codebook", self.codebook, "the path of a DDI codebook")
        for name, value in {
            "path": Path(self.path).expanduser(),
            "names": None if self.names is None else _listed("names", self.names, str),
            "skip": _listed("skip", self.skip, Integral),
            "drop_missing": _listed("drop_missing", self.drop_missing, str),
            "missing": _codes_by_column(self.missing),
            "codebook": None if self.codebook is None else Path(self.codebook).expanduser(),
            "widths": None if self.widths is None else _widths(self.widths),
            "positions": None if self.positions is None else _positions(self.positions),
            "separator": {"tab": "\t", "\\t": "\t", "space": " "}.get(
                str(self.separator), self.separator
            ),
        }.items():
            object.__setattr__(self, name, value)
        if self.decimal not in (None, ".", ","):
            _refuse("decimal", self.decimal, "'.' or ','")
        if self.separator is not None and not (
            isinstance(self.separator, str)
            and len(self.separator) == 1
            and self.separator not in '"\r\n'
        ):
            _refuse("separator", self.separator, "one character, 'tab' or 'space'")
        if self.header_row is not None and not (
            isinstance(self.header_row, Integral) and self.header_row >= 0
        ):
            _refuse("header_row", self.header_row, "a row counted from 1, or 0 for no header")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError):
                _refuse("encoding", self.encoding, "a name such as 'utf-8' or 'cp1252'")

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def name(self) -> str:
        """The file's name, for messages."""
        return self.path.name

    @property
    def compressed(self) -> bool:
        """Whether its name says that it is compressed."""
        return self.path.suffix.lower() in COMPRESSIONS

    @property
    def kind(self) -> str:
        """The suffix, less that of any compression."""
        return (self.path.with_suffix("") if self.compressed else self.path).suffix.lower()

    @property
    def options(self) -> list[str]:
        """Those that were given, of the options that only some formats have."""
        return [name for name in _FORMAT_OPTIONS if getattr(self, name) is not None]

    def check_size(self, size: int, limit: int) -> None:
        """Refuse a file that holds more than ``limit`` bytes."""
        if size > limit:
            raise DataError(
                f"{self.name} holds more than {limit / 1e9:g} GB, the limit for its type. Keep "
                "only the rows and columns that the model needs, and save them as Parquet."
            )

    def source(self) -> str | io.BytesIO:
        """What a library can open: the path or, if the file is compressed, its bytes."""
        self.check_size(self.path.stat().st_size, MAX_FILE_BYTES)
        return io.BytesIO(self.content()) if self.compressed else str(self.path)

    def content(self, packing: str | None = None) -> bytes:
        """The file's bytes, unpacked as its name says or as ``packing``, such as ".gz", does."""
        self.check_size(self.path.stat().st_size, MAX_TEXT_BYTES)
        chunks, size = [], 0
        try:
            with COMPRESSIONS.get(packing or self.path.suffix.lower(), open)(
                self.path, "rb"
            ) as file:
                while chunk := file.read(_CHUNK_BYTES):
                    self.check_size(size := size + len(chunk), MAX_TEXT_BYTES)
                    chunks.append(chunk)
        except PermissionError as error:
            raise DataError(f"Cannot open {self.path}: {error.strerror}.") from error
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise self.unreadable(error, self.path.suffix) from error
        return b"".join(chunks)

    def unreadable(self, cause: Exception, kind: str | None = None) -> DataError:
        """The error for a file that its format's parser gave up on."""
        return DataError(
            f"{self.path} is not a readable {kind or self.kind} file ({cause}). Check that it is "
            "whole, and that its name ends as its type demands."
        )

    @contextmanager
    def parsing(self) -> Iterator[None]:
        """Each format's parser has failures of its own, and all of them mean the same."""
        try:
            yield
        except (DataError, MemoryError):
            raise
        except Exception as error:
            raise self.unreadable(error) from error

    def chosen(self, names: Collection[str], kind: str) -> str:
        """The one that ``sheet`` names or numbers."""
        by_number = {str(number): name for number, name in enumerate(names, start=1)}
        name = self.sheet if self.sheet in names else by_number.get(str(self.sheet))
        if name is None:
            raise DataError(unknown(kind, self.sheet, names) + " Numbers count from 1.")
        return str(name)

    def accept_only(self, *names: str, what: str | None = None) -> None:
        """Refuse any other option that was given, since this format would ignore it."""
        for name in self.options:
            if name not in names:
                what = what or f"A {self.kind} file"
                raise DataError(f"{what} has no use for {name}. Leave that option out.")


@dataclass
class Contents:
    """A file's rows under its own column names, indexed by the numbers that a user would see.

    ``untyped`` is true where the format does not say which columns hold numbers. ``value_labels``
    and Stata's ``time_formats`` are by column. ``notes`` say what was done, and ``warnings`` what
    had to be assumed.
    """

    frame: pd.DataFrame
    origin: str
    untyped: bool = False
    separator: str | None = None
    value_labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    time_formats: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def declare_missing(self, names: Sequence[str]) -> None:
        """Say that these columns' own missing codes have been applied."""
        if names:
            listed = ", ".join(map(repr, names[:8])) + " and others" * (len(names) > 8)
            self.notes.append(f"The codes that the file declares missing are so in {listed}.")

    def numbered(self, file: DataFile) -> "Contents":
        """Number the rows from 1, and leave out those that are to be skipped."""
        check_rows(len(self.frame), file.name)
        frame = self.frame.set_axis(range(1, len(self.frame) + 1))
        self.frame = frame[~frame.index.isin(file.skip)] if file.skip else frame
        return self


def _refuse(name: str, value: Any, wanted: str) -> NoReturn:
    raise DataError(f"{name} must be {wanted}, not {value!r}.")


def _listed(name: str, given: Any, kind: Any) -> tuple[Any, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    values = tuple(given) if several else () if given is None else (given,)
    if not all(isinstance(value, kind) for value in values):
        wanted = {str: "column names", Integral: "row numbers"}.get(kind, "numbers or words")
        _refuse(name, given, f"a list of {wanted}")
    return values


def _widths(given: Any) -> tuple[int, ...]:
    widths = tuple(given) if isinstance(given, Iterable) else ()
    if not (widths and all(isinstance(x, Integral) and 0 < int(x) < 2**20 for x in widths)):
        _refuse("widths", given, "a list of positive whole numbers, one for each field")
    return tuple(map(int, widths))


def _positions(given: Any) -> dict[str, Field]:
    try:
        fields = {
            name: x if isinstance(x, Field) else replace(Field(*x), numeric=len(x) > 2)
            for name, x in given.items()
        }
    except (AttributeError, TypeError, ValueError):
        fields = {}
    if not fields:
        wanted = (
            "a dict such as {'wage': (10, 15, 2)}: the first and the last place, counted from 1"
        )
        _refuse("positions", given, f"{wanted}, and then any implied decimals")
    return fields


def _codes_by_column(missing: Any) -> dict[str | None, tuple[Any, ...]]:
    """Codes for every column are under None."""
    by_column = missing if isinstance(missing, Mapping) else {None: missing}
    return {name: _listed("missing", codes, Real | str) for name, codes in by_column.items()}
