"""The move with memberships summed out, alone: in a sweep the other moves would hide its errors."""

import numpy as np
import pytest

from laborzoo.step_methods.burdett_mortensen import state as places
from laborzoo.step_methods.burdett_mortensen import stretch
from laborzoo.step_methods.burdett_mortensen.dirichlet_error import DirichletErrorSweeper
from tests.checks import Z, koop_row, plant
from tests.reference import koop
from tests.step_methods.test_joint_distribution import PRIORS

WORKERS, ECONOMIES, NOISE = 12, 4000, 30.0


def features(state, errors, wages):
    r, p = state[[places.RESERVATION, places.PRODUCTIVITY]]
    values, sizes = np.unique(errors, return_counts=True)
    place = np.sqrt((p - wages - errors) / (p - r))
    return (
        np.log(p - r),
        values.mean(),
        (values**2).mean(),
        place.mean(),
        place.var(),
        sizes @ sizes,
    )


def worst_z(move):
    """An economy from the prior, and its wages, must be distributed alike before and after."""
    rng, changes = np.random.default_rng(1), []
    sweeper = DirichletErrorSweeper(np.arange(1.0, 4), PRIORS, True)
    while len(changes) < ECONOMIES:
        r, p = (rng.lognormal(*PRIORS[name]) for name in ("reservation_wage", "productivity"))
        if p <= r:
            continue
        errors = rng.normal(0, NOISE, WORKERS)
        for i, pick in enumerate(rng.random(WORKERS) * (2 + np.arange(WORKERS))):
            errors[i] = errors[int(pick) if pick < i else i]
        wages = koop.wage_at_rank(rng.random(WORKERS), r, p, 2.0, "offers") - errors
        errors, wages, state = errors[wages.argsort()], np.sort(wages), sweeper.state.copy()
        state[[places.RESERVATION, places.PRODUCTIVITY]] = r, p
        state[[places.KAPPA, places.ERROR_MEAN, places.ERROR_SD]] = 2, 0, NOISE
        before = features(state, errors, wages)
        for _ in range(30):
            move(rng, state, errors, wages, sweeper.priors)
        changes.append(np.subtract(features(state, errors, wages), before))
    return abs(np.mean(changes, 0) / np.std(changes, 0)).max() * np.sqrt(ECONOMIES)


def test_it_keeps_the_joint_distribution(validated):
    z = worst_z(stretch.stretch)
    validated(koop_row("error", True), "gibbs", "joint", f"the summed-out move alone, z {z:.1f}")
    assert z < Z


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("math.log((p - wage - old) / (p - wage - new)) - squares", "-squares"),
        ("total += math.log(product)", "total += math.log(product > 0)"),
        (" - squares / state[ERROR_SD] ** 2", ""),
        ("clusters, priors) + step", "clusters, priors)"),
        (" * rng.random() ** (1 / size)", ""),
    ],
    ids=["anchor's density", "others' densities", "base", "Jacobian", "weights"],
)
def test_a_factor_left_out_is_caught(old, new):
    assert worst_z(plant("burdett_mortensen.stretch", old, new).stretch) > Z
