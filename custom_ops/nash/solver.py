"""Newton's method on the log cutoffs, continued from an economy that needs no solving.

When productivity is infinitely dispersed, half of all firms lie above any cutoff, so the best
response is a constant. The solver tries to leap from there to the economy given. Whenever Newton's
method stalls, it goes back and takes a shorter stride in 1/σ. Where that path turns back, as it can
under a low matching exponent, it starts afresh from wages that equal the values of leisure. It
keeps no memory between calls.
"""

import math

import numpy as np

from laborzoo.errors import SpecificationError

from ..compiled import kernel
from .response import (
    ALPHA,
    BENEFIT,
    DISCOUNT,
    EXIT_RATE,
    EXPONENT,
    MEAN,
    MINIMUM_WAGE,
    SCALARS,
    SD,
    Response,
    blank_response,
    pull_back,
    respond,
    tail_slope,
)

EVALUATIONS = 4000
"""Best responses computed in all, before the path in σ is given up."""
CLIMBS, STEPS_A_CLIMB = 20, 20
EVALUATIONS_A_STRIDE = 40
LEAST_DAMPING = 2.0**-10
TOLERANCE = 1e-13
"""On Newton's next step in a log cutoff, relative to the size of the logs."""
ROUNDING = 1e-10
"""A residual this small counts as solved once no step can lower it."""
SHARES_TOLERANCE = 1e-5


@kernel
def fault(economy: np.ndarray) -> int:
    """The position in ``nash_inputs.FAULTS`` of the first thing wrong with an economy, or −1."""
    types, total = (economy.size - SCALARS) // 2, 0.0
    for value in economy:
        if not math.isfinite(value):
            return 0
    for j in range(types):
        if j > 0 and not economy[j] > economy[j - 1]:
            return 1
        if not economy[types + j] > 0:
            return 2
        total += economy[types + j]
    legal = (
        abs(total - 1) <= SHARES_TOLERANCE,
        economy[SD] > 0,
        0 < economy[ALPHA] <= 1,
        0 <= economy[EXIT_RATE] < 1,
        0 < economy[DISCOUNT] < 1,
        economy[0] + economy[BENEFIT] > 0,
        economy[MINIMUM_WAGE] >= 0,
        economy[EXPONENT] >= 0,
    )
    for i in range(len(legal)):
        if not legal[i]:
            return 3 + i
    return -1


@kernel
def _eliminate(matrix: np.ndarray, vector: np.ndarray) -> None:
    """Solve in place with partial pivoting. At these sizes a call to LAPACK costs more."""
    size = vector.size
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivot, k]):
                pivot = i
        for j in range(k, size):
            matrix[k, j], matrix[pivot, j] = matrix[pivot, j], matrix[k, j]
        vector[k], vector[pivot] = vector[pivot], vector[k]
        for i in range(k + 1, size):
            factor = matrix[i, k] / matrix[k, k]
            for j in range(k + 1, size):
                matrix[i, j] -= factor * matrix[k, j]
            vector[i] -= factor * vector[k]
    for k in range(size - 1, -1, -1):
        for j in range(k + 1, size):
            vector[k] -= matrix[k, j] * vector[j]
        vector[k] /= matrix[k, k]


@kernel
def _jacobian(
    economy: np.ndarray,
    cutoffs: np.ndarray,
    precision: float,
    log_active: float,
    at: Response,
    out: np.ndarray,
) -> None:
    """Of the cutoffs less the best response to them."""
    types = cutoffs.size
    room = np.zeros((4, types))
    unit, by_wage, by_log_hazard, slope = room[0], room[1], room[2], room[3]
    nothing = unit[:0]
    for j in range(types):
        slope[j] = precision * tail_slope(cutoffs[j] * precision, at[j].log_above)
    for row in range(types):
        if row == 0 or at[row].log_cutoff != at[row - 1].log_cutoff:
            for j in range(types):
                unit[j], by_wage[j] = j == row, 0.0
            pull_back(economy, at, unit, by_wage, by_log_hazard, nothing)
        by_contact = 0.0
        for j in range(types):
            out[row, j] = (j == row) - by_log_hazard[j] * slope[j]
            by_contact += by_log_hazard[j]
        if math.isnan(log_active):
            out[row, 0] -= (economy[EXPONENT] - 1) * by_contact * slope[0]


