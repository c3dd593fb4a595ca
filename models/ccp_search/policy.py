"""Change the level or the length of benefits, and solve (2.2) and (2.4) again."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from laborzoo.arguments import whole_number
from laborzoo.custom_ops.unemployment import solve_backward
from laborzoo.errors import ConvergenceError, SpecificationError, unknown
from laborzoo.results.policy import changes
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.cells import DAY

from ..parameters import Parameter
from .market import Market, Search
from .outcomes import Outcomes

MAX_DAYS = 3650


class Policy(NamedTuple):
    """Benefits as a multiple of today's, their length, and what follows them as a share."""

    benefit: float
    benefit_days: int
    assistance: float | None


def read_policy(horizon: int, given: dict[str, Any]) -> Policy:
    """Check the user's keywords."""
    for name in given:
        if name not in Policy._fields:
            raise SpecificationError(unknown("policy", name, Policy._fields))
    if not {"benefit", "benefit_days"} & set(given):
        raise SpecificationError("Name a policy, as in benefit=1.2 or benefit_days=180.")
    days = whole_number("benefit_days", given.get("benefit_days", horizon), least=0)
    if days > MAX_DAYS:
        raise SpecificationError(f"benefit_days may be at most {MAX_DAYS:,}.")
    assistance = given.get("assistance")
    if assistance is not None:
        assistance = Parameter(1.0, at_most=1.0).checked_value("assistance", assistance)
    return Policy(
        Parameter(1.0).checked_value("benefit", given.get("benefit", 1.0)), days, assistance
    )


def solve_again(market: Market, policy: Policy) -> tuple[Search, float]:
    """Search under the policy, with a last day that lasts for ever, and V₀(0).

    Benefits end at the horizon, after which offers stay as they are. The flow from then on is the
    one that makes the fitted V₀ at the horizon a steady state.
    """
    fitted, rho, utility = market.search, market.grid.discount_rate, market.row[at.UTILITY]
    flow, value, horizon = (
        market.flow(fitted),
        market.unemployment_value(fitted),
        fitted.arrival.size,
    )
    day = np.arange(max(horizon, policy.benefit_days) + 1)
    like = np.minimum(day, horizon - 1)
    arrival, offers = fitted.arrival[like], fitted.offers[like]
    jobs = market.bare_values + market.pass_through * value[0]
    afterwards = rho * value[-1] - arrival[-1] * offers[-1] @ np.logaddexp(0, jobs - value[-1])
    worth = (
        flow[-1] - afterwards if policy.assistance is None else -utility * np.log(policy.assistance)
    )
    without = np.where(day < horizon, flow[like] - worth, afterwards)
    flow = without + (day < policy.benefit_days) * (worth + utility * np.log(policy.benefit))

    def values(start: float) -> np.ndarray:
        jobs = market.bare_values + market.pass_through * start
        rates = (arrival[:, None] * offers)[:, None].copy()
        return solve_backward(flow[:, None].copy(), rates, jobs[None], np.zeros((1, 1)), rho, DAY)[
            :, 0
        ]

    root = optimize.root_scalar(
        lambda start: values(start)[0] - start, x0=value[0], x1=value[0] + 0.1, xtol=1e-9
    )
    if not root.converged:
        raise ConvergenceError("The value of unemployment was not found. Try a smaller change.")
    jobs = market.bare_values + market.pass_through * root.root
    return Search(arrival, offers, jobs - values(root.root)[:, None]), root.root


def outcomes_of(markets: Sequence[Market], policy: Policy, levels: np.ndarray) -> dict[str, float]:
    """Averages over new unemployment spells."""
    rows, horizon = [], len(markets[0].grid.days)
    for market in markets:
        search, value = solve_again(market, policy)
        exits = search.exits
        exits[-1] *= search.survival[-2] / exits[-1].sum()
        days = exits.sum(axis=1) / search.hazards.sum(axis=1) / DAY
        rows.append(
            {
                "days_unemployed": days.sum(),
                "days_on_benefit": days[: policy.benefit_days].sum(),
                "employed_by_horizon": 1 - search.survival[horizon],
                "accepted_wage": exits.sum(axis=0) @ levels,
                "share_in_lowest_bin": exits[:, 0].sum(),
                "unemployment_value": value,
            }
        )
    inflow = [market.inflow for market in markets]
    return {
        name: float(np.average([row[name] for row in rows], weights=inflow)) for name in rows[0]
    }


def counterfactual(outcomes: Outcomes, policy: Policy, level: float) -> pd.DataFrame:
    """For an estimate, ``baseline``, ``mean`` and ``change_mean`` are at the estimate itself."""
    today, levels = Policy(1.0, len(outcomes.data.grid.days), None), outcomes.data.bins.levels

    def table(draws: Iterable[Sequence[Market]]) -> pd.DataFrame:
        pairs = [[outcomes_of(each, rule, levels) for rule in (today, policy)] for each in draws]
        before, after = (pd.DataFrame(list(rows)) for rows in zip(*pairs, strict=True))
        return changes(before, after, level)

    if outcomes.point is None:
        return table(outcomes.each_draw())
    point = table([outcomes.point])[["baseline", "mean", "change_mean"]]
    return table(outcomes.each_draw()).assign(**point) if len(outcomes.draws) > 1 else point
