"""Declare the parameters, each measured from the value that fits the data given the earlier ones.

The wages pin down the spread and the mean of the matches that form, and the spells their number.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from laborzoo.distributions.bargained_wage import Bargain
from laborzoo.distributions.compressed import gauss_rule

from ..columns import Rows
from ..definition import Parameters
from ..links import Link
from ..transforms import Root, SoftlyBelow, inside
from ..variables import around
from .data import highest_reservation_wage
from .options import Options
from .priors import BY_TYPE

_NODES = 6


def declare(given: Parameters, options: Options, people: Rows) -> None:
    """Add every parameter that is neither fixed nor supplied to the PyMC model in context."""
    types = range(len(options.job_types or [1]))
    if options.job_types:
        given.coord("type", options.job_types)
    put = partial(_put, given)
    if not any(given.free(name) for name in given.priors):
        for name in BY_TYPE:
            given.add(name, dims=["type"] * bool(options.job_types))
        return
    paid = [(people.type == j) & ~np.isnan(people.wage) for j in types]
    rules = [_rule(np.log(people.wage[who]), people.design.weights[who]) for who in paid]
    logs, shares = (np.array(x).T for x in zip(*rules, strict=True))
    n = np.array([people.design.weights[who].sum() for who in paid])

    def moments(x: Any) -> tuple[Any, Any]:
        mean = (shares * x).sum(axis=0)
        return mean, (shares * (x - mean) ** 2).sum(axis=0)

    alpha = _guide(given, "bargaining_power", 0.5)
    s = 0.0
    if "error_sd" in given:  # It cannot explain more than all the spread of wages.
        least = np.argmin(spread := moments(logs)[1])
        s = _softly(given, "error_sd", math.log(spread[least]) / 2, n[least] ** -0.5, start=1.0)
    r = _reservation_wage(given, options, people, s)

    bargain = Bargain(0.0, 1.0, r, alpha, options.minimum_wage or 0.0)
    reports = np.exp(logs)
    match = bargain.match_paying(bargain.xp.maximum(reports, r * (1 - 0.9 * alpha)))
    mean, variance = moments(bargain.xp.log(match))
    noise = (s * moments(reports / (alpha * match))[0]) ** 2
    if "error_sd" in given and _is_plain(given, "log_match_sd"):
        step = variance * np.sqrt(2 / n)
        first = slice(None) if options.job_types else 0
        square, anchors = around(Link.IDENTITY, (variance - noise)[first], step[first], 0.0)
        dims = ["type"] * bool(options.job_types)
        given.add("log_match_sd", Root(square), dims, anchors=anchors)
    sd = put("log_match_sd", bargain.xp.log(variance) / 2, n**-0.5, Link.LOG)

    # A truncated normal's mean lies a hazard above μ. This is that hazard to within a few percent.
    room = 0.1 * inside(10 * (mean + noise / 2 - pt.log(bargain.least_match)) / sd)
    lift = pt.exp(-(0.45 + 0.55 / (1 + 1.75 * room**2)) * room**2) / room
    step = (sd**2 + noise) / (variance * n) ** 0.5
    mean = put("log_match_mean", mean + noise / 2 - sd * lift, step)

    hiring, layoffs, events = _rates(people, len(types))
    put("layoff_rate", np.log(layoffs), events**-0.5, Link.LOG)
    formed = bargain._replace(log_match_mean=pt.as_tensor(mean), log_match_sd=sd).log_acceptance
    put("arrival", np.log(hiring) - formed, (1 / n + 1 / events) ** 0.5, Link.LOG)


def _put(given: Parameters, name: str, guess: Any, sd: Any, link: Link = Link.IDENTITY) -> Any:
    """A parameter by type, from a guess on the link's scale. Returns it for others to follow."""
    if not given.parameters[name].shape:
        given.around(name, guess[0], sd[0])
        return pt.atleast_1d(pt.as_tensor(_guide(given, name, link.inverse(guess[0]))))
    if given.free(name):
        coordinate, anchors = around(link, guess, sd, prior=given.priors[name])
        given.add(name, coordinate, ["type"], anchors=anchors)
    return pt.as_tensor(_guide(given, name, link.inverse(guess)))


def _guide(given: Parameters, name: str, guess: Any) -> Any:
    """A fixed parameter is a plain number, with which the rest needs no graph."""
    fixed = given.priors[name]
    if isinstance(fixed, float) and name not in given.supplied and not given.varies(name):
        return fixed
    return given.guide(name, guess)


def _is_plain(given: Parameters, name: str) -> bool:
    """Whether it is sampled, the same for everyone, and may be any positive number."""
    free = given.free(name) and not given.varies(name)
    return free and given.priors[name].support == (0, math.inf)


def _softly(given: Parameters, name: str, wall: Any, width: Any, start: float) -> Any:
    if _is_plain(given, name):
        given.add(name, SoftlyBelow(start), anchors=[wall, width])
    else:
        given.around(name, wall - start, 0.3)
    return _guide(given, name, pt.exp(wall - start))


def _reservation_wage(given: Parameters, options: Options, people: Rows, s: Any) -> Any:
    name, paid = "reservation_wage", ~np.isnan(people.wage)
    wages, market = people.wage[paid], given.design.market[paid]
    ordered = np.log(np.unique(wages))
    if "error_sd" in given:
        # True wages lie a few errors above the lowest reports.
        rank = min(5, ordered.size - 1)
        return _softly(given, name, ordered[rank] + s, s / 2, start=0.3)

    def lowest(wages: np.ndarray) -> np.ndarray:
        np.minimum.at(found := np.full(market.max() + 1, np.inf), market, wages)
        found = found[np.unique(market)] if given.varies(name) else found.min()
        return np.log(highest_reservation_wage(options, found))

    wall, among = given.edge("wage", lowest, wages), np.unique(market)
    if (wages == options.minimum_wage).any():
        given.around(name, guess := ordered[0] - 0.4, 0.2, upper=wall, among=among)
    else:
        gap = np.diff(ordered[:6]).mean()
        guess = ordered[0] - gap
        given.around(name, guess, gap, upper=wall, among=among, against_wall=True)
    return _guide(given, name, math.exp(guess))


def _rule(x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few points and their shares, which have the sample's first moments."""
    values, place = np.unique(x, return_inverse=True)
    shares = np.bincount(place, weights) / weights.sum()
    if values.size > _NODES:
        nodes, (weights, *_) = gauss_rule(values, shares, _NODES)
        return nodes, weights
    lacking = 0, _NODES - values.size
    return np.pad(values, lacking, "edge"), np.pad(shares, lacking)


def _rates(people: Rows, types: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rough hⱼ and ηⱼ, and the number of spells behind each."""
    states = np.bincount(people.type + 1, people.design.weights, types + 1)
    lengths = np.where(people.employed, people.job_duration, people.duration)
    timed = ~np.isnan(lengths)
    spells, time = (
        np.bincount(people.type[timed] + 1, (people.design.weights * x)[timed], types + 1)
        for x in (1.0, lengths)
    )
    jobs = states[1:] / states[0]
    # One exit, at the rate that the shares imply, stands in for a type's missing tenures.
    tenure = time[0] / spells[0] * jobs.sum() if time[0] else time[1:].sum() / spells[1:].sum()
    layoffs = (spells[1:] + 1) / (time[1:] + tenure)
    return jobs * layoffs, layoffs, np.where(spells[1:], spells[1:], spells.sum())
