"""The six blocks of Geweke, Houser and Keane. Each changes ``state`` in place."""

import math

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from laborzoo.custom_ops.compiled import kernel

from ..draws import TRIES, slice_step, truncated_normal
from .state import Equations, Estimates, Panel, State

_CONVEXITY = math.exp(-3) / 2


def draw_value_differences(rng: Generator, state: State, panel: Panel) -> None:
    """Step 1: each Z, from a normal truncated so that the choice stays best."""
    means = panel.values.means(state.values.coefficients)
    slopes, sd = given_the_others(state.values.covariance)
    _draw_values(rng, state.value, state.pay, panel.choice, panel.state, means, slopes, sd)


def draw_unobserved_wages(rng: Generator, state: State, panel: Panel) -> int:
    """Step 2: each unseen wage, from (22.17). Returns how many needed the fallback."""
    return _draw_wages(
        rng,
        (state.log_wage, state.pay, state.value),
        (panel.choice, panel.wage, panel.state),
        (panel.wages.means(state.wages.coefficients), *given_the_others(state.wages.covariance)),
        (
            panel.values.means(state.values.coefficients),
            *given_the_others(state.values.covariance),
        ),
    )


def draw_wage_coefficients(rng: Generator, state: State, panel: Panel) -> None:
    """Step 3: β, from (22.18)."""
    state.wages = _draw_coefficients(rng, state.wages, panel.wages, state.log_wage, panel.state)


def draw_wage_covariance(rng: Generator, state: State, panel: Panel) -> None:
    """Step 4: Σε."""
    state.wages = _draw_covariance(rng, state.wages, panel.wages, state.log_wage, panel.state)


def draw_value_coefficients(rng: Generator, state: State, panel: Panel) -> None:
    """Step 5: α and π, from (22.20)."""
    unpaid = state.value - state.pay
    state.values = _draw_coefficients(rng, state.values, panel.values, unpaid, panel.state)


def draw_taste_covariance(rng: Generator, state: State, panel: Panel) -> None:
    """Step 6: Ση."""
    unpaid = state.value - state.pay
    state.values = _draw_covariance(rng, state.values, panel.values, unpaid, panel.state)


BLOCKS = (
    draw_value_differences,
    draw_unobserved_wages,
    draw_wage_coefficients,
    draw_wage_covariance,
    draw_value_coefficients,
    draw_taste_covariance,
)


