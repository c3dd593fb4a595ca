"""Undo the heaping of wages at round numbers."""

from typing import Any

import numpy as np
import pandas as pd

from laborzoo.data.reader import Columns, as_table
from laborzoo.errors import DataError


def spread_ties(
    data: Any,
    width: float,
    random_seed: int | np.random.Generator | None = None,
    *,
    columns: Columns = None,
) -> pd.DataFrame:
    """A copy in which each tied wage is moved uniformly within ``width``/2 of itself.

    ``width`` should be the step to which people round. No wage leaves the sample's range, and a
    wage that occurs once stays where it is. A row with a count becomes that many rows.
    """
    if not (isinstance(width, int | float) and 0 < width < np.inf):
        raise DataError(f"width must be a positive number, not {width!r}.")
    table = as_table(data, columns)
    table.require("wage")
    rows = np.repeat(np.arange(len(table)), table.counts())
    wage, capped = table.numbers("wage")[rows], table.flags("top_coded", False, needed=False)[rows]
    tied = pd.Series(wage).duplicated(keep=False).to_numpy() & (wage > 0) & ~capped
    if tied.any():
        lower = np.maximum(wage[tied] - width / 2, np.nanmin(wage))
        upper = np.minimum(wage[tied] + width / 2, np.nanmax(wage))
        wage[tied] = np.random.default_rng(random_seed).uniform(lower, upper)
    return table.frame.iloc[rows].drop(columns="count", errors="ignore").assign(wage=wage)
