"""The parameters that bear on one alternative alone, with its value integrated out.

Given the gaps between all the other values, choosing an alternative is a binary probit. That is
cheap enough for a Hamiltonian move to afford the short steps that the polynomial needs in states
where nobody makes the choice. The move includes the alternative's shock: its regression b on the
other shocks, and its residual sd σ. This is the scale move that multinomial probits need.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import linalg

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.elementary import normal_cdf

from ..draws import truncated_normal
from .hamiltonian import Hamiltonian
from .state import Estimates, Panel, State

_SMALLEST = 1e-100  # Beyond it, squares would overflow.


class Margin(NamedTuple):
    """One alternative against the rest.

    The last row of the orthogonal ``axes`` is the direction in which the values Z raise only that
    alternative, by 1/``length``. The columns of ``basis`` are the changes of the coefficients that
    move the mean values only along it, by the ``terms``. ``place`` gives the coefficients'
    coordinates in that basis.
    """

    alternative: int
    axes: np.ndarray
    length: float
    basis: np.ndarray
    terms: np.ndarray
    place: np.ndarray

    @classmethod
    def of(cls, panel: Panel, alternative: int) -> "Margin":
        """Home has no Z of its own, so raising its value lowers all the others."""
        equations, size = panel.values, panel.jobs + 1
        direction = np.eye(size)[alternative] if alternative < size else -np.ones(size)
        length = float(np.linalg.norm(direction))
        axes = np.vstack([linalg.null_space([direction]).T, direction / length])
        turned, basis = axes @ equations.loading, np.eye(equations.free.size)[:, equations.free]
        if basis.size:
            across = turned[:, :-1].reshape(-1, len(basis)) @ basis
            basis = basis @ linalg.null_space(across, rcond=1e-10)
        levels = equations.design @ turned[:, -1]
        terms = levels @ basis
        # Least squares, so that the coordinates hold still when other coefficients trade off.
        place = np.linalg.solve(
            terms.T @ terms + np.eye(terms.shape[1]), terms.T @ levels + basis.T
        )
        return cls(alternative, axes, length, basis, terms, place)


def draw_along(
    rng: Generator, state: State, panel: Panel, margin: Margin, tuning: Hamiltonian, tune: bool
) -> list[int]:
    """Move the parameters, and then draw the value afresh. Changes ``state`` in place."""
    probit = _Probit(rng, state, panel, margin)
    if not probit.free:
        return [0, 0]
    move = tuning.move(rng, probit.start[: probit.free], probit.density, probit.information, tune)
    state.values = probit.estimates(theta := probit.whole(move.x))
    redrawn = _draw_advantages(rng, probit.index(theta), probit.chosen) / theta[-1]
    state.value += np.outer(redrawn - probit.advantage, margin.axes[-1])
    return [move.leapfrogs, move.accepted]


class _Probit:
    """The posterior of θ = (coordinates, b, 1)/σ, in which the probit's index is linear.

    Under the inverse Wishart, b/σ is normal and σ⁻² is gamma, whatever the others' covariance.
    """

    def __init__(self, rng: Generator, state: State, panel: Panel, margin: Margin) -> None:
        self.equations, self.margin, self.state = panel.values, margin, panel.state
        coefficients, self.covariance = state.values
        turned = margin.axes @ self.covariance @ margin.axes.T
        self.others, self.size = turned[:-1, :-1], margin.basis.shape[1]
        slopes = np.linalg.solve(self.others, turned[:-1, -1])
        x = margin.place @ coefficients
        self.start = np.r_[x, slopes, 1] / math.sqrt(turned[-1, -1] - slopes @ turned[:-1, -1])
        self.prior = prior = self.equations.covariance_prior
        self.free = self.start.size if prior else self.size
        self.scale = prior.draw_scale(rng, self.covariance) if prior else 0.0

        self.chosen = panel.choice == margin.alternative
        self.advantage = margin.length * _advantages(state.value, margin.alternative)
        shocks = state.value - state.pay - self.equations.means(coefficients)[self.state]
        self.regressors = shocks @ margin.axes.T
        self.regressors[:, -1] += (margin.terms @ x)[self.state] - self.advantage
        self.regressors[:, -1] *= -1

        self.rest = coefficients - margin.basis @ x
        weighted = self.equations.prior_precision[:, None] * margin.basis
        self.prior_slope = (self.equations.prior_mean - self.rest) @ weighted
        self.prior_curvature = margin.basis.T @ weighted

    def whole(self, free: np.ndarray) -> np.ndarray:
        return np.concatenate([free, self.start[self.free :]])

    def index(self, theta: np.ndarray) -> np.ndarray:
        by_state = self.margin.terms @ theta[: self.size]
        return by_state[self.state] + self.regressors @ theta[self.size :]

    def density(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        theta, size = self.whole(free), self.size
        if not _SMALLEST < (inverse_sd := theta[-1]) < 1 / _SMALLEST:
            return -math.inf, np.zeros_like(free)
        total, by_index, _ = _probit(self.index(theta), self.chosen)
        x = theta[:size] / inverse_sd
        pull = self.prior_slope - self.prior_curvature @ x
        total += (self.prior_slope + pull) @ x / 2
        by_terms = np.bincount(self.state, by_index, len(self.margin.terms)) @ self.margin.terms
        gradient = np.concatenate([by_terms + pull / inverse_sd, by_index @ self.regressors])
        if self.prior:
            power = self.prior.df - 1 - size  # The last is the coordinates' Jacobian.
            total += power * math.log(inverse_sd)
            total -= self.scale * theta[size:] @ theta[size:] / 2
            gradient[size:] -= self.scale * theta[size:]
            gradient[-1] += (power - pull @ x) / inverse_sd
        return total, gradient[: self.free]

    def information(self) -> np.ndarray:
        theta, size = self.start, self.size
        weights = _probit(self.index(theta), self.chosen)[2]
        rows = np.hstack([self.margin.terms[self.state], self.regressors])
        slopes = np.eye(size, theta.size) / theta[-1]
        slopes[:, -1] = -theta[:size] / theta[-1] ** 2
        information = rows.T @ (rows * weights[:, None]) + slopes.T @ self.prior_curvature @ slopes
        if self.prior:
            information[size:, size:] += self.scale * np.eye(theta.size - size)
            information[-1, -1] += (self.prior.df + size) / theta[-1] ** 2
        return information[: self.free, : self.free]

    def estimates(self, theta: np.ndarray) -> Estimates:
        x, slopes = np.split(theta[:-1] / theta[-1], [self.size])
        coefficients = self.rest + self.margin.basis @ x
        if not self.prior:
            return Estimates(coefficients, self.covariance)
        along, across = self.margin.axes[-1], self.margin.axes[:-1]
        loading = across + np.outer(slopes, along)
        covariance = loading.T @ self.others @ loading + np.outer(along, along) / theta[-1] ** 2
        return Estimates(coefficients, (covariance + covariance.T) / 2)


@kernel
def _advantages(value: np.ndarray, alternative: int) -> np.ndarray:
    """By row: the alternative's value less the best of the others. Home's is zero."""
    rows, home = value.shape
    advantage = np.empty(rows)
    for i in range(rows):
        best = -math.inf if alternative == home else 0.0
        for k in range(home):
            if k != alternative:
                best = max(best, value[i, k])
        advantage[i] = (0.0 if alternative == home else value[i, alternative]) - best
    return advantage


@kernel
def _draw_advantages(rng: Generator, mean: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Normals of sd 1, which are positive where the alternative was chosen, and else negative."""
    drawn = np.empty(mean.size)
    for i in range(mean.size):
        drawn[i] = mean[i] + rng.standard_normal()
        if (drawn[i] > 0) != chosen[i]:
            lower, upper = (0.0, math.inf) if chosen[i] else (-math.inf, 0.0)
            drawn[i] = truncated_normal(rng, mean[i], 1.0, lower, upper)
    return drawn


@kernel
def _probit(index: np.ndarray, chosen: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The log likelihood, and by row its slope and minus its second derivative."""
    log_mass, slope, curvature = np.empty(index.size), np.empty(index.size), np.empty(index.size)
    for i in range(index.size):
        sign = 1.0 if chosen[i] else -1.0
        z = sign * index[i]
        _, log_mass[i], mills = normal_cdf(z)
        slope[i] = sign * mills
        curvature[i] = mills * (mills + z) if z > -1e3 else 1.0  # Far out, the sum is all rounding.
    return log_mass.sum(), slope, curvature
