"""The constructive identification of §3: functions from ``Hazards`` to parameters.

Arrays have the axes that ``Hazards`` describes. Where the paper picks a few wages, these functions
use all of them by least squares, which gives the same answer on exact hazards.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from laborzoo.errors import SpecificationError

from ..parameters import Parameter
from .economy import Economy, Hazards, shaped
from .firms import firm_classes
from .restrictions import IdentificationError, full_rank_solution, odds_against

__all__ = [
    "Economy",
    "Hazards",
    "IdentificationError",
    "JobChoices",
    "UnemployedSearch",
    "crra",
    "firm_classes",
    "identify",
    "job_choices",
    "offer_distribution",
    "offer_system",
    "unemployed_search",
    "wage_utility",
]


class JobChoices(NamedTuple):
    """λ [K, S, S], c [S, S], p [K, S, W, S, W], and V less that of the first job [K, S, W]."""

    arrival: np.ndarray
    switching_cost: np.ndarray
    acceptance: np.ndarray
    value_gaps: np.ndarray


class UnemployedSearch(NamedTuple):
    """λ(t) [T, K, S], g(t) and p(t) [T, K, S, W], and V₀(t) less the first job's value [T, K]."""

    arrival: np.ndarray
    offers: np.ndarray
    acceptance: np.ndarray
    value_gap: np.ndarray


def offer_distribution(hazards: Hazards) -> np.ndarray:
    """Lemma 1: f [K, S, W], from moves that change neither the wage nor the job type."""
    same = np.einsum("kswsw->ksw", hazards.moves)
    if not (same > 0).all():
        k, s, w = np.argwhere(same == 0)[0] + 1
        raise IdentificationError(
            f"Lemma 1 needs moves within every wage bin, and bin {w} of job type {s} has none in "
            f"state {k}. Merge it with a neighbour."
        )
    return same / same.sum(axis=-1, keepdims=True)


def job_choices(hazards: Hazards) -> JobChoices:
    """Lemma 2, from moves in opposite directions between the same two jobs.

    With a = λˢᵗp and b = λᵗˢp′ for such a pair, (3.4) is a/λˢᵗ + b/λᵗˢ + ab·z = 1, where
    z = (exp(2c) − 1)/(λˢᵗλᵗˢ). That is linear in three unknowns, or two within a job type.
    """
    rates = hazards.moves / offer_distribution(hazards)[:, None, None]
    if not (rates > 0).all():
        raise IdentificationError(
            "Lemma 2 needs moves in both directions between all jobs, and some hazards are zero. "
            "Merge wage bins or job types."
        )
    states, kinds = rates.shape[:2]
    arrival, growth = np.empty((2, states, kinds, kinds))
    for k, s, t in np.ndindex(arrival.shape):
        a, b = rates[k, s, :, t].ravel(), rates[k, t, :, s].T.ravel()
        *inverses, z = full_rank_solution(
            np.column_stack([a + b, a * b] if s == t else [a, b, a * b]),
            np.ones(a.size),
            f"Lemma 2's rank condition fails for job types {s + 1} and {t + 1} in state {k + 1}: "
            "jobs differ too little in value to tell arrival rates from the switching cost.",
        )
        arrival[k, s, t], growth[k, s, t] = 1 / inverses[0], 1 + z / (inverses[0] * inverses[-1])
    acceptance = rates / arrival[:, :, None, :, None]
    if not ((acceptance > 0).all() and (acceptance < 1).all() and (growth > 0).all()):
        raise IdentificationError(
            "These hazards imply acceptance probabilities outside (0, 1), so they are too noisy "
            "for the closed forms or do not come from this model. Merge bins or job types."
        )
    odds = special.logit(acceptance).reshape(states, -1, rates[0, 0, 0].size)
    gaps = (odds.mean(axis=1) - odds.mean(axis=2)) / 2  # (3.3). The costs cancel.
    gaps = (gaps - gaps[:, :1]).reshape(rates.shape[:3])
    return JobChoices(arrival, np.log(growth).mean(axis=0) / 2, acceptance, gaps)


def wage_utility(hazards: Hazards, discount_rate: float) -> np.ndarray:
    """Lemma 3(i): u [W], with the lowest wage's normalised to zero."""
    flows = _flows(hazards, discount_rate)
    return (flows - flows[..., :1]).mean(axis=(0, 1))


def crra(wages: Any, utility: Any) -> tuple[float, float]:
    """Lemma 3(ii): α and θ, for a ``utility`` that is a constant plus α w^(1−θ) / (1−θ)."""
    wages = Parameter(1.0, shape=(None,), structure="increasing").checked_value("wages", wages)
    utility = shaped("utility", utility, "W", {"W": wages.size}, signed=True)
    if wages.size < 3 or not ((np.diff(utility) > 0).all() or (np.diff(utility) < 0).all()):
        raise IdentificationError(
            "Lemma 3(ii) needs at least three wages, and a utility that is strictly monotone in "
            "them. Otherwise its curvature says nothing of risk aversion."
        )
    gains, ratios = utility[1:] - utility[0], wages[1:] / wages[0]

    def misfit(theta: np.ndarray) -> np.ndarray:
        shape = special.boxcox(ratios, 1 - theta[0])
        return shape / shape[-1] - gains / gains[-1]

    [theta] = optimize.least_squares(misfit, [0.5], "3-point", xtol=1e-15, ftol=1e-15, gtol=None).x
    shape = special.boxcox(ratios, 1 - theta) * wages[0] ** (1 - theta)
    return float(shape @ gains / (shape @ shape)), float(theta)


