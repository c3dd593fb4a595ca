"""Checked data, and the priors that apply to them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd

from laborzoo.results.fitted import fixed_values

from .design import Design


class Data(Protocol):
    """A model's checked data. If parameters can differ between rows, they have a ``design``."""

    @property
    def frame(self) -> pd.DataFrame:
        """The columns that the model uses, cleaned."""

    @property
    def observed(self) -> np.ndarray:
        """A row per unit of all that the likelihood is a density of, to tell data sets apart."""

    @property
    def units(self) -> int:
        """The number of independent units."""

    @property
    def typical_wage(self) -> float:
        """The default wage scale."""


@dataclass(frozen=True)
class Problem[D: Data]:
    """Checked data, with the priors that apply to them in the data's own unit."""

    data: D
    priors: Mapping[str, Any]
    wage_scale: float
    notes: tuple[str, ...]
    doubts: tuple[str, ...] = ()

    @property
    def fixed(self) -> dict[str, Any]:
        """The parameters that are not estimated."""
        return fixed_values(self.priors)

    @cached_property
    def design(self) -> Design:
        """Which units share their parameters."""
        return design_of(self.data)


def design_of(data: Data) -> Design:
    """Data that have none are one market, and may have a ``survey``."""
    return getattr(data, "design", None) or replace(
        Design.alike(np.arange(data.units)), survey=getattr(data, "survey", None)
    )
