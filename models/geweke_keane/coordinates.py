"""The parameters as PyMC variables, in coordinates in which NUTS finds them nearly independent.

The regressors are polynomials, so the coefficients are strongly correlated. Each array is measured
from its mean given the earlier arrays, in units of a root of its covariance, under a rough normal
approximation to the posterior. That is a transform: the priors do not depend on it.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.transforms import CholeskyCovTransform
from pymc.logprob.transforms import Transform
from pymc.pytensorf import normalize_rng_param
from scipy import special

from laborzoo import dispatch
from laborzoo.step_methods.geweke_keane.hamiltonian import inverse_root
from laborzoo.step_methods.geweke_keane.state import Equations, Panel

from ..priors import Prior
from .structure import DIMS, Structure, System

_SHARE_SEEN = 0.25  # Roughly, of the information that seeing every wage and value would give.


class _Whitened(Transform):
    """centre + root @ x, for a lower triangular root."""

    name = "whitened"

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.size = shape, math.prod(shape)

    def backward(self, value: Any, *inputs: Any) -> Any:
        _, root, centre = inputs
        return (centre + (root * value).sum(axis=-1)).reshape(self.shape)

    def forward(self, value: Any, *inputs: Any) -> Any:
        _, root, centre = inputs
        distance = pt.as_tensor(value).ravel() - centre
        return pt.specify_shape(pt.linalg.solve_triangular(root, distance, lower=True), self.size)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(pt.diagonal(inputs[1])).sum()


class _Rescaled(CholeskyCovTransform):
    """PyMC's own transform, of the covariance in units of the guessed standard deviations."""

    name = "rescaled"

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.diag_idxs, self.tril_idxs = np.arange(1, size + 1).cumsum() - 1, np.tril_indices(size)
        self.size = size * (size + 1) // 2

    def backward(self, value: Any, *inputs: Any) -> Any:
        return super().backward(value) * inputs[1][:, None] * inputs[1]

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.specify_shape(super().forward(value / inputs[1][:, None] / inputs[1]), self.size)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return super().log_jac_det(value) + (self.n + 1) * pt.log(inputs[1]).sum()


class ArrayVariable(SymbolicRandomVariable):
    """Normal coefficients or an inverse Wishart matrix. Only the transform reads the anchors."""

    prior: Prior
    coordinate: Any

    def dist_params(self, node: Any) -> tuple[Any, ...]:
        """What PyMC prints."""
        return tuple(pt.constant(value) for value in self.prior.values)


def declare_parameters(
    structure: Structure, panel: Panel, priors: Mapping[str, Any]
) -> list[tuple[Any, Any]]:
    """Add them to the model in context. Returns each system's coefficients and covariance."""
    pm.modelcontext(None).add_coords(structure.coords)
    systems = (structure.wages, panel.wages), (structure.values, panel.values)
    return [_declare(system, equations, priors) for system, equations in systems]


def _declare(system: System, equations: Equations, priors: Mapping[str, Any]) -> tuple[Any, Any]:
    guess, free = equations.guess, equations.free
    information = _SHARE_SEEN * equations.information(np.linalg.inv(guess.covariance))
    information = (information + np.diag(equations.prior_precision))[free][:, free]
    root = inverse_root(information[::-1, ::-1])[::-1, ::-1] if free.any() else information

    earlier: list[Any] = []
    parts, centres = [], guess.coefficients[free]
    for name, shape in system.shapes.items():
        if not isinstance(priors[name], Prior):
            parts.append(pt.constant(guess.coefficients[system.places[name]]))
            continue
        start = int(free[: system.places[name].start].sum())
        own, before = slice(start, start + math.prod(shape)), slice(0, start)
        slopes = np.linalg.solve(root[before, before].T, root[own, before].T).T
        centre = held(f"{name}_centre", centres[own] - slopes @ centres[before])
        if earlier:
            centre += (held(f"{name}_slopes", slopes) * pt.concatenate(earlier)).sum(axis=-1)
        anchors = held(f"{name}_root", root[own, own]), centre
        variable = _variable(name, priors[name], shape, _Whitened(shape), *anchors)
        parts.append(variable.ravel())
        earlier.append(parts[-1])

    name, covariance = system.covariance, pt.constant(guess.covariance)
    if isinstance(priors[name], Prior):
        sd = held(f"{name}_unit", np.sqrt(guess.covariance.diagonal()))
        shape = guess.covariance.shape
        covariance = _variable(name, priors[name], shape, _Rescaled(shape[0]), sd)
    return pt.concatenate(parts), covariance


def held(name: str, array: np.ndarray, rows: bool = False) -> Any:
    """An array that is no constant of the graph, so that new data need no compiling."""
    shape = (None, *array.shape[1:]) if rows else array.shape
    return pt.specify_shape(pytensor.shared(np.array(array, order="C"), name=name), shape)


def _variable(
    name: str, prior: Prior, shape: tuple[int, ...], coordinate: Any, *anchors: Any
) -> Any:
    outer = [normalize_rng_param(None), *anchors]
    inner = [each.type() for each in outer]
    if prior.joint:
        rng, draw = _inverse_wishart(prior, shape[0], inner[0])
    else:
        rng, draw = pt.random.normal(*prior.values, size=shape, rng=inner[0], return_next_rng=True)
    cores = ",".join(("(n)", "(n,n)")[anchor.ndim - 1] for anchor in anchors)
    signature = f"[rng],{cores}->[rng],({','.join('ab'[: len(shape)])})"
    op = ArrayVariable(inputs=inner, outputs=[rng, draw], extended_signature=signature)
    op.prior, op.coordinate = prior, coordinate
    dispatch.print_as(op, prior.family)
    model = pm.modelcontext(None)
    return model.register_rv(op(*outer), name, dims=DIMS[name], default_transform=coordinate)


def _inverse_wishart(prior: Prior, size: int, rng: Any) -> tuple[Any, Any]:
    """By Bartlett's decomposition, since PyMC's Wishart takes only whole degrees of freedom."""
    df, sd = prior.values
    rng, squares = pt.random.chisquare(df - np.arange(size), rng=rng, return_next_rng=True)
    rng, normals = pt.random.normal(size=(size, size), rng=rng, return_next_rng=True)
    root = pt.linalg.inv(normals * np.tri(size, k=-1) + pt.sqrt(squares) * np.eye(size))
    return rng, pt.specify_shape(df * sd**2 * root.T @ root, (size, size))


@dispatch.logprob.register(ArrayVariable)
def _logp(op: ArrayVariable, values: Any, *inputs: Any, **_: Any) -> Any:
    [value] = values
    if not op.prior.joint:
        return op.prior.logp(value).sum()
    (df, sd), size = op.prior.values, op.coordinate.n
    root, scale = pt.linalg.cholesky(value), df * sd**2
    inverse = pt.linalg.solve_triangular(root, np.eye(size), lower=True)
    constant = df * size / 2 * math.log(scale / 2) - special.multigammaln(df / 2, size)
    log_root = pt.log(pt.diagonal(root)).sum()
    return constant - (df + size + 1) * log_root - scale / 2 * (inverse**2).sum()


@dispatch.support_point.register(ArrayVariable)
def _start(op: ArrayVariable, rv: Any, *inputs: Any) -> Any:
    return op.coordinate.backward(pt.zeros(op.coordinate.size), *inputs)
