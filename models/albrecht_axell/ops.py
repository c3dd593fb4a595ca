"""The likelihood kernels over many markets, and as Ops.

Each takes a matrix with a market in each row, each spell's row in it, and a matrix of spells, which
are best sorted by market. The Ops take ``offers`` in place of markets: the same rows, with γ, the
wages and p themselves where a market has logs. Illegal offers give ``-inf``.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from pytensor.gradient import disconnected_type, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from laborzoo.custom_ops.compiled import kernel, template
from laborzoo.custom_ops.kernel_op import KernelOp
from laborzoo.errors import SpecificationError
from laborzoo.step_methods.albrecht_axell.likelihood import (
    CENSORED,
    EXITED,
    HIRED,
    LOG_ARRIVAL,
    SEARCHING,
    log_acceptance,
    spell_terms,
    wage_terms,
)

if TYPE_CHECKING:
    from jax import Array

type Kernel = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
type Twin = Callable[..., Array]

_OFF_ONE = 1e-6  # How far from one probabilities may add up.
_NOTHING = -1e300  # A log of zero through which JAX's gradients stay finite.


@kernel
def _runs(markets: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Where each run of spells in one market begins, and then where the last ends."""
    edges, count = np.empty(index.size + 1, np.int64), 0
    for i in range(index.size):
        if not 0 <= index[i] < len(markets):
            raise SpecificationError("A spell's market is not among those given.")
        if i == 0 or index[i] != index[i - 1]:
            edges[count], count = i, count + 1
    edges[count] = index.size
    return edges[: count + 1]


@template
def _values(
    terms: Kernel, markets: np.ndarray, index: np.ndarray, spells: np.ndarray
) -> np.ndarray:
    markets, spells = np.ascontiguousarray(markets), np.ascontiguousarray(spells)
    out, edges, nothing = np.empty(index.size), _runs(markets, index), np.empty(0)
    for k in range(edges.size - 1):
        a, b = edges[k], edges[k + 1]
        values = terms(markets[index[a]], spells[a:b], nothing)
        for i in range(a, b):
            out[i] = values[i - a]
    return out


@template
def _gradient(
    terms: Kernel, markets: np.ndarray, index: np.ndarray, spells: np.ndarray, by: np.ndarray
) -> np.ndarray:
    markets, spells = np.ascontiguousarray(markets), np.ascontiguousarray(spells)
    out, edges, by = np.zeros(markets.shape), _runs(markets, index), np.ascontiguousarray(by)
    for k in range(edges.size - 1):
        a, b = edges[k], edges[k + 1]
        slopes = terms(markets[index[a]], spells[a:b], by[a:b])
        for j in range(slopes.size):
            out[index[a], j] += slopes[j]
    return out


@kernel
def spell_log_probability(markets: np.ndarray, index: np.ndarray, spells: np.ndarray) -> np.ndarray:
    """(21), by spell."""
    return _values(spell_terms, markets, index, spells)


@kernel
def wage_log_density(markets: np.ndarray, index: np.ndarray, spells: np.ndarray) -> np.ndarray:
    """(23) over (21), by spell, as a density of the wage and not of its log."""
    return _values(wage_terms, markets, index, spells)


@kernel
def _in_logs(offers: np.ndarray) -> np.ndarray:
    """The markets, by way of ``log_acceptance``."""
    markets, types = np.empty(offers.shape), offers.shape[1] // 4
    if types == 0 or offers.shape[1] % 4 != 2:
        raise SpecificationError("The offers are not laid out as this module says.")
    for m in range(len(offers)):
        given, market, below, above, shares = offers[m], markets[m], 0.0, 0.0, 0.0
        for k in range(given.size):
            legal = given[k] > 0 if 2 * types <= k < 4 * types else given[k] >= 0
            market[k] = given[k] if legal else math.nan
        for j in range(types - 1, -1, -1):
            market[j] = above = above + market[j]
        for j in range(types):
            market[j] = math.log1p(-below) if below < 0.5 else math.log(market[j])
            market[2 * types + j] = math.log(market[2 * types + j])
            below, shares = below + given[j], shares + given[types + j]
        whole = abs(above - 1) < _OFF_ONE and abs(shares - 1) < _OFF_ONE
        market[LOG_ARRIVAL] = math.log(market[LOG_ARRIVAL]) if whole else math.nan
    return markets


