"""Checks on the options and on the data as a whole, and what to tell the user about them."""

from typing import Any

import numpy as np

from laborzoo.arguments import whole_number
from laborzoo.errors import SamplerError, SpecificationError, unknown

from ..parameters import Parameter
from ..priors import frozen, is_number
from .data import Careers, check_informative
from .options import Options
from .records import Records

MAX_TYPES, MAX_PERIODS = 6, 60
BINS = (5, 200)  # (5.7) has four parameters.
HORIZONS = (7, 3650)
MAX_PREDICTED = 20_000_000
_CROWD = 10  # Exits on a day.


def within(name: str, value: Any, least: int, most: int) -> int:
    """A whole number in a range."""
    if whole_number(name, value, least) > most:
        raise SpecificationError(f"{name} may be at most {most:,}, not {value:,}.")
    return int(value)


def checked_bins(bins: Any, least: int = BINS[0]) -> int | tuple[float, ...]:
    """Their number, or their wages."""
    if is_number(bins):
        return within("wage_bins", bins, least, BINS[1])
    levels = Parameter(1.0, shape=(None,), structure="increasing").checked_value("wage_bins", bins)
    within("The number of wage_bins", len(levels), least, BINS[1])
    return frozen(levels)


def checked_options(options: Options) -> dict[str, Any]:
    """The options, as plain values that can be hashed and saved."""
    if options.acceptance not in ("rising", "hazard"):
        raise SpecificationError(unknown("acceptance", options.acceptance, ("rising", "hazard")))
    periods, bins = (
        within("periods", options.periods, 1, MAX_PERIODS),
        checked_bins(options.wage_bins),
    )
    if (floor := options.minimum_wage) is not None:
        shape = () if is_number(floor) else (periods,)
        floor = frozen(Parameter(1.0, shape=shape).checked_value("minimum_wage", floor))
    return {
        "types": within("types", options.types, 1, MAX_TYPES),
        "wage_bins": bins,
        "discount_rate": Parameter(1.0).checked_value("discount_rate", options.discount_rate),
        "minimum_wage": floor,
        "periods": periods,
        "horizon": within("horizon", options.horizon, *HORIZONS),
    }


def review(options: Options, data: Careers) -> list[str]:
    """Refuse data that cannot be fitted, and say how the rest were read."""
    check_informative(data)
    levels = data.bins.levels
    notes = [
        *data.notes,
        f"The {levels.size} wage bins run from {levels[0]:.4g} to {levels[-1]:.4g}.",
    ]
    if options.types > 1 and "id" not in data.frame:
        notes.append("There is no 'id' column, so each spell is taken for a worker of its own.")
    if len(data.grid.days):
        notes.append(
            "The hazards out of unemployment are identified. How they split into arrival rates, "
            "offers and acceptance, and so V0(t) and b(t), rests on the ordered logit for offers: "
            "model.sensitivity(result) shows how much."
        )
    return notes


def caveats(data: Careers) -> list[str]:
    """What moves alone cannot show, and what rounded durations would falsely show."""
    if data.kind != "moves":
        return _rounded(data.exits.sum(axis=1))
    return [
        "The data have no durations or exposures, so only the destination of a move is fitted. "
        "That identifies offers times acceptance, which only the functional forms split. It says "
        "nothing of how often anything happens: arrival and wage_utility are known at best as "
        "multiples of separation plus the discount rate."
    ]


def _rounded(exits: np.ndarray) -> list[str]:
    """Smooth hazards do not leave most days empty and crowd the rest."""
    early = exits[exits.cumsum() - exits < exits.sum() / 2]
    if (busy := np.count_nonzero(early)) >= early.size / 2 or early.sum() < _CROWD * busy:
        return []
    return [
        f"Nobody leaves unemployment on {early.size - busy} of the first {early.size} days, so its "
        "durations look rounded. The model takes them as exact, and reads the empty days as "
        "offers refused. That can decide acceptance and the effects of benefits. Spread each "
        "duration at random over the week or month that it stands for, and compare."
    ]


def refuse_walls(data: Careers) -> None:
    """Under (5.17) the constraints are hundreds of walls, on which NUTS would diverge."""
    if data.grid.by_hazard:
        raise SamplerError(
            "With acceptance='hazard' the posterior lies against the walls of (5.27), where no "
            "sampler here is valid. Use mle, or acceptance='rising', which obeys them by design."
        )


def limit_prediction(data: Careers | Records, n: int, draws: int) -> None:
    """Refuse a prediction that would not fit in memory."""
    if data.kind == "spells" and n * draws > MAX_PREDICTED:
        raise SpecificationError(
            f"{draws:,} draws of {n:,} workers are more than {MAX_PREDICTED:,}. Lower n or draws."
        )
