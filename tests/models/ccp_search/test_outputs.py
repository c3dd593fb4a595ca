import functools

import numpy as np
import pytest

import laborzoo as lz
from laborzoo.models.ccp_search.bins import Bins
from laborzoo.models.ccp_search.data import make_grid
from laborzoo.models.ccp_search.market import markets_of
from laborzoo.models.ccp_search.plots import PLOTS
from laborzoo.models.ccp_search.policy import Policy, solve_again
from laborzoo.replications import ccp_search as register
from laborzoo.results.diagnostics import variable_of
from tests.checks import Z
from tests.models.ccp_search import example
from tests.models.ccp_search.example import HORIZON, PARAMS, SAVED, WAGES, oracle

MODEL = example.model(priors=PARAMS)
INFLOW = np.multiply(PARAMS["shares"], PARAMS["separation"])
MARKETS = [example.market(PARAMS, r) for r in range(2)]


@pytest.fixture(scope="module")
def truth():
    """An estimate whose every parameter is fixed at the truth."""
    return MODEL.mle(MODEL.simulate(PARAMS, 200, random_seed=1))


@functools.cache
def search_under(
    r, benefit=1.0, benefit_days=HORIZON, assistance=0.5, settling_days=HORIZON, acceptance_shift=0
):
    assumed = assistance, settling_days, acceptance_shift
    return oracle.under_benefits(
        MARKETS[r], PARAMS["wage_utility"], benefit, benefit_days, *assumed
    )


@pytest.mark.parametrize("r", [0, 1])
def test_the_flow_payoff_makes_the_fitted_acceptance_optimal(truth, r):
    """(5.34) to (5.36), against a solution of (2.1) and (2.4) that is given only b(t)."""
    solved, paths, m = search_under(r), MODEL.paths(truth)["estimate"], MARKETS[r]
    np.testing.assert_allclose(solved.flow[:HORIZON], paths["flow", r + 1], atol=1e-6)
    np.testing.assert_allclose(1 / (1 + np.exp(-solved.gains[:HORIZON])), m.accepted, atol=1e-7)
    np.testing.assert_allclose(solved.value[:HORIZON], paths["value", r + 1], atol=1e-6)
    np.testing.assert_allclose(paths["arrival", r + 1], m.arrival)
    np.testing.assert_allclose(paths["acceptance", r + 1], (m.offers * m.accepted).sum(axis=1))
    np.testing.assert_allclose(paths["offered_wage", r + 1], m.offers @ WAGES)
    np.testing.assert_allclose(paths["accepted_wage", r + 1], m.exits @ WAGES / m.exits.sum(axis=1))


def searchers(n=100_000, **policy):
    rng, sizes = np.random.default_rng(1), (n * INFLOW / INFLOW.sum()).round().astype(int)
    solved = [search_under(r, **policy) for r in range(2)]
    drawn = [
        oracle.search_one_by_one(rng, x.rates, x.gains, k)
        for x, k in zip(solved, sizes, strict=True)
    ]
    days, bins = np.concatenate(drawn, axis=1)
    value = np.average([x.value[0] for x in solved], weights=INFLOW)
    return days, bins.astype(int), np.repeat([1, 2], sizes), value


def mean_days(**policy):
    solved = [search_under(r, **policy) for r in range(2)]
    return np.average([oracle.mean_days(x.rates, x.gains) for x in solved], weights=INFLOW)


def z(draws, expected):
    return abs(draws.mean() - expected) / (draws.std() / np.sqrt(draws.size) + 1e-12)


def test_table_6_matches_workers_simulated_one_by_one(truth):
    days, bins, kind, _ = searchers()
    table = MODEL.exit_table(truth)
    assert list(table) == ["overall", "1-30", "31-40"]
    for column, (first, last) in zip(table, [(0, 40), (0, 30), (30, 40)], strict=True):
        then = (first < days) & (days <= last)
        assert z(kind[then] == 2, table[column]["type 2", "share_of_exits"]) < Z
        for group, who in {
            "all": then,
            **{f"type {r}": then & (kind == r) for r in (1, 2)},
        }.items():
            assert z(np.ceil(days[who]), table[column][group, "mean_days"]) < Z
            assert z(np.take(WAGES, bins[who]), table[column][group, "mean_accepted_wage"]) < Z
            assert z(bins[who] == 0, table[column][group, "share_in_lowest_bin"]) < Z


