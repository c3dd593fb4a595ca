"""The GHK recursion for a choice among lognormal wages with normal tastes.

There are J occupations, then school, then home. A row's chosen alternative must beat K = J + 1
rivals. The recursion takes the rivals in turn, and maps a uniform onto the shocks with which that
rival loses. A row's weight is the density of its wage, if seen, times the probability of each
loss. Its mean over the uniforms and normals is the row's likelihood.

A rival occupation has two new standard normal shocks, to its wage and to the taste for it. They
are rotated so that one lies *along* the direction in which its value rises fastest, and the other
*across* it. Only the first is truncated. The weight then varies little from draw to draw,
whichever of the two shocks is the larger.

Each row of ``inputs`` holds, in the order of ``columns``:

- the mean log wages (J), and the mean values less home's, without the wage (K);
- the Cholesky factor of the wage shocks (J × J), with the occupations as they come in ``order``;
- that of the rivals' taste shocks less the chosen one's (K × K);
- a uniform for each rival (K), and a standard normal for each occupation (J).

Each row of ``order`` is the chosen alternative and then its rivals. An unseen ``wage`` is NaN.
"""

import math

import numpy as np

from ..compiled import kernel
from .functions import CERTAIN, LOG_ROOT_TWO_PI, normal_cdf, truncated_quantile, wright_omega

# What the recursion records on its tape. The wage shocks are in the order of the occupations,
# and the last two fields, ln w and the value less the chosen one, are by alternative.
_WAGE_SHOCK, _TASTE_SHOCK, _BOUND, _ALONG, _LOG_MASS, _TYING_WAGE, _COS, _SIN = range(8)
LOG_WAGE, SHORTFALL = 8, 9
_BELOW_ONE, _ABOVE_ZERO = 1 - 2.0**-53, 2.0**-1022


@kernel
def columns(jobs: int) -> tuple[int, int, int, int, int, int]:
    """Where the values, the two factors, the uniforms and the normals begin, and the width."""
    wage_factor = 2 * jobs + 1
    taste_factor = wage_factor + jobs * jobs
    uniforms = taste_factor + (jobs + 1) ** 2
    return jobs, wage_factor, taste_factor, uniforms, uniforms + jobs + 1, uniforms + 2 * jobs + 1


@kernel
def _direction(mean: float, wage_sd: float, taste_sd: float) -> tuple[float, float]:
    """The cosine and sine of the angle at which value rises fastest, at the median wage."""
    slope = wage_sd * math.exp(mean) / taste_sd
    sin = 1 / math.sqrt(1 + slope * slope)
    return slope * sin, sin


@kernel
def _tie(
    mean: float, wage_sd: float, taste_sd: float, cos: float, sin: float, across: float, room: float
) -> tuple[float, float]:
    """The shock along at which wage plus taste fills ``room``, and the wage there."""
    level, growth = mean - wage_sd * sin * across, wage_sd * cos
    gain, left = taste_sd * sin, room - taste_sd * cos * across
    unit = gain / growth
    omega = wright_omega(level - math.log(unit) + left / unit)
    wage = omega * unit
    return (math.log(wage) - level) / growth if omega > 1 else (left - wage) / gain, wage


