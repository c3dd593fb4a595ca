"""The distributions are ordinary ones to PyMC, and hold up away from the grid's easy points."""

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytest
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.utils import ParameterValueError
from scipy import stats

import laborzoo as lz
from tests.checks import P
from tests.reference import koop, parts

PYTHON = pytensor.compile.Mode("py", "fast_compile")
UNIVARIATE = {
    "AcceptedWage": lambda a: lz.AcceptedWage.dist(pm.Gamma.dist(3, 1 / a), 1.0),
    "EquilibriumWage": lambda a: lz.EquilibriumWage.dist(1.0, 4 * a, sample="earnings"),
    "MixedEquilibriumWage": lambda a: lz.MixedEquilibriumWage.dist(1.0, pm.Gamma.dist(4, 1 / a)),
    "ReportedWage": lambda a: lz.ReportedWage.dist(pm.Weibull.dist(2, 3 * a), 0.2),
    "Spell": lambda a: lz.Spell.dist(0.3 / a),
    "Spell, continuous": lambda a: lz.Spell.dist(0.3 / a, continuous=True),
}


def at(graph):
    with np.errstate(all="ignore"):
        return pytensor.function([], graph, mode=PYTHON)()


def draw(dist, draws=1):
    with np.errstate(all="ignore"):
        return pm.draw(dist, draws, random_seed=1, mode=PYTHON)


@pytest.mark.parametrize("name", UNIVARIATE)
def test_censored_truncated_and_mixture_take_it(name):
    make = UNIVARIATE[name]
    with pm.Model() as model:
        a = pm.Normal("a", 1, 0.1)
        pm.Censored("censored", make(a), None, 3, observed=[2, 3])
        pm.Truncated("truncated", make(a), lower=2, observed=[3])
        pm.Mixture("mixture", [0.3, 0.7], [make(a), make(1.5 * a)], observed=[2])
    model = cloudpickle.loads(cloudpickle.dumps(model))
    with np.errstate(all="ignore"):
        found = model.compile_logp(model.observed_RVs, sum=False, mode=PYTHON)({"a": 1.0})

    two, three, other = np.exp([*at(pm.logp(make(1.0), [2, 3])), at(pm.logp(make(1.5), 2))])
    least = np.array([2, 3]) - (name == "Spell")  # A whole number of periods can equal its limit.
    reached = 1 - np.exp(at(pm.logcdf(make(1.0), least)))
    expected = [two, reached[1], three / reached[0], 0.3 * two + 0.7 * other]
    np.testing.assert_allclose(np.exp(np.concatenate(found)), expected, rtol=1e-7)
    assert draw(pm.Truncated.dist(make(1.0), lower=2, size=20)).min() >= 2


@pytest.mark.parametrize("name", UNIVARIATE)
def test_it_has_dims_a_start_and_a_name(name):
    make, kind = UNIVARIATE[name], name.partition(",")[0]
    with pm.Model(coords={"year": range(2), "market": range(3)}) as model:
        dist = change_dist_size(make(pm.Uniform("a", 1, 2, dims="market")), (2, 3))
        model.register_rv(dist, "x", dims=("year", "market"))
    assert len(np.unique(draw(model["x"], 20).reshape(20, 6), axis=1).T) == 6
    with np.errstate(all="ignore"):
        assert np.isfinite(model.compile_logp(mode=PYTHON)(model.initial_point()))
    assert kind in model.str_repr()


def test_an_accepted_wage_is_drawn_however_few_offers_are_accepted():
    offers = stats.gamma(3)
    wages = draw(lz.AcceptedWage.dist(pm.Gamma.dist(3, 1), 200.0, size=1000))
    assert stats.kstest(offers.logsf(200) - offers.logsf(wages), "expon").pvalue > P


def test_the_lognormal_densities_are_those_of_independent_quadrature():
    wages = np.array([75.0, 120, 185, 300, 500])
    mixed = lz.MixedEquilibriumWage.dist(72.8, pm.LogNormal.dist(5.644, 0.264))
    expected = [-5.53978168, -5.37122519, -5.25393934, -6.52549192, -10.8827873]
    np.testing.assert_allclose(at(pm.logp(mixed, wages)), expected, atol=1e-7)
    noisy = lz.ReportedWage.dist(lz.EquilibriumWage.dist(72, 334), 37.2, "additive", bias=-9.8)
    expected = [-6.23442545, -5.77021487, -5.51153369, -5.84981426, -22.67360631]
    np.testing.assert_allclose(at(pm.logp(noisy, wages)), expected, atol=1e-7)


