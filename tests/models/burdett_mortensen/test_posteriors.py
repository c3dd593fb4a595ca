"""Each sampler against quadrature, and against the other."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.models.burdett_mortensen import samplers
from tests.checks import Z, plant, worst_z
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


def report(label, comparison):
    table = comparison.table
    print(
        f"{label}: {comparison.verdict}, worst z {table.filter(like='z_').abs().max().max():.1f}, "
        f"R-hat {table['r_hat'].max():.3f}, ESS {table[['ess_bulk', 'ess_tail']].min().min():.0f}, "
        f"{table['divergences'].max()} divergences"
    )
    return comparison


@pytest.mark.parametrize("sampler", ["gibbs", "gibbs-paper", "nuts"])
@pytest.mark.parametrize("extension", MOMENTS)
def test_posterior_and_evidence_match_quadrature(paper_fit, extension, sampler):
    fit = paper_fit(extension, sampler)
    assert fit.warnings == ()
    assert worst_z(fit, MOMENTS[extension]) < Z
    for method in ("bridge", "gelfand-dey"):
        evidence = fit.log_evidence(method)
        print(extension, sampler, evidence, worst_z(fit, MOMENTS[extension]))
        assert abs(evidence.value - EVIDENCE[extension]) < min(0.1, 3 * evidence.se)


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_error_model_matches_a_grid(entrants, fit, sampler):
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
    assert worst_z(result, moments, rounding=5e-3) < Z
    assert abs((found := result.log_evidence()).value - evidence) < Z * np.hypot(found.se, 2e-3)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_gibbs_and_nuts_agree_on_the_real_wages(paper_fit, extension):
    fits = {sampler: paper_fit(extension, sampler) for sampler in ("gibbs", "nuts")}
    assert report(f"entrants, {extension}", lz.compare_fits(fits)).passed


def test_the_papers_error_sampler_does_not_mix_and_is_not_passed(paper_fit):
    comparison = lz.compare_fits({s: paper_fit("error", s) for s in ("gibbs-paper", "nuts")})
    assert comparison.verdict == "inconclusive"
    assert any("gibbs-paper: The chains disagree" in warning for warning in comparison.warnings)


def test_every_check_catches_a_planted_bug(entrants, paper_fit, fit, monkeypatch):
    mutant = plant("koop.conditionals", "-0.5 * workers_each", "-1.0 * workers_each", "koop.basic")
    monkeypatch.setitem(samplers.SWEEPERS, (None, "normal"), mutant.BasicSweeper)
    wrong = fit(lz.BurdettMortensen(priors="paper"), entrants, "gibbs-paper")
    monkeypatch.undo()
    assert wrong.converged
    assert worst_z(wrong, MOMENTS[None]) > Z
    assert lz.compare_fits({"wrong": wrong, "nuts": paper_fit(None, "nuts")}).verdict == "disagree"
    evidence = wrong.log_evidence()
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
    [(None, "pymc"), (None, "numpyro"), (None, "blackjax")]
    + [
        pytest.param(e, b, marks=pytest.mark.slow)
        for e in EXTENSIONS[1:]
        for b in ("pymc", "numpyro", "blackjax")
    ],
)
def test_other_nuts_backends(entrants, fit, extension, backend):
    model, wages = lz.BurdettMortensen(extension), entrants[:150]
    fits = {"gibbs": fit(model, wages), backend: fit(model, wages, backend, cores=1)}
    assert report(f"{backend}, {extension}", lz.compare_fits(fits)).passed


@pytest.mark.slow
@pytest.mark.parametrize("extension", [*EXTENSIONS, "both"])
@pytest.mark.parametrize("group", [*GROUPS, "entrants", "entrants in cents"])
def test_agreement_at_the_defaults_on_other_wages(entrants, quietly, group, extension):
    if extension == "both" and group != "42 workers":
        pytest.skip("NUTS takes minutes on this model, so one group stands for all")
    cps = lz.datasets.load("cps1988")
    schooling, years = cps.loc[cps["wage"].idxmax(), ["education", "experience"]]
    groups = {"entrants": entrants, "entrants in cents": entrants["wage"] * 100}
    data = (
        groups[group]
        if group in groups
        else cps.query(GROUPS[group], local_dict={"schooling": schooling, "years": years})
    )
    comparison = quietly(
        lz.compare_samplers, lz.BurdettMortensen(extension), data, random_seed=1, quiet=True
    )
    assert report(f"{group}, {extension}", comparison).passed
