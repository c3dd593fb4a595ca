"""The Dirichlet-process models against enumeration, NUTS and their parametric limit."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import laborzoo as lz
from laborzoo.models.burdett_mortensen import samplers
from tests.checks import P, Z, agreement, koop_row, plant, worst_z, z_of_mean
from tests.models.burdett_mortensen.test_likelihood import PARAMS
from tests.reference import koop

EXTENSIONS = ["productivity", "error"]
WAGES = [185.0, 75.0, 420.0, 120.0, 300.0]
MEAN = {"productivity": "log_productivity_mean", "error": "error_mean"}
MEAN_PRIOR = {"productivity": (5.7, 0.3), "error": (0.0, 60.0)}


def two_free(extension):
    """Free the latent mean and the concentration, so that a grid can check everything."""
    mu, sigma = MEAN_PRIOR[extension]
    free = {
        MEAN[extension]: lz.Prior("Normal", mu=mu, sigma=sigma),
        "concentration": lz.Prior("Gamma", alpha=3, beta=1.5),
    }
    return lz.BurdettMortensen(extension, "dirichlet", priors=PARAMS[extension] | free)


def by_enumeration(extension):
    mu, sigma = MEAN_PRIOR[extension]
    means, alphas, k = (
        mu + sigma * np.linspace(-6, 6, 61),
        np.linspace(0.025, 19.975, 400),
        np.arange(6),
    )
    at_one = np.array(
        [
            koop.dirichlet_likelihood_by_clusters(
                WAGES, PARAMS[extension] | {MEAN[extension]: m, "concentration": 1}
            )
            for m in means
        ]
    )
    by_alpha = alphas[:, None] ** k * 120 / special.poch(alphas, 5)[:, None]
    mass = np.einsum(
        "m,mk,a,ak->mak",
        stats.norm.pdf(means, mu, sigma),
        at_one,
        stats.gamma.pdf(alphas, 3, scale=1 / 1.5),
        by_alpha,
    )
    moments = {}
    for name, x in zip(
        (MEAN[extension], "concentration", "clusters"),
        np.meshgrid(means, alphas, k, indexing="ij"),
        strict=True,
    ):
        mean = np.average(x, weights=mass)
        moments[name] = mean, np.sqrt(np.average((x - mean) ** 2, weights=mass))
    return np.log(mass.sum() * 0.2 * sigma * 0.05), moments


@pytest.fixture(scope="module", params=EXTENSIONS)
def small(request):
    return two_free(request.param), *by_enumeration(request.param)


@pytest.mark.parametrize(
    "sampler", ["gibbs", "gibbs-paper", pytest.param("nuts", marks=pytest.mark.slow)]
)
def test_posterior_and_evidence_match_enumeration(small, fit, sampler, validated):
    model, evidence, moments = small
    result = fit(model, WAGES, sampler)
    z = worst_z(result, moments)
    validated(koop_row(model.extension, True), sampler, "exact", f"enumeration, z {z:.1f}")
    assert result.converged
    assert z < Z
    found = (
        result.log_evidence("bridge") if sampler == "nuts" else result.log_evidence("smc", runs=30)
    )
    assert abs(found.value - evidence) < Z * np.hypot(found.se, 1e-3) < 0.2


@pytest.mark.slow
def test_enumeration_catches_a_planted_bug(fit, monkeypatch):
    mutant = plant(
        "burdett_mortensen.urn",
        "values.size, state[CONCENTRATION]",
        "values.size, state[CONCENTRATION] / 3",
        "burdett_mortensen.dirichlet_productivity",
    )
    monkeypatch.setitem(
        samplers.SWEEPERS, ("productivity", "dirichlet"), mutant.DirichletProductivitySweeper
    )
    evidence, moments = by_enumeration("productivity")
    wrong = fit(two_free("productivity"), WAGES)
    assert worst_z(wrong, moments) > Z
    found = wrong.log_evidence("smc", runs=30)
    assert abs(found.value - evidence) > Z * found.se


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "draws"), [("gibbs", 10_000), ("gibbs-paper", 400_000), ("nuts", 6000)]
)
def test_the_error_model_is_exact_with_every_parameter_free(
    entrants, fit, sampler, draws, validated
):
    """By quantiles, because the error's sd has no variance if all five may share one error."""
    wages = entrants["wage"].drop_duplicates()[:5]
    scale = wages.median()
    defaults = {
        "reservation_wage": stats.lognorm(1, scale=scale * np.exp(-1)),
        "productivity": stats.lognorm(1, scale=scale * np.exp(0.5)),
        "error_mean": stats.norm(0, 0.02 * scale),
        "error_precision": stats.gamma(0.5, scale=1 / (0.00125 * scale**2)),
        "concentration": stats.gamma(1.5, scale=5 / 1.5),
    }
    posterior = fit(
        lz.BurdettMortensen("error", "dirichlet"), wages, sampler, draws=draws
    ).scalar_draws

    def worst(priors):
        runs = [koop.dirichlet_error_by_importance(wages, priors, seed) for seed in range(12)]
        scores = []
        for name in runs[0][0]:
            x = posterior[name]
            for cut in np.quantile(x, [0.05, 0.5, 0.95, 0.995]):
                exact = [np.average(run[name] < cut, weights=weights) for run, weights in runs]
                scores.append(z_of_mean(x < cut, np.mean(exact), stats.sem(exact)))
        return np.abs(scores).max()

    z = worst(defaults)
    validated(koop_row("error", True), sampler, "exact", f"all parameters free, z {z:.1f}")
    assert z < Z < worst(defaults | {"concentration": stats.gamma(1.6, scale=5 / 1.5)})


