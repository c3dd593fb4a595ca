"""The duration of a spell of unemployment, or of any other state."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import log
from pymc.logprob.transforms import Transform
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.errors import DataError, SpecificationError

from .hazards import Hazards, along, read_breaks
from .law import Law, Part, Size, are_shares, flag, log_weighted_sum, number


class Spell(Part):
    r"""A duration $T$, in periods or in continuous time.

    A worker of type $k$, who has the share $\pi_k$, leaves with the hazard $h_k(t)$:

    $$P(T > t) = \sum_k \pi_k \prod_{u \le t} (1 - h_k(u)) \quad\text{or}\quad
    \sum_k \pi_k \exp\left(-\int_0^t h_k(u)\, du\right).$$

    `completed` and `width` say what was seen of each row, and change `logp` alone. Draws and
    `logcdf` are those of whole, exact spells. So `pm.Truncated` gives late entry, and
    `pm.Censored` censors at a known limit. In periods, both count a spell that equals the limit as
    having reached it, whereas a spell that is not `completed` has outlasted its value.

    Parameters
    ----------
    hazard
        $h$: the probability of leaving in a period, or in continuous time the rate. It is one
        number or one for each row, followed by an axis of types if there are `shares`, and then
        by an axis of stretches if there are `breaks`.
    completed
        False where the spell was censored: it is known only to have outlasted its value.
    continuous
        Whether time is continuous. Otherwise durations are whole periods.
    first
        The duration of a spell that ends in its first period: 1, or 0 for data that count the
        periods before that one.
    breaks
        The durations from which the hazard takes its second, third and later values. The last
        value lasts for ever.
    shares
        $\pi$, the types' shares among those who begin a spell, on the last axis.
    width
        For grouped data, the width of each row's group, whose least duration is the value. An
        open top group has `np.inf`, and an exact duration 1 in periods or 0 in continuous time. A
        censored spell is equally likely to have been cut off anywhere in a closed group.
    in_progress
        True for the time so far in spells that are under way at an interview, in a steady state.
        Its density is $P(T \ge t) / E[T]$, and it counts the period of the interview.

    Examples
    --------
    Two types, whose hazards rise when benefits end after 26 weeks:

    ```python
    hazard = [[0.10, 0.15], [0.02, 0.06]]
    spells = lz.Spell.dist(hazard, shares=[0.7, 0.3], breaks=[27], completed=[True, False])
    pm.logp(spells, [4, 52]).eval()
    ```
    """

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> TensorVariable:
        if observed is not None and not isinstance(observed, Variable):
            _check_durations(name, np.asarray(observed, dtype=float), kwargs)
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(
        cls,
        hazard: TensorLike,
        *,
        completed: TensorLike = True,
        continuous: bool = False,
        first: int = 1,
        breaks: TensorLike | None = None,
        shares: TensorLike | None = None,
        width: TensorLike | None = None,
        in_progress: bool = False,
        **kwargs: Any,
    ) -> TensorVariable:
        if np.ndim(in_progress) or np.ndim(continuous) or np.ndim(first) or first not in (0, 1):
            raise SpecificationError(
                "continuous and in_progress are True or False, and first is 0 or 1, for all rows "
                "at once. Give each kind of spell a variable of its own."
            )
        if in_progress and completed is not True:
            raise SpecificationError(
                "A spell in progress is never completed, so leave completed out. For a top-coded "
                "duration give width=np.inf."
            )
        first = 0 if continuous else first
        edges = read_breaks(breaks, first)
        if not continuous and (edges[:-1] % 1).any():
            raise SpecificationError("breaks must be whole periods, unless continuous=True.")
        rates = number("hazard", hazard, axes=(breaks is not None) + (shares is not None))
        rates = rates[..., None] if breaks is None else rates
        rates = along("hazard", rates, -1, edges.size - 1, "stretches that the breaks make")
        if shares is None:
            rates, types = rates[..., None, :], pt.ones(1)
        else:
            types = number("shares", shares, axes=1)
            rates = along("hazard", rates, -2, types.type.shape[-1] or types.shape[-1], "types")
        groups = None if width is None else number("width", width)
        seen = flag("completed", completed), groups
        return cls.of(_Spell(rates, types, *seen, edges, continuous, first, in_progress), **kwargs)


def _check_durations(name: str, durations: np.ndarray, options: dict[str, Any]) -> None:
    """The usual mistakes would otherwise show only as a log density of -inf."""
    if missing := np.isnan(durations).sum():
        raise DataError(f"{missing} durations of {name!r} are missing. Drop those rows.")
    if negative := (durations < 0).sum():
        raise DataError(f"{negative} durations of {name!r} are negative. Drop or correct them.")
    if options.get("continuous") or isinstance(options.get("completed"), Variable):
        return
    if fractions := (durations % 1 > 0).sum():
        raise DataError(
            f"{fractions} durations of {name!r} are not whole periods. Pass continuous=True."
        )
    completed = np.asarray(options.get("completed", True), dtype=bool)
    from_one = options.get("first", 1) == 1 and completed.shape in ((), durations.shape)
    if from_one and (zeros := (completed & (durations == 0)).sum()):
        raise DataError(
            f"{zeros} durations of {name!r} are 0, and the first period counts as 1. Pass "
            "first=0 if the data count the periods before the last."
        )


@dataclass(frozen=True, eq=False)
class _Spell(Law):
    name = "Spell"
    legal = (
        "hazard >= 0, hazard <= 1 in periods, the last hazard > 0 in progress, shares add up to 1, "
        "and width is a whole number of periods from 1 up, or in continuous time at least 0"
    )
    hazard: TensorVariable  # By type and stretch.
    shares: TensorVariable
    completed: TensorVariable
    width: TensorVariable | None
    edges: np.ndarray
    continuous: bool
    first: int
    in_progress: bool

    @property
    def hazards(self) -> Hazards:
        return Hazards(self.hazard, self.edges, self.continuous)

    @property
    def period(self) -> int:
        return 0 if self.continuous else 1

    def core_ndim(self, field: str) -> int:
        return {"hazard": 2, "shares": 1}.get(field, 0)

    def conditions(self) -> list[TensorVariable]:
        legal = (self.hazard >= 0) & (self.hazard <= (np.inf if self.continuous else 1))
        found = [legal.all(axis=(-2, -1)), are_shares(self.shares)]
        if self.in_progress:
            found.append((self.hazard[..., -1] > 0).all(axis=-1))
        if self.width is not None:
            found.append((self.width >= self.period) & self._is_whole(self.width))
        return found

    def transform(self) -> Transform | None:
        return log if self.continuous else None

    def typical(self) -> TensorVariable:
        if not self.continuous:
            return pt.constant(np.int64(self.first))
        return 1 / self.hazard.max(axis=(-2, -1))

    def draw(self, size: Size) -> TensorVariable:
        t = self.cut_off(size, np.inf)
        if self.continuous:
            return t
        # A whole number cannot be NaN.
        check = CheckParameterValue(f"{self.legal}; and every spell ends", False)
        legal = [x.all() for x in (*self.conditions(), t < 2.0**62)]
        return check(t, *legal).astype("int64")

    def cut_off(self, size: Size, follow_up: TensorLike) -> TensorVariable:
        weights = self.shares[..., None] * self.hazards.by_stretch(0.0, np.inf, self.in_progress)
        t = self.hazards.draw(weights, size)
        return pt.minimum(t if self.continuous else pt.floor(t) + self.first, follow_up)

    def total(
        self, value: np.ndarray, market: np.ndarray, flags: Mapping[str, np.ndarray]
    ) -> TensorVariable | None:
        """Under one constant hazard, the exits and the time that passed without one."""
        completed = flags.get("completed", np.ones(value.size, bool))
        waited = value - self.first + self.period * ~completed
        simple = self.hazard.type.shape[-2:] == (1, 1) and self.width is None
        simple &= "width" not in flags
        if self.in_progress or not simple or (waited < 0).any() or (self.period * value % 1).any():
            return None
        markets, market = np.unique(market, return_inverse=True)
        hazards = self.take(markets).hazards
        exits, waited = np.bincount(market, completed), np.bincount(market, waited)
        ending = exits * pt.log(pt.switch(exits > 0, hazards.hazard[..., 0, 0], 1.0))
        staying = hazards._replace(hazard=hazards.hazard[..., 0, 0] * (waited > 0))
        return (ending - waited * staying.rate).sum()

    def logp(self, value: TensorVariable) -> TensorVariable:
        # A censored spell is at least a period longer than its value.
        t = value - self.first + self.period * ~self.completed
        possible = (t >= 0) & (t < np.inf) & self._is_whole(value)
        t, hazards = pt.switch(possible, t, 0.0)[..., None], self.hazards
        ending = pt.ones(()) if self.in_progress else hazards.at(t)
        chance = pt.switch(self.completed[..., None], ending, 1.0)
        if self.width is not None:
            chance = pt.switch(self.width[..., None] > 0, self._in_group(t), chance)
        density = log_weighted_sum(self.shares * chance, hazards.log_survivor(t))
        return pt.switch(possible, density - self._log_total(), -np.inf)

    def logcdf(self, value: TensorVariable) -> TensorVariable:
        t = self._time_past(value)[..., None]
        chance = self.hazards.by_stretch(0.0, t, self.in_progress).sum(axis=-1)
        return log_weighted_sum(self.shares * chance, pt.zeros(1)) - self._log_total()

    def logccdf(self, value: TensorVariable) -> TensorVariable:
        t = pt.switch(value < np.inf, self._time_past(value), 0.0)[..., None]
        later = self.hazards.by_stretch(t, np.inf, True).sum(axis=-1) if self.in_progress else 1.0
        tail = log_weighted_sum(self.shares * later, self.hazards.log_survivor(t))
        return pt.switch(value < np.inf, tail - self._log_total(), -np.inf)

    def _is_whole(self, time: TensorVariable) -> TensorVariable:
        return pt.eq(time, time if self.continuous else pt.floor(time))

    def _time_past(self, value: TensorVariable) -> TensorVariable:
        return pt.maximum(value if self.continuous else pt.floor(value) - self.first + 1, 0.0)

    def _in_group(self, t: TensorVariable) -> TensorVariable:
        """By type, the chance of a group that begins at t, given that the spell has reached it."""
        assert self.width is not None
        width = self.width[..., None]
        if self.in_progress:
            return self.hazards.by_stretch(t, t + width, area=True).sum(axis=-1)
        closed = (width > 0) & (width < np.inf)
        width = pt.switch(closed, width, 1.0)
        ended, area = (self.hazards.by_stretch(t, t + width, x).sum(axis=-1) for x in (False, True))
        return pt.switch(closed, pt.switch(self.completed[..., None], ended, area / width), 1.0)

    def _log_total(self) -> TensorLike:
        """Spells in progress are met in proportion to their length, whose mean this is."""
        if not self.in_progress:
            return 0.0
        return pt.log((self.shares * self.hazards.by_stretch(0.0, np.inf, True).sum(-1)).sum(-1))
