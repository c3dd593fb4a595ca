"""What a check compares: shares of people in the data, and in data replicated from the fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from laborzoo.data.spells import follow_up

_WAGE_QUANTILES = 0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99
_SPELL_QUANTILES = 0.1, 0.25, 0.5, 0.75, 0.9, 0.97


class Effort(NamedTuple):
    """How many posterior draws replicate the data, and the most people in each replica."""

    draws: int
    people: int


@dataclass(frozen=True, eq=False)
class Shares:
    """One panel of a check. Each label completes the words "the share of".

    ``replicated`` has a row for each draw, with NaN where a share has nobody to count. ``sizes``
    are the numbers of people behind the observed shares. ``remedy`` is a sentence.
    """

    topic: str
    labels: Sequence[str]
    observed: np.ndarray
    replicated: np.ndarray
    sizes: np.ndarray
    remedy: str = ""


class Sample(NamedTuple):
    """People lie along the last axis. NaN is absent, and what is not exact is a lower bound.

    ``weights`` has any survey weight of each person.
    """

    values: np.ndarray
    exact: np.ndarray | bool = True
    weights: np.ndarray | None = None

    def imposed_on(self, drawn: np.ndarray, who: np.ndarray | slice = slice(None)) -> "Sample":
        """Values drawn for the people ``who``, missing and censored as theirs would have been."""
        limit, (values, exact) = np.full(self.values.shape, np.nan), self.present()
        limit[~np.isnan(self.values)] = np.inf if exact.all() else follow_up(values, ~exact)
        weights = None if self.weights is None else self.weights[who]
        return Sample(np.minimum(drawn, limit[who]), drawn <= limit[who], weights)

    def present(self) -> tuple[np.ndarray, np.ndarray]:
        """The values that there are, and whether each is exact."""
        there = ~np.isnan(self.values)
        return self.values[there], np.broadcast_to(self.exact, there.shape)[there].astype(bool)

    def beyond(self, cuts: np.ndarray, ties: float = 0.0) -> np.ndarray:
        """The Kaplan–Meier share above each cut, with this part of the share that equals it."""
        if self.values.ndim > 1:
            rows = zip(self.values, np.broadcast_to(self.exact, self.values.shape), strict=True)
            return np.array([Sample(*row, self.weights).beyond(cuts, ties) for row in rows])
        values, exact = self.present()
        if not values.size:
            return np.full(cuts.size, np.nan)
        order = np.argsort(values) if exact.all() else np.lexsort((~exact, values))
        people = np.ones(values.size)
        if self.weights is not None:
            people = self.weights[~np.isnan(self.values)][order]
        at_risk = people[::-1].cumsum()[::-1]
        staying = np.append(1, np.cumprod(1 - exact[order] * people / at_risk))
        at_least = staying[np.searchsorted(values[order], cuts, "left")]
        return ties * at_least + (1 - ties) * staying[np.searchsorted(values[order], cuts, "right")]


def wage_shares(data: Sample, replicas: Sample, name: str = "wages", remedy: str = "") -> Shares:
    """The distribution function, out to both tails. Wages heap at round numbers, so a wage that
    equals a cut counts as half below it."""
    values, exact = data.present()
    cuts = _cuts(values, _WAGE_QUANTILES, values[exact].max(initial=-np.inf))
    labels = [f"{name} below {cut:,.10g}" for cut in cuts]
    observed, replicated = (1 - x.beyond(cuts, ties=0.5) for x in (data, replicas))
    return Shares(name, labels, observed, replicated, np.full(cuts.size, values.size), remedy)


def spell_shares(
    data: Sample, replicas: Sample, name: str = "spells", remedy: str = ""
) -> list[Shares]:
    """The survivor function, and the hazard over each stretch between its points."""
    values, exact = data.present()
    cuts = _cuts(values[exact], _SPELL_QUANTILES, values[exact].max(initial=-np.inf))
    observed, replicated = data.beyond(cuts), replicas.beyond(cuts)
    shown, everyone = [f"{cut:,.10g}" for cut in cuts], np.full(cuts.size, values.size)
    lasting = [f"{name} that outlast {cut}" for cut in shown]
    ending = [f"{name} beyond {a} that end by {b}" for a, b in pairwise(shown)]
    hazards = (1 - ratio(x[..., 1:], x[..., :-1]) for x in (observed, replicated))
    at_risk = (values > cuts[:-1, None]).sum(axis=1)
    return [
        Shares(f"survival of {name}", lasting, observed, replicated, everyone, remedy),
        Shares(f"hazard of {name}", ending, next(hazards), next(hazards), at_risk, remedy),
    ]


def category_shares(
    topic: str, labels: Sequence[str], counts: np.ndarray, replicated: np.ndarray, remedy: str = ""
) -> Shares:
    """From counts, whose last axis has the categories that share a total.

    The labels go through the counts row by row. ``replicated`` has an axis of draws first.
    """
    totals = counts.sum(axis=-1, keepdims=True)
    drawn = ratio(replicated, replicated.sum(axis=-1, keepdims=True)).reshape(len(replicated), -1)
    sizes = np.broadcast_to(totals, counts.shape).ravel()
    return Shares(topic, labels, ratio(counts, totals).ravel(), drawn, sizes, remedy)


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """NaN where there is nobody to count."""
    return part / np.where(whole > 0, whole, np.nan)


def _cuts(values: np.ndarray, quantiles: Sequence[float], highest: float) -> np.ndarray:
    """Round numbers near these quantiles. Nothing is known beyond the highest exact value."""
    if not np.isfinite(highest):
        return np.empty(0)
    cuts = np.quantile(values, quantiles, method="lower")
    gaps = np.abs(np.gradient(cuts))
    if (gaps > 0).any():
        units = 10 ** np.floor(np.log10(np.maximum(gaps, gaps[gaps > 0].min()) / 2))
        cuts = np.array([float(f"{x:.10g}") for x in np.round(cuts / units) * units])
    return np.unique(np.minimum(cuts, highest))
