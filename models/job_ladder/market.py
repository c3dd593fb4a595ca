"""The ladder at given parameters or at a fit's draws, and the people on it."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.distributions.ladder_job import Ladder
from laborzoo.distributions.ladder_wage import Earnings
from laborzoo.errors import SpecificationError
from laborzoo.results.fit import Fit

from ..columns import Rows
from ..design import Values
from .options import Options


def ladder_of(options: Options, params: Values) -> Ladder:
    """The rates and ``wage_level`` may have an axis of markets."""
    if not isinstance(options.knots, tuple):
        raise SpecificationError(
            "With no data, wage_shape needs the wages between which it runs. List them, as in "
            "knots=[5, 10, 20], or use a fit's own model, fit.model."
        )
    shape = (params[name] for name in ("wage_shape", "lower_tail", "upper_tail", "wage_level"))
    rates = params["layoff_rate"], params["employed_arrival"], params.get("reallocation_rate", 0.0)
    return Ladder(Earnings(np.array(options.knots), *shape), *rates)


def ladders(fit: Fit[Options, Rows], draws: int) -> tuple[list[tuple[Ladder, Any]], np.ndarray]:
    """By draw, the ladder and any ``arrival``, in some markets; and those markets' shares."""
    design = fit.checked.design
    markets, shares = design.some_markets(np.arange(fit.units))
    each = (design.at(params, markets) for params in fit.parameter_draws(draws))
    return [(ladder_of(fit.model, params), params.get("arrival")) for params in each], shares


def draw_states(params: Values, n: int, rng: Generator) -> np.ndarray:
    """Who is employed. With no ``arrival``, everyone is."""
    if "arrival" not in params:
        return np.ones(n, bool)
    return rng.random(n) * (params["arrival"] + params["layoff_rate"]) > params["layoff_rate"]


def draw_given(
    options: Options, params: Values, employed: np.ndarray, rng: Generator
) -> dict[str, np.ndarray]:
    """The whole spells and the wages of people in these states, before any top-coding."""
    ladder, uniforms = ladder_of(options, params), 1 - rng.random((4, employed.size))
    wage, time, moved, next_wage = ladder.drawn(uniforms)
    offer = ladder.earnings.offer_beaten_by(uniforms[3], ladder.kappa)
    return {
        "wage": np.where(employed, wage, np.nan),
        "time": np.where(employed, time, -np.log(uniforms[1]) / params.get("arrival", np.nan)),
        "moved": moved & employed,
        "next_wage": np.where(employed, np.where(moved, next_wage, np.nan), offer),
    }


def simulate(
    options: Options, params: Values, n: int, rng: Generator, censor_at: Any = np.inf
) -> pd.DataFrame:
    """This copy of the definition's draws compiles nothing, and draws the states first."""
    employed = draw_states(params, n, rng)
    drawn, cap = draw_given(options, params, employed, rng), options.top_code or np.inf
    ended, time = drawn["time"] <= censor_at, np.minimum(drawn["time"], censor_at)
    destination = np.where(drawn["moved"], "job", "unemployment").astype(object)
    return pd.DataFrame(
        {
            "employed": employed,
            "wage": np.minimum(drawn["wage"], cap),
            "job_duration": np.where(employed, time, np.nan),
            "job_completed": employed & ended,
            "destination": np.where(employed & ended, destination, None),  # type: ignore[call-overload]
            "duration": np.where(employed, np.nan, time),
            "completed": ~employed & ended,
            "next_wage": np.where(ended, np.minimum(drawn["next_wage"], cap), np.nan),
        }
    )
