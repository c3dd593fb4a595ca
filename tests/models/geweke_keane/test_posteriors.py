"""The samplers against a grid and against NUTS, and the model inside ``pm.sample``."""

import functools
import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import laborzoo as lz
from laborzoo.step_methods.geweke_keane.recursion import Shocks
from laborzoo.step_methods.geweke_keane.surface import Surface
from tests.checks import P, Z, worst_z
from tests.reference import geweke_keane as reference

NAME = "Geweke–Keane"
TASTES = np.array([[0.5, 0.2], [0.2, 0.6]])
FIXED = dict.fromkeys(["schooling_return", "experience_return", "experience_curvature"], 0)
FIXED |= {"tuition": 0, "future": [-1.1, 0.2], "taste_covariance": TASTES}
FREE = {
    "wage_intercept": lz.Prior("Normal", mu=0.2, sigma=0.5),
    "wage_covariance": lz.Prior("InverseWishart", nu=6, scale=0.4),
    "reentry_cost": lz.Prior("Normal", mu=0, sigma=1),
}
ONE_OCCUPATION = lz.GewekeKeane(1, occupations=1, priors=FIXED | FREE)


@functools.cache
def few_careers():
    params = {"wage_intercept": 0, "wage_covariance": 0.16, "reentry_cost": 0.5}
    data = ONE_OCCUPATION.simulate(params, 12, random_seed=1, periods=4)
    return data.assign(wage=data["wage"].mask(data.index % 5 == 0))


@functools.cache
def on_a_grid():
    """The posterior means and sds, and the log evidence."""
    axes = np.linspace(-0.8, 0.8, 33), np.linspace(-4, 1, 33), np.linspace(-1.5, 3.5, 25)
    intercept, log_variance, cost = np.meshgrid(*axes, indexing="ij", sparse=True)
    variance = np.exp(log_variance)
    total = stats.norm(0.2, 0.5).logpdf(intercept) + stats.norm().logpdf(cost)
    total = total + stats.invgamma(3, scale=3 * 0.16).logpdf(variance) + log_variance
    rows = few_careers().assign(choice=few_careers()["choice"].cat.codes)
    counts = rows.value_counts(["choice", "wage", "enrolled"], dropna=False)
    for (choice, wage, enrolled), count in counts.items():
        school = 0.2 if enrolled else 0.2 - cost
        row = intercept, variance, -1.1, school, TASTES, choice, wage
        total += count * np.log(reference.one_occupation_likelihood(*row))
    mass, moments = special.softmax(total), {}
    for name, x in zip(FREE, (intercept, variance, cost), strict=True):
        mean = (mass * x).sum()
        moments[name] = mean, np.sqrt((mass * (x - mean) ** 2).sum())
    return moments, special.logsumexp(total) + np.log([x[1] - x[0] for x in axes]).sum()


class Scalars:
    """Draws as ``worst_z`` takes them."""

    def __init__(self, idata):
        self.idata = idata.map_over_datasets(lambda group: group.squeeze())


@pytest.mark.parametrize(
    ("sampler", "draws"),
    [("gibbs", 500), ("gibbs-paper", 2500), pytest.param("nuts", 1000, marks=pytest.mark.slow)],
)
def test_the_posterior_and_the_evidence_match_a_grid(sampler, draws, fit, quietly, validated):
    result = fit(ONE_OCCUPATION, few_careers(), sampler, draws=draws, tune=300, chains=2, cores=1)
    moments, log_evidence = on_a_grid()
    z = worst_z(Scalars(result.idata), moments)
    validated(NAME, sampler, "exact", f"a grid over three parameters, z {z:.1f}")
    assert z < Z
    assert result.divergences == 0
    assert set(result.idata["posterior"]) == set(FREE)
    evidence = quietly(result.log_evidence)
    assert abs(evidence.value - log_evidence) < Z * evidence.se < 0.3


