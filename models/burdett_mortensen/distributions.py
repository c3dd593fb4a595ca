"""The observed variables of the PyMC model."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant

from laborzoo import dispatch
from laborzoo.distributions import EquilibriumWage as EquilibriumWage  # Its first import path.
from laborzoo.distributions.market import Market
from laborzoo.distributions.posting import LAID_OFF, MOVED, draw_log_productivity
from laborzoo.models.burdett_mortensen import partitions
from laborzoo.models.burdett_mortensen.likelihood import Jobs, job_log_density, wages_as_jobs
from laborzoo.models.burdett_mortensen.workers import Workers


class JobsRV(SymbolicRandomVariable):
    """All workers' wages, or their (wage, job duration, outcome) rows.

    Its inputs are a generator and the market's parameters. Simulated spells are never censored.
    """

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
    dispatch.print_as(op, "BurdettMortensen")
    if workers.has_job_spells:
        model.add_coord("job_field", ["wage", "job_duration", "outcome"])
        model.register_rv(op(*inputs), "job", observed=workers.jobs, dims=("worker", "job_field"))
    else:
        model.register_rv(op(*inputs), "wage", observed=workers.wage, dims=("worker",))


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


@dispatch.logprob.register(JobsRV)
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
