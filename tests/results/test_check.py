"""What every model's check shares."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import laborzoo as lz
from laborzoo.data.strays import stray_end
from laborzoo.results.check import OVERALL, Check
from laborzoo.results.shares import Sample, Shares, category_shares, spell_shares, wage_shares
from tests.checks import Z

TRUTH = {"offer_rate": 1.0, "arrival": 0.3, "income": 0.2}


def check_of(observed, model, n):
    drawn = np.random.default_rng(0).binomial(n, model, (40, 1)) / n
    shares = Shares("topic", ["things"], np.array([observed]), drawn, np.array([n]), "Mend it.")
    return Check.of({OVERALL: [shares]})


@pytest.mark.parametrize(
    ("observed", "model", "n", "passed"),
    [
        (0.54, 0.5, 10**7, True),  # Beyond chance, and too small to matter.
        (0.56, 0.5, 10**7, False),
        (0.7, 0.5, 20, True),  # Large, and within chance.
        (0.04, 0.01, 10**4, False),
        (0.96, 0.99, 10**4, False),
        (0.015, 0.001, 10**7, True),
        (0.05, 0.0, 20, True),  # The replicas are too few to call one person impossible.
        (0.3, 0.0, 20, False),
    ],
)
def test_a_gap_must_be_unlikely_and_large(observed, model, n, passed):
    check = check_of(observed, model, n)
    assert check.passed == passed == (not check.warnings)


def test_the_warning_says_where_and_what_to_do():
    [warning] = check_of(0.1, 0.19, 10**4).warnings
    assert "The share of things is 10% in the data and 19% in the model. Mend it." in warning


@pytest.mark.parametrize(("count", "p"), [(0, 0.04), (8, 0.04), (62, 0.5)])
def test_the_chance_is_that_of_a_binomial_count(count, p):
    law = stats.binom(100, p)
    drawn = law.ppf((np.arange(20_000)[:, None] + 0.5) / 20_000) / 100
    shares = Shares("", [""], np.array([count / 100]), drawn, np.array([100]))
    expected = 2 * min(law.cdf(count), law.sf(count - 1))
    assert Check.of({OVERALL: [shares]}).table["p_value"].item() == pytest.approx(expected, 0.01)


@given(st.lists(st.tuples(st.integers(1, 8), st.booleans()), min_size=1, max_size=30))
def test_survival_is_kaplan_meiers(rows):
    values, exact = map(np.array, zip(*rows, strict=True))
    cuts = np.arange(0.0, 10)
    expected = stats.ecdf(stats.CensoredData.right_censored(values, ~exact)).sf.evaluate(cuts)
    found = Sample(np.append(values, np.nan), np.append(exact, True)).beyond(cuts)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_replicas_are_censored_and_missing_as_the_data_were():
    rng, n = np.random.default_rng(1), 4000
    length, limit = rng.exponential(1, n), rng.exponential(1, n)
    data = Sample(np.where(np.arange(n) < 100, np.nan, np.minimum(length, limit)), length < limit)
    replicas = data.imposed_on(rng.exponential(1, (40, n)))
    assert np.isnan(replicas.values[:, :100]).all()
    assert abs(replicas.exact[:, 100:].mean() - 0.5) < Z * 0.5 / np.sqrt(n)
    assert Check.of({OVERALL: spell_shares(data, replicas)}).passed
    assert not Check.of({OVERALL: spell_shares(Sample(data.values), replicas)}).passed


def test_top_coded_and_heaped_wages_pass_under_their_own_law():
    rng = np.random.default_rng(2)
    wages, drawn = rng.lognormal(5.7, 0.5, 20_000), rng.lognormal(5.7, 0.5, (40, 20_000))
    data = Sample(np.minimum(wages.round(-1), 400), wages < 400)
    assert Check.of({OVERALL: [shares := wage_shares(data, data.imposed_on(drawn))]}).passed
    assert shares.labels[-1] == "wages below 400"
    assert not Check.of({OVERALL: [wage_shares(Sample(data.values), Sample(drawn))]}).passed


def test_a_category_with_nobody_in_the_data_is_left_out():
    counts, drawn = np.array([[3, 1], [0, 0]]), np.ones((5, 2, 2))
    table = Check.of({OVERALL: [category_shares("t", list("abcd"), counts, drawn)]}).table
    assert table["data"].to_dict() == {("t", "a"): 0.75, ("t", "b"): 0.25}


def test_groups_that_misfit_in_opposite_ways_are_found(fit, quietly):
    model, rng = lz.McCall(discount=0.9), np.random.default_rng(3)
    data = model.simulate(TRUTH, 2000, rng)
    data["side"] = np.where(data["duration"] > data["duration"].median(), "slow", "quick")
    data["half"] = np.arange(len(data)) % 2
    # The formula lets offers differ by side, where it is the spells that do.
    pooled = lz.McCall(
        discount=0.9, formulas={"offer_rate": "~ side + half"}, priors={"income": 0.2}
    )
    found = fit(pooled, data, draws=100, tune=100, chains=1, cores=1)
    check = quietly(found.check, by="side", draws=40)
    assert quietly(found.check, by="half", draws=40).passed
    assert {"side = slow", "side = quick"} <= {*check.table[~check.table["passed"]].index.unique(0)}
    assert "(side = " in check.warnings[0]
    assert len(check.plot().axes[0].get_yticklabels()) == len(check.shown) < len(check.table)


def test_the_warning_is_saved_and_can_be_skipped(fit, entrants, tmp_path):
    model, run = lz.BurdettMortensen(), {"draws": 100, "tune": 50, "chains": 1, "cores": 1}
    (found := fit(model, entrants, **run)).save(tmp_path / "fit.nc")
    with pytest.warns(lz.TrustWarning) as caught:
        loaded = lz.load(tmp_path / "fit.nc")
    assert loaded.misfit == found.misfit != ()
    assert found.misfit[0] in [str(x.message) for x in caught]
    assert not fit(model, entrants, check=False, **run).misfit


def test_a_simulator_that_fails_does_not_cost_the_draws(fit, entrants):
    @dataclass(frozen=True, repr=False)
    class Broken(lz.BurdettMortensen):
        def _shares(self, *_):
            raise ZeroDivisionError("oops")

    found = fit(Broken(), entrants, draws=20, tune=20, chains=1, cores=1)
    assert any("could not be checked" in text and "oops" in text for text in found.warnings)


@pytest.mark.parametrize("highest", [False, True])
def test_strays_are_found_at_either_end_and_by_group(highest):
    rng, sign = np.random.default_rng(4), -1 if highest else 1
    values, group = sign * (10 + rng.random(400) + 5 * (np.arange(400) % 2)), np.arange(400) % 2
    assert stray_end(values, group, highest=highest) is None
    values[7] = sign * 12.0
    assert stray_end(values, highest=highest) is None
    stray = stray_end(values, group, highest=highest)
    assert stray.positions.tolist() == [7]
    assert ("highest" in stray.describe("wage")) == highest


def test_a_bound_of_ones_own_warns_of_a_stray():
    wages = np.append(150 + np.random.default_rng(5).exponential(100, 200), 1)
    with pm.Model(), pytest.warns(lz.TrustWarning, match=r"lowest value, 1, .*row 200"):
        lz.Below("r", pm.LogNormal.dist(4, 1), wages)
