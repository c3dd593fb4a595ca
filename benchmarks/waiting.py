"""What a class feels: the time from starting Python to a summary of a first posterior.

A cold run has empty caches for Numba and PyTensor, and a warm run is the next one. The baseline is
a hand-written PyMC model, sampled by nutpie, and its cache holds the code for these very data.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import Ratio

OURS = """
import laborzoo as lz
wages, model = lz.datasets.load("cps1988_entrants"), lz.BurdettMortensen({!r}, priors="paper")
for rows in {}:
    fit = model.fit(wages[:rows], {!r}, random_seed=1, quiet=True)
    fit.summary()
    print(fit.compile_seconds)
"""
BASELINE = """
import arviz as az, pandas as pd, pymc as pm
from benchmarks import {0}
wages = pd.read_parquet("laborzoo/data/files/cps1988_entrants.parquet")["wage"].to_numpy()
with {0}.{1} as model:
    names = [x.name for x in model.unobserved_RVs if x.ndim == 0]
    az.summary(pm.sample(chains=4, cores=2, random_seed=1, quiet=True, var_names=names))
"""


def runs(script, count=4):
    """Each one's seconds, and the numbers that it printed. They share caches, empty at first."""
    with tempfile.TemporaryDirectory() as cache:
        caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        for _ in range(count):
            command = [sys.executable, "-c", f"{script}import time; print(time.time())"]
            began, root = time.time(), Path(__file__).parents[1]
            printed = subprocess.check_output(command, cwd=root, env=os.environ | caches)
            *numbers, ended = map(float, printed.split())
            yield ended - began, numbers


def cold_and_warm(script):
    cold, *warm = (seconds for seconds, _ in runs(script))
    return cold, statistics.median(warm)


def ratios():
    basic = cold_and_warm(BASELINE.format("baselines", "basic(wages)"))
    expert = cold_and_warm(BASELINE.format("compressed", "productivity_in_pymc(wages, 'offers')"))
    for extension, sampler, theirs in [
        (None, "auto", basic),
        ("productivity", "auto", expert),
        ("productivity", "nuts", expert),
    ]:
        ours = cold_and_warm(OURS.format(extension, [None], sampler))
        for state, mine, other, limit in zip(
            ("cold", "warm"), ours, theirs, (None, 0.5), strict=True
        ):
            what = f"Wait for the {extension or 'basic'} model by `{sampler}`, {state}"
            yield Ratio(what, mine / other, f"{mine:.1f} against {other:.1f} s", at_most=limit)
    [(_, (first, second))] = runs(OURS.format("productivity", [None, 700], "nuts"), 1)
    what = "Wait before NUTS samples 700 wages, over that for the first 1,188, cold"
    yield Ratio(what, second / first, f"{second:.1f} against {first:.1f} s", at_most=0.1)
