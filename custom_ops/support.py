"""Read a PyMC distribution: where its mass lies, and where its density is smooth."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.distribution import SymbolicRandomVariable, support_point
from pymc.distributions.transforms import log, logodds
from pymc.distributions.truncated import TruncatedRV
from pymc.logprob.transforms import IntervalTransform
from pytensor.compile.mode import Mode
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorLike, TensorVariable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from laborzoo import dispatch
from laborzoo.errors import SpecificationError

# Which parameter is the place of a kink in the density.
_KINKS = {"laplace": 0, "asymmetriclaplace": 2, "triangular": 1}


class Piece(NamedTuple):
    """One component of a distribution, whose density is smooth on each side of ``centre``."""

    dist: TensorVariable
    density: Callable[[TensorVariable], TensorVariable]  # The log density of ``dist``.
    lower: TensorVariable
    upper: TensorVariable
    centre: TensorVariable
    typical: TensorVariable  # A point at which the density is finite and not small.
    scale: TensorVariable  # Roughly, the width of its bulk.
    log_weight: TensorLike = 0.0
    truncated: bool = False  # If so, its weight has yet to be divided by the mass that is left.

    def logp(self, x: TensorVariable) -> TensorVariable:
        """The log of its part in the whole density, between its bounds."""
        return self.log_weight + self.density(x)


def constant(x: TensorVariable, shared: bool = False) -> np.ndarray | None:
    """Its value, if that is known beforehand. With ``shared``, data count as known."""
    for leaf in graph_inputs([x]):
        is_data = shared and isinstance(leaf, TensorSharedVariable)
        if not (is_data or isinstance(leaf, Constant)):
            return None
    with np.errstate(all="ignore"):
        return x.data if isinstance(x, Constant) else x.eval(mode=Mode("py", None))


def is_unbounded(piece: Piece) -> bool:
    """Whether it is known to have no upper end."""
    upper = constant(piece.upper)
    return upper is not None and bool(np.isinf(upper).all())


def family(dist: TensorVariable) -> str:
    """PyTensor's name for the distribution, such as ``"lognormal"``."""
    return str(getattr(dist.owner.op, "name", None))


def parameters(dist: TensorVariable) -> list[TensorVariable]:
    """Those that PyTensor keeps, which are not always those that PyMC was given."""
    return [x.astype("float64") for x in dist.owner.op.dist_params(dist.owner)]


def require_continuous(name: str, dist: object) -> None:
    """Refuse anything but a continuous distribution of one number."""
    op = dist.owner.op if isinstance(dist, Variable) and dist.owner else None
    if not isinstance(op, RandomVariable | SymbolicRandomVariable):
        raise SpecificationError(
            f"{name} must be a PyMC distribution, such as pm.LogNormal.dist(6, 0.5), not "
            f"{type(dist).__name__}. Wrap a transformed one in pm.CustomDist.dist."
        )
    if op.ndim_supp or not str(getattr(dist, "dtype", "")).startswith("float"):
        kind = dispatch.printed_name(op)
        raise SpecificationError(f"{name} must be continuous and univariate, and {kind} is not.")
    if isinstance(op, pm.Censored):
        raise SpecificationError(f"{name} must be continuous, and a censored variable is not.")


