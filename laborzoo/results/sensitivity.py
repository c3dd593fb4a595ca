"""How far each answer of a fit moves with what was assumed, and with the priors."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from numpy.random import Generator

from laborzoo.errors import LaborzooError, SpecificationError, TrustWarning, unknown, warn_of
from laborzoo.results.assumptions import Alternative, Assumption
from laborzoo.results.diagnostics import describe, variable_of
from laborzoo.results.display import Displayed
from laborzoo.results.drawing import panels
from laborzoo.results.fitted import Fitted, Specification
from laborzoo.results.policy import row_cases

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Chosen = Sequence[str] | Mapping[str, Sequence[object] | None] | None

EFFECT = "change in "
PRIORS = "priors"
_POWERS, _LOCAL_POWERS, _SENSITIVE = (0.8, 1.25), (0.99, 1.01), 0.05  # ArviZ's own.
_MOST_PANELS = 8


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Displayed):
    """What ``fit.sensitivity()`` returns.

    ``table`` has a row for each quantity and alternative, with the largest shift first. Beside the
    fit's ``estimate`` and credible interval are the posterior mean ``under`` the alternative, the
    ``shift``, and that shift in ``widths`` of the interval. An assumption ``decides`` a quantity if
    it moves the mean out of the interval. ``fits`` and ``converged`` describe the alternative's
    own fit. ``priors`` is ArviZ's power-scaling diagnostic, by variable.
    """

    table: pd.DataFrame
    priors: pd.Series
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    level: float

    @property
    def largest(self) -> pd.DataFrame:
        """For each quantity, the alternative that moves it most."""
        return self.table.groupby("quantity", sort=False).head(1)

    def plot(
        self, of: str | Sequence[str] | None = None, figure: "Figure | None" = None
    ) -> "Figure":
        """A panel for each quantity ``of``: by default the policy's effects, or what moves most."""
        table, largest = self.table, self.largest.reset_index()
        effects = largest[largest["quantity"].str.startswith(EFFECT)]
        ranked = (effects if len(effects) else largest).sort_values("widths", ascending=False)
        shown = [of] if isinstance(of, str) else of or list(ranked["quantity"][:_MOST_PANELS])
        for name in {*shown} - {*largest["quantity"]}:
            raise SpecificationError(unknown("quantity", name, largest["quantity"]))
        order = table.loc[list(shown), "widths"].groupby("alternative").max().sort_values().index
        figure, each = panels(figure, len(shown), 1.1 + 0.22 * len(order), share_y=True)
        for name, axes in zip(shown, each, strict=True):
            rows = table.loc[name]
            places, own = order.get_indexer(rows.index), rows.iloc[0]
            label = f"{100 * self.level:g}% credible interval"
            axes.axvspan(own["lower"], own["upper"], color="C0", alpha=0.3, lw=0, label=label)
            axes.axvline(own["estimate"], color="C0", lw=1)
            axes.hlines(places, own["estimate"], rows["under"], color="0.5", lw=1)
            for fits, face, label in (True, "k", "alternative"), (False, "w", "one that misfits"):
                among = (rows["fits"] == fits).to_numpy()
                axes.plot(rows["under"][among], places[among], "ko", mfc=face, label=label)
            axes.set_yticks(range(len(order)), order, fontsize="small", parse_math=False)
            axes.set_title(name, fontsize="medium", parse_math=False)
        handles = each[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False)
        return figure

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        columns = ["estimate", "lower", "upper", "under", "widths", "decides", "fits"]
        heading = "For each quantity, the alternative that moves it most. .table has them all."
        remarks = [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]
        return heading, self.largest[columns].round({"widths": 2}), remarks


class _Case(NamedTuple):
    assumption: str
    label: str
    fit: Fitted
    given: Mapping[str, object] = {}
    fits: bool = True
    converged: bool = True


