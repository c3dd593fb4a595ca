"""Estimates as a LaTeX table, with the rules of the booktabs package."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from laborzoo.arguments import probability, whole_number
from laborzoo.results import storage
from laborzoo.results.columns import Column, columns_of, rounded, row_names
from laborzoo.results.diagnostics import variable_of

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
) -> str:
    """A booktabs table with a column for each result, which is also written to ``path`` if given.

    Parameters
    ----------
    results
        A ``Fit`` or the result of ``mle``, or several of either in a dict by name or a list.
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
    """
    digits, level = whole_number("digits", digits, least=1), probability("level", level)
    columns = columns_of(results, level, variables)
    rows, environment = row_names(columns), "longtable" if long else "tabular"
    if variables is not None and not isinstance(variables, str):
        rank = {name: i for i, name in reversed(list(enumerate(variables)))}
        rows.sort(key=lambda row: rank.get(row, rank.get(variable_of(row), 0)))

    lines = [rf"% Needs \usepackage{{booktabs{', longtable' * long}}}."]
    for name, column in columns.items():
        lines += [
            _one_line(f"% Warning{f' for {name}' * bool(name)}: {w}") for w in column.warnings
        ]
    lines += [rf"\begin{{{environment}}}{{l{'c' * len(columns)}}}", r"\toprule"]
    lines += [_row("", [escape(name or "Estimate") for name in columns]), r"\midrule"]
    lines += [r"\endhead"] * long
    for row in rows:
        above, below = zip(
            *(_cells(c, row, digits, intervals) for c in columns.values()), strict=True
        )
        lines += [_row(_label(row, labels or {}), above) + "*" * long, _row("", below)]
    lines += [r"\midrule", *_foot(list(columns.values())), r"\bottomrule"]
    for note in _notes(columns, intervals, level):
        lines.append(rf"\multicolumn{{{len(columns) + 1}}}{{l}}{{\footnotesize {escape(note)}}} \\")
    text = "\n".join([*lines, rf"\end{{{environment}}}", ""])
    if path is not None:
        storage.write_text(path, text)
    return text


def _one_line(text: Any) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def _row(label: str, cells: Sequence[str]) -> str:
    return " & ".join([label, *cells]) + r" \\"


def _label(row: str, labels: Mapping[str, str]) -> str:
    if row in labels:
        return labels[row]
    name = variable_of(row)
    return labels.get(name, escape(name)) + escape(row.removeprefix(name))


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
        return f"${centre}$", rf"$[{bounds[0]},\ {bounds[1]}]$"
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
    remarks = {
        "Simulated data": [name for name, c in columns.items() if c.simulated],
        "The chains have not converged": [name for name, c in columns.items() if not c.converged],
    }
    for remark, names in remarks.items():
        if names:
            yield f"{remark}." if len(names) == len(columns) else f"{remark}: {', '.join(names)}."
