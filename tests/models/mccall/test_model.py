import json

import numpy as np
import pandas as pd
import pytensor
import pytest
from click.testing import CliRunner
from pytensor.graph.traversal import graph_inputs
from scipy import stats

import laborzoo as lz
from laborzoo.cli.main import main
from laborzoo.models.mccall import identification
from tests.checks import P, Z, z_of_mean
from tests.reference import mccall

ECONOMIES = {
    "exponential": {"offer_rate": 1.0, "arrival": 0.3, "income": -0.66},
    "gamma": {"offer_rate": 0.5, "offer_shape": 3.0, "arrival": 0.4, "income": 1.0},
    "lognormal": {"log_offer_mean": 2.0, "log_offer_sd": 0.5, "arrival": 0.6, "income": 3.0},
}
TRUTH = ECONOMIES["exponential"]
MODEL = lz.McCall("exponential", discount=0.9, separation=0)


@pytest.fixture(scope="module")
def spells():
    return MODEL.simulate(TRUTH, 300, 1, censor_at=15)


@pytest.fixture(scope="module")
def fitted(spells, fit):
    return fit(MODEL, spells)


@pytest.mark.parametrize("offers", ECONOMIES)
def test_the_simulator_matches_searchers_who_live_period_by_period(offers):
    truth, rng = ECONOMIES[offers], np.random.default_rng(1)
    distribution, model = mccall.offers_of(truth), lz.McCall(offers)
    r = mccall.reservation_wage(distribution, truth["income"], truth["arrival"], 0.9)
    duration, wage = mccall.live(rng, distribution, r, truth["arrival"], 20_000)
    ours, solved = model.simulate(truth, 20_000, rng), model.solve(truth).iloc[0]
    assert stats.ks_2samp(ours["wage"], wage).pvalue > P
    assert stats.ks_2samp(ours["duration"], duration).pvalue > P
    assert abs(z_of_mean(duration, solved["mean_duration"])) < Z
    assert abs(z_of_mean(wage, solved["mean_accepted_wage"])) < Z
    wrong = model.simulate(truth | {"income": truth["income"] + 0.3 * wage.std()}, 20_000, rng)
    assert stats.ks_2samp(wrong["wage"], wage).pvalue < P


def test_no_other_threshold_gives_a_searcher_more():
    """The value of search is r/(1 − β). An offer met in one period pays from the next."""
    truth, rng = ECONOMIES["gamma"], np.random.default_rng(1)
    r = lz.McCall("gamma").solve(truth)["reservation_wage"][0]

    def wealth(threshold):
        duration, wage = mccall.live(rng, mccall.offers_of(truth), threshold, 0.4, 20_000)
        return truth["income"] * (1 - 0.9**duration) + wage * 0.9**duration

    assert abs(z_of_mean(wealth(r), r)) < Z
    assert z_of_mean(wealth(0.6 * r), r) < -Z
    assert z_of_mean(wealth(1.4 * r), r) < -Z


@pytest.mark.parametrize("error", [{}, {"error_sd": 0.2}])
@pytest.mark.parametrize("offers", ECONOMIES)
def test_the_likelihood_matches_its_definition_row_by_row(offers, error):
    model, truth = lz.McCall(offers, measurement_error=bool(error)), ECONOMIES[offers] | error
    data = model.simulate(truth, 8, 1).astype({"duration": float})
    data.loc[0, "wage"] = data.loc[1, "duration"] = np.nan
    data.loc[2, ["completed", "wage"]] = False, np.nan
    data.loc[3, "wage"] = 0.7 * model.solve(truth)["reservation_wage"][0]
    rows = data[["duration", "completed", "wage"]].to_numpy()
    exact = [mccall.log_likelihood(truth, 0.9, *row) for row in rows]
    assert np.isinf(exact[3]) != bool(error)
    np.testing.assert_allclose(model.log_likelihood(data, truth), exact, atol=1e-6)


def test_a_count_stands_for_so_many_searchers(spells):
    doubled = MODEL.mle(pd.concat([spells, spells])).summary()
    pd.testing.assert_frame_equal(MODEL.mle(spells.assign(count=2)).summary(), doubled, rtol=1e-5)


