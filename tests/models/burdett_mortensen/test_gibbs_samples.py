"""Gibbs on earnings samples and top-coded wages. Its joint tests are in tests/step_methods."""

import itertools
import math
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.step_methods.burdett_mortensen import both, conditionals, error, productivity, state
from tests.checks import P, Z, agreement, koop_row, worst_z
from tests.reference import koop
from tests.step_methods.test_draws import p_value, parameters

MODULES = {"productivity": productivity, "error": error, "both": both}
PLACES = {
    "reservation_wage": "reservation",
    "log_productivity_mean": "mean",
    "log_productivity_sd": "sd",
}
SAMPLES = {
    "earnings": ("earnings", False),
    "top-coded offers": ("offers", True),
    "top-coded earnings": ("earnings", True),
}

# Made up. One cap is below r, two lie among the exact wages, and the common one is above them.
FEW = pd.DataFrame(
    {
        "wage": [131.0, 60, 96, 190, 152, 110, 118, 175, 104, 150],
        "top_coded": [False, True, False, False, False, True, False, False, False, True],
    }
)
TOP_CODE = 170.0
PRIORS = {
    "reservation_wage": lz.Prior("LogNormal", mu=4.4, sigma=0.3),
    "productivity": lz.Prior("LogNormal", mu=5.3, sigma=0.3),
    "log_productivity_mean": lz.Prior("Normal", mu=5.0, sigma=0.3),
    "log_productivity_sd": lz.Prior("GammaPrecision", alpha=6, beta=1),
    "error_mean": lz.Prior("Normal", mu=3, sigma=10),
    "error_sd": lz.Prior("GammaPrecision", alpha=6, beta=3000),
}
BY_SCIPY = {
    "reservation_wage": stats.lognorm(0.3, scale=math.exp(4.4)),
    "productivity": stats.lognorm(0.3, scale=math.exp(5.3)),
    "log_productivity_mean": stats.norm(5.0, 0.3),
    "log_productivity_sd": stats.gengamma(6, -2),
    "error_mean": stats.norm(3, 10),
    "error_sd": stats.gengamma(6, -2, scale=math.sqrt(3000)),
}


def row(extension):
    return f"{koop_row(extension)}, earnings or top-coding"


def own(extension, values):
    """Those of the parameters that a variant has."""
    return {n: x for n, x in values.items() if n in lz.BurdettMortensen(extension).priors}


def vector(params, sample):
    named = {PLACES.get(name, name): x for name, x in params.items()}
    return parameters(**named, earnings=sample == "earnings")


def few(extension, seen, **options):
    """A model, its data, and the wages and flags that these amount to."""
    sample, capped = SAMPLES[seen]
    options |= {"sample": sample, "top_code": TOP_CODE if capped else None}
    model = lz.BurdettMortensen(extension, priors=own(extension, PRIORS), **options)
    if capped:
        flags = FEW["top_coded"] | (FEW["wage"] >= TOP_CODE)
        return model, FEW, (FEW["wage"].clip(upper=TOP_CODE), flags, sample)
    exact = FEW[~FEW["top_coded"]]
    return model, exact[["wage"]], (exact["wage"], exact["top_coded"], sample)


