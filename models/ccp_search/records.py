"""The user's rows, checked one by one: spells, counts with exposures, or moves alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from laborzoo.data.spells import read_durations
from laborzoo.data.survey import CLUSTER, WEIGHT, Survey, read_survey
from laborzoo.data.table import Table
from laborzoo.data.time import PER_YEAR
from laborzoo.errors import DataError
from laborzoo.step_methods.ccp_search.cells import DAY

COLUMNS = ("state", "next_wage", "wage_bin", "next_wage_bin", "exposure", "day")
STATES = ("employed", "unemployed")
DESTINATIONS = ("censored", "job", "unemployment")
ALL_DESTINATIONS = (*DESTINATIONS, "within_firm")
CENSORED, JOB, UNEMPLOYMENT, WITHIN_FIRM = range(4)
_LONGEST_SPELL = 100
_DAYS = {"day": 1, "week": 7, "fortnight": 14}


@dataclass(frozen=True)
class Records:
    """Arrays with an element for each row. Those that a ``kind`` of data lacks are zero."""

    table: Table
    kind: str  # "spells", "counts" or "moves".
    employed: np.ndarray
    destination: np.ndarray
    wage: np.ndarray
    next_wage: np.ndarray
    time: np.ndarray  # A spell's duration, or a cell's exposure, in years.
    day: np.ndarray
    count: np.ndarray
    mass: np.ndarray  # The count, times any survey weight.
    worker: np.ndarray
    period: np.ndarray
    frame: pd.DataFrame
    notes: tuple[str, ...]
    survey: Survey | None
    entry: np.ndarray  # The part of a spell's duration that passed before it was watched.

    @property
    def moved(self) -> np.ndarray:
        """The rows that end in a new job, at any firm."""
        return (self.destination == JOB) | self.moved_within

    @property
    def moved_within(self) -> np.ndarray:
        return self.destination == WITHIN_FIRM

    @property
    def last_day(self) -> np.ndarray:
        """A spell of exactly d days ends on day d, whatever single precision made of d / 365."""
        return np.ceil(self.time / DAY * (1 - 2e-7) - 1e-6).astype(int)

    @property
    def first_job(self) -> np.ndarray:
        """The rows with a first wage. One first seen unemployed has an accepted offer instead."""
        return ~pd.Series(self.worker).duplicated().to_numpy() & self.employed

    @property
    def completed(self) -> np.ndarray:
        """The rows that are not censored."""
        return self.destination != CENSORED


def years_in(unit: str | None) -> float:
    """The length of a unit of time. A day is the model's own, so that day d stays day d."""
    return _DAYS[unit] * DAY if unit in _DAYS else 1 / PER_YEAR[unit or "year"]


def in_unit(frame: pd.DataFrame, unit: str | None) -> pd.DataFrame:
    """With durations and exposures that were in years in the data's unit."""
    times = [name for name in ("duration", "exposure") if name in frame]
    return frame.assign(**{name: frame[name] / years_in(unit) for name in times})


def single(wages: ArrayLike) -> np.ndarray:
    """For comparisons. A wage, a next wage or an edge may have been stored in single precision."""
    return np.minimum(wages, 1e38).astype(np.float32)


