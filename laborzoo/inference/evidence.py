"""The marginal likelihood of any PyMC model with continuous parameters, from its posterior draws.

Both estimators work in the model's unconstrained coordinates, so that a normal distribution
covers the support and no more. That normal is fitted to the first half of each chain and used
on the second, which keeps the fit from biasing the estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import arviz_stats as azs
import numpy as np
import pymc as pm
import xarray as xr
from numpy.random import Generator
from scipy import optimize, special, stats

from laborzoo.arguments import probability
from laborzoo.errors import ConvergenceError, SpecificationError, unknown
from laborzoo.step_methods.points import PointMap

METHODS = ("auto", "bridge", "gelfand-dey")
LEAST_DRAWS = 50
_RULED_OUT = -1e10  # A log prior density.
_IMPROPER = (pm.Flat, pm.HalfFlat)


@dataclass(frozen=True)
class Evidence:
    """ln p(data | model), its Monte Carlo standard error, and any reasons to doubt them."""

    value: float
    se: float
    method: str
    warnings: tuple[str, ...] = ()


def from_draws(
    model: pm.Model, idata: xr.DataTree, method: str, rng: Generator, **options: Any
) -> Evidence:
    """Estimate the evidence by one of ``METHODS``."""
    if method not in METHODS:
        raise SpecificationError(unknown("method for this model's evidence", method, METHODS))
    truncation = options.pop("truncation", 0.95) if method == "gelfand-dey" else 0.95
    if options:
        raise SpecificationError(f"The method {method!r} does not take {', '.join(options)}.")
    if flat := [v.name for v in model.free_RVs if isinstance(v.owner.op, _IMPROPER)]:
        raise SpecificationError(
            f"The prior on {', '.join(flat)} is improper, so the evidence is arbitrary. "
            "Give it a proper prior."
        )
    if idata["posterior"].sizes["draw"] < LEAST_DRAWS:
        raise SpecificationError(f"The evidence needs at least {LEAST_DRAWS} draws per chain.")
    log_joint, draws = _unconstrained(model, idata["posterior"])
    fitting, using = np.array_split(draws, 2, axis=1)
    normal = FittedNormal(fitting.reshape(-1, draws.shape[-1]))
    if method == "gelfand-dey":
        estimate = _gelfand_dey(log_joint, normal, using, probability("truncation", truncation))
        return Evidence(*estimate, "gelfand-dey")
    return Evidence(*bridge(log_joint, normal, using, rng), "bridge")


def log_mean(log_terms: np.ndarray) -> tuple[float, float]:
    """The log of the mean of positive terms, by chain and draw, and its standard error."""
    terms = np.exp(log_terms - log_terms.max())
    error = azs.mcse(terms, method="mean") / terms.mean() if np.ptp(terms) else 0.0
    return float(log_terms.max() + np.log(terms.mean())), float(error)


class FittedNormal:
    """The normal distribution with the mean and covariance of some draws."""

    def __init__(self, draws: np.ndarray) -> None:
        self.mean, self.size = draws.mean(axis=0), draws.shape[1]
        try:
            self.factor = np.linalg.cholesky(np.atleast_2d(np.cov(draws, rowvar=False)))
        except np.linalg.LinAlgError as error:
            raise ConvergenceError("The chains have not moved. Sample again.") from error

    def squared_distance(self, x: np.ndarray) -> np.ndarray:
        return (((x - self.mean) @ np.linalg.inv(self.factor).T) ** 2).sum(axis=-1)

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        constant = np.log(np.diag(self.factor)).sum() + self.size / 2 * np.log(2 * np.pi)
        return -self.squared_distance(x) / 2 - constant


def _unconstrained(
    model: pm.Model, posterior: xr.DataTree
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """The log of prior × likelihood × Jacobian, and the draws, by chain, draw and coordinate."""
    natural = {v.name: posterior[v.name].transpose("chain", "draw", ...) for v in model.free_RVs}
    parts = PointMap(model, model.free_RVs, batch=2).to_point(natural)
    flat = [part.reshape(*part.shape[:2], -1) for part in parts.values()]
    cuts, logp = np.cumsum([part.shape[-1] for part in flat])[:-1], model.compile_logp()
    log_prior = cache(partial(model.compile_logp, model.free_RVs))

    def at(x: np.ndarray) -> float:
        pieces = zip(parts.items(), np.split(x, cuts), strict=True)
        point = {name: piece.reshape(part.shape[2:]) for (name, part), piece in pieces}
        # The normal can propose an sd of 1e-30, which no quadrature resolves and no prior allows.
        if np.isnan(value := logp(point)) and log_prior()(point) < _RULED_OUT:
            return -np.inf
        return value

    def log_joint(points: np.ndarray) -> np.ndarray:
        values = np.apply_along_axis(at, -1, points)
        if not (values < np.inf).all():
            raise ConvergenceError("The model's log density is NaN or +inf near its posterior.")
        return values

    return log_joint, np.concatenate(flat, axis=-1)


def _gelfand_dey(
    log_joint: Callable[[np.ndarray], np.ndarray],
    normal: FittedNormal,
    draws: np.ndarray,
    mass: float,
) -> tuple[float, float]:
    """Gelfand and Dey (1994), with the normal truncated to an ellipsoid as in Geweke (1999)."""
    inside = normal.squared_distance(draws) < stats.chi2.ppf(mass, normal.size)
    if not inside.any():
        raise ConvergenceError("No draw falls inside the truncation. Raise it, or sample longer.")
    terms = np.where(inside, normal.logpdf(draws) - np.log(mass) - log_joint(draws), -np.inf)
    inverse, error = log_mean(terms)
    return -inverse, error


def bridge(
    log_joint: Callable[[np.ndarray], np.ndarray],
    normal: FittedNormal,
    draws: np.ndarray,
    rng: Generator,
) -> tuple[float, float]:
    """The optimal bridge of Meng and Wong (1996), with equally many draws on each side."""
    proposals = normal.mean + rng.standard_normal(draws.shape) @ normal.factor.T
    return bridge_between(*(log_joint(x) - normal.logpdf(x) for x in (draws, proposals)))


def bridge_between(at_draws: np.ndarray, at_proposals: np.ndarray) -> tuple[float, float]:
    """The same, from the log of prior × likelihood over the proposals' density, on each side."""

    def imbalance(log_evidence: float) -> float:
        gained = special.expit(at_proposals - log_evidence).mean()
        return gained - special.expit(log_evidence - at_draws).mean()

    value = optimize.brentq(
        imbalance, at_draws.min() - 50, max(at_draws.max(), at_proposals.max()) + 50
    )
    _, from_proposals = log_mean(special.log_expit(at_proposals - value))
    _, from_posterior = log_mean(special.log_expit(value - at_draws))
    return float(value), float(np.hypot(from_proposals, from_posterior))
