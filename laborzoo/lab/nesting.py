"""Which specifications are special cases of others, and which lie on the edge of those."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from laborzoo.errors import SpecificationError
from laborzoo.models.base import Model, Problem


class _Option(NamedTuple):
    """Whether one value is a special case of another. ``edge`` says why that is not regular."""

    within: Callable[[Any, Any], bool]
    edge: str = ""


def _is(*pair: object) -> Callable[[Any, Any], bool]:
    return lambda *values: values == pair


_FEWER_TYPES = _Option(
    lambda fewer, more: fewer < more,
    "A type that is absent has a share of 0, which is the edge of its range, and its other "
    "parameters then mean nothing.",
)
_NO_SPREAD = "An sd of 0 is the edge of its range, and there the data bound the parameters."
_OPTIONS = {
    ("mccall", "offers"): _Option(_is("exponential", "gamma")),
    ("mccall", "measurement_error"): _Option(_is(False, True), _NO_SPREAD),
    ("flinn-heckman", "measurement_error"): _Option(_is(False, True), _NO_SPREAD),
    ("job-ladder", "reallocation"): _Option(_is(False, True)),
    ("burdett-mortensen", "extension"): _Option(lambda a, b: a is None or b == "both", _NO_SPREAD),
    ("albrecht-axell", "types"): _FEWER_TYPES,
    ("albrecht-axell", "equilibrium"): _Option(_is(True, False)),
    ("albrecht-axell", "shares"): _Option(_is("binomial", "free")),
    ("albrecht-axell", "leisure"): _Option(_is("polynomial", "free")),
    ("albrecht-axell", "degree"): _Option(lambda lower, higher: lower < higher),
    ("albrecht-axell", "errors"): _Option(_is("common", "separate")),
    ("geweke-keane", "degree"): _Option(lambda lower, higher: lower < higher),
    ("ccp-search", "types"): _FEWER_TYPES,
    ("general-ccp-search", "utility"): _Option(_is("log", "crra")),
}
_NOT_OF_THE_LIKELIHOOD = "wage_scale", "formulas"


class Nesting(NamedTuple):
    """``edges`` are the parameters fixed at an end of their range. ``irregular`` are sentences."""

    edges: list[str]
    irregular: list[str]


def nesting(null: Model, general: Model, narrow: Problem, wide: Problem) -> Nesting:
    """Of two models and their problems on one data set. Raises unless the first is nested."""
    if type(null) is not type(general):
        raise _not_nested("they are different models")
    ours, theirs, irregular = null._options(), general._options(), []
    differing = [n for n in ours | theirs if ours.get(n) != theirs.get(n)]
    # Without the equilibrium, or without an error, the options that describe it do nothing.
    idle = {"error"} if ours.get("extension", "error") in (None, "productivity") else set()
    if theirs.get("equilibrium") is False:
        idle |= {"discount", "leisure", "degree", "benefit", "minimum_wage", "matching_exponent"}
    if theirs.get("leisure") == "free":
        idle.add("degree")
    for name in (n for n in differing if n not in (*idle, *_NOT_OF_THE_LIKELIHOOD)):
        option, values = _OPTIONS.get((null.name, name)), (ours.get(name), theirs.get(name))
        if option is None or not option.within(*values):
            raise _not_nested(f"{name} is {values[0]!r} in one and {values[1]!r} in the other")
        irregular += [option.edge] * bool(option.edge)

    parameters, fixed = general._all_parameters(), narrow.fixed
    for name, value in wide.fixed.items():
        is_default = name not in narrow.priors and np.array_equal(value, parameters[name].default)
        if not (is_default or np.array_equal(fixed.get(name, np.nan), value)):
            raise _not_nested(f"the second fixes {name}, and the first does not fix it there")
    for name, terms in narrow.design.terms.items():
        if not {*terms} <= {*wide.design.terms.get(name, ())}:
            raise _not_nested(f"the formula for {name} has a term that the second lacks")
    # An optional rate that the data did not bring in is 0.
    absent = {n: 0.0 for n in wide.priors if n not in narrow.priors and parameters[n].at_least == 0}
    freed = {n: x for n, x in (absent | fixed).items() if n in wide.priors and n not in wide.fixed}
    ends = {n: np.isin(x, parameters[n].bounds).sum() for n, x in freed.items()}
    return Nesting([name for name, count in ends.items() for _ in range(count)], irregular)


def _not_nested(why: str) -> SpecificationError:
    return SpecificationError(
        f"The first model is not a special case of the second: {why}. Put the restricted model "
        "first. For models that are not nested, use lz.compare_models."
    )
