import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.custom_ops import iterate_reservation_wage, reservation_wage
from laborzoo.custom_ops.offers.families import FAMILIES
from laborzoo.custom_ops.offers.ops import NoisyWage, OfferQuantile, OfferTail
from tests.reference import mccall, parts

BACKENDS = ["NUMBA", "JAX", "FAST_COMPILE"]
GRID = np.linspace(10, 60, 51)
LECTURE = stats.betabinom(50, 200, 100).pmf(np.arange(51))
LECTURE /= LECTURE.sum()


def at(r):
    return r.eval(mode="FAST_COMPILE")


@pytest.fixture(scope="module", params=BACKENDS)
def solve(request):
    """From rows of (scale, shape, y, p, β) to each family's r and gradient.

    Warnings are errors in these tests, so a fallback to object mode would fail here.
    """
    x = pt.matrix("x", shape=(5, None))
    scale, shape, *rest = (x[i] for i in range(5))
    weights = pt.exp(-shape[:, None] * np.arange(4))
    solutions = {
        "exponential": reservation_wage(pm.Exponential.dist(1 / scale), *rest),
        "gamma": reservation_wage(pm.Gamma.dist(shape, 1 / scale), *rest),
        "lognormal": reservation_wage(pm.LogNormal.dist(pt.log(scale), shape), *rest),
        "discrete": reservation_wage(
            pm.Categorical.dist(weights / weights.sum(axis=1, keepdims=True)),
            *rest,
            wages=scale[:, None] * np.array([2.0, 0.5, 4.0, 1.0]),
        ),
    }
    functions = {
        name: pytensor.function([x], [r, pt.grad(r.sum(), x)], mode=request.param)
        for name, r in solutions.items()
    }

    def call(family, rows):
        r, gradient = functions[family](np.transpose(rows).astype(float))
        return np.asarray(r), np.transpose(gradient)

    call.backend = request.param
    return call


def scipy_offers(family, scale, shape):
    if family == "lognormal":
        return stats.lognorm(shape, scale=scale)
    return stats.gamma(shape if family == "gamma" else 1, scale=scale)


def random_rows(family, n):
    rng = np.random.default_rng(1)
    scale = 10 ** rng.uniform(-3, 4, n)
    shape = 10 ** (rng.uniform(-1.7, 0.4, n) if family == "lognormal" else rng.uniform(-1, 2.5, n))
    mean = np.array([scipy_offers(family, *x).mean() for x in zip(scale, shape, strict=True)])
    income = mean * rng.choice([-1, 1], n) * 10 ** rng.uniform(-2, 2, n)
    discount = rng.choice([0, 0.3, 0.9, 0.99, 0.999, 0.9999], n)
    return np.column_stack([scale, shape, income, rng.uniform(0.01, 1, n), discount])


@pytest.fixture(scope="module", params=list(FAMILIES))
def by_quadrature(request):
    rows = random_rows(request.param, 120)
    exact = [mccall.reservation_wage(scipy_offers(request.param, *x[:2]), *x[2:]) for x in rows]
    return request.param, rows, np.array(exact)


@pytest.mark.parametrize(
    ("family", "row", "expected", "within"),
    [
        ("exponential", (1, 1, -0.66, 0.3, 0.9), 0.6918084697850356, 1e-14),
        ("exponential", (1 / 1.026, 1, -0.617, 0.309, 0.9), 0.702, 5e-4),
        ("exponential", (1, 1, -1, 1, 0.9), 1.345, 5e-4),
        ("exponential", (1 / 0.962, 1, -1.14, 1, 0.9), 1.368, 5e-4),
        ("gamma", (2, 3, 1, 0.4, 0.95), 7.425506784042914, 1e-13),
    ],
)
def test_known_values(solve, family, row, expected, within):
    assert solve(family, [row])[0][0] == pytest.approx(expected, abs=within)


def test_matches_quadrature_and_root_finding(solve, by_quadrature):
    family, rows, exact = by_quadrature
    error = np.abs(solve(family, rows)[0] / exact - 1).max()
    print(f"{family}, {solve.backend}: largest relative error {error:.1e}")
    assert (exact < 0).any()
    assert error < 1e-12


@pytest.mark.parametrize("family", [*FAMILIES, "discrete"])
def test_gradients_match_finite_differences(solve, family):
    rows = random_rows(family, 120)
    rows[:, 4] = np.maximum(rows[:, 4], 0.05)
    rows[:, 3] *= 0.99
    if family == "discrete":
        rows[:, 1] = np.linspace(0.1, 2, 120)
    r, gradient = solve(family, rows)
    for j in range(5):
        step = np.zeros_like(rows)
        step[:, j] = 1e-6 * (1 - rows[:, j] if j == 4 else np.abs(rows[:, j]))
        change = solve(family, rows + step)[0] - solve(family, rows - step)[0]
        gap = np.abs(2 * step[:, j] * gradient[:, j] - change)
        assert (gap <= 1e-5 * np.abs(change) + 3e-13 * np.abs(r)).all()


