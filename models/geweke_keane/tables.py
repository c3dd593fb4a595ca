"""What a labour economist asks of a fit: wage equations, choice shares and wealth lost."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.errors import SpecificationError
from laborzoo.results.diagnostics import describe
from laborzoo.results.fit import Fit
from laborzoo.results.noted import noted

from .data import Careers
from .options import Options
from .program import KeaneWolpin
from .simulator import simulate
from .structure import Structure, structure_of


def wage_equations(fit: Fit[Options, Careers], level: float) -> pd.DataFrame:
    """By occupation and term: the posterior, and least squares on the accepted wages."""
    careers, structure = fit.checked, structure_of(fit.model, fit.checked.cohort)
    occupations, rows = structure.coords["occupation"], {}
    terms = [
        *("intercept", "schooling"),
        *(f"experience in {name}" for name in occupations),
        *(f"squared experience in {name}" for name in occupations),
        *structure.covariates,
        "shock sd",
    ]
    draws = np.array([wage_columns(structure, params) for params in fit.parameter_draws()])
    regressors = careers.states.wage_terms(careers.cohort.effects.to_numpy(dtype=float))
    for j, occupation in enumerate(occupations):
        seen = (careers.choice == j) & ~np.isnan(careers.wage)
        ols = _least_squares(regressors[seen], np.log(careers.wage[seen]))
        for k, term in enumerate(terms):
            rows[occupation, term] = describe(draws[:, j, k], level)
            rows[occupation, term] |= {"ols": ols[0][k], "ols_se": ols[1][k]}
    return noted(
        pd.DataFrame.from_dict(rows, orient="index").rename_axis(["occupation", "term"]),
        "The posterior corrects for selection on transitory shocks only. If abler people stay "
        "longer in school, it overstates the return to schooling, as least squares does. Wages "
        "that are too persistent in fit.check() are a sign of it, but a pass does not rule it out.",
    )


def wage_columns(structure: Structure, params: Mapping[str, Any]) -> np.ndarray:
    """By occupation: its coefficients and then its shock's sd."""
    coefficients, covariance = structure.wages.estimates(params)
    slopes = structure.wages.loading @ coefficients
    return np.column_stack([slopes.T, np.sqrt(covariance.diagonal())])


def _least_squares(terms: np.ndarray, log_wage: np.ndarray) -> np.ndarray:
    """Estimates and standard errors, with the residual sd last. NaN if they do not exist."""
    spare = len(terms) - terms.shape[1]
    if spare < 1 or np.linalg.matrix_rank(terms) < terms.shape[1]:
        return np.full((2, terms.shape[1] + 1), np.nan)
    coefficients = (inverse := np.linalg.pinv(terms)) @ log_wage
    sd = np.linalg.norm(log_wage - terms @ coefficients) / np.sqrt(spare)
    errors = sd * np.linalg.norm(inverse, axis=1)
    return np.array([[*coefficients, sd], [*errors, sd / np.sqrt(2 * spare)]])


def choice_shares(
    fit: Fit[Options, Careers], level: float, draws: int, rng: Generator
) -> pd.DataFrame:
    """By period and choice: the share in the data, and in whole careers simulated afresh."""
    careers, structure = fit.checked, structure_of(fit.model, fit.checked.cohort)
    periods, when, people = np.unique(careers.states.period, False, True, True)
    size = len(careers.names)

    def shares(choice: np.ndarray) -> np.ndarray:
        counts = np.bincount(when * size + choice, minlength=periods.size * size)
        return counts / np.repeat(people, size)

    parameters = fit.parameter_draws(draws)
    predicted = [shares(simulate(structure, p, careers.cohort, rng).choice) for p in parameters]
    lower, upper = np.quantile(predicted, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return pd.DataFrame(
        {
            "actual": shares(careers.choice),
            "predicted": np.mean(predicted, axis=0),
            "lower": lower,
            "upper": upper,
            "people": np.repeat(people, size),
        },
        pd.MultiIndex.from_product([periods, careers.names], names=["period", "choice"]),
    )


def wealth_loss(
    fit: Fit[Options, Careers],
    program: KeaneWolpin,
    level: float,
    sizes: tuple[int, int],
    rng: Generator,
) -> pd.DataFrame:
    """The share of lifetime wealth lost, for ``sizes`` posterior draws and people."""
    structure = structure_of(fit.model, fit.checked.cohort)
    if not isinstance(program, KeaneWolpin):
        raise SpecificationError("Give the true model, as in lz.KeaneWolpin.published(1).")
    if len(structure.names) != 4 or structure.covariates:
        raise SpecificationError(
            "The dynamic program has two occupations and no wage covariates. Fit such a model."
        )
    if not (wealth := program.lifetime_wealth) > 0:
        raise SpecificationError("Lifetime wealth is not positive, so no share of it is defined.")

    def loss(coefficients: np.ndarray, people: int) -> np.ndarray:
        slopes = structure.values.loading @ coefficients
        return program.regret(lambda states: structure.value_terms(states) @ slopes, people, rng)

    draws, people = sizes
    every = [structure.values.estimates(params).coefficients for params in fit.parameter_draws()]
    at_mean = loss(np.mean(every, axis=0), 10 * people) / wealth
    by_draw = [
        loss(structure.values.estimates(params).coefficients, people) / wealth
        for params in fit.parameter_draws(draws)
    ]
    error = np.sqrt(np.var(by_draw, axis=1).mean() / (people * len(by_draw)))
    rows = {
        "rule at the posterior mean": {
            "mean": at_mean.mean(),
            "simulation_error": at_mean.std() / np.sqrt(at_mean.size),
        },
        "rule at a posterior draw": describe(np.mean(by_draw, axis=1), level)
        | {"simulation_error": error},
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("share of wealth lost")
    return table[["mean", "sd", "lower", "upper", "simulation_error"]]