def offer_system(hazards: Hazards) -> np.ndarray:
    """Lemma 4's equations (3.13) in g, as matrices [T, K, S, equation, W].

    With Σg = 1 they would need rank W − 1. They have W − 2: h/p reproduces the hazards for any V₀.
    """
    exits, gaps = _exits(hazards), job_choices(hazards).value_gaps
    low, high = np.triu_indices(gaps.shape[-1], 1)
    ratio, unit = np.exp(gaps[..., low] - gaps[..., high]), np.eye(gaps.shape[-1])
    tops = (exits[..., low] * exits[..., high] * (ratio - 1))[..., None]  # Of (3.11).
    bottoms = (exits[..., high] * ratio)[..., None] * unit[low] - exits[..., low, None] * unit[high]
    return tops[..., 1:, :] * bottoms[..., :1, :] - tops[..., :1, :] * bottoms[..., 1:, :]


def unemployed_search(
    hazards: Hazards, *, arrival: Any = None, offers: Any = None, cutoffs: Any = None
) -> UnemployedSearch:
    """Lemmas 4 and 5, under exactly one restriction, since the hazards alone do not suffice.

    Give the ``arrival`` rates [T, K, S], or the ``offers`` [T, K, S, W], or the W − 1 ``cutoffs``
    of the ordered logit (5.23), whose scale and location are then free at each duration.
    """
    exits, gaps = _exits(hazards), job_choices(hazards).value_gaps
    odds = odds_against(exits, gaps, arrival, offers, cutoffs)
    acceptance = 1 / (1 + odds[..., None, None] * np.exp(-gaps))
    rates = exits / acceptance
    total = rates.sum(axis=-1)
    return UnemployedSearch(total, rates / total[..., None], acceptance, np.log(odds))


def identify(hazards: Hazards, discount_rate: float = 0.05, **restriction: Any) -> Economy:
    """Theorem 1: every parameter, under a ``restriction`` that ``unemployed_search`` takes.

    The lowest wage's utility and the first job type's amenity are zero. Each aggregate state
    gives its own estimate of u, φ and c, and the result is their mean.
    """
    choices, search = job_choices(hazards), unemployed_search(hazards, **restriction)
    utility, shocks = wage_utility(hazards, discount_rate), hazards.state_changes
    # Lemma 3(iii): by (3.7), what is left is an amenity less the return on the first job's value.
    left = (_flows(hazards, discount_rate) - utility).mean(axis=-1)
    left -= hazards.separation * search.value_gap[0][:, None]
    returns = np.diag(discount_rate + shocks.sum(axis=1)) - shocks
    value = search.value_gap - np.linalg.solve(returns, left[:, 0])  # (3.14) and (3.15)
    rates = search.arrival[..., None] * search.offers
    option = -(rates * np.log1p(-search.acceptance)).sum(axis=(2, 3))
    change = np.diff(search.value_gap, axis=0, append=search.value_gap[-1:]) / hazards.step
    return Economy(
        wage_utility=utility,
        amenities=(left - left[:, :1]).mean(axis=0),
        offers=offer_distribution(hazards),
        arrival=choices.arrival,
        switching_cost=choices.switching_cost,
        separation=hazards.separation,
        within_firm=hazards.within_firm,
        state_changes=shocks,
        unemployment_flow=value @ returns.T - option - change,  # (3.16)
        unemployed_arrival=search.arrival,
        unemployed_offers=search.offers,
        discount_rate=discount_rate,
        step=hazards.step,
    )


def _flows(hazards: Hazards, discount_rate: float) -> np.ndarray:
    """(3.7) solved for u + φ, up to a term for each aggregate state and job type."""
    rho, choices = (
        Parameter(1.0).checked_value("discount_rate", discount_rate),
        job_choices(hazards),
    )
    gaps, accepted, shocks = choices.value_gaps, choices.acceptance, hazards.state_changes
    searching = -hazards.moves / accepted * np.log1p(-accepted)
    staying = hazards.within_firm * (gaps[:, None, None] - gaps[..., None, None])
    cycle = np.einsum("kl,lsw->ksw", shocks - np.diag(shocks.sum(axis=1)), gaps)
    return (
        (rho + hazards.separation[..., None]) * gaps
        - (searching + staying).sum(axis=(3, 4))
        - cycle
    )


def _exits(hazards: Hazards) -> np.ndarray:
    if hazards.exits is None:
        raise SpecificationError("The unemployed side needs Hazards(exits=...).")
    if not (hazards.exits > 0).all():
        raise IdentificationError(
            "Lemmas 4 and 5 need exits to every job at every duration, and some hazards are zero. "
            "Smooth them, merge bins, or use a longer step."
        )
    return hazards.exits
