"""The reservation-wage Op and the McCall fit, against the contraction written with ``scan``.

The economy is the paper's example at a discount factor of 0.99, with income set so that half of
all offers are still accepted. A fit is on 100 simulated spells.
"""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

import laborzoo as lz
from benchmarks import baselines, race
from benchmarks.measure import Ratio, seconds, side_by_side

DISCOUNT = 0.99
TRUTH = {"offer_rate": 1.0, "arrival": 0.3, "income": -14.16}
MODEL = lz.McCall(discount=DISCOUNT)
STEPS = 130  # The contraction's modulus is about 0.84, so these bring it within 1e-10.


def value_and_gradient(searchers):
    shape = (searchers,)
    inputs = rate, p, y = [pt.tensor(name, shape=shape) for name in TRUTH]
    point = [x * np.random.default_rng(1).uniform(0.9, 1.1, shape) for x in TRUTH.values()]
    solutions = (
        lz.custom_ops.reservation_wage(pm.Exponential.dist(rate), y, p, DISCOUNT),
        baselines.contraction(rate, y, p, DISCOUNT, 1.0),
        rate * p * y,  # What PyTensor charges for any call.
    )
    calls = [
        partial(
            pytensor.function(inputs, [r, *pt.grad(r.sum(), inputs)], trust_input=True),
            *map(np.asarray, point),
        )
        for r in solutions
    ]
    np.testing.assert_allclose(calls[0](), calls[1](), rtol=1e-6)
    op, scan, product = (1e6 * x for x in side_by_side(calls))
    what = f"Value and gradient against `scan`, {searchers} searchers"
    detail = f"{op:,.1f} against {scan:,.0f} µs; only multiplying the inputs takes {product:.1f}"
    return Ratio(what, scan / op, detail, at_least=20)


def gradient_seconds(n):
    model = MODEL.build(MODEL.simulate(TRUTH, n, 1, censor_at=15))
    outputs = [model.logp(), model.dlogp()]
    function = pm.compile(model.value_vars, outputs, trust_input=True)
    return seconds(partial(function, *(np.zeros(()) for _ in model.value_vars)))


def ratios():
    from benchmarks import numpyro_baselines

    yield value_and_gradient(100)
    few, many = map(gradient_seconds, (100, 100_000))
    detail = f"{many * 1e6:.1f} against {few * 1e6:.1f} µs"
    yield Ratio("Cost of a gradient, 100,000 spells over 100", many / few, detail, at_most=1.5)

    spells, names = MODEL.simulate(TRUTH, 100, 1, censor_at=15), list(TRUTH)
    priors = MODEL._problem(spells).priors
    auto, nuts = (race.ours(MODEL, spells, names, sampler) for sampler in ("auto", "nuts"))
    scan = race.by_nutpie(baselines.mccall(spells, DISCOUNT, priors), names)
    yield race.versus("`auto` against PyMC with `scan`", auto, scan, at_least=10)
    yield race.versus("`nuts` against PyMC with `scan`", nuts, scan, at_least=10)
    model = partial(numpyro_baselines.mccall, spells, DISCOUNT, priors, STEPS)
    yield race.versus("`auto` against NumPyro", auto, race.by_numpyro(model, names))
    yield race.versus("`gibbs`, which is `auto`, against `nuts`", auto, nuts)
