"""Simulated registers, and new data in the form of those that were fitted."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.errors import SpecificationError
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.cells import DAY

from .bins import Bins, bins_of_first_wages
from .data import Careers, as_counts, make_grid, time_by_day
from .histories import OUT_OF_WORK, Rates, follow
from .market import Market, markets_of
from .options import Options
from .priors import FIRST_WAGE, UNEMPLOYED, parameters_of
from .records import DESTINATIONS, JOB, STATES, UNEMPLOYMENT


class Design(NamedTuple):
    """How long workers are followed, and what share of unemployment spells is recorded."""

    years: float
    recorded: float


def simulate(
    options: Options, params: Mapping[str, Any], n: int, design: Design, rng: Generator
) -> pd.DataFrame:
    """Spells, on the bins that the first wages' distribution implies."""
    unemployment = any(name in params for name in UNEMPLOYED)
    needed = [n for n in parameters_of(options) if n in FIRST_WAGE + UNEMPLOYED * unemployment]
    if missing := [name for name in needed if name not in params]:
        raise SpecificationError(f"To simulate, params also needs {', '.join(missing)}.")
    shares = np.reshape(params.get("shares", 1.0), (-1, 1)) / options.periods
    means = params["first_log_wage_mean"][:, None] + np.append(0, params.get("period_effects", []))
    bins = bins_of_first_wages(options, shares, means, params["first_log_wage_sd"][:, None])
    markets = markets_of(options, params, make_grid(options, bins, unemployment))
    return simulate_spells(markets, bins, n, design, rng)


def simulate_spells(
    markets: Sequence[Market], bins: Bins, n: int, design: Design, rng: Generator
) -> pd.DataFrame:
    """Workers begin in a job. One leaves the data with a spell that is unrecorded or censored."""
    rows, grid = np.array([market.row for market in markets]), markets[0].grid
    kind = rng.choice(len(rows), n, p=rows[:, at.SHARE] / rows[:, at.SHARE].sum())
    period = rng.integers(grid.log_floors.size, size=n)
    mean = rows[kind, at.MEAN] + rows[kind, at.PERIODS + period]
    floors = np.array([float(f"{x:.13g}") for x in np.exp(grid.log_floors)])  # Undoes rounding.
    first_wage = np.maximum(np.exp(rng.normal(mean, rows[kind, at.SD])), floors[period])

    parts = []
    for r, market in enumerate(markets):
        workers, size = np.flatnonzero(kind == r), bins.levels.size
        if workers.size:
            exits = market.search.hazards if len(grid.days) else np.zeros((1, size))
            separation = np.full(size, market.separation)
            rates = Rates(market.moves, np.zeros((size, size)), separation, exits, DAY)
            job = np.searchsorted(bins.edges, first_wage[workers])
            spells = follow(rng, rates, job, np.zeros(workers.size), design.years)
            parts.append(spells.assign(id=workers[spells["id"]]))
    spells = pd.concat(parts).sort_values("id", kind="stable", ignore_index=True)
    spells = _as_recorded(spells, len(grid.days) * DAY, design.recorded, rng)

    worker, job, later = (spells[name].to_numpy() for name in ("id", "job", "next_job"))
    employed, moved = job != OUT_OF_WORK, spells["ending"].to_numpy() == JOB
    wage = np.where(spells["id"].duplicated(), bins.levels[job], first_wage[worker])
    columns = {
        "id": worker,
        "state": pd.Categorical.from_codes((~employed).astype(int), STATES),
        "duration": spells["duration"].to_numpy(),
        "wage": np.where(employed, wage, np.nan),
        "destination": pd.Categorical.from_codes(spells["ending"], DESTINATIONS),
        "next_wage": np.where(moved, bins.levels[later], np.nan),
        "wage_bin": np.where(employed, job + 1, np.nan),
        "next_wage_bin": np.where(moved, later + 1, np.nan),
        "true_type": kind[worker] + 1,
    }
    return pd.DataFrame(columns | ({"period": period[worker] + 1} if floors.size > 1 else {}))


def _as_recorded(
    spells: pd.DataFrame, horizon: float, recorded: float, rng: Generator
) -> pd.DataFrame:
    idle = spells["job"] == OUT_OF_WORK
    unrecorded = idle & (rng.random(len(spells)) >= (recorded if horizon else 0.0))
    long = idle & (spells["duration"] > horizon)
    spells.loc[long, ["duration", "ending"]] = horizon, 0
    last = unrecorded | long
    gone = last.groupby(spells["id"]).cumsum() > last
    return spells[~gone & ~unrecorded]


def design_of(data: Careers) -> Design:
    """A design like the data's: workers who keep their jobs are followed as long on average."""
    records = data.records
    layoffs = records.destination == UNEMPLOYMENT
    followed = np.bincount(records.worker, records.time)
    stayed = np.bincount(records.worker, layoffs | ~records.employed) == 0
    years = np.average(followed, weights=data.mass * (stayed + 1e-9))
    spells = records.mass @ ~records.employed
    return Design(float(years), min(1.0, spells / max(records.mass @ layoffs, 1)))


def redraw(markets: Sequence[Market], data: Careers, n: int, rng: Generator) -> pd.DataFrame:
    """New data like ``data``. A table keeps its exposures, or its moves' origins, in proportion."""
    if data.kind == "spells":
        return simulate_spells(markets, data.bins, n, design_of(data), rng)
    return as_counts(_redraw_table(markets[0], data, n, rng), data.grid, data.bins)


def _redraw_table(market: Market, data: Careers, n: int, rng: Generator) -> np.ndarray:
    cells, totals, hazards = data.cells, data.totals * (n / data.units), market.moves
    if data.kind == "moves":
        origins = data.totals[cells.origins : cells.moves]
        same = n == data.units and not data.survey
        origins = origins.astype(int) if same else rng.multinomial(n, origins / origins.sum())
        moves = rng.multinomial(origins, hazards / hazards.sum(axis=1, keepdims=True))
    else:
        time = totals[cells.time : cells.origins]
        moves = rng.poisson(time[:, None] * hazards)
        totals[at.LAYOFFS] = rng.poisson(time.sum() * market.separation)
    totals[cells.moves : cells.reached] = moves.ravel()
    if len(data.grid.days):
        expected = time_by_day(totals, cells)[:, None] * market.search.hazards
        totals[cells.exits :] = rng.poisson(expected).ravel()
    return totals
