"""Each of PyMC's verbs on each model: the right value, or an error that says what to do.

Warnings are errors here, so a verb that gives a false warning fails too.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from pymc.model_graph import ModelGraph
from scipy import stats

import laborzoo as lz
from tests.checks import P, Z, z_of_mean
from tests.models.zoo import CASES, FOR_GIBBS, FOR_NUTS_ALONE, log_likelihood, observations, start

QUIET = {"progressbar": False, "random_seed": 1}


@pytest.fixture(params=[*CASES, *FOR_NUTS_ALONE], scope="module")
def case(request):
    return (CASES | FOR_NUTS_ALONE)[request.param]


@pytest.fixture(scope="module")
def built(case):
    return case.model().build(case.data)


@pytest.fixture
def wider(case):
    """With a second free parameter."""
    return case.model(case.other[0]).build(case.data)


def is_near(value, case, allowed):
    """The prior's mean must fail the same check, as it would if the data were ignored."""
    assert abs(case.prior.scipy.mean() - case.exact[0]) > allowed
    return abs(value - case.exact[0]) < allowed


def test_do_on_a_parameter_is_fixing_it(case, built, wider):
    fixed = case.model(**dict([case.other])).build(case.data)
    done, point = pm.do(wider, dict([case.other])), start(fixed) | {case.name: case.exact[0]}
    assert log_likelihood(done, point) == pytest.approx(log_likelihood(fixed, point), rel=1e-9)
    assert log_likelihood(done, point) != pytest.approx(log_likelihood(built, point), abs=0.01)
    drawn = pm.sample_prior_predictive(3, model=done, random_seed=1).prior_predictive
    assert set(drawn.data_vars) == set(observations(built))


def test_do_on_a_reported_quantity_is_never_ignored(case, built):
    if case.summary is None:
        assert not built.deterministics
        return
    point = start(built)
    done = pm.do(built, {case.summary: 0.123})
    try:
        changed = log_likelihood(done, point)
    except lz.SpecificationError as error:
        assert "pm.do" in str(error)  # noqa: PT017
    else:
        assert changed != pytest.approx(log_likelihood(built, point), abs=0.01)


def test_observe_is_building_on_the_new_data(case, wider):
    new = case.data.assign(wage=case.data["wage"] * 1.3)
    rebuilt = case.model(case.other[0]).build(new.iloc[:-40] if "state" in new else new)
    point, before = start(rebuilt), log_likelihood(wider, start(wider))
    swapped = pm.observe(wider, observations(rebuilt))
    if case.takes_new_wages:
        assert log_likelihood(swapped, point) == pytest.approx(log_likelihood(rebuilt, point))
    else:
        with pytest.raises(lz.SpecificationError, match="build or define again"):
            log_likelihood(swapped, point)
    assert log_likelihood(wider, start(wider)) == before


def test_set_data_moves_the_users_data_and_refuses_the_models(case, built):
    name, value = case.other
    with pm.Model() as own:
        case.model().define(case.data, **{name: pm.Data("mine", case.truth[name])})
        pm.set_data({"mine": value})
    fixed = case.model(**{name: value}).build(case.data)
    point = start(fixed) | {case.name: case.exact[0]}
    assert log_likelihood(own, point) == pytest.approx(log_likelihood(fixed, point), rel=1e-9)
    for data in built.data_vars:
        with pytest.raises(lz.SpecificationError, match="build or define again"):
            pm.set_data({data.name: data.get_value()}, model=built)


def test_a_copy_has_the_same_density(built):
    point = start(built)
    assert log_likelihood(built.copy(), point) == pytest.approx(log_likelihood(built, point))
    assert set(built.copy().named_vars) == set(built.named_vars)


def test_two_submodels_share_a_tensor(case, built):
    with pm.Model() as both:
        half = pm.Flat("half", initval=case.exact[0] / 2)
        for name in ("north", "south"):
            with pm.Model(name):
                found = case.model().define(case.data, **{case.name: 2 * half})
                assert {found[x].name for x in observations(built)} <= set(both.named_vars)
    point = start(built) | {case.name: case.exact[0]}
    latent = {f"{side}::{name}": x for name, x in point.items() for side in ("north", "south")}
    total = log_likelihood(both, latent | {"half": case.exact[0] / 2})
    assert total == pytest.approx(2 * log_likelihood(built, point))


def test_edges_are_real_dependencies(case, wider):
    parents = ModelGraph(wider).make_compute_graph()
    restricted = {"productivity": {"reservation_wage"}}  # The prior itself has p > r.
    for variable in wider.free_RVs:
        assert parents[variable.name] == restricted.get(variable.name, set())
    reached = {x.name for x in wider.observed_RVs}
    for _ in parents:
        reached |= {parent for name in reached for parent in parents[name]}
    assert {case.name, case.other[0]} <= reached


def test_prior_draws_ignore_the_data(case, built):
    prior = pm.sample_prior_predictive(1000, model=built, var_names=[case.name], random_seed=1)
    assert stats.kstest(prior.prior[case.name].values.ravel(), case.prior.scipy.cdf).pvalue > P