def test_the_slope_in_discount_at_zero_is_the_expected_gain(solve):
    _, gradient = solve("exponential", [(1, 1, 0.5, 0.3, 0)])
    assert gradient[0, 4] == pytest.approx(0.3 * np.exp(-0.5))


@pytest.mark.parametrize("family", [*FAMILIES, "discrete"])
@pytest.mark.parametrize(("place", "bad"), [(4, 1.0), (4, -0.1), (3, 1.5), (2, np.nan)])
def test_illegal_values_are_an_error_or_under_jax_nan(solve, family, place, bad):
    row = np.where(np.arange(5) == place, bad, [1, 2, 0.5, 0.3, 0.9])
    if solve.backend == "JAX":
        assert np.isnan(solve(family, [row])[0]).all()
    else:
        with np.errstate(all="ignore"), pytest.raises(lz.ConvergenceError, match="discount < 1"):
            solve(family, [row])


def test_inside_a_model_an_illegal_value_is_rejected():
    with pm.Model() as model:
        r = reservation_wage(pm.Exponential.dist(1), 0.0, 0.5, pm.Normal("discount"))
        pm.Potential("bounded in r", pt.sigmoid(r))
    logp = model.compile_logp()
    assert np.isfinite(logp({"discount": 0.5}))
    assert np.isnan(logp({"discount": 1.5}))


@pytest.mark.parametrize(
    ("income", "arrival", "discount"), [(25, 1, 0.99), (-400, 0.3, 0.9), (70, 1, 0.9), (5, 0.5, 0)]
)
def test_discrete_offers_match_value_iteration(income, arrival, discount):
    offers = pm.Categorical.dist(LECTURE)
    exact = mccall.value_iteration(LECTURE, GRID, income, arrival, discount)
    r = reservation_wage(offers, income, arrival, discount, wages=GRID)
    assert at(r) == pytest.approx(exact, rel=1e-12)
    iteration = iterate_reservation_wage(offers, income, arrival, discount, wages=GRID)
    assert iteration.reservation_wage == pytest.approx(exact, rel=1e-9)


def test_discrete_backends_agree_with_value_iteration(solve):
    p = np.exp(-0.7 * np.arange(4)) / np.exp(-0.7 * np.arange(4)).sum()
    exact = mccall.value_iteration(p, 3 * np.array([2, 0.5, 4, 1]), 1, 0.4, 0.95)
    assert solve("discrete", [(3, 0.7, 1, 0.4, 0.95)])[0][0] == pytest.approx(exact, rel=1e-12)


def test_the_contraction_closes_in_at_the_papers_modulus():
    r, path, modulus = iterate_reservation_wage(pm.Exponential.dist(1), -0.66, 0.3, 0.9, start=2)
    exact = 0.6918084697850356
    assert path[0] == 2
    assert r == pytest.approx(exact, abs=1e-10)
    assert modulus == pytest.approx(0.9 * (1 - 0.3 * np.exp(-exact)))
    assert (path[51] - exact) / (path[50] - exact) == pytest.approx(modulus, rel=1e-4)
    with pytest.raises(lz.ConvergenceError, match="after 5 steps"):
        iterate_reservation_wage(pm.Exponential.dist(1), -0.66, 0.3, 0.9, max_steps=5)
    with pytest.raises(lz.SpecificationError, match="plain numbers"):
        iterate_reservation_wage(pm.Exponential.dist(pt.scalar()), -0.66, 0.3, 0.9)


def test_it_broadcasts_infers_shapes_and_pickles():
    r = reservation_wage(pm.Gamma.dist(3, 0.5, shape=(4, 1, 1)), [[1], [2]], [0.2, 0.4, 1], 0.95)
    assert r.type.shape == (4, 2, 3)
    assert at(pickle.loads(pickle.dumps(r)))[3, 0, 1] == pytest.approx(7.425506784042914)
    offers = pm.Categorical.dist([[0.5, 0.5], [0.1, 0.9]])
    r = reservation_wage(offers, [[0], [1], [3]], 1, 0.5, wages=[1, 2])
    assert r.type.shape == (3, 2)
    assert at(r)[1, 0] == pytest.approx(4 / 3)


