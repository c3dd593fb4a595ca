"""Geweke's (2004) test: data from the model, then a sweep, must leave the prior as it is."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.data.table import Table
from laborzoo.models.geweke_keane import samplers
from laborzoo.models.geweke_keane.panel import make_panel
from laborzoo.step_methods.covariances import CovariancePrior
from laborzoo.step_methods.geweke_keane import blocks, collapse, interweave, surface, sweeper
from laborzoo.step_methods.geweke_keane.recursion import Recursion, random_shocks
from laborzoo.step_methods.geweke_keane.state import Estimates, State
from tests.checks import P, Z, plant, z_of_mean
from tests.reference import geweke_keane as reference

NAME = "Geweke–Keane"
SDS = {"wage_intercept": 0.3, "schooling_return": 0.02, "experience_return": 0.05}
SDS |= {"experience_curvature": 0.01, "tuition": 0.5, "reentry_cost": 0.5, "future": 0.3}
PRIORS = {name: lz.Prior("Normal", mu=-sd / 2, sigma=sd) for name, sd in SDS.items()} | {
    "wage_covariance": lz.Prior("InverseWishart", nu=9, scale=0.5),
    "taste_covariance": lz.Prior("InverseWishart", nu=9, scale=0.5),
}
ROWS = pd.DataFrame(
    {
        "id": range(5),
        "period": [17, 18, 19, 20, 21],
        "choice": 4,
        "wage": np.nan,
        "schooling": [10, 11, 12, 13, 14],
        "experience_1": [0, 1, 2, 0, 3],
        "experience_2": [2, 0, 1, 3, 0],
        "enrolled": [1, 0, 1, 0, 1],
    }
)


ROUND = PRIORS | {"taste_covariance": lz.Prior("RoundInverseWishart", nu=6, scale=0.5, extra=4)}


def joint_z(sampler, steps, priors=PRIORS):
    """The worst z among the means and the mean squares of normal scores of every unknown."""
    model, rng = lz.GewekeKeane(2, priors=priors), np.random.default_rng(1)
    careers = model._read(Table(ROWS))
    structure = model._structure(careers.cohort)
    panel = make_panel(structure, careers, priors)
    chain = samplers.in_memory(panel, improved=sampler == "gibbs")
    systems, rows = (panel.wages, panel.values), np.arange(len(ROWS))
    estimates, kept = [Estimates(*each.guess) for each in systems], []

    for _ in range(steps + 100):
        means = [
            e.means(x.coefficients)[panel.state] for e, x in zip(systems, estimates, strict=True)
        ]
        offers, values, choice = reference.draw(
            rng, means[0], estimates[0].covariance, means[1], estimates[1].covariance
        )
        pay = np.exp(offers) @ np.eye(2, 3)
        # The first row never reports its wage.
        wage = np.where((choice < 2) & (rows > 0), pay[rows, np.minimum(choice, 1)], np.nan)
        chain.panel = chain.surface.panel = replace(panel, choice=choice, wage=wage)
        state, _ = chain._sweep(rng, State(*estimates, values, offers, pay), tune=False)
        assert (np.column_stack([state.value, 0 * rows]).argmax(axis=1) == choice).all()
        estimates = [state.wages, state.values]
        outcomes = state.log_wage, state.value - state.pay
        kept.append(
            [
                _pivots(rng, *each, panel.state)
                for each in zip(systems, estimates, outcomes, strict=True)
            ]
        )

    scores = []
    for k, equations in enumerate(systems):
        normals, squares = (np.array([step[k][part] for step in kept[100:]]) for part in (0, 1))
        size, df, _, power = equations.covariance_prior
        df = np.repeat([df, df - size + 1, size * df - 2 * power], [size, size, 1])
        scores += [normals, stats.norm.ppf(stats.chi2(df).cdf(squares))]
    columns = np.hstack(scores).T
    return max(max(abs(z_of_mean(x, 0)), abs(z_of_mean(x**2, 1))) for x in columns)


def _pivots(rng, equations, estimates, outcome, state):
    """Functions of the unknowns that are standard normal, and others that are chi-squared."""
    coefficients, covariance = estimates
    shocks = np.linalg.solve(
        np.linalg.cholesky(covariance), (outcome - equations.means(coefficients)[state]).T
    )
    normals = (coefficients - equations.prior_mean) * np.sqrt(equations.prior_precision)
    squares = np.r_[np.linalg.inv(covariance).diagonal(), 1 / covariance.diagonal()]
    size, _, scale, power = equations.covariance_prior
    trace = scale * squares[:size].sum()
    # With the trace's missing degrees of freedom added, the matrix is inverse Wishart.
    squares *= scale * (1 + rng.gamma(power, 2) / trace)
    return np.r_[normals, shocks.sum(axis=1) / np.sqrt(state.size)], np.append(squares, trace)


@pytest.mark.slow
@pytest.mark.parametrize("bug", [False, True])
def test_the_joint_distribution_is_kept_under_a_round_prior(monkeypatch, validated, bug):
    if bug:
        monkeypatch.setattr(CovariancePrior, "draw_scale", lambda prior, *_: prior.scale)
    z = joint_z("gibbs", 500 if bug else 4000, ROUND)
    detail = "a round prior taken for inverse Wishart" if bug else "a round prior, 4,000 steps"
    validated(NAME, "gibbs", "bug" if bug else "joint", f"{detail}, z {z:.1f}")
    assert (z > Z) == bug


@pytest.mark.slow
def test_mirrored_shocks_that_are_drawn_by_the_wrong_odds_are_caught(monkeypatch):
    wrong = plant("geweke_keane.interweave", "lead.size) < lead", "lead.size) < 0")
    monkeypatch.setattr(interweave, "interweave", wrong.interweave)
    assert joint_z("gibbs", 1500) > Z


@pytest.mark.parametrize(("sampler", "steps"), [("gibbs-paper", 8000), ("gibbs", 3000)])
def test_the_joint_distribution_is_kept(sampler, steps, validated):
    z = joint_z(sampler, steps)
    validated(NAME, sampler, "joint", f"{steps:,} steps, z {z:.1f}")
    assert z < Z


def test_wrong_degrees_of_freedom_are_caught(monkeypatch, validated):
    wrong = plant("geweke_keane.blocks", "df - np.arange(size)", "df - np.arange(size) - 1")
    monkeypatch.setattr(blocks, "_draw_covariance", wrong._draw_covariance)
    z = joint_z("gibbs-paper", 1500)
    validated(NAME, "gibbs-paper", "bug", f"wrong degrees of freedom, z {z:.1f}")
    assert z > Z


@pytest.mark.slow
def test_a_missing_jacobian_is_caught(monkeypatch, validated):
    wrong = plant(
        "geweke_keane.surface", "+ np.arange(self.size)", "+ np.full(self.size, self.size + 1)"
    )
    monkeypatch.setattr(surface._System, "log_prior", wrong._System.log_prior)
    z = joint_z("gibbs", 400)
    validated(NAME, "gibbs", "bug", f"a missing Jacobian, z {z:.1f}")
    assert z > Z


@pytest.mark.slow
@pytest.mark.parametrize("bug", [False, True])
def test_the_shocks_are_refreshed_rightly_by_themselves(monkeypatch, validated, bug):
    """The choice between mirror images, which follows, would hide most of an error here."""

    def refresh_alone(rng, state, surface, *_):
        recursion = Recursion(surface.panel, state.wages, state.values)
        shocks = interweave.refresh_shocks(rng, state, recursion)[0]
        return recursion.state(random_shocks(rng, surface.panel) if bug else shocks), [0, 0, 0]

    monkeypatch.setattr(interweave, "interweave", refresh_alone)
    z = joint_z("gibbs", 2000)
    detail = "a dropped truncation normaliser" if bug else "the shocks' refresh alone"
    validated(NAME, "gibbs", "bug" if bug else "joint", f"{detail}, z {z:.1f}")
    assert (z > Z) == bug


@pytest.mark.slow
def test_a_value_that_is_not_redrawn_after_collapsing_is_caught(monkeypatch):
    def as_it_was(rng, state, *others):
        before = state.value.copy()
        counts = right(rng, state, *others)
        state.value = before
        return counts

    right = collapse.draw_along
    monkeypatch.setattr(collapse, "draw_along", as_it_was)
    monkeypatch.setattr(samplers, "IMPROVED", (*sweeper.PAPER, sweeper.COLLAPSE))
    assert joint_z("gibbs", 600) > Z


@pytest.mark.slow
@pytest.mark.parametrize("bug", [False, True])
def test_the_collapsed_moves_by_themselves(monkeypatch, bug):
    """The exact draws of the values' parameters would hide most of an error here."""
    if bug:
        wrong = plant("geweke_keane.collapse", "prior.df - 1 - size", "prior.df - 1")
        monkeypatch.setattr(collapse, "_Probit", wrong._Probit)
    monkeypatch.setattr(samplers, "IMPROVED", (1, 2, 3, 4, sweeper.COLLAPSE))
    assert (joint_z("gibbs", 500 if bug else 2000) > Z) == bug


