"""The exact likelihood, Christensen and Kiefer, §2 and §3, in NumPy.

It is a copy of the definition's that needs no compiling, so that ``mle`` takes milliseconds.
"""

import math

import numpy as np

from laborzoo.custom_ops.offers.ops import NoisyWage
from laborzoo.distributions.accepted_wage import ROUNDING, WageSums, log_offer_density
from laborzoo.errors import SpecificationError

from ..design import Values
from .data import Spells, Totals
from .options import Options
from .search import Number, Offers, Search


def of_durations(totals: Totals, log_hazard: Number) -> Number:
    """§2a: Nₑ ln λ + T̃ ln(1 − λ)."""
    hazard = np.where(totals.stays > 0, np.exp(log_hazard), 0.0)
    return totals.exits * log_hazard + totals.stays * np.log1p(-hazard)


def of_bins(spells: Spells, log_hazard: Number) -> np.ndarray:
    """What a bin of m lengths adds to the log chance of its first: ln Σⱼ (1 − λ)ʲ, for j < m.

    A censored spell is equally likely to have been cut off at each of them.
    """
    who = spells.binned
    width, log_hazard = spells.width[who], np.broadcast_to(log_hazard, who.shape)[who]
    hazard = np.maximum(np.exp(log_hazard), 1e-300)
    terms = -np.expm1(width * np.log1p(-hazard)) / hazard
    return np.log(terms / np.where(spells.censored[who], width, 1))


def of_offers(totals: Totals, offers: Offers) -> Number:
    """Σ ln f(w)."""
    return log_offer_density(WageSums._make(totals[2:]), *offers)


def of_wages(totals: Totals, offers: Offers, r: Number, log_acceptance: Number) -> np.ndarray:
    """§2b: Σ ln f(w)/Π, provided that no wage lies below r."""
    density = of_offers(totals, offers) - totals.wages * log_acceptance
    return np.where(r > totals.lowest + ROUNDING * (totals.lowest + offers.scale), -np.inf, density)


def of_reports(
    log_wage: np.ndarray, offers: Offers, r: Number, log_acceptance: Number, error_sd: Number
) -> np.ndarray:
    """The log density of each wage, when it is reported with error."""
    arguments = log_wage - offers.log_scale, r / offers.scale, offers.shape, error_sd
    return NoisyWage(offers.family).apply(*arguments)[0] - log_wage - log_acceptance


def log_likelihood(
    options: Options, spells: Spells, params: Values, pointwise: bool = True
) -> np.ndarray:
    """A value per searcher or, at less cost, terms that add up to the weighted sum."""
    noisy = options.measurement_error and spells.wages.size > 0
    by_searcher = pointwise or noisy or spells.binned.any()
    totals = spells.by_searcher if by_searcher else spells.by_market

    def each(x: Number) -> Number:
        return x[spells.design.market] if by_searcher and np.ndim(x) else x

    if "arrival" in params:
        search = Search.of(options, params := spells.design.by_market(params))
    elif spells.wages.size:
        raise SpecificationError("The hazard says nothing of wages. Give every parameter.")
    with np.errstate(divide="ignore"):  # With a hazard of 1, a longer spell is impossible.
        log_hazard = each(search.log_hazard) if "arrival" in params else math.log(params["hazard"])
        result = of_durations(totals, log_hazard)
        if spells.binned.any():
            result[spells.binned] += of_bins(spells, log_hazard)
    if "arrival" in params:
        offers = Offers._make(map(each, search.offers))
        accepted = offers, each(search.reservation_wage), each(search.log_acceptance)
        if noisy:
            reports = of_reports(totals.log_total, *accepted, each(params["error_sd"]))
            result += np.where(spells.paid, reports, 0.0)
        else:
            result += of_wages(totals, *accepted)
    return result * spells.design.weights if by_searcher and not pointwise else result
