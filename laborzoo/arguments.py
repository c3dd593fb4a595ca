"""Checks on the arguments that many calls share."""

from numbers import Integral
from typing import Any

import numpy as np

from laborzoo.errors import SpecificationError


class Unset(int):
    """A default, which can be told from the same number given by the user."""


DRAWS = Unset(1000)


def whole_number(name: str, value: Any, least: int) -> int:
    """An integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SpecificationError(
            f"{name} must be a whole number of at least {least}, not {value!r}."
        )
    return int(value)


def generator(random_seed: Any) -> np.random.Generator:
    """A generator from a seed, from another generator, or from the system if None."""
    if random_seed is None or isinstance(random_seed, np.random.Generator):
        return np.random.default_rng(random_seed)
    return np.random.default_rng(whole_number("random_seed", random_seed, least=0))


def probability(name: str, value: Any) -> float:
    """A number strictly between 0 and 1."""
    if not (isinstance(value, float) and 0 < value < 1):
        raise SpecificationError(f"{name} must lie between 0 and 1, not {value!r}.")
    return value


def evenly(total: int, most: int | None) -> np.ndarray:
    """Up to ``most`` evenly spaced indices below ``total``; all of them if ``most`` is None."""
    return np.linspace(0, total - 1, min(total, most or total)).round().astype(int)