def read_records(
    table: Table, periods: int, unit: str | None = None, general: bool = False
) -> Records:
    """Check each row, and tell from the columns which kind of data they are.

    The ``general`` model also takes moves within the firm, and late entry.
    """
    table.require("wage")
    table.require("next_wage")
    kind = "counts" if "exposure" in table else "spells" if "duration" in table else "moves"
    if kind != "moves":
        table.require("destination")
    unemployed = _codes(table, "state", dict(zip(STATES, (0, 1), strict=True)), absent=0) == 1
    known = ALL_DESTINATIONS if general else DESTINATIONS
    words = {"": CENSORED} | {word: code for code, word in enumerate(known)}
    destination = _codes(table, "destination", words, absent=JOB)
    employed, moved = ~unemployed, np.isin(destination, (JOB, WITHIN_FIRM))
    table.refuse(
        unemployed & (destination == WITHIN_FIRM),
        "unemployed row",
        "said to move within a firm",
        "Use 'job'.",
    )
    table.refuse(
        unemployed & (destination == UNEMPLOYMENT),
        "unemployed row",
        "said to end in unemployment",
        "Use 'job', or leave the destination empty for a censored spell.",
    )
    wage, next_wage = table.numbers("wage"), table.numbers("next_wage")
    remedy = "Give each the wage that was paid, or remove those workers."
    table.refuse(employed & np.isnan(wage), "job", "without a wage", remedy)
    table.refuse(moved & np.isnan(next_wage), "move", "without a next wage", remedy)
    table.refuse(employed & (wage <= 0), "wage", "zero or negative", remedy)
    table.refuse(moved & (next_wage <= 0), "next wage", "zero or negative", remedy)
    table.refuse(
        table.flags("top_coded", False, needed=False),
        "wage",
        "top-coded",
        "This model needs exact wages, for the first wage and for the top bin's mean. Impute "
        "those above the top code, and drop the top_coded column.",
    )
    ended = destination != CENSORED
    table.refuse(
        np.where(
            ended, ~table.flags("completed", True, False), table.flags("completed", False, False)
        ),
        "spell",
        "censored by one column and ended by another",
        "A spell is completed if it has a destination. Leave that empty for a censored one.",
    )

    columns: dict[str, Any] = {
        "state": pd.Categorical.from_codes(unemployed.astype(np.int8), STATES),
        "wage": np.where(employed, wage, np.nan),
        "destination": pd.Categorical.from_codes(destination, known),
        "next_wage": np.where(moved, next_wage, np.nan),
    }
    columns |= {"completed": ended} if "completed" in table else {}
    count = _counts(table, kind, destination)
    time, day, worker = np.zeros(len(table)), np.zeros(len(table), int), np.arange(len(table))
    entry = np.zeros(len(table))
    if kind == "spells":
        time, entry = _durations(table, unit, late_entry=general)
        columns |= {"duration": time} | ({"duration_at_entry": entry} if entry.any() else {})
        if "id" in table:
            worker, columns["id"] = _workers(table, count), table.frame["id"].array
    elif kind == "counts":
        columns["exposure"] = time = _exposures(table, destination)
        if unemployed.any():
            table.require("day")
            columns["day"] = day = whole_numbers(table, "day", unemployed, "Count days from 1.")
    else:
        table.refuse(
            unemployed | ~moved,
            "row",
            "not a move from job to job",
            "Without a 'duration' or an 'exposure' column only such moves can be fitted. "
            "Add one of those columns, or remove the rows.",
        )
    if kind != "spells" and "period" not in table and "wage_bin" in table:
        periods = 1  # A table that is already binned may pool them, as ``aggregate`` does.
    period = _periods(table, periods)
    kept = ["count"] * ("count" in table) + ["period"] * (periods > 1)
    kept += [name for name in ("wage_bin", "next_wage_bin", "simulated") if name in table]
    columns |= {name: count if name == "count" else table.frame[name].array for name in kept}

    notes = []
    if idle := int((~moved & ~np.isnan(next_wage)).sum()):
        notes.append(f"{idle:,} next wages are ignored, since their rows do not end in a job.")
    if kind != "moves" and unit not in (None, "year"):
        notes.append(
            f"Time in the data is in {unit}s. The model's rates are per year all the same."
        )
    elif kind != "moves" and unit is None:
        notes.append("Time in the data is taken to be in years. If it is not, pass time_unit=.")
    survey, mass = _survey(table, kind, worker, count)
    frame = pd.DataFrame(columns | (survey.columns if survey else {}))
    arrays = wage, next_wage, time * years_in(unit), day, count, mass, worker, period
    rest = frame, tuple(notes), survey, entry * years_in(unit)
    return Records(table, kind, employed, destination, *arrays, *rest)


