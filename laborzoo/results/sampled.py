"""What any posterior sample can say about itself, whatever model it came from."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from laborzoo.arguments import probability
from laborzoo.errors import SpecificationError, warn_of
from laborzoo.results import diagnostics
from laborzoo.results.display import Displayed


class Sampled(Displayed):
    """A subclass holds ``idata``."""

    idata: xr.DataTree

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By variable: the mean, the sd, a central credible interval, and the diagnostics."""
        level = probability("level", level)
        rows = {name: diagnostics.describe(x, level) for name, x in self.scalar_draws.items()}
        return pd.DataFrame(rows).T.join(self._convergence).rename_axis("variable")

    @property
    def divergences(self) -> int:
        """Divergent NUTS transitions after tuning."""
        statistics = self.idata["sample_stats"]
        return int(statistics["diverging"].sum()) if "diverging" in statistics else 0

    @property
    def converged(self) -> bool:
        """Whether R-hat, the effective sample sizes and the divergences all pass."""
        return not self._sampling_problems

    def _is_derived(self, variable: str) -> bool:
        """Whether a variable follows from the others."""
        raise NotImplementedError

    @cached_property
    def scalar_draws(self) -> dict[str, np.ndarray]:
        """By chain and draw, for each scalar. An element of a vector is named ``name[label]``."""
        return diagnostics.scalar_draws(self.idata["posterior"])

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return pd.DataFrame({n: diagnostics.convergence(x) for n, x in self.scalar_draws.items()}).T

    @cached_property
    def constants(self) -> list[str]:
        """What is one number by construction, like the chance of a wage that no firm can offer."""
        return [
            name
            for name, x in self.scalar_draws.items()
            if self._is_derived(diagnostics.variable_of(name)) and (x == x.flat[0]).all()
        ]

    @cached_property
    def _sampling_problems(self) -> list[str]:
        table, chains = (
            self._convergence.drop(self.constants),
            self.idata["posterior"].sizes["chain"],
        )
        return diagnostics.sampling_problems(table, chains, self.divergences)


class _Plain(Sampled):
    def __init__(self, idata: xr.DataTree, derived: bool = False) -> None:
        self.idata, self.derived = idata, derived

    def _is_derived(self, variable: str) -> bool:
        return self.derived


def is_worth_running_on(idata: xr.DataTree, room: int) -> bool:
    """Whether R-hat or an ESS fails, and chains that are ``room`` times as long might pass."""
    sampled = _Plain(idata, derived=True)
    table = sampled._convergence.drop(sampled.constants)
    least = table[["ess_bulk", "ess_tail"]].min(axis=None)
    fails = least < diagnostics.ESS_LIMIT or (table["r_hat"] >= diagnostics.R_HAT_LIMIT).any()
    # A small ESS is often underestimated by half.
    return bool(fails and 2 * room * least >= diagnostics.ESS_LIMIT)


def summary(idata: xr.DataTree, level: float = 0.95) -> pd.DataFrame:
    """A fit's table for the result of ``pm.sample``, with a warning if it has not converged.

    PyMC itself makes no such checks when it samples by nutpie, which is its default.
    """
    if not (isinstance(idata, xr.DataTree) and {"posterior", "sample_stats"} <= {*idata.children}):
        raise SpecificationError("Give what pm.sample returned. For a fit, call fit.summary().")
    sampled = _Plain(idata)
    warn_of(sampled._sampling_problems)
    return sampled.summary(level)
