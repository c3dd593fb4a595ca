"""What a check looks at: the states, the spells so far, and the wages in each type of job."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from laborzoo.results.drawing import draw_replicated_wages
from laborzoo.results.fit import Fit
from laborzoo.results.shares import (
    Effort,
    Sample,
    Shares,
    category_shares,
    spell_shares,
    wage_shares,
)

from ..columns import Rows
from ..people import replicated
from .market import Market, draw_given, draw_types
from .options import Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SPELLS = {"duration": "spells of unemployment so far", "job_duration": "jobs so far"}
_RATES = (
    "Each person's rates are constant here, and flows balance. If people differ, try a formula on "
    "arrival or layoff_rate."
)


def shares(fit: Fit[Options, Rows], effort: Effort, rng: Generator) -> list[Shares]:
    """Spells and wages are replicated for people in the states that the data show."""
    people, model, (who, drawn) = fit.checked, fit.model, _replicas(fit, effort, rng)
    weights, types = people.design.weights, model.job_types or ()
    labels = [f"people in jobs of type {x}" for x in types] or ["people who are employed"]
    seen = np.bincount(people.type + 1, weights, len(labels) + 1)
    again = [np.bincount(x + 1, weights[who], seen.size) for x in drawn["type"]]
    labels = ["people who are unemployed", *labels]
    panels = [category_shares("states", labels, seen, np.array(again), _RATES)]

    for column, name in _SPELLS.items():
        spells = Sample(people.columns[column], people.columns[f"{column}_exact"], weights)
        if not np.isnan(spells.values).all():
            panels += spell_shares(spells, spells.imposed_on(drawn[column], who), name, _RATES)

    ways = ["measurement_error=True"] * (not model.measurement_error)
    ways += ["minimum_wage="] * (not model.minimum_wage)
    ways += ["another bargaining_power", "a formula on log_match_mean"]
    remedy = f"For the wages, try {' or '.join(ways)}."
    for code, label in enumerate(types or [""]):
        own = np.where(people.type == code, people.wage, np.nan)
        if not np.isnan(own).all():
            wages = Sample(own, ~(own >= people.cap), weights)
            name = f"wages of type {label}" if label else "wages"
            panels.append(wage_shares(wages, wages.imposed_on(drawn["wage"], who), name, remedy))
    if model.minimum_wage and (paid := ~np.isnan(people.wage)).any():
        cuts = model.minimum_wage * (1 + np.array([-1, 1]) * model.tolerance)
        wages = Sample(people.wage, True, weights)
        spikes = (
            x.beyond(cuts[:1], ties=1) - x.beyond(cuts[1:])
            for x in (wages, wages.imposed_on(drawn["wage"], who))
        )
        sizes, label = np.array([paid.sum()]), ["wages at the minimum"]
        panels.append(Shares("the spike", label, next(spikes), next(spikes), sizes, remedy))
    return panels


def draw_fit(fit: Fit[Options, Rows], axes: "Axes") -> None:
    """The wages' histogram, under those of their replicas."""
    people = fit.checked
    who, drawn = _replicas(fit, Effort(100, 100_000), np.random.default_rng(0))
    wages = Sample(people.wage, ~(people.wage >= people.cap), people.design.weights)
    again = wages.imposed_on(drawn["wage"], who)
    draw_replicated_wages(axes, wages, again, "simulated" in fit.data, "Wages of the employed")


def _replicas(
    fit: Fit[Options, Rows], effort: Effort, rng: Generator
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    def how(params: dict[str, np.ndarray], who: np.ndarray) -> dict[str, np.ndarray]:
        market = Market.of(fit.model, params)
        given = draw_given(fit.model, market, fit.checked.type[who], rng)
        return {"type": draw_types(market, who.size, rng), **given}

    return replicated(how, fit, effort, rng)
