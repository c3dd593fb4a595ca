"""Spells as an interview meets them, among workers who are simulated one event at a time."""

import numpy as np
import pandas as pd
import pytest

import laborzoo as lz
from tests.checks import Z
from tests.reference import koop

RATES = {"kappa": 2.0, "arrival": 1.0, "layoff_rate": 0.25}
MODEL = lz.BurdettMortensen(kappa="estimate", sample="earnings")


@pytest.fixture(scope="module")
def interviews():
    """Each worker's state at time 60, when it began, and when and how it ended."""
    rng, found = np.random.default_rng(0), []
    for _ in range(1500):
        now, began, wage = 0.0, 0.0, np.nan
        while True:
            idle = np.isnan(wage)
            now += rng.exponential(1 / (RATES["arrival"] if idle else 3 * RATES["layoff_rate"]))
            laid_off = not idle and rng.random() < 1 / 3
            offer = np.nan if laid_off else koop.draw_offers(rng, 100, 400, 2, 1)[0]
            if not (idle or laid_off or offer > wage):
                continue
            if now > 60:
                found.append((wage, 60 - began, now - began, "unemployment" if laid_off else "job"))
                break
            began, wage = now, offer
    return pd.DataFrame(found, columns=["wage", "so_far", "whole", "destination"])


def by_state(people, **columns):
    """Each column under its name for the unemployed, and under ``job_`` for the employed."""
    idle, data = people["wage"].isna(), people[["wage"]].copy()
    for name, values in columns.items():
        values = pd.Series(values, people.index)
        data[name], data[f"job_{name}"] = values.where(idle), values.where(~idle)
    return data


def worst_error(data):
    table = MODEL.mle(data).summary().loc[list(RATES)]
    return ((table["estimate"] - pd.Series(RATES)) / table["se"]).abs().max()


def test_late_entry_recovers_the_rates_and_ignoring_it_does_not(interviews):
    data = by_state(
        interviews, duration=interviews["whole"], duration_at_entry=interviews["so_far"]
    )
    data["destination"] = interviews["destination"].where(data["wage"].notna())
    assert worst_error(data) < Z
    assert worst_error(data.drop(columns=["duration_at_entry", "job_duration_at_entry"])) > Z


def test_spells_in_progress_recover_the_rates(interviews):
    assert worst_error(by_state(interviews, duration=interviews["so_far"], in_progress=1)) < Z


def test_a_new_hires_job_cannot_be_met_under_way(interviews):
    data = by_state(interviews, duration=interviews["so_far"], in_progress=1)
    with pytest.raises(lz.DataError, match="in progress"):
        lz.BurdettMortensen(sample="offers").mle(data)


def test_dates_become_rates_in_the_unit_of_time():
    days = np.array([20, 45, 100, 200])
    start = pd.Timestamp("2020-03-01")
    data = {"wage": [200, 250, 300, 330], "start": start, "end": start + pd.to_timedelta(days, "D")}
    found = lz.BurdettMortensen(time_unit="year").mle(data)
    assert found.params["arrival"] == pytest.approx(365.25 / days.mean(), rel=1e-4)
    assert found.terms["arrival"].unit == "per year"


@pytest.mark.parametrize("kind", ["f4", "Float32", "copied"])
def test_a_top_code_is_compared_at_the_columns_precision(kind):
    wage = pd.Series([300, 700, 1923.07, 1923.07])
    held = wage.astype("f4").astype(float) if kind == "copied" else wage.astype(kind)
    model = lz.BurdettMortensen(top_code=1923.07)
    params = {"reservation_wage": 200, "productivity": 3000}
    above = 1 - koop.offer_cdf(1923.07, 200, 3000, 2)
    assert model.log_likelihood(held, params)[2:] == pytest.approx(np.log(above), rel=1e-6)
