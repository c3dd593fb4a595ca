"""What a fit shows, when it warns, and its saved file."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

import laborzoo as lz
from laborzoo.inference import evidence
from laborzoo.results import storage
from tests.checks import P, Z

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def sound(paper_fit):
    return paper_fit("productivity", "gibbs")


def with_draws(fit, group, **arrays):
    idata = fit.idata.copy(deep=True)
    idata[group] = (
        idata[group].to_dataset().assign({n: (("chain", "draw"), x) for n, x in arrays.items()})
    )
    return replace(fit, idata=idata)


def test_summary(sound):
    table, draws = sound.summary(level=0.5), sound.idata.posterior["reservation_wage"].values
    assert list(table.index) == [
        "reservation_wage",
        "log_productivity_mean",
        "log_productivity_sd",
        "markdown",
    ]
    expected = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.25, 0.75])]
    np.testing.assert_allclose(
        table.loc["reservation_wage", ["mean", "sd", "lower", "upper"]], expected
    )
    assert isinstance(sound.idata, xr.DataTree)


def test_displays_itself_and_escapes_text(sound):
    marked = replace(sound, notes=("<script>",))
    assert "&lt;script&gt;" in marked._repr_html_()
    assert "<script>" not in marked._repr_html_()
    assert "1,188" in repr(sound)
    assert "Fixed: kappa = 2" in repr(sound)


def test_the_plotted_density_integrates_to_the_share_of_wages_shown(sound):
    axes = sound.plot().axes[0]
    wage, density = axes.lines[0].get_data()
    assert np.trapezoid(density, wage) == pytest.approx(
        (sound.data["wage"] < wage[-1]).mean(), abs=0.01
    )
    outlier = replace(sound, data=pd.concat([sound.data, pd.DataFrame({"wage": [1e5]})]))
    assert "1 beyond the axis" in outlier.plot().axes[0].get_legend().get_texts()[0].get_text()
    with pytest.raises(lz.SpecificationError, match="Unknown kind of plot"):
        sound.plot("trace")


def test_predicts_wages_like_those_it_was_fitted_to(fit):
    model = lz.BurdettMortensen()
    data = model.simulate({"reservation_wage": 70, "productivity": 300}, 500, 1)
    predicted = fit(model, data).predict(draws=20, random_seed=1)
    assert predicted.groupby("draw").size().tolist() == [500] * 20
    assert stats.ks_2samp(predicted["wage"], data["wage"]).pvalue > P


def test_warns_in_plain_words(sound):
    draws = sound.idata.posterior["log_productivity_sd"].values
    diverging = np.arange(draws.size).reshape(draws.shape) < 3
    from_prior = np.random.default_rng(1).normal(6, 2**0.5, draws.shape)
    for altered, message, converged in (
        (
            with_draws(
                sound, "posterior", log_productivity_sd=draws + 0.01 * np.arange(4)[:, None]
            ),
            "chains disagree about log_productivity_sd",
            False,
        ),
        (
            with_draws(sound, "posterior", log_productivity_sd=draws[:, :50].repeat(20, axis=1)),
            "worth as few as",
            False,
        ),
        (with_draws(sound, "posterior", log_productivity_sd=0 * draws), "never move", False),
        (with_draws(sound, "sample_stats", diverging=diverging), "3 divergences", False),
        (
            replace(sound, idata=sound.idata.isel(chain=[0], missing_dims="ignore")),
            "One chain",
            False,
        ),
        (
            with_draws(sound, "posterior", log_productivity_mean=from_prior),
            "did not move log_productivity_mean",
            True,
        ),
    ):
        assert any(message in warning for warning in altered.warnings), message
        assert altered.converged == converged


def test_fit_issues_its_warnings_at_the_users_line(entrants):
    with pytest.warns(lz.TrustWarning) as caught:
        lz.BurdettMortensen().fit(entrants, draws=20, tune=20, random_seed=1, quiet=True)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
def test_a_saved_fit_comes_back_whole(paper_fit, tmp_path, sampler):
    saved = paper_fit(None, sampler)
    saved.save(tmp_path / "fit.nc")
    with pytest.warns(lz.TrustWarning, match="does not describe these data"):
        loaded = lz.load(tmp_path / "fit.nc")
    assert (loaded.model, loaded.priors, loaded.notes) == (saved.model, saved.priors, saved.notes)
    assert (loaded.sampler, loaded.wage_scale) == (sampler, saved.wage_scale)
    assert loaded.idata.equals(saved.idata)
    pd.testing.assert_frame_equal(loaded.data, saved.data)
    pd.testing.assert_frame_equal(loaded.summary(), saved.summary())
    pd.testing.assert_frame_equal(loaded.predict(5, 5, 1), saved.predict(5, 5, 1))
    loaded.save(tmp_path / "fit.nc")
    assert os.listdir(tmp_path) == ["fit.nc"]


@pytest.mark.parametrize(
    ("name", "variable", "mean"),
    [
        ("format-1-dirichlet.nc", "clusters", 12.025),
        ("format-1-durations.nc", "layoff_rate", 0.01356629),
    ],
)
def test_fits_saved_in_every_format_still_open(quietly, name, variable, mean):
    fit = quietly(lz.load, FIXTURES / name)
    assert fit.summary().loc[variable, "mean"] == pytest.approx(mean, rel=1e-5)
    assert len(fit.predict(draws=2)) == 2 * fit.units == 60
    assert fit.plot().axes[0].lines
    assert quietly(fit.counterfactual, minimum_wage=150).loc["mean_offer", "change_mean"] > 0
    assert np.isfinite(fit.pointwise_log_likelihood(4)).all()


def test_each_format_has_a_fixture():
    assert all(any(FIXTURES.glob(f"format-{n + 1}-*.nc")) for n in range(storage.FORMAT_VERSION))


def test_a_failed_save_leaves_the_old_file(sound, tmp_path, monkeypatch):
    sound.save(path := tmp_path / "fit.nc")
    before = path.read_bytes()

    def fill_the_disk(tree, target, **options):
        Path(target).write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(lz.FitFileError, match="No space left"):
        sound.save(path)
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == ["fit.nc"]
    with pytest.raises(lz.FitFileError, match="folder that exists"):
        sound.save(tmp_path / "no" / "fit.nc")


def test_files_that_are_not_fits(sound, tmp_path, monkeypatch):
    sound.save(tmp_path / "fit.nc")
    (tmp_path / "cut.nc").write_bytes((tmp_path / "fit.nc").read_bytes()[:20_000])
    sound.idata.to_netcdf(tmp_path / "foreign.nc", engine="h5netcdf")
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", 99)
        sound.save(tmp_path / "newer.nc")
    for name, message in {
        "cut": "cut off",
        "foreign": "not written by",
        "newer": "Upgrade",
        "none": "no file",
    }.items():
        with pytest.raises(lz.FitFileError, match=message):
            lz.load(tmp_path / f"{name}.nc")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["bridge", "gelfand-dey"])
def test_evidence_and_its_error_on_any_pymc_model(method):
    """A vector parameter, a transform, and autocorrelated draws, with a closed form to match."""
    rng, counts, scores = np.random.default_rng(1), np.array([3, 9]), []
    with pm.Model() as model:
        pm.Poisson("counts", pm.Gamma("rate", 2, 0.5, shape=2), observed=counts)
    exact = stats.nbinom.logpmf(counts, 2, 1 / 3).sum()
    for _ in range(40):
        draws = rng.gamma(2 + counts, 1 / 1.5, (2, 200, 2)).repeat(3, axis=1)
        idata = xr.DataTree.from_dict(
            {"posterior": xr.Dataset({"rate": (("chain", "draw", "i"), draws)})}
        )
        found = evidence.from_draws(model, idata, method, rng)
        scores.append((found.value - exact) / found.se)
    assert abs(np.mean(scores)) < Z / np.sqrt(40)
    assert P < stats.chi2.sf(np.square(scores).sum(), 40) < 1 - P


def test_evidence_refusals(sound):
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mean"), observed=1)
    with pytest.raises(lz.SpecificationError, match="prior on mean is improper"):
        evidence.from_draws(model, sound.idata, "bridge", None)
    for arguments, message in (
        ({"method": "smc"}, "Unknown method"),
        ({"particles": 5}, "does not take"),
    ):
        with pytest.raises(lz.SpecificationError, match=message):
            sound.log_evidence(**arguments)
