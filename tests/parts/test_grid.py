"""Each part, under Numba and JAX: its value, its derivatives, its draws and its refusals.

Warnings are errors in these tests, so a fallback to object mode would fail here.
"""

import functools

import cloudpickle
import numpy as np
import pymc as pm
import pymc.sampling.jax  # It tells JAX what to do with PyMC's parameter checks.
import pytensor.tensor as pt
import pytest
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import graph_replace
from scipy import stats

from tests.checks import P, Z
from tests.parts.cases import DISTRIBUTIONS, OPS

CASES = OPS | DISTRIBUTIONS
DRAWS = 4000

# The whole grid takes half an hour to compile. ``make test`` runs these, and leaves the rest.
QUICK = {
    "JAX": CASES.keys()
    - {"reservation_wage, mixture", "BargainedWage, minimum and error", "LadderJob"},
    "NUMBA": {"fixed_point, scalar", "EquilibriumWage", "Spell, geometric", "Below"},
}
QUICK_HESSIANS = {"JAX": {"reservation_wage, exponential", "nash_equilibrium"}, "NUMBA": set()}


def grid(names=CASES, quick=QUICK):
    cells = [
        pytest.param(name, backend, marks=() if name in quick[backend] else pytest.mark.slow)
        for name in names
        for backend in quick
    ]
    return pytest.mark.parametrize(("name", "backend"), cells)


def symbols(case):
    """The numbers of rows are not known until the function is called."""
    t, x = pt.vector("t", shape=(len(case.t),)), pt.matrix("x", shape=(None, len(case.x[0])))
    return t, x, pt.tensor("values", shape=(None, *np.shape(case.values)[1:]))


def arguments(case):
    return [np.array(each, dtype=float) for each in (case.t, case.x, case.values)]


@functools.cache
def graph(name):
    case = CASES[name]
    t, x, values = inputs = symbols(case)
    by_row = case.part(t, x.T, values) if name in OPS else pm.logp(case.part(t, x.T), values)
    return cloudpickle.loads(cloudpickle.dumps((inputs, by_row)))


@functools.cache
def compiled(name, backend):
    """The rows' numbers, and the gradient of their sum."""
    inputs, by_row = graph(name)
    gradient = pt.grad(rewrite_pregrad(by_row.sum()), inputs[0])
    return pm.compile(inputs, [by_row, gradient], mode=backend)


def with_data(name):
    """The parameters and the rows' sum, with the data as constants, as in a model."""
    (t, *data), by_row = graph(name)
    constants = map(pt.constant, arguments(CASES[name])[1:])
    return t, graph_replace(by_row.sum(), dict(zip(data, constants, strict=True)))


@functools.cache
def oracle(name, *shift):
    """By row, with the parameters moved by these shares of themselves."""
    case = CASES[name]
    t, x, values = arguments(case)
    found = [
        case.oracle(t * (1 + np.array(shift or 0)), *row) for row in zip(x, values, strict=True)
    ]
    return np.array(found) if name in OPS else np.log(found)


def allowed(name, differencing):
    return max(differencing, 10 * CASES[name].tolerance)


@grid()
def test_value(name, backend):
    found = compiled(name, backend)(*arguments(CASES[name]))[0]
    np.testing.assert_allclose(found, oracle(name), rtol=0, atol=CASES[name].tolerance)


@functools.cache
def expected_gradient(name):
    steps = 1e-5 * np.eye(len(CASES[name].t))
    return [(oracle(name, *step) - oracle(name, *-step)).sum() / 2e-5 for step in steps]


@grid()
def test_gradient(name, backend):
    found = compiled(name, backend)(*arguments(CASES[name]))[1] * np.array(CASES[name].t)
    limit = allowed(name, 1e-5)
    np.testing.assert_allclose(found, expected_gradient(name), rtol=limit, atol=limit)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_gradient_that_jax_takes_for_its_own_samplers(name):
    import jax

    (t, total), point = with_data(name), np.array(CASES[name].t)
    function = pymc.sampling.jax.get_jaxified_graph([t], [total])
    found = jax.jit(jax.grad(lambda t: function(t)[0]))(point) * point
    limit = allowed(name, 1e-5)
    np.testing.assert_allclose(found, expected_gradient(name), rtol=limit, atol=limit)


