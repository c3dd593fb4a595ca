"""Estimates as a LaTeX table, with the rules of the booktabs package."""

import math
import os
import re
import textwrap
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from laborzoo.arguments import probability, whole_number
from laborzoo.errors import SpecificationError, unknown
from laborzoo.results import storage
from laborzoo.results.columns import Column, columns_of, remarks, rounded, row_names
from laborzoo.results.description import Term
from laborzoo.results.diagnostics import variable_of
from laborzoo.results.noted import is_counterfactual, notes_of
from laborzoo.results.policy import written

_NOTE_WIDTH = 100
_NAMES = "code", "symbols", "words", "both"

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", '"': "''"}  # After \\, a [ or a * would be an argument.
)


def escape(text: Any) -> str:
    """Text that LaTeX prints as it stands."""
    return re.sub("-(?=-)", "-{}", _one_line(text).translate(_ESCAPES))


def to_latex(
    results: Any,
    path: str | os.PathLike[str] | None = None,
    *,
    variables: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int = 2,
    intervals: bool = False,
    level: float = 0.95,
    long: bool = False,
    names: str = "code",
) -> str:
    """A booktabs table with a column for each result, which is also written to ``path`` if given.

    Parameters
    ----------
    results
        A ``Fit`` or the result of ``mle``, or several of either in a dict by name or a list. Or a
        counterfactual, which gets the columns before, after and change.
    variables
        The rows to show, in order. A vector's name stands for all of its elements.
    labels
        Your own LaTeX for a variable, as in ``{"kappa": r"$\\kappa$"}``. All else is escaped.
    digits
        The significant digits of an sd or a standard error. Its estimate is rounded to match.
    intervals, level
        Show a posterior's central credible interval in place of its sd.
    long
        Use the longtable package, so that the table may break across pages.
    names
        Label the rows by their ``"code"`` names, the paper's ``"symbols"``, ``"words"`` with the
        unit, or ``"both"`` of those.
    """
    digits, level = whole_number("digits", digits, least=1), probability("level", level)
    if names not in _NAMES:
        raise SpecificationError(unknown("names", names, _NAMES))
    style = _Style(labels or {}, names, digits, long)
    if isinstance(results, pd.DataFrame):
        table = _of_policy(results, variables, style)
    else:
        table = _of_estimates(
            columns_of(results, level, variables), variables, style, intervals, level
        )
    environment, count = "longtable" if long else "tabular", len(table.headings)
    lines = [
        rf"% Needs \usepackage{{booktabs{', longtable' * long}}}.",
        *(_one_line(f"% {comment}") for comment in table.comments),
        rf"\begin{{{environment}}}{{l{'c' * count}}}",
        *(r"\toprule", _row("", list(map(escape, table.headings))), r"\midrule"),
        *[r"\endhead"] * long,
        *table.body,
        r"\bottomrule",
        *(
            rf"\multicolumn{{{count + 1}}}{{l}}{{\footnotesize {escape(line)}}} \\"
            for note in table.notes
            for line in textwrap.wrap(note, _NOTE_WIDTH)
        ),
    ]
    text = "\n".join([*lines, rf"\end{{{environment}}}", ""])
    if path is not None:
        storage.write_text(path, text)
    return text


class _Table(NamedTuple):
    comments: list[str]
    headings: list[str]
    body: list[str]
    notes: list[str]


class _Style(NamedTuple):
    labels: Mapping[str, str]
    names: str
    digits: int
    long: bool

    def label(self, row: str, terms: Mapping[str, Term]) -> str:
        """A quantity that has no symbol gets its words, and one that has neither its name."""
        if row in self.labels:
            return self.labels[row]
        name = variable_of(row)
        element, term = escape(row.removeprefix(name)), terms.get(name)
        if name in self.labels or not term or self.names == "code":
            return self.labels.get(name, escape(name)) + element
        if term.symbol and self.names == "symbols":
            return f"${term.symbol}${element}"
        words = escape(term.words[:1].upper() + term.words[1:])
        words += f", ${term.symbol}$" if term.symbol and self.names == "both" else ""
        return " ".join(filter(None, [words, element, term.unit and f"({escape(term.unit)})"]))

    def rows(self, label: str, above: Sequence[str], below: Sequence[str]) -> list[str]:
        return [_row(label, above) + "*" * self.long, _row("", below)]


