"""Sensitivity, defaults that decide, and the names of a change in benefits."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import laborzoo as lz
from laborzoo.cli.main import main
from laborzoo.models.benefits import elasticity, under_benefit
from laborzoo.results.assumptions import trimming
from tests.checks import Z

RUN = {"draws": 1000, "tune": 200, "chains": 2, "cores": 1}
TRUTH = {"reservation_wage": 100.0, "productivity": 400.0}


@pytest.fixture(scope="module")
def wages():
    return lz.BurdettMortensen().simulate(TRUTH, 300, 1)


@pytest.fixture(scope="module")
def basic(fit, wages):
    return fit(lz.BurdettMortensen(), wages, **RUN)


@pytest.fixture(scope="module")
def varied(basic):
    chosen = {"kappa": [1.0, 5.0], "trimming": None, "priors": None}
    return basic.sensitivity(assumptions=chosen, fit_options={"cores": 1}, minimum_wage=150)


def test_an_alternative_is_the_fit_under_it(varied, wages):
    """The highest offer is r + (p − r)(1 − (1 + κ)⁻²), and the wages pin both ends."""
    low, high = wages["wage"].agg(["min", "max"])
    rows = varied.table.loc["productivity"]
    for kappa in 1.0, 5.0:
        expected = low + (high - low) / (1 - (1 + kappa) ** -2)
        assert rows.loc[f"kappa = {kappa}", "under"] == pytest.approx(expected, rel=0.005)
    assert list(rows.index[:2]) == ["kappa = 1.0", "kappa = 5.0"]
    assert list(rows["decides"][:2]) == [True, True]
    assert not rows.loc[rows["assumption"] == "priors", "decides"].any()
    assert varied.table.index[0][0].startswith("change in ")
    assert "kappa = 1.0" in repr(varied)
    assert varied.plot("markdown").axes[0].get_title() == "markdown"


def test_priors_are_scaled_as_in_a_conjugate_model(fit, quietly):
    """With a Beta(a, b) prior to the power α, the hazard's posterior is known."""
    a, b, spells = 20, 20, pd.DataFrame({"duration": np.full(12, 5)})
    model = lz.McCall(priors={"hazard": lz.Prior("Beta", alpha=a, beta=b)})
    found = fit(model, spells, **RUN | {"draws": 4000})
    result = quietly(found.sensitivity, assumptions="priors")
    rows, error = result.table.loc["hazard"], found.summary().loc["hazard", "mcse_mean"]
    for power in 0.8, 1.25:
        exact = (power * (a - 1) + 13) / (power * (a + b - 2) + 62)
        row = rows.loc[f"priors to the power {power}"]
        assert abs(row["under"] - exact) < Z * 1.5 * error < abs(row["estimate"] - exact)
    assert result.priors["hazard"] > 0.05
    assert "hazard" in result.notes[0]


def test_an_alternative_that_fails_is_reported(basic):
    chosen = {"kappa": [-1.0, 3.0]}
    with pytest.warns(lz.TrustWarning) as caught:
        result = basic.sensitivity(assumptions=chosen, fit_options={"cores": 1, "draws": 20})
    assert [str(x.message) for x in caught] == list(result.warnings)
    assert "kappa = -1.0 the model cannot be fitted" in result.warnings[0]
    assert "kappa = 3.0 the chains have not converged" in result.warnings[1]
    with pytest.raises(lz.SpecificationError, match="Did you mean 'kappa'"):
        basic.sensitivity(assumptions=["kapa"])


def test_trimming_counts_people():
    class Fit:
        data = pd.DataFrame({"wage": [3.0, 1.0, np.nan, 2.0], "count": [148, 1, 50, 1]})

    [dropped], [blanked] = (trimming(Fit, blank).alternatives for blank in (False, True))
    assert dropped.data(Fit.data)["count"].tolist() == [148, 50]
    assert blanked.data(Fit.data)["wage"].isna().tolist() == [False, True, True, True]


