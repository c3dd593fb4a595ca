"""How far each parameter can rise before the reservation wage passes the lowest wage.

r rises with income, the arrival probability, and the scale and the shape of offers. So the
parameters can be bounded one at a time, each with the later ones at the least that their priors
allow. Nearly always just one of them has a wall.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import optimize

from laborzoo.errors import DataError, SpecificationError

from ..priors import Prior
from ..variables import support
from .data import Spells
from .options import Options
from .priors import SCALE_NAMES, SHAPE_NAMES
from .search import Search, maths, scale_sign

_LEAST_SHAPE = 1e-9


class Walls:
    """``values`` starts at the parameters that make r least. Put each variable in as it is made."""

    def __init__(self, options: Options, spells: Spells, priors: Mapping[str, Any]) -> None:
        self.options, self.spells, self.priors = options, spells, priors
        self.scale, self.shape = SCALE_NAMES[options.offers], SHAPE_NAMES.get(options.offers)
        self.exist = spells.wages.size > 0 and not options.measurement_error
        self.values: dict[str, Any] = {
            name: support(priors[name])[name == "offer_rate"]
            for name in (self.scale, self.shape, "arrival", "income")
            if name
        }
        if self.shape:
            self.values[self.shape] = max(self.values[self.shape], _LEAST_SHAPE)

    def check(self) -> None:
        """Refuse priors under which the lowest wage is impossible, or its wall cannot be mapped."""
        if not self.exist or self.values["income"] == -math.inf:
            return
        scale_can_vanish = math.isinf(self.values[self.scale])
        terms = self.spells.design.terms
        if terms and ("income" in terms or not scale_can_vanish):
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

    def of(self, name: str) -> Any:
        """The wall, or None. That of the offers' scale is on its log."""
        if not self.exist or (name != "income" and self._slack(name)):
            return None
        if name == self.shape:
            return self._of_shape()
        # The wall itself does not depend on the value that stands in for the parameter.
        neutral = {name: 0.0 if name in ("income", "log_offer_mean") else 1.0}
        search = Search.of(self.options, self.values | neutral, self.spells.design)
        lowest: Any = self.spells.pooled.lowest
        if self.spells.design.terms:
            paid = np.flatnonzero(self.spells.by_group.wages)
            search, lowest = search.among(paid), self.spells.by_group.lowest[paid]
        if name == "income":
            wall = search.income_for(lowest) - search.income
        elif name == "arrival":
            wall = search.arrival_for(lowest)
        else:
            wall = search.log_scale_for(lowest) - search.offers.log_scale
        return maths(wall).min(wall) if getattr(wall, "ndim", 0) else wall

    def _slack(self, apart_from: str = "") -> bool:
        """Whether a later parameter can hold r down, whatever this one does."""
        ends = {
            "income": -math.inf,
            "arrival": 0.0,
            self.scale: -scale_sign(self.options) * math.inf,
        }
        return self.options.discount == 0 or any(
            name != apart_from and isinstance(self.values[name], float) and self.values[name] == end
            for name, end in ends.items()
        )

    def _of_shape(self) -> float | None:
        name, lowest = str(self.shape), self.spells.pooled.lowest
        if not isinstance(self.priors[name], Prior):
            return None

        def room(log_shape: float) -> float:
            search = Search.of(self.options, self.values | {name: math.exp(log_shape)})
            return float(search.income_for(lowest) - search.income)

        most = math.log(20 if self.options.offers == "lognormal" else 1e8)
        least = math.log(self.values[name])
        return math.exp(optimize.brentq(room, least, most, xtol=1e-15)) if room(most) < 0 else None
