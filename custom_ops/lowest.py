"""Where each group's lowest few values are, in one pass and without sorting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply

from laborzoo.errors import DataError

from .compiled import kernel
from .kernel_op import KernelOp

FEW = 5


@kernel
def _lowest(values: np.ndarray, by: np.ndarray, groups: np.ndarray) -> np.ndarray:
    kept, out = np.empty((groups.size, FEW + 1), np.int64), np.zeros((groups.size, 3), np.int64)
    for i in range(values.size):
        if not 0 <= by[i] < groups.size:
            raise DataError("by holds a code that is no group's. Codes run from 0.")
        own, place = kept[by[i]], min(out[by[i], 2], FEW)
        # NaN comes first, so that it is not lost.
        while place > 0 and (values[i] < values[own[place - 1]] or np.isnan(values[i])):
            own[place], place = own[place - 1], place - 1
        own[place] = i
        out[by[i], 2] += 1
    for g in range(groups.size):
        if out[g, 2] == 0:
            raise DataError("A group has no values, and so no bound. Leave it out.")
        out[g, 0], out[g, 1] = kept[g, 0], kept[g, min(out[g, 2], FEW) - 1]
    return out


def _lowest_jax(values: Any, by: Any, groups: Any) -> Any:
    import jax.numpy as jnp

    order = jnp.lexsort((jnp.where(jnp.isnan(values), -jnp.inf, values), by))
    counts = jnp.bincount(by, length=groups.size)
    first = jnp.cumsum(counts) - counts
    return jnp.stack([order[first], order[first + jnp.minimum(counts, FEW) - 1], counts], axis=1)


class Lowest(KernelOp):
    """By group: the row of its least value, that of its ``FEW``-th least, and its count.

    The third input is any vector with an element for each group.
    """

    gufunc_signature = "(values),(values),(groups)->(groups,3)"
    dtype = "int64"
    kernel = staticmethod(_lowest)
    jax_twin = staticmethod(_lowest_jax)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False]] * 3

    def pullback(self, inputs: Sequence[Any], *_: Any) -> list[Any]:
        return [disconnected_type() for _ in inputs]
