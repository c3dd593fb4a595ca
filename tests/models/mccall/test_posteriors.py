"""Each sampler against quadrature over the prior, and against the other, in every configuration."""

import functools

import numpy as np
import pymc as pm
import pytest
from scipy import special

import laborzoo as lz
from laborzoo.models.mccall import samplers
from tests.checks import Z, agreement, plant, z_of_mean
from tests.reference import mccall

P = lz.Prior
TRUTH = {
    "offer_rate": 1.0,
    "offer_shape": 2.0,
    "log_offer_mean": 0.0,
    "log_offer_sd": 0.6,
    "arrival": 0.3,
    "income": -0.66,
    "error_sd": 0.2,
    "arrival_effects": [0.5],
    "income_effects": [0.5],
    "offer_rate_effects": [-0.3],
}
# Narrow enough that quadrature over them is accurate, given ten spells.
NARROW = {
    "offer_rate": P("LogNormal", mu=0, sigma=0.4),
    "offer_shape": P("Gamma", alpha=8, beta=4),
    "log_offer_mean": P("Normal", mu=0, sigma=0.3),
    "log_offer_sd": P("LogNormal", mu=-0.5, sigma=0.3),
    "arrival": P("Beta", alpha=3, beta=5),
    "income": P("Normal", mu=-0.7, sigma=1),
    "error_sd": P("LogNormal", mu=-1.6, sigma=0.3),
    "arrival_effects": P("Normal", mu=0, sigma=0.7),
    "income_effects": P("Normal", mu=0, sigma=0.7),
    "offer_rate_effects": P("Normal", mu=0, sigma=0.3),
}
WAGES, SPELLS = ["wage"], ["duration", "completed"]
BOTH = [*SPELLS, *WAGES]
BOUNDED = {"income": P("Uniform", lower=-1, upper=1), "arrival": P("Uniform", lower=0.2, upper=0.9)}
# The columns, the options, and the priors that differ from the rest.
CONFIGURATIONS = {
    "§2a, arrival free": (SPELLS, {}, {"offer_rate": 1.0, "income": -0.66}),
    "§2b": (WAGES, {}, {"arrival": 0.3, "income": -0.66}),
    "§2c": (WAGES, {}, {"arrival": 0.3}),
    "§2d": (WAGES, {}, {"income": -0.66}),
    "§2e": (BOTH, {}, {"income": -0.66}),
    "§2f": (BOTH, {}, {}),
    "§3": (BOTH, {"offers": "gamma"}, {}),
    "lognormal": (BOTH, {"offers": "lognormal"}, {}),
    "job loss": (BOTH, {"separation": 0.1}, {}),
    "bounded priors": (BOTH, {}, BOUNDED),
    "error": (BOTH, {"measurement_error": True}, {}),
    "covariates": (BOTH, {"formulas": dict.fromkeys(("arrival", "offer_rate"), "~ x")}, {}),
    "error and covariates": (
        BOTH,
        {"offers": "lognormal", "measurement_error": True, "formulas": {"income": "~ x"}},
        {},
    ),
}


def cases(quick):
    return [pytest.param(c, marks=[pytest.mark.slow] * (c not in quick)) for c in CONFIGURATIONS]


def problem(name, n, narrow):
    columns, options, priors = CONFIGURATIONS[name]
    names = lz.McCall(**options).priors
    model = lz.McCall(**options, priors={n: NARROW[n] for n in names if narrow} | priors)
    covariates = {"x": np.arange(n) % 2} if model.formulas else None
    truth = {name: TRUTH[name] for name in names}
    if "income_effects" in truth:  # So that both groups reject many offers.
        truth["income"] = 0.5
    data = model.simulate(truth, n, 1, censor_at=15, covariates=covariates)
    return model, data[[*columns, *(covariates or ())]].dropna(how="all")


@functools.cache
def by_quadrature(name):
    """The weighted points, and the log evidence with its error."""
    model, data = problem(name, 10, narrow=True)
    priors = {n: getattr(p, "scipy", p) for n, p in model.priors.items()}
    priors["separation"] = model.separation
    count = 2**15 if model.measurement_error else 2**17
    points, log_weights = mccall.weigh_the_prior(priors, model.discount, data, count)
    weights = special.softmax(log_weights)
    return points, weights, special.logsumexp(log_weights) - np.log(count), np.linalg.norm(weights)


