"""The Burdett–Mortensen samplers, on the 1,188 entrants' wages and under the paper's priors."""

import time
from functools import partial

import numpy as np

import laborzoo as lz
from benchmarks import baselines, race
from benchmarks.measure import Ratio
from laborzoo.replications.burdett_mortensen import CPS_ROUNDING

REPEATS = 7
BASELINES = {
    None: [baselines.basic],
    "productivity": [baselines.productivity, baselines.productivity_in_logs],
    "error": [baselines.error],
}


def against_baselines(wage):
    from benchmarks import numpyro_baselines

    for extension, candidates in BASELINES.items():
        model, label = lz.BurdettMortensen(extension, priors="paper"), extension or "basic"
        names = [name for name in model.priors if name != "kappa"]
        auto = race.ours(model, wage, names)
        best = max(
            (race.by_nutpie(build(wage), names, ["diag"]) for build in candidates),
            key=lambda x: x[0],
        )
        yield race.versus(f"{label}: `auto` against PyMC", auto, best, at_least=10)
        if build := getattr(numpyro_baselines, label, None):
            theirs = race.by_numpyro(partial(build, wage), names)
            yield race.versus(f"{label}: `auto` against NumPyro", auto, theirs)
        gibbs, nuts = (race.ours(model, wage, names, x) for x in ("gibbs", "nuts"))
        yield race.versus(f"{label}: `gibbs` against `nuts`", gibbs, nuts)


def sweep_timer(model, wage, sampler):
    """A function that goes on with one chain, and gives the time of a sweep."""
    with model.build(wage):
        [step] = model.gibbs_steps(sampler)
    start = step.vector(step.points.to_natural({value.name: 0.0 for value in step.vars}))
    rng, sweeper = np.random.default_rng(1), step.sweeper
    per_draw = max(sweeper.moves, 1) if model.mixing == "dirichlet" else 1
    sweeps = (20_000 if model.extension is None else 100) // per_draw

    def advance(tuning=False):
        nonlocal start
        began = time.perf_counter()
        start = sweeper.advance(rng, start, sweeps, tuning)[0][-1]
        return (time.perf_counter() - began) / (sweeps * per_draw)

    advance(tuning=True)
    return advance


def sweep_seconds(model, samples, sampler):
    """After tuning. The samples take turns, so that a slow spell of the machine slows them all."""
    timers = [sweep_timer(model, wage, sampler) for wage in samples]
    return np.median([[timer() for timer in timers] for _ in range(REPEATS)], axis=0)


def scaling(wage):
    """Ties are spread, so that ten copies of the wages hold ten times as many distinct ones."""
    wage, more = (
        lz.spread_ties(np.tile(wage, copies), CPS_ROUNDING, 1)["wage"] for copies in (1, 10)
    )
    for extension in BASELINES:
        parametric = lz.BurdettMortensen(extension, priors="paper")
        models = {extension or "basic": parametric}
        if extension:
            # Fixed at the paper's prior mean, N, so that the clusters grow with the data.
            for label, wide in ((", Dirichlet", False), (", Dirichlet, α = N", True)):
                pinned = (
                    {"concentration": lz.Prior("Gamma", alpha=1e6, beta=1e6, relative=True)}
                    if wide
                    else {}
                )
                models[extension + label] = lz.BurdettMortensen(
                    extension, "dirichlet", priors={**parametric.priors, **pinned}
                )
        [unit] = sweep_seconds(parametric, [wage], "gibbs-paper")
        for label, model in models.items():
            for sampler in ("gibbs-paper", "gibbs"):
                once, tenfold = sweep_seconds(model, (wage, more), sampler)
                dirichlet = model.mixing == "dirichlet"
                detail = f"{once * 1e6:,.1f} µs a sweep"
                what = f"{label}, `{sampler}`: a sweep on 10× the data"
                yield Ratio(what, tenfold / once, detail, at_most=15 if dirichlet else 12)
                if dirichlet:
                    what = f"{label}, `{sampler}`: a sweep, in parametric sweeps"
                    yield Ratio(what, once / unit, detail, at_most=20)


def ratios():
    wages = lz.datasets.load("cps1988_entrants")["wage"].to_numpy()
    yield from against_baselines(wages)
    yield from scaling(wages)
