"""What a check looks at: the wages, the spells, and whether wages depend on a spell's length."""

from functools import partial

import numpy as np
from numpy.random import Generator

from laborzoo.results.fit import Fit, fixed_values
from laborzoo.results.shares import Effort, Sample, Shares, spell_shares, wage_shares

from ..people import draws_by_market, replicas
from .data import Spells
from .options import Options
from .priors import SCALE_NAMES
from .search import Search
from .simulator import whole_spells

_DRAWS = 50


def shares(fit: Fit[Options, Spells], effort: Effort, rng: Generator) -> list[Shares]:
    """The replicas lack what the data lack, and their spells are censored alike."""
    spells, panels = fit.checked, []
    if fit.model.offers == "gamma":  # Each wage costs the inversion of a distribution function.
        effort = effort._replace(people=effort.people // 3)
    who, frames = replicas(partial(whole_spells, fit.model), fit, effort, rng)
    if spells.paid.any():
        wages, drawn = (
            Sample(spells.wage, True, spells.design.weights),
            np.array([x["wage"] for x in frames]),
        )
        panels += [wage_shares(wages, wages.imposed_on(drawn, who), remedy=_for_wages(fit))]
        panels += _after_long_spells(spells, drawn, who)
    followed = "spells since entry" if "entry" in spells.kinds else "spells"
    kinds = {followed: ~spells.in_progress, "spells in progress": spells.in_progress}
    seen, drawn = lengths(fit), np.array([x["duration"] for x in frames])
    for name, among in kinds.items():
        if (among & spells.timed).any():
            own = seen._replace(values=np.where(among, seen.values, np.nan))
            panels += spell_shares(own, own.imposed_on(drawn, who), name, _for_spells(fit))
    return panels


def lengths(fit: Fit[Options, Spells]) -> Sample:
    """Each spell since its entry. One in an open top bin is censored where that bin begins.

    The fit places a spell within any other bin, which leaves the shares at the bins' ends alone.
    """
    spells, hazard = fit.checked, np.zeros(1)
    if spells.binned.any():
        draws = fit.flat_draws("hazard")[:, None] if "hazard" in fit.priors else _hazards(fit)
        hazard = np.broadcast_to(draws.mean(axis=0), spells.design.shares.shape)
        hazard = hazard[spells.design.market]
    endless = np.isinf(spells.width) & ~spells.censored
    exact = ~spells.censored & ~endless
    return Sample(spells.spread_out(hazard) - endless, exact, spells.design.weights)


def _hazards(fit: Fit[Options, Spells]) -> np.ndarray:
    return np.exp(Search.of(fit.model, draws_by_market(fit, _DRAWS)).log_hazard)


def _after_long_spells(spells: Spells, drawn: np.ndarray, who: np.ndarray) -> list[Shares]:
    """A searcher's wage is independent of the spell, so the replicas keep the data's spells."""
    both = spells.paid & spells.timed
    if not both.any():
        return []
    cut = np.quantile(spells.duration[both], 0.75, method="lower")
    long, weights = both & (spells.duration > cut), spells.design.weights
    if not long[who].any():
        return []
    return [
        Shares(
            "wages by length of spell",
            [f"wages below the median after spells that outlast {cut:,.0f}"],
            _below_median(spells.wage[None, both], long[both], weights[both])[0],
            _below_median(drawn[:, both[who]], long[who][both[who]], weights[who][both[who]]),
            np.array([long.sum()]),
            "In the model a searcher's wage does not depend on how long the search took. If "
            "searchers differ, add to formulas what tells them apart.",
        )
    ]


def _below_median(wages: np.ndarray, among: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By row. Wages that tie with the median count in the part that puts half of all below it."""
    shares = weights / weights.sum()
    median = np.quantile(wages, 0.5, 1, keepdims=True, method="inverted_cdf", weights=weights)
    below, tied = wages < median, wages == median
    part = (0.5 - below @ shares) / (tied @ shares)
    return (below + part[:, None] * tied)[:, among] @ shares[among, None] / shares[among].sum()


def _for_wages(fit: Fit[Options, Spells]) -> str:
    model, scale = fit.model, SCALE_NAMES[fit.model.offers]
    ways = [f"offers={name!r}" for name in ("gamma", "lognormal") if name != model.offers]
    ways += ["measurement_error=True"] * (not model.measurement_error)
    ways += [f"a formula on {scale}"] * (scale not in model.formulas)
    return f"For the wages, try {' or '.join(ways)}.{_freeing(fit)}"


def _for_spells(fit: Fit[Options, Spells]) -> str:
    said = "Each searcher's hazard is constant here, and no option lets it change during a spell."
    if fit.checked.paid.any() and "arrival" not in fit.model.formulas:
        said += " If searchers differ, try a formula on arrival."
    return said + _freeing(fit)


def _freeing(fit: Fit[Options, Spells]) -> str:
    fixed = ", ".join(fixed_values(fit.priors))
    return f" Or give a prior to what is fixed: {fixed}." * bool(fixed)
