"""Career choice, on 500 people simulated over 40 periods from Keane and Wolpin's first set.

The model has degree 3, and everything runs on one core. A sweep is timed from a state in the
posterior, against ``geweke_keane_baseline``, which must leave the latent variables with the same
spread. For ESS per second both samplers continue the same two tuned chains for the same time, so
neither pays for warm-up, and the ESS is the smallest bulk ESS over all parameters. An ESS below
about ten says only that the chains have not met, and flatters the sampler. Time and memory at scale
are those of a short one-chain fit in a fresh process, and memory includes Python and PyMC.
"""

import multiprocessing
import re
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from functools import partial
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd

import laborzoo as lz
from benchmarks.geweke_keane_baseline import NumpySweep
from benchmarks.measure import Ratio, side_by_side
from laborzoo.models.geweke_keane.samplers import in_memory
from laborzoo.step_methods.geweke_keane.blocks import BLOCKS
from laborzoo.step_methods.geweke_keane.state import Panel, State

PEOPLE, TUNE, SECONDS = 500, 250, 100


def ratios() -> Iterator[Ratio]:
    model, program, rng = lz.GewekeKeane(), lz.KeaneWolpin.published(1), np.random.default_rng(1)
    problem = model._problem(data := program.simulate(PEOPLE, rng))
    panel = model._panel(problem)
    chains = [in_memory(panel, improved=True) for _ in range(2)]
    starts = [np.concatenate([x.ravel() for x in chain.start(rng).values()]) for chain in chains]
    starts = [c.advance(rng, x, TUNE, True)[0][-1] for c, x in zip(chains, starts, strict=True)]
    yield from _sweeps(panel, chains[0].state, rng)

    papers = [in_memory(panel, improved=False) for _ in chains]
    for paper, chain in zip(papers, chains, strict=True):
        paper.state = deepcopy(chain.state)
    rates, details = [], []
    for name, sweepers in {"gibbs": chains, "gibbs-paper": papers}.items():
        began, blocks, points = time.perf_counter(), [], starts
        while (spent := time.perf_counter() - began) < 2 * SECONDS:
            pairs = zip(sweepers, points, strict=True)
            blocks.append(np.array([s.advance(rng, x, 10, False)[0] for s, x in pairs]))
            points = blocks[-1][:, -1]
        kept, draws = np.concatenate(blocks, axis=1), 10 * len(blocks)
        least = min(az.ess(x, method="bulk") for x in np.moveaxis(kept, -1, 0))
        rates.append(least / spent)
        details.append(f"`{name}`: {least:.1f} from 2 × {draws:,} sweeps in {spent:.0f} s")
    what = "Smallest ESS per second, `gibbs` over `gibbs-paper`"
    yield Ratio(what, rates[0] / rates[1], "; ".join(details), at_least=5)

    small, large = (_in_a_new_process(x) for x in (data, program.simulate(10 * PEOPLE, rng)))
    yield Ratio("Peak memory of a fit", small[1], "500 × 40", at_most=1000, unit=" MB")
    for k, (what, unit) in enumerate([("Time", "s"), ("Memory", "MB")]):
        detail = f"{large[k]:.1f} {unit} over {small[k]:.1f} {unit}"
        yield Ratio(f"{what} at ten times the people", large[k] / small[k], detail, at_most=12)


def _sweeps(panel: Panel, start: State, rng: np.random.Generator) -> Iterator[Ratio]:
    def compiled(rng: np.random.Generator, state: State) -> None:
        for block in BLOCKS:
            block(rng, state, panel)

    def settled(sweep: Callable[..., None]) -> tuple[Callable[[], None], np.ndarray]:
        state = deepcopy(start)
        for _ in range(20):
            sweep(rng, state)
        spread = np.r_[state.log_wage.std(axis=0), state.value[:, :-1].std(axis=0)]
        return partial(sweep, rng, state), spread

    call, expected = settled(compiled)
    for tuned, name in ((False, "NumPy with SciPy's `truncnorm`"), (True, "hand-tuned NumPy")):
        baseline, spread = settled(NumpySweep(panel, tuned))
        np.testing.assert_allclose(spread, expected, rtol=0.05)
        ours, theirs = side_by_side([call, baseline])
        detail = f"{1000 * theirs:.1f} ms over {1000 * ours:.1f} ms"
        yield Ratio(f"A sweep of the six blocks, against {name}", theirs / ours, detail, at_least=5)


def _in_a_new_process(data: pd.DataFrame) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_short_fit, data).result()


def _short_fit(data: pd.DataFrame) -> tuple[float, float]:
    """Its seconds, and the process's peak megabytes, which only Linux reports in this way."""
    run = partial(lz.GewekeKeane().fit, chains=1, random_seed=1, quiet=True)
    with warnings.catch_warnings(action="ignore", category=lz.TrustWarning):
        run(data[data["id"] <= 100], draws=1, tune=1)  # Loads the kernels.
        fit = run(data, draws=10, tune=40)
    [peak] = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return fit.sampling_seconds + fit.compile_seconds, int(peak) * 1024 / 1e6
