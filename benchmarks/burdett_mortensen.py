"""Speed of the Burdett–Mortensen samplers, as ratios measured in one run on an idle machine.

Times leave out compilation, and count tuning and the making of the ArviZ container.
"""

import statistics
import time
import warnings

import arviz as az
import numpy as np
import nutpie

import laborzoo as lz
from benchmarks import baselines
from laborzoo.lab.koop import CPS_ROUNDING

REPEATS, CORES = 3, 2
BASELINES = {
    None: [baselines.basic],
    "productivity": [baselines.productivity, baselines.productivity_in_logs],
    "error": [baselines.error],
}


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def baseline_speed(build, wage, ours):
    """The median ESS per second, the worst R-hat, and the worst gap to our means in MC errors."""
    names = [name for name in ours.priors if name != "kappa"]
    compiled, speeds, r_hats, gaps = (
        nutpie.compile_pymc_model(build(wage), var_names=names),
        [],
        [],
        [],
    )
    for seed in range(REPEATS):
        began = time.perf_counter()
        idata = nutpie.sample(
            compiled,
            draws=1000,
            tune=1000,
            chains=4,
            cores=CORES,
            seed=seed,
            progress_bar=False,
            save_warmup=False,
        )
        seconds = time.perf_counter() - began
        theirs, mine = (
            az.summary(idata, var_names=names, round_to="none"),
            ours.summary().loc[names],
        )
        speeds.append(theirs["ess_bulk"].min() / seconds)
        r_hats.append(theirs["r_hat"].max())
        gaps.append(
            ((theirs["mean"] - mine["mean"]) / np.hypot(theirs["mcse_mean"], mine["mcse_mean"]))
            .abs()
            .max()
        )
    return statistics.median(speeds), max(r_hats), max(gaps)


def against_baselines(wage):
    heading(
        "extension",
        "auto, ESS/s",
        "baseline, ESS/s",
        "ratio (target ≥ 10)",
        "baseline's R-hat",
        "worst z",
    )
    for extension, candidates in BASELINES.items():
        model = lz.BurdettMortensen(extension, priors="paper")
        fits = [
            model.fit(wage, random_seed=seed, cores=CORES, quiet=True) for seed in range(REPEATS)
        ]
        ours = statistics.median(
            fit.summary()["ess_bulk"].min() / fit.sampling_seconds for fit in fits
        )
        theirs, r_hat, gap = max(baseline_speed(build, wage, fits[0]) for build in candidates)
        row(
            extension,
            f"{ours:,.0f}",
            f"{theirs:,.0f}",
            f"{ours / theirs:.1f}",
            f"{r_hat:.3f}",
            f"{gap:.1f}",
        )


def sweep_seconds(model, wage, sampler):
    """The time of one sweep, after tuning."""
    with model.build(wage):
        [step] = model.gibbs_steps(sampler)
    start = step.vector(step.points.to_natural({value.name: 0.0 for value in step.vars}))
    rng, sweeper, times = np.random.default_rng(1), step.sweeper, []
    per_draw = max(sweeper.moves, 1) if model.mixing == "dirichlet" else 1
    sweeps = (20_000 if model.extension is None else 200) // per_draw
    for repeat in range(1 + REPEATS):
        began = time.perf_counter()
        start = sweeper.advance(rng, start, sweeps, repeat == 0)[0][-1]
        times.append((time.perf_counter() - began) / (sweeps * per_draw))
    return statistics.median(times[1:])


def scaling(wage):
    """Ties are spread, so that ten copies of the wages hold ten times as many distinct ones."""
    wage, more = (
        lz.spread_ties(np.tile(wage, copies), CPS_ROUNDING, 1)["wage"] for copies in (1, 10)
    )
    heading(
        "model",
        "sampler",
        "sweep, µs",
        "at 10× the data",
        "target",
        "in parametric sweeps (target ≤ 20)",
    )
    for extension in BASELINES:
        parametric = lz.BurdettMortensen(extension, priors="paper")
        models = {str(extension): parametric}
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
        unit = sweep_seconds(parametric, wage, "gibbs-paper")
        for label, model in models.items():
            for sampler in ("gibbs-paper", "gibbs"):
                once, tenfold = (sweep_seconds(model, data, sampler) for data in (wage, more))
                dirichlet = model.mixing == "dirichlet"
                row(
                    label,
                    sampler,
                    f"{once * 1e6:,.1f}",
                    f"{tenfold / once:.1f}×",
                    "≤ 15×" if dirichlet else "≤ 12×",
                    f"{once / unit:.1f}" if dirichlet else "",
                )


if __name__ == "__main__":
    # The error model always warns that its error's mean is not identified.
    warnings.filterwarnings("ignore", "The data did not move error_mean", lz.TrustWarning)
    wages = lz.datasets.load("cps1988_entrants")["wage"].to_numpy()
    against_baselines(wages)
    scaling(wages)
