"""A sample of the employed and the unemployed, whose columns each belong to one of the two."""

import numpy as np

from laborzoo.data.source import counted
from laborzoo.data.table import Table


def only_for(table: Table, column: str, who: np.ndarray, whose: str, notes: list[str]) -> Table:
    """With a column emptied in the other rows, and a note if they held anything."""
    if column not in table:
        return table
    if others := int((table.text(column).notna().to_numpy() & ~who).sum()):
        notes.append(f"{column} is for {whose}, and is not used in {counted(others, 'other row')}.")
    return table.changed({column: table.frame[column].where(who)})


def read_wages(table: Table, column: str, top_code: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Wages, which may be missing, and the cap at which each is or would have been top-coded."""
    wage = table.numbers(column) if column in table else np.full(len(table), np.nan)
    table.refuse(wage <= 0, column, "zero or negative", "Leave a wage empty if it is not known.")
    _, cap = top_codes(table, column, wage, top_code)
    return np.minimum(wage, cap), cap


def top_codes(
    table: Table, column: str, wage: np.ndarray, top_code: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """By row: whether ``top_coded``, which is for ``wage`` alone, marks it; and its cap."""
    flagged = np.zeros(len(table), bool)
    if column == "wage":
        flagged = table.flags("top_coded", default=False, needed=~np.isnan(wage))
    return flagged, np.fmin(np.where(flagged, wage, np.inf), table.held(column, top_code or np.inf))
