"""Pictures of a fit. With formulas, each is of all the workers together."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from laborzoo.errors import SpecificationError
from laborzoo.results import drawing
from laborzoo.results.fit import Fit

from . import life_table
from .data import Spells
from .market import Draws, Market, economies_of, markets_of
from .options import Options
from .outcomes import economy_outcomes, over_workers
from .simulator import levels_given_spells

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWS, _ROWS = 400, 40_000
_DURATION = "periods of unemployment"


def draw_survival(fit: Fit[Options, Spells], axes: "Axes") -> None:
    """The survivor function against Kaplan–Meier, as in the paper's Figures 1 and 2."""
    market, data = _market_and_data(fit)
    table = life_table.kaplan_meier(data)
    edges, survival = life_table.edges_of(table), np.append(1, table["kaplan_meier_survival"])
    grid = np.unique(np.append(np.linspace(0, edges[-1], 300).astype(int), range(3)))
    drawing.draw_band(axes, grid, life_table.survival_of(market, data.design.shares, grid))
    axes.plot(edges, survival, "o", ms=3.5, mfc="w", color="k", label=_label(data))
    _finish(fit, axes, xlabel=_DURATION, ylabel="share without a job", ylim=(0, 1.02))


def draw_hazard(fit: Fit[Options, Spells], axes: "Axes") -> None:
    """The hazard for one period, averaged over cells that each hold several hires."""
    market, data = _market_and_data(fit)
    edges = life_table.edges_with_enough_hires(data)
    observed = life_table.kaplan_meier(data, edges)["kaplan_meier_hazard"].to_numpy()
    fitted = life_table.hazards_of(life_table.survival_of(market, data.design.shares, edges))
    observed, fitted = (1 - (1 - x) ** (1 / np.diff(edges)) for x in (observed, fitted))
    drawing.draw_band(axes, edges, np.hstack([fitted, fitted[:, -1:]]), step="post")
    axes.plot((edges[:-1] + edges[1:]) / 2, observed, "o", mfc="w", color="k", label=_label(data))
    _finish(fit, axes, xlabel=_DURATION, ylabel="chance of a job in a period", yscale="log")


def draw_wages(fit: Fit[Options, Spells], axes: "Axes") -> None:
    """Reported wages, against their density among workers with the same spells."""
    market, data = _market_and_data(fit)
    if not data.has_wages:
        raise SpecificationError("These data have no wages to draw. Use kind='fit' or 'hazard'.")
    wage = data.wage[data.has_wage]
    grid = drawing.draw_wages(axes, wage, wage, "simulated" in data.frame)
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
        economies[:, -1] = ratio * by_market["lowest_wage"]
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
    levels *= np.bincount(paid.row_of)[:, None] / paid.row_of.size
    return np.transpose([np.bincount(paid.market, x, len(markets.shares)) for x in levels.T])


def _draws(fit: Fit[Options, Spells]) -> Draws:
    design = fit.checked.design
    return Draws.of(fit, design, min(_DRAWS * design.shares.size, _ROWS))


def _market_and_data(fit: Fit[Options, Spells]) -> tuple[Market, Spells]:
    return markets_of(fit.model, _draws(fit).params), fit.checked


def _label(data: Spells) -> str:
    return f"Kaplan–Meier, {data.units:,} {'simulated ' * ('simulated' in data.frame)}spells"


def _finish(fit: Fit[Options, Spells], axes: "Axes", **labels: object) -> None:
    version = "Equilibrium" if fit.model.equilibrium else "Unrestricted"
    drawing.finish(axes, title=f"{version} model, {fit.model.types} types", **labels)
