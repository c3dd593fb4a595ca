import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import laborzoo as lz
from laborzoo.custom_ops import check_nash_equilibrium, nash_equilibrium
from laborzoo.custom_ops.nash import inputs as nash_inputs
from laborzoo.custom_ops.nash import search as nash_search
from laborzoo.custom_ops.nash import solver as nash_solver
from tests.checks import Z, z_of_mean
from tests.reference import eckstein_wolpin as reference
from tests.reference.eckstein_wolpin import PUBLISHED_DURATIONS, PUBLISHED_WAGES, REGULAR


def arguments(*economies):
    full = [
        {"benefit": 0.0, "minimum_wage": 0.0, "matching_exponent": 2} | each for each in economies
    ]
    return [np.array([each[name] for each in full], float) for name in nash_inputs.NAMES]


def graph(rows=None, types=None):
    """Batched inputs; the four outputs, a sum of them all, and its gradients."""
    inputs = [pt.tensor(shape=shape) for shape in [(rows, types)] * 2 + [(rows,)] * 8]
    offers, arrival, wages, cutoffs = solved = nash_equilibrium(*inputs)
    total = (offers * pt.log(wages) + pt.log(cutoffs) / 3).sum(axis=-1) + arrival
    return inputs, [*solved, total, *pytensor.grad(total.sum(), inputs)]


@pytest.fixture(scope="module")
def compiled():
    # A fallback to object mode would warn, and so fail.
    return pytensor.function(*graph(), mode="NUMBA")


@pytest.fixture(scope="module")
def solve(compiled):
    return lambda economy: [x[0] for x in compiled(*arguments(economy))[:4]]


def test_regular_economy(solve):
    offers, arrival, wages, cutoffs = solve(REGULAR)
    assert_allclose(offers, [0.0955324317, 0.2187456179, 0.6857219504], atol=1e-8, rtol=0)
    assert_allclose(arrival, 0.195559903916, atol=1e-8, rtol=0)
    assert_allclose(wages, [199.556667196, 206.9546358567, 220], atol=1e-8, rtol=0)
    assert_allclose(cutoffs, [199.556667196, 218.1645266285, 257.9583166715], atol=1e-8, rtol=0)
    assert round(solve(REGULAR | {"minimum_wage": 209.5345})[1], 4) == 0.1765


def test_published_economies(solve):
    offers, arrival, wages, _ = solve(PUBLISHED_DURATIONS)
    assert offers[:3].round(6).tolist() == [0.001665, 0.82562, 0.172715]
    assert arrival.round(9) == 0.062490813
    assert wages[:2].round(6).tolist() == [401.993997, 404.504926]
    offers = solve(PUBLISHED_DURATIONS | {"log_productivity_mean": 6.03})[0]
    assert offers[:3].round(6).tolist() == [0.000022, 0.881458, 0.11852]
    offers, _, wages, _ = solve(PUBLISHED_WAGES)
    assert offers[4:].round(6).tolist() == [0.813109, 0.007629, 0.179261]
    assert wages[0].round(6) == 141.584296


def test_ten_thousand_random_economies(solve):
    rng, residuals, unoffered = np.random.default_rng(0), [], 0
    for _ in range(10_000):
        economy = reference.random_economy(rng)
        solved = solve(economy)
        residuals.append(reference.residual(economy, *solved))
        unoffered += (np.diff(solved[3]) == 0).any()
    print(f"largest residual {np.max(residuals):.1e}; {unoffered} with an unoffered wage")
    assert np.max(residuals) < 1e-9
    assert unoffered > 2000


@pytest.mark.parametrize("exponent", [0, 0.5, 1, 3])
def test_other_matching_exponents(solve, exponent):
    rng = np.random.default_rng(4)
    for always in np.arange(1000) % 2:
        economy = reference.random_economy(rng) | {"matching_exponent": exponent}
        economy |= {"alpha": 1.0} if always else {}
        assert reference.residual(economy, *solve(economy)) < 1e-9


def test_the_residual_sees_a_wrong_economy(solve):
    assert reference.residual(REGULAR, *solve(REGULAR | {"alpha": 0.3 + 1e-8})) > 1e-9


def test_one_type_is_paid_its_leisure(solve):
    offers, _, wages, _ = solve(REGULAR | {"leisure": [90], "shares": [1], "benefit": 5})
    assert (offers.tolist(), wages.tolist()) == ([1], [95])


def test_gradients_in_every_argument(compiled):
    rng = np.random.default_rng(1)
    economies = [reference.random_economy(rng, 4) for _ in range(60)]
    for economy in economies:  # Away from the ends of their ranges, so that both sides exist.
        economy["exit_rate"] += 1e-4
        economy["benefit"] += 1
        economy["minimum_wage"] += 1
        economy["matching_exponent"] = rng.uniform(0.1, 3)
    values = arguments(*economies)
    gradients = compiled(*values)[5:]
    for k, value in enumerate(values):
        step = 1e-7 * value * rng.uniform(0.5, 1, value.shape)
        up, down = (compiled(*values[:k], value + s, *values[k + 1 :])[4] for s in (step, -step))
        exact = (gradients[k] * step).reshape(60, -1).sum(axis=1)
        assert_allclose(exact, (up - down) / 2, rtol=1e-4, atol=1e-13, err_msg=nash_inputs.NAMES[k])
        assert np.abs(exact).max() > 1e-10


