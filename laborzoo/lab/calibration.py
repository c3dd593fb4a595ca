"""Is a sampler right? On data simulated from the prior, certain ranks must be uniform."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from arviz_stats.ecdf_utils import get_pointwise_confidence_band, simulate_confidence_bands
from numpy.random import Generator

from laborzoo.arguments import evenly, probability, whole_number
from laborzoo.data.reader import Columns
from laborzoo.errors import DataError, SamplerError, SpecificationError, unknown, warn_of
from laborzoo.inference import sampling
from laborzoo.lab.studies import Outcomes, Seed, Study
from laborzoo.lab.subjects import LaborMarket, OwnModel, Params, Subject
from laborzoo.models.base import Model
from laborzoo.results import diagnostics
from laborzoo.results.display import Displayed
from laborzoo.results.drawing import panels

METHODS = {"sbc": "Simulation-based calibration", "geweke": "Geweke's joint-distribution test"}
_RIVALS = {"sbc": 99, "geweke": 19}  # A value is ranked among so many others.
_FEWEST = 20
_UNITS = 20


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Displayed):
    """``ranks`` has a row per finished replication and a column per test quantity."""

    heading: str
    method: str
    level: float
    outcomes: Outcomes

    @cached_property
    def ranks(self) -> pd.DataFrame:
        """Whole numbers from 0, which a right sampler makes uniform."""
        rows = {index: result["ranks"] for index, result in self.outcomes.results.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("replication")

    @property
    def failures(self) -> dict[int, str]:
        """Why each of the other replications has no ranks."""
        return {index: failure.reason for index, failure in self.outcomes.failures.items()}

    @cached_property
    def table(self) -> pd.DataFrame:
        """``excursion`` is the ranks' furthest departure from uniform. The band's edge is 1."""
        rows = {}
        for name in self.ranks:
            grid, gap, lower, upper = self._curve(name)
            # Half a rank widens the band to where a count would first lie outside it.
            edge = np.where(gap > 0, upper, -lower) + 0.5 / self.ranks[name].count()
            excursion = (np.abs(gap) / edge).max()
            mean = (self.ranks[name].mean() + 0.5) / (grid.size + 1)
            rows[name] = {"mean_rank": mean, "excursion": excursion, "passed": excursion < 1}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")

    @property
    def passed(self) -> bool:
        """Whether every quantity keeps within its band, with no fit that crashed."""
        crashed = any(not failure.refused for failure in self.outcomes.failures.values())
        enough = len(self.ranks) >= _FEWEST and self._skipped < 0.5
        return bool(self.table["passed"].all()) and enough and not crashed

    @property
    def _skipped(self) -> float:
        return float(np.mean([r.get("skipped", 0) for r in self.outcomes.results.values()]))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The failures, and whatever else could mislead."""
        said, results = self.outcomes.account(), self.outcomes.results.values()
        if len(self.ranks) < _FEWEST:
            said.append(f"Fewer than {_FEWEST} replications cannot pass. Raise replications.")
        if self._skipped > 0.1:
            said.append(
                f"The model refused the data of {self._skipped:.0%} of the steps, which were "
                "skipped. It cannot pass with over half. Raise n, or narrow the priors."
            )
        if slow := sum(result.get("ess", np.inf) < _RIVALS["sbc"] for result in results):
            said.append(
                f"{slow} fits have an ESS under {_RIVALS['sbc']}. They are counted, and such fits "
                "can make a right sampler fail. Raise draws."
            )
        if diverged := sum(result.get("divergences", 0) > 0 for result in results):
            said.append(f"{diverged} fits had divergences. They are counted.")
        if reasons := [r["no_likelihood"] for r in results if "no_likelihood" in r]:
            said.append(f"The log likelihood is not among the quantities. {reasons[0]}")
        return tuple(said)

    def plot(self, figure: Any = None) -> Any:
        """Each quantity's rank ECDF less the uniform one, in its band. Returns the figure."""
        figure, grid = panels(figure, self.ranks.shape[1])
        for axes, name in zip(grid, self.ranks, strict=True):
            points, gap, lower, upper = self._curve(name)
            axes.fill_between(points, lower, upper, color="0.85", lw=0)
            axes.plot(points, gap, "k", lw=1.3)
            outside = "" if self.table["passed"][name] else " (outside)"
            axes.set(xlabel="rank, as a fraction", xlim=(0, 1))
            axes.set_title(f"{name}{outside}", parse_math=False, size="medium")
        figure.supylabel("ECDF less the uniform", size="medium")
        verdict = "passed" if self.passed else "failed"
        figure.suptitle(f"{METHODS[self.method]}, {len(self.ranks)} simulated data sets: {verdict}")
        return figure

    def _curve(self, name: str) -> tuple[np.ndarray, ...]:
        ranks, rivals = self.ranks[name].dropna().to_numpy(int), _RIVALS[self.method]
        each = 1 - (1 - self.level) / self.ranks.shape[1]
        grid, lower, upper = _band(ranks.size, rivals, each)
        ecdf = np.bincount(ranks, minlength=rivals + 1).cumsum()[:-1] / ranks.size
        return grid, ecdf - grid, lower - grid, upper - grid

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        remarks = [
            f"{len(self.ranks):,} simulated data sets. With a right sampler mean_rank is near 0.5, "
            f"and all excursions are below 1 with probability {self.level:g} or more.",
            *(f"Warning: {warning}" for warning in self.warnings),
            "Passed." if self.passed else "Failed.",
        ]
        return f"{METHODS[self.method]} of {self.heading}", self.table, remarks


