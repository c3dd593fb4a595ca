"""The paper's tables, from a fit or from an estimate."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from laborzoo.errors import SpecificationError
from laborzoo.results.fit import Fit
from laborzoo.results.noted import noted
from laborzoo.step_methods.ccp_search import cells as at

from . import money
from .data import Careers
from .estimate import SearchEstimate
from .market import Market, Search, markets_of
from .options import Options
from .register import bands

type Result = Fit | SearchEstimate

DRAWS = 400


@dataclass(frozen=True)
class Outcomes:
    """The markets at a point estimate, if there is one, and at each draw or replicate."""

    data: Careers
    point: Sequence[Market] | None
    draws: Sequence[Sequence[Market]]

    @classmethod
    def of(
        cls, model: Options, result: Result, unemployed: bool = False, draws: int | None = DRAWS
    ) -> "Outcomes":
        """``unemployed`` insists on data with unemployment spells."""
        if not isinstance(result, Fit | SearchEstimate) or result.model != model:
            raise SpecificationError("Pass the result of this same model's fit or mle.")
        if isinstance(result, Fit):
            data, point, others = result.checked, None, result.parameter_draws(draws)
        else:
            data, others = result._data, list(result.replicates)
            point = markets_of(model, result.params, data.grid)
        if unemployed and not len(data.grid.days):
            raise SpecificationError(
                "This describes unemployment, and the data had no unemployment spells. "
                "Add rows whose state is 'unemployed'."
            )
        return cls(data, point, [markets_of(model, params, data.grid) for params in others])

    @classmethod
    def at(cls, model: Options, params: Mapping[str, Any], data: Careers) -> "Outcomes":
        """At given parameters, on the bins of ``data``."""
        return cls(data, markets_of(model, params, data.grid), [])

    @property
    def horizon(self) -> int:
        return len(self.data.grid.days)

    def each_draw(self) -> Iterator[Sequence[Market]]:
        """Copies, so that what a market caches by day and bin is not kept for every draw."""
        return ([replace(market) for market in markets] for markets in self.draws)

    def centre(self, statistic: Callable[[Sequence[Market]], ArrayLike]) -> np.ndarray:
        """At the estimate, or the posterior mean."""
        draws = [self.point] if self.point else self.each_draw()
        return np.mean([statistic(markets) for markets in draws], axis=0)

    def band(self, statistic: Callable[[Sequence[Market]], ArrayLike], level: float) -> np.ndarray:
        """The estimate or posterior mean, then the ends of a central interval, NaN if none."""
        values = np.array([statistic(markets) for markets in self.each_draw()])
        centre = values.mean(axis=0) if self.point is None else np.array(statistic(self.point))
        if len(values) < 2:
            return np.stack([centre, centre * np.nan, centre * np.nan])
        return np.stack([centre, *np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)])


def _frame(band: np.ndarray, index: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(band.reshape(3, -1).T, index, ["estimate", "lower", "upper"])


def employed_table(outcomes: Outcomes, level: float) -> pd.DataFrame:
    """Table 5."""

    def entries(markets: Sequence[Market]) -> dict[tuple[str, str], float]:
        rows = np.array([market.row for market in markets]).T
        by_type = {
            "arrival": rows[at.ARRIVAL],
            "separation": rows[at.SEPARATION],
            "search_friction": rows[at.ARRIVAL] / rows[at.SEPARATION],
            **({"shares": rows[at.SHARE]} if len(markets) > 1 else {}),
        }
        return {
            (n, str(r + 1)): x for n, values in by_type.items() for r, x in enumerate(values)
        } | {
            ("wage_utility", "all"): rows[at.UTILITY, 0],
            ("switching_cost", "all"): rows[at.COST, 0],
            ("same_wage_acceptance", "all"): special.expit(-rows[at.COST, 0]),
        }

    names = list(entries(outcomes.point or outcomes.draws[0]))
    band = outcomes.band(lambda markets: list(entries(markets).values()), level)
    return _frame(band, pd.MultiIndex.from_tuples(names, names=["parameter", "type"]))


def money_table(outcomes: Outcomes, level: float) -> pd.DataFrame:
    """The switching cost, at the mean of the bins' wages over the data's time in work."""
    data, cells = outcomes.data, outcomes.data.cells
    held = data.totals[cells.time : cells.moves].reshape(2, -1).sum(axis=0)
    wage = float(np.average(data.bins.levels, weights=held))

    def entries(markets: Sequence[Market]) -> dict[str, float]:
        return money.priced(markets[0].row[at.UTILITY], wage, {None: markets[0].row[at.COST]}, {})

    names = pd.Index(list(entries(outcomes.point or outcomes.draws[0])), name="outcome")
    band = outcomes.band(lambda markets: list(entries(markets).values()), level)
    return noted(_frame(band, names), *money.notes(wage))


def exit_table(outcomes: Outcomes) -> pd.DataFrame:
    """Table 6, computed and not simulated. Types enter unemployment in proportion to πδ."""
    levels, horizon = outcomes.data.bins.levels, outcomes.horizon
    spans, days = bands(horizon), np.arange(1, horizon + 1)

    def table(markets: Sequence[Market]) -> dict[tuple[str, str], list[float]]:
        groups = {f"type {r + 1}": m.inflow * m.search.exits for r, m in enumerate(markets)}
        everyone, rows = np.sum(list(groups.values()), axis=0), {}
        for group, exits in ({"all": everyone} | (groups if len(markets) > 1 else {})).items():
            mass = exits.sum(axis=1)
            ratios = {} if group == "all" else {"share_of_exits": (mass, everyone.sum(axis=1))}
            ratios["mean_days"] = mass * days, mass
            ratios["mean_accepted_wage"] = exits @ levels, mass
            ratios["share_in_lowest_bin"] = exits[:, 0], mass
            for name, (top, bottom) in ratios.items():
                rows[group, name] = [
                    top[span].sum() / bottom[span].sum() for span in spans.values()
                ]
        return rows

    names = list(table(outcomes.point or outcomes.draws[0]))
    centre = outcomes.centre(lambda markets: list(table(markets).values()))
    index = pd.MultiIndex.from_tuples(names, names=["group", "statistic"])
    return pd.DataFrame(centre, index, pd.Index(list(spans), name="days"))


PATHS: dict[str, Callable[[Market, Search, np.ndarray], np.ndarray]] = {
    "arrival": lambda market, search, levels: search.arrival,
    "job_finding": lambda market, search, levels: search.hazards.sum(axis=1),
    "acceptance": lambda market, search, levels: search.hazards.sum(axis=1) / search.arrival,
    "lowest_wage_acceptance": lambda market, search, levels: special.expit(search.log_odds[:, 0]),
    "offered_wage": lambda market, search, levels: search.offers @ levels,
    "accepted_wage": lambda market, search, levels: (
        search.hazards @ levels / search.hazards.sum(axis=1)
    ),
    "accepted_over_offered": lambda market, search, levels: (
        search.hazards @ levels / search.hazards.sum(axis=1) / (search.offers @ levels)
    ),
    "value": lambda market, search, levels: market.unemployment_value(search)[:-1],
    "flow": lambda market, search, levels: market.flow(search),
}


def path_band(outcomes: Outcomes, name: str, level: float) -> np.ndarray:
    """One of ``PATHS``: its centre and its ends, by type and day."""
    levels = outcomes.data.bins.levels
    return outcomes.band(lambda markets: [PATHS[name](m, m.search, levels) for m in markets], level)


def paths(outcomes: Outcomes, level: float) -> pd.DataFrame:
    """All of ``PATHS``."""
    levels = outcomes.data.bins.levels
    band = outcomes.band(
        lambda markets: [[path(m, m.search, levels) for m in markets] for path in PATHS.values()],
        level,
    )
    labels = [list(PATHS), *(range(1, length + 1) for length in band.shape[2:])]
    return _frame(
        band, pd.MultiIndex.from_product(labels, names=["quantity", "type", "day"])
    ).sort_index()


def path_ends(outcomes: Outcomes, shifts: Sequence[float]) -> pd.DataFrame:
    """The first and last day of each path, in economies that the data cannot tell apart."""
    levels = outcomes.data.bins.levels

    def ends(markets: Sequence[Market]) -> np.ndarray:
        searches = [[m.search.shifted(shift) for shift in shifts] for m in markets]
        values = [
            [
                [path(market, search, levels)[[0, -1]] for search in own]
                for market, own in zip(markets, searches, strict=True)
            ]
            for path in PATHS.values()
        ]
        return np.swapaxes(values, 2, 3)

    centre = outcomes.centre(ends)
    labels = [list(PATHS), range(1, centre.shape[1] + 1), [1, outcomes.horizon]]
    index = pd.MultiIndex.from_product(labels, names=["quantity", "type", "day"])
    return pd.DataFrame(centre.reshape(len(index), -1), index, pd.Index(shifts, name="shift"))
