"""The laboratory aimed at our own models, through nothing but what a user can call."""

import pytest

import laborzoo as lz
from tests.models.ccp_search import example
from tests.models.geweke_keane.test_posteriors import ONE_OCCUPATION, few_careers

P = lz.Prior
SHORT = {"draws": 300, "tune": 200}


def mccall():
    priors = {"arrival": P("Beta", alpha=3, beta=5), "income": P("Normal", mu=-0.7, sigma=1)}
    return lz.McCall(priors=priors | {"offer_rate": P("LogNormal", mu=0, sigma=0.4)}), {}


def equilibrium():
    fixed = {"leisure": [0.6, 1.0], "exit_rate": 0.01, "error_sd": 0.1, "log_productivity_sd": 0.3}
    free = {
        "alpha": P("Beta", alpha=6, beta=6),
        "log_productivity_mean": P("Normal", mu=0.2, sigma=0.2),
    }
    return lz.AlbrechtAxell(2, discount=0.95, priors=fixed | free), {}


def mixture():
    priors = {"arrival": P("Beta", alpha=4, beta=4), "offer_probs": P("Dirichlet", a=4)}
    return lz.AlbrechtAxell(2, False, priors=priors), {}


def careers():
    """Some simulated panels are refused, because nobody in them stays at home."""
    return ONE_OCCUPATION, {"data": few_careers(), "replications": 220}


def register():
    free = {"switching_cost": P("Normal", mu=0.8, sigma=0.3), "shares": P("Dirichlet", a=4)}
    model = example.model(priors=example.PARAMS | free)
    return model, {"data": model.simulate(example.PARAMS, 60, random_seed=1)}


CASES = {
    ("Burdett–Mortensen, basic", "nuts"): lambda: (lz.BurdettMortensen(), {}),
    ("McCall, §2f", "nuts"): mccall,
    ("Albrecht–Axell, unrestricted", "gibbs"): mixture,
    ("Albrecht–Axell, equilibrium", "nuts"): equilibrium,
    ("Geweke–Keane", "gibbs"): careers,
    ("CCP search, two types", "gibbs"): register,
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "sampler"), CASES)
def test_simulation_based_calibration(name, sampler, quietly, validated):
    model, design = CASES[name, sampler]()
    options = {"random_seed": 1, "executor": "serial", "quiet": True, "replications": 200}
    result = quietly(lz.calibrate, model, sampler, **options | SHORT | design)
    print(result)
    worst = result.table["excursion"].max()
    detail = f"SBC on {len(result.ranks)} data sets, {worst:.0%} of the band"
    validated(name, sampler, "joint", detail)
    assert result.passed
    assert len(result.ranks) >= 200
    assert "log_likelihood" in result.table.index
