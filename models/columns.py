"""The columns of a model that declares them, and the rows that are read from them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from laborzoo.data.spells import refuse_other_kinds
from laborzoo.data.table import Table

from .design import Design


@dataclass(frozen=True)
class Number:
    """A column that every row needs. Its values lie strictly ``above`` a bound."""

    above: float = -math.inf
    whole: bool = False

    def read(self, table: Table, name: str) -> np.ndarray:
        table.require(name)
        values, remedy = table.numbers(name), "Remove or correct such rows."
        table.refuse(np.isnan(values), name, "missing", remedy)
        table.refuse(values <= self.above, name, f"not above {self.above:g}", remedy)
        table.refuse(self.whole & (values % 1 > 0), name, "fractional", remedy)
        return values

    @property
    def default(self) -> float:
        """A legal value, to stand in a row that has yet to be simulated."""
        return max(1.0, math.floor(max(self.above, 0)) + 1.0)


@dataclass(frozen=True)
class Flag:
    """A true-or-false column, which may be absent. Simulated rows have its ``default``."""

    default: bool

    def read(self, table: Table, name: str) -> np.ndarray:
        return table.flags(name, self.default)


type Column = Number | Flag


@dataclass(frozen=True, eq=False)
class Rows:
    """Each column is an attribute, with an element for each unit: ``rows.duration``.

    ``labels`` name each unit's row, ``origin`` says how those are numbered, and ``notes`` say how
    they were read.
    """

    frame: pd.DataFrame
    columns: Mapping[str, np.ndarray]
    design: Design
    labels: np.ndarray | None = None
    origin: str = ""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        table: Table,
        design: Design,
        kept: Mapping[str, np.ndarray],
        values: Mapping[str, np.ndarray],
        notes: Iterable[str] = (),
    ) -> Self:
        """From arrays by row: the standard columns to be ``kept``, and the model's ``values``.

        A row with a ``count`` stands for so many units.
        """
        frame = pd.DataFrame({name: x for name, x in kept.items() if name in table})
        if "count" in table:
            frame["count"] = table.counts()
        if table.flags("simulated", default=False).any():
            frame["simulated"] = True
        by_unit = {name: x[design.rows] for name, x in values.items()}
        labels = table.frame.index.to_numpy()[design.rows]
        return cls(frame.assign(**design.columns), by_unit, design, labels, table.origin, (*notes,))

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in vars(self).get("columns", ()):
            raise AttributeError(f"This model has no column {name!r}.")
        return self.columns[name]

    @property
    def observed(self) -> np.ndarray:
        return np.column_stack(list(self.columns.values()))

    @property
    def units(self) -> int:
        return self.design.market.size

    @property
    def typical_wage(self) -> float:
        return float(np.nanmedian(self.columns.get("wage", 1.0)))


def read_rows(table: Table, columns: Mapping[str, Column], design: Design) -> Rows:
    """Check every row."""
    refuse_other_kinds(table, columns)
    if "wage" in columns and "top_coded" not in columns:
        capped = table.flags("top_coded", default=False, needed=False)
        table.refuse(capped, "wage", "top-coded", "This model needs exact wages. Use another.")
    values = {name: column.read(table, name) for name, column in columns.items()}
    return Rows.of(table, design, values, values)
