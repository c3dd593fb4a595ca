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

from laborzoo.distributions import posting
from laborzoo.distributions.market import Market
from laborzoo.errors import SamplerError

from ..priors import Prior

MAX_ATOMS, MAX_WORKERS, TOLERANCE = 60, 2000, 0.01
AUXILIARY = ("atom_scores", "stick_scores", "atoms", "log_weights")
_BLUR = 0.012  # The smoothed edges' width, as a share of the wages' sd.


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
    """Add the atoms, their weights and the wages to the PyMC model in context.

    Sticks break in the order in which workers arrive, so the first atom may be taken to be that
    of the highest wage. Its range is then a transform, and not the likelihood's steepest jump.
    """
    atoms = pm.Deterministic("atoms", _atoms(market, wage, pm.Flat("atom_scores", shape=size)))
    # A Beta(1, α) break leaves the share U^(1/α) of the stick, for a uniform U.
    left = posting.log_normal_cdf(pm.Normal("stick_scores", shape=size)) / market.concentration
    log_weights = pt.concatenate([[0.0], pt.cumsum(left)]) + pt.concatenate(
        [pt.log1mexp(left), [0.0]]
    )
    weights = pt.exp(pm.Deterministic("log_weights", log_weights))

    ordered, blur = np.sort(wage), _BLUR * wage.std()
    rest = log_weights[-1] + posting.log_density(
        pt.constant(ordered[:-1]), market, posting.Seen("offers")
    )
    inside, sharp, blurred = _densities(market, atoms, ordered, blur)
    exact, smooth = (
        pt.log((inside * edges)[:-1] @ weights[:-1] + pt.exp(rest)).sum()
        for edges in (sharp, blurred)
    )
    # Rounding to twelve decimals stops the gradient on every backend; disconnected_grad does not.
    pm.Potential("wage", pt.log(inside[-1, 0]) + smooth + pt.floor((exact - smooth) * 1e12) / 1e12)


def _atoms(market: Market, wage: np.ndarray, scores: Any) -> Any:
    """Map scores to atoms, and add the base density and the Jacobian.

    A score fixes where its atom's wages end, so that the other parameters can move freely.
    """
    r, first, others = market.reservation_wage, scores[:1], scores[1:]
    if market.productivity is None:
        gap, mean, sd = 0.2, market.log_productivity_mean, market.log_productivity_sd
        above_r = (np.log(1.5 * wage.mean()) + 0.5 * others - pt.log(r)) / gap
        wall = pt.log(market.least_productivity(wage.max()))
        atoms = pt.concatenate(
            [wall + gap * pt.softplus(first), pt.log(r) + gap * pt.softplus(above_r)]
        )
        extra = -pt.softplus(-pt.concatenate([first, above_r])) - posting.log_active_share(market)
    else:
        mean, sd, span = market.error_mean, market.error_sd, market.max_wage - r
        tops = pt.concatenate(
            [wage.max() + span * pt.sigmoid(first), wage.mean() + wage.std() * others]
        )
        atoms, extra = (
            market.max_wage - tops,
            pt.log(span) - pt.softplus(first) - pt.softplus(-first),
        )
    pm.Potential("base", pm.logp(pm.Normal.dist(mean, sd), atoms).sum() + extra.sum())
    return atoms


def _densities(market: Market, atoms: Any, wage: np.ndarray, blur: float) -> tuple[Any, ...]:
    """By wage and atom: f(w | atom) continued past its edges, then sharp and blurred edges."""
    r, p, true_wage = market.reservation_wage, market.productivity, wage[:, None]
    p, true_wage = (pt.exp(atoms), true_wage) if p is None else (p, true_wage + atoms)
    headroom = market.wage_at(market.beta, p) - true_wage
    margin = pt.maximum(p - true_wage, (p - r) * market.beta**2)
    density = 1 / (2 * (1 - market.beta) * pt.sqrt((p - r) * margin))
    blurred = pt.sigmoid(headroom / blur)
    if market.productivity is not None:
        blurred *= pt.sigmoid((true_wage - r) / blur)
    return density, (headroom >= 0) & (true_wage >= r), blurred


def assign(
    densities: np.ndarray, draw: Mapping[str, np.ndarray], alone: np.ndarray, rng: Generator
) -> np.ndarray:
    """Each worker's latent value in one draw.

    ``densities`` is by wage and atom, with the base's last. ``alone`` are values from the base.
    """
    odds = np.cumsum(densities * np.exp(draw["log_weights"]), axis=1)
    chosen = (odds < rng.random((len(odds), 1)) * odds[:, -1:]).sum(axis=1)
    return np.where(chosen < draw["atoms"].size, np.append(draw["atoms"], np.nan)[chosen], alone)
