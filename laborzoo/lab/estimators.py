"""An estimator's sampling distribution: by the bootstrap, and by Monte Carlo."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

from laborzoo.arguments import probability, whole_number
from laborzoo.data.reader import Columns
from laborzoo.data.survey import CLUSTER
from laborzoo.errors import SamplerError, SpecificationError, warn_of
from laborzoo.inference import sampling
from laborzoo.lab.checkpoint import fingerprint
from laborzoo.lab.own_model import whole
from laborzoo.lab.studies import Outcomes, Seed, Study
from laborzoo.lab.subjects import ONE_CORE
from laborzoo.models.base import Model
from laborzoo.results.diagnostics import variable_of
from laborzoo.results.display import Displayed
from laborzoo.results.drawing import panels

_AT_A_WALL = (
    "This estimate lies on the boundary that an extreme wage sets. The bootstrap is inconsistent "
    "for what converges there at rate N, such as the reservation wage. Use mle's own errors."
)


@dataclass(frozen=True, repr=False, eq=False)
class SamplingStudy(Displayed):
    """``estimates`` has a row per finished replication, and ``table`` summarises them."""

    heading: str
    table: pd.DataFrame
    estimates: pd.DataFrame
    failures: Mapping[int, str]
    warnings: tuple[str, ...]

    def plot(self, figure: Any = None) -> Any:
        """A histogram per variable, with a line at the table's first column. Returns the figure."""
        figure, grid = panels(figure, len(self.table))
        for axes, (name, centre) in zip(grid, self.table.iloc[:, 0].items(), strict=True):
            values = self.estimates[name]
            axes.hist(values[np.isfinite(values)], 25, color="0.7")
            axes.axvline(centre, color="k", ls="--", label=self.table.columns[0])
            axes.set_xlabel(name, parse_math=False)
        grid[0].legend(frameon=False)
        figure.supylabel("replications", size="medium")
        return figure

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        return self.heading, self.table, [f"Warning: {warning}" for warning in self.warnings]


def bootstrap(
    model: Model[Any],
    data: Any,
    replications: int = 200,
    *,
    level: float = 0.95,
    columns: Columns = None,
    random_seed: Seed = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    quiet: bool = False,
) -> SamplingStudy:
    """Standard errors and percentile intervals for ``model.mle``, from resampled units.

    The rows of one ``id`` are drawn together, and a row with a ``count`` stands for so many units.
    """
    count, level = whole_number("replications", replications, 2), probability("level", level)
    model = model._suited(table := model._table(data, columns))
    if CLUSTER in table:
        raise SpecificationError("The bootstrap draws people, not clusters. Use mle's own errors.")
    problem = model._problem(table)
    frame, estimate = table.frame, model._mle(problem)
    used = problem.data.frame
    if "id" in frame and "id" not in used and len(used) == len(frame):
        used = used.assign(id=frame["id"].to_numpy())
    settings = {"model": model.to_json(), "data": fingerprint(used), "study": "bootstrap"}
    study = Study(settings, random_seed, executor, checkpoint, quiet)
    outcomes = study.run([partial(_resample, model, used)] * count, "Bootstrap")
    estimates = _column(outcomes, "estimate")
    summary = estimate.summary()[["estimate"]].assign(
        se=estimates.std(skipna=False),
        lower=estimates.apply(np.quantile, q=(1 - level) / 2),
        upper=estimates.apply(np.quantile, q=(1 + level) / 2),
    )
    at_a_wall = any("one-sided" in note for note in estimate.notes)
    said = [*problem.doubts, *estimate.warnings, *[_AT_A_WALL] * at_a_wall]
    heading = f"Bootstrap of {model!r}: {len(estimates):,} resamples, {level:.0%} intervals"
    return _result(heading, summary, outcomes, said)