def _of_estimates(
    columns: Mapping[str, Column],
    variables: Sequence[str] | None,
    style: _Style,
    intervals: bool,
    level: float,
) -> _Table:
    rows, body = row_names(columns), []
    if variables is not None and not isinstance(variables, str):
        rank = {name: i for i, name in reversed(list(enumerate(variables)))}
        rows.sort(key=lambda row: rank.get(row, rank.get(variable_of(row), 0)))
    terms = ChainMap(*(dict(column.terms) for column in columns.values()))
    for row in rows:
        cells = (_cells(column, row, style.digits, intervals) for column in columns.values())
        body += style.rows(style.label(row, terms), *zip(*cells, strict=True))
    comments = [
        f"Warning{f' for {name}' * bool(name)}: {warning}"
        for name, column in columns.items()
        for warning in (*column.warnings, *notes_of(column.table))
    ]
    body += [r"\midrule", *_foot(list(columns.values()))]
    headings = [name or "Estimate" for name in columns]
    return _Table(comments, headings, body, list(_notes(columns, intervals, level)))


def _of_policy(table: pd.DataFrame, variables: Sequence[str] | None, style: _Style) -> _Table:
    if not is_counterfactual(table):
        raise SpecificationError("This table is not a counterfactual. Use its own to_latex method.")
    if variables is not None:
        wanted = [variables] if isinstance(variables, str) else list(variables)
        outcomes = table.index.get_level_values(-1)
        for name in {*wanted} - {*outcomes}:
            raise SpecificationError(unknown("outcome", name, outcomes.unique()))
        table = table.iloc[[i for name in wanted for i in np.flatnonzero(outcomes == name)]]
    body, level = [], table.attrs.get("level")
    for outcome, case, cells, ends in written(table, style.digits):
        label = style.label(outcome, table.attrs.get("terms", {})) + escape(
            f", {case}" * bool(case)
        )
        below = [_interval(*map(_number, pair)) if pair else "" for pair in ends]
        body += style.rows(label, [f"${_number(cell)}$" for cell in cells], below)
    brackets = f"Brackets hold {f'{100 * level:g}% ' if level else ''}intervals."
    warnings, notes = table.attrs.get("warnings", ()), [brackets] * ("change_lower" in table)
    notes += [note for note in notes_of(table) if note not in warnings]
    notes += [f"{remark}." for remark in table.attrs.get("remarks", ())]
    return _Table(
        [f"Warning: {text}" for text in warnings], ["Before", "After", "Change"], body, notes
    )


def _interval(lower: str, upper: str) -> str:
    return rf"$[{lower},\ {upper}]$"


def _one_line(text: Any) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def _row(label: str, cells: Sequence[str]) -> str:
    return " & ".join([label, *cells]) + r" \\"


def _cells(column: Column, row: str, digits: int, intervals: bool) -> tuple[str, str]:
    """An estimate, and what stands below it."""
    if row in column.fixed:
        return f"${_number(f'{column.fixed[row]:.6g}')}$", "(fixed)"
    if row not in column.table.index:
        return "", ""
    values = column.table.loc[row]
    value, error = values[["mean", "sd"] if column.sampler else ["estimate", "se"]]
    ends = list(values[["lower", "upper"]]) if intervals and column.sampler else []
    centre, spread, *bounds = map(_number, rounded([value, error, *ends], error, digits))
    if bounds:
        return f"${centre}$", _interval(*bounds)
    return f"${centre}$", "(n/a)" if math.isnan(error) else f"$({spread})$"


def _number(text: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", text)
    return text.replace("inf", r"\infty").replace("nan", r"\mbox{n/a}")


def _foot(columns: Sequence[Column]) -> Iterator[str]:
    rows = {
        "Observations": ["" if c.units is None else f"{c.units:,}" for c in columns],
        "Log likelihood": [
            "" if c.log_likelihood is None else f"${_number(f'{c.log_likelihood:.2f}')}$"
            for c in columns
        ],
        "Method": [escape(c.sampler or "ML") for c in columns],
    }
    return (_row(label, cells) for label, cells in rows.items() if any(cells))


def _notes(columns: Mapping[str, Column], intervals: bool, level: float) -> Iterator[str]:
    if any(column.sampler for column in columns.values()):
        below = f"{100 * level:g}% credible intervals" if intervals else "standard deviations"
        yield f"Posterior means, above {below}."
    if not all(column.sampler for column in columns.values()):
        yield "ML: maximum likelihood, above standard errors."
    said = {n: remarks(c.simulated, c.misfit, c.converged) + c.design for n, c in columns.items()}
    for remark in dict.fromkeys(remark for each in said.values() for remark in each):
        names = [name for name, each in said.items() if remark in each]
        yield f"{remark}." if len(names) == len(columns) else f"{remark}: {', '.join(names)}."
