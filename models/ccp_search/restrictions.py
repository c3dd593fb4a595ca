"""The restrictions that make up for the rank that Lemma 4's system lacks.

With D the jobs' value gaps, λg = h(1 + x·exp(−D)), where x is the odds against the first job. Any
x reproduces the hazards h, and a restriction is what chooses it.
"""

from typing import Any

import numpy as np
from scipy import optimize

from laborzoo.errors import DataError, SpecificationError

from .economy import shaped

_RANK = 1e-9  # The least singular value that counts, relative to the greatest.
_LOG_ODDS = np.linspace(-15, 15, 601)


class IdentificationError(DataError):
    """A rank condition fails, or the hazards cannot have come from the model."""


def full_rank_solution(matrix: np.ndarray, right: np.ndarray, failure: str) -> np.ndarray:
    """Least squares, or an error that says ``failure``."""
    scales = np.linalg.norm(matrix, axis=0)
    solution, _, rank, _ = np.linalg.lstsq(matrix / scales, right, rcond=_RANK)
    if rank < scales.size:
        raise IdentificationError(f"{failure} The rank is {rank}, and {scales.size} is needed.")
    return solution / scales


def odds_against(
    exits: np.ndarray, gaps: np.ndarray, arrival: Any, offers: Any, cutoffs: Any
) -> np.ndarray:
    """x, by duration and aggregate state."""
    given = sum(each is not None for each in (arrival, offers, cutoffs))
    if given == 0:
        raise IdentificationError(
            "Lemma 4's system has rank W - 2 where W - 1 is needed, so hazards alone do not "
            "identify the unemployed side. Give one restriction: arrival=, offers= or cutoffs=."
        )
    if given > 1:
        raise SpecificationError("Give only one of arrival, offers and cutoffs.")
    sizes, refused = dict(zip("TKSW", exits.shape, strict=True)), exits * np.exp(-gaps)
    odds = np.empty(exits.shape[:2])
    if arrival is not None:
        surplus = shaped("arrival", arrival, "TKS", sizes) - exits.sum(axis=-1)
        odds = surplus.sum(axis=-1) / refused.sum(axis=(2, 3))
    elif offers is not None:
        offers = shaped("offers", [offers] if np.ndim(offers) == 1 else offers, "TKSW", sizes)
        if not (offers > 0).all():
            raise SpecificationError("offers must be positive wherever somebody accepts a job.")
        for at in np.ndindex(odds.shape):
            odds[at] = _given_offers(exits[at], refused[at], offers[at])
    else:
        cutoffs = shaped("cutoffs", cutoffs, "W", {"W": sizes["W"] - 1}, signed=True)
        for at in np.ndindex(odds.shape):
            odds[at] = _given_cutoffs(exits[at], refused[at], cutoffs)
    if not (odds > 0).all():
        raise IdentificationError(
            f"At duration {np.argwhere(~(odds > 0))[0, 0] + 1} the restriction implies that more "
            "offers are accepted than arrive, so the hazards contradict it."
        )
    return odds


def _given_offers(exits: np.ndarray, refused: np.ndarray, offers: np.ndarray) -> float:
    """λg − x·h·exp(−D) = h is linear in the job types' λ and in x."""
    by_type = np.repeat(np.eye(len(exits)), exits.shape[1], axis=0) * offers.reshape(-1, 1)
    return full_rank_solution(
        np.column_stack([by_type, -refused.ravel()]) / exits.reshape(-1, 1),
        np.ones(exits.size),
        "Known offers identify arrival rates only if jobs differ in value.",
    )[-1]


def _given_cutoffs(exits: np.ndarray, refused: np.ndarray, cutoffs: np.ndarray) -> float:
    """The x at which the logit of g's distribution function is a straight line in the cutoffs."""
    if cutoffs.size < 4 or not (np.diff(cutoffs) > 0).all():
        raise IdentificationError(
            "The ordered logit has a scale and a location to find besides V0, so it needs five "
            "wages or more, and cutoffs that increase."
        )
    line = np.linalg.qr(np.column_stack([np.ones(cutoffs.size), cutoffs]))[0]

    def bends(log_odds: Any) -> np.ndarray:
        rates = exits + np.exp(log_odds)[:, None, None] * refused
        below, above = rates.cumsum(axis=-1), rates[..., ::-1].cumsum(axis=-1)[..., ::-1]
        logits = np.log(below[..., :-1] / above[..., 1:])
        return (logits - logits @ line @ line.T).reshape(len(log_odds), -1)

    misfit = (bends(_LOG_ODDS) ** 2).sum(axis=1)
    dips = np.flatnonzero((misfit[1:-1] <= misfit[:-2]) & (misfit[1:-1] <= misfit[2:])) + 1
    tight = {"xtol": 1e-15, "ftol": 1e-15, "gtol": None}
    fits = [
        optimize.least_squares(lambda x: bends(x)[0], [_LOG_ODDS[dip]], "3-point", **tight)
        for dip in dips[np.argsort(misfit[dips])][:5]
    ]
    best = min(fits, key=lambda fit: fit.cost, default=None)
    if best is None or np.linalg.norm(best.jac) < 1e-7 or 2 * best.cost > min(misfit[[0, -1]]):
        raise IdentificationError(
            "The ordered logit's rank condition fails: its fit is no better at one V0 than at "
            "others, or is best where all offers or none are accepted. Give arrival= or offers=."
        )
    return float(np.exp(best.x[0]))
