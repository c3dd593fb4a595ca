"""Against an expert's compressed model, and the cost of more data."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm

import laborzoo as lz
from benchmarks import compressed, race

FIRMS = {"reservation_wage": 100, "log_productivity_mean": 6.0, "log_productivity_sd": 0.4}
ERROR = {"error_sd": 30, "error_mean": 0}
SEARCH = {"log_offer_mean": 0, "log_offer_sd": 0.5, "arrival": 0.4, "income": 0.5, "error_sd": 0.1}


def from_parts(wage, sample):
    with pm.Model() as model:
        r, mean, sd = compressed.koops_priors(wage)
        lz.MixedEquilibriumWage("wage", r, pm.LogNormal.dist(mean, sd), 2, sample, observed=wage)
    return model


def against_an_expert():
    wage, names = lz.datasets.load("cps1988_entrants")["wage"].to_numpy(), [*FIRMS]
    for sample in ("offers", "earnings"):
        model = lz.BurdettMortensen("productivity", sample=sample, priors="paper")
        best = max(
            race.by_nutpie(compressed.productivity_in_pymc(wage, sample), names),
            race.by_numpyro(partial(compressed.productivity_in_numpyro, wage, sample), names),
            key=lambda x: x[0],
        )
        for sampler, target in {"auto": 3, "nuts": 1}.items():
            ours = race.ours(model, wage, names, sampler)
            yield race.versus(f"Productivity, {sample}: `{sampler}`", ours, best, at_least=target)
        if sample == "offers":
            own = race.by_nutpie(from_parts(wage, sample), names, ["diag"])
            yield race.versus("Productivity, offers: from the public parts", own, best, at_least=1)


def fifty_one_states():
    """With 640 wages each, about as many as the CPS has for one level of schooling in a year."""
    pooled, rng = ("reservation_wage", "log_productivity_mean"), np.random.default_rng(1)
    model = lz.BurdettMortensen("productivity", formulas=dict.fromkeys(pooled, "~ (1 | state)"))
    truth = FIRMS | {
        "reservation_wage_by_state": 100 * rng.lognormal(0, 0.15, 51),
        "log_productivity_mean_by_state": rng.normal(6, 0.15, 51),
    }
    people = pd.DataFrame({"state": np.tile(np.arange(51), 6400)})
    data = model.simulate(truth, len(people), rng, covariates=people)
    return race.growth("Productivity in 51 states, simulated", model, data, len(data) // 10)


def ratios():
    yield from against_an_expert()
    yield fifty_one_states()
    one_market = {"reservation_wage": 100, "productivity": 600}
    for label, model, truth in [
        ("Productivity", lz.BurdettMortensen("productivity"), FIRMS),
        ("Error", lz.BurdettMortensen("error"), one_market | ERROR),
        ("Both", lz.BurdettMortensen("both"), FIRMS | ERROR),
        ("McCall with error", lz.McCall("lognormal", 0.95, measurement_error=True), SEARCH),
    ]:
        data = model.simulate({n: x for n, x in truth.items() if n in model.priors}, 100_000, 1)
        assert np.unique(data["wage"]).size == len(data)
        yield race.growth(f"{label}, simulated", model, data, 1000)