@kernel
def _out_of_logs(offers: np.ndarray, markets: np.ndarray, by: np.ndarray) -> np.ndarray:
    """The pullback of ``_in_logs``, in place. It holds for changes that keep Σγ at one."""
    types = offers.shape[1] // 4
    for m in range(len(offers)):
        total = 0.0
        for j in range(types):
            if j and by[m, j] != 0:
                total += by[m, j] / math.exp(markets[m, j])
            by[m, j] = total
        for k in range(2 * types, 3 * types):
            by[m, k] = by[m, k] / offers[m, k] if by[m, k] != 0 else 0.0
        if by[m, LOG_ARRIVAL] != 0:
            by[m, LOG_ARRIVAL] /= offers[m, LOG_ARRIVAL]
    return by


@kernel
def _spell_values(offers: np.ndarray, index: np.ndarray, spells: np.ndarray) -> np.ndarray:
    return spell_log_probability(_in_logs(offers), index, spells)


@kernel
def _wage_values(offers: np.ndarray, index: np.ndarray, spells: np.ndarray) -> np.ndarray:
    return wage_log_density(_in_logs(offers), index, spells)


@kernel
def _spell_gradient(
    offers: np.ndarray, index: np.ndarray, spells: np.ndarray, by: np.ndarray
) -> np.ndarray:
    markets = _in_logs(offers)
    return _out_of_logs(offers, markets, _gradient(spell_terms, markets, index, spells, by))


@kernel
def _wage_gradient(
    offers: np.ndarray, index: np.ndarray, spells: np.ndarray, by: np.ndarray
) -> np.ndarray:
    markets = _in_logs(offers)
    return _out_of_logs(offers, markets, _gradient(wage_terms, markets, index, spells, by))


def _in_logs_jax(offers: "Array") -> "Array":
    import jax.numpy as jnp

    probs, shares, wages, sds = rows = offers[:-2].reshape(4, -1)
    legal = (offers >= 0).all() & (rows[2:] > 0).all()
    legal &= (abs(rows[:2].sum(axis=1) - 1) < _OFF_ONE).all()
    log_accept = jnp.maximum(log_acceptance(probs, jnp), _NOTHING)
    log_arrival = jnp.where(legal, jnp.log(offers[-2]), jnp.nan)
    return jnp.hstack([log_accept, shares, jnp.log(wages), sds, log_arrival, offers[-1]])


def _log_one_less_jax(log_x: "Array") -> "Array":
    import jax.numpy as jnp

    near, far = jnp.where(log_x < 0, log_x, -1.0), jnp.minimum(log_x, -0.5)
    value = jnp.where(log_x > -0.7, jnp.log(-jnp.expm1(near)), jnp.log1p(-jnp.exp(far)))
    return jnp.where(log_x < 0, value, _NOTHING)


def _log_waiting_jax(market: "Array", spells: "Array") -> "Array":
    """The log share plus ``log_waiting``, by spell and type."""
    import jax.numpy as jnp

    def log_sum(terms: "Array") -> "Array":
        small = ratio * terms > -1e-4
        slight, safe = jnp.where(small, ratio, 0.0), jnp.where(small, -1.0, ratio)
        series = jnp.log(terms) + slight * ((terms - 1) / 2 + slight * (terms**2 - 1) / 24)
        return jnp.where(small, series, jnp.log(jnp.expm1(safe * terms) / jnp.expm1(safe)))

    log_accept, shares = market[:-2].reshape(4, -1)[:2]
    least, width, closed = (spells[:, [k]] for k in range(3))
    log_fail, log_stay = _log_one_less_jax(market[-2] + log_accept), jnp.log1p(-market[-1])
    ratio = log_fail + log_stay
    usual = least * ratio + log_sum(width) - (closed != HIRED) * (closed != SEARCHING) * log_stay
    from_zero = jnp.log1p((width > 1) * jnp.exp(log_fail + log_sum(jnp.maximum(width - 1, 1))))
    waiting = jnp.where((closed == CENSORED) & (least == 0), from_zero, usual)
    return jnp.log(shares) + waiting - (closed == CENSORED) * jnp.log(width)


