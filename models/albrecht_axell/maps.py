"""Maps from the real line onto the parameters. Each works in NumPy and in PyTensor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike

from laborzoo.results.fit import fixed_values

from ..links import maths
from ..priors import Prior
from ..variables import support
from .market import Params, leisure_of
from .options import Options
from .priors import parameters_of

MEAN = "log_productivity_mean"

type Mapped = tuple[TensorLike, TensorLike]
"""A value, and the log of the Jacobian's determinant."""


@dataclass(frozen=True)
class Interval:
    """Each element by its logit, its log, or itself, as the bounds require."""

    lower: float
    upper: float

    def backward(self, x: TensorLike) -> Mapped:
        xp = maths(x)
        if math.isfinite(self.lower) and math.isfinite(self.upper):
            width, log_on, log_off = self.upper - self.lower, *_log_odds(x)
            value, log_slope = self.lower + width * xp.exp(log_on), np.log(width) + log_on + log_off
        elif math.isfinite(self.lower):
            value, log_slope = self.lower + xp.exp(x), x
        elif math.isfinite(self.upper):
            value, log_slope = self.upper - xp.exp(x), x
        else:
            value, log_slope = x, xp.zeros_like(x)
        return value, log_slope.sum(axis=-1)

    def forward(self, value: TensorLike) -> TensorLike:
        xp = maths(value)
        if math.isfinite(self.lower):
            x = xp.log(value - self.lower)
            return x - xp.log(self.upper - value) if math.isfinite(self.upper) else x
        return xp.log(self.upper - value) if math.isfinite(self.upper) else value


class Sticks:
    """Probabilities, by the log odds of being beyond each one given that you reach it."""

    def backward(self, x: TensorLike) -> Mapped:
        xp = maths(x)
        log_on, log_off = _log_odds(x)
        beyond = xp.cumsum(log_on, axis=-1)
        logs = xp.concatenate([beyond - log_on + log_off, beyond[..., -1:]], axis=-1)
        return xp.exp(logs), logs.sum(axis=-1)

    def forward(self, value: TensorLike) -> TensorLike:
        xp = maths(value)
        beyond = xp.cumsum(value[..., :0:-1], axis=-1)[..., ::-1]
        return xp.log(beyond) - xp.log(value[..., :-1])


class Increasing:
    """The logs of the gaps between logs, and then the log of the top, which wages pin down."""

    def backward(self, x: TensorLike) -> Mapped:
        xp = maths(x)
        downward = xp.concatenate([-xp.exp(x[..., :-1]), x[..., -1:]], axis=-1)
        logs = xp.cumsum(downward[..., ::-1], axis=-1)[..., ::-1]
        return xp.exp(logs), logs.sum(axis=-1) + x[..., :-1].sum(axis=-1)

    def forward(self, value: TensorLike) -> TensorLike:
        xp = maths(value)
        logs = xp.log(value)
        return xp.concatenate([xp.log(logs[..., 1:] - logs[..., :-1]), logs[..., -1:]], axis=-1)


class Pivoted:
    """μ, as a number of σ's from the log of one type's leisure value.

    Durations tell how many firms can afford that type. Without this, the posterior is a curved
    ridge whose width shrinks with σ.
    """

    def backward(self, x: TensorLike, pivot: TensorLike, sd: TensorLike) -> Mapped:
        return pivot[..., None] + sd[..., None] * x, maths(sd).log(sd) + 0 * x[..., 0]

    def forward(self, value: TensorLike, pivot: TensorLike, sd: TensorLike) -> TensorLike:
        return (value - pivot[..., None]) / sd[..., None]


type Map = Interval | Sticks | Increasing | Pivoted


def _log_odds(x: TensorLike) -> tuple[TensorLike, TensorLike]:
    if maths(x) is pt:
        return -pt.softplus(-x), -pt.softplus(x)
    return -np.logaddexp(0, -x), -np.logaddexp(0, x)


@dataclass
class Coordinates:
    """One market's free parameters as one vector. ``pivot`` is the type for ``Pivoted``, if any."""

    options: Options
    priors: Mapping[str, Any]
    pivot: int | None = None
    maps: dict[str, Map] = field(init=False, default_factory=dict)
    places: dict[str, slice] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        self.parameters = parameters_of(self.options)
        self.priors = {name: x for name, x in self.priors.items() if name in self.parameters}
        self.fixed, self.size = fixed_values(self.priors), 0
        for name, prior in self.priors.items():
            if not isinstance(prior, Prior):
                continue
            parameter = self.parameters[name]
            length = parameter.shape[0] or 1 if parameter.shape else 1
            if parameter.structure == "simplex":
                self.maps[name], length = Sticks(), length - 1
            elif parameter.structure == "increasing":
                self.maps[name] = Increasing()
            elif name == MEAN and self.pivot is not None and np.isinf(support(prior)).all():
                self.maps[name] = Pivoted()
            else:
                self.maps[name] = Interval(*support(prior))
            self.places[name] = slice(self.size, self.size + length)
            self.size += length

    def anchors(self, name: str, params: Params) -> tuple[TensorLike, ...]:
        """The other variables on which a map depends."""
        if not isinstance(self.maps[name], Pivoted):
            return ()
        leisure = leisure_of(self.options, params)[..., self.pivot]
        return maths(leisure).log(leisure + self.options.benefit), params["log_productivity_sd"]

    def backward(self, x: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """For each row of x, the parameters with the fixed ones, and the log Jacobian."""
        params = {name: np.array([value]).repeat(len(x), 0) for name, value in self.fixed.items()}
        total = np.zeros(len(x))
        for name, place in self.places.items():
            value, log_slope = self.maps[name].backward(x[:, place], *self.anchors(name, params))
            params[name] = value if self.parameters[name].shape else value[:, 0]
            total += log_slope
        return params, total

    def forward(self, params: Params) -> np.ndarray:
        """The inverse, of ``stacked`` parameters."""
        parts = [
            each.forward(np.atleast_2d(params[n].T).T, *self.anchors(n, params))
            for n, each in self.maps.items()
        ]
        return np.hstack(parts)

    def sheared(self, x: np.ndarray, params: Params) -> np.ndarray:
        """The point that is ``x`` under another pivot, given its ``params``. Volumes are kept."""
        x = x.copy()
        if MEAN in self.maps:
            mean, anchors = params[MEAN][:, None], self.anchors(MEAN, params)
            x[:, self.places[MEAN]] = self.maps[MEAN].forward(mean, *anchors)
        return x
