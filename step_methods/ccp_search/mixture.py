"""The log likelihood of Arcidiacono et al. (2023), (5.1), with the workers' types summed out."""

import math

import numpy as np

from laborzoo.custom_ops.compiled import kernel

from .cells import WORKERS, Histories


@kernel
def mixture(
    coefficients: np.ndarray, histories: Histories, posterior: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log likelihood, and each type's expected counts. It writes (5.2) into ``posterior``."""
    starts, cells, amounts, workers = histories
    types, counts = len(coefficients), np.zeros(coefficients.shape)
    total = block = 0.0
    for i in range(workers.size):
        start, stop, best = np.uint64(starts[i]), np.uint64(starts[i + 1]), -math.inf
        for r in range(types):
            joint = coefficients[r, WORKERS]
            for k in range(start, stop):
                joint += amounts[k] * coefficients[r, np.uint64(cells[k])]
            posterior[i, r], best = joint, max(best, joint)
        mass = 0.0
        for r in range(types):
            gap = posterior[i, r] - best
            posterior[i, r] = 1.0 if gap == 0 else math.exp(gap)
            mass += posterior[i, r]
        block += workers[i] * (best if best == -math.inf else best + math.log(mass))
        for r in range(types):
            posterior[i, r] /= mass
            weight = workers[i] * posterior[i, r]
            counts[r, WORKERS] += weight
            for k in range(start, stop):
                counts[r, np.uint64(cells[k])] += weight * amounts[k]
        if i % 1024 == 0:  # Adding in blocks keeps the digits that an optimiser needs.
            total, block = total + block, 0.0
    return total + block, counts
