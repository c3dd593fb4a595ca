"""Where the samplers start, and the plan of the Gibbs sampler."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from laborzoo.arguments import probability
from laborzoo.errors import ConvergenceError, SamplerError
from laborzoo.inference import sampling
from laborzoo.inference.sampling import Run
from laborzoo.step_methods import GibbsStep
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.priors import EXACT_ROWS
from laborzoo.step_methods.ccp_search.ridges import Bend
from laborzoo.step_methods.ccp_search.sweeper import CareerSweeper, Plan
from laborzoo.step_methods.ccp_search.tuning import Tuning

from ..base import Problem
from ..priors import Prior
from .data import Careers
from .layout import Layout
from .optimise import curvature, given_counts, inverse_root
from .options import Options
from .priors import EMPLOYED, FIRST_WAGE, UNEMPLOYED
from .three_step import Estimator, Solution

TARGET_ACCEPT = 0.95
MAX_LATENT = 200_000_000
_LEAST_CURVATURE = 0.25  # That of the widest default prior.
_STARTS = 200
_DRIVERS = {"switching_cost": -1.0, "acceptance_start": 1.0}  # Signs in the log odds of accepting.
_MIXING = ("shares", *FIRST_WAGE, *(name for name in EMPLOYED if name not in _DRIVERS))
_CONJUGATE = {
    "shares": ("Dirichlet",),
    "first_log_wage_mean": ("Normal",),
    "period_effects": ("Normal",),
    "first_log_wage_sd": ("GammaPrecision",),
}


@dataclass(frozen=True)
class Approximation:
    """The estimate, the posterior's curvature there, and some draws from that normal."""

    estimator: Estimator
    solution: Solution
    elements: np.ndarray
    curvature: np.ndarray
    starts: Mapping[str, np.ndarray]


def approximate(options: Options, data: Careers, priors: Mapping[str, Any]) -> Approximation:
    """It takes seconds on a register, so it is kept with the data."""
    key = tuple(priors.items())
    if key in data.memory:
        return data.memory[key]
    layout = Layout(options, priors, data.grid)
    estimator = Estimator(layout, priors, data.histories(options.types))
    solution = estimator.start(data, thorough=False)
    marginal = estimator.marginal(solution.vector.copy(), estimator.free(), posterior=True)
    block, centre = marginal.block, marginal.block.position()
    matrix = curvature(marginal.log_density, centre)
    if not np.isfinite(matrix).all():
        raise ConvergenceError(
            "No starting point with a finite likelihood was found. Check any values that priors "
            "fixes, and the durations' time_unit."
        )
    root, vectors = inverse_root(matrix, _LEAST_CURVATURE), []
    for noise in np.random.default_rng(0).standard_normal((_STARTS, centre.size)):
        block.move_to(centre + root @ noise)
        vectors.append(block.parameters.copy())
    starts = {
        name: _legal(name, np.array(vectors)[:, layout.elements[name]], priors[name])
        for name in estimator.free()
    }
    data.memory[key] = Approximation(estimator, solution, block.elements, matrix, starts)
    return data.memory[key]


def _legal(name: str, draws: np.ndarray, prior: Prior) -> np.ndarray:
    if prior.joint:
        return draws / draws.sum(axis=-1, keepdims=True)
    lower, upper = prior.support
    outside = (draws <= lower) | (draws >= upper)
    instead = prior.scipy.rvs(draws.shape, random_state=np.random.default_rng(0))
    draws = np.where(outside, instead, draws)
    return np.sort(draws) if name == "first_log_wage_mean" else draws


def check_covered(priors: Mapping[str, Any]) -> None:
    """Refuse priors that the conditionals do not cover."""
    for name, prior in priors.items():
        families = _CONJUGATE.get(name, tuple(EXACT_ROWS))
        if isinstance(prior, Prior) and prior.family not in families:
            raise SamplerError(
                f"The Gibbs sampler needs the prior of {name} to be {' or '.join(families)}, and "
                f"it is {prior.family}. Change it, or use sampler='nuts'."
            )


