"""The data as the likelihood reads them: a sparse row of counts and exposures for each worker."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from laborzoo.data.survey import Survey
from laborzoo.data.table import Table
from laborzoo.errors import DataError
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.cells import DAY, Cells, Grid, Histories
from laborzoo.step_methods.ccp_search.likelihood import score
from laborzoo.step_methods.ccp_search.mixture import mixture

from .bins import Bins, assign_bins, floors, refuse_empty
from .options import Options
from .records import UNEMPLOYMENT, Records, read_records, single

MOVES_PER_BIN = 3


@dataclass(frozen=True, eq=False)
class Careers:
    """``rows`` has a row for each worker or, in a table, for each of its rows.

    ``copies`` says how many independent units a row stands for. ``job_bins`` has the wage bin of
    each of the ``records``, from 0.
    """

    records: Records
    bins: Bins
    job_bins: np.ndarray
    grid: Grid
    rows: sparse.csr_array
    copies: np.ndarray
    notes: tuple[str, ...]
    memory: dict[Any, Any] = field(default_factory=dict)

    @property
    def frame(self) -> pd.DataFrame:
        return self.records.frame

    @property
    def kind(self) -> str:
        return self.records.kind

    @property
    def units(self) -> int:
        return int(self.copies.sum())

    @property
    def survey(self) -> Survey | None:
        return self.records.survey

    @cached_property
    def mass(self) -> np.ndarray:
        """What each of ``rows`` counts for: its copies, times any survey weight."""
        mass = self.copies.astype(float)
        if self.survey:
            mass[self.records.worker] = self.records.mass
        return mass

    @property
    def typical_wage(self) -> float:
        wage, mass = (x[self.records.employed] for x in (self.records.wage, self.records.mass))
        if self.survey and not self.survey.is_even:
            return float(np.quantile(wage, 0.5, weights=mass, method="inverted_cdf"))
        return float(np.median(wage))

    @property
    def observed(self) -> np.ndarray:
        """A fingerprint of each unit, which differs if the bins do."""
        return np.repeat(self.rows @ np.sqrt(np.arange(self.cells.size) + 0.5), self.copies)

    @cached_property
    def cells(self) -> Cells:
        return cells_on(self.grid)

    @cached_property
    def totals(self) -> np.ndarray:
        """The counts and exposures of all workers together."""
        return self.rows.T @ self.mass

    @property
    def moves(self) -> np.ndarray:
        """Moves from job to job, by current and next bin."""
        return self.totals[self.cells.moves : self.cells.reached].reshape(self.bins.levels.size, -1)

    @property
    def exits(self) -> np.ndarray:
        """Exits from unemployment, by day and bin."""
        return self.totals[self.cells.exits :].reshape(-1, self.bins.levels.size)

    @cached_property
    def distinct(self) -> tuple[Histories, np.ndarray]:
        """The distinct histories, and each unit's place among them.

        They are sorted by length, which lets the processor predict the kernels' loops.
        """
        rows, lengths = self.rows, np.diff(self.rows.indptr).astype(np.uint64)
        entries = pd.util.hash_array(pd.util.hash_array(rows.data) + rows.indices.astype(np.uint64))
        hashes = np.diff(np.concatenate([np.zeros(1, np.uint64), entries.cumsum()])[rows.indptr])
        keys = np.minimum(lengths, 255) << 56 | hashes >> 8
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        if (rows[first[place]] != rows).nnz:  # Two hashes collided.
            first = place = np.arange(lengths.size)
        workers = np.bincount(place, self.mass)
        return as_histories(rows[first], workers), np.repeat(place, self.copies)

    def histories(self, types: int) -> Histories:
        """With one type, the totals are all that matter."""
        if types > 1:
            return self.distinct[0]
        return as_histories(sparse.csr_array(self.totals[None]), np.ones(1))

    def used(self, types: int) -> np.ndarray:
        """For each type, 1 in the cells that occur."""
        return np.tile((self.totals != 0).astype(float), (types, 1))

    def by_type(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each type's row of parameters: its expected ``totals``, and (5.2) by history."""
        if (types := len(rows)) == 1:
            return self.totals[None], np.ones((1, 1))
        used, histories = self.used(types), self.histories(types)
        values, coefficients = np.empty((types, self.bins.levels.size)), np.zeros(used.shape)
        score(rows, self.grid, used, at.EVERYTHING, values, coefficients)
        posterior = np.empty((histories.workers.size, types))
        return mixture(coefficients, histories, posterior)[1], posterior


