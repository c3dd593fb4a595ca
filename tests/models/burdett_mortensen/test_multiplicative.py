"""A measurement error in logs, against integrals over the true wage."""

import itertools
import math

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import laborzoo as lz
from tests.checks import P, Z, worst_z
from tests.models import zoo
from tests.reference import koop

ONE = {"reservation_wage": 72.0, "productivity": 334.0}
MANY = {"reservation_wage": 72.8, "log_productivity_mean": 5.644, "log_productivity_sd": 0.264}
ERROR = {"error_mean": 0.05, "error_sd": 0.3}
CUTS = [100.0, 150.0, 200.0, 300.0]


def in_logs(extension="error", **options):
    return lz.BurdettMortensen(extension, error="multiplicative", **options)


def reported(wage, params, sample="offers", spell=None, top_coded=False):
    true = {name: x for name, x in params.items() if name not in ERROR}
    centre, sd = math.log(wage) + params["error_mean"], params["error_sd"]
    r, p = params["reservation_wage"], params.get("productivity")
    top = koop.max_wage(r, p, params.get("kappa", 2)) if p else math.exp(centre + 8 * sd + 2)

    def integrand(x):
        z = (math.log(x) - centre) / sd
        report = special.ndtr(z) if top_coded else koop.normal_pdf(z, 0, 1) / (sd * wage)
        return koop.job_density(x, true, sample, spell) * report

    points = np.exp(centre + sd * np.array([-8, -3, 0, 3, 8]))
    return koop.quad(integrand, r, top, points, 1e-8 if p else 1e-5, inner=True)


def on_a_grid(log_wage, r, surplus, sd):
    """At κ = 2, offers are uniform in s from 1/3 to 1."""
    s = 1 / 3 + 2 / 3 * (np.arange(200) + 0.5) / 200
    each = stats.norm.logpdf(log_wage[:, None], np.log(r + surplus * (1 - s**2)), sd)
    return (special.logsumexp(each, axis=1) - np.log(s.size) - log_wage).sum()


def test_quadrature_holds_over_a_wide_range_of_markets():
    rng, model, worst = np.random.default_rng(1), in_logs(), 0.0
    for _ in range(60):
        surplus, sd, kappa = np.exp(rng.uniform(*np.log([[0.1, 0.02, 0.2], [10_000, 1.5, 20]])))
        params = {"reservation_wage": 100, "productivity": 100 + surplus, "kappa": kappa}
        params |= {"error_mean": rng.normal(0, 0.1), "error_sd": sd}
        wages = np.sort(model.simulate(params, 10_000, rng)["wage"])[[0, 5000, -1]]
        expected = np.log([reported(wage, params) for wage in wages])
        worst = max(worst, np.abs(model.log_likelihood(wages, params) - expected).max())
    assert worst < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["error", "both"])
def test_earnings_top_coding_and_job_spells(extension):
    params = (ONE if extension == "error" else MANY) | ERROR | {"kappa": 3.0, "layoff_rate": 0.01}
    wages, ends = [(40.0, False), (450.0, False), (250.0, True)], ["unemployment", "job"]
    cases = [(*wage, end) for wage, end in itertools.product(wages, ends)]
    data = pd.DataFrame(cases, columns=["wage", "top_coded", "destination"]).assign(job_duration=60)
    expected = np.log([reported(w, params, "earnings", (60, end), top) for w, top, end in cases])
    model = in_logs(extension, sample="earnings")
    tolerance = 1e-6 if extension == "error" else 1e-4
    np.testing.assert_allclose(model.log_likelihood(data, params), expected, rtol=0, atol=tolerance)
    free = {name: x for name, x in params.items() if name != "error_mean"}
    fixed = {"error_mean": ERROR["error_mean"]}
    built = in_logs(extension, sample="earnings", kappa="estimate", priors=fixed).build(data)
    assert zoo.log_likelihood(built, free) == pytest.approx(expected.sum(), abs=6 * tolerance)


@pytest.mark.parametrize("sample", ["offers", "earnings"])
def test_the_simulator_follows_the_density(sample):
    params, n = ONE | ERROR, 20_000
    model = in_logs(sample=sample, priors=params)
    by_pymc = pm.draw(
        model.build(np.linspace(80, 300, n))["wage"], random_seed=1, mode="FAST_COMPILE"
    )

    def p_value(wage, params):
        above = [1, *(reported(cut, params, sample, top_coded=True) for cut in CUTS), 0]
        return stats.chisquare(np.bincount(np.searchsorted(CUTS, wage)), -n * np.diff(above)).pvalue

    for wage in (model.simulate({}, n, 1)["wage"], by_pymc):
        assert p_value(wage, params) > P > p_value(wage, params | {"error_mean": -0.05})


