"""The options of ``CCPSearch``. The command line reads them without importing PyMC."""

from dataclasses import dataclass, field
from typing import Any

from ..options import TIME_UNIT


@dataclass(frozen=True, repr=False)
class Options:
    """Nonstationary search with preference shocks (Arcidiacono et al. 2023)."""

    types: int = field(default=1, metadata={"help": "Unobserved worker types."})
    wage_bins: Any = field(
        default=10,
        metadata={"json": True, "help": "The number of wage bins, or a list of their wages."},
    )
    discount_rate: float = field(default=0.05, metadata={"help": "The discount rate, per year."})
    minimum_wage: Any = field(
        default=None,
        metadata={
            "json": True,
            "help": "It gets the first bin, and censors first wages. A list gives one per period.",
        },
    )
    periods: int = field(
        default=1,
        metadata={"help": "Calendar periods, each with its own wage bins and mean first wage."},
    )
    horizon: int = field(
        default=269, metadata={"help": "The days of unemployment after which spells are censored."}
    )
    acceptance: str = field(
        default="rising",
        metadata={
            "choices": ("rising", "hazard"),
            "help": "A curve that can only rise, or the paper's curve for the lowest bin's hazard.",
        },
    )
    time_unit: str | None = field(
        default=None,
        kw_only=True,
        metadata=TIME_UNIT
        | {"help": "That of durations and exposures, if not years. Rates stay per year."},
    )