def distance_from_quadrature(name, fit):
    """In the mean, and in the mass beyond each tail quantile. Its errors are those of plain MC."""
    (points, weights, *_), scores = by_quadrature(name), []
    for variable, x in points.items():
        draws = fit.idata.posterior[variable].values.reshape(4, -1)
        cuts = np.quantile(x, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf")
        for f in [np.asarray, *(functools.partial(np.less, cut) for cut in cuts)]:
            exact = weights @ f(x)
            scores.append(z_of_mean(f(draws), exact, np.linalg.norm(weights * (f(x) - exact))))
    return np.abs(scores).max()


def check_against_quadrature(name, sampler, fit, validated):
    result = fit(*problem(name, 10, narrow=True), sampler)
    z = distance_from_quadrature(name, result)
    validated(f"McCall, {name}", sampler, "exact", f"quadrature, z {z:.1f}")
    assert result.converged
    assert z < Z
    return result


@pytest.mark.parametrize("name", cases(set(CONFIGURATIONS) - {"error and covariates"}))
def test_gibbs_matches_quadrature(name, fit, validated):
    check_against_quadrature(name, "gibbs", fit, validated)


@pytest.mark.parametrize("name", cases(["§3"]))
def test_nuts_and_the_evidence_match_quadrature(name, fit, quietly, validated):
    evidence = quietly(check_against_quadrature(name, "nuts", fit, validated).log_evidence)
    *_, exact, error = by_quadrature(name)
    assert abs(evidence.value - exact) < Z * np.hypot(evidence.se, error)


@pytest.mark.parametrize("name", cases(["§2e"]))
def test_gibbs_and_nuts_agree_under_the_default_priors(name, fit, validated):
    draws = 2500 if "covariates" in name else 1000  # Both samplers mix slowly there.
    fits = {s: fit(*problem(name, 100, narrow=False), s, draws=draws) for s in ("gibbs", "nuts")}
    comparison = lz.compare_fits(fits)
    validated(f"McCall, {name}", "gibbs", "nuts", agreement(comparison))
    assert comparison.passed


def test_durations_alone_give_the_beta_posterior(fit, validated):
    data = problem("§2a, arrival free", 100, narrow=False)[1]
    fits = {sampler: fit(lz.McCall(), data, sampler) for sampler in ("gibbs", "nuts")}
    exact = (1 + data["completed"].sum()) / (2 + data["duration"].sum())
    for sampler, result in fits.items():
        z = abs(z_of_mean(result.idata.posterior["hazard"].values, exact))
        validated("McCall, §2a", sampler, "exact", f"beta posterior, z {z:.1f}")
        assert z < Z
        assert list(result.summary().index) == ["hazard"]
        assert "Durations alone identify the hazard" in result.warnings[0]
    validated("McCall, §2a", "gibbs", "nuts", agreement(comparison := lz.compare_fits(fits)))
    assert comparison.passed


@pytest.mark.slow
def test_both_checks_catch_a_missing_jacobian(fit, monkeypatch):
    model, data = problem("§2f", 10, narrow=True)
    old = "jacobian += math.log(state[SCALE])"
    mutant = plant("mccall.posterior", old, "pass", "mccall.sweeper")
    monkeypatch.setattr(samplers, "SearchSweeper", mutant.SearchSweeper)
    wrong = fit(model, data, "gibbs")
    assert distance_from_quadrature("§2f", wrong) > Z
    assert lz.compare_fits({"wrong": wrong, "nuts": fit(model, data, "nuts")}).verdict == "disagree"


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["pymc", "numpyro", "blackjax"])
def test_other_nuts_backends(fit, backend, validated):
    result = fit(*problem("§3", 10, narrow=True), backend, cores=1)
    z = distance_from_quadrature("§3", result)
    validated("McCall, §3", backend, "exact", f"quadrature, z {z:.1f}")
    assert result.converged
    assert z < Z


@pytest.mark.parametrize("offers", ["gamma", "lognormal"])
def test_cents_give_the_same_answer_as_dollars(fit, offers):
    model, data = problem("§3" if offers == "gamma" else offers, 100, narrow=False)
    dollars, cents = (
        fit(model, data.assign(wage=data["wage"] * unit), "gibbs").summary() for unit in (1, 100)
    )
    for name, unit in {"reservation_wage": 100, "income": 100, "arrival": 1}.items():
        error = np.hypot(cents["mcse_mean"][name] / unit, dollars["mcse_mean"][name])
        assert abs(cents["mean"][name] / unit - dollars["mean"][name]) < Z * error


def test_plain_pymc_sampling_and_prediction():
    model, data = problem("§2f", 100, narrow=False)
    with model.build(data):
        prior = pm.sample_prior_predictive(200, random_seed=1)
        steps = model.gibbs_steps()
        idata = pm.sample(200, tune=200, step=steps, chains=2, cores=1, random_seed=1, quiet=True)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    # The prior knows nothing of the lowest wage, and the posterior respects it.
    assert (prior.prior["reservation_wage"] > data["wage"].min()).any()
    assert (idata.posterior["reservation_wage"] <= data["wage"].min()).all()
    wage, duration = (predicted.posterior_predictive[name] for name in ("wage", "duration"))
    assert (wage.min("hire") >= idata.posterior["reservation_wage"]).all()
    hazard = idata.posterior["hazard"]
    censored_mean = (1 - (1 - hazard) ** 15) / hazard
    assert abs(z_of_mean((duration / censored_mean).values.ravel(), 1)) < Z