def case(*values, slow=True):
    return pytest.param(*values, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize(
    ("extension", "markets", "tolerance"),
    [
        case("productivity", 12, 1e-6),
        ("error", 20, 1e-6),
        case("both", 3, 1e-4),
    ],
)
def test_collapsed_likelihood_matches_adaptive_quadrature(extension, markets, tolerance):
    rng, worst = np.random.default_rng(1), 0.0

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    for kappa in np.geomspace(0.2, 20, markets):
        everything = {
            "reservation_wage": 100.0,
            "productivity": 100 + between(0.1, 3000),
            "log_productivity_mean": np.log(between(80, 2000)),
            "log_productivity_sd": between(0.05, 1.5),
            "error_mean": rng.normal(0, 10),
            "error_sd": between(2, 300),
        }
        params = own(extension, everything) | {"kappa": kappa}
        wages = lz.BurdettMortensen(extension).simulate(params, 10_000, rng)["wage"]
        for wage, (sample, capped) in itertools.product(
            wages.quantile([0, 0.5, 1]), SAMPLES.values()
        ):
            found = MODULES[extension].log_wage_density(wage, vector(params, sample), capped)
            expected = koop.job_density(wage, params, sample, top_coded=capped)
            worst = max(worst, abs(found - np.log(expected)))
    assert worst < tolerance


def given_market(wage, r, p, kappa, seen):
    """The density of a true wage, or the chance of at least it."""
    sample, capped = SAMPLES[seen]
    below = float(koop.offer_cdf(wage, r, p, kappa))
    climb = 1 + kappa * (1 - below) if sample == "earnings" else 1.0
    if capped:
        return 1 - below / climb
    return koop.offer_pdf(wage, r, p, kappa) * (1 + kappa) / climb**2


@pytest.mark.parametrize(
    ("seen", "wage", "mean", "falls_back"),
    [
        ("earnings", 72.801, 5.0, True),
        ("earnings", 185.0, 6.0, False),
        ("top-coded earnings", 185.0, 5.0, False),
        ("top-coded offers", 3000.0, -40.0, True),
    ],
)
def test_log_productivity(seen, wage, mean, falls_back):
    rng, counts = np.random.default_rng(1), np.zeros(3, dtype=np.int64)
    sample, capped = SAMPLES[seen]
    at = vector({"reservation": 72.8, "mean": mean, "sd": 0.5}, sample)
    drawn = [productivity.draw_log_productivity(rng, wage, at, counts, capped) for _ in range(3000)]
    lower = math.log(72.8 + (wage - 72.8) * 9 / 8) + 1e-13

    def density(x):
        bell = math.exp(2 * ((lower - mean) ** 2 - (x - mean) ** 2))
        return bell * given_market(wage, 72.8, math.exp(x), 2.0, seen)

    assert (counts[state.FALLBACKS] > 900) == falls_back
    assert p_value(drawn, density, lower, lower + 4) > P


@pytest.mark.parametrize(
    ("seen", "wage", "kappa", "r", "falls_back"),
    [
        ("earnings", 250.0, 2.0, 72.0, False),
        ("earnings", 150.0, 50.0, 72.0, True),
        ("top-coded offers", 80.0, 2.0, 72.0, False),
        ("top-coded offers", 1500.0, 0.5, -3000.0, True),
        ("top-coded earnings", 3200.0, 0.5, 333.0, False),
    ],
)
def test_error(seen, wage, kappa, r, falls_back):
    rng, counts = np.random.default_rng(1), np.zeros(3, dtype=np.int64)
    sample, capped = SAMPLES[seen]
    market = {"reservation": r, "productivity": 334, "kappa": kappa}
    at = vector(market | {"error_mean": 9.8, "error_sd": 37.2}, sample)
    drawn = np.array([error.draw_error(rng, wage, at, counts, capped) for _ in range(3000)])
    h = koop.max_wage(r, 334, kappa)

    def density(shortfall):
        surprise = ((h - shortfall - wage - 9.8) ** 2 - min(h - wage - 9.8, 0) ** 2) / 37.2**2
        return math.exp(-surprise / 2) * given_market(h - shortfall, r, 334, kappa, seen)

    assert (counts[state.FALLBACKS] > 900) == falls_back
    assert p_value(h - wage - drawn, density, 1e-12, 500) > P


@pytest.mark.parametrize(("p", "workers"), [(450.0, 400), (900.0, 5), (900.0, 400)])
def test_reservation_wage(p, workers):
    rng, counts = np.random.default_rng(1), np.zeros(3, dtype=np.int64)
    least, r, drawn, prior = p - 9 * (p - 405), 80.0, [], (4.0, 1.0)
    for _ in range(10_000):
        r = conditionals.draw_reservation_wage(
            rng, r, (least, 100.0), np.array([p]), workers, prior, counts, True
        )
        drawn.append(r)

    def density(r):
        return koop.normal_pdf(math.log(r), *prior) / r * (1 - r / p) ** (workers / 2)

    assert p_value(drawn[::10], density, max(least, 1e-3), 100) > P


@cache
def by_importance(extension, seen):
    power = {None: 14, "both": 10}.get(extension, 11)
    wages = few(extension, seen)[2]
    return koop.posterior_by_importance(*wages, own(extension, BY_SCIPY), power=power)


@pytest.mark.parametrize(
    ("extension", "sampler", "seen"),
    [
        *(
            case(e, s, seen, slow=e == "error" or (s, seen) != ("gibbs", "top-coded earnings"))
            for e in (None, "productivity", "error")
            for s in ("gibbs", "gibbs-paper")
            for seen in SAMPLES
        ),
        case("both", "gibbs", "top-coded earnings"),
    ],
)
def test_posterior_matches_quasi_monte_carlo(fit, extension, sampler, seen, validated):
    model, data, _ = few(extension, seen)
    moments, rounding = by_importance(extension, seen)
    draws = 50_000 if sampler == "gibbs-paper" else 500 if extension == "both" else 1500
    result = fit(model, data, sampler, draws=draws, tune=500)
    z = worst_z(result, moments, rounding)
    validated(row(extension), sampler, "exact", f"{seen}, {len(data)} wages, z {z:.1f}")
    assert rounding < 0.03
    assert result.converged
    assert z < Z


@pytest.mark.slow
@pytest.mark.parametrize("extension", [None, "productivity"])
def test_in_a_larger_model_with_kappa_and_a_hyperparameter_sampled(extension):
    model, data, wages = few(extension, "top-coded earnings", kappa="estimate")
    priors = own(extension, BY_SCIPY) | {"kappa": stats.lognorm(1, scale=2)}
    moments, rounding = koop.posterior_by_importance(*wages, priors, power=12 if extension else 15)
    name = "log_productivity_mean" if extension else "reservation_wage"
    with pm.Model():
        # An sd of 0.18 around a centre with an sd of 0.24 amounts to the prior in PRIORS.
        centre = pm.Normal("centre", PRIORS[name].values[0], 0.24)
        if extension:
            mine = pm.Normal("mine", centre, 0.18)
        else:
            mine = lz.Below("mine", pm.LogNormal.dist(centre, 0.18), wages[0][~wages[1]])
        model.define(data, **{name: mine})
        [step] = model.gibbs_steps()
        options = {"chains": 2, "cores": 1, "quiet": True, "compute_convergence_checks": False}
        idata = pm.sample(2500, tune=300, step=step, random_seed=1, **options)
    assert len(step.vars) == len(priors) - 1  # All but kappa.
    moments["mine"] = moments.pop(name)
    assert rounding < 0.05
    assert worst_z(SimpleNamespace(idata=idata), moments, rounding) < Z


@pytest.fixture(scope="module")
def entrants_fit(entrants, fit):
    """Top-coding is at 700 for all, and at 400 to 490 for every third worker."""
    place = np.arange(len(entrants))
    cap = np.where(place % 3, np.inf, 400 + 10 * (place % 10))
    flagged = {"wage": np.minimum(entrants["wage"], cap), "top_coded": entrants["wage"] >= cap}

    @cache
    def run(extension, seen, sampler):
        sample, capped = SAMPLES[seen]
        model = lz.BurdettMortensen(extension, sample=sample, top_code=700 if capped else None)
        draws = 1000
        if sampler == "gibbs-paper":  # Slowest in the basic model, where drawn wages hold p still.
            draws = 4000 if extension else 30_000
        data = pd.DataFrame(flagged) if capped else entrants
        return fit(model, data, sampler, draws=draws, cores=1)

    return run


@pytest.mark.slow
@pytest.mark.parametrize("seen", ["earnings", "top-coded offers"])
@pytest.mark.parametrize(
    ("extension", "sampler"),
    [*itertools.product([None, "productivity"], ["gibbs", "gibbs-paper"]), ("error", "gibbs")],
)
def test_agrees_with_nuts_on_the_real_wages(entrants_fit, extension, sampler, seen, validated):
    comparison = lz.compare_fits({s: entrants_fit(extension, seen, s) for s in (sampler, "nuts")})
    validated(row(extension), sampler, "nuts", f"entrants as {seen}: {agreement(comparison)}")
    assert comparison.passed


@pytest.mark.slow
def test_both_agrees_with_nuts(fit, validated):
    model, data, _ = few("both", "top-coded earnings")
    options = {"chains": 2, "tune": 300, "cores": 1}
    fits = {
        "gibbs": fit(model, data, "gibbs", **options),
        "nuts": fit(model, data, "nuts", target_accept=0.9, **options),
    }
    comparison = lz.compare_fits(fits)
    validated(row("both"), "gibbs", "nuts", f"10 top-coded earnings: {agreement(comparison)}")
    assert comparison.passed


@pytest.mark.slow
def test_the_entrants_earnings_match_quasi_monte_carlo(entrants, entrants_fit, validated):
    scale = entrants["wage"].median()
    priors = {
        "reservation_wage": stats.lognorm(1, scale=scale * math.exp(-1)),
        "log_productivity_mean": stats.norm(math.log(scale) + 0.5, 1),
        "log_productivity_sd": stats.gengamma(1, -2, scale=math.sqrt(0.03)),
    }
    proposals = {
        "reservation_wage": stats.beta(1, 0.5, 40, entrants["wage"].min() - 40),
        "log_productivity_mean": stats.t(5, 6.0, 0.02),
        "log_productivity_sd": stats.t(30, 0.415, 0.017),
    }
    wages = entrants["wage"], np.zeros(len(entrants)), "earnings"
    moments, rounding = koop.posterior_by_importance(*wages, priors, proposals, power=9, runs=8)
    z = worst_z(entrants_fit("productivity", "earnings", "gibbs"), moments, rounding)
    validated(row("productivity"), "gibbs", "exact", f"entrants as earnings, z {z:.1f}")
    assert rounding < 0.03
    assert z < Z


def test_auto_is_gibbs_and_keeps_each_workers_productivity(fit):
    model, data, (wage, _, _) = few("productivity", "top-coded earnings")
    result = fit(model, data, draws=100, tune=20, chains=1, keep_latent=True)
    p = np.exp(result.idata["latent"]["log_productivity"].values)
    r = result.idata.posterior["reservation_wage"].values[..., None]
    assert result.sampler == "gibbs"
    assert (koop.max_wage(r, p, 2.0) >= wage.to_numpy()).all()


@pytest.mark.parametrize("extension", ["error", "both"])
def test_refuses_a_multiplicative_error(extension):
    with pytest.raises(lz.SamplerError, match="do not cover a multiplicative error"):
        lz.BurdettMortensen(extension, error="multiplicative").fit(FEW, "gibbs")
