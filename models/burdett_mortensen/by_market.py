"""Declare the parameters where they differ between markets, each of which has its own bounds."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from laborzoo.distributions.market import Market

from ..definition import Parameters
from ..variables import natural_coordinate
from .data import Workers
from .options import Options

_NO_WALL = 1e-12  # As a share of the wages' sd: a lower bound on r that constrains nothing.
_FAR_ABOVE = 1e6  # As a multiple of the highest wage: an upper bound that constrains nothing.


def extreme_wages(
    workers: Workers, end: np.ufunc, market: np.ndarray | None = None
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """For ``Parameters.edge``: the lowest or highest wage in each of the ``_bounded`` markets."""
    market = np.zeros(workers.units, np.intp) if market is None else market
    among, cap = _bounded(workers, end, market), workers.cap if end is np.minimum else np.inf
    return partial(_extreme, end, market[workers.paid], among, cap), workers.wage


def _bounded(workers: Workers, end: np.ufunc, market: np.ndarray) -> np.ndarray:
    """A top-coded wage may have a cap below r. It still has to be paid."""
    return np.unique(market[workers.paid][(workers.wage < workers.cap) | (end is np.maximum)])


def _extreme(
    end: np.ufunc, market: np.ndarray, among: np.ndarray, cap: np.ndarray | float, rows: np.ndarray
) -> np.ndarray:
    wage = rows.reshape(len(rows), -1)[:, 0]
    found = np.full(market.max() + 1, -end(-np.inf, np.inf))
    end.at(found, market, np.where(wage < cap, wage, _FAR_ABOVE * wage.max()))
    return found[among]


def declare_by_market(
    given: Parameters, workers: Workers, options: Options, guesses: Mapping[str, float]
) -> None:
    """``guesses`` are those for the whole sample."""
    markets = _Markets(given, workers, options.sample)
    markets.rates(guesses)
    if "error_sd" in given:
        sd = np.log(workers.wage).std() if options.error == "multiplicative" else markets.sd
        markets.place("error_mean", 0.0, sd * markets.error)
        markets.place("error_sd", math.log(sd / 2), 2 * markets.error)
        markets.noisy_floor()
    else:
        markets.floor()
    if "productivity" in given:
        markets.productivity()
    else:
        markets.place("log_productivity_sd", math.log(0.4), markets.error)
        markets.place("log_productivity_mean", markets.log_productivity, markets.error / 2)
    for name, guess in guesses.items():
        given.add(name, natural_coordinate(given.priors[name], guess))


class _Markets:
    def __init__(self, given: Parameters, workers: Workers, sample: str) -> None:
        self.given, self.workers, self.market = given, workers, given.design.market
        self.n, self.sd, self.mean = workers.wage.size, workers.wage.std(), abs(workers.wage).mean()
        self.error = 1 / math.sqrt(self.n)
        logs = np.log(np.maximum(workers.all_wages, self.mean / 20))
        share = Market(0.0, 2.0).firm_share(sample)
        self.log_productivity = self._ratio(logs, workers.paid) - math.log1p(-share)
        surplus = max(self.mean - workers.wage.min(), self.sd) / (1 - share)
        self.density_at_r = (0.25 if sample == "earnings" else 0.75) / surplus  # At κ = 2.
        # If we declare both, r < p is part of their prior, as it is without formulas.
        self.ordered = "productivity" in given and not given.supplied.keys() & {
            "reservation_wage",
            "productivity",
        }

    def place(self, name: str, guess: Any, sd: float) -> None:
        if self.given.varies(name):
            self.given.around(name, guess, sd)

    def rates(self, guesses: Mapping[str, float]) -> None:
        workers, ended = self.workers, self.workers.outcome > 0
        spells = {
            "arrival": (workers.found_job, workers.unemployment),
            "layoff_rate": (ended, 2 * workers.job_duration),
        }
        for name in (name for name in spells if name in guesses):
            exits, time = (np.bincount(self.market, np.nan_to_num(x)) for x in spells[name])
            rate = (exits + 0.5) / (time + 0.5 / guesses[name])
            self.place(name, np.log(rate), 1 / math.sqrt(1 + exits.sum()))
        if ended.any():
            self.place("kappa", math.log(2), 2 / math.sqrt(ended.sum()))

    def floor(self) -> None:
        """The likelihood rises in r up to the lowest wage, by about the density there per wage."""
        given, (lowest, among, seen) = self.given, self._edge(np.minimum)
        lower = None
        if "productivity" in given and not given.free("productivity"):
            (highest, paying, _), p = self._edge(np.maximum), self._each("productivity")
            least = p[paying] - (p[paying] - highest) * (1 + self._each("kappa")[paying]) ** 2
            lower = pt.log(pt.maximum(least[np.searchsorted(paying, among)], _NO_WALL * self.sd))
        walls = {"lower": lower, "upper": pt.log(lowest), "among": among, "against_wall": True}
        self._reservation_wage(np.log(seen), 1.5 / (self.n * seen * self.density_at_r), **walls)

    def noisy_floor(self) -> None:
        guess = math.log(max(np.quantile(self.workers.wage, 0.05), self.mean / 20))
        held = "productivity" in self.given and not self.given.free("productivity")
        upper = pt.log(self._each("productivity")) if held else None
        self._reservation_wage(guess, 3 * self.error, upper=upper)

    def productivity(self) -> None:
        r, given = self._each("reservation_wage"), self.given
        order = {"above": given.add("reservation_wage")} if self.ordered else {}
        if "error_sd" in given:
            given.around(
                "productivity", self.log_productivity, self.error, lower=pt.log(r), **order
            )
            return
        highest, among, seen = self._edge(np.maximum)
        least = Market(r[among], self._each("kappa")[among]).least_productivity(highest)
        capped = self.workers.has_top_coding
        sd = self.error if capped else self.sd / self.mean / self.n
        walls = {"lower": pt.log(least), "among": among, "against_wall": not capped}
        given.around("productivity", np.log(1.1 * seen), sd, **walls, **order)

    def _reservation_wage(self, guess: Any, sd: Any, **walls: Any) -> None:
        order = {"below": self.given.priors["productivity"]} if self.ordered else {}
        self.given.around("reservation_wage", guess, sd, **walls, **order)

    def _each(self, name: str) -> TensorVariable:
        return self.given.value(name) + np.zeros(self.given.design.shares.size)

    def _edge(self, end: np.ufunc) -> tuple[TensorVariable, np.ndarray, np.ndarray]:
        """The extreme wages, the markets that have one, and a value for every market."""
        statistic, wage = extreme_wages(self.workers, end, self.market)
        among = _bounded(self.workers, end, self.market)
        extremes = statistic(wage)
        seen = np.full(self.given.design.shares.size, np.median(extremes))
        seen[among] = extremes
        return self.given.edge(self.workers.wage_name, statistic, wage), among, seen

    def _ratio(self, values: np.ndarray, who: np.ndarray) -> np.ndarray:
        """Each market's mean, or the sample's where it has no value."""
        counts, totals = (np.bincount(self.market, np.where(who, x, 0)) for x in (1, values))
        return np.where(counts > 0, totals / np.maximum(counts, 1), values[who].mean())
