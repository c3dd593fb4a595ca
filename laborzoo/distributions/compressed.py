"""A sum of a smooth function over many values, from a few weighted ones."""

import math
from collections.abc import Callable, Iterable

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorConstant, TensorVariable

from laborzoo.custom_ops.summed import IfNeeded

_FEWEST = 150  # Distinct values.
_LAST, _ROUGHNESS = 4, 0.1


def gauss_rule(x: np.ndarray, counts: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes, and a matrix that takes f at them to Σ count × f(x) × each orthonormal polynomial.

    Its first row holds the weights, which are exact for an f of a degree below 2 × size. They
    follow from the Lanczos basis, as in Golub and Welsch (1969).
    """
    basis = np.sqrt(counts / counts.sum())[None]
    for _ in range(size - 1):
        new = x * basis[-1]
        for _ in range(2):  # Once does not make it orthogonal to rounding error.
            new = new - basis @ new @ basis
        basis = np.vstack([basis, new / np.linalg.norm(new)])
    nodes, vectors = np.linalg.eigh(basis * x @ basis.T)
    return nodes, counts.sum() * vectors[0] * vectors


def weighted_values(
    x: np.ndarray, counts: np.ndarray, size: int, steep: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last of some sorted values, with ``gauss_rule`` between them."""
    # A density is smooth in the log distance from some way below the lowest value. If it is
    # ``steep`` at its lower end, which more values pin more closely, that should be a short way.
    origin = x[0] - (np.median(x) - x[0]) / (max(50, x.size / 10) if steep else 3)
    nodes, matrix = gauss_rule(np.log(x[1:-1] - origin), counts[1:-1], size)
    matrix = np.pad(matrix, ((0, 0), (1, 1)))
    matrix[0, [0, -1]] = counts[[0, -1]]
    return np.r_[x[0], origin + np.exp(nodes), x[-1]], matrix


def suits(value: TensorVariable, terms: TensorVariable, given: Iterable[TensorVariable]) -> bool:
    """Whether the values are many, known, and all under the same parameters."""
    return (
        isinstance(value, TensorConstant)
        and value.ndim == terms.ndim == 1
        and all(all(x.type.broadcastable) for x in given)
        and bool(np.isfinite(value.data).all())
        and np.unique(value.data).size >= _FEWEST
    )


def total(
    logp: Callable[[TensorVariable], TensorVariable], values: np.ndarray, steep: bool
) -> TensorVariable:
    """Σ logp(value): by the rule where it resolves ``logp``, and exactly where it does not.

    The rule is exact to twice the degree of its last coefficients, so its error is far below them.
    """
    size = 8 * round(math.log10(values.size))
    nodes, matrix = weighted_values(*np.unique(values, return_counts=True), size, steep)
    heights = logp(pt.constant(nodes))
    rough = ~(abs((matrix[-_LAST:] * heights).sum(axis=1)).sum() < _ROUGHNESS)
    exact = logp(IfNeeded()(values, rough)).sum()
    return pt.switch(rough, exact, (matrix[0] * heights).sum())
