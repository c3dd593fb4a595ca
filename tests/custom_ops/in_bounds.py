"""Run by ``test_bounds.py`` with Numba's bounds checking on, where a stray read is an IndexError.

Each kernel Op gets good inputs, and then each input with each axis too short, too long and empty.
"""

import importlib
import itertools
import pkgutil

import numba
import numpy as np
import pytensor.tensor as pt
import pytest

import laborzoo as lz
from laborzoo.custom_ops.elementwise_op import ElementwiseOp
from laborzoo.custom_ops.ghk import recursion as ghk
from laborzoo.custom_ops.kernel_op import KernelOp
from laborzoo.custom_ops.offers import ops as offer_ops
from laborzoo.distributions.posting import LognormalMarketsOp
from laborzoo.step_methods.ccp_search import cells

for package in (lz.custom_ops, lz.models):
    for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if not module.name.endswith("_jax"):
            importlib.import_module(module.name)

ECONOMIES = np.array([[1, 1.5, 0.5, 0.5, 0.7, 0.35, 0.3, 0.01, 0.98, 0, 0, 2]] * 2)
SOLVED = np.array([[[-0.1, -0.9], [1.2, 1.5], [-0.4, 0.1]]] * 2)
MARKET = np.array([0.4, 0.6, 0.6, 0.4, 1.1, 1.6, 0.2, 0.2, 0.4, 0.01])
SPELLS = np.array([[0, 1, 1, 0.2], [3, 4, 1, 0.4], [5, 1, 0, 0.1]])
CELLS = cells.cells_of(3, 2, 1).size
GOOD = {
    "DiscreteReservationWage": [[0.2, 0.5, 0.3], [1.0, 2, 3], 0.5, 4.0],
    "EmploymentValues": [[1.0, 2, 3], np.ones(3), *np.ones((3, 3, 3))],
    "UnemploymentValues": [np.ones(4), np.ones((4, 3)), [1.0, 2, 3], 0.1, 0.5],
    "NashEquilibrium": [ECONOMIES],
    "NashGradient": [ECONOMIES, SOLVED, SOLVED],
    "RaiseOnFailure": [ECONOMIES, True],
    "SpellLogProbability": [[MARKET] * 2, [0, 0, 1], SPELLS],
    "WageLogDensity": [[MARKET] * 2, [0, 0, 1], SPELLS],
    "SpellGradient": [[MARKET] * 2, [0, 0, 1], SPELLS, np.ones(3)],
    "WageGradient": [[MARKET] * 2, [0, 0, 1], SPELLS, np.ones(3)],
    "GhkWeight": [np.full((2, ghk.columns(2)[-1]), 0.5), [[0, 1, 2, 3], [3, 1, 0, 2]], [1, np.nan]],
    "IfNeeded": [np.ones(3), True],
    "KnownSum": [np.ones(3), 3.0],
    "Lowest": [np.arange(9.0)[::-1], [0, 0, 0, 0, 0, 0, 0, 1, 1], np.zeros(2)],
    "CareerLikelihood": [
        np.full((2, cells.PERIODS + 1), 0.3),
        [0, 0.5, 1],
        cells.day_terms(2),
        [0.0],
        [0.05],
        np.ones((2, CELLS)),
        [0, 2, 3],
        [1, 5, CELLS - 1],
        np.ones(3),
        np.ones(2),
    ],
}


def descendants(kind):
    found = (each for child in kind.__subclasses__() for each in (child, *descendants(child)))
    return [each for each in found if not each.__name__.startswith("_")]


def run(op, inputs):
    node, storage = (
        op.make_node(*(pt.tensor(dtype=x.dtype, shape=[None] * x.ndim) for x in inputs)),
        [[0]],
    )
    op.perform(node, inputs, storage)
    return storage[0][0]


def test_a_stray_read_would_be_seen():
    with pytest.raises(IndexError):
        numba.njit(lambda x: x[3])(np.ones(3))


@pytest.mark.parametrize("kind", descendants(KernelOp), ids=lambda kind: kind.__name__)
def test_no_kernel_reads_outside_an_array(kind):
    good = [np.array(x) for x in GOOD[kind.__name__]]
    assert np.isfinite(run(kind(), good)).all()
    for i, x in enumerate(good):
        for axis in range(x.ndim):
            lengths = 0, 1, x.shape[axis] - 1, x.shape[axis] + 1
            spoilt = [np.take(x, np.arange(n), axis, mode="wrap") for n in lengths]
            spoilt += [x + 1000, x - 1000, 0 * x] if x.dtype == int else []
            for bad in spoilt:
                try:
                    run(kind(), [*good[:i], np.ascontiguousarray(bad), *good[i + 1 :]])
                except (lz.SpecificationError, lz.DataError):
                    continue


@pytest.mark.parametrize("kind", descendants(ElementwiseOp), ids=lambda kind: kind.__name__)
def test_nor_does_any_elementwise_kernel(kind):
    first = {offer_ops.OfferQuantile: -0.5, LognormalMarketsOp: 0.9}.get(kind, 0.5)
    for family, length in itertools.product(range(3), (0, 3)):
        [values, *_] = kind(family).apply(np.full(length, first), *[0.7] * (kind.nin - 1))
        assert np.isfinite(values).sum() == length
        with pytest.raises(ValueError, match="broadcast"):
            kind(family).apply(np.ones(2), *[np.ones(3)] * (kind.nin - 1))