@pytest.mark.parametrize(
    ("model", "left"),
    [
        (lz.BurdettMortensen(), True),
        (lz.BurdettMortensen(kappa=2.0), False),
        (lz.BurdettMortensen(None, "normal", 2.0), False),
        (lz.BurdettMortensen(priors={"kappa": 2}), False),
    ],
)
def test_a_model_knows_what_was_chosen(model, left):
    assert model == lz.BurdettMortensen()
    for same in model, copy.copy(model), pickle.loads(pickle.dumps(model)):
        assert same._left_at_default("kappa") == left


def test_a_default_that_decides_is_named_until_it_is_chosen(basic, fit, wages, tmp_path):
    chosen = fit(lz.BurdettMortensen(kappa=2, sample="offers"), wages, **RUN)
    for found in basic, chosen:
        found.save(tmp_path / "fit.nc")
        for same in found, lz.load(tmp_path / "fit.nc"):
            texts = repr(same), repr(same.summary().round(2)), same.summary()._repr_html_()
            assert {"kappa=2.0 is a default" in text for text in texts} == {found is basic}
    chosen.counterfactual(minimum_wage=150)
    with pytest.warns(lz.TrustWarning, match="is a default that you did not choose"):
        table = basic.counterfactual(minimum_wage=150)
    with pd.option_context("display.width", 200, "display.max_columns", 20):
        assert repr(table).split()[:3] == ["before", "after", "change"]
    assert table.columns[0] == "baseline"


@pytest.mark.parametrize(("flags", "said"), [([], True), (["--kappa", "2"], False)])
def test_a_flag_is_a_choice(wages, tmp_path, flags, said):
    wages.to_csv(path := tmp_path / "wages.csv", index=False)
    words = ["fit", "burdett-mortensen", str(path), "--seed", "1", "--cores", "1", "--quiet"]
    result = CliRunner().invoke(main, [*words, "--json", *flags], catch_exceptions=False)
    assert ("kappa=2.0 is a default" in " ".join(json.loads(result.stdout)["notes"])) == said


def received(policy):
    amounts = pd.Index(np.ravel(policy["benefit"]).astype(float), name="benefit")
    return pd.concat({x: pd.DataFrame({"read": [x]}) for x in amounts}, names=["benefit"])


@pytest.mark.parametrize(("means", "own"), [("change", 10), ("level", 60), ("factor", 1.2)])
@pytest.mark.parametrize(("meant", "given"), [("change", 10), ("level", 60), ("factor", 1.2)])
def test_each_name_means_one_thing(means, own, meant, given):
    policy = {(name := f"benefit_{meant}"): [given], "current_benefit": 50}
    table = under_benefit(means, policy, received)
    assert table["read"].item() == pytest.approx(own)
    assert table.index.unique(name).tolist() == [given]
    assert f"benefit_{means} means that" in repr(under_benefit(means, {"benefit": own}, received))


@pytest.mark.parametrize(
    ("policy", "in_force", "message"),
    [
        ({"benefit_level": 5}, None, "Give current_benefit"),
        ({"benefit_factor": 2}, 0.0, "no multiple"),
        ({"benefit_level": -1}, 5.0, "below 0"),
        ({"benefit_level": "a"}, 5.0, "must be a number"),
        ({"benefit": 1, "benefit_change": 1}, 5.0, "Give one of them"),
        ({"benefit": 1, "current_benefit": 4}, 5.0, "fitted with a benefit of 5"),
    ],
)
def test_a_benefit_that_cannot_be_read(policy, in_force, message):
    with pytest.raises(lz.SpecificationError, match=message):
        under_benefit("change", policy, received, in_force)


def test_the_elasticity_of_a_power():
    powers = np.array([0.4, 0.6])
    by_change = elasticity(lambda change: (50 + change) ** powers, 0.9, None, 100)
    by_factor = elasticity(lambda factor: (50 * factor) ** powers, 0.9, 50, 7, "factor")
    for table in by_change, by_factor:
        assert table["mean"].tolist() == pytest.approx([0.5, 0.01], rel=1e-3)
    assert "half the typical wage" in repr(by_change).replace("\n", " ")
