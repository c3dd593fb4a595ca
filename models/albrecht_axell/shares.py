"""What a check compares: how long spells last, how they end, and the wages that follow them."""

from itertools import pairwise

import numpy as np
from numpy.random import Generator

from laborzoo.results.fit import Fit
from laborzoo.results.shares import Effort, Sample, Shares, ratio, wage_shares
from laborzoo.step_methods.albrecht_axell.likelihood import CENSORED, EXITED, HIRED

from ..people import replicating
from . import life_table
from .data import MAX_DURATION, Spells
from .market import Draws, Market, markets_of
from .options import MAX_TYPES, Options
from .outcomes import in_stock
from .simulator import levels_given_spells, search

_HIRES = 0.0, 0.25, 0.5, 0.75, 0.9, 0.97  # The quantiles at which survival is compared.
_BANDS = 0.5, 0.75, 0.9  # Of the spells with a wage. The longest say most about reservation wages.
_QUARTILES = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}
_CLOSINGS = 3


def shares(fit: Fit[Options, Spells], effort: Effort, rng: Generator) -> list[Shares]:
    """Each replica has the data's markets, weights, entry, follow-up and bins."""
    data, options = fit.checked, fit.model
    params = Draws.at(replicating(fit, effort), data.design).params
    by_draw = (x.reshape(effort.draws, -1, *x.shape[1:]) for x in markets_of(options, params))
    draws = list(map(Market._make, zip(*by_draw, strict=True)))
    panels = []
    for among, compare in (~data.in_progress, _of_spells), (data.in_progress, _of_time_so_far):
        if among.any():
            who = rng.permutation(np.flatnonzero(among))[: effort.people]
            panels += compare(options, data, draws, who, rng)
    if data.has_wages:
        who = rng.permutation(data.has_wage.sum())[: effort.people]
        panels += _of_wages(options, data, draws, who, rng)
    return panels


def _of_spells(
    options: Options, data: Spells, draws: list[Market], who: np.ndarray, rng: Generator
) -> list[Shares]:
    (least, bins, _, entries), _, weights = data.followed
    cuts = np.append(life_table.finest_edges(least, bins, entries), MAX_DURATION + 2)
    own, limit = data.design.market[who], np.minimum(data.limits[who], MAX_DURATION)
    entry, weight = data.entry[who], data.design.weights[who]

    def count(duration: np.ndarray, closed: np.ndarray, by: np.ndarray) -> np.ndarray:
        key = _CLOSINGS * (np.searchsorted(cuts, duration, "right") - 1) + closed.astype(int)
        return np.bincount(key, by, _CLOSINGS * (cuts.size - 1)).reshape(-1, _CLOSINGS)

    tables = [count(least, data.followed[0].closed, weights)]
    for market in draws:
        # Exits that the data do not record are already part of their censoring.
        seen = market._replace(exit_rate=market.exit_rate * data.records_exits)
        _, duration, completed, exited = search(seen, own, limit, rng, entry)
        closed = np.select([completed, exited], [HIRED, EXITED], CENSORED)
        tables.append(count(duration, closed, weight))
    counts = np.array(tables)  # By the data and then each replica, by cell, and by closing.
    late = [life_table.before_entry(cuts, *x) for x in ((entries, weights), (entry, weight))]
    later, missed = np.repeat(late, [1, len(draws)], axis=0).swapaxes(0, 1)

    hires, ended, width = counts[..., HIRED], counts.sum(axis=-1), np.diff(cuts)
    reached = np.cumsum(ended[:, ::-1], axis=1)[:, ::-1] - later
    exposed = reached - missed - (ended - hires) * (width + 1) / (2 * width)  # As in kaplan_meier.
    exposed = np.maximum(exposed, hires)
    staying = 1 - np.divide(hires, exposed, out=np.zeros(hires.shape), where=hires > 0)
    at = _cells_compared(hires[0], ended[0])
    survival = np.cumprod(np.insert(staying, 0, 1, axis=1), axis=1)[:, at]

    def panel(topic: str, labels: list[str], x: np.ndarray, sizes: np.ndarray) -> Shares:
        remedy = _more_flexible(options) if topic != "exits" else _CONSTANT_EXITS
        return Shares(topic, labels, x[0], x[1:], sizes, remedy)

    def ending(how: str, cells: np.ndarray) -> list[str]:
        return [
            f"spells {f'at duration {a} ' * bool(a)}that end in {how} before duration {b}"
            for a, b in pairwise(cuts[cells])
        ]

    lasting = [f"spells that reach duration {cut}" for cut in cuts[at[1:]]]
    hazard = life_table.hazards_of(survival[:, 1:])
    panels = [
        panel("survival", lasting, survival[:, 1:], np.full(len(lasting), weights.sum())),
        panel("hazard", ending("a job", at[1:]), hazard, _at_risk(data, cuts[at[1:]])),
    ]
    if data.records_exits:
        at = at[cuts[at] != 1]  # Nobody can leave sooner.
        gone = np.cumsum(np.insert(counts[..., EXITED], 0, 0, axis=1), axis=1)[:, at]
        joining = later[:, at[:-1]] - later[:, at[1:] - 1]
        exits = ratio(np.diff(gone), reached[:, at[:-1]] + joining)
        panels.append(panel("exits", ending("an exit", at), exits, _at_risk(data, cuts[at])))
    return panels


