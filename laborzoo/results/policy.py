"""Tables of outcomes, and of their changes under a policy."""

import pandas as pd

from laborzoo.arguments import probability
from laborzoo.results.diagnostics import describe


def changes(before: pd.DataFrame, after: pd.DataFrame, level: float) -> pd.DataFrame:
    """A row per outcome, from frames with a column per outcome and a row per posterior draw."""
    rows = {}
    for name in after:
        change = describe((after[name] - before[name]).to_numpy(), level)
        rows[name] = {
            "baseline": before[name].to_numpy().mean(),
            **describe(after[name].to_numpy(), level),
            **{f"change_{statistic}": x for statistic, x in change.items()},
        }
    return pd.DataFrame(rows).T.rename_axis("outcome")


def described(draws: pd.DataFrame, level: float) -> pd.DataFrame:
    """A row for each column of draws: its mean, its sd and a central interval."""
    level = probability("level", level)
    return pd.DataFrame({name: describe(draws[name].to_numpy(), level) for name in draws}).T
