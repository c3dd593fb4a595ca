"""Bontemps, Robin and van den Berg's (2000) estimator: G from the sample, and then the rates."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy import special

from laborzoo.data.survey import Survey
from laborzoo.errors import DataError, SpecificationError
from laborzoo.inference.optimiser import information, jacobian, maximise
from laborzoo.results.estimate import Estimate

from ..columns import Rows
from ..problem import Problem
from .coordinates import rough_rates
from .priors import RATES

_STEP = 1e-4
_FLAT = 5.0**-2  # A curvature in the logs of the rates.
_NOTE = (
    "G is the sample's own distribution of wages, and the standard errors allow for its error. "
    "ln L leaves out the density of wages, so do not compare it with that of mle."
)


def estimate(problem: Problem[Rows]) -> Estimate:
    """The rates and ``kappa``, with errors from each person's influence through both steps."""
    panel, fixed = problem.data, {n: x for n, x in problem.fixed.items() if n in RATES}
    if panel.design.formulas or not (
        free := [n for n in RATES if n in problem.priors.keys() - fixed]
    ):
        raise SpecificationError("two_step needs a rate to estimate, and no formulas. Use mle.")
    inexact = (panel.employed & ~(panel.wage < panel.cap)) | (panel.next_wage >= panel.next_cap)
    if inexact.any():
        raise DataError(
            f"two_step ranks every wage, and {inexact.sum():,} are missing or top-coded. Use mle."
        )
    weights, wages = panel.design.weights, np.array([panel.wage, panel.next_wage])
    paid = weights * panel.employed / (weights @ panel.employed)
    ranks = np.nan_to_num(_below(wages, panel.wage, paid[:, None])[..., 0])

    def rates(x: np.ndarray) -> dict[str, float]:
        found = fixed | dict(zip(free, np.exp(x), strict=True))
        leaving = found["layoff_rate"] + found.get("reallocation_rate", 0.0)
        return found | {"kappa": found["employed_arrival"] / leaving}

    def by_person(ranks: np.ndarray, x: np.ndarray) -> np.ndarray:
        return _log_likelihood(panel, rates(x), *ranks)

    def height(x: np.ndarray) -> float:
        return float(weights @ by_person(ranks, x))

    def scores(ranks: np.ndarray) -> np.ndarray:
        return jacobian(partial(by_person, ranks), x, _STEP)

    x = maximise(height, np.log([rough_rates(panel)[name][0] for name in free]))
    curvature = information(height, x, 1e-3 * np.eye(x.size))
    influence = scores(ranks) + _through_ranks(panel, ranks, scores)

    names, errors = [*free, "kappa"], np.full(len(free) + 1, np.nan)
    if is_peak := np.linalg.eigvalsh(curvature)[0] > _FLAT:
        covariance = (panel.design.survey or Survey(weights, None, {})).covariance(
            curvature, influence
        )
        slopes = jacobian(lambda x: [rates(x)[name] for name in names], x, _STEP)
        errors = np.sqrt(np.diag(slopes @ covariance @ slopes.T))
    flat = "The likelihood is flat or a rate is 0, so there are no standard errors. Use fit."
    by_name, notes = dict(zip(names, errors, strict=True)), (*problem.notes, _NOTE)
    return Estimate(rates(x), height(x), by_name, notes, (flat,) * (not is_peak))


def _through_ranks(
    panel: Rows, ranks: np.ndarray, scores: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """A wage raises G at all higher wages, and so moves the scores of the people who have those."""
    weights, total = panel.design.weights, np.zeros(1)
    moves = _STEP * np.eye(2)[..., None]
    for own, wage, move in zip(ranks, (panel.wage, panel.next_wage), moves, strict=True):
        slopes = (scores(ranks + move) - scores(ranks - move)) * weights[:, None] / (2 * _STEP)
        total = total + np.nan_to_num(_below(-panel.wage, -wage, slopes) - own @ slopes)
    return total / (weights @ panel.employed)


def _below(at: np.ndarray, values: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The sum of the rows of ``sizes`` whose values are below, and half of those that are equal."""
    order = np.argsort(values)[: np.isfinite(values).sum()]
    sums = np.vstack([0 * sizes[0], np.cumsum(sizes[order], axis=0)])
    total = sum(sums[np.searchsorted(values[order], at, side)] for side in ("left", "right"))
    return np.where(np.isnan(at)[..., None], np.nan, total / 2)


def _log_likelihood(
    panel: Rows, rates: Mapping[str, float], rank: np.ndarray, next_rank: np.ndarray
) -> np.ndarray:
    """With each wage replaced by its rank, whose density is 1."""
    layoff, meeting, kappa = rates["layoff_rate"], rates["employed_arrival"], rates["kappa"]
    forced, arrival = rates.get("reallocation_rate", 0.0), rates.get("arrival", 1.0)
    seen, moving = ~np.isnan(panel.next_wage), forced + meeting * (1 - rank) / (1 + kappa * rank)
    leaving = np.where(panel.employed, layoff + moving, arrival)
    move = np.where(seen, forced + meeting * (panel.next_wage > panel.wage), moving)
    event = np.where(panel.employed & panel.explained, np.where(panel.moved, move, layoff), leaving)
    total = special.xlogy(panel.ended, event) - leaving * np.nan_to_num(panel.time)
    total += seen * (np.log1p(kappa) - 2 * np.log1p(kappa * next_rank))
    state = np.log(np.where(panel.employed, arrival, layoff) / (arrival + layoff))
    return total + state * ("arrival" in rates)
