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


def test_the_special_functions_match_scipy():
    z = np.r_[-np.geomspace(1e3, 1e-3, 200), np.linspace(0, 9, 50)]
    log_mass = np.array([ghk_functions.normal_cdf(x)[1] for x in z])
    np.testing.assert_allclose(log_mass, special.log_ndtr(z), rtol=1e-12, atol=1e-15)
    for share in (1e-12, 0.3, 0.999):
        found = [ghk_functions.truncated_quantile(share, np.exp(x), x) for x in log_mass]
        np.testing.assert_allclose(found, special.ndtri_exp(np.log(share) + log_mass), rtol=1e-9)
    x = np.r_[np.linspace(-40, 40, 801), np.geomspace(40, 1e12, 100)]
    found = [ghk_functions.wright_omega(each) for each in x]
    np.testing.assert_allclose(found, special.wrightomega(x), rtol=1e-13)


@pytest.mark.parametrize("jobs", [1, 2, 3])
def test_the_gradient_matches_differences(jobs):
    inputs, order, wage = rows(jobs)
    gradient = ghk.backward(inputs, order, wage, ghk.forward(inputs, order, wage, False)[1])
    for k, step in enumerate(1e-6 * np.eye(inputs.shape[1])):
        up, down = (ghk.forward(inputs + s, order, wage, False)[0] for s in (step, -step))
        np.testing.assert_allclose(gradient[:, k], (up - down) / 2e-6, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("jobs", [1, 2, 3])
def test_invert_finds_the_shocks_behind_the_latent_variables(jobs):
    inputs, order, wage = rows(jobs)
    log_weight, tape = ghk.forward(inputs, order, wage, True)
    value = tape[:, :-1, ghk.SHORTFALL] - tape[:, -1:, ghk.SHORTFALL]
    found, (uniforms, normals) = inputs.copy(), ghk.columns(jobs)[3:5]
    found[:, uniforms:] = 0.5
    again = ghk.invert(found, order, wage, tape[:, :jobs, ghk.LOG_WAGE].copy(), value)
    np.testing.assert_allclose(again, log_weight, rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(found[:, uniforms:normals], inputs[:, uniforms:normals], rtol=1e-6)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA", "JAX"])
def test_the_op_gives_the_kernel_on_every_backend(mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    inputs, order, wage = rows(2)
    x = pt.matrix()
    weight = ghk_log_weight(x, order, wage)
    graph = pickle.loads(pickle.dumps([x, weight, pt.grad(weight.sum(), x)]))
    found = pytensor.function(graph[:1], graph[1:], mode=mode)(inputs)
    expected, tape = ghk.forward(inputs, order, wage, False)
    np.testing.assert_allclose(found[0], expected, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(found[1], ghk.backward(inputs, order, wage, tape), 1e-6, 1e-7)
