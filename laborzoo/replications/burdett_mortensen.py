"""Tables 1 and 2 and Figures 1 and 2 of Koop (2002), on any wages."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.arguments import generator
from laborzoo.data.reader import Columns
from laborzoo.data.ties import spread_ties
from laborzoo.errors import TrustWarning
from laborzoo.lab.models import ModelComparison, compare_models
from laborzoo.models.burdett_mortensen import plots
from laborzoo.models.burdett_mortensen.model import BurdettMortensen
from laborzoo.results.fit import Fit

MODELS = {
    "Basic": (None, "normal"),
    "Hetero-Param.": ("productivity", "normal"),
    "Hetero-Non.": ("productivity", "dirichlet"),
    "Error-Param.": ("error", "normal"),
    "Error-Non.": ("error", "dirichlet"),
}
"""The paper's headings, with the extension and the mixing that each stands for."""

CPS_ROUNDING = 23.74
"""The step between the bundled wages' heaps: $1,000 a year, by the week and in 1992 dollars."""

_ROWS: Sequence[tuple[str, str, Any]] = (
    ("r", "reservation_wage", np.asarray),
    ("ln r", "reservation_wage", np.log),
    ("p", "productivity", np.asarray),
    ("ln p", "productivity", np.log),
    ("h", "max_wage", np.asarray),
    ("mu_pi", "log_productivity_mean", np.asarray),
    ("sigma_pi", "log_productivity_sd", np.asarray),
    ("mu_eps", "error_mean", np.asarray),
    ("sigma_eps", "error_sd", np.asarray),
    ("alpha", "concentration", np.asarray),
    ("clusters", "clusters", np.asarray),
)
_FIGURES = {
    1: ("Basic", "Hetero-Param.", "Hetero-Non."),
    2: ("Basic", "Error-Param.", "Error-Non."),
}


@dataclass(frozen=True, repr=False, eq=False)
class Replication:
    """The five fits, their comparison, and the width over which tied wages were spread."""

    fits: Mapping[str, Fit]
    comparison: ModelComparison
    spread: float

    @property
    def table_1(self) -> pd.DataFrame:
        """Posterior means and sds, by parameter and model."""
        rows = {
            (symbol, model): {"mean": x.mean(), "sd": x.std(ddof=1)}
            for symbol, name, scale in _ROWS
            for model, fit in self.fits.items()
            if name in fit.scalar_draws
            for x in [scale(fit.scalar_draws[name])]
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["parameter", "model"])

    @property
    def table_2(self) -> pd.DataFrame:
        """The log Bayes factor of each row's model over each column's."""
        return self.comparison.log_bayes_factors().loc[list(MODELS), list(MODELS)]

    def figure(self, number: int) -> Any:
        """Figure 1 or 2. Each curve is a posterior mean of the density, clusters included."""
        import matplotlib.pyplot as plt

        figure, axes = plt.subplots(figsize=(7, 4.2), layout="constrained")
        basic = self.fits["Basic"]
        grid = plots.draw_histogram(axes, basic.checked)
        for name, style in zip(_FIGURES[number], (":", "--", "-"), strict=True):
            curves = [
                economy.wage_density(grid) for economy in plots.some_economies(self.fits[name])
            ]
            axes.plot(grid, np.mean(curves, axis=0), style, color="black", lw=1.2, label=name)
        axes.set_title(f"Figure {number}: empirical and fitted wage densities")
        axes.legend(frameon=False)
        return figure

    def save(self, folder: str | Path) -> None:
        """Write the tables as CSV, the figures as PNG, and the fits."""
        import matplotlib.pyplot as plt

        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.table_1.to_csv(folder / "table-1.csv")
        self.table_2.to_csv(folder / "table-2.csv")
        self.comparison.table.to_csv(folder / "evidence.csv")
        for number in _FIGURES:
            figure = self.figure(number)
            figure.savefig(folder / f"figure-{number}.png", dpi=150)
            plt.close(figure)
        for name, fit in self.fits.items():
            fit.save(folder / f"{name.lower().rstrip('.')}.nc")

    def __repr__(self) -> str:
        cells = self.table_1.apply(lambda row: f"{row['mean']:.5g} ({row['sd']:.3g})", axis=1)
        wide = cells.unstack(fill_value="").loc[cells.index.unique("parameter"), list(MODELS)]
        return "\n\n".join(
            [
                f"Table 1: posterior means (sds), on {self.fits['Basic'].units:,} wages"
                + f", the tied ones spread over a width of {self.spread:g}" * bool(self.spread),
                wide.rename_axis(index=None, columns=None).to_string(),
                "Table 2: log Bayes factors, row over column",
                self.table_2.rename_axis(index=None).to_string(float_format="{:.1f}".format),
                repr(self.comparison),
            ]
        )


def replicate(
    data: Any,
    priors: Any = "paper",
    *,
    spread: float = 0.0,
    columns: Columns = None,
    random_seed: int | Generator | None = None,
    **fit_kwargs: Any,
) -> Replication:
    """Fit the paper's five models and compare them. Its priors suit weekly wages in dollars.

    Error-Non. has no proper posterior if wages are tied. A ``spread`` above zero is the width
    over which ``spread_ties`` first moves such wages, for all five models alike.
    """
    rng, fits = generator(random_seed), {}
    if spread:
        data, columns = spread_ties(data, spread, rng, columns=columns), None
    for name, (extension, mixing) in MODELS.items():
        # The comparison issues the same warnings, with the name of the model that they concern.
        with warnings.catch_warnings(action="ignore", category=TrustWarning):
            model = BurdettMortensen(extension, mixing, priors=priors)
            fits[name] = model.fit(data, random_seed=rng, columns=columns, **fit_kwargs)
    return Replication(fits, compare_models(fits, random_seed=rng), spread)
