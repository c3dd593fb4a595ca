import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import laborzoo as lz
from laborzoo.inference.optimiser import jacobian
from laborzoo.models.albrecht_axell.maps import Coordinates
from laborzoo.models.albrecht_axell.modes import modes_of
from laborzoo.models.albrecht_axell.ops import SpellLogProbability, WageLogDensity
from laborzoo.models.albrecht_axell.surface import Surface
from tests.checks import P
from tests.reference import eckstein_wolpin as reference

MIXTURE = {
    "arrival": 0.6,
    "offer_probs": np.array([0.5, 0.3, 0.2]),
    "shares": np.array([0.2, 0.3, 0.5]),
    "exit_rate": 0.05,
    "wages": np.array([100.0, 130, 170]),
    "error_sd": np.array([0.1, 0.2, 0.05]),
}
SEPARATE = lz.AlbrechtAxell(3, False, errors="separate")
EVERY_KIND = pd.DataFrame(
    [
        (0, 0, True, False, 105.0, 2),
        (0, 0, True, False, 160.0, 1),
        (3, 9, True, False, 125.0, 3),
        (3, 9, True, False, np.nan, 1),
        (40, 40, True, False, 171.0, 1),
        (0, 0, False, False, np.nan, 1),
        (0, 4, False, False, np.nan, 2),
        (7, 7, False, False, np.nan, 1),
        (5, 12, False, False, np.nan, 1),
        (2, 6, False, True, np.nan, 1),
        (1, 1, False, True, np.nan, 1),
        (8, 8, True, False, 1.0, 0),
    ],
    columns=["duration", "duration_max", "completed", "exited", "wage", "count"],
)


def by_the_paper(data, p, gamma, shares, tau, wages, sds):
    hazards, values = p * np.cumsum(gamma[::-1])[::-1], []
    for least, most, completed, exited, wage, count in data.itertuples(index=False):
        closed = "hired" if completed else "exited" if exited else "censored"
        value = reference.spell_probability(hazards, shares, tau, least, most, closed)
        if wage > 0:
            value = reference.joint_density(p, gamma, shares, tau, wages, sds, least, most, wage)
        values += [value] * count
    return np.log(values)


@pytest.mark.parametrize(
    "change", [{}, {"offer_probs": np.array([0.7, 0, 0.3])}, {"arrival": 1.0}, {"arrival": 1e-7}]
)
def test_likelihood_is_the_papers(change):
    params = MIXTURE | change
    expected = by_the_paper(EVERY_KIND, *params.values())
    assert_allclose(SEPARATE.log_likelihood(EVERY_KIND, params), expected, rtol=1e-9, atol=1e-12)


def test_equilibrium_likelihood_is_the_papers():
    gamma, p, wages = reference.solve(reference.REGULAR)
    expected = by_the_paper(EVERY_KIND, p, gamma, np.array([0.5, 0.3, 0.2]), 0.01, wages, 0.3)
    params = reference.params_of(reference.REGULAR) | {"error_sd": 0.3}
    ours = lz.AlbrechtAxell(3, discount=0.98).log_likelihood(EVERY_KIND, params)
    assert_allclose(ours, expected, rtol=1e-6, atol=1e-12)


def test_simulator_matches_workers_who_search():
    data = SEPARATE.simulate(MIXTURE, 30_000, random_seed=1, censor_at=8)
    rng, (p, gamma, shares, tau, wages, sds) = np.random.default_rng(2), MIXTURE.values()

    def cells(duration, hired, exited, wage):
        kinds = np.where(hired, np.digitize(wage, [115, 150]), np.where(exited, 3, 4))
        return np.bincount(5 * duration + kinds, minlength=45)

    def p_value(tau):
        duration, closed, level = reference.search(rng, 30_000, p, gamma, shares, tau, 8)
        wage = rng.lognormal(np.log(wages[level]), sds[level])
        theirs = cells(duration, closed == "hired", closed == "exited", wage)
        table = np.array([cells(*(data[name] for name in data.columns[:4])), theirs])
        return stats.chi2_contingency(table[:, table.sum(axis=0) > 0]).pvalue

    assert p_value(tau) > P > p_value(1.25 * tau)


