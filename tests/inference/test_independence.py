"""The independence sampler against exact answers and NUTS, and what it refuses."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.inference import independence
from laborzoo.inference.batched import Batched
from laborzoo.inference.proposal import Proposal
from laborzoo.models.burdett_mortensen import coordinates
from laborzoo.replications.burdett_mortensen import CPS_ROUNDING
from tests.checks import Z, agreement, koop_row, worst_z, z_of_ranks
from tests.models.burdett_mortensen.test_posteriors import MOMENTS

BM = lz.BurdettMortensen
SEARCHERS = lz.McCall("lognormal", measurement_error=True, discount=0.95)
OFFERS = {
    "log_offer_mean": 0.0,
    "log_offer_sd": 0.5,
    "arrival": 0.4,
    "income": 0.5,
    "error_sd": 0.1,
}


def sample(model, draws=2000, seed=1, **options):
    with model:
        return independence.sample(draws, 1000, 4, np.random.default_rng(seed), **options)


@pytest.fixture(scope="module")
def skewed():
    """Far from the start, skewed and correlated, with known distribution functions."""
    with pm.Model() as model:
        scale = pm.Gamma("scale", 2, 0.01)
        pm.Beta("share", [2, 30], 3)
        pm.Normal("follower", 20 * pt.log(scale), 2)
    return model


def worst_rank(posterior):
    scale, share, follower = (posterior[x].values for x in ("scale", "share", "follower"))
    ranks = [stats.gamma.cdf(scale, 2, scale=100), stats.norm.cdf(follower, 20 * np.log(scale), 2)]
    ranks += [stats.beta.cdf(share[..., k], a, 3) for k, a in enumerate([2, 30])]
    return max(map(z_of_ranks, ranks))


def test_it_draws_a_known_distribution(skewed):
    assert worst_rank(sample(skewed).posterior) < Z


def test_a_wrong_density_of_the_proposals_is_caught(
    paper_fit, entrants, fit, monkeypatch, validated
):
    right = worst_z(paper_fit("productivity", "independence"), MOMENTS["productivity"])
    density = Proposal.logpdf
    monkeypatch.setattr(Proposal, "logpdf", lambda *x: 0.8 * density(*x))
    bugged = fit(BM("productivity", priors="paper"), entrants, "independence")
    wrong = worst_z(bugged, MOMENTS["productivity"])
    validated(koop_row("productivity"), "independence", "exact", f"quadrature, z {right:.1f}")
    validated(
        koop_row("productivity"), "independence", "bug", f"wrong proposal density, z {wrong:.0f}"
    )
    assert right < Z < wrong


def test_a_seed_repeats_whatever_the_cores(skewed):
    one, two, other = (
        sample(skewed, 50, cores=1),
        sample(skewed, 50, cores=2),
        sample(skewed, 50, 2),
    )
    assert one.posterior.equals(two.posterior)
    assert not one.posterior.equals(other.posterior)


def test_a_batch_outlives_pytensors_freezing_of_a_constant():
    zero = pt.constant(np.float64(0))
    with pm.Model() as model:
        pm.Potential("flat", pt.second(pm.Normal("x", shape=2), zero).sum())
    batched = Batched(model)
    zero.data.setflags(write=False)
    np.testing.assert_allclose(batched(np.zeros((3, 2))), -np.log(2 * np.pi))


def test_a_batch_has_pymcs_densities_with_minus_infinity_where_parameters_are_illegal():
    with pm.Model() as model:
        sd, shares = pm.Normal("sd", 1), pm.Beta("shares", 2, 2, shape=(2, 2))
        pm.Censored("x", pm.Normal.dist(shares.sum(axis=0), sd), upper=1, observed=[0.3, 1])
        pm.Geometric("n", shares[0, 1], observed=pm.Data("data", np.array([1, 3], "int8")))
    density, points = Batched(model), np.random.default_rng(1).normal(size=(20, 5))
    logp = model.compile_logp(mode="FAST_COMPILE")
    with np.errstate(invalid="ignore"):
        expected = np.array([logp(density.split(x)) for x in points])
    assert density(points) == pytest.approx(expected)
    assert (np.isneginf(expected) == (points[:, 0] < 0)).all()


def funnel():
    pm.Normal("x", 0, pm.LogNormal("sd", 0, 1.5), shape=6)


def broken():
    pm.Potential("root", 0 * pt.sqrt(pm.Normal("x") + 1.5))


@pytest.mark.parametrize(
    ("define", "options", "message"),
    [
        (funnel, {}, "covers this posterior|nothing like a normal"),
        (broken, {}, "NaN at many proposals"),
        (lambda: pm.Normal("x", shape=31), {}, "at most 30 unknowns"),
        (lambda: pm.Poisson("x", 3), {}, "all continuous"),
        (lambda: pm.Normal("x"), {"target_accept": 0.9}, "does not take target_accept"),
    ],
)
def test_what_it_cannot_do_is_refused(define, options, message):
    with pm.Model() as model:
        define()
    with pytest.raises(lz.SamplerError, match=message):
        sample(model, **options)


def test_auto_gives_way_to_the_next_sampler(entrants, fit, monkeypatch):
    model, short = BM("productivity"), {"draws": 20, "tune": 20, "chains": 1, "check": False}
    assert fit(model, entrants, **short).sampler == "independence"
    assert fit(model, entrants, keep_latent=True, **short).sampler == "gibbs"
    monkeypatch.setattr(independence, "_EFFICIENCIES", [1.0])
    assert fit(model, entrants, **short).sampler == "gibbs"


def entrants_spread():
    return lz.spread_ties(lz.datasets.load("cps1988_entrants"), CPS_ROUNDING, 1)


CASES = {
    koop_row("productivity"): lambda: (BM("productivity", sample="earnings"), entrants_spread()),
    koop_row("error"): lambda: (BM("error"), entrants_spread()),
    koop_row("both"): lambda: (BM("both"), entrants_spread()),
    "McCall, lognormal with error": lambda: (SEARCHERS, SEARCHERS.simulate(OFFERS, 3000, 1)),
    "Flinn–Heckman": lambda: (lz.FlinnHeckman(), lz.datasets.load("nlswork_labour_force")),
    "Job ladder": lambda: (lz.JobLadder(), lz.datasets.load("nlswork_panel")),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_default_fit_converges_and_agrees_with_nuts(name, fit, validated):
    model, data = CASES[name]()
    fits = {sampler: fit(model, data, sampler) for sampler in ("auto", "nuts")}
    comparison = lz.compare_fits(fits)
    print(comparison)
    validated(name, "independence", "nuts", agreement(comparison))
    assert fits["auto"].sampler == "independence"
    assert comparison.passed


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["error", "both"])
def test_a_large_sample_has_a_straight_ridge_and_the_same_posterior(extension, fit, monkeypatch):
    model = BM(extension)
    truth = {"reservation_wage": 100, "productivity": 600, "error_mean": 0, "error_sd": 30}
    truth |= {"log_productivity_mean": 6.0, "log_productivity_sd": 0.4}
    data = model.simulate({name: truth[name] for name in truth.keys() & model.priors}, 50_000, 1)
    straight = fit(model, data, "independence")
    monkeypatch.setattr(coordinates, "_MANY_WAGES", np.inf)
    bent = fit(model, data, "independence")
    assert lz.compare_fits({"straight": straight, "bent": bent}).passed
    assert straight.idata.posterior.attrs["evaluations"] < bent.idata.posterior.attrs["evaluations"]


@pytest.mark.slow
def test_simulation_based_calibration(quietly, validated):
    priors = {"reservation_wage": lz.Prior("LogNormal", mu=0, sigma=0.3)}
    priors["log_productivity_mean"] = lz.Prior("Normal", mu=1.2, sigma=0.3)
    priors["log_productivity_sd"] = lz.Prior("LogNormal", mu=-1, sigma=0.3)
    how = {"draws": 300, "random_seed": 1, "executor": "serial", "quiet": True}
    result = quietly(lz.calibrate, BM("productivity", priors=priors), n=500, **how)
    detail = (
        f"SBC on {len(result.ranks)} data sets, {result.table['excursion'].max():.0%} of the band"
    )
    validated(koop_row("productivity"), "independence", "joint", detail)
    assert result.passed


def test_the_proposals_follow_their_own_density():
    """Weighted by a normal's density over theirs, they average one."""
    root = (rng := np.random.default_rng(1)).normal(size=(3, 3))
    proposal = Proposal.of(np.ones(1), np.zeros((1, 3)), (root @ root.T)[None])
    x, target = (
        proposal.draw(200_000, rng),
        stats.multivariate_normal(cov=root @ root.T + np.eye(3)),
    )

    def z(claimed):
        weights = np.exp(target.logpdf(x) - claimed.logpdf(x))
        return abs(weights.mean() - 1) / stats.sem(weights)

    assert z(proposal) < Z < z(proposal._replace(reach=proposal.reach / 3))


