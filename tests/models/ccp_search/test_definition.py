"""The model as PyMC sees it: alone, inside a user's model, and handed to ArviZ."""

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import laborzoo as lz
from laborzoo.models.ccp_search import coordinates
from tests.checks import Z, z_of_mean
from tests.models.ccp_search import example
from tests.models.ccp_search.example import HORIZON, ONE_TYPE, PARAMS
from tests.models.zoo import start

BINS = ["wage_bin", "next_wage_bin"]


@pytest.fixture(scope="module")
def spells():
    return example.model().simulate(PARAMS, 150, random_seed=1, recorded=0.7)


def defined_at(model, data, params):
    """Every parameter that the data need is a tensor of the user's."""
    with pm.Model() as own:
        needed = model._problem(data).priors
        model.define(data, **{n: pm.Data(n, np.array(params[n], float)) for n in needed})
    return own


def level(built):
    return built.logp().eval(mode="FAST_COMPILE")


def in_form(kind, spells):
    if kind == "counts":
        return example.model(1), example.model(1).aggregate(spells), ONE_TYPE
    if kind == "moves":
        moves = spells.dropna(subset=BINS)[["wage", "next_wage", *BINS]]
        return example.model(1), moves, ONE_TYPE
    if kind == "jobs alone":
        return example.model(minimum_wage=None), spells.query("state == 'employed'"), PARAMS
    return (
        (example.model(1), spells, ONE_TYPE)
        if kind == "one type"
        else (example.model(), spells, PARAMS)
    )


@pytest.mark.parametrize("kind", ["two types", "one type", "jobs alone", "counts", "moves"])
def test_the_definition_agrees_with_the_kernels(spells, kind):
    model, data, params = in_form(kind, spells)
    expected = model.log_likelihood(data, params).sum()
    assert level(defined_at(model, data, params)) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "illegal",
    [{"shares": [0.6, 0.6]}, {"arrival": [-1, 1]}, {"first_log_wage_sd": [-0.3, 1]}],
    ids=str,
)
def test_an_illegal_tensor_has_no_likelihood(spells, illegal):
    built = defined_at(example.model(), spells, PARAMS | illegal)
    with np.errstate(invalid="ignore"):
        assert built.compile_logp(mode="FAST_COMPILE")({}) == -np.inf


