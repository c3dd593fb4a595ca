"""Hazards and survival in the data and in the model, and the χ² of the paper's Table V.

Both sides treat leaving the market as censoring, as (14) does.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from laborzoo.errors import DataError, SpecificationError
from laborzoo.step_methods.albrecht_axell.likelihood import HIRED

from .data import MAX_DURATION, Spells
from .market import Market

MAX_CELLS = 5_000
_LEAST_HIRES = 5
_MUCH_CENSORING = 0.05


def checked_edges(edges: ArrayLike) -> np.ndarray:
    """Cell k holds the durations from ``edges[k]`` to ``edges[k + 1]`` − 1."""
    array = np.array(edges, object)
    whole = array.ndim == 1 and all(isinstance(x, int | np.integer) for x in array)
    if not (whole and 2 <= array.size <= MAX_CELLS + 1 and array[0] == 0):
        raise SpecificationError(
            f"edges must be from 2 to {MAX_CELLS + 1:,} whole numbers that start at 0."
        )
    if not ((np.diff(array) > 0).all() and array[-1] <= MAX_DURATION + 1):
        raise SpecificationError(f"edges must increase, to at most {MAX_DURATION + 1:,}.")
    return array.astype(int)


def finest_edges(least: np.ndarray, width: np.ndarray, *further: ArrayLike) -> np.ndarray:
    """Where spells and bins begin and end, and any ``further`` edges, unless that splits a bin."""
    least, ends = np.sort(least), np.sort(least + width)
    cuts = np.unique(np.hstack([0, least, ends, *further])).astype(int)
    return cuts[np.searchsorted(least, cuts) == np.searchsorted(ends, cuts, "right")]


def before_entry(cuts: np.ndarray, entry: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """By cell: the workers who enter after it, and the part of it that others miss by entering."""
    cell, size = np.searchsorted(cuts, entry, "right") - 1, cuts.size - 1
    entering = np.bincount(cell, counts, size)
    missed = np.bincount(cell, counts * (entry - cuts[cell]), size) / np.diff(cuts)
    return np.append(np.cumsum(entering[:0:-1])[::-1], 0), missed


def kaplan_meier(data: Spells, edges: ArrayLike | None = None) -> pd.DataFrame:
    """By cell: those at risk, the hires, the hazard, and survival to the cell's end.

    For exact spells this is the product-limit estimate. In a bin, a censored spell is at risk for
    the part of it that it would be on average, if cut off equally often at each duration. Spells
    in progress are left out. The hazard and survival are weighted, and the counts are not.
    """
    if data.in_progress.all():
        raise DataError(
            "Every spell is in progress, so the data have no hazard of their own to show. Use "
            "fit.plot() or fit.check(). For the model's hazard, give the table 'survival' edges=."
        )
    (least, width, closed, entry), people, weights = data.followed
    wanted = None if edges is None else checked_edges(edges)
    cuts, hired = (
        finest_edges(least, width, entry, () if wanted is None else wanted),
        closed == HIRED,
    )
    if wanted is not None and (split := np.setdiff1d(wanted, cuts)).size:
        raise DataError(
            f"The edge {split[0]} splits one of the data's bins. Move it to a bin's start."
        )
    cell, size = np.searchsorted(cuts, least, "right") - 1, cuts.size - 1
    unseen = (cuts[cell + 1] - least - (width - 1) / 2) / np.diff(cuts)[cell]

    def tally(counts: np.ndarray) -> tuple[np.ndarray, ...]:
        later, missed = before_entry(cuts, entry, counts)
        at_risk = np.cumsum(np.bincount(cell, counts, size)[::-1])[::-1] - later
        exposed = at_risk - missed - np.bincount(cell, counts * ~hired * unseen, size)
        return at_risk, np.bincount(cell, counts * hired, size), exposed

    (at_risk, hires, exposed), (_, found, time) = tally(people), tally(weights)
    hazard = np.divide(found, time, out=np.full(size, np.nan), where=exposed > 0).clip(0, 1)
    if wanted is None:
        wanted = cuts[: np.flatnonzero(exposed > 0).max(initial=0) + 2]
        if wanted.size > MAX_CELLS + 1:
            wanted = wanted[np.linspace(0, wanted.size - 1, MAX_CELLS + 1).astype(int)]
    at = np.searchsorted(cuts, wanted)
    # Once everyone has been hired survival is 0, and once the rest are censored it is unknown.
    staying = np.multiply.reduceat(1 - hazard[: at[-1]], at[:-1])
    staying[np.logical_or.reduceat(hazard[: at[-1]] == 1, at[:-1])] = 0
    columns = {
        "at_risk": at_risk[at[:-1]].astype(int),
        "hires": np.add.reduceat(hires[: at[-1]], at[:-1]).astype(int),
        "kaplan_meier_hazard": 1 - staying,
        "kaplan_meier_survival": np.where(np.cumsum(staying == 0) > 0, 0, np.cumprod(staying)),
    }
    return pd.DataFrame(columns, cells(wanted))


def time_so_far(data: Spells) -> tuple[np.ndarray, np.ndarray]:
    """Edges that split no bin of the spells in progress, and the share that has reached each."""
    least, width = data.duration[data.in_progress], data.width[data.in_progress]
    edges = finest_edges(least, width)[:-1]
    return edges, share_reaching(edges, least, data.design.weights[data.in_progress])


def share_reaching(edges: np.ndarray, duration: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted share of durations at or beyond each of some edges, of which the first is 0."""
    held = np.bincount(np.searchsorted(edges, duration, "right") - 1, weights, edges.size)
    return np.cumsum(held[::-1])[::-1] / weights.sum()


