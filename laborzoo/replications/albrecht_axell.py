"""Tables III to IX and Figures 1 and 2 of Eckstein and Wolpin (1990), beside our values."""

import textwrap
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from laborzoo.data import datasets
from laborzoo.errors import SpecificationError, TrustWarning, unknown
from laborzoo.models.albrecht_axell.market import leisure_of, shares_of
from laborzoo.models.albrecht_axell.model import AlbrechtAxell
from laborzoo.replications import albrecht_axell_published as published
from laborzoo.results.drawing import finish, new_axes

type Rows = Iterator[tuple[str, str, float, float]]
"""A row's two labels, the published value, and ours."""

TOLERANCE = 0.02
_ZERO = 1e-9
_EQUILIBRIUM = AlbrechtAxell(types=7, shares="binomial")
_FIGURES = {
    1: ("unrestricted", ("2 types", "7 types", "7 types, wages")),
    2: ("equilibrium", ("equilibrium", "equilibrium, wages")),
}
_HEADINGS = {
    "III": "Hazards. Ours are from the bins of Table II, which hide when a spell was censored.",
    "IV": "Unrestricted maximum likelihood. The paper's weekly data are not available, so ours is "
    "from the bins: the estimates need not agree, and the likelihoods are of different data.",
    "V": "The paper's χ², at the published estimates. Ours is from the bins, which cannot give its "
    "column for single weeks.",
    "VI": "The equilibrium by maximum likelihood. Ours is from the bins, which have no wages, and "
    "on which many estimates fit alike. The types' shares are at the published estimates.",
    "VII": "Mean durations in weeks. The data's are from the bins' midpoints, and the models' are "
    "at the published estimates.",
    "VIII": "Wages over the lowest, and the shares offered and accepted, at the published "
    "estimates. Small shares hang on digits of the mean of log productivity that are not printed.",
    "IX": "Minimum wages, as multiples of the lowest wage, at the published estimates.",
}


@dataclass(frozen=True, repr=False, eq=False)
class Replication:
    """``tables`` are by Roman numeral, with the columns published, ours and reproduced."""

    tables: Mapping[str, pd.DataFrame]
    warnings: tuple[str, ...]

    @property
    def finding(self) -> str:
        """What Table IX says about welfare, as computed."""
        welfare = self.tables["IX"].xs("welfare", level="quantity")
        best, base = welfare["ours"].idxmax(), welfare.iloc[0]
        return (
            f"Without a minimum wage, welfare is {base['ours']:.1f} and is published as "
            f"{base['published']:.1f}. As computed it is highest, {welfare['ours'].max():.1f}, at "
            f"a {best} times the lowest wage; as published it is highest with none."
        )

    def figure(self, number: int) -> Any:
        """Figure 1 or 2: survivor functions at the published estimates, against Kaplan–Meier."""
        if number not in _FIGURES:
            raise SpecificationError(unknown("figure", number, _FIGURES))
        (kind, cases), axes = _FIGURES[number], new_axes()
        seen = _kaplan_meier(datasets.load("nlsy_durations"))["kaplan_meier_survival"]
        weeks = seen.index.get_level_values("duration_max") + 1
        axes.plot(weeks, seen, "ko", mfc="w", label="Kaplan–Meier, from Table II")
        for case, style in zip(cases, ("-", "--", ":"), strict=False):
            model, params = _published(case)
            curve = model.survival(params, edges=np.arange(213))["survival"]
            axes.plot(np.arange(213), [1, *curve], "k", ls=style, label=case)
        labels = {"xlabel": "weeks of unemployment", "ylabel": "share without a job"}
        finish(axes, title=f"Figure {number}: {kind} models", ylim=(0, 1), **labels)
        return axes.figure

    def save(self, folder: str | Path) -> None:
        """Write the tables as CSV, and the figures as PNG."""
        import matplotlib.pyplot as plt

        Path(folder).mkdir(parents=True, exist_ok=True)
        for number, table in self.tables.items():
            table.to_csv(Path(folder) / f"table-{number}.csv")
        for each in _FIGURES:
            (figure := self.figure(each)).savefig(Path(folder) / f"figure-{each}.png", dpi=150)
            plt.close(figure)

    def __repr__(self) -> str:
        parts = [f"A value is reproduced if ours is within {TOLERANCE:.0%} of it."]
        for number, table in self.tables.items():
            count = f"{table['reproduced'].sum()} of {len(table)} reproduced."
            marks = table["reproduced"].map({True: "yes", False: "NO"})
            parts.append(textwrap.fill(f"Table {number}. {_HEADINGS[number]} {count}", 100))
            parts.append(table.assign(reproduced=marks).to_string(float_format="{:.5g}".format))
        remarks = (*(f"Warning for {text}" for text in self.warnings), self.finding)
        return "\n\n".join([*parts, *(textwrap.fill(remark, 100) for remark in remarks)])


