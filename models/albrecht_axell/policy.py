"""A minimum wage or a benefit, with the equilibrium solved again for every draw and market."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from laborzoo.arguments import evenly
from laborzoo.custom_ops.nash import inputs as nash_inputs
from laborzoo.custom_ops.nash import solver as nash_solver
from laborzoo.custom_ops.nash.response import BENEFIT, EXIT_RATE, EXPONENT, MINIMUM_WAGE
from laborzoo.custom_ops.nash.search import converged, other_solutions
from laborzoo.errors import SpecificationError, warn_of
from laborzoo.results.noted import noted
from laborzoo.results.policy import changes

from ..priors import is_number
from .market import Draws, economies_of
from .options import Options
from .outcomes import economy_outcomes, over_workers

POLICIES = {"minimum_wage": MINIMUM_WAGE, "benefit": BENEFIT}
MAX_POLICIES = 2_500
_SEARCHED = 20
_ROUNDING = 1e-9  # A smaller relative change is none.


def counterfactual(
    options: Options,
    draws: Draws,
    policy: Mapping[str, ArrayLike | None],
    relative: bool,
    horizon: int | None,
    level: float,
) -> pd.DataFrame:
    """A row per outcome, under an index level for each policy that was given as a list."""
    named = {name: given for name, given in policy.items() if given is not None}
    grids = {name: _grid(name, given) for name, given in named.items()}
    if not grids:
        raise SpecificationError("Name a policy: minimum_wage=, benefit_level=, or both.")
    if np.prod([len(grid) for grid in grids.values()]) > MAX_POLICIES:
        raise SpecificationError(f"The grid may hold at most {MAX_POLICIES:,} policies.")
    economies = economies_of(options, draws.params)
    if (economies[:, EXIT_RATE] == 0).any():
        warn_of(
            [
                "With an exit_rate of 0 everyone is employed in the end, however long the wait, so "
                "the steady state puts no cost on unemployment. Give exit_rate a value above 0."
            ]
        )
    by_market = economy_outcomes(economies, horizon)
    unit = by_market["lowest_wage"].to_numpy() if relative else np.ones(len(economies))
    before = over_workers(by_market, draws)
    listed, tables = [name for name in grids if np.ndim(named[name])], {}
    for values in product(*grids.values()):
        chosen, changed = dict(zip(grids, values, strict=True)), economies.copy()
        for name, value in chosen.items():
            changed[:, POLICIES[name]] = value * unit
        if nash_inputs.no_firm_can_pay(changed).all():
            raise SpecificationError(nash_inputs.unpayable(np.median(changed, axis=0)))
        warn_of(several_equilibria(np.vstack([economies, changed])))
        after = over_workers(economy_outcomes(changed, horizon), draws)
        rises = (after - before > _ROUNDING * before.abs()).mean()
        table = changes(before, after, level).assign(probability_rises=rises)
        tables[tuple(chosen[name] for name in listed)] = table
    whose = "each market's lowest wage" if draws.weights.size > 1 else "the lowest wage"
    multiple = f"A policy is a multiple of {whose} before it, {draws.mean(unit).mean():.4g}"
    multiple += " on average." if len(economies) > 1 else "."
    table = pd.concat(tables, names=listed) if listed else tables[()]
    return noted(table, *[multiple] * relative)


def several_equilibria(economies: np.ndarray) -> list[str]:
    """A warning if any of a few has more than one. None is known under the paper's exponent."""
    if (economies[:, EXPONENT] == 2).all():
        return []
    some = economies[evenly(len(economies), _SEARCHED)]
    several = any(map(other_solutions, some, converged(nash_solver.solve(some))))
    return [
        "Under this matching_exponent the economy can have several equilibria, and the results "
        "are for one of them. lz.custom_ops.check_nash_equilibrium lists the others."
    ] * several


def duration_under(options: Options, draws: Draws, benefit_change: float) -> np.ndarray:
    """The mean duration by draw, in the equilibrium with a higher benefit."""
    economies = economies_of(options, draws.params)
    economies[:, BENEFIT] += benefit_change
    return draws.mean(economy_outcomes(economies)["mean_duration"].to_numpy())


def _grid(name: str, given: ArrayLike) -> list[float]:
    values = np.array(given, dtype=object).ravel()
    if not (values.size and all(is_number(x) and 0 <= x < np.inf for x in values)):
        raise SpecificationError(
            f"{name} must be a number of at least 0, or a list of them, not {given!r}."
        )
    return [float(x) for x in values]
