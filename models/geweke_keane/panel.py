"""Careers and priors as the samplers take them, with a first guess at the parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from laborzoo.step_methods.geweke_keane.state import Equations, Estimates, Panel, System

from ..priors import Prior
from ..variables import covariance_prior
from .data import Careers
from .structure import Structure


def make_panel(structure: Structure, careers: Careers, priors: Mapping[str, Any]) -> Panel:
    """``priors`` holds a prior or a fixed value for every parameter."""
    states, effects = careers.states, careers.cohort.effects.to_numpy(dtype=float)
    _, first, state, visits = np.unique(
        np.column_stack([*states, effects]), True, True, True, axis=0
    )
    distinct = states.at(first)
    wages = _equations(structure.wages, distinct.wage_terms(effects[first]), visits, priors)
    values = _equations(structure.values, structure.value_terms(distinct), visits, priors)
    return Panel(careers.choice, careers.wage, state.ravel(), states.enrolled, wages, values)


def with_guess(panel: Panel) -> Panel:
    """Regress the wages seen, and set values so that no alternative is far ahead of home."""
    seen = np.flatnonzero(~np.isnan(panel.wage))
    log_wage, job, wages = np.log(panel.wage[seen]), panel.choice[seen], panel.wages
    terms = wages.design[panel.state[seen]]
    regressors = np.zeros((seen.size, wages.free.size))
    for j in range(panel.jobs):
        regressors[job == j] = terms[job == j] @ wages.loading[:, j]
    coefficients = _ridge(wages, regressors.T @ regressors, log_wage @ regressors)
    squares = np.sum((log_wage - regressors @ coefficients) ** 2)
    variance = (squares + 0.25) / (seen.size + 1)  # As if one more wage had a residual of 0.5.
    wages = _guessing(wages, coefficients, variance * np.eye(panel.jobs))

    values, size = panel.values, panel.jobs + 1
    variance = np.median(panel.wage[seen]) ** 2 / 4
    offers = np.pad(np.exp(wages.means(coefficients)), ((0, 0), (0, 1)))
    offers = np.minimum(offers, panel.wage[seen].max())  # Regressions on few wages run wild.
    pull = values.by_coefficient(-offers * values.visits[:, None] / variance)
    coefficients = _ridge(values, values.information(np.eye(size) / variance), pull)
    values = _guessing(values, coefficients, variance * (np.eye(size) + 1))
    return replace(panel, wages=wages, values=values)


def _equations(
    system: System, design: np.ndarray, visits: np.ndarray, priors: Mapping[str, Any]
) -> Equations:
    mean, precision = np.zeros((2, system.loading.shape[-1]))
    for name, at in system.places.items():
        if isinstance(prior := priors[name], Prior):
            mean[at], precision[at] = prior.parameters["mu"], prior.parameters["sigma"] ** -2
        else:
            mean[at] = system.raveled(name, prior)
    spread, covariance, size = None, priors[system.covariance], system.loading.shape[1]
    if isinstance(covariance, Prior):
        spread = covariance_prior(covariance, size)
        covariance = spread.scale / spread.df * np.eye(size)
    guess = Estimates(mean, np.array(covariance, dtype=float))
    return Equations(system, design, visits, precision > 0, mean, precision, spread, guess)


def _ridge(equations: Equations, information: np.ndarray, pull: np.ndarray) -> np.ndarray:
    """The posterior mean of a normal regression."""
    free, mean = equations.free, equations.prior_mean.copy()
    factor = equations.posterior_factor(information)
    whitened = np.linalg.solve(factor, (pull - information @ mean)[free])
    mean[free] += np.linalg.solve(factor.T, whitened)
    return mean


def _guessing(equations: Equations, coefficients: np.ndarray, covariance: np.ndarray) -> Equations:
    if not equations.covariance_prior:
        covariance = equations.guess.covariance
    return replace(equations, guess=Estimates(coefficients, covariance))