def test_no_rewrite_trips_over_the_several_outputs(caplog):
    x = pt.scalar()
    graph = pt.log(x * OfferTail(0).apply(x, 1.0)[1])
    assert pytensor.function([x], graph)(2.0) == pytest.approx(np.log(2) - 2)
    assert "Rewrite failure" not in caplog.text


ANY_OFFERS = {
    "Weibull": (pm.Weibull.dist(2, 500), stats.weibull_min(2, scale=500)),
    "Weibull, spread": (pm.Weibull.dist(0.3, 500), stats.weibull_min(0.3, scale=500)),
    "Weibull, narrow": (pm.Weibull.dist(30, 500), stats.weibull_min(30, scale=500)),
    "Pareto": (pm.Pareto.dist(1.5, 200), stats.pareto(1.5, scale=200)),
    "normal": (pm.Normal.dist(500, 100), stats.norm(500, 100)),
    "normal, narrow": (pm.Normal.dist(500, 0.01), stats.norm(500, 0.01)),
    "uniform": (pm.Uniform.dist(100, 900), stats.uniform(100, 800)),
    "Student's t": (pm.StudentT.dist(1.5, mu=500, sigma=100), stats.t(1.5, 500, 100)),
    "Laplace": (pm.Laplace.dist(500, 100), stats.laplace(500, 100)),
    "triangular": (pm.Triangular.dist(100, 1000, 300), stats.triang(2 / 9, 100, 900)),
    "beta": (pm.Beta.dist(2, 0.7), stats.beta(2, 0.7)),
    "truncated normal": (
        pm.TruncatedNormal.dist(500, 100, lower=0),
        stats.truncnorm(-5, np.inf, 500, 100),
    ),
    "truncated Pareto": (
        pm.Truncated.dist(pm.Pareto.dist(0.8, 100), upper=5000),
        stats.truncpareto(0.8, 50, scale=100),
    ),
    "mixture": (
        pm.Mixture.dist([0.5, 0.5], [pm.LogNormal.dist(6, 2.5), pm.Gamma.dist(0.2, 0.001)]),
        stats.lognorm(2.5, scale=np.exp(6)),
        stats.gamma(0.2, scale=1000),
    ),
    "normal mixture": (
        pm.NormalMixture.dist([0.5, 0.5], [300, 900], [10, 50]),
        stats.norm(300, 10),
        stats.norm(900, 50),
    ),
    "shifted": (
        pm.CustomDist.dist(100.0, dist=lambda x, size: x + pm.LogNormal.dist(5, 1, size=size)),
        stats.lognorm(1, 100, np.exp(5)),
    ),
}


def interpreted(r):
    with np.errstate(all="ignore"):
        return r.eval(mode=pytensor.compile.Mode("py", "fast_compile"))


@pytest.mark.parametrize("name", ANY_OFFERS)
def test_any_offers_are_solved_to_eight_digits(name):
    """The root of the oracle's rising function lies within 1e-8 of ours."""
    offers, *components = ANY_OFFERS[name]
    components = [(1 / len(components), each) for each in components]
    income, discount = np.array([[-1e5, 0, 450, 3000], [0.9, 0.9999, 0.99, 0.99]])
    found = interpreted(reservation_wage(offers, income, 0.5, discount, 1e-4))
    for r, y, beta in zip(found, income, discount, strict=True):
        below, above = (
            x - y - 0.5 * beta / (1 - beta * (1 - 1e-4)) * parts.surplus(components, x)
            for x in (r - 1e-8 * abs(r), r + 1e-8 * abs(r))
        )
        assert below < 0 < above


def test_a_pareto_tail_with_a_power_near_one_is_exact():
    r = interpreted(reservation_wage(pm.Pareto.dist(1.001, 1), 0, 1, 0.5))
    assert r == pytest.approx(1000 ** (1 / 1.001), rel=1e-10)


def test_job_loss_matches_iteration_on_both_values():
    employed, unemployed = GRID, 0.0
    for _ in range(1000):
        best = 0.4 * LECTURE @ np.maximum(employed, unemployed) + 0.6 * unemployed
        employed, unemployed = GRID + 0.95 * (0.9 * employed + 0.1 * unemployed), 25 + 0.95 * best
    r = reservation_wage(pm.Categorical.dist(LECTURE), 25, 0.4, 0.95, 0.1, wages=GRID)
    assert at(r) == pytest.approx(0.05 * unemployed, rel=1e-12)


def test_the_contraction_takes_any_offers():
    iteration = iterate_reservation_wage(pm.Uniform.dist(0, 1), 0, 1, 0.8)
    assert iteration.reservation_wage == pytest.approx(0.5, abs=1e-9)