@kernel
def forward(
    inputs: np.ndarray, order: np.ndarray, wage: np.ndarray, complete: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log weight, and the tape. The weight needs no last draw; ``complete`` makes it."""
    jobs = order.shape[1] - 2
    values, wage_factor, taste_factor, uniforms, normals, _ = columns(jobs)
    log_weight, tape = np.empty(wage.size), np.empty((wage.size, jobs + 2, 10))
    for i in range(wage.size):
        chosen, total, drawn = order[i, 0], 0.0, 0
        best = inputs[i, values + chosen] if chosen <= jobs else 0.0
        if chosen < jobs:
            sd, drawn = inputs[i, wage_factor], 1
            if math.isnan(wage[i]):
                shock = inputs[i, normals + chosen]
                log_wage = inputs[i, chosen] + sd * shock
                best += math.exp(log_wage)
            else:
                log_wage = math.log(wage[i])
                shock = (log_wage - inputs[i, chosen]) / sd
                total -= 0.5 * shock * shock + math.log(sd) + LOG_ROOT_TWO_PI + log_wage
                best += wage[i]
            tape[i, 0, _WAGE_SHOCK], tape[i, chosen, LOG_WAGE] = shock, log_wage
        tape[i, chosen, SHORTFALL] = 0.0

        for r in range(jobs + 1):
            rival, row = order[i, r + 1], taste_factor + r * (jobs + 1)
            room = best - (inputs[i, values + rival] if rival <= jobs else 0.0)
            for q in range(r):
                room -= inputs[i, row + q] * tape[i, q, _TASTE_SHOCK]
            taste_sd = inputs[i, row + r]
            mean, wage_sd, cos, sin, across, tying_wage = 0.0, 0.0, 0.0, 1.0, 0.0, 0.0
            if rival < jobs:
                row, mean = wage_factor + drawn * jobs, inputs[i, rival]
                for q in range(drawn):
                    mean += inputs[i, row + q] * tape[i, q, _WAGE_SHOCK]
                wage_sd, across = inputs[i, row + drawn], inputs[i, normals + rival]
                cos, sin = _direction(mean, wage_sd, taste_sd)
                bound, tying_wage = _tie(mean, wage_sd, taste_sd, cos, sin, across, room)
            else:
                bound = room / taste_sd
            mass, log_mass = normal_cdf(bound)
            total += log_mass
            along = 0.0
            if complete or r < jobs:
                along = truncated_quantile(inputs[i, uniforms + r], mass, log_mass)
            taste_shock, offer = along * sin + across * cos, 0.0
            if rival < jobs:
                tape[i, drawn, _WAGE_SHOCK] = shock = along * cos - across * sin
                tape[i, rival, LOG_WAGE] = mean + wage_sd * shock
                offer, drawn = math.exp(mean + wage_sd * shock) if complete else 0.0, drawn + 1
            # Rounding can leave a rival a hair ahead.
            tape[i, rival, SHORTFALL] = min(offer + taste_sd * taste_shock - room, 0.0)
            tape[i, r, _TASTE_SHOCK], tape[i, r, _BOUND] = taste_shock, bound
            tape[i, r, _ALONG], tape[i, r, _LOG_MASS] = along, log_mass
            tape[i, r, _TYING_WAGE], tape[i, r, _COS], tape[i, r, _SIN] = tying_wage, cos, sin
        log_weight[i] = total
    return log_weight, tape


@kernel
def backward(
    inputs: np.ndarray, order: np.ndarray, wage: np.ndarray, tape: np.ndarray
) -> np.ndarray:
    """The derivative of each row's log weight by each of its inputs, named ``by_`` below."""
    jobs = order.shape[1] - 2
    values, wage_factor, taste_factor, uniforms, normals, _ = columns(jobs)
    by, by_wage_shock, by_taste_shock = np.zeros(inputs.shape), np.empty(jobs), np.empty(jobs + 1)
    for i in range(wage.size):
        for q in range(jobs):
            by_wage_shock[q] = by_taste_shock[q] = 0.0
        by_taste_shock[jobs], by_best, drawn = 0.0, 0.0, jobs
        for r in range(jobs, -1, -1):
            rival, row = order[i, r + 1], taste_factor + r * (jobs + 1)
            bound, log_mass = tape[i, r, _BOUND], tape[i, r, _LOG_MASS]
            cos, sin, taste_sd = tape[i, r, _COS], tape[i, r, _SIN], inputs[i, row + r]
            by_along = by_taste_shock[r] * sin
            if rival < jobs:
                drawn -= 1
                by_along += by_wage_shock[drawn] * cos
            by_log_mass = 1.0
            if by_along != 0:  # Φ(along) = uniform × Φ(bound)
                log_ratio = log_mass + 0.5 * tape[i, r, _ALONG] ** 2 + LOG_ROOT_TWO_PI
                by[i, uniforms + r] = by_along * math.exp(log_ratio)
                by_log_mass += by[i, uniforms + r] * inputs[i, uniforms + r]
            by_bound = 0.0
            if not bound > CERTAIN:
                by_bound = by_log_mass * math.exp(-0.5 * bound**2 - LOG_ROOT_TWO_PI - log_mass)

            if rival < jobs:  # The bound is the root of wage + taste − room.
                wage_row, across = wage_factor + drawn * jobs, inputs[i, normals + rival]
                wage_sd, tying_wage = inputs[i, wage_row + drawn], tape[i, r, _TYING_WAGE]
                wage_shock, taste_shock = bound * cos - across * sin, bound * sin + across * cos
                wage_slope = tying_wage * wage_sd
                by_room = by_bound / (wage_slope * cos + taste_sd * sin)
                by_angle = by_room * (wage_slope * taste_shock - taste_sd * wage_shock)
                by_angle += by_taste_shock[r] * tape[i, drawn, _WAGE_SHOCK]
                by_angle -= by_wage_shock[drawn] * tape[i, r, _TASTE_SHOCK]
                by_log_tangent = by_angle * sin * cos
                by[i, normals + rival] = (by_taste_shock[r] - by_room * taste_sd) * cos
                by[i, normals + rival] -= (by_wage_shock[drawn] - by_room * wage_slope) * sin
                by[i, row + r] = by_log_tangent / taste_sd - by_room * taste_shock
                by[i, wage_row + drawn] = -by_log_tangent / wage_sd
                by[i, wage_row + drawn] -= by_room * tying_wage * wage_shock
                by[i, rival] = by_mean = -by_log_tangent - by_room * tying_wage
                for q in range(drawn):
                    by[i, wage_row + q] = by_mean * tape[i, q, _WAGE_SHOCK]
                    by_wage_shock[q] += by_mean * inputs[i, wage_row + q]
            else:
                by_room = by_bound / taste_sd
                by[i, row + r] = -by_room * bound
            for q in range(r):
                by[i, row + q] = -by_room * tape[i, q, _TASTE_SHOCK]
                by_taste_shock[q] -= by_room * inputs[i, row + q]
            if rival <= jobs:
                by[i, values + rival] = -by_room
            by_best += by_room

        chosen = order[i, 0]
        if chosen <= jobs:
            by[i, values + chosen] = by_best
        if chosen < jobs:
            sd, shock = inputs[i, wage_factor], tape[i, 0, _WAGE_SHOCK]
            if math.isnan(wage[i]):
                by[i, chosen] = by_mean = by_best * math.exp(tape[i, chosen, LOG_WAGE])
                by[i, wage_factor] = by_mean * shock
                by[i, normals + chosen] = by_wage_shock[0] + by_mean * sd
            else:
                by[i, chosen] = by_mean = (shock - by_wage_shock[0]) / sd
                by[i, wage_factor] = by_mean * shock - 1 / sd
    return by


@kernel
def invert(
    inputs: np.ndarray, order: np.ndarray, wage: np.ndarray, log_wage: np.ndarray, value: np.ndarray
) -> np.ndarray:
    """Write into ``inputs`` the uniforms and normals that give these wages and values.

    Returns each row's log weight. The normal of a wage that was seen is left as it is.
    """
    jobs = order.shape[1] - 2
    values, wage_factor, taste_factor, uniforms, normals, _ = columns(jobs)
    log_weight, wage_shock, taste_shock = np.zeros(wage.size), np.empty(jobs), np.empty(jobs + 1)
    for i in range(wage.size):
        chosen, drawn = order[i, 0], 0
        best, top = (inputs[i, values + chosen], value[i, chosen]) if chosen <= jobs else (0.0, 0.0)
        if chosen < jobs:
            sd, drawn = inputs[i, wage_factor], 1
            wage_shock[0] = shock = (log_wage[i, chosen] - inputs[i, chosen]) / sd
            best += math.exp(log_wage[i, chosen])
            if math.isnan(wage[i]):
                inputs[i, normals + chosen] = shock
            else:
                log_weight[i] -= 0.5 * shock * shock + math.log(sd * wage[i]) + LOG_ROOT_TWO_PI

        for r in range(jobs + 1):
            rival, row = order[i, r + 1], taste_factor + r * (jobs + 1)
            room = best - (inputs[i, values + rival] if rival <= jobs else 0.0)
            for q in range(r):
                room -= inputs[i, row + q] * taste_shock[q]
            taste_sd, shortfall = (
                inputs[i, row + r],
                (value[i, rival] if rival <= jobs else 0) - top,
            )
            if rival < jobs:
                row, mean = wage_factor + drawn * jobs, inputs[i, rival]
                for q in range(drawn):
                    mean += inputs[i, row + q] * wage_shock[q]
                wage_sd = inputs[i, row + drawn]
                wage_shock[drawn] = shock = (log_wage[i, rival] - mean) / wage_sd
                taste_shock[r] = (room + shortfall - math.exp(log_wage[i, rival])) / taste_sd
                cos, sin = _direction(mean, wage_sd, taste_sd)
                along, drawn = shock * cos + taste_shock[r] * sin, drawn + 1
                inputs[i, normals + rival] = across = taste_shock[r] * cos - shock * sin
                bound = _tie(mean, wage_sd, taste_sd, cos, sin, across, room)[0]
            else:
                along = taste_shock[r] = (room + shortfall) / taste_sd
                bound = room / taste_sd
            log_mass = normal_cdf(bound)[1]
            log_weight[i] += log_mass
            share = math.exp(normal_cdf(along)[1] - log_mass)
            inputs[i, uniforms + r] = min(max(share, _ABOVE_ZERO), _BELOW_ONE)  # An open interval.
    return log_weight
