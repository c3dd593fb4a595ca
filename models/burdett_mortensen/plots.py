"""Pictures of a fit."""

from typing import TYPE_CHECKING

import numpy as np

from laborzoo.results.drawing import draw_band, draw_wages, finish
from laborzoo.results.fit import Fit

from .data import Workers
from .economy import Economy, economies
from .options import Options
from .simulator import latent_distribution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {
    None: "Basic model",
    "productivity": "Heterogeneous productivity",
    "error": "Measurement error",
    "both": "Heterogeneous productivity and measurement error",
}


def draw_fit(fit: Fit[Options, Workers], axes: "Axes") -> None:
    """The wages' histogram, with the posterior of their density."""
    grid = draw_histogram(axes, fit.checked)
    _draw_band(fit, axes, grid, [economy.wage_density(grid) for economy in some_economies(fit)])


def draw_mixing(fit: Fit[Options, Workers], axes: "Axes") -> None:
    """The posterior of the distribution of productivity or, if that is fixed, of the error."""
    draws, in_logs = some_economies(fit), "productivity" not in fit.priors
    bases = [latent_distribution(economy.market) for economy in draws]
    lower, upper = np.median([(np.min(x.ppf(0.002)), np.max(x.ppf(0.998))) for x in bases], axis=0)
    grid = np.linspace(lower, upper, 400)
    shown = np.exp(grid) if in_logs else grid
    if draws[0].atoms is not None:
        base = np.mean([base.cdf(grid) for base in bases], axis=0)
        axes.plot(shown, base, "--", color="0.3", lw=1, label="base distribution")
    name = "productivity" if in_logs else "true wage less reported wage"
    unit = (
        "in logs" if fit.model.error == "multiplicative" and not in_logs else "in the wages' unit"
    )
    axes.set(xlabel=f"{name}, {unit}", ylabel="share of workers at or below")
    _draw_band(fit, axes, shown, [economy.latent_cdf(grid) for economy in draws])


def some_economies(fit: Fit[Options, Workers]) -> list[Economy]:
    """Enough draws for a band, and the same ones each time."""
    return economies(
        fit, 60 if fit.checked.design.shares[1:].size else 200, np.random.default_rng(0)
    )


def draw_histogram(axes: "Axes", workers: Workers) -> np.ndarray:
    """Draw the wages, and return a grid that spans them."""
    simulated = "simulated" in workers.frame
    return draw_wages(axes, workers.wage, workers.exact_wage, simulated, workers.wage_shares)


def _draw_band(
    fit: Fit[Options, Workers], axes: "Axes", grid: np.ndarray, curves: list[np.ndarray]
) -> None:
    draw_band(axes, grid, curves)
    title = _TITLES[fit.model.extension] + ", Dirichlet process" * (fit.model.mixing == "dirichlet")
    title += " in logs" * (fit.model.error == "multiplicative")
    finish(axes, title=title, ylim=(0, None))
