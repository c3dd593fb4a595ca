"""A random table of moves from job to job, for PyMC's predictive sampling.

It follows workers as ``simulator.simulate_spells`` does, but compiled and without keeping spells.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from pytensor.graph.basic import Apply
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from laborzoo.custom_ops.compiled import kernel, source_digest
from laborzoo.errors import SpecificationError
from laborzoo.step_methods.ccp_search.cells import DAY

_MOST_SPELLS = 10_000


@kernel
def _pick(rng: Generator, weights: np.ndarray, total: float) -> int:
    left = total * rng.random()
    for i in range(weights.size - 1):
        left -= weights[i]
        if left < 0:
            return i
    return weights.size - 1


@kernel
def count_moves(
    rng: Generator,
    first_jobs: np.ndarray,
    moves: np.ndarray,
    separation: np.ndarray,
    exits: np.ndarray,
    workers: int,
    years: float,
    recorded: float,
) -> np.ndarray:
    """A worker leaves with a spell of unemployment that is unrecorded or outlasts the horizon."""
    types, bins, days = len(moves), moves.shape[1], exits.shape[1]
    table, shares = np.zeros((bins, bins)), first_jobs.copy().ravel()
    moving, leaving = moves.sum(axis=2), exits.sum(axis=2)
    passed = np.zeros((types, days + 1))
    for r in range(types):
        for t in range(days):
            passed[r, t + 1] = passed[r, t] + DAY * leaving[r, t]
    for _ in range(workers):
        r, job = divmod(_pick(rng, shares, 1.0), bins)
        left = years
        for spell in range(_MOST_SPELLS + 1):
            pace = moving[r, job] + separation[r]
            left -= rng.standard_exponential() / pace
            if not (left > 0 and pace > 0):
                break
            if spell == _MOST_SPELLS:
                raise SpecificationError("A worker has 10,000 jobs. Check that rates are per year.")
            if rng.random() * pace < moving[r, job]:
                before, job = job, _pick(rng, moves[r, job], moving[r, job])
                table[before, job] += 1
                continue
            effort = rng.standard_exponential()
            day = np.searchsorted(passed[r], effort, side="right") - 1
            if not 0 <= day < days or rng.random() >= recorded:
                break
            left -= DAY * day + (effort - passed[r, day]) / leaving[r, day]
            job = _pick(rng, exits[r, day], leaving[r, day])
    return table


class _SimulatedMoves(RandomVariable):
    """``count_moves`` as an Op. It checks no shapes, which the model's definition fixes."""

    name, dtype = "simulated_moves", "float64"
    signature = "(k,w),(k,w,w),(k),(k,d,w),(),(),()->(w,w)"

    def rng_fn(self, rng: Generator, *arguments: np.ndarray) -> np.ndarray:
        *parameters, _ = arguments
        draw = np.vectorize(
            lambda *each: count_moves(rng, *each), [float], signature=self.signature
        )
        return draw(*parameters)


@numba_core_rv_funcify.register(_SimulatedMoves)
def _compiled(op: _SimulatedMoves, node: Apply) -> tuple[Callable[..., np.ndarray], int]:
    return count_moves, int(source_digest(__name__), 16)


simulated_moves = _SimulatedMoves()
