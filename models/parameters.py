"""What a model declares about each parameter, and the checks that follow from it."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from laborzoo.errors import SpecificationError, unknown
from laborzoo.models.priors import Prior, is_number, priors_to_json


@dataclass(frozen=True)
class Parameter:
    """A parameter's priors, the value that it must exceed, and the unit of its relative priors.

    An ``optional`` parameter enters the model only when the data have the columns for it.
    """

    default: Prior | float
    paper: Prior | float | None = None
    above: float = 0.0
    unit: Literal["wage", "log wage", "sample size"] | None = None
    optional: bool = False

    def checked_value(self, name: str, value: Any) -> float:
        """A legal value, as a float."""
        if getattr(value, "ndim", None) == 0:
            value = np.asarray(value).item()
        if not (is_number(value) and self.above < value < math.inf):
            bound = f" above {self.above:g}" if math.isfinite(self.above) else ""
            raise SpecificationError(f"{name} must be a finite number{bound}, not {value!r}.")
        return float(value)

    def checked_prior(self, name: str, given: Any) -> Prior | float:
        """A legal prior or fixed value."""
        try:
            prior = Prior.parse(given)
        except SpecificationError as error:
            raise SpecificationError(f"In the prior for {name}: {error}") from None
        if not isinstance(prior, Prior):
            return self.checked_value(name, prior)
        if prior.relative and self.unit is None:
            raise SpecificationError(f"{name} has no unit, so drop relative=True from its prior.")
        if prior.scipy.support()[0] < self.above - 1e-9:
            raise SpecificationError(
                f"{name} must exceed {self.above:g}, but {prior} gives mass to lower values. "
                f"Use LogNormal, or TruncatedNormal with lower={self.above:g}."
            )
        return prior

    def absolute(self, prior: Prior | float, wage_scale: float, units: int) -> Prior | float:
        """A prior in the data's own unit."""
        if not (isinstance(prior, Prior) and prior.relative):
            return prior
        if self.unit == "log wage":
            return prior.transformed(shift=math.log(wage_scale))
        return prior.transformed(scale=wage_scale if self.unit == "wage" else units)


def choose_priors(parameters: Mapping[str, Parameter], given: Any) -> dict[str, Prior | float]:
    """Apply a model's ``priors`` argument: None, "paper", or a mapping of overrides."""
    if not (
        given is None or isinstance(given, Mapping) or (isinstance(given, str) and given == "paper")
    ):
        raise SpecificationError(
            f'priors must be None, "paper" or a dict by variable name, not {given!r}.'
        )
    priors = {
        name: parameter.paper if given == "paper" and parameter.paper else parameter.default
        for name, parameter in parameters.items()
        if not parameter.optional
    }
    for name, prior in given.items() if isinstance(given, Mapping) else ():
        if name not in parameters:
            raise SpecificationError(unknown("prior name", name, parameters))
        priors[name] = parameters[name].checked_prior(name, prior)
    return priors


class FrozenPriors(Mapping[str, Prior | float]):
    """A model's priors by variable name. ``{**model.priors, "kappa": 3}`` changes one."""

    def __init__(self, priors: Mapping[str, Prior | float]) -> None:
        self._priors = dict(priors)

    def __getitem__(self, name: str) -> Prior | float:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __hash__(self) -> int:
        return hash(frozenset(self._priors.items()))

    def __repr__(self) -> str:
        return repr(self._priors)

    def to_json(self) -> str:
        """JSON that ``json.loads`` turns back into a ``priors`` argument."""
        return json.dumps(priors_to_json(self))
