"""Geweke's (2004) test: alternate a sweep with fresh data, and the parameters keep their prior."""

import importlib

import numpy as np
import pytest

from tests.checks import Z, koop_row, plant, z_of_ranks
from tests.reference import koop

WORKERS = 5
# r and productivity overlap, so that the restriction p > r and its normaliser matter.
PRIORS = {
    "reservation_wage": (4.5, 0.3),
    "productivity": (5.0, 0.4),
    "log_productivity_mean": (4.7, 0.3),
    "log_productivity_sd": (4.0, 1.0),
    "error_mean": (3.0, 10.0),
    "error_sd": (4.0, 1600.0),
    "concentration": (3.0, 1.5),
    "kappa": 2.0,
}
# Caps that lie on either side of r, of the other wages and of h. Two wages are always exact.
CAPS = np.array([120.0, np.inf, 80.0, np.inf, 105.0])
SAMPLES = {
    "earnings": ("earnings", np.inf),
    "top-coded offers": ("offers", CAPS),
    "top-coded earnings": ("earnings", CAPS),
}
SWEEPERS = {
    "basic": "BasicSweeper",
    "productivity": "ProductivitySweeper",
    "error": "ErrorSweeper",
    "both": "BothSweeper",
    "dirichlet_productivity": "DirichletProductivitySweeper",
    "dirichlet_error": "DirichletErrorSweeper",
}


def draw_prior(rng, names, fixed, n=400_000):
    draws = {name: np.full(n, value) for name, value in fixed.items()}
    for name in names:
        a, b = PRIORS[name]
        if name.endswith("_sd") or name == "concentration":
            draws[name] = rng.gamma(a, 1 / b, n) ** (1 if name == "concentration" else -0.5)
        else:
            draws[name] = rng.normal(a, b, n) if name.endswith("_mean") else rng.lognormal(a, b, n)
    ordered = draws.get("productivity", np.inf) > draws["reservation_wage"]
    return np.column_stack([draws[name][ordered] for name in names])


def draw_wages(rng, theta, latent, sample):
    """``latent`` is None for fresh values, or the clusters that a Dirichlet chain carries."""
    r, p, error = theta["reservation_wage"], theta.get("productivity"), 0.0
    if p is None and latent is None:
        p = koop.truncated_lognormal(
            rng, r, theta["log_productivity_mean"], theta["log_productivity_sd"], WORKERS
        )
    elif p is None:
        p = np.exp(latent)
    if "error_sd" in theta:
        error = (
            rng.normal(theta["error_mean"], theta["error_sd"], WORKERS)
            if latent is None
            else latent
        )
    return koop.wage_at_rank(rng.random(WORKERS), r, p, 2.0, sample) - error


def worst_z(kind, improved, steps, seen=None, **fixed):
    """``seen`` is one of ``SAMPLES``, or None for exact offers."""
    rng, (sample, caps) = np.random.default_rng(1), SAMPLES[seen] if seen else ("offers", np.inf)
    names = [name for name in kind.places if name not in ("kappa", *fixed)]
    prior, given = draw_prior(rng, names, fixed), PRIORS | fixed
    x, latent, chain = prior[0], None, []
    for _ in range(steps):
        wage = draw_wages(rng, fixed | dict(zip(names, x, strict=True)), latent, sample)
        how = {"earnings": sample == "earnings", "top_coded": wage >= caps} if seen else {}
        sweeper = kind(np.minimum(wage, caps), given, improved, **how)
        sweeper.moves = min(sweeper.moves, 2)
        if latent is not None:
            sweeper.latents[:] = latent[sweeper.order]
        x = sweeper.advance(rng, x, 1, False)[0][-1]
        latent = sweeper.latent() if "concentration" in names else None
        chain.append(x)

    scores = []
    for before, after in zip(prior.T, np.transpose(chain[200:]), strict=True):
        ranks = np.searchsorted(np.sort(before), after) / before.size
        scores.append(z_of_ranks(ranks, 0.3 / np.sqrt(before.size)))
    return max(scores)


def row(module, improved, seen=None):
    name = koop_row(module.removeprefix("dirichlet_"), "dirichlet" in module)
    name += ", earnings or top-coding" * bool(seen)
    return name, "gibbs" if improved else "gibbs-paper"


def sweeper_of(module):
    return getattr(
        importlib.import_module(f"laborzoo.step_methods.burdett_mortensen.{module}"),
        SWEEPERS[module],
    )


SAMPLERS = [
    (m, improved) for m in SWEEPERS for improved in (False, True) if improved or m != "both"
]


