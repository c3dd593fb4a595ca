"""The likelihood-ratio test: its law under the null, and the bounds that change that law."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.models.base import Model
from laborzoo.models.columns import Number
from laborzoo.models.parameters import Parameter
from tests.checks import P


def searchers(rng, n, shape=1.0, reservation=0.69, arrival=0.3):
    """Offer by offer, with no code of ours."""
    offers = rng.gamma(shape, size=(n, 150)) * (rng.random((n, 150)) < arrival)
    first = (offers > reservation).argmax(axis=1)
    return {"duration": first + 1, "wage": offers[np.arange(n), first]}


@pytest.mark.parametrize("samples", [60, pytest.param(600, marks=pytest.mark.slow)])
def test_exponential_within_gamma_is_chi_square_despite_the_lowest_wage(samples, quietly):
    rng, models = np.random.default_rng(1), (lz.McCall(), lz.McCall("gamma"))
    tests = [
        quietly(lz.likelihood_ratio_test, *models, searchers(rng, 3000)) for _ in range(samples)
    ]
    assert {(x.degrees_of_freedom, x.distribution) for x in tests} == {(1, "χ²(1)")}
    print("rejected at 5%:", np.mean([x.p_value < 0.05 for x in tests]))
    assert stats.kstest([x.p_value for x in tests], "uniform").pvalue > P
    assert stats.kstest([x.statistic for x in tests], stats.chi2(2).cdf).pvalue < P
    assert quietly(lz.likelihood_ratio_test, *models, searchers(rng, 3000, 2.0)).p_value < P


def test_a_fixed_reservation_wage_gets_no_p_value_and_is_not_chi_square(quietly):
    rng, free = np.random.default_rng(1), lz.BurdettMortensen()
    fixed = lz.BurdettMortensen(priors={"reservation_wage": 100})
    samples = [400 - 300 * rng.uniform(1 / 3, 1, 200) ** 2 for _ in range(80)]
    tests = [quietly(lz.likelihood_ratio_test, fixed, free, wages) for wages in samples]
    assert all(np.isnan(x.p_value) and "lowest wage bounds" in x.warnings[0] for x in tests)
    found = [x.statistic for x in tests]
    assert stats.kstest(found, stats.chi2(1).cdf).pvalue < P
    assert stats.kstest(found, stats.chi2(2).cdf).pvalue > P
    with pytest.warns(lz.TrustWarning, match="no p-value"):
        assert "Warning" in repr(lz.likelihood_ratio_test(fixed, free, samples[0]))


def test_one_parameter_at_its_edge_halves_the_p_value(quietly):
    rng, models = np.random.default_rng(1), (lz.McCall(priors={"arrival": 1}), lz.McCall())
    tests = [
        quietly(lz.likelihood_ratio_test, *models, searchers(rng, 1000, arrival=1.0))
        for _ in range(150)
    ]
    p = np.array([x.p_value for x in tests])
    assert "mixture" in tests[0].distribution
    assert stats.binomtest(int((p == 1).sum()), p.size).pvalue > P
    assert stats.kstest(p[p < 1], stats.uniform(0, 0.5).cdf).pvalue > P
    assert stats.kstest(p[p < 1], "uniform").pvalue < P


def test_a_missing_type_gets_no_p_value(quietly):
    models = (lz.AlbrechtAxell(types, False) for types in (2, 3))
    test = quietly(lz.likelihood_ratio_test, *models, lz.datasets.load("nlsy_durations"), starts=6)
    assert test.null.log_likelihood == pytest.approx(-2040.64511, abs=1e-4)
    assert (test.degrees_of_freedom, test.distribution) == (2, None)
    assert "share of 0" in test.warnings[0]


def test_a_term_of_a_formula_in_a_model_of_ones_own():
    class Spells(Model):
        name = "spells"
        parameters = {"hazard": Parameter(lz.Prior("Gamma", alpha=2, beta=2))}  # noqa: RUF012
        columns = {"duration": Number(above=0)}  # noqa: RUF012

        def _define(self, spells, given):
            pm.Exponential("duration", given.hazard, observed=spells.duration)

    group = np.arange(200) % 2
    duration = np.random.default_rng(1).exponential(1 + group / 4)
    data, models = (
        {"duration": duration, "x": group},
        (Spells(), Spells(formulas={"hazard": "~ x"})),
    )
    with pytensor.config.change_flags(mode=pytensor.compile.Mode("py", "fast_compile")):
        test = lz.likelihood_ratio_test(*models, data)
    means = duration.reshape(-1, 2).mean(axis=0)
    assert test.statistic == pytest.approx(200 * np.log(means.mean() ** 2 / means.prod()), abs=1e-6)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))
    with pytest.raises(lz.SpecificationError, match="term that the second lacks"):
        lz.likelihood_ratio_test(*models[::-1], data)


@pytest.mark.parametrize(
    ("null", "alternative", "message"),
    [
        (lz.McCall("gamma"), lz.McCall(), "offers is 'gamma' in one"),
        (lz.McCall("lognormal"), lz.McCall("gamma"), "not a special case"),
        (lz.McCall(discount=0.5), lz.McCall("gamma"), "discount is 0.5"),
        (lz.McCall(), lz.McCall("gamma", priors={"offer_shape": 2}), "fixes offer_shape"),
        (lz.McCall(), lz.McCall(priors={"arrival": 0.3}), "fixes arrival"),
        (lz.McCall(), lz.BurdettMortensen(), "different models"),
        (lz.McCall(), lz.McCall(), "nothing to test"),
        (lz.McCall(), "gamma", "Give two models"),
    ],
)
def test_pairs_that_are_not_nested_are_refused(null, alternative, message):
    with pytest.raises(lz.SpecificationError, match=message):
        lz.likelihood_ratio_test(null, alternative, searchers(np.random.default_rng(1), 100))


def test_weights_are_refused():
    with pytest.raises(lz.SpecificationError, match="is no test"):
        lz.likelihood_ratio_test(lz.McCall(), lz.McCall("gamma"), {}, weights="w")
