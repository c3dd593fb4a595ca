"""The likelihood, the reader and the policies, against workers who live event by event."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.models.flinn_heckman.market import Market
from tests.checks import P, Z
from tests.reference import labour_force as reference

TRUTH = {"arrival": 0.4, "layoff_rate": 0.04, "log_match_mean": 2.2, "log_match_sd": 0.5}
TRUTH |= {"reservation_wage": 5.0}
TYPES = TRUTH | {"arrival": [0.3, 0.1], "layoff_rate": [0.03, 0.08]}
TYPES |= {"log_match_mean": [2.3, 1.8], "log_match_sd": [0.4, 0.6]}
NOISE = {"error_sd": 0.15}
CASES = {
    "plain": ({}, TRUTH),
    "minimum": ({"minimum_wage": 7.0, "tolerance": 0.0}, TRUTH),
    "rounded minimum": ({"minimum_wage": 7.0, "tolerance": 0.05}, TRUTH),
    "error, minimum": ({"minimum_wage": 7.0, "measurement_error": True}, TRUTH | NOISE),
    "search, error": ({"bargaining_power": 1, "measurement_error": True}, TRUTH | NOISE),
    "types, top code": ({"top_code": 10.0, "job_types": [1, 2]}, TYPES),
}
PEOPLE = pd.DataFrame(
    {
        "employed": [1, 1, 1, 0],
        "wage": [7.0, 8.0, 12.0, np.nan],
        "job_duration": [3.0, 20.0, 9.0, np.nan],
        "duration": [np.nan, np.nan, np.nan, 2.0],
    }
)


def agents(name, n, seed=1):
    model, truth = lz.FlinnHeckman(**CASES[name][0]), CASES[name][1]
    rules = model.bargaining_power, model.minimum_wage or 0.0
    people = reference.bargainers(np.random.default_rng(seed), n, truth, *rules)
    return model, truth, people.drop(columns=["match", "earned", "idle"])


def worst_score(model, data, at):
    """In standard errors. At the truth, the slope in a parameter that sets no bound has mean 0."""
    likelihood, at = model._likelihood(model._data_of(data)), model._checked(at)
    walled = not (model.measurement_error or model.minimum_wage)
    found = []
    for name in at.keys() - {"bargaining_power", *["reservation_wage"] * walled}:
        for step in 1e-5 * np.eye(np.size(at[name])).reshape(-1, *np.shape(at[name])):
            scores = likelihood(at | {name: at[name] + step}) - likelihood(
                at | {name: at[name] - step}
            )
            found.append(abs(scores.mean()) / stats.sem(scores))
    return max(found)


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_peaks_at_the_agents_parameters(name):
    model, truth, data = agents(name, 4000)
    assert worst_score(model, data, truth) < Z
    assert worst_score(model, data, truth | {"arrival": np.multiply(truth["arrival"], 1.4)}) > Z


@pytest.mark.parametrize("name", ["error, minimum", "types, top code"])
def test_simulated_people_are_like_the_agents(name):
    model, truth, lived = agents(name, 6000)
    lived["wage"] = lived["wage"].clip(upper=model.top_code)

    def least_p(params):
        drawn = model.simulate(params, 6000, 1)
        columns = (lived[x].astype(float) for x in lived)
        return min(
            stats.ks_2samp(x.dropna(), drawn[x.name].astype(float).dropna(), method="asymp").pvalue
            for x in columns
        )

    assert least_p(truth) > P > least_p(truth | {"reservation_wage": 5.6})


@pytest.mark.parametrize("minimum", [0.0, 7.0])
def test_income_makes_search_worth_the_reservation_wage_and_the_outcomes_are_the_agents(minimum):
    model = lz.FlinnHeckman(0.4, minimum or None, discount_rate=0.03, job_types=[1, 2])
    market = Market.of(model, model._checked(TYPES))
    rng = np.random.default_rng(1)
    lives = reference.bargainers(rng, 20_000, TYPES, 0.4, minimum, discount_rate=0.03)
    employed, found = lives[lives["employed"]], market.outcomes(market.income)
    samples = {
        "reservation_wage": lives["earned"] + market.income * lives["idle"],
        "unemployment": ~lives["employed"],
        "mean_duration": lives["duration"].dropna(),
        "spike": employed["wage"] == minimum,
        "mean_wage": employed["wage"],
        "worker_welfare": lives["wage"].fillna(float(market.income)),
        "firm_welfare": (lives["match"] - lives["wage"]).fillna(0),
    }
    for name, sample in samples.items():
        assert abs(sample.mean() - found[name]) <= Z * stats.sem(sample) + 1e-12, name
    wrong = lives["earned"] + market._replace(discount_rate=0.02).income * lives["idle"]
    assert abs(wrong.mean() - 5.0) > Z * stats.sem(wrong)


@pytest.fixture(scope="module")
def saved(quietly):
    """Of simulated people, under a minimum wage of 7."""
    path = Path(__file__).parents[2] / "results" / "fixtures" / "format-1-flinn-heckman.nc"
    return quietly(lz.load, path).quiet()


@pytest.mark.parametrize(
    "policy",
    [
        {"minimum_wage": 9.0},
        {"minimum_wage": 0},
        {"benefit_change": -30},
        {"bargaining_power": 0.7},
    ],
)
def test_a_policy_solves_the_bellman_equations_again(saved, quietly, policy):
    one = replace(saved, idata=saved.idata.isel(chain=[0], draw=[0, 0]))
    [p], rate = one.parameter_draws(1), saved.model.discount_rate
    income = one.flat_draws("income")[0]
    assert reference.value_of_search(p, income, rate, 0.5, 7) == pytest.approx(
        p["reservation_wage"]
    )
    rules = policy.get("bargaining_power", 0.5), policy.get("minimum_wage", 7.0)
    r = reference.value_of_search(p, income + policy.get("benefit_change", 0), rate, *rules)
    after = quietly(one.counterfactual, **policy)["mean"]
    assert after["reservation_wage"] == pytest.approx(r)
    lives = reference.bargainers(
        np.random.default_rng(1), 8000, p | {"reservation_wage": r}, *rules
    )
    for name, x in {
        "unemployment": ~lives["employed"],
        "mean_wage": lives["wage"].dropna(),
    }.items():
        assert abs(x.mean() - after[name]) < Z * stats.sem(x)


def test_tables_plots_and_the_check_of_a_true_model(saved, quietly):
    grid = quietly(saved.counterfactual, minimum_wage=[7, 9])
    assert grid.loc[7.0, "change_mean"].abs().max() < 1e-6
    assert grid.loc[(9.0, "unemployment"), "change_lower"] > 0
    assert saved.table("outcomes").loc["income", "mean"] == pytest.approx(
        saved.flat_draws("income").mean()
    )
    assert (saved.table("elasticity")["mean"].abs() < 1e-6).all()  # The minimum sets the hazard.
    for kind, lines in {"minimum_wage": 3, "welfare": 4}.items():
        assert len(saved.plot(kind).axes[0].lines) == lines
    check = saved.check(draws=20)
    assert check.passed
    assert "the spike" in check.table.index.unique("topic")
    for policy in [{}, {"minimum": 8}, {"minimum_wage": -1}, {"minimum_wage": 1e30}]:
        with pytest.raises(lz.SpecificationError):
            saved.counterfactual(**policy)


def test_wages_near_the_minimum_count_as_at_it():
    model = lz.FlinnHeckman(minimum_wage=7.0)
    at, near, beyond = (
        model.log_likelihood(PEOPLE.replace({"wage": {7.0: x}}), TRUTH)[0] for x in (7, 6.9, 7.2)
    )
    assert at == near != beyond
    assert "1 wages from 6.86 to 7.14 count as at the minimum." in model._problem(PEOPLE).notes


def test_an_open_top_bin_is_the_chance_of_so_long_a_spell():
    model = lz.FlinnHeckman()
    binned = PEOPLE.assign(job_duration_max=[np.nan, np.inf, np.nan, np.nan])
    change = model.log_likelihood(binned, TRUTH) - model.log_likelihood(PEOPLE, TRUTH)
    assert change == pytest.approx([0, -np.log(0.04), 0, 0])


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({"minimum_wage": 7.5}, {}, "below the minimum wage of 7.5"),
        ({}, {"duration": 2.0, "job_duration": None}, "given for someone who is employed"),
        ({}, {"completed": True}, "marked as completed"),
        ({}, {"duration_max": [np.nan] * 3 + [4]}, "grouped"),
        ({}, {"duration_at_entry": 1.0}, "entered late"),
        ({}, {"wage": [0, 8, 9, np.nan]}, "zero or negative"),
        ({}, {"employed": True}, "Everyone is employed"),
        ({}, {"employed": None}, "no 'employed' column"),
        ({}, {"duration": None, "job_duration": None}, "only the ratio of the rates"),
        ({}, {"job_type": ["a", "a", "b", None]}, "type 'b' have fewer than two"),
        ({"job_types": ["a", "b"]}, {"job_type": "c"}, "missing or unknown"),
    ],
)
def test_bad_data_are_refused(options, columns, message):
    data = PEOPLE.assign(**columns).drop(columns=[name for name, x in columns.items() if x is None])
    with pytest.raises(lz.DataError, match=message):
        lz.FlinnHeckman(**options).build(data)


@pytest.mark.parametrize(
    "options",
    [
        {"bargaining_power": 0},
        {"bargaining_power": 1.2},
        {"minimum_wage": -1},
        {"measurement_error": "yes"},
        {"discount_rate": -0.1},
        {"tolerance": 1},
        {"job_types": "ab"},
        {"job_types": ["a", "a"]},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(lz.SpecificationError, match=next(iter(options))):
        lz.FlinnHeckman(**options)


def test_the_default_discount_rate_is_five_percent_a_year():
    assert np.exp(52.1775 * lz.FlinnHeckman(0.5, None, False, None, "week").discount_rate) == (
        pytest.approx(1.05, abs=1e-3)
    )


def test_an_estimated_bargaining_power_and_a_stray_wage_get_a_word():
    _, _, data = agents("plain", 300)
    data.loc[data["wage"].idxmin(), "wage"] = 0.5
    model = lz.FlinnHeckman("estimate")
    shape, stray = model._caveats(model._problem(data))
    assert "only through the lognormal shape" in shape
    assert "It alone bounds the reservation wage" in stray