def _survey(
    table: Table, kind: str, worker: np.ndarray, count: np.ndarray
) -> tuple[Survey | None, np.ndarray]:
    """The workers' weights and clusters, and what each row then counts for."""
    if WEIGHT not in table and CLUSTER not in table:
        return None, count
    if kind == "counts":
        raise DataError(
            "A table of counts and exposures has no workers, so it takes no weights or clusters. "
            "Give the spells themselves."
        )
    first = np.unique(worker, return_index=True)[1]
    rows = first.repeat(count[first])
    survey = read_survey(table, rows)
    assert survey is not None
    return survey, np.bincount(worker[rows], survey.weights, first.size)[worker]


def whole_numbers(table: Table, column: str, needed: np.ndarray, remedy: str) -> np.ndarray:
    """A column that counts from 1, and is 1 where it is not needed."""
    values = np.where(needed, table.numbers(column), 1)
    wrong = ~(values >= 1) | (values != np.round(values)) | (values > 1e9)
    table.refuse(wrong, f"{column!r} value", "missing or not a whole number above 0", remedy)
    return values.astype(int)


def _codes(table: Table, column: str, words: Mapping[str, int], absent: int) -> np.ndarray:
    """Millions of rows hold a few distinct words, so only those are looked at."""
    if column not in table:
        return np.full(len(table), absent, np.int8)
    positions, found = pd.factorize(table.frame[column])
    known = [words.get(str(word).strip().lower(), -1) for word in (*found, "")]
    codes = np.array(known, np.int8)[positions]
    choices = " or ".join(repr(word) for word in words if word)
    table.refuse(codes < 0, column, "missing or unknown", f"Use {choices}.")
    return codes


def _counts(table: Table, kind: str, destination: np.ndarray) -> np.ndarray:
    if kind != "counts":
        return table.counts()
    table.require("count")
    # A row of exposure need not say how many spells were censored.
    events = np.where(destination == CENSORED, 0, table.numbers("count"))
    return Table(table.frame.assign(count=events), table.origin).counts()


def _durations(table: Table, unit: str | None, late_entry: bool) -> tuple[np.ndarray, np.ndarray]:
    seen = read_durations(table, late_entry=late_entry)
    duration, units = seen.least, f"{unit or 'year'}s"
    table.refuse(np.isnan(duration), "duration", "missing", f"Give each its length in {units}.")
    table.refuse(
        duration * years_in(unit) > _LONGEST_SPELL,
        "duration",
        f"above {_LONGEST_SPELL} years",
        f"Durations are in {units}. If yours are not, give the model their time_unit.",
    )
    return duration, seen.entry


def _exposures(table: Table, destination: np.ndarray) -> np.ndarray:
    exposure, event = table.numbers("exposure"), destination != CENSORED
    table.refuse(
        event & (np.nan_to_num(exposure) != 0),
        "exposure",
        "in a row with a destination",
        "It would be counted once for each destination. Give it a row of its own, with none.",
    )
    remedy = "Give the time spent at that wage, or on that day of unemployment."
    table.refuse(~event & ~(exposure >= 0), "exposure", "missing or negative", remedy)
    return np.where(event, 0.0, exposure)


def _workers(table: Table, count: np.ndarray) -> np.ndarray:
    worker = pd.factorize(table.frame["id"])[0]
    table.refuse(worker < 0, "id", "missing", "Say whose spell each row is.")
    of_worker = np.empty(worker.max() + 1, int)
    of_worker[worker] = count
    table.refuse(
        of_worker[worker] != count,
        "count",
        "unlike that of the same worker's last spell",
        "A count is the number of workers with this whole history, so repeat it in each spell.",
    )
    return worker


def _periods(table: Table, periods: int) -> np.ndarray:
    if periods == 1:
        return np.zeros(len(table), int)
    table.require("period")
    period, found = pd.factorize(table.frame["period"], sort=True)
    table.refuse(period < 0, "period", "missing", "Give each spell its calendar period.")
    if len(found) != periods:
        raise DataError(
            f"The 'period' column has {len(found):,} distinct values and the model has "
            f"periods={periods}. Make the two agree."
        )
    return period
