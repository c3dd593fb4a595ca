"""Which model do the data favour?"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import arviz_stats as azs
import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator
from scipy import special

from laborzoo.arguments import generator
from laborzoo.errors import DataError, SpecificationError, TrustWarning, warn_of
from laborzoo.results.display import Displayed
from laborzoo.results.fit import Fit


@dataclass(frozen=True, repr=False, eq=False)
class ModelComparison(Displayed):
    """``table`` has a row for each model, the one with the most evidence first.

    Bayes factors are against that one, and probabilities take the models as equally likely
    beforehand. ``loo`` holds ArviZ's own PSIS-LOO results.
    """

    table: pd.DataFrame
    loo: Mapping[str, Any]
    warnings: tuple[str, ...]

    @property
    def best(self) -> str:
        """The model with the most evidence."""
        return str(self.table.index[0])

    def log_bayes_factors(self) -> pd.DataFrame:
        """The log Bayes factor of each row's model over each column's."""
        evidence = self.table["log_evidence"].to_numpy()
        return pd.DataFrame(evidence[:, None] - evidence, self.table.index, list(self.table.index))

    def plot(self) -> Any:
        """Bayes factors beside predictive scores, with bars of two errors. Returns the figure."""
        import matplotlib.pyplot as plt

        table, size = self.table[::-1], (9, 1.4 + 0.4 * len(self.table))
        figure, panels = plt.subplots(1, 2, figsize=size, sharey=True, layout="constrained")
        columns = {
            "log Bayes factor": ("log_bayes_factor", "se_log_bayes_factor"),
            "difference in PSIS-LOO score": ("elpd_difference", "se_elpd_difference"),
        }
        for axes, (label, (value, error)) in zip(panels, columns.items(), strict=True):
            axes.axvline(0, color="0.7", lw=1)
            axes.errorbar(table[value], range(len(table)), xerr=2 * table[error], fmt="ko")
            axes.set_xlabel(f"{label}, against {self.best}", parse_math=False)
        panels[0].set_yticks(range(len(table)), map(str, table.index), parse_math=False)
        return figure

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        shown = self.table.drop(columns=["se_log_evidence", "se_elpd_loo", "p_loo", "elpd_loo"])
        shown = shown.rename(
            columns={"se_log_bayes_factor": "se_mc", "se_elpd_difference": "se_elpd"}
        )
        remarks = [
            f"Differences are from {self.best}; se_mc is the Bayes factor's Monte Carlo error.",
            "PSIS-LOO is too kind to a wage that sets a bound of its model's support.",
            *(f"Warning for {w}" for w in self.warnings),
        ]
        return "Models, by evidence", shown, remarks


def compare_models(
    fits: Mapping[str, Fit], *, random_seed: int | Generator | None = 0, **evidence_options: Any
) -> ModelComparison:
    """Compare fits of one data set by evidence and by PSIS-LOO.

    Other arguments go to each fit's ``log_evidence``.
    """
    if (
        not isinstance(fits, Mapping)
        or len(fits) < 2
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise SpecificationError(
            'Give two or more fits by name, as in {"basic": fit, "error": other}.'
        )
    _refuse_different_data(fits)
    rows, loo, reasons = {}, {}, []
    for (name, fit), rng in zip(fits.items(), generator(random_seed).spawn(len(fits)), strict=True):
        # The same warnings are issued below, with the name of the model that they concern.
        with warnings.catch_warnings(action="ignore", category=TrustWarning):
            evidence = fit.log_evidence(random_seed=rng, **evidence_options)
        loo[name], from_arviz = _psis_loo(fit)
        reasons += [
            f"{name}: {reason}"
            for reason in dict.fromkeys((*fit.warnings, *evidence.warnings, *from_arviz))
        ]
        rows[name] = {
            "log_evidence": evidence.value,
            "se_log_evidence": evidence.se,
            "method": evidence.method,
            "elpd_loo": loo[name].elpd,
            "se_elpd_loo": loo[name].se,
            "p_loo": loo[name].p,
            "pareto_k": float(loo[name].pareto_k.max()),
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table = table.sort_values("log_evidence", ascending=False)
    best, others = table.iloc[0], np.arange(len(table)) > 0
    gaps = np.array(
        [loo[name].elpd_i.values - loo[best.name].elpd_i.values for name in table.index]
    )
    table.insert(2, "log_bayes_factor", table["log_evidence"] - best["log_evidence"])
    table.insert(
        3,
        "se_log_bayes_factor",
        others * np.hypot(table["se_log_evidence"], best["se_log_evidence"]),
    )
    table.insert(4, "probability", special.softmax(table["log_evidence"]))
    table.insert(8, "elpd_difference", gaps.sum(axis=1))
    table.insert(9, "se_elpd_difference", np.sqrt(gaps.shape[1] * gaps.var(axis=1)))
    warn_of(reasons)
    return ModelComparison(table, loo, tuple(reasons))


def _refuse_different_data(fits: Mapping[str, Fit]) -> None:
    (first, reference), *rest = ((n, f.checked.observed) for n, f in fits.items())
    for name, observed in rest:
        if not np.array_equal(observed, reference, equal_nan=True):
            raise DataError(
                f"{name!r} and {first!r} were fitted to different data, so their evidence cannot "
                "be compared. Use the same rows in the same order, with the same columns, unit "
                "and top-coding."
            )


def _psis_loo(fit: Fit) -> tuple[Any, list[str]]:
    pointwise = fit.pointwise_log_likelihood().to_dataset(name="unit_log_likelihood")
    ess = fit.summary()["ess_bulk"].mean()
    efficiency = min(1.0, ess / (pointwise.sizes["chain"] * pointwise.sizes["draw"]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = azs.loo(
            xr.DataTree.from_dict({"log_likelihood": pointwise}), pointwise=True, reff=efficiency
        )
    return result, list(dict.fromkeys(f"PSIS-LOO: {warning.message}" for warning in caught or ()))
