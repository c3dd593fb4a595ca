"""Units of time, and how a model counts its spells."""

from dataclasses import dataclass

PER_YEAR = {
    "day": 365.25,
    "week": 365.25 / 7,
    "fortnight": 365.25 / 14,
    "month": 12.0,
    "quarter": 4.0,
    "year": 1.0,
}
ANNUAL_RATE = 0.05


def discount_factor(unit: str) -> float:
    """For one such period, at an interest rate of 5% a year."""
    return float((1 + ANNUAL_RATE) ** (-1 / PER_YEAR[unit]))


@dataclass(frozen=True)
class Timing:
    """One spell that a model reads, and the standard names of its columns.

    Time is continuous, or in whole periods that count from ``first``. ``told_by`` is a column of
    the model's own that says whether the spell ended, and ``other_exit`` a flag for the spells
    that are neither completed nor censored. A spell that is ``so_far`` is always in progress.
    """

    column: str = "duration"
    first: int | None = None
    told_by: str | None = None
    other_exit: str | None = None
    so_far: bool = False

    def named(self, name: str) -> str:
        """``"start"`` is ``"job_start"`` for the spell in ``"job_duration"``."""
        return self.column.removesuffix("duration") + name

    @property
    def completed(self) -> str:
        return self.named("completed")

    @property
    def censored(self) -> str:
        return self.named("censored")

    @property
    def in_progress(self) -> str:
        return self.named("in_progress")

    @property
    def most(self) -> str:
        return f"{self.column}_max"

    @property
    def entry(self) -> str:
        return f"{self.column}_at_entry"