def calibrate(
    model: Model[Any] | pm.Model,
    sampler: sampling.Sampler = "auto",
    data: Any = None,
    *,
    n: int | None = None,
    method: str = "sbc",
    replications: int = 200,
    steps: int = 20,
    level: float = 0.99,
    columns: Columns = None,
    random_seed: Seed = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    quiet: bool = False,
    **fit_kwargs: Any,
) -> Calibration:
    """Test a sampler on data sets simulated from the prior.

    ``model`` is a laborzoo model or your own ``pm.Model``. A laborzoo model's data sets have ``n``
    units (20), or else the size, columns and covariates of ``data``. ``sampler`` is a name, or a
    function from the data to step methods.

    ``"sbc"`` ranks the true values among posterior draws, from 2 chains of 500 draws unless
    ``fit_kwargs`` say otherwise. ``"geweke"`` alternates new data with one transition, ``steps``
    times, and ranks where that ends among prior draws. ``executor`` and ``checkpoint`` say where
    the replications run and where they are kept.
    """
    if method not in METHODS:
        raise SpecificationError(unknown("method", method, METHODS))
    sampling.check_name(sampler, getattr(model, "_own_samplers", ()))
    count, level = whole_number("replications", replications, 1), probability("level", level)
    if level > 0.999:
        raise SpecificationError("level may be at most 0.999, because the bands are simulated.")
    subject = _subject(model, data, n, columns)
    name = sampling.name_of(sampler)
    options = _options(method, steps, fit_kwargs)
    settings = {**subject.settings(), "sampler": name, "method": method, **options}
    study = Study(settings, random_seed, executor, checkpoint, quiet)

    each = 1 if method == "sbc" else 1 + _RIVALS[method]
    draws, labels = subject.prior(count * each, study.rng())
    trial = partial(_sbc if method == "sbc" else _geweke, subject, sampler, options, labels)
    starts = ({n: x[i * each : (i + 1) * each] for n, x in draws.items()} for i in range(count))
    outcomes = study.run([partial(trial, start) for start in starts], METHODS[method])
    if not outcomes.results:
        raise SamplerError(f"Every replication failed. The first: {outcomes.failures[0].reason}")
    what = "a PyMC model" if isinstance(model, pm.Model) else repr(model)
    result = Calibration(f"{name} on {what}", method, level, outcomes)
    warn_of(result.warnings)
    return result


def _subject(model: Any, data: Any, n: int | None, columns: Columns) -> Subject:
    if isinstance(model, pm.Model):
        if data is not None or n is not None:
            raise SpecificationError(
                "A PyMC model's observed variables set the data. Drop data and n."
            )
        return OwnModel(model)
    if not isinstance(model, Model):
        raise SpecificationError(f"Give a laborzoo model or a pm.Model, not {model!r}.")
    if data is not None and n is not None:
        raise SpecificationError("Give n or data, and not both.")
    units = whole_number("n", _UNITS if n is None else n, least=1)
    return LaborMarket.of(model, data, columns, units, np.random.default_rng(0))