def monte_carlo(
    model: Model[Any],
    params: Mapping[str, Any],
    n: int,
    replications: int = 200,
    *,
    estimator: sampling.Sampler = "mle",
    level: float = 0.95,
    simulate_kwargs: Mapping[str, Any] | None = None,
    random_seed: Seed = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    quiet: bool = False,
    **fit_kwargs: Any,
) -> SamplingStudy:
    """Bias, spread and coverage over samples of ``n`` units simulated at ``params``.

    ``estimator`` is ``"mle"``, or a sampler, whose estimate is the posterior mean.
    """
    count, level = whole_number("replications", replications, 2), probability("level", level)
    if estimator != "mle":
        sampling.check_name(estimator, model._own_samplers)
    elif fit_kwargs:
        raise SpecificationError(f"mle takes no {', '.join(fit_kwargs)}. Name a sampler for those.")
    truth, name = model._checked(params), sampling.name_of(estimator)
    draw: Any = partial(model.simulate, truth, n, **(simulate_kwargs or {}))
    settings = {"model": model.to_json(), "params": truth, "estimator": name, "level": level}
    settings |= {"data": fingerprint(draw(0)), **fit_kwargs}
    study = Study(settings, random_seed, executor, checkpoint, quiet)
    task = partial(_simulated, model, draw, estimator, level, fit_kwargs)
    outcomes = study.run([task] * count, "Monte Carlo")
    estimates = _column(outcomes, "estimate")
    true = pd.Series(
        {
            element: value
            for variable, values in truth.items()
            if (elements := [e for e in estimates if variable_of(e) == variable])
            if len(elements) == np.size(values)
            for element, value in zip(elements, np.ravel(values), strict=True)
        }
    )
    lower, upper, se = (_column(outcomes, c)[true.index] for c in ("lower", "upper", "se"))
    errors, covered = estimates[true.index] - true, lower.le(true) & upper.ge(true)
    table = true.to_frame("truth").assign(
        bias=errors.mean(skipna=False),
        sd=errors.std(skipna=False),
        rmse=np.sqrt((errors**2).mean(skipna=False)),
        se_median=se.median(),
        coverage=covered.mean(),
        se_coverage=covered.sem(ddof=0),
        no_interval=(lower.isna() | upper.isna()).sum(),
    )
    heading = f"{name} on {len(estimates):,} simulated samples of {n:,}, {level:.0%} intervals"
    return _result(f"{model!r} by {heading}", table.rename_axis("variable"), outcomes, [])


def _resample(model: Model[Any], frame: pd.DataFrame, rng: Generator) -> dict[str, Any]:
    unit = pd.factorize(frame["id"])[0] if "id" in frame else np.arange(len(frame))
    if "count" in frame and "id" not in frame:
        counts = rng.multinomial(frame["count"].sum(), frame["count"] / frame["count"].sum())
        sample = frame.assign(count=counts)[counts > 0]
    else:
        units = unit.max() + 1
        times = rng.multinomial(units, np.full(units, 1 / units))
        rows = np.repeat(np.arange(len(frame)), times[unit])
        sample = frame.iloc[rows].reset_index(drop=True)
        if "id" in frame:  # A person drawn twice counts as two.
            copy = sample.groupby(rows).cumcount().to_numpy()
            sample = sample.assign(id=unit[rows] * (times.max() + 1) + copy)
    estimate = model.mle(sample)
    return {
        "table": estimate.summary()[["estimate"]].to_dict(),
        "warnings": list(estimate.warnings),
    }


def _simulated(
    model: Model[Any], draw: Any, estimator: Any, level: float, options: Any, rng: Generator
) -> dict[str, Any]:
    result: Any
    if estimator == "mle":
        result = model.mle(draw(rng))
        table = result.summary()
        reach = stats.norm.ppf((1 + level) / 2) * table["se"]
        table = table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)
        if hasattr(result, "intervals"):
            table[["lower", "upper"]] = result.intervals(level)[["lower", "upper"]]
    else:
        result = whole(model.fit(draw(rng), estimator, random_seed=rng, **ONE_CORE | options))
        table = result.summary(level).rename(columns={"mean": "estimate", "sd": "se"})
    columns = ["estimate", "se", "lower", "upper"]
    return {"table": table[columns].to_dict(), "warnings": list(result.warnings)}


def _column(outcomes: Outcomes, name: str) -> pd.DataFrame:
    if not outcomes.results:
        raise SamplerError(f"Every replication failed. The first: {outcomes.failures[0].reason}")
    rows = {index: result["table"][name] for index, result in outcomes.results.items()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("replication")


def _result(
    heading: str, table: pd.DataFrame, outcomes: Outcomes, said: list[str]
) -> SamplingStudy:
    said = [*said, *outcomes.account()]
    if doubts := [r["warnings"][0] for r in outcomes.results.values() if r["warnings"]]:
        said.append(f"{len(doubts):,} estimates came with a warning, and are counted: {doubts[0]}")
    warn_of(said)
    failures = {index: failure.reason for index, failure in outcomes.failures.items()}
    return SamplingStudy(heading, table, _column(outcomes, "estimate"), failures, tuple(said))
