"""The gradient of the Nash equilibrium as a plain graph, which supplies its higher derivatives."""

import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lccdf
from pytensor.gradient import pullback
from pytensor.tensor import TensorVariable

from ..implicit import newton_matrix
from .response import SCALARS


def implicit_gradient(
    economy: TensorVariable, solved: TensorVariable, by: TensorVariable
) -> TensorVariable:
    """``nash_solver.implicit_gradient`` for one economy."""
    cutoffs = solved[2]
    log_above, wages, chosen = _respond(economy, cutoffs)
    by_economy, by_cutoffs = pt.grad((log_above * by[0] + wages * by[1]).sum(), [economy, cutoffs])
    matrix = newton_matrix(chosen, cutoffs, elementwise=False)
    adjoint = pt.linalg.solve(matrix.T, by[2] + by_cutoffs, b_ndim=1)
    return by_economy + pullback(chosen, economy, adjoint)


def _respond(economy: TensorVariable, cutoffs: TensorVariable) -> tuple[TensorVariable, ...]:
    """``response.respond`` near an equilibrium, whose equal cutoffs show its pools."""
    leisure, shares = economy[: cutoffs.size], economy[cutoffs.size : -SCALARS]
    scalars = (economy[k] for k in range(-SCALARS, 0))
    mean, sd, alpha, exit_rate, discount, benefit, floor, power = scalars
    log_above = normal_lccdf(0.0, sd, cutoffs)
    hazard = alpha * pt.exp((power - 1) * log_above[0] + log_above)
    patience, index = discount * (1 - exit_rate), pt.arange(cutoffs.size)
    steps = leisure - leisure[pt.maximum(index - 1, 0)]
    options = steps * patience * hazard / (1 - patience + patience * hazard)
    reservation = leisure + benefit + ((index > index[:, None]) * options).sum(axis=1)
    wages = pt.switch(reservation > floor, reservation, floor)

    own = shares / (exit_rate + (1 - exit_rate) * hazard)
    lower, same = cutoffs < cutoffs[:, None], pt.eq(cutoffs, cutoffs[:, None])
    first = lower.sum(axis=1)
    paid, undercut = wages[first + same.sum(axis=1) - 1], wages[pt.maximum(first - 1, 0)]
    margin = (paid - undercut) * (lower * own).sum(axis=1) / (same * own).sum(axis=1)
    return log_above, wages, pt.log(paid + margin) - mean
