"""Run a Gibbs step's chains without ``pm.sample``, whose cost per draw exceeds a fast sweep's."""

import os
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.random import Generator
from pymc.backends.arviz import find_constants, find_observations
from pytensor.compile.ops import ViewOp
from rich.console import Console
from rich.progress import Progress
from threadpoolctl import threadpool_limits

from .base import GibbsStep
from .points import Interpreted

OPTIONS = frozenset({"cores", "progressbar", "quiet"})
"""The arguments of ``pm.sample`` that ``run_chains`` understands too."""


def run_chains(
    step: GibbsStep,
    draws: int,
    tune: int,
    chains: int,
    rng: Generator,
    *,
    latent_every: int = 0,
    cores: int | None = None,
    progressbar: Any = True,
    quiet: bool = False,
) -> xr.DataTree:
    """Sample a model that ``step`` covers alone, one thread per core, from scattered starts.

    The latent variables of every ``latent_every``-th draw go to a ``latent`` group. After
    Ctrl-C it returns the draws so far.
    """
    generators = rng.spawn(chains)
    running = [_Chain(step, generator, latent_every) for generator in generators]
    running[0].compile(rng)
    derive = _derivation(step.model)  # This compiles too, so it comes before the clock starts.
    size = step.sweeper.block
    blocks = [(True, min(size, tune - done)) for done in range(0, tune, size)]
    size = latent_every or size
    blocks += [(False, min(size, draws - done)) for done in range(0, draws, size)]
    progress = Progress(console=Console(stderr=True), disable=quiet or not progressbar)
    task = progress.add_task("Gibbs sampling", total=tune + draws)

    threads = cores or min(chains, os.cpu_count() or 1)
    # The chains fill the cores, so BLAS's own threads would only fight them.
    with threadpool_limits(1), progress, ThreadPoolExecutor(threads) as pool:
        began = time.perf_counter()
        try:
            # The chains keep abreast, so that all have draws if the run is cut short.
            for tuning, sweeps in blocks:
                for future in [pool.submit(chain.advance, sweeps, tuning) for chain in running]:
                    future.result()
                progress.advance(task, sweeps)
        except KeyboardInterrupt:
            if not running[0].blocks:
                pool.shutdown(cancel_futures=True)
                raise
    done = min(len(chain.blocks) for chain in running)
    if not done:
        raise KeyboardInterrupt
    kept, counts, latent = (
        np.stack([np.concatenate([block[i] for block in chain.blocks[:done]]) for chain in running])
        for i in range(3)
    )
    statistics = dict(zip(step.sweeper.statistics, np.moveaxis(counts, -1, 0), strict=True))
    idata = posterior_tree(step.model, step.by_name(kept), statistics, derive)
    if latent_every:
        at = thinned(kept.shape[1], latent_every)
        idata["latent"] = latent_dataset(str(step.sweeper.latent_name), latent, at)
    idata.posterior.attrs |= {"sampling_time": time.perf_counter() - began, "tuning_steps": tune}
    return idata


class _Chain:
    """``blocks`` holds the draws, the statistics and the last latent variables of each call."""

    def __init__(self, step: GibbsStep, rng: Generator, latent_every: int) -> None:
        self.rng, self.sweeper, self.keeps_latent = rng, step.pristine.fresh(), latent_every > 0
        self.parameters = step.vector(scattered_start(step, rng))
        self.blocks: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def compile(self, rng: Generator) -> None:
        self.sweeper.fresh().advance(rng, self.parameters, 0, False)

    def advance(self, sweeps: int, tuning: bool) -> None:
        draws, counts = self.sweeper.advance(self.rng, self.parameters, sweeps, tuning)
        self.parameters = draws[-1]
        if not tuning:
            latent = np.array(self.sweeper.latent()) if self.keeps_latent else np.empty(0)
            self.blocks.append((draws, counts, latent[None]))


def _derivation(model: pm.Model) -> Interpreted:
    """The deterministic variables from the free ones, by chain and draw."""
    # PyMC wraps a deterministic in a view, which would be evaluated draw by draw.
    formulas = {
        v.name: v.owner.inputs[0] if isinstance(v.owner.op, ViewOp) else v
        for v in model.deterministics
    }
    return Interpreted(model.free_RVs, formulas, batch=2)


def posterior_tree(
    model: pm.Model,
    values: dict[str, np.ndarray],
    statistics: dict[str, np.ndarray],
    derive: Interpreted | None = None,
) -> xr.DataTree:
    """ArviZ's container, from the free variables and the statistics by chain and draw."""
    leading = next(iter(values.values())).shape[:2]
    derived = {
        name: np.broadcast_to(x, leading + x.shape[x.ndim - model[name].ndim :])
        for name, x in (derive or _derivation(model))(values).items()
    }
    groups = {
        "posterior": by_draw(values | derived, model),
        "sample_stats": by_draw(statistics, model),
    }
    return xr.DataTree.from_dict(groups | data_groups(model))


def data_groups(model: pm.Model) -> dict[str, xr.Dataset]:
    """ArviZ's ``observed_data`` and, if the model has any, ``constant_data``."""
    found = {"observed_data": find_observations(model), "constant_data": find_constants(model)}
    return {group: _labelled(values, model, ()) for group, values in found.items() if values}


def latent_dataset(name: str, latent: np.ndarray, at: np.ndarray) -> xr.Dataset:
    """Latent variables by chain, draw and unit. ``at`` says which draws they belong to."""
    coords = {"chain": np.arange(len(latent)), "draw": at}
    return xr.Dataset({name: (("chain", "draw", "unit"), latent)}, coords)


def thinned(draws: int, every: int) -> np.ndarray:
    """The last draw of each block of ``every``."""
    return np.minimum(np.arange(every, draws + every, every), draws) - 1


def scattered_start(step: GibbsStep, rng: Generator) -> dict[str, np.ndarray]:
    """A start by name, within a unit of a sensible point in every coordinate."""
    point = {name: x + rng.uniform(-1, 1, x.shape) for name, x in step.points.centre.items()}
    return step.points.to_natural(point) | step.pristine.start(rng)


def by_draw(values: Mapping[str, np.ndarray], model: pm.Model) -> xr.Dataset:
    """Arrays by chain and draw, with the model's labels."""
    chains, draws = next(iter(values.values())).shape[:2]
    dataset = _labelled(values, model, ("chain", "draw"))
    return dataset.assign_coords(chain=np.arange(chains), draw=np.arange(draws))


def _labelled(
    values: Mapping[str, np.ndarray], model: pm.Model, leading: tuple[str, ...]
) -> xr.Dataset:
    variables = {}
    for name, x in values.items():
        unnamed = [f"{name}_dim_{axis}" for axis in range(x.ndim - len(leading))]
        variables[name] = (*leading, *model.named_vars_to_dims.get(name, unnamed)), np.array(x)
    dataset = xr.Dataset(variables)
    labelled = [dim for dim in dataset.dims if model.coords.get(dim) is not None]
    return dataset.assign_coords({dim: np.asarray(model.coords[dim]) for dim in labelled})
