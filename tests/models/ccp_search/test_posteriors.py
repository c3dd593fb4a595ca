import pickle
from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import laborzoo as lz
from tests.checks import Z, agreement, worst_z, z_of_mean
from tests.models.ccp_search import example
from tests.models.ccp_search.example import FLOORS, HORIZON, PARAMS, WAGES

NAME = "CCP search, two types"
FREE = ("shares", "switching_cost", "period_effects")


@pytest.fixture(scope="module")
def spells():
    return example.model().simulate(PARAMS, 80, random_seed=1)


@pytest.fixture(scope="module")
def exact(spells):
    """A grid over a parameter from each of the sweep's blocks. The priors are the defaults."""
    share, cost = (np.arange(100) + 0.5) / 100, np.linspace(-0.2, 1.8, 21)
    effect, params = np.linspace(-0.3, 0.6, 21), PARAMS | {"shares": [1.0, 1.0]}
    given = np.array(
        [
            [
                example.oracle.joint_log_likelihood(
                    spells,
                    params | {"switching_cost": c, "period_effects": [e]},
                    WAGES,
                    HORIZON,
                    FLOORS,
                )
                for e in effect
            ]
            for c in cost
        ]
    )
    joint = given + np.log([share, 1 - share]).T[:, None, None, :, None]
    share, cost, effect = np.meshgrid(share, cost, effect, indexing="ij")
    prior = stats.beta.logpdf(share, 2, 2) - (cost - 1) ** 2 / 2 - (effect / 0.5) ** 2 / 2
    weights = special.softmax(special.logsumexp(joint, axis=3).sum(axis=3) + prior)
    assert weights[:, [0, -1]].sum() + weights[:, :, [0, -1]].sum() < 1e-4
    moments = {}
    for name, x in zip(FREE, (share, cost, effect), strict=True):
        mean = (weights * x).sum()
        moments[name] = mean, np.sqrt((weights * (x - mean) ** 2).sum())
    return moments, np.einsum("abc,abci->i", weights, special.softmax(joint, axis=3)[..., 1, :])


def against_grid(idata, moments):
    first = idata["posterior"].to_dataset().isel(type=0, later_period=0)
    return worst_z(SimpleNamespace(idata=SimpleNamespace(posterior=first)), moments)


@pytest.mark.parametrize("sampler", ["gibbs", pytest.param("nuts", marks=pytest.mark.slow)])
def test_against_quadrature(spells, exact, fit, validated, sampler):
    model, latent = example.model(priors=example.all_but(*FREE)), sampler == "gibbs"
    result = fit(model, spells, sampler, tune=200, chains=2, cores=1, keep_latent=latent)
    z = against_grid(result.idata, exact[0])
    validated(NAME, sampler, "exact", f"a grid over 3 parameters, on 80 workers, z {z:.1f}")
    assert z < Z
    assert result.converged
    if latent:
        second = result.idata["latent"]["type"].values == 2
        unsure = np.flatnonzero(np.abs(exact[1] - 0.5) < 0.45)
        assert unsure.size > 5
        assert max(abs(z_of_mean(second[..., i], exact[1][i])) for i in unsure) < Z


def test_the_step_runs_in_pm_sample_and_pickles(spells, exact):
    model = example.model(priors=example.all_but(*FREE))
    with model.build(spells):
        [step] = model.gibbs_steps()
        options = {"compute_convergence_checks": False, "quiet": True, "random_seed": 1}
        options["compile_kwargs"] = {"mode": "FAST_COMPILE"}
        idata = pm.sample(400, tune=50, chains=1, step=[step], **options)
    assert against_grid(idata, exact[0]) < Z
    start = step.vector(PARAMS)
    twins = step.pristine.fresh(), pickle.loads(pickle.dumps(step.pristine))
    draws = [each.advance(np.random.default_rng(1), start, 30, True)[0] for each in twins]
    np.testing.assert_array_equal(*draws)


def test_a_seed_repeats_on_any_number_of_threads(spells, fit):
    runs = [fit(example.model(), spells, draws=5, tune=5, chains=2, cores=n) for n in (1, 2)]
    assert runs[0].sampler == "gibbs"
    assert runs[0].idata["posterior"].equals(runs[1].idata["posterior"])


def test_priors_that_the_conditionals_do_not_cover(spells):
    model = example.model(priors={"first_log_wage_sd": lz.Prior("HalfNormal", sigma=1)})
    with pytest.raises(lz.SamplerError, match="first_log_wage_sd to be GammaPrecision"):
        model.fit(spells, "gibbs")
    assert model._fastest_sampler(model._problem(spells)) == "nuts"
    with pytest.raises(lz.SamplerError, match="no sampler of its own"):
        example.model().fit(spells, "gibbs-paper")


@pytest.mark.slow
@pytest.mark.parametrize("types", [2, 1])
def test_gibbs_agrees_with_nuts(fit, validated, types):
    if types == 2:
        model, on = example.model(), "500 simulated workers"
        data = model.simulate(PARAMS, 500, random_seed=1)
    else:
        model, data, on = lz.CCPSearch(), lz.datasets.load("nlswork_jobs"), "nlswork_jobs"
    fits = {
        "gibbs": fit(model, data, "gibbs", draws=3000, tune=400, chains=2, cores=1),
        "nuts": fit(model, data, "nuts", draws=3000, tune=600, chains=2, cores=1),
    }
    comparison = lz.compare_fits(fits)
    print(comparison)
    name = NAME if types == 2 else "CCP search, one type"
    validated(name, "gibbs", "nuts", f"{on}, {agreement(comparison)}")
    assert comparison.passed
