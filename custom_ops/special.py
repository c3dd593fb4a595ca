"""Special functions that compiled code needs. Calls into SciPy could not be cached on disk."""

import math

from .compiled import kernel

_TERMS = 1_000_000  # Either expansion below takes about 9√a.


@kernel
def log_normal_tail(z: float) -> float:
    """ln P(Z > z) for a standard normal Z, accurate in both tails."""
    if z < 0:
        return math.log1p(-0.5 * math.erfc(-z / math.sqrt(2)))
    if z < 35:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    x = 1 / (z * z)
    series = 1 - x * (1 - 3 * x * (1 - 5 * x * (1 - 7 * x)))
    return -0.5 * z * z + math.log(series / (z * math.sqrt(2 * math.pi)))


@kernel
def digamma(a: float) -> float:
    """The derivative of ln Γ(a), for a > 0."""
    shift = 0.0
    while 0 < a < 15:
        shift, a = shift + 1 / a, a + 1
    x = 1 / (a * a)
    series = x * (1 / 12 - x * (1 / 120 - x * (1 / 252 - x * (1 / 240 - x / 132))))
    return math.log(a) - 0.5 / a - series - shift


@kernel
def log_gamma_tail(a: float, x: float) -> tuple[float, float]:
    """ln P(X > x) for X ~ Gamma(a, 1) and x > 0, and its derivative in a.

    The series and the continued fraction are differentiated term by term.
    """
    log_front, front_slope = a * math.log(x) - x - math.lgamma(a), math.log(x) - digamma(a)
    if x < a + 1:
        term = total = harmonic = 1 / a
        slope = -term * harmonic
        for n in range(1, _TERMS):
            step = 1 / (a + n)
            term, harmonic = term * x * step, harmonic + step
            total, slope = total + term, slope - term * harmonic
            if term < 1e-17 * total:
                below = math.exp(log_front) * total
                return math.log1p(-below), -below * (front_slope + slope / total) / (1 - below)
    elif x < math.inf:
        b = x + 1 - a  # Lentz's method.
        c, c_slope, d, d_slope = math.inf, 0.0, 1 / b, 1 / (b * b)
        fraction, slope = d, d
        for n in range(1, _TERMS):
            numerator, b = n * (a - n), b + 2
            growth = n * d + numerator * d_slope - 1
            d = 1 / (numerator * d + b)
            d_slope = -d * d * growth
            c, c_slope = b + numerator / c, (n - numerator * c_slope / c) / c - 1
            change = d_slope / d + c_slope / c
            fraction, slope = fraction * c * d, slope + change
            if abs(c * d - 1) < 1e-15 and abs(change) < 1e-14:
                return log_front + math.log(fraction), front_slope + slope
    return math.nan, math.nan
