"""Maps from the real line onto a parameter's feasible values.

A wall that comes from the data belongs here and not in the prior. Each map puts zero at a
sensible starting value and is scaled so that a unit is a generous step.

A bound may be a function of the parameter's ``anchors``, which are other variables of the model.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorLike, TensorVariable

from .links import Link

type Anchored = float | Callable[..., TensorVariable]


def at(quantity: Anchored, inputs: tuple[TensorVariable, ...]) -> TensorLike:
    """Evaluate a bound. A coordinate's inputs are a generator, a floor, and then the anchors."""
    return quantity(*inputs[2:]) if callable(quantity) else quantity


def softplus_inverse(y: TensorVariable) -> TensorVariable:
    """The x for which ln(1 + eˣ) is y."""
    return y + pt.log1mexp(-y)


class Coordinate(Transform):
    """The base of the maps below."""

    name = "free"
    ndim_supp = 0

    def free_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the coordinates of a value with this shape."""
        return shape


@dataclass(frozen=True)
class Linear(Coordinate):
    """centre + scale × x. A vector may have a scale for each element."""

    centre: float
    scale: float | tuple[float, ...]

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.centre + x * np.array(self.scale)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return (value - self.centre) / np.array(self.scale)

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.zeros_like(x) + np.log(self.scale)


@dataclass(frozen=True)
class Positive(Coordinate):
    """typical × eˣ."""

    typical: Anchored

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return at(self.typical, inputs) * pt.exp(x)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(value / at(self.typical, inputs))

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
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

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        distance = pt.softplus(x + at(self.shift, inputs))
        return at(self.wall, inputs) + at(self.gap, inputs) * distance

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        distance = (value - at(self.wall, inputs)) / at(self.gap, inputs)
        return softplus_inverse(distance) - at(self.shift, inputs)

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log(at(self.gap, inputs)) - pt.softplus(-x - at(self.shift, inputs))


@dataclass(frozen=True)
class PositiveBelow(Coordinate):
    """wall × exp(−log_gap × softplus(x)): ``Above``, mirrored and in logs."""

    wall: Anchored
    log_gap: float

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return at(self.wall, inputs) * pt.exp(-self.log_gap * pt.softplus(x))

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return softplus_inverse(pt.log(at(self.wall, inputs) / value) / self.log_gap)

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        scale = pt.log(at(self.wall, inputs) * self.log_gap)
        return scale - self.log_gap * pt.softplus(x) - pt.softplus(-x)


@dataclass(frozen=True)
class Between(Coordinate):
    """lower + (upper − lower) × logistic(x)."""

    lower: Anchored
    upper: Anchored

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        lower, upper = at(self.lower, inputs), at(self.upper, inputs)
        return lower + (upper - lower) * pt.sigmoid(x)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.log((value - at(self.lower, inputs)) / (at(self.upper, inputs) - value))

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        width = at(self.upper, inputs) - at(self.lower, inputs)
        return pt.log(width) - pt.softplus(x) - pt.softplus(-x)


@dataclass(frozen=True)
class SoftlyBelow(Coordinate):
    """A positive value whose posterior is wide below a wall, and falls away fast beyond it.

    The anchors are the wall and the width of that fall, in logs. A step is that long at the wall
    and beyond it, and grows to 1 far below. Zero lies ``start`` below the wall, in logs.
    """

    start: float

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        wall, knee, z = self._frame(x, inputs)
        bent = pt.softplus(z) - pt.softplus(knee)
        return pt.exp(wall - pt.switch(z > knee, bent, pt.sigmoid(knee) * (z - knee)))

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        wall, knee, origin = self._frame(0.0, inputs)
        gap = wall - pt.log(value)
        bent = softplus_inverse(abs(gap) + pt.softplus(knee))
        return pt.switch(gap > 0, bent, knee + gap / pt.sigmoid(knee)) - origin

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        _, knee, z = self._frame(x, inputs)
        return pt.log(self.backward(x, *inputs)) - pt.softplus(-pt.maximum(z, knee))

    def _frame(self, x: TensorLike, inputs: tuple[TensorVariable, ...]) -> tuple[TensorLike, ...]:
        return inputs[2], pt.log(inputs[3]), x + np.log(np.expm1(self.start))


@dataclass(frozen=True)
class Root(Coordinate):
    """An sd, whose variance has the coordinate ``square``."""

    square: Coordinate

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.sqrt(self.square.backward(x, *inputs))

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.square.forward(value**2, *inputs)

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.square.log_jac_det(x, *inputs) - pt.log(2 * self.backward(x, *inputs))


@dataclass(frozen=True, eq=False)
class Whitened(Coordinate):
    """centre + root @ x, for a vector whose covariance is about root @ root.T."""

    centre: np.ndarray
    root: np.ndarray

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.centre + x @ self.root.T

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return (value - self.centre) @ np.linalg.inv(self.root).T

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return pt.zeros_like(x) + np.linalg.slogdet(self.root)[1] / self.centre.size


def inside(room: TensorVariable) -> TensorVariable:
    """The typical distance from a wall of a standard normal whose centre is ``room`` inside it."""
    return pt.exp(pt.arcsinh(room / 2))


@dataclass(frozen=True)
class Around(Coordinate):
    """On the scale of its link, guess + sd × x far from any wall, and ``Above`` near one.

    The anchors are the guess, the sd, and whichever of a lower and an upper wall there are. The
    guess may lie beyond a wall.
    """

    link: Link
    has_lower: bool
    has_upper: bool

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        return self.link.inverse(self._linked(x, inputs)[0])

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        guess, *frame = self._frame(inputs)
        return self._unbent(self.link.of(value), *frame) - self._unbent(guess, *frame)

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        linked, log_slope = self._linked(x, inputs)
        return log_slope + self.link.log_slope(linked)

    def _frame(
        self, inputs: tuple[TensorVariable, ...]
    ) -> tuple[TensorVariable, TensorVariable, TensorVariable, TensorVariable]:
        """The guess moved within the walls, the length of a unit step there, and the walls."""
        guess, sd, *walls = inputs[2:]
        lower, upper = walls[0] if self.has_lower else None, walls[-1] if self.has_upper else None
        if not walls:
            return guess, sd, None, None
        rooms = [] if lower is None else [sd * inside((guess - lower) / sd)]
        rooms += [] if upper is None else [sd * inside((upper - guess) / sd)]
        if len(rooms) == 2:
            rooms = [room * (walls[1] - walls[0]) / sum(rooms) for room in rooms]
        guess = walls[0] - rooms[0] if lower is None else lower + rooms[0]
        return guess, 1 / sum(1 / length for length in (sd, *rooms)), lower, upper

    @staticmethod
    def _unbent(
        linked: TensorVariable, unit: TensorVariable, lower: TensorVariable, upper: TensorVariable
    ) -> TensorVariable:
        origin = next((wall for wall in (lower, upper) if wall is not None), 0.0)
        z = (linked - origin) / unit
        z += 0 if lower is None else pt.log1mexp((lower - linked) / unit)
        return z - (0 if upper is None else pt.log1mexp((linked - upper) / unit))

    def _linked(
        self, x: TensorVariable, inputs: tuple[TensorVariable, ...]
    ) -> tuple[TensorVariable, TensorVariable]:
        guess, unit, lower, upper = self._frame(inputs)
        z, log_unit = x + self._unbent(guess, unit, lower, upper), pt.log(unit)
        if lower is None and upper is None:
            return guess + unit * x, log_unit + pt.zeros_like(x)
        if upper is None:
            return lower + unit * pt.softplus(z), log_unit - pt.softplus(-z)
        if lower is None:
            return upper - unit * pt.softplus(-z), log_unit - pt.softplus(z)
        width = (upper - lower) / unit
        log_slope = log_unit + pt.log1mexp(-width) - pt.softplus(-z) - pt.softplus(z - width)
        return lower + unit * (pt.softplus(z) - pt.softplus(z - width)), log_slope
