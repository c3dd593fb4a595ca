"""The simulated example of Christensen and Kiefer, §2, and their Figures 1 to 6."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.arguments import generator
from laborzoo.models.mccall.estimate import SearchEstimate
from laborzoo.models.mccall.maximum import Surface
from laborzoo.models.mccall.model import McCall
from laborzoo.models.mccall.search import Search
from laborzoo.results.display import Displayed

SEARCHERS, PERIODS = 100, 15
TRUTH = {
    "spells": {"offer_rate": 1.0, "arrival": 0.3, "income": -0.66},
    "wages": {"offer_rate": 1.0, "arrival": 1.0, "income": -1.0},
}
"""The paper's two economies. Of the second it uses the wages alone."""

PUBLISHED = {
    "spells": {"offer_rate": 1.026, "arrival": 0.309, "income": -0.617},
    "wages": {"offer_rate": 0.962, "arrival": 1.0, "income": -1.14},
}
_PUBLISHED_SOLUTIONS = {
    "spells": {"reservation_wage": 0.702, "acceptance": 0.486},
    "wages": {"reservation_wage": 1.37},
}
_SYMBOLS = {"offer_rate": "γ", "offer_shape": "σ", "arrival": "p", "income": "y"}
_POINTS = 60
_SPAN = np.linspace(-2.2, 2.2, _POINTS)


@dataclass(frozen=True, repr=False, eq=False)
class Replication(Displayed):
    """New simulated samples from the paper's two economies, and the estimates from them."""

    samples: Mapping[str, pd.DataFrame]
    estimates: Mapping[str, SearchEstimate]

    @property
    def table(self) -> pd.DataFrame:
        """``solved`` is what our solver makes of the paper's estimates."""
        parts = {}
        for sample, estimate in self.estimates.items():
            truth, solved = (McCall().solve(p[sample]).iloc[0] for p in (TRUTH, PUBLISHED))
            columns = {
                "truth": {**TRUTH[sample], **truth},
                "paper": PUBLISHED[sample] | _PUBLISHED_SOLUTIONS[sample],
                "solved": solved,
            }
            ours = estimate.summary().join(estimate.intervals())
            parts[sample] = pd.DataFrame(columns, index=ours.index).join(ours)
        return pd.concat(parts, names=["sample"])

    def figure(self) -> Any:
        """Figures 1 to 6. The paper's surfaces are drawn as contour maps."""
        import matplotlib.pyplot as plt

        figure, grid = plt.subplots(2, 3, figsize=(12, 7.5), layout="constrained")
        axes, spells, wages = grid.ravel(), self.samples["spells"], self.samples["wages"]
        certain, known = {"arrival": 1.0}, {"income": TRUTH["spells"]["income"]}

        alone = McCall(priors=certain | {"income": TRUTH["wages"]["income"]}).mle(wages)
        rates = alone.params["offer_rate"] * (1 + np.arange(-20, 80) / 2000 + 1e-9)
        alone.plot(values=rates, axes=axes[0])
        _draw_surface(axes[1], self.estimates["wages"], "income")
        self.estimates["wages"].plot("offer_rate", axes=axes[2])
        _draw_surface(axes[3], McCall(priors=known).mle(spells[["wage"]].dropna()), "arrival")
        _draw_surface(axes[4], McCall(priors=known).mle(spells), "arrival")
        picture = _draw_ridge(axes[5], spells)
        titles = (
            *("wages, γ alone", "wages, γ and y", "wages, profile over y"),
            *("wages, γ and p", "wages and durations", "gamma offers"),
        )
        for number, (panel, title) in enumerate(zip(axes, titles, strict=True), start=1):
            panel.set(title=f"Figure {number}: {title}", xlabel="offer_rate γ, per unit of wage")
        figure.colorbar(picture, ax=grid, shrink=0.6, label="likelihood over its maximum")
        figure.suptitle(f"Likelihoods of {SEARCHERS} simulated searchers")
        return figure

    def save(self, folder: Path) -> None:
        """Write the samples, the table and the figures."""
        for name, sample in self.samples.items():
            sample.to_csv(folder / f"simulated-{name}.csv", index=False)
        self.table.to_csv(folder / "estimates.csv")
        self.figure().savefig(folder / "figures.png", dpi=130)

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        remarks = [
            "The paper's samples are not published, so ours are new simulated ones, and the "
            "estimates differ from the paper's by sampling error. solved is what its estimates "
            "imply at a discount factor of 0.9, which it does not state.",
            *(f"Warning: {text}" for each in self.estimates.values() for text in each.warnings),
        ]
        return "Christensen and Kiefer, §2, by maximum likelihood", self.table, remarks


