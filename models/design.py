"""How parameters differ between people. Those with the same terms and groups form a market."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.random import Generator
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorLike

from laborzoo.data.survey import Survey, read_survey
from laborzoo.data.table import Table
from laborzoo.errors import DataError, SpecificationError, unknown

from . import formulas
from .links import Link
from .parameters import Parameter
from .priors import Prior

MAX_GROUPS = 10_000

type Values = Mapping[str, Any]
"""Parameters by name: numbers, arrays or tensors."""


@dataclass(frozen=True)
class Formula:
    """One parameter's. The elements of a vector share one factor or shift."""

    name: str
    parameter: Parameter
    link: Link
    terms: str | None
    groups: tuple[str, ...]

    @property
    def effects(self) -> str:
        return f"{self.name}_effects"

    def sd(self, group: str) -> str:
        return f"{self.name}_{group}_sd"

    def by(self, group: str) -> str:
        """The variable that has an element for each group."""
        if not self.parameter.shape:
            return f"{self.name}_by_{group}"
        return f"{self.name}_{group}_{'factor' if self.link is Link.LOG else 'shift'}"

    def centre(self, params: Values) -> TensorLike:
        """What the groups vary around, with a last axis along which to meet them."""
        if self.parameter.shape:
            return self.link.inverse(np.zeros(1))
        return _array(params[self.name])[..., None]

    def applied(self, each: TensorLike, vector: TensorLike) -> TensorLike:
        """A vector under each of some factors or shifts, whose axis comes before its own."""
        each, vector = _array(each)[..., None], _array(vector)[..., None, :]
        return each * vector if self.link is Link.LOG else each + vector

    def check(self, priors: Mapping[str, object]) -> None:
        """Refuse priors that do not suit it."""
        effects, own = priors.get(self.effects), priors.get(self.name)
        if isinstance(effects, Prior) and effects.family != "Normal":
            raise SpecificationError(f"The prior on {self.effects} must be Normal.")
        if isinstance(own, float) and own in self.parameter.bounds:
            raise SpecificationError(
                f"Covariates cannot shift {'an' if self.name[0] in 'aeiou' else 'a'} {self.name} "
                f"of {own:g}. Give it a prior."
            )

    def unanchored(self) -> list[str]:
        """A warning for each term that depends on which rows it is worked out from."""
        return [
            f"{term} is worked out from these rows alone, so it may not mean what it did where "
            "the parameters were estimated. A fit's own model, fit.model, remembers it."
            for term in (formulas.learned_terms(self.terms) if self.terms else ())
        ]

    def parameters(self) -> Iterator[tuple[str, Parameter]]:
        """Those that the formula adds. In money, their priors scale with the parameter's."""
        own, optional = self.parameter, self.parameter.optional
        unit = own.unit if self.link is Link.IDENTITY and own.unit == "wage" else None
        width = own.default.parameters.get("sigma", 1.0) if unit else 1.0
        if self.terms:
            prior = Prior("Normal", mu=0, sigma=width, relative=bool(unit))
            yield self.effects, Parameter(prior, None, -math.inf, unit, optional, shape=(None,))
        for group in self.groups:
            prior = Prior("HalfNormal", sigma=width / 2, relative=bool(unit))
            yield self.sd(group), Parameter(prior, unit=unit, optional=optional, varies=False)
            pooled: dict[str, Any] = {"paper": None, "shape": (None,), "structure": "pooled"}
            yield self.by(group), replace(own, default=Prior("Pooled"), **pooled)


def _array(x: TensorLike) -> Any:
    return x if isinstance(x, Variable) else np.asarray(x)


def read_formulas(texts: object, parameters: Mapping[str, Parameter]) -> dict[str, Formula]:
    """A model's ``formulas`` argument, in the order of its parameters."""
    if not isinstance(texts, Mapping):
        raise SpecificationError('formulas must be a dict, as in {"arrival": "~ age"}.')
    links = {name: link for name, parameter in parameters.items() if (link := parameter.link)}
    if texts and not links:
        raise SpecificationError("No parameter of this model can take a formula. Drop formulas.")
    for name in texts.keys() - links.keys():
        raise SpecificationError(unknown("parameter for a formula", name, links))
    return {
        name: Formula(name, parameters[name], link, *formulas.split(texts[name]))
        for name, link in links.items()
        if name in texts
    }


