"""``EquilibriumWage`` in a user's own model."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import laborzoo as lz
from tests.checks import P
from tests.reference import koop

MARKET = 72.0, 334.0, 2.0
WAGES = np.array([10.0, 72.0, 75.0, 185.0, 304.0, 310.0, 400.0])


def evaluate(graph):
    return graph.eval(mode="FAST_COMPILE")


def test_distribution_functions():
    dist, cdf = lz.EquilibriumWage.dist(*MARKET), koop.offer_cdf(WAGES, *MARKET)
    np.testing.assert_allclose(
        np.exp(pm.logp(dist, WAGES).eval()), [koop.offer_pdf(w, *MARKET) for w in WAGES]
    )
    np.testing.assert_allclose(np.exp(pm.logcdf(dist, WAGES).eval()), cdf, atol=1e-14)
    np.testing.assert_allclose(np.exp(pm.logccdf(dist, WAGES).eval()), 1 - cdf, atol=1e-14)
    np.testing.assert_allclose(pm.icdf(dist, cdf[1:5]).eval(), WAGES[1:5])
    assert koop.quad(lambda w: koop.offer_pdf(w, *MARKET), 72, 185) == pytest.approx(cdf[3])


def test_draws_follow_the_distribution_and_the_check_can_tell():
    draws = pm.draw(lz.EquilibriumWage.dist(72, [334, 600], 2, shape=(5000, 2)), random_seed=1)
    assert stats.kstest(draws[:, 0], koop.offer_cdf, MARKET).pvalue > P
    assert stats.kstest(draws[:, 1], koop.offer_cdf, (72, 600, 2)).pvalue > P
    assert stats.kstest(draws[:, 0], koop.offer_cdf, (72, 334, 3)).pvalue < P


def test_as_a_free_variable_it_starts_and_stays_inside_its_support():
    with pm.Model() as model:
        wage = lz.EquilibriumWage("wage", *MARKET)
    assert koop.offer_cdf(
        evaluate(pm.distributions.distribution.support_point(wage)), *MARKET
    ) == pytest.approx(0.5)
    logp, grid = model.compile_logp(), np.linspace(-25, 25, 501)
    assert np.exp([logp({"wage_interval__": x}) for x in grid]).sum() * 0.1 == pytest.approx(1)


def test_illegal_parameters_have_no_density():
    with pm.Model() as model:
        lz.EquilibriumWage("wage", 72, pm.Flat("p"), observed=80)
    assert model.compile_logp()({"p": 50.0}) == -np.inf


def test_censored_and_mixed_have_the_right_density_and_a_finite_gradient():
    p = pt.dscalar("p")
    censored = pm.Censored.dist(lz.EquilibriumWage.dist(72, p, 2), None, 250)
    mixed = pm.Mixture.dist([0.3, 0.7], lz.EquilibriumWage.dist(72, pt.stack([p, 2 * p]), 2))
    logps = pt.stack([pm.logp(censored, 250.0), pm.logp(censored, 100.0), pm.logp(mixed, 400.0)])
    values, slope = pytensor.function([p], [logps, pt.grad(logps.sum(), p)])(334.0)

    def expected(p):
        return np.log(
            [
                1 - koop.offer_cdf(250, 72, p, 2),
                koop.offer_pdf(100, 72, p, 2),
                0.7 * koop.offer_pdf(400, 72, 2 * p, 2),
            ]
        )

    np.testing.assert_allclose(values, expected(334))
    assert slope == pytest.approx((expected(334.001) - expected(333.999)).sum() / 0.002, rel=1e-5)
    assert pm.draw(censored, 200, random_seed=1, givens={p: 334.0}).max() == 250
    assert 305 < pm.draw(mixed, 200, random_seed=1, givens={p: 334.0}).max() < 602