def vary(
    fit: Fitted,
    policy: Mapping[str, Any],
    chosen: Chosen,
    level: float,
    rng: Generator,
    fit_options: Mapping[str, Any],
) -> Sensitivity:
    """See ``Fit.sensitivity``."""
    assumptions, with_priors = _choose(fit.assumptions, chosen)
    own = _answers(fit.quiet(), level, policy, {}).rename(columns={"mean": "estimate"})
    notes: list[str] = []
    doubts: list[str] = []
    cases = list(_refitted(fit, assumptions, rng, fit_options, notes, doubts))
    priors = pd.Series(name="prior_sensitivity", dtype=float)
    if with_priors:
        scaled, priors = _power_scaled(fit, notes)
        cases += scaled
    if not cases:
        raise SpecificationError(" ".join(["No alternative could be fitted.", *doubts]))
    table = pd.concat(
        [_beside(fit, own, case, level, policy, notes) for case in cases]
    ).reset_index()
    table["rank"] = own.index.get_indexer(table["quantity"])
    table["size"] = -table["shift"].abs()
    table = table.sort_values(["rank", "size"]).drop(columns=["rank", "size"])
    warn_of(doubts)
    table = table.set_index(["quantity", "alternative"])
    return Sensitivity(table, priors, tuple(dict.fromkeys(notes)), tuple(doubts), level)


def _choose(offered: Sequence[Assumption], chosen: Chosen) -> tuple[list[Assumption], bool]:
    known = {x.name: x for x in offered if x.alternatives}
    if chosen is None:
        return list(known.values()), True
    if not isinstance(chosen, Mapping):
        chosen = dict.fromkeys([chosen] if isinstance(chosen, str) else chosen)
    assumptions = []
    for name, values in chosen.items():
        if name not in (*known, PRIORS):
            raise SpecificationError(unknown("assumption of this fit", name, [*known, PRIORS]))
        if values is None:
            assumptions += [known[name]] if name in known else []
            continue
        like = known[name].alternatives[0] if name in known else Alternative("")
        if name not in (*like.options, *like.given) or np.array(values, object).ndim != 1:
            raise SpecificationError(f"Give {name} None, or if it is an option a list of values.")
        field = "given" if like.given else "options"
        each = [Alternative(f"{name} = {x}", **{field: {name: x}}) for x in values]  # type: ignore[arg-type]
        assumptions.append(Assumption(name, known[name].assumed, each))
    return assumptions, PRIORS in chosen


def _refitted(
    fit: Fitted,
    assumptions: Sequence[Assumption],
    rng: Generator,
    fit_options: Mapping[str, Any],
    notes: list[str],
    doubts: list[str],
) -> Iterator[_Case]:
    for name, alternative in ((x.name, each) for x in assumptions for each in x.alternatives):
        label = alternative.label
        if alternative.given:
            yield _Case(name, label, fit, alternative.given, not fit.misfit, fit.converged)
            continue
        try:
            # Its warnings are passed on below, under its label.
            with warnings.catch_warnings(action="ignore", category=TrustWarning):
                other = fit.refitted(alternative, rng, fit_options)
        except LaborzooError as error:
            doubts.append(f"With {label} the model cannot be fitted, so that is left out. {error}")
            continue
        new = (x for x in other.caveats if x not in (*fit.caveats, *other.misfit))
        notes += [f"With {label}: {text}" for text in new]
        if not other.converged:
            doubts.append(
                f"With {label} the chains have not converged. Raise draws in fit_options."
            )
        yield _Case(name, label, other, {}, not other.misfit, other.converged)