def replicate(starts: int = 40, random_seed: int | None = 0) -> Replication:
    """Compute every figure afresh. The arguments are those of ``AlbrechtAxell.mle``."""
    data, doubts = datasets.load("nlsy_durations"), list[str]()
    rows = {
        "III": _hazards(data),
        "IV": _estimates(data, starts, random_seed, doubts),
        "V": _chi_squares(data),
        "VI": _structure(data, starts, random_seed, doubts),
        "VII": _mean_durations(data),
        "VIII": _wages(),
        "IX": _minimum_wages(),
    }
    return Replication({number: _table(each) for number, each in rows.items()}, tuple(doubts))


def _table(rows: Rows) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["case", "quantity", "published", "ours"])
    allowed = np.where(table["published"] == 0, _ZERO, TOLERANCE * table["published"].abs())
    table["reproduced"] = (table["ours"] - table["published"]).abs() <= allowed
    return table.set_index(["case", "quantity"])


def _unrestricted(case: str) -> AlbrechtAxell:
    return AlbrechtAxell(len(published.TABLE_IV[case]["offer_probs"]), False, shares="binomial")


def _published(case: str) -> tuple[AlbrechtAxell, dict[str, Any]]:
    if case in published.TABLE_VI:
        return _EQUILIBRIUM, published.TABLE_VI[case]
    return _unrestricted(case), published.TABLE_IV[case]


def _kaplan_meier(data: pd.DataFrame) -> pd.DataFrame:
    return _unrestricted("2 types").survival(published.TABLE_IV["2 types"], data)


def _hazards(data: pd.DataFrame) -> Rows:
    ours = _kaplan_meier(data)["kaplan_meier_hazard"]
    for ((first, last), hazard), value in zip(ours.items(), published.TABLE_III, strict=True):
        yield f"weeks {first + 1}-{last + 1}", "hazard", value, hazard


def _estimates(data: pd.DataFrame, starts: int, seed: int | None, doubts: list[str]) -> Rows:
    for case, log_likelihood in published.TABLE_IV_LOG_LIKELIHOODS.items():
        # They are reported with the tables, under the name of the case that they concern.
        with warnings.catch_warnings(action="ignore", category=TrustWarning):
            ours = _unrestricted(case).mle(data, starts=starts, random_seed=seed)
        doubts += [f"{case}: {text}" for text in ours.warnings]
        theirs = published.TABLE_IV[case]
        for name in ("arrival", "share_prob"):
            yield case, name, theirs[name], ours.params[name]
        for j, value in enumerate(theirs["offer_probs"]):
            yield case, f"offer_probs[{j}]", value, ours.params["offer_probs"][j]
        yield case, "log_likelihood", log_likelihood, ours.log_likelihood


