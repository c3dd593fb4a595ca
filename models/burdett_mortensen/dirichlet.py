"""Fitting the Dirichlet-process models, Koop (2002), §4, whose clusters outlive a sweep.

A fit keeps the latent values of some draws, because they are the posterior of the mixing
distribution, on which its pictures, predictions and counterfactuals rest.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.random import Generator

from laborzoo.distributions.market import Market
from laborzoo.errors import SpecificationError
from laborzoo.inference import sampling
from laborzoo.results.fit import Fit
from laborzoo.step_methods.chains import latent_dataset, thinned

from ..base import Problem
from ..definition import Parameters
from . import partitions, sticks
from .coordinates import FEW_WAGES, declare
from .data import Workers
from .economy import clustered_draws, density_given, summarise
from .likelihood import wage_density
from .options import Options
from .priors import PARAMETERS
from .samplers import SWEEPERS, beyond_wage_offers

_KEPT_PER_CHAIN = 250


def check_scope(options: Options, workers: Workers) -> None:
    """Refuse data beyond the paper's."""
    if beyond := beyond_wage_offers(options, workers):
        raise SpecificationError(
            f"mixing='dirichlet' takes accepted wages alone, and not {beyond}. "
            "Use mixing='normal', or leave those out."
        )


def caveats(problem: Problem[Workers]) -> list[str]:
    """Equal wages can form a cluster of no width, whose likelihood has no bound."""
    wage, free = problem.data.wage, set(problem.priors) - set(problem.fixed)
    ties = np.unique(wage, return_counts=True)[1]
    if "productivity" in problem.priors:
        if ties.max() == 1 or not free & {"reservation_wage", "productivity"}:
            return []
        cause = f"{ties[ties > 1].sum():,} wages are tied"
        limit = "productivity nears the reservation wage"
    elif ties[0] > 1 and "reservation_wage" in free:
        cause, limit = f"The lowest wage occurs {ties[0]} times", "the reservation wage nears it"
    else:
        return []
    return [
        f"{cause}, so the likelihood is unbounded as {limit}, and this Dirichlet model has no "
        "proper posterior. Its true evidence is infinite, and the draws describe only where the "
        "chains have got to. Undo the rounding of the wages first, with "
        "lz.spread_ties(data, width) or replicate's --spread."
    ]


