"""A rough fit, which centres the samplers' coordinates and starts the searches for a maximum.

No result depends on it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from laborzoo.custom_ops.offers.families import EXPONENTIAL, GAMMA, LOGNORMAL
from laborzoo.inference.optimiser import ascend

from ..links import maths
from ..priors import Prior
from .data import Spells, Totals
from .likelihood import of_offers
from .options import Options, patience
from .priors import SCALE_NAMES, SHAPE_NAMES
from .ridge import score
from .search import Number, Offers, Search, scale_sign


@dataclass(frozen=True)
class Guess:
    """``r`` is the reservation wage, ``gap`` its doubt, and ``above`` the wages over it."""

    params: dict[str, Number]
    offers: Offers
    r: float
    gap: float
    above: Totals

    def log_scale_given(self, shape: Number) -> tuple[Number, Number]:
        """The log scale that fits the wages at this shape, and its sd. Both are approximate."""
        n = self.above.wages
        if not n:
            return self.offers.log_scale, 1.0
        mean, excess = self.above.total / n, self.above.log_total / n - math.log(self.r)
        xp, centre = maths(shape), self.offers.shape
        if self.offers.family == LOGNORMAL:
            cut = 1 - math.exp(self.offers.tail(self.r)[0])
            weight = min(1.0, 1.5 * cut) / excess
            sd = shape * xp.sqrt((1 + (weight * shape) ** 2) / n)
            return self.offers.log_scale - weight * (shape**2 - centre**2), sd
        offset = max(mean / self.offers.scale - centre, 0.0)
        moved = xp.log((shape + offset) / (centre + offset))
        return self.offers.log_scale - moved, 1 / xp.sqrt(n * (1 + shape) / 2)


def first_guess(
    options: Options, spells: Spells, priors: Mapping[str, object], fitted: bool = True
) -> Guess:
    """Match the offers to the wages, and solve the hazard and r for the other parameters.

    Unless they are ``fitted``, the offers come from moments that ignore the truncation.
    """
    params = {
        name: _typical(prior, name, spells)
        for name, prior in priors.items()
        if not getattr(prior, "joint", False)
    }
    wages, free = spells.wages, [name for name, p in priors.items() if isinstance(p, Prior)]
    offers = Search.of(options, params).offers
    if not wages.size:
        r, above = float(offers.exceeded_by(math.log(0.5))), Totals()
        gap = 0.2 * r
    else:
        r = rough_reservation_wage(options, wages)
        people = spells.design.weights * (spells.wage >= r)
        above = Totals(0, 0, *(people @ x for x in spells.by_searcher[2:-1]))._replace(lowest=r)
        names = SCALE_NAMES[options.offers], SHAPE_NAMES.get(options.offers)
        moving = np.array([name in free for name in names])
        typical, offers = offers, _by_moments(offers, above, wages, moving)
        if fitted and names[1] and moving.any():
            offers = _truncated_fit(offers, typical.shape, above, moving)
        params[names[0]] = natural_scale(options, offers.log_scale)
        params |= {names[1]: offers.shape} if names[1] else {}
        # So far below the lowest wage, one wage of the sample would be expected to lie between.
        reach = offers.tail(r)[0] + 1 / wages.size
        gap = r - offers.exceeded_by(reach) if reach < 0 else r
        if options.measurement_error:
            gap = max(gap, wages.std() / math.sqrt(wages.size))

    if "arrival" in free:
        totals, search = spells.pooled, Search.of(options, params)
        if totals.exits:
            hazard = totals.exits / (totals.exits + totals.stays + 1)
            params["arrival"] = math.exp(min(math.log(hazard) - offers.tail(r)[0], -0.05))
        elif "income" not in free and search.patience and r > search.income:
            params["arrival"] = min(search.arrival_for(r), 0.95)
    if "income" in free:
        params["income"] = Search.of(options, params).income_for(r - gap)
    return Guess(params, offers, r, float(gap), above)


def rough_reservation_wage(options: Options, wages: np.ndarray) -> float:
    """The lowest wage or, if reports can lie below r, a low quantile."""
    return float(np.quantile(np.unique(wages), 0.1) if options.measurement_error else wages.min())


def effect_spreads(options: Options, spells: Spells, name: str) -> np.ndarray:
    """A guess at the posterior sd of a formula's effects."""
    unit = 1.0
    if name == "income":
        exits, stays = spells.pooled.exits + 1, spells.pooled.stays + 1
        unit = spells.wages.std() * (1 + patience(options) * exits / (exits + stays))
    return unit / (spells.design.spreads(name) * math.sqrt(spells.units))


def natural_scale(options: Options, log_scale: float) -> float:
    """The rate of offers, or the mean of their log."""
    return log_scale if scale_sign(options) > 0 else math.exp(-log_scale)


def _typical(prior: object, name: str, spells: Spells) -> Number:
    if not isinstance(prior, Prior):
        return np.array(prior) if isinstance(prior, tuple) else prior
    if name.endswith("_effects"):
        return np.zeros(spells.design.terms[name.removesuffix("_effects")].shape[1])
    return float(prior.scipy.median())


def _by_moments(typical: Offers, above: Totals, wages: np.ndarray, free: np.ndarray) -> Offers:
    """``free`` says whether the scale and the shape may differ from the typical ones."""
    family, log_scale, shape = typical
    if family == EXPONENTIAL:
        excess = above.total / above.wages - above.lowest
        matched = math.log(excess or wages.std())
    elif family == GAMMA:
        shape = min(wages.mean() ** 2 / wages.var(), shape) if free.all() else shape
        matched = math.log(wages.mean() / shape)
    else:
        shape = max(np.log(wages).std(), shape) if free.all() else shape
        matched = np.log(wages).mean()
    return Offers(family, matched if free[0] else log_scale, shape)


def _truncated_fit(start: Offers, typical_shape: float, wages: Totals, free: np.ndarray) -> Offers:
    """A weak pull toward a typical shape keeps the answer finite in a small sample."""
    point, n = np.array([start.log_scale, math.log(start.shape)]), wages.wages

    def offers_at(x: np.ndarray) -> Offers:
        point[free] = x
        return Offers(start.family, point[0], np.exp(point[1]))

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):  # The search backs away from what is not finite.
            offers, pull = offers_at(x), point[1] - math.log(typical_shape)
            height = (of_offers(wages, offers) - pull**2 / 2) / n - offers.tail(wages.lowest)[0]
            return height, (score(offers, wages) - [0, pull / n])[free]

    return offers_at(ascend(objective, point[free], gtol=1e-6, iterations=200)[0])
