"""Pictures of a fit. With covariates, a curve is the mean over the searchers in the data."""

from typing import TYPE_CHECKING

import numpy as np

from laborzoo.arguments import evenly
from laborzoo.errors import SpecificationError
from laborzoo.results.drawing import draw_band, draw_wages, finish
from laborzoo.results.fit import Fit

from . import likelihood
from .data import Spells, Totals
from .options import Options
from .search import Search
from .shares import lengths

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 200


def draw_fit(fit: Fit[Options, Spells], axes: "Axes") -> None:
    """The wages' histogram with the posterior of their density, or else the durations."""
    spells = fit.checked
    if not spells.wages.size:
        draw_durations(fit, axes)
        return
    wages, people = spells.wage[spells.paid], spells.design.weights[spells.paid]
    shares = people / people.sum() if (people != 1).any() else None
    grid = draw_wages(axes, wages, wages, "simulated" in spells.frame, shares)
    wage = grid[grid > 0, None]
    markets, weights = spells.design.some_markets(spells.paid)
    each, curves = Totals(0, 0, 1, wage, np.log(wage), np.log(wage) ** 2, wage), []
    for draw in fit.parameter_draws(_DRAWS):
        search = Search.of(fit.model, params := spells.design.at(draw, markets))
        arguments = search.offers, search.reservation_wage, search.log_acceptance
        if "error_sd" in params:
            density = likelihood.of_reports(each.log_total, *arguments, params["error_sd"])
        else:
            density = likelihood.of_wages(each, *arguments)
        curves.append((np.exp(density) * weights).sum(axis=1))
    draw_band(axes, wage[:, 0], curves)
    finish(axes, title=f"Accepted wages, from {fit.model.offers} offers", ylim=(0, None))


def draw_durations(fit: Fit[Options, Spells], axes: "Axes") -> None:
    """The Kaplan–Meier survivor function, with the posterior of the model's."""
    spells = fit.checked
    if not spells.timed.any():
        raise SpecificationError("These data have no durations to plot. Use fit.plot().")
    seen = lengths(fit)
    grid = evenly(int(np.nanmax(seen.values)) + 1, 400)
    simulated = "simulated " * ("simulated" in spells.frame)
    label = f"Kaplan–Meier, {spells.timed.sum():,} {simulated}spells"
    label += ", weighted" * bool((spells.design.weights != 1).any())
    if (points := _between_bins(spells, grid)).size < 2:
        points, label = grid, f"{label}, spread within bins by the fit"
    axes.plot(points, seen.beyond(points), "o", color="0.45", ms=3, label=label)
    markets, weights = spells.design.some_markets(spells.timed)
    curves = []
    for params in fit.parameter_draws(_DRAWS):
        if "hazard" not in params:
            params = Search.of(fit.model, spells.design.at(params, markets)).derived()
        curves.append(((1 - params["hazard"]) ** grid[:, None] * weights).sum(axis=1))
    draw_band(axes, grid, curves)
    unit = f"{fit.model.time_unit}s" if fit.model.time_unit else "the data's periods"
    since = " since entry" * ("entry" in spells.kinds)
    labels = {"xlabel": f"duration{since}, in {unit}", "ylabel": "share still searching"}
    finish(axes, title="Spells of unemployment", ylim=(0, None), **labels)


def _between_bins(spells: Spells, grid: np.ndarray) -> np.ndarray:
    """The lengths of which it is known, for each spell that ended, whether it outlasted them."""
    who = spells.binned & ~spells.censored
    if not who.any():
        return grid
    least = np.sort((spells.duration - spells.entry)[who])
    most = np.sort((spells.duration - spells.entry + spells.width - 1)[who])
    points = np.union1d(grid, most[most <= grid[-1]])
    return points[np.searchsorted(least, points, "right") == np.searchsorted(most, points, "right")]
