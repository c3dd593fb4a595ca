"""A fit as one HTML page that needs no other file, no script and no network."""

import base64
import html
import io
import os
from collections.abc import Iterator, Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import jinja2
import numpy as np
import pandas as pd
from latex2mathml.converter import convert_to_element
from markupsafe import Markup
from matplotlib.figure import Figure

from laborzoo import __version__
from laborzoo.arguments import evenly
from laborzoo.errors import LaborzooError, SpecificationError, unknown
from laborzoo.results import diagnostics, storage
from laborzoo.results.check import RULE, Check
from laborzoo.results.columns import rounded
from laborzoo.results.description import Term
from laborzoo.results.fitted import Fitted, fixed_values
from laborzoo.results.noted import notes_of
from laborzoo.results.policy import written
from laborzoo.results.references import references
from laborzoo.results.sensitivity import Sensitivity

_TRACES, _TRACE_POINTS, _CATEGORIES = 8, 250, 6
_WIDE: dict[str, Any] = {"figsize": (11, 6), "layout": "constrained"}


class Findings(NamedTuple):
    """What a fit has worked out for its page. A text in place of the check says why it has none."""

    check: Check | str
    policy: Mapping[str, Any]
    effects: pd.DataFrame | None
    sensitivity: Sensitivity | None


def write_report(
    fit: Fitted,
    path: str | os.PathLike[str],
    title: str | None,
    plots: Sequence[str],
    level: float,
    found: Findings,
) -> Path:
    """See ``Fit.report``."""
    summary, sizes = fit.summary(level), fit.idata["posterior"].sizes
    weighted = "count" in fit.data and fit.data["count"].sum() == fit.units
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"maths": _maths, "shown": _shown, "notes": notes_of}
    template = (files("laborzoo.results") / "report.html").read_text("utf-8")
    page = environment.from_string(template).render(
        fit=fit,
        title=title or type(fit.model).__name__,
        simulated="simulated" in fit.data,
        chains=sizes["chain"],
        draws=sizes["draw"],
        level=f"{100 * level:g}%",
        weighted=weighted,
        found=found,
        rule=RULE,
        summary=summary,
        glossary=_glossary(fit, summary, found.effects),
        effects=[] if found.effects is None else list(written(found.effects, digits=2)),
        sensitivity_png=found.sensitivity and _png(found.sensitivity.plot(figure=Figure(**_WIDE))),
        data=list(_data(fit.data, weighted)),
        priors=list(_priors(fit)),
        estimates=list(_estimates(summary)),
        diagnostics=list(_diagnostics(summary, fit.constants)),
        limits={"r_hat": diagnostics.R_HAT_LIMIT, "ess": diagnostics.ESS_LIMIT},
        traces=_traces(fit, summary),
        figures=[_figure(fit, kind) for kind in ([plots] if isinstance(plots, str) else plots)],
        references=references(fit),
        version=__version__,
    )
    storage.write_text(path, page)
    return Path(path)


def _maths(latex: str, display: str = "inline") -> Markup:
    """MathML, which a browser draws unaided. Any text in it is escaped."""
    element = convert_to_element(latex, display=display)
    for part in element.iter():
        part.text = part.text and html.unescape(part.text)
        part.attrib = {name: html.unescape(value) for name, value in part.attrib.items()}
    return Markup(ElementTree.tostring(element, encoding="unicode"))


def _glossary(fit: Fitted, summary: pd.DataFrame, effects: pd.DataFrame | None) -> dict[str, Term]:
    """The terms that the page uses, and the options that its equations may."""
    outcomes = () if effects is None else effects.index.get_level_values(-1)
    names = [*fit.priors, *map(diagnostics.variable_of, summary.index), *outcomes]
    terms = fit.description.terms
    names += [name for name in terms if isinstance(getattr(fit.model, name, None), float)]
    return {name: terms[name] for name in names if name in terms}


