"""The tables that rest on solving the model again, and the notes that say what they assume."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from laborzoo.errors import SpecificationError, unknown
from laborzoo.results.noted import noted, notes_of
from laborzoo.results.policy import changes, described

from .. import benefits
from .market import Market
from .outcomes import PATHS, Outcomes, path_ends
from .policy import ASSUMED, Policy, outcomes_of, read_policy

DRAWS = 200
_STEP = 1e-4  # As in ``benefits.elasticity``.
_ENDS = {"unemployed_arrival": "arrival", "unemployed_acceptance": "acceptance"}


def counterfactual(outcomes: Outcomes, level: float, given: Mapping[str, Any]) -> pd.DataFrame:
    """For an estimate, ``baseline``, ``mean`` and ``change_mean`` are at the estimate itself."""
    return benefits.under_benefit("factor", given, partial(_effects, outcomes, level))


def _effects(outcomes: Outcomes, level: float, given: Mapping[str, Any]) -> pd.DataFrame:
    policy, levels = read_policy(outcomes.horizon, given), outcomes.data.bins.levels
    if given.get("benefit") is None and given.get("benefit_days") is None:
        raise SpecificationError("Name a policy, as in benefit_factor=1.2 or benefit_days=180.")
    rules = policy.today(outcomes.horizon), policy

    def table(draws: Iterable[Sequence[Market]]) -> pd.DataFrame:
        pairs = [[outcomes_of(each, rule, levels) for rule in rules] for each in draws]
        before, after = (pd.DataFrame(list(rows)) for rows in zip(*pairs, strict=True))
        return changes(before, after, level)

    if outcomes.point is None:
        effects = table(outcomes.each_draw())
    else:
        effects = table([outcomes.point])[["baseline", "mean", "change_mean"]]
        if len(outcomes.draws) > 1:
            effects = table(outcomes.each_draw()).assign(**effects)
    return noted(effects, *_notes(policy, outcomes.horizon))


def elasticity(
    outcomes: Outcomes, level: float, current_benefit: float | None, assumed: Mapping[str, Any]
) -> pd.DataFrame:
    """Of ``days_unemployed``, to the level of a benefit that lasts as long as today's."""
    today, levels = _today(outcomes, assumed), outcomes.data.bins.levels

    def duration(factor: float) -> np.ndarray:
        policy = today._replace(benefit=factor)
        return np.array([_days(markets, policy, levels) for markets in outcomes.each_draw()])

    wage = outcomes.data.typical_wage
    table = benefits.elasticity(duration, level, current_benefit, wage, "factor")
    return noted(table, *_notes(today, outcomes.horizon))


def unemployment(outcomes: Outcomes, level: float, assumed: Mapping[str, Any]) -> pd.DataFrame:
    """Today's spells, their elasticity, and each type's search on the first day and the last."""
    today, levels = _today(outcomes, assumed), outcomes.data.bins.levels

    def row(markets: Sequence[Market]) -> dict[str, float]:
        found = outcomes_of(markets, today, levels)
        found["duration_elasticity"] = _elasticity(markets, today, levels)
        searches = [market.search.shifted(today.acceptance_shift) for market in markets]
        for name, path in _ENDS.items():
            by_day = [PATHS[path](*x, levels) for x in zip(markets, searches, strict=True)]
            for end, day in ("first", 0), ("last", -1):
                found |= {f"{name}_{end}[{r}]": x[day] for r, x in enumerate(by_day, 1)}
        return found

    table = described(pd.DataFrame(map(row, outcomes.each_draw())), level)
    return noted(table.rename_axis("outcome"), *_notes(today, outcomes.horizon))


def sensitivity(
    outcomes: Outcomes, shifts: Sequence[float], given: Mapping[str, Any]
) -> pd.DataFrame:
    """Paths, the elasticity and any policy's effects, in economies that have the same hazards."""
    if "acceptance_shift" in given:
        raise SpecificationError("Each column has its own acceptance_shift. Give them as shifts.")
    assumed = {name: x for name, x in given.items() if name in ASSUMED}
    today, levels = _today(outcomes, assumed), outcomes.data.bins.levels
    economies = [today._replace(acceptance_shift=shift) for shift in shifts]
    rows = {
        "duration_elasticity": outcomes.centre(
            lambda markets: [_elasticity(markets, each, levels) for each in economies]
        )
    }
    notes = _notes(today, outcomes.horizon)
    if len(given) > len(assumed):
        tables = [counterfactual(outcomes, 0.95, {**given, "acceptance_shift": x}) for x in shifts]
        effects = np.transpose([table["change_mean"] for table in tables])
        rows |= dict(zip("change_in_" + tables[0].index, effects, strict=True))
        notes = list(notes_of(tables[0]))

    paths, index = path_ends(outcomes, shifts), [(name, "all", "all") for name in rows]
    table = pd.DataFrame([*rows.values()], pd.MultiIndex.from_tuples(index), paths.columns)
    table = pd.concat([paths, table]).rename_axis(paths.index.names).sort_index()
    return noted(table, *(note for note in notes if "acceptance_shift" not in note))


def _today(outcomes: Outcomes, assumed: Mapping[str, Any]) -> Policy:
    for name in assumed:
        if name not in ASSUMED:
            raise SpecificationError(unknown("assumption", name, ASSUMED))
    return read_policy(outcomes.horizon, assumed)


def _days(markets: Sequence[Market], policy: Policy, levels: np.ndarray) -> float:
    return outcomes_of(markets, policy, levels)["days_unemployed"]


def _elasticity(markets: Sequence[Market], today: Policy, levels: np.ndarray) -> float:
    higher = today._replace(benefit=1 + _STEP)
    return float(np.log(_days(markets, higher, levels) / _days(markets, today, levels)) / _STEP)


def _notes(policy: Policy, horizon: int) -> list[str]:
    unclaimed = policy.assistance is not None and policy.benefit < policy.assistance
    return [
        f"Today's benefit is taken to last to the horizon, day {horizon}. Without it, income is "
        f"assistance={policy.assistance:g} times as much. Income is valued as wages are, at "
        "wage_utility times its log."
        + " The new benefit is below assistance, so people take assistance instead."
        * unclaimed,
        "The data say nothing of later days. Today's hazards are taken to stay as on the last, and "
        f"the value of unemployment to level off over settling_days={policy.settling_days}.",
        "Benefits change only which offers are accepted. How many are refused today rests on the "
        f"ordered logit for offers, with acceptance_shift={policy.acceptance_shift:g} added to the "
        "log odds of accepting.",
    ]