def sample(
    model: Any, problem: Problem[Workers], sampler: str, run: sampling.Run, keep_all: bool
) -> xr.DataTree:
    """The posterior, with the number of ``clusters`` and a ``latent`` group."""
    every = 1 if keep_all else -(-run.draws // _KEPT_PER_CHAIN)
    if sampler in sampling.GIBBS:
        if rule := run.runs_on:  # Without a proper posterior there is nothing to converge to.
            proper = not caveats(problem)
            run = replace(run, runs_on=lambda x, room: proper and rule(_with_clusters(x), room))
        with model._build(problem):
            steps = model.gibbs_steps(sampler, keep_latent=True)
            return _with_clusters(sampling.by_gibbs(steps, run, latent_every=every))
    if problem.data.units <= partitions.MAX_WORKERS:
        with model._build(problem):
            idata = sampling.by_nuts(sampler, run, model._nuts_effort(problem))
    else:
        idata = _sample_sticks(model, problem, sampler, run)
    name, latent = _latent_given_draws(model, problem, idata["posterior"], run.rng)
    clusters = 1 + (np.diff(np.sort(latent), axis=-1) != 0).sum(axis=-1)
    posterior = idata["posterior"].to_dataset().drop_vars(sticks.AUXILIARY, errors="ignore")
    extra = [dim for dim in posterior.dims if dim not in ("chain", "draw")]
    idata["posterior"] = posterior.drop_dims(extra).assign(clusters=(("chain", "draw"), clusters))
    at = thinned(latent.shape[1], every)
    idata["latent"] = latent_dataset(name, latent[:, at], at)
    return idata


def _with_clusters(idata: xr.DataTree) -> xr.DataTree:
    idata["posterior"]["clusters"] = idata["sample_stats"]["clusters"]
    return idata


def _sample_sticks(
    model: Options, problem: Problem[Workers], sampler: str, run: sampling.Run
) -> xr.DataTree:
    n, prior = problem.data.units, problem.priors["concentration"]
    size = sticks.atoms_needed(prior, n)
    with pm.Model(model=None):
        declare(given := Parameters(problem, PARAMETERS, guided=True), problem.data, model)
        market = Market(**given.markets)
        sticks.observe_with_atoms(market, problem.data.wage, size)
        summarise(given, market)
        # The jumps cap the acceptance rate, and a target above the cap shrinks steps to nothing.
        effort = sampling.Effort(target_accept=0.45, transitions=5 if n < FEW_WAGES else 1)
        if sampler in ("nuts", "nutpie"):
            run = replace(run, options={"nuts": {"max_treedepth": 8}, **run.options})
        idata = sampling.by_nuts(sampler, run, effort)
    concentration = np.ravel(idata["posterior"].get("concentration", prior))
    error = sticks.truncation_error(concentration, size, n)
    idata["posterior"].attrs |= {"atoms": size, "truncation_error": error}
    return idata


def truncation_note(idata: xr.DataTree) -> list[str]:
    """What stick-breaking left out, if it was used."""
    found = idata["posterior"].attrs
    if "truncation_error" not in found:
        return []
    return [
        f"Stick-breaking stopped at {found['atoms']} atoms. The truncation error, a bound on the "
        f"chance that any worker belongs beyond them, is {found['truncation_error']:.1g}."
    ]


def _latent_given_draws(
    model: Any, problem: Problem[Workers], posterior: xr.DataTree, rng: Generator
) -> tuple[str, np.ndarray]:
    """NUTS sums the clusters out, so draw them afterwards. Returns their name and values."""
    wage, with_atoms = problem.data.wage, "atoms" in posterior
    kind = SWEEPERS[model.extension, "normal" if with_atoms else "dirichlet"]
    sweeper = kind(wage, dict.fromkeys(problem.priors), improved=not with_atoms)
    draws = {name: x.values for name, x in posterior.data_vars.items()}
    latent = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], wage.size))
    for index in np.ndindex(latent.shape[:2]):
        draw: dict[str, Any] = problem.fixed | {name: x[index] for name, x in draws.items()}
        sweeper.latents[:] = np.nan
        # With ten wages at most, 200 sweeps at fixed parameters forget where they started.
        sweeper.advance(
            rng, np.array([draw[name] for name in sweeper.names]), 1 if with_atoms else 8, False
        )
        latent[index] = sweeper.latent()
        if with_atoms:
            market = Market(**{name: draw[name] for name in problem.priors})
            by_atom, base = (
                density_given(market, draw["atoms"], wage),
                wage_density(market, model, wage),
            )
            latent[index] = sticks.assign(
                np.column_stack([by_atom, base]), draw, latent[index], rng
            )
    if with_atoms:
        latent[..., wage.argmax()] = draws["atoms"][..., 0]
    return str(sweeper.latent_name), latent


def pointwise_log_likelihood(
    fit: Fit[Options, Workers], wage: np.ndarray, draws: int | None
) -> np.ndarray:
    """Each wage's density given the parameters and everyone else's latent value, by (4.2)."""

    def given_the_others(market: Market, latent: np.ndarray) -> np.ndarray:
        values, own, sizes = np.unique(latent, return_inverse=True, return_counts=True)
        others = sizes - (own[:, None] == np.arange(values.size))
        copied = (density_given(market, values, wage) * others).sum(axis=1)
        new = market.concentration * wage_density(market, fit.model, wage)
        return np.log((copied + new) / (market.concentration + wage.size - 1))

    chains = clustered_draws(fit, draws and -(-draws // fit.idata["posterior"].sizes["chain"]))
    return np.array([[given_the_others(*draw) for draw in chain] for chain in chains])