def _at_risk(data: Spells, edges: np.ndarray) -> np.ndarray:
    """The effective number of spells that are watched between each edge and the next."""
    watched = (data.duration[:, None] >= edges[:-1]) & (data.entry[:, None] < edges[1:])
    return _effective(data.design.weights * ~data.in_progress, watched)


def _effective(weights: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Kish's sample size for each column of ``among``."""
    return np.nan_to_num(ratio((weights @ among) ** 2, weights**2 @ among))


def _of_time_so_far(
    options: Options, data: Spells, draws: list[Market], who: np.ndarray, rng: Generator
) -> list[Shares]:
    edges, observed = life_table.time_so_far(data)
    at = np.unique(np.searchsorted(-observed, np.subtract(_HIRES, 1), "right"))
    at, weights = at[(at > 0) & (at < edges.size)], data.design.weights
    so_far = (search(in_stock(x), data.design.market[who], MAX_DURATION, rng)[1] for x in draws)
    drawn = np.array([life_table.share_reaching(edges, x, weights[who])[at] for x in so_far])
    labels = [f"spells in progress that have reached duration {edge}" for edge in edges[at]]
    sizes = np.full(at.size, _effective(weights, data.in_progress))
    return [Shares("time so far", labels, observed[at], drawn, sizes, _more_flexible(options))]


def _cells_compared(hires: np.ndarray, ended: np.ndarray) -> np.ndarray:
    """The first, those after quantiles of the hires, and the last that many spells reach."""
    after = np.searchsorted(np.cumsum(hires), np.maximum(np.multiply(_HIRES, hires.sum()), 1)) + 1
    last = np.searchsorted(np.cumsum(ended), _HIRES[-1] * ended.sum())
    return np.unique([0, *after[after < hires.size], last])


def _of_wages(
    options: Options, data: Spells, draws: list[Market], who: np.ndarray, rng: Generator
) -> list[Shares]:
    """Wages are drawn given the spells in the data, so which ones are missing does not matter."""
    wage, duration = data.wage[data.has_wage], data.duration[data.has_wage]
    own, width = data.design.market[data.has_wage][who], data.width[data.has_wage][who]
    spells, row = np.unique(np.column_stack([own, duration[who], width]), False, True, axis=0)
    drawn = np.empty((len(draws), who.size))
    for market, out in zip(draws, drawn, strict=True):
        chances = levels_given_spells(market, spells[:, 0].astype(int), *spells.T[1:])
        level = (np.cumsum(chances, axis=1)[row, :-1] <= rng.random((who.size, 1))).sum(axis=1)
        out[:] = rng.lognormal(market.log_wages[own, level], market.error_sd[own, level])

    band = np.searchsorted(np.quantile(duration, _BANDS, method="lower"), duration)
    among, last = band[:, None] == np.unique(band), duration + data.width[data.has_wage] - 1
    spans = [
        f"{duration[x].min():.0f} "
        + (f"to {last[x].max():.0f}" if last[x].max() <= MAX_DURATION else "and up")
        for x in among.T
    ]
    labels = [f"wages above the {name} after durations {x}" for name in _QUARTILES for x in spans]
    cuts, remedy = np.quantile(wage, [*_QUARTILES.values()]), _more_flexible(options, wages=True)

    def above(wages: np.ndarray, bands: np.ndarray) -> np.ndarray:
        counts = [(np.sign(wages - cut) + 1) / 2 @ bands for cut in cuts]  # A tie counts half.
        return np.hstack([ratio(count, bands.sum(axis=0)) for count in counts])

    weights = data.design.weights[data.has_wage]
    bands, sizes = weights[:, None] * among, np.tile(_effective(weights, among), cuts.size)
    return [
        wage_shares(Sample(wage, True, weights), Sample(drawn, True, weights[who]), remedy=remedy),
        Shares(
            "wages by duration", labels, above(wage, bands), above(drawn, bands[who]), sizes, remedy
        ),
    ]


_CONSTANT_EXITS = "The model has one exit_rate at every duration, and no option changes that."


def _more_flexible(options: Options, wages: bool = False) -> str:
    ways = {
        f"types={options.types + 1}": options.types < MAX_TYPES,
        "errors='separate'": wages and options.errors == "common",
        "shares='free'": options.shares != "free" and options.types > 2,
        "leisure='free'": options.leisure != "free",
        "equilibrium=False": options.equilibrium,
        "formulas= for what differs between workers": not options.formulas,
    }
    unused = [way for way, is_open in ways.items() if is_open]
    tried = f"For the {'wages' if wages else 'spells'}, try {', or '.join(unused)}." * bool(unused)
    never = "wages that fall" if wages else "a hazard that rises"
    return f"{tried} No mixture of types has {never} with duration.".strip()
