"""The effects of benefits. Offers and their arrival are held fixed, and wages are free of error."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from laborzoo.errors import SpecificationError, unknown, warn_of
from laborzoo.results.fit import Fit
from laborzoo.results.noted import noted
from laborzoo.results.policy import changes, described

from .. import benefits
from ..people import draws_by_market
from ..priors import is_number
from .data import Spells
from .options import Options
from .search import Number, Search


def outcomes(search: Search, separation: float) -> dict[str, np.ndarray]:
    """What a searcher can expect. If Π underflows, the duration is inf and the wage NaN."""
    found = search.derived()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gain = search.offers.tail(search.reservation_wage)[1] / found["acceptance"]
        found["mean_duration"] = 1 / found["hazard"]
        found["mean_accepted_wage"] = search.reservation_wage + gain
    if separation:
        found["unemployment"] = separation / (separation + found["hazard"])
    return found


def outcome_table(fit: Fit[Options, Spells], level: float = 0.95) -> pd.DataFrame:
    """Each outcome's mean over the searchers."""
    table = described(_means(_searchers(fit), fit), level).rename_axis("outcome")
    notes = _units(fit.model)
    if separation := fit.model.separation:
        notes.append(f"unemployment rests on the assumed separation={separation:g}.")
    return noted(table, *notes) if notes else table


def reservation_wages(fit: Fit[Options, Spells], level: float = 0.95) -> pd.DataFrame:
    """A row for each searcher, in the data's order."""
    table = described(pd.DataFrame(_searchers(fit).reservation_wage), level)
    market = fit.checked.design.market if len(table) > 1 else np.zeros(fit.units, np.intp)
    return table.iloc[market].reset_index(drop=True).rename_axis("searcher")


def elasticity(
    fit: Fit[Options, Spells], level: float = 0.95, *, current_benefit: float | None = None
) -> pd.DataFrame:
    """Of the searchers' mean duration to benefits, which are an unknown part of income."""
    search, spells = _searchers(fit), fit.checked

    def means(change: float) -> pd.DataFrame:
        return _means(replace(search, income=search.income + change), fit)

    wage = spells.typical_wage if spells.wages.size else means(0)["mean_accepted_wage"].mean()
    table = benefits.elasticity(
        lambda change: means(change)["mean_duration"].to_numpy(), level, current_benefit, wage
    )
    return noted(table, _assumed(fit.model))


def counterfactual(
    fit: Fit[Options, Spells], level: float, policy: Mapping[str, Number]
) -> pd.DataFrame:
    """A row per outcome, or per amount and outcome if several amounts are given."""
    known = ["income", *benefits.BENEFITS, "current_benefit"]
    for name in policy.keys() - known:
        raise SpecificationError(unknown("policy", name, known))
    table = benefits.under_benefit("change", policy, partial(_with_income, fit, level))
    return noted(table, _assumed(fit.model), *_units(fit.model))


def _with_income(
    fit: Fit[Options, Spells], level: float, policy: Mapping[str, Number]
) -> pd.DataFrame:
    if len(policy) != 1:
        raise SpecificationError(
            "Give either income, the new income per period, or benefit_change, an addition to it."
        )
    [(name, given)] = policy.items()
    amounts = np.array(given, dtype=object).ravel()
    if not (amounts.size and all(is_number(x) and np.isfinite(x) for x in amounts)):
        raise SpecificationError(f"{name} must be a number, or a list of them, not {given!r}.")
    search = _searchers(fit)
    before, tables = _means(search, fit), {}
    for amount in map(float, amounts):
        income = search.income + amount if name == "benefit" else 0 * search.income + amount
        after = _means(replace(search, income=income), fit)
        if endless := (after["mean_duration"] > 1e100).mean():
            warn_of(
                [
                    f"With income {'raised by' if name == 'benefit' else 'at'} {amount:g}, no "
                    f"offer is accepted in {endless:.1%} of the draws. The duration and the "
                    "accepted wage are then NaN."
                ]
            )
            after[["mean_duration", "mean_accepted_wage"]] = np.nan
        tables[amount] = changes(before, after, level)
    return tables[float(given)] if np.ndim(given) == 0 else pd.concat(tables, names=[name])


def _units(options: Options) -> list[str]:
    unit = options.time_unit
    return [f"hazard is per {unit}, and mean_duration is in {unit}s."] if unit else []


def _assumed(options: Options) -> str:
    return (
        "The change is permanent, benefits never run out, and offers and their arrival stay as "
        f"they were. The intervals take discount={options.discount:g}, "
        f"separation={options.separation:g} and {options.offers} offers as known."
    )


def _searchers(fit: Fit[Options, Spells]) -> Search:
    """By posterior draw and market."""
    if "hazard" in fit.priors:
        raise SpecificationError(
            "Durations alone identify only the hazard, and not the search behind it. "
            "Fit again with accepted wages."
        )
    return Search.of(fit.model, draws_by_market(fit))


def _means(search: Search, fit: Fit[Options, Spells]) -> pd.DataFrame:
    shares, each = fit.checked.design.shares, outcomes(search, fit.model.separation)
    return pd.DataFrame({name: (x * shares).sum(axis=1) for name, x in each.items()})
