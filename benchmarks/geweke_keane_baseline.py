"""The six blocks in vectorised NumPy and SciPy, as a careful user would write them.

The regressors' cross products are made once. Truncated normals are safe in the tails: they come
from ``scipy.stats.truncnorm`` or, if ``tuned``, from inversion in logs written out by hand. Unseen
wages are drawn by rejection on a shrinking set of rows, from whichever factor of their density is
the narrower, since the paper's own envelope would make the baseline far slower.
"""

import numpy as np
from scipy import linalg, special, stats

from laborzoo.step_methods.geweke_keane.state import Equations, Estimates, Panel, State

_ROUNDS = 64


class _Regression:
    def __init__(self, equations: Equations, state: np.ndarray) -> None:
        self.equations, self.terms = equations, equations.design[state]
        loading, gram = equations.loading, self.terms.T @ self.terms
        self.products = np.einsum("aep,ab,bfq->efpq", loading, gram, loading, optimize=True)

    def means(self, coefficients: np.ndarray) -> np.ndarray:
        return self.terms @ (self.equations.loading @ coefficients)

    def draw(self, rng: np.random.Generator, outcome: np.ndarray, now: Estimates) -> Estimates:
        prior, precision = self.equations, np.linalg.inv(now.covariance)
        information = np.tensordot(precision, self.products) + np.diag(prior.prior_precision)
        pull = np.tensordot(self.terms.T @ outcome @ precision, prior.loading)
        root = linalg.cholesky(information)
        mean = linalg.cho_solve((root, False), pull + prior.prior_precision * prior.prior_mean)
        coefficients = mean + linalg.solve_triangular(root, rng.standard_normal(mean.size))
        shocks = outcome - self.means(coefficients)
        psi = prior.covariance_prior.draw_scale(rng, np.linalg.inv(precision))
        scale = shocks.T @ shocks + psi * np.eye(len(precision))
        df = prior.covariance_prior.df + len(shocks)
        return Estimates(coefficients, stats.invwishart.rvs(df, scale, random_state=rng))


def _conditional(shocks: np.ndarray, covariance: np.ndarray, j: int) -> tuple[np.ndarray, float]:
    precision = np.linalg.inv(covariance)[j]
    return shocks[:, j] - shocks @ precision / precision[j], precision[j] ** -0.5


class NumpySweep:
    """Calling it makes one sweep, which changes ``state`` in place."""

    def __init__(self, panel: Panel, tuned: bool) -> None:
        self.choice, self.jobs, self.tuned = panel.choice, panel.jobs, tuned
        self.wages, self.values = (_Regression(e, panel.state) for e in (panel.wages, panel.values))
        unseen = [(panel.choice != j) | np.isnan(panel.wage) for j in range(panel.jobs)]
        self.unseen = [np.flatnonzero(rows) for rows in unseen]

    def __call__(self, rng: np.random.Generator, state: State) -> None:
        value, pay = state.value, state.pay
        tastes = value - pay - self.values.means(state.values.coefficients)
        for j in range(self.jobs + 1):
            shift, sd = _conditional(tastes, state.values.covariance, j)
            mean, side = value[:, j] - tastes[:, j] + shift, np.where(self.choice == j, -1, 1)
            bound = np.zeros(len(value))
            for k in {*range(self.jobs + 1)} - {j}:
                np.maximum(bound, value[:, k], out=bound)
            step = side * sd * self._below(rng, side * (bound - mean) / sd)
            value[:, j], tastes[:, j] = mean + step, shift + step

        errors = state.log_wage - self.wages.means(state.wages.coefficients)
        for j, rows in enumerate(self.unseen):
            shift, sd = _conditional(errors, state.wages.covariance, j)
            taste, taste_sd = _conditional(tastes, state.values.covariance, j)
            mean = (state.log_wage[:, j] - errors[:, j] + shift)[rows]
            implied, old = (pay[:, j] + tastes[:, j] - taste)[rows], state.log_wage[rows, j]
            new = _draw_log_wages(rng, old, mean, sd, implied, taste_sd)
            errors[rows, j] += new - old
            tastes[rows, j] += pay[rows, j] - (wage := np.exp(new))
            state.log_wage[rows, j], pay[rows, j] = new, wage
        state.wages = self.wages.draw(rng, state.log_wage, state.wages)
        state.values = self.values.draw(rng, value - pay, state.values)

    def _below(self, rng: np.random.Generator, bound: np.ndarray) -> np.ndarray:
        if not self.tuned:
            return stats.truncnorm.rvs(-np.inf, bound, random_state=rng)
        return special.ndtri_exp(special.log_ndtr(bound) - rng.standard_exponential(bound.size))


def _draw_log_wages(
    rng: np.random.Generator,
    old: np.ndarray,
    mean: np.ndarray,
    sd: float,
    implied: np.ndarray,
    taste_sd: float,
) -> np.ndarray:
    """A row that is rejected in every round keeps its wage, which leaves the posterior intact."""
    new, swapped = old.copy(), (mean > np.log(taste_sd / sd) + sd**2 / 2) & (implied > 0)
    for by_taste in (True, False):
        rows = np.flatnonzero(swapped == by_taste)
        for _ in range(_ROUNDS):
            if not rows.size:
                break
            normal, target = rng.standard_normal(rows.size), implied[rows]
            if by_taste:
                x = np.log(np.maximum(target + taste_sd * normal, 1e-300))
                misfit = ((x - mean[rows]) / sd + sd) ** 2
            else:
                x = mean[rows] + sd * normal
                misfit = ((np.exp(x) - target) ** 2 - np.minimum(target, 0) ** 2) / taste_sd**2
            accepted = misfit < 2 * rng.standard_exponential(rows.size)
            new[rows[accepted]], rows = x[accepted], rows[~accepted]
    return new
