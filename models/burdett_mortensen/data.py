"""The data of a Burdett–Mortensen model, checked."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from laborzoo.data.labour_force import top_codes
from laborzoo.data.spells import follow_up, time_at_risk
from laborzoo.data.table import Table
from laborzoo.data.time import Timing
from laborzoo.distributions.posting import CENSORED, ENDED, LAID_OFF, MOVED
from laborzoo.errors import DataError

from ..design import Design
from .options import Options

OUTCOMES = (
    "wage",
    "top_coded",
    "duration",
    "completed",
    "job_duration",
    "job_completed",
    "destination",
)
SPELLS = Timing("duration"), Timing("job_duration")
DESTINATIONS = {"unemployment": LAID_OFF, "job": MOVED}


@dataclass(frozen=True)
class Workers:
    """Arrays with one element per worker, so a row with a count of 3 gives three.

    A worker may lack a wage or an unemployment spell, which is then NaN. A worker without a job
    spell has a censored one of length zero, whose likelihood is one. ``rows`` names each worker's
    row, and ``origin`` says how those are numbered.
    """

    frame: pd.DataFrame
    all_wages: np.ndarray
    all_caps: np.ndarray
    unemployment: np.ndarray
    found_job: np.ndarray
    job_duration: np.ndarray
    outcome: np.ndarray
    rows: np.ndarray
    design: Design
    origin: str

    @property
    def units(self) -> int:
        return self.all_wages.size

    @property
    def observed(self) -> np.ndarray:
        spells = self.unemployment, self.found_job, self.job_duration, self.outcome
        return np.column_stack([self.all_wages, self.all_wages >= self.all_caps, *spells])

    @property
    def typical_wage(self) -> float:
        return float(np.median(self.wage))

    @property
    def paid(self) -> np.ndarray:
        """Who has a wage."""
        return ~np.isnan(self.all_wages)

    @property
    def searched(self) -> np.ndarray:
        """Who has an unemployment spell."""
        return ~np.isnan(self.unemployment)

    @property
    def wage(self) -> np.ndarray:
        """The wages that there are, with top-coded ones at their caps."""
        return self.all_wages[self.paid]

    @property
    def cap(self) -> np.ndarray:
        """For each of ``wage``, the value at which it is or would have been top-coded."""
        return self.all_caps[self.paid]

    @property
    def exact_wage(self) -> np.ndarray:
        """The wages that are not top-coded."""
        return self.wage[self.wage < self.cap]

    @property
    def wage_shares(self) -> np.ndarray | None:
        """With survey weights, the share of each of ``exact_wage`` in the weight of all wages."""
        weights = self.design.weights[self.paid]
        return weights[self.wage < self.cap] / weights.sum() if np.ptp(weights) else None

    @property
    def has_top_coding(self) -> bool:
        return bool((self.wage >= self.cap).any())

    @property
    def has_job_spells(self) -> bool:
        return bool(self.job_duration.any() or self.outcome.any())

    @property
    def job_rows(self) -> np.ndarray:
        """Each worker's wage, the job's duration and how it closed."""
        return np.column_stack([self.all_wages, self.job_duration, self.outcome])

    @property
    def wage_name(self) -> str:
        """That of the PyMC variable which holds the wages."""
        return "job" if self.has_job_spells else "wage"

    @property
    def job_records(self) -> dict[str, np.ndarray]:
        """The flags of ``Job``, and for how long each job was or would have been followed."""
        completed = self.outcome != CENSORED
        limit = follow_up(self.job_duration, ~completed)
        return {"completed": completed, "reason_seen": self.outcome != ENDED, "follow_up": limit}

    @property
    def search_records(self) -> dict[str, np.ndarray]:
        """The same for the spells of unemployment."""
        limit, who = np.full(self.units, np.inf), self.searched
        limit[who] = follow_up(self.unemployment[who], ~self.found_job[who])
        return {"completed": self.found_job, "follow_up": limit}


def read_workers(table: Table, options: Options, design: Design) -> Workers:
    """Check every row."""
    columns = {"wage": (wage := table.numbers("wage"))}
    unemployment, found_job, _ = time_at_risk(table, SPELLS[0], columns, met_under_way=True)
    # A job that is met under way is one of a cross-section, and not a new hire's.
    job_duration, job_ended, running = time_at_risk(
        table, SPELLS[1], columns, met_under_way=options.sample == "earnings"
    )

    remove = "Remove or correct such rows."
    only_searched = ~np.isnan(unemployment) & np.isnan(job_duration)
    table.refuse(np.isnan(wage) & ~only_searched, "wage", "missing", remove)
    if np.isnan(wage).all():
        raise DataError("Every wage is missing. The model needs wages as well as durations.")
    simulated = table.flags("simulated", default=False, needed=False)
    noisy = options.has_error and options.error == "additive"  # It can simulate any wage.
    table.refuse((wage <= 0) & ~(simulated & noisy), "wage", "zero or negative", remove)

    destination = table.labels("destination", list(DESTINATIONS)) if "job_duration" in table else ""
    outcome = np.where(job_ended, ENDED, CENSORED)
    for name, code in DESTINATIONS.items():
        outcome[(destination == name) & job_ended] = code
    table.refuse(
        (destination != "") & (running | ~job_ended),
        "destination",
        "given for a job spell that is censored or missing",
        "Leave it empty, or set job_completed to true.",
    )

    top_coded, cap = top_codes(table, "wage", wage, options.top_code)
    counts = table.counts()
    for name, values in {"top_coded": top_coded, "count": counts}.items():
        if name in table:
            columns[name] = values
    if "job_duration" in table and "destination" in table:
        columns["destination"] = np.asarray(destination)
    if simulated.any():
        columns["simulated"] = simulated
    by_row = (
        np.minimum(wage, cap),
        cap,
        unemployment,
        found_job,
        np.nan_to_num(job_duration),
        outcome,
        table.frame.index.to_numpy(),
    )
    frame = pd.DataFrame(columns).assign(**design.columns)
    by_worker = (values[design.rows] for values in by_row)
    return Workers(frame, *by_worker, design=design, origin=table.origin)  # type: ignore[misc]


def check_informative(workers: Workers) -> None:
    """Refuse data that are sound row by row and still cannot be fitted."""
    distinct = np.unique(workers.exact_wage)
    if distinct.size == 0:
        raise DataError("Every wage is top-coded. Check top_code and the top_coded column.")
    if distinct.size == 1:
        raise DataError(
            f"There is a single distinct wage, {distinct[0]:g}, in all {workers.exact_wage.size:,} "
            "rows. A model of wage dispersion needs at least two; check the wage column."
        )
    spells = {
        "duration": (workers.searched.any(), np.nansum(workers.unemployment)),
        "job_duration": (workers.has_job_spells, workers.job_duration.sum()),
    }
    for column, (present, exposure) in spells.items():
        if present and exposure == 0:
            raise DataError(f"Every {column} is zero. Correct that column, or drop it.")
