"""A Dirichlet process with finitely many atoms, so that NUTS can sample more than ten wages.

The stick that is left after K atoms goes to the base distribution. That changes the model only
if some worker falls in it, whose probability is at most N·E[(α/(1+α))ᴷ]: the truncation error.

The likelihood jumps wherever an atom's range reaches a wage, so NUTS takes its gradient from a
smoothed copy. It still accepts by the exact density, which keeps the posterior exact. But every
wage adds a jump, and this serves small samples only.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from pytensor.gradient import disconnected_grad

from laborzoo.errors import SamplerError
from laborzoo.models.burdett_mortensen import quadrature
from laborzoo.models.burdett_mortensen.distributions import draw_log_productivity
from laborzoo.models.burdett_mortensen.market import Market
from laborzoo.models.priors import Prior

MAX_ATOMS, MAX_WORKERS, TOLERANCE = 60, 2000, 0.01
AUXILIARY = ("atom_scores", "stick_scores", "atoms", "log_weights")
_BLUR = 0.03  # The smoothed edges' width, as a share of the wages' sd.


def truncation_error(concentration: np.ndarray, atoms: int, n: int) -> float:
    """The bound above, averaged over these values of α."""
    return float(n * np.mean((concentration / (1 + concentration)) ** atoms))


def atoms_needed(prior: Prior | float, n: int) -> int:
    """The fewest atoms that bring the truncation error within ``TOLERANCE`` under the prior."""
    quantiles = (np.arange(20_000) + 0.5) / 20_000
    concentration = prior.scipy.ppf(quantiles) if isinstance(prior, Prior) else np.array([prior])
    if n > MAX_WORKERS:
        raise SamplerError(
            f"NUTS cannot serve a Dirichlet process on over {MAX_WORKERS:,} wages, because each "
            "adds a jump to the likelihood. Use sampler='gibbs'."
        )
    for atoms in range(2, MAX_ATOMS + 1):
        if truncation_error(concentration, atoms, n) <= TOLERANCE:
            return atoms
    raise SamplerError(
        f"NUTS cannot serve this Dirichlet process: with {n:,} wages and a concentration around "
        f"{np.median(concentration):.3g}, stick-breaking needs more than {MAX_ATOMS} atoms. Use "
        "sampler='gibbs', or a small concentration such as priors={'concentration': 2}."
    )


def observe_with_atoms(market: Market, wage: np.ndarray, size: int) -> None:
    """Add the atoms, their weights and the wages to the PyMC model in context."""
    scores = pm.Normal("atom_scores", shape=size)
    if market.productivity is None:
        atoms = draw_log_productivity(pt.exp(quadrature.log_normal_cdf(-scores)), market)
    else:
        atoms = market.error_mean + market.error_sd * scores
    # A Beta(1, α) break leaves the share U^(1/α) of the stick, for a uniform U.
    log_left = (
        quadrature.log_normal_cdf(pm.Normal("stick_scores", shape=size)) / market.concentration
    )
    log_weights = pt.concatenate([[0.0], pt.cumsum(log_left)]) + pt.concatenate(
        [pt.log1mexp(log_left), [0.0]]
    )
    pm.Deterministic("atoms", atoms)
    weights = pt.exp(pm.Deterministic("log_weights", log_weights))

    distinct, ties = np.unique(wage, return_counts=True)
    rest = log_weights[-1] + quadrature.log_density(pt.constant(distinct), market, lambda s: 0.0)
    exact, smooth = (
        pt.logaddexp(pt.log(density @ weights[:-1]), rest) @ ties
        for density in _densities(market, atoms, distinct, _BLUR * wage.std())
    )
    pm.Potential("wage", smooth + disconnected_grad(exact - smooth))


def _densities(market: Market, atoms: Any, wage: np.ndarray, blur: float) -> tuple[Any, Any]:
    """f(w | atom) by wage and atom, with sharp edges and with blurred ones."""
    r, p, true_wage = market.reservation_wage, market.productivity, wage[:, None]
    p, true_wage = (pt.exp(atoms), true_wage) if p is None else (p, true_wage + atoms)
    headroom = market.wage_at(market.beta, p) - true_wage
    margin = pt.maximum(p - true_wage, (p - r) * market.beta**2)
    density = 1 / (2 * (1 - market.beta) * pt.sqrt((p - r) * margin))
    blurred = pt.sigmoid(headroom / blur)
    if market.productivity is not None:
        blurred *= pt.sigmoid((true_wage - r) / blur)
    return density * ((headroom >= 0) & (true_wage >= r)), density * blurred


def assign(
    densities: np.ndarray, draw: Mapping[str, np.ndarray], alone: np.ndarray, rng: Generator
) -> np.ndarray:
    """Each worker's latent value in one draw.

    ``densities`` is by wage and atom, with the base's last. ``alone`` are values from the base.
    """
    odds = np.cumsum(densities * np.exp(draw["log_weights"]), axis=1)
    chosen = (odds < rng.random((len(odds), 1)) * odds[:, -1:]).sum(axis=1)
    return np.where(chosen < draw["atoms"].size, np.append(draw["atoms"], np.nan)[chosen], alone)
