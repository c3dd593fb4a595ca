"""From a problem to the arrays that its Gibbs sampler reads."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from laborzoo.errors import SamplerError
from laborzoo.step_methods import Sweeper
from laborzoo.step_methods.densities import prior_row
from laborzoo.step_methods.mccall import posterior as at
from laborzoo.step_methods.mccall.sweeper import HazardSweeper, SearchSweeper

from ..priors import Prior
from ..variables import support
from .data import Spells
from .guess import effect_spreads, first_guess
from .options import Options, patience
from .priors import SCALE_NAMES, SHAPE_NAMES


def make_sweeper(options: Options, spells: Spells, priors: Mapping[str, Any]) -> Sweeper:
    """The sampler for whichever parameters are free."""
    for name, formula in spells.design.formulas.items():
        if formula.groups or name not in (SCALE_NAMES[options.offers], "arrival", "income"):
            what = "a (1 | group) term" if formula.groups else f"a formula on {name}"
            raise SamplerError(f"The Gibbs conditionals do not cover {what}. Use sampler='nuts'.")
    if spells.binned.any():
        raise SamplerError(
            "The Gibbs conditionals do not cover grouped spells. Use sampler='nuts'."
        )
    if "hazard" not in priors:
        return SearchSweeper(*arrays_of(options, spells, priors))
    if getattr(priors["hazard"], "family", None) != "Beta":
        raise SamplerError("Gibbs needs a Beta prior on hazard. Give it one, or use NUTS.")
    return HazardSweeper(spells.pooled.exits, spells.pooled.stays, priors["hazard"].values)


def arrays_of(
    options: Options, spells: Spells, priors: Mapping[str, Any]
) -> tuple[at.Target, dict[str, list[int]], np.ndarray, np.ndarray]:
    """The arguments of ``SearchSweeper``."""
    guess, design = first_guess(options, spells, priors), spells.design
    places = {
        SCALE_NAMES[options.offers]: [at.SCALE],
        SHAPE_NAMES.get(options.offers, ""): [at.SHAPE],
        "arrival": [at.ARRIVAL],
        "income": [at.INCOME],
        "error_sd": [at.ERROR_SD],
    }
    acts_on: list[int] = []
    spreads = [1 / math.sqrt(spells.units)] * at.EFFECTS
    for name, terms in design.terms.items():
        places[f"{name}_effects"] = list(range(len(spreads), len(spreads) + terms.shape[1]))
        acts_on += places[name] * terms.shape[1]
        spreads += list(effect_spreads(options, spells, name))

    state, rows = np.ones(len(spreads)), np.zeros((len(spreads), 6))
    free = np.zeros(len(spreads), dtype=bool)
    for name, prior in priors.items():
        state[places[name]] = guess.params[name]
        if isinstance(prior, Prior):
            free[places[name]] = True
            rows[places[name]] = prior_row(prior.family, prior.values, support(prior))

    carrier, option_value = at.NEITHER, guess.r - state[at.INCOME]
    if free[at.INCOME]:
        carrier, spreads[at.INCOME] = at.INCOME, 1.0
    elif free[at.ARRIVAL] and options.discount > 0 and option_value > guess.gap:
        carrier, spreads[at.ARRIVAL] = at.ARRIVAL, guess.gap / option_value

    means = np.concatenate([np.empty(0), *map(design.means, design.terms)])
    covariates = np.hstack([np.empty((design.shares.size, 0)), *design.terms.values()])
    markets = design.market[spells.paid & options.measurement_error]
    reports = np.log(spells.wage[spells.paid & options.measurement_error])
    target = at.Target(
        family=guess.offers.family,
        patience=patience(options),
        carrier=carrier,
        centre=guess.r,
        gap=guess.gap,
        free=free,
        priors=rows,
        totals=np.column_stack(spells.by_market),
        design=np.ascontiguousarray(covariates - means),
        means=means,
        acts_on=np.array(acts_on, dtype=np.int64),
        reports=reports[np.argsort(markets, kind="stable")],
        starts=np.searchsorted(np.sort(markets), np.arange(design.shares.size + 1)),
    )
    return target, {name: places[name] for name in priors}, state, np.array(spreads)
