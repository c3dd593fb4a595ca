"""The closed forms of §3 at estimated hazards, with a bootstrap of the events."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.random import Generator

from laborzoo.errors import warn_of
from laborzoo.results.diagnostics import element_name
from laborzoo.results.noted import noted

from .. import money
from ..identification import Hazards, crra, identify, job_choices, offer_distribution
from ..restrictions import IdentificationError
from . import merging
from .data import Cells, Register, hazards_of, rates_of
from .layout import Layout, axes

_MANY_FAILURES = 0.02


def closed_forms(data: Register, bootstrap: int, level: float, rng: Generator) -> pd.DataFrame:
    """Given the time at risk each count is Poisson, so a resample draws it again about itself."""
    for thin in merging.thin_cells(data, least=1):
        raise IdentificationError(f"The closed forms need an event in every cell. {thin}")
    way_out = f"{merging.advice(data)} Or use fit, which pools the cells."
    try:
        job_choices(_hazards(data, data.counts))
        way_out = "Try a lower offer_tilt, or use fit."  # What can still fail is the restriction.
        estimate = _estimate(data, data.counts)
    except IdentificationError as error:
        cause = str(error).partition(" Merge ")[0]  # Our advice knows the counts.
        raise IdentificationError(f"{cause} {way_out}") from None
    resamples, failed = [], 0
    for _ in range(bootstrap):
        try:
            resamples.append(_estimate(data, Cells._make(map(rng.poisson, data.counts))))
        except IdentificationError:
            failed += 1
    draws = pd.DataFrame(resamples, columns=list(estimate), dtype=float)
    columns = {"estimate": pd.Series(estimate), "se": draws.std()}
    columns |= {"lower": draws.quantile((1 - level) / 2), "upper": draws.quantile((1 + level) / 2)}
    lost = f"The closed forms fail in {failed:,} of {bootstrap:,} resamples"
    doubts = [f"The closed forms may be biased. {text}" for text in merging.thin_cells(data)]
    if failed > _MANY_FAILURES * bootstrap:
        doubts.append(f"{lost}, so the intervals are too narrow. {merging.advice(data)}")
    warn_of(doubts)
    notes = [
        f"lower and upper bound the central {level:.0%} of the resamples.",
        *[f"{lost}, which are left out."] * bool(failed),
        *money.notes(data.typical_wage, bool(data.layout.job_types[1:])),
        *(f"Warning: {text}" for text in doubts),
    ]
    return noted(pd.DataFrame(columns).rename_axis("variable"), *notes)


def _hazards(data: Register, counts: Cells[np.ndarray]) -> Hazards:
    rates = Cells(*(n / time for n, time in zip(counts, data.exposure, strict=True)))
    return hazards_of(rates, data.layout, data.exposure.layoffs)


def _estimate(data: Register, counts: Cells[np.ndarray]) -> dict[str, float]:
    layout, options, hazards = data.layout, data.layout.options, _hazards(data, counts)
    offers = layout.tilted(offer_distribution(hazards))
    economy = identify(hazards, options.discount_rate, offers=offers)

    utility, log_wage = economy.wage_utility, layout.log_wage
    found: dict[str, np.ndarray | float] = {
        "wage_utility": utility @ log_wage / (log_wage @ log_wage)
    }
    if options.utility == "crra":
        found["wage_utility"], found["risk_aversion"] = crra(np.exp(log_wage), utility)
    found |= {"amenities": economy.amenities[1:]}
    found |= {"switching_cost": economy.switching_cost[np.triu_indices(len(layout.job_types))]}
    for name in ("arrival", "separation", "offers", "unemployed_arrival", "unemployment_flow"):
        found[name] = getattr(economy, name)
    if data.counts.moves_within.any():
        found["within_firm"] = rates_of(hazards).moves_within[:, *layout.changes]
    return in_money(found, data) | _elements(found, layout)


def _elements(values: Mapping[str, np.ndarray | float], layout: Layout) -> dict[str, float]:
    found = {}
    for name, value in values.items():
        labels = [layout.coords[axis] for axis in axes(layout.options, name)]
        for index, x in np.ndenumerate(np.reshape(value, layout.shape(name))):
            found[element_name(name, labels, index)] = float(x)
    return found


def in_money(params: Mapping[str, np.ndarray | float], data: Register) -> dict[str, float]:
    """Amenities and switching costs, at the mean wage."""
    coords, wage = data.layout.coords, data.typical_wage
    curvature = (wage / data.layout.wages[0]) ** (1 - params.get("risk_aversion", 1.0))
    amenities = zip(coords["other_type"], np.ravel(params.get("amenities", ())), strict=True)
    costs = zip(coords["pair"], np.ravel(params["switching_cost"]), strict=True)
    return money.priced(
        float(params["wage_utility"] * curvature), wage, dict(costs), dict(amenities)
    )
