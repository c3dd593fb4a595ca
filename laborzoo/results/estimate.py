"""The result of maximum likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from laborzoo.results.display import Displayed, warn_of


@dataclass(frozen=True, repr=False)
class Estimate(Displayed):
    """``params`` includes the fixed parameters, and ``standard_errors`` leaves them out.

    A standard error that does not exist is NaN, and ``warnings`` says why.
    """

    params: dict[str, float]
    log_likelihood: float
    standard_errors: dict[str, float]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """The estimated parameters and their standard errors."""
        rows = {name: (self.params[name], se) for name, se in self.standard_errors.items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se"])
        return table.rename_axis("variable")

    def warn(self) -> None:
        """Issue each of ``warnings`` as a ``TrustWarning``."""
        warn_of(self.warnings)

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        remarks = [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        return f"Maximum likelihood: ln L = {self.log_likelihood:.3f}", self.summary(), remarks
