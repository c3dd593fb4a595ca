"""Simulated spells and wages, by inversion, so that the rejected offers cost nothing.

This copy of the definition's draws needs no compiling, and knows which spells were censored.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.errors import SpecificationError

from ..design import Values
from .options import Options
from .search import Search

_LONGEST = 2.0**53


def whole_spells(options: Options, params: Values, n: int, rng: Generator) -> pd.DataFrame:
    """A parameter is one value, or one for each searcher. The hazard gives durations alone."""
    search = Search.of(options, params) if "arrival" in params else None
    log_hazard = search.log_hazard if search else np.log(params["hazard"])
    with np.errstate(divide="ignore", over="ignore"):  # A hazard may be 1, or underflow.
        duration = np.floor(rng.standard_exponential(n) / -np.log1p(-np.exp(log_hazard))) + 1
    if search is None:
        return pd.DataFrame({"duration": duration})
    wage = search.offers.exceeded_by(search.log_acceptance - rng.standard_exponential(n))
    wage = np.maximum(wage, search.reservation_wage)  # Rounding can leave a wage just below r.
    if "error_sd" in params:
        wage *= rng.lognormal(0, params["error_sd"], n)
    return pd.DataFrame({"duration": duration, "wage": wage})


def simulate(
    options: Options, params: Values, n: int, rng: Generator, censor_at: float = np.inf
) -> pd.DataFrame:
    """What a survey that lasts ``censor_at`` periods sees of ``whole_spells``."""
    whole = whole_spells(options, params, n, rng)
    completed, duration = whole["duration"] <= censor_at, np.minimum(whole["duration"], censor_at)
    if not (duration < _LONGEST).all():
        raise SpecificationError(
            "At these values next to no offer is accepted, so spells do not end. "
            "Lower income, or pass censor_at."
        )
    frame = pd.DataFrame({"duration": duration.astype(np.int64), "completed": completed})
    return frame.assign(wage=whole["wage"].where(completed)) if "wage" in whole else frame
