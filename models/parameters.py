"""What a model declares about each parameter, and the checks that follow from it."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from laborzoo.errors import SpecificationError, unknown

from .links import Link
from .priors import COVARIANCE_FAMILIES, Prior, frozen, is_number, priors_to_json

_JOINT_FAMILIES = {
    "simplex": ("Dirichlet",),
    "covariance": COVARIANCE_FAMILIES,
    "pooled": ("Pooled",),
}
_LINKS = {(-math.inf, math.inf): Link.IDENTITY, (0.0, math.inf): Link.LOG, (0.0, 1.0): Link.LOGIT}


@dataclass(frozen=True)
class Parameter:
    """A parameter's priors, its legal values, and the unit of its relative priors.

    Values lie strictly between ``above`` and ``below``; ``at_least`` or ``at_most`` replaces one
    of those by a bound that may be reached. An ``optional`` parameter enters the model only when
    the data have the columns for it. In ``shape``, None is a length that the data decide.
    Unless ``varies`` is false, it may differ between people or markets, and so take a formula.
    """

    default: Any
    paper: Any = None
    above: float = 0.0
    unit: Literal["wage", "per wage", "log wage", "sample size"] | None = None
    optional: bool = False
    below: float = math.inf
    at_least: float | None = None
    at_most: float | None = None
    shape: tuple[int | None, ...] = ()
    structure: Literal["simplex", "increasing", "covariance", "pooled", "by type"] | None = None
    varies: bool = True

    @property
    def link(self) -> Link | None:
        """The scale on which a formula shifts it, if it takes one. Its bounds decide that."""
        if not self.varies or self.structure not in (None, "increasing", "by type"):
            return None
        link = _LINKS.get(self.bounds)
        if self.structure == "by type":
            return link
        return link if not self.shape or (link is Link.LOG and len(self.shape) == 1) else None

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the legal range."""
        lower = self.above if self.at_least is None else self.at_least
        return lower, self.below if self.at_most is None else self.at_most

    def checked_value(self, name: str, value: Any) -> Any:
        """A legal value, as a float or an array. One number fills an array of known shape."""
        if getattr(value, "ndim", None) == 0:
            value = np.asarray(value).item()
        if not self.shape:
            if not (is_number(value) and self.allows(value)):
                raise SpecificationError(
                    f"{name} must be a finite number{self._range()}, not {value!r}."
                )
            return float(value)
        fills = is_number(value) and None not in self.shape
        array = np.full(np.array(self.shape), value, object) if fills else np.array(value, object)
        lengths = zip(self.shape, array.shape, strict=False)
        if array.ndim != len(self.shape) or any(n not in (None, m) for n, m in lengths):
            wanted = " by ".join(str(n or "some") for n in self.shape)
            raise SpecificationError(f"{name} must be a list of {wanted} numbers, not {value!r}.")
        if not all(is_number(x) and self.allows(x) for x in array.flat):
            raise SpecificationError(
                f"Every element of {name} must be a finite number{self._range()}, not {value!r}."
            )
        return self._structured(name, array.astype(float))

    def checked_prior(self, name: str, given: Any) -> Any:
        """A legal prior or fixed value."""
        if is_number(given) or isinstance(given, list | tuple | np.ndarray | pd.Series):
            return frozen(self.checked_value(name, given))
        try:
            prior: Any = Prior.parse(given)
        except SpecificationError as error:
            raise SpecificationError(f"In the prior for {name}: {error}") from None
        if prior.relative and self.unit is None:
            raise SpecificationError(f"{name} has no unit, so drop relative=True from its prior.")
        families = _JOINT_FAMILIES.get(str(self.structure), ())
        if (families or prior.joint) and prior.family not in families:
            raise SpecificationError(
                f"{name} cannot have a {prior.family} prior. "
                f"Use {' or '.join(families) or 'a family that describes one number'}."
            )
        if prior.joint:
            return prior
        (lower, upper), (least, most) = self.bounds, prior.support
        if least < lower - 1e-9:
            raise SpecificationError(
                f"{name} must exceed {lower:g}, but {prior} gives mass to lower values. "
                f"Use LogNormal, or TruncatedNormal with lower={lower:g}."
            )
        if most > upper + 1e-9:
            raise SpecificationError(
                f"{name} cannot exceed {upper:g}, but {prior} gives mass to higher values. "
                f"Use Beta, Uniform, or TruncatedNormal with upper={upper:g}."
            )
        return prior

    def absolute(self, prior: Prior | float, wage_scale: float, units: int) -> Prior | float:
        """A prior in the data's own unit."""
        if not (isinstance(prior, Prior) and prior.relative):
            return prior
        if self.unit == "log wage":
            return prior.transformed(shift=math.log(wage_scale))
        scales = {"wage": wage_scale, "per wage": 1 / wage_scale, "sample size": units}
        return prior.transformed(scale=scales[str(self.unit)])

    def allows(self, x: float) -> bool:
        """Whether a number is in range."""
        lower, upper = self.bounds
        return lower < x < upper or x in (self.at_least, self.at_most)

    def _range(self) -> str:
        words = (
            "above" if self.at_least is None else "of at least",
            "below" if self.at_most is None else "at most",
        )
        ends = zip(words, self.bounds, strict=True)
        return " and".join(f" {word} {end:g}" for word, end in ends if math.isfinite(end))

    def _structured(self, name: str, array: np.ndarray) -> np.ndarray:
        if self.structure == "simplex" and np.abs(array.sum(axis=-1) - 1).max() > 1e-8:
            raise SpecificationError(
                f"{name} must sum to one, but {array.tolist()} sums to {array.sum(axis=-1)}. "
                "Divide by the sum."
            )
        if self.structure == "increasing" and not (np.diff(array) > 0).all():
            raise SpecificationError(
                f"{name} must increase from each element to the next, unlike {array.tolist()}. "
                "Put the elements in order, and merge any that are equal."
            )
        if self.structure == "covariance" and not (
            np.allclose(array, array.T, rtol=1e-8, atol=0) and np.linalg.eigvalsh(array)[0] > 0
        ):
            raise SpecificationError(
                f"{name} must be symmetric and positive definite, unlike {array.tolist()}."
            )
        return array


def choose_priors(parameters: Mapping[str, Parameter], given: Any) -> dict[str, Any]:
    """Apply a model's ``priors`` argument: None, "paper", or a mapping of overrides."""
    if not (
        given is None or isinstance(given, Mapping) or (isinstance(given, str) and given == "paper")
    ):
        raise SpecificationError(
            f'priors must be None, "paper" or a dict by variable name, not {given!r}.'
        )
    priors = {
        name: p.paper if given == "paper" and p.paper is not None else p.default
        for name, p in parameters.items()
        if not p.optional
    }
    for name, prior in given.items() if isinstance(given, Mapping) else ():
        if name not in parameters:
            raise SpecificationError(unknown("prior name", name, parameters))
        priors[name] = parameters[name].checked_prior(name, prior)
    return priors


class FrozenMapping(Mapping[str, Any]):
    """A dict that cannot change, and so can be part of a specification."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, name: str) -> Any:
        return self._items[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


class FrozenPriors(FrozenMapping):
    """A model's priors by variable name. ``{**model.priors, "kappa": 3}`` changes one."""

    def to_json(self) -> str:
        """JSON that ``json.loads`` turns back into a ``priors`` argument."""
        return json.dumps(priors_to_json(self))
