"""The counting rules of Eckstein and Wolpin (1990), §3. They are necessary, not sufficient."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from laborzoo.step_methods.albrecht_axell.likelihood import HIRED, SEARCHING

from ..priors import Prior
from .data import Spells
from .maps import MEAN, Coordinates
from .options import Options


class Counts(NamedTuple):
    """The free parameters, and the reduced-form parameters from which they must be found."""

    structural: int
    reduced_form: int

    @property
    def passed(self) -> bool:
        return self.structural <= self.reduced_form


def counts(options: Options, data: Spells, priors: Mapping[str, Any]) -> Counts:
    """The shares and the errors' sds belong to both forms, so they count on both sides."""
    coordinates = Coordinates(options, priors)
    both = ["shares", "share_prob", "error_sd", *["exit_rate"] * data.records_exits]
    shared = sum(at.stop - at.start for name, at in coordinates.places.items() if name in both)
    structural = coordinates.size - unit_is_arbitrary(options, data, priors)
    return Counts(structural, shared + options.types * (2 if data.has_wages else 1))


def unit_is_arbitrary(options: Options, data: Spells, priors: Mapping[str, Any]) -> bool:
    """Whether free leisure values and productivity could all double with no effect on the data."""
    free = all(isinstance(priors.get(name), Prior) for name in ("leisure", MEAN))
    return free and not (data.has_wages or options.benefit or options.minimum_wage)


def exits_are_assumed_away(data: Spells, priors: Mapping[str, Any]) -> bool:
    """Whether τ is estimated from data that could not show an exit."""
    return isinstance(priors.get("exit_rate"), Prior) and not data.records_exits


def notes(options: Options, data: Spells, priors: Mapping[str, Any]) -> list[str]:
    """What the data cannot say, however large the sample."""
    found = []
    if options.equilibrium and not data.has_wages:
        found.append("Durations have no unit of money, so wages mean something only as ratios.")
    if exits_are_assumed_away(data, priors) and not data.in_progress.all():
        found.append("The data record no exits from the market, which drives exit_rate toward 0.")
    if data.in_progress.any():
        found.append("Spells in progress are taken to come from a steady flow of entrants.")
    if data.is_selected:
        found.append("The types' shares are those among all who begin a spell, not in the sample.")
    return found


def caveats(options: Options, data: Spells, priors: Mapping[str, Any]) -> list[str]:
    """Reasons that the priors, and not the data, will decide some parameters."""
    found = []
    if options.equilibrium and not (count := counts(options, data, priors)).passed:
        where = " within a market" * bool(data.design.formulas)
        found.append(
            f"This specification fails the identification count{where}: it has "
            f"{count.structural} free parameters, and its reduced form has {count.reduced_form}. "
            "Some structural parameters, and any policy result, are not decided by "
            f"{'one market' if where else 'the data'}. Fix some, or use "
            + ("more types." if data.has_wages else "wages, or more types with polynomial leisure.")
        )
    if exits_are_assumed_away(data, priors) and data.in_progress.all():
        found.append(
            "Every spell is in progress, so the data cannot tell finding a job from leaving the "
            "market. Fix exit_rate in priors."
        )
    rows = data.spells.rows
    bins = len(np.unique(rows[np.isin(rows[:, 2], (HIRED, SEARCHING)), :2], axis=0))
    if bins == 0:
        found.append("No spell ended in a job, so the data only bound the hazards from above.")
    elif not (options.equilibrium or data.has_wages) and bins < Coordinates(options, priors).size:
        found.append(
            f"The {'completed ' * (not data.in_progress.any())}spells take only {bins} distinct "
            "values or bins, too few to identify this many parameters. Use fewer types, or "
            "binomial shares."
        )
    return found