def pieces(dist: TensorVariable) -> list[Piece]:
    """A mixture has one for each component. Any other distribution has one."""
    op, inputs = dist.owner.op, dist.owner.inputs
    if hasattr(op, "pieces") and (own := op.pieces(dist)):
        return own
    if isinstance(op, pm.Mixture):
        weights, found = inputs[1], []
        for k, component in enumerate(_components(dist)):
            require_continuous("Each component", component)
            for piece in pieces(component):
                found.append(piece._replace(log_weight=piece.log_weight + pt.log(weights[..., k])))
        return found
    if isinstance(op, TruncatedRV):
        base = op.base_rv_op.make_node(*inputs[:-2]).default_output()
        return [cut(pieces(base)[0], *inputs[-2:])]  # PyMC truncates no mixture.
    if family(dist) == "truncated_normal":
        mu, sigma, lower, upper = parameters(dist)
        return [cut(pieces(pm.Normal.dist(mu, sigma))[0], lower, upper)]
    lower, upper = (pt.as_tensor(x).astype("float64") for x in _bounds(dist))
    typical = _first(lambda: support_point(dist), lambda: _derive(pm.icdf, dist, 0.5))
    if typical is None:
        raise SpecificationError(f"Give {dispatch.printed_name(op)} a support_point or an icdf.")
    # A user's own distribution may have a kink there too, which the panels must follow.
    centre = typical if isinstance(op, CustomSymbolicDistRV) else disconnected_grad(typical)
    centre = parameters(dist)[_KINKS[family(dist)]] if family(dist) in _KINKS else centre
    density = partial(_derive, pm.logp, dist)
    return [Piece(dist, density, lower, upper, centre, typical, pt.exp(-density(typical)))]


def cut(piece: Piece, lower: TensorLike, upper: TensorLike) -> Piece:
    """The piece truncated."""
    lower, upper = pt.maximum(piece.lower, lower), pt.minimum(piece.upper, upper)
    centre, typical = (pt.clip(x, lower, upper) for x in (piece.centre, piece.typical))
    return piece._replace(lower=lower, upper=upper, centre=centre, typical=typical, truncated=True)


def _components(mixture: TensorVariable) -> list[TensorVariable]:
    _, weights, *components = mixture.owner.inputs
    if len(components) > 1:
        return components
    [batch], op = components, components[0].owner.op
    count = weights.type.shape[-1] or batch.type.shape[-1]
    if count is None or isinstance(op, TruncatedRV | pm.Mixture):
        raise SpecificationError("Give this mixture its components as a list.")
    columns = (
        [x if x.ndim == 0 else x[..., 0 if x.type.broadcastable[-1] else k] for x in given]
        for given in [op.dist_params(batch.owner)]
        for k in range(count)
    )
    if isinstance(op, RandomVariable):
        return [op.make_node(batch.owner.inputs[0], None, *x).default_output() for x in columns]
    return [op.rebuild_rv(*x) for x in columns]


def _bounds(dist: TensorVariable) -> tuple[TensorLike, TensorLike]:
    """The ends of the support, which PyMC records only in its choice of transform."""
    op = dist.owner.op
    transform = dispatch.default_transform(op, dist)
    if family(dist) == "wald":
        return parameters(dist)[2], np.inf
    if isinstance(transform, IntervalTransform):
        return transform.get_a_and_b(dist.owner.inputs)[:2]
    if transform is log or transform is logodds:
        return 0.0, np.inf if transform is log else 1.0
    if isinstance(op, RandomVariable):
        return -np.inf, np.inf
    ends = [_first(lambda q=q: _derive(pm.icdf, dist, q)) for q in (0.0, 1.0)]
    return (-np.inf, np.inf) if ends[0] is None else (ends[0], ends[1])


def _derive(
    function: Callable[..., TensorVariable], dist: TensorVariable, value: TensorLike
) -> TensorVariable:
    """PyMC works out a ``CustomDist``'s formulas, and must not mistake a prior for part of it."""
    if not isinstance(dist.owner.op, CustomSymbolicDistRV):
        return function(dist, value, warn_rvs=False)
    given = [pt.as_tensor(value).astype("float64"), *dist.owner.inputs]
    hidden = {x: x.type() for x in given if isinstance(x, TensorVariable) and x.owner}
    point, *inputs = (hidden.get(x, x) for x in given)
    formula = function(dist.owner.op.make_node(*inputs).outputs[dist.index], point)
    return graph_replace(formula, {dummy: x for x, dummy in hidden.items()}, strict=False)


def _first(*attempts: Callable[..., TensorVariable]) -> TensorVariable | None:
    for attempt in attempts:
        try:
            return attempt()
        except NotImplementedError:
            continue
    return None
