import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special

from laborzoo.custom_ops.ghk import functions as ghk_functions
from laborzoo.custom_ops.ghk import recursion as ghk
from laborzoo.custom_ops.ghk.weight import ghk_log_weight


def rows(jobs, count=40):
    rng = np.random.default_rng(jobs)

    def factors(size):
        below = np.tril(rng.normal(0, 0.3, (count, size, size)), -1)
        return (below + np.eye(size) * rng.uniform(0.1, 1, (count, size, 1))).reshape(count, -1)

    means = rng.normal(0, 0.7, (count, 2 * jobs + 1))
    shocks = rng.uniform(0.02, 0.98, (count, jobs + 1)), rng.normal(size=(count, jobs))
    order = np.array([rng.permutation(jobs + 2) for _ in range(count)])
    seen = (order[:, 0] < jobs) & (rng.random(count) < 0.6)
    wage = np.where(seen, rng.lognormal(size=count), np.nan)
    return np.hstack([means, factors(jobs), factors(jobs + 1), *shocks]), order, wage


def alike(jobs):
    """Batches that share an order, as the kernels take them."""
    inputs, orders, wage = rows(jobs)
    for order in np.unique(orders, axis=0):
        some = np.resize(np.flatnonzero((orders == order).all(axis=1)), 37)
        yield inputs[some].T.copy(), order, wage[some]


def test_the_special_functions_match_scipy():
    log_mass = special.log_ndtr(np.r_[-np.geomspace(1e3, 1e-3, 200), np.linspace(0, 9, 50)])
    for share in (1e-12, 0.3, 0.999):
        found = np.empty(log_mass.size)
        ghk_functions.truncated_quantiles(np.full(found.size, share), log_mass, found)
        np.testing.assert_allclose(found, special.ndtri_exp(np.log(share) + log_mass), rtol=1e-9)
    x = np.r_[-800, np.linspace(-40, 40, 801), np.geomspace(40, 1e12, 100)]
    np.testing.assert_allclose(ghk_functions.wright_omega(x), special.wrightomega(x), rtol=1e-13)


@pytest.mark.parametrize("jobs", [1, 2, 3])
def test_the_gradient_matches_differences(jobs):
    for inputs, *data in alike(jobs):
        gradient = ghk.backward(inputs, *data, ghk.forward(inputs, *data, False)[1])
        for k, step in enumerate(1e-6 * np.eye(len(inputs))[..., None]):
            up, down = (ghk.forward(inputs + s, *data, False)[0] for s in (step, -step))
            np.testing.assert_allclose(gradient[k], (up - down) / 2e-6, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("jobs", [1, 2, 3])
def test_invert_finds_the_shocks_behind_the_latent_variables(jobs):
    for inputs, *data in alike(jobs):
        log_weight, tape = ghk.forward(inputs, *data, True)
        value = tape[:-1, ghk.SHORTFALL] - tape[-1, ghk.SHORTFALL]
        found, (uniforms, normals) = inputs.copy(), ghk.columns(jobs)[3:5]
        found[uniforms:] = 0.5
        again = ghk.invert(found, *data, tape[:jobs, ghk.LOG_WAGE].copy(), value)
        np.testing.assert_allclose(again, log_weight, rtol=1e-8, atol=1e-9)
        np.testing.assert_allclose(found[uniforms:normals], inputs[uniforms:normals], rtol=1e-6)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA", "JAX"])
def test_the_op_gives_the_kernel_on_every_backend(mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    inputs, order, wage = rows(2)
    x = pt.matrix()
    weight = ghk_log_weight(x, order, wage)
    graph = pickle.loads(pickle.dumps([x, weight, pt.grad(weight.sum(), x)]))
    found = pytensor.function(graph[:1], graph[1:], mode=mode)(inputs)
    for i in range(wage.size):
        alone = inputs[i, :, None].copy(), order[i], wage[i : i + 1]
        expected, tape = ghk.forward(*alone, False)
        np.testing.assert_allclose(found[0][i], expected[0], rtol=1e-7, atol=1e-9)
        np.testing.assert_allclose(found[1][i], ghk.backward(*alone, tape)[:, 0], 1e-6, 1e-7)
