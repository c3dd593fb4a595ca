import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import stats

import laborzoo as lz
from laborzoo.cli.main import main
from laborzoo.models.albrecht_axell.market import leisure_of
from tests.reference import eckstein_wolpin as reference

SAVED = Path(__file__).parents[2] / "results" / "fixtures" / "format-1-albrecht-axell.nc"
REGULAR, TRUTH = lz.AlbrechtAxell(3, discount=0.98), reference.params_of(reference.REGULAR)
MIXTURE = lz.AlbrechtAxell(2, False)
SOME = {"arrival": 0.6, "offer_probs": [0.8, 0.2], "shares": [0.3, 0.7]}


@pytest.fixture(scope="module")
def saved(quietly):
    return quietly(lz.load, SAVED)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"types": 1}, "at least 2"),
        ({"types": 21}, "at most 20"),
        ({"discount": 1}, "discount"),
        ({"shares": "normal"}, "Unknown shares"),
        ({"shares": [0.5, 0.3, 0.2]}, "use priors="),
        ({"leisure": "polynomial"}, "too few for a polynomial"),
        ({"equilibrium": False, "benefit": 5}, "only through the equilibrium"),
        ({"priors": "paper"}, "state no priors"),
        ({"priors": {"shares": [0.5, 0.3, 0.3]}}, "sum to one"),
        ({"priors": {"leisure": lz.Prior("Exponential", lam=1)}}, "must be LogNormal"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(lz.SpecificationError, match=message):
        lz.AlbrechtAxell(**options)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"duration": [5, 9], "duration_max": [7, 8]}, r"ends before it starts \(row 1\)"),
        ({"duration": [1.5]}, "fractional"),
        ({"duration": [np.nan]}, "missing"),
        ({"duration": [1e7]}, "above 1,000,000"),
        ({"duration": [1], "wage": [0]}, "zero or negative"),
        ({"duration": [1], "wage": [5], "completed": [False]}, "did not end in a job"),
        ({"duration": [1], "wage": [5], "top_coded": [True]}, "top-coded"),
        ({"duration": [1], "exited": [True], "completed": [True]}, "both completed and exited"),
        ({"duration": [0], "exited": [True]}, "at a duration of 0"),
        ({"wage": [5]}, "no 'duration' column"),
    ],
)
def test_bad_data(columns, message):
    with pytest.raises(lz.DataError, match=message):
        MIXTURE.build(pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: REGULAR.outcomes(TRUTH | {"shares": [0.5, 0.3, 0.3]}), "sum to one"),
        (lambda: REGULAR.simulate(TRUTH | {"leisure": [2, 1, 3]}, 5), "leisure must increase"),
        (lambda: REGULAR.counterfactual(TRUTH, minimum_wage=[200, 1e5]), "No firm can pay"),
        (lambda: lz.AlbrechtAxell(minimum_wage=1e5).simulate(TRUTH, 5), "No firm can pay"),
        (lambda: REGULAR.counterfactual(TRUTH, benefit=-1), "at least 0"),
        (lambda: REGULAR.counterfactual(TRUTH), "Name a policy"),
        (lambda: MIXTURE.counterfactual(SOME, benefit=1), "equilibrium=True"),
        (lambda: MIXTURE.survival(SOME), "Pass the data"),
        (lambda: MIXTURE.log_likelihood({"duration": [1], "wage": [5]}, SOME), "needs wages"),
        (lambda: REGULAR.fit({"duration": [1]}, "gibbs"), "only equilibrium=False"),
        (lambda: MIXTURE.fit({"duration": [1]}, "smc", target_accept=0.9), "SMC does not take"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(lz.LaborzooError, match=message):
        call()


def test_the_papers_identification_counts(nlsy):
    def on_durations(types):
        return lz.AlbrechtAxell(types, leisure="polynomial").identification(nlsy)

    def with_wages(types):
        data = {"duration": [1], "wage": [5]}
        return lz.AlbrechtAxell(types, errors="separate").identification(data)

    for n in range(3, 8):
        assert on_durations(n + 1) == (n + 3 + 2 + 2, 2 * n + 1)
        assert with_wages(n + 1) == (3 * n + 6, 4 * n + 3)
    assert [on_durations(types).passed for types in (6, 7)] == [False, True]
    assert [with_wages(types).passed for types in (3, 4)] == [False, True]


def test_polynomial_leisure():
    j = np.arange(1, 8)
    steps = 20 - 9 * j + j**2 - 0.1  # Negative at 4 and 5.
    model = lz.AlbrechtAxell(8, leisure="polynomial")
    params = {"lowest_leisure": np.array(100.0), "leisure_steps": steps[[0, 3, 6]]}
    assert_allclose(leisure_of(model, params), np.cumsum([100, *np.abs(steps)]))


def test_kaplan_meier_on_exact_spells():
    data = MIXTURE.simulate(SOME | {"exit_rate": 0.05}, 2000, random_seed=1, censor_at=15)
    table = MIXTURE.survival(SOME, data)
    # Someone censored at d was last at risk in the period before.
    hired, others = (data["duration"][data["completed"] == x] for x in (True, False))
    expected = stats.ecdf(stats.CensoredData(uncensored=hired, right=others - 0.5)).sf
    ends = table.index.get_level_values("duration_max")
    assert_allclose(table["kaplan_meier_survival"], expected.evaluate(ends))
    assert_allclose(table["survival"], 0.3 * 0.4 ** (ends + 1) + 0.7 * 0.88 ** (ends + 1))
    assert table["hazard"].iloc[0] == pytest.approx(0.3 * 0.6 + 0.7 * 0.12)
    coarse = MIXTURE.survival(SOME, data, edges=[0, 2, 10])
    assert_allclose(coarse["kaplan_meier_survival"], expected.evaluate([1, 9]))
    assert_allclose(MIXTURE.survival(SOME, edges=[0, 2, 10])["hazard"], coarse["hazard"])


def test_chi_square_is_pearsons_without_censoring(nlsy):
    data, edges = MIXTURE.simulate(SOME, 1000, random_seed=1), np.array([0, 1, 2, 5, 10, 20, 500])
    expected = -1000 * np.diff(0.3 * 0.4**edges + 0.7 * 0.88**edges)
    pearson = stats.chisquare(np.histogram(data["duration"], edges)[0], expected).statistic
    assert MIXTURE.goodness_of_fit(SOME, data, edges=edges)["mean"] == pytest.approx(pearson)
    with pytest.warns(lz.TrustWarning, match="52% of the spells are censored"):
        papers = MIXTURE.goodness_of_fit(SOME, nlsy, edges=[0, 1, *range(13, 170, 13), 212])
    assert (papers["degrees_of_freedom"], papers["critical"].round(1)) == (12, 21.0)
    with pytest.raises(lz.DataError, match="splits"):
        MIXTURE.survival(SOME, nlsy, edges=[0, 5])


def test_counterfactual_grid():
    table = REGULAR.counterfactual(TRUTH, minimum_wage=[0, 210], benefit=[0, 10, 20])
    assert table.index.names == ["minimum_wage", "benefit", "outcome"]
    assert (table.loc[0, 0][["change_mean", "probability_rises"]] == 0).all(axis=None)
    direct = lz.AlbrechtAxell(3, discount=0.98, minimum_wage=210, benefit=20).outcomes(TRUTH)
    assert_allclose(table.loc[210, 20]["mean"], direct["mean"])
    with pytest.warns(lz.TrustWarning, match="exit_rate of 0"):
        REGULAR.counterfactual(TRUTH | {"exit_rate": 0}, benefit=1)


@pytest.mark.slow
def test_the_unit_of_money_does_not_matter(fit):
    truth = SOME | {"wages": [100, 150], "error_sd": 0.1}
    data = MIXTURE.simulate(truth, 200, random_seed=1)
    dollars, cents = (
        fit(MIXTURE, data.assign(wage=data["wage"] * unit), draws=500, tune=200).summary()
        for unit in (1, 100)
    )
    units = np.where(dollars.index.str.startswith("wages"), 100, 1)
    gaps = (cents["mean"] / units - dollars["mean"]) / (np.sqrt(2) * dollars["mcse_mean"])
    assert gaps.abs().max() < 4


def test_a_saved_fit_does_everything(saved, quietly, tmp_path):
    assert saved.model == REGULAR
    assert list(saved.predict(draws=2, random_seed=1)["draw"].unique()) == [0, 1]
    for kind in ("fit", "hazard", "wages", "minimum_wage"):
        assert saved.plot(kind).axes[0].get_xlabel()
    table = quietly(saved.counterfactual, minimum_wage=[205, 230], level=0.9)
    gains = [
        REGULAR.counterfactual(params, minimum_wage=230).loc["welfare", "change_mean"]
        for params in saved.parameter_draws()
    ]
    row = table.loc[230, "welfare"]
    assert row["probability_rises"] == np.mean(np.greater(gains, 0))
    assert_allclose(row[["change_lower", "change_upper"]], np.quantile(gains, [0.05, 0.95]))
    for report in (REGULAR.outcomes, REGULAR.wage_distribution):
        assert (quietly(report, saved)["sd"] > 0).all()
    assert quietly(REGULAR.goodness_of_fit, saved)["mean"] > 0
    assert quietly(REGULAR.survival, saved).eval("survival_lower <= survival_upper").all()
    with pytest.raises(lz.SpecificationError, match="Unknown policy 'tax'"):
        saved.counterfactual(tax=1)
    with pytest.raises(lz.SpecificationError, match="another model"):
        MIXTURE.outcomes(saved)
    saved.save(tmp_path / "again.nc")
    assert quietly(lz.load, tmp_path / "again.nc").summary().equals(saved.summary())


def test_options_survive_json():
    model = lz.AlbrechtAxell(7, shares="binomial", leisure="polynomial", degree=1, benefit=3)
    for each in (model, REGULAR, MIXTURE):
        assert lz.AlbrechtAxell(**json.loads(each.to_json())["options"]) == each


def test_fit_from_the_command_line(nlsy, tmp_path):
    nlsy.to_csv(tmp_path / "spells.csv", index=False)
    flags = ["--types", "2", "--no-equilibrium", "--seed", "1", "--quiet", "--json"]
    result = CliRunner().invoke(
        main, ["fit", "albrecht-axell", str(tmp_path / "spells.csv"), *flags]
    )
    assert result.exit_code == 0, result.output
    document = json.loads(result.stdout)
    assert (document["observations"], document["converged"]) == (1339, True)
    assert document["summary"]["arrival"]["mean"] == pytest.approx(0.626, abs=0.01)


def test_replicate_marks_what_is_reproduced(tmp_path):
    command = ["replicate", "eckstein-wolpin", "--starts", "4"]
    result = CliRunner().invoke(main, [*command, "--json", "--output", str(tmp_path)])
    assert result.exit_code == 0, result.output
    tables = json.loads(result.stdout)["tables"]
    assert list(tables) == ["III", "IV", "V", "VI", "VII", "VIII", "IX"]
    assert tables["III"]["weeks 2-13"]["hazard"]["reproduced"]
    assert tables["VIII"]["equilibrium"]["offered[1]"]["reproduced"]
    assert tables["IX"]["minimum of 1.05"]["welfare"]["reproduced"]
    assert not tables["IX"]["no minimum"]["welfare"]["reproduced"]
    assert len(list(tmp_path.glob("table-*.csv"))) == 7
    assert len(list(tmp_path.glob("figure-*.png"))) == 2
    assert tables["VI"]["equilibrium"]["shares[2]"]["reproduced"]
    assert "571.3" in CliRunner().invoke(main, command).stdout
