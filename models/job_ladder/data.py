"""People who are met at an interview and followed to their first move, checked row by row."""

from typing import Any

import numpy as np
from scipy import special

from laborzoo.data.labour_force import only_for, read_wages
from laborzoo.data.spells import follow_up, time_at_risk
from laborzoo.data.table import Table
from laborzoo.data.time import Timing
from laborzoo.errors import DataError

from ..columns import Rows
from ..design import Design
from .options import Options

OUTCOMES = (
    *("employed", "wage", "top_coded", "duration", "completed"),
    *("job_duration", "job_completed", "destination", "next_wage"),
)
SPELLS = Timing("duration"), Timing("job_duration", told_by="destination")
_MANY_TIES = 0.05


def spaced_knots(table: Table, options: Options) -> list[float]:
    """Quantiles of the exact wages from 1% to 99%, which are even for a normal distribution."""
    table.require("wage")
    employed = only_for(table, "wage", table.flags("employed", default=True), "", [])
    wage, cap = read_wages(employed, "wage", options.top_code)
    wages = np.repeat(wage[wage < cap], table.counts()[wage < cap])
    shares = special.ndtr(np.linspace(-1, 1, options.knots) * special.ndtri(0.99))
    if not wages.size or len(knots := {float(f"{x:.5g}") for x in np.quantile(wages, shares)}) < 2:
        raise DataError("The employed have next to no different exact wages. Check the wages.")
    return sorted(knots)


def read_panel(table: Table, options: Options, design: Design) -> Rows:
    """``time`` is the time at risk in either state, and is NaN for someone who has no spell.

    A spell that ``ended`` is ``explained`` if the data say how: the unemployed find a job, and the
    employed are laid off or have ``moved``. A missing wage is NaN, and its cap is 0.
    """
    for column in ("wage", "job_duration", *["employed"] * ("duration" in table)):
        table.require(column)
    employed, notes = table.flags("employed", default=True), list[str]()
    for column in ("wage", "job_duration", "destination"):
        table = only_for(table, column, employed, "the employed", notes)
    table = only_for(table, "duration", ~employed, "the unemployed", notes)
    destination = table.labels("destination", ["unemployment", "job"])
    if "destination" in table and "job_completed" not in table:
        table = table.changed({"job_completed": destination != ""})
        notes.append("With no job_completed column, a job with no destination is censored.")

    kept: dict[str, Any] = {"employed": employed, "destination": destination}
    searches, jobs = (time_at_risk(table, spell, kept, met_under_way=True) for spell in SPELLS)
    time, ended, so_far = np.where(employed, np.array(jobs), np.array(searches))
    followed = (ended == 1) & (so_far == 0)
    fault = "given for a job spell that is censored or missing"
    remedy = "Leave it empty, or give the job_duration and set job_completed to true."
    table.refuse((destination != "") & ~followed, "destination", fault, remedy)

    moved, found = destination == "job", followed & ~employed
    table = only_for(table, "next_wage", moved | found, "those who went straight to a job", notes)
    wage, cap = read_wages(table, "wage", options.top_code)
    next_wage, next_cap = read_wages(table, "next_wage", options.top_code)
    table.refuse(
        (next_wage <= wage) & (next_wage < next_cap) & (not options.reallocation),
        "move",
        "to a job that pays no more",
        "With reallocation=False workers move only for a higher wage, so the model gives such a "
        "move no chance. Set reallocation=True, which lets a worker be forced to move.",
    )
    kept |= {"wage": wage, "top_coded": wage >= cap, "next_wage": next_wage}
    values = {"employed": employed, "time": time, "ended": ended == 1, "moved": moved}
    values |= {"explained": found | (destination != ""), "wage": wage, "next_wage": next_wage}
    values["cap"] = np.where(np.isnan(wage), 0.0, cap)
    values["next_cap"] = np.where(moved & np.isnan(next_wage), 0.0, next_cap)
    return Rows.of(table, design, kept, values, notes)


def job_rows(panel: Rows) -> np.ndarray:
    """The fields of ``LadderJob``."""
    return np.nan_to_num(np.column_stack([panel.wage, panel.time, panel.moved, panel.next_wage]))


def records(panel: Rows, employed: bool) -> dict[str, Any]:
    """Who has a spell in this state, and how it was or would have been recorded."""
    timed = (panel.employed == employed) & ~np.isnan(panel.time)
    limit = np.zeros(panel.units)
    limit[timed] = follow_up(panel.time[timed], ~panel.ended[timed])
    found = {"among": timed, "completed": panel.ended, "follow_up": limit}
    if not employed:
        return found
    found |= {"among": timed | ~np.isnan(panel.wage), "top_code": panel.cap}
    return found | {"reason_seen": panel.explained | ~panel.ended, "next_top_code": panel.next_cap}


def review(panel: Rows) -> list[str]:
    """Refuse a sample that cannot identify the rates."""
    if not (panel.employed & panel.ended & (panel.time > 0)).any():
        raise DataError(
            "No job is seen to end, so nothing identifies the rates. The model needs each job's "
            "job_duration from the interview, with job_completed and its destination."
        )
    unpaid = int((panel.employed & np.isnan(panel.wage)).sum())
    missing = f"The wages that are missing, {unpaid:,} in all, are taken to be missing at random."
    return [*panel.notes, *[missing] * bool(unpaid)]


def caveats(panel: Rows, options: Options) -> list[str]:
    """Where something other than workers' moves decides the rates."""
    found, pairs = [], panel.moved & (panel.next_wage < panel.next_cap) & (panel.wage < panel.cap)
    if options.reallocation and not (panel.employed & panel.explained).any():
        found.append(
            "No job has a destination, so the spells do not tell layoff_rate from "
            "reallocation_rate. Only the unemployment rate and the priors do."
        )
    if (ties := (pairs & (panel.next_wage == panel.wage)).sum()) > _MANY_TIES * pairs.sum():
        found.append(
            f"In {ties:,} of {pairs.sum():,} moves next_wage equals wage, and each counts as a "
            "forced move. If those wages were carried forward, leave next_wage empty there."
        )
    return found