FIRMS = {
    "lognormal": (pm.LogNormal.dist(6, 0.3), parts.lognormal(6, 0.3)),
    "wide lognormal": (pm.LogNormal.dist(6, 1.5), parts.lognormal(6, 1.5)),
    "gamma": (pm.Gamma.dist(3, 0.01), stats.gamma(3, scale=100)),
    "narrow": (pm.Normal.dist(400, 5), stats.norm(400, 5)),
    "uniform": (pm.Uniform.dist(50, 900), stats.uniform(50, 850)),
    "no mean": (pm.Pareto.dist(0.7, 150), stats.pareto(0.7, scale=150)),
    "no cdf": (pm.SkewNormal.dist(mu=200, sigma=200, alpha=3), stats.skewnorm(3, 200, 200)),
    "truncated": (
        pm.Truncated.dist(pm.LogNormal.dist(6, 0.5), 200, 700),
        parts.Truncated(parts.lognormal(6, 0.5), 200, 700),
    ),
}


@pytest.mark.parametrize("name", FIRMS)
def test_any_productivity_from_the_lowest_wage_to_the_far_tail(name):
    firms, reference = FIRMS[name]
    wages, kappa = np.array([100.0001, 130, 300, 370, 390]), np.array([[0.3], [2.0], [40.0]])
    found = at(pm.logp(lz.MixedEquilibriumWage.dist(100, firms, kappa, "earnings"), wages))
    with np.errstate(all="ignore"):
        density = np.vectorize(lambda w, k: parts.mixed_wage(w, 100, reference, k, "earnings"))
        expected = np.log(density(wages, kappa))
    known = expected > -600
    print(f"largest error {np.abs(found[known] - expected[known]).max():.1e}")
    np.testing.assert_allclose(found[known], expected[known], atol=1e-6)
    assert (found[~known] < -600).all()

    rng = np.random.default_rng(1)
    p = reference.isf(rng.random(2000) * reference.sf(max(100, reference.support()[0])))
    ours = draw(lz.MixedEquilibriumWage.dist(100, firms, size=300))
    assert stats.ks_2samp(ours, koop.draw_offers(rng, 100, p, 2.0, p.size)).pvalue > P


@pytest.mark.parametrize("error", ["multiplicative", "additive"])
@pytest.mark.parametrize("sd", [0.003, 0.1, 1.0])
def test_any_true_wage_with_small_and_large_errors(error, sd):
    in_logs, true = error == "multiplicative", stats.weibull_min(3, scale=2)
    accepted = pm.Truncated.dist(pm.Weibull.dist(3, 2), lower=1)
    reports = np.array([np.exp(-5 * sd), 1.0, 1.8, 4.0, 6.0])
    found = at(pm.logp(lz.ReportedWage.dist(accepted, sd, error), reports))
    edges = np.linspace(1, 12, 45)
    expected = [parts.reported(w, true.pdf, edges, sd, 0, in_logs) / true.sf(1) for w in reports]
    print(f"largest error {np.abs(found - np.log(expected)).max():.1e}")
    np.testing.assert_allclose(found, np.log(expected), atol=1e-6)


def test_a_report_that_a_poor_start_makes_absurd_still_has_a_density():
    """A normal wage with a normal error is normal."""
    reports, sd = np.array([-1e4, -30, 0, 8, 60, 1e3]), np.array([[0.01], [1], [30]])
    found = at(pm.logp(lz.ReportedWage.dist(pm.Normal.dist(0, 1), sd, "additive"), reports))
    np.testing.assert_allclose(found, stats.norm.logpdf(reports, 0, np.hypot(1, sd)), rtol=1e-5)
    np.testing.assert_allclose(found[:, 2:4], stats.norm.logpdf([0, 8], 0, np.hypot(1, sd)), 1e-8)


