"""Run a Gibbs step's chains without ``pm.sample``, whose cost per draw exceeds a fast sweep's."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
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
BUDGET = 16
"""Chains that run on end at this many times their first length."""

type RunsOn = Callable[[xr.DataTree, int], bool]
"""Whether to lengthen a run, given its draws and the largest factor that the budget leaves."""


def run_chains(
    step: GibbsStep,
    draws: int,
    tune: int,
    chains: int,
    rng: Generator,
    *,
    latent_every: int = 0,
    runs_on: RunsOn | None = None,
    cores: int | None = None,
    progressbar: Any = True,
    quiet: bool = False,
) -> xr.DataTree:
    """Sample a model that ``step`` covers alone, one thread per core, from scattered starts.

    The latent variables of every ``latent_every``-th draw go to a ``latent`` group. While
    ``runs_on`` says so, the chains double in length and are thinned to ``draws``, which must then
    hold an even number of latent draws. After Ctrl-C it returns the draws so far.
    """
    running = [_Chain(step, generator, latent_every) for generator in rng.spawn(chains)]
    running[0].compile(rng)
    derive = _derivation(step.model)  # This compiles too, so it comes before the clock starts.
    progress = progress_bar("Gibbs sampling", tune + draws, progressbar and not quiet)

    def advance(total: int, block: int, tuning: bool = False) -> None:
        # The chains keep abreast, so that all have draws if the run is cut short.
        for done in range(0, total, block):
            sweeps = min(block, total - done)
            for future in [pool.submit(chain.advance, sweeps, tuning) for chain in running]:
                future.result()
            show(advance=sweeps)

    def collected(stride: int) -> xr.DataTree:
        if not (done := min(len(chain.blocks) for chain in running)):
            raise KeyboardInterrupt
        kept, counts = (
            np.stack([np.concatenate([x[i] for x in chain.blocks[:done]]) for chain in running])
            for i in range(2)
        )
        by_name = zip(step.sweeper.statistics, np.moveaxis(counts, -1, 0), strict=True)
        grouped = {name: x.reshape(chains, -1, stride) for name, x in by_name}
        statistics = {n: x.sum(2) if n == "diverging" else x[..., -1] for n, x in grouped.items()}
        values = step.by_name(kept[:, stride - 1 :: stride])
        idata = posterior_tree(step.model, values, statistics, derive)
        if latent_every:
            at = thinned(kept.shape[1] // stride, latent_every)
            latent = np.array([chain.latent[: at.size] for chain in running])
            idata["latent"] = latent_dataset(str(step.sweeper.latent_name), latent, at)
        idata.posterior.attrs |= {"tuning_steps": tune} | ({"stride": stride} if stride > 1 else {})
        return idata

    threads = cores or min(chains, os.cpu_count() or 1)
    idata, stride, is_longer = None, 1, False
    # The chains fill the cores, so BLAS's own threads would only fight them.
    with threadpool_limits(1), progress as show, ThreadPoolExecutor(threads) as pool:
        began = time.perf_counter()
        try:
            advance(tune, step.sweeper.block, tuning=True)
            advance(draws, latent_every or step.sweeper.block)
            idata, ended = collected(stride), time.perf_counter()
            while runs_on and stride < BUDGET and runs_on(idata, BUDGET // stride):
                is_longer = True
                show(description="Running on", total=tune + 2 * stride * draws)
                for chain in running:
                    del chain.latent[::2]
                advance(stride * draws, 2 * stride * latent_every or step.sweeper.block)
                idata, ended = collected(stride := 2 * stride), time.perf_counter()
        except KeyboardInterrupt:
            pool.shutdown(cancel_futures=not running[0].blocks)
            if idata is None:
                idata, ended = collected(1), time.perf_counter()
            elif is_longer:
                idata.posterior.attrs["interrupted"] = 1
    idata.posterior.attrs["sampling_time"] = ended - began
    return idata


@contextmanager
def progress_bar(name: str, total: int, shown: bool) -> Iterator[Callable[..., None]]:
    """One short line on the standard error, and a function that updates it."""
    with Progress(console=Console(stderr=True), disable=not shown) as progress:
        yield partial(progress.update, progress.add_task(name, total=total))


def run_on_note(idata: xr.DataTree) -> list[str]:
    """How far the chains ran on, if they did."""
    if (stride := idata["posterior"].attrs.get("stride")) is None:
        return []
    return [
        "The first draws had not converged, so each chain ran on to "
        f"{stride * idata['posterior'].sizes['draw']:,} draws, of which one in {stride} is kept. "
        "Give draws to fix the length."
    ]


class _Chain:
    """Each call of ``advance`` adds its draws and statistics to ``blocks``."""

    def __init__(self, step: GibbsStep, rng: Generator, latent_every: int) -> None:
        self.rng, self.sweeper, self.keeps_latent = rng, step.pristine.fresh(), latent_every > 0
        self.parameters = step.vector(scattered_start(step, rng))
        self.blocks: list[tuple[np.ndarray, np.ndarray]] = []
        self.latent: list[np.ndarray] = []

    def compile(self, rng: Generator) -> None:
        self.sweeper.fresh().advance(rng, self.parameters, 0, False)

    def advance(self, sweeps: int, tuning: bool) -> None:
        draws, counts = self.sweeper.advance(self.rng, self.parameters, sweeps, tuning)
        self.parameters = draws[-1]
        if not tuning:
            self.blocks.append((draws, counts))
            if self.keeps_latent:
                self.latent.append(np.array(self.sweeper.latent()))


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
    groups = {"posterior": by_draw(values | derived, model)}
    if statistics:
        groups["sample_stats"] = by_draw(statistics, model)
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
