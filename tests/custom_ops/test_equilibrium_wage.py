import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from laborzoo.custom_ops import equilibrium_wage_logpdf
from tests.reference import koop

BACKENDS = ["NUMBA", "JAX", "FAST_COMPILE"]
POINT = np.array([185.0, 72.0, 334.0, 2.0])


@pytest.fixture(scope="module", params=BACKENDS)
def value_and_gradient(request):
    """Warnings are errors in these tests, so a fallback to object mode would fail here."""
    x = pt.vector("x", shape=(4,))
    density = equilibrium_wage_logpdf(*x)
    return pytensor.function([x], [density, pt.grad(density, x)], mode=request.param)


@given(
    r=st.floats(1, 1e4),
    surplus=st.floats(0.1, 1e4),
    kappa=st.floats(0.05, 50),
    at=st.floats(0.01, 0.99),
)
def test_value_and_gradient_match_the_formula(value_and_gradient, r, surplus, kappa, at):
    p = r + surplus
    x = np.array([r + at * (koop.max_wage(r, p, kappa) - r), r, p, kappa])
    value, gradient = value_and_gradient(x)
    assert value == pytest.approx(np.log(koop.offer_pdf(*x)), abs=1e-9)
    steps = 1e-5 * np.array([surplus * min(kappa, 1)] * 3 + [kappa])
    for slope, step in zip(gradient, np.diag(steps), strict=True):
        change = np.log(koop.offer_pdf(*x + step) / koop.offer_pdf(*x - step))
        assert slope == pytest.approx(change / (2 * step.sum()), rel=1e-3)


@pytest.mark.parametrize(
    ("place", "bad"),
    [
        (0, 71.9),
        (0, 305.0),
        (0, 400.0),
        (0, np.inf),
        (2, 72.0),
        (2, 10.0),
        (3, 0.0),
        (3, -1.0),
        (3, -5.0),
    ],
)
def test_outside_the_support_is_minus_infinity_with_zero_gradient(value_and_gradient, place, bad):
    value, gradient = value_and_gradient(np.where(np.arange(4) == place, bad, POINT))
    assert value == -np.inf
    assert (np.asarray(gradient) == 0).all()


@pytest.mark.parametrize("place", range(4))
def test_nan_stays_nan(value_and_gradient, place):
    assert np.isnan(value_and_gradient(np.where(np.arange(4) == place, np.nan, POINT))[0])


@given(r=st.floats(1, 1e4), surplus=st.floats(0.1, 1e4))
def test_both_ends_are_in_the_support(value_and_gradient, r, surplus):
    for wage in (r, koop.max_wage(r, r + surplus, 2.0)):
        assert np.isfinite(value_and_gradient(np.array([wage, r, r + surplus, 2.0]))[0])


@pytest.mark.parametrize("backend", BACKENDS)
def test_broadcasts_values_and_gradients(backend):
    wage, p = pt.tensor("wage", shape=(3, 1)), pt.vector("p", shape=(2,))
    density = equilibrium_wage_logpdf(wage, 50, p, 2)
    assert density.type.shape == (3, 2)
    wages, ps = np.array([[60.0], [100.0], [150.0]]), np.array([200.0, 400.0])
    value, by_p = pytensor.function([wage, p], [density, pt.grad(density.sum(), p)], mode=backend)(
        wages, ps
    )
    np.testing.assert_allclose(np.exp(value), np.vectorize(koop.offer_pdf)(wages, 50, ps, 2))
    np.testing.assert_allclose(by_p, (-0.5 / (ps - 50) - 0.5 / (ps - wages)).sum(axis=0))


def test_jax_differentiates_it_without_nan():
    import jax
    from pymc.sampling.jax import get_jaxified_graph

    x = pt.vector("x", shape=(4,))
    density = get_jaxified_graph([x], [equilibrium_wage_logpdf(*x)])
    gradient = jax.grad(lambda x: density(x)[0])
    np.testing.assert_allclose(
        gradient(POINT), [0.5 / 149, 0.5 / 262, -0.5 / 149 - 0.5 / 262, -1 / 6]
    )
    assert (gradient(np.array([400.0, 72, 334, 2])) == 0).all()


def test_pickles():
    copy = pickle.loads(pickle.dumps(equilibrium_wage_logpdf(*POINT)))
    assert copy.eval(mode="FAST_COMPILE") == pytest.approx(np.log(koop.offer_pdf(*POINT)))