@pytest.mark.slow
@pytest.mark.parametrize("extension", EXTENSIONS)
def test_all_samplers_agree_on_five_wages_and_so_do_the_evidences(
    entrants, fit, extension, validated
):
    model, wages = (
        lz.BurdettMortensen(extension, "dirichlet"),
        entrants["wage"].drop_duplicates()[:5],
    )
    fits = {"nuts": fit(model, wages, "nuts", draws=2500)}
    fits["gibbs"] = fit(model, wages, "gibbs", draws=4000)
    fits["gibbs-paper"] = fit(
        model, wages, "gibbs-paper", draws=400_000 if extension == "error" else 5000
    )
    for sampler in ("gibbs", "gibbs-paper"):
        comparison = lz.compare_fits({name: fits[name] for name in ("nuts", sampler)})
        validated(koop_row(extension, True), sampler, "nuts", f"5 wages: {agreement(comparison)}")
        assert comparison.passed
    exact, sequential = (
        fits["nuts"].log_evidence("bridge"),
        fits["gibbs"].log_evidence("smc", runs=30),
    )
    print(exact, sequential)
    assert abs(exact.value - sequential.value) < Z * np.hypot(exact.se, sequential.se)


@pytest.mark.slow
@pytest.mark.parametrize("extension", EXTENSIONS)
def test_stick_breaking_agrees_with_gibbs(entrants, fit, extension, validated):
    """The default prior lets the base's sd near 0, and NUTS then diverges at the jumps."""
    name, sd, accept = {
        "productivity": ("log_productivity_sd", 0.4, 0.7),
        "error": ("error_sd", 80, 0.58),
    }[extension]
    priors = {"concentration": 1, name: lz.Prior("GammaPrecision", alpha=10, beta=10 * sd**2)}
    model = lz.BurdettMortensen(extension, "dirichlet", priors=priors)
    wages = entrants["wage"].drop_duplicates()[:12]
    nuts = fit(model, wages, "nuts", draws=2000, target_accept=accept)
    comparison = lz.compare_fits({"gibbs": fit(model, wages, "gibbs"), "nuts": nuts})
    detail = f"stick-breaking, 12 wages, a firm prior on the sd: {agreement(comparison)}"
    validated(koop_row(extension, True), "nuts", "nuts", detail)
    assert comparison.passed


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [("both", "normal"), ("productivity", "dirichlet"), ("error", "dirichlet")],
    ids="-".join,
)
def test_the_spread_entrants_converge_by_default(entrants, fit, options):
    result = fit(lz.BurdettMortensen(*options), lz.spread_ties(entrants, 23.74, 1))
    print(result.sampling_seconds, result.notes)
    assert result.converged


@pytest.mark.slow
def test_stick_breaking_reports_its_truncation(entrants, fit):
    model = lz.BurdettMortensen("productivity", "dirichlet", priors={"concentration": 1})
    result = fit(model, entrants[:12], "nuts", draws=20, tune=50, chains=2)
    assert result.idata.posterior.attrs["truncation_error"] == 12 / 2**11
    assert "stopped at 11 atoms" in result.notes[-1]
    assert result.predict(draws=2).shape[0] == 24


@pytest.mark.slow
@pytest.mark.parametrize("extension", EXTENSIONS)
def test_approaches_the_parametric_posterior_as_the_concentration_grows(
    entrants, fit, quietly, extension
):
    wages = lz.spread_ties(entrants[:120], 23.74, 1)
    parametric = fit(lz.BurdettMortensen(extension), wages)
    name = "log_productivity_sd" if extension == "productivity" else "error_sd"

    def gaps(concentration):
        model = lz.BurdettMortensen(extension, "dirichlet", priors={"concentration": concentration})
        result, expected = fit(model, wages, draws=400, tune=200), parametric.summary()
        names = [name, "reservation_wage", MEAN[extension]]
        return result, max(
            abs(
                z_of_mean(result.idata.posterior[n].values, *expected.loc[n, ["mean", "mcse_mean"]])
            )
            for n in names
        )

    assert gaps(1.0)[1] > Z
    limit, gap = gaps(1e14)  # At 1e8 the two highest wages, 6 sds out, still pair up.
    assert gap < Z
    sequential = quietly(limit.log_evidence, particles=100)  # The chains are short.
    exact = quietly(parametric.log_evidence)
    assert abs(sequential.value - exact.value) < Z * np.hypot(sequential.se, exact.se)


