"""Checked access to a table's columns, with errors that name the rows at fault."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from laborzoo.data.doubts import Doubt, about_numbers, about_words, ends_in_a_total
from laborzoo.data.event_names import backwards
from laborzoo.data.layout import plain_name
from laborzoo.data.numerals import Numerals, is_number
from laborzoo.data.precision import as_stored, like
from laborzoo.data.source import option
from laborzoo.errors import DataError

_LENGTHS = ("duration", "duration_max", "duration_at_entry")
_EVENTS = ("completed", "censored", "in_progress")
STANDARD_COLUMNS = (
    *("wage", "top_coded", *_LENGTHS, *_EVENTS),
    *(f"job_{name}" for name in (*_LENGTHS, *_EVENTS)),
    *("destination", "count", "id", "period", "choice", "simulated"),
)
# These can be mapped. They are common words, so a column is not renamed just for looking like one.
DATE_COLUMNS = ("start", "end", "job_start", "job_end", "observed_until")
NUMBER_COLUMNS = (
    *("wage", "next_wage", *_LENGTHS, *(f"job_{name}" for name in _LENGTHS), "exposure", "count"),
)
FLAG_COLUMNS = ("top_coded", *_EVENTS, *(f"job_{name}" for name in _EVENTS), "simulated")
MAX_UNITS = 10_000_000
_ROWS_SHOWN = 8
TRUTH = {"true": 1.0, "yes": 1.0, "1": 1.0, "1.0": 1.0}
TRUTH |= {"false": 0.0, "no": 0.0, "0": 0.0, "0.0": 0.0}


@dataclass(frozen=True)
class Table:
    """A user's rows under standard column names. ``origin`` says how the rows are numbered.

    ``notes`` say how a file was read, and ``warnings`` what had to be assumed to read it.
    ``own_names`` has the user's name for each column that ``columns=`` mapped.
    """

    frame: pd.DataFrame
    origin: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    own_names: Mapping[str, str] = field(default_factory=dict)

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    def __len__(self) -> int:
        return len(self.frame)

    def require(self, column: str) -> None:
        """Insist on a column, and on at least one row."""
        if len(self) == 0:
            raise DataError("The data are empty: they have no rows. Check any filter you applied.")
        if column not in self:
            found = ", ".join(repr(name) for name in self.frame.columns[:20])
            headless = any(is_number(str(name)) or name == "v1" for name in self.frame.columns)
            raise DataError(
                f"The data have no {column!r} column; they have {found}. Say which one it is, "
                f'with columns={{"{column}": "NAME"}}, or --column {column}=NAME in a shell.'
                + f" If there is no header, name every column, as {option('names', [column])}."
                * headless
            )
        if total := self._total_row():
            raise DataError(total)

    def matching(self, names: Iterable[str]) -> "Table":
        """With these names given to the columns that differ from them only in case and spacing."""
        renamed = {}
        for name in names:
            alike = [own for own in self.frame.columns if plain_name(own) == plain_name(name)]
            if name not in self and len(alike) == 1 and alike[0] not in STANDARD_COLUMNS:
                renamed[alike[0]] = name
        return replace(self, frame=self.frame.rename(columns=renamed))

    def changed(
        self,
        columns: Mapping[str, ArrayLike] | None = None,
        *,
        without: Sequence[str] = (),
        rows: np.ndarray | None = None,
        notes: Iterable[str] = (),
        warnings: Iterable[str] = (),
    ) -> "Table":
        """With new columns, without others, with only some rows, and with more to say."""
        frame = self.frame.drop(columns=list(without), errors="ignore").assign(**columns or {})
        return replace(
            self,
            frame=frame if rows is None else frame[rows],
            notes=(*self.notes, *notes),
            warnings=(*self.warnings, *warnings),
        )

    def doubts(self, columns: Iterable[str], top_code: float | None = None) -> list[str]:
        """``warnings``, and what looks wrong in these columns: survey codes, top-coding, logs."""
        table = self.matching(columns := list(columns))
        found = [doubt.message for name in columns for doubt in table._doubts(name, top_code)]
        return [
            *self.warnings,
            *backwards(self.own_names),
            *found,
            *filter(None, [self._total_row()]),
        ]

    def refuse(self, bad: np.ndarray, noun: str, fault: str, remedy: str) -> None:
        """Raise if any row is ``bad``: "3 wages are missing (rows 1, 5, 9). Remove them."."""
        labels = self.frame.index[bad]
        if len(labels) == 0:
            return
        # The likely cause, where one is known, says more than the model's general remedy.
        column = plain_name(noun.removesuffix(" value").strip("'"))
        for doubt in self._doubts(column, None):
            remedy += f" {doubt.message}" * bool((doubt.rows & bad).any())
        if fault == "missing" and self.origin and column in self:
            alone = self.frame.shape[1] == 1
            remedy += " In a file of one column, an empty row is a missing value." * alone
            remedy += f" To leave them out, pass {option('drop_missing', [column])}."
        rows = ", ".join(map(str, labels[:_ROWS_SHOWN]))
        if len(labels) > _ROWS_SHOWN:
            rows += f" and {len(labels) - _ROWS_SHOWN:,} more"
        if len(labels) == 1:
            raise DataError(f"1 {noun} is {fault} (row {rows}{self.origin}). {remedy}")
        raise DataError(f"{len(labels):,} {noun}s are {fault} (rows {rows}{self.origin}). {remedy}")

    def numbers(self, column: str, infinite: bool = False) -> np.ndarray:
        """A column as floats, with NaN where it is missing. They are finite unless allowed."""
        values = self.frame[column]
        if values.dtype.kind in "bcmM":
            raise DataError(f"The {column!r} column holds {values.dtype} values. Give numbers.")
        if (stored := as_stored(values)) is not None:
            numbers = stored.astype(float)
        else:
            numbers = self._written_numbers(column)
        if not infinite:
            self.refuse(np.isinf(numbers), column, "infinite", "Correct or remove such rows.")
        return numbers

    def held(self, column: str, number: float) -> float:
        """A number as this column would hold it: in single precision, 1923.07 is 1923.0699..."""
        values = as_stored(self.frame[column]) if column in self else None
        if values is None or not abs(number) < 1e38:
            return number
        # Some of a column's doubles may have been copied from singles.
        single = float(np.float32(number))
        return single if (values == single).any() else like(values, number)

    def flags(self, column: str, default: bool, needed: np.ndarray | bool = True) -> np.ndarray:
        """A true-or-false column, ``default`` where it is absent or a row does not need it."""
        if column not in self:
            return np.full(len(self), default)
        truth = self.text(column).str.lower().map(TRUTH).to_numpy(float, na_value=np.nan)
        self.refuse(
            np.isnan(truth) & needed,
            f"{column!r} value",
            "neither true nor false",
            "Use true and false, or 1 and 0.",
        )
        return np.where(np.isnan(truth), default, truth == 1)

    def text(self, column: str) -> pd.Series:
        """A column as text without padding, missing where it is empty."""
        text = self.frame[column].astype("string").str.strip()
        return text.mask(text.fillna("") == "")

    def labels(self, column: str, allowed: Sequence[str]) -> np.ndarray:
        """A column of words from ``allowed``, with "" where it is missing or absent."""
        if column not in self:
            return np.full(len(self), "")
        words = self.text(column).str.lower().fillna("").to_numpy(dtype=str)
        choices = " or ".join(map(repr, allowed))
        self.refuse(~np.isin(words, [*allowed, ""]), column, "unknown", f"Use {choices}.")
        return words

    def counts(self) -> np.ndarray:
        """How many units each row stands for."""
        if "count" not in self:
            return np.ones(len(self), dtype=np.int64)
        counts = self.numbers("count")
        self.refuse(
            ~(counts >= 0) | (counts != np.round(counts)),
            "count",
            "missing, negative or fractional",
            'A count is the number of people in a row. Name a survey weight with weights="NAME".',
        )
        if not 0 < counts.sum() <= MAX_UNITS:
            raise DataError(
                f"The counts add up to {counts.sum():,.0f}, outside 1 to {MAX_UNITS:,}. "
                "They must count people in the sample, not in the population. Name a survey "
                'weight with weights="NAME".'
            )
        return counts.astype(np.int64)

    def _written_numbers(self, column: str) -> np.ndarray:
        """Numbers that are held as text."""
        text = self.text(column)
        if (plain := pd.to_numeric(text, errors="coerce")).count() == text.count():
            return plain.to_numpy(dtype=float, na_value=np.nan, copy=True)
        numerals = Numerals.of(text)
        if (bad := numerals.misfits()).any():
            example = text[bad].iloc[0]
            remedy = "Write every number one way."
            if not is_number(example):
                remedy = (
                    f'Write plain numbers. If it means "not reported", pass '
                    f"{option('missing', [example])}; to leave out a row that is not data, skip."
                )
            self.refuse(bad, column, f"text, such as {example!r}", remedy)
        if len(signs := numerals.currencies) > 1:
            raise DataError(
                f"The {column!r} column is in several currencies: {', '.join(signs)}. "
                "Convert them to one."
            )
        if (mark := numerals.mark()) is None:
            raise DataError(numerals.ambiguity(column, self.frame.index, self.origin))
        return numerals.values(mark)

    def _doubts(self, name: str, top_code: float | None) -> Iterator[Doubt]:
        """Simulated data raise none."""
        if list(self.frame.columns).count(name) != 1 or name in ("id", *FLAG_COLUMNS):
            return
        if "simulated" in self and self.frame["simulated"].eq(True).all():
            return
        column = self.frame[name]
        values = as_stored(column) if column.dtype.kind in "fiu" or name in NUMBER_COLUMNS else None
        if values is not None:
            weights = np.ones(len(self))
            if "count" in self and self.frame["count"].dtype.kind in "fiu":
                counts = self.frame["count"].to_numpy(float, na_value=np.nan)
                weights = np.where((counts > 0) & np.isfinite(counts), counts, 0)
            yield from about_numbers(
                name,
                self.own_names.get(name, name),
                values,
                weights,
                0.0 if "top_coded" in self else top_code,
            )
        elif name not in (*STANDARD_COLUMNS, *NUMBER_COLUMNS, "state"):
            yield from about_words(name, column)

    def _total_row(self) -> str | None:
        if not ends_in_a_total(self.frame):
            return None
        row = self.frame.index[-1]
        return f"The last row (row {row}{self.origin}) is a total of the others. Remove it" + (
            f", or pass {option('skip', [int(row)])}." if self.origin else "."
        )
