"""Warnings of a stray wage, where the most extreme one alone sets a bound."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from laborzoo.data.strays import Stray, stray_end

from ..base import Problem
from .data import Workers
from .options import Options

_FEWEST = 7  # Fewer wages cannot show that one of them stands apart.
_REMEDY = "Check it, or allow for measurement error with extension={!r} and error='multiplicative'."


def stray_wages(options: Options, problem: Problem[Workers]) -> list[str]:
    """In exact wages the lowest bounds r, and in one market the highest bounds p."""
    if options.has_error:
        return []
    workers, free, found = problem.data, problem.priors.keys() - problem.fixed, []
    if "reservation_wage" in free:
        bound = "It alone bounds the reservation wage, and so moves the markdown and the effects "
        found.append((_lowest(workers, options.sample), bound + "of a minimum wage."))
    if "productivity" in free:
        cell = _cells(workers, ["reservation_wage", "productivity", "kappa"])
        highest = stray_end(_in_large(cell, workers.all_wages), cell, highest=True)
        found.append((highest, "It alone bounds productivity, and so sets every wage outcome."))
    remedy = _REMEDY.format("both" if options.extension else "error")
    return [
        f"{stray.describe('wage', workers.rows, workers.origin)} {effect} {remedy}"
        for stray, effect in found
        if stray
    ]


def _lowest(workers: Workers, sample: str) -> Stray | None:
    cell = _cells(workers, ["reservation_wage"])
    wage = _in_large(
        cell, np.where(workers.all_wages < workers.all_caps, workers.all_wages, np.nan)
    )
    if sample == "offers":
        return stray_end(wage, cell)
    # The employed leave low wages behind, so wide gaps are usual there. Earnings are uniform in
    # 1/√(p − w), and putting a wage in the place of p errs on the side of silence.
    room = pd.Series(wage).groupby(cell).transform("quantile", 0.75).to_numpy() - wage
    even = np.where(room > 0, room, np.nan) ** -0.5
    if (stray := stray_end(even, cell)) is None:
        return None
    own = cell == cell[stray.positions[0]]
    value, rest = (wage[own & (even == x)][0] for x in (stray.value, stray.rest))
    return stray._replace(value=value, rest=rest)


def _cells(workers: Workers, names: Iterable[str]) -> np.ndarray:
    """A code for each worker, which is the same for those who share these parameters."""
    design, columns = workers.design, []
    for formula in (design.formulas[name] for name in names if name in design.formulas):
        columns += [design.groups[group].codes for group in formula.groups]
        columns += [design.terms[formula.name].to_numpy()] if formula.terms else []
    keys = np.column_stack([0 * design.shares, *columns])
    return np.unique(keys, axis=0, return_inverse=True)[1][design.market]


def _in_large(cell: np.ndarray, wage: np.ndarray) -> np.ndarray:
    return np.where(np.bincount(cell, ~np.isnan(wage))[cell] >= _FEWEST, wage, np.nan)
