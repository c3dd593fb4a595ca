"""Tables of outcomes, and of their changes under a policy."""

from collections.abc import Iterator

import pandas as pd

from laborzoo.arguments import probability
from laborzoo.results.columns import rounded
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


def row_cases(table: pd.DataFrame) -> list[tuple[str, str]]:
    """Each row's outcome, and in words any group or policy that it is for."""
    *outer, _ = table.index.names
    keys = table.index if outer else [(name,) for name in table.index]
    return [
        (outcome, ", ".join(f"{name} = {x}" for name, x in zip(outer, values, strict=True)))
        for *values, outcome in keys
    ]


def written(
    table: pd.DataFrame, digits: int
) -> Iterator[tuple[str, str, list[str], list[list[str]]]]:
    """A counterfactual's ``row_cases``, each with before, after and change, and their intervals."""
    for (outcome, case), (_, row) in zip(row_cases(table), table.iterrows(), strict=True):
        before, *after = _rounded(row, ["baseline", "mean", "lower", "upper"], "sd", digits)
        names = ["change_mean", "change_lower", "change_upper"]
        change = _rounded(row, names, "change_sd", digits)
        yield outcome, case, [before, after[0], change[0]], [[], after[1:], change[1:]]


def _rounded(row: pd.Series, names: list[str], sd: str, digits: int) -> list[str]:
    """An sd that is only rounding error sets no digits."""
    values, error = [row[name] for name in names if name in row], row.get(sd, 0.0)
    return rounded(values, error * (error > 1e-9 * abs(row["mean"])), digits)
