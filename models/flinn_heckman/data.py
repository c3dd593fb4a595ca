"""A cross-section of the labour force, checked row by row."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from laborzoo.data.labour_force import only_for, read_wages
from laborzoo.data.spells import follow_up, read_durations
from laborzoo.data.strays import stray_end
from laborzoo.data.table import Table
from laborzoo.data.time import Timing
from laborzoo.errors import DataError, SpecificationError

from ..columns import Rows
from ..design import Design
from ..priors import Prior
from ..variables import support
from .options import Options

OUTCOMES = "employed", "job_type", "wage", "top_coded", "duration", "job_duration"
SPELLS = Timing("duration", so_far=True), Timing("job_duration", so_far=True)


def job_types(table: Table) -> pd.Series:
    """As text, for the employed. A code is a whole number however it was stored."""
    table.require("employed")
    labels = table.text("job_type").str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)
    return labels.where(table.flags("employed", default=True))


def read_people(table: Table, options: Options, design: Design) -> Rows:
    """The wages, the spells and the types are NaN or -1 where a person has none.

    ``duration_exact`` and ``job_duration_exact`` are false in an open top bin.
    """
    for column in ("employed", "wage"):
        table.require(column)
    employed, notes = table.flags("employed", default=True), list[str]()
    if "duration" in table and "job_duration" not in table:
        table.refuse(
            employed & (table.numbers("duration") > 0),
            "duration",
            "given for someone who is employed",
            "If it is the time in the job so far, give it as job_duration too. If not, empty it.",
        )
    table = only_for(table, "wage", employed, "the employed", notes)
    wage, cap = read_wages(table, "wage", options.top_code)
    kept = {"employed": employed, "wage": wage, "top_coded": wage >= cap}
    values = {"employed": employed, "wage": _at_minimum(table, wage, options, notes), "cap": cap}

    whose = (~employed, "the unemployed"), (employed, "the employed")
    for spell, (who, name) in zip(SPELLS, whose, strict=True):
        for column in (spell.column, spell.most):
            table = only_for(table, column, who, name, notes)
        least, most = _so_far(table, spell)
        kept |= {spell.column: least, spell.most: most}
        values |= {spell.column: least, f"{spell.column}_exact": most != np.inf}

    values["type"] = np.where(employed, 0, -1)
    if options.job_types:
        table.require("job_type")
        kept["job_type"] = (labels := job_types(table)).to_numpy(object, na_value=None)
        values["type"] = pd.Index(options.job_types).get_indexer(labels)
        remedy = f"Give each job one of {', '.join(options.job_types)}."
        table.refuse(employed & (values["type"] < 0), "job_type", "missing or unknown", remedy)
    return Rows.of(table, design, kept, values, notes)


def _so_far(table: Table, spell: Timing) -> tuple[np.ndarray, np.ndarray]:
    seen = read_durations(table, spell.column, spell.completed, grouped=True, in_progress=True)
    table.refuse(
        seen.completed & ~np.isnan(seen.least) & (spell.completed in table),
        spell.column,
        "marked as completed",
        "This model takes the time so far, at an interview. For spells that were followed to "
        "their end, use JobLadder or McCall.",
    )
    remedy = f"This model needs exact lengths, apart from an open top bin: a {spell.most} of inf."
    table.refuse((seen.most > seen.least) & (seen.most < np.inf), spell.column, "grouped", remedy)
    return seen.least, seen.most


def _at_minimum(table: Table, wage: np.ndarray, options: Options, notes: list[str]) -> np.ndarray:
    """With those that count as at the minimum wage put there."""
    if not (minimum := options.minimum_wage) or options.measurement_error:
        return wage
    low, high = (table.held("wage", minimum * (1 + k * options.tolerance)) for k in (-1, 1))
    table.refuse(
        wage < low,
        "wage",
        f"below the minimum wage of {minimum:g}, by more than {options.tolerance:.3g} of it",
        "No job in the model pays that. Set measurement_error=True, or raise tolerance.",
    )
    at = wage <= high
    notes.append(f"{at @ table.counts():,} wages from {low:g} to {high:g} count as at the minimum.")
    return np.where(at, minimum, wage)


def records(people: Rows, column: str) -> dict[str, Any]:
    """Who has this spell, whether its length is exact, and where it would have been top-coded."""
    lengths, exact = people.columns[column], people.columns[f"{column}_exact"]
    who, limit = ~np.isnan(lengths), np.full(people.units, np.inf)
    limit[who] = follow_up(lengths[who], ~exact[who])
    return {"among": who, "completed": exact, "follow_up": limit}


def highest_reservation_wage(options: Options, wages: np.ndarray) -> np.ndarray:
    """That which each exact wage allows."""
    return np.maximum(wages, (options.minimum_wage or 0) * (1 + options.tolerance))


def review(people: Rows, options: Options, priors: Mapping[str, Prior | float]) -> list[str]:
    """Refuse a sample that cannot identify the model."""
    if people.employed.all() or not people.employed.any():
        raise DataError(
            f"Everyone is {'un' * (not people.employed.any())}employed. The model needs a sample "
            "of the whole labour force, because the share of each state identifies its rates."
        )
    if not np.nansum(people.duration) + np.nansum(people.job_duration) > 0:
        raise DataError(
            "Nobody has a duration or a job_duration above 0, so only the ratio of the rates is "
            "identified. Add the time so far in unemployment or in the job."
        )
    for code, label in enumerate(options.job_types or [None]):
        if np.unique(people.wage[(people.type == code) & (people.wage < people.cap)]).size < 2:
            raise DataError(
                f"The jobs{f' of type {label!r}' * bool(label)} have fewer than two different "
                "exact wages. Check the wages" + ", or merge the type with another." * bool(label)
            )
    if not options.measurement_error and "reservation_wage" not in options.formulas:
        lowest = highest_reservation_wage(options, np.nanmin(people.wage))
        if support(priors["reservation_wage"])[0] > lowest:
            raise SpecificationError(
                f"reservation_wage must be below the lowest wage, {lowest:g}, but it is set to "
                f"{priors['reservation_wage']}. Lower it, or set measurement_error=True."
            )
    return list(people.notes)


def caveats(people: Rows, options: Options, priors: Mapping[str, Prior | float]) -> list[str]:
    """Where one wage, or the lognormal form alone, decides an answer."""
    found, free = [], {name for name, x in priors.items() if isinstance(x, Prior)}
    if "bargaining_power" in free:
        found.append(
            "Wages and spells identify bargaining_power only through the lognormal shape that is "
            "assumed for match values. Its interval takes that shape as known."
        )
    if "reservation_wage" not in free:
        return found
    if options.minimum_wage and priors["bargaining_power"] == 1:
        found.append(
            "With a bargaining_power of 1 no wage depends on a reservation_wage that is below the "
            "minimum wage. There its prior decides it, income and the effects of policies."
        )
    if not (options.measurement_error or (people.wage == options.minimum_wage).any()):
        cell = people.design.market if "reservation_wage" in options.formulas else None
        if stray := stray_end(people.wage, cell):
            found.append(
                f"{stray.describe('wage', people.labels, people.origin)} It alone bounds the "
                "reservation wage, and so moves income and the effects of policies. Check it, or "
                "set measurement_error=True."
            )
    return found
