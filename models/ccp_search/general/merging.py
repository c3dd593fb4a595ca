"""Cells with too few events, and which wage bins or job types to merge."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from laborzoo.data.source import counted
from laborzoo.errors import DataError

from .data import Register

THIN = 5  # Events in a cell.


def refuse_unvisited(data: Register) -> None:
    """Without any time in a job or a stretch, its rates would be those of the prior."""
    coords, exposure = data.layout.coords, data.exposure
    for state, job in np.argwhere(exposure.layoffs == 0):
        raise DataError(
            f"Nobody holds the job {coords['job'][job]!r}{_in(data, state)}. {advice(data)}"
        )
    for stretch, state in np.argwhere(exposure.exits[..., 0] == 0):
        way = (
            "Lower stretches or stretch_years."
            if stretch
            else "Add rows whose state is 'unemployed'."
        )
        raise DataError(
            f"Nobody is unemployed in stretch {stretch + 1}{_in(data, state)}, and amenities rest "
            f"on the value of unemployment. {way}"
        )
    if not data.counts.moves.any():
        raise DataError(
            "Nobody moves from job to job, and the values of jobs come from such moves."
        )


def thin_cells(data: Register, least: int = THIN) -> list[str]:
    """A sentence, if any cell of moves or of exits has fewer events than that."""
    moves, exits, jobs = data.counts.moves, data.counts.exits, data.layout.coords["job"]
    if not (thin := (moves < least).sum() + (exits < least).sum()):
        return []
    if moves.min() <= exits.min():
        state, job, later = np.unravel_index(moves.argmin(), moves.shape)
        where = f"{moves.min()} moves from {jobs[job]!r} to {jobs[later]!r}"
    else:
        stretch, state, later = np.unravel_index(exits.argmin(), exits.shape)
        where = f"{exits.min()} exits to {jobs[later]!r} in stretch {stretch + 1}"
    few = f"fewer than {least} events" if least > 1 else "no event"
    return [
        f"{thin:,} of {moves.size + exits.size:,} cells have {few}: there are {where}"
        f"{_in(data, state)}. {advice(data, least)}"
    ]


def advice(data: Register, least: int = THIN) -> str:
    """The merger of each kind that leaves the fewest thin cells, or else the fullest worst one."""
    best: dict[str, tuple[int, int, str]] = {}
    for kind, words, moves, exits in _mergers(data):
        cells = np.append(moves, exits)
        found = int((cells < least).sum()), -int(cells.min()), words
        best[kind] = min(found, best.get(kind, found))
    any_thin = min(data.counts.moves.min(), data.counts.exits.min()) < least
    ways = [
        words + f", which leaves {counted(thin, 'such cell')}" * bool(any_thin)
        for thin, _, words in sorted(best.values())
    ]
    return f"Merge {'; or '.join(ways)}." if ways else "Nothing more can be merged. Use more data."


def _mergers(data: Register) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    stretches, states, kinds, bins = data.layout.sizes
    moves = data.counts.moves.reshape(states, kinds, bins, kinds, bins)
    exits, names = data.counts.exits.reshape(data.layout.sizes), data.layout.job_types
    for w in range(bins - 1 if bins > 3 else 0):
        words = f"wage bins {w + 1} and {w + 2} (with a shorter wage_bins)"
        yield "bins", words, _merged(moves, (2, 4), w, w + 1), _merged(exits, (3,), w, w + 1)
    for a, b in combinations(range(kinds), 2):
        words = f"the job types {names[a]!r} and {names[b]!r}"
        yield "types", words, _merged(moves, (1, 3), a, b), _merged(exits, (2,), a, b)
    if stretches > 1:
        words = f"the last two stretches (stretches={stretches - 1})"
        yield "stretches", words, moves, _merged(exits, (0,), stretches - 2, stretches - 1)


def _merged(counts: np.ndarray, axes: tuple[int, ...], kept: int, gone: int) -> np.ndarray:
    for axis in axes:
        counts = counts.swapaxes(0, axis).copy()
        counts[kept] += counts[gone]
        counts = np.delete(counts, gone, 0).swapaxes(0, axis)
    return counts


def _in(data: Register, state: int | np.integer) -> str:
    states = data.layout.states
    return f" in the aggregate state {states[int(state)]!r}" * (len(states) > 1)
