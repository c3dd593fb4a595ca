"""Minimum wages, benefits and bargaining power, with the reservation wage solved again."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from laborzoo.errors import SpecificationError, unknown
from laborzoo.results.drawing import draw_band, finish
from laborzoo.results.fit import Fit
from laborzoo.results.noted import noted
from laborzoo.results.policy import changes, described

from .. import benefits
from ..columns import Rows
from ..parameters import Parameter
from ..people import draws_by_market
from .market import Market
from .options import Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHARES, MONEY = ("unemployment", "spike"), ("mean_wage", "worker_welfare", "firm_welfare")
_LEGAL = {
    "minimum_wage": Parameter(None, at_least=0.0),
    "bargaining_power": Parameter(None, at_most=1.0),
    "benefit": Parameter(None, above=-np.inf),
}
_MOST_CELLS = 200_000  # Draws times markets, each of which is a root to find.


def outcome_table(
    fit: Fit[Options, Rows], level: float = 0.95, discount_rate: float | None = None
) -> pd.DataFrame:
    """The steady state of the fit."""
    table = described(_outcomes(fit, _markets(fit, discount_rate)), level).rename_axis("outcome")
    return noted(table if fit.model.minimum_wage else table.drop("spike"), _units(fit.model))


def elasticity(
    fit: Fit[Options, Rows], level: float = 0.95, *, current_benefit: float | None = None
) -> pd.DataFrame:
    """Of the mean spell of unemployment to benefits, which are an unknown part of income."""
    market = _markets(fit)

    def duration(change: float) -> np.ndarray:
        return _outcomes(fit, market, benefit=change)["mean_duration"].to_numpy()

    return benefits.elasticity(duration, level, current_benefit, fit.checked.typical_wage)


def counterfactual(
    fit: Fit[Options, Rows], level: float, policy: Mapping[str, Any]
) -> pd.DataFrame:
    """A row per outcome, or per value and outcome if one policy is a list."""
    known = [*_LEGAL, *benefits.BENEFITS[1:], "current_benefit", "discount_rate"]
    for name in policy.keys() - known:
        raise SpecificationError(unknown("policy", name, known))
    table = benefits.under_benefit("change", policy, partial(_compare, fit, level))
    assumed = (
        "The change is permanent. Firms' entry does not respond, so meetings, layoffs and match "
        "values stay as they were, and nobody pays for benefits."
    )
    return noted(table, assumed, _units(fit.model))


def _compare(fit: Fit[Options, Rows], level: float, policy: dict[str, Any]) -> pd.DataFrame:
    market = _markets(fit, policy.pop("discount_rate", None))
    lists = [name for name, x in policy.items() if np.ndim(x)]
    if not policy or lists[1:] or not all(np.size(x) for x in policy.values()):
        raise SpecificationError(
            "Give any of minimum_wage, benefit_change and bargaining_power. One may be a list."
        )
    before = _outcomes(fit, market)

    def under(**values: object) -> pd.DataFrame:
        checked = {name: _LEGAL[name].checked_value(name, x) for name, x in values.items()}
        table = changes(before, _outcomes(fit, market, **checked), level)
        return table if fit.model.minimum_wage or "minimum_wage" in values else table.drop("spike")

    if not lists:
        return under(**policy)
    tables = {x: under(**policy | {lists[0]: x}) for x in np.array(policy[lists[0]], object).flat}
    return pd.concat({float(x): table for x, table in tables.items()}, names=lists)


def draw_minimums(names: tuple[str, ...], fit: Fit[Options, Rows], axes: "Axes") -> None:
    """Some outcomes over a grid of minimum wages, up to the upper quartile of wages."""
    market, wages = _markets(fit, most=200), fit.checked.wage
    grid = np.linspace(np.nanmin(wages) / 2, np.nanquantile(wages, 0.75), 30)
    before = _outcomes(fit, market) * (names == MONEY)
    after = [_outcomes(fit, market, minimum_wage=x) - before for x in grid]
    for k, name in enumerate(names):
        curves = np.transpose([x[name] for x in after])
        draw_band(axes, grid, curves, name=fit.description.terms[name].words, colour=f"C{k}")
    if fit.model.minimum_wage:
        axes.axvline(fit.model.minimum_wage, color="0.5", ls=":", label="minimum in the data")
    unit = "change, in the wages' unit" if names == MONEY else "share"
    finish(axes, xlabel="minimum wage", ylabel=unit, title="Steady states under a minimum wage")


def _markets(
    fit: Fit[Options, Rows], discount_rate: float | None = None, most: int | None = None
) -> Market:
    """By draw and market. The likelihood does not hold ρ, so the draws serve for any."""
    most = most or max(400, _MOST_CELLS // fit.checked.design.shares.size)
    market = Market.of(fit.model, draws_by_market(fit, most))
    if discount_rate is None:
        return market
    rate = Parameter(None, at_least=0.0).checked_value("discount_rate", discount_rate)
    return market._replace(discount_rate=rate)


def _outcomes(
    fit: Fit[Options, Rows], market: Market, benefit: float | None = None, **rules: float
) -> pd.DataFrame:
    """By draw, over the labour force, or over the employed for what describes jobs."""
    income = market.income + (benefit or 0)
    # A reservation wage may be 0 or less, and next to no match may form.
    with np.errstate(divide="ignore", invalid="ignore"):
        if rules or benefit is not None:
            market = market._replace(match=market.match._replace(**rules)).solved(income)
        each = {"income": income, **market.outcomes(income)}
    if not all(np.isfinite(x).all() for x in each.values()):
        raise SpecificationError("Under this policy next to no match forms. Try a milder one.")
    shares = fit.checked.design.shares
    working = shares * (1 - each["unemployment"])
    weights = dict.fromkeys(["spike", "mean_wage"], working / working.sum(axis=1, keepdims=True))
    return pd.DataFrame({n: (x * weights.get(n, shares)).sum(axis=1) for n, x in each.items()})


def _units(options: Options) -> str:
    unit = f"{options.time_unit}s" if options.time_unit else "the data's unit"
    return (
        f"Durations are of whole spells, in {unit}. Wages are free of error. Welfare is the mean "
        "flow of income or of profit for each member of the labour force."
    )