def test_the_urn_makes_as_many_clusters_as_it_should():
    """With h close to r, workers in one cluster report nearly the same wage."""
    params = {
        "reservation_wage": 500,
        "productivity": 500 + 1e-7,
        "error_mean": 0,
        "error_sd": 50,
        "concentration": 3,
    }
    model = lz.BurdettMortensen("error", "dirichlet", priors=params)
    by_pymc = pm.draw(model.build(np.arange(1.0, 41))["wage"], 500, random_seed=1)
    by_numpy = np.array([model.simulate({}, 40, seed)["wage"] for seed in range(500)])
    for wages in (by_pymc, by_numpy):
        clusters = 1 + (np.diff(np.sort(wages)) > 1e-6).sum(axis=1)
        assert stats.ttest_1samp(clusters, (3 / (3 + np.arange(40))).sum()).pvalue > P
        assert stats.ttest_1samp(clusters, (4 / (4 + np.arange(40))).sum()).pvalue < P


def test_prediction_follows_the_clusters_and_not_the_base(fit, quietly):
    rng = np.random.default_rng(1)
    wages = koop.draw_offers(rng, 100, rng.choice([200.0, 900.0], 400, p=[0.7, 0.3]), 2, 400)
    model = lz.BurdettMortensen("productivity", "dirichlet", priors={"concentration": 1})
    result = fit(model, wages, draws=200, tune=200)
    assert stats.ks_2samp(result.predict(50, random_seed=1)["wage"], wages).pvalue > P
    lost = quietly(result.counterfactual, minimum_wage=300).loc["jobs_lost"]
    assert abs(lost["mean"] - 0.7) < Z * lost["sd"] < 0.2
    assert "productivity" in result.plot("mixing").axes[0].get_xlabel()


def test_leave_one_out_terms_average_to_the_exact_conditional(fit):
    """p(w₅ | w₁…w₄, θ) is the harmonic mean of the pointwise term over the clusters."""
    params = PARAMS["productivity"] | {"concentration": 2}
    pinned = lz.Prior("Normal", mu=5.644, sigma=1e-6)
    model = lz.BurdettMortensen(
        "productivity", "dirichlet", priors=params | {"log_productivity_mean": pinned}
    )
    inverse = np.exp(-fit(model, WAGES).pointwise_log_likelihood().values[..., 3])
    rest = koop.dirichlet_likelihood_by_clusters(np.delete(WAGES, 3), params).sum()
    expected = rest / koop.dirichlet_likelihood_by_clusters(WAGES, params).sum()
    assert abs(z_of_mean(inverse, expected)) < Z < abs(z_of_mean(inverse, 1.1 * expected))


@pytest.mark.parametrize(
    ("extension", "wages"), [("error", [*WAGES, 120.0]), ("productivity", [*WAGES, 75.0])]
)
def test_says_when_ties_leave_no_proper_posterior(fit, extension, wages):
    model = lz.BurdettMortensen(extension, "dirichlet")
    assert "no proper posterior" in fit(model, wages, draws=2, tune=0).warnings[0]
    assert fit(model, lz.spread_ties(wages, 5, 1), draws=2, tune=0).caveats == ()


def test_refuses_what_it_cannot_do(entrants):
    model = lz.BurdettMortensen("productivity", "dirichlet")
    for call, message in (
        (lambda: model.fit(entrants[:100], "nuts"), "needs more than 60 atoms"),
        (lambda: pm.sample(model=model.build(entrants)), "step=model.gibbs_steps"),
        (
            lambda: model.log_likelihood(entrants, PARAMS["productivity"] | {"concentration": 1}),
            "for 10 wages",
        ),
        (lambda: model.mle(entrants), "has no mle"),
        (lambda: model.fit(entrants.assign(duration=1)), "not durations"),
        (
            lambda: lz.BurdettMortensen("error", "dirichlet", "estimate").fit(entrants, "gibbs"),
            "Fix kappa",
        ),
    ):
        with pytest.raises(lz.LaborzooError, match=message):
            call()


def test_runs_as_a_pymc_step_on_the_real_wages(entrants):
    model = lz.BurdettMortensen("productivity", "dirichlet")
    with model.build(entrants):
        idata = pm.sample(
            10,
            tune=5,
            chains=2,
            cores=1,
            step=model.gibbs_steps("gibbs-paper"),
            random_seed=1,
            quiet=True,
            compute_convergence_checks=False,
        )
    assert (idata.sample_stats["clusters"] > 100).all()