def test_the_compiled_gradient_holds_nothing_per_searcher(spells):
    model = MODEL.build(spells)
    [gradient] = model.replace_rvs_by_values([model.dlogp()])
    function = pytensor.function(model.value_vars, gradient, mode="FAST_COMPILE")
    sizes = [
        np.size(x.data) for x in graph_inputs(function.maker.fgraph.outputs) if hasattr(x, "data")
    ]
    assert max(sizes) < 10


def test_the_counterfactual_is_the_oracles_draw_by_draw(fitted):
    draws = {name: fitted.idata.posterior[name].values.ravel() for name in TRUTH}
    before, after = (
        mccall.newton_reservation_wage(p, 0.9) for p in (draws, draws | {"income": 0.2})
    )
    table, rate = fitted.counterfactual(income=0.2), draws["offer_rate"]
    assert table.loc["reservation_wage", "change_mean"] == pytest.approx((after - before).mean())
    assert table.loc["mean_accepted_wage", "mean"] == pytest.approx((after + 1 / rate).mean())
    duration = np.exp(rate * after) / draws["arrival"]
    assert table.loc["mean_duration", "upper"] == pytest.approx(np.quantile(duration, 0.975))
    grid = fitted.counterfactual(benefit=[0, 0.5])
    assert (grid.loc[0.0, "change_mean"] == 0).all()
    assert grid.loc[(0.5, "mean_duration"), "change_lower"] > 0
    with pytest.raises(lz.SpecificationError, match="either income"):
        fitted.counterfactual()


def test_one_mistyped_wage_is_pointed_out_and_an_error_model_shrugs_it_off(fit):
    data = MODEL.simulate(TRUTH | {"income": 1.5}, 300, 1)
    r = MODEL.solve(TRUTH | {"income": 1.5})["reservation_wage"][0]
    data.loc[7, "wage"] = r / 2
    exact, noisy = (
        fit(MODEL, data),
        fit(lz.McCall(measurement_error=True), data, draws=400, tune=300),
    )
    assert "stands far from the rest" in exact.warnings[0]
    assert "(row 7)" in exact.warnings[0]
    assert exact.summary().loc["reservation_wage", "upper"] < r / 2
    assert noisy.summary().loc["reservation_wage", "lower"] > 0.85 * r


def test_clean_samples_seldom_raise_the_alarm():
    rng = np.random.default_rng(1)
    samples = (MODEL._problem(MODEL.simulate(TRUTH, 60, rng)).data for _ in range(300))
    alarms = sum(bool(identification.stray_low_wages(MODEL, sample)) for sample in samples)
    assert stats.binom.sf(alarms - 1, 300, 6e-4) > P


def test_a_stray_wage_is_judged_within_its_group():
    model, region = lz.McCall(formulas={"income": "~ (1 | region)"}), np.repeat([0, 1], [3, 297])
    truth = TRUTH | {"income_by_region": [-0.66, 6.0]}
    data = model.simulate(truth, 300, 1, covariates={"region": region})
    assert identification.stray_low_wages(MODEL, MODEL._problem(data).data)
    assert not identification.stray_low_wages(model, model._problem(data).data)
    data.loc[7, "wage"] = 5.0
    assert "(row 7)" in identification.stray_low_wages(model, model._problem(data).data)[0]


def test_covariates_give_each_searcher_a_reservation_wage(fit, tmp_path):
    model = lz.McCall(formulas={"arrival": "~ center(age) + region"})
    people = pd.DataFrame({"age": [20, 30, 40] * 2, "region": ["north"] * 3 + ["<south>"] * 3})
    truth = TRUTH | {"arrival_effects": [-0.04, 0.7]}
    data = model.simulate(truth, 900, 1, covariates=people)
    fit(model, data, draws=3000).save(tmp_path / "fit.nc")
    result = lz.load(tmp_path / "fit.nc")
    effects = result.summary().filter(like="effects", axis="index")
    assert (np.abs(effects["mean"] - truth["arrival_effects"]) < Z * effects["sd"]).all()
    own = result.model.reservation_wages(result)
    exact = result.model.solve(truth, data)["reservation_wage"]
    assert own["mean"].nunique() == 6
    assert (np.abs(own["mean"] - exact) < Z * own["sd"]).all()
    assert (own["upper"] <= data["wage"]).all()
    assert list(result.predict(draws=1)["region"]) == list(data["region"])


