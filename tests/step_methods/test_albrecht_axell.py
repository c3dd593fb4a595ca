"""Geweke's (2004) test of the latent-type sampler, on grouped spells with exits and wages."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest

import laborzoo as lz
from laborzoo.models.albrecht_axell.data import Distinct, Spells
from laborzoo.models.albrecht_axell.samplers import sample_of
from laborzoo.step_methods.albrecht_axell import sweep, sweeper
from laborzoo.step_methods.albrecht_axell.likelihood import CENSORED, EXITED, HIRED
from laborzoo.step_methods.elliptical import Reference
from tests.checks import Z, plant, z_of_mean
from tests.reference import eckstein_wolpin as reference

WORKERS, STEPS, DRAWS = 6, 4000, 200_000
LEAST, WIDTH = np.array([0, 1, 1, 3, 3, 5]), np.array([1, 2, 2, 2, 2, 1])
PRIORS = {
    "arrival": lz.Prior("Beta", alpha=3, beta=2),
    "offer_probs": lz.Prior("Dirichlet", a=1.5),
    "wages": lz.Prior("LogNormal", mu=1, sigma=0.3),
    "exit_rate": lz.Prior("Beta", alpha=2, beta=10),
    "error_sd": lz.Prior("LogNormal", mu=-1.2, sigma=0.4),
}
NAME = "Albrecht–Axell, unrestricted"


def chain_and_prior(rng, binomial):
    if binomial:
        options, own = (
            {"shares": "binomial", "errors": "separate"},
            {"share_prob": PRIORS["arrival"]},
        )
    else:
        options, own = {}, {"shares": lz.Prior("Dirichlet", a=2)}
    model = lz.AlbrechtAxell(3, False, priors=PRIORS | own, **options)
    chain = model._sweeper(model._problem(pd.DataFrame({"duration": [1], "wage": [1]})), True)
    prior = [
        rng.beta(3, 2, (DRAWS, 1)),
        rng.dirichlet([1.5] * 3, DRAWS),
        np.sort(rng.lognormal(1, 0.3, (DRAWS, 3))),
        rng.beta(3, 2, (DRAWS, 1)) if binomial else rng.dirichlet([2] * 3, DRAWS),
        rng.beta(2, 10, (DRAWS, 1)),
        rng.lognormal(-1.2, 0.4, (DRAWS, 3 if binomial else 1)),
    ]
    return chain, np.hstack(prior)


def fresh_sample(rng, p, gamma, wages, shares, tau, sds):
    if shares.size == 1:
        shares = np.hstack([(1 - shares) ** 2, 2 * shares * (1 - shares), shares**2])
    duration, closed, level = reference.search(rng, WORKERS, p, gamma, shares, tau, 5)
    wage = rng.lognormal(np.log(wages[level]), np.broadcast_to(sds, 3)[level])
    paid = (closed == "hired") & (np.arange(WORKERS) > 1)
    codes = np.where(closed == "hired", HIRED, np.where(closed == "exited", EXITED, CENSORED))
    rows = np.column_stack([LEAST[duration], WIDTH[duration], codes, np.log(wage)])
    ones = np.ones(WORKERS, int)
    spells, wages = Distinct.of(rows[:, :3], ones), Distinct.of(rows[paid], ones[paid])
    return sample_of(Spells(None, spells, wages, np.where(paid, wage, np.nan), None))[0]


def worst_z(binomial, collapsed, steps=STEPS):
    rng = np.random.default_rng(1)
    chain, prior = chain_and_prior(rng, binomial)
    if not collapsed:
        chain.tuner.reference = Reference(np.empty(0, np.int64), np.empty(0), np.eye(0))
    draws = [prior[0]]
    for _ in range(steps):
        chain.sample = fresh_sample(rng, *np.split(draws[-1], chain.cuts))
        draws.append(chain.advance(rng, draws[-1], 1, False)[0][0])
    scores, error = [], 0.3 / np.sqrt(DRAWS)
    for before, after in zip(prior.T, np.transpose(draws), strict=True):
        ranks = np.searchsorted(np.sort(before), after) / DRAWS
        scores += [z_of_mean(ranks, 1 / 2, error), z_of_mean((2 * ranks - 1) ** 2, 1 / 3, error)]
    return np.abs(scores).max()


@pytest.mark.parametrize(("binomial", "collapsed"), [(False, False), (False, True), (True, True)])
def test_sampler_keeps_the_joint_distribution(binomial, collapsed, validated):
    z = worst_z(binomial, collapsed)
    what = f"{'binomial' if binomial else 'free'} shares{', conditionals alone' * (not collapsed)}"
    validated(NAME, "gibbs", "joint", f"{what}: {STEPS:,} steps, z {z:.1f}")
    assert z < Z


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "step", "old", "new"),
    [
        ("missing Jacobian", "draw_hazards", "own = 1.0 if j", "own = 0.0 if j"),
        (
            "wrong degrees of freedom",
            "draw_error_sd",
            "-workers * log_sd",
            "(1 - workers) * log_sd",
        ),
        ("prior left out", "draw_shares", "priors.shares + workers", "1 + workers"),
    ],
)
def test_a_planted_bug_is_caught(bug, step, old, new, validated):
    faulty = getattr(plant("albrecht_axell.conditionals", old, new), step)
    # The callers run as plain Python, so that only the faulty conditional is compiled again.
    callers = {name: getattr(sweep, name).py_func for name in ("sweep", "draw_given_types")}
    with (
        mock.patch.multiple(sweep, **callers, **{step: faulty}),
        mock.patch.object(sweeper, "run", sweep.run.py_func),
    ):
        z = worst_z(binomial=False, collapsed=False, steps=STEPS // 2)
    validated(NAME, "gibbs", "bug", f"{bug}: z {z:.1f}")
    assert z > Z
