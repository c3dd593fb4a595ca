"""The observed variables of the PyMC model. Their simulated spells are never censored."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from laborzoo.custom_ops.summed import KnownSum

from . import likelihood
from .data import Spells, Totals
from .search import Offers, Search
from .simulator import accepted_wages, durations


def observe_durations(log_hazard: Any, spells: Spells) -> None:
    """Geometric from 1. A censored spell outlasted its duration."""
    exits = 1.0 * spells.completed[spells.timed]

    def logp(value: Any, log_hazard: Any) -> Any:
        terms = likelihood.of_durations(Totals(exits, value - exits), log_hazard)
        if not _poolable(value, log_hazard):
            return terms
        pooled = Totals(exits.sum(), value.data.sum() - exits.sum())
        return KnownSum()(terms, likelihood.of_durations(pooled, log_hazard.squeeze()))

    def draw(log_hazard: Any, size: Any) -> Any:
        return durations(log_hazard, pm.Exponential.dist(1, size=size))

    _observe("duration", "spell", spells, spells.timed, [log_hazard], logp, draw)


def observe_wages(search: Search, error_sd: Any, spells: Spells) -> None:
    """Offers above the reservation wage, reported with a lognormal error unless that is None."""
    family, *offers = search.offers

    def logp(value: Any, log_scale: Any, shape: Any, *others: Any) -> Any:
        offers, logs = Offers(family, log_scale, shape), pt.log(value)
        if error_sd is not None:
            return likelihood.of_reports(logs, offers, *others)
        terms = likelihood.of_wages(Totals(0, 0, 1, value, logs, logs**2, value), offers, *others)
        if not _poolable(value, log_scale, shape, *others):
            return terms
        wage, logs = value.data, np.log(value.data)
        pooled = Totals(0, 0, wage.size, wage.sum(), logs.sum(), logs @ logs, wage.min())
        log_scale, shape, *scalars = (x.squeeze() for x in (log_scale, shape, *others))
        total = likelihood.of_wages(pooled, Offers(family, log_scale, shape), *scalars)
        return KnownSum()(terms, total)

    def draw(log_scale: Any, shape: Any, r: Any, log_acceptance: Any, *rest: Any) -> Any:
        *error, size = rest
        waits = pm.Exponential.dist(1, size=size)
        wage = accepted_wages(Offers(family, log_scale, shape), r, log_acceptance, waits)
        return wage * pm.LogNormal.dist(0, error[0], size=size) if error else wage

    inputs = [*offers, search.reservation_wage, search.log_acceptance]
    inputs += [] if error_sd is None else [error_sd]
    _observe("wage", "hire", spells, spells.paid, inputs, logp, draw)


def _poolable(value: Any, *parameters: Any) -> bool:
    """Whether the data are known and everyone is alike, so that sufficient statistics will do."""
    return isinstance(value, Constant) and all(all(x.type.broadcastable) for x in parameters)


def _observe(
    name: str, dim: str, spells: Spells, who: np.ndarray, inputs: list[Any], logp: Any, draw: Any
) -> None:
    if who.any():
        pm.modelcontext(None).add_coord(dim, np.flatnonzero(who))
        tensors = [pt.as_tensor(x).astype("float64") for x in inputs]
        own = [likelihood.for_each(x, spells.design, who) for x in tensors]
        observed = getattr(spells, name)[who]
        pm.CustomDist(name, *own, dist=draw, logp=logp, observed=observed, dims=(dim,))
