"""The no-U-turn sampler (Hoffman and Gelman 2014) as a kernel, with multinomial selection.

The counts change at every sweep, and a gradient costs less than a step of a sampler in Python.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel, template

MAX_DEPTH = 10
_DIVERGENCE = 1000.0


@kernel
def _add(x: np.ndarray, scale: float, y: np.ndarray) -> np.ndarray:
    total = np.empty(x.size)
    for j in range(x.size):
        total[j] = x[j] + scale * y[j]
    return total


@kernel
def _turned(span: np.ndarray, first: np.ndarray, last: np.ndarray) -> bool:
    return bool(np.dot(span, first) <= 0 or np.dot(span, last) <= 0)


@template
def transition(
    rng: Generator,
    log_density: Callable[..., Any],
    arguments: Any,
    position: np.ndarray,
    root: np.ndarray,
    step: float,
) -> tuple[np.ndarray, np.ndarray, float, int, bool]:
    """The next position, its gradient, the mean acceptance, the steps taken, and any divergence.

    ``root`` times its transpose is the inverse mass matrix.
    """
    level, gradient = log_density(position, arguments)
    momentum = np.empty(position.size)
    for j in range(position.size):
        momentum[j] = rng.standard_normal()
    energy = np.dot(momentum, momentum) / 2 - level
    ends = [(position, momentum, gradient), (position, momentum, gradient)]
    span, mass, accepted, steps = momentum, 1.0, 0.0, 0

    for depth in range(MAX_DEPTH):
        side = 1 if rng.random() < 0.5 else 0
        (here, momentum, slope), stride = ends[side], step * (2 * side - 1)
        candidate, new_mass = (position, gradient), 0.0
        momenta, sums = [momentum], [np.zeros(position.size)]
        for leaf in range(1, (1 << depth) + 1):
            momentum = _add(momentum, stride / 2, np.dot(slope, root))
            here = _add(here, stride, np.dot(root, momentum))
            level, slope = log_density(here, arguments)
            momentum = _add(momentum, stride / 2, np.dot(slope, root))
            error, steps = np.dot(momentum, momentum) / 2 - level - energy, steps + 1
            if not error < _DIVERGENCE:
                return position, gradient, accepted / steps, steps, True
            weight = math.exp(-error)
            accepted, new_mass = accepted + min(weight, 1.0), new_mass + weight
            if rng.random() * new_mass <= weight:
                candidate = (here, slope)
            momenta.append(momentum)
            sums.append(_add(sums[-1], 1.0, momentum))
            width = 2
            while leaf % width == 0:  # Every subtree that ends at this leaf.
                inner = _add(sums[leaf], -1.0, sums[leaf - width])
                if _turned(inner, momenta[leaf - width + 1], momentum):
                    return position, gradient, accepted / steps, steps, False
                width *= 2
        if rng.random() * mass < new_mass:
            position, gradient = candidate
        ends[side] = (here, momentum, slope)
        span, mass = _add(span, 1.0, sums[-1]), mass + new_mass
        if _turned(span, ends[0][1], ends[1][1]):
            break
    return position, gradient, accepted / steps, steps, False
