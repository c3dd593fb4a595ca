"""Whole fits: a published result, the agents' parameters, calibration, and the automatic check."""

import numpy as np
import pandas as pd
import pytest

import laborzoo as lz
from tests.checks import Z
from tests.models.alarms import alarm_rate, assert_calibrated
from tests.models.flinn_heckman.test_model import CASES, TRUTH, agents
from tests.reference.labour_force import bargainers

# Flabbi and Tejada (2023), Table 2, and the standard errors of its rates.
PUBLISHED = {
    "arrival": [0.05290108952, 0.08972855252, 0.05534225059],
    "layoff_rate": [0.00957513867, 0.01574057714, 0.03174430911],
    "log_match_mean": [-0.04999630601, 0.29564981274, 0.00706018517],
    "log_match_sd": [0.50481315401, 0.31445697262, 0.34340312699],
    "reservation_wage": 0.06637148751,
    "error_sd": 0.11959113200,
}
ERRORS = {"arrival": [0.0009, 0.0015, 0.0012], "layoff_rate": [0.0001, 0.0001, 0.0006]}
THEIRS = lz.FlinnHeckman(1, measurement_error=True, time_unit="month")


@pytest.fixture
def colombia(reference_data):
    names = ["state", "months", "wage", "skill"]
    men = pd.read_csv(reference_data / "colombia_2016.csv.gz", names=names).query("skill == 0")
    months, employed = men["months"].replace(0, 0.25), men["state"] > 0
    jobs = {"job_type": men["state"], "wage": men["wage"], "job_duration": months}
    jobs = {name: x.where(employed) for name, x in jobs.items()}
    return pd.DataFrame({"employed": employed, "duration": months.mask(employed), **jobs})


def test_the_published_likelihood(colombia):
    assert THEIRS.log_likelihood(colombia, PUBLISHED).sum() == pytest.approx(-470885.0172, abs=1e-4)


@pytest.mark.slow
def test_the_published_rates(colombia, fit):
    result = fit(THEIRS, colombia)
    assert result.converged
    for name, errors in ERRORS.items():
        misses = (result.flat_draws(name).mean(axis=0) - PUBLISHED[name]) / errors
        print(name, misses)
        assert (abs(misses) < 2).all()
    assert "spells of unemployment so far" in result.misfit[0]


def worst_miss(result, truth):
    draws = {name: result.flat_draws(name) for name in truth}
    return max(np.max(abs(x.mean(axis=0) - truth[n]) / x.std(axis=0)) for n, x in draws.items())


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_default_fit_recovers_the_agents_parameters(name, fit):
    model, truth, data = agents(name, 5000)
    result = fit(model, data)
    assert result.converged
    assert not result.misfit
    assert worst_miss(result, truth) < Z
    assert worst_miss(result, {"layoff_rate": np.multiply(truth["layoff_rate"], 1.25)}) > Z


@pytest.mark.slow
def test_maximum_likelihood_puts_the_reservation_wage_at_the_lowest_wage():
    model, truth, data = agents("plain", 5000)
    estimate = model.mle(data)
    assert estimate.params["reservation_wage"] == pytest.approx(data["wage"].min())
    table = estimate.summary().drop("reservation_wage")
    assert (abs(table["estimate"] - pd.Series(truth)[table.index]) < Z * table["se"]).all()
    assert np.isnan(estimate.standard_errors["reservation_wage"])


@pytest.mark.slow
def test_formulas_and_weights_recover_a_population_that_was_sampled_unevenly(fit):
    rng, shifts = np.random.default_rng(1), np.linspace(-0.3, 0.3, 6)
    regions = [
        bargainers(
            rng, 1200, TRUTH | {"log_match_mean": 2.2 + x, "arrival": 0.4 * 1.5 ** (k % 2)}, 0.5, 7
        ).assign(region=k, city=k % 2)
        for k, x in enumerate(shifts)
    ]
    people = pd.concat(regions, ignore_index=True)
    sample = people[~people["employed"] | (rng.random(len(people)) < 0.4)]
    sample = sample.assign(w=np.where(sample["employed"], 2.5, 1.0))
    formulas = {"log_match_mean": "~ (1 | region)", "arrival": "~ city"}
    result = fit(lz.FlinnHeckman(minimum_wage=7, formulas=formulas), sample, weights="w")
    assert result.converged
    truth = {"log_match_mean_by_region": 2.2 + shifts, "arrival_effects": np.log(1.5)}
    assert worst_miss(result, truth | {"mean_unemployment": 1 - people["employed"].mean()}) < Z
    assert worst_miss(result, {"mean_unemployment": 1 - sample["employed"].mean()}) > Z
    effects = result.quiet().table("outcomes", by="region")["mean"].xs("mean_wage", level=-1)
    assert effects.drop("overall").is_monotonic_increasing


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plain", "rounded minimum"])
def test_simulation_based_calibration(name, quietly, validated):
    options, truth = CASES[name]
    priors = {n: lz.Prior("LogNormal", mu=np.log(x), sigma=0.2) for n, x in truth.items()}
    priors["log_match_mean"] = lz.Prior("Normal", mu=2.2, sigma=0.2)
    how = {"draws": 300, "tune": 300, "random_seed": 1, "executor": "serial", "quiet": True}
    model = lz.FlinnHeckman(**options, priors=priors)
    result = quietly(
        lz.calibrate, model, n=200, replications=400 if name == "plain" else 200, **how
    )
    detail = (
        f"SBC on {len(result.ranks)} data sets, {result.table['excursion'].max():.0%} of the band"
    )
    validated(f"Flinn–Heckman, {name}", "auto", "joint", detail)
    assert result.passed, result.table.to_string()


@pytest.mark.slow
def test_the_check_warns_of_wrong_models_and_not_of_true_ones():
    def people(*kinds, n=2000, minimum=0.0):
        def simulate(rng):
            each = [bargainers(rng, n // len(kinds), TRUTH | x, 0.5, minimum) for x in kinds]
            return pd.concat(each, ignore_index=True)

        return simulate

    true = {"small": people({}, n=150), "large": people({}, n=20_000)}
    planted = {
        "movers and stayers": people({"layoff_rate": 0.015}, {"layoff_rate": 0.12}),
        "a minimum wage": people({}, minimum=7.0),
    }
    rates = [
        {k: alarm_rate(lz.FlinnHeckman(), x, 20) for k, x in each.items()}
        for each in (true, planted)
    ]
    assert_calibrated(*rates)
