"""The experiment of Geweke, Houser and Keane: simulate a dynamic program, and fit without it."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from numpy.random import Generator

from laborzoo.arguments import generator
from laborzoo.errors import TrustWarning
from laborzoo.models.geweke_keane.model import GewekeKeane
from laborzoo.models.geweke_keane.program import KeaneWolpin
from laborzoo.models.geweke_keane.structure import structure_of
from laborzoo.models.geweke_keane.tables import wage_columns
from laborzoo.results.diagnostics import variable_of
from laborzoo.results.fit import Fit


@dataclass(frozen=True, repr=False, eq=False)
class Replication:
    """A fit to simulated careers, and how near it comes to the program that made them."""

    fit: Fit
    wage_equations: pd.DataFrame
    choice_shares: pd.DataFrame
    wealth_loss: pd.DataFrame

    @property
    def convergence(self) -> pd.DataFrame:
        """By variable: the worst R-hat and the smallest ESS among its elements."""
        by_variable = self.fit.summary().groupby(variable_of, sort=False)
        return by_variable.agg({"r_hat": "max", "ess_bulk": "min", "ess_tail": "min"})

    def save(self, folder: str | Path) -> None:
        """Write the tables as CSV, the figures as PNG, and the fit."""
        import matplotlib.pyplot as plt

        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.fit.save(folder / "fit.nc")
        for name in ("wage_equations", "choice_shares", "wealth_loss", "convergence"):
            getattr(self, name).to_csv(folder / f"{name.replace('_', '-')}.csv")
        for kind, name in (("fit", "choice-shares"), ("selection", "selection")):
            figure = self.fit.plot(kind)
            figure.savefig(folder / f"{name}.png", dpi=150)
            plt.close(figure)

    def __repr__(self) -> str:
        gaps = (self.choice_shares["actual"] - self.choice_shares["predicted"]).abs()
        wages = self.wage_equations[["true", "mean", "sd", "ols", "ols_se"]]
        return "\n\n".join(
            [
                f"Wage equations of {self.fit.units:,} simulated people, by {self.fit.model!r}",
                wages.to_string(float_format="{:.5f}".format),
                f"Predicted choice shares miss the actual ones by {gaps.mean():.3f} on average, "
                f"and by {gaps.max():.3f} at most.",
                self.wealth_loss.to_string(float_format="{:.4%}".format, na_rep="-"),
                self.convergence.round({"r_hat": 3, "ess_bulk": 0, "ess_tail": 0}).to_string(),
            ]
        )


def replicate(
    program: KeaneWolpin,
    people: int = 500,
    degree: int = 3,
    *,
    random_seed: int | Generator | None = None,
    **fit_kwargs: Any,
) -> Replication:
    """Simulate ``people`` from ``program``, and fit them. Other arguments go to ``fit``."""
    model, rng = GewekeKeane(degree), generator(random_seed)
    fit = model.fit(program.simulate(people, rng), random_seed=rng, **fit_kwargs)
    with warnings.catch_warnings(action="ignore", category=TrustWarning):  # The fit has warned.
        wages = model.wage_equations(fit)
        shares = model.choice_shares(fit, random_seed=rng)
        loss = model.wealth_loss(fit, program, random_seed=rng)
    structure = structure_of(model, fit.checked.cohort)
    wages.insert(0, "true", wage_columns(structure, program.wage_params).ravel())
    return Replication(fit, wages, shares, loss)
