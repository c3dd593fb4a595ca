"""The fixed point of a user's own map: a Bellman equation, or an equilibrium."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.errors import SpecificationError

from .implicit import Pass, newton_matrix, solve
from .kernel_op import unless_nan

PASSES = 1000
TOLERANCE = 1e-9  # On the last Newton step, which leaves an error of about its square.
_PATIENCE, _HALVINGS = 8, 20
_MOST_AMPLIFICATION = 1e10  # Of rounding errors; for a Bellman equation it is 1/(1 − β).
_UNSOLVED = (
    "fixed_point did not converge. Check that step has an isolated fixed point at these "
    "parameters and that it is finite at start, or start nearer to the answer."
)


def fixed_point(
    step: Callable[..., TensorVariable], start: TensorLike, *parameters: TensorLike
) -> TensorVariable:
    r"""The $x$ with $x = T(x, \theta)$, such as the solution of a Bellman equation.

    The solver is Newton's method, which for a Bellman equation is policy iteration, so that its
    cost hardly depends on the discount factor. Where Newton's steps do not help, it shortens
    them or iterates $T$. Each step solves a dense linear system in all elements of $x$; for many
    separate problems, use `pytensor.tensor.vectorize`. Derivatives of every order come from

    $$\frac{dx}{d\theta} = (I - T_x)^{-1} T_\theta.$$

    Parameters
    ----------
    step
        $T$: a function of $x$ and the parameters that builds a PyTensor graph with the shape of
        $x$. It may also use a model's variables without being passed them.
    start
        A first guess: a number or an array. If $T$ has several fixed points, this decides which
        is found. One that iteration runs away from is found only if no other is.
    parameters
        $\theta$: numbers, arrays or tensors.

    Returns
    -------
    TensorVariable
        $x$. If it is not found, evaluating it raises `ConvergenceError`. In a sampler, and under
        JAX, it is NaN instead, so NUTS rejects the proposal and counts a divergence.

    Examples
    --------
    The value of unemployment $U$, when offers of 1, 2 and 3 are equally likely:

    ```python
    def bellman(unemployed, benefit, discount):
        employed = np.array([1.0, 2.0, 3.0]) / (1 - discount)
        return benefit + discount * pm.math.maximum(employed, unemployed).mean()

    lz.custom_ops.fixed_point(bellman, 0.0, 0.5, 0.99).eval()
    ```
    """
    if not callable(step):
        raise SpecificationError(f"step must be a function of x and the parameters, not {step!r}.")
    guess, arguments = pt.as_tensor(start).astype("float64"), [_tensor(x) for x in parameters]
    first = guess.ravel() if guess.ndim else guess

    def one_pass(*state: TensorVariable) -> Pass:
        x = pt.specify_shape(state[0].reshape(guess.shape, ndim=guess.ndim), guess.type.shape)
        mapped = _like(step(x if guess.ndim > 1 else state[0], *arguments), guess)
        return _advance(_Search(*state), mapped.ravel() if guess.ndim else mapped, first)

    zeros, infinite, none = pt.zeros_like(first), pt.constant(np.float64("inf")), np.int64(0)
    counts = pt.constant(none), pt.constant(none)
    search = _Search(first, first, zeros, zeros, infinite, infinite, *counts)
    x = solve(one_pass, *search, elementwise=guess.ndim == 0)
    x = pt.specify_shape(x.reshape(guess.shape, ndim=guess.ndim), guess.type.shape)
    return unless_nan(x, _UNSOLVED)


def _tensor(x: TensorLike) -> TensorVariable:
    """PyTensor would hold 0.5 in single precision, and compute its logarithm so."""
    tensor = pt.as_tensor(x)
    return tensor.astype("float64") if tensor.dtype.startswith("float") else tensor


def _like(result: TensorLike, guess: TensorVariable) -> TensorVariable:
    mapped = pt.as_tensor(result).astype("float64")
    lengths = zip(mapped.type.shape, guess.type.shape, strict=False)
    if mapped.ndim != guess.ndim or any(
        None not in pair and len(set(pair)) > 1 for pair in lengths
    ):
        raise SpecificationError(
            f"start has shape {guess.type.shape}, and step returns shape {mapped.type.shape}. "
            "Give start one element for each unknown."
        )
    return pt.specify_shape(mapped, tuple(guess.shape))


class _Search(NamedTuple):
    """The solver's state. A gap is T(x) − x, and its size is its largest element."""

    x: TensorVariable
    best: TensorVariable  # The point to return to, with its Newton step, its gap and that size.
    best_move: TensorVariable
    best_gap: TensorVariable
    best_size: TensorVariable
    last_size: TensorVariable
    setbacks: TensorVariable
    passes: TensorVariable


