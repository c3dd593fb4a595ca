"""Maps from the real line onto a parameter's feasible values.

A wall that comes from the data belongs here and not in the prior. Each map puts zero at a
sensible starting value and is scaled so that a unit is a generous step.

A bound may be a function of the parameter's ``anchors``, which are other variables of the model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

type Anchored = float | Callable[..., Any]


def at(quantity: Anchored, inputs: tuple[Any, ...]) -> Any:
    """Evaluate a bound, given the inputs of a ``PriorVariable``."""
    return quantity(*inputs[2:]) if callable(quantity) else quantity


def softplus_inverse(y: Any) -> Any:
    """The x for which ln(1 + eˣ) is y."""
    return y + pt.log1mexp(-y)


class Coordinate(Transform):
    """The base of the maps below."""

    name = "free"
    ndim_supp = 0


@dataclass(frozen=True)
class Linear(Coordinate):
    """centre + scale × x."""

    centre: float
    scale: float

    def backward(self, x: Any, *inputs: Any) -> Any:
        return self.centre + self.scale * x

    def forward(self, value: Any, *inputs: Any) -> Any:
        return (value - self.centre) / self.scale

    def log_jac_det(self, x: Any, *inputs: Any) -> Any:
        return pt.full_like(x, np.log(self.scale))


@dataclass(frozen=True)
class Positive(Coordinate):
    """typical × eˣ."""

    typical: Anchored

    def backward(self, x: Any, *inputs: Any) -> Any:
        return at(self.typical, inputs) * pt.exp(x)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log(value / at(self.typical, inputs))

    def log_jac_det(self, x: Any, *inputs: Any) -> Any:
        return pt.log(at(self.typical, inputs)) + x


@dataclass(frozen=True)
class Above(Coordinate):
    """wall + gap × softplus(x + shift).

    A posterior piled against a wall is about exponential. In logs one of its tails is a cliff on
    which NUTS diverges; under softplus both tails are gentle.
    """

    wall: Anchored
    gap: Anchored
    shift: Anchored = 0.0

    def backward(self, x: Any, *inputs: Any) -> Any:
        distance = pt.softplus(x + at(self.shift, inputs))
        return at(self.wall, inputs) + at(self.gap, inputs) * distance

    def forward(self, value: Any, *inputs: Any) -> Any:
        distance = (value - at(self.wall, inputs)) / at(self.gap, inputs)
        return softplus_inverse(distance) - at(self.shift, inputs)

    def log_jac_det(self, x: Any, *inputs: Any) -> Any:
        return pt.log(at(self.gap, inputs)) - pt.softplus(-x - at(self.shift, inputs))


@dataclass(frozen=True)
class PositiveBelow(Coordinate):
    """wall × exp(−log_gap × softplus(x)): ``Above``, mirrored and in logs."""

    wall: float
    log_gap: float

    def backward(self, x: Any, *inputs: Any) -> Any:
        return self.wall * pt.exp(-self.log_gap * pt.softplus(x))

    def forward(self, value: Any, *inputs: Any) -> Any:
        return softplus_inverse(pt.log(self.wall / value) / self.log_gap)

    def log_jac_det(self, x: Any, *inputs: Any) -> Any:
        scale = np.log(self.wall * self.log_gap)
        return scale - self.log_gap * pt.softplus(x) - pt.softplus(-x)


@dataclass(frozen=True)
class Between(Coordinate):
    """lower + (upper − lower) × logistic(x)."""

    lower: Anchored
    upper: Anchored

    def backward(self, x: Any, *inputs: Any) -> Any:
        lower, upper = at(self.lower, inputs), at(self.upper, inputs)
        return lower + (upper - lower) * pt.sigmoid(x)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.log((value - at(self.lower, inputs)) / (at(self.upper, inputs) - value))

    def log_jac_det(self, x: Any, *inputs: Any) -> Any:
        width = at(self.upper, inputs) - at(self.lower, inputs)
        return pt.log(width) - pt.softplus(x) - pt.softplus(-x)
