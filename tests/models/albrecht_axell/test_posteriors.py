"""Every sampler against quadrature and against the others."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import laborzoo as lz
from laborzoo.models.albrecht_axell.cover import Cover
from laborzoo.models.albrecht_axell.modes import missed_modes
from laborzoo.models.albrecht_axell.patches import Patches
from laborzoo.results.fit import Fit
from tests.checks import Z, worst_z, z_of_mean
from tests.reference import eckstein_wolpin as reference

UNRESTRICTED, EQUILIBRIUM = "Albrecht–Axell, unrestricted", "Albrecht–Axell, equilibrium"
MIXTURE = lz.AlbrechtAxell(2, False)
SMC = {"draws": 500, "starts": 16, "cores": 1}


def summarise(log_joint, axes):
    """Moments by name, and the log evidence, from an even grid."""
    weights, moments = special.softmax(log_joint), {}
    for name, x in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True):
        mean = (weights * x).sum()
        moments[name] = mean, np.sqrt((weights * (x - mean) ** 2).sum())
    return moments, special.logsumexp(log_joint) + sum(np.log(x[1] - x[0]) for x in axes.values())


def largest_z(comparison):
    return comparison.table.filter(like="z_").abs().max().max()


@pytest.fixture(scope="module")
def exact(nlsy):
    axes = {
        "arrival": np.linspace(0.35, 0.95, 50),
        "gamma": np.linspace(0.006, 0.018, 50),
        "beta": np.linspace(0.75, 0.91, 40),
    }
    p, gamma, beta = np.meshgrid(*axes.values(), indexing="ij", sparse=True)

    def survival(d):
        return (1 - beta) * (1 - p) ** d + beta * (1 - p * gamma) ** d

    total = 0.0
    for least, most, completed, count in nlsy.itertuples(index=False):
        mean = sum(map(survival, range(least, most + 1))) / (most + 1 - least)
        total = total + count * np.log(survival(least) - survival(most + 1) if completed else mean)
    return summarise(total, axes)


@pytest.fixture(scope="module")
def fits(nlsy, fit):
    options = {"gibbs": {"cores": 1}, "nuts": {"cores": 1}, "smc": SMC}
    return {name: fit(MIXTURE, nlsy, name, **own) for name, own in options.items()}


def mixture_z(fit, moments):
    posterior = fit.idata["posterior"].to_dataset()
    named = posterior.assign(
        gamma=posterior["offer_probs"][..., 1], beta=posterior["shares"][..., 1]
    )
    return worst_z(type("Draws", (), {"idata": type("Groups", (), {"posterior": named})}), moments)


@pytest.mark.parametrize("sampler", ["gibbs", "nuts", "smc"])
def test_mixture_matches_quadrature(sampler, fits, exact, validated):
    z = mixture_z(fits[sampler], exact[0])
    evidence = fits[sampler].log_evidence("smc" if sampler == "smc" else "auto")
    validated(UNRESTRICTED, sampler, "exact", f"Table II, two types: z {z:.1f}")
    assert z < Z
    assert not fits[sampler].warnings
    # Four runs give SMC's error only roughly.
    assert abs(evidence.value - exact[1]) < (0.1 if sampler == "smc" else Z * evidence.se)


@pytest.mark.parametrize("sampler", ["gibbs", "smc"])
def test_mixture_matches_nuts(sampler, fits, validated):
    comparison = lz.compare_fits({name: fits[name] for name in (sampler, "nuts")})
    validated(UNRESTRICTED, sampler, "nuts", f"Table II, two types: z {largest_z(comparison):.1f}")
    assert comparison.passed


@pytest.mark.slow
def test_smc_with_a_wrong_proposal_density_is_caught(nlsy, fit, exact, monkeypatch, validated):
    right = Patches.log_density
    monkeypatch.setattr(Patches, "log_density", lambda self, x: right(self, x) / 2)
    z = mixture_z(fit(MIXTURE, nlsy, "smc", **SMC), exact[0])
    validated(UNRESTRICTED, "smc", "bug", f"wrong density of the proposals: z {z:.1f}")
    assert z > Z


@pytest.mark.slow
def test_smc_with_a_wrong_cover_is_caught_by_its_evidence(nlsy, fit, exact, quietly, monkeypatch):
    right = Cover.log_parts
    monkeypatch.setattr(Cover, "log_parts", lambda self, x: right(self, x) / 2)
    evidence = quietly(fit(MIXTURE, nlsy, "smc", **SMC).log_evidence, "smc")
    assert abs(evidence.value - exact[1]) > 0.1


def test_patches_draw_from_their_own_density():
    """Weighted by a normal's density over theirs, their draws have that normal's moments."""
    rng = np.random.default_rng(1)
    along = rng.normal(size=500)
    patches = Patches(np.column_stack([along, np.abs(along) + rng.normal(0, 0.3, 500)]), rng)
    x = patches.draw(200_000, rng)
    target = stats.norm([0.5, 0.8], [0.5, 0.3])

    def z(log_density):
        weights = special.softmax(target.logpdf(x).sum(axis=1) - log_density)[:, None]
        gaps = weights * np.hstack([x - target.mean(), (x - target.mean()) ** 2 - target.var()])
        return np.abs(gaps.sum(axis=0) / np.sqrt((gaps**2).sum(axis=0))).max()

    assert z(patches.log_density(x)) < Z
    patches.weights = np.roll(patches.weights, 1)
    assert z(patches.log_density(x)) > Z


def test_gibbs_repeats_and_keeps_types(nlsy, fit):
    first, second = (fit(MIXTURE, nlsy, draws=50, tune=50, keep_latent=True) for _ in range(2))
    assert first.sampler == "gibbs"
    assert first.idata["posterior"].equals(second.idata["posterior"])
    patient = first.idata["latent/type"].values.mean(axis=(0, 1))
    assert patient[:148].mean() < 0.1
    assert patient[-35:].min() == 1


def test_gibbs_step_runs_inside_pymc(nlsy, exact):
    with MIXTURE.build(nlsy):
        options = {"chains": 1, "quiet": True, "compute_convergence_checks": False}
        idata = pm.sample(
            300,
            tune=100,
            step=MIXTURE.gibbs_steps(),
            random_seed=1,
            backend="FAST_COMPILE",
            **options,
        )
    assert abs(z_of_mean(idata.posterior["arrival"].values, exact[0]["arrival"][0])) < Z


@pytest.fixture(scope="module")
def two_modes():
    """Either wage can be the one that most workers report, with the other seldom offered."""
    priors = {"shares": [0.5, 0.5], "arrival": 1.0, "error_sd": 0.02, "offer_probs": [0.5, 0.5]}
    model = lz.AlbrechtAxell(2, False, priors=priors, wage_scale=100)
    return model, {"duration": [0], "wage": [100.0], "count": [1]}


def test_smc_weighs_modes_and_a_missed_mode_is_reported(two_modes, fit, quietly):
    model, data = two_modes
    found = fit(model, data, "smc", **SMC)
    # Both types take the higher wage and one takes the lower, so the odds are two to one.
    upper = np.abs(np.log(found.idata["posterior/wages"].values / 100)).argmin(axis=-1)
    assert abs(z_of_mean(upper, 2 / 3)) < Z
    assert not found.caveats
    assert quietly(found.log_evidence).method == "smc"

    far = np.log(found.idata["posterior/wages"].values[0, :, 1] / 100) > 0.2
    stuck = Fit(
        **{
            **{n: getattr(found, n) for n in Fit.__dataclass_fields__},
            "sampler": "nuts",
            "idata": found.idata.isel(chain=[0], draw=np.flatnonzero(far), missing_dims="ignore"),
        }
    )
    [warning] = missed_modes(stuck, model._problem_of(found).data)
    assert "several modes" in warning
    assert "sampler='smc'" in warning


@pytest.fixture(scope="module")
def two_free():
    """α and μ in the regular economy, with every equilibrium on the grid solved by the oracle."""
    truth = reference.params_of(reference.REGULAR) | {"error_sd": 0.03}
    free = ("alpha", "log_productivity_mean")
    priors = {name: x for name, x in truth.items() if name not in free}
    model = lz.AlbrechtAxell(3, discount=0.98, priors=priors, wage_scale=200)
    data = model.simulate(truth, 300, random_seed=1)
    # A thin tail runs all the way to α = 1.
    axes = {"alpha": np.linspace(0.11, 0.99, 45), free[1]: np.linspace(5.25, 6.0, 126)}
    mixture, log_joint = lz.AlbrechtAxell(3, False), np.empty((45, 126))
    likelihood = mixture._likelihood(mixture._problem(data).data)
    for i, j in np.ndindex(log_joint.shape):
        alpha, mean = axes["alpha"][i], axes[free[1]][j]
        gamma, p, wages = reference.solve(reference.REGULAR | {"alpha": alpha, free[1]: mean})
        params = truth | {"arrival": p, "offer_probs": gamma, "wages": wages}
        log_joint[i, j] = likelihood(params).sum() + stats.norm.logpdf(mean, np.log(200) + 0.2, 0.7)
    assert max(log_joint[0].max(), log_joint[:, [0, -1]].max()) < log_joint.max() - 12
    return model, data, *summarise(log_joint, axes)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["smc", "nuts"])
def test_equilibrium_matches_quadrature(sampler, two_free, fit, validated):
    model, data, moments, log_evidence = two_free
    found = fit(model, data, sampler, **(SMC if sampler == "smc" else {"cores": 1}))
    z = worst_z(found, moments)
    validated(EQUILIBRIUM, sampler, "exact", f"α and μ, 300 simulated workers: z {z:.1f}")
    assert z < Z
    if sampler == "smc":
        assert found.log_evidence("smc").value == pytest.approx(log_evidence, abs=0.1)


@pytest.mark.slow
def test_both_versions_on_table_ii(nlsy, fit, fits, quietly, validated):
    model = lz.AlbrechtAxell(2, priors={"exit_rate": 0})
    # NUTS runs long enough to show whether SMC fills the thin ends of this posterior's ridge.
    nuts, smc = fit(model, nlsy, "nuts", draws=4000, cores=1), fit(model, nlsy, "smc", cores=1)
    comparison = lz.compare_fits({"smc": smc, "nuts": nuts})
    validated(EQUILIBRIUM, "smc", "nuts", f"Table II, two types: z {largest_z(comparison):.1f}")
    models = quietly(lz.compare_models, {"equilibrium": nuts, "unrestricted": fits["gibbs"]})
    by_smc, by_bridge = quietly(smc.log_evidence, "smc"), models.table.loc["equilibrium"]
    print(models, by_smc, nuts.summary(), sep="\n")
    assert comparison.passed
    assert abs(by_smc.value - by_bridge["log_evidence"]) < Z * np.hypot(
        by_smc.se, by_bridge["se_log_evidence"]
    )


@pytest.mark.slow
def test_equilibrium_recovers_simulated_parameters(fit):
    model = lz.AlbrechtAxell(3, discount=0.98)
    truth = {
        "leisure": [100, 190, 260],
        "log_productivity_sd": 0.12,
        "log_productivity_mean": 5.4,
        "alpha": 0.6,
        "shares": [0.4, 0.3, 0.3],
        "exit_rate": 0.01,
        "error_sd": 0.02,
    }
    data = model.simulate(truth, 2000, random_seed=1)
    data.loc[500:, "wage"] = np.nan
    # At the default target_accept, some runs have a divergence in their 12,000 transitions.
    found = fit(model, data, cores=1, target_accept=0.995)
    table = found.summary().iloc[:11].assign(truth=np.hstack(list(truth.values())))
    print(table, found.summary()["r_hat"].max(), found.warnings, found.sampling_seconds)
    assert (found.summary()["r_hat"] < 1.01).all()
    assert found.converged
    assert ((table["mean"] - table["truth"]).abs() < Z * table["sd"]).all()
