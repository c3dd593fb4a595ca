"""What a user can ask of a fitted model."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr
from numpy.random import Generator

from laborzoo.arguments import evenly, generator, probability, whole_number
from laborzoo.errors import LaborzooError, SpecificationError, warn_of
from laborzoo.inference.evidence import Evidence
from laborzoo.results import storage
from laborzoo.results.check import OVERALL, Check
from laborzoo.results.columns import Column, remarks, scalars, survey_remarks
from laborzoo.results.drawing import chosen
from laborzoo.results.fitted import MOST_GROUPS, Fitted
from laborzoo.results.fitted import fixed_values as fixed_values
from laborzoo.results.noted import noted, notes_of
from laborzoo.results.sensitivity import Chosen, Sensitivity, vary
from laborzoo.results.shares import Effort
from laborzoo.results.tabulated import Tabulated

_MOST_CELLS = 25_000_000  # Draws times observations: 200 MB for each group of ``to_arviz``.


class Fit[M, D](Fitted[M, D], Tabulated):
    """What ``model.fit`` and ``lz.load`` return.

    ``data`` holds the standard columns that were used, and ``priors`` the priors that were
    applied, in the data's own unit. ``notes`` say how the data were read, and ``caveats`` are
    warnings about this model on these data. ``compile_seconds`` is all the time not spent sampling.
    """

    def table(
        self, kind: str = "summary", *, by: str | None = None, **options: Any
    ) -> pd.DataFrame:
        """One of the model's tables, which its page in the manual lists with their options.

        ``by`` is a column of the formulas. The table then has rows for each of its values, and
        for ``"overall"``.
        """
        make = chosen("table", kind, {"summary": Fit.summary, **self._hooks._tables()})
        if by is not None and kind == "summary":
            raise SpecificationError("The summary already has each group's rows. Drop by=.")
        return self._grouped(lambda fit: make(fit, **options), by)

    def counterfactual(
        self, level: float = 0.95, *, by: str | None = None, **policy: Any
    ) -> pd.DataFrame:
        """Outcomes under a policy, and their changes, with central credible intervals.

        The model's page in the manual lists its policies, such as ``minimum_wage=200``. ``by`` is
        as in ``table``. It warns if a default that was never chosen decides an effect.
        """
        level = probability("level", level)
        table = self._grouped(lambda fit: self._hooks._counterfactual(fit, level, **policy), by)
        outcomes, terms = table.index.unique(-1), self.description.terms
        warn_of(cautions := [text for x in self._defaults for text in x.caution(outcomes, policy)])
        table = noted(table, *cautions)
        table.attrs |= {  # For ``to_latex``.
            "level": level,
            "terms": {x: terms[x] for x in outcomes if x in terms},
            "warnings": (*self.warnings, *cautions),
            "remarks": remarks("simulated" in self.data, bool(self.misfit), self.converged)
            + survey_remarks(self.data),
        }
        return table

    def check(
        self,
        level: float = 0.95,
        *,
        by: str | None = None,
        draws: int = 200,
        random_seed: int | Generator | None = 0,
    ) -> Check:
        """Does the model describe these data? The result has ``table``, ``passed`` and ``plot``.

        Each of ``draws`` posterior draws replicates the data, with their covariates, censoring and
        top-coding. Each group of a ``(1 | group)`` term is checked too, or each value of ``by``.
        """
        level, draws = probability("level", level), whole_number("draws", draws, least=20)
        effort, rng = Effort(draws, _MOST_CELLS // draws), generator(random_seed)
        pooled = getattr(getattr(self.checked, "design", None), "groups", {})
        columns = [name for name, x in pooled.items() if len(x.categories) <= MOST_GROUPS]
        groups = {OVERALL: self.quiet()}
        for column in columns if by is None else [by]:
            groups |= {f"{column} = {label}": x for label, x in self._by_group(column).items()}
        check = Check.of({n: self._hooks._shares(x, effort, rng) for n, x in groups.items()}, level)
        if check.table.empty:
            raise SpecificationError("This model offers nothing to check. Give it _shares.")
        warn_of(text for text in self.warnings if text not in self.misfit)
        return check

    def sensitivity(
        self,
        level: float = 0.95,
        *,
        assumptions: Chosen = None,
        fit_options: Mapping[str, Any] | None = None,
        random_seed: int | Generator | None = 0,
        **policy: Any,
    ) -> Sensitivity:
        """How far each quantity, and each effect of a ``policy``, moves with what was assumed.

        Most alternatives take a fit each, to which ``fit_options`` go. ``assumptions`` picks some
        by name, as in ``["kappa", "priors"]``, or with values, as in ``{"kappa": [1, 5]}``.
        """
        level, rng = probability("level", level), generator(random_seed)
        result = vary(self, policy, assumptions, level, rng, fit_options or {})
        self.warn()
        return result

    def predict(
        self,
        n: int | None = None,
        draws: int = 200,
        random_seed: int | Generator | None = None,
        *,
        covariates: object = None,
    ) -> pd.DataFrame:
        """Simulated data from the posterior predictive distribution.

        For each of ``draws`` posterior draws, numbered in the ``draw`` column, it holds ``n``
        new units, by default as many as the data have. With formulas, they have the data's
        covariates, or the rows of ``covariates``: all of them, or ``n`` drawn from them.
        """
        about = self.quiet()
        if covariates is not None:
            vars(about)["checked"] = self._hooks._with_people(self, covariates)
        n = about.units if n is None else whole_number("n", n, least=1)
        draws = whole_number("draws", draws, least=1)
        frames = self._hooks._predict(about, n, draws, generator(random_seed))
        numbered = [frame.assign(draw=i, simulated=True) for i, frame in enumerate(frames)]
        return pd.concat(numbered, ignore_index=True)

    def to_arviz(
        self, draws: int | None = None, random_seed: int | Generator | None = 0
    ) -> xr.DataTree:
        """A copy of ``idata`` with all that ArviZ's comparisons and checks need.

        It adds ``prior``, ``prior_predictive``, ``posterior_predictive``, ``log_prior`` and one
        ``log_likelihood`` for each person, at about so many evenly spaced ``draws``. By default
        those are all of them, or with a warning as many as fit in 200 MB for each group.
        """
        sizes, latent = self.idata["posterior"].sizes, self.idata.children.get("latent")
        at = evenly(sizes["draw"], None) if latent is None else latent["draw"].values
        most = _MOST_CELLS // (len(self.data) if "id" in self.data else self.units)
        most = max(most, 400) if draws is None else whole_number("draws", draws, least=1)
        kept = evenly(at.size, -(-most // sizes["chain"]))
        if draws is None and kept.size < at.size:
            total = kept.size * sizes["chain"]
            warn_of([f"To save memory, to_arviz keeps {total:,} draws. Pass draws= for more."])
        if survey_remarks(self.data):
            warn_of(["ArviZ's LOO and predictive plots know nothing of weights or clusters."])
        groups = {}
        for name, group in self.idata.children.items():
            groups[name] = dataset = group.to_dataset().copy(deep=True)
            if "draw" in dataset.dims and not name.startswith("warmup"):
                thinned = dataset.isel(draw=kept if name == "latent" else at[kept])
                groups[name] = thinned.assign_coords(draw=range(kept.size))
        self.warn()
        thin = replace(self, idata=xr.DataTree.from_dict(groups))
        return self._hooks._to_arviz(thin, generator(random_seed))

    def log_evidence(
        self, method: str = "auto", random_seed: int | Generator | None = 0, **options: Any
    ) -> Evidence:
        """The log marginal likelihood, with its Monte Carlo standard error.

        ``method`` is ``"bridge"``, ``"gelfand-dey"`` (option: ``truncation=0.95``) or, for a
        Dirichlet process, ``"smc"`` (options: ``particles=200``, ``runs=6``). ``"auto"`` is
        bridge sampling wherever the likelihood can be computed. The default seed makes it repeat.
        """
        if survey_remarks(self.data):
            raise SpecificationError(
                "With survey weights or clusters the likelihood is not the probability of the "
                "data, so the evidence has no meaning. Compare the models' fit.check(), or fit "
                "them without weights and clusters."
            )
        evidence = self._hooks._log_evidence(self, method, generator(random_seed), **options)
        reasons = (*(x for x in self.caveats if x not in self.misfit), *evidence.warnings)
        if not self.converged:
            reasons += ("The evidence rests on chains that have not converged.",)
        warn_of(reasons)
        return replace(evidence, warnings=reasons)

    def pointwise_log_likelihood(self, draws: int | None = 1000) -> xr.DataArray:
        """Each unit's log likelihood, at about so many evenly spaced draws from all chains."""
        total = None if draws is None else whole_number("draws", draws, least=1)
        return xr.DataArray(self._hooks._pointwise(self, total), dims=("chain", "draw", "unit"))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        plots: Sequence[str] = ("fit",),
        level: float = 0.95,
        policy: Mapping[str, Any] | None = None,
        sensitivity: bool | Sensitivity | None = None,
    ) -> Path:
        """Write one HTML page: model, data, priors, estimates, checks, diagnostics, references.

        ``plots`` are kinds that ``plot`` accepts. A ``policy``, as in ``{"minimum_wage": 200}``,
        adds its effects and their sensitivity, which takes further fits. ``sensitivity`` may be
        False to leave that out, True to have it without a policy, or a result. Returns the path.
        """
        from laborzoo.results.report import Findings, write_report  # It loads Matplotlib.

        if not isinstance(policy := {} if policy is None else policy, Mapping):
            raise SpecificationError('policy must be a dict, as in {"minimum_wage": 200}.')
        quiet = self.quiet()
        effects = quiet.counterfactual(level, **policy) if policy else None
        if sensitivity is True or (sensitivity is None and policy):
            sensitivity = quiet.sensitivity(level, **policy)
        try:
            check: Check | str = quiet.check(level)
        except LaborzooError as error:
            check = str(error)
        found = Findings(check, policy, effects, sensitivity or None)
        written = write_report(self, path, title, plots, level, found)
        self.warn()
        return written

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which ``lz.load`` opens."""
        record = {
            **self._hooks._saved(self.priors),
            "sampler": self.sampler,
            "wage_scale": self.wage_scale,
            "notes": self.notes,
            "caveats": self.caveats,
            "compile_seconds": self.compile_seconds,
            "sampling_seconds": self.sampling_seconds,
        }
        storage.write(path, self.idata, self.data, record)

    def as_column(self, level: float) -> Column:
        fixed, simulated = scalars(fixed_values(self.priors)), "simulated" in self.data
        about = self.sampler, self.units, simulated, self.warnings, self.converged
        more = self.description.terms, bool(self.misfit), survey_remarks(self.data)
        return Column(self.summary(level), fixed, *about, None, *more)

    def _grouped(
        self, make: Callable[[Self], pd.DataFrame | pd.Series], by: str | None
    ) -> pd.DataFrame:
        groups = {} if by is None else self._by_group(by)
        if "overall" in groups:
            raise SpecificationError(f"{by!r} has a value 'overall', like the total. Rename it.")
        tables = {label: make(fit) for label, fit in {"overall": self.quiet(), **groups}.items()}
        self.warn()
        frames = [pd.DataFrame(table) for table in tables.values()]
        table = pd.concat(frames, keys=pd.Index([*tables], object), names=[by]) if by else frames[0]
        notes = [note for each in tables.values() for note in notes_of(each)]
        return noted(table, *notes) if notes else table
