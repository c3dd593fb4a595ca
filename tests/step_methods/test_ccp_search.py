"""Geweke's (2004) test: alternate a sweep with fresh data, and the parameters keep their prior."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import laborzoo as lz
from laborzoo.models.ccp_search import samplers
from laborzoo.models.ccp_search.data import as_histories
from laborzoo.models.ccp_search.market import Market
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search import ridges, sweeper
from laborzoo.step_methods.ccp_search.blocks import log_density
from laborzoo.step_methods.ccp_search.tuning import Tuning
from tests.checks import Z, plant, z_of_ranks
from tests.models.ccp_search import example

WORKERS, YEARS = 4, 1.0
NAMES = {1: "CCP search, one type", 2: "CCP search, two types"}


def normal(mu, sigma):
    return lz.Prior("Normal", mu=mu, sigma=sigma)


# Events are frequent, the types' first wages overlap, and many of those are censored.
PRIORS = {
    "arrival": lz.Prior("Gamma", alpha=4, beta=2),
    "separation": lz.Prior("LogNormal", mu=-0.5, sigma=0.5),
    "wage_utility": lz.Prior("InverseGamma", alpha=5, beta=4),
    "offer_cutoffs": normal(-0.3, 0.4),
    "offer_wage_slope": normal(0, 0.7),
    "first_log_wage_mean": normal(2.5, 0.3),
    "first_log_wage_sd": lz.Prior("GammaPrecision", alpha=3, beta=0.5),
    "unemployed_arrival_curve": normal(1.2, 0.3),
    "unemployed_offer_trend": normal(0, 0.2),
}


class Setting:
    def __init__(self, types):
        model = example.model(types, priors=PRIORS)
        truth = example.PARAMS if types == 2 else example.ONE_TYPE
        problem = model._problem(model.simulate(truth, 100, random_seed=1))
        self.data, self.priors = problem.data, problem.priors
        self.chain = samplers.make_sweeper(model, problem)
        rng, plan = np.random.default_rng(0), self.chain.plan
        self.prior = np.column_stack([self.draw_prior(rng, n, plan) for n in self.chain.names])

        def scales(block):
            draws = self.prior[:, np.searchsorted(plan.free, block.elements)]
            return np.log(draws, out=draws, where=block.logged).std(axis=0)

        # Any tuning is valid. This one suits a posterior that is near the prior, and has a bend.
        spread, bend = scales(plan.hazards), plan.tuning.bend
        slopes = 0.3 * spread * rng.normal(size=bend.slopes.shape)
        slopes[..., bend.drivers] = 0
        tuning = Tuning(np.diag(spread**2), bend._replace(slopes=slopes), 0.9)
        self.plan = replace(plan, tuning=tuning, mixing_root=np.diag(scales(plan.mixing.block) / 2))

    def draw_prior(self, rng, name, plan, n=100_000):
        shape = plan.starts[name].shape[1:]
        if name == "shares":
            return rng.dirichlet([2, 2], n)
        draws = self.priors[name].scipy.rvs((n, *shape), random_state=rng).reshape(n, -1)
        return np.sort(draws) if name == "first_log_wage_mean" else draws

    def draw_workers(self, rng, x):
        """Each has a first wage, a spell in a job of any wage, and a spell of unemployment."""
        cells, grid = self.data.cells, self.data.grid
        rows = np.append(x, [0.0, 1.0])[self.plan.whole.places]
        hazards = [(m.moves, m.search.hazards) for m in (Market(row, grid) for row in rows)]
        counts = np.zeros((WORKERS, cells.size))
        for own, r in zip(counts, rng.choice(len(rows), WORKERS, p=rows[:, at.SHARE]), strict=True):
            row, (moves, exits), period, w = rows[r], hazards[r], rng.integers(2), rng.integers(6)
            y = rng.normal(row[at.MEAN] + row[at.PERIODS + period], row[at.SD])
            first = [1, y, y * y, 0] if y > grid.log_floors[period] else [0, 0, 0, 1]
            own[at.FIRST_WAGES + 4 * period :][:4] = first
            waits = rng.exponential(1 / np.append(moves[w], row[at.SEPARATION]))
            own[cells.time + w], end = min(waits.min(), YEARS), waits.argmin()
            own[cells.moves + 6 * w + end if end < 6 else at.LAYOFFS] = waits.min() < YEARS
            waits = rng.exponential(1 / exits)
            day = np.append(waits.min(axis=1)[:-1] < at.DAY, True).argmax()
            own[[cells.reached + day, cells.waited + day]] = 1, min(waits[day].min(), at.DAY)
            own[cells.exits + 6 * day + waits[day].argmin()] = waits[day].min() < at.DAY
        counts[:, at.WORKERS] = 0
        return counts

    def worst_z(self, steps, kind=sweeper.CareerSweeper, plan=None, moved=None):
        rng, x, chain, plan = np.random.default_rng(1), self.prior[0], [], plan or self.plan
        for _ in range(steps):
            counts = self.draw_workers(rng, x)
            used = np.tile(counts.any(axis=0).astype(float), (len(plan.whole.places), 1))
            mixing = plan.mixing._replace(
                block=plan.mixing.block._replace(counts=used),
                histories=as_histories(sparse.csr_array(counts), np.ones(WORKERS)),
            )
            now = replace(plan, mixing=mixing, totals=counts.sum(axis=0)[None], order=np.arange(4))
            x = kind(self.chain.names, now).advance(rng, x, 1, False)[0][0]
            chain.append(x)
        pairs = list(zip(self.prior.T, np.transpose(chain), strict=True))
        ranks = [np.searchsorted(np.sort(a), b) / a.size for a, b in pairs if np.ptp(b) > 0]
        assert len(ranks) >= (moved or len(pairs))
        return max(z_of_ranks(each, 0.3 / np.sqrt(len(self.prior))) for each in ranks)


setting = functools.cache(Setting)
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("types", "steps"), [(1, 800), (2, 1200), pytest.param(2, 8000, marks=SLOW)]
)
def test_sampler_keeps_the_joint_distribution(validated, types, steps):
    z = setting(types).worst_z(steps)
    validated(NAMES[types], "gibbs", "joint", f"{steps:,} steps, z {z:.1f}")
    assert z < Z


BUGS = {
    "wrong degrees of freedom": ("count[r].sum(), residual[r]", "2 * count[r].sum(), residual[r]"),
    "a dropped truncation": ("(neighbours[r], neighbours[r + 2])", "(-math.inf, math.inf)"),
}


@pytest.mark.parametrize(
    ("types", "bug", "steps"),
    [
        (1, "wrong degrees of freedom", 300),
        (2, "a dropped truncation", 400),
    ],
)
def test_a_planted_bug_is_caught(validated, types, bug, steps):
    z = setting(types).worst_z(steps, plant("ccp_search.sweeper", *BUGS[bug]).CareerSweeper)
    validated(NAMES[types], "gibbs", "bug", f"{bug}, z {z:.1f}")
    assert z > Z


@pytest.mark.parametrize("bug", [False, True])
def test_the_move_without_types_by_itself(bug):
    """The exact draws that follow it in a sweep would hide most of an error here."""
    density = " - (back @ back - noise @ noise) / 2"

    class OnlyTheMove((plant("ccp_search.sweeper", density, "") if bug else sweeper).CareerSweeper):
        def _sweep(self, rng, state, tune):
            return False, 0, self._move_without_types(rng, state)[1]

    assert (setting(2).worst_z(1500, OnlyTheMove, moved=19) > Z) == bug


def test_a_missing_jacobian_is_caught(validated):
    plan = setting(2).plan
    prior = plan.hazards.prior.copy()
    prior[plan.hazards.logged, 2] -= 1
    z = setting(2).worst_z(300, plan=replace(plan, hazards=plan.hazards._replace(prior=prior)))
    validated(NAMES[2], "gibbs", "bug", f"a missing Jacobian, z {z:.1f}")
    assert z > Z


def test_the_bend_is_the_same_map_in_the_kernel_and_outside_it():
    plan = setting(2).plan
    block, bend = plan.hazards, plan.tuning.bend
    z = block.position() - bend.offset(block.position())
    level, gradient = ridges.straightened(z, (block, bend))
    plain = log_density(block.position(), block)
    assert level == pytest.approx(plain[0])
    np.testing.assert_allclose(gradient, plain[1] + bend.twist(z, plain[1]), atol=1e-7)
    ends = [
        [ridges.straightened(z + s, (block, bend))[0] for s in (e, -e)]
        for e in 1e-5 * np.eye(z.size)
    ]
    np.testing.assert_allclose(gradient, -np.diff(ends)[:, 0] / 2e-5, atol=1e-5)


@pytest.mark.parametrize(
    "prior",
    [lz.Prior("HalfNormal", sigma=2), lz.Prior("Exponential", lam=3), *list(PRIORS.values())[:3]],
    ids=str,
)
def test_a_block_holds_each_family_exactly(prior):
    model = example.model(priors=example.PARAMS | {"wage_utility": prior})
    problem = model._problem(model.simulate(example.PARAMS, 100, random_seed=1))
    block = samplers.make_sweeper(model, problem).plan.hazards
    block, logs = block._replace(counts=0 * block.counts), np.linspace(-1, 1, 5)
    levels = [log_density(np.array([u]), block)[0] for u in logs]
    assert np.ptp(levels - prior.scipy.logpdf(np.exp(logs)) - logs) < 1e-11