def _chi_squares(data: pd.DataFrame) -> Rows:
    *starts, _ = _kaplan_meier(data).index.get_level_values("duration")
    for case, value in published.TABLE_V.items():
        model, params = _published(case)
        # It would say that the statistic ignores censoring, as the paper's does.
        with warnings.catch_warnings(action="ignore", category=TrustWarning):
            ours = model.goodness_of_fit(params, data, edges=[*starts, 212])
        yield case, "chi_square", value, ours["mean"]


def _structure(data: pd.DataFrame, starts: int, seed: int | None, doubts: list[str]) -> Rows:
    theirs = published.TABLE_VI["equilibrium"]
    fixed = {"lowest_leisure": theirs["leisure"][0], "exit_rate": theirs["exit_rate"]}
    model = AlbrechtAxell(7, shares="binomial", leisure="polynomial", priors=fixed, wage_scale=400)
    with warnings.catch_warnings(action="ignore", category=TrustWarning):
        ours = model.mle(data, starts=starts, random_seed=seed)
    doubts += [f"equilibrium: {text}" for text in ours.warnings]
    leisure = leisure_of(model, {name: np.asarray(x) for name, x in ours.params.items()})
    for j in range(1, 7):
        yield "equilibrium", f"leisure[{j}]", theirs["leisure"][j], leisure[j]
    for name in ("log_productivity_mean", "log_productivity_sd", "share_prob", "alpha"):
        yield "equilibrium", name, theirs[name], ours.params[name]
    yield "equilibrium", "log_likelihood", published.TABLE_VI_LOG_LIKELIHOOD, ours.log_likelihood
    for case, values in published.TABLE_VI_SHARES.items():
        share_prob = np.asarray(published.TABLE_VI[case]["share_prob"])
        shares = shares_of(_EQUILIBRIUM, {"share_prob": share_prob}).round(3)
        for j, value in enumerate(values):
            yield case, f"shares[{j}]", value, shares[j]


def _mean_durations(data: pd.DataFrame) -> Rows:
    table = _kaplan_meier(data).reset_index()
    weights = {
        "all spells": (data, data["count"]),
        "Kaplan-Meier": (table, -np.diff(table["kaplan_meier_survival"], prepend=1)),
    }
    for case, (bins, weight) in weights.items():
        mean = np.average((bins["duration"] + bins["duration_max"]) / 2, weights=weight)
        yield case, "d <= 212", published.TABLE_VII_DATA[case], mean
    for case, values in published.TABLE_VII.items():
        model, params = _published(case)
        for horizon, value in zip((212, 999), values, strict=True):
            mean = model.outcomes(params, horizon=horizon).loc["mean_duration", "mean"]
            yield case, f"d <= {horizon}", value, mean


def _wages() -> Rows:
    for case, columns in published.TABLE_VIII.items():
        ours = _EQUILIBRIUM.wage_distribution(published.TABLE_VI[case])["mean"]
        for name, values in columns.items():
            unit = ours["wage", 0] if name == "wage" else 1
            for j, value in enumerate(values):
                yield case, f"{name}[{j}]", value, ours[name, j] / unit
        spread = _EQUILIBRIUM.wage_variance(published.TABLE_VI[case])["mean"]
        yield case, "mean over sd", published.MEAN_OVER_SD[case], 1 / spread["true_sd_over_mean"]


def _minimum_wages() -> Rows:
    params, grid = published.TABLE_VI["equilibrium"], list(published.TABLE_IX)
    table = _EQUILIBRIUM.counterfactual(params, minimum_wage=grid, relative=True, horizon=212)
    ours = table["mean"].unstack()
    ours["unemployment"] /= ours.loc[1.01, "unemployment"]
    ours[["mean_offer", "mean_accepted"]] /= ours.loc[1.0, "lowest_wage"]
    for minimum, values in published.TABLE_IX.items():
        case = "no minimum" if minimum == 1 else f"minimum of {minimum:.2f}"
        for name, value in zip(published.TABLE_IX_COLUMNS, values, strict=True):
            yield case, name, value, ours.loc[minimum, name]
