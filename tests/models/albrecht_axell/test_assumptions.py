"""What a fit declares that its assumptions decide, against what fitting again finds."""

import pytest

import laborzoo as lz
from laborzoo.results.diagnostics import variable_of
from tests.models.albrecht_axell.test_check import at

SHORT = {"draws": 300, "tune": 200, "chains": 2, "cores": 1}
ECONOMY = {"leisure": [100, 260], "shares": [0.6, 0.4], "alpha": 0.6, "exit_rate": 0.01}
ECONOMY |= {"log_productivity_mean": 5.4, "log_productivity_sd": 0.15, "error_sd": 0.02}


def decided(sensitivity, name):
    rows = sensitivity.table.query("assumption == @name and decides")
    return set(rows.index.get_level_values("quantity"))


def test_what_was_never_chosen_is_named_unasked():
    data = lz.AlbrechtAxell(2).simulate(ECONOMY, 20, random_seed=1)
    default, chosen = (
        at(lz.AlbrechtAxell(2, **x), ECONOMY, data) for x in ({}, {"discount": 0.999})
    )
    assert "decides leisure" in default.summary().attrs["notes"][0]
    with (
        pytest.warns(lz.TrustWarning, match="discount=0.999 is a default .* effect on welfare"),
        pytest.warns(lz.TrustWarning, match="matching_exponent=2.0 is a default .* on arrival"),
    ):
        default.model.counterfactual(default, minimum_wage=230)
    assert "can reverse the sign" in str(chosen.counterfactual(benefit_level=5).attrs["notes"])
    assert "can reverse the sign" in str(chosen.table("elasticity").attrs["notes"])
    blind = at(chosen.model, ECONOMY, data.drop(columns="exited"))
    assert blind.table("outcomes")["mean"].isna().tolist().count(True) == 1


@pytest.mark.slow
def test_the_types_decide_the_mixture_and_the_exit_rate_unemployment(nlsy, fit, quietly):
    result = fit(lz.AlbrechtAxell(2, False), nlsy, **SHORT)
    assert result.table("outcomes").loc["unemployment"].isna().all()
    chosen = {"types": None, "exit_rate": [1 / 2080]}
    found = quietly(result.sensitivity, assumptions=chosen, fit_options={"cores": 1})
    [types] = [x for x in result.assumptions if x.name == "types"]
    declared = {*types.decides} & {*map(variable_of, result.summary().index)}
    compared = {*map(variable_of, found.table.query("assumption == 'types'").index.unique(0))}
    assert declared & compared == {"arrival"}  # The rest are by type, and change their meaning.
    assert decided(found, "types") == {"arrival", "mean_duration"}
    assert found.table.loc["unemployment"].query("assumption == 'exit_rate'")["under"].item() > 0.04
    assert "notes" not in result.summary().attrs
    three = fit(lz.AlbrechtAxell(equilibrium=False), nlsy, **SHORT | {"draws": 4000})
    assert "types=3 is a default" in three.summary().attrs["notes"][0]
    assert "very long waits" in quietly(three.table, "outcomes").attrs["notes"][1]


@pytest.mark.parametrize(
    "options",
    [{}, {"equilibrium": False}, {"types": 5, "shares": "binomial", "leisure": "polynomial"}],
)
def test_every_quantity_is_described(options):
    model = lz.AlbrechtAxell(**options)
    outcomes = lz.AlbrechtAxell(2).outcomes(ECONOMY).index
    assert {*model._parameters(), *model._derived_names(), *outcomes} <= {*model._describe().terms}


@pytest.mark.slow
def test_the_discount_decides_leisure_welfare_and_the_effects_of_a_benefit(fit, quietly):
    data = lz.AlbrechtAxell(2, discount=0.98).simulate(ECONOMY, 500, random_seed=1)
    known = {name: ECONOMY[name] for name in ("log_productivity_sd", "error_sd", "exit_rate")}
    smc = {"sampler": "smc", "draws": 200, "chains": 2, "cores": 1, "starts": 8, "moves": 6}
    result = fit(lz.AlbrechtAxell(2, discount=0.98, priors=known), data, **smc)
    assert not result.misfit
    policy = {"minimum_wage": [0, 215], "benefit_change": [0, 5]}
    found = quietly(result.sensitivity, assumptions={"discount": [0.92]}, fit_options=smc, **policy)
    rows, declared = decided(found, "discount"), result.assumptions[0]
    levels = {x for x in rows if not x.startswith("change in")}
    assert levels == {"leisure[0]", "elasticity", "semi_elasticity"}
    assert "leisure" in declared.decides
    of_minimum = {x.split(",")[0] for x in rows if x.endswith("215.0, benefit_change = 0.0")}
    assert of_minimum == {f"change in {name}" for name in declared.effects}
    row = found.table.loc["change in lowest_wage, minimum_wage = 0.0, benefit_change = 5.0"]
    assert row["upper"].item() < 0 < row["under"].item()