@pytest.mark.parametrize(
    "policy",
    [
        {"benefit": 50.0},
        {"benefit_days": 15, "assistance": 0.01},
        {"benefit_days": 100, "assistance": 0.01, "settling_days": 5},
        {"benefit": 0.5, "benefit_days": 0, "assistance": 0.1, "acceptance_shift": -1},
    ],
    ids=str,
)
def test_counterfactuals_match_workers_simulated_one_by_one(truth, policy):
    days, bins, _, value = searchers(**policy)
    table = truth.counterfactual(**policy)
    outcomes = {
        "days_unemployed": days,
        "days_on_benefit": np.minimum(days, policy.get("benefit_days", HORIZON)),
        "employed_by_horizon": days <= HORIZON,
        "accepted_wage": np.take(WAGES, bins),
        "share_in_lowest_bin": bins == 0,
    }
    assert max(z(x, table["mean"][name]) for name, x in outcomes.items()) < Z
    assert max(z(x, table["baseline"][name]) for name, x in outcomes.items()) > Z
    assert table["mean"]["unemployment_value"] == pytest.approx(value, abs=1e-6)
    assert table["mean"]["days_unemployed"] == pytest.approx(mean_days(**policy), rel=1e-7)
    assert table["baseline"]["days_unemployed"] == pytest.approx(mean_days(), rel=1e-7)


@pytest.mark.parametrize(
    ("policy", "note"),
    [
        ({"benefit": 1.2}, "benefit is read as a multiple"),
        ({"benefit_factor": 1.2}, "benefit_factor is read as a multiple"),
        ({"benefit_level": 6, "current_benefit": 5}, "the new level of the benefit, from 5"),
        ({"benefit_change": 1, "current_benefit": 5}, "added to the benefit, from 5"),
    ],
)
def test_each_name_for_the_benefit(truth, policy, note):
    table = truth.counterfactual(**policy)
    assert table["mean"]["days_unemployed"] == pytest.approx(mean_days(benefit=1.2), rel=1e-7)
    for words in (note, "assistance=0.5", "day 40", "settling_days=40", "ordered logit"):
        assert words in " ".join(table.attrs["notes"])


@pytest.mark.parametrize("days", [180, 269, 360])
def test_the_flow_falls_when_benefits_end_by_the_worth_of_the_income(days):
    """At the published parameters V₀ still falls by 4.07 a year at the horizon."""
    grid = make_grid(register.MODEL, Bins.around(np.geomspace(1726, 20_000, 50)), True)
    for market in markets_of(register.MODEL, register.MODEL._checked(register.PARAMS), grid):
        search, _ = solve_again(market, Policy(1.0, days, 0.5))
        fall, halving = -np.diff(market.flow(search))[100:], 0.323 * np.log(2)
        assert fall[days - 101] == pytest.approx(halving, abs=1e-6 if days == 269 else 0.03)
        assert np.abs(np.delete(fall, days - 101)).max() < 0.03


@pytest.mark.parametrize("assumed", [{}, {"assistance": 0.2, "acceptance_shift": 1}], ids=str)
def test_the_present_policy_changes_nothing(truth, assumed):
    for benefit in (1, 1 + 1e-12):  # Only the second is solved again.
        table = truth.counterfactual(benefit=benefit, benefit_days=HORIZON, **assumed)
        np.testing.assert_allclose(table["change_mean"], 0, atol=1e-7)


def test_the_length_and_the_level_of_benefits_are_on_one_scale(truth):
    def effects(**policy):
        return truth.counterfactual(assistance=0.3, **policy)["change_mean"].drop("days_on_benefit")

    none = effects(benefit_days=0)
    assert none["days_unemployed"] < 0
    np.testing.assert_allclose(effects(benefit=0.3 + 1e-7), none, rtol=1e-5)
    np.testing.assert_allclose(effects(benefit=0), none, rtol=1e-7)
    assert "take assistance instead" in repr(truth.counterfactual(benefit=0.4)).replace("\n", " ")


def test_sensitivity_covers_the_elasticity_and_a_policy(truth):
    table = MODEL.sensitivity(truth, [-1, 0], benefit_factor=1.2)
    for shift in (-1, 0):
        lower, higher, raised = (
            mean_days(benefit=x, acceptance_shift=shift) for x in (1 / 1.01, 1.01, 1.2)
        )
        found = table[shift].xs(("all", "all"), level=["type", "day"])
        slope = np.log(higher / lower) / np.log(1.01**2)
        assert found["duration_elasticity"] == pytest.approx(slope, rel=1e-3)
        assert found["change_in_days_unemployed"] == pytest.approx(raised - mean_days(), rel=1e-4)
    assert "duration_elasticity" in MODEL.sensitivity(truth, [0]).index
    with pytest.raises(lz.SpecificationError, match="as shifts"):
        MODEL.sensitivity(truth, acceptance_shift=1)


