"""Search with preference shocks, on the simulated register of ``laborzoo replicate arcidiacono``.

It has 50 wage bins and, at full size, 1.3 million spells. A gradient is one call of the compiled
log likelihood and its gradient. With one type it should cost the same at any size, and 1.25 allows
for noise. The three-step estimate includes reading the spells. Memory is the peak that
``tracemalloc`` sees in a short fit, reading and set-up included, beyond the spells themselves.

The baseline for the Bellman equation iterates on (2.1) in ``pytensor.scan`` until the values move
by less than 1e-10, and is differentiated through its iterations. Both sides run under Numba at the
published parameters, and return the same values and gradients. Times leave out compilation.
"""

import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pytensor.scan import until

import laborzoo as lz
from benchmarks.measure import Ratio, seconds, side_by_side
from laborzoo.custom_ops import employment_values
from laborzoo.models.ccp_search.market import markets_of
from laborzoo.models.ccp_search.ops import career_log_likelihood
from laborzoo.models.ccp_search.priors import UNEMPLOYED
from laborzoo.replications.ccp_search import MODEL, PARAMS, WORKERS, register


def value_iteration(flow: Any, rates: Any, cost: Any, separation: Any, rho: float) -> Any:
    def improve(values: Any, flow: Any, rates: Any, cost: Any, pace: Any) -> Any:
        best = values[:, None] + pt.softplus(values - values[:, None] - cost)
        new = (flow + (rates * best).sum(axis=1)) / pace
        return new, until(abs(new - values).max() < 1e-10)

    given = [flow, rates, cost, rho + separation + rates.sum(axis=1)]
    start = flow / (rho + separation)
    return pytensor.scan(improve, None, [start], given, n_steps=500, return_updates=False)[-1]


def bellman(spells: pd.DataFrame) -> Iterator[Ratio]:
    grid = MODEL._problem(spells).data.grid
    inputs = [pt.vector(shape=(50,)), pt.matrix(shape=(50, 50)), pt.scalar(), pt.scalar()]
    functions = []
    for solve in (value_iteration, employment_values):
        values = solve(*inputs, grid.discount_rate)
        gradients = pt.grad(values @ np.sin(np.arange(50.0)), inputs)
        functions.append(pytensor.function(inputs, [values, *gradients], "NUMBA", trust_input=True))
    for r, market in enumerate(markets_of(MODEL, MODEL._checked(PARAMS), grid)):
        flow, rates = PARAMS["wage_utility"] * grid.log_wages, PARAMS["arrival"][r] * market.offers
        at = flow, rates, np.array(PARAMS["switching_cost"]), np.array(market.separation)
        for theirs, ours in zip(*(function(*at) for function in functions), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-6)
        slow, fast = side_by_side([partial(function, *at) for function in functions])
        what = f"Bellman solve and gradient over value iteration, type {r + 1}"
        yield Ratio(what, slow / fast, f"{slow * 1e3:.2f} ms against {fast * 1e3:.3f} ms", 20)


def gradient(spells: pd.DataFrame, types: int) -> Callable[[], object]:
    data = MODEL._problem(spells).data
    params = {n: x for n, x in PARAMS.items() if types > 1 or n not in UNEMPLOYED}
    at = np.array([m.row for m in markets_of(MODEL, MODEL._checked(params), data.grid)[:types]])
    rows = pt.matrix()
    level = career_log_likelihood(rows, data.grid, data.histories(types), data.used(types))
    function = pytensor.function([rows], [level, pt.grad(level, rows)], "NUMBA", trust_input=True)
    return partial(function, at)


def built_gradient_seconds(spells: pd.DataFrame) -> float:
    built = MODEL.build(spells)
    function = built.compile_dlogp(mode="NUMBA")
    return seconds(partial(function, built.initial_point(0)), repeats=9)


def estimate_seconds(spells: pd.DataFrame) -> float:
    began = time.perf_counter()
    MODEL.mle(spells)
    return time.perf_counter() - began


def sweep_seconds(spells: pd.DataFrame) -> float:
    fit = MODEL.fit(spells, draws=30, tune=20, chains=1, random_seed=1, quiet=True)
    return fit.sampling_seconds / 50


def fit_bytes(spells: pd.DataFrame) -> float:
    tracemalloc.start()
    MODEL.fit(spells, draws=2, tune=0, chains=1, random_seed=1, quiet=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def ratios() -> Iterator[Ratio]:
    whole = register(WORKERS, random_seed=1)
    tenth, hundredth = (whole[whole["id"] < WORKERS // share] for share in (10, 100))
    yield from bellman(hundredth)

    employed = (x[x["state"] == "employed"] for x in (hundredth, whole))
    small, large = side_by_side([gradient(x, 1) for x in employed])
    detail = f"{large * 1e3:.3f} ms against {small * 1e3:.3f} ms"
    yield Ratio("One type: employed gradient at 100× the spells", large / small, detail, None, 1.25)

    measures: dict[str, tuple[Callable[[pd.DataFrame], float], float, str]] = {
        "gradient": (lambda spells: seconds(gradient(spells, 2), repeats=9), 1e3, "ms"),
        "gradient of the built model": (built_gradient_seconds, 1e3, "ms"),
        "Gibbs sweep": (sweep_seconds, 1e3, "ms"),
        "three-step estimate": (estimate_seconds, 1, "s"),
        "memory of a fit": (fit_bytes, 1e-6, "MB"),
    }
    for what, (measure, scale, unit) in measures.items():
        with warnings.catch_warnings(action="ignore", category=lz.TrustWarning):
            small, large = (scale * measure(spells) for spells in (tenth, whole))
        detail = f"{large:.3g} {unit} against {small:.3g} {unit}"
        yield Ratio(f"Two types: {what} at 10× the spells", large / small, detail, None, 12)
