"""One market's posterior in NumPy, with its gradient, so that a search compiles no graph."""

import math

import numpy as np
from numpy.random import Generator
from scipy import special

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.nash import solver as nash_solver
from laborzoo.custom_ops.nash.response import ALPHA, EXIT_RATE, SCALARS
from laborzoo.step_methods.albrecht_axell.likelihood import spell_terms, wage_terms
from laborzoo.step_methods.densities import log_prior, prior_row

from ..priors import Prior
from .data import Spells
from .maps import Coordinates
from .market import Market, Params, economies_of, in_equilibrium, reported_sds, unrestricted

_STEP = 1e-5
_VALUES = np.empty(0)  # Asks a likelihood kernel for values, and not for the gradient.


def total_log_likelihood(market: np.ndarray, data: Spells) -> float:
    """Of all the workers, if they are in this one market."""
    rows, counts = data.terms
    if np.isneginf(terms := spell_terms(market, rows, _VALUES)).any():
        return -math.inf
    total = counts @ terms
    if data.has_wages:
        total += data.paid.counts @ wage_terms(market, data.paid.rows, _VALUES)
    return float(total)


def prior_draws(coordinates: Coordinates, n: int, rng: Generator) -> dict[str, np.ndarray]:
    """``stacked`` draws, with the fixed values."""
    draws, parameters = {}, coordinates.parameters
    for name, prior in coordinates.priors.items():
        if not isinstance(prior, Prior):
            draws[name] = np.array([prior] * n)
        elif prior.joint:
            draws[name] = rng.dirichlet(prior.values * coordinates.options.types, n)
        else:
            draws[name] = prior.scipy.rvs((n, *parameters[name].shape), random_state=rng)
            if parameters[name].structure == "increasing":
                draws[name].sort()
    return draws


@kernel
def _log_priors(values: np.ndarray, row: np.ndarray) -> np.ndarray:
    out = np.zeros(len(values))
    for i in range(len(values)):
        for value in values[i]:
            out[i] += log_prior(value, row, 0)
    return out


class Surface:
    """The log likelihood over some coordinates or, ``with_prior``, prior times likelihood."""

    def __init__(self, coordinates: Coordinates, data: Spells, with_prior: bool) -> None:
        self.coordinates, self.options = coordinates, coordinates.options
        self.data, self.with_prior = data, with_prior
        self._rows, self._normaliser = {}, 0.0
        for name in coordinates.maps:
            prior, parameter = coordinates.priors[name], coordinates.parameters[name]
            length = math.prod(parameter.shape)  # type: ignore[arg-type]
            if prior.joint:
                [a] = prior.values
                self._normaliser += math.lgamma(length * a) - length * math.lgamma(a)
                continue
            scipy = prior.scipy
            self._rows[name] = prior_row(prior.family, prior.values, scipy.support())[None]
            unnormalised = log_prior(middle := scipy.median(), self._rows[name], 0)
            self._normaliser += length * (scipy.logpdf(middle) - unnormalised)
            self._normaliser += math.lgamma(length + 1) * (parameter.structure == "increasing")
        unit = _STEP * np.eye(coordinates.size)
        self._moves = np.vstack([np.zeros(coordinates.size), unit, -unit])

    def heights(self, x: np.ndarray) -> np.ndarray:
        """At each row of x."""
        inputs, priors = self._inputs(x)
        return priors + [
            total_log_likelihood(market, self.data) for market in self._markets(inputs)[0]
        ]

    def slope(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The height and the gradient. Only the explicit maps are differenced, never the solver."""
        inputs, priors = self._inputs(x + self._moves)
        [market], solved = self._markets(inputs[:1])
        if not np.isfinite(height := priors[0] + total_log_likelihood(market, self.data)):
            return -np.inf, np.zeros(x.size)
        by = spell_terms(market, *self.data.terms)
        if self.data.has_wages:
            by += wage_terms(market, *self.data.paid[:2])
        if solved is not None:
            by = self._through_equilibrium(inputs[:1], solved, Market.split(by, self.options.types))
        around = (inputs[1:] - inputs[0])[:, by != 0] @ by[by != 0] + priors[1:]
        gradient = (around[: x.size] - around[x.size :]) / (2 * _STEP)
        return (height, gradient) if np.isfinite(gradient).all() else (-np.inf, np.zeros(x.size))

    def log_prior(self, x: np.ndarray) -> np.ndarray:
        """The prior density of each row of x."""
        return self._log_prior(*self.coordinates.backward(x))

    def _log_prior(self, params: Params, log_jacobian: np.ndarray) -> np.ndarray:
        total = log_jacobian + self._normaliser
        for name in self.coordinates.maps:
            if name in self._rows:
                values = np.ascontiguousarray(np.atleast_2d(params[name].T).T)
                total += _log_priors(values, self._rows[name])
            else:
                total += special.xlogy(
                    self.coordinates.priors[name].values[0] - 1, params[name]
                ).sum(1)
        return total

    def _inputs(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Markets, or economies followed by the errors' sds; and the log prior, if it counts."""
        params, log_jacobian = self.coordinates.backward(x)
        total = self._log_prior(params, log_jacobian) if self.with_prior else np.zeros(len(x))
        if not self.options.equilibrium:
            return unrestricted(self.options, params).vector(), total
        economies = economies_of(self.options, params)
        sds = reported_sds(self.options, params, economies[:, : self.options.types])
        return np.hstack([economies, sds]), total

    def _markets(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        if not self.options.equilibrium:
            return np.ascontiguousarray(inputs), None
        economies, sds = inputs[:, : -self.options.types].copy(), inputs[:, -self.options.types :]
        solved = nash_solver.solve(economies)
        return np.ascontiguousarray(in_equilibrium(economies, solved, sds).vector()), solved

    def _through_equilibrium(
        self, inputs: np.ndarray, solved: np.ndarray, by: Market
    ) -> np.ndarray:
        types, by_solved = self.options.types, np.zeros_like(solved)
        by_solved[0, 0], by_solved[0, 1] = by.log_accept, by.log_wages / solved[0, 1]
        by_solved[0, 0, 0] += self.options.matching_exponent * by.log_arrival - by.log_accept.sum()
        economy = inputs[:, :-types].copy()
        [gradient] = nash_solver.implicit_gradient(economy, solved, by_solved)
        gradient[types:-SCALARS] += by.shares
        gradient[ALPHA] += by.log_arrival / economy[0, ALPHA]
        gradient[EXIT_RATE] += by.exit_rate
        return np.append(gradient, by.error_sd)