@pytest.mark.parametrize("steps", [10_000, pytest.param(50_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("module", "improved"), SAMPLERS)
def test_sampler_keeps_the_joint_distribution(module, improved, steps, validated):
    z = worst_z(sweeper_of(module), improved, steps)
    validated(*row(module, improved), "joint", f"{steps:,} steps, z {z:.1f}")
    assert z < Z


@pytest.mark.slow
@pytest.mark.parametrize("seen", SAMPLES)
@pytest.mark.parametrize(("module", "improved"), [x for x in SAMPLERS if "dirichlet" not in x[0]])
def test_earnings_and_top_coding_keep_the_joint_distribution(module, improved, seen, validated):
    z = worst_z(sweeper_of(module), improved, 10_000, seen)
    validated(*row(module, improved, seen), "joint", f"{seen}, z {z:.1f}")
    assert z < Z


@pytest.mark.parametrize(
    ("module", "fixed"),
    [
        ("basic", {"reservation_wage": 90.0}),
        ("basic", {"productivity": 120.0}),
        ("productivity", {"log_productivity_sd": 0.5}),
        ("error", {"reservation_wage": 90.0}),
        ("error", {"productivity": 120.0}),
        ("dirichlet_error", {"reservation_wage": 90.0}),
        ("dirichlet_error", {"error_mean": 0.0}),
    ],
)
def test_with_a_parameter_fixed(module, fixed):
    assert worst_z(sweeper_of(module), True, 8000, **fixed) < Z


def bug(name, *details, seen=None, slow=False):
    return pytest.param(name, *details, seen, id=name, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize(
    ("name", "module", "improved", "file", "old", "new", "seen"),
    [
        bug(
            "wrong power in A.1",
            "basic",
            False,
            "burdett_mortensen.conditionals",
            "-0.5 * workers_each",
            "-1.0 * workers_each",
            slow=True,
        ),
        bug(
            "missing Jacobian",
            "basic",
            True,
            "burdett_mortensen.basic",
            "jacobian -= softplus(-x[PRODUCTIVITY])",
            "pass",
        ),
        bug(
            "dropped normaliser",
            "productivity",
            False,
            "burdett_mortensen.productivity",
            "n * (before - log_active_share(state))",
            "0.0",
            slow=True,
        ),
        bug(
            "wrong degrees of freedom",
            "error",
            False,
            "draws",
            "prior_shape + sample.size / 2",
            "prior_shape + sample.size",
            slow=True,
        ),
        bug(
            "collapsed density without its normaliser",
            "productivity",
            True,
            "burdett_mortensen.productivity",
            " - state[MEAN] - log_active_share(state)",
            " - state[MEAN]",
            slow=True,
        ),
        bug(
            "missing Jacobian of the surplus",
            "error",
            True,
            "burdett_mortensen.error",
            "total -= softplus(-coordinate)",
            "pass",
            slow=True,
        ),
        bug(
            "both without its normaliser",
            "both",
            True,
            "burdett_mortensen.both",
            " - log_active_share(state)",
            "",
            slow=True,
        ),
        bug(
            "every worker counted in A.3 and A.4",
            "dirichlet_productivity",
            False,
            "burdett_mortensen.dirichlet_productivity",
            "state, log_p, markets, wages",
            "state, log_p, log_p, wages",
            slow=True,
        ),
        bug(
            "one cluster too many",
            "dirichlet_productivity",
            True,
            "burdett_mortensen.urn",
            "(shape + clusters) * log_alpha",
            "(shape + clusters + 1) * log_alpha",
            slow=True,
        ),
        bug(
            "every worker counted in A.6 and A.7",
            "dirichlet_error",
            False,
            "burdett_mortensen.dirichlet_error",
            "state, errors, distinct, wages",
            "state, errors, errors, wages",
            slow=True,
        ),
        bug(
            "missing Jacobian of the room",
            "dirichlet_error",
            True,
            "burdett_mortensen.dirichlet_error",
            "total += math.log(jacobian)",
            "pass",
            slow=True,
        ),
        bug(
            "the offers' power in A.2",
            "basic",
            False,
            "burdett_mortensen.conditionals",
            "0.5 * surpluses - 1.5 * margins if earnings else ",
            "",
            seen="earnings",
            slow=True,
        ),
        bug(
            "caps left out of the collapsed move",
            "basic",
            True,
            "burdett_mortensen.basic",
            "wages.ties[j] *",
            "0 *",
            seen="top-coded offers",
            slow=True,
        ),
        bug(
            "productivity drawn as for an offer",
            "productivity",
            False,
            "burdett_mortensen.productivity",
            "if top_coded or is_earnings(state):",
            "if top_coded:",
            seen="earnings",
            slow=True,
        ),
        bug(
            "caps collapsed as exact wages",
            "productivity",
            True,
            "burdett_mortensen.productivity",
            "(state, top_coded), log_excess",
            "(state, False), log_excess",
            seen="top-coded earnings",
            slow=True,
        ),
        bug(
            "a cap taken for the reported wage",
            "error",
            False,
            "burdett_mortensen.error",
            "reported[i] = true_wage - errors[i]",
            "pass",
            seen="top-coded offers",
            slow=True,
        ),
        bug(
            "no error takes a cap below r",
            "error",
            True,
            "burdett_mortensen.error",
            "log_normal_tail((expected - r) / sd)) if",
            "-math.inf) if",
            seen="top-coded earnings",
            slow=True,
        ),
        bug(
            "both without the weight of earnings",
            "both",
            True,
            "burdett_mortensen.both",
            "noise, earnings, top_coded)",
            "noise, False, top_coded)",
            seen="top-coded earnings",
            slow=True,
        ),
    ],
)
def test_a_planted_bug_is_caught(name, module, improved, file, old, new, seen, validated):
    importers = [] if file == f"burdett_mortensen.{module}" else [f"burdett_mortensen.{module}"]
    kind = getattr(plant(file, old, new, *importers), SWEEPERS[module])
    z = worst_z(kind, improved, 10_000, seen)
    validated(*row(module, improved, seen), "bug", f"{name}, z {z:.0f}")
    assert z > Z
