"""What a fit says along the ladder: offers, exits and productivity, by percentile of wages."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from laborzoo.distributions.ladder_job import Ladder
from laborzoo.errors import SpecificationError
from laborzoo.results.drawing import draw_band, finish
from laborzoo.results.fit import Fit
from laborzoo.results.noted import noted
from laborzoo.results.policy import described
from laborzoo.results.shares import ratio

from ..columns import Rows
from .market import ladders
from .options import Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Curves = Callable[[Ladder, np.ndarray], Mapping[str, Any]]

PERCENTILES = np.arange(1.5, 99)  # The middles of those from 1 to 99.
MIDDLES = (np.arange(1000)[:, None] + 0.5) / 1000
RANKS = np.clip(MIDDLES, 0.01, 0.99)
TOLERATED = 2  # Percentiles over which productivity may fall.
_SURE, _SHOWN = 0.9, (1, 5, 10, 25, 50, 75, 90, 95, 99)
_FAILS = "the theory fails: productivity falls"


def offers(ladder: Ladder, rank: np.ndarray) -> dict[str, Any]:
    """The wage at a percentile of G, the offer at that percentile of F, and F at that wage."""
    offer = ladder.earnings.offer_beaten_by(1 - rank, ladder.kappa)
    return {"offer": offer, "offers_below": 1 - ladder.better(rank)}


def exits(ladder: Ladder, rank: np.ndarray) -> dict[str, Any]:
    """The rates at which a job ends in each way."""
    quits, forced = ladder.employed_arrival * ladder.better(rank), ladder.reallocation_rate
    return {"quit_rate": quits, "move_rate": quits + forced, "layoff_rate": ladder.layoff_rate}


def productivity(ladder: Ladder, rank: np.ndarray) -> dict[str, Any]:
    """That of the firm for which this wage is best."""
    markup, slope = ladder.markup(rank)
    wage = ladder.earnings.quantile(rank)
    return {
        "productivity": wage * (1 + markup),
        "markdown": markup / (1 + markup),
        "falls": slope < 0,
    }


def along(
    fit: Fit[Options, Rows], curves: Curves, percentiles: Any, draws: int = 1000
) -> dict[str, np.ndarray]:
    """The wage and some curves, by draw and percentile. Several markets are averaged."""
    (each, shares), rank = ladders(fit, draws), np.asarray(percentiles)[:, None] / 100
    found = [{"wage": x.earnings.quantile(rank), **curves(x, rank)} for x, _ in each]
    shape = rank.size, shares.size
    return {n: np.array([np.broadcast_to(x[n], shape) @ shares for x in found]) for n in found[0]}


def mean_productivity(fit: Fit[Options, Rows]) -> tuple[np.ndarray, np.ndarray]:
    """At each of ``PERCENTILES``, and whether it all but surely falls there as the wage rises."""
    found = along(fit, productivity, PERCENTILES, 200)
    return found["productivity"].mean(axis=0), found["falls"].mean(axis=0) > _SURE


def failure(fit: Fit[Options, Rows]) -> list[str]:
    """A warning, if it does so over more than a few."""
    if (fails := mean_productivity(fit)[1]).sum() <= TOLERATED:
        return []
    first, last = PERCENTILES[fails][[0, -1]] + [-0.5, 0.5]
    return [
        f"The productivity that these wages imply falls as the wage rises over {fails.sum()}% of "
        f"workers, between percentiles {first:g} and {last:g}. No firm would post such wages, so "
        "there the markdown is not that of an equilibrium. The rates do not depend on this. See "
        'fit.plot("productivity").'
    ]


def table(
    curves: Curves,
    fit: Fit[Options, Rows],
    level: float = 0.95,
    percentiles: Sequence[float] = _SHOWN,
) -> pd.DataFrame:
    """A row for each quantity and percentile."""
    at = _checked(percentiles)
    found = along(fit, curves, at)
    falls = found.pop("falls", None)
    parts = {name: described(pd.DataFrame(x, columns=at), level) for name, x in found.items()}
    result = pd.concat(parts, names=["outcome", "percentile"]).swaplevel()
    if falls is not None:
        result["theory_fails"] = np.tile(falls.mean(axis=0) > _SURE, len(parts))
    return noted(result, *averaged(fit))


def mean_min(
    fit: Fit[Options, Rows], level: float = 0.95, percentiles: Sequence[float] = (1, 5, 10)
) -> pd.DataFrame:
    """The mean wage over the lowest, for which a low percentile stands."""

    def ratios(ladder: Ladder, rank: np.ndarray) -> dict[str, Any]:
        wage = ladder.earnings.quantile
        return {"ratio": wage(RANKS).mean(axis=0) / wage(rank)}

    draws = pd.DataFrame(along(fit, ratios, at := _checked(percentiles))["ratio"], columns=at)
    note = "In the mean, wages beyond the 1st and the 99th percentiles count as at them."
    return noted(described(draws, level).rename_axis("percentile"), note, *averaged(fit))


def averaged(fit: Fit[Options, Rows]) -> list[str]:
    """A note, if there are several markets."""
    note = "Each market is a ladder with percentiles of its own, and these are means over markets."
    return [note] * (fit.checked.design.shares.size > 1)


def draw_offers(fit: Fit[Options, Rows], axes: "Axes") -> None:
    """F against G."""
    wage, found = _curves(fit, offers)
    axes.plot(wage, PERCENTILES / 100, "C0", label="wages of the employed, G")
    draw_band(axes, wage, found["offers_below"], name="offers, F", colour="C1")
    finish(axes, xlabel="wage", ylabel="share at or below", title="Offers and earnings")


def draw_exits(fit: Fit[Options, Rows], axes: "Axes") -> None:
    """The rates of moving and of layoff, with the data's in each fifth of wages."""
    (wage, found), panel = _curves(fit, exits), fit.checked
    who = (panel.wage < panel.cap) & ~np.isnan(panel.time)
    fifth = np.searchsorted(np.quantile(panel.wage[who], [0.2, 0.4, 0.6, 0.8]), panel.wage[who])

    def total(x: np.ndarray) -> np.ndarray:
        return np.bincount(fifth, (panel.design.weights * x)[who])

    middles = pd.Series(panel.wage[who]).groupby(fifth).median().reindex(range(fifth.max() + 1))
    ending = ratio(total(panel.ended), total(panel.time))
    moving = ratio(total(panel.moved), total(panel.explained))
    kinds = ("move_rate", "moves to a job", moving), ("layoff_rate", "layoffs", 1 - moving)
    for k, (name, words, share) in enumerate(kinds):
        draw_band(axes, wage, found[name], name=words, colour=f"C{k}")
        axes.plot(middles, ending * share, "o", color=f"C{k}", label=f"{words} in the data")
    if fit.model.reallocation:
        axes.plot(wage, found["quit_rate"].mean(axis=0), "C0--", label="of which, quits")
    unit = f"rate per {fit.model.time_unit or 'period'}"
    finish(axes, xlabel="wage", ylabel=unit, title="How jobs end", ylim=(0, None))


def draw_firms(name: str, fit: Fit[Options, Rows], axes: "Axes") -> None:
    """Productivity or the markdown, with the range marked in which the theory fails."""
    wage, found = _curves(fit, productivity)
    draw_band(axes, wage, found[name])
    if name == "productivity":
        axes.plot(wage, wage, "0.5", ls=":", label="the wage")
        axes.set_yscale("log")
    if (fails := mean_productivity(fit)[1]).any():
        marks: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": "C3", "lw": 0}
        axes.fill_between(wage, 0, 1, where=fails, alpha=0.15, label=_FAILS, **marks)
    finish(axes, xlabel="wage", ylabel=name, title=f"The {name} that wages imply")


def _curves(fit: Fit[Options, Rows], curves: Curves) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    found = along(fit, curves, PERCENTILES, 400)
    return found["wage"].mean(axis=0), found


def _checked(percentiles: object) -> np.ndarray:
    at = np.atleast_1d(np.asarray(percentiles))
    if at.dtype.kind not in "iuf" or at.ndim > 1 or not (at.size and ((at > 0) & (at < 100)).all()):
        raise SpecificationError(f"percentiles must lie between 0 and 100, not {percentiles!r}.")
    return np.unique(at)
