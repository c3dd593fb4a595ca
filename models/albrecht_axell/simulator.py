"""A simulated cohort of entrants."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.errors import SpecificationError

from .market import Params, market_of
from .options import Options


def simulate(options: Options, params: Params, n: int, rng: Generator, limit: int) -> pd.DataFrame:
    """Spells followed for ``limit`` periods, with wages if there is an ``error_sd``."""
    if "error_sd" in params and not (options.equilibrium or "wages" in params):
        raise SpecificationError("params has error_sd but no wages. Give both, or neither.")
    market = market_of(options, params)
    kind = rng.choice(options.types, n, p=market.shares / market.shares.sum())
    rates = np.append(np.exp(market.log_hazards), market.exit_rate)
    with np.errstate(divide="ignore", over="ignore"):  # At a rate of 0 the wait is endless.
        scales = 1 / np.abs(np.log1p(-rates))
        wait = np.floor(rng.standard_exponential(n) * scales[kind])
        life = np.ceil(rng.standard_exponential(n) * scales[-1])
    completed = wait < np.minimum(life, limit)
    duration = np.minimum(np.minimum(wait, life), limit).astype(int)
    columns = {"duration": duration, "completed": completed}
    if market.exit_rate > 0:
        columns["exited"] = ~completed & (life < limit)
    if "error_sd" in params:
        luck = market.log_accept[kind] - rng.standard_exponential(n)
        level = np.searchsorted(-market.log_accept, -luck, side="right") - 1
        wage = rng.lognormal(market.log_wages[level], market.error_sd[level])
        columns["wage"] = np.where(completed, wage, np.nan)
    return pd.DataFrame(columns)
