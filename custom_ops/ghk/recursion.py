"""The GHK recursion for a choice among lognormal wages with normal tastes.

There are J occupations, then school, then home. A row's chosen alternative must beat K = J + 1
rivals. The recursion takes the rivals in turn, and maps a uniform onto the shocks with which that
rival loses. A row's weight is the density of its wage, if seen, times the probability of each
loss. Its mean over the uniforms and normals is the row's likelihood.

A rival occupation has two new standard normal shocks, to its wage and to the taste for it. They
are rotated so that one lies *along* the direction in which its value rises fastest, and the other
*across* it. Only the first is truncated. The weight then varies little from draw to draw,
whichever of the two shocks is the larger.

Rows of data that share an ``order`` go through together. They lie along the last axis, and every
loop over them is short and innermost, so that the processor takes several at once. The first axis
of ``inputs`` holds, in the order of ``columns``:

- the mean log wages (J), and the mean values less home's, without the wage (K);
- the Cholesky factor of the wage shocks (J × J), with the occupations as they come in ``order``;
- that of the rivals' taste shocks less the chosen one's (K × K);
- a uniform for each rival (K), and a standard normal for each occupation (J).

``order`` is the chosen alternative and then its rivals. An unseen ``wage`` is NaN.
"""

import math

import numpy as np

from ..compiled import kernel
from ..elementary import LOG_ROOT_TWO_PI, exp, log, normal_cdf
from .functions import truncated_quantiles, wright_omega

BATCH = 256
"""Rows at a time, so that their inputs and tape stay in the processor's cache."""

# What the recursion records on its tape, by rival. The wage shocks are in the order of the
# occupations, and the last two fields, ln w and the value less the chosen one, are by alternative.
_WAGE_SHOCK, _TASTE_SHOCK, _ROOM, _MEAN, _BOUND, _ALONG, _LOG_MASS, _MILLS = range(8)
_TYING_WAGE, _COS, _SIN, LOG_WAGE, SHORTFALL, _FIELDS = range(8, 14)
BELOW_ONE, _ABOVE_ZERO = 1 - 2.0**-53, 2.0**-1022


@kernel
def columns(jobs: int) -> tuple[int, int, int, int, int, int]:
    """Where the values, the two factors, the uniforms and the normals begin, and the width."""
    wage_factor = 2 * jobs + 1
    taste_factor = wage_factor + jobs * jobs
    uniforms = taste_factor + (jobs + 1) ** 2
    return jobs, wage_factor, taste_factor, uniforms, uniforms + jobs + 1, uniforms + 2 * jobs + 1


