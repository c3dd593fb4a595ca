from dataclasses import replace

import numpy as np
import pytest

import laborzoo as lz
from laborzoo.models.ccp_search.checks import caveats
from laborzoo.replications.ccp_search import PARAMS
from laborzoo.results.diagnostics import variable_of
from tests.models.ccp_search import example
from tests.models.ccp_search.example import ONE_TYPE


def test_a_counterfactual_names_the_defaults_that_decide_it(quietly):
    fit = replace(example.saved(quietly), model=example.model())  # An old file claims no defaults.

    def named(**policy):
        with pytest.warns(lz.TrustWarning) as caught:
            fit.counterfactual(**policy)
        text = " ".join(str(warning.message) for warning in caught)
        return {x.name for x in fit.assumptions if f"Pass {x.name}=" in text}

    assert named(benefit_factor=1.2) == {"discount_rate", "acceptance_shift"}
    assert named(benefit_days=20, acceptance_shift=0) == {"assistance"}
    assert "ordered logit" in " ".join(fit.summary().attrs["notes"])


def test_rounded_durations_are_a_caveat():
    model, spells = example.model(1), example.careers(np.random.default_rng(1), 500, ONE_TYPE)
    weeks = spells.assign(duration=np.ceil(spells["duration"] * 365 / 7) * 7 / 365)
    assert "look rounded" in caveats(model._problem(weeks).data)[0]
    for exact in (spells, spells[spells["id"] < 40]):
        assert caveats(model._problem(exact).data) == []


@pytest.mark.slow
def test_sensitivity_finds_what_is_declared(fit, quietly):
    """On a register of the paper's commoner type."""
    model = lz.CCPSearch(minimum_wage=1726)
    counts = model.aggregate(model.simulate(example.first_type(PARAMS), 1_000_000, 1))
    result = fit(model, counts, draws=100, tune=200, chains=1, cores=1)
    options = {"cores": 1, "tune": 200}
    for policy in {"benefit_factor": 1.2}, {"benefit_days": 180}:
        table = quietly(result.sensitivity, fit_options=options, **policy).table
        for assumption in result.assumptions:
            rows = table[table["decides"] & (table["assumption"] == assumption.name)]
            found = set(map(variable_of, rows.index.unique("quantity")))
            applies = not assumption.policies or policy.keys() & assumption.policies
            effects = {f"change in {name}" for name in assumption.effects if applies}
            assert {*assumption.decides, *effects} <= found
            assert effects or "change in days_unemployed" not in found
