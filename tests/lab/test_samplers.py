from dataclasses import replace

import numpy as np
import pytest

import laborzoo as lz
from laborzoo.inference import sampling
from laborzoo.lab import samplers as lab
from tests.checks import Z
from tests.results.test_fit import with_draws


@pytest.fixture(scope="module")
def comparison(entrants):
    run = {"random_seed": 1, "quiet": True, "check": False}
    return lz.compare_samplers(lz.BurdettMortensen(), entrants, ["gibbs", "gibbs-paper"], **run)


def test_reports_everything(comparison):
    assert comparison.passed
    row = comparison.table.loc["productivity", "gibbs-paper"]
    first, second = (fit.summary().loc["productivity"] for fit in comparison.fits.values())
    assert row["z_mean"] == pytest.approx(
        (second["mean"] - first["mean"]) / np.hypot(first["mcse_mean"], second["mcse_mean"])
    )
    assert row["ess_per_second"] == pytest.approx(row["ess_bulk"] / row["sampling_seconds"])
    assert {"r_hat", "ess_tail", "compile_seconds", "divergences"} <= set(row.index)
    assert repr(comparison).endswith("Verdict: agree.")
    assert [len(axes.patches) for axes in comparison.plot().axes] == [2] * 4


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        (lambda x: x + 0.2 * x.std(), "disagree"),
        (lambda x: x.mean() + 1.3 * (x - x.mean()), "disagree"),
        (lambda x: 2 * x.mean() - x, "disagree"),  # The same mean and sd, with the tails swapped.
        (lambda x: np.sort(x, axis=1), "inconclusive"),  # The very same values, unconverged.
    ],
)
def test_verdicts(comparison, change, verdict):
    right, other = comparison.fits.values()
    altered = with_draws(
        other, "posterior", productivity=change(other.idata.posterior["productivity"].values)
    )
    result = lz.compare_fits({"right": right, "altered": altered})
    assert (result.verdict, result.passed) == (verdict, False)


def test_a_few_far_draws_neither_make_a_disagreement_nor_hide_one(comparison, monkeypatch):
    """Eight far draws in one sample and none in the other happens once in 128 times: z is 2.7."""
    right, other = comparison.fits.values()

    def row(far_per_chain, spread=1.0):
        x = other.idata.posterior["productivity"].values
        x = x.mean() + spread * (x - x.mean())
        x[:, :: x.shape[1] // far_per_chain] += 1000 * x.std()
        fits = {"right": right, "far": with_draws(other, "posterior", productivity=x)}
        return lz.compare_fits(fits).table.loc["productivity", "far"]

    assert row(2)["verdict"] == "agree"
    assert row(2, spread=1.3)["z_sd"] > Z
    assert row(10)["verdict"] == "disagree"
    monkeypatch.setattr(lab, "_HEAVY_TAIL", np.inf)
    assert row(2)["z_sd"] > Z


def test_short_chains_are_inconclusive(entrants):
    with pytest.warns(lz.TrustWarning, match="^gibbs"):
        result = lz.compare_samplers(
            lz.BurdettMortensen(), entrants, ["gibbs", "gibbs-paper"], draws=3, quiet=True
        )
    assert result.verdict == "inconclusive"


def test_refusals(comparison, entrants):
    for samplers in (["gibbs"], "gibbs", ["gibbs", "gibbs"], ["gibbs", "stan"]):
        with pytest.raises(lz.SamplerError):
            lz.compare_samplers(lz.BurdettMortensen(), entrants, samplers)
    fit = comparison.fits["gibbs"]
    with pytest.raises(lz.SpecificationError, match="differ in model, priors or data"):
        lz.compare_fits({"all": fit, "some": replace(fit, data=fit.data[:-1])})


def test_all_tries_every_name_and_says_why_one_cannot_run(monkeypatch, quietly):
    model = lz.BurdettMortensen(priors={"reservation_wage": 100})
    wages = model.simulate({"productivity": 400}, 10, 1)
    monkeypatch.setattr(sampling, "find_spec", lambda name: None)
    options = {"draws": 60, "tune": 30, "chains": 2, "cores": 1, "quiet": True, "random_seed": 1}
    result = quietly(lz.compare_samplers, model, wages, "all", **options)
    assert list(result.fits) == [
        "gibbs",
        "gibbs-paper",
        "pymc",
        "nutpie",
        "metropolis",
        "slice",
        "smc",
        "independence",
    ]
    rows = result.table.loc["productivity"].loc[["numpyro", "blackjax"]]
    assert set(rows["verdict"]) == {"unavailable"}
    assert "numpyro is not installed" in rows.loc["numpyro", "reason"]
