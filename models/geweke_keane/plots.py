"""Pictures of a fit."""

from typing import TYPE_CHECKING

import numpy as np

from laborzoo.results.drawing import finish
from laborzoo.results.fit import Fit

from .data import Careers
from .options import Options
from .tables import choice_shares, wage_equations

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "os^xDv+*Pp"


def draw_shares(fit: Fit[Options, Careers], axes: "Axes") -> None:
    """Actual against predicted choice shares, by period."""
    table = choice_shares(fit, 0.95, 200, np.random.default_rng(0))
    for k, (name, shares) in enumerate(table.groupby("choice", sort=False)):
        periods, colour = shares.index.get_level_values("period"), f"C{k}"
        axes.fill_between(periods, shares["lower"], shares["upper"], color=colour, alpha=0.2, lw=0)
        axes.plot(periods, shares["predicted"], color=colour, lw=1.2)
        label = str(name).replace("$", r"\$")
        axes.plot(periods, shares["actual"], _MARKERS[k], color=colour, ms=4, label=label)
    data = "simulated data" if "simulated" in fit.data else "data"
    title = f"Choice shares: {data} (markers), and the model with a 95% band (lines)"
    finish(axes, xlabel="period", ylabel="share of people", ylim=(-0.02, 1.02), title=title)
    axes.title.set_fontsize("medium")
    axes.locator_params(axis="x", integer=True)


def draw_selection(fit: Fit[Options, Careers], axes: "Axes") -> None:
    """How far least squares on accepted wages lies from the posterior, term by term."""
    table = wage_equations(fit, 0.95).query("sd > 0")
    gaps = (table["ols"] - table["mean"]) / table["sd"]
    labels = [": ".join(key).replace("$", r"\$") for key in table.index]
    axes.axvspan(-2, 2, color="0.88", label="within 2 sd")
    axes.plot(gaps, labels, "ko", ms=4, label="least squares")
    axes.invert_yaxis()
    finish(axes, xlabel="distance from the posterior mean, in posterior sds")