def test_the_elasticity_and_the_outcomes_of_a_fit(quietly):
    fit = example.saved(quietly).quiet()
    elasticity, outcomes = fit.table("elasticity", current_benefit=5)["mean"], fit.table("outcomes")
    slopes = []
    for params in fit.parameter_draws():
        solve = functools.partial(oracle.under_benefits, alpha=params["wage_utility"])
        assumed = {"benefit_days": HORIZON, "assistance": 0.5, "settling_days": HORIZON, "shift": 0}
        solved = [
            [solve(example.market(params, r), benefit=x, **assumed) for r in range(2)]
            for x in (1, 1.001)
        ]
        days = [[oracle.mean_days(x.rates, x.gains) for x in each] for each in solved]
        slopes.append(np.diff(np.log(days @ (params["shares"] * params["separation"]))) / 1e-3)
    assert elasticity["elasticity"] == pytest.approx(np.mean(slopes), rel=2e-3)
    assert elasticity["semi_elasticity"] == pytest.approx(elasticity["elasticity"] / 5)
    assert outcomes["mean"]["duration_elasticity"] == pytest.approx(elasticity["elasticity"])
    name = "unemployed_arrival_last[2]"
    assert outcomes["mean"][name] == pytest.approx(fit.scalar_draws[name].mean())
    with pytest.raises(lz.SpecificationError, match="assumption"):
        fit.table("outcomes", benefit=2)
    assert {variable_of(x) for x in (*outcomes.index, *fit.scalar_draws)} <= {
        *fit.description.terms
    }


def test_sensitivity_moves_arrivals_and_leaves_the_hazards(truth):
    table = MODEL.sensitivity(truth, [-1, 0, 1])
    for name in ("job_finding", "accepted_wage"):
        np.testing.assert_allclose(table.loc[name].std(axis="columns"), 0, atol=1e-10)
    assert (np.diff(table.loc["arrival"]) < 0).all()
    assert table[0]["arrival", 2, 1] == pytest.approx(MARKETS[1].arrival[0])


def test_table_5(truth):
    table = MODEL.employed_table(truth)["estimate"]
    assert table["search_friction", "2"] == pytest.approx(2.2 / 0.25)
    assert table["same_wage_acceptance", "all"] == pytest.approx(1 / (1 + np.exp(0.8)))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({}, "Name a policy"),
        ({"benefits": 2}, "Did you mean 'benefit'"),
        ({"benefit": -1}, "at least 0"),
        ({"benefit_level": 3}, "current_benefit"),
        ({"assistance": 0.3}, "Name a policy"),
        ({"benefit": 2, "assistance": 0}, "above 0"),
        ({"benefit": 2, "settling_days": 0}, "settling_days"),
        ({"benefit_days": 1.5}, "benefit_days"),
        ({"benefit_days": 5000}, "at most 3,650"),
        ({"benefit": 1, "assistance": 2}, "at most 1"),
    ],
)
def test_bad_policies(truth, policy, message):
    with pytest.raises(lz.SpecificationError, match=message):
        truth.counterfactual(**policy)


def test_results_must_suit_the_question(truth):
    with pytest.raises(lz.SpecificationError, match="same model"):
        example.model().paths(truth)
    jobs = MODEL.mle(MODEL.simulate(PARAMS, 200, random_seed=1, recorded=0))
    with pytest.raises(lz.SpecificationError, match="no unemployment spells"):
        jobs.counterfactual(benefit=2)


def test_a_saved_fit_loads_predicts_plots_and_changes_policy(quietly):
    fit = quietly(lz.load, SAVED)
    assert fit.model == example.model()
    predicted = fit.predict(draws=2, random_seed=1)
    assert predicted.groupby("draw")["id"].nunique().tolist() == [fit.units] * 2
    assert np.isfinite(fit.model.log_likelihood(predicted.query("draw == 0"), PARAMS)).all()
    for kind in PLOTS:
        [axes] = fit.plot(kind).axes
        assert "simulated" in axes.get_title()
        assert axes.get_xlabel()
        assert axes.get_ylabel()
        assert "95% credible band" in axes.get_legend_handles_labels()[1]
    assert quietly(fit.counterfactual, benefit_days=10)["change_upper"]["days_unemployed"] < 0
    table, summary = fit.model.employed_table(fit), fit.summary()
    assert table["upper"]["arrival", "2"] == pytest.approx(summary["upper"]["arrival[2]"])
    first = fit.model.paths(fit)["estimate"]["arrival", 2, 1]
    assert first == pytest.approx(summary["mean"]["unemployed_arrival_first[2]"])
