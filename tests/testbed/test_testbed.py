"""The test bed passes right samplers, and fails a planted bug and a sampler that is stuck."""

import json
from functools import cache, partial
from importlib import import_module

import numpy as np
import pymc as pm
import pytest
from click.testing import CliRunner
from scipy import optimize

import laborzoo as lz
from laborzoo.cli.main import main
from laborzoo.testbed import catalogue

load = cache(lz.testbed.load)


@pytest.fixture
def score(quietly, monkeypatch):
    monkeypatch.setattr(catalogue, "load", load)  # So that each density is compiled once.
    return partial(quietly, lz.testbed.score, random_seed=1, quiet=True)


def verdicts(scores):
    return scores.table["verdict"].droplevel("posterior").to_dict()


def walk(posterior, draws, tune, chains, rng, start=None, power=1.0):
    """Random-walk Metropolis, on the density to a power."""
    points = np.empty((chains, tune + draws, posterior.dimension))
    for chain in points:
        x, scale = posterior.start(rng) if start is None else start, 0.1
        height = posterior.value_and_gradient(x)[0]
        for i in range(tune + draws):
            proposed = posterior.value_and_gradient(y := x + scale * rng.normal(size=x.size))[0]
            if accepted := np.log(rng.random()) < power * (proposed - height):
                x, height = y, proposed
            scale *= np.exp(0.02 * (accepted - 0.3) * (i < tune))
            chain[i] = x
    return points[:, tune:]


@pytest.mark.parametrize("name", lz.testbed.names())
def test_the_reference_is_sharp(name):
    """Its error is less than that of the mean of 10,000 independent draws."""
    reference = load(name).reference
    errors = reference[["mean_error", "sd_error"]].div(reference["sd"], axis="index")
    assert (errors < 0.01).all(axis=None)


def test_a_right_sampler_passes_and_a_planted_bug_fails(score):
    scores = score({"right": walk, "cold": partial(walk, power=1.3)}, "bounds", draws=10_000)
    assert verdicts(scores) == {"right": "right", "cold": "wrong"}
    assert not scores.passed
    assert "cold on bounds: It looks converged" in scores.warnings[0]
    row = scores.table.loc["bounds", "right"]
    assert row["ess_per_1000_gradients"] == pytest.approx(1000 * row["ess"] / (4 * 11_001))
    assert 0 < row["seconds"] == pytest.approx(row["ess"] / row["ess_per_second"])
    assert len(scores.plot().axes) == 2


def test_a_sampler_that_is_stuck_in_one_mode_fails(score):
    def stuck(posterior, *length):
        def upside_down(x):
            value, gradient = posterior.value_and_gradient(x)
            return -value, -gradient

        peak = optimize.minimize(upside_down, posterior.start(1), jac=True).x
        return walk(posterior, *length, start=peak)

    scores = score(stuck, "modes", draws=15_000)
    assert verdicts(scores) == {"stuck": "wrong"}
    assert scores.table["r_hat"].item() < 1.01


def test_short_chains_a_refusal_and_a_crash_are_told_apart(score):
    def broken(posterior, draws, tune, chains, rng):
        return np.zeros((draws, 2))

    def still(posterior, draws, tune, chains, rng):
        return lz.testbed.Draws(np.zeros((chains, draws, posterior.dimension)), seconds=2.0)

    scores = score([walk, broken, still], "bounds", draws=50)
    assert verdicts(scores) == {"walk": "unconverged", "broken": "failed", "still": "unconverged"}
    assert "(chains, draws, 2)" in scores.table.loc[("bounds", "broken"), "reason"]
    assert scores.table.loc[("bounds", "still"), "seconds"] == 2
    refused = score("gibbs", "ladder")
    assert verdicts(refused) == {"gibbs": "refused"}
    assert not refused.passed


def test_a_run_repeats_whatever_else_is_run(score):
    alone, among = score("gibbs", "bounds"), score(["gibbs-paper", "gibbs"], "bounds")
    assert alone.passed
    assert alone.details.equals(among.details.loc[alone.details.index])


def test_the_plain_density_is_the_models(score):
    posterior = load("bounds")
    value, gradient = posterior.value_and_gradient(x := posterior.start(1))
    point = dict(zip([v.name for v in posterior.model.value_vars], x, strict=True))
    assert value == pytest.approx(posterior.model.compile_logp(mode="FAST_COMPILE")(point))
    assert value == pytest.approx(posterior.log_density(x))
    assert gradient == pytest.approx(optimize.approx_fprime(x, posterior.log_density), abs=1e-4)
    pytest.importorskip("jax")
    assert gradient == pytest.approx(import_module("jax").grad(posterior.jax_log_density)(x))


def test_step_methods_are_scored_through_pm_sample(score):
    def steps(posterior, draws, tune, chains, rng):
        with posterior.model:
            options = {"tune": tune, "chains": chains, "cores": 1, "quiet": True}
            step = posterior.specification.gibbs_steps()
            return pm.sample(draws, step=step, random_seed=rng, backend="FAST_COMPILE", **options)

    assert score(steps, "bounds", tune=100, chains=2).passed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("nuts", "ridges"), "Did you mean 'ridge'"),
        (("nut", "ridge"), "Did you mean 'nuts'"),
        (([walk, walk], "ridge"), "Two samplers have one name"),
        (([], "ridge"), "at least one sampler"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(arguments, message):
    with pytest.raises(lz.LaborzooError, match=message):
        lz.testbed.score(*arguments)


def test_the_command(tmp_path, quietly):
    (file := tmp_path / "mine.py").write_text(
        "def guess(posterior, draws, tune, chains, rng):\n"
        "    return rng.normal(size=(chains, draws, posterior.dimension))\n"
    )

    def run(*words):
        result = quietly(CliRunner().invoke, main, ["testbed", *words, "--json"])
        return result.exit_code, json.loads(result.stdout or "{}")

    assert list(run()[1]) == lz.testbed.names()
    picture = tmp_path / "scores.png"
    status, found = run("gibbs", "--on", "bounds", "--seed", "1", "--plot", str(picture))
    assert (status, found["passed"], picture.exists()) == (0, True, True)
    status, found = run(f"{file}:guess", "--on", "bounds", "--seed", "1")
    assert (status, found["table"]["bounds"][f"{file}:guess"]["verdict"]) == (1, "wrong")
    assert run(f"{file}:absent") == (1, {})


@pytest.mark.slow
@pytest.mark.parametrize("name", lz.testbed.names())
def test_one_of_our_samplers_finds_each_reference(name, score):
    """So the stored moments are those of the model as it is today."""
    draws = {"hierarchy": 20_000, "funnel": 10_000}.get(name, 1000)
    scores = score("smc" if name == "modes" else "auto", name, draws=draws)
    print(scores)
    assert scores.table["z_worst"].item() < 4
    assert scores.table["r_hat"].item() < 1.01


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro", "blackjax"])
def test_each_backend_is_right_and_counts_its_gradients(sampler, score):
    scores = score(sampler, "ridge")
    assert scores.passed
    assert 10 < scores.table["ess_per_1000_gradients"].item() < 1000
