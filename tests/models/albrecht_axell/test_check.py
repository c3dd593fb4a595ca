"""The check against the data, on workers who are simulated offer by offer."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import laborzoo as lz
from laborzoo.results.check import Check
from laborzoo.results.fit import Fit
from laborzoo.results.shares import Effort
from tests.checks import Z
from tests.models.alarms import SHORT, alarm_rate, assert_calibrated
from tests.reference import eckstein_wolpin as reference

MIXTURE = lz.AlbrechtAxell(2, False)
TRUTH = {"arrival": 0.4, "offer_probs": [0.85, 0.15], "shares": [0.5, 0.5], "exit_rate": 0.01}
TRUTH |= {"wages": [100.0, 150.0], "error_sd": 0.15}
BINS = np.array([0, 1, 5, 10, 20, 30, 41])


def workers(rng, n, arrival=0.4, exit_rate=0.01, decay=0.0, longest=40):
    """Followed for unequal times. Wages go missing after long spells, and may fall by ``decay``."""
    offers = TRUTH["offer_probs"], TRUTH["shares"]
    duration, closed, level = reference.search(rng, n, arrival, *offers, exit_rate, longest)
    limit = rng.integers(3, longest + 1, n)
    closed[duration >= limit] = "censored"
    wage = rng.lognormal(np.log(TRUTH["wages"])[level] - decay * duration, TRUTH["error_sd"])
    seen = (closed == "hired") & (rng.random(n) < np.where(duration < 3, 0.9, 0.5))
    columns = {"duration": np.minimum(duration, limit), "wage": np.where(seen, wage, np.nan)}
    return pd.DataFrame(columns | {"completed": closed == "hired", "exited": closed == "exited"})


def grouped(spells):
    """As in Table II: counts in bins, with neither wages nor exits."""
    at = np.searchsorted(BINS, spells["duration"], "right")
    bins = spells[["completed"]].assign(duration=BINS[at - 1], duration_max=BINS[at] - 1)
    return bins.value_counts().reset_index()


def rising_hazard(rng, n):
    duration = np.floor(12 * rng.weibull(1.6, n))
    return pd.DataFrame({"duration": np.minimum(duration, 20), "completed": duration < 20})


def at(model, params, data):
    """A fit whose every draw is ``params``."""
    problem = model._problem(data)
    draws = {
        name: (("chain", "draw", *[f"{name}_dim"] * np.ndim(x)), np.array([[x] * 2], float))
        for name, x in params.items()
    }
    idata = xr.DataTree.from_dict({"posterior": xr.Dataset(draws), "sample_stats": None})
    model = model._knowing(problem.design.encoding)
    return Fit(model, problem.data.frame, idata, "nuts", problem.priors, 1.0, (), (), 0, 0).quiet()


def worst_z(fit):
    return -stats.norm.ppf(fit.check(draws=50).table["p_value"].min() / 2)


@pytest.mark.parametrize("kind", ["exact", "grouped", "unrecorded exits"])
def test_replicas_at_the_truth_match_the_data_within_chance(kind):
    data = workers(np.random.default_rng(1), 20_000, exit_rate=0.01 * (kind != "grouped"))
    forms = {
        "exact": data,
        "grouped": grouped(data),
        "unrecorded exits": data.drop(columns="exited"),
    }
    model = lz.AlbrechtAxell(2, False, priors={"exit_rate": 0.01}) if " " in kind else MIXTURE
    right, wrong = (at(model, TRUTH | {"arrival": p}, forms[kind]) for p in (0.4, 0.43))
    assert worst_z(right) < Z < worst_z(wrong)
    survival = right.check(draws=20).table.loc["survival", "data"]
    edges = [0, *(int(label.split()[-1]) for label in survival.index)]
    assert_allclose(survival, right.table("survival", edges=edges)["kaplan_meier_survival"])


@pytest.mark.parametrize(
    ("wrong", "topic"),
    [({"exit_rate": 0.03}, "exits"), ({"error_sd": 0.3}, "wages"), ({"arrival": 0.3}, "hazard")],
)
def test_each_panel_sees_its_own_fault(wrong, topic):
    check = at(MIXTURE, TRUTH | wrong, workers(np.random.default_rng(1), 3000)).check(draws=40)
    assert not check.table.loc[topic, "passed"].all()


def test_each_market_keeps_its_own_hazards_and_censoring():
    rng, model = np.random.default_rng(1), lz.AlbrechtAxell(2, False, formulas={"arrival": "~ x"})
    slow, fast = workers(rng, 5000, arrival=0.1, longest=8), workers(rng, 5000, arrival=0.5)
    data = pd.concat([slow.assign(x=0), fast.assign(x=1)], ignore_index=True)
    truth = TRUTH | {"arrival": 0.1, "arrival_effects": [np.log(9)]}
    assert worst_z(at(model, truth, data)) < Z
    check = at(model, truth | {"arrival_effects": [np.log(5)]}, data).check(by="x", draws=40)
    assert check.table["passed"].groupby("group").all()[["x = 0", "x = 1"]].tolist() == [1, 0]


def test_an_equilibrium_is_checked_at_its_own_wages_and_offers():
    economy, rng = reference.REGULAR, np.random.default_rng(1)
    gamma, p, wages = reference.solve(economy)
    duration, closed, level = reference.search(rng, 5000, p, gamma, economy["shares"], 0.01, 20)
    wage = np.where(closed == "hired", rng.lognormal(np.log(wages)[level], 0.02), np.nan)
    flags = {"completed": closed == "hired", "exited": closed == "exited"}
    data = pd.DataFrame({"duration": duration, "wage": wage} | flags)
    model, truth = lz.AlbrechtAxell(3, discount=0.98), reference.params_of(economy)
    truth["error_sd"] = 0.02
    assert worst_z(at(model, truth, data)) < Z
    assert (
        "equilibrium=False" in at(model, truth | {"alpha": 0.15}, data).check(draws=20).warnings[0]
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"duration": [0]},
        {"duration": [0], "completed": [False]},
        {"duration": [4, 4], "wage": [5, 5]},
        {"duration": [0, 3], "duration_max": [1_000_000, 3]},
    ],
)
def test_the_least_data_can_be_checked(columns):
    fit = at(MIXTURE, TRUTH, pd.DataFrame(columns))
    Check.of({"overall": MIXTURE._shares(fit, Effort(20, 10), np.random.default_rng(1))})


def test_a_fit_warns_only_if_the_model_is_wrong():
    assert alarm_rate(MIXTURE, partial(workers, n=300), 1) == 0
    with pytest.warns(lz.TrustWarning) as caught:
        MIXTURE.fit(rising_hazard(np.random.default_rng(1), 1000), random_seed=1, **SHORT)
    assert any("a hazard that rises" in str(warning.message) for warning in caught)


@pytest.mark.slow
def test_the_warning_is_calibrated():
    true = {
        "150 workers": alarm_rate(MIXTURE, partial(workers, n=150), 40),
        "3,000 workers": alarm_rate(MIXTURE, partial(workers, n=3000), 40),
        "50,000 in bins": alarm_rate(
            MIXTURE, lambda rng: grouped(workers(rng, 50_000, exit_rate=0)), 40
        ),
    }
    planted = {
        "a rising hazard": alarm_rate(MIXTURE, partial(rising_hazard, n=1000), 20),
        "wages that fall": alarm_rate(MIXTURE, partial(workers, n=2000, decay=0.04), 20),
    }
    assert_calibrated(true, planted)