def replicate(random_seed: int | Generator | None = 1) -> Replication:
    """Simulate the two samples, and estimate §2f on one and §2c on the other."""
    rng = generator(random_seed)
    spells = McCall().simulate(TRUTH["spells"], SEARCHERS, rng, censor_at=PERIODS)
    wages = McCall().simulate(TRUTH["wages"], SEARCHERS, rng)[["wage", "simulated"]]
    estimates = {"spells": McCall().mle(spells), "wages": McCall(priors={"arrival": 1}).mle(wages)}
    return Replication({"spells": spells, "wages": wages}, estimates)


def _draw_surface(axes: Any, estimate: SearchEstimate, name: str) -> None:
    """The likelihood is 0 beyond the wall, where r would pass the lowest wage."""
    params, surface = estimate.params, estimate._surface
    rates = params["offer_rate"] + estimate.standard_errors["offer_rate"] * _SPAN
    searches = (Search.of(surface.options, params | {"offer_rate": rate}) for rate in rates)
    wall = np.array([getattr(s, f"{name}_for")(surface.spells.pooled.lowest) for s in searches])
    # The ridge is thin, so the grid follows the wall.
    values = wall - estimate.standard_errors[name] * np.linspace(0, 1, _POINTS)[:, None] ** 2
    heights = [
        [
            surface.log_likelihood(params | {"offer_rate": g, name: x})
            for g, x in zip(rates, row, strict=True)
        ]
        for row in values
    ]
    _draw_map(axes, np.broadcast_to(rates, values.shape), values, heights, name)
    axes.plot(rates, wall, "k--", lw=0.7, label="r = lowest wage")
    axes.legend(frameon=False, loc="upper left")


def _draw_ridge(axes: Any, spells: pd.DataFrame) -> Any:
    model = McCall("gamma")
    problem = model._problem(spells)
    surface, totals = Surface(model, problem.data, problem.priors), problem.data.pooled
    rates, shapes = np.linspace(0.4, 2.6, _POINTS), np.linspace(0.05, 5, _POINTS)

    def height(rate: float, shape: float) -> float:
        params = {"offer_rate": rate, "offer_shape": shape, "arrival": 1.0, "income": 0.0}
        acceptance = np.exp(Search.of(model, params).offers.tail(totals.lowest)[0])
        params["arrival"] = min(1.0, totals.exits / (totals.exits + totals.stays) / acceptance)
        params["income"] = Search.of(model, params).income_for(totals.lowest)
        return surface.log_likelihood(params)

    heights = [[height(rate, shape) for rate in rates] for shape in shapes]
    return _draw_map(axes, rates, shapes, heights, "offer_shape")


def _draw_map(axes: Any, rates: np.ndarray, values: np.ndarray, heights: Any, name: str) -> Any:
    unit = {"income": ", in wages", "arrival": ", per period"}.get(name, "")
    axes.set_ylabel(f"{name} {_SYMBOLS[name]}{unit}")
    normed = np.exp(heights - np.max(heights))
    return axes.contourf(rates, values, normed, np.linspace(0.02, 1, 15), cmap="Greys", vmin=-0.2)
