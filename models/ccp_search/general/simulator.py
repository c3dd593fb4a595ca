"""Simulated spells, in the columns of a register."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..records import years_in
from .data import Cells, hazards_of
from .layout import Layout


def spells(
    rates: Cells[np.ndarray], layout: Layout, n: int, years: float, rng: Generator
) -> pd.DataFrame:
    """Of workers who begin newly unemployed, in the first aggregate state."""
    drawn, unit = (
        hazards_of(rates, layout).simulate(n, years, rng),
        years_in(layout.options.time_unit),
    )

    def named(column: str, labels: Iterable[object]) -> pd.Series:
        return drawn[column].map(dict(enumerate(labels, start=1)))

    columns = {"duration": (drawn["elapsed"] + drawn["duration"]) / unit}
    for prefix in ("", "next_"):
        columns[f"{prefix}job_type"] = named(f"{prefix}job_type", layout.job_types)
        columns[f"{prefix}wage"] = named(f"{prefix}wage_bin", layout.wages)
    if len(layout.states) > 1:
        columns["duration_at_entry"] = drawn["elapsed"] / unit
        columns["aggregate_state"] = named("aggregate_state", layout.states)
    return drawn[["id", "state", "destination"]].assign(**columns, simulated=True)
