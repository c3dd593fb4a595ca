"""The exact likelihood of a Dirichlet-process model on a few wages, summed over all clusterings.

Let m(S) be the density of the wages in S if they form one cluster. The sum Z(S) over the
clusterings of S obeys Z(S) = Σ α (|T|−1)! m(T) Z(S − T), over the T in S that hold S's last
member. That is 3ᴺ/2 terms where there are 115,975 clusterings of ten. A set is a bit mask.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

from laborzoo.custom_ops.quadrature import WINDOW
from laborzoo.distributions.market import Market
from laborzoo.distributions.posting import log_active_share, log_sum, nodes
from laborzoo.errors import SamplerError

MAX_WORKERS = 10


def sequential_log_likelihood(wage: Any, n: int, market: Market) -> Any:
    """Each wage's log density given those before it. They add up to the log likelihood."""
    _check_size(n)
    members = (np.arange(1, 2**n)[:, None] >> np.arange(n)) & 1
    sizes = members.sum(axis=1)
    weights = pt.log(market.concentration) + np.array([math.lgamma(size) for size in sizes])
    clusters = pt.concatenate([[0.0], weights + _log_cluster_densities(wage, members, market)])

    sums = pt.zeros(2**n)
    for size in range(1, n + 1):
        sets = np.flatnonzero(sizes == size) + 1
        parts = np.array([_subsets_with_last(int(mask)) for mask in sets])
        sums = sums[sets].set(pt.logsumexp(clusters[parts] + sums[sets[:, None] - parts], axis=1))
    prefixes = sums[2 ** np.arange(n + 1) - 1]
    result = prefixes[1:] - prefixes[:-1] - pt.log(market.concentration + np.arange(n))
    r, p = market.reservation_wage, market.productivity
    return pt.switch(r < (wage.min() if p is None else p), result, -np.inf)


def log_likelihood_of(wage: np.ndarray) -> Callable[[dict[str, float]], np.ndarray]:
    """``sequential_log_likelihood`` as a function of parameter values."""
    _check_size(wage.size)

    def log_likelihood(params: dict[str, float]) -> np.ndarray:
        values = Market(**params)._replace(arrival=None, layoff_rate=None).present
        return _compiled(tuple(values), wage.size)(wage, *values.values())

    return log_likelihood


@cache
def _compiled(names: tuple[str, ...], n: int) -> Callable[..., np.ndarray]:
    wage, values = pt.vector("wage", shape=(n,)), {name: pt.dscalar(name) for name in names}
    graph = sequential_log_likelihood(wage, n, Market(**values))
    return pytensor.function([wage, *values.values()], graph)


def _check_size(n: int) -> None:
    if n > MAX_WORKERS:
        raise SamplerError(
            f"The likelihood of a Dirichlet process sums over every clustering, which can be done "
            f"for {MAX_WORKERS} wages and not for {n:,}. Sample with step=model.gibbs_steps(), or "
            "use model.fit(data) and then fit.log_evidence()."
        )


def _subsets_with_last(mask: int) -> list[int]:
    subsets = [1 << (mask.bit_length() - 1)]
    for bit in range(mask.bit_length() - 1):
        if mask >> bit & 1:
            subsets += [subset | 1 << bit for subset in subsets]
    return subsets


def _log_cluster_densities(wage: Any, members: np.ndarray, market: Market) -> Any:
    """ln m(S) for each row of ``members``.

    A cluster's range of integration depends only on its lowest and highest wage, so each worker's
    density is computed once for each such pair.
    """
    n = members.shape[1]
    lowest = pt.switch(members, wage, np.inf).argmin(axis=1)
    highest = pt.switch(members, wage, -np.inf).argmax(axis=1)
    if market.productivity is None:
        weights, log_base, margins, log_scale = _productivity_grid(wage, market)
        grid, possible = highest, np.True_
    else:
        weights, log_base, margins, log_scale, room = _error_grid(wage, market)
        grid = lowest * n + highest
        possible = room[grid]
    # A margin is negative only for a worker outside the cluster, whose term is then not counted.
    by_worker = log_scale[:, None, :] - pt.log(pt.switch(margins > 0, margins, 1.0)) / 2
    together = (members[:, :, None] * by_worker[grid]).sum(axis=1)
    return pt.switch(possible, log_sum(weights[grid], together + log_base[grid]), -np.inf)


def _productivity_grid(wage: Any, market: Market) -> tuple[Any, Any, Any, Any]:
    """For each highest wage: nodes in t as in ``posting``, widened for a cluster's pull."""
    r, beta = market.reservation_wage, market.beta
    mean, sd = market.log_productivity_mean, market.log_productivity_sd
    excess = pt.switch(wage > r, wage - r, r)
    least = (pt.log(r + excess / (1 - beta**2)) - mean) / sd
    first = pt.maximum(least, -WINDOW - 2 * MAX_WORKERS * sd)
    last = pt.sqrt(pt.maximum(least, 0.0) ** 2 + WINDOW**2)

    def t_at(share: float) -> Any:
        sinh_squared = (pt.exp(mean + sd * (first + share * (last - first))) - r) / excess - 1
        return pt.arcsinh(pt.sqrt(pt.maximum(sinh_squared, beta**2 / (1 - beta**2))))

    t, weights = nodes([t_at(0), t_at(0.1), t_at(1)], [24, 40])
    surplus = excess[:, None] * pt.cosh(t) ** 2
    log_p = pt.log(r + surplus)
    log_base = -(((log_p - mean) / sd) ** 2) / 2 - log_p - pt.log(sd * math.sqrt(2 * math.pi))
    log_base += pt.log(excess[:, None] * pt.sinh(2 * t)) - log_active_share(market)
    margins = r + surplus[:, None, :] - wage[:, None]
    return weights, log_base, margins, -pt.log(2 - 2 * beta) - pt.log(surplus) / 2


def _error_grid(wage: Any, market: Market) -> tuple[Any, Any, Any, Any, Any]:
    """For each lowest and highest wage: nodes in the highest one's s, and whether both fit."""
    r, p, beta, sd = market.reservation_wage, market.productivity, market.beta, market.error_sd
    low, high = (x.ravel() for x in pt.broadcast_arrays(wage[:, None], wage[None, :]))
    top = 1 - pt.abs(high - low) / (p - r)
    room = top > beta**2
    top = pt.switch(room, top, 1.0)
    centre, width = (p - high - market.error_mean) / (p - r), sd / (p - r)
    outside = pt.maximum(pt.maximum(beta**2 - centre, centre - top), 0.0)
    reach = pt.sqrt(outside**2 + ((WINDOW + 1) * width) ** 2)
    s, weights = nodes(
        [pt.sqrt(pt.clip(centre + side * reach, beta**2, top)) for side in (-1, 1)], [40]
    )
    log_base = -(((s**2 - centre[:, None]) / width) ** 2) / 2 - pt.log(sd * math.sqrt(2 * math.pi))
    log_base += pt.log(2 * (p - r) * s)
    margins = ((p - r) * s**2 + high[:, None])[:, None, :] - wage[:, None]
    log_scale = pt.zeros_like(s) - pt.log(2 - 2 * beta) - pt.log(p - r) / 2
    return weights, log_base, margins, log_scale, room
