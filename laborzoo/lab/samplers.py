"""Do two samplers draw from the same posterior?"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import arviz_stats as azs
import numpy as np
import pandas as pd
import pymc as pm
from numpy.random import Generator
from scipy import stats

from laborzoo.arguments import generator
from laborzoo.errors import DataError, SamplerError, SpecificationError, TrustWarning, warn_of
from laborzoo.inference import sampling
from laborzoo.lab.own_model import fit_own, whole
from laborzoo.models.base import Model
from laborzoo.results.display import Displayed
from laborzoo.results.drawing import panels
from laborzoo.results.fit import Fit

Z_LIMIT = 4.0
"""Monte Carlo standard errors. Over twenty statistics, right samplers exceed it about once in
a thousand comparisons."""

_HEAVY_TAIL = 20.0  # Kurtosis. A normal has 3 and an exponential 9.
_STATISTICS = ("mean", "sd", "q05", "q95")
_LINE_STYLES = ("-", "--", ":", "-.")


@dataclass(frozen=True, repr=False, eq=False)
class SamplerComparison(Displayed):
    """``table`` has a row for each variable and sampler.

    Its ``z_`` columns are the differences from the ``reference`` sampler in the mean, the sd and
    the 5% and 95% quantiles, in Monte Carlo standard errors. A sampler that could not run has
    rows whose ``reason`` says why, and is in ``failures``. For a heavy-tailed variable ``z_sd``
    compares draws clipped at the reference's 0.5% and 99.5% quantiles.
    """

    fits: Mapping[str, Any]
    reference: str
    table: pd.DataFrame
    failures: Mapping[str, str] = field(default_factory=dict)

    @property
    def verdict(self) -> str:
        """``"agree"``, ``"disagree"``, or ``"inconclusive"`` if any failed or has not converged."""
        verdicts = set(self.table["verdict"])
        if "disagree" in verdicts:
            return "disagree"
        unsettled = verdicts & {"inconclusive", "failed"} or "agree" not in verdicts
        return "inconclusive" if unsettled else "agree"

    @property
    def passed(self) -> bool:
        """Whether the verdict is ``"agree"``."""
        return self.verdict == "agree"

    @property
    def warnings(self) -> tuple[str, ...]:
        """Each fit's warnings, after its sampler's name."""
        own = [f"{name}: {text}" for name, fit in self.fits.items() for text in fit.warnings]
        return (*(f"{name}: It did not run. {why}" for name, why in self.failures.items()), *own)

    def plot(self, figure: Any = None) -> Any:
        """Overlay the samplers' posteriors, one panel per variable. Returns the figure."""
        variables = self.table.index.unique("variable")
        figure, grid = panels(figure, len(variables))
        for panel, (axes, variable) in enumerate(zip(grid, variables, strict=True), start=1):
            draws = {name: fit.scalar_draws[variable].ravel() for name, fit in self.fits.items()}
            span = np.quantile(np.concatenate(list(draws.values())), [0.001, 0.999])
            for i, (name, x) in enumerate(draws.items()):
                counts, edges = np.histogram(x, 30, tuple(span))
                density = counts / (x.size * np.diff(edges))
                axes.stairs(density, edges, ls=_LINE_STYLES[i % 4], lw=1.4, label=name)
            axes.set_xlabel(variable, parse_math=False)
            axes.set(yticks=[], ylabel="posterior density" * (panel == 1))
            if panel == 1:
                axes.legend(frameon=False)
        figure.suptitle(f"Verdict on the samplers: {self.verdict}")
        return figure

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        z = self.table[[f"z_{statistic}" for statistic in _STATISTICS]]
        shown = self.table[["mean", "sd", "z_mean"]].assign(z_worst=z.abs().max(axis="columns"))
        shown = shown.join(
            self.table[["r_hat", "ess_bulk", "ess_tail", "ess_per_second", "verdict"]]
        )
        remarks = [
            f"z is the difference from {self.reference} in Monte Carlo standard errors. z_worst is "
            f"its largest size over the mean, sd and 5% and 95% quantiles (limit {Z_LIMIT:g}).",
            *(
                f"{name}: {fit.sampling_seconds:.2f} s sampling, {fit.compile_seconds:.2f} s "
                f"compiling and setting up, {fit.divergences} divergences."
                for name, fit in self.fits.items()
            ),
            *(f"Warning for {warning}" for warning in self.warnings),
            f"Verdict: {self.verdict}.",
        ]
        model = self.fits[self.reference].model
        what = "a PyMC model" if isinstance(model, pm.Model) else repr(model)
        return f"Samplers of {what}", shown, remarks