@grid(quick=QUICK_HESSIANS)
@pytest.mark.filterwarnings("ignore:Numba will use object mode to run tri_gamma")  # As pm.Gamma.
def test_hessian(name, backend):
    """Along random directions, in which an error in any element shows."""
    (t, total), point, step = with_data(name), np.array(CASES[name].t), 2e-4
    direction, gradient = t.type(), pt.grad(rewrite_pregrad(total), t)
    times_hessian = pm.compile([t, direction], pt.grad(gradient @ direction, t), mode=backend)
    for u, v in np.random.default_rng(0).normal(size=(2, 2, point.size)):
        found = (u * point) @ times_hessian(point, v * point)
        corners = [a * b * oracle(name, *step * (a * u + b * v)) for a in (1, -1) for b in (1, -1)]
        limit = allowed(name, 2e-4)
        assert found == pytest.approx(np.sum(corners) / (4 * step**2), rel=limit, abs=limit)


@grid()
def test_lengths_that_disagree_are_refused(name, backend):
    t, x, values = arguments(CASES[name])
    longer = [np.concatenate([each, each]) for each in (x, values)]
    for pair in [(x, longer[1]), (x[:1], values), (longer[0], values)]:
        with pytest.raises(
            (ValueError, AssertionError, TypeError), match=r"(?i)shape|broadcast|dimensions"
        ):
            np.asarray(compiled(name, backend)(t, *pair)[0])


def misfit(name, backend, draws):
    """How far draws are from the density, in standard errors.

    The score of a parameter that leaves the support alone has mean zero. So has any function of
    the distribution function less its own mean.
    """
    case, scores = CASES[name], []
    t, x = np.array(case.t), np.tile(np.array(case.whole, dtype=float), (DRAWS, 1))
    density = compiled(name, backend)
    assert np.isfinite(density(t, x, draws)[0]).all()
    for step in 1e-5 * t * np.eye(t.size)[list(case.regular)]:
        scores.append(density(t + step, x, draws)[0] - density(t - step, x, draws)[0])
    z = [abs(np.mean(each)) / stats.sem(each) for each in scores]
    if draws.ndim == 1:
        below, at_most = (cdf(name)(each) for each in (draws - period(name), draws))
        ranks = below + (at_most - below) * np.random.default_rng(0).random(DRAWS)
        z.append(Z * np.log(max(stats.kstest(ranks, "uniform").pvalue, 1e-300)) / np.log(P))
    return max(z)


def whole(name):
    case = CASES[name]
    return case.part(pt.constant(np.array(case.t)), pt.constant(np.array([case.whole], float)).T)


def period(name):
    return int(whole(name).dtype == "int64")


@functools.cache
def tails(name):
    """The log density and both log tails. JAX compiles these the sooner."""
    dist, value = whole(name), pt.vector("value")
    outputs = [function(dist, value) for function in (pm.logp, pm.logcdf, pm.logccdf)]
    return pm.compile([value], outputs, mode="JAX")


def cdf(name):
    return lambda values: np.exp(tails(name)(values)[1])


@grid(DISTRIBUTIONS)
@pytest.mark.filterwarnings("ignore:The RandomType SharedVariables")  # As for any draw under JAX.
def test_draws_follow_the_density_and_draws_with_a_planted_bug_do_not(name, backend):
    case = CASES[name]
    t, x = symbols(case)[0], pt.constant(np.tile(np.array(case.whole, dtype=float), (DRAWS, 1)))
    if (name, backend) == ("ReportedWage, gamma offers", "JAX"):
        pytest.skip("PyMC draws a truncated gamma by a quantile function that JAX lacks")
    draw = pm.compile([t], case.part(t, x.T), mode=backend, random_seed=1)
    assert misfit(name, backend, np.asarray(draw(np.array(case.t)), dtype=float)) < Z
    wrong = np.array(case.t)
    wrong[(case.regular or [1])[-1]] /= 2
    assert misfit(name, backend, np.asarray(draw(wrong), dtype=float)) > Z


@pytest.mark.parametrize(
    "name", [n for n, case in DISTRIBUTIONS.items() if np.ndim(case.values) == 1]
)
def test_the_distribution_function_adds_up_the_oracles_density(name):
    case, step = CASES[name], period(name)
    t, x, (low, high) = np.array(case.t), np.array(case.whole), (2.0, 5.0) if step else (1.3, 1.8)
    nodes, weights = (np.arange(3.0, 6), np.ones(3)) if step else legendre(low, high)
    expected = weights @ [case.oracle(t, x, value) for value in nodes]
    _, below, above = np.exp(tails(name)(np.array([low, high, -np.inf, np.inf])))
    assert below[1] - below[0] == pytest.approx(expected, abs=1e-8)
    np.testing.assert_allclose(below + above, 1, atol=1e-8)
    np.testing.assert_allclose(below[2:], [0, 1], atol=1e-12)


def legendre(low, high):
    nodes, weights = np.polynomial.legendre.leggauss(12)
    return low + (nodes + 1) * (high - low) / 2, weights * (high - low) / 2
