"""Spells as a survey saw them: grouped, in progress, or entered late."""

from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from laborzoo.distributions.law import Law, Size

from ..observed import Observed


@dataclass(frozen=True, eq=False)
class SeenSpells(Observed):
    """A ``Spell`` with a constant hazard, which has no memory.

    So a spell that is entered late starts afresh at its ``entry``, and the time so far in one that
    is ``in_progress`` is distributed as a whole spell is.
    """

    def density(self, rows: np.ndarray, value: TensorVariable, top_coded: bool) -> TensorVariable:
        flags = {"completed": self._ends[rows]}
        flags |= {"width": self.flags["width"][rows]} if "width" in self.flags else {}
        law = replace(
            self.law.take(self.market[rows]), **{n: pt.constant(x) for n, x in flags.items()}
        )
        return self.law.guarded(law.logp(value - self._entry[rows]))

    def total(self, value: np.ndarray, *_: object) -> TensorVariable | None:
        if "width" in self.flags:
            return None
        total = self.law.total(value - self._entry, self.market, {"completed": self._ends})
        return None if total is None else self.law.guarded(total)

    def draw_rows(self, law: Law, size: Size) -> TensorVariable:
        """A draw that falls in one of the data's bins becomes that bin's first length."""
        whole, limit = law.cut_off(size, np.inf) + self._entry, self.data.get("follow_up", np.inf)
        draws = pt.minimum(whole, limit)
        if (bins := self._bins()) is None:
            return draws
        least, most = (pt.constant(np.append(x, np.inf)) for x in bins)
        place = pt.searchsorted(most, draws)
        inside = draws >= least[place]
        if (self.flags["width"][~self._ends] == 1).all():  # Censoring times are exact.
            inside &= whole <= limit
        earliest = self._entry + (whole <= limit)
        return pt.switch(inside, pt.maximum(least[place], earliest), draws)

    @property
    def _ends(self) -> np.ndarray:
        return self.flags["completed"] | self.flags.get("in_progress", False)

    @property
    def _entry(self) -> np.ndarray:
        return self.flags.get("entry", np.zeros(self.market.size))

    def _bins(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The first and the last lengths of the data's bins, if there are any and none overlap."""
        if "width" not in self.flags:
            return None
        rows = self._ends | (self.flags["width"] > 1)
        values = self.values[rows]
        most, place = np.unique(values + self.flags["width"][rows] - 1, return_inverse=True)
        np.minimum.at(least := most.copy(), place, values)  # A late entry cuts a bin short.
        return (least, most) if (least[1:] > most[:-1]).all() else None
