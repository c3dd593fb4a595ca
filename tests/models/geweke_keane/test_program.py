"""The dynamic program of Keane and Wolpin (1994)."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import laborzoo as lz
from tests.checks import Z
from tests.reference import geweke_keane as reference

published = functools.cache(lz.KeaneWolpin.published)
PUBLISHED_PEOPLE, PEOPLE = 1000, 20_000


def shares(program):
    careers = program.simulate(PEOPLE, random_seed=1)
    return pd.crosstab(careers["period"], careers["choice"], normalize="index").to_numpy()


def worst_z(ours, theirs):
    """On the arcsine scale, where a binomial share has the same variance whatever its size."""
    gaps = 2 * np.arcsin(np.sqrt(ours)) - 2 * np.arcsin(np.sqrt(theirs))
    return np.abs(gaps).max() / np.sqrt(1 / PUBLISHED_PEOPLE + 1 / PEOPLE)


def wealth(program, rule=None):
    years = enumerate(program.follow(PEOPLE, np.random.default_rng(1), rule))
    return sum(program.discount**t * y.payoffs[np.arange(PEOPLE), y.choice] for t, y in years)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_choice_shares_match_the_published_tables(number, reference_data):
    table = pd.read_csv(reference_data / f"kw_94_wp_table_2_{number}.csv", index_col=0).to_numpy()
    ours = shares(published(number))
    print(f"set {number}: gap {np.abs(ours - table).max():.3f}, z {worst_z(ours, table):.1f}")
    assert worst_z(ours, table) < Z
    assert worst_z(shares(published(number, discount=0.94, nodes=256)), table) > Z


@pytest.mark.parametrize(("number", "subsidy"), [(1, 500), (2, 1000), (3, 2000)])
def test_tuition_subsidies_have_the_published_effects(number, subsidy, reference_data):
    table = pd.read_csv(reference_data / "kw_94_table_6.csv", header=[0, 1], index_col=0)
    mean, sd = table[f"kw_94_{('one', 'two', 'three')[number - 1]}"][["a", "b", "edu"]].to_numpy()[
        :2
    ]
    program = published(number)
    effect = (shares(replace(program, tuition=program.tuition - subsidy)) - shares(program)).sum(0)
    print(f"set {number}: {effect[:3].round(2)} against {mean}, sd {sd}")
    # The table gives the mean and the sd over 40 samples of 100 people.
    assert (np.abs(effect[:3] - mean) < Z * sd * np.sqrt(1 / 40 + 100 / PEOPLE)).all()


def test_a_tuition_subsidy_matches_plain_recursion():
    """Lifetime wealth and the years spent in each alternative, before and after."""
    before = published(3, periods=4, initial_schooling=11, max_schooling=14, school_payoff=25000)
    rng, ours, theirs = np.random.default_rng(1), [], []
    for program in (before, replace(before, tuition=before.tuition - 2000)):
        careers = program.simulate(PEOPLE, rng)
        years = np.eye(4)[careers["choice"].cat.codes].reshape(PEOPLE, -1, 4).sum(axis=1)
        runs = [reference.optimal_career(program, rng, 4000) for _ in range(10)]
        error = np.hypot(stats.sem(runs), [0, *stats.sem(years)])
        ours.append(np.append(program.lifetime_wealth, years.mean(axis=0)))
        theirs.append(np.mean(runs, axis=0))
        assert (np.abs(ours[-1] - theirs[-1]) < Z * error).all()
    assert (np.abs(ours[0] - theirs[1]) > Z * error)[[0, 3]].all()  # Were the subsidy ignored.


@pytest.mark.parametrize("number", [1, 3])
def test_simulated_people_earn_the_solved_value(number):
    earned = wealth(published(number))
    assert abs(earned.mean() - published(number).lifetime_wealth) < Z * earned.std() / PEOPLE**0.5


def test_regret_is_the_wealth_that_a_rule_gives_up():
    program = published(1)

    def myopic(states):
        return np.full((states.period.size, 3), -program.home_payoff)

    regret = program.regret(myopic, PEOPLE, np.random.default_rng(1))
    error = wealth(program) - wealth(program, myopic) - regret
    assert abs(error.mean()) < Z * error.std() / PEOPLE**0.5 < 0.05 * regret.mean()


def test_a_rule_cannot_stay_in_school_beyond_the_limit():
    program = published(1, periods=5, max_schooling=12)
    years = program.follow(10, np.random.default_rng(1), lambda states: np.array([0, 0, 1e9]))
    assert [(year.choice == 2).mean() for year in years] == [1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    "changes",
    [{"periods": 61}, {"nodes": 100}, {"max_schooling": 9}, {"discount": 2}, {"tuition": "free"}],
)
def test_bad_parameters_are_refused(changes):
    with pytest.raises(lz.SpecificationError, match=next(iter(changes))):
        lz.KeaneWolpin.published(1, **changes)
