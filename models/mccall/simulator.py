"""Simulated spells and wages, by inversion, so that the rejected offers cost nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.errors import SpecificationError

from .data import Design
from .likelihood import for_each
from .options import Options
from .search import Offers, Search, maths

_LONGEST = 2.0**53


def durations(log_hazard: Any, exponential: Any) -> Any:
    """Geometric durations from standard exponential draws. A hazard that underflows gives inf."""
    xp = maths(log_hazard)
    return xp.floor(exponential / -xp.log1p(-xp.exp(log_hazard))) + 1


def accepted_wages(offers: Offers, r: Any, log_acceptance: Any, exponential: Any) -> Any:
    """Offers above r from standard exponential draws."""
    wage = offers.exceeded_by(log_acceptance - exponential)
    return maths(wage).maximum(wage, r)  # Rounding can leave a wage a hair below r.


def simulate(
    options: Options,
    params: Mapping[str, Any],
    design: Design,
    rng: Generator,
    censor_at: float = np.inf,
) -> pd.DataFrame:
    """A spell for each searcher in the design. The hazard alone gives durations alone."""
    n = design.group.size
    search = Search.of(options, params, design) if "arrival" in params else None
    log_hazard = for_each(search.log_hazard, design) if search else np.log(params["hazard"])
    with np.errstate(divide="ignore", over="ignore"):  # A hazard may be 1, or underflow.
        duration = durations(log_hazard, rng.standard_exponential(n))
    completed, duration = duration <= censor_at, np.minimum(duration, censor_at)
    if not duration.max() < _LONGEST:
        raise SpecificationError(
            "At these values next to no offer is accepted, so spells do not end. "
            "Lower income, or pass censor_at."
        )
    frame = pd.DataFrame({"duration": duration.astype(np.int64), "completed": completed})
    if search is None:
        return frame
    parts = search.offers.log_scale, search.reservation_wage, search.log_acceptance
    log_scale, *threshold = (for_each(x, design) for x in parts)
    offers = search.offers._replace(log_scale=log_scale)
    wage = accepted_wages(offers, threshold[0], threshold[1], rng.standard_exponential(n))
    if "error_sd" in params:
        wage *= rng.lognormal(0, params["error_sd"], n)
    return frame.assign(wage=np.where(completed, wage, np.nan))
