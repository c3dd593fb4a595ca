"""A worker's moves between unemployment and jobs, in continuous time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.errors import SpecificationError

from .hazards import Hazards, along, pick, read_breaks
from .law import Law, Part, Size, are_shares, columns, log_weighted_sum, number, row


class WorkHistory(Part):
    r"""A worker's first few moves within a window: for each, a row of (time, new state).

    States are numbered from 0, and may be unemployment and the wage bins of Arcidiacono, Gyetvai,
    Maurel and Jardim (2023). A worker of type $k$ who has been in state $i$ for a time $u$ moves
    to $j$ at the rate $\lambda_{kij}(u)$. With spells of length $t_n$ in the states $i_n$,

    $$p = \sum_k \pi_k \prod_n \lambda_{k i_n i_{n+1}}(t_n)
    \exp\left(-\int_0^{t_n} \sum_j \lambda_{k i_n j}(u)\, du\right),$$

    where a spell that the window cuts off has no factor $\lambda$. A worker with fewer moves than
    there are rows has the window's end as the time in the rest, whose states are not used. With
    one row, this is a spell with competing risks.

    Parameters
    ----------
    rates
        $\lambda$, by state and next state, which all workers share. Before those it has an axis of
        types if there are `shares`, and after them an axis of stretches if there are `breaks`.
        The diagonal is the rate of moves to a new job in the same state.
    start
        Each worker's state at time 0.
    window
        The time for which each worker is followed.
    moves
        The number of rows for each worker.
    shares
        $\pi$, on the last axis. They may differ by worker, to depend on the first state or wage.
    breaks
        The durations from which the rates take their second, third and later values.
    elapsed
        The time that each worker has already spent in the first state.

    Examples
    --------
    ```python
    rates = [[0.0, 1.5, 0.5], [0.2, 0.1, 0.3], [0.2, 0.0, 0.1]]
    history = lz.WorkHistory.dist(rates, start=0, window=5.0, moves=3)
    pm.logp(history, [[0.4, 1], [2.9, 2], [5.0, 2]]).eval()
    ```
    """

    @classmethod
    def dist(
        cls,
        rates: TensorLike,
        start: TensorLike,
        window: TensorLike,
        moves: int,
        *,
        shares: TensorLike | None = None,
        breaks: TensorLike | None = None,
        elapsed: TensorLike = 0.0,
        **kwargs: Any,
    ) -> TensorVariable:
        table, edges = number("rates", rates), read_breaks(breaks)
        if table.ndim != (axes := 2 + (shares is not None) + (breaks is not None)):
            raise SpecificationError(
                f"rates has {table.ndim} axes and needs {axes}: types if there are shares, states, "
                "next states, and stretches if there are breaks."
            )
        if not isinstance(moves, int | np.integer) or moves < 1:
            raise SpecificationError(f"moves must be a whole number from 1 up, not {moves!r}.")
        types = pt.ones(1) if shares is None else number("shares", shares, axes=1)
        table = table[None] if shares is None else table
        table = table[..., None] if breaks is None else table
        table = along("rates", table, 0, types.type.shape[-1] or types.shape[-1], "types")
        table = along("rates", table, 2, table.type.shape[1] or table.shape[1], "states")
        table = along("rates", table, 3, edges.size - 1, "stretches that the breaks make")
        workers = number("start", start), number("window", window), number("elapsed", elapsed)
        return cls.of(_WorkHistory(table, types, *workers, edges, int(moves)), **kwargs)


@dataclass(frozen=True, eq=False)
class _WorkHistory(Law):
    name, ndim_supp = "WorkHistory", 2
    legal = "rates >= 0, shares add up to 1, start is a state, 0 <= window < inf, and elapsed >= 0"
    rates: TensorVariable  # By type, state, next state and stretch.
    shares: TensorVariable
    start: TensorVariable
    window: TensorVariable
    elapsed: TensorVariable
    edges: np.ndarray
    moves: int

    def core_ndim(self, field: str) -> int:
        return {"rates": 4, "shares": 1}.get(field, 0)

    def conditions(self) -> list[TensorVariable]:
        times = (self.window >= 0) & (self.window < np.inf) & (self.elapsed >= 0)
        return [(self.rates >= 0).all(), are_shares(self.shares), self._state(self.start)[1], times]

    def _state(self, x: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """An index that is safe to use, and whether it is ``x``."""
        known = (x >= 0) & (x < self.rates.shape[1]) & pt.eq(x, pt.floor(x))
        return pt.switch(known, x, 0).astype("int64"), known

    def typical(self) -> TensorVariable:
        return pt.stack([row(self.window, self.start)] * self.moves, axis=-2)

    def draw(self, size: Size) -> TensorVariable:
        def move(luck: TensorVariable, *given: TensorVariable) -> list[TensorVariable]:
            time, state, waited, kind, table, window = given
            leaving = Hazards(table[kind, state].sum(axis=-2), self.edges, continuous=True)
            # The spell ends when its cumulative hazard reaches an exponential draw.
            needed = leaving.log_survivor(waited) + pt.log(luck[0])
            at_breaks = leaving._replace(hazard=leaving.hazard[..., None, :])
            reached = at_breaks.log_survivor(self.edges[:-1])
            passed = reached >= needed[..., None]
            stretch, left = passed.sum(axis=-1) - 1, pt.switch(passed, reached, 0).min(-1) - needed
            rates = table[kind, state, :, stretch]
            time += pt.as_tensor(self.edges)[stretch] + left / rates.sum(axis=-1) - waited
            after = pt.switch(time < window, pick(rates, luck[1]), state)
            return [pt.switch(time < window, time, window), after, pt.zeros_like(waited)]

        zeros, kind = pt.zeros(size), pick(self.shares, pm.Uniform.dist(size=size))
        first = [zeros, self._state(self.start + zeros)[0], self.elapsed + zeros]
        luck, fixed = pm.Uniform.dist(size=(self.moves, 2, *size)), [kind, self.rates, self.window]
        times, states, _ = pytensor.scan(move, [luck], first, fixed, return_updates=False)
        return pt.moveaxis(row(times, states), 0, -2)

    def logp(self, value: TensorVariable) -> TensorVariable:
        times, after = columns(along("The value", value, -2, self.moves, "moves"), 2)
        window, is_first = self.window[..., None], np.arange(self.moves) == 0
        before = np.maximum(np.arange(self.moves) - 1, 0)
        state, _ = self._state(pt.switch(is_first, self.start[..., None], after[..., before]))
        after, known = self._state(after)
        moved, lasted = times < window, times - pt.switch(is_first, 0.0, times[..., before])
        possible = ((lasted >= 0) & (times <= window) & (known | ~moved)).all(axis=-1)

        # From here the axes are workers, moves, types and stretches.
        rates = self.rates.transpose(1, 2, 0, 3)
        leaving = Hazards(rates.sum(axis=1)[state], self.edges, continuous=True)
        began = (is_first * self.elapsed[..., None])[..., None]
        ended = began + lasted[..., None]
        rate = leaving._replace(hazard=rates[state, after]).at(ended)
        rate = pt.switch(moved[..., None], rate, 1.0)
        log_rate = pt.switch(rate > 0, pt.log(pt.switch(rate > 0, rate, 1.0)), -np.inf)
        by_type = log_rate + leaving.log_survivor(ended) - leaving.log_survivor(began)
        return pt.switch(possible, log_weighted_sum(self.shares, by_type.sum(axis=-2)), -np.inf)