@kernel
def _newton(
    economy: np.ndarray, cutoffs: np.ndarray, precision: float, log_active: float, at: Response
) -> tuple[bool, int]:
    """Improve ``cutoffs`` in place. Returns whether they converged, and the evaluations made."""
    types = cutoffs.size
    trial, step, jacobian = np.empty(types), np.zeros(types), np.empty((types, types))
    best, damping = math.inf, 1.0
    for count in range(1, EVALUATIONS_A_STRIDE + 1):
        for j in range(types):
            trial[j] = cutoffs[j] - damping * step[j]
        respond(economy, trial, precision, log_active, at)
        squares = 0.0
        for j in range(types):
            squares += (trial[j] - at[j].log_cutoff) ** 2
        if not math.sqrt(squares) < best * (1 - 0.01 * damping):
            damping /= 2
            if best < ROUNDING or damping < LEAST_DAMPING:
                return best < ROUNDING, count
            continue
        best, damping, settled = math.sqrt(squares), min(1.0, 2 * damping), True
        for j in range(types):
            cutoffs[j], step[j] = trial[j], trial[j] - at[j].log_cutoff
        _jacobian(economy, cutoffs, precision, log_active, at, jacobian)
        _eliminate(jacobian, step)
        for j in range(types):
            settled &= abs(step[j]) < TOLERANCE * (1 + abs(cutoffs[j]) + abs(economy[MEAN]))
        if settled:
            for j in range(types):
                cutoffs[j] -= step[j]
            return True, count
    return False, EVALUATIONS_A_STRIDE


@kernel
def find_cutoffs(economy: np.ndarray, log_active: float, at: Response, out: np.ndarray) -> int:
    """Write the centred log cutoffs to ``out``, and their response to ``at``.

    Returns the evaluations made, or 0 if the solve failed. See ``respond`` for ``log_active``.
    """
    types, target = out.size, 1 / economy[SD]
    solved, reached, stride, used = np.zeros(types), 0.0, target, 1
    respond(economy, solved, 0.0, log_active, at)
    for j in range(types):
        solved[j] = at[j].log_cutoff
    while reached < target:
        precision = min(reached + stride, target)
        for j in range(types):
            out[j] = solved[j]
        converged, count = _newton(economy, out, precision, log_active, at)
        used += count
        if converged:
            for j in range(types):
                solved[j] = out[j]
            reached, stride = precision, 3 * stride
        elif used > EVALUATIONS:
            return used * _climb(economy, -math.inf, log_active, at, out)
        else:
            stride = (precision - reached) / 4
    _pool(economy, log_active, at, out)
    return used


@kernel
def _pool(economy: np.ndarray, log_active: float, at: Response, cutoffs: np.ndarray) -> None:
    """Make an unoffered wage's probability exactly zero."""
    for j in range(1, cutoffs.size):
        if at[j].log_cutoff == at[j - 1].log_cutoff or cutoffs[j] < cutoffs[j - 1]:
            cutoffs[j] = cutoffs[j - 1]
    respond(economy, cutoffs, 1 / economy[SD], log_active, at)


@kernel
def _climb(
    economy: np.ndarray, least: float, log_active: float, at: Response, out: np.ndarray
) -> bool:
    """From each type's income out of work, or ``least``: Newton's method, and where that stalls,
    some steps half way to the best response."""
    cutoffs = np.empty(out.size)
    for j in range(out.size):
        income = max(economy[j] + economy[BENEFIT], economy[MINIMUM_WAGE])
        cutoffs[j] = max(math.log(income) - economy[MEAN], least)
    for _ in range(CLIMBS):
        for j in range(out.size):
            out[j] = cutoffs[j]
        if _newton(economy, out, 1 / economy[SD], log_active, at)[0]:
            _pool(economy, log_active, at, out)
            return True
        for _ in range(STEPS_A_CLIMB):
            respond(economy, cutoffs, 1 / economy[SD], log_active, at)
            for j in range(out.size):
                cutoffs[j] = (cutoffs[j] + at[j].log_cutoff) / 2
    return False


