"""How well an equilibrium was solved, and whether the economy has others.

Firms' entry feeds back on workers only through the rate at which they meet firms, α(1 − A(λ₀))ᵐ⁻¹.
So the search supposes a value for λ₀, holds that rate still, solves the rest, and asks whether the
lowest wage is the λ₀ supposed. Every lowest wage lies between z₀ + b and zₙ + b.
That scan needs m > 1. For any m, the solver is also started from lowest wages across that range.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from laborzoo.errors import ConvergenceError, SpecificationError

from . import inputs, solver
from .equilibrium import Equilibrium, equilibrium_of
from .response import ALPHA, BENEFIT, EXPONENT, MEAN, MINIMUM_WAGE, SD, blank_response, respond

_POINTS, _STARTS = 100, 20
_SAME = 1e-7  # In the log of the lowest wage.


@dataclass(frozen=True)
class EquilibriumCheck:
    """``equilibrium`` is the one that ``nash_equilibrium`` selects, in NumPy arrays.

    ``residual`` is the largest gap between a log cutoff and the best response to it. ``others``
    are any further equilibria found, by increasing lowest wage.
    """

    equilibrium: Equilibrium
    residual: float
    others: tuple[Equilibrium, ...]


def check_nash_equilibrium(
    leisure: Any,
    shares: Any,
    log_productivity_mean: float,
    log_productivity_sd: float,
    alpha: float,
    exit_rate: float,
    discount: float,
    benefit: float = 0.0,
    minimum_wage: float = 0.0,
    matching_exponent: float = 2.0,
) -> EquilibriumCheck:
    """Solve one economy, given as numbers, report the residual, and search for other equilibria.

    The arguments are those of ``nash_equilibrium``. The search tries up to 200 lowest wages, so
    it can miss a pair of equilibria that lie between two neighbouring ones. With a
    ``matching_exponent`` of 1 or less it only solves from 20 starts, and can miss more.
    """
    arguments = leisure, shares, log_productivity_mean, log_productivity_sd, alpha
    economy = inputs.pack(*arguments, exit_rate, discount, benefit, minimum_wage, matching_exponent)
    if economy.ndim > 1:
        raise SpecificationError("check_nash_equilibrium takes one economy. Call it on each.")
    inputs.check_economies(economy)
    [solved] = converged(solver.solve(economy[None]))
    response = blank_response(solved.shape[1])
    respond(economy, solved[2], 1 / economy[SD], np.nan, response)
    selected, *others = (
        equilibrium_of(each, economy[MEAN, ...], economy[ALPHA], economy[EXPONENT], np)
        for each in (solved, *other_solutions(economy, solved))
    )
    residual = float(np.abs(response["log_cutoff"] - solved[2]).max())
    return EquilibriumCheck(selected, residual, tuple(others))


def converged(solved: np.ndarray) -> np.ndarray:
    """The solver's result, or an error if any of it failed."""
    if np.isnan(solved).any():
        raise ConvergenceError(inputs.UNSOLVED)
    return solved


def other_solutions(economy: np.ndarray, selected: np.ndarray) -> list[np.ndarray]:
    """The equilibria besides ``selected``, in the solver's form."""
    ends = np.maximum(economy[[0, selected.shape[1] - 1]] + economy[BENEFIT], economy[MINIMUM_WAGE])
    low, high = np.log(ends) - economy[MEAN] + [-_SAME, _SAME]
    found = list(solver.solve_from(economy.copy(), np.linspace(low, high, _STARTS)))
    found += _scan(economy, low, high) if economy[EXPONENT] > 1 else []
    distinct = [selected]
    for each in sorted((x for x in found if not np.isnan(x).any()), key=lambda x: x[2, 0]):
        if all(abs(each[2, 0] - known[2, 0]) > _SAME for known in distinct):
            distinct.append(each)
    return distinct[1:]


def _scan(economy: np.ndarray, low: float, high: float) -> list[np.ndarray]:
    # The meeting rate changes fastest within a few sds of mean productivity.
    near_mean = (np.linspace(-6, 10, _POINTS) * economy[SD]).clip(low, high)
    grid = np.union1d(np.linspace(low, high, _POINTS), near_mean)

    def excess(supposed: Any) -> Any:
        return _supposing(economy, np.atleast_1d(supposed))[:, 2, 0] - supposed

    crossings = np.flatnonzero(np.diff(excess(grid) > 0))
    roots = [
        optimize.brentq(lambda y: excess(y)[0], *grid[i : i + 2], xtol=1e-15) for i in crossings
    ]
    return list(_supposing(economy, np.array(roots)))


def _supposing(economy: np.ndarray, lowest_cutoffs: np.ndarray) -> np.ndarray:
    economies = np.tile(economy, (lowest_cutoffs.size, 1))
    log_active = special.log_ndtr(-lowest_cutoffs / economy[SD])
    return converged(solver.solve_given(economies, log_active))
