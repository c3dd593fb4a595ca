"""The evidence of a Dirichlet-process model, whose likelihood cannot be computed.

Sequential Monte Carlo would lose its way from a vague prior π. So it starts from a stand-in q of
the same families, concentrated where the posterior is, and gives the evidence under q. The
fit's draws then convert that, since evidence(π) = evidence(q) / E[q(θ)/π(θ) | data, π].
"""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from laborzoo.arguments import whole_number
from laborzoo.errors import ConvergenceError, SpecificationError
from laborzoo.inference.evidence import Evidence, log_mean
from laborzoo.results.fit import Fit

from ..priors import Prior
from ..variables import mass_in_order
from .samplers import FAMILIES

_NARROWING = 0.8  # Keeps q's tails inside the posterior's, so that q/π has a finite variance.
_SPREAD_LIMIT = 1.5


def log_evidence(
    fit: Fit, rng: Generator, particles: int = 200, runs: int = 6, **others: Any
) -> Evidence:
    """Average independent runs, whose spread gives the standard error."""
    if others:
        raise SpecificationError(f"The method 'smc' does not take {', '.join(others)}.")
    particles, runs = whole_number("particles", particles, 2), whole_number("runs", runs, 2)
    problem, stand_ins = fit.model._problem_of(fit), _stand_ins(fit)
    sweeper = fit.model._sweeper(
        replace(problem, priors={**fit.priors, **stand_ins}), improved=True
    )

    def run(rng: Generator) -> float:
        draws = {name: q.scipy.rvs(particles, random_state=rng) for name, q in stand_ins.items()}
        return sweeper.log_evidence(rng, draws)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        estimates = np.array(list(pool.map(run, rng.spawn(runs))))
    if not np.isfinite(estimates).all():
        raise ConvergenceError("A run lost all of its particles. Raise particles.")
    ratios = np.exp(estimates - estimates.max())
    under_q, spread = estimates.max() + math.log(ratios.mean()), estimates.std(ddof=1)
    # With a few skewed runs the delta method understates the error. This is the lognormal's.
    run_error = math.sqrt(spread**2 / runs + spread**4 / (2 * (runs - 1)))

    log_ratio: Any = sum(
        q.scipy.logpdf(fit.scalar_draws[name])
        - fit.priors[name].scipy.logpdf(fit.scalar_draws[name])
        for name, q in stand_ins.items()
    )
    if "productivity" in fit.priors:
        log_ratio += math.log(
            mass_in_order(fit.priors["reservation_wage"], fit.priors["productivity"])
        )
    conversion, conversion_error = log_mean(log_ratio)
    warnings = (
        f"The runs of the evidence estimator differ widely (sd {spread:.1f} in logs), so the value "
        "is probably too low and its error is rough. Raise particles.",
    ) * bool(spread > _SPREAD_LIMIT)
    return Evidence(
        float(under_q - conversion), math.hypot(run_error, conversion_error), "smc", warnings
    )


def _stand_ins(fit: Fit) -> dict[str, Prior]:
    """For each parameter, a prior about as wide as its posterior given the other parameters."""
    names = [
        name for name, prior in fit.priors.items() if isinstance(prior, Prior) and name in FAMILIES
    ]
    draws = np.array(
        [
            fit.scalar_draws[n].ravel()
            if FAMILIES[n] == "Normal"
            else np.log(fit.scalar_draws[n]).ravel()
            for n in names
        ]
    )
    spreads = _NARROWING / np.sqrt(np.diag(np.linalg.inv(np.atleast_2d(np.cov(draws)))))
    stand_ins = {}
    for name, centre, spread in zip(names, np.median(draws, axis=1), spreads, strict=True):
        family = FAMILIES[name]
        if family in ("Normal", "LogNormal"):
            stand_ins[name] = Prior(family, mu=centre, sigma=spread)
        else:  # The log of a gamma variable has a variance of about 1/shape + 1/(2 shape²).
            power = -2 if family == "GammaPrecision" else 1
            shape = 1 / (power * spread) ** 2 + 0.5
            stand_ins[name] = Prior(
                family, alpha=shape, beta=(shape - 1 / 3) / math.exp(power * centre)
            )
    return stand_ins
