"""Posterior predictive checks: a share fails if its gap is both unlikely and large."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from laborzoo.results.display import Displayed
from laborzoo.results.shares import Effort, Shares

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OVERALL = "overall"
MISFIT = "The model does not describe these data."
FALSE_ALARMS = 0.01  # Over all the shares of one check.
GAP, TAIL_GAP, TAIL_RATIO = 0.05, 0.02, 1.5
RULE = (
    f"A share fails if chance would give so large a gap, anywhere in the table, less than "
    f"{FALSE_ALARMS:.0%} of the time, and the gap is at least {100 * GAP:g} percentage points, or "
    f"{100 * TAIL_GAP:g} points and a factor of {TAIL_RATIO:g} in a tail."
)
_CHEAP = Effort(draws=40, people=5_000)
_NAMED = 3


@dataclass(frozen=True, repr=False, eq=False)
class Check(Displayed):
    """What ``fit.check()`` returns.

    ``table`` has each share in the ``data`` and in the ``model``, the replicas' central interval,
    a two-sided ``p_value``, and whether it ``passed``. ``warnings`` says where a misfit lies.
    """

    table: pd.DataFrame
    warnings: tuple[str, ...]
    level: float

    @classmethod
    def of(cls, groups: Mapping[str, Sequence[Shares]], level: float = 0.95) -> "Check":
        """From the shares of everyone, under ``OVERALL``, and those of any groups."""
        panels = [(group, shares) for group, each in groups.items() for shares in each]
        parts = [_compared(x, level).assign(group=g, topic=x.topic) for g, x in panels]
        empty = _compared(Shares("", [], np.empty(0), np.empty((2, 0)), np.empty(0)), level)
        table = pd.concat(parts or [empty.assign(group="", topic="")])
        table = table.set_index(["group", "topic", "share"])
        unlikely = table["p_value"] * len(table) < FALSE_ALARMS
        table["passed"] = ~(unlikely & _matters(table["data"], table["model"]))
        warnings = _in_words(table, {shares.topic: shares.remedy for _, shares in panels})
        return cls(table if len(groups) > 1 else table.droplevel("group"), warnings, level)

    @property
    def passed(self) -> bool:
        """Whether no share fails."""
        return bool(self.table["passed"].all())

    @property
    def shown(self) -> pd.DataFrame:
        """The shares of everyone, and those of a group that fail."""
        if "group" not in self.table.index.names:
            return self.table
        overall = self.table.index.get_level_values("group") == OVERALL
        return self.table[overall | ~self.table["passed"]]

    @property
    def labelled(self) -> pd.DataFrame:
        """``shown``, with each row named in a few words."""
        return self.shown.set_axis([_about(*key) for key in self.shown.index])

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """How far each of ``shown`` lies from the model's share, beside the replicas' interval."""
        import matplotlib.pyplot as plt

        table = self.labelled
        size = 7.5, 1.4 + 0.21 * len(table)
        figure = figure or plt.figure(figsize=size, layout="constrained")
        axes, places = figure.add_subplot(), np.arange(len(table))
        gaps = 100 * table[["data", "lower", "upper"]].sub(table["model"], axis=0)
        label = f"{100 * self.level:g}% of replications"
        axes.hlines(places, gaps["lower"], gaps["upper"], color="C0", alpha=0.4, lw=6, label=label)
        for passed, style, label in (True, "ko", "data"), (False, "C3X", "data, which fail"):
            if (among := (table["passed"] == passed).to_numpy()).any():
                axes.plot(gaps["data"][among], places[among], style, ms=5, label=label)
        axes.set_yticks(places, table.index, fontsize="small", parse_math=False)
        axes.axvline(0, color="0.5", lw=0.8)
        axes.set(xlabel="share less the model's, in percentage points", ylim=(len(table), -1))
        axes.spines[["top", "right"]].set_visible(False)
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
        return figure

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        failed, count = int((~self.table["passed"]).sum()), len(self.table)
        heading = f"{failed} of {count} shares fail." if failed else f"All {count} shares pass."
        hidden = ["Of the groups, only shares that fail are shown."] * (len(self.shown) < count)
        return (
            heading,
            self.labelled.rename_axis("share of").round(3),
            [*self.warnings, RULE, *hidden],
        )


def cheap_check(shares: Callable[[Effort, np.random.Generator], list[Shares]]) -> tuple[str, ...]:
    """The warnings of the check that every fit gets, which takes the sample as a whole."""
    try:
        found = shares(_CHEAP, np.random.default_rng(0))
    except Exception as error:  # Whatever a simulator raises must not cost the user the draws.
        return (f"The fit could not be checked against its data: {error!r}",)
    return Check.of({OVERALL: found}).warnings


def _compared(shares: Shares, level: float) -> pd.DataFrame:
    """A share that has nobody to count, in the data or in nearly every replica, is left out."""
    kept = ~np.isnan(shares.observed) & ((~np.isnan(shares.replicated)).sum(axis=0) > 1)
    observed, drawn, sizes = shares.observed[kept], shares.replicated[:, kept], shares.sizes[kept]
    ends = np.nanquantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0).reshape(2, -1)
    columns = {"data": observed, "model": np.nanmean(drawn, axis=0)}
    columns |= {"lower": ends[0], "upper": ends[1], "p_value": _chance(observed, drawn, sizes)}
    return pd.DataFrame(columns).assign(share=np.array(shares.labels, object)[kept])


def _chance(observed: np.ndarray, drawn: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The two-sided tail of the binomial share that has the replicas' mean and variance.

    A few dozen replicas cannot show a small chance by their ranks, and a normal tail is too thin
    for a rare event.
    """
    draws, sizes = (~np.isnan(drawn)).sum(axis=0), np.maximum(sizes, 1)
    unseen = 0.5 / (draws * sizes)  # What the replicas never show may be this common.
    p = np.clip(np.nanmean(drawn, axis=0), unseen, 1 - unseen)
    variance = np.nanvar(drawn, axis=0, ddof=1) * (1 + 1 / draws)
    n = 1 / np.maximum(variance / (p * (1 - p)), 1 / sizes)
    count, rest = n * observed, n * (1 - observed)
    at_least = np.where(count > 0, special.betainc(count, rest + 1, p), 1)
    at_most = np.where(rest > 0, special.betainc(rest, count + 1, 1 - p), 1)
    return np.minimum(2 * np.minimum(at_least, at_most), 1)


