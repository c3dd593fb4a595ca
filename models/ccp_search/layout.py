"""Between parameters by name and the vector, rows and blocks that the kernels work on."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.blocks import Block
from laborzoo.step_methods.ccp_search.cells import Grid
from laborzoo.step_methods.ccp_search.priors import EXACT_ROWS

from ..priors import Prior
from .data import cells_on
from .options import Options
from .priors import DIMS, parameters_of

_COLUMNS = {
    "shares": at.SHARE,
    "arrival": at.ARRIVAL,
    "separation": at.SEPARATION,
    "wage_utility": at.UTILITY,
    "switching_cost": at.COST,
    "offer_cutoffs": at.CUTOFFS,
    "offer_wage_slope": at.WAGE_SLOPE,
    "offer_floor_shift": at.FLOOR_SHIFT,
    "offer_type_shift": at.TYPE_SHIFT,
    "first_log_wage_mean": at.MEAN,
    "first_log_wage_sd": at.SD,
    "period_effects": at.PERIODS + 1,
    "unemployed_arrival_curve": at.CURVE,
    "unemployed_arrival_power": at.POWER,
    "unemployed_arrival_shift": at.LEVEL,
    "unemployed_offer_scale": at.SCALE,
    "unemployed_offer_shift": at.SHIFT,
    "unemployed_offer_trend": at.TREND,
    "acceptance_start": at.ACCEPTANCE,
    "acceptance_rise": at.ACCEPTANCE + 1,
    "floor_hazard_curve": at.ACCEPTANCE,
}


class Layout:
    """The named parameters raveled and joined, then a 0 and a 1 for those that are normalised."""

    def __init__(self, options: Options, names: Iterable[str], grid: Grid) -> None:
        present, size = set(names), 0
        self.grid, self.types = grid, options.types
        self.declared = {n: p for n, p in parameters_of(options).items() if n in present}
        self.elements: dict[str, np.ndarray] = {}
        for name, parameter in self.declared.items():
            shape: Any = parameter.shape
            count = math.prod(shape)
            self.elements[name] = np.arange(size, size + count).reshape(shape)
            size += count
        self.places = np.full((self.types, at.PERIODS + options.periods), size)
        self.places[:, [at.SHARE, at.SD, at.POWER, at.SCALE]] = size + 1
        for name, elements in self.elements.items():
            by_type = DIMS[name][:1] in (("type",), ("later_type",))
            rows = elements.reshape(len(elements) if by_type else 1, -1)
            first = int(DIMS[name][:1] == ("later_type",))
            self.places[first:, _COLUMNS[name] : _COLUMNS[name] + rows.shape[1]] = rows

    def vector(self, params: Mapping[str, Any]) -> np.ndarray:
        """The vector of ``params``."""
        values = [np.broadcast_to(params[n], e.shape).ravel() for n, e in self.elements.items()]
        return np.concatenate([*values, [0.0, 1.0]])

    def params(self, vector: np.ndarray, names: Iterable[str] | None = None) -> dict[str, Any]:
        """The inverse of ``vector``."""
        values = {n: vector[self.elements[n]] for n in (self.elements if names is None else names)}
        return {name: x if x.ndim else float(x) for name, x in values.items()}

    def of(self, names: Iterable[str]) -> np.ndarray:
        """The elements of these parameters."""
        parts = [self.elements[name].ravel() for name in names]
        return np.concatenate([np.zeros(0, int), *parts])

    def block(
        self,
        vector: np.ndarray,
        elements: np.ndarray,
        parts: int,
        counts: np.ndarray,
        priors: Mapping[str, Any] | None = None,
    ) -> Block:
        """A block that moves ``vector`` itself. Without ``priors`` it is a likelihood."""
        logged, prior = np.zeros(vector.size, bool), np.zeros((vector.size, 5))
        for name, own in self.elements.items():
            declared, given = self.declared[name], (priors or {}).get(name)
            logged[own] = declared.above == 0 and declared.at_least is None
            if isinstance(given, Prior) and not given.joint:
                logged[own], prior[own] = given.support[0] >= 0, _prior_row(given)
        return Block(
            vector,
            self.places,
            elements,
            logged[elements],
            prior[elements],
            parts,
            self.grid,
            counts,
            np.zeros((self.types, self.grid.log_wages.size)),
            np.zeros((self.types, cells_on(self.grid).size)),
        )


def _prior_row(prior: Prior) -> tuple[float, ...]:
    """A family that a block cannot hold exactly becomes a normal, to find a start with."""
    if prior.family in EXACT_ROWS:
        return EXACT_ROWS[prior.family](*prior.values)
    quantiles = prior.scipy.ppf([0.16, 0.5, 0.84])
    low, middle, high = np.log(quantiles) if prior.support[0] >= 0 else quantiles
    return middle, 4 / (high - low) ** 2, 0, 0, 0
