"""Fits and maximum-likelihood estimates in one shape, so that a table can hold both."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from laborzoo.data.survey import CLUSTER, WEIGHT
from laborzoo.errors import SpecificationError, unknown, warn_of
from laborzoo.results.description import Term
from laborzoo.results.diagnostics import variable_of


@dataclass(frozen=True)
class Column:
    """One result. ``table`` is its summary, and ``fixed`` has the scalars that it took as given."""

    table: pd.DataFrame
    fixed: Mapping[str, float]
    sampler: str | None  # None for maximum likelihood.
    units: int | None
    simulated: bool
    warnings: Sequence[str]
    converged: bool = True
    log_likelihood: float | None = None
    terms: Mapping[str, Term] = field(default_factory=dict)
    misfit: bool = False
    design: tuple[str, ...] = ()  # From ``survey_remarks``.


@runtime_checkable
class _Result(Protocol):
    def as_column(self, level: float) -> Column: ...


def columns_of(results: Any, level: float, variables: Any = None) -> dict[str, Column]:
    """One result, a list of them, or a dict by name. Their warnings are issued again."""
    if isinstance(results, list | tuple):
        results = {f"({number})": result for number, result in enumerate(results, start=1)}
    named = results if isinstance(results, Mapping) else {"": results}
    if not named or not all(isinstance(result, _Result) for result in named.values()):
        raise SpecificationError(
            'Give a fit or the result of mle, or several by name, as in {"basic": fit, "ML": mle}.'
        )
    columns = {str(name): result.as_column(level) for name, result in named.items()}
    if len(columns) < len(named):
        raise SpecificationError(f"The names {list(named)} must differ when written as text.")
    if variables is not None:
        columns = _only(columns, [variables] if isinstance(variables, str) else list(variables))
    warn_of(f"{n}: {w}" if n else w for n, column in columns.items() for w in column.warnings)
    return columns


def remarks(simulated: bool, misfit: bool, converged: bool) -> tuple[str, ...]:
    """What must stay beside the numbers in a paper."""
    said = {
        "Simulated data": simulated,
        "The model does not describe the data": misfit,
        "The chains have not converged": not converged,
    }
    return tuple(remark for remark, applies in said.items() if applies)


def survey_remarks(data: pd.DataFrame) -> tuple[str, ...]:
    """Further remarks, if a model's data have weights or clusters."""
    said = {"Survey weights are used": WEIGHT, "Errors allow for clusters": CLUSTER}
    return tuple(remark for remark, column in said.items() if column in data)


def scalars(values: Mapping[str, Any]) -> dict[str, float]:
    """Those that are one number."""
    return {name: float(value) for name, value in values.items() if np.ndim(value) == 0}


def _only(columns: Mapping[str, Column], variables: Sequence[str]) -> dict[str, Column]:
    """A vector's name stands for all of its elements."""
    rows, chosen = row_names(columns), []
    for name in variables:
        if not (found := [row for row in rows if name in (row, variable_of(row))]):
            raise SpecificationError(
                unknown("variable", name, dict.fromkeys(map(variable_of, rows)))
            )
        chosen += [row for row in found if row not in chosen]
    return {
        name: replace(
            column,
            table=column.table.loc[[row for row in chosen if row in column.table.index]],
            fixed={row: column.fixed[row] for row in chosen if row in column.fixed},
        )
        for name, column in columns.items()
    }


def row_names(columns: Mapping[str, Column]) -> list[str]:
    """Whatever any column estimates, and then whatever is only ever fixed."""
    estimated = [row for column in columns.values() for row in column.table.index]
    return list(dict.fromkeys([*estimated, *(r for c in columns.values() for r in c.fixed)]))


def rounded(values: Sequence[float], error: float, digits: int) -> list[str]:
    """Each value to the decimal place at which ``error`` has ``digits`` significant digits."""
    if not (math.isfinite(error) and error > 0):
        return [f"{value:.{digits + 2}g}" for value in values]
    places = digits - 1 - int(f"{error:.{digits - 1}e}".partition("e")[2])

    def written(value: float) -> str:
        if not math.isfinite(value) or (places <= 7 and abs(value) < 1e10):
            return f"{value:z.{max(places, 0)}f}"
        shown = places + math.floor(math.log10(abs(value))) + 1 if value else 1
        return f"{value:.{min(max(shown, 1), 8)}g}"

    return [written(value) for value in values]
