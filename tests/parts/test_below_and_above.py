"""``Below`` and ``Above``: the bound is a change of coordinates, and nothing else."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data
from scipy import integrate, stats

import laborzoo as lz
from tests.checks import P

PYTHON = pytensor.compile.Mode("py", "fast_compile")
VALUES, GROUPS = np.array([2.0, 2.5, 3.0, 1.0, 1.0, 4.0]), np.array([0, 0, 0, 1, 1, 2])
PRIORS = {
    "lognormal": (lambda: pm.LogNormal.dist(0.5, 0.7), stats.lognorm(0.7, scale=np.exp(0.5)).cdf),
    "normal": (lambda: pm.Normal.dist(1, 2), stats.norm(1, 2).cdf),
    "uniform": (lambda: pm.Uniform.dist(-1, 5), stats.uniform(-1, 6).cdf),
    "truncated": (
        lambda: pm.Truncated.dist(pm.Exponential.dist(0.5), upper=6),
        stats.truncexpon(3, scale=2).cdf,
    ),
    "mixture": (
        lambda: pm.Mixture.dist([0.5, 0.5], [pm.Normal.dist(0, 1), pm.Normal.dist(3, 2)]),
        lambda x: (stats.norm.cdf(x) + stats.norm.cdf(x, 3, 2)) / 2,
    ),
}


def value_at(model, name, x):
    [value] = model.replace_rvs_by_values([model[name]])
    with np.errstate(all="ignore"):
        return value.eval({model.rvs_to_values[model[name]]: x}, mode=PYTHON)


@pytest.mark.parametrize("kind", [lz.Below, lz.Above])
@pytest.mark.parametrize("prior", PRIORS)
def test_the_density_of_the_coordinate_holds_the_priors_mass_within_the_bound(kind, prior):
    """A truncated prior would give all of the mass, and a wrong Jacobian a wrong share."""
    dist, cdf = PRIORS[prior]
    with pm.Model() as model:
        kind("x", dist(), VALUES, shape=4001)
    grid = np.sinh(np.linspace(-4.5, 4.5, 4001))
    with np.errstate(all="ignore"):
        [logp] = model.compile_logp(sum=False, mode=PYTHON)({"x_bounded__": grid})
    expected = cdf(VALUES.min()) if kind is lz.Below else 1 - cdf(VALUES.max())
    assert integrate.simpson(np.exp(logp), x=grid) == pytest.approx(expected, abs=1e-6)
    assert stats.kstest(pm.draw(model["x"], random_seed=1), cdf).pvalue > P


@pytest.mark.parametrize(("kind", "bounds"), [(lz.Below, [2, 1, 4]), (lz.Above, [3, 1, 4])])
def test_each_group_has_its_own_bound_and_a_start_inside_it(kind, bounds):
    with pm.Model() as model:
        x = kind("x", pm.LogNormal.dist(0, 1), pd.Series(VALUES), by=pd.Series(GROUPS))
        pm.Normal("after", x)
    np.testing.assert_allclose(value_at(model, "x", np.full(3, -50.0)), bounds)
    np.testing.assert_allclose(model.initial_point()["x_bounded__"], 0, atol=1e-12)
    start = value_at(model, "x", np.array([0.3, -1.0, 2.0]))
    model.set_initval(x, start)
    np.testing.assert_allclose(model.initial_point()["x_bounded__"], [0.3, -1, 2])


def test_a_bound_outside_the_priors_support_does_not_bind():
    with pm.Model() as model:
        lz.Below("x", pm.Beta.dist(2, 2), VALUES + 5)
    assert value_at(model, "x", -50.0) == pytest.approx(1)


@pytest.mark.parametrize("copy", [lambda model: model, pm.Model.copy])
def test_the_bound_and_its_scale_follow_the_data(copy):
    with pm.Model() as model:
        values, by = pm.Data("values", VALUES), pm.Data("by", GROUPS)
        lz.Below("x", pm.LogNormal.dist(0, 1), values, by=by, shape=3)
    model = copy(model)
    before = value_at(model, "x", np.zeros(3))
    pm.set_data({"values": 100 * VALUES[::-1], "by": GROUPS[::-1]}, model=model)
    np.testing.assert_allclose(value_at(model, "x", np.zeros(3)), 100 * before)
    np.testing.assert_allclose(
        value_at(freeze_dims_and_data(model), "x", np.zeros(3)), 100 * before
    )


@pytest.mark.parametrize("sampler", ["pymc", "numpyro", "blackjax"])
def test_other_samplers_respect_a_bound_that_moves(sampler):
    wage = pm.draw(lz.EquilibriumWage.dist(100, 400), 60, random_seed=1)
    with pm.Model():
        r = lz.Below("r", pm.LogNormal.dist(4.5, 0.5), wage)
        p = lz.Above("p", pm.LogNormal.dist(6, 0.5), lz.least_productivity(wage, r))
        lz.EquilibriumWage("wage", r, p, observed=wage)
        idata = pm.sample(300, tune=500, chains=1, nuts_sampler=sampler, random_seed=1, quiet=True)
    r, p = idata.posterior["r"], idata.posterior["p"]
    assert not idata.sample_stats["diverging"].any()
    assert (r < wage.min()).all()
    assert (r + 8 * p > 9 * wage.max()).all()
    assert r.std() > 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"values": [1.0, np.nan]}, "1 missing values"),
        ({"values": [0.0, 1.0]}, "no mass below the bound"),
        ({"by": list("aaabbc")}, "factorize"),
        ({"by": [0, 1]}, "2 codes for 6 values"),
        ({"by": GROUPS - 1}, "3 codes in by are negative"),
        ({"by": 2 * GROUPS}, r"codes \[1, 3\] have no values"),
        ({"by": GROUPS, "shape": 2}, "there are 2 groups"),
        ({"by": GROUPS, "shape": (3, 2)}, "vector over the groups"),
        ({"dist": pm.Poisson.dist(2)}, "must be continuous"),
        ({"observed": 1.0}, "cannot be observed"),
    ],
)
def test_bad_arguments_are_explained(changes, message):
    with pm.Model(), pytest.raises(lz.LaborzooError, match=message):
        lz.Below("x", **{"dist": pm.LogNormal.dist(0, 1), "values": VALUES} | changes)
