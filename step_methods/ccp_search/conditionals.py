"""The draws of a sweep: the types, the first wages' parameters, and a block by NUTS."""

import math

import numpy as np
from numpy.random import Generator

from laborzoo.custom_ops.compiled import kernel

from ..draws import truncated_normal
from .blocks import Block
from .cells import WORKERS, Histories
from .nuts import transition
from .ridges import Bend, straightened


@kernel
def draw_types(
    rng: Generator, histories: Histories, posterior: np.ndarray, size: int, drawn: np.ndarray
) -> np.ndarray:
    """Each type's counts in ``size`` cells. The types go into ``drawn``, history by history."""
    starts, cells, amounts, workers = histories
    last, worker = posterior.shape[1] - 1, 0
    counts = np.zeros((last + 1, size))
    for i in range(workers.size):
        for _ in range(int(workers[i])):
            left, r = rng.random(), 0
            for earlier in range(last):
                left -= posterior[i, earlier]
                r += left >= 0
            drawn[worker], worker = r, worker + 1
            counts[r, WORKERS] += 1
            for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                counts[r, np.uint64(cells[k])] += amounts[k]
    return counts


@kernel
def draw_truncated(
    rng: Generator, count: int, mean: float, sd: float, lower: float, upper: float
) -> tuple[float, float]:
    """The sum and the sum of squares of so many normal draws between two bounds."""
    total = squares = 0.0
    for _ in range(count):
        value = truncated_normal(rng, mean, sd, lower, upper)
        total, squares = total + value, squares + value * value
    return total, squares


@kernel
def draw_block(
    rng: Generator, block: Block, bend: Bend, z: np.ndarray, root: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray, float, int, bool]:
    """One transition of NUTS on the aggregated counts."""
    return transition(rng, straightened, (block, bend), z, root, step)


def complete_first_wages(
    rng: Generator, cells: np.ndarray, means: np.ndarray, sds: np.ndarray, floors: np.ndarray
) -> np.ndarray:
    """Draw the censored log wages. Returns the count, sum and squares, each by type and period."""
    moments = cells[..., :3].copy()
    for r, period in zip(*np.nonzero(cells[..., 3]), strict=True):
        count = round(cells[r, period, 3])
        drawn = draw_truncated(rng, count, means[r, period], sds[r], -math.inf, floors[period])
        moments[r, period] += count, *drawn
    return np.moveaxis(moments, -1, 0)


def draw_location(
    rng: Generator,
    weight: float,
    weighted_sum: float,
    prior: np.ndarray,
    bounds: tuple[float, float] = (-math.inf, math.inf),
) -> float:
    """A normal mean, from its data's precision and precision-weighted sum."""
    precision = prior[1] + weight
    mean = (prior[0] * prior[1] + weighted_sum) / precision
    return draw_truncated(rng, 1, mean, precision**-0.5, *bounds)[0]


def draw_sd(rng: Generator, count: float, squares: float, prior: np.ndarray) -> float:
    """A normal sd, under a gamma prior on the precision."""
    shape, rate = -prior[2] / 2, prior[3]
    return math.sqrt((rate + squares / 2) / rng.standard_gamma(shape + count / 2))