def _or_impossible(market: "Array", values: "Array") -> "Array":
    import jax.numpy as jnp

    legal = ~jnp.isnan(market).any() & (market[-2] <= 0) & (market[-1] >= 0) & (market[-1] < 1)
    return jnp.where(legal & (values > _NOTHING / 2), values, -jnp.inf)


def _spell_jax(market: "Array", spells: "Array") -> "Array":
    import jax.numpy as jnp
    from jax.nn import logsumexp

    closed, log_hazard = spells[:, 2], market[-2] + market[: market.size // 4]
    joint = _log_waiting_jax(market, spells) + jnp.where(closed[:, None] == HIRED, log_hazard, 0)
    log_exit = jnp.log(jnp.where(closed == EXITED, market[-1], 1.0))
    return _or_impossible(market, logsumexp(joint, axis=1) + log_exit)


def _wage_jax(market: "Array", spells: "Array") -> "Array":
    import jax
    import jax.numpy as jnp
    from jax.nn import logsumexp

    log_accept, _, log_wages, sds = market[:-2].reshape(4, -1)
    log_offer = log_accept + _log_one_less_jax(jnp.diff(log_accept, append=_NOTHING))
    levels = jax.lax.cumlogsumexp(_log_waiting_jax(market, spells), axis=1) + log_offer
    joint = levels + jax.scipy.stats.norm.logpdf(spells[:, [3]], log_wages, sds)
    density = logsumexp(joint, axis=1) - logsumexp(levels, axis=1) - spells[:, 3]
    return _or_impossible(market, density)


def _by_market(twin: Twin) -> Twin:
    def values(offers: "Array", index: "Array", spells: "Array") -> "Array":
        import jax

        markets = jax.vmap(_in_logs_jax)(offers)
        if len(markets) == 1:
            return twin(markets[0], spells)
        return jax.vmap(twin)(markets[index], spells[:, None])[:, 0]

    return values


def _pulled_back(twin: Twin) -> Twin:
    def gradient(offers: "Array", index: "Array", spells: "Array", by: "Array") -> "Array":
        import jax

        return jax.vjp(lambda x: _by_market(twin)(x, index, spells), offers)[1](by)[0]

    return gradient


class _Terms(KernelOp):
    gufunc_signature = "(markets,market),(rows),(rows,fields)->(rows)"
    gradient: type[KernelOp]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True], [False], [True]]

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[TensorVariable],
    ) -> list[TensorVariable]:
        by_offers = self.gradient()(*inputs, cotangents[0])
        return [by_offers, disconnected_type(), grad_not_implemented(self, 2, inputs[2])]


class SpellGradient(KernelOp):
    """The pullback of ``SpellLogProbability``."""

    gufunc_signature = "(markets,market),(rows),(rows,fields),(rows)->(markets,market)"
    kernel = staticmethod(_spell_gradient)
    jax_twin = staticmethod(_pulled_back(_spell_jax))


class WageGradient(KernelOp):
    """The pullback of ``WageLogDensity``."""

    gufunc_signature = "(markets,market),(rows),(rows,fields),(rows)->(markets,market)"
    kernel = staticmethod(_wage_gradient)
    jax_twin = staticmethod(_pulled_back(_wage_jax))


class SpellLogProbability(_Terms):
    """``spell_log_probability``. A market that was not solved gives ``-inf``."""

    kernel = staticmethod(_spell_values)
    jax_twin = staticmethod(_by_market(_spell_jax))
    gradient = SpellGradient


class WageLogDensity(_Terms):
    """``wage_log_density``. A market that was not solved gives ``-inf``."""

    kernel = staticmethod(_wage_values)
    jax_twin = staticmethod(_by_market(_wage_jax))
    gradient = WageGradient