class Encoding:
    """What the formulas learn from some people: each term's centring, and each group's levels."""

    def __init__(self, each: Mapping[str, Formula], people: pd.DataFrame) -> None:
        self.terms = {n: formulas.Terms(f.terms, people) for n, f in each.items() if f.terms}
        self.levels = {g: _labels(people[g]).categories for f in each.values() for g in f.groups}


def _labels(column: pd.Series) -> pd.Categorical:
    if column.dtype != "category" and not (column % 1).any():
        column = column.astype(np.int64)
    return pd.Categorical(column).remove_unused_categories()


@dataclass(frozen=True, eq=False)
class Design:
    """``rows`` and ``market`` are each unit's, and ``covariates`` has a row for each of the data's.

    ``terms`` has, by parameter, a row for each market. ``groups`` has each market's level, by
    column. Levels that the encoding does not know come last.
    """

    rows: np.ndarray
    market: np.ndarray
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)
    terms: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    groups: Mapping[str, pd.Categorical] = field(default_factory=dict)
    encoding: Encoding | None = None
    survey: Survey | None = None

    @classmethod
    def alike(cls, rows: np.ndarray) -> Self:
        """One market for all."""
        return cls(rows, np.zeros(rows.size, np.intp))

    @classmethod
    def of(
        cls,
        each: Mapping[str, Formula],
        covariates: pd.DataFrame,
        rows: np.ndarray,
        encoding: Encoding | None,
    ) -> Self:
        """Apply the formulas. Without an encoding, they learn one from these units."""
        if not each:
            return cls.alike(rows)
        people = covariates.iloc[rows].reset_index(drop=True)
        encoding = encoding or Encoding(each, people)
        groups = {}
        for name, known in encoding.levels.items():
            labels = _labels(people[name])
            groups[name] = labels.set_categories(known.append(labels.categories.difference(known)))
        terms = {name: columns(people) for name, columns in encoding.terms.items()}
        keys = np.column_stack([*terms.values(), *(labels.codes for labels in groups.values())])
        _, first, market = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return cls(rows, market, each, covariates, terms, groups, encoding)._at(first)

    def refined(self, labels: np.ndarray) -> Self:
        """With its markets split wherever the units differ in these further columns."""
        keys = np.column_stack([self.market, labels])
        _, first, market = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return replace(self._at(self.market[first]), market=market)

    def _at(self, rows: np.ndarray) -> Self:
        terms = {name: x.iloc[rows] for name, x in self.terms.items()}
        return replace(self, terms=terms, groups={name: x[rows] for name, x in self.groups.items()})

    @cached_property
    def shares(self) -> np.ndarray:
        """Each market's share of the population."""
        return np.bincount(self.market, self.weights) / self.weights.sum()

    @cached_property
    def weights(self) -> np.ndarray:
        """Each unit's survey weight, or 1."""
        return self.survey.weights if self.survey else np.ones(self.market.size)

    @property
    def columns(self) -> dict[str, Any]:
        """What a model's frame must keep for this design to be made again."""
        return {**self.covariates, **(self.survey.columns if self.survey else {})}

    def means(self, name: str) -> np.ndarray:
        """The mean of each of a formula's terms."""
        return self.shares @ self.terms[name].to_numpy()

    def spreads(self, name: str) -> np.ndarray:
        """The sd of each of a formula's terms."""
        return np.sqrt(self.shares @ (self.terms[name].to_numpy() - self.means(name)) ** 2)

    def some_markets(self, who: np.ndarray, most: int = 30) -> tuple[np.ndarray, np.ndarray]:
        """These units' markets and their shares or, if there are many, those of a spaced sample."""
        people = np.bincount(self.market[who], self.weights[who])
        if np.count_nonzero(people) > most:
            spaced = (np.arange(most) + 0.5) * people.sum() / most
            people = np.bincount(np.searchsorted(people.cumsum(), spaced, "right"))
        return np.flatnonzero(people), people[people > 0] / people.sum()

    def shift(self, name: str, params: Values) -> TensorLike:
        """By market, what the terms and all groupings but the first add on the link's scale."""
        formula, shift = self.formulas[name], np.zeros(self.shares.size)
        if formula.terms:
            columns = self.terms[name]
            shift = _sized(params, formula.effects, "terms", columns.columns) @ columns.to_numpy().T
        for group in formula.groups[1:]:
            own, centre = self._in_groups(formula, group, params), formula.centre(params)
            shift = shift + formula.link.of(own) - formula.link.of(centre)
        return shift

    def value(self, name: str, params: Values) -> TensorLike:
        """A parameter that has a formula, with an axis of markets after any of draws."""
        formula = self.formulas[name]
        first = [self._in_groups(formula, group, params) for group in formula.groups[:1]]
        own = first[0] if first else formula.centre(params)
        if formula.terms or formula.groups[1:]:
            own = formula.link.shifted(own, self.shift(name, params))
        return formula.applied(own, params[name]) if formula.parameter.shape else own

    def by_market(self, params: Values, stacked: bool = False) -> dict[str, Any]:
        """The model's own parameters. If draws are ``stacked``, all get an axis of markets."""
        added = {name for f in self.formulas.values() for name, _ in f.parameters()}
        return {
            name: self.value(name, params)
            if name in self.formulas
            else x[:, None]
            if stacked
            else x
            for name, x in params.items()
            if name not in added
        }

    def at(self, params: Values, markets: np.ndarray) -> dict[str, Any]:
        """The model's own parameters in these markets, which may repeat."""
        values = self.by_market(params)
        return {name: x[markets] if name in self.formulas else x for name, x in values.items()}

    def completed(self, params: Values, rng: Generator) -> dict[str, Any]:
        """With a draw from the population for each group that has no value of its own."""
        params = dict(params)
        for formula in (f for f in self.formulas.values() if f.name in params):
            for group in formula.groups:
                known = np.asarray(params.get(formula.by(group), []))
                wanted = len(self.groups[group].categories) - known.size
                if wanted > 0 and (not known.size or wanted == len(self.new_levels(group))):
                    if formula.sd(group) not in params:
                        raise SpecificationError(
                            f"params lacks {formula.sd(group)}. Give it a value."
                        )
                    shifts = params[formula.sd(group)] * rng.standard_normal(wanted)
                    drawn = formula.link.shifted(formula.centre(params), shifts)
                    params[formula.by(group)] = np.append(known, drawn)
        return params

    def new_levels(self, group: str) -> list[Any]:
        """Those that the encoding has not seen."""
        known = len(self.encoding.levels[group]) if self.encoding else 0
        return list(self.groups[group].categories[known:])

    def check(self) -> None:
        """Refuse terms and groups whose effects could not be estimated."""
        for terms in self.terms.values():
            formulas.refuse_collinear(terms)
        for name, labels in self.groups.items():
            if not 2 <= len(labels.categories) <= MAX_GROUPS:
                raise DataError(
                    f"{name!r} has {len(labels.categories):,} different values, and (1 | {name}) "
                    f"needs from 2 to {MAX_GROUPS:,}. Change the column, or the formula."
                )

    def doubts(self) -> list[str]:
        """Warnings, if a formula does not mean what it seems to."""
        return [w for f in self.formulas.values() if f.terms for w in formulas.lost_powers(f.terms)]

    def caveats(self) -> list[str]:
        """Warnings, if a parameter's prior describes someone unlike anyone in the data."""
        return [
            f"{name} and its prior describe a person whose {term} is 0, which is far outside the "
            f"data, so that prior also constrains the effect. Use center({term}) in the formula."
            for name, terms in self.terms.items()
            for term in terms.columns[np.abs(self.means(name)) > 10 * self.spreads(name)]
        ]

    def _in_groups(self, formula: Formula, group: str, params: Values) -> TensorLike:
        labels = self.groups[group]
        values = _sized(params, formula.by(group), "groups", labels.categories)
        return values[..., labels.codes.astype(np.int64)]


def _sized(params: Values, name: str, what: str, labels: Collection[Any]) -> Any:
    if name not in params:
        raise SpecificationError(f"params lacks {name}. Give it a value.")
    values = _array(params[name])
    if not isinstance(values, Variable) and values.shape[-1] != len(labels):
        raise SpecificationError(
            f"{name} has {values.shape[-1]} elements. Give one for each of the formula's {what}, "
            f"in this order: {', '.join(map(str, labels))}."
        )
    return values


def read_design(
    each: Mapping[str, Formula],
    texts: Mapping[str, str],
    table: Table,
    outcomes: Collection[str],
    encoding: Encoding | None,
) -> Design:
    """For the units of a table, in which a row with a count of 3 is three."""
    rows = np.repeat(np.arange(len(table)), table.counts())
    design = Design.of(each, formulas.covariates(texts.values(), table, outcomes), rows, encoding)
    return replace(design, survey=read_survey(table, rows))
