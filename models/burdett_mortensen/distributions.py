"""Wage distributions: ``EquilibriumWage`` for anyone's model, ``observe_jobs`` for ours."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_icdf_parameters, check_icdf_value, check_parameters
from pymc.distributions.distribution import Continuous, SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.abstract import _logprob
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant
from pytensor.tensor.random.utils import normalize_size_param

from laborzoo.custom_ops import equilibrium_wage_logpdf
from laborzoo.models.burdett_mortensen import partitions
from laborzoo.models.burdett_mortensen.likelihood import Jobs, job_log_density, wages_as_jobs
from laborzoo.models.burdett_mortensen.market import Market
from laborzoo.models.burdett_mortensen.quadrature import log_active_share
from laborzoo.models.burdett_mortensen.workers import LAID_OFF, MOVED, Workers

_LEGAL = "productivity > reservation_wage, kappa > 0"


def _offer_at(share_below: Any, r: Any, p: Any, kappa: Any) -> Any:
    market = Market(r, kappa)
    return pt.maximum(market.wage_at(market.place_at(share_below, "offers"), p), r)


class EquilibriumWageRV(SymbolicRandomVariable):
    """The random variable behind ``EquilibriumWage``."""

    name = "equilibrium_wage"
    extended_signature = "[rng],[size],(),(),()->[rng],()"
    _print_name = ("EquilibriumWage", r"\operatorname{EquilibriumWage}")

    @classmethod
    def rv_op(cls, r: Any, p: Any, kappa: Any, *, size: Any = None, rng: Any = None) -> Any:
        parameters = [pt.as_tensor(x).astype("float64") for x in (r, p, kappa)]
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        if rv_size_is_none(size):
            size = implicit_size_from_params(*parameters, ndims_params=cls.ndims_params)
        inputs = [rng, size, *parameters]
        rng, size, r, p, kappa = inner = [each.type() for each in inputs]
        next_rng, uniform = pt.random.uniform(size=size, rng=rng, return_next_rng=True)
        draws = pt.switch((p > r) & (kappa > 0), _offer_at(uniform, r, p, kappa), np.nan)
        return cls(inputs=inner, outputs=[next_rng, draws])(*inputs)


class EquilibriumWage(Continuous):
    """The Burdett–Mortensen distribution of wage offers, Koop (2002), (2.2) and (4.1).

    ``reservation_wage`` is r, ``productivity`` is p, and ``kappa`` is the number of offers on
    the job per layoff. The support runs from r to h = β²r + (1−β²)p, where β = 1/(1+κ).
    Draws are NaN unless p > r and κ > 0.
    """

    rv_type = EquilibriumWageRV
    rv_op = EquilibriumWageRV.rv_op

    @classmethod
    def dist(cls, reservation_wage: Any, productivity: Any, kappa: Any = 2.0, **kwargs: Any) -> Any:
        """The distribution alone, outside any model."""
        return super().dist([reservation_wage, productivity, kappa], **kwargs)

    def support_point(rv: Any, size: Any, r: Any, p: Any, kappa: Any) -> Any:
        median = _offer_at(0.5, r, p, kappa)
        return median if rv_size_is_none(size) else pt.full(size, median)

    def logp(value: Any, r: Any, p: Any, kappa: Any) -> Any:
        density = equilibrium_wage_logpdf(value, r, p, kappa)
        return check_parameters(density, p > r, kappa > 0, msg=_LEGAL)

    def logcdf(value: Any, r: Any, p: Any, kappa: Any) -> Any:
        low, high, wage, s = _locate(value, r, p, kappa)
        inside = pt.log((1 + 1 / kappa) * (wage - r) / ((p - r) * (1 + s)))
        result = pt.switch(low, -np.inf, pt.switch(high, 0.0, inside))
        return check_parameters(result, p > r, kappa > 0, msg=_LEGAL)

    def logccdf(value: Any, r: Any, p: Any, kappa: Any) -> Any:
        low, high, _, s = _locate(value, r, p, kappa)
        inside = pt.log(pt.maximum((1 + kappa) * s - 1, 0.0) / kappa)
        result = pt.switch(low, 0.0, pt.switch(high, -np.inf, inside))
        return check_parameters(result, p > r, kappa > 0, msg=_LEGAL)

    def icdf(value: Any, r: Any, p: Any, kappa: Any) -> Any:
        result = check_icdf_value(_offer_at(value, r, p, kappa), value)
        return check_icdf_parameters(result, p > r, kappa > 0, msg=_LEGAL)


def _locate(value: Any, r: Any, p: Any, kappa: Any) -> tuple[Any, Any, Any, Any]:
    """Whether a value is below or above the support; then a wage inside it, and that wage's s.

    The branch that a switch does not take must still have a finite gradient.
    """
    low, high = value <= r, value >= Market(r, kappa, p).max_wage
    wage = pt.switch(low | high, _offer_at(0.5, r, p, kappa), value)
    return low, high, wage, pt.sqrt((p - wage) / (p - r))


def _bounds(rng: Any, size: Any, r: Any, p: Any, kappa: Any) -> tuple[Any, Any]:
    return r, Market(r, kappa, p).max_wage


@_default_transform.register(EquilibriumWageRV)
def _transform(op: Any, rv: Any) -> Interval:
    return Interval(bounds_fn=_bounds)


class JobsRV(SymbolicRandomVariable):
    """All workers' wages, or their (wage, job duration, outcome) rows.

    Its inputs are a generator and the market's parameters. Simulated spells are never censored.
    """

    _print_name = ("BurdettMortensen", r"\operatorname{BurdettMortensen}")
    parameter_names: tuple[str, ...]
    sample: str
    cap: np.ndarray


def observe_jobs(market: Market, workers: Workers, sample: str) -> None:
    """Add the wages, with any job spells, to the PyMC model in context."""
    model, values = pm.modelcontext(None), market._replace(arrival=None).present
    model.add_coord("worker", np.flatnonzero(workers.paid))
    inputs = [normalize_rng_param(None), *values.values()]
    rng, *inner = (each.type() for each in inputs)
    outputs = _draw_jobs(rng, Market(**dict(zip(values, inner, strict=True))), workers, sample)
    signature = (
        f"[rng],{','.join(['()'] * len(inner))}->[rng],{'(k)' if workers.has_job_spells else '()'}"
    )
    op = JobsRV(inputs=[rng, *inner], outputs=outputs, extended_signature=signature)
    op.parameter_names, op.sample, op.cap = tuple(values), sample, workers.cap
    if workers.has_job_spells:
        model.add_coord("job_field", ["wage", "job_duration", "outcome"])
        model.register_rv(op(*inputs), "job", observed=workers.jobs, dims=("worker", "job_field"))
    else:
        model.register_rv(op(*inputs), "wage", observed=workers.wage, dims=("worker",))


def draw_log_productivity(uniform: Any, market: Market) -> Any:
    """ln p given p > r, by inversion in logs, which holds however little mass lies above r."""
    z = -pt.ndtri_exp(pt.log(uniform) + log_active_share(market))
    return market.log_productivity_mean + market.log_productivity_sd * z


def _draw_cluster_founders(rng: Any, concentration: Any, n: int) -> tuple[Any, Any]:
    """By the Pólya urn (4.2), each worker founds a cluster or copies an earlier worker."""
    rng, uniform = pt.random.uniform(size=n, rng=rng, return_next_rng=True)
    earlier = np.arange(n)
    origin = pt.minimum(pt.floor(uniform * (concentration + earlier)), earlier).astype("int64")
    for _ in range(n.bit_length()):  # Each pass doubles the length of the chains followed.
        origin = origin[origin]
    return rng, origin


def _draw_jobs(rng: Any, market: Market, workers: Workers, sample: str) -> list[Any]:
    rng, uniform = pt.random.uniform(size=(4, workers.wage.size), rng=rng, return_next_rng=True)
    s, productivity = market.place_at(uniform[0], sample), market.productivity
    origin = slice(None)
    if market.concentration is not None:
        rng, origin = _draw_cluster_founders(rng, market.concentration, workers.wage.size)
    if productivity is None:
        productivity = pt.exp(draw_log_productivity(uniform[1], market))[origin]
    wage = market.wage_at(s, productivity)
    if market.error_sd is not None:
        rng, noise = pt.random.normal(size=workers.wage.size, rng=rng, return_next_rng=True)
        wage -= market.error_mean + market.error_sd * noise[origin]
    wage = pt.minimum(wage, workers.cap)
    if not workers.has_job_spells:
        return [rng, wage]
    duration = -pt.log(uniform[2]) * market.beta / (market.layoff_rate * s)
    outcome = pt.switch(uniform[3] < market.beta / s, LAID_OFF, MOVED)
    return [rng, pt.stack([wage, duration, outcome], axis=-1)]


@_logprob.register(JobsRV)
def _jobs_logp(op: JobsRV, values: Any, rng: Any, *parameters: Any, **_: Any) -> Any:
    [value], market = values, Market(**dict(zip(op.parameter_names, parameters, strict=True)))
    if market.concentration is not None:
        return partitions.sequential_log_likelihood(value, op.cap.size, market)
    if isinstance(value, Constant):
        jobs = value.data if value.ndim == 2 else wages_as_jobs(value.data)
        return Jobs(jobs, op.cap).graph(market, op.sample)
    jobs = value if value.ndim == 2 else value[:, None]
    exact = job_log_density(jobs, market, op.sample, top_coded=False)
    if np.isinf(op.cap).all():
        return exact
    return pt.switch(jobs[:, 0] < op.cap, exact, job_log_density(jobs, market, op.sample, True))


def observe_unemployment(arrival: Any, workers: Workers) -> None:
    """Add the unemployment spells. Every offer is acceptable, so they end at the rate λ₀."""
    pm.modelcontext(None).add_coord("searcher", np.flatnonzero(workers.searched))
    duration, completed = (x[workers.searched] for x in (workers.unemployment, workers.found_job))
    limit = np.where(completed, math.inf, duration)
    spells = pm.Exponential.dist(arrival)
    pm.Censored("duration", spells, None, limit, observed=duration, dims="searcher")