def _matters(data: pd.Series, model: pd.Series) -> pd.Series:
    gap, rarest = (data - model).abs(), np.minimum.reduce([data, model, 1 - data, 1 - model])
    return (gap >= GAP) | ((gap >= TAIL_GAP) & (rarest + gap >= TAIL_RATIO * rarest))


def _about(*key: str) -> str:
    return key[-1] if len(key) < 3 or key[0] == OVERALL else f"{key[-1]} ({key[0]})"


def _in_words(table: pd.DataFrame, remedies: Mapping[str, str]) -> tuple[str, ...]:
    """The widest gap of each topic, in the whole sample if that fails."""
    failed = table[~table["passed"]].reset_index()
    if failed.empty:
        return ()
    failed = failed.assign(part=failed["group"] != OVERALL, gap=-abs(failed.data - failed.model))
    worst = failed.sort_values(["part", "gap"]).drop_duplicates("topic")[:_NAMED]
    where = [
        f"The share of {_about(x.group, x.topic, x.share)} is {x.data:.0%} in the data and "
        f"{x.model:.0%} in the model."
        for x in worst.itertuples()
    ]
    ways = dict.fromkeys(filter(None, worst["topic"].map(remedies)))
    said = MISFIT, *where, *ways, "See fit.check()."
    return (" ".join(said),)
