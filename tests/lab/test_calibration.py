from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.lab.calibration import Calibration
from laborzoo.lab.studies import Failure, Outcomes
from tests.checks import P
from tests.lab import normal

HERE = {"random_seed": 1, "executor": "serial", "quiet": True, "level": 0.999}
SHORT = {"draws": 99, "tune": 10, "chains": 1}


def from_ranks(ranks, failures=None, level=0.9):
    results = {i: {"ranks": dict(enumerate(row))} for i, row in enumerate(ranks)}
    return Calibration("ranks", "geweke", level, Outcomes(results, failures or {}))


def test_uniform_ranks_fail_as_often_as_the_level_says():
    rng = np.random.default_rng(1)
    failed = sum(not from_ranks(rng.integers(20, size=(100, 1))).passed for _ in range(600))
    assert stats.binomtest(failed, 600, 0.1).pvalue > P


def test_a_crash_or_too_few_replications_cannot_pass():
    even = np.arange(100)[:, None] % 20
    assert from_ranks(even).passed
    assert from_ranks(even, {100: Failure("DataError", refused=True)}).passed
    crashed = from_ranks(even, {100: Failure("ZeroDivisionError")})
    assert not crashed.passed
    assert "1 of 101 failed" in repr(crashed)
    assert not from_ranks(even[:20:2]).passed


@pytest.mark.parametrize(
    ("bug", "outside"),
    [(None, None), ("degrees of freedom", "precision"), ("ignores the data", "log_likelihood")],
)
def test_gewekes_test_of_a_users_step(bug, outside):
    sampler = partial(normal.gibbs, bug=bug)
    result = lz.calibrate(
        normal.model(), sampler, method="geweke", replications=100, steps=5, **HERE
    )
    assert result.passed == (bug is None)
    assert bug is None or not result.table["passed"][outside]
    titles = [axes.get_title() for axes in result.plot().axes]
    assert (f"{outside} (outside)" in titles) == (bug is not None)


@pytest.mark.parametrize("bug", [None, "ignores the data"])
def test_only_the_log_likelihood_catches_a_step_that_ignores_the_data(bug, quietly):
    sampler = partial(normal.gibbs, bug=bug)
    result = quietly(lz.calibrate, normal.model(), sampler, replications=30, **SHORT, **HERE)
    assert result.table["passed"].to_dict() == {
        "mean": 1,
        "precision": 1,
        "log_likelihood": not bug,
    }


def test_pymcs_own_step_passes():
    assert lz.calibrate(
        normal.model(), "slice", method="geweke", replications=50, steps=3, **HERE
    ).passed


def test_the_users_model_is_left_as_it_was():
    model = normal.model()
    before = model.point_logps()
    lz.calibrate(model, normal.gibbs, method="geweke", replications=20, steps=1, **HERE)
    assert model.point_logps() == before


@pytest.mark.slow
def test_a_laborzoo_model_needs_no_data(quietly):
    options = {"method": "geweke", "replications": 40, "steps": 3}
    result = quietly(lz.calibrate, lz.BurdettMortensen(), "gibbs", n=5, **options, **HERE)
    assert list(result.table.index) == ["reservation_wage", "productivity", "log_likelihood"]
    assert result.passed


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"method": "talts"}, lz.SpecificationError, "sbc.*geweke"),
        ({"sampler": "stan"}, lz.SamplerError, "gibbs"),
        ({"draws": 10}, lz.SpecificationError, "at least 99"),
        ({"method": "geweke", "draws": 10}, lz.SpecificationError, "Drop draws"),
        ({"method": "geweke", "sampler": "nuts"}, lz.SamplerError, 'Use method="sbc"'),
        ({"executor": 4}, lz.SpecificationError, "executor must be"),
        ({"data": [1.0, 2.0], "n": 4}, lz.SpecificationError, "not both"),
    ],
)
def test_refusals(changes, error, message):
    with pytest.raises(error, match=message):
        lz.calibrate(lz.BurdettMortensen(), replications=2, **HERE | changes)


def test_a_model_that_cannot_be_simulated_is_refused():
    with (model := normal.model()):
        pm.Potential("more", -(model["mean"] ** 2))
    with pytest.raises(lz.SpecificationError, match="no Potential"):
        lz.calibrate(model, "slice")


def test_comparing_a_users_steps_on_a_users_model(quietly):
    samplers = {"right": normal.gibbs, "wrong": partial(normal.gibbs, bug="degrees of freedom")}
    samplers |= {"broken": lambda data: 1 / 0, "slice": "slice"}
    options = {"random_seed": 1, "quiet": True, "cores": 1, "tune": 100, "chains": 2}
    result = quietly(lz.compare_samplers, normal.model(), samplers=samplers, **options)
    rows = result.table.loc["precision"]
    assert list(rows["verdict"]) == ["reference", "disagree", "agree", "failed"]
    assert rows.loc["broken", "reason"] == "ZeroDivisionError: division by zero"
    assert "broken: It did not run" in repr(result)
    assert not replace(result, table=result.table.drop("wrong", level="sampler")).passed
