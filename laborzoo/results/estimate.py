"""The result of maximum likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from laborzoo.errors import warn_of
from laborzoo.results.columns import Column, scalars
from laborzoo.results.description import Term
from laborzoo.results.diagnostics import element_name
from laborzoo.results.display import Displayed
from laborzoo.results.tabulated import Tabulated


@dataclass(frozen=True, repr=False)
class Estimate(Displayed, Tabulated):
    """``params`` includes the fixed parameters, and ``standard_errors`` leaves them out.

    A standard error that does not exist is NaN, and ``notes`` or ``warnings`` say why. For a vector
    or a matrix, ``labels`` may name the elements along each axis. ``units``, ``fixed``,
    ``simulated`` and ``terms`` are for a table: the sample's size, the fixed parameters' names,
    whether the data were simulated, and each parameter's symbol and meaning. So is ``design``,
    which says whether there were survey weights or clusters.
    """

    params: dict[str, Any]
    log_likelihood: float
    standard_errors: dict[str, Any]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    labels: Mapping[str, Sequence[Sequence[Any]]] = field(default_factory=dict)
    _: KW_ONLY
    units: int | None = None
    fixed: tuple[str, ...] = ()
    simulated: bool = False
    terms: Mapping[str, Term] = field(default_factory=dict)
    design: tuple[str, ...] = ()

    def summary(self) -> pd.DataFrame:
        """The estimated parameters and their standard errors."""
        rows = {}
        for name, errors in self.standard_errors.items():
            values, errors = np.asarray(self.params[name]), np.asarray(errors)
            axes = self.labels.get(name) or [range(length) for length in values.shape]
            for index in np.ndindex(values.shape):
                rows[element_name(name, axes, index)] = values[index], errors[index]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se"])
        return table.rename_axis("variable")

    def warn(self) -> None:
        """Issue each of ``warnings`` as a ``TrustWarning``."""
        warn_of(self.warnings)

    def as_column(self, level: float) -> Column:
        given = {n: x for n, x in self.params.items() if n not in self.standard_errors}
        fixed = scalars({name: given[name] for name in self.fixed if name in given})
        about = self.units, self.simulated, self.warnings, True, self.log_likelihood
        return Column(self.summary(), fixed, None, *about, self.terms, design=self.design)

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        remarks = [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        return f"Maximum likelihood: ln L = {self.log_likelihood:.3f}", self.summary(), remarks