@kernel
def solve_from(economy: np.ndarray, least: np.ndarray) -> np.ndarray:
    """``solve`` for one legal economy, started with its centred log cutoffs at each ``least``."""
    types = (economy.size - SCALARS) // 2
    out, at = np.full((least.size, 3, types), np.nan), blank_response(types)
    cutoffs = np.empty(types)
    for i in range(least.size):
        if _climb(economy, least[i], math.nan, at, cutoffs):
            for j in range(types):
                out[i, 0, j], out[i, 1, j], out[i, 2, j] = at[j].log_above, at[j].wage, cutoffs[j]
    return out


@kernel
def _check_width(economies: np.ndarray, types: int) -> None:
    if types < 1 or economies.shape[1] != 2 * types + SCALARS:
        raise SpecificationError("leisure and shares must have one value for each of some types.")


@kernel
def solve(economies: np.ndarray) -> np.ndarray:
    """By economy: ln(1 − A(λⱼ)), the wages, and ln λⱼ − μ. NaN if illegal or not solved."""
    return solve_given(economies, np.full(economies.shape[0], np.nan))


@kernel
def solve_given(economies: np.ndarray, log_active: np.ndarray) -> np.ndarray:
    """``solve``, with each economy's ``log_active`` as in ``respond``."""
    types = (economies.shape[1] - SCALARS) // 2
    _check_width(economies, types)
    out = np.full((economies.shape[0], 3, types), np.nan)
    at, cutoffs, economy = blank_response(types), np.empty(types), np.empty(economies.shape[1])
    for i in range(economies.shape[0]):
        for k in range(economy.size):
            economy[k] = economies[i, k]
        if fault(economy) < 0 and find_cutoffs(economy, log_active[i], at, cutoffs):
            for j in range(types):
                out[i, 0, j], out[i, 1, j], out[i, 2, j] = at[j].log_above, at[j].wage, cutoffs[j]
    return out


@kernel
def implicit_gradient(economies: np.ndarray, solved: np.ndarray, by: np.ndarray) -> np.ndarray:
    """Pull ``by``, a cotangent of ``solved``, back to the economies: one linear solve for each."""
    types = solved.shape[2]
    _check_width(economies, types)
    out, at = np.zeros(economies.shape), blank_response(types)
    economy, jacobian, room = np.empty(out.shape[1]), np.empty((types, types)), np.zeros((6, types))
    cutoffs, slope, adjoint, by_wage, by_log_hazard = room[0], room[1], room[2], room[3], room[4]
    for i in range(economies.shape[0]):
        for k in range(economy.size):
            economy[k] = economies[i, k]
            out[i, k] = math.nan if math.isnan(solved[i, 2, 0]) else 0.0
        if math.isnan(solved[i, 2, 0]):
            continue
        precision = 1 / economy[SD]
        for j in range(types):
            cutoffs[j], by_wage[j] = solved[i, 2, j], by[i, 1, j]
        respond(economy, cutoffs, precision, math.nan, at)
        _jacobian(economy, cutoffs, precision, math.nan, at, jacobian)

        pull_back(economy, at, room[5], by_wage, by_log_hazard, cutoffs[:0])
        by_log_hazard[0] += (economy[EXPONENT] - 1) * by_log_hazard.sum()
        for j in range(types):
            slope[j] = precision * tail_slope(cutoffs[j] * precision, at[j].log_above)
            adjoint[j] = by[i, 2, j] + (by[i, 0, j] + by_log_hazard[j]) * slope[j]
            by_wage[j] = by[i, 1, j]
            for k in range(j):
                jacobian[j, k], jacobian[k, j] = jacobian[k, j], jacobian[j, k]
        _eliminate(jacobian, adjoint)

        pull_back(economy, at, adjoint, by_wage, by_log_hazard, out[i])
        by_contact = by_log_hazard.sum()
        out[i, ALPHA] = by_contact / economy[ALPHA]
        out[i, EXPONENT] = by_contact * at[0].log_above
        by_log_hazard[0] += (economy[EXPONENT] - 1) * by_contact
        for j in range(types):
            out[i, SD] -= (by[i, 0, j] + by_log_hazard[j]) * slope[j] * cutoffs[j] * precision
    return out
