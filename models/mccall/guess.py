"""A rough fit, which centres the samplers' coordinates and starts the searches for a maximum.

No result depends on it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from laborzoo.custom_ops.offers.families import GAMMA, LOGNORMAL

from ..priors import Prior
from .data import Spells, Totals
from .likelihood import of_offers
from .options import Options
from .priors import SCALE_NAMES, SHAPE_NAMES
from .search import Offers, Search, maths, scale_sign


@dataclass(frozen=True)
class Guess:
    """``r`` is the reservation wage, ``gap`` its doubt, and ``above`` the wages over it."""

    params: dict[str, Any]
    offers: Offers
    r: float
    gap: float
    above: Totals

    def log_scale_given(self, shape: Any) -> tuple[Any, Any]:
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


def first_guess(options: Options, spells: Spells, priors: Mapping[str, Any]) -> Guess:
    """Fit truncated offers to the wages, and solve the hazard and r for the other parameters."""
    params = {name: _typical(prior, name, spells) for name, prior in priors.items()}
    wages, free = spells.wages, [name for name, p in priors.items() if isinstance(p, Prior)]
    offers = Search.of(options, params).offers
    if not wages.size:
        r, above = float(offers.exceeded_by(math.log(0.5))), Totals()
        gap = 0.2 * r
    else:
        r = float(np.quantile(np.unique(wages), 0.1) if options.measurement_error else wages[0])
        kept = wages[wages >= r]
        logs = np.log(kept)
        above = Totals(0, 0, kept.size, kept.sum(), logs.sum(), logs @ logs, r)
        names = SCALE_NAMES[options.offers], SHAPE_NAMES.get(options.offers)
        offers = _truncated_fit(offers, above, np.array([name in free for name in names]))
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


def natural_scale(options: Options, log_scale: float) -> float:
    """The rate of offers, or the mean of their log."""
    return log_scale if scale_sign(options) > 0 else math.exp(-log_scale)


def _typical(prior: Any, name: str, spells: Spells) -> Any:
    if not isinstance(prior, Prior):
        return np.array(prior) if isinstance(prior, tuple) else prior
    if name.endswith("_effects"):
        return np.zeros(spells.design.terms[name.removesuffix("_effects")].shape[1])
    return float(prior.scipy.median())


def _truncated_fit(typical: Offers, wages: Totals, free: np.ndarray) -> Offers:
    """A weak pull toward a typical shape keeps the answer finite in a small sample."""
    centre = np.array([typical.log_scale, math.log(typical.shape)])
    if not free.any():
        return typical
    start = centre.copy()
    start[0] = math.log(wages.total / wages.wages) - centre[1] * (typical.family == GAMMA)

    def offers_at(x: np.ndarray) -> Offers:
        point = centre.copy()
        point[free] = x
        return Offers(typical.family, point[0], math.exp(point[1]))

    def loss(x: np.ndarray) -> float:
        offers = offers_at(x)
        fit = of_offers(wages, offers) - wages.wages * offers.tail(wages.lowest)[0]
        return (math.log(offers.shape) - centre[1]) ** 2 / 2 - fit

    simplex = start[free] + np.vstack([np.zeros(free.sum()), 0.3 * np.eye(free.sum())])
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-2}
    return offers_at(optimize.minimize(loss, start[free], method="Nelder-Mead", options=options).x)