def with_dense_mass(sampler: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The posterior has long ridges, which a diagonal mass matrix cannot follow."""
    options, backend = dict(options), options.get("nuts_sampler", sampler)
    if backend in ("nuts", "nutpie"):
        options["nuts"] = {"adaptation": "low_rank", **options.get("nuts", {})}
        options |= {"nuts_sampler": "nutpie"}
    elif backend == "numpyro":
        options["nuts"] = {"dense_mass": True, **options.get("nuts", {})}
    elif backend == "blackjax":
        options["nuts"] = {"is_mass_matrix_diagonal": False, **options.get("nuts", {})}
    elif backend == "pymc":
        options.setdefault("init", "jitter+adapt_full")
    return options


def may_use_jax(sampler: str, options: Mapping[str, Any]) -> bool:
    """PyMC has several ways to ask for JAX, and each of them names it or NumPyro."""
    asked = f"{sampler} {options}".lower()
    return "jax" in asked or "numpyro" in asked


def by_gibbs(
    model: Options, built: pm.Model, problem: Problem[Careers], run: Run, keep_latent: bool
) -> xr.DataTree:
    """The sweep has NUTS inside it, so it takes ``target_accept``."""
    options = dict(run.options)
    target = probability("target_accept", options.pop("target_accept", TARGET_ACCEPT))
    if keep_latent and run.chains * run.draws * problem.data.units > MAX_LATENT:
        raise SamplerError(
            f"keep_latent would store more than {MAX_LATENT:,} types. Lower draws, or take "
            "type_probabilities from mle."
        )
    # The start would differ in its last digits with BLAS's threads, and so would every draw.
    with built, threadpool_limits(1):
        sweeper = make_sweeper(model, problem, target)
        step = GibbsStep(
            built.free_RVs, sweeper=sweeper, covered=built.basic_RVs, keep_latent=keep_latent
        )
        return sampling.by_gibbs([step], replace(run, options=options), int(keep_latent))


def make_sweeper(
    options: Options, problem: Problem[Careers], target_accept: float = TARGET_ACCEPT
) -> CareerSweeper:
    """The Gibbs sampler, tuned at first to the curvature at the estimate."""
    check_covered(problem.priors)
    guess, data = approximate(options, problem.data, problem.priors), problem.data
    estimator, solution, layout = guess.estimator, guess.solution, guess.estimator.layout
    free, vector = estimator.free(), solution.vector.copy()

    mixing = estimator.marginal(vector, estimator.free(_MIXING), posterior=True)
    inside = np.searchsorted(guess.elements, mixing.block.elements)
    elements = layout.of(estimator.free(EMPLOYED + UNEMPLOYED))
    hazards = estimator.block(solution, elements, at.EMPLOYED | at.UNEMPLOYED, problem.priors)
    root = inverse_root(curvature(given_counts(hazards), hazards.position()), _LEAST_CURVATURE)
    signs = np.zeros(vector.size)
    for name in estimator.free(list(_DRIVERS)):
        signs[layout.elements[name]] = _DRIVERS[name]
    plan = Plan(
        whole=layout.block(vector, layout.of(free), at.EVERYTHING, solution.counts, problem.priors),
        mixing=mixing,
        mixing_root=inverse_root(guess.curvature[np.ix_(inside, inside)], _LEAST_CURVATURE),
        hazards=hazards,
        tuning=Tuning(root @ root.T, Bend.none(signs[elements]), target_accept),
        totals=data.totals[None],
        free=layout.of(free),
        order=np.argsort(data.distinct[1], kind="stable")
        if options.types > 1
        else np.zeros(0, int),
        starts=guess.starts,
        elements=layout.elements,
    )
    return CareerSweeper(free, plan)
