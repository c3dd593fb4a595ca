"""The PyMC variables, inside other models and with parameters that differ between markets."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pymc.model_graph import ModelGraph
from scipy import stats

import laborzoo as lz
from laborzoo.models.albrecht_axell import coordinates
from laborzoo.results.fit import Fit
from tests.checks import P, Z, z_of_mean
from tests.models.albrecht_axell.test_likelihood import EVERY_KIND, MIXTURE, SEPARATE, by_the_paper
from tests.models.zoo import log_likelihood
from tests.reference import eckstein_wolpin as reference

PLAIN = pytensor.compile.Mode("py", "fast_compile")
TRUTH = reference.params_of(reference.REGULAR) | {"error_sd": 0.3}
REGULAR = lz.AlbrechtAxell(3, discount=0.98)
FORMULAS = {"log_productivity_mean": "~ college", "leisure": "~ (1 | region)"}
VARIED = lz.AlbrechtAxell(3, discount=0.98, matching_exponent=2, formulas=FORMULAS)
EFFECTS = {"log_productivity_mean_effects": [0.2], "leisure_region_factor": [0.9, 1.15]}
PEOPLE = pd.DataFrame({"college": [0, 1, 1, 1, 0, 0], "region": list("nnnsss")})


def economy_of(college, region):
    leisure = np.array(TRUTH["leisure"]) * {"n": 0.9, "s": 1.15}[region]
    return {"log_productivity_mean": TRUTH["log_productivity_mean"] + 0.2 * college} | {
        "leisure": leisure
    }


def by_the_oracle(row, change):
    gamma, p, wages = reference.solve(reference.REGULAR | change)
    return by_the_paper(row, p, gamma, np.array(TRUTH["shares"]), 0.01, wages, 0.3)


def test_the_compiled_densities_are_the_public_distributions():
    """With every parameter different in every row, in value and in gradient."""
    data, rng = EVERY_KIND.query("count > 0").drop(columns="count"), np.random.default_rng(1)
    x = pt.matrix(shape=(len(data), 14))
    params = {
        "wages": MIXTURE["wages"] * pt.exp(x[:, :3] / 20),
        "offer_probs": pt.special.softmax(x[:, 3:6], axis=1),
        "arrival": pt.sigmoid(x[:, 6]),
        "shares": pt.special.softmax(x[:, 7:10], axis=1),
        "error_sd": pt.exp(x[:, 10:13] - 1),
        "exit_rate": pt.sigmoid(x[:, 13] - 3),
    }
    with pm.Model() as built:
        SEPARATE.define(data, **params)
    seen = {
        "completed": data["completed"] | data["exited"],
        "wage_seen": data["wage"].notna() | data["exited"],
        "width": data["duration_max"] - data["duration"] + 1,
    }
    rows = data[["duration", "wage"]].fillna(0).to_numpy()
    totals = built.logp(), pm.logp(lz.SpellAndWage.dist(**params, **seen), rows).sum()
    outputs = [y for total in totals for y in (total, pytensor.grad(total, x))]
    found = pytensor.function([x], outputs, mode=PLAIN)(rng.normal(size=x.type.shape))
    assert_allclose(found[0], found[2], rtol=1e-10)
    assert_allclose(found[1], found[3], rtol=1e-7, atol=1e-10)


def test_building_does_not_search_for_the_mode(monkeypatch):
    monkeypatch.setattr(coordinates, "modes_of", lambda *_: pytest.fail("It searched."))
    VARIED.build(pd.concat([PEOPLE, PEOPLE], ignore_index=True).join(EVERY_KIND))
    parents = ModelGraph(REGULAR.build(EVERY_KIND)).make_compute_graph()
    assert {"arrival", "offer_probs", "shares", "exit_rate"} < parents["duration"]
    assert parents["wage"] - parents["duration"] > {"wages", "error_sd"}


def test_do_on_the_equilibrium_reaches_the_data():
    chosen = {name: MIXTURE[name] for name in ("arrival", "offer_probs", "wages")}
    built = REGULAR.build(EVERY_KIND)
    p, gamma, wages = chosen.values()
    expected = by_the_paper(EVERY_KIND, p, gamma, np.array(TRUTH["shares"]), 0.01, wages, 0.3)
    assert log_likelihood(pm.do(built, chosen), TRUTH) == pytest.approx(expected.sum())
    with pytest.raises(lz.SpecificationError, match="hazards is a summary"):
        pm.do(built, {"hazards": [0.3, 0.2, 0.1]}).logp()
    with pytest.raises(lz.SpecificationError, match="build or define again"):
        pm.observe(built, {"duration": np.ones(15)}).logp()


def replications(data, params, draws):
    with pm.Model() as built:
        SEPARATE.define(data, **params)
    return pm.draw(built.observed_RVs, draws, random_seed=1, mode=PLAIN)


def test_draws_are_censored_and_binned_as_the_data_were():
    rng, starts = np.random.default_rng(1), np.array([0, 1, 4, 8, 12])
    p, gamma, shares, tau, *_ = MIXTURE.values()

    def survey(n):
        """Each of twelve cohorts is followed for a period longer than the last."""
        cohorts = [reference.search(rng, n, p, gamma, shares, tau, k) for k in range(12)]
        duration, closed = (np.hstack([x[k] for x in cohorts]) for k in range(2))
        at = np.searchsorted(starts, duration, "right")
        columns = {"duration": starts[at - 1], "duration_max": starts[at] - 1}
        return pd.DataFrame(
            columns | {"completed": closed == "hired", "exited": closed == "exited"}
        )

    params = {name: MIXTURE[name] for name in ("arrival", "offer_probs", "shares", "exit_rate")}
    [drawn] = replications(survey(2000), params, 1)
    assert set(drawn) == set(starts[:-1])
    table = [np.unique(x, return_counts=True)[1] for x in (drawn, survey(2000)["duration"])]
    assert stats.chi2_contingency(table).pvalue > P


def test_a_wage_is_drawn_given_its_spell():
    p, gamma, shares, tau, wages, sds = MIXTURE.values()
    rng = np.random.default_rng(1)
    duration, closed, level = reference.search(rng, 100_000, p, gamma, shares, tau, 30)
    theirs = rng.lognormal(np.log(wages[level]), sds[level])
    data = pd.DataFrame({"duration": [0, 2], "duration_max": [0, 20], "wage": 100, "count": 5000})
    ours = replications(data, MIXTURE, 1)[1].reshape(2, -1)
    for (least, most), own, other in zip([(0, 0), (2, 20)], ours, ours[::-1], strict=True):
        among = theirs[(closed == "hired") & (duration >= least) & (duration <= most)]
        assert stats.ks_2samp(own, among).pvalue > P > stats.ks_2samp(other, among).pvalue


def test_each_market_has_its_own_equilibrium():
    people = pd.concat([PEOPLE, PEOPLE], ignore_index=True)
    data, params = people.join(EVERY_KIND), TRUTH | EFFECTS | {"leisure_region_sd": 0.1}
    expected = np.hstack(
        [by_the_oracle(EVERY_KIND[i : i + 1], economy_of(*x)) for i, *x in people.itertuples()]
    )
    assert_allclose(VARIED.log_likelihood(data, params), expected, rtol=1e-6, atol=1e-12)
    assert log_likelihood(VARIED.build(data), params) == pytest.approx(expected.sum(), rel=1e-6)


def test_each_simulated_worker_is_from_their_own_market():
    data = VARIED.simulate(TRUTH | EFFECTS, 12_000, random_seed=1, covariates=PEOPLE)
    for key, rows in data.groupby(["college", "region"]):
        alone = REGULAR.simulate(TRUTH | economy_of(*key), 3000, random_seed=2)
        for name in ("duration", "wage"):
            assert stats.ks_2samp(rows[name].dropna(), alone[name].dropna()).pvalue > P
    assert stats.ks_2samp(data["wage"].dropna(), alone["wage"].dropna()).pvalue < P


@pytest.fixture(scope="module")
def at_the_truth():
    """A fit whose every draw is the truth."""
    params = TRUTH | EFFECTS | {"leisure_region_sd": 0.1}
    data = VARIED.simulate(params, 600, 1, censor_at=25, covariates=pd.concat([PEOPLE] * 100))
    problem = VARIED._problem(data)
    draws = {
        name: (("chain", "draw", *[f"{name}_dim"] * np.ndim(x)), np.array([[x] * 2], float))
        for name, x in params.items()
    }
    idata = xr.DataTree.from_dict({"posterior": xr.Dataset(draws), "sample_stats": None})
    model = VARIED._knowing(problem.design.encoding)
    found = Fit(model, problem.data.frame, idata, "nuts", problem.priors, 1.0, (), (), 0.0, 0.0)
    return found._with_data(found.data)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("outcomes", {}),
        ("wage_distribution", {}),
        ("survival", {"edges": [0, 3, 10]}),
        ("counterfactual", {"minimum_wage": 1.1, "relative": True}),
    ],
)
def test_tables_are_means_over_the_workers_markets(at_the_truth, kind, options):
    column, method = "survival" if kind == "survival" else "mean", getattr(REGULAR, kind)
    each = [method(TRUTH | economy_of(*x), **options)[column] for _, *x in PEOPLE.itertuples()]
    if kind == "counterfactual":
        table = at_the_truth.counterfactual(by="region", **options)
    else:
        table = at_the_truth.table(kind, by="region", **options)
    for label, who in {"overall": slice(6), "n": slice(3), "s": slice(3, 6)}.items():
        expected = pd.concat(each[who], axis=1).mean(axis=1)
        if "lowest_wage" in expected:
            expected["lowest_wage"] = min(x["lowest_wage"] for x in each[who])
        assert_allclose(table.loc[label][column], expected)
    if kind != "survival":
        for source in (at_the_truth, TRUTH | EFFECTS):
            again = getattr(at_the_truth.model, kind)(source, covariates=PEOPLE[3:], **options)
            assert_allclose(again[column], expected)


def test_a_fit_with_formulas_plots_and_predicts(at_the_truth, quietly):
    for kind in ("fit", "hazard", "wages", "minimum_wage"):
        assert len(at_the_truth.plot(kind, by="region").axes) == 2
    curve = max(at_the_truth.plot("wages").axes[0].lines, key=lambda line: len(line.get_xdata()))
    assert np.trapezoid(*curve.get_data()[::-1]) == pytest.approx(1, abs=0.03)
    assert quietly(at_the_truth.table, "goodness_of_fit", by="college").shape[1] == 1
    new = at_the_truth.predict(2000, draws=1, random_seed=1, covariates=PEOPLE[:1])
    assert new["duration"].max() == 25
    with pytest.raises(lz.DataError, match="has not seen region = w"):
        at_the_truth.table("outcomes", covariates=PEOPLE.assign(region="w"))
    with pytest.raises(lz.SpecificationError, match="Pass covariates"):
        VARIED.outcomes(TRUTH | EFFECTS)


def test_what_formulas_rule_out():
    model, data = lz.AlbrechtAxell(2, False, formulas={"arrival": "~ college"}), PEOPLE
    for sampler in ("gibbs", "smc"):
        with pytest.raises(lz.SamplerError, match="no formulas"):
            model.fit(data.assign(duration=range(6)), sampler)
    with pytest.raises(lz.SpecificationError, match="parameter for a formula"):
        lz.AlbrechtAxell(formulas={"shares": "~ college"})


def test_gibbs_follows_a_value_and_a_prior_that_other_steps_move():
    """The exit rate is another step's, and so is the prior of the arrival rate."""
    fixed = {name: MIXTURE[name] for name in ("offer_probs", "shares")}
    data = SEPARATE.simulate(fixed | {"arrival": 0.6, "exit_rate": 0.05}, 25, 1, censor_at=10)
    model = lz.AlbrechtAxell(3, False, priors={"shares": MIXTURE["shares"]})
    with pm.Model():
        size = pm.Uniform("size", 1, 9)
        given = {"arrival": pm.Beta("p", size, 2), "exit_rate": pm.Beta("half", 1, 20) / 2}
        model.define(data, **given)
        [step] = model.gibbs_steps()
        assert len(step.vars) == 2
        options = {"chains": 1, "compute_convergence_checks": False, "quiet": True}
        steps = [step, pm.Slice([size, given["exit_rate"].owner.inputs[0]])]
        posterior = pm.sample(2000, tune=300, step=steps, random_seed=1, **options).posterior

    # Importance sampling from the prior, with the likelihood written out.
    rng, n = np.random.default_rng(2), 200_000
    prior = {"size": rng.uniform(1, 9, n), "half": rng.beta(1, 20, n)}
    prior["p"], gamma = rng.beta(prior["size"], 2), rng.dirichlet(np.ones(3), n)
    hazards, tau = prior["p"][:, None] * gamma[:, ::-1].cumsum(1)[:, ::-1], prior["half"] / 2
    weights = np.ones(n)
    for d, hired, exited in data[["duration", "completed", "exited"]].itertuples(index=False):
        waited = (1 - hazards) ** d * (hazards if hired else 1) @ MIXTURE["shares"]
        weights *= waited * (1 - tau) ** (d - (not hired)) * (tau if exited else 1)
    weights /= weights.sum()
    for name, x in prior.items():
        error = np.linalg.norm(weights * (x - weights @ x))
        assert abs(z_of_mean(posterior[name].values, weights @ x, error)) < Z
    # Only a step that follows the prior ties p to its parameter this closely.
    moment = (prior["size"] - weights @ prior["size"]) * (prior["p"] - weights @ prior["p"])
    drawn = (posterior["size"] - weights @ prior["size"]) * (posterior["p"] - weights @ prior["p"])
    error = np.linalg.norm(weights * (moment - weights @ moment))
    assert abs(z_of_mean(drawn.values, weights @ moment, error)) < Z < z_of_mean(drawn.values, 0)


