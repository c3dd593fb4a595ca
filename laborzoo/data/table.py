"""Checked access to a table's columns, with errors that name the rows at fault."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from laborzoo.errors import DataError

STANDARD_COLUMNS = (
    "wage",
    "top_coded",
    "duration",
    "completed",
    "duration_max",
    "job_duration",
    "job_completed",
    "destination",
    "count",
    "id",
    "period",
    "choice",
    "simulated",
)
MAX_UNITS = 10_000_000
_ROWS_SHOWN = 8
_TRUTH = {"true": 1.0, "yes": 1.0, "1": 1.0, "1.0": 1.0}
_TRUTH |= {"false": 0.0, "no": 0.0, "0": 0.0, "0.0": 0.0}


@dataclass(frozen=True)
class Table:
    """A user's rows under standard column names. ``origin`` says how the rows are numbered."""

    frame: pd.DataFrame
    origin: str = ""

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
            raise DataError(
                f"The data have no {column!r} column; they have {found}. Say which one it is, "
                f'with columns={{"{column}": "NAME"}}, or --column {column}=NAME in a shell.'
            )

    def refuse(self, bad: np.ndarray, noun: str, fault: str, remedy: str) -> None:
        """Raise if any row is ``bad``: "3 wages are missing (rows 1, 5, 9). Remove them."."""
        labels = self.frame.index[bad]
        if len(labels) == 0:
            return
        rows = ", ".join(map(str, labels[:_ROWS_SHOWN]))
        if len(labels) > _ROWS_SHOWN:
            rows += f" and {len(labels) - _ROWS_SHOWN:,} more"
        if len(labels) == 1:
            raise DataError(f"1 {noun} is {fault} (row {rows}{self.origin}). {remedy}")
        raise DataError(f"{len(labels):,} {noun}s are {fault} (rows {rows}{self.origin}). {remedy}")

    def numbers(self, column: str) -> np.ndarray:
        """A column as finite floats, with NaN where it is missing."""
        values = self.frame[column]
        if values.dtype.kind in "bcmM":
            raise DataError(f"The {column!r} column holds {values.dtype} values. Give numbers.")
        if values.dtype.kind not in "fiu":
            text = self._text(column)
            values = pd.to_numeric(text, errors="coerce")
            bad = (values.isna() & text.notna()).to_numpy()
            if bad.any():
                self.refuse(
                    bad,
                    column,
                    f"text, such as {text[bad].iloc[0]!r}",
                    "Write plain numbers, without currency signs or thousands separators.",
                )
        numbers = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        self.refuse(np.isinf(numbers), column, "infinite", "Correct or remove such rows.")
        return numbers

    def flags(self, column: str, default: bool, needed: np.ndarray | bool = True) -> np.ndarray:
        """A true-or-false column, ``default`` where it is absent or a row does not need it."""
        if column not in self:
            return np.full(len(self), default)
        truth = self._text(column).str.lower().map(_TRUTH).to_numpy(float, na_value=np.nan)
        self.refuse(
            np.isnan(truth) & needed,
            f"{column!r} value",
            "neither true nor false",
            "Use true and false, or 1 and 0.",
        )
        return np.where(np.isnan(truth), default, truth == 1)

    def labels(self, column: str, allowed: Sequence[str]) -> np.ndarray:
        """A column of words from ``allowed``, with "" where it is missing or absent."""
        if column not in self:
            return np.full(len(self), "")
        words = self._text(column).str.lower().fillna("").to_numpy(dtype=str)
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
            "A count is the number of people in a row; survey weights are not supported.",
        )
        if not 0 < counts.sum() <= MAX_UNITS:
            raise DataError(
                f"The counts add up to {counts.sum():,.0f}, outside 1 to {MAX_UNITS:,}. "
                "They must count people in the sample, not in the population."
            )
        return counts.astype(np.int64)

    def _text(self, column: str) -> pd.Series:
        text = self.frame[column].astype("string").str.strip()
        return text.mask(text.fillna("") == "")
