"""The paper's figures, from a fit or from an estimate."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from laborzoo.data.survey import WEIGHT
from laborzoo.results.drawing import finish

from .market import Market
from .outcomes import Outcomes, Result, path_band

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 4)))
_MARKERS = ("o", "s", "^")
_PATHS = {
    "arrival": ("Offer arrival rate in unemployment", "offers per year"),
    "job_finding": ("Job-finding rate", "exits per year"),
    "acceptance": ("Acceptance in unemployment", "share of offers accepted"),
    "accepted_over_offered": ("Selectivity in unemployment", "mean accepted over offered wage"),
    "value": ("Value of unemployment, $V_0(t)$", "utility"),
    "flow": ("Flow payoff of unemployment, $b(t)$", "utility per year"),
}


def draw_fit(result: Result, axes: "Axes") -> None:
    """Moves from job to job by their change of bin, in the data and in the model."""
    outcomes = Outcomes.of(result.model, result)
    data, cells = outcomes.data, outcomes.data.cells
    size = data.bins.levels.size
    jump = (np.arange(size) - np.arange(size)[:, None]).ravel() + size - 1
    counts, _ = data.by_type(outcomes.centre(lambda markets: [market.row for market in markets]))

    def expected(markets: Sequence[Market]) -> np.ndarray:
        total = np.zeros((size, size))
        for market, own in zip(markets, counts, strict=True):
            moves = market.moves
            time = own[cells.time : cells.origins] + own[cells.origins : cells.moves] / moves.sum(1)
            total += time[:, None] * moves
        return np.bincount(jump, total.ravel())

    change = np.arange(1 - size, size)
    kind = "simulated " * ("simulated" in data.frame) + "weighted " * (WEIGHT in data.frame)
    label = f"{data.moves.sum():,.0f} {kind}moves"
    axes.bar(change, np.bincount(jump, data.moves.ravel()), 0.9, color="0.82", label=label)
    _draw(axes, change, outcomes.band(expected, 0.95), 0, "model")
    _finish(axes, outcomes, "Moves from job to job", "next wage bin less current bin", "moves")
    axes.locator_params(axis="x", integer=True)


def draw_offers(result: Result, axes: "Axes") -> None:
    """Figure 2, as distribution functions."""
    outcomes = Outcomes.of(result.model, result)
    size = outcomes.data.bins.levels.size
    bins = {f"in bin {w + 1}": w for w in (0, size // 2, size - 1)}
    band = outcomes.band(lambda ms: [m.offers[list(bins.values())].cumsum(1) for m in ms], 0.95)
    _draw_distributions(axes, outcomes, band, list(bins), "Offers to the employed")


def draw_unemployed_offers(result: Result, axes: "Axes") -> None:
    """Figure 4, as distribution functions."""
    outcomes = Outcomes.of(result.model, result, unemployed=True)
    band = outcomes.band(lambda ms: [m.search.offers[[0, -1]].cumsum(1) for m in ms], 0.95)
    days = ["day 1", f"day {len(outcomes.data.grid.days)}"]
    _draw_distributions(axes, outcomes, band, days, "Offers to the unemployed")


def draw_wages(result: Result, axes: "Axes") -> None:
    """Figure 5."""
    outcomes = Outcomes.of(result.model, result, unemployed=True)
    for name, marker in zip(("offered", "accepted"), _MARKERS, strict=False):
        _draw_by_type(axes, path_band(outcomes, f"{name}_wage", 0.95), f", {name}", marker)
    title, unit = "Offered and accepted wages", "mean wage, in the data's unit"
    _finish(axes, outcomes, title, "days unemployed", unit)


def draw_path(name: str, result: Result, axes: "Axes") -> None:
    """Figure 3, and its like for the other quantities that change with duration."""
    outcomes = Outcomes.of(result.model, result, unemployed=True)
    _draw_by_type(axes, path_band(outcomes, name, 0.95))
    if name == "flow":  # The first days dwarf the rest.
        axes.set_yscale("symlog", linthresh=1)
    _finish(axes, outcomes, _PATHS[name][0], "days unemployed", _PATHS[name][1])


PLOTS: dict[str, Callable[[Result, "Axes"], None]] = {
    "fit": draw_fit,
    "offers": draw_offers,
    "unemployed_offers": draw_unemployed_offers,
    "wages": draw_wages,
    **{name: partial(draw_path, name) for name in _PATHS},
}


def _draw(
    axes: "Axes", x: np.ndarray, band: np.ndarray, kind: int, label: str, marker: str | None = None
) -> None:
    if np.isfinite(band[1]).all():
        axes.fill_between(x, band[1], band[2], color=f"C{kind}", alpha=0.25, lw=0)
    marks: dict[str, Any] = {
        "marker": marker,
        "markevery": max(1, x.size // 10),
        "ms": 4,
        "mfc": "white",
    }
    axes.plot(x, band[0], color="black", ls=_STYLES[kind], lw=1.2, label=label, **marks)


def _draw_by_type(
    axes: "Axes", band: np.ndarray, suffix: str = "", marker: str | None = None
) -> None:
    for r in range(band.shape[1]):
        _draw(axes, np.arange(1, band.shape[2] + 1), band[:, r], r, f"type {r + 1}{suffix}", marker)


def _draw_distributions(
    axes: "Axes", outcomes: Outcomes, band: np.ndarray, labels: Sequence[str], title: str
) -> None:
    for position, label in enumerate(labels):
        _draw_by_type(axes, band[:, :, position], f", {label}", _MARKERS[position])
    _finish(axes, outcomes, title, "wage bin offered", "share of offers at or below")
    axes.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def _finish(axes: "Axes", outcomes: Outcomes, title: str, xlabel: str, ylabel: str) -> None:
    if len(outcomes.draws) > 1:
        label = f"95% {'credible' if outcomes.point is None else 'bootstrap'} band"
        axes.fill_between([], [], [], color="0.5", alpha=0.3, lw=0, label=label)
    title += " (simulated data)" * ("simulated" in outcomes.data.frame)
    finish(axes, title=title, xlabel=xlabel, ylabel=ylabel)
