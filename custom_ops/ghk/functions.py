"""The special functions of the GHK recursion, accurate however far into a tail they are used."""

import math

import numpy as np

from ..compiled import inlined, kernel, polynomial
from ..elementary import exp, log, normal_cdf

# Wichura (1988), algorithm AS 241: numerators and denominators, highest power first.
# fmt: off
_CENTRE = (
    (2509.0809287301226727, 33430.575583588128105, 67265.770927008700853, 45921.953931549871457,
     13731.693765509461125, 1971.5909503065514427, 133.14166789178437745, 3.387132872796366608),
    (5226.495278852854561, 28729.085735721942674, 39307.89580009271061, 21213.794301586595867,
     5394.1960214247511077, 687.1870074920579083, 42.313330701600911252, 1.0),
)
_TAIL = (
    (7.7454501427834140764e-4, 0.0227238449892691845833, 0.24178072517745061177,
     1.27045825245236838258, 3.64784832476320460504, 5.7694972214606914055,
     4.6303378461565452959, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.475938084995344946e-4, 0.0151986665636164571966,
     0.14810397642748007459, 0.68976733498510000455, 1.6763848301838038494,
     2.05319162663775882187, 1.0),
)
_FAR_TAIL = (
    (2.01033439929228813265e-7, 2.71155556874348757815e-5, 0.0012426609473880784386,
     0.026532189526576123093, 0.29656057182850489123, 1.7848265399172913358,
     5.4637849111641143699, 6.6579046435011037772),
    (2.04426310338993978564e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5,
     7.868691311456132591e-4, 0.0148753612908506148525, 0.13692988092273580531,
     0.59983220655588793769, 1.0),
)
# fmt: on


@inlined
def _rational(coefficients: tuple[tuple[float, ...], ...], x: float) -> tuple[float, float]:
    return polynomial(coefficients[0], x), polynomial(coefficients[1], x)


@kernel
def truncated_quantiles(share: np.ndarray, log_mass: np.ndarray, z: np.ndarray) -> None:
    """Fill in each z for which Φ(z) = share × mass."""
    for i in range(z.size):
        p = share[i] * exp(log_mass[i])
        depth = math.sqrt(-log(min(p, 1 - p)))
        if abs(p - 0.5) <= 0.425:
            above, below = _rational(_CENTRE, 0.180625 - (p - 0.5) ** 2)
            above *= p - 0.5
        elif depth <= 5:
            above, below = _rational(_TAIL, depth - 1.6)
        else:
            above, below = _rational(_FAR_TAIL, depth - 5)
        z[i] = math.copysign(above / below, p - 0.5) if p > 1e-300 else math.nan
    for i in range(z.size):
        if math.isnan(z[i]):
            log_p = log(share[i]) + log_mass[i]
            z[i] = -math.sqrt(-2 * log_p)
            for _ in range(5):  # Newton's method.
                _, level, slope = normal_cdf(z[i])
                z[i] -= (level - log_p) / slope


@kernel
def wright_omega(x: np.ndarray) -> np.ndarray:
    """Each y for which y + ln y = x, by two steps of Fritsch, Shafer and Crowley (1973)."""
    y = np.empty(x.size)
    for i in range(x.size):
        near = 0.56714 + x[i] * (0.36190 + x[i] * (0.0677 - 0.0007 * x[i]))
        y[i] = exp(x[i]) if x[i] < -2 else near if x[i] < 2 else x[i] - log(x[i]) * (1 - 1 / x[i])
    for _ in range(2):
        for i in range(x.size):
            residual = x[i] - y[i] - log(y[i])
            ratio = residual / (1 + y[i])
            curve = 2 * (1 + y[i] + residual * (2 / 3))
            y[i] *= 1 + ratio * (curve - ratio) / (curve - 2 * ratio) if x[i] > -37 else 1.0
    return y
