"""The independence sampler of Tierney (1994), for a posterior of a few dimensions.

Its proposals do not depend on where a chain is, so all of them are evaluated together. A point's
weight is its posterior density over its proposal density, and a chain moves with the ratio of the
new weight to the old. That is exact for any proposal, and quick if no weight is large.
"""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from numpy.random import Generator
from scipy import special
from threadpoolctl import threadpool_limits

from laborzoo.errors import SamplerError
from laborzoo.step_methods.chains import OPTIONS, posterior_tree
from laborzoo.step_methods.points import PointMap

from .batched import Batched
from .proposal import Proposal, at_peak, fitted

MOST_DIMENSIONS = 30
_EFFICIENCIES = 0.85, 0.7, 0.6, 0.5, 0.4, 0.35, 0.3, 0.25  # What ends each round of tuning.
_TAIL, _MOST_STEPS = 3.5, 6  # Steps between draws are added until each has so much tail weight.
_LONGEST_STAY = 8  # They are also added until no one proposal is expected to be so many draws.
_HEAVY = 20  # A weight, for each step between draws. It holds a chain for so many draws.
_MOST_HEAVY = 0.002  # The share of the posterior that may have such weights.
_MOST_FAILED = 0.01
_INSTEAD = "Use sampler='nuts'."


class Round(NamedTuple):
    """Proposals, their log posterior densities, and the logs of their weights."""

    points: np.ndarray
    heights: np.ndarray
    logs: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        """Of the posterior, by importance sampling."""
        return special.softmax(self.logs)

    @property
    def worth(self) -> float:
        """In independent draws."""
        return float(1 / (self.shares @ self.shares))

    @property
    def tail_weight(self) -> float:
        """The mean weight, in units of that of all, over the heaviest twentieth of the posterior.

        It is about the number of steps for which a chain sticks there.
        """
        shares = np.sort(self.shares)[::-1]
        shares = shares[: np.searchsorted(shares.cumsum(), 0.05) + 1]
        return float(self.logs.size * shares @ shares / shares.sum())


