"""A column's numbers at the precision in which they were stored."""

import numpy as np
import pandas as pd


def as_stored(column: pd.Series) -> np.ndarray | None:
    """Singles or doubles, with NaN where a value is missing. None if it does not hold numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = as_stored(column.cat.categories.to_series())
        return None if levels is None else np.append(levels, np.float32("nan"))[column.cat.codes]
    if column.dtype.kind not in "fiu" and pd.api.types.infer_dtype(column) != "decimal":
        return None
    values = column.to_numpy(float, na_value=np.nan)
    with np.errstate(all="ignore"):
        singles = values.astype(np.float32)
        if column.dtype.kind == "f" and column.dtype.itemsize == 4:
            return singles
        # Doubles that were copied from singles have long tails: 1923.0699462890625.
        copied = np.array_equal(singles, values, equal_nan=True) and (values * 16 % 1 > 0).any()
    return singles if copied else values


def like(values: np.ndarray, number: float) -> float:
    """A number as these values would hold it."""
    return float(values.dtype.type(number)) if abs(number) < 1e38 else number
