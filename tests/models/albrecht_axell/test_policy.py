"""Policies against a solver that shares no code with them, and what the tables say they assume."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import laborzoo as lz
from tests.reference import eckstein_wolpin as reference

ECONOMY = reference.REGULAR | {"benefit": 20.0}
MODEL, TRUTH = lz.AlbrechtAxell(3, discount=0.98, benefit=20), reference.params_of(ECONOMY)
PAPER, ESTIMATES = lz.AlbrechtAxell(7), reference.params_of(reference.PUBLISHED_DURATIONS)


def notes(table):
    return " ".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("policy", "after", "said"),
    [
        ({"benefit": 30}, {"benefit": 30}, "read as the new level"),
        ({"benefit_level": 30}, {"benefit": 30}, "read as the new level"),
        ({"benefit_change": -5}, {"benefit": 15}, "added to the benefit, from 20 today"),
        ({"benefit_factor": 2}, {"benefit": 40}, "multiple of today's"),
        ({"minimum_wage": 228}, {"minimum_wage": 228}, "ever hired"),
        ({"minimum_wage": 235, "benefit_change": 5}, {"minimum_wage": 235, "benefit": 25}, "added"),
    ],
)
def test_every_outcome_of_a_policy(policy, after, said):
    table = MODEL.counterfactual(TRUTH, **policy)
    for column, economy in {"baseline": ECONOMY, "mean": ECONOMY | after}.items():
        expected = pd.Series(reference.steady_state(economy))
        assert_allclose(table[column], expected[table.index], rtol=1e-6)
    assert said in notes(table)


def test_a_relative_policy_says_its_unit_and_takes_no_money():
    lowest = reference.steady_state(ECONOMY)["lowest_wage"]
    table = MODEL.counterfactual(TRUTH, minimum_wage=1.05, benefit=0.1, relative=True)
    after = reference.steady_state(
        ECONOMY | {"minimum_wage": 1.05 * lowest, "benefit": lowest / 10}
    )
    assert_allclose(table["mean"], pd.Series(after)[table.index], rtol=1e-6)
    assert f"lowest wage before it, {lowest:.4g}." in notes(table)
    for name in ("benefit_change", "benefit_level", "benefit_factor"):
        with pytest.raises(lz.SpecificationError, match=f"{name} is not measured in lowest wages"):
            MODEL.counterfactual(TRUTH, relative=True, **{name: 1})


def test_a_grid_is_labelled_as_it_was_given():
    table = MODEL.counterfactual(TRUTH, minimum_wage=[0, 230], benefit_factor=[1, 2])
    assert table.index.names == ["minimum_wage", "benefit_factor", "outcome"]
    assert_allclose(table.loc[0, 2], MODEL.counterfactual(TRUTH, benefit=40))


def test_the_elasticity():
    low, high = (reference.steady_state(ECONOMY | {"benefit": b}) for b in (19.9, 20.1))
    slope = np.log(high["mean_duration"] / low["mean_duration"]) / 0.2
    assert_allclose(MODEL.elasticity(TRUTH)["mean"], [20 * slope, slope], rtol=1e-3)

    # Only leisure plus the benefit matters, so a model without a benefit can be told of it.
    unaware = lz.AlbrechtAxell(3, discount=0.98)
    params = TRUTH | {"leisure": np.add(TRUTH["leisure"], 20)}
    table = unaware.elasticity(params, current_benefit=20)
    assert_allclose(table["mean"], [20 * slope, slope], rtol=1e-3)
    assert "half the typical wage" in notes(unaware.elasticity(params))
    with pytest.raises(lz.SpecificationError, match="has a benefit of 20"):
        MODEL.elasticity(TRUTH, current_benefit=30)
    with pytest.raises(lz.SpecificationError, match="equilibrium=True"):
        lz.AlbrechtAxell(3, False).elasticity(TRUTH)


@pytest.mark.parametrize("minimum", [1.05, 1.06])
def test_a_long_mean_duration_is_not_cut_off(minimum):
    """Everyone who is ever hired takes the first offer."""
    table = PAPER.counterfactual(ESTIMATES, minimum_wage=minimum, relative=True)["mean"]
    p, tau = table["arrival"], ESTIMATES["exit_rate"]
    assert table["mean_duration"] == pytest.approx(1 / (p + tau - p * tau) - 1, rel=1e-3)
    cut = PAPER.counterfactual(ESTIMATES, minimum_wage=minimum, relative=True, horizon=999)
    assert cut.loc["mean_duration", "mean"] < 500 < 1900 < table["mean_duration"]
    assert "at most 999 periods" in notes(cut)


def test_a_wait_without_end_is_infinite():
    endless = ESTIMATES | {"exit_rate": 0}
    assert PAPER.outcomes(endless).loc["mean_duration", "mean"] == np.inf
    with pytest.raises(lz.SpecificationError, match="infinite"):
        PAPER.elasticity(endless)


def test_unemployment_is_blank_without_exits():
    model = lz.AlbrechtAxell(2, False)
    params = {"arrival": 0.5, "offer_probs": [0.8, 0.2], "shares": [0.3, 0.7]}
    table = model.outcomes(params)
    assert table.loc["unemployment"].isna().all()
    assert "unemployment is left blank" in notes(table)
    assert table.loc["mean_duration", "mean"] == pytest.approx(0.3 * 1 + 0.7 * 9)
    assert model.outcomes(params | {"exit_rate": 0.01}).loc["unemployment", "mean"] > 0
    with pytest.warns(lz.TrustWarning, match="exit_rate of 0"):
        assert (
            MODEL.counterfactual(TRUTH | {"exit_rate": 0}, benefit=1)
            .loc["unemployment"]
            .isna()
            .all()
        )


def test_the_same_minimum_in_money_lowers_welfare_with_finite_lives():
    minimum = 1.05 * PAPER.outcomes(ESTIMATES).loc["lowest_wage", "mean"]
    assert round(minimum) == 422
    endless, finite = (
        PAPER.counterfactual(ESTIMATES | {"exit_rate": rate}, minimum_wage=minimum)["change_mean"]
        for rate in (ESTIMATES["exit_rate"], 1 / 2080)
    )
    assert finite["welfare"] < 0 < endless["welfare"]
    assert finite["mean_duration"] > 0
    smaller = PAPER.counterfactual(
        ESTIMATES | {"exit_rate": 1 / 2080}, minimum_wage=1.05, relative=True
    )
    assert smaller.loc["lowest_wage", "mean"].round() == 406
    assert (smaller.loc[["welfare", "mean_duration"], "change_mean"] < 0).all()
