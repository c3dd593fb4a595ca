"""The alternatives, in the order of the occupations, school and home, and their labels in data."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from laborzoo.errors import SpecificationError

from ..parameters import FrozenMapping
from ..priors import is_number

MAX_OCCUPATIONS = 8


@dataclass(frozen=True)
class Alternatives:
    """``numbers`` takes each name and each label, in its plain form, to a position in ``names``."""

    names: tuple[str, ...]
    numbers: Mapping[str, int]

    @classmethod
    def of(cls, occupations: Any, school: Any, home: Any) -> "Alternatives":
        """From the model's options, once ``checked_occupations`` has seen them."""
        counted = isinstance(occupations, int)
        if not isinstance(occupations, Mapping):
            labels = range(1, occupations + 1) if counted else occupations
            occupations = {x if isinstance(x, str) else f"occupation {x}": x for x in labels}
        names = (*occupations, "school", "home")
        spellings = [*enumerate(names), *enumerate((*occupations.values(), school, home))]
        if counted and (school, home) == ("school", "home"):  # The paper numbers them all.
            spellings += [(k, k + 1) for k in range(len(names))]
        numbers: dict[str, int] = {}
        for k, label in spellings:
            if numbers.setdefault(_plain(label), k) != k:
                raise SpecificationError(
                    f"{label!r} stands for both {names[numbers[_plain(label)]]} and {names[k]}. "
                    "Give each its own label, as in occupations=[3, 4], school=1, home=2."
                )
        return cls(names, numbers)

    @property
    def jobs(self) -> int:
        """J, which is also the position of school."""
        return len(self.names) - 2

    def positions(self, choices: pd.Series) -> np.ndarray:
        """Each choice's position in ``names``, or −1 if it is unknown or missing."""
        codes, labels = pd.factorize(choices)
        return np.array([*(self.numbers.get(_plain(x), -1) for x in labels), -1])[codes]


def checked_label(option: str, label: Any) -> int | str:
    """A word or a whole number."""
    if isinstance(label, str) and label.strip():
        return label
    if is_number(label) and isinstance(label, Integral):
        return int(label)
    raise SpecificationError(f"A label in {option} must be text or a whole number, not {label!r}.")


def checked_occupations(given: Any) -> Any:
    """A count, a tuple of labels, or a frozen mapping from names to labels."""
    checked: Any
    if is_number(given) and isinstance(given, Integral):
        checked = int(given)
    elif isinstance(given, list | tuple):
        checked = tuple(checked_label("occupations", label) for label in given)
        if len(set(checked)) < len(checked):
            raise SpecificationError(f"occupations repeats a label: {given!r}. List each once.")
    elif isinstance(given, Mapping) and all(isinstance(name, str) for name in given):
        checked = FrozenMapping({n: checked_label("occupations", x) for n, x in given.items()})
    else:
        raise SpecificationError(
            "occupations must be a count, a list of labels, or a dict from names to labels, as in "
            f'{{"white collar": 3, "blue collar": 4}}, not {given!r}.'
        )
    if not 1 <= (checked if isinstance(checked, int) else len(checked)) <= MAX_OCCUPATIONS:
        raise SpecificationError(
            f"There must be from 1 to {MAX_OCCUPATIONS} occupations, unlike {given!r}."
        )
    return checked


def _plain(label: Any) -> str:
    """A file may hold 3 as 3.0 or as "3", and "home" as " Home"."""
    return " ".join(str(label).split()).lower().removesuffix(".0")