@pytest.mark.slow
def test_maximum_likelihood_recovers_an_effect():
    priors = {name: x for name, x in TRUTH.items() if name != "log_productivity_mean"}
    formulas = {"log_productivity_mean": "~ college"}
    model = lz.AlbrechtAxell(3, discount=0.98, priors=priors, formulas=formulas)
    truth = TRUTH | {"log_productivity_mean_effects": [0.2]}
    estimate = model.mle(model.simulate(truth, 4000, random_seed=1, covariates=PEOPLE))
    assert estimate.standard_errors["log_productivity_mean_effects"] < 0.2 / Z
    for name, error in estimate.standard_errors.items():
        assert np.abs(estimate.params[name] - np.array(truth[name])) < Z * error


@pytest.mark.slow
def test_nuts_recovers_an_effect_and_the_groups(fit):
    formulas = {"log_productivity_mean": "~ college", "alpha": "~ (1 | region)"}
    priors = {"log_productivity_sd": 0.3}  # Two types cannot identify it as well.
    model = lz.AlbrechtAxell(2, discount=0.98, formulas=formulas, priors=priors)
    rng = np.random.default_rng(1)
    truth = {
        "leisure": [100, 190],
        "log_productivity_mean": 5.4,
        "alpha": 0.3,
        "shares": [0.5, 0.5],
        "exit_rate": 0.01,
        "error_sd": 0.05,
        "log_productivity_mean_effects": [0.15],
        "alpha_by_region": [0.15, 0.2, 0.25, 0.35, 0.4, 0.5],
    }
    people = pd.DataFrame({"college": rng.integers(2, size=1500), "region": np.arange(1500) % 6})
    data = model.simulate(truth, 1500, random_seed=1, censor_at=60, covariates=people)
    data.loc[400:, "wage"] = np.nan
    found = fit(model, data, cores=1)
    print(found.summary().iloc[:18], found.warnings, found.sampling_seconds)
    assert found.sampler == "nuts"
    assert (found.summary()["r_hat"] < 1.01).all()
    for name, value in truth.items():
        draws = found.flat_draws(name)
        assert (np.abs(draws.mean(axis=0) - value) < Z * draws.std(axis=0)).all()
    assert np.quantile(found.flat_draws("log_productivity_mean_effects"), 0.025) > 0
    assert (np.diff(found.flat_draws("alpha_by_region")[:, [0, 2, 5]]) > 0).mean() > 0.975
