"""What the model takes as given, and what else it could have taken."""

from collections.abc import Collection, Iterable

from laborzoo.results.assumptions import Alternative, Assumption

from ..benefits import BENEFITS
from .checks import BINS
from .data import Careers
from .options import Options
from .policy import ASSISTANCE, MAX_DAYS

_SPELLS = "days_unemployed", "employed_by_horizon"
_WITH_VALUE = "days_unemployed", "unemployment_value"


class Restriction(Assumption):
    """The ordered logit for offers to the unemployed. It is no option, so it cannot be chosen."""

    def caution(self, rows: Iterable[str], policy: Collection[str] | None = None) -> list[str]:
        if not super().caution(rows, policy):
            return []
        of_policy = policy is not None
        rests = "the effects of benefits" if of_policy else " and ".join(self.decides)
        return [
            "The data cannot tell few offers that are readily accepted from many that are mostly "
            f"refused. The ordered logit for offers decides that, and with it {rests}. "
            f"fit.sensitivity({'**policy' * of_policy}) shows how much it matters."
            + " Pass acceptance_shift=0 to accept it."
            * of_policy
        ]


def assumptions_of(options: Options, data: Careers) -> list[Assumption]:
    """No single wage sets a bound here, so the number of bins takes the place of trimming."""
    rho, horizon = options.discount_rate, options.horizon
    rates = _refits("discount_rate", (x for x in (0.02, 0.15) if x != rho))
    found = [Assumption("discount_rate", rho, rates, ("wage_utility",), _WITH_VALUE, BENEFITS)]
    if isinstance(bins := options.wage_bins, int) and "wage_bin" not in data.frame:
        other = bins // 2 if bins // 2 >= BINS[0] else 2 * bins
        found.append(Assumption("wage_bins", bins, _refits("wage_bins", [other])))
    if not len(data.grid.days):
        return found
    settling = sorted({max(horizon // 10, 1), min(3 * horizon, MAX_DAYS)} - {horizon})
    return [
        *found,
        Restriction(
            "acceptance_shift",
            0,
            _given("acceptance_shift", (-2, 2)),
            decides=("unemployed_arrival_first", "unemployed_arrival_last"),
            effects=_SPELLS,
        ),
        Assumption(
            "assistance",
            ASSISTANCE,
            _given("assistance", (0.25, 0.75)),
            effects=_WITH_VALUE,
            policies=("benefit_days",),
        ),
        Assumption("settling_days", horizon, _given("settling_days", settling)),
    ]


def _refits(name: str, values: Iterable[float]) -> list[Alternative]:
    return [Alternative(f"{name} = {x:g}", options={name: x}) for x in values]


def _given(name: str, values: Iterable[float]) -> list[Alternative]:
    return [Alternative(f"{name} = {x:g}", given={name: x}) for x in values]
