"""What a user does with a fit, from Python and from the shell."""

import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import laborzoo as lz
from laborzoo.cli.main import main
from tests.checks import Z
from tests.reference import geweke_keane as reference

SAVED = Path(__file__).parents[2] / "results" / "fixtures" / "format-1-geweke-keane.nc"
BRIEF = {"draws": 20, "tune": 35, "chains": 2, "cores": 1}


@pytest.fixture(scope="module")
def program():
    return lz.KeaneWolpin.published(2, periods=12, nodes=1024)


@pytest.fixture(scope="module")
def careers_fit(program, fit):
    careers = program.simulate(250, random_seed=1)
    return fit(lz.GewekeKeane(2), careers, draws=100, tune=60, chains=2, cores=1)


def test_the_wage_equations_are_recovered_and_least_squares_is_not(careers_fit, program, quietly):
    table = quietly(careers_fit.model.wage_equations, careers_fit)
    true = [9.21, 0.04, 0.033, 0, -0.0005, 0, 0.4, 8.2, 0.08, 0.022, 0.067, -0.0005, -0.001, 0.5]
    assert ((table["mean"] - true) / table["sd"]).abs().max() < Z
    assert ((table["ols"] - true) / table["ols_se"]).abs().max() > 2 * Z

    rows = careers_fit.data.query("choice == 'occupation 2'")
    years = rows[["experience_1", "experience_2"]].to_numpy()
    terms = np.column_stack([np.ones(len(rows)), rows["schooling"], years, years**2])
    expected = np.linalg.lstsq(terms, np.log(rows["wage"]))[0]
    np.testing.assert_allclose(table.loc["occupation 2", "ols"][:-1], expected)


def test_predicted_shares_cover_the_actual_ones(careers_fit, quietly):
    table, data = quietly(careers_fit.model.choice_shares, careers_fit), careers_fit.data
    actual = pd.crosstab(data["period"], data["choice"], normalize="index")
    np.testing.assert_allclose(table["actual"], actual.to_numpy().ravel())
    assert table["actual"].between(table["lower"], table["upper"]).mean() > 0.85
    assert (table["upper"] - table["lower"]).max() < 0.25


def test_the_wealth_lost_is_that_of_the_rule_at_the_posterior_mean(careers_fit, program, quietly):
    """These careers hold too little schooling to pin the rule down, so its loss can be large."""
    found = quietly(careers_fit.model.wealth_loss, careers_fit, program, draws=10).iloc[0]
    means = {name: x.values.mean(axis=(0, 1)) for name, x in careers_fit.idata.posterior.items()}

    def z_of(params):
        @functools.cache
        def values(first, second, *state):
            return reference.means(careers_fit.model.terms, params, [first, second], *state)[1]

        def rule(at):
            rows = zip(*at.experience.T, at.schooling, at.period, at.enrolled, strict=True)
            return np.array([values(*row) for row in rows])

        loss = program.regret(rule, 4000, np.random.default_rng(1)) / program.lifetime_wealth
        return abs(loss.mean() - found["mean"]) / np.hypot(
            stats.sem(loss), found["simulation_error"]
        )

    assert z_of(means) < Z < z_of(means | {"future": means["future"] / 2})
    with pytest.raises(lz.SpecificationError, match="same model"):
        lz.GewekeKeane(3).wealth_loss(careers_fit, program)


def test_the_unit_of_wages_changes_nothing(model, panel, fit):
    brief = BRIEF | {"draws": 3, "tune": 0}
    dollars, cents = (fit(model, panel.assign(wage=k * panel["wage"]), **brief) for k in (1, 100))
    for name, factor in {"schooling_return": 1, "future": 100, "taste_covariance": 1e4}.items():
        expected = factor * dollars.idata["posterior"][name]
        np.testing.assert_allclose(cents.idata["posterior"][name], expected, rtol=1e-4)


def test_latent_variables_are_kept_only_on_request_and_respect_the_data(model, panel, fit):
    plain, kept = (fit(model, panel, **BRIEF, keep_latent=keep) for keep in (False, True))
    assert "latent" not in plain.idata
    assert plain.idata["posterior"].equals(kept.idata["posterior"])
    latent = kept.idata["latent/latent"].values[1, -1].reshape(len(panel), 5)
    choice, seen = panel["choice"].cat.codes.to_numpy(), panel["wage"].notna().to_numpy()
    np.testing.assert_array_equal(np.pad(latent[:, :3], ((0, 0), (0, 1))).argmax(axis=1), choice)
    np.testing.assert_allclose(latent[seen, 3 + choice[seen]], panel["wage"][seen])


