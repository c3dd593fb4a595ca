"""What a class feels: the time from starting Python to a summary of a first posterior.

A cold run has empty caches for Numba and PyTensor, and a warm run is the next one. The baseline is
the hand-written PyMC model, sampled by nutpie, and its cache holds the code for these very data.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import Ratio

OURS = """
import laborzoo as lz
wages = lz.datasets.load("cps1988_entrants")
lz.BurdettMortensen({extension!r}, priors="paper").fit(wages, random_seed=1, quiet=True).summary()
"""
BASELINE = """
import arviz as az, pandas as pd, pymc as pm
from benchmarks import baselines
wages = pd.read_parquet("laborzoo/data/files/cps1988_entrants.parquet")["wage"].to_numpy()
with baselines.{name}(wages) as model:
    names = [x.name for x in model.unobserved_RVs if x.ndim == 0]
    az.summary(pm.sample(chains=4, cores=2, random_seed=1, quiet=True, var_names=names))
"""


def cold_and_warm(script):
    times = []
    with tempfile.TemporaryDirectory() as cache:
        caches = {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
        for _ in range(2):
            began = time.perf_counter()
            command, root = [sys.executable, "-c", script], Path(__file__).parents[1]
            subprocess.run(command, cwd=root, env=os.environ | caches, check=True)
            times.append(time.perf_counter() - began)
    return times


def ratios():
    for extension, name in ((None, "basic"), ("productivity", "productivity")):
        ours = cold_and_warm(OURS.format(extension=extension))
        theirs = cold_and_warm(BASELINE.format(name=name))
        for state, mine, other, limit in zip(
            ("cold", "warm"), ours, theirs, (None, 0.5), strict=True
        ):
            detail = f"{mine:.1f} against {other:.1f} s"
            yield Ratio(f"Wait for the {name} model, {state}", mine / other, detail, at_most=limit)
