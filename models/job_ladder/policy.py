"""A minimum wage: the least productive firms close, and the others post their wages again.

Let s be the share of offers that beat a firm's. Its profit is in proportion to (p − w)/(1 + κs)²,
and by the envelope theorem the slope of that in p does not depend on the minimum. So every firm's
profit falls by as much as that of the lowest one left, which now pays the minimum.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from laborzoo.distributions.ladder_job import Ladder
from laborzoo.errors import SpecificationError, unknown
from laborzoo.results.fit import Fit
from laborzoo.results.noted import noted
from laborzoo.results.policy import changes, described

from ..columns import Rows
from ..parameters import Parameter
from .market import ladders
from .options import Options
from .tables import MIDDLES, RANKS, TOLERATED, averaged, mean_productivity, productivity

_DRAWS = 400
_TAILS = "Wages beyond the 1st and the 99th percentiles count as at them."
_ASSUMED = (
    "Firms that are less productive than the minimum close, and none opens. Their offers are lost, "
    "and a worker who would have been forced to take one is laid off. Every offer that is left is "
    "acceptable to the unemployed."
)


def outcome_table(fit: Fit[Options, Rows], level: float = 0.95) -> pd.DataFrame:
    """The steady state of the fit."""
    table = described(_outcomes(fit).drop(columns="offers_lost"), level)
    return noted(table.rename_axis("outcome"), _TAILS, *averaged(fit))


def counterfactual(
    fit: Fit[Options, Rows], level: float, policy: Mapping[str, Any]
) -> pd.DataFrame:
    """A row per outcome, or per minimum and outcome for a list of them."""
    for name in policy.keys() - {"minimum_wage"}:
        raise SpecificationError(unknown("policy", name, ["minimum_wage"]))
    if not np.size(given := policy.get("minimum_wage", [])):
        raise SpecificationError("Give minimum_wage, as a number or a list.")
    legal = Parameter(None, at_least=0.0)
    minimums = [legal.checked_value("minimum_wage", x) for x in np.array(given, object).flat]
    _refuse_falling(fit, min(minimums))
    before = _outcomes(fit)
    tables = {x: changes(before, _outcomes(fit, x), level) for x in minimums}
    table = pd.concat(tables, names=["minimum_wage"]) if np.ndim(given) else tables[minimums[0]]
    return noted(table, _ASSUMED, _TAILS, *averaged(fit))


def steady_state(ladder: Ladder, arrival: Any, minimum: float = 0.0) -> dict[str, Any]:
    """By market. The jobs that are left keep their order, and their relative numbers."""
    closed = (_rising(productivity(ladder, RANKS)["productivity"]) < minimum).mean(axis=0)
    if (closed == 1).any():
        raise SpecificationError(f"A minimum of {minimum:g} closes next to every firm. Lower it.")
    left, rank = ladder.better(closed), np.clip(closed + (1 - closed) * MIDDLES, 0.01, 0.99)
    wage, kappa = ladder.earnings.quantile(rank), ladder.kappa
    firms = wage * (1 + ladder.markup(rank)[0])
    reach = ((1 + kappa * ladder.better(rank)) / (1 + kappa * ladder.better(rank[0]))) ** 2
    wage = wage + np.maximum(minimum - wage[0], 0) * reach
    found = {"offers_lost": 1 - left}
    if arrival is not None:
        layoffs = ladder.layoff_rate + ladder.reallocation_rate * (1 - left)
        found["unemployment"] = layoffs / (layoffs + arrival * left)
        found["mean_duration"] = 1 / (arrival * left)
    found |= {"lowest_wage": wage[0], "mean_wage": wage.mean(axis=0)}
    return found | {"markdown": (1 - wage / firms).mean(axis=0)}


def _rising(firms: np.ndarray) -> np.ndarray:
    """In the theory no firm is more productive than one that pays more."""
    return np.minimum.accumulate(firms[::-1], axis=0)[::-1]


def _refuse_falling(fit: Fit[Options, Rows], minimum: float) -> None:
    means, falls = mean_productivity(fit)
    firms = _rising(means)
    if (fails := falls & (firms >= minimum)).sum() > TOLERATED:
        raise SpecificationError(
            f"Under a minimum of {minimum:g}, {fails.sum()}% of workers would be at firms whose "
            "implied productivity falls as the wage rises. Their wages are no equilibrium, and so "
            f"cannot be solved again. Only a minimum above {firms[fails].max():.3g} closes all "
            'those firms. See fit.plot("productivity"), or use FlinnHeckman.'
        )


def _outcomes(fit: Fit[Options, Rows], minimum: float = 0.0) -> pd.DataFrame:
    """By draw, over the labour force, or over the employed for what describes jobs."""
    (each, shares), rows = ladders(fit, _DRAWS), []
    for ladder, arrival in each:
        found = steady_state(ladder, arrival, minimum)
        working = shares * (1 - found.get("unemployment", 0.0))
        weights = dict.fromkeys(["mean_wage", "markdown"], working / working.sum())
        rows.append({name: (x * weights.get(name, shares)).sum() for name, x in found.items()})
    return pd.DataFrame(rows)
