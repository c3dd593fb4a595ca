"""A distribution, observed in many rows: each distinct row is evaluated once, and draws are
censored as the data were."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from laborzoo import dispatch
from laborzoo.custom_ops.aside import carrier
from laborzoo.custom_ops.summed import KnownSum
from laborzoo.distributions.compressed import weighted_values
from laborzoo.distributions.law import Law, LawRV, Size
from laborzoo.errors import SpecificationError

from .interventions import BUILD_AGAIN, known

LIMITS = "follow_up", "top_code"


@dataclass(frozen=True, eq=False)
class Plain(Law):
    """One of PyMC's own distributions of one number."""

    nested = ("dist",)
    dist: TensorVariable

    @property
    def name(self) -> str:  # type: ignore[override]
        return dispatch.printed_name(self.dist.owner.op)

    def all_conditions(self) -> list[TensorVariable]:
        return []  # Its own density checks them.

    def draw(self, size: Size) -> TensorVariable:
        return change_dist_size(self.dist, size)

    def logp(self, value: TensorVariable) -> TensorVariable:
        cast = value.astype(self.dist.dtype)
        return pt.switch(pt.eq(cast, value), pm.logp(self.dist, cast, warn_rvs=False), -np.inf)

    def logccdf(self, value: TensorVariable) -> TensorVariable:
        return pm.logccdf(self.dist, value, warn_rvs=False)


class ObservedRV(LawRV):
    """Its last input is a zero that carries what ``interventions`` looks at."""

    carries = True
    law: "Observed"

    def dist_params(self, node: Apply) -> tuple[TensorVariable, ...]:
        """What PyMC prints."""
        return super().dist_params(node)[: -1 - len(self.law.data)]


