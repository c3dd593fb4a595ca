"""What a fit says of itself: misfit, stray wages, and the assumptions that decide its answers."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.models.burdett_mortensen.strays import stray_wages
from tests.checks import P
from tests.models.alarms import SHORT, alarm_rate, assert_calibrated
from tests.reference import koop

ONE = {"reservation_wage": 100.0, "productivity": 400.0}
MANY = {"reservation_wage": 54.0, "log_productivity_mean": 6.0, "log_productivity_sd": 0.4}
RUN = SHORT | {"draws": 500, "chains": 2}


@pytest.fixture(scope="module")
def as_offers(fit, entrants):
    return fit(lz.BurdettMortensen("productivity"), entrants, **RUN)


def test_the_employed_are_not_taken_for_offers_in_silence(as_offers, fit, entrants):
    [warning] = as_offers.warnings
    assert "does not describe" in warning
    assert 'sample="earnings"' in warning
    assert not as_offers.check().passed
    as_earnings = fit(lz.BurdettMortensen("productivity", sample="earnings"), entrants)
    assert as_earnings.warnings == ()
    assert as_earnings.check().passed


def test_the_defaults_decide_what_they_are_said_to(as_offers, quietly):
    assert "kappa=2.0 is a default" in repr(as_offers.summary())
    with pytest.warns(lz.TrustWarning) as caught:
        as_offers.counterfactual(minimum_wage=200)
    assert any("sample='offers' is a default" in str(x.message) for x in caught)
    assert_declared(as_offers, quietly)


def assert_declared(result, quietly, names=None):
    run = {"draws": 300, "chains": 1, "cores": 1}
    found = quietly(result.sensitivity, assumptions=names, fit_options=run, minimum_wage=200).table
    decided = found.groupby(["assumption", "quantity"])["decides"].any()
    for each in (x for x in result.assumptions if x.name in (names or [x.name])):
        declared = [*each.decides, *(f"change in {name}" for name in each.effects)]
        moved = decided[each.name].reindex(declared).dropna()
        assert moved.all(), (each.name, moved)
        assert moved.size or not declared


@pytest.mark.slow
def test_the_kind_of_error_decides_what_it_is_said_to(fit, entrants, quietly):
    model = lz.BurdettMortensen("error", sample="earnings", error="multiplicative")
    result = fit(model, entrants, cores=1)
    assert result.warnings == ()
    assert_declared(result, quietly, ["error"])


def test_a_dirichlet_fit_is_checked_against_its_clusters(fit):
    rng = np.random.default_rng(1)
    wages = koop.draw_offers(rng, 100, rng.choice([200.0, 900.0], 600, p=[0.7, 0.3]), 2, 600)
    clustered = lz.BurdettMortensen("productivity", "dirichlet", priors={"concentration": 1})
    assert fit(clustered, wages, **SHORT).misfit == ()
    assert fit(lz.BurdettMortensen("productivity"), wages, **SHORT).misfit


def watched(data, rng):
    """Each spell is followed for a random time."""
    for length, flag in ("duration", "completed"), ("job_duration", "job_completed"):
        limit = rng.uniform(10, 120, len(data))
        data[flag], data[length] = data[length] < limit, np.minimum(data[length], limit)
    return data.assign(destination=data["destination"].where(data["job_completed"]))


def workers(rng, n, ladder=True, arrivals=(0.08,)):
    """Without a ladder, the chance that an offer is taken has nothing to do with the wage."""
    wage = koop.draw_offers(rng, 100, 400, 3, n)
    moves = 0.03 * (1 - koop.offer_cdf(wage, 100, 400, 3) if ladder else rng.random(n))
    laid_off, moved = rng.exponential(100, n), rng.exponential(1 / moves)
    data = {"wage": wage, "duration": rng.exponential(1 / rng.choice(arrivals, n))}
    data["job_duration"] = np.minimum(laid_off, moved)
    data["destination"] = np.where(moved < laid_off, "job", "unemployment")
    return watched(pd.DataFrame(data), rng)


def test_spells_and_the_ladder_are_checked(with_durations):
    def failed(**how):
        """The same draws, set beside other workers of the same market."""
        others = workers(np.random.default_rng(1), 2000, **how)
        table = with_durations._with_data(others).check(draws=40).table
        return set(table[~table["passed"]].index.unique("topic"))

    assert with_durations.check().passed
    assert failed() == set()
    assert failed(ladder=False) == {"where jobs led", "survival of jobs by wage"}
    assert failed(arrivals=(0.03, 0.3)) == {
        "survival of spells of unemployment",
        "hazard of spells of unemployment",
    }


@pytest.mark.slow
def test_true_models_seldom_warn_and_wrong_ones_nearly_always_do():
    offers = lz.BurdettMortensen("productivity")
    earnings = lz.BurdettMortensen("productivity", sample="earnings", top_code=600)
    ladder = lz.BurdettMortensen(kappa="estimate")

    def employed(rng, n):
        """By G = F/(1 + κ(1−F)), inverted."""
        p, share = koop.truncated_lognormal(rng, 54, 6.0, 0.4, n), rng.random(n)
        return p - (p - 54) * (1 - 2 * share / (1 + 2 * share)) ** 2

    rate = partial(alarm_rate, draws=60, tune=100)
    true = {
        "100 offers": rate(offers, lambda rng: offers.simulate(MANY, 100, rng), 40),
        "3,000 earnings": rate(earnings, lambda rng: employed(rng, 3000).round(), 40),
        "500 with spells": rate(ladder, lambda rng: workers(rng, 500), 40),
    }
    planted = {
        "earnings taken for offers": rate(offers, lambda rng: employed(rng, 1200).round(), 20),
        "no ladder": rate(ladder, lambda rng: workers(rng, 1000, ladder=False), 20),
    }
    assert_calibrated(true, planted)


def strays(model, data):
    return stray_wages(model, model._problem(data))


def test_a_stray_lowest_wage_is_named(fit):
    clean = pd.Series(150 + np.random.default_rng(0).lognormal(5, 0.6, 1000))
    mistyped = pd.concat([clean, pd.Series({"ann": 1.0})])
    model = lz.BurdettMortensen("productivity")
    for each in model, lz.BurdettMortensen("productivity", sample="earnings"):
        [warning] = strays(each, mistyped)
        assert warning.startswith("The lowest wage, 1, stands far")
        assert f"start at {clean.min():g} (row ann)" in warning
    assert strays(model, mistyped)[0] in fit(model, mistyped, draws=5, tune=5).warnings
    assert not strays(lz.BurdettMortensen("both"), mistyped)
    assert not strays(
        lz.BurdettMortensen("productivity", priors={"reservation_wage": 0.5}), mistyped
    )


def test_a_stray_highest_wage_is_named_where_it_sets_productivity():
    wages = np.append(koop.draw_offers(np.random.default_rng(1), 100, 400, 2, 300), 3000)
    with pytest.warns(lz.TrustWarning, match=r"The highest wage, 3000, .* \(row 300\)"):
        lz.BurdettMortensen().mle(wages)
    assert not strays(lz.BurdettMortensen("productivity"), wages)


@pytest.mark.parametrize("formula", ["~ (1 | town)", "~ town"])
def test_a_stray_is_sought_among_those_who_share_a_bound(formula):
    town = np.repeat(["a", "b"], 400)
    wage = koop.draw_offers(np.random.default_rng(1), np.where(town == "a", 50, 250), 600, 2, 800)
    model = lz.BurdettMortensen(formulas={"reservation_wage": formula})
    assert not strays(model, {"wage": wage, "town": town})
    wage[-1] = 60
    [warning] = strays(model, {"wage": wage, "town": town})
    assert "lowest wage of one group, 60," in warning


@pytest.mark.slow
@pytest.mark.parametrize("sample", ["offers", "earnings"])
@pytest.mark.parametrize("extension", [None, "productivity"])
def test_true_models_seldom_have_a_stray(extension, sample):
    rng, alarms = np.random.default_rng(1), {}
    for kappa in (2, 10):
        model = lz.BurdettMortensen(extension, kappa=kappa, sample=sample)
        for n in (30, 200, 2000):
            wages = model.simulate(MANY if extension else ONE, 100 * n, rng)["wage"].to_numpy()
            alarms[kappa, n] = sum(bool(strays(model, x)) for x in wages.reshape(100, n))
    print(alarms)
    assert stats.binomtest(sum(alarms.values()), 600, 0.005, "greater").pvalue > P
    assert max(alarms.values()) <= 5


@pytest.mark.parametrize("extension", [None, "productivity", "error", "both"])
def test_every_name_is_described(extension):
    model = lz.BurdettMortensen(extension)
    outcomes = {"lowest_wage", "mean_offer", "mean_earnings", "jobs_lost", "unemployment"}
    assert {*model._parameters(), *model._derived_names(), *outcomes} <= {*model._describe().terms}
