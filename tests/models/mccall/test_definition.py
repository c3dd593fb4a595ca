"""The PyMC definition, formulas and groups, against the model written out row by row."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.model_graph import ModelGraph
from scipy import special, stats

import laborzoo as lz
from laborzoo.step_methods.points import Interpreted, PointMap
from tests.checks import P, Z, z_of_mean
from tests.models.mccall.test_model import ECONOMIES, MODEL, TRUTH
from tests.models.zoo import log_likelihood
from tests.reference import mccall

PEOPLE = pd.DataFrame({"x": [0.0, 1.0, 0.5] * 2, "region": ["north"] * 3 + ["south"] * 3})
LINKS = {
    "arrival": (special.logit, special.expit),
    "income": (np.asarray, np.asarray),
    "log_offer_mean": (np.asarray, np.asarray),
}
VARYING = [
    (offers, name)
    for offers, names in {
        "exponential": ["offer_rate", "arrival", "income", "error_sd"],
        "gamma": ["offer_shape"],
        "lognormal": ["log_offer_mean", "log_offer_sd"],
    }.items()
    for name in names
]


def by_row(truth, name, values, data):
    rows = data[["duration", "completed", "wage"]].to_numpy(dtype=float)
    pairs = zip(values, rows, strict=True)
    return np.array([mccall.log_likelihood(truth | {name: x}, 0.9, *row) for x, row in pairs])


def scattered(built, names, count=20):
    """Variables at points far apart in the sampler's coordinates."""
    rng, points = np.random.default_rng(1), PointMap(built, built.free_RVs)
    outputs = Interpreted(built.free_RVs, {name: built[name] for name in names})
    for _ in range(count):
        point = {name: 6 * rng.normal(size=x.shape) for name, x in points.centre.items()}
        yield outputs(points.to_natural(point))


@pytest.mark.parametrize(("offers", "name"), VARYING)
def test_any_parameter_takes_a_formula_or_a_value_for_each_row(offers, name):
    noisy = name == "error_sd"
    truth, (link, inverse) = ECONOMIES[offers], LINKS.get(name, (np.log, np.exp))
    truth = truth | {"error_sd": 0.2} if noisy else truth
    model = lz.McCall(offers, 0.9, noisy, {name: "~ x + (1 | region)"})
    regions = inverse(link(truth[name]) + np.array([-0.2, 0.3]))
    added = {"effects": np.array([0.4]), "region_sd": 0.3, "by_region": regions}
    params = truth | {f"{name}_{key}": x for key, x in added.items()}
    data = model.simulate(params, 6, 1, censor_at=8, covariates=PEOPLE)
    own = inverse(link(np.repeat(regions, 3)) + 0.4 * PEOPLE["x"].to_numpy())
    exact = by_row(truth, name, own, data)

    np.testing.assert_allclose(model.log_likelihood(data, params), exact, atol=1e-6)
    assert log_likelihood(model.build(data), params) == pytest.approx(exact.sum(), abs=1e-6)
    with pm.Model() as mine:
        rows = pm.Flat("rows", shape=6, initval=own)
        lz.McCall(offers, 0.9, noisy).define(data, **{name: rows})
    assert log_likelihood(mine, truth | {"rows": own}) == pytest.approx(exact.sum(), abs=1e-6)


@pytest.mark.parametrize(
    ("formulas", "priors"),
    [
        ({"income": "~ x + (1 | region)"}, {}),
        ({"income": "~ (1 | region)"}, {"income": 0.2}),
        ({"arrival": "~ x + (1 | region)"}, {}),
        ({"arrival": "~ (1 | region)"}, {"income": -0.66, "offer_rate": 1.0}),
        ({"offer_rate": "~ (1 | region)", "arrival": "~ x"}, {}),
        ({"arrival": "~ x"}, {"income": lz.Prior("Uniform", lower=-1, upper=1)}),
    ],
)
def test_the_coordinates_reach_each_markets_lowest_wage_and_never_pass_it(formulas, priors):
    data = MODEL.simulate(TRUTH, 60, 1).join(pd.concat([PEOPLE] * 10, ignore_index=True))
    model = lz.McCall(formulas=formulas, priors=priors)
    built, room = model.build(data), []
    for params in scattered(built, [x.name for x in built.free_RVs]):
        room.append((data["wage"] - model.solve(params, data)["reservation_wage"]).min())
    assert -1e-9 < min(room) < 0.02


@pytest.mark.parametrize(
    "free", [["income", "arrival", "offer_rate", "offer_shape"], ["offer_rate"], ["offer_shape"]]
)
def test_the_bound_follows_new_wages(free):
    truth = ECONOMIES["gamma"]
    model = lz.McCall("gamma", priors={n: x for n, x in truth.items() if n not in free})
    data = model.simulate(truth, 60, 1)
    wages = 0.8 * data["wage"].to_numpy()
    swapped = pm.observe(model.build(data), {"wage": wages})
    swapped.logp()
    highest = max(x["reservation_wage"] for x in scattered(swapped, ["reservation_wage"]))
    assert 0.98 * wages.min() < highest < wages.min() + 1e-9


def test_do_on_each_reported_quantity_takes_effect():
    built = MODEL.build(MODEL.simulate(TRUTH, 3000, 1))
    wage = pm.draw(pm.do(built, TRUTH | {"reservation_wage": 3.0})["wage"], random_seed=1)
    assert stats.kstest(wage, stats.expon(loc=3).cdf).pvalue > P
    for change, hazard in [({"acceptance": 0.1}, 0.03), ({"hazard": 0.6}, 0.6)]:
        duration = pm.draw(pm.do(built, TRUTH | change)["duration"], random_seed=1)
        assert abs(z_of_mean(duration, 1 / hazard)) < Z