@kernel
def _add(total: np.ndarray, times: float, x: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += times * x[i]


@kernel
def _add_product(total: np.ndarray, times: float, x: np.ndarray, y: np.ndarray) -> None:
    for i in range(total.size):
        total[i] += times * x[i] * y[i]


@kernel
def _begin(inputs: np.ndarray, order: np.ndarray, wage: np.ndarray) -> tuple[np.ndarray, ...]:
    """The log density of the wage, the chosen alternative's value, and a new tape."""
    jobs, chosen = order.size - 2, order[0]
    values, wage_factor, _, _, normals, _ = columns(jobs)
    log_weight, best = np.zeros(wage.size), np.zeros(wage.size)
    tape = np.zeros((jobs + 2, _FIELDS, wage.size))
    if chosen <= jobs:
        _add(best, 1.0, inputs[values + chosen])
    if chosen < jobs:
        mean, sd, normal = inputs[chosen], inputs[wage_factor], inputs[normals + chosen]
        shock, log_wage = tape[0, _WAGE_SHOCK], tape[chosen, LOG_WAGE]
        for i in range(wage.size):
            unseen, seen, drawn = math.isnan(wage[i]), log(wage[i]), mean[i] + sd[i] * normal[i]
            z = (seen - mean[i]) / sd[i]
            best[i] += exp(drawn) if unseen else wage[i]
            log_weight[i] = 0.0 if unseen else -0.5 * z * z - log(sd[i]) - LOG_ROOT_TWO_PI - seen
            shock[i], log_wage[i] = (normal[i], drawn) if unseen else (z, seen)
    return log_weight, best, tape


@kernel
def _face(
    inputs: np.ndarray, order: np.ndarray, best: np.ndarray, tape: np.ndarray, r: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Given the shocks so far: the ``r``-th rival's room, its mean log wage, and the angle at which
    its value rises fastest at the median wage. Returns its two sds, and its place among the wages.
    """
    jobs, rival, drawn = order.size - 2, order[r + 1], _paid_before(order, r)
    values, wage_factor, taste_factor, _, _, _ = columns(jobs)
    room, row = tape[r, _ROOM], taste_factor + r * (jobs + 1)
    _add(room, 1.0, best)
    if rival <= jobs:
        _add(room, -1.0, inputs[values + rival])
    for q in range(r):
        _add_product(room, -1.0, inputs[row + q], tape[q, _TASTE_SHOCK])
    taste_sd = wage_sd = inputs[row + r]
    if rival < jobs:
        mean, cos, sin = tape[r, _MEAN], tape[r, _COS], tape[r, _SIN]
        row = wage_factor + drawn * jobs
        _add(mean, 1.0, inputs[rival])
        for q in range(drawn):
            _add_product(mean, 1.0, inputs[row + q], tape[q, _WAGE_SHOCK])
        wage_sd = inputs[row + drawn]
        for i in range(mean.size):
            slope = wage_sd[i] * exp(mean[i]) / taste_sd[i]
            sin[i] = share = 1 / math.sqrt(1 + slope * slope)
            cos[i] = slope * share
    return wage_sd, taste_sd, drawn


@kernel
def _paid_before(order: np.ndarray, r: int) -> int:
    """How many occupations come before the ``r``-th rival."""
    count = 0
    for k in range(r + 1):
        count += order[k] < order.size - 2
    return count


@kernel
def _tie(step: np.ndarray, wage_sd: np.ndarray, taste_sd: np.ndarray, across: np.ndarray) -> None:
    """The shock along at which wage plus taste fills the room, and the wage there."""
    mean, room, cos, sin = step[_MEAN], step[_ROOM], step[_COS], step[_SIN]
    x, bound, wage = np.empty(mean.size), step[_BOUND], step[_TYING_WAGE]
    for i in range(x.size):
        wage[i] = unit = taste_sd[i] * sin[i] / (wage_sd[i] * cos[i])
        level = mean[i] - wage_sd[i] * sin[i] * across[i]
        x[i] = level - log(unit) + (room[i] - taste_sd[i] * cos[i] * across[i]) / unit
    omega = wright_omega(x)
    for i in range(x.size):
        wage[i] = paid = wage[i] * omega[i]
        by_wage = log(paid) - mean[i] + wage_sd[i] * sin[i] * across[i], wage_sd[i] * cos[i]
        by_taste = room[i] - taste_sd[i] * cos[i] * across[i] - paid, taste_sd[i] * sin[i]
        gap, slope = by_wage if omega[i] > 1 else by_taste
        bound[i] = gap / slope


@kernel
def _lose(
    step: np.ndarray, sds: tuple[np.ndarray, np.ndarray], across: np.ndarray, paid: bool
) -> np.ndarray:
    """The log probability that the rival loses. ``step`` is its part of the tape."""
    room, bound, log_mass, mills = step[_ROOM], step[_BOUND], step[_LOG_MASS], step[_MILLS]
    wage_sd, taste_sd = sds
    if paid:
        _tie(step, wage_sd, taste_sd, across)
    else:
        for i in range(room.size):
            bound[i] = room[i] / taste_sd[i]
    for i in range(room.size):
        _, log_mass[i], mills[i] = normal_cdf(bound[i])
    return log_mass


@kernel
def forward(
    inputs: np.ndarray, order: np.ndarray, wage: np.ndarray, complete: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's log weight, and the tape. The weight needs no last draw; ``complete`` makes it."""
    jobs = order.size - 2
    _, _, _, uniforms, normals, _ = columns(jobs)
    log_weight, best, tape = _begin(inputs, order, wage)
    for r in range(jobs + 1):
        rival, step = order[r + 1], tape[r]
        wage_sd, taste_sd, drawn = _face(inputs, order, best, tape, r)
        across, along = inputs[normals + min(rival, jobs - 1)], step[_ALONG]
        _add(log_weight, 1.0, _lose(step, (wage_sd, taste_sd), across, rival < jobs))
        if complete or r < jobs:
            truncated_quantiles(inputs[uniforms + r], step[_LOG_MASS], along)
        taste_shock, shortfall = step[_TASTE_SHOCK], tape[rival, SHORTFALL]
        if rival < jobs:
            cos, sin, shock = step[_COS], step[_SIN], tape[drawn, _WAGE_SHOCK]
            for i in range(wage.size):
                taste_shock[i] = along[i] * sin[i] + across[i] * cos[i]
                shock[i] = along[i] * cos[i] - across[i] * sin[i]
            mean, log_wage = step[_MEAN], tape[rival, LOG_WAGE]
            for i in range(wage.size * complete):
                log_wage[i] = mean[i] + wage_sd[i] * shock[i]
                shortfall[i] = exp(log_wage[i])
        else:
            _add(taste_shock, 1.0, along)
        for i in range(wage.size * complete):  # Rounding can leave a rival a hair ahead.
            shortfall[i] = min(shortfall[i] + taste_sd[i] * taste_shock[i] - step[_ROOM, i], 0.0)
    return log_weight, tape


@kernel
def backward(
    inputs: np.ndarray, order: np.ndarray, wage: np.ndarray, tape: np.ndarray
) -> np.ndarray:
    """The derivative of each row's log weight by each of its inputs, named ``by_`` below."""
    jobs, chosen, rows = order.size - 2, order[0], wage.size
    values, wage_factor, taste_factor, uniforms, normals, _ = columns(jobs)
    by, by_best, by_room = np.zeros(inputs.shape), np.zeros(rows), np.empty(rows)
    by_wage_shock, by_taste_shock = np.zeros((jobs, rows)), np.zeros((jobs + 1, rows))
    for r in range(jobs, -1, -1):
        rival, row, drawn = order[r + 1], taste_factor + r * (jobs + 1), _paid_before(order, r)
        step, taste_sd, by_taste_sd = tape[r], inputs[row + r], by[row + r]
        bound, cos, sin, by_taste = step[_BOUND], step[_COS], step[_SIN], by_taste_shock[r]
        by_along, by_uniform = by_taste, by[uniforms + r]
        if rival < jobs:
            by_along = np.zeros(rows)
            _add_product(by_along, 1.0, by_taste, sin)
            _add_product(by_along, 1.0, by_wage_shock[drawn], cos)
        for i in range(rows * (r < jobs)):  # Φ(along) = uniform × Φ(bound)
            ratio = exp(step[_LOG_MASS, i] + 0.5 * step[_ALONG, i] ** 2 + LOG_ROOT_TWO_PI)
            by_uniform[i] = by_along[i] * ratio if by_along[i] != 0 else 0.0
        by_bound = step[_MILLS].copy()
        for i in range(rows):
            by_bound[i] *= 1 + by_uniform[i] * inputs[uniforms + r, i]

        if rival < jobs:  # The bound is the root of wage + taste − room.
            at, across, by_wage = (
                wage_factor + drawn * jobs,
                inputs[normals + rival],
                by_wage_shock[drawn],
            )
            wage_sd, tying_wage, by_mean = inputs[at + drawn], step[_TYING_WAGE], by[rival]
            for i in range(rows):
                slope = tying_wage[i] * wage_sd[i]
                by_room[i] = pull = by_bound[i] / (slope * cos[i] + taste_sd[i] * sin[i])
                through_taste = (by_taste[i] - pull * taste_sd[i]) * cos[i]
                by[normals + rival, i] = through_taste - (by_wage[i] - pull * slope) * sin[i]
            for i in range(rows):
                wage_shock = bound[i] * cos[i] - across[i] * sin[i]
                taste_shock = bound[i] * sin[i] + across[i] * cos[i]
                pull, push = by_room[i], by_room[i] * tying_wage[i]
                by_angle = push * wage_sd[i] * taste_shock - pull * taste_sd[i] * wage_shock
                by_angle += by_taste[i] * tape[drawn, _WAGE_SHOCK, i]
                by_angle -= by_wage[i] * step[_TASTE_SHOCK, i]
                by_log_tangent = by_angle * sin[i] * cos[i]
                by_taste_sd[i] = by_log_tangent / taste_sd[i] - pull * taste_shock
                by[at + drawn, i] = -by_log_tangent / wage_sd[i] - push * wage_shock
                by_mean[i] = -by_log_tangent - push
            for q in range(drawn):
                _add_product(by[at + q], 1.0, by_mean, tape[q, _WAGE_SHOCK])
                _add_product(by_wage_shock[q], 1.0, by_mean, inputs[at + q])
        else:
            for i in range(rows):
                by_room[i] = by_bound[i] / taste_sd[i]
            _add_product(by_taste_sd, -1.0, by_room, bound)
        for q in range(r):
            _add_product(by[row + q], -1.0, by_room, tape[q, _TASTE_SHOCK])
            _add_product(by_taste_shock[q], -1.0, by_room, inputs[row + q])
        if rival <= jobs:
            _add(by[values + rival], -1.0, by_room)
        _add(by_best, 1.0, by_room)

    if chosen <= jobs:
        _add(by[values + chosen], 1.0, by_best)
    for i in range(rows * (chosen < jobs)):
        sd, shock, later = inputs[wage_factor, i], tape[0, _WAGE_SHOCK, i], by_wage_shock[0, i]
        unseen, paid = math.isnan(wage[i]), exp(tape[chosen, LOG_WAGE, i])
        by[chosen, i] = slope = by_best[i] * paid if unseen else (shock - later) / sd
        by[wage_factor, i] = slope * shock - (0.0 if unseen else 1 / sd)
        by[normals + chosen, i] = later + slope * sd if unseen else 0.0
    return by


@kernel
def invert(
    inputs: np.ndarray, order: np.ndarray, wage: np.ndarray, log_wage: np.ndarray, value: np.ndarray
) -> np.ndarray:
    """Write into ``inputs`` the uniforms and normals that give these wages and values, which are
    by alternative. Returns each row's log weight. The normal of a wage that was seen is left as is.
    """
    jobs, chosen = order.size - 2, order[0]
    _, wage_factor, _, uniforms, normals, _ = columns(jobs)
    for i in range(wage.size * (chosen < jobs)):
        if math.isnan(wage[i]):
            gap = log_wage[chosen, i] - inputs[chosen, i]
            inputs[normals + chosen, i] = gap / inputs[wage_factor, i]
    log_weight, best, tape = _begin(inputs, order, wage)
    for r in range(jobs + 1):
        rival, step = order[r + 1], tape[r]
        wage_sd, taste_sd, drawn = _face(inputs, order, best, tape, r)
        across, along = inputs[normals + min(rival, jobs - 1)], step[_TASTE_SHOCK]
        taste_shock, shock, cos, sin = along, tape[drawn, _WAGE_SHOCK], step[_COS], step[_SIN]
        _add(taste_shock, 1.0, step[_ROOM])
        for alternative, sign in ((rival, 1.0), (chosen, -1.0)):
            if alternative <= jobs:
                _add(taste_shock, sign, value[alternative])
        for i in range(wage.size * (rival < jobs)):
            shock[i] = (log_wage[rival, i] - step[_MEAN, i]) / wage_sd[i]
            taste_shock[i] -= exp(log_wage[rival, i])
        for i in range(wage.size):
            taste_shock[i] /= taste_sd[i]
        if rival < jobs:
            along = step[_ALONG]
            for i in range(wage.size):
                along[i] = shock[i] * cos[i] + taste_shock[i] * sin[i]
                across[i] = taste_shock[i] * cos[i] - shock[i] * sin[i]
        log_mass = _lose(step, (wage_sd, taste_sd), across, rival < jobs)
        _add(log_weight, 1.0, log_mass)
        for i in range(wage.size):
            share = exp(normal_cdf(along[i])[1] - log_mass[i])
            inputs[uniforms + r, i] = min(max(share, _ABOVE_ZERO), BELOW_ONE)  # An open interval.
    return log_weight
