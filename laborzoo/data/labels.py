"""Value labels, as Stata, SPSS, R and codebooks attach them to a column's codes."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from laborzoo.data.source import Contents, option
from laborzoo.data.table import FLAG_COLUMNS, NUMBER_COLUMNS, TRUTH


def labelled(
    column: pd.Series, labels: Mapping[Any, str], contents: Contents, timed: bool
) -> pd.Series:
    """A column of categories gets its labels. A measurement stays a number, whatever its labels.

    ``timed`` says that it is a count of time.
    """
    values = sorted(column.dropna().unique().tolist())
    used = {value: labels[value] for value in values if value in labels}
    listed = ", ".join(f"{_code(value)} is {label!r}" for value, label in list(used.items())[:6])
    measured = column.name in NUMBER_COLUMNS or timed
    if not used:
        return column
    if column.name in FLAG_COLUMNS and set(values) <= {0, 1}:
        if not all(label.strip().lower() in TRUTH for label in used.values()):
            contents.notes.append(f"In {column.name!r}, 1 is taken as true, where {listed}.")
            return column
    elif measured or 2 * len(used) < len(values):
        if measured and len(used) < len(values):
            contents.warnings.append(
                f"In {column.name!r}, {listed}. They are read as numbers. If they mean "
                f'"not reported", pass {option("missing", [_code(value) for value in used])}.'
            )
        elif measured and not timed and _are_brackets(used):
            contents.warnings.append(
                f"In {column.name!r}, {listed}. The codes are read as amounts. If they stand for "
                "brackets, recode them; a grouped spell is a duration and a duration_max."
            )
        elif len(used) < len(values):
            contents.notes.append(f"{column.name!r} is read as numbers, though {listed}.")
        return column
    names = [used.get(value, value) for value in values]
    # Two codes with one label stay two categories.
    names = [
        f"{name} ({_code(value)})" if names.count(name) > 1 else name
        for name, value in zip(names, values, strict=True)
    ]
    categories = pd.Categorical(column, values, ordered=True).rename_categories(names)
    return pd.Series(categories, column.index, name=column.name)


def _are_brackets(labels: Mapping[Any, str]) -> bool:
    """Unlike "3 weeks" for 3, most labels do not begin with their code."""
    own = [re.match(rf"\s*{re.escape(str(_code(x)))}\b", label) for x, label in labels.items()]
    return 2 * own.count(None) > len(own)


def _code(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value