@pytest.mark.parametrize(("kind", "mode"), [("two types", "NUMBA"), ("jobs alone", "FAST_COMPILE")])
def test_predictive_draws_are_those_of_the_simulator(spells, kind, mode):
    """The two share no code, and ``test_likelihood`` holds the simulator to the paper."""
    model, data, params = in_form(kind, spells)
    if kind == "jobs alone":
        params = {name: params[name] for name in model._problem(data).priors}
    drawn = pm.draw(defined_at(model, data, params)["moves"], 2000, random_seed=1, mode=mode)
    stayed = data.groupby("id").filter(
        lambda x: (x["state"] == "employed").all() and "unemployment" not in set(x["destination"])
    )
    years = stayed.groupby("id")["duration"].sum().mean()
    recorded = (data["state"] == "unemployed").sum() / (data["destination"] == "unemployment").sum()
    many = model.simulate(params, 150 * 500, 2, years=years, recorded=recorded).dropna(subset=BINS)
    tables = np.zeros((500, 6, 6))
    np.add.at(tables, (many["id"] // 150, *(many[name].astype(int) - 1 for name in BINS)), 1)
    for statistic in (lambda x: x, lambda x: x.sum(axis=(1, 2))):
        assert np.abs(stats.ttest_ind(statistic(drawn), statistic(tables)).statistic).max() < Z


@pytest.mark.parametrize("kind", ["counts", "moves"])
def test_a_table_is_drawn_with_its_own_exposures_or_origins(spells, kind):
    model, data, params = in_form(kind, spells)
    built = defined_at(model, data, params)
    drawn = pm.draw(built["moves"], 500, random_seed=1, mode="FAST_COMPILE")
    hazards = example.market(params, 0).moves
    if kind == "counts":
        at_risk = spells.groupby("wage_bin")["duration"].sum().to_numpy()
    else:
        at_risk = data.groupby("wage_bin").size().to_numpy() / hazards.sum(axis=1)
    assert np.abs(stats.ttest_1samp(drawn, at_risk[None, :, None] * hazards).statistic).max() < Z


def test_building_and_drawing_do_no_estimation(spells, monkeypatch):
    monkeypatch.setattr(coordinates, "approximate", lambda *_: pytest.fail("It estimated."))
    built = example.model().build(spells).copy()
    pm.draw([*built.free_RVs, built["moves"]], random_seed=1, mode="FAST_COMPILE")
    assert built["completed"].get_value().sum() == (spells["destination"] != "censored").sum()


def test_a_model_finds_its_centre_after_it_is_pickled(spells):
    built = example.model(priors=example.all_but("shares", "first_log_wage_mean")).build(spells)
    twin = cloudpickle.loads(cloudpickle.dumps(built))
    np.testing.assert_equal(start(twin), start(built))
    assert start(twin)["shares"] == pytest.approx(PARAMS["shares"], abs=0.15)


def test_workers_differ_only_by_type(spells):
    with pytest.raises(lz.SpecificationError, match="can take a formula"):
        example.model(formulas={"switching_cost": "~ period"})
    for name, shape in {"switching_cost": len(spells), "arrival": (len(spells), 2)}.items():
        with pm.Model(), pytest.raises(lz.SpecificationError, match="cannot differ between rows"):
            example.model().define(spells, **{name: pt.ones(shape)})


def test_gibbs_follows_values_that_other_steps_move(spells):
    """The step holds the cost fixed, and draws the period's effect under a prior that moves."""
    model = example.model(priors=PARAMS)
    with pm.Model():
        half, centre = pm.Normal("half", 0.3, 0.2), pm.Normal("centre", 0, 0.08)
        effect = pm.Normal("effect", centre, 0.06, shape=1)
        model.define(spells, switching_cost=2 * half, period_effects=effect)
        [step] = model.gibbs_steps()
        assert [x.name for x in step.vars] == ["effect"]
        chain, rng = step.pristine.fresh(), np.random.default_rng(1)

    cost, prior = 2.5, lz.Prior("Normal", mu=0.4, sigma=0.05)
    chain.condition({"switching_cost": np.array(cost), "period_effects": prior})
    draws = chain.advance(rng, np.zeros(1), 1500, False)[0][100:, 0]
    grid = np.linspace(0, 0.6, 61)
    at = (PARAMS | {"switching_cost": cost, "period_effects": [x]} for x in grid)
    heights = [example.log_likelihood(spells, params).sum() for params in at]
    assert abs(z_of_mean(draws, special.softmax(heights + prior.scipy.logpdf(grid)) @ grid)) < Z
    block = chain.plan.mixing.block
    ours = chain.plan.mixing.log_density(block.position())[0]
    params = PARAMS | {"switching_cost": cost, "period_effects": block.position()}
    expected = example.log_likelihood(spells, params).sum()
    assert ours == pytest.approx(expected - ((block.position()[0] - 0.4) / 0.05) ** 2 / 2)
    assert step.pristine.plan is not chain.plan


def test_the_units_of_a_table_are_its_cells(spells, fit, quietly):
    model = example.model(1, priors={n: x for n, x in ONE_TYPE.items() if n != "arrival"})
    result = fit(model, model.aggregate(spells), draws=50, tune=50, chains=2, cores=1)
    tree = quietly(result.to_arviz)
    [cells] = tree["log_likelihood"].data_vars.values()
    params = [ONE_TYPE | {"arrival": x} for x in tree["posterior/arrival"].values[1, :2]]
    by_spell = [example.log_likelihood(spells, each).sum() for each in params]
    assert np.diff(cells.values[1, :2].sum(axis=1)) == pytest.approx(np.diff(by_spell))
    assert cells.shape == (2, 50, 1 + 6 * (6 + HORIZON))
    jobs = spells.query("wage_bin == 1")
    expected = jobs["duration"].sum() * example.market(params[0], 0).moves[0, 1]
    seen = (jobs["next_wage_bin"] == 2).sum()
    assert cells[1, 0, 2] == pytest.approx(stats.poisson.logpmf(seen, expected))
    for kind, options in {"employed_table": {"level": 0.5}, "sensitivity": {"shifts": [1]}}.items():
        table = quietly(result.table, kind, **options)
        pd.testing.assert_frame_equal(table, getattr(model, kind)(result, **options))
