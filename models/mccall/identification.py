"""What the data can and cannot say, in plain words."""

from collections.abc import Mapping

import numpy as np

from laborzoo.data.strays import stray_end

from ..priors import Prior
from .data import Spells
from .options import Options, period

DURATIONS_ALONE = (
    "Durations alone identify the hazard and nothing behind it: the offers, arrival and income are "
    "not identified, and are left out. Add accepted wages, or fix all of them but one."
)


def hazard_alone(spells: Spells, priors: Mapping[str, object]) -> bool:
    """§2a: whether there are no wages, and more than one parameter behind the hazard."""
    free = [name for name, p in priors.items() if isinstance(p, Prior) and name != "error_sd"]
    return spells.wages.size == 0 and len(free) > 1


def unidentified(options: Options, spells: Spells, priors: Mapping[str, object]) -> list[str]:
    """Why wages alone cannot settle these parameters, if they cannot."""
    if spells.timed.any() or not isinstance(priors.get("arrival"), Prior):
        return []
    if options.discount == 0:
        return [
            "With a discount factor of 0, wages do not depend on arrival, so it is not identified. "
            "Fix it in priors, or add durations."
        ]
    if isinstance(priors["income"], Prior):
        return [
            "Wages alone identify the offers and the reservation wage. Arrival and income are not "
            "identified apart, so each rests on the priors. Fix one of them, or add durations."
        ]
    return []


def stray_low_wages(options: Options, spells: Spells) -> list[str]:
    """A warning if the lowest few wages stand far below the rest. Each group has its own r."""
    if options.measurement_error:
        return []
    design = spells.design
    codes = np.column_stack([0 * design.shares, *(x.codes for x in design.groups.values())])
    group = np.unique(codes, axis=0, return_inverse=True)[1][design.market]
    if not (stray := stray_end(spells.wage, group)):
        return []
    return [
        f"{stray.describe('wage', spells.rows, spells.origin)} It alone bounds the reservation "
        "wage, and so sets income and arrival. Check it, or set measurement_error=True."
    ]


def notes(options: Options, spells: Spells) -> list[str]:
    """How the data were read."""
    said = []
    if spells.timed.any():
        unit = f" {options.time_unit}s" * bool(options.time_unit)
        said.append(f"Durations count{unit} from 1, and {spells.censored.sum():,} are censored.")
        if "completed" not in spells.frame and (spells.timed & spells.completed).any():
            others = " that is not in progress" * ("in_progress" in spells.kinds)
            said.append(f"No column marks censoring, so every spell{others} is taken as completed.")
        kinds = {
            "are grouped": spells.width > 1,
            "are in progress, in what is assumed to be a steady state": spells.in_progress,
            "were entered late, and count from then": spells.entry > 0,
        }
        said += [f"{who.sum():,} spells {kind}." for kind, who in kinds.items() if who.any()]
    if spells.wages.size:
        said.append(
            f"Assumed, and not estimated: discount={options.discount:g} and "
            f"separation={options.separation:g} per {period(options)}, and that refused offers "
            f"are {options.offers} like the rest."
        )
        if unpaid := (spells.completed & ~spells.paid).sum():
            said.append(f"{unpaid:,} spells without a wage are taken as completed.")
    if spells.timed.any() and (untimed := (~spells.timed).sum()):
        said.append(f"{untimed:,} wages have no duration.")
    if spells.design.terms:
        said.append(f"{' and '.join(spells.design.terms)}: the value when every covariate is 0.")
    return said
