"""The one reader of durations, and how long each spell was followed."""

from typing import NamedTuple

import numpy as np

from laborzoo.data.table import Table

_GOLDEN = (5**0.5 - 1) / 2


class Durations(NamedTuple):
    """By row: the least and the greatest length, NaN if there is no spell, and its flag."""

    least: np.ndarray
    most: np.ndarray
    completed: np.ndarray


def read_durations(
    table: Table,
    column: str = "duration",
    flag: str = "completed",
    *,
    first: int | None = None,
    grouped: bool = False,
) -> Durations:
    """Time is continuous, or in whole periods that count from ``first``.

    ``grouped`` says whether the model can use a ``duration_max``.
    """
    least = most = (
        _lengths(table, column, first) if column in table else np.full(len(table), np.nan)
    )
    if column in table and f"{column}_max" in table:
        most = (
            _lengths(table, f"{column}_max", first) if grouped else table.numbers(f"{column}_max")
        )
        most = np.where(np.isnan(most), least, most)
    if grouped:
        remedy = "duration is a bin's first value and duration_max its last, both included."
        table.refuse(most < least, "bin", "reversed: it ends before it starts", remedy)
    else:
        remedy = "This model needs exact spell lengths. Give those, or drop both duration columns."
        table.refuse(most > least, column, "grouped", remedy)
    return Durations(least, most, table.flags(flag, default=True, needed=~np.isnan(least)))


def _lengths(table: Table, column: str, first: int | None) -> np.ndarray:
    lengths = table.numbers(column)
    if first is None:
        table.refuse(lengths < 0, column, "negative", "Check the spells' start and end dates.")
        return lengths
    rule = f"Count whole periods from {first}, which is a job found in the first period."
    table.refuse(lengths < 0, column, "negative", rule)
    table.refuse(
        lengths % 1 > 0, column, "fractional", f"{rule} Round {'up' if first else 'down'}."
    )
    table.refuse(lengths < first, column, "zero", f"{rule} If yours count from 0, add 1.")
    return lengths


def follow_up(watched: np.ndarray, censored: np.ndarray) -> np.ndarray:
    """How long each spell would have been followed, if censoring is independent of spells.

    A censored one was followed for the time that it was ``watched``. Any other gets a quantile of
    the Kaplan–Meier distribution of censoring beyond that time, which may be infinite.
    """
    times, cut = np.unique(watched[censored], return_counts=True)
    at_risk = np.cumsum(cut[::-1])[::-1] + (~censored).sum()
    at_risk -= np.searchsorted(np.sort(watched[~censored]), times, side="right")
    still = np.append(1.0, np.cumprod(1 - cut / at_risk))
    share = still[np.searchsorted(times, watched)] * evenly_spread(watched)
    imputed = np.append(times, np.inf)[np.searchsorted(-still[1:], -share)]
    return np.where(censored, watched, imputed)


def evenly_spread(key: np.ndarray) -> np.ndarray:
    """Numbers in (0, 1) that are nearly uniform over any range of the key, with no randomness."""
    return (np.argsort(np.argsort(key, kind="stable")) + 0.5) * _GOLDEN % 1


def prepared(table: Table, time_unit: str | None) -> Table:
    """With its spells in the standard columns."""
    return table