@pytest.mark.slow
def test_it_finds_the_long_tail_of_a_rate_that_may_be_near_zero(monkeypatch, quietly):
    """A sampler that seldom visits that tail looks converged, and understates the sd."""

    def z():
        runs = [
            quietly(lz.testbed.score, "independence", "ladder", random_seed=seed, quiet=True)
            for seed in range(12)
        ]
        sds = [x.details["sd"].xs("log employed_arrival", level="quantity").item() for x in runs]
        known = lz.testbed.load("ladder").reference.loc["log employed_arrival"]
        return abs(np.median(sds) - known["sd"]) / np.hypot(
            1.25 * stats.sem(sds), known["sd_error"]
        )

    assert z() < Z
    monkeypatch.setattr("laborzoo.inference.proposal._REACH", 0.0)
    assert z() > Z


def test_threads_do_not_share_the_storage_of_an_op_that_runs_row_by_row():
    class Doubled(pytensor.graph.Op):
        itypes = otypes = (pt.dvector,)

        def perform(self, node, inputs, outputs):
            outputs[0][0] = 2 * inputs[0]
            time.sleep(1e-4)  # Another thread now has its turn.

    with pm.Model() as model:
        pm.Potential("term", Doubled()(pm.Normal("x", shape=2)).sum())
    density, points = Batched(model), np.random.default_rng(1).normal(size=(200, 2))
    density._rows = 10
    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(density(points, pool), density(points))