def test_values_are_exact_forty_sds_into_a_tail():
    rng, rows = np.random.default_rng(1), 5000
    value, first = np.zeros((rows, 2)), np.zeros(rows, np.int64)
    means, unrelated = np.array([[-40.0, -100.0]]), (np.zeros((2, 2)), np.ones(2))
    blocks._draw_values(rng, value, value.copy(), first, first, means, *unrelated)
    assert stats.kstest(value[:, 0], stats.truncnorm(40, np.inf, -40).cdf).pvalue > P


@pytest.mark.parametrize(
    ("implied", "taste_sd", "falls_back"),
    [
        (1.5, 1.0, False),
        (1.5, 0.01, False),
        (2.5, 0.3, False),
        (0.6, 0.3, False),
        (-1.0, 0.5, False),
        (9.0, 0.5, True),
    ],
)
def test_unseen_wages_follow_their_conditional(implied, taste_sd, falls_back):
    rng, rows, sd = np.random.default_rng(1), 10_000, 0.4
    grid = np.linspace(-4, 3, 200_001)
    density = stats.norm(0, sd).pdf(grid) * stats.norm(implied, taste_sd).pdf(np.exp(grid))
    cdf = density.cumsum() / density.sum()
    latent = np.zeros((rows, 1)), np.tile([1.0, 0], (rows, 1)), np.tile([implied, 0], (rows, 1))
    data = np.full(rows, 2), np.full(rows, np.nan), np.zeros(rows, np.int64)
    wages = np.zeros((1, 1)), np.zeros((1, 1)), np.array([sd])
    values = np.zeros((1, 2)), np.zeros((2, 2)), np.array([taste_sd, 1])
    for _ in range(40):  # The fallback is a Markov move, which must first forget its start.
        fallbacks = blocks._draw_wages(rng, latent, data, wages, values)
    assert (fallbacks > rows / 2) == falls_back
    assert stats.kstest(latent[0][:, 0], lambda x: np.interp(x, grid, cdf)).pvalue > P
