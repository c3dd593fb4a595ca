"""The effects of a minimum wage, and of benefits on the length of a spell.

A minimum m above r takes r's place as the lowest offer, and lifts every offer above it. A market
with p ≤ m closes, and its workers stay unemployed. The rates λ₀, λ₁ and λ₂ are held fixed, so
nothing else moves. Wages here are true wages, free of measurement error and top-coding. With
formulas, an outcome is a mean over the data's workers, and a wage over those who keep their jobs.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from laborzoo.distributions.market import Market
from laborzoo.errors import SpecificationError, unknown, warn_of
from laborzoo.results.fit import Fit
from laborzoo.results.noted import noted
from laborzoo.results.policy import changes, described

from ..benefits import elasticity
from ..people import draws_by_market
from ..priors import is_number
from .data import Workers
from .economy import economies
from .options import Options

_ONLY_CLOSURES = (
    "Offer and layoff rates are held fixed, so a job is lost only where productivity is below "
    "the minimum wage."
)
_ALL_ACCEPTED = (
    "The zero is an assumption of this model, whatever the benefit, and not a finding. A higher "
    "benefit raises the reservation wage, and firms raise their offers to match. Every offer is "
    "still accepted, so spells end at the rate arrival, which is held fixed. lz.McCall lets "
    "workers refuse offers."
)


def counterfactual(
    fit: Fit[Options, Workers], level: float, minimum_wage: Any = 0.0, **others: Any
) -> pd.DataFrame:
    """A row per outcome, or per minimum wage and outcome if several minimums are given."""
    for name in others:
        raise SpecificationError(unknown("policy", name, ["minimum_wage"]))
    minimums = np.array(minimum_wage, dtype=object).ravel()
    if not (minimums.size and all(is_number(m) and 0 <= m < np.inf for m in minimums)):
        raise SpecificationError(
            f"minimum_wage must be a number of at least 0, or a list of them, not {minimum_wage!r}."
        )
    outcomes = _outcomes_of(fit)
    before, tables = outcomes(0.0), {}
    for minimum in map(float, minimums):
        after = outcomes(minimum)
        if closed := after["mean_offer"].isna().mean():
            warn_of(
                [
                    f"A minimum wage of {minimum:g} closes every market in {closed:.1%} of the "
                    "draws. No wage is then paid, so the wage outcomes are NaN."
                ]
            )
        tables[minimum] = changes(before, after, level)
    if np.ndim(minimum_wage) == 0:
        table = tables[float(minimum_wage)]
    else:
        table = pd.concat(tables, names=["minimum_wage"])
    return noted(table, _ONLY_CLOSURES, *_readings(fit.model))


def outcome_table(fit: Fit[Options, Workers], level: float = 0.95) -> pd.DataFrame:
    """The steady state with no minimum wage."""
    table = described(_outcomes_of(fit)(0.0).drop(columns="jobs_lost"), level)
    return noted(table.rename_axis("outcome"), *_readings(fit.model))


def elasticity_table(
    fit: Fit[Options, Workers], level: float = 0.95, current_benefit: float | None = None
) -> pd.DataFrame:
    """That of the mean spell of unemployment to benefits. The mean is 1/λ₀ at any benefit."""
    if "arrival" not in fit.priors:
        raise SpecificationError(
            "The elasticity is that of spells of unemployment, and these data have none. "
            "Fit data with a duration column."
        )
    spell = (fit.checked.design.shares / draws_by_market(fit)["arrival"]).sum(axis=1)
    table = elasticity(lambda _: spell, level, current_benefit, fit.checked.typical_wage)
    closures = (
        "A higher benefit does close the least productive markets. Their workers never find a "
        "job, and are not in this mean."
    )
    return noted(table, _ALL_ACCEPTED, *[closures] * fit.model.markets_differ)


def _readings(options: Options) -> list[str]:
    """Where an outcome is not what the data's own wages would suggest."""
    notes = {
        "The data are read as offers, so mean_offer describes them. mean_earnings is what the "
        "model expects once workers have climbed the job ladder.": options.sample == "offers",
        "The data are read as earnings, so mean_earnings describes them. mean_offer is what the "
        "model infers for hires from unemployment.": options.sample == "earnings",
        "Wages are true ones, without measurement error.": options.has_error,
        "An error in logs with a mean of 0 makes reports exceed true wages on average.": (
            options.error == "multiplicative"
        ),
        "Each outcome is a mean over the data's workers, and each wage outcome over those who "
        "keep their jobs.": bool(options.formulas),
    }
    return [note for note, applies in notes.items() if applies]


def _outcomes_of(fit: Fit[Options, Workers]) -> Callable[[float], pd.DataFrame]:
    if "concentration" not in fit.priors or "productivity" in fit.priors:
        return partial(outcomes, Market(**draws_by_market(fit)), fit.checked.design.shares)
    draws = economies(fit, None, np.random.default_rng(0))
    market = Market(
        *np.array([[[x.market.reservation_wage], [x.market.kappa]] for x in draws]).swapaxes(0, 1)
    )
    firms = [(np.exp(x.atoms), x.weights) for x in draws]  # type: ignore[arg-type]
    return partial(outcomes, market, np.ones(1), firms=firms)


def outcomes(
    market: Market, shares: np.ndarray, minimum_wage: float, firms: list[Any] | None = None
) -> pd.DataFrame:
    """A row per draw, from parameters by draw and market. Wages are NaN if no market stays open.

    Under a Dirichlet process, ``firms`` has each draw's productivities and their weights.
    """
    floor = np.maximum(market.reservation_wage, minimum_wage)
    share_open, productivity = _open_markets(market, floor, firms)
    employed = share_open * shares
    total = employed.sum(axis=1)

    def mean(x: np.ndarray) -> np.ndarray:
        return np.where(employed > 0, x * employed, 0).sum(axis=1) / np.where(
            total > 0, total, np.nan
        )

    result = {
        "lowest_wage": np.fmin.reduce(np.where(employed > 0, floor, np.nan), axis=1),
        "mean_offer": mean(productivity - (productivity - floor) * market.firm_share("offers")),
        "mean_earnings": mean(
            productivity - (productivity - floor) * market.firm_share("earnings")
        ),
        "markdown": mean(market._replace(reservation_wage=floor).markdown(productivity)),
        "jobs_lost": ((1 - share_open) * shares).sum(axis=1),
    }
    if market.arrival is not None and market.layoff_rate is not None:
        working = market.arrival / (market.arrival + market.layoff_rate)
        result["unemployment"] = 1 - (employed * working).sum(axis=1)
    return pd.DataFrame(result)


def _open_markets(
    market: Market, floor: np.ndarray, firms: list[Any] | None
) -> tuple[np.ndarray, np.ndarray]:
    """The share of markets with p above the floor, and their mean productivity."""
    if market.productivity is not None:
        return 1.0 * (market.productivity > floor), market.productivity
    if firms is not None:
        kept = [(p, w * (p > least), w.sum()) for (p, w), least in zip(firms, floor, strict=True)]
        share, output = np.array([([w.sum() / t], [w @ p / t]) for p, w, t in kept]).swapaxes(0, 1)
        return share, output / np.where(share > 0, share, np.nan)
    mean, sd = market.log_productivity_mean, market.log_productivity_sd
    z, z_before = ((mean - np.log(x)) / sd for x in (floor, market.reservation_wage))
    share = np.exp(special.log_ndtr(z) - special.log_ndtr(z_before))
    return share, np.exp(mean + sd**2 / 2 + special.log_ndtr(z + sd) - special.log_ndtr(z))
