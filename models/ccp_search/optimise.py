"""Newton's method on a block of parameters, and a search within the constraints of step 3."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from laborzoo.inference.optimiser import Objective, jacobian
from laborzoo.step_methods.ccp_search.blocks import Block, log_density

_STEP = 1e-6
_GAIN = 1e-8  # What a further Newton step may still add to the log likelihood.


def given_counts(block: Block) -> Objective:
    """A block's log density."""
    return lambda position: log_density(position, block)


def curvature(objective: Objective, position: np.ndarray, central: bool = True) -> np.ndarray:
    """Minus the Hessian, from differences of the gradient."""
    if position.size == 0:
        return np.zeros((0, 0))
    if central:
        hessian = jacobian(lambda x: objective(x)[1], position, 10 * _STEP)
    else:  # Half the cost, for a search that needs the curvature at every step.
        ahead = np.array([objective(position + step)[1] for step in _STEP * np.eye(position.size)])
        hessian = (ahead - objective(position)[1]) / _STEP
    return -(hessian + hessian.T) / 2


def inverse_root(matrix: np.ndarray, least: float) -> np.ndarray:
    """R with RRᵀ the inverse, once the eigenvalues are made positive and at least ``least``."""
    scales, axes = np.linalg.eigh(matrix)
    return axes / np.sqrt(np.maximum(np.abs(scales), least))


def maximise(block: Block, steps: int = 300) -> bool:
    """Move a block to its maximum by damped Newton steps. Returns whether it got there."""
    if block.elements.size == 0:
        return True
    objective, position = given_counts(block), block.position()
    level, gradient = objective(position)
    for _ in range(steps):
        matrix = curvature(objective, position, central=False)
        if not np.isfinite(matrix).all():
            return False
        root = inverse_root(matrix, 1e-6)
        direction = root @ (gradient @ root)
        gain = direction @ gradient
        direction /= max(1.0, np.abs(direction).max())
        for length in 0.5 ** np.arange(30):
            new_level, new_gradient = objective(position + length * direction)
            if new_level >= level - 1e-14 * abs(level) and np.isfinite(new_gradient).all():
                break
        else:
            return bool(gain < 1e-4)
        position, level, gradient = position + length * direction, new_level, new_gradient
        block.move_to(position)
        if gain < _GAIN:
            return True
    return False


def maximise_within(
    block: Block, objective: Objective, slack: Callable[[Block], np.ndarray], rounds: int = 8
) -> bool:
    """The same while ``slack``, a function of the block's parameters, stays at or above zero.

    SLSQP begins with a unit Hessian, so it works in coordinates where that is true, and begins
    again from where it stops until that brings nothing.
    """
    if block.elements.size == 0:
        return True
    for _ in range(rounds):
        gain = _slsqp(block, objective, slack)
        if abs(gain) < 1e-4:
            return True
    return False


def _slsqp(block: Block, objective: Objective, slack: Callable[[Block], np.ndarray]) -> float:
    start = block.position()
    matrix = curvature(objective, start, central=False)
    if not np.isfinite(matrix).all():
        return np.inf
    root, level = inverse_root(matrix, 1.0), objective(start)[0]

    def loss(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(start + root @ z)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return np.inf, np.zeros(z.size)
        return level - value, -gradient @ root

    def room(z: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # A trial step may overflow, and is then shortened.
            block.move_to(start + root @ z)
            return np.nan_to_num(slack(block), nan=-1e3, posinf=1e3, neginf=-1e3)

    zero = np.zeros(start.size)
    result = optimize.minimize(
        loss,
        zero,
        jac=True,
        method="SLSQP",
        constraints=[{"type": "ineq", "fun": room}] if room(zero).size else [],
        options={"maxiter": 300, "ftol": 1e-7},
    )
    if np.isfinite(result.fun) and room(result.x).min(initial=0) > -1e-6:
        return -result.fun if result.success else np.inf
    block.move_to(start)
    return np.inf
