"""A fit against a hand-written model, in the smallest bulk ESS per second.

Four chains make 1,000 tuning steps and 1,000 draws each, on two cores. Times count tuning and leave
out compilation. A figure is the median of three runs, or of one if that takes over five seconds.
"""

import os
import statistics
import time
import warnings
from functools import partial

import arviz as az
import numpy as np
import nutpie

import laborzoo as lz
from benchmarks.measure import Ratio

CHAINS, CORES, DRAWS, LONG = 4, 2, 1000, 5.0
os.environ.setdefault("XLA_FLAGS", f"--xla_force_host_platform_device_count={CHAINS}")


def _speed(run, names):
    """``run`` takes a seed, and returns the draws and the seconds. Also gives the last summary."""
    speeds = []
    for seed in range(3):
        posterior, seconds = run(seed)
        summary = az.summary(posterior, var_names=names, round_to="none")
        speeds.append(summary["ess_bulk"].min() / seconds)
        if seconds > LONG:
            break
    return statistics.median(speeds), summary


def _timed(call):
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def ours(model, data, names, sampler="auto"):
    def run(seed):
        # R-hat is shown beside each figure.
        with warnings.catch_warnings(action="ignore", category=lz.TrustWarning):
            fit = model.fit(data, sampler, random_seed=seed, cores=CORES, quiet=True)
        return fit.idata, fit.sampling_seconds

    return _speed(run, names)


def growth(what, model, data, few):
    """The time that a default fit spends sampling all the rows, over that for the first few."""
    found = []
    for rows in (data, data.iloc[:few]):
        with warnings.catch_warnings(action="ignore", category=lz.TrustWarning):
            run = partial(model.fit, rows, cores=CORES, check=False, quiet=True)
            fits = [run(random_seed=0)]
            fits += [run(random_seed=s) for s in (1, 2) if fits[0].sampling_seconds < LONG]
        fit = sorted(fits, key=lambda fit: fit.sampling_seconds)[len(fits) // 2]
        found.append(
            (fit.sampling_seconds, f"`{fit.sampler}`{', not converged' * (not fit.converged)}")
        )
    detail = " over ".join(f"{seconds:.2f} s by {how}" for seconds, how in found)
    what = f"{what}: sampling {len(data):,} people, over {few:,}"
    return Ratio(what, found[0][0] / found[1][0], detail, at_most=2)


def by_nutpie(pymc_model, names, adaptations=("diag", "low_rank")):
    """With the mass matrix that does best."""
    compiled = nutpie.compile_pymc_model(pymc_model, var_names=names)
    options = {"draws": DRAWS, "tune": DRAWS, "chains": CHAINS, "cores": CORES}
    options |= {"progress_bar": False, "save_warmup": False}

    def run(adaptation, seed):
        return _timed(lambda: nutpie.sample(compiled, seed=seed, adaptation=adaptation, **options))

    return max((_speed(partial(run, x), names) for x in adaptations), key=lambda x: x[0])


def by_numpyro(numpyro_model, names):
    import jax
    import numpyro
    from numpyro.infer import MCMC, NUTS, init_to_feasible

    numpyro.enable_x64()
    kernel = NUTS(numpyro_model, init_strategy=init_to_feasible)

    def chain(key):
        mcmc = MCMC(kernel, num_warmup=DRAWS, num_samples=DRAWS, progress_bar=False)
        mcmc.run(key)
        return {name: mcmc.get_samples()[name] for name in names}

    def keys(seed):
        return jax.random.split(jax.random.PRNGKey(seed), CHAINS)

    compiled = jax.pmap(chain).lower(keys(0)).compile()

    def run(seed):
        draws, seconds = _timed(lambda: jax.device_get(compiled(keys(seed))))
        return az.from_dict({"posterior": draws}), seconds

    return _speed(run, names)


def versus(what, first, second, at_least=None):
    """The ratio of two speeds, with the largest gap between the posterior means in MC errors."""
    (speed, mine), (other_speed, theirs) = first, second
    theirs = theirs.set_axis(mine.index)  # The elements of a vector may have other labels.
    gap = (theirs["mean"] - mine["mean"]) / np.hypot(theirs["mcse_mean"], mine["mcse_mean"])
    detail = (
        f"{speed:,.0f} against {other_speed:,.0f} ESS/s; R-hat {mine['r_hat'].max():.3f} and "
        f"{theirs['r_hat'].max():.3f}; means within z = {gap.abs().max():.1f}"
    )
    return Ratio(what, speed / other_speed, detail, at_least=at_least)
