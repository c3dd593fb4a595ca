"""The tables and figures of Arcidiacono et al. (2023), on a simulated economy of the same size."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.arguments import generator
from laborzoo.errors import TrustWarning, warn_of
from laborzoo.models.ccp_search.estimate import SearchEstimate
from laborzoo.models.ccp_search.model import CCPSearch
from laborzoo.models.ccp_search.outcomes import Outcomes, employed_table, exit_table
from laborzoo.results.fit import Fit

MODEL = CCPSearch(types=2, wage_bins=50, minimum_wage=1726)

PARAMS: dict[str, Any] = {
    # Table 5.
    "shares": [0.867, 0.133],
    "arrival": [0.349, 0.408],
    "separation": [0.259, 0.083],
    "wage_utility": 0.323,
    "switching_cost": 0.986,
    # §6.2 gives the ends of these curves: from 2.9 and 6.1 offers a year to 1.
    "unemployed_arrival_curve": [1.073, -2.3, 1.4, -0.173],
    "unemployed_arrival_power": [1.699],
    "unemployed_arrival_shift": [0.0],
    # The paper does not print the rest. We chose them to resemble its Tables 1, 2 and 6.
    "first_log_wage_mean": [7.8, 8.9],
    "first_log_wage_sd": [0.5, 0.6],
    "offer_cutoffs": [0.23, -2.7, 0.32, 4.38],
    "offer_wage_slope": -2.15,
    "offer_floor_shift": 0.31,
    "offer_type_shift": [-1.0],
    "unemployed_offer_scale": [0.91, 0.68],
    "unemployed_offer_shift": [-1.73, -1.88],
    "unemployed_offer_trend": [0.22, 0.19],
    "acceptance_start": [-0.58, -2.41],
    "acceptance_rise": [[1.02, 0.69, 0.71], [0.9, 0.74, 0.87]],
}

WORKERS = 494_000
"""They have about the paper's 1,314,384 employment and 15,454 unemployment spells."""

_WINDOW, _WINDOWS = 10 / 12, 3  # January to October, of 2003 to 2005.
_RECORDED = 0.074
_FIGURES = {
    2: "offers",
    3: "arrival",
    4: "unemployed_offers",
    5: "wages",
    9: "flow",
    10: "job_finding",
    11: "value",
    12: "acceptance",
}


def register(workers: int = WORKERS, random_seed: int | Generator | None = None) -> pd.DataFrame:
    """Simulated spells. As in §4.3, a job is censored each year and goes on as a new spell."""
    spells = MODEL.simulate(
        PARAMS, workers, random_seed, years=_WINDOWS * _WINDOW, recorded=_RECORDED
    )
    end = spells.groupby("id")["duration"].cumsum()
    start, employed, pieces = end - spells["duration"], spells["state"] == "employed", []
    for window in range(_WINDOWS):
        closes = (window + 1) * _WINDOW if window < _WINDOWS - 1 else np.inf
        inside = end.clip(upper=closes) - start.clip(lower=window * _WINDOW)
        piece = spells.assign(duration=inside)
        piece.loc[end > closes, "destination"] = "censored"
        piece.loc[end > closes, ["next_wage", "next_wage_bin"]] = np.nan
        pieces.append(piece[employed & (inside > 0)])
    return pd.concat([*pieces, spells[~employed]]).sort_index(kind="stable", ignore_index=True)


@dataclass(frozen=True, repr=False, eq=False)
class Replication:
    """The three-step estimate and the Bayesian fit of one simulated register."""

    estimate: SearchEstimate
    fit: Fit

    @property
    def spells(self) -> dict[str, int]:
        """How many there are, by state."""
        return self.fit.data["state"].value_counts().to_dict()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each method's warnings, after its name."""
        results = self._results.items()
        return tuple(f"{name}: {text}" for name, result in results for text in result.warnings)

    @cached_property
    def table_5(self) -> pd.DataFrame:
        """By parameter, type and method: the truth, the estimate and its 95% interval.

        The truth is the published value. The last rows are the arrival rates of §6.2.
        """
        truth = _table_5(self._truth)["estimate"]
        tables = {name: _table_5(self._outcomes(name)) for name in self._results}
        table = pd.concat(
            {name: each.assign(truth=truth) for name, each in tables.items()}, names=["method"]
        )[["truth", "estimate", "lower", "upper"]]
        covered = table["truth"].between(table["lower"], table["upper"])
        return table.assign(covered=covered.where(table["lower"].notna()))

    @cached_property
    def table_6(self) -> pd.DataFrame:
        """Exits from unemployment, in the simulated economy and by each method."""
        tables = {name: exit_table(self._outcomes(name)) for name in self._results}
        return pd.concat({"truth": exit_table(self._truth), **tables}, names=["method"])

    def save(self, folder: str | Path) -> None:
        """Write the tables as CSV, the fit's figures as PNG, and the fit."""
        import matplotlib.pyplot as plt

        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        self.table_5.to_csv(folder / "simulated-table-5.csv")
        self.table_6.to_csv(folder / "simulated-table-6.csv")
        for number, kind in _FIGURES.items():
            figure = self.fit.plot(kind)
            figure.savefig(folder / f"simulated-figure-{number}.png", dpi=150)
            plt.close(figure)
        self.fit.save(folder / "simulated-fit.nc")

    @property
    def _results(self) -> dict[str, SearchEstimate | Fit]:
        return {"three-step": self.estimate, "bayes": self.fit}

    @property
    def _truth(self) -> Outcomes:
        return Outcomes.at(MODEL, MODEL._checked(PARAMS), self.estimate._data)

    def _outcomes(self, method: str) -> Outcomes:
        return Outcomes.of(MODEL, self._results[method], draws=None)

    def __repr__(self) -> str:
        counts = " and ".join(f"{count:,} {state}" for state, count in self.spells.items())
        return "\n\n".join(
            [
                f"A simulated economy with the published parameters, not Hungary: {counts} spells.",
                "Table 5 (simulated): estimates and 95% intervals",
                self.table_5.to_string(float_format="{:.4f}".format, na_rep="-"),
                "Table 6 (simulated): spells of unemployment that end in a job",
                self.table_6.to_string(float_format="{:.4g}".format),
                *(f"Warning for {warning}" for warning in self.warnings),
            ]
        )


def _table_5(outcomes: Outcomes) -> pd.DataFrame:
    ends = outcomes.band(lambda markets: np.transpose([m.search.arrival for m in markets]), 0.95)
    rows = {
        (f"unemployed_arrival_{name}", str(r + 1)): ends[:, day, r]
        for name, day in (("first", 0), ("last", -1))
        for r in range(MODEL.types)
    }
    table = employed_table(outcomes, 0.95)
    more = pd.DataFrame(rows, table.columns).T.rename_axis(table.index.names)
    return pd.concat([table, more])


def replicate(
    workers: int = WORKERS,
    bootstrap: int = 100,
    *,
    random_seed: int | Generator | None = None,
    **fit_kwargs: Any,
) -> Replication:
    """Simulate a register, and estimate it both ways. Other arguments go to ``fit``."""
    for_data, for_bootstrap, for_chains = generator(random_seed).spawn(3)
    spells = register(workers, for_data)
    # The same warnings are issued below, with the name of the method that they concern.
    with warnings.catch_warnings(action="ignore", category=TrustWarning):
        estimate = MODEL.mle(spells, bootstrap=bootstrap, random_seed=for_bootstrap)
        result = Replication(estimate, MODEL.fit(spells, random_seed=for_chains, **fit_kwargs))
    warn_of(result.warnings)
    return result