@dataclass(frozen=True, eq=False)
class Observed(Law):
    """``law`` has parameters by market, and ``market`` is that of each row of ``values``.

    ``recorded`` holds, by row, some of the law's flags and any of ``LIMITS``. ``data`` has them as
    tensors. If the flags describe these very values, others are refused. With ``points``, the sum
    over a market's values is replaced by a quadrature rule with so many nodes. Any survey
    ``weights`` multiply each row's log density.
    """

    label: str
    law: Law
    values: np.ndarray
    market: np.ndarray
    recorded: Mapping[str, np.ndarray]
    data: Mapping[str, TensorVariable]
    watched: TensorVariable
    points: int = field(default=0, kw_only=True)
    weights: np.ndarray | None = field(default=None, kw_only=True)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.law.name

    @property
    def ndim_supp(self) -> int:  # type: ignore[override]
        return self.values.ndim - 1

    @property
    def flags(self) -> dict[str, np.ndarray]:
        return {name: x for name, x in self.recorded.items() if name not in LIMITS}

    def mapped(self, change: Callable[[TensorVariable], TensorVariable]) -> Self:
        law, data = self.law.mapped(change), {name: change(x) for name, x in self.data.items()}
        return replace(self, law=law, data=data, watched=change(self.watched))

    def batch(self) -> Size:
        return (self.market.size,)

    def all_conditions(self) -> list[TensorVariable]:
        return []  # A check on every row would hide their sum.

    def typical(self) -> TensorVariable:
        return pt.constant(self.values)

    def draw(self, size: Size) -> TensorVariable:
        obeyed = {name: self.data[name] for name in self.law.recording if name in self.data}
        law = replace(self.law.take(self.market), **obeyed)
        draws = self.draw_rows(law, size).astype("float64")
        for condition in law.conditions():
            draws = pt.switch(pt.shape_padright(condition, self.ndim_supp), draws, np.nan)
        return pt.specify_shape(draws + self.watched, self.values.shape)

    def draw_rows(self, law: Law, size: Size) -> TensorVariable:
        """From the law of each row."""
        timed = self.name == "Spell" or "follow_up" in self.data
        draws = law.cut_off(size, self.data.get("follow_up", np.inf)) if timed else law.draw(size)
        if "top_code" not in self.data:
            return draws
        wage = draws[:, 0] if self.ndim_supp else draws
        capped = pt.minimum(wage, self.data["top_code"])
        return wage.set(capped) if self.ndim_supp else capped

    def logp(self, value: TensorVariable) -> TensorVariable:
        values, everyone = self.checked(value), np.arange(self.market.size)
        if values is None:
            exact = self.density(everyone, value, top_coded=False)
            if "top_code" not in self.recorded:
                return self.weighted(exact)
            below = (value[:, 0] if self.ndim_supp else value) < self.recorded["top_code"]
            return self.weighted(pt.switch(below, exact, self.density(everyone, value, True)))

        capped = self._capped(values)
        keys = np.column_stack([capped, self.market, *self.flags.values(), values])
        _, first, place = np.unique(keys, True, True, axis=0)
        counts = np.bincount(place, self.weights)
        terms = self._by_kind(first, values[first], capped[first])
        if self.points:
            total = self._compressed(first, values[first], counts.astype(float), capped[first])
        elif capped.any() or self.weights is not None or (total := self.total(values)) is None:
            total = terms @ counts.astype(float)
        return KnownSum()(self.weighted(terms[place]), total)

    def weighted(self, terms: TensorVariable) -> TensorVariable:
        """By row."""
        return terms if self.weights is None else terms * self.weights

    def checked(self, value: TensorVariable) -> np.ndarray | None:
        """The values, if they are known. Raises if the model has been changed as it cannot be."""
        carrier(self.watched).op.checked()
        for name, x in self.data.items():
            if not np.array_equal(known(x), self.recorded[name]):  # type: ignore[arg-type]
                raise SpecificationError(f"The {name} of {self.label} is data. {BUILD_AGAIN}")
        values = known(value)
        if values is not None and values.shape != self.values.shape:
            values = np.broadcast_to(values, self.values.shape)
        if reason := self.refusal(values):
            raise SpecificationError(
                f"{self.label} cannot take other values: {reason}. {BUILD_AGAIN}"
            )
        return values

    def refusal(self, values: np.ndarray | None) -> str:
        """Why these values could not stand in for the model's own."""
        tied = [name for name, x in self.flags.items() if (x != 1).any()]
        if tied and not np.array_equal(values, self.values):  # type: ignore[arg-type]
            return f"the model holds the old rows' {' and '.join(tied)}"
        return ""

    def density(self, rows: np.ndarray, value: TensorVariable, top_coded: bool) -> TensorVariable:
        """The log likelihood of these values, with the markets and the flags of these rows."""
        flags = {name: pt.constant(x[rows]) for name, x in self.flags.items()}
        law = replace(self.law.take(self.market[rows]), **flags)
        return self.law.guarded(law.top_coded(value) if top_coded else law.logp(value))

    def total(self, value: np.ndarray, *_: object) -> TensorVariable | None:
        total = self.law.total(value, self.market, self.flags)
        return None if total is None else self.law.guarded(total)

    def _capped(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), -1)[:, 0] >= self.recorded.get("top_code", np.nan)

    def _by_kind(self, rows: np.ndarray, values: np.ndarray, capped: np.ndarray) -> TensorVariable:
        """For rows that are sorted, with the top-coded ones last."""
        parts = [
            self.density(rows[capped == kind], pt.constant(values[capped == kind]), bool(kind))
            for kind in np.unique(capped)
        ]
        return pt.concatenate(parts) if parts[1:] else parts[0]

    def _compressed(
        self, rows: np.ndarray, values: np.ndarray, counts: np.ndarray, capped: np.ndarray
    ) -> TensorVariable:
        """The sum over sorted distinct rows, by the law's own rule or else by ``_rule``."""
        exact = rows[~capped]
        flags = {name: x[exact] for name, x in self.flags.items()}
        given = values[~capped], self.market[exact], flags, counts[~capped], self.points
        if not exact.size or (total := self.law.compressed(*given)) is None:
            nodes, values, weights = self._rule(rows, values, counts, capped)
            return self._by_kind(nodes, values, np.isin(nodes, rows[capped])) @ weights
        if capped.any():
            total += self.density(rows[capped], pt.constant(values[capped]), True) @ counts[capped]
        return self.law.guarded(total)

    def _rule(
        self, rows: np.ndarray, values: np.ndarray, counts: np.ndarray, capped: np.ndarray
    ) -> list[np.ndarray]:
        """Rows, values and weights that stand for the sorted distinct ones."""
        starts = np.flatnonzero(np.diff(self.market[rows]) | np.diff(capped)) + 1
        parts: list[Sequence[np.ndarray]] = []
        for own, x, n in zip(*(np.split(y, starts) for y in (rows, values, counts)), strict=True):
            if x.size > 2 * self.points:
                x, (n, *_) = weighted_values(x, n, self.points, self.law.steep)
            parts.append((np.full(x.size, own[0]), x, n.astype(float)))
        return [np.concatenate(each) for each in zip(*parts, strict=True)]