def test_the_result_depends_on_the_inputs_alone(compiled):
    rng = np.random.default_rng(2)
    economies = [reference.random_economy(rng, 5) for _ in range(50)]
    forward, backward = compiled(*arguments(*economies)), compiled(*arguments(*economies[::-1]))
    for one, other in zip(forward, backward, strict=True):
        assert_array_equal(one, other[::-1])


def test_jax_agrees(compiled):
    pytest.importorskip("jax")
    rng = np.random.default_rng(3)
    economies = [reference.random_economy(rng, 7) for _ in range(200)]
    for economy, exponent in zip(economies, [0, 0.5, 1, 3] * 10, strict=False):
        economy["matching_exponent"] = exponent
    values = arguments(PUBLISHED_DURATIONS, PUBLISHED_WAGES, *economies)
    ours, theirs = compiled(*values), pytensor.function(*graph(202, 7), mode="JAX")(*values)
    for one, other in zip(ours[:5], theirs[:5], strict=True):
        assert_allclose(other, one, rtol=1e-8, atol=1e-10)
    for one, other, value in zip(ours[5:], theirs[5:], values, strict=True):
        at = value > 0  # In an exit rate of 0, the slope may be beyond double precision.
        assert_allclose(other[at] * value[at], one[at] * value[at], rtol=1e-5, atol=1e-7)


def test_broadcasts_infers_shapes_and_pickles():
    alpha = pt.tensor(shape=(2, 1))
    solved = nash_equilibrium(**REGULAR | {"alpha": alpha, "benefit": np.arange(4.0)})
    assert [x.type.shape for x in solved] == [(2, 4, 3), (2, 4), (2, 4, 3), (2, 4, 3)]
    alpha, wages = pickle.loads(pickle.dumps((alpha, solved.wages)))
    expected = check_nash_equilibrium(**REGULAR, benefit=3).equilibrium.wages
    assert_allclose(wages.eval({alpha: [[0.1], [0.3]]}, mode="FAST_COMPILE")[1, 3], expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shares": [0.5, 0.3, 0.3]}, "sum to one"),
        ({"leisure": [150, 100, 220]}, "leisure must increase"),
        ({"minimum_wage": 1e6}, "No firm can pay"),
        ({"leisure": [100, 150]}, "2 types and shares has 3"),
        ({"log_productivity_sd": 0}, "log_productivity_sd"),
        ({"alpha": np.nan}, "finite"),
        ({"matching_exponent": -1}, "matching_exponent must be at least 0"),
        ({"discount": "high"}, "must hold numbers"),
    ],
)
@pytest.mark.parametrize("function", [nash_equilibrium, check_nash_equilibrium])
def test_bad_input_is_named(function, change, message):
    with pytest.raises(lz.SpecificationError, match=message):
        function(**REGULAR | change)


def test_bad_input_is_named_at_run_time(solve):
    with pytest.raises(lz.SpecificationError, match="sum to one"):
        solve(REGULAR | {"shares": [0.5, 0.3, 0.3]})


def test_the_companion_reports_the_residual_and_finds_an_equilibrium_not_selected():
    check = check_nash_equilibrium(**PUBLISHED_DURATIONS)
    assert check.residual < 1e-12
    assert check.others == ()
    # No economy with two is known, so hide the one from the search.
    [economy] = nash_inputs.pack(*arguments(PUBLISHED_DURATIONS))
    [solved] = nash_solver.solve(economy[None])
    [found] = nash_search.other_solutions(economy, solved + 0.01)
    assert_allclose(found[1], solved[1], rtol=1e-9)


@pytest.mark.slow
def test_no_random_economy_has_a_second_equilibrium():
    rng = np.random.default_rng(0)
    assert not any(
        check_nash_equilibrium(**reference.random_economy(rng)).others for _ in range(5000)
    )


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["numpyro", "blackjax"])
def test_jax_samplers_go_through_the_op(sampler):
    pytest.importorskip(sampler)
    with pm.Model():
        arrival = nash_equilibrium(**REGULAR | {"alpha": pm.Beta("alpha", 1, 1)}).arrival
        pm.Binomial("offers", 100, arrival, observed=20)
        options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(1000, tune=300, nuts_sampler=sampler, random_seed=1, **options)
    grid = np.linspace(0.05, 0.8, 100)
    p = np.array([reference.solve(REGULAR | {"alpha": alpha})[1] for alpha in grid])
    exact = np.average(grid, weights=p**20 * (1 - p) ** 80)
    assert abs(z_of_mean(idata.posterior["alpha"].values, exact)) < Z


def test_where_an_offer_always_arrives_there_can_be_several_equilibria():
    rng, several = np.random.default_rng(4), 0
    for _ in range(200):
        economy = reference.random_economy(rng) | {"matching_exponent": 0, "alpha": 1.0}
        others = check_nash_equilibrium(**economy).others
        assert all(reference.residual(economy, *each) < 1e-9 for each in others)
        several += bool(others)
    assert several