def compare_samplers(
    model: Model[Any] | pm.Model,
    data: Any = None,
    samplers: Sequence[sampling.Sampler] | Mapping[str, sampling.Sampler] = ("gibbs", "nuts"),
    *,
    random_seed: int | Generator | None = None,
    **fit_kwargs: Any,
) -> SamplerComparison:
    """Fit ``model`` with each sampler and compare. Other arguments go to ``model.fit``.

    ``model`` may be your own ``pm.Model``, which holds its data. A sampler is a name, or a function
    from the data to step methods, and a dict labels them. ``"all"`` tries every name.
    """
    if (own := isinstance(model, pm.Model)) != (data is None):
        raise SpecificationError(
            "Give data with a laborzoo model. With a pm.Model give none, and name samplers=."
        )
    chosen, fits, errors = _labelled(samplers, model), {}, {}
    rngs = generator(random_seed).spawn(len(chosen))
    for (name, sampler), rng in zip(chosen.items(), rngs, strict=True):
        options: dict[str, Any] = {**fit_kwargs, "random_seed": rng}
        if sampler not in ("auto", *sampling.NUTS):
            options.pop("target_accept", None)
        # The same warnings are issued below, with the name of the sampler that they concern.
        with warnings.catch_warnings(action="ignore", category=TrustWarning):
            try:
                fit = (
                    fit_own(model, sampler, **options)
                    if own
                    else model.fit(data, sampler, **options)
                )
                fits[name] = whole(fit)
            except (DataError, SpecificationError):
                raise
            except Exception as error:
                errors[name] = error
    if not fits:
        reasons = " ".join(f"{name}: {error}" for name, error in errors.items())
        raise SamplerError(f"No sampler ran. {reasons}") from next(iter(errors.values()))
    comparison = _with_failures(_compare(fits), errors, optional=samplers == "all")
    warn_of(comparison.warnings)
    return comparison


def _labelled(samplers: Any, model: Any) -> dict[str, sampling.Sampler]:
    further = getattr(model, "_own_samplers", ())
    if samplers == "all":
        left_out = ("nuts", *sampling.GIBBS) if isinstance(model, pm.Model) else ("nuts",)
        return {name: name for name in (*sampling.NAMES, *further) if name not in left_out}
    given = [samplers] if isinstance(samplers, str) or callable(samplers) else samplers
    for sampler in given.values() if isinstance(given, Mapping) else given:
        sampling.check_name(sampler, further)
    chosen = dict(given) if isinstance(given, Mapping) else {sampling.name_of(s): s for s in given}
    if len(chosen) < max(2, len(given)):
        raise SamplerError(
            f'Name two or more different samplers, as in ["gibbs", "nuts"], not {samplers!r}.'
        )
    return chosen


def _with_failures(
    comparison: SamplerComparison, errors: Mapping[str, Exception], optional: bool
) -> SamplerComparison:
    """If the samplers are ``optional``, one that does not apply leaves the verdict alone."""
    if not errors:
        return comparison
    rows, reasons, table = {}, {}, comparison.table
    for name, error in errors.items():
        refused = isinstance(error, SamplerError)
        reasons[name] = str(error) if refused else f"{type(error).__name__}: {error}"
        verdict = "unavailable" if refused and optional else "failed"
        for variable in table.index.unique("variable"):
            rows[variable, name] = {"verdict": verdict, "reason": reasons[name]}
    added = pd.DataFrame.from_dict(rows, orient="index").rename_axis(table.index.names)
    table = pd.concat([table, added]).loc[table.index.unique("variable")]
    return replace(comparison, table=table, failures=reasons)


