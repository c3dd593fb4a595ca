"""The meaning of the variables that formulas add."""

from collections.abc import Mapping, Sequence

from laborzoo.results.description import Description, Term

from .design import Formula
from .links import Link

_SCALES = {Link.IDENTITY: "", Link.LOG: "the log of ", Link.LOGIT: "the log odds of "}


def with_formulas(
    own: Description,
    formulas: Mapping[str, Formula],
    texts: Mapping[str, str],
    derived: Sequence[str],
) -> Description:
    """A model's own description, with a sentence and the terms for each of its formulas."""
    equations, terms = list(own.equations), dict(own.terms)
    groups = dict.fromkeys(group for formula in formulas.values() for group in formula.groups)
    for name in (*derived, *formulas) if formulas else ():
        term = own.terms.get(name, Term("", name))
        if name in derived:
            mean = Term("", f"{term.words}: mean over the data", term.unit)
            terms.setdefault(f"mean_{name}", mean)
        terms |= {f"{name}_by_{g}": term._replace(words=f"{term.words}, by {g}") for g in groups}
    for name, formula in formulas.items():
        term = own.terms.get(name, Term("", name))
        on, unit = f"{_SCALES[formula.link]}{name}", term.unit * (formula.link is Link.IDENTITY)
        terms[formula.effects] = Term("", f"effect of each covariate on {on}", unit)
        for group in formula.groups:
            terms[formula.sd(group)] = Term("", f"sd of {on} across values of {group}", unit)
            how = "factor on" if formula.link is Link.LOG else "shift in"
            terms.setdefault(formula.by(group), Term("", f"{how} {name}, by {group}"))
        pooled = " Each group's effect is drawn from a normal distribution." * bool(formula.groups)
        equations.append((f"People differ in {on}, by the formula {texts[name]}.{pooled}", ""))
    return Description(equations, terms)
