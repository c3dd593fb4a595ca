"""Change the level or the length of benefits, and solve (2.2) and (2.4) again.

Income out of work is valued as wages are, at α ln(income). A policy adds the change in that to the
flow payoff b(t), and leaves the rest of b(t) and the offers as they are.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from laborzoo.custom_ops.unemployment import solve_backward
from laborzoo.errors import ConvergenceError, SpecificationError, unknown
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.cells import DAY

from ..benefits import BENEFITS
from ..parameters import Parameter
from .checks import within
from .market import Market, Search

MAX_DAYS, MAX_SHIFT = 3650, 20.0
ASSISTANCE = 0.5
ASSUMED = ("assistance", "settling_days", "acceptance_shift")
_MAX_STEPS, _TOLERANCE = 50, 1e-10


class Policy(NamedTuple):
    """Benefits as a multiple of today's, and their length. The rest hold before it and after.

    ``assistance`` is the income without benefits, as a share of today's benefit. ``as_today``
    explains ``settling_days``, and ``Search.shifted`` explains ``acceptance_shift``.
    """

    benefit: float
    benefit_days: int
    assistance: float | None = None
    settling_days: int | None = None
    acceptance_shift: float = 0.0

    def today(self, horizon: int) -> "Policy":
        """The benefits in the data, under the same assumptions."""
        return self._replace(benefit=1.0, benefit_days=horizon)

    def log_income(self, days: int) -> np.ndarray:
        """By day, where today's benefit is 1. Nobody claims a benefit below assistance."""
        least = self.assistance or ASSISTANCE
        return np.log(
            np.where(np.arange(days) < self.benefit_days, max(self.benefit, least), least)
        )


def read_policy(horizon: int, given: Mapping[str, Any]) -> Policy:
    """Check the user's keywords. Those that are absent or None are as today."""
    for name in given:
        if name not in Policy._fields:
            known = dict.fromkeys([*Policy._fields, *BENEFITS, "current_benefit"])
            raise SpecificationError(unknown("policy", name, known))
    x = Policy(1.0, horizon, ASSISTANCE, horizon)._asdict()
    x |= {name: value for name, value in given.items() if value is not None}
    shift = Parameter(0.0, above=-MAX_SHIFT, below=MAX_SHIFT)
    return Policy(
        Parameter(1.0, at_least=0.0).checked_value("benefit", x["benefit"]),
        within("benefit_days", x["benefit_days"], 0, MAX_DAYS),
        Parameter(1.0, at_most=1.0).checked_value("assistance", x["assistance"]),
        within("settling_days", x["settling_days"], 1, MAX_DAYS),
        shift.checked_value("acceptance_shift", x["acceptance_shift"]),
    )


def as_today(market: Market, policy: Policy) -> Search:
    """The fitted search, carried on past the horizon to a last day that lasts for ever.

    The hazards stay as on the horizon's day. b(t) falls there by the worth of the income lost,
    which by (2.4) sets the pace at which V₀ goes on changing. That pace slows evenly to nothing
    over ``settling_days``. To stop V₀ at once would take a second fall in b(t), of any size.
    """
    fitted, horizon = market.search.shifted(policy.acceptance_shift), len(market.grid.days)
    odds = 2 * fitted.log_odds[-1:] - fitted.log_odds[-2:-1]
    flow = market.flow(fitted)[-1] + market.row[at.UTILITY] * math.log(
        policy.assistance or ASSISTANCE
    )
    decline = flow + Search.behind(fitted.hazards[-1:], odds).option_value
    decline -= market.grid.discount_rate * market.unemployment_value(fitted)[-1]

    settling = policy.settling_days or horizon
    later = np.arange(max(settling, policy.benefit_days - horizon) + 1)
    fallen = np.append(0, DAY * decline * np.maximum(1 - later / settling, 0).cumsum())
    odds = np.vstack([fitted.log_odds, odds + fallen[:, None]])
    return Search.behind(fitted.hazards[np.minimum(np.arange(len(odds)), horizon - 1)], odds)


def solve_again(market: Market, policy: Policy) -> tuple[Search, float]:
    """Search under the policy, and V₀(0).

    Jobs end in unemployment, so their values depend on V₀(0). Newton's method finds the V₀(0)
    that (2.4) gives back, from a first step that holds acceptance as it is.
    """
    search, rho = as_today(market, policy), market.grid.discount_rate
    days, today = len(search.arrival), policy.today(len(market.grid.days))
    change = market.row[at.UTILITY] * (policy.log_income(days) - today.log_income(days))
    flow, start = (market.flow(search) + change)[:, None], market.unemployment_value(search)[0]
    rates = (search.arrival[:, None] * search.offers)[:, None]

    gap = _discounted_time(search, rho) @ change
    for _ in range(_MAX_STEPS):
        start += gap / (1 - market.pass_through * (1 - rho * _discounted_time(search, rho).sum()))
        jobs = market.bare_values + market.pass_through * start
        values = solve_backward(flow, rates, jobs[None], np.zeros((1, 1)), rho, DAY)
        search, gap = Search(search.arrival, search.offers, jobs - values), values[0, 0] - start
        if abs(gap) <= _TOLERANCE * (1 + abs(start)):
            return search, float(start)
    raise ConvergenceError("The value of unemployment was not found. Try a smaller change.")


def _discounted_time(search: Search, rho: float) -> np.ndarray:
    """The years that a new spell spends on each day, discounted as (2.4) does: ∂V₀(0)/∂b(t)."""
    pace = rho + search.hazards.sum(axis=1)
    kept = np.cumprod(1 / (1 + DAY * pace[:-1]))
    return np.append(DAY * kept, kept[-1] / pace[-1])


def outcomes_of(markets: Sequence[Market], policy: Policy, levels: np.ndarray) -> dict[str, float]:
    """Averages over new unemployment spells, to which types contribute in proportion to πδ."""
    rows, horizon = [], len(markets[0].grid.days)
    for market in markets:
        if policy == policy.today(horizon):
            search = as_today(market, policy)
            value = market.unemployment_value(search)[0]
        else:
            search, value = solve_again(market, policy)
        years = -np.diff(search.survival[:-1], append=0) / search.hazards.sum(axis=1)
        jobs = years @ search.hazards
        rows.append(
            {
                "days_unemployed": years.sum() / DAY,
                "days_on_benefit": years[: policy.benefit_days].sum() / DAY,
                "employed_by_horizon": 1 - search.survival[horizon],
                "accepted_wage": jobs @ levels,
                "share_in_lowest_bin": jobs[0],
                "unemployment_value": value,
            }
        )
    means = np.average([[*row.values()] for row in rows], 0, [market.inflow for market in markets])
    return dict(zip(rows[0], means.tolist(), strict=True))
