"""``SpellAndWage`` as two observed variables, each with a compiled density, and in NumPy."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from laborzoo.distributions.law import Size
from laborzoo.distributions.spell_and_wage import Searcher
from laborzoo.errors import SpecificationError
from laborzoo.step_methods.albrecht_axell.likelihood import CENSORED, EXITED, HIRED

from ..observed import Observed
from .data import MAX_DURATION, Spells
from .market import Draws, Params, markets_of
from .ops import SpellLogProbability, WageLogDensity, spell_log_probability, wage_log_density
from .options import Options


@dataclass(frozen=True, eq=False)
class _ByMarket(Observed):
    law: Searcher

    def arguments(self, rows: np.ndarray, fields: Sequence[object]) -> list[TensorVariable]:
        """Those of the Ops, for these rows."""
        law = self.law
        parts = [law.offer_probs, law.shares, law.wages, law.error_sd * pt.ones_like(law.shares)]
        parts += [law.arrival[..., None], law.exit_rate[..., None]]
        if any(x.ndim > 1 for x in parts):
            zeros = sum(pt.zeros_like(x[..., :1]) for x in parts)
            parts = [x + zeros for x in parts]
        offers = pt.atleast_2d(pt.concatenate(parts, axis=-1))
        index = self.market[rows] * (not offers.type.broadcastable[0])
        return [offers, pt.constant(index), pt.stack(fields, axis=1)]


class Durations(_ByMarket):
    """(21). Draws are cut off at each worker's ``follow_up``, and put in the data's bins."""

    def density(self, rows: np.ndarray, value: TensorVariable, top_coded: bool) -> TensorVariable:
        closed = np.select(
            [self.flags["completed"], self.flags["exited"]], [HIRED, EXITED], CENSORED
        )
        fields = value, self.flags["width"][rows], closed[rows]
        density = SpellLogProbability()(*self.arguments(rows, fields))
        possible = (value >= 0) & pt.eq(value, pt.floor(value))
        return pt.switch(possible, density, -np.inf)

    def refusal(self, values: np.ndarray | None) -> str:
        flags = self.flags
        tied = ~flags["completed"] | (flags["width"] > 1) | flags["wage_seen"]
        if tied.any() and not np.array_equal(values, self.values):  # type: ignore[arg-type]
            return "the model holds the old spells' censoring, exits, bins or wages"
        return ""

    def draw_rows(self, law: Searcher, size: Size) -> TensorVariable:  # type: ignore[override]
        duration = pt.minimum(law.draw(size)[:, 0], self.data.get("follow_up", np.inf))
        return self._binned(pt.minimum(duration, MAX_DURATION))

    def _binned(self, duration: TensorVariable) -> TensorVariable:
        """A worker whose own spell is exact, although a bin would hold it, keeps an exact one."""
        grouped = self.flags["width"] > 1
        if not grouped.any():
            return duration
        bins = np.column_stack([self.values, self.values + self.flags["width"]])[grouped]
        starts, ends = np.unique(np.vstack([[-1, -1], bins]), axis=0).T
        exact = ~grouped & (self.values < ends[np.searchsorted(starts, self.values, "right") - 1])
        at = pt.searchsorted(starts, duration, side="right") - 1
        inside = (duration < pt.constant(ends)[at]) & ~exact
        return pt.switch(inside, pt.constant(starts)[at], duration)


class WagesGivenSpells(_ByMarket):
    """(23) over (21). The density and the draws are both given the spell that the data record."""

    def density(self, rows: np.ndarray, value: TensorVariable, top_coded: bool) -> TensorVariable:
        spells = self.flags["duration"][rows], self.flags["width"][rows], np.full(rows.size, HIRED)
        log_wage = pt.log(pt.switch(value > 0, value, 1.0))
        density = WageLogDensity()(*self.arguments(rows, [*spells, log_wage]))
        return pt.switch(value > 0, density, -np.inf)

    def refusal(self, values: np.ndarray | None) -> str:
        return ""

    def draw_rows(self, law: Searcher, size: Size) -> TensorVariable:  # type: ignore[override]
        return law.draw_wage(self.data["duration"], self.data["width"], size)


def log_likelihood(options: Options, data: Spells, params: Params) -> np.ndarray:
    """(21) or (23), by worker."""
    needed = ["error_sd"] if options.equilibrium else ["wages", "error_sd"]
    if data.has_wages and (missing := [name for name in needed if name not in params]):
        raise SpecificationError(
            f"The data have wages, so params needs {' and '.join(missing)}. "
            "Drop the wage column to use the durations alone."
        )
    markets = markets_of(options, Draws.at(params, data.design).params).vector()
    spells, paid = data.by_market
    values = spell_log_probability(markets, *spells[:2])[spells.row_of]
    if data.has_wages:
        values[data.has_wage] += wage_log_density(markets, *paid[:2])[paid.row_of]
    return values