def as_histories(rows: sparse.csr_array, workers: np.ndarray) -> Histories:
    """In the types that the kernels are compiled for."""
    starts, cells = rows.indptr.astype(np.int64), rows.indices.astype(np.int32)
    return Histories(starts, cells, rows.data.astype(float), workers.astype(float))


def cells_on(grid: Grid) -> Cells:
    """The layout of the cells."""
    return at.cells_of(grid.log_wages.size, len(grid.days), grid.log_floors.size)


def make_grid(options: Options, bins: Bins, unemployment: bool) -> Grid:
    """What the kernels need of the options and the bins."""
    with np.errstate(divide="ignore"):
        log_floors = np.log(floors(options))
    days = at.day_terms(options.horizon if unemployment else 0)
    by_hazard = options.acceptance == "hazard" and unemployment
    log_wages = np.log(bins.levels / bins.levels[0])
    return Grid(log_wages, days, log_floors, options.discount_rate, by_hazard)


def read_careers(table: Table, options: Options) -> Careers:
    """Check the rows, bin the wages and count."""
    records = read_records(table, options.periods, options.time_unit)
    if not records.employed.any():
        raise DataError("No row is employed. The values of jobs come from moves between them.")
    if records.kind != "spells" and options.types > 1:
        raise DataError(
            "Unobserved types show only in workers' histories, and these data have no 'duration' "
            "column or are counts and exposures. Use types=1, or give spells with an 'id'."
        )
    bins, now, later = assign_bins(records, options)
    grid = make_grid(options, bins, not records.employed.all())
    cells, size, notes = cells_on(grid), bins.levels.size, list(records.notes)
    employed, moved, time = records.employed, records.moved, records.time
    events = records.count if records.kind == "counts" else 1.0

    day = records.day if records.kind == "counts" else records.last_day
    late = ~employed & (day > options.horizon)
    day = np.clip(day, 1, options.horizon) - 1
    entries: list[tuple[np.ndarray, Any, Any]] = [
        (records.destination == UNEMPLOYMENT, at.LAYOFFS, events),
        (employed & moved, cells.moves + now * size + later, events),
        (~employed & moved & ~late, cells.exits + day * size + later, events),
    ]
    if records.kind == "moves":
        entries.append((employed, cells.origins + now, 1.0))
    elif records.kind == "counts":
        entries += [
            (employed, cells.time + now, time),
            (~employed & ~late, cells.waited + day, time),
        ]
    else:
        entries += [
            (employed, cells.time + now, time),
            (~employed, cells.reached + day, 1.0),
            (~employed, cells.waited + day, np.minimum(time - day * DAY, DAY)),
            *_first_wages(records, floors(options)),
        ]
    if late.any():
        notes.append(f"{late.sum():,} rows of unemployment are censored at day {options.horizon}.")

    worker, cell, amount = (
        np.concatenate([np.broadcast_to(part, mask.shape)[mask] for mask, part in pairs])
        for pairs in zip(
            *([(mask, records.worker), (mask, c), (mask, a)] for mask, c, a in entries), strict=True
        )
    )
    copies = np.ones(records.worker.max() + 1, int)
    if records.kind != "counts":
        copies[records.worker] = records.count
    rows = sparse.csr_array((amount.astype(float), (worker, cell)), (copies.size, cells.size))
    rows.eliminate_zeros()
    return Careers(records, bins, now, grid, rows, copies, tuple(notes))


