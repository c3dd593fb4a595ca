"""``fixed_point`` against a ``scan`` of the same Bellman equation, with the gradient of each.

There are 100 wages, which follow a Markov chain, and the discount factor is 0.99. The ``scan``
takes the fewest steps that bring it within 1e-8 of the answer. That number is found beforehand, so
it pays for no test of convergence.
"""

from functools import partial

import numpy as np
import pytensor
import pytensor.tensor as pt

import laborzoo as lz
from benchmarks.measure import Ratio, side_by_side

STATES, DISCOUNT = 100, 0.99
LOG_WAGES = np.linspace(-1, 1, STATES)
CHAIN = np.exp(-(((LOG_WAGES - 0.9 * LOG_WAGES[:, None]) / 0.2) ** 2) / 2)
CHAIN /= CHAIN.sum(axis=1, keepdims=True)
POINT = np.array(0.8), np.array(0.05)


def bellman(best, values, benefit, separation):
    """A worker takes the wage or the benefit. After a layoff the next wage is drawn afresh."""
    ahead = CHAIN @ values
    working = np.exp(LOG_WAGES) + DISCOUNT * ((1 - separation) * ahead + separation * values.mean())
    return best(working, benefit + DISCOUNT * ahead)


def against_scan(what, name):
    step, start = partial(bellman, getattr(pt, name)), np.zeros(STATES)
    inputs = pt.dscalar("benefit"), pt.dscalar("separation")

    def compiled(values):
        outputs = [values.mean(), *pt.grad(values.mean(), inputs)]
        return partial(pytensor.function(inputs, outputs, trust_input=True), *POINT)

    ours = compiled(lz.custom_ops.fixed_point(step, start, *inputs))
    values, steps, answer = start, 0, ours()[0]
    while abs(values.mean() / answer - 1) > 1e-8:
        values, steps = bellman(getattr(np, name), values, *POINT), steps + 1
    path = pytensor.scan(step, None, [pt.zeros(STATES)], inputs, steps, return_updates=False)
    scan = compiled(path[-1])
    np.testing.assert_allclose(ours(), scan(), rtol=1e-6)
    fast, slow = (1e3 * x for x in side_by_side([ours, scan]))
    detail = f"{fast:.2f} against {slow:.1f} ms for {steps:,} steps"
    return Ratio(f"`fixed_point` and its gradient against `scan`, {what}", slow / fast, detail, 10)


def ratios():
    yield against_scan("choosing the best", "maximum")
    yield against_scan("with taste shocks", "logaddexp")
