"""The steady state, (15) to (19), for many markets at once. Wages here are free of error."""

import numpy as np
import pandas as pd
from scipy import special

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.nash import solver as nash_solver
from laborzoo.custom_ops.nash.response import MEAN, SD
from laborzoo.custom_ops.nash.search import converged
from laborzoo.step_methods.albrecht_axell.likelihood import geometric, log_one_less

from .data import OPEN
from .market import Draws, Market, in_equilibrium


def log_outflow(market: Market) -> np.ndarray:
    """By type, the log of the chance that a spell ends in a period, in a job or an exit."""
    exit_rate = market.exit_rate[..., None]
    with np.errstate(divide="ignore"):  # No exit is a log of −∞.
        return np.logaddexp(np.log(exit_rate), np.log1p(-exit_rate) + market.log_hazards)


def log_employment(market: Market) -> np.ndarray:
    """The log share of each type that has a job, which is also the share that ever finds one."""
    hazards = market.log_hazards
    never = np.full(hazards.shape, -np.inf)
    return np.subtract(hazards, log_outflow(market), out=never, where=hazards > -np.inf)


def in_stock(market: Market) -> Market:
    """A market whose whole spells are distributed as this one's are so far, at an interview."""
    outflow, zero = np.maximum(log_outflow(market), -np.log(OPEN)), 0 * market.exit_rate
    shares = special.softmax(np.log(market.shares) - outflow, axis=-1)
    return market._replace(log_accept=outflow, shares=shares, log_arrival=zero, exit_rate=zero)


def _types_of_hires(market: Market) -> np.ndarray:
    return special.softmax(np.log(market.shares) + log_employment(market), axis=-1)


def accepted_probs(market: Market) -> np.ndarray:
    """ηⱼ in (16). A worker of type r who is hired has each wage from wᵣ up in proportion to γ."""
    hired = _types_of_hires(market)
    # The share of hires paid at least wⱼ, built from ratios that cannot overflow.
    at_least, lower = np.cumsum(hired[:, ::-1], axis=1)[:, ::-1], np.zeros(len(hired))
    for j in range(1, hired.shape[1]):
        offered, ratio = market.log_accept[:, j] > -np.inf, np.full(len(hired), -np.inf)
        np.subtract(market.log_accept[:, j], market.log_accept[:, j - 1], out=ratio, where=offered)
        lower = (lower + hired[:, j - 1]) * np.exp(ratio)
        at_least[:, j] += lower
    return np.maximum(-np.diff(at_least, append=0), 0)  # Rounding can leave −1e-17.


@kernel
def _waits(log_hazards: np.ndarray, exit_rate: np.ndarray, horizon: float) -> np.ndarray:
    out = np.empty((2, *log_hazards.shape))
    for i, j in np.ndindex(log_hazards.shape):
        log_ratio = log_one_less(float(log_hazards[i, j])) + np.log1p(-exit_rate[i])
        out[0, i, j], out[1, i, j] = geometric(log_ratio, horizon + 1)
    return out


def mean_duration(market: Market, horizon: int | None) -> np.ndarray:
    """E(d) among the hired, or E(d | d ≤ horizon) as in the paper's Table VII."""
    if horizon is None:
        hired = _types_of_hires(market)
        with np.errstate(over="ignore"):  # Without exits a wait can be beyond any float.
            waits = np.expm1(-log_outflow(market))
        return (hired * np.where(hired > 0, waits, 0)).sum(axis=-1)
    log_sums, means = _waits(market.log_hazards, market.exit_rate.copy(), float(horizon))
    weights = special.softmax(np.log(market.shares) + market.log_hazards + log_sums, axis=-1)
    return (weights * means).sum(axis=-1)


def market_outcomes(market: Market, horizon: int | None, wages: bool) -> pd.DataFrame:
    """A row for each market."""
    unemployed = 0 - np.expm1(log_employment(market))
    columns = {
        "arrival": np.exp(market.log_arrival),
        "mean_duration": mean_duration(market, horizon),
        "unemployment": (market.shares * unemployed).sum(axis=-1),
    }
    if wages:
        levels = np.exp(market.log_wages)
        columns["lowest_wage"] = levels[:, 0]
        columns["mean_offer"] = (market.offer_probs() * levels).sum(axis=-1)
        columns["mean_accepted"] = (accepted_probs(market) * levels).sum(axis=-1)
    return pd.DataFrame(columns)


def over_workers(outcomes: pd.DataFrame, draws: Draws) -> pd.DataFrame:
    """By draw: the mean over workers of their own market's outcome, and the lowest wage of all."""
    means = pd.DataFrame(draws.mean(outcomes.to_numpy()), columns=outcomes.columns)
    if "lowest_wage" in outcomes:
        means["lowest_wage"] = draws.by_draw(outcomes["lowest_wage"].to_numpy()).min(axis=1)
    return means


def economy_outcomes(economies: np.ndarray, horizon: int | None = None) -> pd.DataFrame:
    """Those of its market, with output (17), leisure (18) and their sum (19), all per worker."""
    solved = converged(nash_solver.solve(economies))
    market = in_equilibrium(economies, solved, np.ones_like(solved[:, 0]))
    mean, sd, employed = economies[:, [MEAN]], economies[:, [SD]], log_employment(market)
    # E[λ | λ > λⱼ], through Mills ratios for a cutoff far in the tail.
    place = solved[:, 2] / sd
    far = np.maximum(place, 0) / np.sqrt(2)
    log_ratio = np.where(
        place > 0,
        solved[:, 2] + np.log(special.erfcx(far - sd / np.sqrt(2)) / special.erfcx(far)),
        sd**2 / 2 + special.log_ndtr(sd - place) - solved[:, 0],
    )
    output = (market.shares * np.exp(employed + mean + log_ratio)).sum(axis=-1)
    leisure = (market.shares * -np.expm1(employed) * economies[:, : solved.shape[-1]]).sum(axis=-1)
    outcomes = market_outcomes(market, horizon, wages=True)
    return outcomes.assign(output=output, leisure_value=leisure, welfare=output + leisure)