@pytest.mark.parametrize("top_coded", [False, True])
@pytest.mark.parametrize("error_sd", [None, 0.3])
@pytest.mark.parametrize("firms", ["one", "lognormal", "any"])
def test_a_job_with_every_kind_of_wage(firms, error_sd, top_coded):
    """With so large a κ, the employed crowd into the best jobs."""
    params = {"reservation_wage": 1.0, "layoff_rate": 0.3, "kappa": 20.0}
    if firms == "one":
        params["productivity"], wage = 4.0, lz.EquilibriumWage.dist(1, 4, 20, "earnings")
    else:
        params |= {"log_productivity_mean": 1.2, "log_productivity_sd": 0.5}
        dist = pm.LogNormal.dist(1.2, 0.5)
        dist = pm.Truncated.dist(dist, lower=0.1) if firms == "any" else dist
        wage = lz.MixedEquilibriumWage.dist(1, dist, 20, "earnings")
    if error_sd:
        params |= {"error_sd": error_sd, "error_mean": 0.0}
        wage = lz.ReportedWage.dist(wage, error_sd, "additive")
    found = at(pm.logp(lz.Job.dist(wage, 0.3, top_coded=top_coded), [2.5, 1.5, 1]))
    expected = koop.job_density(2.5, params, "earnings", (1.5, "job"), top_coded)
    assert found == pytest.approx(np.log(expected), abs=1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda a: pm.Mixture.dist([0.4, 0.6], pm.LogNormal.dist(a * np.array([5, 6]), a)),
        lambda a: pm.Mixture.dist(
            [0.4, 0.6], [pm.Weibull.dist(2, 300 * a), pm.Gamma.dist(a, 0.01)]
        ),
        lambda a: pm.CustomDist.dist(
            a, dist=lambda a, size: a + pm.LogNormal.dist(5, a, size=size)
        ),
    ],
)
def test_a_nested_distribution_may_depend_on_the_models_variables(make):
    def log_likelihood(a):
        with pm.Model() as model:
            dist = make(a())
            pm.Normal("r", lz.custom_ops.reservation_wage(dist, 10, 0.3, 0.9), 50, observed=300)
            lz.MixedEquilibriumWage("wage", 50, dist, observed=[100.0, 200.0])
            lz.ReportedWage("report", dist, 0.1, observed=[100.0, 200.0])
        with np.errstate(all="ignore"):
            return model.compile_logp(model.observed_RVs, mode=PYTHON)(model.initial_point())

    assert log_likelihood(lambda: pm.Normal("a", 1.25)) == pytest.approx(
        log_likelihood(lambda: 1.25)
    )


def test_a_rough_density_gives_a_close_number_or_none():
    x, y, reports = np.arange(1.0, 8), np.array([0, 3.0, 0, 4, 0, 5, 0]), np.linspace(1, 8, 29)
    found = at(pm.logp(lz.ReportedWage.dist(pm.Interpolated.dist(x, y), 0.5), reports))
    expected = [parts.reported(w, lambda t: np.interp(t, x, y) / 12, x, 0.5) for w in reports]
    assert np.isnan(found).any()
    assert np.nanmax(np.abs(found - np.log(expected))) < 1e-3


def test_scores_give_weights_whose_mean_is_the_likelihood():
    scores = np.random.default_rng(1).normal(size=(20_000, 3))
    tastes = np.array([[1.0, 0.3], [0.3, 0.8]])
    dist = lz.CareerChoice.dist([0.2], [[0.15]], [-0.8, 0.3], tastes, scores=scores)
    weights = np.exp(at(pm.logp(dist, [1, 0.0])))
    expected = parts.career_choice(0.2, 0.15, [-0.8, 0.3], tastes, 1, 0.0)
    assert stats.ttest_1samp(weights, expected).pvalue > P
    assert stats.ttest_1samp(weights, 1.03 * expected).pvalue < P


@pytest.mark.parametrize(
    ("dist", "values"),
    [
        (lz.Spell.dist(0.2), [0, -1, 1.5, np.inf]),
        (lz.Spell.dist([0.0, 0.5], breaks=[3]), [1, 2]),
        (lz.Spell.dist([0.5, 1.0], breaks=[3]), [4, 9]),
        (lz.MixedEquilibriumWage.dist(1, pm.LogNormal.dist(1, 1)), [0.5, -np.inf, np.inf]),
        (lz.MixedEquilibriumWage.dist(1, pm.Uniform.dist(0, 4)), [0.5, 3.7, np.inf]),
        (lz.ReportedWage.dist(pm.Exponential.dist(1), 0.1), [0, -1, np.inf]),
        (lz.Job.dist(lz.EquilibriumWage.dist(1, 4), 0.3), [[5, 1, 0], [2, -1, 0], [2, 1, 2]]),
        (lz.SpellAndWage.dist([1.0], [1.0], 0.3, [1.0], 0.1), [[-1, 1], [1.5, 1], [2, 0], [2, -1]]),
        (
            lz.CareerChoice.dist([0.0], [[1]], [0, 0], np.eye(2)),
            [[3, 0], [1, 2], [0, -1], [0.5, 0]],
        ),
        (lz.WorkHistory.dist([[0, 1], [1, 0]], 0, 2, 1), [[[1, 0]], [[1, 2]], [[3, 1]], [[-1, 1]]]),
    ],
)
def test_outside_the_support_is_minus_infinity(dist, values):
    value = pytensor.tensor.constant(np.array(values, dtype=float))
    assert np.isneginf(at(pm.logp(dist, value))).all()


