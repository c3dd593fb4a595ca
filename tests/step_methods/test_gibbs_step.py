"""The sweeps as PyMC step methods."""

import subprocess
import sys

import numpy as np
import pymc as pm
import pytest

import laborzoo as lz
from laborzoo.step_methods.burdett_mortensen import productivity, state
from tests.checks import Z, z_of_mean
from tests.step_methods.test_draws import parameters

QUICK = {"draws": 150, "tune": 100, "chains": 2, "quiet": True, "compute_convergence_checks": False}
MODEL = lz.BurdettMortensen("productivity")

SPAWN = """
import laborzoo as lz, numpy as np, pymc as pm
if __name__ == "__main__":
    wages = lz.datasets.load("cps1988_entrants")[:60]
    model, runs = lz.BurdettMortensen(EXTENSION), []
    for options in ({"cores": 2, "mp_ctx": "spawn"}, {"cores": 1}):
        with model.build(wages):
            options |= {"step": model.gibbs_steps(), "random_seed": 1, "quiet": True}
            idata = pm.sample(60, tune=60, chains=2, **options)
        runs.append(idata.posterior["reservation_wage"].values)
    assert np.unique(runs[0]).size == 120
    np.testing.assert_array_equal(*runs)
"""


@pytest.fixture(scope="module")
def wages(entrants):
    return entrants[:60]


@pytest.mark.parametrize(
    "extension",
    ["productivity", *(pytest.param(e, marks=pytest.mark.slow) for e in (None, "error"))],
)
def test_spawned_processes_repeat_the_serial_draws(tmp_path, extension):
    (script := tmp_path / "spawn.py").write_text(SPAWN.replace("EXTENSION", repr(extension)))
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, cwd=tmp_path)
    assert result.returncode == 0, result.stderr


def test_reports_statistics_and_stores_no_latent_variables(wages):
    with MODEL.build(wages):
        idata = pm.sample(step=MODEL.gibbs_steps("gibbs-paper"), cores=1, random_seed=1, **QUICK)
    assert set(idata.sample_stats.data_vars) == {"fallbacks", "rejections"}
    assert all(x.dims == ("chain", "draw") for x in idata.posterior.data_vars.values())


@pytest.mark.parametrize("through_pymc", [{}, {"discard_tuned_samples": True, "cores": 1}])
def test_latent_variables_when_asked_for(wages, fit, through_pymc):
    result = fit(MODEL, wages, draws=20, tune=20, chains=2, keep_latent=True, **through_pymc)
    p = np.exp(result.idata["latent"]["log_productivity"].values)
    r = result.idata.posterior["reservation_wage"].values[..., None]
    assert p.shape == (2, 20, 60)
    assert (r / 9 + 8 * p / 9 >= wages["wage"].to_numpy()).all()


def test_a_seed_repeats_whatever_the_cores(wages, fit):
    first, again, other = (
        fit(MODEL, wages, draws=30, tune=30, cores=cores, random_seed=seed).idata.posterior
        for cores, seed in ((1, 5), (2, 5), (2, 6))
    )
    assert first.to_dataset().equals(again.to_dataset())
    assert not np.isin(first["reservation_wage"], other["reservation_wage"]).any()


def test_combines_with_nuts_on_kappa_and_on_a_users_variable(wages, fit):
    """NUTS moves κ, on which the transform of p depends."""
    model = lz.BurdettMortensen(kappa="estimate")
    with model.build(wages):
        pm.Normal("mine", 3, 1)
        options = QUICK | {"draws": 2000, "tune": 500}
        idata = pm.sample(step=model.gibbs_steps(), cores=1, random_seed=1, **options)
    assert {"fallbacks", "diverging"} <= set(idata.sample_stats.data_vars)
    assert abs(z_of_mean(idata.posterior["mine"].values, 3)) < Z
    nuts = fit(model, wages)
    assert nuts.sampler == "nuts"
    for name in ("kappa", "max_wage", "reservation_wage"):
        expected = nuts.summary().loc[name, ["mean", "mcse_mean"]]
        assert abs(z_of_mean(idata.posterior[name].values, *expected)) < Z


@pytest.mark.parametrize(
    "add", [lambda r: pm.Potential("extra", -r), lambda r: pm.Normal("extra", r, observed=1)]
)
def test_refuses_a_term_that_its_conditionals_omit(wages, add):
    with MODEL.build(wages) as built:
        steps = MODEL.gibbs_steps()
        add(built["reservation_wage"])
        with pytest.raises(lz.SamplerError, match=r"'extra' was added.*reservation_wage"):
            MODEL.gibbs_steps()
        with pytest.raises(lz.SamplerError, match="'extra' was added"):
            pm.sample(step=steps, cores=1, **QUICK)


def test_refuses_a_prior_that_its_conditionals_do_not_cover(wages):
    model = lz.BurdettMortensen(priors={"reservation_wage": lz.Prior("Gamma", alpha=2, beta=0.05)})
    with pytest.raises(lz.SamplerError, match="need a LogNormal prior on reservation_wage"):
        model.fit(wages, "gibbs")


def test_refuses_another_specifications_model(wages):
    with pytest.raises(lz.SamplerError, match=r"inside `with model\.build"):
        MODEL.gibbs_steps()
    with (
        lz.BurdettMortensen().build(wages),
        pytest.raises(lz.SamplerError, match="same specification"),
    ):
        MODEL.gibbs_steps()


@pytest.mark.parametrize("sd", [0.01, 0.1, 0.36, 1.5])
def test_interpolated_likelihood_equals_the_direct_sum(entrants, sd):
    wage, given = (
        entrants["wage"].to_numpy(),
        dict.fromkeys(productivity.ProductivitySweeper.places),
    )
    sweeper = productivity.ProductivitySweeper(wage, given, improved=True)
    at = parameters(reservation=54.6, mean=6.2, sd=sd)
    interpolated = productivity.log_posterior(
        np.zeros(state.PLACES), (at, sweeper.wages, sweeper.priors)
    )
    assert interpolated == pytest.approx(
        sum(productivity.log_wage_density(w, at) for w in wage), abs=1e-5
    )