def _advance(now: _Search, mapped: TensorVariable, start: TensorVariable) -> Pass:
    """Newton's method with a watchdog.

    Policy iteration can widen the gap on its way, so full steps go on through a few setbacks.
    After those the search returns to its best point, and halves the step that it took there. If
    that fails too it applies T, which narrows the gap of any contraction.
    """
    x, gap = now.x, mapped - now.x
    size, (newton, amplified, attracts) = _size(gap), _newton(mapped, x)
    scale, stalled = _size(x), ~(size < now.last_size)
    # Rounding can keep an element that is nearly zero from settling in relative terms.
    allowed = TOLERANCE * pt.switch(stalled, 1 + scale, abs(x))
    settled = (abs(newton) <= allowed).all() & (size <= 1e-6 * (1 + scale))
    settled &= _size(amplified) <= _MOST_AMPLIFICATION * scale

    # Newton's method heads for repelling fixed points too, such as a growth model's zero.
    # Those are avoided until half of the passes are used, when the search begins again.
    restart, wary = pt.eq(now.passes, PASSES // 2), now.passes <= PASSES // 2
    trusted = (abs(newton) < np.inf).all() & (attracts | ~wary)
    move, finite = pt.switch(trusted, newton, gap), size < np.inf
    iterating = (~trusted & (now.setbacks <= _PATIENCE)) | (now.setbacks > _PATIENCE + _HALVINGS)
    kept = finite & ((size < now.best_size) | iterating)
    setbacks = now.setbacks + (stalled | (now.setbacks > _PATIENCE))
    setbacks = pt.switch(kept, 0, pt.switch(finite, setbacks, pt.maximum(setbacks, _PATIENCE + 1)))

    halvings = setbacks - _PATIENCE
    retreat = pt.switch(halvings > _HALVINGS, now.best_gap, now.best_move / 2.0**halvings)
    following = pt.switch(halvings > 0, now.best + retreat, x + move)
    lost = ~finite & (pt.eq(now.passes, 0) | (halvings > _HALVINGS + 1))
    restart |= lost & wary & (now.passes > 0)
    failed = ~restart & (lost | (now.passes >= PASSES))
    following = pt.switch(restart, start, pt.switch(failed, np.nan, following))
    after = _Search(
        pt.switch(settled, x + newton, following),
        pt.switch(kept, x, now.best),
        pt.switch(kept, move, now.best_move),
        pt.switch(kept, gap, now.best_gap),
        pt.switch(restart, np.inf, pt.switch(kept, size, now.best_size)),
        pt.switch(restart, np.inf, size),
        setbacks,
        pt.switch(restart, PASSES // 2, now.passes) + 1,
    )
    return Pass(after, settled | failed, mapped)


def _size(x: TensorVariable) -> TensorVariable:
    return abs(x).max() if x.ndim else abs(x)


def _newton(
    mapped: TensorVariable, x: TensorVariable
) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Newton's step, (I − T′)⁻¹|x|, and whether det(I − T′) is positive, as a contraction's is."""
    matrix = newton_matrix(mapped, x, elementwise=x.ndim == 0)
    if x.ndim == 0:
        return (mapped - x) / matrix, abs(x) / matrix, matrix > 0
    factors = pt.linalg.lu_factor(matrix)
    both = pt.linalg.lu_solve(factors, pt.stack([mapped - x, abs(x)], axis=1), b_ndim=2)
    flips = (pt.diagonal(factors[0]) < 0).sum() + pt.neq(factors[1], pt.arange(x.size)).sum()
    return both[:, 0], both[:, 1], pt.eq(flips % 2, 0)
