"""How far each parameter can rise before a market's reservation wage passes its lowest wage.

r rises with income, the arrival probability, and the scale and the shape of offers. So the
parameters can be bounded one at a time, each with the later ones at the least that their priors
allow. Nearly always just one of them has a wall.
"""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from pytensor.tensor import TensorVariable
from scipy import optimize

from laborzoo.errors import DataError, SpecificationError

from ..definition import Parameters
from ..priors import Prior
from ..variables import support
from .data import Spells
from .options import Options
from .priors import SCALE_NAMES, SHAPE_NAMES
from .search import Number, Search

_LEAST_SHAPE = 1e-9
_ENDS = {"income": -math.inf, "arrival": 0.0, "offer_rate": math.inf, "log_offer_mean": -math.inf}


class Walls:
    """``values`` starts at the parameters that make r least. Put each variable in as it is made.

    A parameter is ``pooled`` if it has a free value in each group, which no prior bounds.
    """

    def __init__(
        self, options: Options, spells: Spells, priors: Mapping[str, Prior | Number]
    ) -> None:
        self.options, self.spells, self.formulas = options, spells, spells.design.formulas
        self.scale, self.shape = SCALE_NAMES[options.offers], SHAPE_NAMES.get(options.offers)
        self.exist = spells.wages.size > 0 and not options.measurement_error
        self.pooled = [
            name
            for name, formula in self.formulas.items()
            if formula.groups and isinstance(priors[formula.by(formula.groups[0])], Prior)
        ]
        self.values: dict[str, Number] = {
            name: _ENDS[name]
            if name in self.pooled
            else support(priors[name])[name == "offer_rate"]
            for name in (self.scale, "arrival", "income")
        }
        if self.shape:
            self.values[self.shape] = max(support(priors[self.shape])[0], _LEAST_SHAPE)

    def check(self) -> None:
        """Refuse priors under which the lowest wage is impossible, or its wall cannot be mapped."""
        if not self.exist or self.values["income"] == -math.inf:
            return
        search_can_vanish = math.isinf(self.values[self.scale]) or "arrival" in self.pooled
        if self.formulas and ("income" in self.formulas or not search_can_vanish):
            raise SpecificationError(
                "With formulas, every searcher's wage bounds the parameters. Give income a prior "
                "with no lower bound, or set measurement_error=True."
            )
        lowest, least = self.spells.pooled.lowest, self.values["income"]
        if not self._slack():
            least = Search.of(self.options, self.values).reservation_wage
        if not least < lowest:
            row = self.spells.rows[np.nanargmin(self.spells.wage)]
            raise DataError(
                f"The priors and fixed values put the reservation wage at {least:g} or more, and "
                f"the lowest wage is {lowest:g} (row {row}{self.spells.origin}). Let income be "
                "lower, correct the wage, or set measurement_error=True."
            )

    def markets(self, given: Parameters) -> np.ndarray:
        """Those that have a wage, and so a wall."""
        return np.unique(given.design.market[self.spells.paid])

    def of(self, name: str, given: Parameters) -> TensorVariable | None:
        """The wall in each of ``markets``, or None. For the scale and the shape it is in logs."""
        if not self.exist or (name != "income" and self._slack(name)):
            return None
        wages, market = self.spells.wage[self.spells.paid], given.design.market[self.spells.paid]
        if name == self.shape:
            if not all(isinstance(x, float) for x in self.values.values()):
                return None
            greatest = partial(_greatest_log_shape, self.options, name, dict(self.values))
            return given.edge("wage", greatest, wages)
        lowest = given.edge("wage", partial(_lowest, market) if given.varied else np.min, wages)
        if self._slack(name):
            return lowest
        among = self.markets(given)
        values = {n: x[among] if getattr(x, "ndim", 0) else x for n, x in self.values.items()}
        search = Search.of(self.options, values | {name: 1.0})  # The wall does not depend on it.
        solve = {"income": search.income_for, "arrival": search.arrival_for}
        return solve.get(name, search.log_scale_for)(lowest)

    def _slack(self, apart_from: str = "") -> bool:
        """Whether a later parameter, or its formula, can hold r down whatever this one does."""
        return self.options.discount == 0 or any(
            name != apart_from
            and isinstance(x, float)
            and (x == _ENDS.get(name) or name in self.formulas)
            for name, x in self.values.items()
        )


def _lowest(market: np.ndarray, wages: np.ndarray) -> np.ndarray:
    np.minimum.at(found := np.full(market.max() + 1, np.inf), market, wages)
    return found[np.unique(market)]


def _greatest_log_shape(
    options: Options, name: str, values: dict[str, float], wages: np.ndarray
) -> np.ndarray:
    def room(log_shape: float) -> float:
        search = Search.of(options, values | {name: math.exp(log_shape)})
        return float(search.income_for(wages.min()) - search.income)

    least, most = math.log(values[name]), math.log(20 if options.offers == "lognormal" else 1e8)
    if not room(least) > 0 > room(most):
        return np.array(most)
    return np.array(optimize.brentq(room, least, most, xtol=1e-15))
