"""Densities against published values and against SciPy's adaptive quadrature."""

import itertools

import numpy as np
import pandas as pd
import pytest

import laborzoo as lz
from laborzoo.step_methods.burdett_mortensen import both, error, productivity
from tests.reference import koop
from tests.step_methods.test_draws import parameters

PRODUCTIVITY = {
    "reservation_wage": 72.8,
    "log_productivity_mean": 5.644,
    "log_productivity_sd": 0.264,
}
ERROR = {"reservation_wage": 72, "productivity": 334, "error_mean": 9.8, "error_sd": 37.2}
PARAMS = {
    None: {"reservation_wage": 72, "productivity": 334},
    "productivity": PRODUCTIVITY,
    "error": ERROR,
    "both": PRODUCTIVITY | {"error_mean": 9.8, "error_sd": 20},
}
TOLERANCE = {"productivity": 1e-6, "error": 1e-6, "both": 1e-4}


@pytest.mark.parametrize(
    ("extension", "expected"),
    [
        ("productivity", [-5.53978168, -5.37122519, -5.25393934, -6.52549192, -10.8827873]),
        ("error", [-6.23442545, -5.77021487, -5.51153369, -5.84981426, -22.67360631]),
    ],
)
def test_independently_computed_log_densities(extension, expected):
    wages, params = [75.0, 120.0, 185.0, 300.0, 500.0], PARAMS[extension]
    found = lz.BurdettMortensen(extension).log_likelihood(wages, params)
    np.testing.assert_allclose(found, expected, rtol=0, atol=5e-8)
    np.testing.assert_allclose(
        [by_gibbs_kernel(extension, w, params) for w in wages], expected, rtol=0, atol=5e-8
    )


def by_gibbs_kernel(extension, wage, params):
    places = {
        "reservation_wage": "reservation",
        "log_productivity_mean": "mean",
        "log_productivity_sd": "sd",
    }
    state = parameters(**{places.get(name, name): value for name, value in params.items()})
    return {"productivity": productivity, "error": error, "both": both}[extension].log_wage_density(
        wage, state
    )


def slow_if_both(extensions):
    return [pytest.param(e, marks=[pytest.mark.slow] * (e == "both")) for e in extensions]


@pytest.mark.parametrize("extension", slow_if_both(TOLERANCE))
def test_quadrature_holds_over_a_wide_range_of_markets(extension):
    rng, worst = np.random.default_rng(1), 0.0

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    for _ in range(25 if extension == "both" else 150):
        everything = {
            "reservation_wage": 100.0,
            "productivity": 100 + between(0.1, 3000),
            "log_productivity_mean": np.log(between(80, 2000)),
            "log_productivity_sd": between(0.05, 1.5),
            "error_mean": rng.normal(0, 10),
            "error_sd": between(2, 300),
        }
        params = {name: everything[name] for name in PARAMS[extension]} | {
            "kappa": between(0.2, 20)
        }
        model = lz.BurdettMortensen(extension)
        sample = model.simulate(params, 10_000, rng).sort_values("wage").iloc[[0, 5000, -1]]
        for wage, found in zip(sample["wage"], model.log_likelihood(sample, params), strict=True):
            expected = np.log(koop.job_density(wage, params))
            worst = max(
                worst,
                abs(found - expected),
                abs(by_gibbs_kernel(extension, wage, params) - expected),
            )
    assert worst < TOLERANCE[extension]


@pytest.mark.parametrize("extension", slow_if_both(PARAMS))
def test_earnings_top_coding_and_job_spells(extension):
    params = PARAMS[extension] | {"kappa": 3.0, "layoff_rate": 0.01, "arrival": 0.05}
    cases = list(
        itertools.product(
            [(90.0, False), (290.0, False), (250.0, True)],
            ["censored", "unemployment", "job", "ended"],
        )
    )
    data = pd.DataFrame(
        {
            "wage": wage,
            "top_coded": capped,
            "duration": 7.0,
            "completed": outcome != "job",
            "job_duration": 60.0,
            "job_completed": outcome != "censored",
            "destination": outcome if outcome in ("job", "unemployment") else None,
        }
        for (wage, capped), outcome in cases
    )
    searching = np.log(0.05) * data["completed"] - 0.05 * 7
    expected = [
        np.log(koop.job_density(w, params, "earnings", (60, end), capped))
        for (w, capped), end in cases
    ]
    found = lz.BurdettMortensen(extension, sample="earnings").log_likelihood(data, params)
    np.testing.assert_allclose(
        found, expected + searching, rtol=0, atol=TOLERANCE.get(extension, 1e-6)
    )


@pytest.mark.parametrize("sample", ["offers", "earnings"])
@pytest.mark.parametrize("extension", slow_if_both(TOLERANCE))
def test_a_long_spell_at_a_low_wage_points_to_the_top_of_a_poor_market(extension, sample):
    params = PARAMS[extension] | {"kappa": 20.0, "layoff_rate": 0.01}
    cases = list(itertools.product([74.0, 120.0], [100.0, 480.0]))
    data = pd.DataFrame(cases, columns=["wage", "job_duration"]).assign(job_completed=False)
    expected = [np.log(koop.job_density(w, params, sample, (t, "censored"))) for w, t in cases]
    found = lz.BurdettMortensen(extension, sample=sample).log_likelihood(data, params)
    np.testing.assert_allclose(found, expected, rtol=0, atol=TOLERANCE[extension])


def test_outside_the_support_is_minus_infinity():
    found = lz.BurdettMortensen().log_likelihood([71, 100, 306], PARAMS[None])
    assert np.isneginf(found).tolist() == [True, False, True]
    assert lz.BurdettMortensen("productivity").log_likelihood([72], PRODUCTIVITY) == -np.inf
    assert (
        lz.BurdettMortensen("error").log_likelihood([72], ERROR | {"productivity": 50}) == -np.inf
    )


def test_a_count_stands_for_that_many_workers():
    model = lz.BurdettMortensen()
    counted = model.log_likelihood({"wage": [90, 500, 200], "count": [2, 0, 1]}, PARAMS[None])
    np.testing.assert_array_equal(counted, model.log_likelihood([90, 90, 200], PARAMS[None]))


@pytest.mark.parametrize("extension", ["productivity", "error"])
@pytest.mark.parametrize("concentration", [0.05, 3.0])
def test_partition_sum_matches_a_list_of_every_clustering(extension, concentration):
    wages, params = (
        [185.0, 75.0, 420.0, 120.0, 300.0],
        PARAMS[extension] | {"concentration": concentration},
    )
    found = lz.BurdettMortensen(extension, "dirichlet").log_likelihood(wages, params)
    for n in (1, 3, 5):
        expected = np.log(koop.dirichlet_likelihood_by_clusters(wages[:n], params).sum())
        assert found[:n].sum() == pytest.approx(expected, abs=1e-6)
