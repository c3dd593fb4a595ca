"""``SpellAndWage`` as two observed variables, each with a compiled density, and in NumPy."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.custom_ops.kernel_op import KernelOp
from laborzoo.distributions.law import Size
from laborzoo.distributions.spell_and_wage import Searcher
from laborzoo.errors import SpecificationError
from laborzoo.step_methods.albrecht_axell.likelihood import CENSORED, EXITED, HIRED

from ..links import maths
from ..observed import Observed
from .data import MAX_DURATION, Spells
from .market import Draws, Params, markets_of
from .ops import SpellLogProbability, WageLogDensity, spell_log_probability, wage_log_density
from .options import Options


@dataclass(frozen=True, eq=False)
class _ByMarket(Observed):
    law: Searcher
    op: ClassVar[KernelOp]

    def spells(self, rows: np.ndarray, value: TensorLike) -> tuple[list[TensorLike], TensorLike]:
        """The columns that the Op takes, and which of the values are possible at all."""
        raise NotImplementedError

    def density(self, rows: np.ndarray, value: TensorVariable, top_coded: bool) -> TensorVariable:
        (offers, index), (columns, possible) = self._offers(), self.spells(rows, value)
        return pt.switch(possible, self.op(offers, index[rows], pt.stack(columns, axis=1)), -np.inf)

    def total(self, value: np.ndarray, *_: object) -> TensorVariable | None:
        """The data are shared variables, so that a model of other data finds this one's code."""
        offers, index = self._offers()
        columns, possible = self.spells(np.arange(value.size), value)
        rows, counts = np.unique(np.column_stack([index, *columns]), return_counts=True, axis=0)
        data = {"markets": rows[:, 0].astype(np.int64), "rows": rows[:, 1:], "counts": 1.0 * counts}
        *spells, counts = (pytensor.shared(x.copy(), f"{self.label}_{n}") for n, x in data.items())
        return (counts * self.op(offers, *spells)).sum() if possible.all() else None

    def _offers(self) -> tuple[TensorVariable, np.ndarray]:
        """A row for each market, or one for all; and each worker's row."""
        law = self.law
        parts = [law.offer_probs, law.shares, law.wages, law.error_sd * pt.ones_like(law.shares)]
        parts += [law.arrival[..., None], law.exit_rate[..., None]]
        if any(x.ndim > 1 for x in parts):
            zeros = sum(pt.zeros_like(x[..., :1]) for x in parts)
            parts = [x + zeros for x in parts]
        offers = pt.atleast_2d(pt.concatenate(parts, axis=-1))
        return offers, self.market * (not offers.type.broadcastable[0])


class Durations(_ByMarket):
    """(21). Draws are cut off at each worker's ``follow_up``, and put in the data's bins."""

    op = SpellLogProbability()

    def spells(self, rows: np.ndarray, value: TensorLike) -> tuple[list[TensorLike], TensorLike]:
        flags = {name: x[rows] for name, x in self.flags.items()}
        closed = np.select([flags["completed"], flags["exited"]], [HIRED, EXITED], CENSORED)
        return [value, flags["width"], closed], (value >= 0) & (value % 1 <= 0)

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

    op = WageLogDensity()

    def spells(self, rows: np.ndarray, value: TensorLike) -> tuple[list[TensorLike], TensorLike]:
        spells = self.flags["duration"][rows], self.flags["width"][rows], np.full(rows.size, HIRED)
        xp = maths(value)
        return [*spells, xp.log(xp.where(value > 0, value, 1.0))], value > 0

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
    markets = markets_of(options, Draws.at([params], data.design).params).vector()
    spells, paid = data.by_market
    values = spell_log_probability(markets, *spells[:2])[spells.row_of]
    if data.has_wages:
        values[data.has_wage] += wage_log_density(markets, *paid[:2])[paid.row_of]
    return values
