import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import laborzoo as lz
from laborzoo.cli.main import main
from tests.checks import P, Z

HERE = {"random_seed": 1, "executor": "serial", "quiet": True}
TRUTH = {"offer_rate": 1.0, "arrival": 0.3, "income": -0.66}


def test_the_cps_by_region_and_schooling(quietly, fit):
    cps = lz.datasets.load("cps1988").query("education in (12, 16) and parttime == 'no'")
    groups = quietly(lz.fit_groups, lz.BurdettMortensen(), cps, ["region", "education"], **HERE)
    assert len(groups.fits) == 8
    assert groups.table.xs("productivity", level="variable")["units"].sum() == len(cps)
    rows = cps.query("region == 'west' and education == 16")
    alone = fit(lz.BurdettMortensen(), rows).summary().loc["productivity"]
    together = groups.table.loc["west", 16, "productivity"]
    assert abs(alone["mean"] - together["mean"]) < Z * np.sqrt(2) * alone["mcse_mean"]
    axes = groups.plot("productivity").axes[0]
    assert "west, 16" in [label.get_text() for label in axes.get_yticklabels()]


def test_a_group_that_cannot_be_fitted_is_shown_and_the_rest_are_kept(entrants, tmp_path, quietly):
    data = entrants.assign(group=["$alone_{$"] + ["rest"] * (len(entrants) - 1))
    run = {"checkpoint": tmp_path, "check": False, **HERE}
    with pytest.warns(lz.TrustWarning, match="has no fit. DataError"):
        first = lz.fit_groups(lz.BurdettMortensen(), data, "group", **run)
    assert (list(first.fits), list(first.failures)) == (["rest"], ["$alone_{$"])
    first.plot().canvas.draw()
    again = quietly(lz.fit_groups, lz.BurdettMortensen(), data, "group", **run)
    assert again.fits["rest"].sampling_seconds == first.fits["rest"].sampling_seconds
    with pytest.raises(lz.DataError, match=r"missing \(row 3\)"):
        lz.fit_groups(lz.BurdettMortensen(), data.assign(group=data["group"].drop(3)), "group")
    with pytest.raises(lz.DataError, match="region"):
        lz.fit_groups(lz.BurdettMortensen(), data, "regoin")


@pytest.mark.parametrize("layout", ["rows", "counts", "each person twice"])
def test_the_bootstrap_of_a_hazard_matches_the_delta_method(layout, quietly):
    """A person's second copy adds no information, so clustering must leave the error alone."""
    duration = np.random.default_rng(1).geometric(0.2, 500)
    data = pd.DataFrame({"duration": duration})
    if layout == "counts":
        data = data.value_counts().reset_index()
    elif layout != "rows":
        data = pd.concat([data.reset_index(names="id")] * 2, ignore_index=True)
    se = quietly(lz.bootstrap, lz.McCall(), data, 200, **HERE).table.loc["hazard", "se"]
    exact = duration.std() / duration.mean() ** 2 / np.sqrt(500)
    assert abs(se / exact - 1) < Z / np.sqrt(2 * 200)


def test_the_bootstrap_says_where_it_is_inconsistent():
    with pytest.warns(lz.TrustWarning, match="bootstrap is inconsistent"):
        result = lz.bootstrap(lz.McCall(), lz.McCall().simulate(TRUTH, 200, 1), 5, **HERE)
    assert len(result.plot().axes) == len(result.table)


@pytest.mark.parametrize(
    ("estimator", "options"), [("mle", {}), ("gibbs", {"draws": 200, "chains": 2})]
)
def test_a_monte_carlo_study_of_a_hazard(estimator, options, quietly):
    study = quietly(
        lz.monte_carlo,
        lz.McCall(),
        {"hazard": 0.2},
        400,
        60,
        estimator=estimator,
        **options,
        **HERE,
    )
    row, exact = study.table.loc["hazard"], 0.2 * np.sqrt(0.8 / 400)
    assert abs(row["bias"]) < Z * exact / np.sqrt(60)
    assert abs(row["sd"] / exact - 1) < Z / np.sqrt(2 * 60)
    assert stats.binomtest(round(60 * row["coverage"]), 60, 0.95).pvalue > P
    assert "60 estimates came with a warning" in study.warnings[0]


@pytest.mark.filterwarnings("default::laborzoo.errors.TrustWarning")
def test_the_commands(tmp_path):
    lz.McCall().simulate(TRUTH, 30, 1).to_csv(tmp_path / "spells.csv", index=False)

    def run(verb, *flags):
        shared = [str(tmp_path / "spells.csv"), "--seed", "1", "--cores", "1", "--json"]
        return CliRunner().invoke(main, [verb, "mccall", *shared, *flags])

    result = run("calibrate", "--replications", "2", "--plot", str(tmp_path / "ranks.png"))
    assert (result.exit_code, json.loads(result.stdout)["passed"]) == (1, False)
    assert "Fewer than 20 replications" in result.stderr
    assert (tmp_path / "ranks.png").exists()
    assert json.loads(run("bootstrap", "--replications", "5").stdout)["table"]["arrival"]["se"] > 0
    assert "Drop --draws" in run("bootstrap", "--draws", "5").stderr
