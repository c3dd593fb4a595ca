"""Whole fits: the agents' parameters, an equilibrium's policy, calibration, and the check."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import laborzoo as lz
from tests.checks import Z
from tests.models.alarms import alarm_rate, assert_calibrated
from tests.models.flinn_heckman.test_posteriors import worst_miss
from tests.models.job_ladder.test_model import (
    KAPPA,
    KNOTS,
    RATES,
    TRUTH,
    agents,
    in_equilibrium,
    with_gaps,
)

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("forced", [0.06, 0.0])
def test_a_default_fit_recovers_the_agents_rates(fit, forced):
    rng, rates = np.random.default_rng(1), RATES | {"reallocation_rate": forced}
    data = agents(rng, 6000, rates)
    model = lz.JobLadder(bool(forced), top_code=18.0 if forced else None)
    result = fit(model, with_gaps(data, rng) if forced else data)
    assert result.converged
    assert not result.misfit
    truth = {name: x for name, x in rates.items() if x} | {"kappa": 0.4 / (0.1 + forced)}
    assert worst_miss(result, truth) < Z < worst_miss(result, {"kappa": 1.3 * truth["kappa"]})


def test_an_equilibrium_gives_up_its_markdown_and_its_response_to_a_minimum_wage(fit):
    rng = np.random.default_rng(1)
    posted, people = in_equilibrium(rng, 10_000)
    result = fit(lz.JobLadder(), people)
    assert not result.warnings
    wages, grid = people["wage"].dropna(), np.geomspace(8, 2000, 2000)
    markdown = np.mean(1 - wages / np.interp(wages, posted(grid), grid))
    assert worst_miss(result, RATES | {"kappa": KAPPA, "markdown": markdown}) < Z
    for minimum in (7.0, 10.0):
        table, after = (
            result.counterfactual(minimum_wage=minimum),
            in_equilibrium(rng, 40_000, minimum)[1],
        )
        wages = after["wage"].dropna().clip(upper=after["wage"].quantile(0.99))
        for name, x in {"unemployment": ~after["employed"], "mean_wage": wages}.items():
            assert abs(table.loc[name, "mean"] - x.mean()) < Z * np.hypot(
                table.loc[name, "sd"], stats.sem(x)
            )
    table = lz.JobLadder().mle(people).summary().loc[[*RATES]]
    draws = np.transpose([result.flat_draws(name) for name in RATES])
    assert (abs(table["estimate"] - draws.mean(axis=0)) < table["se"] / 4).all()
    assert table["se"].tolist() == pytest.approx(draws.std(axis=0), rel=0.1)


def test_formulas_recover_ladders_that_differ(fit):
    rng, levels = np.random.default_rng(1), np.exp(np.linspace(-0.4, 0.4, 5))
    each = [agents(rng, 600, RATES | {"layoff_rate": 0.1 * x}) for x in levels]
    each = [
        x.assign(
            wage=x["wage"] * level, next_wage=x["next_wage"] * level, region=k, x=np.log(level)
        )
        for k, (x, level) in enumerate(zip(each, levels, strict=True))
    ]
    model = lz.JobLadder(formulas={"wage_level": "~ x", "layoff_rate": "~ (1 | region)"})
    result = fit(model, pd.concat(each, ignore_index=True))
    assert result.converged
    assert not result.misfit
    assert worst_miss(result, {"layoff_rate_by_region": 0.1 * levels, "employed_arrival": 0.4}) < Z
    medians = (
        result.quiet().table("offers", by="region", percentiles=[50])["mean"].xs("wage", level=-1)
    )
    assert medians.to_numpy()[1:] == pytest.approx([x["wage"].median() for x in each], rel=0.05)


def test_simulation_based_calibration(quietly, validated):
    priors = {
        n: lz.Prior("LogNormal", mu=np.log(x), sigma=0.3)
        for n, x in TRUTH.items()
        if n != "wage_shape"
    }
    model = lz.JobLadder(
        knots=KNOTS, priors=priors | {"wage_shape": lz.Prior("Normal", mu=0, sigma=0.7)}
    )
    how = {"draws": 300, "tune": 300, "random_seed": 1, "executor": "serial", "quiet": True}
    result = quietly(lz.calibrate, model, n=300, replications=200, **how)
    detail = (
        f"SBC on {len(result.ranks)} data sets, {result.table['excursion'].max():.0%} of the band"
    )
    validated("Job ladder", "auto", "joint", detail)
    assert result.passed


def test_the_check_warns_of_wrong_models_and_not_of_true_ones():
    def movers_and_stayers(rng):
        kinds = ({n: x * k for n, x in RATES.items()} for k in (0.4, 5))
        return pd.concat([agents(rng, 1000, x, followed=6) for x in kinds], ignore_index=True)

    def skills(rng):
        data, skill = agents(rng, 2000), rng.lognormal(0, 0.8, 2000)
        return data.assign(wage=data["wage"] * skill, next_wage=data["next_wage"] * skill)

    true = {"small": lambda rng: agents(rng, 200), "large": lambda rng: agents(rng, 20_000)}
    planted = {"movers and stayers": movers_and_stayers, "skills": skills}
    rates = [
        {k: alarm_rate(lz.JobLadder(), x, 20) for k, x in each.items()} for each in (true, planted)
    ]
    assert_calibrated(*rates)
