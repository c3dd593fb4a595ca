"""The variables that Stata's ``stset`` adds.

A record runs from ``_t0`` to ``_t``. It ends in a failure if ``_d``, and is used if ``_st``.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from laborzoo.data.source import counted
from laborzoo.data.table import Table
from laborzoo.data.time import Timing
from laborzoo.errors import DataError


def from_stset(table: Table, spells: Sequence[Timing]) -> Table:
    """With these variables in the standard columns of the spell that they describe, if any."""
    names = [name for name in table.frame.columns if name in ("_t", "_t0", "_d", "_st")]
    if not names:
        return table
    if len(set(names)) < len(names):
        raise DataError("One of Stata's stset variables appears twice. Keep one of each.")
    used = table.flags("_st", default=True)
    if (spell := _described(table, spells, used)) is None:
        return table.changed(warnings=_unused(table, spells))
    flagged = spell.completed in table or spell.censored in table
    ours = spell.column not in table or table.own_names.get(spell.column) == "_t"
    notes, warnings = [], []
    if (ours or not flagged) and not used.all():
        if not used.any():
            raise DataError("_st is 0 in every row, so stset left no spell. Check that command.")
        notes.append(f"Left out {counted(int((~used).sum()), 'row')} that stset excluded (_st).")
        table = table.changed(rows=used)

    new: dict[str, Any] = {}
    read = []
    if "_d" in table and not flagged:
        timed = table.frame[spell.column if spell.column in table else "_t"].notna().to_numpy()
        table = table.changed({spell.completed: table.flags("_d", default=True, needed=timed)})
        read.append(f"{spell.completed} is _d")
    if spell.column not in table:
        new[spell.column] = table.numbers("_t")
        read.append(f"{spell.column} is _t")
        if spell.first == 0:
            ended = table.flags(spell.completed, default=True, needed=False)
            new[spell.column] -= ended & ~table.flags(spell.censored, default=False, needed=False)
            read[-1] += ", less 1 for a completed spell, since periods count from 0 here"
        warnings += [
            f"Stata's _t is taken as {spell.column}. Say which spell it is, with "
            f'columns={{"{spell.column}": "_t"}} or columns={{"{other.column}": "_t"}}.'
            for other in spells[1:2]
        ]
    elif spell.first == 0 and (ours or "_t" in table) and not flagged:
        warnings.append(
            f"{spell.column} is Stata's _t, which counts periods from 1, and this model counts "
            f"from 0. Give it _t with no {spell.column} column, and it allows for that."
        )
    if "_t0" in table and spell.entry not in table and (table.numbers("_t0") > 0).any():
        new[spell.entry] = table.numbers("_t0")
        read.append(f"{spell.entry} is _t0")
    notes += [f"From Stata's stset: {'; '.join(read)}."] * bool(read)
    return table.changed(new, without=names, notes=notes, warnings=warnings)


def _described(table: Table, spells: Sequence[Timing], used: np.ndarray) -> Timing | None:
    present = [spell for spell in spells if spell.column in table]
    for spell in present:
        if table.own_names.get(spell.column) == "_t":
            return spell
    if "_t" not in table:
        return present[0] if len(present) == 1 else None
    for spell in present:
        own = table.frame[spell.column]
        if own.dtype.kind in "fiu" and np.allclose(
            own.to_numpy(float, na_value=np.nan)[used], table.numbers("_t")[used], equal_nan=True
        ):
            return spell
    dated = any(spell.named("start") in table.own_names for spell in spells)
    return None if present or dated else spells[0]


def _unused(table: Table, spells: Sequence[Timing]) -> list[str]:
    """Late entry would otherwise be lost in silence."""
    if "_t0" not in table or not (table.numbers("_t0") > 0).any():
        return []
    if any(spell.entry in table for spell in spells):
        return []
    return [
        "Stata's _t0 says that some spells were entered late, but the durations are not its _t, "
        f'so it is not used. To use the stset spells, pass columns={{"{spells[0].column}": "_t"}}.'
    ]
