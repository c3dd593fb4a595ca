"""The variables of the PyMC model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors

from laborzoo.custom_ops.summed import KnownSum

from ..parameters import Parameter
from ..priors import Prior
from ..transforms import Coordinate
from ..variables import variable
from .data import MAX_DURATION, Distinct, Spells
from .market import Market, Params, leisure_of
from .modes import Mode
from .ops import SpellLogProbability, WageLogDensity
from .options import Options


@dataclass(frozen=True)
class Centred(Coordinate):
    """One of the maps of ``coordinates``, with zero at a mode and a unit of about one sd.

    The variable's third and fourth inputs are that centre and that sd, and a scalar's further
    ones are the map's anchors.
    """

    inner: Any
    ndim_supp: int

    def backward(self, x: Any, *inputs: Any) -> Any:
        value = self._inner(x, inputs)[0]
        return value if self.ndim_supp else value[..., 0]

    def forward(self, value: Any, *inputs: Any) -> Any:
        x = self.inner.forward(pt, self._vector(value), *self._anchors(inputs))
        return ((x if self.ndim_supp else x[..., 0]) - inputs[2]) / inputs[3]

    def log_jac_det(self, x: Any, *inputs: Any) -> Any:
        return self._inner(x, inputs)[1] + pt.log(inputs[3]).sum()

    def _inner(self, x: Any, inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        moved = self._vector(inputs[2] + inputs[3] * x)
        return self.inner.backward(pt, moved, *self._anchors(inputs))

    def _vector(self, x: Any) -> Any:
        return x if self.ndim_supp else x[..., None]

    def _anchors(self, inputs: tuple[Any, ...]) -> tuple[Any, ...]:
        return () if self.ndim_supp else inputs[4:]


def declare(mode: Mode) -> dict[str, Any]:
    """Every parameter. The data decide only where its coordinate is centred, never its prior."""
    coordinates, model = mode.coordinates, pm.modelcontext(None)
    model.add_coord("type", range(coordinates.options.types))
    params = {name: pt.constant(np.asarray(x), name=name) for name, x in coordinates.fixed.items()}
    # Shared, so that a model of other data finds this one's compiled code.
    frames = pytensor.shared(mode.frame, "centres_and_spreads", shape=mode.frame.shape)
    for name, place in coordinates.places.items():
        prior, parameter = coordinates.priors[name], coordinates.parameters[name]
        transform = Centred(coordinates.maps[name], len(parameter.shape))
        at = place if parameter.shape else place.start
        frame = [frames[0, at], frames[1, at]]
        if parameter.shape:
            params[name] = _vector(name, prior, parameter, transform, frame)
        else:
            anchors = [*frame, *coordinates.anchors(name, params, pt)]
            params[name] = variable(name, prior, transform, anchors=anchors)
    return params


def _vector(
    name: str, prior: Prior, parameter: Parameter, transform: Centred, frame: list[Any]
) -> Any:
    length, ordered = int(parameter.shape[0] or 0), parameter.structure == "increasing"
    dim = "knot" if name == "leisure_steps" else "type"
    pm.modelcontext(None).add_coord(dim, range(length))
    family = pm.Dirichlet if prior.joint else pm.LogNormal

    def draw(first: Any, *_: Any) -> Any:
        draws = family.dist(first, *prior.values[1:])
        return pt.sort(draws) if ordered else draws

    def logp(value: Any, first: Any, *_: Any) -> Any:
        density = pm.logp(family.dist(first, *prior.values[1:]), value).sum()
        if not ordered:
            return density
        in_order = (value[1:] >= value[:-1]).all()
        return pt.switch(in_order, density + math.lgamma(length + 1), -np.inf)

    def start(rv: Any, size: Any, first: Any, centre: Any, spread: Any) -> Any:
        return transform.inner.backward(pt, centre)[0]

    return pm.CustomDist(
        name,
        np.full(length, prior.values[0]),
        *frame,
        dist=draw,
        logp=logp,
        support_point=start,
        signature="(n),(k),(k)->(n)",
        default_transform=transform,
        dims=(dim,),
    )


def observe_spells(market: Market, types: int, data: Spells) -> None:
    """(21). A simulated spell lasts until a job or an exit, and is neither grouped nor censored."""

    def draw(vector: Any, size: Any) -> Any:
        market = Market.split(vector.ravel(), types)
        rates = -pt.log1mexp(market.log_hazards)[pm.Categorical.dist(market.shares, size=size)]
        wait = pt.floor(pm.Exponential.dist(1, size=size) / rates)
        life = pt.ceil(pm.Exponential.dist(1, size=size) / pt.abs(pt.log1p(-market.exit_rate)))
        return pt.minimum(pt.minimum(wait, life), MAX_DURATION)

    pm.modelcontext(None).add_coord("spell", length=data.units)
    duration = data.spells.rows[data.spells.row_of, 0]
    logp = _terms("duration", SpellLogProbability(), data.spells, duration, 0, lambda x: x)
    _observe("duration", "spell", market, duration, draw, logp)


def observe_wages(market: Market, types: int, data: Spells) -> None:
    """(23) over (21). A simulated wage is that of any hire, by (16), whatever the spell."""

    def draw(vector: Any, size: Any) -> Any:
        market = Market.split(vector.ravel(), types)
        hazards, log_exit = market.log_hazards, pt.log(market.exit_rate)
        outflow = pt.logaddexp(log_exit, pt.log1p(-market.exit_rate) + hazards)
        kind = pm.Categorical.dist(logit_p=pt.log(market.shares) + hazards - outflow, size=size)
        luck = market.log_accept[kind] - pm.Exponential.dist(1, size=size)
        level = (market.log_accept >= luck[..., None]).sum(axis=-1) - 1
        return pm.LogNormal.dist(market.log_wages[level], market.error_sd[level], size=size)

    pm.modelcontext(None).add_coord("hire", np.flatnonzero(data.has_wage))
    wage = data.wage[data.has_wage]
    logp = _terms("wage", WageLogDensity(), data.paid, wage, 3, pt.log)
    _observe("wage", "hire", market, wage, draw, logp)


def _terms(
    name: str, op: Any, distinct: Distinct, observed: np.ndarray, column: int, scale: Any
) -> Any:
    """A log density by worker, whose sum costs one evaluation for each distinct row."""
    rows = pytensor.shared(distinct.rows, f"{name}_rows")
    counts = pytensor.shared(distinct.counts, f"{name}_counts")

    def logp(value: Any, vector: Any) -> Any:
        terms = op(vector.ravel(), rows[distinct.row_of][:, column].set(scale(value)))
        if not (isinstance(value, Constant) and np.array_equal(value.data, observed)):
            return terms
        return KnownSum()(terms, (counts * op(vector.ravel(), rows)).sum())

    return logp


def _observe(name: str, dim: str, market: Market, values: Any, draw: Any, logp: Any) -> None:
    pm.CustomDist(
        name,
        market.vector(pt),
        dist=draw,
        logp=logp,
        signature="(m)->()",
        observed=values,
        dims=dim,
    )


def report_derived(options: Options, params: Params, market: Market) -> None:
    """Add what follows from the parameters, unless fixed ones alone decide it."""
    derived = {"shares": market.shares, "hazards": pt.exp(market.log_hazards)}
    if options.equilibrium:
        derived |= {
            "leisure": leisure_of(options, params, pt),
            "arrival": pt.exp(market.log_arrival),
            "offer_probs": market.offer_probs(pt),
            "wages": pt.exp(market.log_wages),
        }
    free = set(pm.modelcontext(None).free_RVs)
    for name, value in derived.items():
        if name not in params and free.intersection(ancestors([value])):
            pm.Deterministic(name, value, dims=("type",) if value.ndim else None)
