"""Maximum simulated likelihood."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.errors import ConvergenceError
from laborzoo.inference.optimiser import Objective, ascend, jacobian
from laborzoo.results.estimate import Estimate
from laborzoo.step_methods.geweke_keane.hamiltonian import climb, inverse_root
from laborzoo.step_methods.geweke_keane.recursion import random_shocks, scatter
from laborzoo.step_methods.geweke_keane.state import Panel
from laborzoo.step_methods.geweke_keane.surface import Surface, guarded

from .data import Careers
from .likelihood import Simulator
from .structure import DIMS, Structure

_CLIMBS, _ROUNDS, _ITERATIONS = 30, 5, 40
_GAIN = 1e-4  # At a maximum, a Newton step promises less log likelihood than this.
_STEP = 1e-3  # In standard errors.
_SINGULAR = 1e-5  # The least eigenvalue of a correlation matrix that counts as of full rank.


def estimate(
    structure: Structure,
    careers: Careers,
    panel: Panel,
    fixed: Mapping[str, Any],
    simulations: int,
    rng: Generator,
) -> Estimate:
    """Climb towards the posterior mode on one draw a row, then maximise by BFGS on all of them."""
    surface, simulator = Surface(panel), Simulator(panel, simulations, rng)
    survey, person = careers.survey, careers.cohort.person
    weights = survey.weights[person] if survey else np.ones(person.size)
    x = surface.pack(panel.wages.guess, panel.values.guess)
    for _ in range(_CLIMBS):
        shocks = random_shocks(rng, panel)
        x = climb(x, surface.density(shocks), inverse_root(surface.information(x, shocks)))

    @guarded
    def log_likelihood(x: np.ndarray) -> tuple[float, np.ndarray]:
        recursion, total = surface.recursion(x), 0.0
        sums = recursion.zeros()
        for rows, log_likelihoods, by_input in simulator.slopes(recursion):
            total += (weights[rows] * log_likelihoods).sum()
            scatter(weights[rows] * by_input, panel.state[rows], panel.pattern[rows[0]], *sums)
        return total, surface.gradient(x, recursion, *sums)

    def spread_at(x: np.ndarray) -> np.ndarray:
        recursion = surface.recursion(x)
        slopes = ((at, np.sqrt(weights[at]) * by) for at, _, by in simulator.slopes(recursion))
        information = surface.outer_product(x, recursion, slopes)
        if not (np.isfinite(information).all() and information.diagonal().all()):
            raise ConvergenceError(
                "The likelihood is flat in some parameter, so it has no single maximum. Lower the "
                "degree, fix that parameter in priors, or use fit()."
            )
        return inverse_root(information)

    spread = spread_at(x)
    for _ in range(_ROUNDS):
        x = _ascend(log_likelihood, x, spread)
        spread = spread_at(x)
        if (gain := np.sum((log_likelihood(x)[1] @ spread) ** 2) / 2) < _GAIN:
            break

    recursion = surface.recursion(x)
    params, at_maximum = structure.named(recursion.wages, recursion.values), simulator(recursion)
    source = "the outer product of the rows' gradients"
    if survey and gain < _GAIN:
        scores, source = np.zeros((careers.units, x.size)), "a sandwich of the people's gradients"
        slopes = ((rows, by_input) for rows, _, by_input in simulator.slopes(recursion))
        for rows, by_row in surface.scores(x, recursion, slopes):
            np.add.at(scores, person[rows], by_row @ spread)
        information = _curvature(log_likelihood, x, spread)
        if np.linalg.eigvalsh(information)[0] > 0:
            sizes, axes = np.linalg.eigh(survey.covariance(information, scores))
            spread = spread @ axes * np.sqrt(sizes.clip(0))
        else:
            gain = np.inf
    result = Estimate(
        params,
        float((weights * at_maximum.log_likelihood).sum()),
        _standard_errors(structure, surface, x, spread, [n for n in params if n not in fixed]),
        notes=(
            f"The likelihood is simulated by GHK with {simulations} draws a row. The simulation "
            f"error of ln L is {np.sqrt(weights**2 @ at_maximum.variance):.2g}. Standard errors "
            f"are from {source}.",
        ),
        labels={name: [structure.coords[dim] for dim in DIMS[name]] for name in params},
    )
    if (fault := _fault(result, gain)) is None:
        return result
    unknown = {name: error * np.nan for name, error in result.standard_errors.items()}
    warning = f"{fault} There are no standard errors. Lower the degree, or "
    warning += "fix some parameters in priors." if survey else "use fit()."
    return replace(result, standard_errors=unknown, warnings=(warning,))


def _ascend(log_likelihood: Objective, x: np.ndarray, spread: np.ndarray) -> np.ndarray:
    def whitened(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = log_likelihood(x + spread @ step)
        return value, gradient @ spread

    step, height, _ = ascend(whitened, np.zeros(x.size), np.sqrt(_GAIN) / 2, _ITERATIONS, norm=2)
    return x + spread @ step if np.isfinite(height) else x


def _curvature(log_likelihood: Objective, x: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Minus the Hessian along the columns of ``spread``, each about a standard error long."""
    here = log_likelihood(x)[1]
    falls = np.array([here - log_likelihood(x + _STEP * axis)[1] for axis in spread.T]) @ spread
    return (falls + falls.T) / (2 * _STEP)


def _standard_errors(
    structure: Structure, surface: Surface, x: np.ndarray, spread: np.ndarray, names: list[str]
) -> dict[str, Any]:
    """By the delta method."""

    def named(step: np.ndarray) -> dict[str, Any]:
        return structure.named(*surface.unpack(x + spread @ step))

    zero, errors = np.zeros(x.size), {}
    for name in names:
        slopes = jacobian(lambda step, name=name: np.ravel(named(step)[name]), zero, 1e-6)  # type: ignore[misc]
        errors[name] = np.linalg.norm(slopes, axis=1).reshape(np.shape(named(zero)[name]))[()]
    return errors


def _fault(result: Estimate, gain: float) -> str | None:
    for name in {"wage_covariance", "taste_covariance"} & result.standard_errors.keys():
        sd = np.sqrt(result.params[name].diagonal())
        if np.linalg.eigvalsh(result.params[name] / np.outer(sd, sd))[0] < _SINGULAR:
            return f"The likelihood is greatest where {name} is singular."
    if not gain < _GAIN:
        return (
            "The optimiser stopped short of a maximum, so do not use these estimates. There may be "
            "none, if the polynomial predicts some choices perfectly."
        )
    return None
