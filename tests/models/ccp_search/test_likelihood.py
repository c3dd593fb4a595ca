import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.models.ccp_search.layout import Layout
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.blocks import Marginal
from tests.checks import P
from tests.models.ccp_search import example
from tests.models.ccp_search.example import BY_HAZARD, HORIZON, ONE_TYPE, PARAMS

CASES = {
    "two types": (example.model(), PARAMS),
    "one type": (example.model(1), ONE_TYPE),
    "by hazard": (example.model(acceptance="hazard"), BY_HAZARD),
}


@pytest.fixture(scope="module")
def spells():
    """With spells beyond the horizon and on a day's edge, and a worker first seen unemployed."""
    frame = example.model().simulate(PARAMS, 200, random_seed=1)
    found = frame.index[(frame["state"] == "unemployed") & (frame["destination"] == "job")]
    frame.loc[found[:4], "duration"] = np.array([HORIZON + 5, HORIZON, 7, 0]) / 365
    before = (frame["id"] == frame["id"][found[9]]) & (frame.index < found[9])
    return frame[~before].reset_index(drop=True)


@pytest.mark.parametrize("case", CASES)
def test_log_likelihood_matches_the_papers_formulas(spells, case):
    model, params = CASES[case]
    expected = example.log_likelihood(spells, params)
    np.testing.assert_allclose(model.log_likelihood(spells, params), expected, atol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_gradient_matches_differences_of_the_papers_formulas(spells, case):
    model, params = CASES[case]
    data = model._problem(spells).data
    layout = Layout(model, params, data.grid)
    vector = layout.vector(params)
    block = layout.block(vector, layout.of(params), at.EVERYTHING, data.used(model.types))
    here = block.position()
    gradient = Marginal(block, data.histories(model.types)).log_density(here)[1]

    def exact(position):
        block.move_to(position)
        values = layout.params(vector)
        if "shares" in values:
            values["shares"] /= values["shares"].sum()
        return example.log_likelihood(spells, values).sum()

    differences = [(exact(here + e) - exact(here - e)) / 2e-5 for e in 1e-5 * np.eye(here.size)]
    np.testing.assert_allclose(gradient, differences, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize(
    ("backend", "guided"),
    [
        ("FAST_COMPILE", False),
        ("FAST_COMPILE", True),
        ("JAX", False),
        pytest.param("NUMBA", False, marks=pytest.mark.slow),
        pytest.param("NUMBA", True, marks=pytest.mark.slow),
    ],
)
def test_the_pymc_model_has_the_same_likelihood_and_gradient(spells, backend, guided):
    built = example.model()._build(example.model()._problem(spells), guided)
    logp = built.logp(vars=built.observed_RVs)
    outputs = [logp, built.dlogp(jacobian=False), *built.replace_rvs_by_values(built.free_RVs)]
    function = built.compile_fn(outputs, inputs=built.value_vars, mode=backend)
    rng, names = np.random.default_rng(1), [variable.name for variable in built.free_RVs]
    point = {n: rng.normal(0, 0.5, x.shape) for n, x in built.initial_point().items()}
    step = {n: rng.normal(0, 1e-5, x.shape) for n, x in point.items()}

    def exact(sign):
        values = function({n: point[n] + sign * step[n] for n in point})[2:]
        params = dict(zip(names, map(np.asarray, values), strict=True))
        priors = example.model()._problem(spells).priors
        prior = stats.dirichlet.logpdf(params["shares"], [2, 2])
        prior += sum(priors[n].scipy.logpdf(params[n]).sum() for n in names if n != "shares")
        return example.log_likelihood(spells, params).sum(), prior

    level, gradient, *_ = function(point)
    assert float(level) == pytest.approx(exact(0)[0], abs=1e-7)
    change = (sum(exact(1)) - sum(exact(-1))) / 2
    assert gradient @ example.raveled(step, point) == pytest.approx(change, rel=1e-4)


def test_acceptance_above_one_has_no_likelihood(spells):
    params = BY_HAZARD | {"floor_hazard_curve": np.full((2, 5), 3.0)}
    assert (CASES["by hazard"][0].log_likelihood(spells, params) == -np.inf).all()


def test_counts_and_exposures_carry_the_likelihood_of_one_type(spells):
    model = example.model(1)
    table = model.aggregate(spells)
    assert "id" not in table
    other = ONE_TYPE | {"arrival": [1.1], "switching_cost": 0.1, "acceptance_start": [0.0]}
    pooled = example.model(1, periods=1, minimum_wage=None)
    without = [{n: x for n, x in p.items() if n != "period_effects"} for p in (ONE_TYPE, other)]
    by_table = [pooled.log_likelihood(table, params).sum() for params in without]
    by_spell = [example.log_likelihood(spells, params).sum() for params in (ONE_TYPE, other)]
    assert np.diff(by_table) == pytest.approx(np.diff(by_spell), abs=1e-8)
    assert model.log_likelihood(table, ONE_TYPE).sum() == pytest.approx(by_table[0])


def test_moves_alone_have_the_likelihood_of_their_destinations():
    moves, model = lz.datasets.load("hungary_transitions"), lz.CCPSearch()
    params = {n: x for n, x in ONE_TYPE.items() if n in model.priors}
    hazards = example.oracle.market(params, 0, np.unique(moves["wage"]), 0).moves
    expected = moves["count"] @ np.log(hazards / hazards.sum(axis=1, keepdims=True)).ravel()
    assert model.log_likelihood(moves, params).sum() == pytest.approx(expected, rel=1e-12)


def test_a_count_stands_for_so_many_workers(spells):
    model = example.model()
    twice = pd.concat([spells, spells.assign(id=spells["id"] + 1000)])
    weighted = model.log_likelihood(spells.assign(count=2), PARAMS)
    np.testing.assert_allclose(np.sort(weighted), np.sort(model.log_likelihood(twice, PARAMS)))


def test_the_simulator_draws_from_the_likelihood():
    """At the truth, the score in each parameter has mean zero."""
    spells = example.model().simulate(PARAMS, 4000, random_seed=2, recorded=0.7)

    def p_value(params):
        scores, base = [], example.log_likelihood(spells, params)
        for name in PARAMS:
            step = np.array([1e-6, -1e-6]) if name == "shares" else 1e-6
            moved = params | {name: np.array(params[name]) + step}
            scores.append(example.log_likelihood(spells, moved) - base)
        total = np.sum(scores, axis=1)
        return stats.chi2.sf(total @ np.linalg.solve(np.cov(scores), total) / 4000, len(scores))

    assert p_value(PARAMS) > P
    assert p_value(PARAMS | {"switching_cost": 0.5}) < P


def test_prior_and_posterior_predictive_sampling(spells):
    model = example.model(priors=example.all_but("shares", "first_log_wage_mean", "separation"))
    with model.build(spells):
        interpreted = {"compile_kwargs": {"mode": "FAST_COMPILE"}, "random_seed": 1}
        prior = pm.sample_prior_predictive(5, **interpreted)
        prior["posterior"] = prior["prior"]
        again = pm.sample_posterior_predictive(prior, progressbar=False, **interpreted)
    assert (np.diff(prior["prior"]["first_log_wage_mean"]) > 0).all()
    for moves in (prior["prior_predictive"]["moves"], again["posterior_predictive"]["moves"]):
        assert moves.dims == ("chain", "draw", "wage_bin", "next_wage_bin")
        assert moves.sum(["wage_bin", "next_wage_bin"]).std() > 0
