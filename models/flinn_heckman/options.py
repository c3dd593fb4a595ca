"""The options of ``FlinnHeckman``. The command line reads them without importing PyMC."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ..options import FORMULAS, TIME_UNIT, TOP_CODE


@dataclass(frozen=True, repr=False)
class Options:
    """Search and bargaining, for a labour-force survey (Flinn and Heckman)."""

    bargaining_power: Any = field(
        default=0.5,
        metadata={"help": 'The worker\'s share of the surplus: a number, or "estimate".'},
    )
    minimum_wage: float | None = field(
        default=None, metadata={"help": "The minimum wage in force when the data were collected."}
    )
    measurement_error: bool = field(
        default=False, metadata={"help": "Whether wages are reported with a lognormal error."}
    )
    discount_rate: Any = field(
        default=None,
        metadata={"help": "Per unit of the durations. By default 5% a year, in months."},
    )
    time_unit: str | None = field(default=None, metadata=TIME_UNIT)
    _: KW_ONLY
    tolerance: float = field(
        default=0.02, metadata={"help": "A wage within this share of the minimum is at it."}
    )
    top_code: float | None = field(default=None, metadata=TOP_CODE)
    job_types: Any = field(
        default=None,
        metadata={"json": True, "help": "The values of job_type, in order. By default, sorted."},
    )
    formulas: Any = field(default=None, metadata=FORMULAS)
