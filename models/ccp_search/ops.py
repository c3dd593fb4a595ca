"""The Gibbs sampler's kernels as one Op, which ``fit`` gives to NUTS in place of the definition.

It compiles in a third of the time, and its gradient is up to twice as fast.
"""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from laborzoo.custom_ops.compiled import kernel
from laborzoo.custom_ops.kernel_op import KernelOp
from laborzoo.errors import SamplerError, SpecificationError
from laborzoo.step_methods.ccp_search.cells import (
    EVERYTHING,
    PERIODS,
    TERMS,
    Grid,
    Histories,
    cells_of,
)
from laborzoo.step_methods.ccp_search.likelihood import score
from laborzoo.step_methods.ccp_search.mixture import mixture


def career_log_likelihood(
    rows: TensorVariable, grid: Grid, histories: Histories, used: np.ndarray
) -> TensorVariable:
    """(5.1) from a row of parameters for each type. ``used`` is 1 in the cells that occur."""
    # Shared variables keep the data out of the compiled code, which can then be cached.
    arrays = (grid.log_wages, grid.days, grid.log_floors, [grid.discount_rate], used, *histories)
    data = [pytensor.shared(np.asarray(x), shape=(None,) * np.ndim(x)) for x in arrays]
    return CareerLikelihood()(rows, *data)[0]


@kernel
def _fits(rows: np.ndarray, grid: Grid, counts: np.ndarray, histories: Histories) -> bool:
    """Whether every index that the kernels will form lies within its array."""
    starts, cells, _, workers = histories
    size = cells_of(grid.log_wages.size, len(grid.days), grid.log_floors.size).size
    fits = rows.shape[1] == PERIODS + grid.log_floors.size and counts.shape[1] == size
    fits &= grid.log_wages.size > 1 and grid.days.shape[1] == TERMS
    fits &= starts.size == workers.size + 1
    for start in starts:
        fits &= (start >= 0) & (start <= cells.size)
    for cell in cells:
        fits &= (cell >= 0) & (cell < size)
    return fits


@kernel
def _value_and_gradient(
    rows: np.ndarray,
    log_wages: np.ndarray,
    days: np.ndarray,
    log_floors: np.ndarray,
    discount_rate: np.ndarray,
    used: np.ndarray,
    starts: np.ndarray,
    cells: np.ndarray,
    amounts: np.ndarray,
    workers: np.ndarray,
) -> np.ndarray:
    # Copies have one memory layout, so that the kernels are compiled once.
    grid = Grid(log_wages.copy(), days.copy(), log_floors.copy(), discount_rate[0], False)
    histories = Histories(
        np.ascontiguousarray(starts),
        np.ascontiguousarray(cells),
        np.ascontiguousarray(amounts),
        np.ascontiguousarray(workers),
    )
    own, counts = rows.copy(), used.copy()
    if not _fits(own, grid, counts, histories):
        raise SpecificationError("The parameters and histories do not have the cells' layout.")
    values, coefficients = np.empty((len(own), log_wages.size)), np.zeros(counts.shape)
    parts: Any = np.int64(EVERYTHING)  # Numba would compile again for a literal.
    score(own, grid, counts, parts, values, coefficients)
    total, counts = mixture(coefficients, histories, np.empty((workers.size, len(own))))
    # Fisher's identity: the gradient is that of the expected counts.
    gradient = score(own, grid, counts, parts, values, coefficients)[1].ravel()
    result = np.full(1 + gradient.size, total)
    for k in range(gradient.size):
        result[1 + k] = gradient[k]
    return result


class CareerLikelihood(KernelOp):
    """The log likelihood, followed by its gradient in the first input. The others are data."""

    gufunc_signature = (
        "(types,parameters),(bins),(days,terms),(periods),(1),(types,cells),"
        "(starts),(entries),(entries),(histories)->(result)"
    )
    may_be_empty = ("days", "periods", "entries")
    kernel = staticmethod(_value_and_gradient)

    @staticmethod
    def jax_twin(*inputs: object) -> NoReturn:
        raise SamplerError("For JAX, pass sampler='numpyro', or sample from model.build(data).")

    def lengths(self, shapes: Sequence[Sequence[Any]]) -> dict[str, Any]:
        types, width = shapes[0]
        known = types is not None and width is not None
        return {"result": 1 + types * width if known else None}

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[position == 0] for position in range(len(node.inputs))]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[TensorVariable]:
        [result], [cotangent] = outputs, cotangents
        gradient = cotangent[0] * result[1:].reshape(inputs[0].shape)
        # There are no second derivatives, and asking for them must not give zeros.
        gradient = pt.switch(pt.any(pt.neq(cotangent[1:], 0)), np.nan, gradient)
        return [gradient, *(disconnected_type() for _ in inputs[1:])]