def cells(edges: np.ndarray) -> pd.MultiIndex:
    """An index of each cell's first and last duration."""
    return pd.MultiIndex.from_arrays(
        [edges[:-1], edges[1:] - 1], names=["duration", "duration_max"]
    )


def edges_of(table: pd.DataFrame) -> np.ndarray:
    """The inverse of ``cells``."""
    return np.append(0, table.index.get_level_values("duration_max") + 1)


def survival_of(market: Market, weights: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """P(d ≥ edge) among all the workers, by draw. The arguments have the rows of ``Draws``."""
    shares = market.shares.reshape(-1, weights.size, market.shares.shape[1]) * weights[:, None]
    shares = shares.reshape(len(shares), -1)
    staying = 0 - np.expm1(market.log_hazards).reshape(shares.shape)
    each = (shares[:, [j]] * staying[:, [j]] ** edges for j in range(staying.shape[1]))
    return sum(each, np.zeros(edges.size))


def hazards_of(survival: np.ndarray) -> np.ndarray:
    """The chance of a job in each cell, given none before. NaN if nobody reaches it."""
    reached = survival[..., :-1]
    return np.divide(
        0 - np.diff(survival), reached, out=np.full(reached.shape, np.nan), where=reached > 0
    )


def edges_with_enough_hires(data: Spells) -> np.ndarray:
    """At most about 30 cells, each with at least five hires."""
    table = kaplan_meier(data)
    edges, hires = [0], 0
    enough = max(_LEAST_HIRES, data.number(HIRED) / 30) if len(table) > 30 else _LEAST_HIRES
    for end, more in zip(edges_of(table)[1:], table["hires"], strict=True):
        if (hires := hires + more) >= enough:
            edges, hires = [*edges, end], 0
    return np.array([*edges[: max(1, len(edges) - 1)], edges_of(table)[-1]])


def refuse_chi_square(data: Spells) -> None:
    """It counts a simple random sample of entrants."""
    if data.is_selected or data.design.survey:
        raise DataError(
            "The paper's χ² needs a simple random sample of entrants, so it takes no weights, "
            "clusters, late entry or spells in progress. Use fit.check()."
        )


def doubts_about_chi_square(data: Spells, edges: np.ndarray) -> list[str]:
    """Its N is all the entrants, although the later cells rest on fewer."""
    (least, _, closed, _), people, _ = data.followed
    lost = people[(closed != HIRED) & (least < edges[-1] - 1)].sum() / data.units
    return [
        f"{lost:.0%} of the spells are censored or end in an exit before the last cell ends. The "
        "paper's χ² ignores that, so it exceeds its critical value too often. Use fit.check()."
    ] * bool(lost > _MUCH_CENSORING)


def chi_square(market: Market, data: Spells, edges: np.ndarray) -> np.ndarray:
    """N Σ (observed − fitted)²/fitted, over the shares of entrants hired in each cell."""
    survival = np.append(1, kaplan_meier(data, edges)["kaplan_meier_survival"])
    if np.isnan(survival).any():
        raise DataError("Nobody is watched to the end of the last cell. End the edges sooner.")
    observed, fitted = (
        -np.diff(survival),
        0 - np.diff(survival_of(market, data.design.shares, edges)),
    )
    impossible = np.where(observed > 0, np.inf, 0) + np.zeros_like(fitted)
    with np.errstate(over="ignore"):
        terms = np.divide((observed - fitted) ** 2, fitted, out=impossible, where=fitted > 0)
    return data.units * terms.sum(axis=1)
