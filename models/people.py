"""Simulated people, and posterior draws, where parameters differ between markets."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.arguments import evenly
from laborzoo.errors import warn_of
from laborzoo.results.fit import Fit, fixed_values
from laborzoo.results.shares import Effort

from .design import Design
from .problem import design_of

type Simulator = Callable[[dict[str, Any], int, Generator], pd.DataFrame]

_MOST_CELLS = 2_000_000  # Draws times markets.


class People(NamedTuple):
    """Those of whom only covariates are known. ``fitted`` are the fit's own checked data."""

    design: Design
    units: int
    fitted: object


def simulate(
    how: Simulator, params: Mapping[str, Any], design: Design, n: int, rng: Generator
) -> pd.DataFrame:
    """The design's units if there are ``n`` without weights, or else so many drawn from them."""
    if not design.formulas:
        return how(dict(params), n, rng)
    units = design.market.size
    if design.survey and not design.survey.is_even:
        who = rng.choice(units, n, p=design.weights / design.weights.sum())
    else:
        who = np.arange(n) if n == units else rng.integers(units, size=n)
    frame = how(design.at(design.completed(params, rng), design.market[who]), n, rng)
    return frame.assign(**design.covariates.iloc[design.rows[who]].reset_index(drop=True))


def replicas(
    how: Simulator, fit: Fit, effort: Effort, rng: Generator
) -> tuple[np.ndarray, list[pd.DataFrame]]:
    """The fit's units, or a random sample of them, and those units simulated at each draw."""
    who, draws = _chosen(fit, effort, rng)
    return who, [how(params, who.size, rng) for params in draws]


def replicated(
    how: Callable[[dict[str, Any], np.ndarray], Mapping[str, np.ndarray]],
    fit: Fit,
    effort: Effort,
    rng: Generator,
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The same, for a simulator that is told who they are. Each column is by draw and unit."""
    who, draws = _chosen(fit, effort, rng)
    each = [how(params, who) for params in draws]
    return who, {name: np.array([x[name] for x in each]) for name in each[0]}


def _chosen(fit: Fit, effort: Effort, rng: Generator) -> tuple[np.ndarray, list[dict[str, Any]]]:
    design = design_of(fit.checked)
    who = np.sort(rng.permutation(fit.units)[: effort.people])
    draws = replicating(fit, effort)
    if design.formulas:
        draws = [design.at(params, design.market[who]) for params in draws]
    return who, draws


def replicating(fit: Fit, effort: Effort) -> list[dict[str, Any]]:
    """Parameters for each replica. Those of a short fit serve more than once."""
    draws = fit.parameter_draws(effort.draws)
    return [dict(draws[i % len(draws)]) for i in range(effort.draws)]


def others(design: Design, fitted: object) -> People:
    """To stand in for a fit's data in a prediction."""
    warn_of(
        f"The fit has not seen {group} = {', '.join(map(str, new[:8]))}{', …' * bool(new[8:])}. "
        "Each new group is drawn from the population of groups."
        for group in design.groups
        if (new := design.new_levels(group))
    )
    return People(design, design.market.size, fitted)


def draws_by_market(fit: Fit, most: int | None = None) -> dict[str, np.ndarray]:
    """The model's own parameters by draw and market. One that all share has a single column.

    Many markets get fewer draws, but at least 400.
    """
    design, sizes = design_of(fit.checked), fit.idata["posterior"].sizes
    most = most or max(400, _MOST_CELLS // design.shares.size)
    kept, fixed = evenly(sizes["chain"] * sizes["draw"], most), fixed_values(fit.priors)
    params = {name: np.broadcast_to(x, (kept.size, *np.shape(x))) for name, x in fixed.items()}
    params |= {name: fit.flat_draws(name)[kept] for name in fit.priors if name not in fixed}
    return design.by_market(params, stacked=True)
