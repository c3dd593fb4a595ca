"""The effects of benefits. Offers and their arrival are held fixed, and wages are free of error."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from laborzoo.arguments import evenly
from laborzoo.errors import SpecificationError, unknown, warn_of
from laborzoo.results.fit import Fit, fixed_values
from laborzoo.results.policy import changes

from ..priors import is_number
from .data import Design
from .search import Search

_SOLVES = 2_000_000


def posterior_params(fit: Fit, most: int | None = None) -> dict[str, Any]:
    """The parameters with a row per draw. Many groups get fewer draws, but at least 400."""
    if "hazard" in fit.priors:
        raise SpecificationError(
            "Durations alone identify only the hazard, and not the search behind it. "
            "Fit again with accepted wages."
        )
    sizes, params = fit.idata["posterior"].sizes, fixed_values(fit.priors)
    most = most or max(400, _SOLVES // design_of(fit).shares.size)
    kept = evenly(sizes["chain"] * sizes["draw"], most)
    free = [name for name in fit.priors if name not in params]
    return params | {name: fit.flat_draws(name)[kept].reshape(kept.size, -1) for name in free}


def design_of(fit: Fit) -> Design:
    """The groups of the searchers that were fitted."""
    return fit.checked.design


def outcomes(search: Search) -> dict[str, np.ndarray]:
    """What a searcher can expect. If Π underflows, the duration is inf and the wage NaN."""
    derived = search.derived()
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gain = search.offers.tail(search.reservation_wage)[1] / derived["acceptance"]
        return derived | {
            "mean_duration": 1 / derived["hazard"],
            "mean_accepted_wage": search.reservation_wage + gain,
        }


def counterfactual(fit: Fit, level: float, policy: Mapping[str, Any]) -> pd.DataFrame:
    """A row per outcome, or per amount and outcome if several amounts are given."""
    for name in policy.keys() - {"income", "benefit"}:
        raise SpecificationError(unknown("policy", name, ["income", "benefit"]))
    if len(policy) != 1:
        raise SpecificationError(
            "Give either income, the new income per period, or benefit, an addition to it."
        )
    [(name, given)] = policy.items()
    amounts = np.array(given, dtype=object).ravel()
    if not (amounts.size and all(is_number(x) and np.isfinite(x) for x in amounts)):
        raise SpecificationError(f"{name} must be a number, or a list of them, not {given!r}.")
    design = design_of(fit)
    search = Search.of(fit.model, posterior_params(fit), design)

    def means(searcher: Search) -> pd.DataFrame:
        each = {n: np.atleast_2d(x) for n, x in outcomes(searcher).items()}
        return pd.DataFrame({n: (x * design.shares).sum(axis=1) for n, x in each.items()})

    before, tables = means(search), {}
    for amount in map(float, amounts):
        income = search.income + amount if name == "benefit" else 0 * search.income + amount
        after = means(search.with_income(income))
        if endless := (after["mean_duration"] > 1e100).mean():
            warn_of(
                [
                    f"With {name} at {amount:g}, no offer is accepted in {endless:.1%} of the "
                    "draws. The duration and the accepted wage are then NaN."
                ]
            )
            after[["mean_duration", "mean_accepted_wage"]] = np.nan
        tables[amount] = changes(before, after, level)
    return tables[float(given)] if np.ndim(given) == 0 else pd.concat(tables, names=[name])
