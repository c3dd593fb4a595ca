"""A register's spells as events and time at risk, by aggregate state, job and stretch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from laborzoo.data.table import Table
from laborzoo.errors import DataError

from ..bins import assign_bins
from ..economy import Hazards
from ..options import Options as Binning
from ..records import JOB, UNEMPLOYMENT, WITHIN_FIRM, Records, read_records
from .layout import Layout, state_changes
from .options import Options

COLUMNS = ("state", "next_wage", "job_type", "next_job_type", "aggregate_state")
MAX_JOBS = 100


class Cells[T](NamedTuple):
    """Something for each kind of event: its count, its rate, or the time at risk of it."""

    moves: T  # By aggregate state, job and next job.
    moves_within: T  # The same.
    layoffs: T  # By aggregate state and job.
    exits: T  # By stretch, aggregate state and job.


def rates_of(hazards: Hazards) -> Cells[np.ndarray]:
    """With one axis for a job's type and wage."""
    stretches, states, _, bins = hazards.exits.shape
    by_job = (x.reshape(states, -1, x[0, 0, 0].size) for x in (hazards.moves, hazards.within_firm))
    layoffs, exits = (
        hazards.separation.repeat(bins, 1),
        hazards.exits.reshape(stretches, states, -1),
    )
    return Cells(next(by_job), next(by_job), layoffs, exits)


def hazards_of(
    rates: Cells[np.ndarray], layout: Layout, weights: np.ndarray | None = None
) -> Hazards:
    """The inverse. A job type's separation rate is the mean of its bins', with these weights."""
    stretches, states, kinds, bins = layout.sizes
    by_bin = rates.layoffs.reshape(states, kinds, bins)
    return Hazards(
        moves=rates.moves.reshape(states, kinds, bins, kinds, bins),
        within_firm=rates.moves_within.reshape(states, kinds, bins, kinds, bins),
        separation=np.average(
            by_bin, -1, None if weights is None else weights.reshape(by_bin.shape)
        ),
        exits=rates.exits.reshape(stretches, states, kinds, bins),
        state_changes=state_changes(layout.options),
        step=layout.options.stretch_years,
    )