def test_the_true_model_passes_its_predictive_check(case, built):
    point = dict(start(built).items()) | {case.name: case.truth[case.name]}
    draws = {
        name: (
            ("chain", "draw", *built.named_vars_to_dims.get(name, ())),
            np.tile(x, (1, 300, *[1] * np.ndim(x))),
        )
        for name, x in point.items()
    }
    posterior = xr.Dataset(draws, {"chain": [0], "draw": range(300)})
    drawn = pm.sample_posterior_predictive(posterior, built, **QUIET).posterior_predictive
    for name, seen in observations(built).items():
        means = drawn[name].values[0].mean(axis=1)
        assert (abs(seen.mean(axis=0) - means.mean(axis=0)) <= Z * means.std(axis=0) + 1e-9).all()


def test_find_map_finds_the_mode(case, built):
    _, sd, mode = case.exact
    # With latent scores it is the joint mode, which lies near the marginal one.
    allowed = sd * (0.1 if len(built.free_RVs) == 1 else 1)
    found = pm.find_MAP(model=built, progressbar=False, jitter=False, return_inferencedata=True)
    found = found.posterior[case.name].item()
    assert abs(found - mode) < allowed < abs(case.prior.scipy.median() - mode)


def test_variational_inference_finds_the_mean(case, built):
    steps = pm.adam(learning_rate=0.02)
    approximation = pm.fit(2000, model=built, obj_optimizer=steps, **QUIET)
    with built:
        draws = approximation.sample(1000, random_seed=1).posterior[case.name]
    assert is_near(float(draws.mean()), case, case.exact[1] / 2)  # A normal is an approximation.


def test_smc_finds_the_mean(case, built):
    options = {"chains": 1, "cores": 1, "compute_convergence_checks": False, **QUIET}
    draws = pm.sample_smc(1000, model=built, **options).posterior[case.name].values
    # Resampling leaves particles that are worth at least a quarter of their number.
    assert is_near(draws.mean(), case, Z * case.exact[1] / np.sqrt(draws.size / 4))


@pytest.mark.parametrize("case", FOR_GIBBS.values(), ids=FOR_GIBBS)
def test_gibbs_under_a_sampled_hyperparameter(case):
    """Two normal layers add up to one, under which the grid gives the posterior."""
    data, (mu, sigma) = case.data, case.prior.values
    model = case.model()
    with pm.Model():
        centre = pm.Normal("centre", mu, 0.8 * sigma)
        prior = getattr(pm, case.prior.family).dist(centre, 0.6 * sigma)
        if case.name == "reservation_wage":
            own = lz.Below("own", prior, data["wage"])
        else:
            own = getattr(pm, case.prior.family)("own", centre, 0.6 * sigma)
        model.define(data, **{case.name: own})
        steps = model.gibbs_steps()
        assert any(x.name.startswith("own") for step in steps for x in step.vars)
        options = {"chains": 2, "cores": 1, "compute_convergence_checks": False, "quiet": True}
        posterior = pm.sample(1000, tune=300, step=steps, random_seed=1, **options).posterior
    mean, sd, _ = case.exact
    assert abs(z_of_mean(posterior["own"].values, mean, sd / 50)) < Z
    linked = np.log if case.prior.family == "LogNormal" else np.asarray
    given_own = mu + 0.64 * (linked(posterior["own"].values) - mu)
    assert abs(z_of_mean(posterior["centre"].values - given_own, 0)) < Z
    assert abs(z_of_mean(posterior["centre"].values - mu, 0)) > Z


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # Inside ArviZ.
@pytest.mark.filterwarnings("ignore:Variables employed.* look binary")  # As they are.
def test_arviz_needs_no_further_argument(case, fit, quietly):
    model = case.model(case.other[0])
    result = fit(model, case.data, draws=300, tune=300, chains=2, cores=1)
    assert "observed_data" in result.idata.children
    tree = quietly(result.to_arviz)
    assert {"prior", "prior_predictive", "posterior_predictive"} <= set(tree.children)
    draw = {name: float(tree.posterior[name][1, 7]) for name in (case.name, case.other[0])}
    [pointwise] = tree.log_likelihood.data_vars.values()
    expected = model.log_likelihood(case.data, draw)
    np.testing.assert_allclose(pointwise[1, 7], expected)
    densities = tree.log_prior[case.name] - case.prior.scipy.logpdf(tree.posterior[case.name])
    if case.other[0] != "productivity":  # Its prior and that of r are restricted to p > r.
        np.testing.assert_allclose(densities, 0, atol=1e-6)

    # With two parameters, leaving people out costs less than three in the log likelihood.
    loo = az.loo(tree)
    assert 0 < pointwise.mean(("chain", "draw")).sum() - loo.elpd + 1 < 4
    assert len(az.compare({"a": tree, "b": tree.copy()})) == 2
    with np.errstate(invalid="ignore"):  # With leisure fixed, the top wage is a constant.
        assert np.isfinite(az.psense_summary(tree).loc[case.name, "prior"])
    assert az.plot_ppc_dist(tree, num_samples=5, kind="ecdf") is not None
    assert quietly(result.table).equals(result.summary())
