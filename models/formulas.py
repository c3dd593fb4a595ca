"""Covariates by formula. Formulaic makes the columns; this checks what goes in and comes out."""

import ast
import re
import warnings
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from laborzoo.data.table import Table
from laborzoo.errors import DataError, SpecificationError, unknown

if TYPE_CHECKING:  # Formulaic is slow to import.
    from formulaic import ModelSpec, SimpleFormula

MAX_TERMS = 200
_CALLS = (
    *("C", "I", "center", "scale", "standardize", "poly", "bs", "cr"),
    *("log", "log10", "exp", "np.log", "np.log1p", "np.exp", "np.sqrt"),
    *("np.minimum", "np.maximum", "contr.treatment", "contr.sum", "Treatment"),
)
_SYNTAX = (
    *(ast.Name, ast.Constant, ast.List, ast.Load, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
_GROUP = re.compile(r"(^|[~+])\s*\(\s*1\s*\|\s*([^\W\d]\w*)\s*\)(?=\s*(?:\+|$))")
_STATEFUL = ("center", "scale", "standardize", "poly", "bs", "cr")
_EXAMPLE = 'Write it like "~ age + college + (1 | region)".'


def split(text: object) -> tuple[str | None, tuple[str, ...]]:
    """A formula's ordinary terms, if it has any, and the columns of its ``(1 | group)`` terms."""
    if not isinstance(text, str):
        raise SpecificationError(f"{text!r} is not a formula with a right side alone. {_EXAMPLE}")
    groups = tuple(dict.fromkeys(name for _, name in _GROUP.findall(text)))
    rest = _GROUP.sub(r"\1 1", text)
    if re.search(r"(^|[~+:*])\s*\([^()]*\|", rest):
        raise SpecificationError(
            f"In {text!r}, only an intercept can vary by group, in a term of its own, and the "
            f"group's column must be named like a Python variable. {_EXAMPLE}"
        )
    if groups and re.fullmatch(r"[\s~+1]*", rest):
        return None, groups
    parse(rest, shown=text)
    return rest, groups


def parse(text: object, shown: str | None = None) -> "SimpleFormula":
    """A one-sided formula with an intercept and at least one more term."""
    import formulaic

    quoted, example = repr(shown or text), _EXAMPLE if shown else 'Write it like "~ age + college".'
    try:
        formula = formulaic.Formula(text) if isinstance(text, str) else None
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise SpecificationError(
            f"Cannot read the formula {quoted} ({reason}). {example}"
        ) from None
    if not isinstance(formula, formulaic.SimpleFormula):
        raise SpecificationError(f"{quoted} is not a formula with a right side alone. {example}")
    if "1" not in map(str, formula) or len(formula) < 2:
        raise SpecificationError(f"{quoted} needs an intercept and a covariate. {example}")
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "python":
            _refuse_code(ast.parse(re.sub("`[^`]*`", "x", factor.expr), mode="eval").body, quoted)
    return formula


def lost_powers(text: str) -> list[str]:
    """A warning for each ``age^2``, which in a formula is ``age`` crossed with itself."""
    from formulaic.parser.algos.tokenize import tokenize

    tokens = list(tokenize(text))
    return [
        f"In the formula {text!r}, {x.token}{power.token}{n.token} is just {x.token}, so no power "
        f"of it is fitted. Write I({x.token}**{n.token})."
        for x, power, n in zip(tokens, tokens[1:], tokens[2:], strict=False)
        if power.token in ("^", "**") and x.kind.value in ("name", "python")
    ]


def learned_terms(text: str) -> list[str]:
    """The terms, such as ``center(age)``, whose values in one row depend on the other rows."""
    factors = (factor.expr for term in parse(text) for factor in term.factors)
    return [x for x in dict.fromkeys(factors) if re.search(rf"\b({'|'.join(_STATEFUL)})\(", x)]


def _refuse_code(node: ast.AST, text: str) -> None:
    """Formulaic runs any Python in a formula, and a formula can arrive in someone's saved fit."""
    match node:
        case ast.BinOp(left, ast.BitXor(), ast.Constant(power)):
            raise SpecificationError(
                f"Inside a call, ^ is no power. In the formula {text}, write "
                f"I({ast.unparse(left)}**{power!r})."
            )
    if isinstance(node, ast.Call) and ast.unparse(node.func) in _CALLS:
        children: Any = [*node.args, *node.keywords]
    elif isinstance(node, _SYNTAX) or ast.unparse(node) in _CALLS:
        children = () if isinstance(node, ast.Attribute) else ast.iter_child_nodes(node)
    else:
        raise SpecificationError(
            f"The formula {text} cannot use {ast.unparse(node)}. Use arithmetic, comparisons and "
            f"{', '.join(_CALLS)}, or make the column yourself."
        )
    for child in children:
        _refuse_code(child, text)


def covariates(texts: Iterable[str], table: Table, outcomes: Collection[str]) -> pd.DataFrame:
    """The complete columns that the formulas name."""
    columns, names = {}, set()
    for terms, groups in map(split, texts):
        names |= {*groups, *(_column_names(parse(terms)) if terms else ())}
    table = table.matching(sorted(names))
    for name in sorted(names):
        if name in outcomes:
            raise SpecificationError(f"{name!r} is an outcome, so it cannot be in a formula.")
        if name not in table:
            raise DataError(unknown("column in a formula", name, table.frame.columns))
        column = table.frame[name]
        if isinstance(column, pd.DataFrame):
            raise DataError(f"More than one column is named {name!r}. Keep one of them.")
        table.refuse(column.isna().to_numpy(), f"{name!r} value", "missing", "Fill or remove them.")
        if column.dtype.kind in "fiu":
            columns[name] = table.numbers(name)
        elif column.dtype.kind == "b":
            columns[name] = column.to_numpy(dtype=float)
        else:
            labels = column if column.dtype == "category" else column.astype(str).astype("category")
            columns[name] = labels.cat.remove_unused_categories().cat.rename_categories(str).array
    return pd.DataFrame(columns, index=range(len(table)))


def _column_names(formula: "SimpleFormula") -> set[str]:
    names = set()
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.add(factor.expr)
        elif factor.eval_method.value == "python":
            names |= set(re.findall("`([^`]*)`", factor.expr))
            nodes = list(ast.walk(ast.parse(re.sub("`[^`]*`", "0", factor.expr))))
            called = [n.func for n in nodes if isinstance(n, ast.Call)]
            called += [n.value for n in nodes if isinstance(n, ast.Attribute)]
            names |= {n.id for n in nodes if isinstance(n, ast.Name) and n not in called}
    return names


class Terms:
    """A formula's columns, less the intercept, with the centring and levels of the first rows."""

    def __init__(self, text: str, frame: pd.DataFrame) -> None:
        self.text, formula = text, parse(text)
        for name in sorted(_column_names(formula)):
            if (
                frame[name].dtype == "category"
                and (n := len(frame[name].cat.categories)) > MAX_TERMS
            ):
                raise DataError(
                    f"{name!r} holds text with {n:,} different values, and a formula may make "
                    f"{MAX_TERMS} columns. Make it numbers, merge values, or use (1 | {name})."
                )
        self._spec = self._evaluate(formula, frame).model_spec
        if not 1 < len(self._spec.column_names) <= MAX_TERMS + 1:
            raise DataError(
                f"The formula {text!r} makes {len(self._spec.column_names) - 1} columns from these "
                f"data. It must make from 1 to {MAX_TERMS}."
            )

    def __call__(self, frame: pd.DataFrame) -> pd.DataFrame:
        """For these rows, or any others with the same columns."""
        matrix = self._evaluate(self._spec, frame)
        matrix = pd.DataFrame(np.asarray(matrix, float), columns=list(matrix.columns))
        if bad := list(matrix.columns[~np.isfinite(matrix).all()]):
            raise DataError(
                f"{', '.join(bad)} is not finite in every row. Change the formula {self.text!r}."
            )
        return matrix.drop(columns="Intercept")

    def _evaluate(self, formula: "SimpleFormula | ModelSpec", frame: pd.DataFrame) -> pd.DataFrame:
        from formulaic.errors import DataMismatchWarning, FormulaicError

        try:
            # What is not finite is refused later. Formulaic would take a new level for the first.
            with (
                np.errstate(all="ignore"),
                warnings.catch_warnings(action="error", category=DataMismatchWarning),
            ):
                return formula.get_model_matrix(frame, context={}, na_action="ignore")
        except (FormulaicError, DataMismatchWarning, ValueError) as error:
            reason = str(error).partition(" They are being")[0]
            raise DataError(f"The formula {self.text!r} fails on these data: {reason}") from error


def refuse_collinear(terms: pd.DataFrame) -> None:
    """Name the first column that the intercept and the earlier columns already span."""
    centred = (terms - terms.mean()).to_numpy()
    left = np.zeros(terms.shape[1])
    diagonal = np.abs(np.diag(np.linalg.qr(centred, mode="r")))
    left[: diagonal.size] = diagonal
    for name in terms.columns[left <= 1e-9 * np.linalg.norm(terms, axis=0)]:
        raise DataError(
            f"The term {name} is constant in these data, or follows from the terms before it, so "
            "its effect cannot be estimated. Take it out of the formula."
        )
