"""What the automatic check adds to a default fit, over its allowance.

The allowance is half a second, or a tenth of the fit if that is more. The check is timed on its
first run in this process for each model, and the fit once its kernels are compiled.
"""

import time
import warnings
from functools import partial

import laborzoo as lz
from benchmarks import mccall
from benchmarks.measure import Ratio
from laborzoo.replications import ccp_search
from laborzoo.results.check import cheap_check


def cases():
    entrants, spells = map(lz.datasets.load, ("cps1988_entrants", "nlswork_spells"))
    yield "Burdett–Mortensen, basic", lz.BurdettMortensen(), entrants
    yield (
        "Burdett–Mortensen, productivity",
        lz.BurdettMortensen("productivity", sample="earnings"),
        entrants,
    )
    yield "McCall", lz.McCall(), spells
    yield "McCall, simulated", mccall.MODEL, mccall.MODEL.simulate(mccall.TRUTH, 100_000, 1)
    yield "Flinn–Heckman", lz.FlinnHeckman(), lz.datasets.load("nlswork_labour_force")
    yield "Job ladder", lz.JobLadder(), lz.datasets.load("nlswork_panel")
    durations = lz.datasets.load("nlsy_durations")
    yield "Albrecht–Axell", lz.AlbrechtAxell(types=2, equilibrium=False), durations
    careers = lz.KeaneWolpin.published(1, nodes=256).simulate(50, 1)
    yield "Geweke–Keane, simulated", lz.GewekeKeane(degree=2), careers
    register = ccp_search.MODEL.simulate(ccp_search.PARAMS, 2000, 1)
    yield "CCP search, simulated", ccp_search.MODEL, register


def timed(call):
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def ratios():
    for name, model, data in cases():
        run = partial(model.fit, data, random_seed=1, quiet=True, check=False)
        with warnings.catch_warnings(action="ignore", category=lz.TrustWarning):
            run(draws=5, tune=5, chains=1)
            fit, fitting = timed(run)
        said, checking = timed(partial(cheap_check, partial(model._shares, fit.quiet())))
        assert not [text for text in said if "could not be checked" in text], said
        detail = f"{checking:.2f} s on a fit of {fitting:.1f} s, with {fit.units:,} people"
        yield Ratio(name, checking / max(0.5, fitting / 10), detail, at_most=1)
