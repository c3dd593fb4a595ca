"""The options of ``AlbrechtAxell``. The command line reads them without importing PyMC."""

from dataclasses import dataclass, field
from typing import Any

from ..options import FORMULAS, TIME_UNIT

MAX_TYPES = 20


@dataclass(frozen=True, repr=False)
class Options:
    """Albrecht-Axell equilibrium search (Eckstein and Wolpin 1990)."""

    types: int = field(
        default=3, metadata={"help": "Kinds of worker, who differ in their value of leisure."}
    )
    equilibrium: bool = field(
        default=True, metadata={"help": "Whether wages and offers must form a Nash equilibrium."}
    )
    discount: float = field(
        default=0.999, metadata={"help": "The discount factor for one period of the durations."}
    )
    shares: str = field(
        default="free",
        metadata={"choices": ("free", "binomial"), "help": "The types' shares of workers."},
    )
    leisure: str = field(
        default="free",
        metadata={"choices": ("free", "polynomial"), "help": "The steps between leisure values."},
    )
    degree: int = field(default=2, metadata={"help": "Of the polynomial, if there is one."})
    errors: str = field(
        default="common",
        metadata={
            "choices": ("common", "separate"),
            "help": "One sd for the error in reported wages, or one for each true wage.",
        },
    )
    benefit: float = field(default=0.0, metadata={"help": "The benefit in force in the data."})
    minimum_wage: float = field(
        default=0.0, metadata={"help": "The minimum wage in force in the data."}
    )
    formulas: Any = field(default=None, kw_only=True, metadata=FORMULAS)
    time_unit: str | None = field(default=None, kw_only=True, metadata=TIME_UNIT)
    matching_exponent: float = field(
        default=2.0,
        kw_only=True,
        metadata={
            "help": "Offers arrive in proportion to this power of the share of active firms."
        },
    )

    @property
    def _assumed_numbers(self) -> tuple[float, float, float, float]:
        """The last arguments of ``nash_equilibrium``."""
        return self.discount, self.benefit, self.minimum_wage, self.matching_exponent

    @property
    def _period(self) -> str:
        return self.time_unit or "period"