def _options(method: str, steps: int, fit_kwargs: Mapping[str, Any]) -> dict[str, Any]:
    if method == "geweke":
        if fit_kwargs:
            raise SpecificationError(f"Geweke's test makes no fits. Drop {', '.join(fit_kwargs)}.")
        return {"steps": whole_number("steps", steps, least=1)}
    options = {"draws": 500, "tune": 500, "chains": 2, **fit_kwargs}
    kept = whole_number("draws", options["draws"], 1) * whole_number("chains", options["chains"], 1)
    if kept < _RIVALS["sbc"]:
        raise SpecificationError(f"draws × chains must be at least {_RIVALS['sbc']}.")
    return options


def _sbc(
    subject: Subject, sampler: Any, options: Any, labels: Any, start: Params, rng: Generator
) -> dict[str, Any]:
    """Talts and others (2018), with the log likelihood as in Modrák and others (2023)."""
    truth = _row(start, 0)
    fit = subject.fit(data := subject.simulate(truth, rng), sampler, rng, **options)
    chains = {n: fit.idata["posterior"][n].transpose("chain", "draw", ...).values for n in truth}
    flat = {name: x.reshape(-1, *x.shape[2:]) for name, x in chains.items()}
    kept = evenly(len(next(iter(flat.values()))), _RIVALS["sbc"])
    rivals = {name: x[kept] for name, x in flat.items()}
    result = {"ranks": _ranks(truth, rivals, labels, rng), "divergences": fit.divergences}
    own = [x for name, x in fit.scalar_draws.items() if diagnostics.variable_of(name) in truth]
    result["ess"] = min(map(diagnostics.bulk_ess, own))
    try:
        likelihood = subject.log_likelihood(data)
        others = [likelihood(_row(rivals, i)) for i in range(kept.size)]
    except SpecificationError as error:
        return result | {"no_likelihood": str(error)}
    result["ranks"]["log_likelihood"] = _rank(likelihood(truth), np.array(others), rng)
    return result


def _geweke(
    subject: Subject, sampler: Any, options: Any, labels: Any, start: Params, rng: Generator
) -> dict[str, Any]:
    """Geweke (2004), from an exact start, so that the chain's end is an exact prior draw.

    The last data set must also be a typical one for those parameters. That catches a sampler which
    ignores the data.
    """
    params, rivals = _row(start, 0), {name: x[1:] for name, x in start.items()}
    skipped = 0
    for _ in range(options["steps"]):
        data = subject.simulate(params, rng)
        try:
            params = subject.move(params, data, sampler, rng)
        except DataError:  # Staying put keeps the joint distribution, and stopping would not.
            skipped += 1
    ranks = _ranks(params, rivals, labels, rng)
    samples = [data, *(subject.simulate(params, rng) for _ in range(_RIVALS["geweke"]))]
    own, *others = (subject.log_likelihood(sample)(params) for sample in samples)
    ranks["log_likelihood"] = _rank(own, np.array(others), rng)
    return {"ranks": ranks, "skipped": skipped / options["steps"]}


def _row(draws: Params, i: int) -> Params:
    return {name: x[i] for name, x in draws.items()}


def _ranks(values: Params, rivals: Params, labels: Any, rng: Generator) -> dict[str, int]:
    return {
        diagnostics.element_name(name, labels[name], index): _rank(
            np.asarray(x)[index], rivals[name][(slice(None), *index)], rng
        )
        for name, x in values.items()
        for index in np.ndindex(np.shape(x))
    }


def _rank(value: Any, rivals: np.ndarray, rng: Generator) -> int:
    """Ties are broken at random."""
    if np.isnan(value) or np.isnan(rivals).any():
        raise SamplerError("A draw, or its log likelihood, is NaN.")
    return int((rivals < value).sum() + rng.integers((rivals == value).sum() + 1))


@lru_cache
def _band(replications: int, rivals: int, level: float) -> tuple[np.ndarray, ...]:
    """Simultaneous over the ranks: Säilynoja, Bürkner and Vehtari (2022), from ArviZ."""
    grid, rng = np.arange(1, rivals + 1) / (rivals + 1), np.random.default_rng(0)
    simulations = int(np.clip(10 / (1 - level), 2000, 100_000))
    pointwise = simulate_confidence_bands(replications, 1, grid, level, simulations, rng)
    return grid, *get_pointwise_confidence_band(pointwise, replications, grid)
