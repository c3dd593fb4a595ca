"""Whether each spell ended, however the data say so, and warnings where they may not have."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd
from scipy import special

from laborzoo.data.event_names import means_ended
from laborzoo.data.source import counted
from laborzoo.data.table import Table
from laborzoo.data.time import Timing

_MOST_CODES = 5  # Of a column that says how a spell ended.
_LEAST_SHARE, _BY_CHANCE = 0.01, 1e-3


def with_completed(table: Table, spell: Timing, unfinished: np.ndarray | None) -> Table:
    """With ``censored``, and the spells that have no end date, turned into ``completed``."""
    if spell.censored not in table and unfinished is None:
        return table
    timed = table.frame[spell.column].notna().to_numpy()
    running, left = (
        table.flags(name or "", default=False, needed=False)
        for name in (spell.in_progress, spell.other_exit)
    )
    unfinished = np.zeros(len(table), bool) if unfinished is None else unfinished
    needed = timed & ~running & ~unfinished
    said = {}
    if spell.censored in table:
        said[spell.censored] = table.flags(spell.censored, default=True, needed=needed)
        said[spell.censored] = ~said[spell.censored] & ~running & ~left
    if spell.completed in table:
        said[spell.completed] = table.flags(spell.completed, default=False, needed=needed)
    completed = said.get(spell.completed, said.get(spell.censored, ~unfinished & ~running & ~left))
    at_odds = timed & (completed != said.get(spell.censored, completed))
    if at_odds.any() and spell.censored not in table.own_names:  # It may be about wages.
        unused = (
            f"{spell.censored!r} is not used, because it is not the opposite of "
            f"{spell.completed!r} in {counted(int(at_odds.sum()), 'row')}. Drop the one that is "
            f"wrong or is not about {spell.column}."
        )
        table = table.changed(without=[spell.censored], warnings=[unused])
        return with_completed(table, spell, unfinished)
    table.refuse(
        at_odds,
        "spell",
        f"marked alike by {spell.completed!r} and {spell.censored!r}",
        f"Each is the opposite of the other. Drop the one that is wrong or is not about "
        f"{spell.column}.",
    )
    table.refuse(
        completed & unfinished,
        "spell",
        "marked as completed, with no end while it was observed",
        "Give the end date, or mark the spell as censored.",
    )
    # A row without a spell keeps what an absent flag gives it.
    own = table.flags(spell.completed, default=True, needed=False)
    note = f"{spell.completed} is the opposite of {spell.censored}."
    return table.changed(
        {spell.completed: np.where(timed, completed, own)},
        without=[spell.censored],
        notes=[note] * (spell.censored in table),
    )


def unflagged(table: Table, ends: Mapping[Timing, np.ndarray | None]) -> Iterator[str]:
    """Warnings about spells that are all taken as completed, where the data suggest otherwise.

    ``ends`` has each spell that the model reads, with its end dates if there are any.
    """
    spells = [spell for spell in ends if spell.column in table]
    taken = {name for spell in spells for name in (spell.completed, spell.other_exit)}
    for spell in spells:
        if spell.so_far and (pile := _pile(table, spell, None)):
            yield (
                f"Of the {spell.column} values, {pile}, as if they were top-coded. If so, give "
                f"those rows a {spell.most} of inf."
            )
        if spell.so_far or spell.completed in table or str(spell.told_by) in table:
            continue
        said = f"Every {spell.column} is taken as a completed spell"
        if alike := _like_flags(table, taken):
            name = spell.completed if means_ended(alike[0]) else spell.censored
            yield (
                f"{said}, but {' and '.join(map(repr, alike))} may say which are censored. If so, "
                f'pass columns={{"{name}": "{alike[0]}"}} (--column {name}={alike[0]} in a shell): '
                f"{spell.completed} is true for a spell that ended, and {spell.censored} for one "
                f"that did not. If every spell did end, add a {spell.completed} column of ones."
            )
        elif pile := _pile(table, spell, ends[spell]):
            yield (
                f"{said}, but {pile}, as if they were censored there. Say which are, in a "
                f"{spell.censored} column, or give an open top bin a {spell.most} of inf. If every "
                f"spell did end, add a {spell.completed} column of ones."
            )


def _like_flags(table: Table, taken: Collection[str | None]) -> list[str]:
    return [
        str(name)
        for name, column in table.frame.items()
        if name not in taken and means_ended(name) is not None and column.dtype.kind not in "mM"
        # Some files mark one kind of spell, and leave the other empty.
        if 2 <= column.astype("string").nunique(dropna=False) <= _MOST_CODES
    ]


def _pile(table: Table, spell: Timing, ends: np.ndarray | None) -> str | None:
    """Where observation stops, many spells share the greatest length or the last date."""
    lengths = _leniently(table, spell.column, np.nan)
    counts = np.nan_to_num(_leniently(table, "count", 1.0), posinf=0.0)
    seen = np.isfinite(lengths) & (counts > 0)
    if not seen.any() or (_leniently(table, spell.most, np.nan) > lengths[seen].max()).any():
        return None
    places = {f"have the greatest length, {lengths[seen].max():g}": lengths}
    if ends is not None and ends.size == lengths.size:
        places[f"end on the last date, {ends[seen].max().astype('M8[D]')}"] = ends
    for place, values in places.items():
        *before, pile = np.bincount(np.unique(values[seen], return_inverse=True)[1], counts[seen])[
            -4:
        ]
        # The binomial chance of so many, if the last few values were equally common.
        chance = special.betainc(pile, sum(before) + 1, 1 / (len(before) + 1))
        if chance < _BY_CHANCE and (share := pile / counts[seen].sum()) >= _LEAST_SHARE:
            return f"{pile:,.0f} ({share:.0%}) {place}"
    return None


def _leniently(table: Table, column: str, absent: float) -> np.ndarray:
    """What is not a number is left for the model to refuse."""
    if column not in table:
        return np.full(len(table), absent)
    return pd.to_numeric(table.frame[column], errors="coerce").to_numpy(float, na_value=np.nan)
