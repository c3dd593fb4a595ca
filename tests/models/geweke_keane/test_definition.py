"""The PyMC model: values by row, its coordinates, its predictive draws, and what it refuses."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import laborzoo as lz
from laborzoo.inference.optimiser import jacobian
from laborzoo.step_methods.points import Interpreted, PointMap
from tests.checks import P, Z
from tests.reference import geweke_keane as reference

BRIEF = {"draws": 20, "tune": 35, "chains": 2, "cores": 1}


def test_values_by_row_stay_with_their_rows_and_the_scores_integrate_out(truth):
    """The periods are given backwards, so reading swaps each person's two rows."""
    rows = pd.DataFrame(
        {
            "id": [0, 0, 1, 1, 2, 2],
            "period": [9, 8] * 3,
            "choice": [3, 1, 2, 3, 4, 2],
            "wage": [np.nan, 1.4, np.nan, np.nan, np.nan, 0.9],
            "schooling": [13, 13, 12, 11, 12, 12],
            "experience_1": [3, 2, 0, 0, 1, 1],
            "experience_2": [1, 1, 4, 4, 1, 0],
            "enrolled": [False, False, True, False, False, True],
            "south": [1, 0, 0, 1, 1, 1],
        }
    )
    rng, effects = np.random.default_rng(1), np.array([[0.3], [-0.2]])
    own = {
        name: truth[name] + rng.normal(0, sd, (6, *np.shape(truth[name])))
        for name, sd in {
            **{"wage_intercept": 0.3, "schooling_return": 0.01, "experience_return": 0.03},
            **{"experience_curvature": 0.01, "tuition": 0.5, "reentry_cost": 0.5, "future": 0.1},
        }.items()
    }
    model = lz.GewekeKeane(2, wage_covariates="~ south", priors=truth | {"wage_effects": effects})
    with pm.Model() as context:
        found = model.define(rows, **own)
    density = Interpreted(context.value_vars, {"x": context.logp(found["career"], sum=False)[0]})
    weights = np.exp([density({"shock_scores": x})["x"] for x in rng.normal(size=(1000, 6, 5))])

    for i, row in rows.iterrows():
        state = [row.experience_1, row.experience_2], row.schooling, row.period, row.enrolled
        log_wage, value = reference.means(model.terms, {n: x[i] for n, x in own.items()}, *state)
        log_wage += effects[:, 0] * row.south
        shocks = truth["wage_covariance"], value, truth["taste_covariance"]
        expected = reference.likelihood(log_wage, *shocks, row.choice - 1, row.wage)
        assert abs(weights[:, i ^ 1].mean() - expected) < Z * stats.sem(weights[:, i ^ 1])


