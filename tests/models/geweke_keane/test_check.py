"""The check against the data and the fit's assumptions, on careers from another simulator."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import laborzoo as lz
from laborzoo.results.diagnostics import variable_of
from tests.checks import Z
from tests.models.alarms import alarm_rate, assert_calibrated
from tests.reference import geweke_keane as reference

BRIEF = {"draws": 20, "tune": 15, "chains": 1, "cores": 1}


@pytest.fixture(scope="module")
def careers(model, truth):
    def simulate(rng, people, periods=8, **left_out):
        """Wages are more often unseen in the first half of a career."""
        panel = reference.careers(rng, model.terms, truth, people, periods, 11, **left_out)
        unseen = rng.random(len(panel)) < np.where(panel["period"] <= periods / 2, 0.3, 0.05)
        return panel.assign(wage=panel["wage"].mask(unseen))

    return simulate


@pytest.mark.parametrize(
    ("left_out", "topic", "remedy"),
    [
        ({}, None, ""),
        ({"ability": 0.4}, "persistence", "ability"),
        ({"habit": 1}, "transitions", "switching"),
    ],
)
def test_the_check_says_what_is_left_out(left_out, topic, remedy, model, careers, fit, quietly):
    result = fit(model, careers(np.random.default_rng(1), 300, **left_out), **BRIEF)
    table = quietly(result.check, draws=40).table
    assert bool(result.misfit) == bool(topic) != table["passed"].all()
    if topic:
        assert not table.loc[topic, "passed"].all()
        assert remedy in result.misfit[0]

    data = result.data.assign(next=result.data.groupby("id")["choice"].shift(-1)).dropna(
        subset="next"
    )
    stay = data.query("choice == 'home'")["next"].eq("home").mean()
    assert table.loc[("transitions", "periods of home that are followed by home"), "data"] == stay
    first = result.data.query("period == 1")["choice"].eq("school").mean()
    assert table.loc[("choices", "people who choose school in period 1"), "data"] == first
    assert "transitory shocks only" in repr(quietly(result.table, "wage_equations"))


def test_every_parameter_is_described():
    model = lz.GewekeKeane(wage_covariates="~ south")
    assert model._describe().terms.keys() == model._parameters().keys()


@pytest.mark.slow
def test_permanent_ability_biases_the_return_to_schooling_and_shows_in_the_check(fit, quietly):
    """The abler half earn 0.2 log points more in both occupations, and like school more."""
    kinds = [
        lz.KeaneWolpin.published(1, nodes=256, wage_intercept=[9.21 + a, 8.48 + a], school_payoff=x)
        for a, x in ((-0.1, 0), (0.1, 1500))
    ]
    panel = pd.concat(
        kind.simulate(50, k).eval(f"id = id + {50 * k}") for k, kind in enumerate(kinds)
    )
    result = fit(lz.GewekeKeane(3), panel, draws=150, tune=80, chains=2, cores=1)
    found = quietly(result.table, "wage_equations").loc["occupation 1", "schooling"]
    assert found["mean"] - 0.038 > Z * found["sd"]
    # Among 100 people that falls short of a warning, which allows for all the other shares.
    [row] = quietly(result.check).table.filter(like="stay well above", axis=0).itertuples()
    assert row.data > row.upper


@pytest.mark.slow
def test_the_degree_decides_what_it_is_said_to(fit, quietly):
    careers = lz.KeaneWolpin.published(1, nodes=256).simulate(100, 1)
    result = fit(lz.GewekeKeane(), careers, draws=100, tune=80, chains=1, cores=1)
    assert not result.misfit
    assert "degree=3 is a default" in result.summary().attrs["notes"][0]
    options = {"assumptions": ["degree", "trimming"], "fit_options": {"cores": 1, "tune": 80}}
    rows = quietly(result.sensitivity, **options).table.query("decides").reset_index()
    # Chains as short as these say nothing about the two covariances.
    found = {variable_of(name) for name in rows["quantity"] if "covariance" not in name}
    # The polynomial has other terms at another degree, so sensitivity does not compare it.
    assert found == {*result.assumptions[0].decides} - {"future"}


@pytest.mark.slow
def test_the_warning_is_calibrated(model, careers):
    def rate(count, **design):
        return alarm_rate(model, partial(careers, **design), count, **BRIEF)

    true = {"40 people": rate(40, people=40), "400 people": rate(40, people=400)}
    planted = {
        "permanent ability": rate(20, people=300, ability=0.4),
        "a cost of switching": rate(20, people=200, habit=1),
    }
    assert_calibrated(true, planted)
