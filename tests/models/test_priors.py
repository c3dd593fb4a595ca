import json

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import laborzoo as lz
from tests.checks import P

PRIORS = [
    lz.Prior("Normal", mu=1, sigma=2),
    lz.Prior("LogNormal", mu=1, sigma=0.5),
    lz.Prior("HalfNormal", sigma=2),
    lz.Prior("TruncatedNormal", mu=1, sigma=2, lower=0),
    lz.Prior("Uniform", lower=1, upper=4),
    lz.Prior("Exponential", lam=0.5),
    lz.Prior("Gamma", alpha=3, beta=0.5),
    lz.Prior("InverseGamma", alpha=3, beta=5),
    lz.Prior("GammaPrecision", alpha=3, beta=5),
]
each_family = pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: prior.family)


@each_family
def test_pymc_and_scipy_mean_the_same_distribution(prior):
    x = prior.scipy.ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose(prior.logp(x).eval(mode="FAST_COMPILE"), prior.scipy.logpdf(x))
    draws = pm.draw(prior.draw()[1], 1500, random_seed=1, mode="FAST_COMPILE")
    assert stats.kstest(draws, prior.scipy.cdf).pvalue > P
    assert stats.kstest(1.5 * draws, prior.scipy.cdf).pvalue < P


@each_family
def test_follows_a_change_of_unit(prior):
    np.testing.assert_allclose(
        prior.transformed(100).scipy.ppf([0.1, 0.9]), 100 * prior.scipy.ppf([0.1, 0.9])
    )


@each_family
def test_survives_json_and_pymc(prior):
    assert lz.Prior.parse(json.loads(json.dumps(prior.to_json(), allow_nan=False))) == prior
    if prior.family != "GammaPrecision":
        assert lz.Prior.parse(getattr(pm, prior.family).dist(**prior.parameters)) == prior


@pytest.mark.parametrize(
    ("family", "parameters", "message"),
    [
        ("Lognormal", {}, "Did you mean 'LogNormal'"),
        ("Normal", {"mu": 0, "sd": 1}, "takes mu, sigma"),
        ("Normal", {"mu": 0, "sigma": np.inf}, "Improper priors are not supported"),
        ("Gamma", {"alpha": 0, "beta": 0}, "must be a positive number"),
        ("Uniform", {"lower": 2, "upper": 1}, "lower must be below upper"),
    ],
)
def test_bad_priors(family, parameters, message):
    with pytest.raises(lz.SpecificationError, match=message):
        lz.Prior(family, **parameters)


def test_a_hierarchical_dist_is_refused_and_not_frozen_at_one_draw():
    with pytest.raises(lz.SpecificationError, match="Cannot use"):
        lz.Prior.parse(pm.Normal.dist(pm.Normal.dist(), 1))
