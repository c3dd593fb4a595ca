"""The specification, its PyMC model, simulation and maximum likelihood."""

import dataclasses
import json
import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.models.burdett_mortensen import coordinates
from laborzoo.step_methods.points import PointMap
from tests.checks import P, Z
from tests.models.burdett_mortensen.test_likelihood import PARAMS
from tests.reference import koop

Prior = lz.Prior
WAGES = np.array([90.0, 120.0, 150.0, 200.0, 260.0])


def test_is_an_immutable_value():
    model = lz.BurdettMortensen("error", priors="paper")
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.extension = None
    with pytest.raises(TypeError):
        model.priors["kappa"] = 3
    copy = lz.BurdettMortensen(**json.loads(model.to_json())["options"])
    assert copy == model == pickle.loads(pickle.dumps(model))
    assert hash(copy) == hash(model)
    assert eval(repr(model), vars(lz) | {"BurdettMortensen": lz.BurdettMortensen}) == model


def test_one_prior_changes_at_a_time():
    paper = lz.BurdettMortensen(priors="paper")
    changed = lz.BurdettMortensen(priors={**paper.priors, "kappa": 3})
    assert (paper.kappa, changed.kappa) == (2, 3)
    assert changed.priors["productivity"] == Prior("LogNormal", mu=6, sigma=2**0.5)
    assert lz.BurdettMortensen(kappa=3).priors["kappa"] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extension": "productivty"}, "Did you mean 'productivity'"),
        ({"sample": "workers"}, "Unknown sample 'workers'"),
        ({"mixing": "dirichlet"}, "Use it with extension="),
        ({"kappa": -1}, "kappa must be a finite number above 0"),
        ({"kappa": 3, "priors": {"kappa": 4}}, "Give it once"),
        ({"priors": "koop"}, 'None, "paper" or a dict'),
        ({"priors": {"error_sd": 3}}, "Unknown prior name 'error_sd'"),
        ({"priors": {"productivity": "wide"}}, "In the prior for productivity"),
        ({"priors": {"productivity": pm.Flat.dist()}}, "Cannot use"),
        ({"priors": {"productivity": Prior("Normal", mu=400, sigma=50)}}, "gives mass to lower"),
        ({"wage_scale": 0}, "wage_scale must be"),
        ({"top_code": "high"}, "top_code must be"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lz.SpecificationError, match=message):
        lz.BurdettMortensen(**options)


@pytest.mark.parametrize(
    ("priors", "arguments", "message"),
    [
        ({"reservation_wage": 95}, {}, "must be below the lowest wage, 90"),
        ({"productivity": 270}, {}, "no firm pays the highest wage, 260"),
        ({"reservation_wage": 80, "productivity": 70}, {}, "must exceed reservation_wage"),
        ({"reservation_wage": 80, "productivity": 700}, {}, "Every parameter is fixed"),
        (None, {"sampler": "gibs"}, "Did you mean 'gibbs'"),
        (None, {"draws": 0}, "draws must be a whole number"),
        (None, {"random_seed": -1}, "random_seed must be"),
        (None, {"target_accept": 0.9}, "Only NUTS takes target_accept"),
        (None, {"keep_latent": True}, "no latent variables"),
    ],
)
def test_fits_that_cannot_be_made(priors, arguments, message):
    with pytest.raises(lz.LaborzooError, match=message):
        lz.BurdettMortensen(priors=priors).fit(WAGES, **arguments)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"reservation_wage": 70}, "lacks productivity"),
        ({"reservation_wage": 70, "p": 300}, "Unknown parameter 'p'"),
        ({"reservation_wage": np.nan, "productivity": 300}, "reservation_wage must be a finite"),
        ({"reservation_wage": 70, "productivity": 60}, "must exceed reservation_wage"),
    ],
)
def test_bad_params(params, message):
    with pytest.raises(lz.SpecificationError, match=message):
        lz.BurdettMortensen().simulate(params, 10)


def test_the_wage_scale_is_recorded_and_can_be_set(fit):
    assert fit(lz.BurdettMortensen(), WAGES, draws=5, tune=5).wage_scale == 150
    chosen = fit(lz.BurdettMortensen(wage_scale=1000), WAGES, draws=5, tune=5)
    assert chosen.priors["reservation_wage"].scipy.median() == pytest.approx(1000 / np.e)


UNIFORM = {
    "reservation_wage": Prior("Uniform", lower=20, upper=300),
    "productivity": Prior("Uniform", lower=100, upper=500),
}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"priors": UNIFORM, "kappa": "estimate"},
        {"priors": {"productivity": 300}},
        {"priors": {"reservation_wage": 90, "productivity": Prior("Gamma", alpha=3, beta=0.01)}},
        {"extension": "productivity"},
        {"extension": "error", "kappa": "estimate"},
        {"extension": "error", "priors": UNIFORM},
        {"extension": "error", "as_if_many": True},
    ],
)
def test_transforms_invert_and_carry_their_jacobian(options, monkeypatch):
    """The model's density is SciPy's prior × SciPy's likelihood × a numerical Jacobian."""
    if (options := dict(options)).pop("as_if_many", False):
        monkeypatch.setattr(coordinates, "_MANY_WAGES", 1)
    model = lz.BurdettMortensen(**options)
    built, priors = model.build(WAGES), model._problem(WAGES).priors
    points, logp = PointMap(built, built.free_RVs), built.compile_logp(mode="FAST_COMPILE")
    r, p = priors["reservation_wage"], priors.get("productivity", 1e300)
    if isinstance(r, Prior):
        ordered = (
            r.scipy.expect(p.scipy.sf, points=[100])
            if r.family == "Uniform"
            else r.scipy.expect(p.scipy.sf)
            if isinstance(p, Prior)
            else r.scipy.cdf(p)
        )
    else:
        ordered = p.scipy.sf(r)

    def natural(x):
        return points.to_natural(
            {v.name: each for v, each in zip(built.value_vars, x, strict=True)}
        )

    for x in np.random.default_rng(1).uniform(-3, 3, (6, len(built.value_vars))):
        values = natural(x)
        point = points.to_point(values)
        np.testing.assert_allclose(list(point.values()), x, atol=1e-7)
        slopes = [
            np.subtract(list(natural(x + h).values()), list(natural(x - h).values())) / 2e-5
            for h in 1e-5 * np.eye(x.size)
        ]
        expected = sum(priors[name].scipy.logpdf(value) for name, value in values.items())
        expected += sum(np.log(koop.job_density(w, {**priors, **values})) for w in WAGES)
        assert logp(point) == pytest.approx(
            expected + np.linalg.slogdet(slopes)[1] - np.log(ordered), abs=1e-4
        )


