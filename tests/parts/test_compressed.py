"""A part that is observed many times sums over a few weighted values, where that is safe."""

import numpy as np
import pymc as pm
import pytest
from pymc.distributions.shape_utils import change_dist_size

import laborzoo as lz
from laborzoo.distributions import compressed
from laborzoo.inference.batched import Batched

WAGES = 50 + np.random.default_rng(1).lognormal(5, 0.7, 3000)
LAWS = {
    "smooth": lambda x: lz.MixedEquilibriumWage.dist(40, pm.LogNormal.dist(6, 0.6 * x)),
    "kinked": lambda x: lz.MixedEquilibriumWage.dist(40, pm.Pareto.dist(2, 200 * x)),
    "sharp": lambda x: lz.ReportedWage.dist(lz.EquilibriumWage.dist(60, 900), 0.1 * x),
    "impossible": lambda x: lz.MixedEquilibriumWage.dist(100 * x, pm.LogNormal.dist(6, 0.6)),
}


def model_of(law):
    with pm.Model() as model:
        dist = change_dist_size(LAWS[law](pm.math.exp(pm.Flat("x"))), WAGES.size)
        model.register_rv(dist, "wage", observed=WAGES)
    return model


def sums(law):
    """As a sampler has it, and from the terms."""
    model, points = model_of(law), [{"x": x} for x in np.linspace(-0.5, 1.5, 9)]
    summed, terms = model.compile_logp(), model.compile_logp(model["wage"], sum=False)
    return np.array([(summed(x), terms(x)[0].sum()) for x in points]).T


@pytest.mark.parametrize("law", LAWS)
def test_the_sum_is_that_of_the_terms(law):
    np.testing.assert_allclose(*sums(law), rtol=0, atol=1e-3)


def test_the_rule_is_used_and_would_be_wrong_without_its_check(monkeypatch):
    monkeypatch.setattr(compressed, "_ROUGHNESS", np.inf)
    assert np.ptp(sums("sharp"), axis=0).max() > 0.1


@pytest.mark.parametrize("law", ["smooth", "sharp"])
@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
def test_the_slope_and_a_batch_agree_with_it(law, mode):
    pytest.importorskip(mode.lower())
    model = model_of(law)
    low, high = Batched(model)(np.array([[-1e-5], [1e-5]]))
    assert model.compile_dlogp(mode=mode)({"x": 0.0}) == pytest.approx((high - low) / 2e-5, 1e-5)
