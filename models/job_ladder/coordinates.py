"""Declare the parameters, each measured from a rough estimate in units of its rough error."""

from itertools import pairwise

import numpy as np

from ..columns import Rows
from ..definition import Parameters
from ..links import Link
from ..priors import Prior
from ..transforms import Whitened
from .priors import SHAPE_SD


def declare(given: Parameters, knots: tuple[float, ...], panel: Rows) -> None:
    """Add every parameter that is neither fixed nor supplied to the PyMC model in context."""
    for name, (rate, events) in rough_rates(panel).items():
        if name in given:
            given.around(name, np.log(rate), events**-0.5)

    given.coord("stretch", [f"{a:g} to {b:g}" for a, b in pairwise(knots)])
    centre, covariance = _rough_shape(np.log(knots), panel)
    prior, coordinate = given.priors["wage_shape"], None
    if isinstance(prior, Prior) and np.isinf(prior.support).all():
        coordinate = Whitened(centre[1:-1], np.linalg.cholesky(covariance[1:-1, 1:-1]))
    given.add("wage_shape", coordinate, ["stretch"])
    for name, end in {"lower_tail": 0, "upper_tail": -1}.items():
        given.around(name, np.log(centre[end]), covariance[end, end] ** 0.5 / centre[end], Link.LOG)


def rough_rates(panel: Rows) -> dict[str, tuple[float, float]]:
    """Each rate, and the number of events behind it.

    About half of the forced moves are down, and a third of the offers on the job are taken.
    """
    weights, jobs = panel.design.weights, panel.employed
    layoffs, moves, down, up, found = (
        weights @ x + 1
        for x in (
            jobs & panel.explained & ~panel.moved,
            panel.moved,
            panel.moved & (panel.next_wage <= panel.wage),
            panel.moved & (panel.next_wage > panel.wage),
            ~jobs & panel.ended,
        )
    )
    ending = (weights @ (jobs & panel.ended)) / np.nansum(weights * jobs * panel.time)
    layoff_rate, moving = ending * np.array([layoffs, moves]) / (layoffs + moves)
    forced = min(0.9, 1.5 * down / (down + up))
    return {
        "arrival": (layoff_rate * (weights @ jobs) / (weights @ ~jobs + 1), found + layoffs),
        "employed_arrival": (3 * moving * (1 - forced), 1 + moves * (1 - forced) / 2),
        "layoff_rate": (layoff_rate, layoffs),
        "reallocation_rate": (moving * forced, down),
    }


def _rough_shape(knots: np.ndarray, panel: Rows) -> tuple[np.ndarray, np.ndarray]:
    """The lower tail, the shape and the upper tail, and their covariance.

    The log density is linear in them, so their information is the covariance of its slopes.
    """
    paid = ~np.isnan(panel.wage)
    logs, weights, widths = np.log(panel.wage[paid]), panel.design.weights[paid], np.diff(knots)
    counts = np.bincount(np.searchsorted(knots, logs), weights, knots.size + 1) + 1
    runs = np.maximum(knots[0] - logs, 0), np.maximum(logs - knots[-1], 0)
    tails = counts[[0, -1]] / (np.array(runs) @ weights + 0.2)
    heights = np.log(np.r_[counts[0] * tails[0], counts[1:-1] / widths, counts[-1] * tails[1]])
    places = np.r_[knots[0], knots[:-1] + widths / 2, knots[-1]]
    shape = np.diff(np.interp(knots, places, heights))

    slopes = np.vstack(
        [-runs[0], np.clip((logs - knots[:-1, None]) / widths[:, None], 0, 1), -runs[1]]
    )
    slopes -= (slopes @ weights / max(weights.sum(), 1))[:, None]
    prior = np.diag(np.r_[tails[0], np.full(shape.size, SHAPE_SD), tails[1]] ** -2)
    return np.r_[tails[0], shape, tails[1]], np.linalg.inv(slopes * weights @ slopes.T + prior)