def test_the_real_spells(fit):
    data = lz.datasets.load("nlswork_spells")
    fits = {offers: fit(lz.McCall(offers, discount=0.999), data) for offers in ECONOMIES}
    assert all(each.converged for each in fits.values())
    assert "every offer is accepted" in fits["lognormal"].notes[-1]
    assert "wages below" in fits["exponential"].misfit[0]
    assert all("spells" in each.misfit[0] for each in fits.values())
    hazard = fits["gamma"].summary().loc["hazard"]
    assert hazard["lower"] < 1 / data["duration"].mean() < hazard["upper"]
    for kind in ("fit", "durations"):
        assert fits["gamma"].plot(kind).axes[0].get_xlabel()


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("duration", -2, r"negative \(row 4\)"),
        ("duration", 2.5, r"fractional \(row 4\)"),
        ("duration", 0, r"zero \(row 4\).*add 1"),
        ("wage", 0, r"zero or negative \(row 4\)"),
        ("completed", False, r"on a censored spell \(row 4\)"),
    ],
)
def test_a_bad_row_is_named(column, value, message):
    data = pd.DataFrame({"duration": 3.0, "completed": True, "wage": np.arange(1.0, 7)})
    data.loc[4, column] = value
    with pytest.raises(lz.DataError, match=message):
        MODEL.fit(data)


@pytest.mark.parametrize(
    ("options", "data", "message"),
    [
        ({}, {"duration": [3, 4], "completed": [0, 0]}, r"No spell is completed.*rows 0 to 1"),
        ({}, {"wage": [2.0, 2.0]}, "Every wage is 2"),
        ({"priors": {"income": 5}}, {"wage": [6.0, 2.0]}, r"lowest wage is 2 \(row 1\)"),
        ({"formulas": {"arrival": "~ age"}}, {"wage": [1.0, 2.0]}, "age"),
        (
            {"formulas": {"arrival": "~ x"}},
            {"wage": [1.0, 2.0], "x": [1, None]},
            r"missing \(row 1",
        ),
        ({"formulas": {"arrival": "~ x"}}, {"wage": [1.0, 2.0], "x": [1, 1]}, "x is constant"),
    ],
)
def test_data_that_cannot_be_fitted(options, data, message):
    with pytest.raises(lz.DataError, match=message):
        lz.McCall(**options).fit(pd.DataFrame(data))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 1}, "discount must be .* at least 0 and below 1"),
        ({"discount": -0.1}, "discount must be"),
        ({"separation": 1.2}, "separation must be .* at least 0 and at most 1"),
        ({"offers": "pareto"}, "exponential.*gamma.*lognormal"),
        ({"priors": "paper"}, "state no priors"),
        ({"formulas": {"shape": "~ x"}}, "arrival"),
        ({"formulas": {"arrival": "y ~ x"}}, "right side alone"),
        ({"formulas": {"arrival": "~ I(open(x))"}}, "cannot use open"),
    ],
)
def test_a_bad_specification(options, message):
    with pytest.raises(lz.SpecificationError, match=message):
        lz.McCall(**options)


def test_the_command_line_fits_and_replicates(spells, fitted, tmp_path):
    spells.to_csv(tmp_path / "spells.csv", index=False)
    run = CliRunner().invoke
    result = run(main, ["fit", "mccall", str(tmp_path / "spells.csv"), "--seed", "1", "--json"])
    arrival = json.loads(result.stdout)["summary"]["arrival"]["mean"]
    assert arrival == pytest.approx(fitted.summary().loc["arrival", "mean"], rel=0.01)

    result = run(main, ["replicate", "christensen-kiefer", "--output", str(tmp_path), "--json"])
    r = json.loads(result.stdout)["estimates"]["spells"]["reservation_wage"]
    assert r["solved"] == pytest.approx(r["paper"], abs=5e-4)
    assert (tmp_path / "figures.png").stat().st_size > 50_000