@dataclass(frozen=True, eq=False)
class Register:
    """By row: the aggregate ``state``, the ``job`` and the ``next_job``, each numbered from 0."""

    frame: pd.DataFrame
    records: Records
    layout: Layout
    state: np.ndarray
    job: np.ndarray
    next_job: np.ndarray

    @cached_property
    def copies(self) -> np.ndarray:
        """How many people each worker's history stands for."""
        return self.records.count[np.unique(self.records.worker, return_index=True)[1]]

    @property
    def units(self) -> int:
        return int(self.copies.sum())

    @cached_property
    def typical_wage(self) -> float:
        """The mean of the bins' wages, over all time in work."""
        time = self.exposure.layoffs.reshape(-1, self.layout.wages.size).sum(axis=0)
        return float(np.average(self.layout.wages, weights=time))

    @property
    def observed(self) -> np.ndarray:
        """A fingerprint of each worker, which differs if the bins or the job types do."""
        return self._by_unit(self.records.time + np.sqrt(self.job + np.pi * self.next_job))

    @cached_property
    def events(self) -> Cells[tuple[np.ndarray, tuple[np.ndarray, ...]]]:
        """The rows that end in each kind of event, and their cells."""
        records, state, job, next_job = self.records, self.state, self.job, self.next_job
        ends, stretches = records.destination, self.layout.options.stretches
        stretch = np.minimum(records.time // self.layout.options.stretch_years, stretches - 1)
        kinds = (
            (records.employed & (ends == JOB), (state, job, next_job)),
            ((ends == WITHIN_FIRM) & (job != next_job), (state, job, next_job)),
            (ends == UNEMPLOYMENT, (state, job)),
            (~records.employed & (ends == JOB), (stretch.astype(int), state, next_job)),
        )
        return Cells._make((rows, tuple(x[rows] for x in cell)) for rows, cell in kinds)

    @cached_property
    def counts(self) -> Cells[np.ndarray]:
        found = Cells(*(np.zeros(time.shape, int) for time in self.exposure))
        for total, (rows, cell) in zip(found, self.events, strict=True):
            np.add.at(total, cell, self.records.count[rows])
        return found

    @cached_property
    def exposure(self) -> Cells[np.ndarray]:
        """In years."""
        records, (stretches, states, kinds, bins) = self.records, self.layout.sizes
        jobs, idle = kinds * bins, ~records.employed
        time = np.bincount(
            self.state * jobs + self.job, self._worked * records.count, states * jobs
        )
        waited = self._waited.T * records.count[idle] @ np.eye(states)[self.state[idle]]
        by_pair = time.reshape(states, jobs, 1).repeat(jobs, -1)
        searched = waited.reshape(stretches, states, 1).repeat(jobs, -1)
        return Cells(by_pair, by_pair, by_pair[..., 0], searched)

    @property
    def log_orderings(self) -> float:
        """The log probability of the counts, less the log density of the spells themselves."""
        pairs = zip(self.counts, self.exposure, strict=True)
        return sum((special.xlogy(n, time) - special.gammaln(n + 1)).sum() for n, time in pairs)

    def log_likelihood(self, rates: Cells[np.ndarray]) -> np.ndarray:
        """By worker, of the spells given where the first began."""
        idle = ~self.records.employed
        leaving = (rates.moves + rates.moves_within).sum(axis=-1) + rates.layoffs
        terms = -leaving[self.state, self.job] * self._worked
        terms[idle] -= (self._waited * rates.exits.sum(axis=-1).T[self.state[idle]]).sum(axis=1)
        for rate, (rows, cell) in zip(rates, self.events, strict=True):
            terms[rows] += special.xlogy(1, rate[cell])
        return self._by_unit(terms)

    @cached_property
    def _worked(self) -> np.ndarray:
        return (self.records.time - self.records.entry) * self.records.employed

    @cached_property
    def _waited(self) -> np.ndarray:
        """By row of unemployment, the time that was watched in each stretch."""
        records, options = self.records, self.layout.options
        edges = np.append(np.arange(options.stretches) * options.stretch_years, np.inf)
        began, ended = (x[~records.employed, None] for x in (records.entry, records.time))
        return np.diff(np.clip(edges, began, ended), axis=1)

    def _by_unit(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.records.worker, terms).repeat(self.copies)


def read_register(table: Table, options: Options) -> Register:
    """Check the rows, bin the wages, and number the job types and the aggregate states."""
    table.require("duration")
    if "exposure" in table:
        raise DataError("This model takes spells, and not counts. Drop the exposure column.")
    records = read_records(table, 1, options.time_unit, general=True)
    if not records.employed.any():
        raise DataError("No row is employed. The values of jobs come from moves between them.")
    bins, now, later = assign_bins(records, Binning(wage_bins=options.wage_bins))
    needed = {"job_type": records.employed, "next_job_type": records.moved}
    (kind, next_kind), job_types = _labels(table, needed)
    [state], states = _labels(table, {"aggregate_state": np.ones(len(table), bool)})
    if len(states) != (known := len(state_changes(options))):
        raise DataError(
            f"The data have {len(states)} values of aggregate_state, and the model has {known}. "
            "Give state_changes a row for each, in sorted order, or drop the column. Spells alone "
            "cannot estimate those rates, because all workers live through the same changes."
        )
    size = bins.levels.size
    if len(job_types) * size > MAX_JOBS:
        raise DataError(
            f"{len(job_types):,} job types in {size} wage bins are more than {MAX_JOBS} jobs. "
            "Merge job types, as firm_classes does for firms, or lower wage_bins."
        )
    kept = {name: table.frame[name].array for name in COLUMNS[2:] if name in table}
    layout = Layout(options, bins.levels, job_types, states)
    jobs = kind * size + now, next_kind * size + later
    return Register(records.frame.assign(**kept), records, layout, state, *jobs)


def _labels(table: Table, needed: dict[str, np.ndarray]) -> tuple[list[np.ndarray], list[Any]]:
    """Some columns' codes, and the sorted labels that they share. With none, there is one label."""
    if not any(name in table for name in needed):
        return [np.zeros(len(table), int)] * len(needed), [1]
    columns = []
    for name, rows in needed.items():
        table.require(name)
        codes, found = pd.factorize(table.frame[name].where(rows))
        table.refuse(
            rows & (codes < 0), f"{name!r} value", "missing", "Give each, or drop the worker."
        )
        columns.append((codes, [_plain(x) for x in found]))
    labels = sorted(
        {x for _, found in columns for x in found}, key=lambda x: (isinstance(x, str), x)
    )
    return [np.array([*map(labels.index, found), 0])[codes] for codes, found in columns], labels


def _plain(label: Any) -> Any:
    """A column of codes that has gaps holds them as floats."""
    if isinstance(label, str):
        return label.strip()
    return int(label) if float(label).is_integer() else float(label)
