"""One labour market for each group in the data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.data.reader import Columns
from laborzoo.errors import DataError, SamplerError, SpecificationError, unknown, warn_of
from laborzoo.inference import sampling
from laborzoo.lab.checkpoint import fingerprint
from laborzoo.lab.own_model import whole
from laborzoo.lab.studies import Seed, Study
from laborzoo.lab.subjects import ONE_CORE
from laborzoo.models.base import Model
from laborzoo.results.display import Displayed
from laborzoo.results.drawing import panels
from laborzoo.results.fit import Fit

MAX_GROUPS = 10_000
_MOST_PANELS = 8


@dataclass(frozen=True, repr=False, eq=False)
class GroupFits(Displayed):
    """``fits`` and ``failures`` are by group: a value, or a tuple if ``by`` has several columns."""

    by: tuple[str, ...]
    fits: Mapping[Any, Fit]
    failures: Mapping[Any, str]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Each fit's summary, with its number of units and whether it converged."""
        tables = {
            group: fit.summary(level).assign(units=fit.units, converged=fit.converged)
            for group, fit in self.fits.items()
        }
        return pd.concat(tables, names=list(self.by))

    @property
    def table(self) -> pd.DataFrame:
        """``summary()``: a row for each group and variable."""
        return self.summary()

    @property
    def warnings(self) -> tuple[str, ...]:
        """The failures and each fit's warnings, after the group's name."""
        failed = [f"{_label(group)} has no fit. {why}" for group, why in self.failures.items()]
        own = [f"{_label(g)}: {text}" for g, fit in self.fits.items() for text in fit.warnings]
        return (*failed, *own)

    def plot(self, variables: Sequence[str] | str | None = None, figure: Any = None) -> Any:
        """The groups' means and 95% intervals, a panel per variable. Returns the figure.

        By default it shows the first eight. A hollow mark is a fit that has not converged.
        """
        tables = {group: fit.summary() for group, fit in self.fits.items()}
        known = list(dict.fromkeys(name for table in tables.values() for name in table.index))
        chosen = [variables] if isinstance(variables, str) else variables or known[:_MOST_PANELS]
        for name in set(chosen) - set(known):
            raise SpecificationError(unknown("variable", name, known))
        groups = [*self.fits, *self.failures]
        figure, grid = panels(figure, len(chosen), 1.2 + 0.22 * len(groups), share_y=True)
        for axes, name in zip(grid, chosen, strict=True):
            for row, (group, table) in enumerate(tables.items()):
                if name in table.index:
                    mean, lower, upper = table.loc[name, ["mean", "lower", "upper"]]
                    fill = "k" if self.fits[group].converged else "w"
                    axes.plot([lower, upper], [row, row], "k", lw=1)
                    axes.plot(mean, row, "ko", ms=4, mfc=fill)
            axes.set_xlabel(name, parse_math=False)
            axes.grid(axis="y", color="0.92")
        labels = [_label(group) + " (no fit)" * (group in self.failures) for group in groups]
        grid[0].set_yticks(np.arange(len(groups)), labels, parse_math=False)
        grid[0].set_ylim(len(groups) - 0.5, -0.5)
        title = f"Posterior means and 95% intervals, by {' and '.join(map(str, self.by))}"
        figure.suptitle(title, parse_math=False)
        return figure

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        heading = f"{next(iter(self.fits.values())).model!r} in {len(self.fits)} groups"
        shown = self.table[["units", "mean", "sd", "lower", "upper", "converged"]]
        return heading, shown, [f"Warning: {warning}" for warning in self.warnings]


def fit_groups(
    model: Model[Any],
    data: Any,
    by: str | Sequence[str],
    *,
    sampler: sampling.Sampler = "auto",
    columns: Columns = None,
    random_seed: Seed = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    quiet: bool = False,
    **fit_kwargs: Any,
) -> GroupFits:
    """Fit ``model`` to each group of rows. Other arguments go to ``model.fit``.

    The groups share nothing, and each has its own wage scale unless the model sets one.
    """
    sampling.check_name(sampler, model._own_samplers)
    keys = (by,) if isinstance(by, str) else tuple(by)
    table = model._table(data, columns).matching(keys)
    for name in keys or [""]:
        if name not in table:
            raise DataError(unknown("column to group by", name, table.frame.columns))
        missing = table.frame[name].isna().to_numpy()
        table.refuse(missing, f"{name!r} value", "missing", "Give them a group, or remove them.")
    grouped = table.frame.groupby(list(keys), observed=True)
    if grouped.ngroups > MAX_GROUPS:
        raise DataError(
            f"There are {grouped.ngroups:,} groups, and at most {MAX_GROUPS:,} can be fitted."
        )
    groups = {key if len(key) > 1 else key[0]: replace(table, frame=rows) for key, rows in grouped}
    settings = {"model": model.to_json(), "data": fingerprint(table.frame), "by": keys}
    settings |= {"sampler": sampling.name_of(sampler), **fit_kwargs}
    tasks = [partial(_fit, model, rows, sampler, fit_kwargs) for rows in groups.values()]
    outcomes = Study(settings, random_seed, executor, checkpoint, quiet).run(
        tasks, "Fitting groups"
    )
    if not outcomes.results:
        raise SamplerError(f"No group could be fitted. The first: {outcomes.failures[0].reason}")
    names = list(groups)
    fits = {names[i]: fit for i, fit in outcomes.results.items()}
    result = GroupFits(keys, fits, {names[i]: f.reason for i, f in outcomes.failures.items()})
    warn_of(result.warnings)
    return result


def _fit(model: Model[Any], rows: Any, sampler: Any, options: Any, rng: Generator) -> Fit:
    return whole(model.fit(rows, sampler, random_seed=rng, **ONE_CORE | options))


def _label(group: Any) -> str:
    return ", ".join(map(str, group)) if isinstance(group, tuple) else str(group)