def test_labels_covariates_and_the_papers_priors_survive_saving(panel, fit, quietly, tmp_path):
    model = lz.GewekeKeane(1, {"$a": 1, "b": 2}, 3, 4, wage_covariates="~ region", priors="paper")
    panel = panel.assign(choice=panel["choice"].cat.codes + 1, id="p" + panel["id"].astype(str))
    result = fit(model, panel.assign(region=["north", "south", "west"] * 50), **BRIEF)
    assert any("stand in" in note for note in result.notes)
    result.save(tmp_path / "fit.nc")
    loaded = quietly(lz.load, tmp_path / "fit.nc")
    assert loaded.model == model
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    assert ("b", "region[T.west]") in quietly(model.wage_equations, loaded).index
    assert loaded.pointwise_log_likelihood(4).shape == (2, 2, 30)
    assert (
        model.log_likelihood(loaded.predict(45, draws=1), loaded.parameter_draws(1)[0]).size == 45
    )


def test_a_fit_in_format_1_loads_predicts_plots_and_refuses_a_counterfactual(quietly):
    saved = quietly(lz.load, SAVED)
    predicted = saved.predict(draws=2, random_seed=1).query("draw == 1")
    np.testing.assert_array_equal(predicted[["id", "period"]], saved.data[["id", "period"]])
    assert saved.plot().axes[0].get_ylabel() == "share of people"
    assert "posterior mean" in saved.plot("selection").axes[0].get_xlabel()
    with pytest.raises(lz.SpecificationError, match="not invariant to policy"):
        saved.counterfactual(tuition=-500)


def run(line):
    brief = " --draws 10 --tune 5 --chains 2 --cores 1 --quiet --json"
    return CliRunner().invoke(main, (line + brief).split())


@pytest.mark.filterwarnings("default::laborzoo.errors.TrustWarning")
def test_the_command_line_fits_and_replicates(panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    codes = panel["choice"].cat.rename_categories([3, 4, 1, 2])
    panel.assign(choice=codes).rename(columns={"period": "age"}).to_csv("panel.csv", index=False)
    line = "fit geweke-keane panel.csv --degree 1 --column period=age"
    result = run(line + " --occupations [3,4] --school 1 --home 2 --save fit.nc")
    assert "schooling_return[occupation 4]" in json.loads(result.stdout)["summary"]
    assert "wage while at school for person" in run(line).stderr

    result = run("replicate geweke-keane --set 2 --people 60 --periods 8 --degree 1 --output out")
    assert json.loads(result.stdout)["wage_equations"]["occupation 2"]["schooling"]["true"] == 0.08
    assert len(list(Path("out").iterdir())) == 7


@pytest.mark.slow
def test_the_nlsy79_panel_is_fitted_by_age_and_converges_by_default(reference_data, fit, quietly):
    men = lz.read(reference_data / "kw_97_data.csv")
    enlisted = men["choice"].eq(5).groupby(men["Identifier"]).cummax()
    model = lz.GewekeKeane(occupations={"white collar": 3, "blue collar": 4}, school=1, home=2)
    columns = {"id": "Identifier", "period": "Age", "schooling": "Experience_School"}
    result = fit(model, men[~enlisted], columns=columns)
    table = quietly(model.choice_shares, result)
    gaps = (table["actual"] - table["predicted"]).abs()
    print(f"mean gap {gaps.mean():.3f}, largest {gaps.max():.3f}")
    assert gaps.mean() < 0.03
    assert result.converged


@pytest.mark.slow
def test_the_experiment_converges_by_default(tmp_path, quietly):
    line = ["replicate", "geweke-keane", "--json", "--quiet", "--output", str(tmp_path)]
    result = quietly(CliRunner().invoke, main, line, catch_exceptions=False)
    found = json.loads(result.stdout)["convergence"]
    assert max(row["r_hat"] for row in found.values()) < 1.01
    assert min(min(row["ess_bulk"], row["ess_tail"]) for row in found.values()) >= 400
