"""The exact likelihood, Christensen and Kiefer, §2 and §3, for arrays and for graphs alike."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special

from laborzoo.custom_ops.offers.families import LOGNORMAL
from laborzoo.custom_ops.offers.ops import NoisyWage
from laborzoo.errors import SpecificationError

from .data import Design, Spells, Totals
from .options import Options
from .search import Offers, Search, maths

# r is solved for, so one that equals the lowest wage on paper can exceed it by rounding.
_ROUNDING = 1e-13


def of_durations(totals: Totals, log_hazard: Any) -> Any:
    """§2a: Nₑ ln λ + T̃ ln(1 − λ)."""
    xp = maths(log_hazard, totals.stays)
    hazard = xp.where(totals.stays > 0, xp.exp(log_hazard), 0.0)
    return totals.exits * log_hazard + totals.stays * xp.log1p(-hazard)


def of_offers(totals: Totals, offers: Offers) -> Any:
    """Σ ln f(w)."""
    family, log_scale, shape = offers
    xp, n = maths(shape), totals.wages
    if family == LOGNORMAL:
        squares = totals.log_squares - log_scale * (2 * totals.log_total - n * log_scale)
        constant = xp.log(shape * math.sqrt(2 * math.pi))
        return -squares / (2 * shape**2) - totals.log_total - n * constant
    constant = shape * log_scale + (special if xp is np else pt).gammaln(shape)
    return (shape - 1) * totals.log_total - totals.total / offers.scale - n * constant


def of_wages(totals: Totals, offers: Offers, r: Any, log_acceptance: Any) -> Any:
    """§2b: Σ ln f(w)/Π, provided that no wage lies below r."""
    density = of_offers(totals, offers) - totals.wages * log_acceptance
    impossible = r > totals.lowest + _ROUNDING * (totals.lowest + offers.scale)
    return maths(density, r).where(impossible, -np.inf, density)


def of_reports(log_wage: Any, offers: Offers, r: Any, log_acceptance: Any, error_sd: Any) -> Any:
    """The log density of each wage, when it is reported with error."""
    arguments = log_wage - offers.log_scale, r / offers.scale, offers.shape, error_sd
    return NoisyWage(offers.family).apply(*arguments)[0] - log_wage - log_acceptance


def for_each(value: Any, design: Design, who: Any = slice(None)) -> Any:
    """A group's value for each of its searchers. A value that all share stays one number."""
    return value[design.group[who]] if getattr(value, "ndim", 0) else value


def log_likelihood(
    options: Options, spells: Spells, params: Mapping[str, Any], pointwise: bool = True
) -> np.ndarray:
    """A value per searcher or, at less cost, terms with the same sum."""
    noisy = options.measurement_error and spells.wages.size > 0
    totals = spells.by_searcher if pointwise or noisy else spells.by_group
    with np.errstate(divide="ignore"):  # With a hazard of 1, a longer spell is impossible.
        if "arrival" not in params:
            if spells.wages.size:
                raise SpecificationError("The hazard says nothing of wages. Give every parameter.")
            return of_durations(totals, math.log(params["hazard"]))
        search = Search.of(options, params, spells.design)
        parts = search.log_hazard, search.offers.log_scale, search.reservation_wage
        log_hazard, log_scale, r, log_acceptance = (
            for_each(x, spells.design) if pointwise or noisy else x
            for x in (*parts, search.log_acceptance)
        )
        result, offers = (
            of_durations(totals, log_hazard),
            search.offers._replace(log_scale=log_scale),
        )
    if not noisy:
        return result + of_wages(totals, offers, r, log_acceptance)
    reports = of_reports(totals.log_total, offers, r, log_acceptance, params["error_sd"])
    return result + np.where(spells.paid, reports, 0.0)
