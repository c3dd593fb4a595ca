"""``tests/parts`` checks its derivatives on each backend. These are the hard cases."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st

import laborzoo as lz
from laborzoo.custom_ops import fixed_point

PYTHON = pytensor.compile.Mode("py", "fast_compile")


@pytest.mark.parametrize(
    ("step", "start", "expected"),
    [
        (pt.cos, 0, 0.7390851332151607),
        (lambda k: 0.3 * k**0.3 + 0.9 * k, 1e-3, 3 ** (1 / 0.7)),  # Not the repelling zero.
        (lambda x: 1 - 1000 * pt.arctan(x - 1), 30, 1),  # Newton and iteration both overshoot.
        (lambda x: x - pt.log(x), 20, 1),  # Newton's first step leaves the domain.
        (lambda x: 2 * x + 1, 0, -1),
        (lambda x: pt.sin(x) / 2, 1, 0),
        (lambda x: 1 + (1 - 2.0**-24) * x, 0, 2**24),
        (lambda x: 1e-30 + pt.tanh(x) / 2, 1, 2e-30),
        (
            lambda x: x.T / 2 + np.arange(4).reshape(2, 2),
            np.zeros((2, 2)),
            [[0, 8 / 3], [10 / 3, 6]],
        ),
    ],
)
def test_it_finds_the_fixed_point(step, start, expected):
    np.testing.assert_allclose(fixed_point(step, start).eval(mode=PYTHON), expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("step", "start"),
    [
        (lambda x: x + 1, np.zeros(2)),
        (lambda x: x * x + 1, 0),
        (lambda x: x + pt.exp(-x), 0),  # It has one only by rounding.
        (lambda x: pt.switch(x > 0, -1.0, 1.0), 0.3),
        (pt.log, -1),
    ],
)
def test_without_one_it_is_an_error(step, start):
    with pytest.raises(lz.ConvergenceError, match="did not converge"):
        fixed_point(step, start).eval(mode=PYTHON)


@pytest.fixture(scope="module")
def best_policy():
    pay, chains, discount = pt.matrix(), pt.tensor3(), pt.scalar()
    values = fixed_point(lambda v: (pay + discount * chains @ v).max(axis=0), 0 * pay[0])
    return pytensor.function([pay, chains, discount], values, mode=PYTHON)


@given(st.integers(0, 10**6), st.integers(1, 60), st.sampled_from([0.5, 0.99, 0.99999]))
def test_it_solves_any_decision_problem(best_policy, seed, states, discount):
    """Moves are certain, which makes policy iteration long and the gap widen on the way."""
    rng = np.random.default_rng(seed)
    pay = rng.lognormal(0, 3, (3, states)) * rng.choice([-1, 1], (3, states))
    chains = np.eye(states)[(np.arange(states) + rng.integers(-2, 3, (3, states))) % states]
    values = best_policy(pay, chains, discount)
    gap = (pay + discount * chains @ values).max(axis=0) - values
    assert np.abs(gap).max() <= 1e-13 * np.abs(values).max()


def test_a_variable_that_is_not_passed_has_derivatives_of_every_order():
    a = pt.scalar()
    x = fixed_point(lambda x: 1 + a * x, 0.0)
    for _ in range(3):
        x = pt.grad(x, a)
    assert x.eval({a: 0.5}, mode=PYTHON) == pytest.approx(6 / 0.5**4)


def test_in_a_sampler_a_failure_is_rejected_and_counted():
    """x = x² + c has no root once c exceeds a quarter."""
    with pm.Model():
        c = pm.Normal("c", 0.1, 0.1, initval=0.0)
        pm.Normal("y", fixed_point(lambda x, c: x * x + c, 0.0, c), 10, observed=0.0)
        idata = pm.sample(200, tune=200, chains=1, random_seed=1, quiet=True)
    assert idata.posterior["c"].max() <= 0.25
    assert idata.sample_stats["diverging"].any()


def test_a_start_of_the_wrong_shape_is_explained():
    with pytest.raises(lz.SpecificationError, match=r"start has shape \(\), and step returns"):
        fixed_point(lambda x: x / 2 + np.ones(3), 0.0)


def test_a_step_may_use_indices_and_conditions_or_ignore_x():
    a, order, pay = pt.scalar(), pt.lvector(), pt.scalar()

    def step(x):
        return pt.switch(a > 0, a * x[order] / 2, 0) + pay

    x = fixed_point(step, np.zeros(2))[0]
    point = {a: 1.0, order: [1, 0], pay: 3.0}
    assert pt.grad(x, a).eval(point, mode=PYTHON) == pytest.approx(6)
    assert pt.grad(fixed_point(lambda x: a**2, 0.0), a).eval({a: 3.0}, mode=PYTHON) == 6
