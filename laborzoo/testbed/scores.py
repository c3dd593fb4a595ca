"""Score samplers against the references."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import arviz_stats as azs
import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.arguments import generator
from laborzoo.errors import SamplerError, SpecificationError, TrustWarning, warn_of
from laborzoo.inference import sampling
from laborzoo.lab.samplers import Z_LIMIT
from laborzoo.results import diagnostics
from laborzoo.results.display import Displayed
from laborzoo.testbed import catalogue, runs
from laborzoo.testbed.posterior import Posterior

_COLUMNS = ["verdict", "error", "z_worst", "r_hat", "ess", "divergences", "seconds"]
_COLUMNS += ["ess_per_second", "ess_per_1000_gradients", "reason"]
_MARKS = {"right": "o", "unconverged": "x", "wrong": "v"}


@dataclass(frozen=True, repr=False, eq=False)
class Scores(Displayed):
    """What `score` found. ``table`` has a row for each posterior and sampler.

    Its ``error`` is the largest gap between a mean or an sd and the reference's, in reference sds,
    and ``z_worst`` is the largest in Monte Carlo standard errors. ``ess`` is the least bulk or tail
    effective sample size. ``details`` has those for each quantity.

    | ``verdict`` | |
    |---|---|
    | ``"right"`` | It converged, and ``z_worst`` is under 4. |
    | ``"wrong"`` | It looks converged, and ``z_worst`` is 4 or more. |
    | ``"unconverged"`` | Its R-hat, ESS or divergences say not to trust it. |
    | ``"refused"`` | It is one of laborzoo's, and does not cover this posterior. |
    | ``"failed"`` | It raised an error, which is in ``reason``. |
    """

    table: pd.DataFrame
    details: pd.DataFrame

    @property
    def passed(self) -> bool:
        """Whether some run was right, and every other was right or refused."""
        return {*self.table["verdict"]} - {"refused"} == {"right"}

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why each run that was not right was not."""
        bad = self.table.query("verdict not in ('right', 'refused')")["reason"]
        return tuple(f"{sampler} on {name}: {why}" for (name, sampler), why in bad.items())

    def plot(self, figure: Any = None) -> Any:
        """Each run's speed, marked by its verdict. Returns the figure."""
        import matplotlib.pyplot as plt

        names, samplers = (self.table.index.unique(level) for level in (0, 1))
        size = (10, 1.8 + len(names) * (0.15 + 0.08 * len(samplers)))
        figure = figure or plt.figure(figsize=size, layout="constrained")
        labels = {"ess_per_second": "second", "ess_per_1000_gradients": "1,000 gradients"}
        for axes, column in zip(figure.subplots(1, 2, sharey=True), labels, strict=True):
            for (name, sampler), row in self.table.query("verdict in @_MARKS").iterrows():
                i = samplers.get_loc(sampler)
                height = names.get_loc(name) + 0.7 * ((i + 0.5) / len(samplers) - 0.5)
                axes.plot(row[column], height, _MARKS[row["verdict"]], color=f"C{i}")
            for band in range(0, len(names), 2):
                axes.axhspan(band - 0.5, band + 0.5, color="0.94", lw=0, zorder=0)
            axes.set(xlabel=f"effective draws per {labels[column]}", ylim=(len(names) - 0.5, -0.5))
            axes.set_yticks(range(len(names)), names)
            axes.set_xscale("log" if self.table[column].gt(0).any() else "linear")
        keys = [plt.Line2D([], [], color=f"C{i}", lw=6) for i in range(len(samplers))]
        keys += [plt.Line2D([], [], color="k", marker=mark, ls="") for mark in _MARKS.values()]
        legend = figure.legend(keys, [*samplers, *_MARKS], loc="outside right upper", frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
        return figure

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        remarks = [
            "error is the largest gap in a mean or an sd, in reference sds. z_worst is the largest "
            f"in Monte Carlo standard errors (limit {Z_LIMIT:g}).",
            *(f"Warning for {warning}" for warning in self.warnings),
        ]
        shown = self.table.drop(columns=["seconds", "reason"]).round({"error": 3})
        return "Samplers on the test bed", shown, remarks


def score(
    samplers: runs.Sampler | Sequence[runs.Sampler] | Mapping[str, runs.Sampler],
    posteriors: str | Sequence[str] | None = None,
    *,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    random_seed: int | Generator | None = None,
    quiet: bool = False,
) -> Scores:
    """Run each sampler on each posterior, on one core, and compare it with the reference.

    Parameters
    ----------
    samplers
        A name, a function, a list of them, or a dict that labels them. A function is called as
        ``function(posterior, draws, tune, chains, rng)``. It returns points of the plain density
        by chain, draw and coordinate, or `Draws`, or what ``pm.sample`` does.
    posteriors
        Some of `names`. The default is all of them.
    draws, tune, chains, random_seed
        As for ``fit``. A run's seed does not depend on which other runs are made.
    quiet
        Whether to leave out the line of progress for each run.
    """
    chosen = _labelled(samplers)
    wanted = catalogue.names() if posteriors is None else np.atleast_1d(posteriors).tolist()
    loaded = [catalogue.load(name) for name in dict.fromkeys(wanted)]
    if not (chosen and loaded):
        raise SpecificationError("Name at least one sampler and one posterior.")
    seed, rows, details = generator(random_seed).integers(2**63), {}, {}
    for posterior in loaded:
        for label, sampler in chosen.items():
            rng = np.random.default_rng([seed, *f"{posterior.name} {label}".encode()])
            length = sampling.Run(draws, tune, chains, rng, {"cores": 1, "quiet": True})
            key = posterior.name, label
            rows[key], details[key] = _scored(sampler, posterior, length)
            if not quiet:
                print(f"{label} on {posterior.name}: {rows[key]['verdict']}", file=sys.stderr)
    levels = ["posterior", "sampler"]
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=_COLUMNS)
    scores = Scores(table.rename_axis(levels), pd.concat(details, names=[*levels, "quantity"]))
    warn_of(scores.warnings)
    return scores


