"""The definition's likelihood, compiled once for all data sets."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pytensor
import pytensor.tensor as pt

from laborzoo.distributions import posting
from laborzoo.distributions.market import Market
from laborzoo.errors import SpecificationError

from .data import Workers
from .options import Options

_ROWS_AT_ONCE = 4096  # Bounds the memory that the quadrature nodes take.


class Jobs:
    """Rows of (wage, job duration, outcome). Wages heap, so equal rows are evaluated once."""

    def __init__(self, jobs: np.ndarray, cap: np.ndarray | float, market: np.ndarray) -> None:
        keys = np.column_stack([jobs[:, 0] >= cap, market, jobs])
        distinct, self.index = np.unique(keys, axis=0, return_inverse=True)
        self.groups = {
            bool(flag): distinct[distinct[:, 0] == flag, 1:] for flag in np.unique(distinct[:, 0])
        }

    def evaluate(self, market: Market, options: Options) -> np.ndarray:
        """The log density of each row. A parameter is a number, or one for each market."""
        values, parts = market._replace(arrival=None, concentration=None).present, []
        kinds = tuple((name, np.ndim(x)) for name, x in values.items())
        for top_coded, rows in self.groups.items():
            function = _compiled(
                kinds, posting.Seen(options.sample, top_coded, error=options.error)
            )
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                some = rows[start : start + _ROWS_AT_ONCE]
                own = (x[some[:, 0].astype(int)] if np.ndim(x) else x for x in values.values())
                parts.append(function(np.ascontiguousarray(some[:, 1:]), *own))
        return np.concatenate(parts)[self.index]


@cache
def _compiled(kinds: tuple[tuple[str, int], ...], seen: posting.Seen) -> Callable[..., np.ndarray]:
    """Without a layoff rate, only the wage counts."""
    jobs, values = pt.dmatrix("jobs"), {n: pt.tensor(n, shape=(None,) * ndim) for n, ndim in kinds}
    market = Market(**values)
    if market.layoff_rate is not None:
        seen = seen._replace(
            layoff_rate=market.layoff_rate, duration=jobs[:, 1], outcome=jobs[:, 2]
        )
    return pytensor.function(
        [jobs, *values.values()], posting.log_density(jobs[:, 0], market, seen)
    )


def log_likelihood_of(
    workers: Workers, options: Options
) -> Callable[[dict[str, float]], np.ndarray]:
    """A function from parameter values to each worker's log likelihood."""
    design, paid, searched = workers.design, workers.paid, workers.searched
    jobs, needed = (
        Jobs(workers.job_rows[paid], workers.cap, design.market[paid]),
        rates_needed(workers),
    )

    def log_likelihood(params: dict[str, float]) -> np.ndarray:
        if missing := [name for name in needed if name not in params]:
            raise SpecificationError(f"The data have spells, so params needs {', '.join(missing)}.")
        market = Market(**design.by_market(params))
        if "layoff_rate" not in needed:
            market = market._replace(layoff_rate=None)
        total = np.zeros(workers.units)
        total[paid] = jobs.evaluate(market, options)
        if "arrival" in needed:
            rate = np.broadcast_to(market.arrival, design.shares.shape)[design.market[searched]]
            exposure = rate * workers.unemployment[searched]
            total[searched] += workers.found_job[searched] * np.log(rate) - exposure
        return total

    return log_likelihood


def rates_needed(workers: Workers) -> list[str]:
    """The rates that the spells in the data depend on."""
    return ["arrival"] * bool(workers.searched.any()) + ["layoff_rate"] * workers.has_job_spells


def wage_density(
    market: Market, options: Options, wage: np.ndarray, markets: int = 1
) -> np.ndarray:
    """That of each reported wage in each market in turn, whatever becomes of the job."""
    rows = np.column_stack([np.repeat(wage, markets), np.zeros((wage.size * markets, 2))])
    jobs = Jobs(rows, np.inf, np.tile(np.arange(markets), wage.size))
    return np.exp(jobs.evaluate(market._replace(layoff_rate=None), options))
