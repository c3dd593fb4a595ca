"""Wage bins, as in §4.3."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from laborzoo.errors import DataError, SpecificationError

from .options import Options
from .records import Records, single, whole_numbers

FLOOR_BIN = (0.75, 1.07)
"""The ends of the first bin, as multiples of the minimum wage."""


@dataclass(frozen=True)
class Bins:
    """The wage that stands for each bin, and the highest wage in each but the last."""

    levels: np.ndarray
    edges: np.ndarray

    @classmethod
    def around(cls, levels: ArrayLike) -> "Bins":
        """Each wage goes to the level that is nearest in logs."""
        levels = np.asarray(levels, float)
        return cls(levels, np.sqrt(levels[1:] * levels[:-1]))


def bin_count(options: Options) -> int:
    """How many bins the options ask for."""
    return options.wage_bins if isinstance(options.wage_bins, int) else len(options.wage_bins)


def floors(options: Options) -> np.ndarray:
    """The minimum wage in each period, or zero."""
    return np.broadcast_to(np.array(options.minimum_wage or 0.0), options.periods).copy()


def assign_bins(records: Records, options: Options) -> tuple[Bins, np.ndarray, np.ndarray]:
    """The bins, and each row's current and next one, from 0. A row without one has 0."""
    count, middle = bin_count(options), options.periods // 2
    weight = records.mass + records.time * (records.kind == "counts")
    current = records.employed & (weight > 0)
    fixed = None if isinstance(options.wage_bins, int) else Bins.around(options.wage_bins)
    if "wage_bin" in records.table or "next_wage_bin" in records.table:
        now, later = _given(records, count)
        edges = np.zeros(count)
        np.maximum.at(edges, now[current], records.wage[current])
        edges = np.maximum.accumulate(edges)[:-1]
    else:
        now, later = np.zeros((2, current.size), int)
        for period, floor in sorted(enumerate(floors(options)), key=lambda x: x[0] == middle):
            then = records.period == period
            jobs, moves = then & records.employed, then & records.moved
            _refuse_low_wages(records, jobs, moves, floor)
            wages, weights = records.wage[then & current], weight[then & current]
            edges = fixed.edges if fixed else _equal_edges(wages, weights, count, floor)
            now[jobs] = np.searchsorted(single(edges), single(records.wage[jobs]))
            later[moves] = np.searchsorted(single(edges), single(records.next_wage[moves]))
        current &= records.period == middle
    if fixed:
        return fixed, now, later
    mass = np.bincount(now[current], weight[current], count)
    refuse_empty(mass)
    levels = np.bincount(now[current], (weight * records.wage)[current], count) / mass
    levels[0] = floors(options)[middle] or levels[0]
    if not (np.diff(levels) > 0).all():
        raise DataError(
            f"The mean wage does not rise from bin {np.argmin(np.diff(levels) > 0) + 1} to the "
            "next. Number the bins from the lowest wage to the highest, and check minimum_wage."
        )
    return Bins(levels, edges), now, later


def refuse_empty(mass: np.ndarray) -> None:
    """Insist that somebody holds a job in every bin."""
    if empty := [str(number + 1) for number in np.flatnonzero(mass == 0)]:
        listed = ", ".join(empty[:8]) + " and more" * (len(empty) > 8)
        raise DataError(
            f"{len(empty)} of the {mass.size} wage bins are empty (bin {listed}): no job pays such "
            "a wage, as happens when many wages are tied. Lower wage_bins, give it as a list of "
            "wages, or set minimum_wage if that is where they are tied."
        )


def bins_of_first_wages(
    options: Options, shares: np.ndarray, means: np.ndarray, sds: np.ndarray
) -> Bins:
    """The bins of a population whose log wages are a mixture of normals."""
    if not isinstance(options.wage_bins, int):
        return Bins.around(options.wage_bins)
    floor, ends = floors(options)[options.periods // 2], (means - 12 * sds, means + 12 * sds)

    def below(log_wage: float, share: float = 0.0) -> float:
        return float((shares * special.ndtr((log_wage - means) / sds)).sum()) - share

    first = below(np.log(FLOOR_BIN[1] * floor)) if floor else 1 / options.wage_bins
    if not 1e-9 < first < 0.999:
        raise SpecificationError(
            f"A share of {first:.3g} of first wages would lie in the minimum wage's bin. "
            "first_log_wage_mean is the mean of the log wage: check it against minimum_wage."
        )
    cuts = np.linspace(first, 1, options.wage_bins)
    edges = [optimize.brentq(below, ends[0].min(), ends[1].max(), (cut,)) for cut in cuts[:-1]]
    tops = (np.array([*edges, np.inf])[:, None, None] - means) / sds - sds
    paid = (shares * np.exp(means + sds**2 / 2) * special.ndtr(tops)).sum(axis=(1, 2))
    levels = np.diff(paid, prepend=0) / np.diff(cuts, prepend=0)
    levels[0] = floor or levels[0]
    return Bins(levels, np.exp(edges))


def _given(records: Records, count: int) -> tuple[np.ndarray, np.ndarray]:
    table, numbers = records.table, []
    for column, needed in (("wage_bin", records.employed), ("next_wage_bin", records.moved)):
        table.require(column)
        numbers.append(whole_numbers(table, column, needed, "Number the bins from 1.") - 1)
    if (most := max(each.max() for each in numbers) + 1) > count:
        raise DataError(
            f"The data number their wage bins up to {most}, and the model has {count}. Set "
            f"wage_bins={most}, or drop 'wage_bin' and 'next_wage_bin' to bin the wages afresh."
        )
    return numbers[0], numbers[1]


def _refuse_low_wages(records: Records, jobs: np.ndarray, moves: np.ndarray, floor: float) -> None:
    least = single(FLOOR_BIN[0] * floor)
    records.table.refuse(
        jobs & (single(records.wage) < least) | moves & (single(records.next_wage) < least),
        "wage",
        f"below {least:g}, which is {FLOOR_BIN[0]:.0%} of the minimum wage",
        "Remove those workers, or check that minimum_wage is in the wages' unit.",
    )


def _equal_edges(wages: np.ndarray, weights: np.ndarray, count: int, floor: float) -> np.ndarray:
    distinct, top = np.unique(wages), single(FLOOR_BIN[1] * floor)
    if distinct.size == count and (single(distinct[1:]) > top).all():
        return Bins.around(distinct).edges
    first = [FLOOR_BIN[1] * floor] if floor else []
    above = single(wages) > top
    if not above.any():
        raise DataError(
            "No job pays more than the minimum wage's bin, in one period at least. "
            "Check that the data have employment spells, and minimum_wage."
        )
    shares = np.linspace(0, 1, count - len(first) + 1)[1:-1]
    if weights.dtype.kind == "f":  # So that rounding in the weights' scale cannot break a tie.
        shares -= 1e-12
    edges = np.quantile(wages[above], shares, weights=weights[above], method="inverted_cdf")
    return np.concatenate([first, edges])
