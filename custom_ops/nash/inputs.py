"""The arguments of ``nash_equilibrium`` as one array, and what can be wrong with them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from laborzoo.errors import SpecificationError

from .response import MEAN, MINIMUM_WAGE, SCALARS, SD
from .solver import fault

MAX_TYPES = 200
NAMES = (
    "leisure",
    "shares",
    "log_productivity_mean",
    "log_productivity_sd",
    "alpha",
    "exit_rate",
    "discount",
    "benefit",
    "minimum_wage",
    "matching_exponent",
)
FAULTS = (
    "Every argument must be a finite number.",
    "leisure must increase from each type to the next. Put the types in order, and merge equals.",
    "shares must be above 0. Leave out a type that has no workers.",
    "shares must sum to one. Divide them by their sum.",
    "log_productivity_sd must be above 0.",
    "alpha is a probability: it must be above 0 and at most 1.",
    "exit_rate is a probability: it must be at least 0 and below 1.",
    "discount must lie strictly between 0 and 1.",
    "The lowest leisure value plus the benefit must be above 0.",
    "minimum_wage must be at least 0.",
    "matching_exponent must be at least 0.",
)
UNSOLVED = (
    "The equilibrium was not found within the solver's limit. Parameters this extreme, such as a "
    "log_productivity_sd near 0, are beyond double precision."
)
_NO_FIRM = -special.ndtri(np.finfo(float).epsneg)


def check_types(leisure: Sequence[int | None], shares: Sequence[int | None]) -> None:
    """Refuse shapes that give no number of types, or two. None is a length not yet known."""
    if not (leisure and shares):
        raise SpecificationError("leisure and shares must be lists, with one value for each type.")
    lengths = {length for length in (leisure[-1], shares[-1]) if length is not None}
    if len(lengths) > 1:
        raise SpecificationError(
            f"leisure has {leisure[-1]} types and shares has {shares[-1]}. Give one of each a type."
        )
    if not all(1 <= length <= MAX_TYPES for length in lengths):
        raise SpecificationError(f"There must be from 1 to {MAX_TYPES} types, not {min(lengths)}.")


def pack(*arguments: Any) -> np.ndarray:
    """Numbers in the order of ``NAMES``, broadcast and joined along the last axis."""
    arrays = []
    for name, argument in zip(NAMES, arguments, strict=True):
        try:
            arrays.append(np.asarray(argument, dtype=float))
        except (TypeError, ValueError):
            raise SpecificationError(f"{name} must hold numbers, not {argument!r}.") from None
    check_types(arrays[0].shape, arrays[1].shape)
    parts = [*arrays[:2], *(scalar[..., None] for scalar in arrays[2:])]
    try:
        batch = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    except ValueError:
        shapes = ", ".join(f"{name} {x.shape}" for name, x in zip(NAMES, arrays, strict=True))
        raise SpecificationError(
            f"The arguments do not broadcast: {shapes}. Types go on the last axis of leisure and "
            "shares, and the other arguments have no such axis."
        ) from None
    return np.concatenate([np.broadcast_to(p, (*batch, p.shape[-1])) for p in parts], axis=-1)


def no_firm_can_pay(economies: np.ndarray) -> np.ndarray:
    """Whether the share of firms that produce less than the minimum wage rounds to one."""
    with np.errstate(over="ignore"):
        most = np.exp(economies[..., MEAN] + _NO_FIRM * economies[..., SD])
    return economies[..., MINIMUM_WAGE] > most


def check_economies(economies: np.ndarray) -> None:
    """Raise the first fault in any of them."""
    for economy in np.ascontiguousarray(economies).reshape(-1, economies.shape[-1]):
        if (code := fault(economy)) >= 0:
            values = [*economy[:-SCALARS].reshape(2, -1).tolist(), *economy[-SCALARS:].tolist()]
            given = ", ".join(f"{name}={x}" for name, x in zip(NAMES, values, strict=True))
            raise SpecificationError(f"{FAULTS[code]} The economy given has {given}.")
        if no_firm_can_pay(economy):
            raise SpecificationError(unpayable(economy))


def unpayable(economy: np.ndarray) -> str:
    """The message for a minimum wage that no firm can pay."""
    nearly_all = np.exp(economy[MEAN] + special.ndtri(0.999) * economy[SD])
    return (
        f"No firm can pay a minimum wage of {economy[MINIMUM_WAGE]:g}: 99.9% of firms produce less "
        f"than {nearly_all:g} a worker. Lower it, or check that it is in the unit of the wages."
    )