def test_the_graph_is_the_papers():
    parents = ModelGraph(MODEL.build(MODEL.simulate(TRUTH, 20, 1))).make_compute_graph()
    assert {name: x for name, x in parents.items() if x} == {
        "reservation_wage": {"offer_rate", "arrival", "income"},
        "acceptance": {"offer_rate", "reservation_wage"},
        "hazard": {"arrival", "acceptance"},
        "duration": {"hazard", "completed"},
        "wage": {"offer_rate", "reservation_wage"},
    }


def test_replicated_spells_are_censored_as_the_data_were():
    built = MODEL.build(MODEL.simulate(TRUTH, 3000, 1, censor_at=8))
    duration = pm.draw(pm.do(built, TRUTH)["duration"], random_seed=1)
    r = mccall.reservation_wage(mccall.offers_of(TRUTH), TRUTH["income"], 0.3, 0.9)
    assert duration.max() == 8
    assert abs(z_of_mean(duration == 8, stats.geom.sf(7, 0.3 * np.exp(-r)))) < Z


def test_a_fit_remembers_its_centring_and_a_bare_model_warns(fit):
    model, truth = lz.McCall(formulas={"arrival": "~ center(x)"}), TRUTH | {"arrival_effects": [1]}
    data = model.simulate(truth, 60, 1, covariates=PEOPLE)
    fitted, some = fit(model, data, draws=20, tune=20).model, data[data["x"] == 1]
    arrival = special.expit(special.logit(0.3) + 1 - data["x"].mean())
    exact = by_row(TRUTH, "arrival", np.full(len(some), arrival), some)
    np.testing.assert_allclose(fitted.log_likelihood(some, truth), exact, atol=1e-6)
    with pytest.warns(lz.TrustWarning, match=r"center\(x\) is worked out from these rows alone"):
        model.solve(truth, some)


def test_a_power_that_a_formula_would_lose_is_pointed_out():
    data = MODEL.simulate(TRUTH, 6, 1).join(PEOPLE)
    with pytest.warns(lz.TrustWarning, match=r"I\(x\*\*2\)"):
        lz.McCall(formulas={"arrival": "~ x + x^2"}).build(data)


@pytest.mark.parametrize("formulas", [{"income": "~ (1 | region)"}, {"error_sd": "~ x"}])
def test_gibbs_refuses_what_it_does_not_cover(formulas):
    model = lz.McCall(measurement_error=True, formulas=formulas)
    data = MODEL.simulate(TRUTH, 6, 1).join(PEOPLE)
    assert model._fastest_sampler(model._problem(data)) == "nuts"
    with pytest.raises(lz.SamplerError, match="do not cover"):
        model.fit(data, "gibbs")


def test_gibbs_holds_a_users_tensor_and_draws_the_rest():
    """With arrival = 0.3 known but for rounding, §2c's posterior must come back."""
    data, run = MODEL.simulate(TRUTH, 100, 1), {"chains": 2, "cores": 1, "quiet": True}
    with pm.Model():
        MODEL.define(data, arrival=pm.Data("chance", 0.5))
        steps = MODEL.gibbs_steps()
        pm.set_data({"chance": 0.3})
        ours = pm.sample(600, tune=300, step=steps, random_seed=1, **run).posterior
    fixed = lz.McCall(priors={"arrival": 0.3}).fit(data, random_seed=1, quiet=True).summary()
    for name in ("offer_rate", "income"):
        assert abs(z_of_mean(ours[name].values, *fixed.loc[name, ["mean", "mcse_mean"]])) < Z


@pytest.mark.parametrize(
    ("name", "noisy"),
    [
        ("income", False),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("arrival", False),
                ("offer_rate", False),
                ("income", True),
                ("arrival", True),
            ]
        ),
    ],
)
def test_regions_are_recovered_at_default_settings(name, noisy, fit):
    model = lz.McCall("exponential", 0.9, noisy, {name: "~ (1 | region)"}, separation=0)
    (link, inverse), truth = LINKS.get(name, (np.log, np.exp)), TRUTH | {"income": 0.2}
    regions = inverse(link(truth[name]) + np.linspace(-0.5, 0.5, 6))
    truth |= {f"{name}_by_region": regions} | ({"error_sd": 0.1} if noisy else {})
    data = model.simulate(truth, 360, 1, censor_at=20, covariates={"region": np.arange(360) % 6})
    result = fit(model, data)
    assert result.converged
    found = result.summary().filter(like=f"{name}_by_region", axis="index")
    assert (np.abs(found["mean"] - regions) < Z * found["sd"]).all()

    draws = {n: result.flat_draws(n)[:, None] for n in TRUTH}
    r = mccall.newton_reservation_wage(draws | {name: result.flat_draws(f"{name}_by_region")}, 0.9)
    table = result.table("outcomes", by="region").xs("reservation_wage", level="outcome")
    np.testing.assert_allclose(table["mean"], [r.mean(), *r.mean(axis=0)], rtol=1e-6)
    own = result.table("reservation_wages")["mean"]
    np.testing.assert_allclose(own, r.mean(axis=0)[np.arange(360) % 6], rtol=1e-6)
    policy = result.counterfactual(benefit=0.1, by="region").xs("reservation_wage", level="outcome")
    np.testing.assert_allclose(policy["baseline"], table["mean"])
    for kind in ("fit", "durations"):
        assert len(result.plot(kind, by="region").axes) >= 6
    with pytest.raises(lz.SpecificationError, match="has no mle"):
        model.mle(data)
