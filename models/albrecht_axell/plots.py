"""Pictures of a fit. With formulas, each is of all the workers together."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from laborzoo.custom_ops.nash.response import MINIMUM_WAGE
from laborzoo.data.survey import WEIGHT
from laborzoo.errors import SpecificationError
from laborzoo.results import drawing
from laborzoo.results.fit import Fit

from . import life_table
from .data import Spells
from .market import Draws, Market, economies_of, markets_of
from .options import Options
from .outcomes import economy_outcomes, in_stock, over_workers
from .simulator import levels_given_spells

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS, _ROWS = 400, 40_000


def draw_survival(fit: Fit[Options, Spells], axes: "Axes") -> None:
    """The survivor function against Kaplan–Meier, as in the paper's Figures 1 and 2.

    Both begin where the first worker enters. If all spells are in progress, it is the time so far.
    """
    market, data = _market_and_data(fit)
    if data.in_progress.all():
        market, (edges, survival) = in_stock(market), life_table.time_so_far(data)
        ylabel = "share of spells in progress that have lasted so long"
    else:
        table = life_table.kaplan_meier(data)
        first = int(np.argmax(table["at_risk"] > 0))
        edges, hazard = life_table.edges_of(table)[first:], table["kaplan_meier_hazard"].to_numpy()
        survival = np.append(1, np.cumprod(1 - hazard[first:]))
        ylabel = "share without a job" + f", of those at duration {edges[0]}" * (first > 0)
    grid = np.union1d(np.linspace(edges[0], edges[-1], 300).astype(int), edges[0] + np.arange(3))
    curves = life_table.survival_of(market, data.design.shares, grid)
    drawing.draw_band(axes, grid, curves / curves[:, :1])
    axes.plot(edges, survival, "o", ms=3.5, mfc="w", color="k", label=_label(data))
    _finish(fit, axes, xlabel=_duration(fit), ylabel=ylabel, ylim=(0, 1.02))


def draw_hazard(fit: Fit[Options, Spells], axes: "Axes") -> None:
    """The hazard for one period, averaged over cells that each hold several hires."""
    market, data = _market_and_data(fit)
    edges = life_table.edges_with_enough_hires(data)
    observed = life_table.kaplan_meier(data, edges)["kaplan_meier_hazard"].to_numpy()
    fitted = life_table.hazards_of(life_table.survival_of(market, data.design.shares, edges))
    observed, fitted = (1 - (1 - x) ** (1 / np.diff(edges)) for x in (observed, fitted))
    drawing.draw_band(axes, edges, np.hstack([fitted, fitted[:, -1:]]), step="post")
    axes.plot((edges[:-1] + edges[1:]) / 2, observed, "o", mfc="w", color="k", label=_label(data))
    ylabel = f"chance of a job in a {fit.model._period}"
    _finish(fit, axes, xlabel=_duration(fit), ylabel=ylabel, yscale="log")


def draw_wages(fit: Fit[Options, Spells], axes: "Axes") -> None:
    """Reported wages, against their density among workers with the same spells."""
    market, data = _market_and_data(fit)
    if not data.has_wages:
        raise SpecificationError("These data have no wages to draw. Use kind='fit' or 'hazard'.")
    wage = data.wage[data.has_wage]
    weights = data.design.weights[data.has_wage]
    shares = weights / weights.sum() if WEIGHT in data.frame else None
    grid = drawing.draw_wages(axes, wage, wage, "simulated" in data.frame, shares)
    by_draw = (x.reshape(-1, data.design.shares.size, *x.shape[1:]) for x in market)
    curves = [
        stats.lognorm.pdf(grid[:, None], one.error_sd.ravel(), scale=np.exp(one.log_wages.ravel()))
        @ _reported_levels(one, data).ravel()
        for one in map(Market._make, zip(*by_draw, strict=True))
    ]
    drawing.draw_band(axes, grid, curves)
    _finish(fit, axes, ylim=(0, None))


def draw_minimum_wage(fit: Fit[Options, Spells], axes: "Axes") -> None:
    """The change in welfare under minimum wages up to 30% above each market's lowest wage."""
    grid = np.linspace(1, 1.3, 31)
    draws = _draws(fit).among(*fit.checked.design.some_markets(np.arange(fit.units)))
    economies, curves = economies_of(fit.model, draws.params), []
    by_market = economy_outcomes(economies)
    before = over_workers(by_market, draws)["welfare"]
    for ratio in grid:
        economies[:, MINIMUM_WAGE] = ratio * by_market["lowest_wage"]
        after = over_workers(economy_outcomes(economies), draws)["welfare"]
        curves.append(100 * (after / before - 1))
    axes.axhline(0, color="0.6", lw=1)
    drawing.draw_band(axes, grid, np.transpose(curves))
    labels = {"xlabel": "minimum wage over the lowest wage", "ylabel": "change in welfare, %"}
    _finish(fit, axes, **labels)


def _reported_levels(markets: Market, data: Spells) -> np.ndarray:
    """By market and true wage, the expected share of all the reported wages."""
    paid = data.by_market[1]
    levels = levels_given_spells(markets, paid.market, *paid.rows.T[:2])
    weights = data.design.weights[data.has_wage]
    levels *= np.bincount(paid.row_of, weights)[:, None] / weights.sum()
    return np.transpose([np.bincount(paid.market, x, len(markets.shares)) for x in levels.T])


def _draws(fit: Fit[Options, Spells]) -> Draws:
    design = fit.checked.design
    return Draws.of(fit, design, min(_DRAWS * design.shares.size, _ROWS))


def _market_and_data(fit: Fit[Options, Spells]) -> tuple[Market, Spells]:
    return markets_of(fit.model, _draws(fit).params), fit.checked


def _label(data: Spells) -> str:
    kind = "simulated " * ("simulated" in data.frame) + "weighted " * (WEIGHT in data.frame)
    if data.in_progress.all():
        return f"{data.units:,} {kind}spells in progress"
    return f"Kaplan–Meier, {(~data.in_progress).sum():,} {kind}spells"


def _duration(fit: Fit[Options, Spells]) -> str:
    return f"{fit.model._period}s of unemployment"


def _finish(fit: Fit[Options, Spells], axes: "Axes", **labels: object) -> None:
    version = "Equilibrium" if fit.model.equilibrium else "Unrestricted"
    drawing.finish(axes, title=f"{version} model, {fit.model.types} types", **labels)
