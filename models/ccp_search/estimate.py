"""``CCPSearch.mle``: the estimate, its standard errors and the bootstrap."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import sparse, special

from laborzoo.arguments import evenly, probability
from laborzoo.errors import ConvergenceError, DataError, SpecificationError
from laborzoo.inference.optimiser import jacobian
from laborzoo.results.drawing import plot_of
from laborzoo.results.estimate import Estimate
from laborzoo.results.fit import Fit
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.blocks import Block, log_density
from laborzoo.step_methods.ccp_search.likelihood import unemployed_paths

from ..base import Problem
from .checks import caveats
from .data import Careers, as_histories, time_by_day
from .layout import Layout
from .market import markets_of
from .optimise import curvature
from .options import Options
from .priors import DIMS, UNEMPLOYED, coordinates
from .three_step import Estimator, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METHODS = ("three-step", "joint")
MAX_REPLICATES = 10_000
_ASTRAY = 100  # Times the estimate.


@dataclass(frozen=True, repr=False)
class SearchEstimate(Estimate):
    """An ``Estimate`` with its bootstrap ``replicates``, each a dict like ``params``.

    ``type_probabilities`` has a row for each unit and a column for each type.
    """

    replicates: Sequence[dict[str, Any]] = ()
    type_probabilities: np.ndarray | None = field(default=None, compare=False)
    model: Any = None
    _data: Any = field(default=None, compare=False)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """The estimates and standard errors and, after a bootstrap, percentile intervals."""
        table, tail = super().summary(), (1 - probability("level", level)) / 2
        if not self.replicates:
            return table
        names = list(self.standard_errors)
        draws = [np.concatenate([np.ravel(each[n]) for n in names]) for each in self.replicates]
        lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
        return table.assign(lower=lower, upper=upper)

    def plot(self, kind: str = "fit", *, axes: "Axes | None" = None) -> "Figure":
        """As ``Fit.plot``. The bands come from the bootstrap, if there was one."""
        return plot_of(self, kind, axes)

    def counterfactual(self, level: float = 0.95, **policy: Any) -> pd.DataFrame:
        """As ``Fit.counterfactual``. The intervals come from the bootstrap, if there was one."""
        table = self.model._counterfactual(self, probability("level", level), **policy)
        self.warn()
        return table


def maximum_likelihood(
    model: Options, problem: Problem[Careers], method: str, bootstrap: int, rng: Generator
) -> SearchEstimate:
    """Estimate by one of ``METHODS``, with so many bootstrap replicates."""
    data, layout = problem.data, Layout(model, problem.priors, problem.data.grid)
    priors: dict[str, Any] = {
        name: parameter.absolute(parameter.default, data.typical_wage, data.units)
        for name, parameter in layout.declared.items()
    }
    warnings = caveats(data)
    if data.kind == "moves":
        held = [name for name in ("arrival", "separation") if name not in problem.fixed]
        priors |= {name: (float(priors[name].scipy.median()),) for name in held}
        if held:
            values = " and ".join(f"{name} at {priors[name][0]:.2g}" for name in held)
            warnings.append(f"The estimate holds {values}. Fix other values through priors.")
    elif data.totals[at.LAYOFFS] == 0 and "separation" not in problem.fixed:
        raise DataError(
            "No job ends in unemployment, so the separation rate's estimate would be zero. "
            'Fix it, as in priors={"separation": 0.1}, or use fit.'
        )
    priors |= {name: problem.priors[name] for name in problem.fixed}
    estimator = Estimator(layout, priors, data.histories(layout.types))

    solution = _solve(estimator, estimator.start(data, thorough=True), method)
    if solution.failures:
        raise ConvergenceError(
            f"The estimator did not converge in {' and '.join(solution.failures)}. The data may "
            "not tell some parameters apart: use fewer types, fix some through priors, or use fit."
        )
    level, _, posterior = estimator.marginal(solution.vector, []).with_types(np.zeros(0))
    replicates = [_replicate(estimator, data, solution, method, rng) for _ in range(bootstrap)]
    kept = [each.vector for each in replicates if not each.failures]
    if len(kept) < bootstrap:
        warnings.append(
            f"{bootstrap - len(kept)} of {bootstrap} bootstrap replicates did not converge and are "
            "left out, so the intervals may be too narrow."
        )
    arrival = layout.elements["arrival"]
    if astray := sum((each[arrival] > _ASTRAY * solution.vector[arrival]).any() for each in kept):
        warnings.append(
            f"In {astray} of {bootstrap} bootstrap replicates the arrival rates and the switching "
            "cost ran off together, so the data hardly bound them from above. Read the intervals, "
            "and not the standard errors. Or use fit, whose priors bound them."
        )
    # A bootstrap starts from the estimate, and would not show that the likelihood is flat there.
    errors = _standard_errors(estimator, data, solution, warnings)
    source = "a sandwich around " * (data.survey is not None) + "the curvature of (5.1)"
    if len(kept) > 1:
        errors, source = np.std(kept, axis=0, ddof=1), f"{len(kept)} bootstrap replicates"
    elif layout.types > 1 and method == "three-step":
        source += ", which ignores that the steps are taken in turn; a bootstrap does not"
    if len(kept) <= 1 and estimator.free(UNEMPLOYED):
        warnings.append(
            "The unemployed side is estimated under constraints, so the likelihood's curvature "
            "gives it no standard errors. Pass bootstrap=200, or use fit."
        )
    labels = coordinates(model)
    return SearchEstimate(
        params=layout.params(solution.vector),
        log_likelihood=float(level),
        standard_errors=layout.params(errors, estimator.free()),
        notes=(*problem.notes, f"Method: {method}. Standard errors come from {source}."),
        warnings=tuple(warnings),
        labels={name: [labels[dim] for dim in DIMS[name]] for name in layout.elements},
        replicates=tuple(map(layout.params, kept)),
        type_probabilities=posterior[data.distinct[1]]
        if layout.types > 1
        else np.ones((data.units, 1)),
        model=model,
        _data=data,
    )


def _solve(estimator: Estimator, types: Solution, method: str) -> Solution:
    solution = estimator.hazards(types)
    return estimator.jointly(solution) if method == "joint" else solution


def _replicate(
    estimator: Estimator, data: Careers, start: Solution, method: str, rng: Generator
) -> Solution:
    """Resample workers or clusters. A table has none, so its events are Poisson draws."""
    if data.kind == "counts":
        totals, cells = data.totals.copy(), data.cells
        for events in (
            slice(at.LAYOFFS, at.LAYOFFS + 1),
            slice(cells.moves, cells.reached),
            slice(cells.exits, None),
        ):
            totals[events] = rng.poisson(totals[events])
    else:
        histories = data.distinct[0]
        workers = _resampled(data, rng)
        histories = histories._replace(workers=workers)
        amounts = np.repeat(workers, np.diff(histories.starts)) * histories.amounts
        totals = np.bincount(histories.cells, amounts, data.cells.size)
    if estimator.layout.types == 1:
        histories, counts = as_histories(sparse.csr_array(totals[None]), np.ones(1)), totals[None]
    else:
        counts = start.counts * np.divide(
            totals, data.totals, out=np.ones(totals.size), where=data.totals != 0
        )
    again = replace(estimator, histories=histories)
    return _solve(again, again.types(replace(start, counts=counts)), method)


def _resampled(data: Careers, rng: Generator) -> np.ndarray:
    """What each distinct history counts for in a new sample."""
    (histories, place), survey = data.distinct, data.survey
    if survey is None:
        return rng.multinomial(data.units, histories.workers / data.units).astype(float)
    cluster = np.arange(data.units) if survey.clusters is None else survey.clusters
    size = cluster.max() + 1
    times = np.bincount(rng.integers(size, size=size), minlength=size)
    return np.bincount(place, times[cluster] * survey.weights, histories.workers.size)


def _standard_errors(
    estimator: Estimator, data: Careers, solution: Solution, warnings: list[str]
) -> np.ndarray:
    """The unemployed side informs the types here, and not the values of jobs, as in step 2."""
    errors, vector = np.full(solution.vector.size, math.nan), solution.vector
    marginal = estimator.marginal(vector, [n for n in estimator.free() if n not in UNEMPLOYED])
    block = marginal.block._replace(parts=at.INITIAL | at.EMPLOYED)
    if block.elements.size == 0:
        return errors
    information = curvature(marginal._replace(block=block).log_density, block.position())
    scales = np.linalg.eigvalsh(information) if np.isfinite(information).all() else [0.0]
    if not scales[0] > max(1e-3, 1e-11 * scales[-1]):
        warnings.append(
            "The likelihood is flat in some direction at the estimate, so the data do not identify "
            "every parameter and no standard error is valid. Arrival rates and the switching "
            "cost are the usual pair: fix one through priors, or use fit."
        )
        return errors
    slopes = np.zeros((vector.size, block.elements.size))
    slopes[block.elements] = np.diag(np.where(block.logged, vector[block.elements], 1.0))
    moved = block.elements
    if "shares" in estimator.free():
        shares = estimator.layout.elements["shares"]
        slopes[shares] -= vector[shares, None] * slopes[shares].sum(axis=0)
        moved = np.union1d(moved, shares)
    covariance = np.linalg.inv(information)
    if data.survey:
        scores = jacobian(partial(_by_unit, data, block), block.position(), 1e-5)
        covariance = data.survey.covariance(information, scores)
    errors[moved] = np.sqrt(np.diag(slopes @ covariance @ slopes.T))[moved]
    return errors


def _by_unit(data: Careers, block: Block, position: np.ndarray) -> np.ndarray:
    log_density(position, block)
    joint = data.rows @ block.coefficients.T + block.coefficients[:, at.WORKERS]
    return np.repeat(special.logsumexp(joint, axis=1), data.copies)


def log_likelihood_of(
    model: Options, data: Careers, needed: Sequence[str]
) -> Callable[[Mapping[str, Any]], np.ndarray]:
    """A function from parameter values to each unit's log likelihood."""

    def log_likelihood(params: Mapping[str, Any]) -> np.ndarray:
        if missing := [name for name in needed if name not in params]:
            raise SpecificationError(f"These data need {', '.join(missing)} in params.")
        layout = Layout(model, params, data.grid)
        block = layout.block(
            layout.vector(params), np.zeros(0, int), at.EVERYTHING, data.used(model.types)
        )
        rows = block.parameters[block.places]
        if data.grid.by_hazard and any(
            (unemployed_paths(row, data.grid)[2] <= 0).any() for row in rows
        ):
            return np.full(data.units, -np.inf)  # An acceptance probability exceeds one.
        return _by_unit(data, block, np.zeros(0))

    return log_likelihood


