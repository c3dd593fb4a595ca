"""exp, ln and Φ in plain arithmetic, so that a compiled loop works on several elements at once.

Numba calls the C library for each element, which takes several times as long.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy import special

from .compiled import inlined, polynomial

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)

# ln 2 in two parts, so that any exponent times the first is exact.
_LN2 = float.fromhex("0x1.62e42feep-1"), float.fromhex("0x1.a39ef35793c76p-33")
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest whole number in the last bits.
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ATANH = tuple(2 / k for k in range(21, 2, -2))


def _scaled_tail(t: np.ndarray) -> np.ndarray:
    """Φ(−z) exp(z²/2) (z + 1), which is nearly flat in t: Shepherd and Laframboise (1981)."""
    z = 5 * (1 + t) / (1 - t)
    return special.erfcx(z / math.sqrt(2)) * (z + 1) / 2


_TAIL = tuple(Chebyshev.interpolate(_scaled_tail, 21).convert(kind=Polynomial).coef[::-1].tolist())


@inlined
def _two_to(power: np.int64) -> float:
    return np.int64((power + 1023) << 52).view(np.float64)


@inlined
def exp(x: float) -> float:
    """Within two units in the last place."""
    x = -750.0 if x < -750 else 710.0 if x > 710 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    whole = shifted - _ROUNDER
    rest = x - whole * _LN2[0] - whole * _LN2[1]
    power = np.float64(shifted).view(np.int64) - np.float64(_ROUNDER).view(np.int64)
    # In two factors, so that the result can overflow or be subnormal.
    return polynomial(_EXP, rest) * _two_to(power >> 1) * _two_to(power - (power >> 1))


@inlined
def log(x: float) -> float:
    """Within two units in the last place."""
    subnormal = x < 2.0**-1022
    bits = np.float64(x * 2.0**54 if subnormal else x).view(np.int64)
    power = (bits - _ROOT_HALF) >> 52
    excess = np.int64(bits - (power << 52)).view(np.float64) - 1
    whole = np.float64(np.int32(power)) - (54.0 if subnormal else 0.0)
    s = excess / (2 + excess)  # ln(1 + excess) is 2 atanh s.
    rest = excess - s * (excess - s * s * polynomial(_ATANH, s * s))
    result = whole * _LN2[0] + (whole * _LN2[1] + rest)
    return math.nan if x < 0 else -math.inf if x == 0 else result if x < math.inf else x


@inlined
def normal_cdf(z: float) -> tuple[float, float, float]:
    """Φ(z), which may underflow; ln Φ(z), which does not; and the latter's slope."""
    size = min(abs(z), 1e150)
    scaled = polynomial(_TAIL, (size - 5) / (size + 5)) / (size + 1)
    bell = exp(-0.5 * z * z)
    part = scaled if z < 0 else 1 - scaled * bell
    slope = (1.0 if z < 0 else bell) / (math.sqrt(2 * math.pi) * part)
    return part * (bell if z < 0 else 1.0), log(part) - (0.5 * z * z if z < 0 else 0.0), slope
