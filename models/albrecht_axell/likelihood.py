"""``SpellAndWage`` as two observed variables, each with a compiled density, and in NumPy."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.custom_ops.kernel_op import KernelOp
from laborzoo.distributions.law import Size
from laborzoo.distributions.spell_and_wage import Searcher
from laborzoo.errors import SpecificationError
from laborzoo.inference.optimiser import jacobian
from laborzoo.step_methods.albrecht_axell.likelihood import CENSORED, EXITED, HIRED, SEARCHING

from ..links import maths
from ..observed import Observed
from .data import MAX_DURATION, OPEN, Spells, conditions
from .maps import Coordinates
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

    def given(self, rows: np.ndarray) -> np.ndarray | None:
        """The Op's rows for what the density of each is conditional on, if anything."""
        return None

    def density(self, rows: np.ndarray, value: TensorVariable, top_coded: bool) -> TensorVariable:
        (offers, index), (columns, possible) = self._offers(), self.spells(rows, value)
        density = self.op(offers, index[rows], pt.stack(columns, axis=1))
        if (given := self.given(rows)) is not None:
            density -= pt.switch(pt.isinf(density), 0.0, self.op(offers, index[rows], given))
        return pt.switch(possible, density, -np.inf)

    def total(self, value: np.ndarray, *_: object) -> TensorVariable | None:
        """The data are shared variables, so that a model of other data finds this one's code."""
        (offers, index), everyone = self._offers(), np.arange(value.size)
        columns, possible = self.spells(everyone, value)
        if not possible.all():
            return None

        def summed(label: str, *columns: TensorLike) -> TensorVariable:
            rows, times = np.unique(np.column_stack([index, *columns]), return_counts=True, axis=0)
            data = {"markets": rows[:, 0].astype(np.int64), "rows": rows[:, 1:]}
            data["counts"] = 1.0 * times
            *spells, counts = (pytensor.shared(x.copy(), f"{label}_{n}") for n, x in data.items())
            return (counts * self.op(offers, *spells)).sum()

        total = summed(self.label, *columns)
        if (given := self.given(everyone)) is None:
            return total
        return total - pt.switch(pt.isinf(total), 0.0, summed("sampled", given))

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
        columns = [value, self.flags["width"][rows], self._closed[rows]]
        return columns, (value >= 0) & (value % 1 <= 0)

    def given(self, rows: np.ndarray) -> np.ndarray | None:
        if "duration_at_entry" not in self.flags:
            return None
        spells = self.values, self.flags["width"], self._closed, self.flags["duration_at_entry"]
        return conditions(np.column_stack(spells)[rows])

    def refusal(self, values: np.ndarray | None) -> str:
        flags = self.flags
        tied = ~flags["completed"] | (flags["width"] > 1) | flags["wage_seen"]
        selected = "duration_at_entry" in flags
        if (tied.any() or selected) and not np.array_equal(values, self.values):  # type: ignore[arg-type]
            return "the model holds the old spells' censoring, exits, bins or wages" + (
                ", and how they were sampled" * selected
            )
        return ""

    def draw_rows(self, law: Searcher, size: Size) -> TensorVariable:  # type: ignore[override]
        if "duration_at_entry" in self.flags:
            duration = self._draw_selected(law, size)
        else:
            duration = law.draw(size)[:, 0]
        duration = pt.minimum(duration, self.data.get("follow_up", np.inf))
        return self._binned(pt.minimum(duration, MAX_DURATION))

    @property
    def _closed(self) -> np.ndarray:
        ways = [self.flags.get(name, False) for name in ("completed", "exited", "in_progress")]
        return np.select(ways, [HIRED, EXITED, SEARCHING], CENSORED)

    def _draw_selected(self, law: Searcher, size: Size) -> TensorVariable:
        """No type has a memory, so selection changes only the types' shares."""
        entry, in_progress = self.data["duration_at_entry"], self.data["in_progress"]
        stay = -pt.log(pt.maximum(law.leaving.hazard[..., 0], 1 / OPEN))
        odds = pt.switch(in_progress[:, None], stay, law.leaving.log_survivor(entry[:, None]))
        drawn = replace(law, shares=pt.special.softmax(pt.log(law.shares) + odds, -1)).draw(size)
        # The duration of an exit counts the last period of search, and the time so far does not.
        return entry + drawn[:, 0] - (in_progress & pt.eq(drawn[:, 1], 0))

    def _binned(self, duration: TensorVariable) -> TensorVariable:
        """A worker whose own spell is exact, although a bin would hold it, keeps an exact one."""
        grouped, entry = self.flags["width"] > 1, self.flags.get("duration_at_entry", 0)
        if not grouped.any():
            return duration
        ends = np.minimum(self.values + self.flags["width"], OPEN)
        bins = np.unique(
            np.vstack([[-1, -1], np.column_stack([self.values, ends])[grouped]]), axis=0
        )
        # Late entry shortens some workers' bins, which are not bins for the others.
        starts, ends = bins[np.sort(np.unique(bins[:, 1], return_index=True)[1])].T
        exact = ~grouped & (self.values < ends[np.searchsorted(starts, self.values, "right") - 1])
        at = pt.searchsorted(starts, duration, side="right") - 1
        inside = (duration < pt.constant(ends)[at]) & ~exact
        return pt.switch(inside, pt.maximum(pt.constant(starts)[at], entry), duration)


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
    values = spell_log_probability(markets, *spells[:2])
    if data.is_selected:
        sampled = spell_log_probability(markets, spells.market, conditions(spells.rows))
        values -= np.where(np.isinf(values), 0, sampled)
    values = values[spells.row_of]
    if data.has_wages:
        values[data.has_wage] += wage_log_density(markets, *paid[:2])[paid.row_of]
    return values


def scores_at(coordinates: Coordinates, data: Spells, x: np.ndarray) -> np.ndarray:
    """Each worker's gradient of that, in one market's coordinates."""

    def by_worker(x: np.ndarray) -> np.ndarray:
        params = {name: value[0] for name, value in coordinates.backward(x[None])[0].items()}
        return log_likelihood(coordinates.options, data, params)

    return jacobian(by_worker, x, 1e-5)
