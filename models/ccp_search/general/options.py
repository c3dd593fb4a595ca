"""The options of ``GeneralCCPSearch``. The command line reads them without importing PyMC."""

from dataclasses import dataclass, field
from typing import Any

from ...options import TIME_UNIT


@dataclass(frozen=True, repr=False)
class Options:
    """Search with job types, amenities and moves within the firm (Arcidiacono et al. 2023)."""

    wage_bins: Any = field(
        default=5,
        metadata={"json": True, "help": "The number of wage bins, or a list of their wages."},
    )
    utility: str = field(
        default="log", metadata={"choices": ("log", "crra"), "help": "The utility of the wage."}
    )
    discount_rate: float = field(default=0.05, metadata={"help": "The discount rate, per year."})
    stretches: int = field(
        default=1, metadata={"help": "Stretches of unemployment, each with hazards of its own."}
    )
    stretch_years: float = field(
        default=0.25, metadata={"help": "The length of each stretch but the last, in years."}
    )
    offer_tilt: Any = field(
        default=0.0,
        metadata={
            "json": True,
            "help": "The unemployed draw the offers of the employed, weighted by this power of "
            "the wage. A list gives one for each stretch.",
        },
    )
    state_changes: Any = field(
        default=None,
        metadata={"json": True, "help": "The rates per year from each aggregate state to each."},
    )
    time_unit: str | None = field(
        default=None,
        kw_only=True,
        metadata=TIME_UNIT | {"help": "That of the durations, if not years. Rates stay per year."},
    )
