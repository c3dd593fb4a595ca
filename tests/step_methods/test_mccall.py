"""Geweke's (2004) test of the McCall sampler, with spells drawn from the model's definition."""

import numpy as np
import pytest
from scipy import special

import laborzoo as lz
from laborzoo.models.mccall.samplers import arrays_of
from laborzoo.step_methods.mccall.sweeper import SearchSweeper
from tests.checks import Z, plant, z_of_ranks
from tests.models.mccall.test_posteriors import CONFIGURATIONS, cases, problem
from tests.reference import mccall

SEARCHERS, LIMIT = 4, 15


def tail(theta, r, power=0):
    """E(wᵖ; w > r)."""
    if "log_offer_mean" in theta:
        mu, sd = theta["log_offer_mean"], theta["log_offer_sd"]
        share = special.ndtr((mu + power * sd**2 - np.log(r)) / sd) if r > 0 else 1.0
        return share * np.exp(power * (mu + sd**2 / 2))
    shape, rate = theta.get("offer_shape", 1.0), theta["offer_rate"]
    return special.gammaincc(shape + power, max(r, 0) * rate) * (shape / rate) ** power


def draw_group(rng, theta, columns, n):
    """A group's sufficient statistics, and its log wages."""
    weight = 0.9 / (0.1 + 0.9 * theta["separation"]) * theta["arrival"]
    r, step = theta["income"], 1.0
    while abs(step) > 1e-9:
        share = tail(theta, r)
        r += (
            step := (theta["income"] + weight * (tail(theta, r, 1) - r * share) - r)
            / (1 + weight * share)
        )
    duration = rng.geometric(theta["arrival"] * share, n)
    exits = (duration <= LIMIT).sum() if "duration" in columns else 0
    stays = np.minimum(duration, LIMIT).sum() - exits if "duration" in columns else 0
    u = share * rng.random(("wage" in columns) * (exits if "duration" in columns else n))
    if "log_offer_mean" in theta:
        wage = np.exp(theta["log_offer_mean"] - theta["log_offer_sd"] * special.ndtri(u))
    else:
        wage = special.gammainccinv(theta.get("offer_shape", 1.0), u) / theta["offer_rate"]
    logs = np.log(wage) + theta.get("error_sd", 0) * rng.normal(size=u.size)
    return [
        exits,
        stays,
        u.size,
        wage.sum(),
        logs.sum(),
        logs @ logs,
        wage.min(initial=np.inf),
    ], logs


def worst_z(name, steps, kind=SearchSweeper):
    rng, (model, data) = np.random.default_rng(1), problem(name, 10, narrow=True)
    template = model._problem(data)
    sweeper = kind(*arrays_of(model, template.data, template.priors))
    priors = [template.priors[name].scipy for name in sweeper.names]
    x, chain, groups = (
        np.array([p.rvs(random_state=rng) for p in priors]),
        [],
        len(sweeper.target.totals),
    )
    for _ in range(steps):
        theta = template.fixed | dict(zip(sweeper.names, x, strict=True))
        theta["separation"] = model.separation
        drawn = [
            draw_group(rng, mccall.shifted(theta, g), data.columns, SEARCHERS // groups)
            for g in range(groups)
        ]
        reports = [logs if model.measurement_error else logs[:0] for _, logs in drawn]
        sweeper.target = sweeper.target._replace(
            totals=np.array([totals for totals, _ in drawn], dtype=float),
            reports=np.concatenate(reports),
            starts=np.cumsum([0, *map(len, reports)]),
        )
        chain.append(x := sweeper.advance(rng, x, 1, False)[0][-1])
    return max(z_of_ranks(p.cdf(x)) for p, x in zip(priors, np.transpose(chain), strict=True))


@pytest.mark.parametrize("name", cases(CONFIGURATIONS))
def test_sampler_keeps_the_joint_distribution(name, validated):
    z = worst_z(name, 4000)
    validated(f"McCall, {name}", "gibbs", "joint", f"4,000 steps, z {z:.1f}")
    assert z < Z


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "old", "new", "names"),
    [
        (
            "a dropped truncation normaliser",
            " - count * log_share",
            "",
            [name for name in CONFIGURATIONS if name != "§2a, arrival free"],
        ),
        (
            "a missing Jacobian",
            "jacobian += math.log(state[ARRIVAL])",
            "pass",
            ["§2a, arrival free", "§2f"],
        ),
    ],
    ids=["normaliser", "Jacobian"],
)
def test_a_planted_bug_is_caught(bug, old, new, names, validated):
    mutant = plant("mccall.posterior", old, new, "mccall.sweeper")
    for name in names:
        z = worst_z(name, 4000, mutant.SearchSweeper)
        validated(f"McCall, {name}", "gibbs", "bug", f"{bug}, z {z:.0f}")
        assert z > Z


def test_a_start_beyond_the_wall_is_refused():
    model, data = problem("§2f", 10, narrow=True)
    sweeper = model._sweeper(model._problem(data), improved=True)
    with pytest.raises(lz.SamplerError, match="data are impossible"):
        sweeper.advance(np.random.default_rng(1), np.array([1.0, 0.3, 50.0]), 1, False)