def _power_scaled(fit: Fitted, notes: list[str]) -> tuple[list[_Case], pd.Series]:
    """Kallioinen and others (2024): reweight the draws as if the prior were raised to a power."""
    whole = fit.at_draws()
    log_prior = whole.log_prior()

    def weights(power: float) -> np.ndarray:
        if np.ptp(log_prior) < 1e-9:  # A flat prior is the same at any power.
            return np.full(log_prior.size, 1 / log_prior.size)
        raw = np.exp(array_stats.power_scale_lw(log_prior, alpha=power))
        return raw / raw.sum()

    cases, places = [], (np.arange(log_prior.size) + 0.5) / log_prior.size
    for power in _POWERS:
        other = whole.at_draws(np.searchsorted(np.cumsum(weights(power)), places))
        label = f"priors to the power {power:g}"
        cases.append(_Case(PRIORS, label, other, {}, not fit.misfit, fit.converged))
    local = [weights(power)[None] for power in _LOCAL_POWERS]
    priors = pd.Series(
        {
            name: float(array_stats.power_scale_sense(x, *local, *_LOCAL_POWERS))
            for name, x in whole.scalar_draws.items()
            if np.isfinite(x).all() and np.ptp(x)
        },
        name="prior_sensitivity",
    )
    if len(moved := priors.index[priors >= _SENSITIVE]):
        names = ", ".join(dict.fromkeys(map(variable_of, moved)))
        notes.append(f"The priors shape the posterior of {names}: see .priors.")
    return cases, priors


def _beside(
    fit: Fitted,
    own: pd.DataFrame,
    case: _Case,
    level: float,
    policy: Mapping[str, Any],
    notes: list[str],
) -> pd.DataFrame:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TrustWarning)
        under = _answers(case.fit.quiet(), level, policy, case.given)["mean"]
    notes += [f"With {case.label}: {warning.message}" for warning in caught]
    under = under[~under.index.map(variable_of).isin(_redefined(fit, case.fit))]
    table = own.join(under.rename("under"), how="inner").rename_axis("quantity")
    shift = table["under"] - table["estimate"]
    shift = shift.mask(shift.abs() <= 1e-9 * table["estimate"].abs(), 0.0)  # Rounding.
    outside = (table["under"] < table["lower"]) | (table["under"] > table["upper"])
    return table.assign(
        shift=shift,
        widths=(shift.abs() / (table["upper"] - table["lower"])).mask(shift == 0, 0.0),
        decides=outside & (shift != 0),
        assumption=case.assumption,
        alternative=case.label,
        fits=case.fits,
        converged=case.converged,
    )


def _redefined(fit: Fitted, other: Fitted) -> list[str]:
    """Names that mean something else in the other fit: in another unit, or over other types."""
    terms, draws = other.description.terms, other.idata["posterior"].data_vars
    names = [n for n, x in fit.description.terms.items() if terms.get(n, x).unit != x.unit]
    ours = fit.idata["posterior"].data_vars.items()
    return names + [n for n, x in ours if draws.get(n, x).shape[2:] != x.shape[2:]]


def _answers(
    fit: Fitted, level: float, policy: Mapping[str, Any], given: Mapping[str, object]
) -> pd.DataFrame:
    """The mean and the interval of a policy's effects, a fit's variables and its outcomes."""
    columns, parts, model = ["mean", "lower", "upper"], [], cast(Specification, fit.model)
    if policy:
        effects = model._counterfactual(fit, level, **{**policy, **given})
        labels = [EFFECT + ", ".join(filter(None, case)) for case in row_cases(effects)]
        changes = effects[[f"change_{name}" for name in columns]]
        parts.append(changes.set_axis(columns, axis="columns").set_axis(labels))
    options = {"outcomes": given}
    if not given:
        parts.append(pd.DataFrame({n: describe(x, level) for n, x in fit.scalar_draws.items()}).T)
        options["elasticity"] = {name: x for name, x in policy.items() if name == "current_benefit"}
    for kind, make in model._tables().items():
        if kind in options:
            with suppress(SpecificationError):  # Not all data identify it. ``table`` says why.
                parts.append(make(fit, level=level, **options[kind]))
    table = pd.concat(
        [pd.DataFrame(part)[columns] for part in parts] or [pd.DataFrame(columns=columns)]
    )
    return table[~table.index.duplicated(keep="last")]
