"""The options of ``BurdettMortensen``. The command line reads them without importing PyMC."""

from dataclasses import dataclass, field
from typing import Any

from ..options import FORMULAS, TIME_UNIT, TOP_CODE


@dataclass(frozen=True, repr=False)
class Options:
    """Burdett-Mortensen wage posting (Koop 2002)."""

    extension: str | None = field(
        default=None,
        metadata={
            "choices": (None, "productivity", "error", "both"),
            "help": "What spreads wages beyond the basic model.",
        },
    )
    mixing: str = field(
        default="normal",
        metadata={
            "choices": ("normal", "dirichlet"),
            "help": "The distribution of log productivity or of the error.",
        },
    )
    kappa: Any = field(
        default=2.0,
        metadata={"help": 'Offers on the job per layoff: a number, or "estimate".'},
    )
    sample: str = field(
        default="offers",
        metadata={
            "choices": ("offers", "earnings"),
            "help": "Wages accepted on leaving unemployment, or a cross-section of the employed.",
        },
    )
    top_code: float | None = field(default=None, metadata=TOP_CODE)
    formulas: Any = field(default=None, kw_only=True, metadata=FORMULAS)
    error: str = field(
        default="additive",
        kw_only=True,
        metadata={
            "choices": ("additive", "multiplicative"),
            "help": "Whether measurement error is normal in the wage or in its log.",
        },
    )
    time_unit: str | None = field(default=None, kw_only=True, metadata=TIME_UNIT)

    @property
    def has_error(self) -> bool:
        """Whether wages are reported with error."""
        return self.extension in ("error", "both")

    @property
    def markets_differ(self) -> bool:
        """Whether productivity has a distribution."""
        return self.extension in ("productivity", "both")
