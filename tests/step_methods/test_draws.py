"""Each exact draw against SciPy or quadrature, on its fast path and on its fallback."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from laborzoo.step_methods import draws
from laborzoo.step_methods.burdett_mortensen import conditionals, error, productivity, state
from tests.checks import P, plant
from tests.reference import koop

INTERVALS = [
    (-1, 2),
    (-0.1, 0.3),
    (3, math.inf),
    (-math.inf, -40),
    (1000, 1000.001),
    (8, 9),
    (-math.inf, math.inf),
]


def p_value(sample, density, lower, upper):
    grid = lower + (upper - lower) * np.linspace(0, 1, 20_001) ** 3
    cdf = integrate.cumulative_trapezoid([density(x) for x in grid], grid, initial=0)
    return stats.kstest(sample, lambda x: np.interp(x, grid, cdf / cdf[-1])).pvalue


def parameters(**values):
    vector = np.full(state.PLACES, np.nan)
    for name, value in {"kappa": 2.0, **values}.items():
        vector[getattr(state, name.upper())] = value
    return vector


def truncated_p_value(module, a, b):
    rng = np.random.default_rng(1)
    sample = [module.truncated_normal(rng, 5.0, 2.0, 5.0 + 2 * a, 5.0 + 2 * b) for _ in range(4000)]
    return stats.kstest(sample, stats.truncnorm(a, b, 5, 2).cdf).pvalue


@pytest.mark.parametrize(("a", "b"), INTERVALS)
def test_truncated_normal(a, b):
    assert truncated_p_value(draws, a, b) > P


def test_truncated_normal_by_its_fallback_alone():
    without_tries = plant("draws", "TRIES = 64", "TRIES = 0")
    assert min(truncated_p_value(without_tries, a, b) for a, b in INTERVALS) > P


def test_the_check_catches_a_wrong_tail():
    assert truncated_p_value(plant("draws", "0.5 * (z - rate) ** 2", "0.0"), 0.1, math.inf) < P


@given(st.floats(-40, 1000))
def test_log_normal_tail(z):
    assert draws.log_normal_tail(z) == pytest.approx(special.log_ndtr(-z), rel=1e-12, abs=1e-300)


@pytest.mark.parametrize(("wage", "falls_back"), [(72.801, True), (185.0, False), (3000.0, False)])
def test_log_productivity(wage, falls_back):
    rng, counts = np.random.default_rng(1), np.zeros(3, dtype=np.int64)
    at = parameters(reservation=72.8, mean=5.0, sd=0.5)
    sample = [productivity.draw_log_productivity(rng, wage, at, counts) for _ in range(4000)]
    lower = math.log(72.8 + (wage - 72.8) * 9 / 8) + 1e-13

    def density(x):
        return koop.normal_pdf(x, 5.0, 0.5) * koop.offer_pdf(wage, 72.8, math.exp(x), 2.0)

    assert (counts[state.FALLBACKS] > 2000) == falls_back
    assert p_value(sample, density, lower, lower + 4) > P


@pytest.mark.parametrize(
    ("wage", "kappa"), [(20.0, 2.0), (185.0, 2.0), (600.0, 2.0), (150.0, 200.0)]
)
def test_error(wage, kappa):
    rng, counts = np.random.default_rng(1), np.zeros(3, dtype=np.int64)
    at = parameters(reservation=72, productivity=334, error_mean=9.8, error_sd=37.2, kappa=kappa)
    sample = [error.draw_error(rng, wage, at, counts) for _ in range(4000)]

    def density(e):
        return koop.normal_pdf(e, 9.8, 37.2) * koop.offer_pdf(wage + e, 72, 334, kappa)

    assert (counts[state.FALLBACKS] > 2000) == (kappa == 200)
    assert p_value(sample, density, 72 - wage, koop.max_wage(72, 334, kappa) - wage) > P


@pytest.mark.parametrize(
    ("p", "prior", "falls_back"), [(450.0, (4.0, 1.0), False), (900.0, (0.0, 3.0), True)]
)
def test_reservation_wage(p, prior, falls_back):
    rng, counts, workers = np.random.default_rng(1), np.zeros(3, dtype=np.int64), 400
    least, r, sample = p - 9 * (p - 405), 80.0, []
    for _ in range(30_000):
        r = conditionals.draw_reservation_wage(
            rng, r, (least, 100.0), np.array([p]), workers, prior, counts
        )
        sample.append(r)

    def density(r):
        return koop.normal_pdf(math.log(r), *prior) / r * ((p - r) / (p - 100)) ** (-workers / 2)

    assert (counts[state.FALLBACKS] > 10_000) == falls_back
    assert p_value(sample[::30], density, max(least, 1e-3), 100) > P


@given(st.lists(st.floats(1e-30, 1e30), min_size=1, max_size=300), st.floats(1e-3, 1e3))
def test_sum_of_logs_survives_any_scale(values, typical):
    found = state.sum_log_distances(np.array(values), 0.0, typical)
    assert found == pytest.approx(np.log(values).sum(), abs=1e-8)
