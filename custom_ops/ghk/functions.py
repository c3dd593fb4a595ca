"""The special functions of the GHK recursion, accurate however far into a tail they are used."""

import math

from ..compiled import kernel

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
CERTAIN = 8.3
"""Beyond this, Φ is one in double precision."""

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


@kernel
def _rational(coefficients: tuple[tuple[float, ...], ...], x: float) -> float:
    numerator, denominator = 0.0, 0.0
    for k in range(8):
        numerator = numerator * x + coefficients[0][k]
        denominator = denominator * x + coefficients[1][k]
    return numerator / denominator


@kernel
def normal_cdf(z: float) -> tuple[float, float]:
    """Φ(z), which may underflow, and ln Φ(z), which does not."""
    if z > CERTAIN:
        return 1.0, 0.0
    if z > -35:
        mass = 0.5 * math.erfc(-z * math.sqrt(0.5))
        return mass, math.log(mass)
    x = 1 / (z * z)
    series = 1 - x * (1 - 3 * x * (1 - 5 * x * (1 - 7 * x * (1 - 9 * x))))
    log_mass = math.log(-series / z) - 0.5 * z * z - LOG_ROOT_TWO_PI
    return math.exp(log_mass), log_mass


@kernel
def truncated_quantile(share: float, mass: float, log_mass: float) -> float:
    """The z for which Φ(z) = share × mass."""
    p = share * mass
    if abs(p - 0.5) <= 0.425:
        return (p - 0.5) * _rational(_CENTRE, 0.180625 - (p - 0.5) ** 2)
    if p > 1e-300:
        depth = math.sqrt(-math.log(min(p, 1 - p)))
        z = _rational(_TAIL, depth - 1.6) if depth <= 5 else _rational(_FAR_TAIL, depth - 5)
        return math.copysign(z, p - 0.5)
    log_p = math.log(share) + log_mass
    z = -math.sqrt(-2 * log_p)
    for _ in range(5):  # Newton's method. Out here the slope of ln Φ is −z − 1/z.
        z += (normal_cdf(z)[1] - log_p) / (z + 1 / z)
    return z


@kernel
def wright_omega(x: float) -> float:
    """The y for which y + ln y = x, by up to two steps of Fritsch, Shafer and Crowley (1973)."""
    if x < -18:
        y = math.exp(x)
        return y * (1 - y)
    if x < -2:
        y = math.exp(x)
    elif x < 2:
        y = 0.56714 + x * (0.36190 + x * (0.0677 - 0.0007 * x))
    else:
        y = x - math.log(x) * (1 - 1 / x)
    for _ in range(2):
        residual = x - y - math.log(y)
        ratio = residual / (1 + y)
        curve = 2 * (1 + y + 2 * residual / 3)
        y *= 1 + ratio * (curve - ratio) / (curve - 2 * ratio)
        if abs(ratio) < 1e-4:  # The error left is of the order of its fourth power.
            break
    return y