@pytest.mark.parametrize(
    "model",
    [
        SEPARATE,
        lz.AlbrechtAxell(3, discount=0.98, benefit=5),
        lz.AlbrechtAxell(4, shares="binomial", leisure="polynomial", degree=1, minimum_wage=90),
    ],
    ids=repr,
)
@pytest.mark.parametrize("guided", [True, False])
def test_the_pymc_model_is_prior_times_likelihood(model, guided):
    """And so is the NumPy surface, which the search for modes and SMC use."""
    problem = model._problem(EVERY_KIND)
    built = model._build(problem) if guided else model.build(EVERY_KIND)
    [mode, *_] = modes_of(model, problem.priors, problem.data)
    coordinates = mode.coordinates if guided else Coordinates(model, problem.priors)
    logp, (centre, spread) = built.logp(), mode.frame_in(coordinates)
    surface = Surface(coordinates, problem.data, with_prior=True)
    outputs = [logp, built.logp(jacobian=False), *pytensor.grad(logp, built.value_vars)]
    function = pytensor.function(built.value_vars, outputs, mode=pytensor.compile.Mode("py", None))
    u = np.random.default_rng(1).normal(0, 0.5, centre.size)
    places = zip(coordinates.places.values(), built.value_vars, strict=True)
    density, natural, *slopes = function(*(u[at] if v.ndim else u[at][0] for at, v in places))

    def params_at(u):
        return {n: x[0] for n, x in coordinates.backward((centre + spread * u)[None])[0].items()}

    params, expected = params_at(u), 0.0
    for name, prior in problem.priors.items():
        if prior.joint:
            expected += stats.dirichlet.logpdf(params[name], np.ones(3))
        else:
            expected += prior.scipy.logpdf(params[name]).sum() + np.log(6) * (
                name in ("wages", "leisure")
            )
    assert_allclose(natural, expected + model.log_likelihood(EVERY_KIND, params).sum())

    def free(u):
        return np.hstack([x[1:] if problem.priors[n].joint else x for n, x in params_at(u).items()])

    assert_allclose(density - natural, np.linalg.slogdet(jacobian(free, u, 1e-6))[1], atol=1e-6)
    height, slope = surface.slope(centre + spread * u)
    assert_allclose(height + np.log(spread).sum(), density)
    differenced = jacobian(lambda u: surface.heights((centre + spread * u)[None])[0], u, 1e-6)
    assert_allclose(np.hstack(slopes), differenced, rtol=1e-5, atol=1e-6)
    assert_allclose(slope * spread, differenced, rtol=1e-5, atol=1e-6)


def test_prior_predictive_sampling_ignores_the_data():
    model = lz.AlbrechtAxell(3, discount=0.98, wage_scale=100)
    # Exact, whole spells, so that no draw is cut off at 0 or moved to a bin's start.
    with model.build(EVERY_KIND.assign(duration_max=np.nan, completed=True, exited=False)):
        idata = pm.sample_prior_predictive(
            300, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
        )
    prior, simulated = idata["prior"], idata["prior_predictive"]
    assert (np.diff(prior["leisure"]) > 0).all()
    assert stats.kstest(prior["alpha"].values.ravel(), "uniform").pvalue > P
    assert simulated["duration"].shape == (1, 300, 15)
    first = (prior["shares"] * prior["hazards"]).sum("type").values[0]
    hired_at_once = (simulated["duration"] == 0).sum().item()
    assert abs(hired_at_once - 15 * first.sum()) < 4 * np.sqrt(15 * (first * (1 - first)).sum())
    assert (simulated["wage"] > 0).all()


