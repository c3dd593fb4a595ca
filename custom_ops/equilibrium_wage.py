"""The Burdett–Mortensen wage offer density, Koop (2002), (2.2) and (2.3)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.kernel_op import KernelOp

# h is computed, so a wage that equals it on paper can exceed it by rounding.
_ROUNDING = 8 * np.finfo(float).eps


def equilibrium_wage_logpdf(
    wage: Any, reservation_wage: Any, productivity: Any, kappa: Any
) -> TensorVariable:
    """The log density of wage offers, ln f(w), for r ≤ w ≤ h.

    f(w) = (1+κ)/(2κ) / √((p−r)(p−w)), and h = β²r + (1−β²)p with β = 1/(1+κ). Here r is
    ``reservation_wage``, p is ``productivity``, and κ counts offers on the job per layoff.

    The arguments broadcast. Outside the support, or unless p > r and κ > 0, the value is
    ``-inf`` and the gradient is zero. A NaN argument gives NaN.
    """
    arguments = pt.broadcast_arrays(
        *(pt.as_tensor(x).astype("float64") for x in (wage, reservation_wage, productivity, kappa))
    )
    flat = EquilibriumWageLogpdf()(*(argument.ravel() for argument in arguments))
    return pt.specify_shape(flat.reshape(arguments[0].shape), arguments[0].type.shape)


@kernel
def _logpdf(w: np.ndarray, r: np.ndarray, p: np.ndarray, kappa: np.ndarray) -> np.ndarray:
    out = np.empty(w.size)
    for i in range(w.size):
        surplus, margin = p[i] - r[i], p[i] - w[i]
        least_margin = surplus / (1 + kappa[i]) ** 2 - _ROUNDING * abs(p[i])
        if math.isnan(w[i]) or math.isnan(r[i]) or math.isnan(p[i]) or math.isnan(kappa[i]):
            out[i] = math.nan
        elif kappa[i] > 0 and 0 < margin <= surplus and w[i] >= r[i] and margin >= least_margin:
            out[i] = math.log((1 + 1 / kappa[i]) / (2 * math.sqrt(surplus) * math.sqrt(margin)))
        else:
            out[i] = -math.inf
    return out


def _logpdf_jax(w: Any, r: Any, p: Any, kappa: Any) -> Any:
    import jax.numpy as jnp

    least_margin = (p - r) / (1 + kappa) ** 2 - _ROUNDING * jnp.abs(p)
    inside = (kappa > 0) & (w < p) & (w >= r) & (p - w >= least_margin)
    outside = jnp.where(jnp.isnan(w) | jnp.isnan(r) | jnp.isnan(p) | jnp.isnan(kappa), jnp.nan, 0)
    # JAX differentiates the branch that is not taken too, so that branch must stay finite.
    surplus, margin, kappa = (jnp.where(inside, x, 1.0) for x in (p - r, p - w, kappa))
    density = jnp.log((1 + 1 / kappa) / 2) - (jnp.log(surplus) + jnp.log(margin)) / 2
    return jnp.where(inside, density, outside - jnp.inf)


class EquilibriumWageLogpdf(KernelOp):
    """``equilibrium_wage_logpdf`` on four vectors of one length."""

    gufunc_signature = "(n),(n),(n),(n)->(n)"
    kernel = staticmethod(_logpdf)
    jax_twin = staticmethod(_logpdf_jax)

    def make_node(self, *inputs: Any) -> Apply:
        vectors = [pt.as_tensor(each, ndim=1) for each in inputs]
        return Apply(self, vectors, [pt.vector(dtype="float64", shape=vectors[0].type.shape)])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[0]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[TensorVariable]:
        w, r, p, kappa = inputs
        outside = pt.isinf(outputs[0])
        surplus, margin, kappa = (pt.switch(outside, 1.0, x) for x in (p - r, p - w, kappa))
        by_wage, by_reservation = 0.5 / margin, 0.5 / surplus
        partials = (by_wage, by_reservation, -by_wage - by_reservation, -1 / (kappa * (1 + kappa)))
        return [pt.switch(outside, 0.0, cotangents[0] * partial) for partial in partials]
