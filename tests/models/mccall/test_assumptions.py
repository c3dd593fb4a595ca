"""What a fit says that it rests on, against what moves when it is fitted again."""

import numpy as np
import pandas as pd
import pytest

import laborzoo as lz
from tests.models.alarms import SHORT
from tests.models.mccall.test_model import ECONOMIES, TRUTH

BOTH = ["duration", "wage"]


def named(fit):
    return {x.name: x for x in fit.assumptions}


@pytest.fixture(scope="module")
def weekly():
    rng = np.random.default_rng(0)
    wage = 100 + rng.exponential(300, 1000)
    return pd.DataFrame({"duration": rng.geometric(0.1, 1000), "wage": wage})


def test_defaults_that_decide_are_named_unless_they_were_chosen(fit, weekly):
    default = fit(lz.McCall(), weekly, **SHORT).quiet()
    with pytest.warns(lz.TrustWarning) as caught:
        default.counterfactual(benefit=50)
    for said in (str([str(x.message) for x in caught]), str(default.summary().attrs["notes"])):
        assert all(x in said for x in ("discount=0.9 ", "separation=0.0 ", "offers='exponential'"))
    chosen = fit(lz.McCall("exponential", 0.9, separation=0), weekly, **SHORT).quiet()
    chosen.counterfactual(benefit=50)
    assert not chosen.summary().attrs.get("notes")
    assert not fit(lz.McCall(), weekly[["duration"]], **SHORT).assumptions


def test_patience_sets_the_effect_of_benefits(fit, quietly, weekly):
    """dr/dy = 1/(1 + kλ), so a benefit moves an impatient searcher some 50 times as far."""
    result = fit(lz.McCall(), weekly, **SHORT)
    table = quietly(result.sensitivity, assumptions=["discount"], benefit_change=1).table
    row, hazard = (
        table.loc["change in reservation_wage", "discount = 0.999"],
        1 / weekly["duration"].mean(),
    )
    error = 4 / np.sqrt(len(weekly))  # Four posterior sds of the hazard.
    assert row["estimate"] == pytest.approx(1 / (1 + 9 * hazard), rel=error)
    assert row["under"] == pytest.approx(1 / (1 + 999 * hazard), rel=error)


def test_the_family_and_not_patience_separates_arrival_from_acceptance(weekly, quietly):
    wage, hazard = weekly["wage"], 1 / weekly["duration"].mean()
    extrapolated = hazard * np.exp(wage.min() / (wage.mean() - wage.min()))
    for options in {"discount": 0.1}, {"discount": 0.999}, {"separation": 0.3}:
        assert quietly(lz.McCall(**options).mle, weekly).params["arrival"] == pytest.approx(
            extrapolated
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fixed", "columns"),
    [([], BOTH), (["income"], BOTH), (["income"], ["wage"]), (["arrival"], ["wage"])],
)
def test_what_is_declared_is_what_sensitivity_finds(fit, quietly, fixed, columns):
    truth = ECONOMIES["gamma"] | {"income": -3.0}
    model = lz.McCall("gamma", separation=0.05, priors={name: truth[name] for name in fixed})
    result = fit(model, model.simulate(truth, 4000, 1)[columns], **SHORT)
    names = ["discount", "separation", "offers"]
    table = quietly(result.sensitivity, assumptions=names, benefit_change=1).table.reset_index()
    reported = {
        *result.summary().index,
        *table["quantity"][table["quantity"].str.contains("change")],
    }
    for name in names:
        found = {*table.query("decides and assumption == @name")["quantity"]} & reported
        own = named(result)[name]
        declared = {*own.decides, *(f"change in {x}" for x in own.effects)}
        assert declared <= found
        if not fixed:  # Each family has a rate of its own.
            assert found - declared <= ({"offer_rate"} if name == "offers" else set())


@pytest.mark.slow
def test_every_alternative_can_be_fitted(fit, quietly):
    model = lz.McCall(formulas={"offer_rate": "~ x"})
    data = model.simulate(TRUTH | {"offer_rate_effects": [0.3]}, 40, 1, covariates={"x": [0, 1]})
    result = fit(model, data, **SHORT | {"draws": 50, "tune": 50})
    names = list(named(result))
    assert names == ["discount", "separation", "offers", "measurement_error", "trimming"]
    found = quietly(result.sensitivity, assumptions=names)
    assert not [text for text in found.warnings if "cannot be fitted" in text]
    assert found.table.index.unique("alternative").size == 9
    assert "log_offer_mean" in named(result)["offers"].alternatives[1].options["formulas"]


@pytest.mark.parametrize("offers", ECONOMIES)
def test_everything_reported_has_a_meaning(offers):
    model = lz.McCall(offers, measurement_error=True, separation=0.02)
    description = model._describe()
    reported = {*model.priors, *model.solve(ECONOMIES[offers] | {"error_sd": 0.1})}
    assert reported <= description.terms.keys()
    assert all(x in str(description.equations) for x in (offers, "δ = 0.02", "β = 0.9", "tau"))
