"""The draws of a fit, with the data and the specification that they came from."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.random import Generator

from laborzoo.arguments import evenly, whole_number
from laborzoo.errors import SpecificationError, unknown, warn_of
from laborzoo.inference.evidence import Evidence
from laborzoo.results import diagnostics, forest
from laborzoo.results.assumptions import Alternative, Assumption
from laborzoo.results.check import MISFIT
from laborzoo.results.description import Description
from laborzoo.results.drawing import chosen, new_axes, panels
from laborzoo.results.noted import noted, notes_of
from laborzoo.results.sampled import Sampled
from laborzoo.results.shares import Effort, Shares

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_GROUPS = 100


class Specification(Protocol):
    """What a fit asks of its model. ``models.base.Model`` says what each method does."""

    def to_json(self) -> str: ...

    def _data_of(self, frame: pd.DataFrame) -> Any: ...

    def _reported(self) -> list[str]: ...

    def _plots(self) -> Mapping[str, Callable[[Any, "Axes"], None]]: ...

    def _tables(self) -> Mapping[str, Callable[..., pd.DataFrame | pd.Series]]: ...

    def _counterfactual(self, fit: Any, level: float, **policy: Any) -> pd.DataFrame: ...

    def _predict(self, fit: Any, n: int, draws: int, rng: Generator) -> list[pd.DataFrame]: ...

    def _with_people(self, fit: Any, covariates: object) -> Any: ...

    def _pointwise(self, fit: Any, draws: int | None) -> np.ndarray: ...

    def _log_evidence(self, fit: Any, method: str, rng: Generator, **options: Any) -> Evidence: ...

    def _to_arviz(self, fit: Any, rng: Generator) -> xr.DataTree: ...

    def _shares(self, fit: Any, effort: Effort, rng: Generator) -> list[Shares]: ...

    def _assumptions(self, fit: Any) -> list[Assumption]: ...

    def _description(self) -> Description: ...

    def _log_prior(self, fit: Any) -> np.ndarray: ...

    def _refit(self, fit: Any, alternative: Alternative, **options: Any) -> Any: ...

    def _left_at_default(self, option: str) -> bool: ...

    def _saved(self, priors: Mapping[str, Any]) -> dict[str, Any]: ...


def fixed_values(priors: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that ``priors`` fixes, as floats and arrays."""
    fixed = {name: p for name, p in priors.items() if isinstance(p, float | tuple)}
    return {name: np.array(p) if isinstance(p, tuple) else p for name, p in fixed.items()}


