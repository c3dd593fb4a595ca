"""What one type of worker faces and does, at given parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from laborzoo.errors import ConvergenceError, SpecificationError
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search import likelihood
from laborzoo.step_methods.ccp_search.cells import DAY, Grid
from laborzoo.step_methods.ccp_search.offer_hazards import ordered_logit

from .layout import Layout
from .options import Options


@dataclass(frozen=True)
class Search:
    """Search in unemployment, by day and then by bin."""

    arrival: np.ndarray
    offers: np.ndarray
    log_odds: np.ndarray  # Of accepting: V_w − V₀(t).

    @classmethod
    def behind(cls, hazards: np.ndarray, log_odds: np.ndarray) -> "Search":
        """The offers that give these hazards, at these log odds of accepting."""
        rates = hazards / special.expit(log_odds)
        arrival = rates.sum(axis=1)
        return cls(arrival, rates / arrival[:, None], log_odds)

    def shifted(self, shift: float) -> "Search":
        """With the same hazards, and log odds of accepting that are higher by ``shift``."""
        return self.behind(self.hazards, self.log_odds + shift) if shift else self

    @cached_property
    def hazards(self) -> np.ndarray:
        """(5.13)."""
        return self.arrival[:, None] * self.offers * special.expit(self.log_odds)

    @property
    def option_value(self) -> np.ndarray:
        """The gain from search in (2.4)."""
        return self.arrival * (self.offers * np.logaddexp(0, self.log_odds)).sum(axis=1)

    @cached_property
    def survival(self) -> np.ndarray:
        """The share still unemployed at the start of each day, and at the end of the last."""
        return np.exp(-DAY * np.concatenate([[0], self.hazards.sum(axis=1).cumsum()]))

    @property
    def exits(self) -> np.ndarray:
        """The probability that a spell ends on each day and in each bin."""
        return -np.diff(self.survival)[:, None] * self.hazards / self.hazards.sum(axis=1)[:, None]


@dataclass(frozen=True)
class Market:
    """Utility is α ln(w / lowest w), so that values are measured from the lowest wage."""

    row: np.ndarray
    grid: Grid

    @property
    def separation(self) -> float:
        return float(self.row[at.SEPARATION])

    @property
    def inflow(self) -> float:
        """Layoffs of this type per year and per employed worker."""
        return float(self.row[at.SHARE]) * self.separation

    @property
    def pass_through(self) -> float:
        """How much of a rise in V₀(0) every job's value gains."""
        return self.separation / (self.grid.discount_rate + self.separation)

    @cached_property
    def cutoffs(self) -> np.ndarray:
        """(5.7)."""
        return likelihood.wage_cutoffs(self.row, self.grid.log_wages)

    @cached_property
    def offers(self) -> np.ndarray:
        """(5.8), by current bin and offered bin."""
        return likelihood.job_offers(self.row, self.grid.log_wages, self.cutoffs)[0]

    @cached_property
    def bare_values(self) -> np.ndarray:
        """The values of jobs if V₀(0) were zero."""
        values = likelihood.job_values(self.row, self.grid, self.offers)
        if not np.isfinite(values).all():
            raise ConvergenceError("The values of jobs overflow. Check the size of the parameters.")
        return values

    @property
    def moves(self) -> np.ndarray:
        """(5.6)."""
        gains = self.bare_values - self.bare_values[:, None] - self.row[at.COST]
        return self.row[at.ARRIVAL] * self.offers * special.expit(gains)

    @cached_property
    def search(self) -> Search:
        """(5.15) to (5.23)."""
        arrival, shifts, reluctance = likelihood.unemployed_paths(self.row, self.grid)
        if not (reluctance > 0).all():
            raise SpecificationError(
                f"On day {np.argmin(reluctance > 0) + 1} the parameters make the probability of "
                "accepting the lowest wage one or more. Lower that bin's hazard."
            )
        offers = ordered_logit(self.row[at.SCALE] * self.cutoffs, shifts)[0]
        premium = self.bare_values - self.bare_values[0]
        return Search(arrival, offers, premium - np.log(reluctance)[:, None])

    def unemployment_value(self, search: Search) -> np.ndarray:
        """V₀(t) of (5.34), on each day and one beyond. The first day stands for t = 0."""
        odds = search.log_odds[:, 0]
        odds = np.append(odds, 2 * odds[-1] - odds[-2])
        return (self.bare_values[0] - odds[0]) / (1 - self.pass_through) + odds[0] - odds

    def flow(self, search: Search) -> np.ndarray:
        """b(t) of (5.36), with the change over the next day for (5.35)."""
        value = self.unemployment_value(search)
        return self.grid.discount_rate * value[:-1] - search.option_value - np.diff(value) / DAY


def markets_of(options: Options, params: Mapping[str, Any], grid: Grid) -> list[Market]:
    """A market for each type."""
    layout = Layout(options, params, grid)
    return [Market(row, grid) for row in layout.vector(params)[layout.places]]
