"""What a register shows before any model is fitted: Tables 1 to 4 and Figure 1 of the paper."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import ndimage

from laborzoo.errors import DataError
from laborzoo.results.drawing import chosen
from laborzoo.results.shares import ratio
from laborzoo.step_methods.ccp_search.cells import DAY

from .bins import assign_bins, floors
from .options import Options
from .records import ALL_DESTINATIONS, JOB, Records, single

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DURATION_BANDS = (30, 60, 90, 180)
_MOST_SPELLS, _PERCENTILES, _SMALL_CHANGE = 6, (10, 25, 50, 75, 90), 0.05


def bands(horizon: int) -> dict[str, slice]:
    """The days, from 0, behind each column of Tables 4 and 6."""
    ends = [0, *(end for end in DURATION_BANDS if end < horizon), horizon]
    return {"overall": slice(0, horizon)} | {f"{a + 1}-{b}": slice(a, b) for a, b in pairwise(ends)}


@dataclass(frozen=True, repr=False, eq=False)
class RegisterTables:
    """What ``CCPSearch.describe_register`` returns. Shares are fractions, and any weights apply."""

    options: Options
    records: Records

    def table(self, number: int) -> pd.DataFrame:
        """1: job spells. 2: moves by wage bin. 3: their wage changes. 4: unemployment."""
        tables = self._job_spells, self._moves, self._wage_changes, self._exits
        return chosen("table", number, dict(enumerate(tables, start=1)))()  # type: ignore[arg-type]

    def hazard(self) -> pd.Series:
        """The rate per year of leaving unemployment, by day.

        Exits and time at risk are each smoothed by a normal kernel, reflected at both ends, whose
        width is by Silverman's rule.
        """
        records, horizon = self.records, self.options.horizon
        exits, days = self._by_day(1.0), np.arange(horizon)
        if np.count_nonzero(exits) < 2:
            raise DataError("A hazard needs exits from unemployment on at least two days.")
        idle, edges = ~records.employed, np.arange(horizon + 1) * DAY
        watched = [
            records.mass[idle] @ np.clip(x, records.entry[idle], records.time[idle]) for x in edges
        ]
        width = 1.06 * np.sqrt(np.cov(days, aweights=exits)) * exits.sum() ** -0.2
        smooth = (ndimage.gaussian_filter1d(x, width) for x in (exits, np.diff(watched)))
        return pd.Series(ratio(*smooth), pd.Index(days + 1, name="day"), name="hazard")

    def figure(self) -> "Figure":
        """Figure 1: the lengths of the spells of unemployment that end in a job, and the hazard."""
        import matplotlib.pyplot as plt

        hazard, weekly = self.hazard(), np.arange(0, self.options.horizon, 7)
        figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
        edges, exits = np.append(weekly, self.options.horizon), self._by_day(1.0)
        left.stairs(
            np.add.reduceat(exits, weekly) / np.diff(edges) / exits.sum(),
            edges,
            fill=True,
            color="0.7",
        )
        left.set(title="Spells that end in a job", ylabel="share per day")
        right.plot(hazard, "k")
        right.set(title="Smoothed hazard", ylabel="exits per year", ylim=(0, None))
        for axes in (left, right):
            axes.set_xlabel(
                "days unemployed" + " (simulated data)" * ("simulated" in self.records.frame)
            )
            axes.spines[["top", "right"]].set_visible(False)
        return figure

    def _job_spells(self) -> pd.DataFrame:
        records, rows = self.records, {}
        jobs = records.employed
        mass, groups = records.mass[jobs], {"spells per worker": records.worker}
        if self.options.periods > 1:
            groups["spells per worker and period"] = (
                records.worker * self.options.periods + records.period
            )
        for name, group in groups.items():
            _, first, spells = np.unique(group[jobs], return_index=True, return_counts=True)
            people = np.bincount(np.minimum(spells, _MOST_SPELLS), mass[first], _MOST_SPELLS + 1)
            for n, x in enumerate(people[1:] / people.sum(), start=1):
                rows[name, f"{n}{' or more' * (n == _MOST_SPELLS)}"] = x
        endings = np.bincount(records.destination[jobs], mass, 3) / mass.sum()
        rows |= {("destination", n): x for n, x in zip(ALL_DESTINATIONS, endings, strict=False)}
        for name, x in {
            "duration in years": records.time[jobs],
            "wage": records.wage[jobs],
        }.items():
            rows[name, "mean"] = np.average(x, weights=mass)
            at = np.percentile(x, _PERCENTILES, weights=mass, method="inverted_cdf")
            rows |= {(name, f"percentile {p}"): y for p, y in zip(_PERCENTILES, at, strict=True)}
        return pd.Series(rows, name="value").rename_axis(["quantity", "statistic"]).to_frame()

    def _moves(self) -> pd.DataFrame:
        (bins, now, later), moved = assign_bins(self.records, self.options), self._moved
        counts, labels = np.zeros((bins.levels.size,) * 2), range(1, bins.levels.size + 1)
        np.add.at(counts, (now[moved], later[moved]), self.records.mass[moved])
        return pd.DataFrame(
            counts, pd.Index(labels, name="wage_bin"), pd.Index(labels, name="next_wage_bin")
        )

    def _wage_changes(self) -> pd.DataFrame:
        records, floor = self.records, floors(self.options)[self.records.period]
        change = np.maximum(records.next_wage, floor) / np.maximum(records.wage, floor) - 1
        groups, rows = {"all": records.employed}, {}
        if self.options.minimum_wage is not None:
            at_floor = single(records.wage) <= single(floor)
            groups |= {
                "at the minimum": at_floor,
                "above the minimum": records.employed & ~at_floor,
            }
        fell, rose = change < -_SMALL_CHANGE - 1e-7, change > _SMALL_CHANGE + 1e-7
        kinds = {"overall": True, "under -5%": fell, "-5% to 5%": ~fell & ~rose, "over 5%": rose}
        for name, group in groups.items():
            masks = [group & self._moved & kind for kind in kinds.values()]
            moves = np.array([records.mass[x].sum() for x in masks])
            totals = np.array([records.mass[group].sum(), *[moves[0]] * 3])
            rows["share", name] = ratio(moves, totals)
            rows["mean wage change", name] = ratio(
                np.array([records.mass[x] @ change[x] for x in masks]), moves
            )
        index = pd.MultiIndex.from_tuples(rows, names=["statistic", "jobs"])
        return pd.DataFrame(list(rows.values()), index, list(kinds)).loc[
            ["share", "mean wage change"]
        ]

    def _exits(self) -> pd.DataFrame:
        records, later = self.records, assign_bins(self.records, self.options)[2]
        wage = np.maximum(records.next_wage, floors(self.options)[records.period])
        values = {
            "mean_days": records.time / DAY,
            "mean_accepted_wage": wage,
            "share_in_lowest_bin": later == 0,
        }
        spans, exits = bands(self.options.horizon), self._by_day(1.0)
        rows = {
            name: {
                label: ratio(total[span].sum(), exits[span].sum()) for label, span in spans.items()
            }
            for name, total in zip(values, map(self._by_day, values.values()), strict=True)
        }
        return pd.DataFrame(rows, dtype=float).T.rename_axis(index="statistic", columns="days")

    @property
    def _moved(self) -> np.ndarray:
        return self.records.employed & (self.records.destination == JOB)

    def _by_day(self, values: np.ndarray | float) -> np.ndarray:
        """Their total over the spells of unemployment that end in a job on each day."""
        records, horizon = self.records, self.options.horizon
        day = np.maximum(records.last_day, 1) - 1
        if not (ended := ~records.employed & records.moved & (day < horizon)).any():
            raise DataError(f"No spell of unemployment ends in a job within {horizon} days.")
        return np.bincount(day[ended], (records.mass * values)[ended], horizon)