def _labelled(samplers: Any) -> dict[str, runs.Sampler]:
    given = [samplers] if isinstance(samplers, str) or callable(samplers) else samplers
    chosen = dict(given) if isinstance(given, Mapping) else {sampling.name_of(s): s for s in given}
    if len(chosen) < len(given):
        raise SamplerError("Two samplers have one name. Give a dict, whose keys label them.")
    for sampler in chosen.values():
        sampling.check_name(sampler)
    return chosen


def _scored(
    sampler: runs.Sampler, posterior: Posterior, length: sampling.Run
) -> tuple[dict[str, Any], pd.DataFrame]:
    # A fit's doubts about the economics are beside the point, and its diagnostics are made below.
    with warnings.catch_warnings(action="ignore", category=TrustWarning):
        try:
            made = runs.run(sampler, posterior, length)
            quantities = posterior.quantities(made.points)
        except Exception as error:
            refused = sampler in runs.OURS and isinstance(error, SamplerError)
            reason = f"{type(error).__name__}: {error}"
            return {"verdict": "refused" if refused else "failed", "reason": reason}, pd.DataFrame()

    found = {name: _against(posterior.reference.loc[name], x) for name, x in quantities.items()}
    details = pd.DataFrame.from_dict(found, orient="index")
    z, ess = details[["z_mean", "z_sd"]].abs().max(axis=1), details[["ess_bulk", "ess_tail"]]
    chains = len(next(iter(quantities.values())))
    if problems := diagnostics.sampling_problems(details, chains, made.divergences):
        verdict, reason = "unconverged", " ".join(problems)
    elif z.max() < Z_LIMIT:
        verdict, reason = "right", ""
    else:
        verdict = "wrong"
        reason = f"It looks converged, but {z.idxmax()} is {z.max():.1f} standard errors off."
    least = ess.to_numpy().min()
    row = {"verdict": verdict, "reason": reason, "z_worst": z.max(skipna=False), "ess": least}
    row |= {"error": details["error"].max(skipna=False), "r_hat": details["r_hat"].max()}
    row |= {"divergences": made.divergences, "seconds": made.seconds}
    row["ess_per_second"] = least / made.seconds if made.seconds else np.nan
    row["ess_per_1000_gradients"] = 1000 * least / made.gradients if made.gradients else np.nan
    return row, details


def _against(reference: pd.Series, draws: np.ndarray) -> dict[str, float]:
    found = diagnostics.convergence(draws)
    gaps = np.array([draws.mean(), draws.std()]) - reference[["mean", "sd"]].to_numpy()
    sd_error = np.nan if np.isnan(found["mcse_mean"]) else azs.mcse(draws, method="sd")
    errors = np.hypot([found["mcse_mean"], sd_error], reference[["mean_error", "sd_error"]].values)
    moments = {"mean": draws.mean(), "sd": draws.std(), "error": abs(gaps).max() / reference["sd"]}
    return moments | dict(zip(("z_mean", "z_sd"), gaps / errors, strict=True)) | found
