"""An extreme value that stands apart from the rest, and so alone sets a bound."""

from typing import NamedTuple

import numpy as np

_FALSE_ALARMS = 2e-4
_NEIGHBOURS, _MOST_STRAYS = 20, 3


class Stray(NamedTuple):
    """The extreme value, the nearest of the rest, and the positions of those that stand apart."""

    value: float
    rest: float
    positions: np.ndarray
    grouped: bool

    def describe(self, what: str, rows: np.ndarray | None = None, origin: str = "") -> str:
        """A sentence. ``rows`` names each position, and ``origin`` the file."""
        named = dict.fromkeys((self.positions if rows is None else rows[self.positions]).tolist())
        end, reach = ("lowest", "start") if self.value < self.rest else ("highest", "end")
        return (
            f"The {end} {what}{' of one group' * self.grouped}, {self.value:g}, stands far from "
            f"the rest, which {reach} at {self.rest:g} "
            f"(row {', '.join(map(str, list(named)[:8]))}{origin})."
        )


def stray_end(
    values: np.ndarray, group: np.ndarray | None = None, *, highest: bool = False
) -> Stray | None:
    """The first group's whose lowest few values, or highest, stand apart. NaN is absent.

    Near a bound the gaps between sorted values are about independent and exponential, so one gap
    over the mean of the next m has an F(2, 2m) distribution.
    """
    sign, there = -1 if highest else 1, ~np.isnan(values)
    group = np.zeros(values.size, np.intp) if group is None else group
    for code in (tested := np.unique(group[there])):
        distinct = np.unique(sign * values[among := there & (group == code)])
        for k in range(1, _MOST_STRAYS + 1):
            if (m := min(_NEIGHBOURS, (distinct.size - k) // 2)) < 3:
                break
            gap, span = distinct[k] - distinct[k - 1], distinct[k + m] - distinct[k]
            if (1 + gap / span) ** -m < _FALSE_ALARMS / tested.size:
                apart = np.flatnonzero(among & (sign * values < distinct[k]))
                return Stray(sign * distinct[0], sign * distinct[k], apart, tested.size > 1)
    return None