@dataclass(frozen=True, repr=False, eq=False)
class Fitted[M, D](Sampled):
    """A fit of the options ``M`` to the checked data ``D``. ``Fit`` describes the fields."""

    model: M
    data: pd.DataFrame
    idata: xr.DataTree
    sampler: str
    priors: Mapping[str, Any]
    wage_scale: float
    notes: tuple[str, ...]
    caveats: tuple[str, ...]
    compile_seconds: float
    sampling_seconds: float

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Every reason not to trust the result, in plain words."""
        unmoved = diagnostics.unmoved_from_prior(self.scalar_draws, self.priors)
        return (*self.caveats, *self._sampling_problems, *unmoved)

    @property
    def misfit(self) -> tuple[str, ...]:
        """The warning of the check that ``model.fit`` ran, if the model failed it."""
        return tuple(text for text in self.caveats if text.startswith(MISFIT))

    @cached_property
    def assumptions(self) -> list[Assumption]:
        """What the model takes as given, which ``sensitivity`` varies."""
        return self._hooks._assumptions(self)

    @cached_property
    def description(self) -> Description:
        """The model's equations, and each variable's symbol, meaning and unit."""
        return self._hooks._description()

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """By variable: the mean, the sd, a central credible interval, and the diagnostics.

        A note under it names whatever rests on a default that was never chosen.
        """
        table = super().summary(level)
        cautions = [text for x in self._defaults for text in x.caution(table.index)]
        return noted(table, *cautions) if cautions else table

    def warn(self) -> None:
        """Issue each of ``warnings`` as a ``TrustWarning``."""
        warn_of(self.warnings)

    @cached_property
    def checked(self) -> D:
        """The data, as the model holds them."""
        return self._hooks._data_of(self.data)

    @cached_property
    def units(self) -> int:
        """The number of independent units in the data."""
        return self.checked.units  # type: ignore[attr-defined]

    @property
    def plots(self) -> dict[str, Callable[..., None]]:
        """What draws each kind of plot."""
        grouped = {"forest": forest.draw} if forest.grouped(self.idata["posterior"]) else {}
        return {**self._hooks._plots(), **grouped}

    def plot(
        self,
        kind: str = "fit",
        *,
        axes: "Axes | None" = None,
        by: str | None = None,
        **options: Any,
    ) -> "Figure":
        """Draw the data against the fitted model, with a credible band. Returns the figure.

        A model may offer other kinds, such as ``"mixing"`` for a latent variable's distribution.
        After a ``(1 | group)`` term, ``"forest"`` shows each group's parameters, or the variables
        named in ``of=``. ``by`` is a column of the formulas, and gives a panel for each value.
        """
        draw = chosen("plot", kind, self.plots)
        if options and kind != "forest":
            raise SpecificationError(f"The plot {kind!r} does not take {', '.join(options)}.")
        if by is None:
            figure = (axes := new_axes() if axes is None else axes).figure
            draw(self, axes, **options)
            return figure  # type: ignore[return-value]
        if axes is not None or kind == "forest":
            raise SpecificationError("by= makes its own panels. Drop it, or axes= and 'forest'.")
        groups = self._by_group(by)
        figure, each = panels(None, len(groups))
        for (label, among), panel in zip(groups.items(), each, strict=True):
            draw(among, panel)
            title = f"{by} = {label}, n = {among.units:,}"
            panel.set_title(title, fontsize="medium", parse_math=False)
            if legend := panel.get_legend():
                legend.remove()
        handles, labels = each[0].get_legend_handles_labels()
        labels = [re.sub(r"\b[\d,]+ | \(.*", "", label) for label in labels]  # The counts differ.
        figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
        return figure

    def _by_group(self, column: str) -> dict[object, Self]:
        """For each value of a column, the same draws with only those rows of the data."""
        allowed = list(getattr(getattr(self.checked, "design", None), "covariates", ()))
        if not allowed:
            raise SpecificationError("by= needs a model with formulas, and one of their columns.")
        if column not in allowed:
            raise SpecificationError(unknown("column of the formulas", column, allowed))
        people = self.data[self.data["count"] > 0] if "count" in self.data else self.data
        groups = people.groupby(column, observed=True)
        if groups.ngroups > MOST_GROUPS:
            raise SpecificationError(
                f"{column!r} has {groups.ngroups:,} values, and by= takes {MOST_GROUPS}. "
                "Use the draws in fit.idata, or fit.predict()."
            )
        return {
            int(x) if isinstance(x, float) and x.is_integer() else x: self._with_data(
                rows.reset_index(drop=True)
            )
            for x, rows in groups
        }

    def _with_data(self, rows: pd.DataFrame) -> Self:
        """The same draws, to describe other people. The warnings stay with this fit."""
        other = replace(self, data=rows)
        if rows is self.data:
            vars(other)["checked"] = self.checked
        vars(other).update(warnings=(), scalar_draws=self.scalar_draws)
        return other

    def quiet(self) -> Self:
        """The same fit with no warnings to repeat, for work that will issue them itself."""
        return self._with_data(self.data)

    def at_draws(self, flat_indices: np.ndarray | slice = slice(None)) -> Self:
        """A quiet fit with one chain of these draws, counting only those that have any latent
        variables that were kept."""
        latent = self.idata.children.get("latent")
        groups = {"posterior": self.idata["posterior"].to_dataset()}
        if latent is not None:
            groups["posterior"] = groups["posterior"].isel(draw=latent["draw"].values)
            groups["latent"] = latent.to_dataset()
        sizes = groups["posterior"].sizes
        chain, draw = divmod(np.arange(sizes["chain"] * sizes["draw"])[flat_indices], sizes["draw"])
        at = {"chain": xr.Variable("kept", chain), "draw": xr.Variable("kept", draw)}
        for name, group in groups.items():
            kept = group.isel(at).drop_vars(["chain", "draw"], errors="ignore").rename(kept="draw")
            groups[name] = kept.assign_coords(draw=range(draw.size)).expand_dims(chain=[0])
        other = replace(self, idata=xr.DataTree.from_dict(groups))
        vars(other).update(
            warnings=(), checked=self.checked, _sampling_problems=self._sampling_problems
        )
        return other

    def log_prior(self) -> np.ndarray:
        """By flat draw. The spread of a formula's groups is part of the model, and is left out."""
        return self._hooks._log_prior(self)

    def refitted(
        self, alternative: Alternative, rng: Generator, options: Mapping[str, Any]
    ) -> Self:
        """With as many draws as this fit, unless the ``options`` of ``model.fit`` say otherwise."""
        sizes = self.idata["posterior"].sizes
        run = {"draws": sizes["draw"], "tune": min(sizes["draw"], 1000), "chains": sizes["chain"]}
        run |= {"random_seed": rng, "quiet": True, **options}
        return self._hooks._refit(self, alternative, **run)

    def parameter_draws(self, n: int | None = None) -> list[dict[str, Any]]:
        """Up to ``n`` evenly spaced draws, each a ``params`` dict with the fixed values in it."""
        total = next(iter(self.scalar_draws.values())).size
        return self.parameters_at(evenly(total, None if n is None else whole_number("n", n, 1)))

    def parameters_at(self, flat_indices: np.ndarray) -> list[dict[str, Any]]:
        """``parameter_draws`` at these positions of ``flat_draws``."""
        fixed = fixed_values(self.priors)
        free = {name: self.flat_draws(name) for name in self.priors if name not in fixed}
        return [
            fixed | {name: x[i].copy() if x.ndim > 1 else float(x[i]) for name, x in free.items()}
            for i in flat_indices
        ]

    def flat_draws(self, name: str) -> np.ndarray:
        """A variable's draws, with the chains joined end to end."""
        draws = self.idata["posterior"][name].transpose("chain", "draw", ...).values
        return draws.reshape(-1, *draws.shape[2:])

    @cached_property
    def scalar_draws(self) -> dict[str, np.ndarray]:
        """Parameters first, in the model's order, whichever sampler drew them."""
        draws = diagnostics.scalar_draws(self.idata["posterior"])
        rank = {name: i for i, name in enumerate(dict.fromkeys([*self.priors, *self._reported]))}
        keys = sorted(draws, key=lambda key: rank.get(diagnostics.variable_of(key), len(rank)))
        return {key: draws[key] for key in keys}

    @property
    def _hooks(self) -> Specification:
        return cast(Specification, self.model)

    @cached_property
    def _reported(self) -> list[str]:
        return self._hooks._reported()

    @property
    def _defaults(self) -> list[Assumption]:
        return [x for x in self.assumptions if self._hooks._left_at_default(x.name)]

    def _is_derived(self, variable: str) -> bool:
        return variable in self._reported and variable not in self.priors

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        sizes = self.idata["posterior"].sizes
        heading = (
            f"{self.model!r} on {self.units:,} {'simulated ' * ('simulated' in self.data)}"
            f"observations, by {self.sampler}: {sizes['chain']} chains of {sizes['draw']:,} draws"
        )
        fixed = ", ".join(
            f"{name} = {value:g}" if np.ndim(value) == 0 else f"{name} = {value.tolist()}"
            for name, value in fixed_values(self.priors).items()
        )
        remarks = [
            "lower and upper bound a 95% credible interval." + f" Fixed: {fixed}." * bool(fixed),
            *self.notes,
            *notes_of(summary := self.summary()),
            *(f"Warning: {warning}" for warning in self.warnings),
        ]
        return heading, summary, remarks
