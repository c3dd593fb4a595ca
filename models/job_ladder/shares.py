"""What a check looks at: the states, the wages, the spells, and where they led."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.random import Generator

from laborzoo.results.drawing import draw_replicated_wages
from laborzoo.results.fit import Fit
from laborzoo.results.jobs import Jobs, ladder_shares
from laborzoo.results.shares import (
    Effort,
    Sample,
    Shares,
    category_shares,
    ratio,
    spell_shares,
    wage_shares,
)

from ..columns import Rows
from ..people import replicated
from .market import draw_given, draw_states
from .options import Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Moves = tuple[np.ndarray, np.ndarray, np.ndarray]  # Wages, next wages and weights.

_RATES = (
    "Each person's rates are constant here, and flows balance. If people differ, try a formula on "
    "arrival or layoff_rate."
)
_LADDER = (
    "Everyone draws from the same offers here, whatever they earned before. If people differ in "
    "skill, try a formula on wage_level."
)


def shares(fit: Fit[Options, Rows], effort: Effort, rng: Generator) -> list[Shares]:
    """Spells and wages are replicated for people in the states that the data show."""
    panel, (who, drawn) = fit.checked, _replicas(fit, effort, rng)
    weights, employed, panels = panel.design.weights, panel.employed, []

    def spells(state: np.ndarray, name: str) -> tuple[Sample, Sample]:
        seen = Sample(np.where(state, panel.time, np.nan), panel.ended, weights)
        again = seen.imposed_on(drawn["time"], who)
        panels.extend(spell_shares(seen, again, name, _RATES))
        return seen, again

    wages, again = _wages(fit, who, drawn)
    panels.append(wage_shares(wages, again, remedy="For the wages, try more knots."))
    if "arrival" in fit.priors:
        states = (np.bincount(x, weights[who], 2) for x in drawn["employed"])
        labels = ["people who are unemployed", "people who are employed"]
        counts = np.bincount(employed, weights, 2), np.array([*states])
        panels.append(category_shares("states", labels, *counts, _RATES))
        spells(~employed, "spells of unemployment")
    lengths, lengths_again = spells(employed, "jobs")
    known = lengths_again.exact & (panel.explained | ~panel.ended)[who]
    jobs = Jobs(wages.values, lengths, employed & panel.explained, panel.moved)
    replicas = Jobs(again.values, lengths_again, known, drawn["moved"])
    panels += ladder_shares(jobs, replicas, panel.wage[panel.wage < panel.cap], _LADDER)

    # Whether a next wage is seen says nothing about it, so every replicated one stands for them.
    cap = fit.model.top_code or np.inf
    next_wage = np.where(known | ~employed[who], np.minimum(drawn["next_wage"], cap), np.nan)
    for state, name in (employed, "wages after a move"), (~employed, "wages after unemployment"):
        own = np.where(state, panel.next_wage, np.nan)
        if (own < panel.next_cap).any():
            hired = Sample(own, own < panel.next_cap, weights)
            own = np.where(state[who], next_wage, np.nan)
            panels.append(wage_shares(hired, Sample(own, own < cap, weights[who]), name, _LADDER))
    moves = (wages.values, panel.next_wage, weights), (again.values, next_wage, weights[who])
    return [*panels, _gains(*moves)]


def _gains(data: Moves, replicas: Moves) -> Shares:
    """A next wage should owe nothing to the last, except that an offer must beat it."""
    middle = float(f"{np.nanmedian(data[0]):.3g}")
    shown = f"{middle:,.10g}"
    labels = [
        "moves that raised the wage",
        f"moves from under {shown} that led to at least that",
        f"moves from at least {shown} that led to less than that",
    ]

    def found(wage: np.ndarray, after: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        low, moved = wage < middle, ~np.isnan(wage + after)
        among = np.array([moved, moved & low, moved & ~low])
        those = among & [after > wage, after >= middle, after < middle]
        return ratio(those @ weights, among @ weights).T, among.sum(axis=-1)

    observed, sizes = found(*data)
    return Shares("wage gains", labels, observed, found(*replicas)[0], sizes, _LADDER)


def draw_fit(fit: Fit[Options, Rows], axes: "Axes") -> None:
    """The wages' histogram, under those of their replicas."""
    wages = _wages(fit, *_replicas(fit, Effort(100, 100_000), np.random.default_rng(0)))
    draw_replicated_wages(axes, *wages, "simulated" in fit.data, "Wages of the employed")


def _wages(
    fit: Fit[Options, Rows], who: np.ndarray, drawn: dict[str, np.ndarray]
) -> tuple[Sample, Sample]:
    panel = fit.checked
    wages = Sample(panel.wage, ~(panel.wage >= panel.cap), panel.design.weights)
    return wages, wages.imposed_on(drawn["wage"], who)


def _replicas(
    fit: Fit[Options, Rows], effort: Effort, rng: Generator
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    def how(params: dict[str, np.ndarray], who: np.ndarray) -> dict[str, np.ndarray]:
        given = draw_given(fit.model, params, fit.checked.employed[who], rng)
        return {"employed": draw_states(params, who.size, rng), **given}

    return replicated(how, fit, effort, rng)
