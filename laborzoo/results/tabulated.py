"""Estimates that can go into a paper."""

import os
from typing import Any

from laborzoo.results.columns import Column
from laborzoo.results.latex import to_latex
from laborzoo.results.spreadsheet import to_csv


class Tabulated:
    """A subclass gives itself as a column."""

    def as_column(self, level: float) -> Column:
        """In the shape that the writers of tables take."""
        raise NotImplementedError

    def to_latex(self, path: str | os.PathLike[str] | None = None, **options: Any) -> str:
        """A booktabs table, also written to ``path`` if given. ``lz.to_latex`` has the options."""
        return to_latex(self, path, **options)

    def to_csv(self, path: str | os.PathLike[str] | None = None, *, level: float = 0.95) -> str:
        """The summary as CSV, also written to ``path`` if given."""
        return to_csv(self, path, level=level)
