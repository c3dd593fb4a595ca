"""What a check compares: where moves lead, how jobs and spells end, and wages.

The replicas keep the time that was spent in each state, which holds all the censoring, and draw
the events again. A worker's time is split between the types by (5.2), at each draw. Events less
their expected number then have mean zero, and at most the variance of a Poisson count.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from laborzoo.results.shares import Sample, Shares, category_shares, ratio, wage_shares
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.cells import DAY

from .bins import floors
from .checks import MAX_TYPES
from .data import Careers, time_by_day
from .market import Market
from .options import Options
from .records import UNEMPLOYMENT, single

type Draws = Sequence[Sequence[Market]]

_GROUPS = 5
_QUANTILES = 0.1, 0.25, 0.5, 0.75, 0.9, 0.97
_PERIODS = {"a year": 1.0, "a quarter": 1 / 4, "a month": 1 / 12}


class Expected(NamedTuple):
    """Numbers of events at one draw or, on a first axis, at each."""

    moves: np.ndarray  # By bin and next bin.
    layoffs: np.ndarray  # By bin.
    endings: np.ndarray  # Of jobs, by stretch of their duration.
    exits: np.ndarray  # From unemployment, by stretch and group of bins.


class Stretches(NamedTuple):
    """Stretches of duration, with the spells that ended in each and the time spent there."""

    edges: np.ndarray
    events: np.ndarray
    time: np.ndarray


def shares_of(
    options: Options, data: Careers, draws: Draws, people: int, rng: Generator
) -> list[Shares]:
    """Every panel that this kind of data allows."""
    groups = np.array_split(np.arange(data.bins.levels.size), _GROUPS)
    jobs, spent = _job_stretches(data, options.types)
    spells = _unemployment_stretches(data, groups)
    each = (_expected(data, markets, spent, spells.edges, groups) for markets in draws)
    expected = Expected(*map(np.array, zip(*each, strict=True)))

    more = options.types < MAX_TYPES
    types = f"Workers may differ: try types={options.types + 1}" * more
    types += (" on spells with an id." if data.kind != "spells" else ".") * more
    bins = "Other wage_bins change which moves count as keeping the wage."
    panels = [
        _directions(data, expected.moves, groups, rng, types if "wage_bin" in data.frame else bins)
    ]
    if data.kind != "moves":
        panels += _turnover(data, expected, groups, rng, types)
    if data.kind == "spells":
        panels += _survival("job spells", "years", jobs, expected.endings, rng, types)
        floor = "Try more types, or minimum_wage if wages heap there." * (
            options.minimum_wage is None
        )
        panels += _first_wages(options, data, draws, people, rng, floor or types)
    if len(data.grid.days):
        shorter = "A shorter horizon leaves less for the smooth curves to follow."
        ended = spells._replace(events=spells.events.sum(axis=1))
        panels += _survival(
            "unemployment spells", "days", ended, expected.exits.sum(2), rng, shorter
        )
        panels.append(_accepted_wages(spells, expected.exits, groups, rng, types))
    return panels


def _expected(
    data: Careers,
    markets: Sequence[Market],
    spent: sparse.csr_array,
    days: np.ndarray,
    groups: Sequence[np.ndarray],
) -> Expected:
    cells, size = data.cells, data.bins.levels.size
    counts, posterior = data.by_type(np.array([market.row for market in markets]))
    in_jobs = (spent @ posterior).T.reshape(len(markets), -1, size)
    parts = []
    for market, own, by_stretch in zip(markets, counts, in_jobs, strict=True):
        market = Market(
            market.row, market.grid
        )  # What it caches by day is not kept for every draw.
        moves = market.moves
        time = own[cells.time : cells.origins] + own[cells.origins : cells.moves] / moves.sum(1)
        exits = np.empty((0, len(groups)))
        if len(data.grid.days):
            exits = _pooled(time_by_day(own, cells)[:, None] * market.search.hazards, days, groups)
        endings = by_stretch @ (moves.sum(axis=1) + market.separation)
        parts.append(Expected(time[:, None] * moves, time * market.separation, endings, exits))
    return Expected(*map(sum, zip(*parts, strict=True)))  # type: ignore[arg-type]


def _job_stretches(data: Careers, types: int) -> tuple[Stretches, sparse.csr_array]:
    """Also the years spent, by stretch and bin (the rows) and by history (the columns)."""
    records, size = data.records, data.bins.levels.size
    jobs = records.employed & (data.kind == "spells")
    time, count, ended = records.time[jobs], records.mass[jobs], records.completed[jobs]
    cuts = _quantiles(time[ended], count[ended])
    edges = np.unique([0, *(float(f"{cut:.2g}") for cut in cuts)])
    years = count[:, None] * np.clip(time[:, None] - edges[:-1], 0, np.diff(edges))
    stretch = np.searchsorted(edges[1:], time[ended])
    events = np.bincount(stretch, count[ended], edges.size)[:-1]

    last_copy, (job, stretch) = np.cumsum(data.copies) - 1, years.nonzero()
    history = data.distinct[1][last_copy] if types > 1 else np.zeros(last_copy.size, int)
    places = stretch * size + data.job_bins[jobs][job], history[records.worker[jobs][job]]
    shape = (edges.size - 1) * size, data.histories(types).workers.size
    spent = sparse.csr_array((years[job, stretch], places), shape)
    return Stretches(edges, events, years.sum(axis=0)), spent


def _unemployment_stretches(data: Careers, groups: Sequence[np.ndarray]) -> Stretches:
    """In days. The events are by group of bins too."""
    exits, horizon = data.exits, len(data.grid.days)
    edges = np.unique([0, *_quantiles(np.arange(1, horizon + 1), exits.sum(axis=1)), horizon])
    time = np.add.reduceat(time_by_day(data.totals, data.cells) / DAY, edges[:-1])
    return Stretches(edges, _pooled(exits, edges, groups), time)


def _quantiles(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    if not counts.any():
        return values[:0]
    return np.quantile(values, _QUANTILES, weights=counts, method="inverted_cdf")


def _pooled(by_day: np.ndarray, days: np.ndarray, groups: Sequence[np.ndarray]) -> np.ndarray:
    return _by_group(np.add.reduceat(by_day, days[:-1]), groups)


def _by_group(by_bin: np.ndarray, groups: Sequence[np.ndarray], axis: int = -1) -> np.ndarray:
    return np.add.reduceat(by_bin, [group[0] for group in groups], axis)


def _named(group: np.ndarray) -> str:
    first, last = group[[0, -1]] + 1
    return f"wage bin {first}" if first == last else f"wage bins {first} to {last}"


def _redrawn(counts: np.ndarray, expected: np.ndarray, rng: Generator) -> np.ndarray:
    """Each row of counts, spread again over its columns."""
    totals = expected.sum(axis=-1, keepdims=True)
    chances = np.divide(expected, totals, out=np.zeros(expected.shape), where=totals > 0)
    return rng.multinomial(counts.sum(axis=-1).round().astype(int), chances)


def _directions(
    data: Careers, expected: np.ndarray, groups: Sequence[np.ndarray], rng: Generator, remedy: str
) -> Shares:
    bins = np.arange(data.bins.levels.size)
    direction = np.sign(bins - bins[:, None])[..., None] == (-1, 0, 1)
    seen, expected = (np.einsum("...ij,ijk->...ik", x, direction) for x in (data.moves, expected))
    counts, drawn = (
        np.concatenate([x.sum(axis=-2, keepdims=True), _by_group(x, groups, -2)], axis=-2)
        for x in (seen, _redrawn(seen, expected, rng))
    )
    labels = [
        f"job-to-job moves {origin}that {way}"
        for origin in ("", *(f"from {_named(group)} " for group in groups))
        for way in ("go down", "stay in their bin", "go up")
    ]
    return category_shares("job-to-job moves", labels, counts, drawn, remedy)


def _turnover(
    data: Careers, expected: Expected, groups: Sequence[np.ndarray], rng: Generator, remedy: str
) -> Iterator[Shares]:
    """A rate is shown as the share of jobs that it alone would end in a period."""
    records, time = data.records, data.totals[data.cells.time : data.cells.origins]
    laid_off = records.mass * (records.destination == UNEMPLOYMENT)
    layoffs, moves = np.bincount(data.job_bins, laid_off, time.size), data.moves.sum(axis=1)
    rate = (layoffs.sum() + moves.sum()) / time.sum()
    period, years = next((x for x in _PERIODS.items() if rate * x[1] < 1.5), ("a week", 7 * DAY))
    pooled = data.kind == "counts" and np.count_nonzero(layoffs) < 2  # As ``aggregate`` has them.
    for topic, how, events, mean, parts in (
        ("job changes", "left for another", moves, expected.moves.sum(axis=-1), groups),
        (
            "separations",
            "lost",
            layoffs,
            expected.layoffs,
            [np.hstack(groups)] if pooled else groups,
        ),
    ):
        periods = _by_group(time, parts) / years
        counts = _by_group(events, parts), rng.poisson(_by_group(mean, parts))
        observed, drawn = (-np.expm1(-ratio(x, periods)) for x in counts)
        labels = [f"jobs in {_named(part)} that are {how} within {period}" for part in parts]
        yield Shares(topic, labels, observed, drawn, periods, remedy)


def _survival(
    name: str, unit: str, spells: Stretches, expected: np.ndarray, rng: Generator, remedy: str
) -> list[Shares]:
    """The survivor function and the hazard, from events over time at risk in each stretch."""
    at_risk = spells.time / np.diff(spells.edges)
    observed, drawn = (ratio(x, at_risk) for x in (spells.events, rng.poisson(expected)))
    lasting = [f"{name} that outlast {edge:g} {unit}" for edge in spells.edges[1:]]
    ending = [f"{name} beyond {a:g} {unit} that end by {b:g}" for a, b in pairwise(spells.edges)]
    survivors = [np.exp(-x.cumsum(axis=-1)) for x in (observed, drawn)]
    hazards = [-np.expm1(-x[..., 1:]) for x in (observed, drawn)]
    everyone = np.full(at_risk.size, at_risk.max(initial=0))
    return [
        Shares(f"survival of {name}", lasting, survivors[0], survivors[1], everyone, remedy),
        Shares(f"hazard of {name}", ending[1:], hazards[0], hazards[1], at_risk[1:], remedy),
    ]


def _accepted_wages(
    spells: Stretches,
    expected: np.ndarray,
    groups: Sequence[np.ndarray],
    rng: Generator,
    remedy: str,
) -> Shares:
    """The distribution function, for the earlier half of the exits and for the later."""
    ended = spells.events.sum(axis=1).cumsum()
    early = np.searchsorted(ended, ended[-1] / 2) + 1
    counts, drawn = (
        np.stack([half.sum(axis=-2) for half in np.split(x, [early], axis=-2)], -2).cumsum(axis=-1)
        for x in (spells.events, _redrawn(spells.events, expected, rng))
    )
    labels = [
        f"jobs found {when} day {spells.edges[early]} that lie in wage bin {group[-1] + 1} or below"
        for when in ("by", "after")
        for group in groups[:-1]
    ]
    observed, drawn = (ratio(x[..., :-1], x[..., -1:]) for x in (counts, drawn))
    sizes, drawn = counts[:, -1].repeat(len(groups) - 1), drawn.reshape(len(drawn), -1)
    return Shares("accepted wages", labels, observed.ravel(), drawn, sizes, remedy)


def _first_wages(
    options: Options, data: Careers, draws: Draws, people: int, rng: Generator, remedy: str
) -> list[Shares]:
    """The tobit of (5.4), which knows of a wage at or below the minimum only that it is."""
    records, least = data.records, floors(options)
    rows = np.flatnonzero(records.first_job).repeat(records.count[records.first_job])
    if not rows.size:
        return []
    who, weights = rng.permutation(rows)[:people], records.mass / np.maximum(records.count, 1)
    period, drawn = records.period[who], []
    for markets in draws:
        types = np.array([market.row for market in markets])
        kind = rng.choice(len(types), period.size, p=types[:, at.SHARE] / types[:, at.SHARE].sum())
        mean = types[kind, at.MEAN] + types[kind, at.PERIODS + period]
        drawn.append(np.maximum(rng.lognormal(mean, types[kind, at.SD]), least[period]))
    wages, floor = records.wage[rows], least[records.period[rows]]
    seen = Sample(np.where(single(wages) > single(floor), wages, floor), True, weights[rows])
    return [wage_shares(seen, Sample(np.array(drawn), True, weights[who]), "first wages", remedy)]