def _first_wages(records: Records, floors: np.ndarray) -> list[tuple[np.ndarray, Any, Any]]:
    first = records.first_job
    exact = first & (single(records.wage) > single(floors)[records.period])
    log_wage, cell = np.log(np.where(exact, records.wage, 1.0)), at.FIRST_WAGES + 4 * records.period
    powers = [(exact, cell + power, log_wage**power) for power in range(3)]
    return [*powers, (first & ~exact, cell + 3, 1.0)]


def check_informative(data: Careers) -> None:
    """Refuse data that say too little about the model as a whole."""
    cells, totals, size = data.cells, data.totals, data.bins.levels.size
    held = totals[cells.time : cells.origins] + totals[cells.origins : cells.moves]
    refuse_empty(held)
    if (moves := round(data.moves.sum())) < MOVES_PER_BIN * size:
        raise DataError(
            f"{moves:,} moves from job to job are too few for {size} wage bins, which need "
            f"{MOVES_PER_BIN * size}. Lower wage_bins, or use more data."
        )
    if not len(data.grid.days):
        return
    exits = data.exits.sum(axis=1)
    if exits.sum() == 0:
        raise DataError(
            "No unemployment spell ends in a job within the horizon. Check the durations' "
            "time_unit, or remove the unemployed rows to fit the employed side alone."
        )
    unexposed = (exits > 0) & (totals[cells.waited : cells.exits] == 0)
    if data.kind == "counts" and unexposed.any():
        raise DataError(
            f"Workers leave unemployment on day {np.argmax(unexposed) + 1}, which has no exposure. "
            "Add a row with the time spent on that day."
        )


def as_counts(totals: np.ndarray, grid: Grid, bins: Bins) -> pd.DataFrame:
    """Counts and exposures as a table that ``fit`` accepts."""
    cells, size, days = cells_on(grid), bins.levels.size, np.arange(1, len(grid.days) + 1)
    number, moves = np.arange(1, size + 1), totals[cells.moves : cells.reached]
    origin, target = np.repeat(number, size), np.tile(number, size)
    blocks: list[dict[str, Any]] = [
        {"wage_bin": origin, "destination": "job", "next_wage_bin": target, "count": moves}
    ]
    if totals[cells.time : cells.origins].any():
        # The layoff rate is the same in every bin, so one row holds them all.
        blocks.append({"wage_bin": [1], "destination": "unemployment", "count": totals[at.LAYOFFS]})
        blocks.append({"wage_bin": number, "exposure": totals[cells.time : cells.origins]})
    blocks = [block | {"state": "employed"} for block in blocks]
    if days.size:
        exits = {"day": np.repeat(days, size), "next_wage_bin": np.tile(number, days.size)}
        exits |= {"count": totals[cells.exits :]}
        blocks.append({"state": "unemployed", "destination": "job", **exits})
        blocks.append({"state": "unemployed", "day": days, "exposure": time_by_day(totals, cells)})
    frame = pd.concat(map(pd.DataFrame, blocks), ignore_index=True)
    frame = frame[frame["count"] != 0].fillna({"destination": "censored", "count": 0})
    wages = pd.Series(bins.levels, number)
    frame = frame.assign(
        wage=frame["wage_bin"].map(wages),
        next_wage=frame["next_wage_bin"].map(wages),
        count=frame["count"].round().astype(int),
    )
    order = ["state", "day", "wage_bin", "wage", "destination", "next_wage_bin", "next_wage"]
    return frame[[c for c in (*order, "count", "exposure") if c in frame]].reset_index(drop=True)


def time_by_day(counts: np.ndarray, cells: Cells) -> np.ndarray:
    """The years spent on each day of unemployment."""
    reached = counts[..., cells.reached : cells.waited]
    later = np.cumsum(reached[..., ::-1], axis=-1)[..., ::-1] - reached
    return counts[..., cells.waited : cells.exits] + DAY * later
