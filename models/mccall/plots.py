"""Pictures of a fit. With covariates, a curve is the mean over the searchers in the data."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from laborzoo.arguments import evenly
from laborzoo.errors import SpecificationError
from laborzoo.results.drawing import draw_band, draw_wages, finish
from laborzoo.results.fit import Fit

from . import likelihood
from .data import Spells, Totals
from .options import Options
from .search import Search

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS = 200


def draw_fit(fit: Fit[Options, Spells], axes: "Axes") -> None:
    """The wages' histogram with the posterior of their density, or else the durations."""
    spells = fit.checked
    if not spells.wages.size:
        draw_durations(fit, axes)
        return
    grid = draw_wages(axes, spells.wages, spells.wages, "simulated" in spells.frame)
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
    duration, completed = spells.duration[spells.timed], spells.completed[spells.timed]
    survivor = stats.ecdf(stats.CensoredData.right_censored(duration, ~completed)).sf
    grid = evenly(int(duration.max()) + 1, 400)
    label = f"Kaplan–Meier, {duration.size:,} {'simulated ' * ('simulated' in spells.frame)}spells"
    axes.plot(grid, survivor.evaluate(grid), "o", color="0.45", ms=3, label=label)
    markets, weights = spells.design.some_markets(spells.timed)
    curves = []
    for params in fit.parameter_draws(_DRAWS):
        if "hazard" not in params:
            params = Search.of(fit.model, spells.design.at(params, markets)).derived()
        curves.append(((1 - params["hazard"]) ** grid[:, None] * weights).sum(axis=1))
    draw_band(axes, grid, curves)
    labels = {"xlabel": "duration, in the data's periods", "ylabel": "share still searching"}
    finish(axes, title="Spells of unemployment", ylim=(0, None), **labels)
