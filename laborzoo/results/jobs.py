"""What a check compares along a job ladder: where jobs led and how long they lasted, by wage."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from laborzoo.results.shares import Sample, Shares, ratio

_THIRDS = 1 / 3, 2 / 3


class Jobs(NamedTuple):
    """Workers lie along the last axis. ``explained`` jobs were seen to end, and how."""

    wage: np.ndarray
    length: Sample
    explained: np.ndarray
    moved: np.ndarray

    def moving(self, among: np.ndarray | bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The share of endings that were moves, and their number."""
        endings, weights = self.explained & among, self.length.weights
        return ratio((endings & self.moved) @ weights, endings @ weights), endings.sum(axis=-1)

    def lasting(self, time: float, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share of jobs that outlast a time, and their number."""
        some = self.length._replace(values=np.where(among, self.length.values, np.nan))
        return some.beyond(np.array([time]))[..., 0], (~np.isnan(some.values)).sum(axis=-1)

    def paying(self, lower: float, upper: float) -> np.ndarray:
        return (self.wage >= lower) & (self.wage < upper)


def ladder_shares(jobs: Jobs, replicas: Jobs, exact: np.ndarray, remedy: str) -> list[Shares]:
    """A better-paid job should last longer, and end in a move less often.

    ``exact`` has the wages that are not top-coded.
    """

    def panel(topic: str, rows: dict[str, list[tuple[np.ndarray, np.ndarray]]]) -> Shares:
        observed, sizes = np.array([data for data, _ in rows.values()]).T
        replicated = np.column_stack([drawn[0] for _, drawn in rows.values()])
        return Shares(topic, list(rows), observed, replicated, sizes, remedy)

    both, bands = (jobs, replicas), _bands(jobs.wage, exact)
    moves = {"ended jobs that led to another job": [x.moving() for x in both]} | {
        f"ended jobs paying {name} that led to another job": [
            x.moving(x.paying(*band)) for x in both
        ]
        for name, band in bands.items()
    }
    lengths, ended = jobs.length.present()
    if not (bands and ended.any()):
        return [panel("where jobs led", moves)]
    time = float(f"{np.median(lengths[ended]):.2g}")
    lasting = {
        f"jobs paying {name} that outlast {time:,.10g}": [
            x.lasting(time, x.paying(*band)) for x in both
        ]
        for name, band in bands.items()
    }
    return [panel("where jobs led", moves), panel("survival of jobs by wage", lasting)]


def _bands(wages: np.ndarray, exact: np.ndarray) -> dict[str, tuple[float, float]]:
    """About a third of the wages each, by name. Their edges are round, and below any top code."""
    if not exact.size:
        return {}
    thirds = np.nanquantile(wages, _THIRDS)
    cuts = sorted({min(float(f"{x:.3g}"), exact.max()) for x in thirds})
    between = {f"{a:,.10g} to {b:,.10g}": (a, b) for a, b in pairwise(cuts)}
    return {
        f"under {cuts[0]:,.10g}": (-np.inf, cuts[0]),
        **between,
        f"{cuts[-1]:,.10g} or more": (cuts[-1], np.inf),
    }