def _data(data: pd.DataFrame, weighted: bool) -> Iterator[tuple[Any, list[str]]]:
    """For each column: how many values, and then four statistics or one description."""
    people = data["count"] if weighted else pd.Series(1, data.index)
    for name, column in data.drop(columns=["simulated"], errors="ignore").items():
        weights = people[column.notna() & (people > 0)]
        values, total = column[weights.index], int(weights.sum())
        if name == "count":
            cells = [f"{len(data):,} rows, whose counts add up to {column.sum():,.0f}"]
        elif name == "id" or not total:
            cells = [f"{values.nunique():,} distinct"]
        elif column.dtype.kind in "fiu":
            mean = np.average(values, weights=weights)
            sd = np.sqrt(weights @ (values - mean) ** 2 / (total - 1)) if total > 1 else np.nan
            cells = [_shown(x, ",.6g") for x in (mean, sd, values.min(), values.max())]
        else:
            sizes = weights.groupby(values.astype(str)).sum().sort_values(ascending=False)
            shares = [f"{word or 'empty'}: {n:,}" for word, n in sizes[:_CATEGORIES].items()]
            rest = [f"and {len(sizes) - _CATEGORIES:,} more"] * (len(sizes) > _CATEGORIES)
            cells = ["; ".join(shares + rest)]
        yield name, [f"{total:,}", *cells]


def _priors(fit: Fitted) -> Iterator[tuple[str, str]]:
    fixed = fixed_values(fit.priors)
    for name, prior in fit.priors.items():
        if name in fixed:
            yield name, f"fixed at {np.asarray(fixed[name]).tolist()}"
        else:
            listed = ", ".join(f"{key} = {value:.6g}" for key, value in prior.parameters.items())
            yield name, f"{prior.family}({listed})"


def _estimates(summary: pd.DataFrame) -> Iterator[tuple[str, list[str]]]:
    for name, row in summary.iterrows():
        cells = rounded(list(row[["mean", "sd", "lower", "upper"]]), row["sd"], digits=3)
        yield name, ["–" if cell == "nan" else cell for cell in cells]


def _diagnostics(
    summary: pd.DataFrame, constants: list[str]
) -> Iterator[tuple[str, list[str], str]]:
    styles = {"r_hat": ".3f", "ess_bulk": ",.0f", "ess_tail": ",.0f", "mcse_mean": ".2g"}
    for name, row in summary.iterrows():
        enough = row[["ess_bulk", "ess_tail"]].min() >= diagnostics.ESS_LIMIT
        check = "passes" if enough and row["r_hat"] < diagnostics.R_HAT_LIMIT else "fails"
        cells = [_shown(row[column], style) for column, style in styles.items()]
        yield name, cells, "constant" if name in constants else check


def _shown(value: float, style: str) -> str:
    return "–" if np.isnan(value) else format(value, style)


def _traces(fit: Fitted, summary: pd.DataFrame) -> dict[str, list[str]]:
    """The variables that mix worst, with each chain as the points of an SVG polyline."""
    traces = {}
    for name in summary["ess_bulk"].dropna().nsmallest(_TRACES).index:
        draws = fit.scalar_draws[name]
        heights = 58 - 56 * (
            draws[:, evenly(draws.shape[1], _TRACE_POINTS)] - draws.min()
        ) / np.ptp(draws)
        across = np.linspace(0, 500, heights.shape[1])
        traces[name] = [
            " ".join(f"{x:.0f},{y:.1f}" for x, y in zip(across, chain, strict=True))
            for chain in heights
        ]
    return traces


def _figure(fit: Fitted, kind: str) -> dict[str, str]:
    """The picture as PNG or, if the model cannot draw it for these data, its reason."""
    kinds = fit.plots
    if kind not in kinds and kind != "fit":
        raise SpecificationError(unknown("kind of plot for this model", kind, kinds))
    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    try:
        fit.plot(kind, axes=figure.add_subplot())
    except LaborzooError as error:
        return {"kind": kind, "png": "", "reason": str(error)}
    return {"kind": kind, "png": _png(figure), "reason": ""}


def _png(figure: Figure) -> str:
    figure.savefig(png := io.BytesIO(), format="png", dpi=160)
    return base64.b64encode(png.getvalue()).decode()