@pytest.mark.parametrize("offers", [pm.Pareto.dist, lambda x, _: pm.StudentT.dist(x)])
def test_a_mean_that_turns_out_infinite_is_an_error(offers):
    power = pt.scalar()
    r = reservation_wage(offers(power, 1), 0, 0.5, 0.9)
    solve = pytensor.function([power], r, mode=pytensor.compile.Mode("py", "fast_compile"))
    with np.errstate(all="ignore"):
        assert np.isfinite(solve(1.2))
        for illegal in (1.0, 0.7):
            with pytest.raises(lz.ConvergenceError, match="finite mean"):
                solve(illegal)


def test_a_density_too_rough_for_the_rule_is_an_error():
    rough = pm.Interpolated.dist(np.arange(5.0), np.array([0, 3.0, 1, 4, 0]))
    with pytest.raises(lz.ConvergenceError, match="too rough"):
        interpreted(reservation_wage(rough, 0, 0.5, 0.9))


@pytest.mark.parametrize(
    ("offers", "changes", "message"),
    [
        (stats.expon(), {}, "must be a PyMC distribution"),
        (pm.Poisson.dist(3), {}, "must be continuous"),
        (pm.Censored.dist(pm.Normal.dist(), 0, None), {}, "must be continuous"),
        (pm.Pareto.dist(1, 2), {}, "Pareto offers have no finite mean"),
        (pm.Cauchy.dist(pt.scalar(), 2), {}, "Cauchy offers have no finite mean"),
        (pm.Exponential.dist(1), {"separation": -0.1}, "separation must be a probability"),
        (pm.Categorical.dist([0.5, 0.5]), {}, "wages="),
        (pm.Categorical.dist([0.5, 0.5]), {"wages": [1, 2, 3]}, "2 probabilities and 3 wages"),
        (pm.Exponential.dist(1), {"wages": [1, 2]}, "wages="),
        (pm.Exponential.dist(1), {"discount": 1}, "discount must be at least 0 and below 1"),
        (pm.Exponential.dist(1), {"arrival": [0.5, 2]}, "arrival must be a probability"),
    ],
)
def test_bad_arguments_are_explained(offers, changes, message):
    with pytest.raises(lz.SpecificationError, match=message):
        reservation_wage(offers, **{"income": 1, "arrival": 0.5, "discount": 0.9} | changes)


@pytest.mark.parametrize("family", FAMILIES)
def test_quantiles_invert_the_tail_far_beyond_underflow(family):
    log_share, shape = np.meshgrid(-np.logspace(-6, 5, 40), [0.1, 1.0, 1.5])
    [wage] = OfferQuantile(FAMILIES[family]).apply(log_share, shape)
    np.testing.assert_allclose(OfferTail(FAMILIES[family]).apply(wage, shape)[0], log_share, 1e-9)
    near = log_share > -500
    np.testing.assert_allclose(
        scipy_offers(family, 1, shape[near]).logsf(wage[near]), log_share[near], 1e-9
    )


@pytest.mark.parametrize("backend", ["NUMBA", "JAX"])
@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_the_density_of_a_misreported_wage_matches_quadrature(family, backend):
    rng, x = np.random.default_rng(1), pt.matrix(shape=(4, None))
    [density] = NoisyWage(FAMILIES[family]).apply(*(x[i] for i in range(4)))
    function = pytensor.function([x], [density, pt.grad(density.sum(), x)], mode=backend)
    shape = 10 ** rng.uniform(*((-0.7, 1.7) if family == "gamma" else (-1, 0.2)), 40)
    offers, error_sd = scipy_offers(family, 1, shape), 10 ** rng.uniform(-2.5, 0, 40)
    floor = np.where(np.arange(40) < 5, -1, offers.ppf(rng.uniform(0.01, 0.999, 40)))
    wage = offers.isf(offers.sf(floor) * rng.uniform(0, 1, 40))
    wage[-10:] = floor[-10:]
    point = np.array([np.log(wage) + 3 * error_sd * rng.normal(size=40), floor, shape, error_sd])
    exact = [
        np.log(mccall.reported_density(scipy_offers(family, 1, a), r, sd, np.exp(w))) + w
        for w, r, a, sd in point.T
    ]
    value, gradient = function(point)
    print(f"{family}, {backend}: largest error {np.abs(value - np.array(exact)).max():.1e}")
    np.testing.assert_allclose(value, exact, atol=1e-6, rtol=0)
    for j, size in enumerate([error_sd, error_sd * floor, shape, error_sd]):
        step = 1e-4 * size * np.eye(4)[:, [j]]
        change = (function(point + step)[0] - function(point - step)[0]) / 2e-4
        np.testing.assert_allclose(gradient[j] * size, change, rtol=1e-4, atol=1e-5)
