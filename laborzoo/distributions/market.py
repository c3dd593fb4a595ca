"""The economics of a Burdett–Mortensen market.

A firm's place in the wage distribution is s, which runs from 1 at the lowest offer to β at the
highest. It pays w = p − (p − r)s², and its workers leave at the rate λ₂s/β. Among offers s is
uniform; among the employed its density is proportional to 1/s².

The formulas here work on numbers, arrays and PyTensor variables alike.
"""

from typing import Any, NamedTuple


class Market(NamedTuple):
    """Parameter values, with None for those that a variant lacks."""

    reservation_wage: Any  # r
    kappa: Any  # κ = λ₁/λ₂, the paper's τ
    productivity: Any = None  # p
    log_productivity_mean: Any = None  # μπ
    log_productivity_sd: Any = None  # σπ
    error_mean: Any = None  # με, of the true wage less the reported one, or of their logs
    error_sd: Any = None  # σε
    concentration: Any = None  # α
    arrival: Any = None  # λ₀
    layoff_rate: Any = None  # λ₂

    @property
    def beta(self) -> Any:
        """β = 1/(1+κ)."""
        return 1 / (1 + self.kappa)

    @property
    def max_wage(self) -> Any:
        """h, by (2.3)."""
        return self.wage_at(self.beta, self.productivity)

    @property
    def present(self) -> dict[str, Any]:
        """The parameters that the variant has."""
        return {name: value for name, value in self._asdict().items() if value is not None}

    def wage_at(self, s: Any, productivity: Any) -> Any:
        """The wage of a firm at s."""
        return productivity - (productivity - self.reservation_wage) * s**2

    def least_productivity(self, wage: Any) -> Any:
        """The p at which ``wage`` is the highest offer."""
        return self.reservation_wage + (wage - self.reservation_wage) / (1 - self.beta**2)

    def place_at(self, share_below: Any, sample: str) -> Any:
        """The s with this share of a sample's wages below its own."""
        if sample == "earnings":
            return self.beta / (self.beta + (1 - self.beta) * share_below)
        return 1 - (1 - self.beta) * share_below

    def firm_share(self, sample: str) -> Any:
        """E[s²]: the part of the surplus p − r that firms keep, on average over a sample."""
        return self.beta if sample == "earnings" else (1 + self.beta + self.beta**2) / 3

    def markdown(self, mean_productivity: Any) -> Any:
        """One less the ratio of the wage bill to output."""
        return self.firm_share("earnings") * (1 - self.reservation_wage / mean_productivity)

    def leisure(self, mean_productivity: Any) -> Any:
        """b, from (2.1), for a worker who does not discount and expects mean productivity."""
        advantage = self.arrival / self.layoff_rate - self.kappa
        surplus = mean_productivity - self.reservation_wage
        return self.reservation_wage - advantage * self.kappa * self.beta**2 * surplus


def ladder_productivity(wage: Any, below: Any, density: Any, kappa: Any) -> Any:
    """That of the firm which posts a wage, from the share of the employed below it and their
    density: Bontemps, Robin and van den Berg (2000)."""
    return wage + (1 + kappa * below) / (2 * kappa * density)
