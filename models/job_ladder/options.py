"""The options of ``JobLadder``. The command line reads them without importing PyMC."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from ..options import FORMULAS, TIME_UNIT, TOP_CODE


@dataclass(frozen=True, repr=False)
class Options:
    """Search on the job, for a household panel (Bontemps, Robin and van den Berg)."""

    reallocation: bool = field(
        default=True, metadata={"help": "Whether a worker can be forced to move to any wage."}
    )
    _: KW_ONLY
    knots: Any = field(
        default=9,
        metadata={"json": True, "help": "Where the wage density may bend: a number, or a list."},
    )
    top_code: float | None = field(default=None, metadata=TOP_CODE)
    time_unit: str | None = field(default=None, metadata=TIME_UNIT)
    formulas: Any = field(default=None, metadata=FORMULAS)
