"""A change in benefits, under names that mean the same in every model."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from laborzoo.errors import SpecificationError
from laborzoo.results.noted import noted
from laborzoo.results.policy import described

from .parameters import Parameter
from .priors import is_number

type Meaning = Literal["change", "level", "factor"]

BENEFITS = "benefit", "benefit_change", "benefit_level", "benefit_factor"
"""With ``current_benefit``, the keywords that ``under_benefit`` reads."""

_READ_AS = {
    "change": "an amount added to the benefit",
    "level": "the new level of the benefit",
    "factor": "a multiple of today's benefit",
}
_STEP = 1e-4


def under_benefit(
    means: Meaning,
    policy: Mapping[str, Any],
    solve: Callable[[dict[str, Any]], pd.DataFrame],
    in_force: float | None = None,
) -> pd.DataFrame:
    """``solve`` knows only ``benefit``, which it reads as ``means``. A list of them gives it an
    index level of that name. ``in_force`` is the benefit in the data, if the model knows it."""
    others = {name: x for name, x in policy.items() if name not in (*BENEFITS, "current_benefit")}
    today = _today(policy.get("current_benefit"), in_force)
    names = [name for name in BENEFITS if policy.get(name) is not None]
    if names[1:]:
        raise SpecificationError(f"{' and '.join(names)} each set the benefit. Give one of them.")
    if not names:
        return solve(others)
    [name], given = names, policy[names[0]]
    meant = name.partition("_")[2] or means
    own = given if meant == means else _converted(name, given, meant, means, today)
    table, note = solve(others | {"benefit": own}), f"{name} is read as {_READ_AS[meant]}"
    if "benefit" in table.index.names:
        labels = dict(zip(map(float, np.ravel(own)), map(float, np.ravel(given)), strict=True))
        table = table.rename(index=labels, level="benefit").rename_axis(index={"benefit": name})
    if name == "benefit":
        return noted(table, f"{note}. benefit_{means} means that in every model.")
    return noted(table, note + (f", from {today:g} today." if meant != means else "."))


def _today(current: object, in_force: float | None) -> float | None:
    if current is None:
        return in_force
    current = Parameter(None, at_least=0.0).checked_value("current_benefit", current)
    if in_force is not None and current != in_force:
        raise SpecificationError(
            f"The model was fitted with a benefit of {in_force:g}. Drop current_benefit, or fit "
            f"again with benefit={current:g}."
        )
    return current


def _converted(name: str, given: object, meant: str, means: Meaning, today: float | None) -> Any:
    values = np.array(given, dtype=object)
    if not (values.size and all(is_number(x) and np.isfinite(x) for x in values.flat)):
        raise SpecificationError(f"{name} must be a number, or a list of them, not {given!r}.")
    if today is None:
        raise SpecificationError(
            f"{name} needs the benefit that was paid, which this model does not know. Give "
            f"current_benefit too, or use benefit_{means}."
        )
    if today == 0 and "factor" in (meant, means):
        other = "benefit_change" if meant == "factor" else "a current_benefit above 0"
        raise SpecificationError(f"No benefit is paid today, so it has no multiple. Give {other}.")
    x = values.astype(float)
    level = {"change": today + x, "level": x, "factor": today * x}[meant]
    if (level < 0).any():
        raise SpecificationError(f"{name}={given!r} takes a benefit of {today:g} below 0.")
    return (level / today if means == "factor" else level - today * (means == "change")).tolist()


def elasticity(
    duration: Callable[[float], np.ndarray],
    level: float,
    current_benefit: float | None,
    wage: float,
    means: Literal["change", "factor"] = "change",
) -> pd.DataFrame:
    """d ln D/d ln b and d ln D/db, where D is the mean duration and b the benefit.

    ``duration`` gives D by posterior draw, from a change in b or a factor on it. If b is not
    known, it is taken to be half of ``wage``.
    """
    benefit = wage / 2 if current_benefit is None else current_benefit
    benefit = Parameter(1.0).checked_value("current_benefit", benefit)
    today, higher = (1.0, 1 + _STEP) if means == "factor" else (0.0, _STEP * benefit)
    slope = np.log(np.asarray(duration(higher)) / np.asarray(duration(today))) / _STEP
    draws = pd.DataFrame({"elasticity": slope, "semi_elasticity": slope / benefit})
    rests = "semi_elasticity" if means == "factor" else "elasticity"
    notes = [
        "elasticity is the percentage rise in mean duration when benefits rise by 1%, and "
        "semi_elasticity the rise in its log when they rise by one unit of money.",
        f"{rests} rests on a benefit of {benefit:.4g}"
        + ", half the typical wage. Pass current_benefit= for your own" * (current_benefit is None)
        + ".",
    ]
    return noted(described(draws, level).rename_axis("outcome"), *notes)
