"""The options of ``McCall``. The command line reads them without importing PyMC."""

from dataclasses import dataclass, field
from typing import Any

from ..options import FORMULAS


@dataclass(frozen=True, repr=False)
class Options:
    """McCall search with a reservation wage (Christensen and Kiefer)."""

    offers: str = field(
        default="exponential",
        metadata={
            "choices": ("exponential", "gamma", "lognormal"),
            "help": "The distribution of wage offers.",
        },
    )
    discount: float = field(
        default=0.9, metadata={"help": "The discount factor for one period of the durations."}
    )
    measurement_error: bool = field(
        default=False, metadata={"help": "Whether wages are reported with a lognormal error."}
    )
    formulas: Any = field(default=None, metadata=FORMULAS)


def patience(options: Options) -> float:
    """β/(1 − β), the value today of one unit in every later period."""
    return options.discount / (1 - options.discount)
