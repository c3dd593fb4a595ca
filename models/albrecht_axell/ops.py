"""The kernels of ``nash_spells`` as Ops. Each takes a market and a matrix of spells."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.gradient import grad_not_implemented

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.kernel_op import KernelOp
from laborzoo.step_methods.albrecht_axell.likelihood import (
    CENSORED,
    EXITED,
    HIRED,
    spell_terms,
    wage_terms,
)

_NOTHING = -1e300  # A log of zero through which JAX's gradients stay finite.


@kernel
def spell_log_probability(market: np.ndarray, spells: np.ndarray) -> np.ndarray:
    """(21), by spell."""
    return spell_terms(market, spells, np.empty(0))


@kernel
def wage_log_density(market: np.ndarray, spells: np.ndarray) -> np.ndarray:
    """(23) over (21), by spell, as a density of the wage and not of its log."""
    return wage_terms(market, spells, np.empty(0))


def _log_one_less_jax(log_x: Any) -> Any:
    import jax.numpy as jnp

    near, far = jnp.where(log_x < 0, log_x, -1.0), jnp.minimum(log_x, -0.5)
    value = jnp.where(log_x > -0.7, jnp.log(-jnp.expm1(near)), jnp.log1p(-jnp.exp(far)))
    return jnp.where(log_x < 0, value, _NOTHING)


def _log_waiting_jax(market: Any, spells: Any) -> Any:
    """The log share plus ``log_waiting``, by spell and type."""
    import jax.numpy as jnp

    def log_sum(terms: Any) -> Any:
        small = ratio * terms > -1e-4
        slight, safe = jnp.where(small, ratio, 0.0), jnp.where(small, -1.0, ratio)
        series = jnp.log(terms) + slight * ((terms - 1) / 2 + slight * (terms**2 - 1) / 24)
        return jnp.where(small, series, jnp.log(jnp.expm1(safe * terms) / jnp.expm1(safe)))

    log_accept, shares = market[:-2].reshape(4, -1)[:2]
    least, width, closed = (spells[:, [k]] for k in range(3))
    log_fail, log_stay = _log_one_less_jax(market[-2] + log_accept), jnp.log1p(-market[-1])
    ratio = log_fail + log_stay
    usual = least * ratio + log_sum(width) - (closed != HIRED) * log_stay
    from_zero = jnp.log1p((width > 1) * jnp.exp(log_fail + log_sum(jnp.maximum(width - 1, 1))))
    waiting = jnp.where((closed == CENSORED) & (least == 0), from_zero, usual)
    return jnp.log(shares) + waiting - (closed == CENSORED) * jnp.log(width)


def _or_impossible(market: Any, values: Any) -> Any:
    import jax.numpy as jnp

    legal = ~jnp.isnan(market).any() & (market[-2] <= 0) & (market[-1] >= 0) & (market[-1] < 1)
    return jnp.where(legal & (values > _NOTHING / 2), values, -jnp.inf)


def _spell_jax(market: Any, spells: Any) -> Any:
    import jax.numpy as jnp
    from jax.nn import logsumexp

    closed, log_hazard = spells[:, 2], market[-2] + market[: market.size // 4]
    joint = _log_waiting_jax(market, spells) + jnp.where(closed[:, None] == HIRED, log_hazard, 0)
    log_exit = jnp.log(jnp.where(closed == EXITED, market[-1], 1.0))
    return _or_impossible(market, logsumexp(joint, axis=1) + log_exit)


def _wage_jax(market: Any, spells: Any) -> Any:
    import jax
    import jax.numpy as jnp
    from jax.nn import logsumexp

    log_accept, _, log_wages, sds = market[:-2].reshape(4, -1)
    log_offer = log_accept + _log_one_less_jax(jnp.diff(log_accept, append=_NOTHING))
    levels = jax.lax.cumlogsumexp(_log_waiting_jax(market, spells), axis=1) + log_offer
    joint = levels + jax.scipy.stats.norm.logpdf(spells[:, [3]], log_wages, sds)
    density = logsumexp(joint, axis=1) - logsumexp(levels, axis=1) - spells[:, 3]
    return _or_impossible(market, density)


def _pulled_back(twin: Callable[..., Any]) -> Callable[..., Any]:
    def gradient(market: Any, spells: Any, by: Any) -> Any:
        import jax

        return jax.vjp(lambda x: twin(x, spells), market)[1](by)[0]

    return gradient


class _Terms(KernelOp):
    gufunc_signature = "(market),(rows,fields)->(rows)"
    gradient: type[KernelOp]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        return [self.gradient()(*inputs, cotangents[0]), grad_not_implemented(self, 1, inputs[1])]


class SpellGradient(KernelOp):
    """The pullback of ``SpellLogProbability``."""

    gufunc_signature = "(market),(rows,fields),(rows)->(market)"
    kernel = staticmethod(spell_terms)
    jax_twin = staticmethod(_pulled_back(_spell_jax))


class WageGradient(KernelOp):
    """The pullback of ``WageLogDensity``."""

    gufunc_signature = "(market),(rows,fields),(rows)->(market)"
    kernel = staticmethod(wage_terms)
    jax_twin = staticmethod(_pulled_back(_wage_jax))


class SpellLogProbability(_Terms):
    """``spell_log_probability``. A market that was not solved gives ``-inf``."""

    kernel = staticmethod(spell_log_probability)
    jax_twin = staticmethod(_spell_jax)
    gradient = SpellGradient


class WageLogDensity(_Terms):
    """``wage_log_density``. A market that was not solved gives ``-inf``."""

    kernel = staticmethod(wage_log_density)
    jax_twin = staticmethod(_wage_jax)
    gradient = WageGradient
