"""One posterior draw as a whole economy, from which pictures, predictions and policy follow."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.arguments import evenly
from laborzoo.distributions.market import Market
from laborzoo.distributions.posting import mean_productivity
from laborzoo.results.fit import Fit

from ..definition import Parameters
from . import likelihood, simulator
from .data import Workers
from .options import Options

DERIVED = ("max_wage", "markdown", "employed_arrival", "leisure", "clusters")
_BASE_ATOMS = 500


def summarise(given: Parameters, market: Market) -> None:
    """Add what the parameters imply to the PyMC model in context."""
    productivity = mean_productivity(market)
    if market.productivity is not None:
        given.summarise("max_wage", market.max_wage)
    # Under a Dirichlet process, mean productivity depends on the clusters too.
    if market.productivity is not None or market.concentration is None:
        given.summarise("markdown", market.markdown(productivity))
    if market.layoff_rate is not None:
        given.summarise("employed_arrival", market.kappa * market.layoff_rate)
        if market.arrival is not None:
            given.summarise("leisure", market.leisure(productivity))


@dataclass(frozen=True)
class Economy:
    """Under a Dirichlet process, ``atoms`` and ``weights`` are a draw of its distribution G.

    A parameter that differs between markets has an element for each of ``shares``.
    """

    market: Market
    options: Options
    atoms: np.ndarray | None = None
    weights: np.ndarray | None = None
    shares: np.ndarray = field(default_factory=lambda: np.ones(1))

    def wage_density(self, wage: np.ndarray) -> np.ndarray:
        """The density of reported wages."""
        if self.atoms is None or self.weights is None:
            each = likelihood.wage_density(self.market, self.options, wage, self.shares.size)
            return each.reshape(wage.size, -1) @ self.shares
        return density_given(self.market, self.atoms, wage) @ self.weights

    def latent_cdf(self, value: np.ndarray) -> np.ndarray:
        """The distribution function of log productivity or of the error."""
        if self.atoms is None or self.weights is None:
            return (
                simulator.latent_distribution(self.market).cdf(value[:, None] + 0 * self.shares)
                @ self.shares
            )
        return (self.atoms <= value[:, None]) @ self.weights

    def simulate(self, n: int, rng: Generator) -> pd.DataFrame:
        """New workers in this economy."""
        latent = None if self.atoms is None else rng.choice(self.atoms, n, p=self.weights)
        return simulator.simulate(self.market, n, self.options, rng, latent)


def density_given(market: Market, latent: np.ndarray, wage: np.ndarray) -> np.ndarray:
    """f(w | ln p) or f(w | ε), by wage and latent value."""
    p, true_wage = market.productivity, wage[:, None]
    if p is None:
        p = np.exp(latent)
    else:
        true_wage = true_wage + latent
    r, margin = market.reservation_wage, p - true_wage
    inside = (true_wage >= r) & (margin >= (p - r) * market.beta**2) & (margin > 0)
    return inside / (2 * (1 - market.beta) * np.sqrt(np.where(inside, (p - r) * margin, 1.0)))


def clustered_draws(
    fit: Fit[Options, Workers], per_chain: int | None
) -> list[list[tuple[Market, np.ndarray]]]:
    """For each chain of a Dirichlet fit: parameters, with the workers' latent values."""
    [latent] = fit.idata["latent"].data_vars.values()
    latent, length = (
        latent.isel(draw=evenly(latent.sizes["draw"], per_chain)),
        fit.idata["posterior"].sizes["draw"],
    )
    return [
        [
            (Market(**params), values)
            for params, values in zip(
                fit.parameters_at(c * length + latent["draw"].values), chain, strict=True
            )
        ]
        for c, chain in enumerate(latent.values)
    ]


def economies(fit: Fit[Options, Workers], most: int | None, rng: Generator) -> list[Economy]:
    """Up to ``most`` evenly spaced posterior draws."""
    if "concentration" not in fit.priors:
        design = fit.checked.design
        some, shares = design.some_markets(fit.checked.paid, most=60)
        markets = (Market(**design.at(params, some)) for params in fit.parameter_draws(most))
        return [Economy(market, fit.model, shares=shares) for market in markets]
    draws = [draw for chain in clustered_draws(fit, None) for draw in chain]
    return [_with_mixing_distribution(*draws[i], fit.model, rng) for i in evenly(len(draws), most)]


def _with_mixing_distribution(
    market: Market, latent: np.ndarray, options: Options, rng: Generator
) -> Economy:
    """G given the clusters is Dirichlet, with α spread over the base and 1 on each worker.

    The base is cut into slices of equal probability, each with one atom at random within it.
    """
    values, sizes = np.unique(latent, return_counts=True)
    shares = (np.arange(_BASE_ATOMS) + rng.random(_BASE_ATOMS)) / _BASE_ATOMS
    atoms = np.concatenate([values, simulator.latent_distribution(market).ppf(shares)])
    masses = rng.gamma(
        np.concatenate([sizes, np.full(_BASE_ATOMS, market.concentration / _BASE_ATOMS)])
    )
    return Economy(market, options, atoms, masses / masses.sum())