@pytest.mark.parametrize("guided", [False, True])
def test_the_coordinates_have_their_inverse_and_their_jacobian(panel, guided):
    model = lz.GewekeKeane(1, priors={"schooling_return": 0.05})
    context, rng = model._build(model._problem(panel), guided), np.random.default_rng(1)
    free = context.free_RVs[:-1]
    points = PointMap(context, free)
    shapes = {x.name: x.type.shape for x in context.value_vars[:-1]}
    cuts = np.cumsum([int(np.prod(shape)) for shape in shapes.values()])

    def point(x):
        parts = zip(shapes.items(), np.split(x, cuts[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def natural(x):
        values = points.to_natural(point(x)).items()
        return np.hstack([v[np.tri(len(v)) > 0] if "cova" in n else v.ravel() for n, v in values])

    x = rng.normal(0, 0.5, cuts[-1])
    back = points.to_point(points.to_natural(point(x)))
    np.testing.assert_allclose(np.hstack([each.ravel() for each in back.values()]), x, atol=1e-8)
    both = {str(j): context.logp(free, jacobian=j) for j in (True, False)}
    found = Interpreted(context.value_vars[:-1], both)(point(x))
    expected = np.linalg.slogdet(jacobian(natural, x, 1e-4))[1]
    assert found["True"] - found["False"] == pytest.approx(expected, abs=1e-4)


def test_other_choices_cannot_be_observed(model, panel):
    context = model.build(panel)
    career = context.rvs_to_values[context["career"]].data.copy()
    career[0] = (3 if career[0, 0] != 3 else 2), 0
    with pytest.raises(lz.SpecificationError, match="built from the data's choices"):
        pm.observe(context, {"career": career}).logp()


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [("wage_covariance", (150, 2, 2), "between rows"), ("wage_effects", (2, 3), "each term")],
)
def test_a_tensor_of_the_wrong_shape_is_refused(panel, name, shape, message):
    with pm.Model(), pytest.raises(lz.SpecificationError, match=message):
        lz.GewekeKeane(1, wage_covariates="~ south").define(
            panel.assign(south=panel["id"] % 2), **{name: pm.Normal("own", shape=shape)}
        )


def test_predicted_wages_are_missing_as_often_as_the_datas(panel, truth):
    career = lz.GewekeKeane(2, priors=truth).build(panel)["career"]
    choice, earnings = pm.draw(career, 200, random_seed=1, mode="FAST_COMPILE").T
    worked, missing = panel["choice"].cat.codes.to_numpy() < 2, panel["wage"].isna().to_numpy()
    assert (earnings[worked & missing] == 0).all()
    assert ((earnings > 0) == (choice < 2))[~missing].all()
    elsewhere = earnings[~worked][choice[~worked] < 2]
    test = stats.binomtest((elsewhere == 0).sum(), elsewhere.size, missing[worked].mean())
    assert test.pvalue > P


@pytest.fixture(scope="module")
def with_age(_panel, fit):
    model = lz.GewekeKeane(1, wage_covariates="~ center(age)")
    return fit(model, _panel.assign(age=_panel["id"] % 9 + 20), **BRIEF)


def test_a_fit_remembers_the_centring_of_its_wage_covariates(with_age, quietly, tmp_path):
    [params], data = with_age.parameter_draws(1), with_age.data
    older = data[data["age"] > 24]
    plain = lz.GewekeKeane(1, wage_covariates="~ age")
    expected = plain.log_likelihood(older.assign(age=older["age"] - data["age"].mean()), params)
    with_age.save(tmp_path / "fit.nc")
    for model in (with_age.model, quietly(lz.load, tmp_path / "fit.nc").model):
        np.testing.assert_allclose(model.log_likelihood(older, params), expected)
    with pytest.warns(lz.TrustWarning, match="from these rows alone"):
        lz.GewekeKeane(1, wage_covariates="~ center(age)").log_likelihood(older, params)
    with pytest.warns(lz.TrustWarning, match=r"I\(age\*\*2\)"):
        lz.GewekeKeane(1, wage_covariates="~ age^2").build(data)


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # Inside ArviZ.
def test_arviz_gets_choices_and_wages_by_row_and_a_likelihood_by_person(with_age, quietly):
    assert with_age.idata["observed_data/career"].dims == ("row", "outcome")
    tree = quietly(with_age.to_arviz)
    np.testing.assert_array_equal(tree["observed_data/wage"], with_age.data["wage"])
    np.testing.assert_array_equal(tree["observed_data/choice"], with_age.data["choice"].cat.codes)
    assert tree["posterior_predictive/wage"].shape == (2, 20, 150)
    assert tree["log_likelihood/person"].shape == (2, 20, 30)
    assert az.plot_ppc_dist(tree, num_samples=3) is not None


def test_the_tables_are_the_models_methods(with_age, quietly):
    for kind, options in {"wage_equations": {"level": 0.5}, "choice_shares": {"draws": 3}}.items():
        expected = quietly(getattr(with_age.model, kind), with_age, **options)
        pd.testing.assert_frame_equal(quietly(with_age.table, kind, **options), expected)
    with pytest.raises(lz.SpecificationError, match="no wage covariates"):
        with_age.table("wealth_loss", program=lz.KeaneWolpin.published(1))
