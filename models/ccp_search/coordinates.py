"""The coordinates in which samplers move: each parameter in units of its approximate posterior."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import SimplexTransform, Transform
from pytensor.compile.mode import Mode
from pytensor.tensor import TensorVariable

from ..definition import Parameters
from ..parameters import Parameter
from ..priors import Prior
from ..transforms import Coordinate, Linear, Positive
from ..variables import natural_coordinate
from .data import Careers
from .options import Options
from .priors import DIMS, coordinates
from .samplers import Approximation, approximate


class Standardised(Coordinate):
    """Another transform, moved and scaled so that the approximate posterior has mean 0 and sd 1.

    ``find`` searches for that posterior, and is called only once the transform is used.
    """

    def __init__(self, parameter: str, inner: Transform, find: Callable[[], Approximation]) -> None:
        self.parameter, self.inner, self.find = parameter, inner, find

    def free_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (shape[0] - 1,) if isinstance(self.inner, SimplexTransform) else shape

    def backward(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        centre, scale = self._moments
        return self.inner.backward(centre + scale * x)

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        centre, scale = self._moments
        return (self.inner.forward(value) - centre) / scale

    def log_jac_det(self, x: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        centre, scale = self._moments
        return self.inner.log_jac_det(centre + scale * x).sum() + np.log(scale).sum()

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        draws = pt.constant(self.find().starts[self.parameter])
        free = self.inner.forward(draws).eval(mode=Mode(linker="py", optimizer=None))
        return free.mean(axis=0), free.std(axis=0)


def declare(given: Parameters, options: Options, data: Careers) -> None:
    """Label the dimensions, and add each parameter that has a prior."""
    bins = list(range(1, data.bins.levels.size + 1))
    for dim, labels in (coordinates(options) | {"wage_bin": bins, "next_wage_bin": bins}).items():
        if labels:
            given.coord(dim, labels)
    find = partial(approximate, options, data, given.priors)
    for name in filter(given.free, given.priors):
        inner = _unconstraining(given.priors[name], given.parameters[name])
        given.add(name, Standardised(name, inner, find), DIMS[name])


def _unconstraining(prior: Prior, parameter: Parameter) -> Transform:
    if prior.joint:
        return pm.distributions.transforms.simplex
    if parameter.structure == "increasing" and parameter.shape != (1,):
        return pm.distributions.transforms.ordered
    plain = {(-math.inf, math.inf): Linear(0.0, 1.0), (0.0, math.inf): Positive(1.0)}
    return plain.get(prior.support) or natural_coordinate(prior)
