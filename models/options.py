"""The options that models share. The command line reads them without importing PyMC."""

from dataclasses import dataclass, field
from typing import Any

FORMULAS = {
    "json": True,
    "help": """Covariates and groups, as in '{"arrival": "~ age + (1 | region)"}'.""",
}
"""The metadata of the field of a model's ``Options`` that becomes ``--formulas``."""

TIME_UNIT = {
    "choices": (None, "day", "week", "fortnight", "month", "quarter", "year"),
    "help": "The unit of the durations. It sets any default discounting to 5% a year.",
}

TOP_CODE = {"help": "Wages at or above this are known only to be at least this."}


@dataclass(frozen=True, repr=False)
class Options:
    """A model with no options of its own."""

    formulas: Any = field(default=None, kw_only=True, metadata=FORMULAS)
