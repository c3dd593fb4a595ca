"""Simulated workers."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import special, stats

from laborzoo.distributions.market import Market
from laborzoo.errors import SpecificationError

from .options import Options


def latent_distribution(market: Market) -> "stats.rv_continuous":
    """The normal of ln p given p > r or, if productivity does not vary, of the error."""
    if market.productivity is not None:
        return stats.norm(market.error_mean, market.error_sd)
    mean, sd = market.log_productivity_mean, market.log_productivity_sd
    return stats.truncnorm((np.log(market.reservation_wage) - mean) / sd, np.inf, mean, sd)


def draw_latent(market: Market, n: int, rng: Generator) -> np.ndarray:
    """Each worker's ln p or error. Under a Dirichlet process, by the Pólya urn (4.2)."""
    if market.productivity is not None:
        latent = latent_distribution(market).rvs(n, random_state=rng)
    else:  # By inversion, since SciPy's truncnorm is slow to set up.
        mean, sd = market.log_productivity_mean, market.log_productivity_sd
        active = special.log_ndtr((mean - np.log(market.reservation_wage)) / sd)
        latent = mean - sd * special.ndtri_exp(np.log1p(-rng.random(n)) + active)
    if market.concentration is not None:
        picks = rng.random(n) * (market.concentration + np.arange(n))
        for i in np.flatnonzero(picks < np.arange(n)):
            latent[i] = latent[int(picks[i])]
    return latent


def simulate(
    market: Market,
    n: int,
    options: Options,
    rng: Generator,
    latent: np.ndarray | None = None,
) -> pd.DataFrame:
    """Wages, and the completed spells that the market's rates allow."""
    productivity, error = market.productivity, np.zeros(n)
    if productivity is not None:
        pairs = np.column_stack(np.broadcast_arrays(productivity, market.reservation_wage))
        for p, r in pairs[~(pairs[:, 0] > pairs[:, 1])]:
            raise SpecificationError(
                f"productivity ({p:g}) must exceed reservation_wage ({r:g}), or no firm hires."
            )
    s = market.place_at(rng.random(n), options.sample)
    if productivity is None:
        productivity = np.exp(draw_latent(market, n, rng) if latent is None else latent)
        if market.error_sd is not None:
            error = rng.normal(market.error_mean, market.error_sd, n)
    elif market.error_sd is not None:
        error = draw_latent(market, n, rng) if latent is None else latent

    wage = market.wage_at(s, productivity)
    columns = {"wage": wage / np.exp(error) if options.error == "multiplicative" else wage - error}
    if (top_code := options.top_code) is not None:
        columns["top_coded"] = columns["wage"] >= top_code
        columns["wage"] = np.minimum(columns["wage"], top_code)
    if market.arrival is not None:
        columns["duration"] = rng.exponential(1 / market.arrival, n)
        columns["completed"] = np.full(n, True)
    if market.layoff_rate is not None:
        columns["job_duration"] = rng.exponential(market.beta / (market.layoff_rate * s))
        columns["job_completed"] = np.full(n, True)
        columns["destination"] = np.where(rng.random(n) < market.beta / s, "unemployment", "job")
    return pd.DataFrame(columns)