@pytest.mark.parametrize("markets", [1, 2])
def test_jax_likelihood_agrees(markets):
    pytest.importorskip("jax")
    data, offers = SEPARATE._problem(EVERY_KIND).data, pt.matrix(shape=(markets, 14))
    terms = [
        op(offers, np.arange(len(rows)) // 2 % markets, rows)
        for op, rows in [
            (SpellLogProbability(), data.spells.rows),
            (WageLogDensity(), data.paid.rows),
        ]
    ]
    gradient = pytensor.grad(terms[0].sum() + terms[1].sum(), offers)
    # The offers' probabilities add up to one, so only differences between their slopes matter.
    outputs = [*terms, gradient[:, 1:3] - gradient[:, :1], gradient[:, 3:]]
    ours, jax = (pytensor.function([offers], outputs, mode=m) for m in ("FAST_COMPILE", "JAX"))
    names = "offer_probs", "shares", "wages", "error_sd", "arrival", "exit_rate"
    each = MIXTURE, MIXTURE | {"arrival": 0.2, "offer_probs": [0.1, 0.2, 0.7]}
    value = np.array([np.hstack([x[name] for name in names]) for x in each[:markets]])
    for one, other in zip(ours(value), jax(value), strict=True):
        assert_allclose(other, one, rtol=1e-8, atol=1e-10)
    for column, wrong in {0: 0.9, 3: 0.9, 6: -1, 9: 0, 12: 1.1, 13: -0.1}.items():
        illegal = np.where(np.arange(14) == column, wrong, value)
        assert np.isneginf(np.hstack([*ours(illegal)[:2], *jax(illegal)[:2]])).all()


def test_grouped_maximum_likelihood(nlsy):
    assert nlsy["count"].sum() == 1339
    assert nlsy.query("completed")["count"].sum() == 637
    model = lz.AlbrechtAxell(2, False)
    estimate = model.mle(nlsy)
    found = [
        estimate.params["arrival"],
        estimate.params["offer_probs"][1],
        estimate.params["shares"][1],
    ]
    assert_allclose(found, [0.62651676, 0.01104796, 0.83359425], atol=1e-7, rtol=0)
    assert round(estimate.log_likelihood, 5) == -2040.64511
    published = {"arrival": 0.926, "offer_probs": [0.991, 0.009], "shares": [0.111, 0.889]}
    assert model.log_likelihood(nlsy, published).sum().round(5) == -2055.23664

    def log_likelihood(x):
        params = {"arrival": x[0], "offer_probs": [1 - x[1], x[1]], "shares": [1 - x[2], x[2]]}
        return model.log_likelihood(nlsy, params).sum()

    hessian = jacobian(lambda x: jacobian(log_likelihood, x, 1e-5), np.array(found), 1e-5)
    errors = estimate.summary().loc[["arrival", "offer_probs[1]", "shares[1]"], "se"]
    assert_allclose(errors, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-3)


def test_equilibrium_maximum_likelihood_recovers_the_truth():
    model = lz.AlbrechtAxell(3, discount=0.98, priors={"alpha": 0.3})
    truth = reference.params_of(reference.REGULAR) | {"error_sd": 0.01}
    estimate = model.mle(model.simulate(truth, 1500, random_seed=1), starts=10)
    for name, error in estimate.standard_errors.items():
        assert (np.abs(estimate.params[name] - np.array(truth[name])) < 4 * error).all()


def test_a_maximum_that_is_not_unique_says_so(nlsy):
    with pytest.warns(lz.TrustWarning) as caught:
        estimate = lz.AlbrechtAxell(2, priors={"exit_rate": 0}).mle(nlsy, starts=4)
    assert "fails the identification count" in str(caught[0].message)
    assert estimate.summary()["se"].isna().all()
    assert estimate.params["leisure"][0] == pytest.approx(100)
    assert estimate.log_likelihood == pytest.approx(-2040.64511, abs=1e-3)
    assert lz.AlbrechtAxell(2).log_likelihood(nlsy, estimate.params).sum() == pytest.approx(
        estimate.log_likelihood
    )
