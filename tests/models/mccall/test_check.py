"""A fit warns when the model does not describe the data, and only then."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import laborzoo as lz
from tests.checks import Z, z_of_mean
from tests.models.alarms import SHORT, alarm_rate, assert_calibrated
from tests.reference import mccall

MODEL, OFFERS = lz.McCall(), stats.expon()


def survey(rng, n, offers=OFFERS, r=0.7, arrival=0.3):
    """Searchers who are followed for from 3 to 24 periods. A tenth do not report their wage."""
    (duration, wage), limit = mccall.live(rng, offers, r, arrival, n), rng.integers(3, 25, n)
    seen = np.where((duration <= limit) & (rng.random(n) < 0.9), wage, np.nan)
    columns = {"duration": np.minimum(duration, limit), "completed": duration <= limit}
    return pd.DataFrame(columns | {"wage": seen})


def two_kinds(rng, n=1000, arrivals=(0.1, 0.7), rs=(0.7, 0.7)):
    kinds = zip(arrivals, rs, strict=True)
    each = [survey(rng, n // 2, r=r, arrival=p).assign(x=x) for x, (p, r) in enumerate(kinds)]
    return pd.concat(each, ignore_index=True)


def choosy_and_not(rng):
    return two_kinds(rng, arrivals=(0.5, 0.5), rs=(0.3, 1.5))


def humped_wages(rng):
    return survey(rng, 1000, stats.lognorm(0.4), r=0.5)


def misreported(rng):
    data = survey(rng, 80)
    return data.assign(wage=data["wage"] * rng.lognormal(0, 0.15, 80))


@pytest.mark.parametrize(
    ("columns", "topics"),
    [
        (["wage"], 1),
        (["duration", "completed"], 2),
        (["duration", "completed", "wage"], 4),
    ],
)
def test_a_true_model_passes_with_censoring_gaps_and_counts(fit, columns, topics):
    data = survey(np.random.default_rng(1), 20_000).round(2)[columns].dropna(how="all")
    result = fit(MODEL, data.value_counts(dropna=False).reset_index(), **SHORT)
    assert not result.misfit
    check = result.quiet().check(draws=20)
    assert check.passed
    assert check.table.index.unique("topic").size == topics


@pytest.mark.parametrize(
    ("simulate", "where", "remedy"),
    [
        (two_kinds, "spells", "a formula on arrival"),
        (humped_wages, "wages below", "offers='lognormal'"),
        (choosy_and_not, "wages below the median after spells", "tells them apart"),
    ],
)
def test_a_misfit_is_located(fit, simulate, where, remedy):
    [warning] = fit(MODEL, simulate(np.random.default_rng(1)), **SHORT).misfit
    assert f"The share of {where}" in warning
    assert remedy in warning


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulate", "options"),
    [
        (two_kinds, {"formulas": {"arrival": "~ x", "income": "~ x"}}),
        (choosy_and_not, {"formulas": {"income": "~ x"}}),
        (humped_wages, {"offers": "lognormal"}),
    ],
)
def test_the_remedy_mends_it(fit, simulate, options):
    result = fit(lz.McCall(**options), simulate(np.random.default_rng(1)), **SHORT)
    assert not result.misfit
    assert result.quiet().check(draws=40, by="x" if "formulas" in options else None).passed


@pytest.mark.slow
def test_replicas_of_few_spells_have_the_spread_of_new_samples(fit):
    """Spells that are censored hide much, and replicas that ignored that would vary too little."""
    rng, truth = np.random.default_rng(1), {"hazard": lz.Prior("Beta", alpha=15e4, beta=85e4)}

    def sample():
        duration, limit = rng.geometric(0.15, 300), np.where(np.arange(300) < 240, 2, 30)
        return {"duration": np.minimum(duration, limit), "completed": duration <= limit}

    result = fit(lz.McCall(priors=truth), pd.DataFrame(sample()), **SHORT)
    table = result.quiet().check(0.8, draws=400).table.loc["survival of spells"]
    cut, ends = int(table.index[-2].split()[-1]), table.iloc[-2]
    inside = []
    for data in (sample() for _ in range(200)):
        spells = stats.CensoredData.right_censored(data["duration"], ~data["completed"])
        inside.append(ends["lower"] <= stats.ecdf(spells).sf.evaluate(cut) <= ends["upper"])
    assert abs(z_of_mean(inside, 0.8, np.sqrt(0.8 * 0.2 / 400))) < Z


@pytest.mark.slow
def test_how_often_a_fit_warns():
    by_kind = lz.McCall(formulas={"income": "~ x"})
    true = {
        "100 spells": alarm_rate(MODEL, lambda rng: survey(rng, 100), 60),
        "20,000 spells": alarm_rate(MODEL, lambda rng: survey(rng, 20_000), 40),
        "covariates": alarm_rate(by_kind, choosy_and_not, 40),
        "measurement error": alarm_rate(lz.McCall(measurement_error=True), misreported, 40),
    }
    planted = {
        "two arrival rates": alarm_rate(MODEL, two_kinds, 20),
        "lognormal offers": alarm_rate(MODEL, humped_wages, 20),
        "two reservation wages": alarm_rate(MODEL, choosy_and_not, 20),
    }
    assert_calibrated(true, planted)
