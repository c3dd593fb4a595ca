"""Each sampler against quadrature, and against the other."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.models.burdett_mortensen import samplers
from tests.checks import P, Z, agreement, koop_row, plant, worst_z
from tests.reference import koop

EXTENSIONS = [None, "productivity", "error"]

# By quadrature, independently of this project: the real wages under the paper's priors.
MOMENTS = {
    None: {
        "reservation_wage": (52.529, 2.164),
        "productivity": (1661.311, 1.244),
        "max_wage": (1482.558, 1.079),
    },
    "productivity": {
        "reservation_wage": (54.242, 0.448),
        "log_productivity_mean": (6.2110, 0.01697),
        "log_productivity_sd": (0.36120, 0.01304),
    },
}
EVIDENCE = {None: -9011.986, "productivity": -7614.865}

GROUPS = {
    "8 workers": "ethnicity == 'afam' and education == 18 and region == 'west'",
    "16 workers": "ethnicity == 'afam' and education == 12 and region == 'west' and experience < 6",
    "42 workers": "ethnicity == 'afam' and education == 16 and region == 'northeast'",
    "top wage 18,777": "education == @schooling and experience == @years",
    "part-time": "parttime == 'yes' and region == 'west' and education == 12",
}


@pytest.mark.parametrize(
    ("extension", "sampler"),
    [
        *((e, s) for e in MOMENTS for s in ("gibbs", "gibbs-paper")),
        (None, "nuts"),
        pytest.param("productivity", "nuts", marks=pytest.mark.slow),
    ],
)
def test_posterior_and_evidence_match_quadrature(paper_fit, quietly, extension, sampler, validated):
    fit = paper_fit(extension, sampler)
    z = worst_z(fit, MOMENTS[extension])
    validated(koop_row(extension), sampler, "exact", f"quadrature, z {z:.1f}")
    assert fit.converged
    assert fit.misfit  # These are the earnings of the employed, taken for offers.
    assert all(x in fit.misfit or x.startswith("The highest wage") for x in fit.warnings)
    assert z < Z
    for method in ("bridge", "gelfand-dey"):
        evidence = quietly(fit.log_evidence, method)
        assert abs(evidence.value - EVIDENCE[extension]) < min(0.1, 3 * evidence.se)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["smc", "metropolis", "slice"])
def test_pymcs_other_samplers_match_quadrature(entrants, fit, sampler, validated):
    draws = 5000 if sampler == "metropolis" else 1000
    result = fit(lz.BurdettMortensen(priors="paper"), entrants, sampler, draws=draws, cores=1)
    z = worst_z(result, MOMENTS[None])
    validated(koop_row(None), sampler, "exact", f"quadrature, z {z:.1f}")
    assert result.converged
    assert z < Z
    if sampler == "smc":  # Forgetting the prior's mass beyond the walls would add about 3.
        runs = result.idata["sample_stats/log_evidence"].values
        assert stats.ttest_1samp(runs, EVIDENCE[None]).pvalue > P
        assert stats.ttest_1samp(runs + 3, EVIDENCE[None]).pvalue < P


@pytest.mark.parametrize("sampler", ["gibbs", pytest.param("nuts", marks=pytest.mark.slow)])
def test_error_model_matches_a_grid(entrants, fit, quietly, sampler, validated):
    wages = entrants["wage"].to_numpy()[:150]
    model = lz.BurdettMortensen(
        "error", priors={**lz.BurdettMortensen("error", priors="paper").priors, "error_mean": 0}
    )
    priors = {
        "reservation_wage": stats.lognorm(2**0.5, scale=np.exp(5)),
        "productivity": stats.lognorm(2**0.5, scale=np.exp(6)),
        "error_sd": stats.gengamma(5e-5, -2, scale=5e-6**0.5),
    }
    evidence, moments = koop.error_posterior(wages, priors)
    result = fit(model, wages, sampler)
    z = worst_z(result, moments, rounding=5e-3)
    validated(koop_row("error"), sampler, "exact", f"a grid on 150 wages, z {z:.1f}")
    assert z < Z
    found = quietly(result.log_evidence)
    assert abs(found.value - evidence) < Z * np.hypot(found.se, 2e-3)


@pytest.mark.parametrize(
    ("extension", "sampler"),
    [
        (None, "gibbs"),
        (None, "gibbs-paper"),
        pytest.param("productivity", "gibbs", marks=pytest.mark.slow),
        pytest.param("productivity", "gibbs-paper", marks=pytest.mark.slow),
        pytest.param("error", "gibbs", marks=pytest.mark.slow),
    ],
)
def test_gibbs_and_nuts_agree_on_the_real_wages(paper_fit, extension, sampler, validated):
    comparison = lz.compare_fits({s: paper_fit(extension, s) for s in (sampler, "nuts")})
    validated(koop_row(extension), sampler, "nuts", f"entrants: {agreement(comparison)}")
    assert comparison.passed


@pytest.mark.slow
def test_the_papers_error_sampler_does_not_mix_and_is_not_passed(paper_fit, validated):
    comparison = lz.compare_fits({s: paper_fit("error", s) for s in ("gibbs-paper", "nuts")})
    r_hat = comparison.table["r_hat"].max()
    validated(
        koop_row("error"), "gibbs-paper", "nuts", f"**no: it does not mix, R-hat {r_hat:.1f}**"
    )
    assert comparison.verdict == "inconclusive"
    assert any("gibbs-paper: The chains disagree" in warning for warning in comparison.warnings)


def test_every_check_catches_a_planted_bug(entrants, paper_fit, fit, quietly, monkeypatch):
    mutant = plant(
        "burdett_mortensen.conditionals",
        "-0.5 * workers_each",
        "-1.0 * workers_each",
        "burdett_mortensen.basic",
    )
    monkeypatch.setitem(samplers.SWEEPERS, (None, "normal"), mutant.BasicSweeper)
    wrong = fit(lz.BurdettMortensen(priors="paper"), entrants, "gibbs-paper")
    monkeypatch.undo()
    assert wrong.converged
    assert worst_z(wrong, MOMENTS[None]) > Z
    assert lz.compare_fits({"wrong": wrong, "nuts": paper_fit(None, "nuts")}).verdict == "disagree"
    evidence = quietly(wrong.log_evidence)
    assert abs(evidence.value - EVIDENCE[None]) > 3 * evidence.se


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_cents_give_the_same_answer_as_dollars(entrants, fit, extension):
    model = lz.BurdettMortensen(extension)
    dollars, cents = (fit(model, entrants["wage"] * unit).summary() for unit in (1, 100))
    for name, row in cents.iterrows():
        scale = 1 if name == "markdown" or name.startswith("log_") else 100
        mean = row["mean"] / scale - np.log(100) * (name == "log_productivity_mean")
        assert abs(mean - dollars.loc[name, "mean"]) < Z * np.hypot(
            row["mcse_mean"] / scale, dollars.loc[name, "mcse_mean"]
        )


def test_plain_pymc_sampling_and_prediction(entrants):
    with lz.BurdettMortensen(priors="paper").build(entrants):
        idata = pm.sample(random_seed=1, quiet=True)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    assert not idata.sample_stats["diverging"].any()
    assert worst_z(type("Fit", (), {"idata": idata}), MOMENTS[None]) < Z
    wage = predicted.posterior_predictive["wage"]
    assert wage.dims == ("chain", "draw", "worker")
    assert (wage.min("worker") >= idata.posterior["reservation_wage"]).all()
    assert (wage.max("worker") <= idata.posterior["max_wage"]).all()


@pytest.mark.parametrize(
    ("extension", "backend"),
    [
        pytest.param(e, b, marks=[pytest.mark.slow] * (e is not None or b == "blackjax"))
        for e in EXTENSIONS
        for b in ("pymc", "numpyro", "blackjax")
    ],
)
def test_other_nuts_backends(entrants, fit, extension, backend, validated):
    model, wages = lz.BurdettMortensen(extension), entrants[:150]
    fits = {"gibbs": fit(model, wages), backend: fit(model, wages, backend, cores=1)}
    comparison = lz.compare_fits(fits)
    validated(koop_row(extension), backend, "nuts", f"with Gibbs: {agreement(comparison)}")
    assert comparison.passed


@pytest.mark.slow
@pytest.mark.parametrize("extension", [*EXTENSIONS, "both"])
@pytest.mark.parametrize("group", GROUPS)
def test_agreement_at_the_defaults_on_other_wages(quietly, group, extension, validated):
    if extension == "both" and group != "42 workers":
        pytest.skip("NUTS takes minutes on this model, so one group stands for all")
    cps = lz.datasets.load("cps1988")
    schooling, years = cps.loc[cps["wage"].idxmax(), ["education", "experience"]]
    data = cps.query(GROUPS[group], local_dict={"schooling": schooling, "years": years})
    comparison = quietly(
        lz.compare_samplers, lz.BurdettMortensen(extension), data, random_seed=1, quiet=True
    )
    validated(koop_row(extension), "gibbs", "nuts", f"{group}: {agreement(comparison)}")
    assert comparison.passed