def test_the_prior_is_restricted_to_p_above_r_and_knows_nothing_of_the_data():
    with lz.BurdettMortensen(priors="paper").build(WAGES):
        idata = pm.sample_prior_predictive(4000, random_seed=1)
    r, p = np.random.default_rng(2).lognormal([5, 6], 2**0.5, (100_000, 2)).T
    for name, unrestricted in {"reservation_wage": r, "productivity": p}.items():
        draws = idata.prior[name].values.ravel()
        assert stats.ks_2samp(draws, unrestricted[p > r]).pvalue > P
        assert stats.ks_2samp(draws, unrestricted).pvalue < P
    assert (idata.prior_predictive["wage"] >= idata.prior["reservation_wage"]).all()


@pytest.mark.parametrize("extension", PARAMS)
@pytest.mark.parametrize("sample", ["offers", "earnings"])
def test_both_simulators_follow_the_density(extension, sample):
    params, n = PARAMS[extension], 20_000
    model = lz.BurdettMortensen(extension, sample=sample, priors=params)
    by_pymc = pm.draw(model.build(np.linspace(80, 300, n))["wage"], random_seed=1)
    cuts = [100.0, 150.0, 200.0, 250.0]

    def p_value(wage, sample):
        above = [1, *(koop.job_density(cut, params, sample, top_coded=True) for cut in cuts), 0]
        return stats.chisquare(np.bincount(np.searchsorted(cuts, wage)), -n * np.diff(above)).pvalue

    assert p_value(model.simulate({}, n, 1)["wage"], sample) > P
    assert p_value(by_pymc, sample) > P
    assert p_value(by_pymc, "offers" if sample == "earnings" else "earnings") < P


def test_a_negative_simulated_report_is_accepted_only_where_it_can_occur(fit):
    data = lz.BurdettMortensen("error").simulate(PARAMS["error"] | {"error_sd": 90}, 300, 1)
    assert (data["wage"] < 0).any()
    assert "simulated observations" in repr(
        fit(lz.BurdettMortensen("error"), data, draws=5, tune=5)
    )
    for model, rows in (
        (lz.BurdettMortensen(), data),
        (lz.BurdettMortensen("error"), data["wage"]),
    ):
        with pytest.raises(lz.DataError, match="zero or negative"):
            model.build(rows)


def test_basic_mle_is_the_closed_form(entrants):
    estimate = lz.BurdettMortensen().mle(entrants)
    r, p = 54.69, (1481.48 - 54.69 / 9) * 9 / 8
    assert estimate.params == pytest.approx({"reservation_wage": r, "productivity": p, "kappa": 2})
    assert estimate.log_likelihood == pytest.approx(
        sum(np.log(0.75 / np.sqrt((p - r) * (p - entrants["wage"]))))
    )
    assert list(estimate.summary().index) == ["reservation_wage", "productivity"]


@pytest.mark.slow
@pytest.mark.parametrize("extension", [None, "productivity", "error"])
def test_mle_errors_match_the_spread_over_simulated_samples(extension):
    truth = PARAMS[extension] | ({"error_mean": 0, "error_sd": 15} if extension == "error" else {})
    model, samples = lz.BurdettMortensen(extension), 40
    estimates = [model.mle(model.simulate(truth, 400, seed)) for seed in range(samples)]
    for name in estimates[0].standard_errors:
        scores = np.array(
            [(e.params[name] - truth[name]) / e.standard_errors[name] for e in estimates]
        )
        if extension != "error" and name in ("reservation_wage", "productivity"):
            assert abs(np.abs(scores).mean() - 1) < Z / np.sqrt(samples)  # One-sided, exponential.
        else:
            assert stats.kstest(scores, "norm").pvalue > P
            assert stats.chi2.sf((scores**2).sum(), samples) > P
            assert (
                stats.chi2.sf(((2 * scores) ** 2).sum(), samples) < P
            )  # Half the error is caught.


def test_mle_says_when_the_data_do_not_identify_the_model(entrants):
    with pytest.warns(lz.TrustWarning, match="do not identify"):
        estimate = lz.BurdettMortensen("error").mle(entrants)
    assert np.isnan(list(estimate.standard_errors.values())).all()
    wage = entrants["wage"]
    assert estimate.log_likelihood == pytest.approx(
        stats.norm(wage.mean(), wage.std(ddof=0)).logpdf(wage).sum()
    )