def test_hazards_of_zero_and_one():
    spell = lz.Spell.dist([0.0, 0.5, 1.0], breaks=[2, 4], first=0)
    np.testing.assert_allclose(np.exp(at(pm.logp(spell, [2, 3, 4]))), [0.5, 0.25, 0.25])
    assert set(draw(change_dist_size(spell, 200))) == {2, 3, 4}
    with pytest.raises(ParameterValueError, match="every spell ends"):
        draw(lz.Spell.dist(0.0))


@pytest.mark.parametrize(
    ("make", "value"),
    [
        (lambda x: lz.Spell.dist(x), 2),
        (lambda x: lz.Spell.dist([0.1, 0.2], shares=[x, 0.5]), 2),
        (lambda x: lz.MixedEquilibriumWage.dist(1, pm.LogNormal.dist(1, x)), 2),
        (lambda x: lz.MixedEquilibriumWage.dist(1, pm.Gamma.dist(x, 1)), 2),
        (lambda x: lz.ReportedWage.dist(pm.Gamma.dist(x, 1), 0.1), 2),
        (lambda x: lz.ReportedWage.dist(pm.Weibull.dist(x, 1), 0.1), 2),
        (lambda x: lz.ReportedWage.dist(lz.EquilibriumWage.dist(1, 4, x), 0.1, "additive"), 2),
        (lambda x: lz.CareerChoice.dist([0.0], x * np.eye(1), [0, 0], np.eye(2)), [1, 0]),
    ],
)
def test_in_a_model_illegal_parameters_give_minus_infinity(make, value):
    with pm.Model() as model:
        model.register_rv(make(pm.Flat("x")), "y", observed=np.array(value))
    with np.errstate(all="ignore"):
        logp = model.compile_logp(mode=PYTHON)
        assert np.isfinite(logp({"x": 0.5}))
        assert logp({"x": -0.5}) == -np.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lz.EquilibriumWage.dist(1, 2, sample="earning"), "Did you mean 'earnings'"),
        (lambda: lz.MixedEquilibriumWage.dist(1, 300.0), "must be a PyMC distribution"),
        (lambda: lz.MixedEquilibriumWage.dist(1, pm.LogNormal("p")), "registered"),
        (lambda: lz.ReportedWage.dist(pm.Normal.dist(5, 1), 0.1), "cannot be negative"),
        (lambda: lz.AcceptedWage.dist(pm.Weibull.dist(2, 1), 1.0), "use pm.Truncated"),
        (lambda: lz.Job.dist(pm.LogNormal.dist(), 0.1), "must be an EquilibriumWage"),
        (lambda: lz.Spell("t", 0.1, observed=[0, 2]), "first=0"),
        (lambda: lz.Spell("t", 0.1, observed=[1.5, 2]), "continuous=True"),
        (lambda: lz.Spell("t", 0.1, observed=[np.nan, 2]), "1 durations of 't' are missing"),
        (lambda: lz.Spell.dist(0.1, completed=[1, 2]), "True or False"),
        (lambda: lz.Spell.dist(0.1, completed=["yes"]), "must hold numbers"),
        (lambda: lz.Spell.dist([0.1, 0.2], breaks=[3, 5]), "2 values for 3 stretches"),
        (lambda: lz.Spell.dist([0.1, 0.2, 0.3], breaks=[5, 3]), "increasing"),
        (lambda: lz.Spell.dist([0.1, 0.2], shares=[0.2, 0.3, 0.5]), "2 values for 3 types"),
        (lambda: lz.Spell.dist(0.1, in_progress=True, completed=False), "never completed"),
        (lambda: lz.WorkHistory.dist(np.ones((2, 3)), 0, 1, 1), "3 values for 2 states"),
        (lambda: lz.CareerChoice.dist([0, 0], np.eye(2), [0, 0], np.eye(3)), "2 values for 3"),
    ],
)
def test_bad_arguments_are_explained(make, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        make()


def test_equilibrium_wage_offers_its_formulas_on_the_class():
    assert at(lz.EquilibriumWage.logp(2, 1, 4, 2)) == pytest.approx(
        np.log(koop.offer_pdf(2, 1, 4, 2))
    )
    assert at(lz.EquilibriumWage.icdf(koop.offer_cdf(2, 1, 4, 2), 1, 4, 2)) == pytest.approx(2)
