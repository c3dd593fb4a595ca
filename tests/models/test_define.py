"""A ready model inside a user's own. tests/models/test_verbs.py has what holds for every model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import laborzoo as lz
from laborzoo.models.supplied import row_labels
from tests.checks import Z, z_of_mean
from tests.models.zoo import log_likelihood, observations, start
from tests.reference import koop

BASIC = lz.BurdettMortensen(wage_scale=200.0, priors={"productivity": 400})
SAMPLING = {"chains": 2, "cores": 1, "quiet": True, "compute_convergence_checks": False}


def offers(r, n=40, seed=1):
    return pd.DataFrame({"wage": koop.draw_offers(np.random.default_rng(seed), r, 400, 2, n)})


def exact_mean(wages):
    """Of r under BASIC, between the bounds that the highest and the lowest wage set."""
    edges = np.linspace(max(400 - 9 * (400 - wages.max()), 0), wages.min(), 2001)
    grid = (edges[1:] + edges[:-1]) / 2
    heights = -wages.size / 2 * np.log(400 - grid) + stats.lognorm.logpdf(grid, 1, 0, 200 / np.e)
    return special.softmax(heights) @ grid


def test_a_tensor_may_differ_by_row_and_a_row_may_stand_for_several():
    data = offers(150, 6).assign(x=[0.0, 1, 2, 0, 1, 2], count=[1, 3, 0, 2, 1, 1])
    with pm.Model() as model:
        slope = pm.Normal("slope")
        found = lz.BurdettMortensen().define(data, productivity=440 + slope * data["x"].to_numpy())
    assert found["wage"] is model["wage"]
    assert "mean_markdown" in found
    densities = [koop.offer_pdf(w, 90, 440 + 7 * x, 2) for w, x, _ in data.to_numpy()]
    value = log_likelihood(model, {"slope": 7.0, "reservation_wage": 90.0})
    assert value == pytest.approx(data["count"] @ np.log(densities))


def test_rows_share_a_market_only_if_their_tensor_must_be_equal():
    x, group = np.array([0.0, 1, 0, 1, 1, 0]), np.array([0, 0, 1, 1, 0, 0])
    with pm.Model():
        a, each, data = pm.Normal("a", shape=2), pm.Normal("each", shape=6), pm.Data("data", x)
        tensors = {
            2: [a[0] * x, a[group], np.column_stack([x, x**2]) @ a],
            4: [pm.math.exp(a[group] + x)],
            6: [each + x, a[0] * data, (a[0] * x).cumsum(), (a[0] * x)[::-1] + a[group]],
        }
    for markets, alike in tensors.items():
        for tensor in alike:
            assert len(np.unique(np.column_stack(list(row_labels(tensor, 6))), axis=0)) == markets


def test_after_observe_the_posterior_lies_beyond_the_old_bound():
    old, new = offers(100), offers(160)
    swapped = pm.observe(BASIC.build(old), {"wage": new["wage"].to_numpy()})
    expected = exact_mean(new["wage"])
    assert expected > old["wage"].min()
    options = {"random_seed": 1, "model": swapped, **SAMPLING}
    draws = pm.sample(1000, tune=500, nuts_sampler="pymc", **options).posterior["reservation_wage"]
    assert abs(z_of_mean(draws.values, expected, 0.01)) < Z


def test_smc_after_observe_starts_within_the_new_bound():
    new = offers(160)["wage"]
    swapped = pm.observe(BASIC.build(offers(100)), {"wage": new.to_numpy()})
    options = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}
    idata = pm.sample_smc(4000, chains=1, model=swapped, random_seed=1, **options)
    draws = idata.posterior["reservation_wage"].values
    assert abs(draws.mean() - exact_mean(new)) < Z * draws.std() / np.sqrt(draws.size / 40)


def test_observe_refuses_other_spells_under_the_old_censoring():
    data = offers(100, 4).assign(duration=[1.0, 2, 3, 3], completed=[True, True, False, False])
    swapped = pm.observe(BASIC.build(data), {"duration": np.array([3.0, 3, 1, 2])})
    with pytest.raises(lz.SpecificationError, match="old rows' completed"):
        swapped.logp()


def test_gibbs_steps_serve_each_submodel_beside_nuts():
    samples = {"north": offers(100), "south": offers(160, seed=2)}
    with pm.Model():
        for name, data in samples.items():
            with pm.Model(name):
                BASIC.define(data)
        pm.Normal("unrelated", 3, 1)
        steps = BASIC.gibbs_steps()
        posterior = pm.sample(500, tune=200, step=steps, random_seed=1, **SAMPLING).posterior
    assert len(steps) == 2
    assert abs(z_of_mean(posterior["unrelated"].values, 3)) < Z
    for name, data in samples.items():
        draws = posterior[f"{name}::reservation_wage"].values
        assert abs(z_of_mean(draws, exact_mean(data["wage"]), 0.01)) < Z


def test_job_spells_are_replicated_with_the_datas_censoring():
    model = lz.BurdettMortensen(top_code=340)
    truth = {"reservation_wage": 100.0, "productivity": 400.0, "layoff_rate": 0.1}
    data = model.simulate(truth, 300, 1)
    ended = data["job_duration"] < 5
    data = data.assign(job_duration=data["job_duration"].clip(upper=5), job_completed=ended)
    data["destination"] = data["destination"].where(ended, "")
    built = model.build(data)
    assert log_likelihood(built, truth) == pytest.approx(model.log_likelihood(data, truth).sum())
    drawn = pm.draw(pm.do(built, truth)["job"], 200, random_seed=1)
    assert (drawn.max(axis=(0, 1)) == [340, 5, 2]).all()
    means, seen = drawn.mean(axis=1), observations(built)["job"].mean(axis=0)
    assert (abs(seen - means.mean(axis=0)) < Z * means.std(axis=0)).all()


def test_a_variable_in_priors_points_to_define():
    with pm.Model():
        variable = pm.LogNormal("r", 4, 1)
        for prior in (variable, 2 * variable, pm.LogNormal.dist(variable, 1)):
            with pytest.raises(lz.SpecificationError, match="Pass it to define"):
                lz.BurdettMortensen(priors={"reservation_wage": prior})


def test_build_inside_a_model_points_to_define():
    with pm.Model() as own, pytest.warns(lz.TrustWarning, match="use define"):
        BASIC.build(offers(100))
    assert not own.named_vars


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda: {"reservation": 1.0}, "reservation_wage"),
        (lambda: {"arrival": 0.1}, "say nothing about arrival"),
        (lambda: {"kappa": np.ones(3)}, "each of the data's 40 rows"),
        (lambda: {"kappa": np.full(40, -1.0)}, "above 0"),
        (lambda: {"kappa": pm.LogNormal.dist(pm.Normal("mu"), 1)}, "no variable of this model"),
        (lambda: {"kappa": pm.LogNormal("markdown")}, "Rename yours"),
    ],
)
def test_define_refuses(given, message):
    with pm.Model(), pytest.raises(lz.SpecificationError, match=message):
        BASIC.define(offers(100), **given())


def test_define_needs_a_model_and_takes_a_number_or_a_prior():
    with pytest.raises(lz.SpecificationError, match=r"with pm\.Model"):
        BASIC.define(offers(100))
    with pm.Model() as model:
        BASIC.define(data := offers(100), kappa=3, reservation_wage=pm.Uniform.dist(50, 150))
    point = start(model)
    densities = [koop.offer_pdf(w, point["reservation_wage"], 400, 3) for w in data["wage"]]
    assert log_likelihood(model, point) == pytest.approx(np.log(densities).sum())
    assert model.point_logps(round_vals=9)["reservation_wage"] < 0
