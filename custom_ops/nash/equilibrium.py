"""The Nash equilibrium of Albrecht and Axell (1984), as in Eckstein and Wolpin (1990), §2."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.gradient import pullback
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.replace import vectorize_graph

from laborzoo.errors import ConvergenceError, SpecificationError

from ..compiled import kernel
from ..kernel_op import KernelOp
from . import curvature, solver
from . import inputs as nash_inputs
from .inputs import FAULTS, UNSOLVED
from .response import SCALARS
from .solver import fault


class Equilibrium(NamedTuple):
    """γⱼ, p, wⱼ and λⱼ. All but ``arrival`` have the types on their last axis."""

    offer_probs: Any
    arrival: Any
    wages: Any
    cutoffs: Any


def nash_equilibrium(
    leisure: Any,
    shares: Any,
    log_productivity_mean: Any,
    log_productivity_sd: Any,
    alpha: Any,
    exit_rate: Any,
    discount: Any,
    benefit: Any = 0.0,
    minimum_wage: Any = 0.0,
    matching_exponent: Any = 2.0,
) -> Equilibrium:
    r"""The wages that firms post, and how often each is offered, when all play best responses.

    As in Eckstein and Wolpin (1990), type $j$'s reservation wage is

    $$w_j = z_j + b + \frac{\delta(1 - \tau)p}{1 - \delta(1 - \tau)}
    \sum_{k > j} \gamma_k (w_k - w_j).$$

    A firm of productivity $\lambda$ posts the $w_k$ that maximises $(\lambda - w_k)$ times the
    workers whom it attracts, and $\gamma_k$ is the share of active firms that do so.

    Parameters
    ----------
    leisure, shares
        Each type's value of time, zⱼ, in increasing order, and its share of workers, βⱼ. Types
        are on the last axis. Any axes before it broadcast with the other arguments.
    log_productivity_mean, log_productivity_sd
        Of ln λ, which is normal across potential firms.
    alpha, matching_exponent
        An offer arrives with probability p = α(1 − A(λ₀))ᵐ each period. The paper has m = 2. In
        Albrecht and Axell (1984) an offer always arrives, which is α = 1 and m = 0.
    exit_rate, discount, benefit, minimum_wage
        τ, δ, b, and the floor of the paper's footnote 18.

    Returns
    -------
    Tensors, differentiable in every argument. ``wages[j]`` is the greater of type j's reservation
    wage and the minimum wage, and firms from ``cutoffs[j]`` up pay at least that. A wage that no
    firm offers has probability 0 and the cutoff of the next. If several types' wages are the
    minimum, its probability stands with the last of them.

    Illegal arguments, or a solve that fails, raise an error. Inside a PyMC sampler they give NaN,
    so that the proposal is rejected; so they do under JAX, which cannot raise. The solver follows
    the equilibrium of an economy with infinitely dispersed productivity as σ falls to the value
    given, and if that path turns back it starts from the lowest wages. Under a low matching
    exponent there can be several equilibria. ``check_nash_equilibrium`` looks for others.

    Examples
    --------
    ```python
    market = lz.custom_ops.nash_equilibrium([1, 1.5], [0.6, 0.4], 0.7, 0.35, 0.3, 0.01, 0.98)
    market.offer_probs.eval()
    ```
    """
    arguments = leisure, shares, log_productivity_mean, log_productivity_sd, alpha
    tensors = as_tensors(*arguments, exit_rate, discount, benefit, minimum_wage, matching_exponent)
    if all(isinstance(each, Constant) for each in tensors):
        nash_inputs.check_economies(nash_inputs.pack(*(each.data for each in tensors)))
    return equilibrium_of(solution(tensors, checked=True), tensors[2], tensors[4], tensors[-1])


def as_tensors(*arguments: Any) -> list[Any]:
    """The arguments of ``nash_equilibrium``, in double precision."""
    tensors = []
    for name, argument in zip(nash_inputs.NAMES, arguments, strict=True):
        try:
            tensor = pt.as_tensor(np.asarray(argument, float) if _plain(argument) else argument)
        except (TypeError, ValueError, NotImplementedError):
            raise SpecificationError(f"{name} must hold numbers, not {argument!r}.") from None
        tensors.append(tensor.astype("float64"))
    nash_inputs.check_types(tensors[0].type.shape, tensors[1].type.shape)
    return tensors


def _plain(argument: Any) -> bool:
    if isinstance(argument, list | tuple):
        return all(_plain(each) for each in argument)
    return not isinstance(argument, Variable)


def solution(tensors: Sequence[Any], checked: bool) -> list[Any]:
    """ln(1 − A(λⱼ)), wⱼ and ln λⱼ − μ. Unless ``checked``, a failure is always NaN."""
    leisure, shares = tensors[:2]
    types = leisure.type.shape[-1] or shares.type.shape[-1]
    last = leisure.shape[-1] if types is None else types
    leisure, shares = (pt.specify_shape(x, (*[None] * (x.ndim - 1), last)) for x in tensors[:2])
    parts = [leisure, shares, *(scalar[..., None] for scalar in tensors[2:])]
    batch: tuple[Any, ...] = ()
    if batched := max(part.ndim for part in parts) > 1:
        firsts = pt.broadcast_arrays(*(part[..., 0] for part in parts))[0]
        lengths = zip(firsts.type.shape, firsts.shape, strict=True)
        batch = tuple(length if known is None else known for known, length in lengths)
        parts = [pt.broadcast_to(part, (*batch, part.shape[-1])) for part in parts]
    joined = pt.concatenate(parts, axis=-1)
    economies = joined.reshape((-1, 2 * last + SCALARS)) if batched else joined[None]
    solved = NashEquilibrium()(economies)
    if checked:
        failed = pt.isnan(solved)
        alarm = RaiseOnFailure()(economies, ~failed.any()).sum()
        solved = pt.switch(failed, solved + alarm, solved)
    rows = [solved[:, k].reshape((*batch, last)) if batched else solved[0, k] for k in range(3)]
    return [pt.specify_shape(row, (*row.type.shape[:-1], types)) for row in rows]


def equilibrium_of(solved: Any, mean: Any, alpha: Any, power: Any, xp: Any = pt) -> Equilibrium:
    """(11) and (12), from a ``solution``, in PyTensor or in NumPy."""
    log_above, wages, log_cutoffs = solved
    accepting = xp.exp(log_above - log_above[..., 0][..., None])
    leaving = 0 - xp.expm1(log_above[..., 1:] - log_above[..., :-1])
    offer_probs = xp.concatenate([accepting[..., :-1] * leaving, accepting[..., -1:]], axis=-1)
    arrival = alpha * xp.exp(power * log_above[..., 0])
    return Equilibrium(offer_probs, arrival, wages, xp.exp(mean[..., None] + log_cutoffs))


def _solve_jax(economies: Any) -> Any:
    from . import in_jax

    return in_jax.solve(economies)


def _gradient_jax(economies: Any, solved: Any, by: Any) -> Any:
    from . import in_jax

    return in_jax.implicit_gradient(economies, solved, by)


class NashEquilibrium(KernelOp):
    """``solver.solve`` on a matrix with one economy in each row."""

    gufunc_signature = "(rows,arguments)->(rows,3,types)"
    kernel = staticmethod(solver.solve)
    jax_twin = staticmethod(_solve_jax)

    def lengths(self, shapes: Sequence[Sequence[Any]]) -> dict[str, Any]:
        width = shapes[0][1]
        return super().lengths(shapes) | {
            "types": None if width is None else (width - SCALARS) // 2
        }

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        return [NashGradient()(inputs[0], outputs[0], cotangents[0])]


class NashGradient(KernelOp):
    """The pullback of ``NashEquilibrium``, by the implicit function theorem."""

    gufunc_signature = "(rows,arguments),(rows,3,types),(rows,3,types)->(rows,arguments)"
    kernel = staticmethod(solver.implicit_gradient)
    jax_twin = staticmethod(_gradient_jax)

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[Any]:
        batch = [*inputs, *cotangents]
        *one, by_gradient = rows = [pt.tensor(shape=x.type.shape[1:]) for x in batch]
        slopes = pullback(curvature.implicit_gradient(*one), one, by_gradient)
        return vectorize_graph(slopes, dict(zip(rows, batch, strict=True)))


@kernel
def _raise_on_failure(economies: np.ndarray, solved: bool) -> np.ndarray:
    if solved:
        return economies
    for i in range(economies.shape[0]):
        code = fault(economies[i].copy())
        if code >= 0:
            raise SpecificationError(FAULTS[code])
    raise ConvergenceError(UNSOLVED)


class RaiseOnFailure(KernelOp, CheckParameterValue):
    """A check that names the cause. PyMC removes checks of this class from a sampler's graph."""

    __props__ = ()
    gufunc_signature = "(rows,arguments),()->(rows,arguments)"
    kernel = staticmethod(_raise_on_failure)
    jax_twin = staticmethod(lambda economies, solved: economies)

    def __init__(self) -> None:
        CheckParameterValue.__init__(self, "nash_equilibrium", can_be_replaced_by_ninf=True)

    def make_node(self, economies: Any, solved: Any) -> Apply:
        return CheckParameterValue.make_node(self, economies, solved)

    def c_code(self, *args: Any) -> str:
        raise NotImplementedError

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return bool(getattr(node.inputs[1], "data", False))
