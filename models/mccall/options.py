"""The options of ``McCall``. The command line reads them without importing PyMC."""

from dataclasses import dataclass, field
from typing import Any

from ..options import FORMULAS, TIME_UNIT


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
    separation: float = field(
        default=0.0, kw_only=True, metadata={"help": "The chance in each period that a job ends."}
    )
    time_unit: str | None = field(default=None, kw_only=True, metadata=TIME_UNIT)


def period(options: Options) -> str:
    """What to call one."""
    return options.time_unit or "period"


def patience(options: Options) -> float:
    """k = β/(1 − β(1 − δ)), today's value of one more unit of pay in a job found today."""
    return options.discount / (1 - options.discount * (1 - options.separation))