def compare_fits(fits: Mapping[str, Fit]) -> SamplerComparison:
    """Compare fits already made. The reference is the first by NUTS, or else the first."""
    if len(fits) < 2:
        raise SpecificationError("Give two or more fits to compare.")
    return _compare(fits)


def _compare(fits: Mapping[str, Any]) -> SamplerComparison:
    reference = next((n for n, f in fits.items() if f.sampler in sampling.NUTS), next(iter(fits)))
    base, rows = fits[reference], {}
    for name, fit in fits.items():
        same = fit.model == base.model
        if same and isinstance(fit, Fit):
            same = fit.priors == base.priors and fit.data.equals(base.data)
        if not same:
            raise SpecificationError(
                f"{name!r} and {reference!r} differ in model, priors or data, so their posteriors "
                "should differ too. Compare samplers on one model and one data set."
            )
    summaries = {name: fit.summary() for name, fit in fits.items()}
    for variable, base_draws in base.scalar_draws.items():
        if all(variable in fit.constants for fit in fits.values()):
            continue
        base_values, base_errors = _statistics(base_draws)
        for name, fit in fits.items():
            values, errors = _statistics(fit.scalar_draws[variable])
            difference = values - base_values
            with np.errstate(divide="ignore", invalid="ignore"):  # A count's quantile can be exact.
                z = np.where(difference == 0, 0, difference / np.hypot(errors, base_errors))
            if np.isfinite(z).all() and (
                clipped := _clipped(fit.scalar_draws[variable], base_draws)
            ):
                error = np.hypot(*(azs.mcse(draws, method="sd") for draws in clipped))
                z[_STATISTICS.index("sd")] = (clipped[0].std() - clipped[1].std()) / error
            if not (fit.converged and base.converged and not np.isnan(z).any()):
                verdict = "inconclusive"
            else:
                verdict = "agree" if np.abs(z).max() < Z_LIMIT else "disagree"
            summary = summaries[name].loc[variable]
            rows[variable, name] = {
                **dict(zip(_STATISTICS, values, strict=True)),
                **{
                    f"z_{s}": np.nan if name == reference else x
                    for s, x in zip(_STATISTICS, z, strict=True)
                },
                **summary[["r_hat", "ess_bulk", "ess_tail"]],
                "ess_per_second": summary["ess_bulk"] / fit.sampling_seconds,
                "sampling_seconds": fit.sampling_seconds,
                "compile_seconds": fit.compile_seconds,
                "divergences": fit.divergences,
                "verdict": "reference" if name == reference else verdict,
                "reason": "",
            }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["variable", "sampler"])
    return SamplerComparison(dict(fits), reference, table)


def _clipped(draws: np.ndarray, reference: np.ndarray) -> list[np.ndarray]:
    """Both samples clipped at the same two values if either has a heavy tail, or else nothing.

    A few far draws rule such an sd, and a sample that lacks them understates its standard error.
    """
    samples, (low, high) = (draws, reference), np.quantile(reference, [0.005, 0.995])
    heavy = any(stats.kurtosis(x, axis=None, fisher=False) > _HEAVY_TAIL for x in samples)
    clipped = [np.clip(x, low, high) for x in samples]
    return clipped if heavy and all(np.ptp(x) > 0 for x in clipped) else []


def _statistics(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean, the sd and two tail quantiles, and their Monte Carlo standard errors."""
    values = np.array([draws.mean(), draws.std(), *np.quantile(draws, [0.05, 0.95])])
    if draws.shape[1] < 4 or not np.isfinite(draws).all() or np.ptp(draws) == 0:
        return values, np.full(4, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):  # As in diagnostics.convergence.
        errors = [azs.mcse(draws, method="mean"), azs.mcse(draws, method="sd")]
        errors += [azs.mcse(draws, method="quantile", prob=prob) for prob in (0.05, 0.95)]
    if np.array_equal(draws, np.round(draws)):  # A count's quantile moves in whole steps.
        errors[2:] = [max(float(error), 0.5) for error in errors[2:]]
    return values, np.array(errors, dtype=float)
