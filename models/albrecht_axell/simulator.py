"""A simulated cohort of entrants."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special

from laborzoo.errors import SpecificationError

from .data import MAX_DURATION
from .market import Market, Params, markets_of, stacked
from .options import Options
from .priors import parameters_of


def simulate(
    options: Options, params: Params, n: int, rng: Generator, limit: int = MAX_DURATION
) -> pd.DataFrame:
    """Spells followed for ``limit`` periods, with wages if there is an ``error_sd``."""
    if "error_sd" in params and not (options.equilibrium or "wages" in params):
        raise SpecificationError("params has error_sd but no wages. Give both, or neither.")
    market, own = _markets(options, params, n)
    kind, duration, completed, exited = search(market, own, limit, rng)
    columns = {"duration": duration, "completed": completed}
    if market.exit_rate.any():
        columns["exited"] = exited
    if "error_sd" in params:
        luck = market.log_accept[own, kind] - rng.standard_exponential(n)
        level = (market.log_accept[own] >= luck[:, None]).sum(axis=1) - 1
        wage = rng.lognormal(market.log_wages[own, level], market.error_sd[own, level])
        columns["wage"] = np.where(completed, wage, np.nan)
    return pd.DataFrame(columns)


def search(
    market: Market,
    own: np.ndarray,
    limit: int | np.ndarray,
    rng: Generator,
    entry: int | np.ndarray = 0,
) -> tuple[np.ndarray, ...]:
    """For workers in the markets ``own``: type, duration, and whether each was hired or exited.

    They are drawn from those who are still searching at the duration of ``entry``.
    """
    shares, limit = (market.shares / market.shares.sum(axis=1, keepdims=True))[own], limit - entry
    if np.any(entry):
        staying = special.xlogy(np.reshape(entry, (-1, 1)), -np.expm1(market.log_hazards)[own])
        shares = special.softmax(np.log(shares) + staying, axis=1)
    kind = (np.cumsum(shares, axis=1)[:, :-1] <= rng.random((own.size, 1))).sum(axis=1)
    with np.errstate(divide="ignore", over="ignore"):  # At a rate of 0 the wait is endless.
        wait, life = (
            rng.standard_exponential(own.size) / np.abs(np.log1p(-rate))
            for rate in (np.exp(market.log_hazards)[own, kind], market.exit_rate[own])
        )
    wait, life = np.floor(wait), np.ceil(life)
    completed = wait < np.minimum(life, limit)
    duration = (entry + np.minimum(np.minimum(wait, life), limit)).astype(int)
    return kind, duration, completed, ~completed & (life < limit)


def levels_given_spells(
    markets: Market, own: np.ndarray, least: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """The chance of each true wage, for workers hired after one of ``width`` durations."""
    market, least, width = Market(*(x[own] for x in markets)), least[:, None], width[:, None]
    staying = -np.expm1(market.log_hazards) * (1 - market.exit_rate[:, None])
    periods = np.divide(1 - staying**width, 1 - staying, out=width + 0 * staying, where=staying < 1)
    waiting = special.softmax(np.log(market.shares * periods) + special.xlogy(least, staying), 1)
    levels = np.cumsum(waiting, axis=1) * market.offer_probs()
    return levels / levels.sum(axis=1, keepdims=True)


def _markets(options: Options, params: Params, n: int) -> tuple[Market, np.ndarray]:
    """The distinct markets, and each worker's. A parameter may have a value for each worker."""
    parameters = parameters_of(options)
    varying = {name: x for name, x in params.items() if np.ndim(x) > len(parameters[name].shape)}
    first, own = np.zeros(1, np.intp), np.zeros(n, np.intp)
    if varying:
        _, first, own = np.unique(np.column_stack([*varying.values()]), True, True, axis=0)
    rows = {
        name: x.repeat(first.size, axis=0)
        for name, x in stacked([params]).items()
        if name not in varying
    }
    return markets_of(options, rows | {name: x[first] for name, x in varying.items()}), own