def log_likelihood_by_cell(model: Options, fit: Fit, draws: int | None) -> np.ndarray:
    """By chain, draw and cell with any exposure: the Poisson probability of a table's count.

    A row of events means nothing apart from its row of exposure, so the rows are not the units.
    """
    data, sizes = fit.checked, fit.idata["posterior"].sizes
    cells, totals, bins = data.cells, data.totals, data.bins.levels.size
    time, waited = totals[cells.time : cells.origins], time_by_day(totals, cells)
    exposure = np.r_[time.sum(), time.repeat(bins), waited.repeat(bins)]
    counts = np.r_[totals[at.LAYOFFS], data.moves.ravel(), totals[cells.exits :]]

    def by_cell(params: Mapping[str, Any]) -> np.ndarray:
        [market] = markets_of(model, params, data.grid)
        exits = market.search.hazards.ravel() if waited.size else np.zeros(0)
        expected = exposure * np.r_[market.separation, market.moves.ravel(), exits]
        return (special.xlogy(counts, expected) - expected - special.gammaln(counts + 1))[
            exposure > 0
        ]

    kept = evenly(sizes["draw"], draws and -(-draws // sizes["chain"]))
    chains = (fit.parameters_at(chain * sizes["draw"] + kept) for chain in range(sizes["chain"]))
    return np.array([[by_cell(params) for params in chain] for chain in chains])
