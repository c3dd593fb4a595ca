"""Find the maximum of the likelihood, on the boundary r = min w or inside it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special

from laborzoo.errors import ConvergenceError
from laborzoo.inference import optimiser

from ..design import Values
from ..priors import Prior
from . import ridge
from .data import Spells
from .guess import Guess, effect_spreads, first_guess, natural_scale
from .likelihood import log_likelihood
from .options import Options
from .priors import SCALE_NAMES, SHAPE_NAMES
from .search import Number, Search

type Params = dict[str, Number]


@dataclass(frozen=True)
class Surface:
    """The likelihood over the free parameters.

    If ``carrier`` names one, that parameter is solved for so that the reservation wage is ``r``.
    The others have coordinates in which 1 is a large change.
    """

    options: Options
    spells: Spells
    priors: Values
    carrier: str | None = None

    @cached_property
    def guess(self) -> Guess:
        """Where a search starts."""
        return first_guess(self.options, self.spells, self.priors)

    @cached_property
    def free(self) -> list[str]:
        """The parameters to estimate."""
        return [name for name, prior in self.priors.items() if isinstance(prior, Prior)]

    @cached_property
    def moving(self) -> list[str]:
        """Those with a coordinate."""
        return [name for name in self.free if name != self.carrier]

    def fixing(self, name: str, value: float) -> "Surface":
        """The same likelihood with one more parameter held."""
        return Surface(self.options, self.spells, {**self.priors, name: value})

    def log_likelihood(self, params: Params) -> float:
        """-inf where the parameters are illegal. A search may try an arrival above 1."""
        with np.errstate(all="ignore"):
            total = log_likelihood(self.options, self.spells, params, pointwise=False).sum()
        return -math.inf if math.isnan(total) else float(total)

    def locate(self, params: Params) -> np.ndarray:
        """The coordinates of the moving parameters."""
        parts = [np.atleast_1d(self._links[name][0](params[name])) for name in self.moving]
        if "income" in self.moving:
            r = Search.of(self.options, params).reservation_wage
            parts[self.moving.index("income")] = [r / self._wage_unit]
        return np.concatenate([np.empty(0), *parts])

    def place(self, x: np.ndarray, r: float | None = None) -> Params:
        """The inverse of ``locate``. By default the carrier puts r at the lowest wage."""
        params, start = dict(self.guess.params), 0
        with np.errstate(all="ignore"):  # An illegal value has no likelihood, and is passed over.
            for name in self.moving:
                part = x[start : (start := start + np.size(params[name]))]
                params[name] = self._links[name][1](part if np.ndim(params[name]) else part[0])
            if "income" in self.moving:
                return self._solved(params, "income", params["income"] * self._wage_unit)
            if self.carrier:
                return self._solved(params, self.carrier, r or self.spells.pooled.lowest)
        return params

    def climb(self, start: Params) -> Params:
        """The best point that a search from ``start`` finds."""
        x = self.locate(start)
        return self.place(
            optimiser.maximise(lambda x: self.log_likelihood(self.place(x)), x) if x.size else x
        )

    @cached_property
    def _wage_unit(self) -> float:
        return float(self.spells.wages.std()) if self.spells.wages.size else self.guess.r

    @cached_property
    def _links(self) -> dict[str, tuple[Callable[..., Number], Callable[..., Number]]]:
        links: dict[str, Any] = dict.fromkeys(self.free, (np.log, np.exp))
        links |= dict.fromkeys(("log_offer_mean", "income"), (np.float64, np.float64))
        if "arrival" in self.spells.design.terms:
            links["arrival"] = special.logit, special.expit
        for name in self.spells.design.terms:
            unit = effect_spreads(self.options, self.spells, name)
            unit *= math.sqrt(self.spells.units)
            links[f"{name}_effects"] = (lambda b, u=unit: b / u), (lambda x, u=unit: x * u)
        return links

    def _solved(self, params: Params, name: str, r: float) -> Params:
        search = Search.of(self.options, params)
        if name in ("income", "arrival"):
            return params | {
                name: search.income_for(r) if name == "income" else search.arrival_for(r)
            }
        if name == SCALE_NAMES[self.options.offers]:
            return params | {name: natural_scale(self.options, search.log_scale_for(r))}

        def excess(log_shape: float) -> float:
            offers = search.offers._replace(shape=math.exp(log_shape))
            return float(search.income - replace(search, offers=offers).income_for(r))

        ends = -20.0, math.log(20 if self.options.offers == "lognormal" else 1e8)
        if not excess(ends[0]) < 0 < excess(ends[1]):
            return params | {name: math.nan}
        return params | {name: math.exp(optimize.brentq(excess, *ends, xtol=1e-15))}


def maximise(surface: Surface) -> tuple[Surface, Params]:
    """The maximum, and the surface on which it is a stationary point.

    That surface has a carrier if the maximum is on the boundary, and holds arrival at 1 if the
    data would have it higher.
    """
    if not surface.free:
        return surface, surface.guess.params
    found, params = _ignoring_the_cap(surface)
    if "arrival" in surface.free and (params is None or params["arrival"] > 1):
        return maximise(surface.fixing("arrival", 1.0))
    if params is None:
        raise ConvergenceError(
            "The likelihood has no maximum: it keeps rising as the offers' shape runs to its "
            "limit, because the wages' upper tail is too heavy. Fix the shape, try other offers, "
            "or use fit."
        )
    return found, params


def _ignoring_the_cap(surface: Surface) -> tuple[Surface, Params | None]:
    options, spells, free, guess = surface.options, surface.spells, surface.free, surface.guess
    scale, shape = SCALE_NAMES[options.offers], SHAPE_NAMES.get(options.offers)
    able = ("income", scale, "arrival", shape) if options.discount else ("income",)
    carrier = next((name for name in able if name in free), None)
    if options.measurement_error or not spells.wages.size or carrier is None:
        return surface, surface.climb(guess.params)

    totals = spells.pooled
    # If arrival and income can match r and the hazard, the wages alone decide the offers.
    if sum(name in free for name in ("arrival", "income")) == 1 + bool(totals.exits):
        boundary = replace(surface, carrier="income" if "income" in free else "arrival")
        offers = ridge.truncated_offers(guess.offers, totals, np.isin([scale, str(shape)], free))
        if offers is None:
            return boundary, None
        params = guess.params | ({shape: offers.shape} if shape else {})
        params |= {scale: natural_scale(options, offers.log_scale)} if scale in free else {}
        if totals.exits:
            params["arrival"] = spells.pooled_hazard * math.exp(-offers.tail(totals.lowest)[0])
        return boundary, boundary.place(boundary.locate(params))

    boundary = replace(surface, carrier=carrier)
    x = boundary.locate(guess.params)
    if boundary.log_likelihood(boundary.place(x)) == -math.inf:
        # The hazard would pass 1 before r reached the lowest wage, so the boundary is out of reach.
        start = boundary.place(x, r=max(guess.params["income"], 0) / 2 + 1e-3 * totals.lowest)
        return surface, surface.climb(start | {"arrival": min(start["arrival"], 0.5)})
    params = boundary.climb(guess.params)
    step = 1e-4 * min(guess.gap, totals.lowest - params["income"] * (carrier != "income"))
    inside = boundary.place(boundary.locate(params), r=totals.lowest - step)
    if surface.log_likelihood(inside) > surface.log_likelihood(params):
        return surface, surface.climb(inside)
    return boundary, params
