"""What Koop's kernels pass around: the parameter vector, the priors and the wages."""

import math
from typing import NamedTuple

import numba
import numpy as np

from laborzoo.custom_ops.compiled import kernel

# Places in the parameter vector: r, p, μπ, σπ, με, σε, κ and α. No model uses them all.
RESERVATION, PRODUCTIVITY, MEAN, SD, ERROR_MEAN, ERROR_SD, KAPPA, CONCENTRATION = range(8)
EARNINGS = 8  # Holds 1 if the wages are a cross-section of the employed, and not offers.
PLACES = 9

# Places in a sweep's statistics.
FALLBACKS, REJECTIONS, CLUSTERS = range(3)


class Priors(NamedTuple):
    """Two numbers for each place, and whether the sampler draws it.

    They are the mean and sd of ln r, ln p, μπ or με, or the shape and rate of σπ⁻², σε⁻² or α.
    """

    numbers: np.ndarray
    free: np.ndarray


class Wages(NamedTuple):
    """All wages, the distinct ones, and how often each of those occurs.

    The exact wages come first, in increasing order, and then the caps of the top-coded ones, in
    the same. ``exact`` and ``distinct_exact`` say where the caps start.
    """

    all: np.ndarray
    distinct: np.ndarray
    ties: np.ndarray
    exact: int
    distinct_exact: int
    mean: float
    sd: float


@kernel
def heaps(wages: Wages, top_coded: bool) -> tuple[np.ndarray, np.ndarray]:
    """The distinct caps or the distinct exact wages, and how often each occurs."""
    split = wages.distinct_exact
    start, stop = (split, wages.distinct.size) if top_coded else (0, split)
    return wages.distinct[start:stop], wages.ties[start:stop]


@kernel
def is_earnings(state: np.ndarray) -> bool:
    """Whether the wages are a cross-section of the employed."""
    return state[EARNINGS] == 1


@kernel
def beta_of(state: np.ndarray) -> float:
    """β = 1/(1+κ)."""
    return 1 / (1 + state[KAPPA])


@kernel
def least_productivity(wage: float, r: float, beta: float) -> float:
    """The p at which ``wage`` is the highest offer h, by (2.3)."""
    return r + (wage - r) / (1 - beta**2)


@kernel
def least_reservation_wage(wage: float, p: float, beta: float) -> float:
    """The r at which ``wage`` is the highest offer h."""
    return p - (p - wage) / beta**2


@kernel
def prior_of(priors: Priors, place: int) -> tuple[float, float]:
    """The two numbers of one place's prior."""
    return priors.numbers[place, 0], priors.numbers[place, 1]


@kernel
def log_prior(state: np.ndarray, priors: Priors) -> float:
    """The density of the free ones among r, p, μπ, ln σπ, με and ln σε."""
    total = 0.0
    for place in (RESERVATION, PRODUCTIVITY):
        if priors.free[place]:
            x = math.log(state[place])
            total -= x + 0.5 * ((x - priors.numbers[place, 0]) / priors.numbers[place, 1]) ** 2
    for mean, sd in ((MEAN, SD), (ERROR_MEAN, ERROR_SD)):
        if priors.free[mean]:
            total -= 0.5 * ((state[mean] - priors.numbers[mean, 0]) / priors.numbers[mean, 1]) ** 2
        if priors.free[sd]:
            shape, rate = prior_of(priors, sd)
            total -= 2 * shape * math.log(state[sd]) + rate / state[sd] ** 2
    return total


@kernel
def softplus(x: float) -> float:
    """ln(1 + eˣ): a coordinate that is logarithmic near a wall and linear far from it."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@kernel
def softplus_inverse(y: float) -> float:
    """The x whose softplus is y."""
    return y + math.log(-math.expm1(-y))


@numba.njit(fastmath={"reassoc"}, error_model="numpy")
def _product(values: np.ndarray, origin: float, scale: float) -> float:
    product = 1.0
    for i in range(values.size):
        product *= (values[i] - origin) * scale
    return product


@kernel
def sum_log_distances(values: np.ndarray, origin: float, typical: float) -> float:
    """Σ ln |value − origin|, where ``typical`` is the size of a distance.

    A logarithm costs as much as fifty vectorised multiplications, so take it of products.
    """
    total = values.size * math.log(typical)
    for start in range(0, values.size, 128):
        block = values[start : start + 128]
        product = abs(_product(block, origin, 1 / typical))
        if 1e-200 < product < 1e200:
            total += math.log(product)
        else:
            for value in block:
                total += math.log(abs(value - origin) / typical)
    return total