@pytest.mark.parametrize("swapped", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_blocks_run_in_pm_sample_and_one_can_be_swapped(swapped):
    with ONE_OCCUPATION.build(few_careers()) as context:
        steps = ONE_OCCUPATION.gibbs_steps("gibbs-paper")
        assert len(steps) == 5
        steps = (
            [*steps[:2], pm.Slice([context["wage_intercept"]]), *steps[3:]] if swapped else steps
        )
        idata = pm.sample(
            **{"draws": 1000 if swapped else 300, "tune": 50, "chains": 2, "cores": 1},
            **{"step": steps, "var_names": list(FREE), "random_seed": 1, "quiet": True},
            compute_convergence_checks=False,
        )
    assert worst_z(Scalars(idata), on_a_grid()[0]) < Z


@pytest.mark.parametrize(
    ("sampler", "draws"),
    [("gibbs", 400), pytest.param("gibbs-paper", 1500, marks=pytest.mark.slow)],
)
def test_the_steps_follow_what_other_steps_draw_in_a_larger_model(sampler, draws):
    """The priors are the grid's, written so that the sweep can draw only the intercept."""
    with pm.Model():
        intercept = pm.Normal("wage_intercept", pm.Normal("centre", 0.2, 0.4), 0.3, shape=1)
        variance, half = pm.InverseGamma("wage_covariance", 3, 0.48), pm.Normal("half", 0, 0.5)
        given = {"wage_intercept": intercept, "wage_covariance": variance}
        given["reentry_cost"] = pm.Deterministic("reentry_cost", 2 * half)
        with pm.Model("north"):
            ONE_OCCUPATION.define(few_careers(), **given)
        steps = ONE_OCCUPATION.gibbs_steps(sampler)
        drawn = {x.name for step in steps for x in step.vars}
        assert drawn == {"wage_intercept", "north::shock_scores"}
        idata = pm.sample(
            **{"draws": draws, "tune": 100, "chains": 2, "cores": 1},
            **{"step": steps, "var_names": list(FREE), "random_seed": 1, "quiet": True},
            compute_convergence_checks=False,
        )
    assert worst_z(Scalars(idata), on_a_grid()[0]) < Z


def test_the_steps_are_the_papers_six_and_pickle(model, panel):
    with model.build(panel) as context:
        steps, [whole] = model.gibbs_steps("gibbs-paper"), model.gibbs_steps()
    drawn = [[context.values_to_rvs[v].name for v in step.vars] for step in steps]
    assert drawn == [
        ["shock_scores"],
        ["shock_scores"],
        ["wage_intercept", "schooling_return", "experience_return", "experience_curvature"],
        ["wage_covariance"],
        ["tuition", "reentry_cost", "future"],
        ["taste_covariance"],
    ]
    import cloudpickle  # As pm.sample does under the spawn start method.

    twin, point = pickle.loads(cloudpickle.dumps(whole)), whole.points.centre
    for ours, theirs in zip(*(step.step(point)[0].values() for step in (whole, twin)), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_nuts_and_gibbs_have_the_same_density(model, panel):
    context, rng = model.build(panel), np.random.default_rng(1)
    with context:
        [step] = model.gibbs_steps()
    surface = Surface(step.sweeper.panel)
    logp, gaps = context.compile_logp(jacobian=False, mode="FAST_COMPILE"), []
    for _ in range(3):
        point = {name: rng.normal(0, 0.5, x.shape) for name, x in step.points.centre.items()}
        values = step.points.to_natural(point)
        x = surface.pack(*step.sweeper._estimates(step.vector(values)))
        scores = values["shock_scores"]
        theirs = surface.density(Shocks(special.ndtr(scores[:, :3]), scores[:, 3:].copy()))(x)[0]
        for name in ("wage_covariance", "taste_covariance"):  # The surface has this Jacobian.
            diagonal = np.linalg.cholesky(values[name]).diagonal()
            theirs -= np.log(diagonal) @ np.arange(diagonal.size + 1, 1, -1)
        gaps.append(logp(point) - theirs - stats.norm.logpdf(scores).sum())
    assert np.ptp(gaps) < 1e-6


def test_predictive_draws_of_the_pymc_model_follow_the_prior_and_the_likelihood(
    model, panel, truth
):
    priors = truth | {"wage_covariance": lz.Prior("InverseWishart", nu=5.5, scale=0.4)}
    with lz.GewekeKeane(2, priors=priors).build(panel):
        drawn = pm.sample_prior_predictive(
            400, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    variance = drawn["prior/wage_covariance"].values[0, :, 1, 1]
    assert stats.kstest(variance, stats.invgamma(4.5 / 2, scale=5.5 * 0.16 / 2).cdf).pvalue > P

    first = panel["period"].to_numpy() == 1
    career = lz.GewekeKeane(2, priors=truth).build(panel)["career"]
    drawn = pm.draw(career, 200, random_seed=1, mode="FAST_COMPILE")[:, first].reshape(-1, 2)
    theirs = model.simulate(truth, len(drawn), random_seed=2, periods=1, schooling=11)
    counts = np.bincount(drawn[:, 0].astype(int)), theirs["choice"].value_counts(sort=False)
    assert stats.chi2_contingency(counts).pvalue > P
    assert stats.ks_2samp(drawn[:, 1], theirs["wage"].fillna(0)).pvalue > P


@pytest.mark.slow
def test_both_gibbs_samplers_agree_with_nuts(truth, fit, validated):
    """Every parameter is free. The priors are firm enough for the paper's sampler to converge."""
    priors = {
        "wage_covariance": lz.Prior("InverseWishart", nu=12, scale=0.45),
        "taste_covariance": lz.Prior("InverseWishart", nu=15, scale=0.7),
        "future": lz.Prior("Normal", mu=0, sigma=0.7),
    }
    model = lz.GewekeKeane(2, priors=priors)
    data = model.simulate(truth, 20, random_seed=1, periods=5, schooling=11)
    data["wage"] = data["wage"].mask(data.index % 9 == 0)
    lengths = {"nuts": 1500, "gibbs": 1500, "gibbs-paper": 25_000}
    fits = {s: fit(model, data, s, draws=n, tune=500, cores=1) for s, n in lengths.items()}
    comparison = lz.compare_fits(fits)
    for sampler in fits:
        table = comparison.table.xs(sampler, level="sampler")
        detail = (
            f"100 rows, all 37 parameters, z {table.filter(like='z_').abs().max(axis=None):.1f}"
        )
        if sampler != "nuts":
            validated(NAME, sampler, "nuts", detail)
    assert comparison.passed