def sample(draws: int, tune: int, chains: int, rng: Generator, **options: Any) -> xr.DataTree:
    """Sample the model in context. A ``SamplerError`` says that no proposal covers it."""
    if others := sorted(options.keys() - OPTIONS):
        raise SamplerError(f"This sampler does not take {', '.join(others)}. {_INSTEAD}")
    model = pm.modelcontext(None)
    if model.discrete_value_vars or _size(model) > MOST_DIMENSIONS:
        raise SamplerError(
            f"This sampler takes at most {MOST_DIMENSIONS} unknowns, all continuous. {_INSTEAD}"
        )
    density, to_natural = Batched.of(model), PointMap(model, model.free_RVs, batch=2).to_natural
    counts, began = {"evaluations": 0, "failed_evaluations": 0}, time.perf_counter()

    def log_density(x: np.ndarray) -> np.ndarray:
        """Far in a tail the arithmetic can fail. Such a proposal is rejected, and counted."""
        found = density(x, pool)
        counts["evaluations"] += len(x)
        counts["failed_evaluations"] += int((~(found < np.inf)).sum())
        return np.where(found < np.inf, found, -np.inf)

    # The matrices are small, so BLAS's own threads would only get in the way.
    with threadpool_limits(1), ThreadPoolExecutor(options.get("cores") or os.cpu_count()) as pool:
        tuning, final = _rounds(log_density, density.centre, tune // 2, draws * chains, rng)
    if counts["failed_evaluations"] > _MOST_FAILED * counts["evaluations"]:
        raise SamplerError(f"The log density is NaN at many proposals. {_INSTEAD}")

    starts = rng.choice(tuning.logs.size, chains, p=tuning.shares)
    held = _walk(tuning.logs[starts], final.logs.reshape(chains, -1), rng)
    moved = (held == np.arange(1, held.shape[1] + 1)).reshape(chains, draws, -1)
    offered = np.hstack([tuning.points[starts, None], final.points.reshape(*held.shape, -1)])
    kept = np.take_along_axis(offered, held.reshape(moved.shape)[..., -1:], axis=1)
    natural = to_natural(density.split(kept))
    seconds = time.perf_counter() - began
    density.verify(kept[0, -1])
    idata = posterior_tree(model, natural, {"acceptance_rate": moved.mean(axis=-1)})
    idata.posterior.attrs |= {"sampling_time": seconds, "tuning_steps": tune, **counts}
    return idata


def _size(model: pm.Model) -> int:
    return sum(x.size for x in PointMap(model, model.free_RVs).centre.values())


def _rounds(
    log_density: Callable[[np.ndarray], np.ndarray],
    centre: np.ndarray,
    trial: int,
    draws: int,
    rng: Generator,
) -> tuple[Round, Round]:
    """The last round of tuning, and one from the same proposal with a multiple of ``draws``."""
    proposal, rounds = at_peak(log_density, centre), list[Round]()

    def weigh(n: int) -> Round:
        heights = log_density(x := proposal.draw(n, rng))
        return Round(x, heights, heights - proposal.logpdf(x))

    for parts, enough in enumerate(_EFFICIENCIES, 2):
        rounds.append(tuning := weigh(n := max(trial, 150 * centre.size, 500)))
        if tuning.worth > enough * n:
            final, steps = weigh(draws), 1
            while steps < _MOST_STEPS and (
                final.tail_weight > _TAIL * steps or final.shares.max() * draws > _LONGEST_STAY
            ):
                final = Round(*map(np.concatenate, zip(final, weigh(draws), strict=True)))
                steps += 1
            rounds.append(final)
            if _share_above(_HEAVY * steps, proposal, rounds) < _MOST_HEAVY:
                return tuning, final
        proposal = _refitted(rounds, parts, rng)
    raise SamplerError(f"No proposal that was found covers this posterior. {_INSTEAD}")


def _share_above(weight: float, proposal: Proposal, rounds: list[Round]) -> float:
    """Of the posterior. Every round has its say, so that none can pass by missing a thin region."""
    last = np.concatenate([x.logs for x in rounds[-2:]])
    bar = special.logsumexp(last) + np.log(weight / last.size)
    each = [x.shares @ (x.heights - proposal.logpdf(x.points) > bar) for x in rounds[:-2]]
    each += [x.shares @ (x.logs > bar) for x in rounds[-2:]]
    return float(np.average(each, weights=[x.logs.size for x in rounds]))


def _refitted(rounds: list[Round], parts: int, rng: Generator) -> Proposal:
    """Each round counts by its worth. No few points may take all of its weight."""
    points, each = np.vstack([x.points for x in rounds]), []
    for shares in (x.shares for x in rounds):
        shares = np.minimum(shares, np.sort(shares)[-min(points.shape[1] + 2, shares.size)])
        each.append(shares * shares.sum() / max(shares @ shares, 1e-300))
    if not (worth := sum(map(np.sum, each)) / points.shape[1]) > 2:
        raise SamplerError(f"The posterior is nothing like a normal at its peak. {_INSTEAD}")
    parts = max(1, min(parts, int(worth / (10 * points.shape[1]))))
    return fitted(points, np.concatenate(each), parts, rng)


def _walk(starts: np.ndarray, logs: np.ndarray, rng: Generator) -> np.ndarray:
    """By chain and step, the number from 1 of the proposal that is held. 0 is the start."""
    held, bars = np.empty(logs.shape, np.intp), logs + rng.standard_exponential(logs.shape)
    for chain, height in enumerate(starts.tolist()):
        at, path = 0, []
        pairs = zip(logs[chain].tolist(), bars[chain].tolist(), strict=True)
        for step, (new, bar) in enumerate(pairs, 1):
            if bar > height:
                at, height = step, new
            path.append(at)
        held[chain] = path
    return held