def given_the_others(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The regression of each shock on the others, and its residual sd."""
    precision = np.linalg.inv(covariance)
    own = precision.diagonal()
    return np.eye(own.size) - precision / own[:, None], own**-0.5


@kernel
def _draw_values(
    rng: Generator,
    value: np.ndarray,
    pay: np.ndarray,
    choice: np.ndarray,
    state: np.ndarray,
    means: np.ndarray,
    slopes: np.ndarray,
    sd: np.ndarray,
) -> None:
    home = sd.size
    # One alternative at a time, since draws for different rows need not wait for each other.
    for j in range(home):
        for i in range(choice.size):
            mean, best_other = pay[i, j] + means[state[i], j], 0.0
            for k in range(home):
                if k != j:
                    mean += slopes[j, k] * (value[i, k] - pay[i, k] - means[state[i], k])
                    best_other = max(best_other, value[i, k])
            # The chosen one must exceed the best of the others, and the rest must not.
            lower, upper = (best_other, math.inf) if choice[i] == j else (-math.inf, best_other)
            draw = mean + sd[j] * rng.standard_normal()
            if not lower <= draw <= upper:
                draw = truncated_normal(rng, mean, sd[j], lower, upper)
            value[i, j] = draw


@kernel
def _log_wage_density(log_wage: float, given: tuple[float, float, float, float]) -> float:
    mean, sd, implied, taste_sd = given
    return -0.5 * (((log_wage - mean) / sd) ** 2 + ((math.exp(log_wage) - implied) / taste_sd) ** 2)


@kernel
def _draw_wages(
    rng: Generator,
    latent: tuple[np.ndarray, ...],
    rows: tuple[np.ndarray, ...],
    wages: tuple[np.ndarray, ...],
    values: tuple[np.ndarray, ...],
) -> int:
    """The density is a lognormal in w times a normal in w, whose mean is the wage that Z implies.

    The paper proposes from the first factor and accepts on the second, which almost never happens
    when tastes vary little. Where they vary less than wages, the proposal is the second factor,
    tilted by the tangent to the log of the first. There that log curves upward by at most
    ``_CONVEXITY`` times the precision of tastes, so a proposal that much wider is an envelope.
    """
    (log_wage, pay, value), (choice, seen, state) = latent, rows
    (wage_means, wage_slopes, wage_sd), (value_means, taste_slopes, taste_sds) = wages, values
    fallbacks, allowance = 0, rng.standard_exponential()
    for j in range(wage_sd.size):
        sd, taste_sd = wage_sd[j], taste_sds[j]
        tilt_above, precision = math.log(taste_sd / sd) + sd * sd, 1 / sd**2
        width, bend = taste_sd / math.sqrt(1 - _CONVEXITY), _CONVEXITY / taste_sd**2
        for i in range(choice.size):
            if choice[i] == j and not math.isnan(seen[i]):
                continue
            mean, implied = wage_means[state[i], j], value[i, j] - value_means[state[i], j]
            for k in range(wage_sd.size):
                mean += wage_slopes[j, k] * (log_wage[i, k] - wage_means[state[i], k])
            for k in range(taste_sds.size):
                implied -= taste_slopes[j, k] * (value[i, k] - pay[i, k] - value_means[state[i], k])

            found, x, w, gap, tangent = False, 0.0, 0.0, 0.0, 0.0
            mode, tilted = mean - sd * sd, mean > tilt_above and implied > 0
            if tilted:
                gap = math.log(implied) - mode
                tangent = -precision * gap / implied
            for _ in range(TRIES):
                if tilted:
                    step = width * (width * tangent + rng.standard_normal())
                    w = implied + step
                    x = math.log(w) if w > 0 else -math.inf
                    misfit = precision * ((x - mode) ** 2 - gap**2) + step * (
                        2 * tangent + bend * step
                    )
                else:
                    x = mean + sd * rng.standard_normal()
                    w = math.exp(x)
                    misfit = ((w - implied) ** 2 - min(implied, 0.0) ** 2) / taste_sd**2
                # What an acceptance leaves of an exponential is again exponential.
                allowance -= misfit / 2
                found = allowance > 0
                if found:
                    break
                allowance = rng.standard_exponential()
            if not found:
                # Getting here does not depend on the old wage, so any invariant move will do.
                given = mean, sd, implied, taste_sd
                x = slice_step(rng, _log_wage_density, given, log_wage[i, j], 2 * sd)
                w, fallbacks = math.exp(x), fallbacks + 1
            log_wage[i, j], pay[i, j] = x, w
    return fallbacks


def _draw_coefficients(
    rng: Generator, now: Estimates, equations: Equations, outcome: np.ndarray, state: np.ndarray
) -> Estimates:
    free, coefficients = equations.free, now.coefficients.copy()
    if not free.any():
        return now
    precision = np.linalg.inv(now.covariance)
    information = equations.information(precision)
    totals = _sum_by(outcome, state, len(equations.design))
    pull = equations.by_coefficient(totals @ precision) - information @ (coefficients * ~free)
    pull += equations.prior_precision * equations.prior_mean
    factor = equations.posterior_factor(information)
    whitened = lapack.dtrtrs(factor, pull[free], lower=1)[0] + rng.standard_normal(len(factor))
    coefficients[free] = lapack.dtrtrs(factor, whitened, lower=1, trans=1)[0]
    return Estimates(coefficients, now.covariance)


def _draw_covariance(
    rng: Generator, now: Estimates, equations: Equations, outcome: np.ndarray, state: np.ndarray
) -> Estimates:
    if not (prior := equations.covariance_prior):
        return now
    size, df = outcome.shape[1], prior.df + len(outcome)
    residuals = _residuals(outcome, equations.means(now.coefficients), state)
    squares = np.vecdot(residuals[:, None], residuals)
    factor = np.linalg.cholesky(squares + prior.draw_scale(rng, now.covariance) * np.eye(size))
    bartlett = np.tril(rng.standard_normal((size, size)), -1)
    np.fill_diagonal(bartlett, np.sqrt(rng.chisquare(df - np.arange(size))))
    root = np.linalg.solve(bartlett, factor.T)
    return Estimates(now.coefficients, root.T @ root)


@kernel
def _sum_by(rows: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """The sum of the rows in each group."""
    totals = np.zeros((groups, rows.shape[1]))
    for i in range(group.size):
        for j in range(rows.shape[1]):
            totals[group[i], j] += rows[i, j]
    return totals


@kernel
def _residuals(outcome: np.ndarray, means: np.ndarray, state: np.ndarray) -> np.ndarray:
    residuals = np.empty((means.shape[1], state.size))
    for j in range(means.shape[1]):
        for i in range(state.size):
            residuals[j, i] = outcome[i, j] - means[state[i], j]
    return residuals