def test_it_fits_the_entrants_better_than_productivity_does(entrants):
    estimate = in_logs().mle(entrants)
    r, p, sd = (estimate.params[name] for name in (*ONE, "error_sd"))
    expected = on_a_grid(np.log(entrants["wage"].to_numpy()), r, p - r, sd)
    assert estimate.log_likelihood == pytest.approx(expected, abs=0.01)
    assert estimate.log_likelihood == pytest.approx(-7554.0, abs=0.05)


@pytest.mark.slow
def test_the_posterior_on_the_entrants_matches_a_grid(entrants, fit, tmp_path):
    result = fit(in_logs(), entrants, cores=1)
    assert result.warnings == ()
    assert result.check().passed

    logs, counts = np.unique(np.log(entrants["wage"]), return_counts=True)
    s = 1 / 3 + 2 / 3 * (np.polynomial.legendre.leggauss(12)[0] + 1) / 2
    weights = np.polynomial.legendre.leggauss(12)[1] / 2
    surplus, level, sd = np.meshgrid(
        np.arange(2, 440, 4), np.linspace(250, 340, 19), np.linspace(0.3, 0.57, 19), indexing="ij"
    )
    r = level - 14 / 27 * surplus  # The mean offer is r + 14/27 of the surplus.
    p, axes = r + surplus, (*ONE, "error_sd")
    heights = sum(result.priors[n].scipy.logpdf(x) for n, x in zip(axes, (r, p, sd), strict=True))
    true = np.log(p[..., None] - (p - r)[..., None] * s**2)
    for y, count in zip(logs, counts, strict=True):
        heights += count * np.log(np.exp(-(((y - true) / sd[..., None]) ** 2) / 2) @ weights / sd)
    mass = special.softmax(heights)
    assert mass[:-1, 1:-1, 1:-1].sum() > 1 - 1e-4
    moments = {
        name: (mean := (mass * x).sum(), np.sqrt((mass * (x - mean) ** 2).sum()))
        for name, x in zip(axes, (r, p, sd), strict=True)
    }
    assert worst_z(result, moments) < Z

    result.save(tmp_path / "fit.nc")
    assert lz.load(tmp_path / "fit.nc").model == result.model
    assert "in logs" in result.plot().axes[0].get_title()
    assert "in logs" in result.plot("mixing").axes[0].get_xlabel()


@pytest.mark.slow
def test_recovers_a_formula(fit):
    model = in_logs(sample="earnings", top_code=600, formulas={"productivity": "~ skilled"})
    truth = ONE | {"productivity_effects": [0.4], "error_sd": 0.15}
    data = model.simulate(truth, 1000, 1, covariates=pd.DataFrame({"skilled": [0, 1]}))
    result = fit(model, data, chains=2, cores=1)
    assert result.warnings == ()
    table = result.summary().iloc[:4].drop("productivity_effects[skilled]")
    effect = result.summary().loc["productivity_effects[skilled]"]
    assert (abs(table["mean"] - table.index.map(truth)) < Z * table["sd"]).all()
    assert abs(effect["mean"] - 0.4) < Z * effect["sd"] < 0.2


def test_the_priors_of_an_error_in_logs_have_no_unit(entrants):
    dollars, cents = (in_logs()._problem(entrants["wage"] * x).priors for x in (1, 100))
    assert dollars["error_sd"] == cents["error_sd"] == in_logs(priors="paper").priors["error_sd"]
    assert dollars["error_mean"] == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extension": None}, "this model has none"),
        ({"extension": "productivity"}, "this model has none"),
        ({"mixing": "dirichlet"}, "additive error only"),
        ({"priors": {"error_sd": lz.Prior("HalfNormal", sigma=1, relative=True)}}, "has no unit"),
    ],
)
def test_it_is_refused_where_it_means_nothing(options, message):
    with pytest.raises(lz.SpecificationError, match=message):
        in_logs(**options)


def test_a_report_is_positive_even_if_simulated():
    with pytest.raises(lz.DataError, match="zero or negative"):
        in_logs().build({"wage": [-1.0, 100, 200], "simulated": [True] * 3})
