"""The likelihood of wages and spells: as a graph for PyMC, and compiled for everything else."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from laborzoo.distributions import posting
from laborzoo.distributions.market import Market
from laborzoo.errors import SpecificationError
from laborzoo.models.burdett_mortensen.workers import Workers

_ROWS_AT_ONCE = 4096  # Bounds the memory that the quadrature nodes take.


def job_log_density(jobs: Any, market: Market, sample: str, top_coded: bool) -> Any:
    """For rows of (wage, job duration, outcome). Without a layoff rate, only the wage counts."""
    seen = posting.Seen(sample, top_coded)
    if market.layoff_rate is not None:
        seen = seen._replace(
            layoff_rate=market.layoff_rate, duration=jobs[:, 1], outcome=jobs[:, 2]
        )
    return posting.log_density(jobs[:, 0], market, seen)


class Jobs:
    """Job records grouped so that each distinct one is evaluated once. Real wages heap."""

    def __init__(self, jobs: np.ndarray, cap: np.ndarray | float) -> None:
        flagged = np.column_stack([jobs[:, 0] >= cap, jobs])
        distinct, self.index = np.unique(flagged, axis=0, return_inverse=True)
        self.groups = {
            bool(flag): distinct[distinct[:, 0] == flag, 1:] for flag in np.unique(distinct[:, 0])
        }

    def graph(self, market: Market, sample: str) -> Any:
        """The log density of each record, as a graph."""
        parts = [
            job_log_density(pt.constant(rows), market, sample, top_coded)
            for top_coded, rows in self.groups.items()
        ]
        return pt.concatenate(parts)[self.index]

    def evaluate(self, market: Market, sample: str) -> np.ndarray:
        """The log density of each record, at numbers."""
        values, parts = market._replace(arrival=None, concentration=None).present, []
        for top_coded, rows in self.groups.items():
            function = _compiled(tuple(values), sample, top_coded)
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                parts.append(function(rows[start : start + _ROWS_AT_ONCE], *values.values()))
        return np.concatenate(parts)[self.index]


def wages_as_jobs(wage: np.ndarray) -> np.ndarray:
    """Records of jobs about which only the wage is known."""
    return np.column_stack([wage, np.zeros((wage.size, 2))])


@cache
def _compiled(names: tuple[str, ...], sample: str, top_coded: bool) -> Callable[..., np.ndarray]:
    jobs, values = pt.dmatrix("jobs"), {name: pt.dscalar(name) for name in names}
    density = job_log_density(jobs, Market(**values), sample, top_coded)
    return pytensor.function([jobs, *values.values()], density)


def log_likelihood_of(workers: Workers, sample: str) -> Callable[[dict[str, float]], np.ndarray]:
    """A function from parameter values to each worker's log likelihood."""
    jobs, paid, searched = Jobs(workers.jobs, workers.cap), workers.paid, workers.searched
    needed = rates_needed(workers)

    def log_likelihood(params: dict[str, float]) -> np.ndarray:
        if missing := [name for name in needed if name not in params]:
            raise SpecificationError(f"The data have spells, so params needs {', '.join(missing)}.")
        market = Market(**params)
        if "layoff_rate" not in needed:
            market = market._replace(layoff_rate=None)
        total = np.zeros(workers.units)
        total[paid] = jobs.evaluate(market, sample)
        if "arrival" in needed:
            exposure = market.arrival * workers.unemployment[searched]
            total[searched] += workers.found_job[searched] * np.log(market.arrival) - exposure
        return total

    return log_likelihood


def rates_needed(workers: Workers) -> list[str]:
    """The rates that the spells in the data depend on."""
    return ["arrival"] * bool(workers.searched.any()) + ["layoff_rate"] * workers.has_job_spells


def wage_density(market: Market, sample: str, wage: np.ndarray) -> np.ndarray:
    """The density of a reported wage, whatever becomes of the job."""
    jobs = Jobs(wages_as_jobs(wage), np.inf)
    return np.exp(jobs.evaluate(market._replace(layoff_rate=None), sample))
