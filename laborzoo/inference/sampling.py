"""Run a sampler, by name, on the PyMC model in context."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from numpy.random import Generator

from laborzoo.arguments import Unset, whole_number
from laborzoo.errors import SamplerError, unknown
from laborzoo.inference import independence, reuse, smc
from laborzoo.step_methods import GibbsStep, chains
from laborzoo.step_methods.chains import RunsOn

GIBBS = ("gibbs", "gibbs-paper")
NUTS = ("nuts", "pymc", "nutpie", "numpyro", "blackjax")
STEPS = {"metropolis": pm.Metropolis, "slice": pm.Slice}
GRADIENT_FREE = (*STEPS, "smc", "independence")

NAMES = (*GIBBS, *NUTS, *GRADIENT_FREE)
INTERRUPTED = "Sampling was interrupted"

type Sampler = str | Callable[[Any], Any]
"""A name, or a function from the data to step methods for the PyMC model in context."""


class Effort(NamedTuple):
    """How hard NUTS works by default: its target acceptance, and transitions per draw kept.

    ``same_shapes`` says that no array grows with the sample, which ``reuse.sample`` can use.
    """

    target_accept: float = 0.9
    transitions: int = 1
    same_shapes: bool = False


@dataclass(frozen=True)
class Run:
    """How long to sample. ``options`` are further arguments of ``pm.sample``.

    Gibbs chains heed ``runs_on`` only if ``draws`` was left at its default.
    """

    draws: int
    tune: int
    chains: int
    rng: Generator
    options: Mapping[str, Any]
    runs_on: RunsOn | None = None

    def __post_init__(self) -> None:
        whole_number("draws", self.draws, least=1)
        whole_number("tune", self.tune, least=0)
        whole_number("chains", self.chains, least=1)
        if self.options.get("cores") is not None:
            whole_number("cores", self.options["cores"], least=1)

    def sample(self, **defaults: Any) -> xr.DataTree:
        """Call ``pm.sample``. The fit makes its own convergence checks."""
        options = {"compute_convergence_checks": False, **defaults, **self.options}
        if options.get("nuts_sampler") not in ("numpyro", "blackjax"):
            options.setdefault("progressbar", "combined")  # PyMC's table needs 120 columns.
        try:
            idata = pm.sample(
                self.draws, tune=self.tune, chains=self.chains, random_seed=self.rng, **options
            )
        except ValueError as error:
            if "Not enough samples to build a trace" in str(error):  # Ctrl-C while tuning
                raise KeyboardInterrupt from None
            raise
        return reuse.without_padding(idata)

    def cut_short(self, idata: xr.DataTree) -> list[str]:
        """A warning if Ctrl-C ended the run."""
        sizes = idata["posterior"].sizes
        if "interrupted" in idata["posterior"].attrs:
            return [f"{INTERRUPTED} while it ran on, so this fit holds the draws from before."]
        if sizes["chain"] >= self.chains and sizes["draw"] >= self.draws:
            return []
        return [
            f"{INTERRUPTED}, so this fit holds {sizes['chain']} chains of {sizes['draw']:,} draws, "
            f"and not the {self.chains} of {self.draws:,} that were asked for."
        ]


def name_of(sampler: Sampler) -> str:
    """What a fit records. A user's function never passes for one of our samplers."""
    name = sampler if isinstance(sampler, str) else getattr(sampler, "__name__", "steps")
    return f"own {name}" if callable(sampler) and name in ("auto", *NAMES) else name


def check_name(sampler: Sampler, further: Sequence[str] = ()) -> None:
    """Refuse a sampler that is unknown."""
    if not callable(sampler) and sampler not in (
        known := dict.fromkeys(["auto", *NAMES, *further])
    ):
        raise SamplerError(unknown("sampler", sampler, known))


def by_steps(sampler: Sampler, run: Run, data: Any) -> xr.DataTree:
    """One of ``GRADIENT_FREE`` on every variable, or the user's step methods."""
    if sampler == "smc":
        return smc.sample(run.draws, run.chains, run.rng, **run.options)
    if sampler == "independence":
        return independence.sample(run.draws, run.tune, run.chains, run.rng, **run.options)
    steps = sampler(data) if callable(sampler) else STEPS[sampler]()
    if not all(hasattr(step, "step") for step in (steps if isinstance(steps, list) else [steps])):
        raise SamplerError(
            f"The sampler {name_of(sampler)} returned {steps!r}. "
            "It must return a PyMC step method, or a list of them."
        )
    return run.sample(step=steps)


def require(sampler: str) -> None:
    """Refuse NumPyro or BlackJAX if it is not installed."""
    if find_spec(sampler) is None:
        raise SamplerError(
            f'{sampler} is not installed. In the checkout, run pip install ".[jax]".'
        )


def _ready_for_jax(sampler: str, run: Run) -> Run:
    """PyMC asks JAX for a device per chain, which comes too late if JAX has been used already."""
    require(sampler)
    if import_module("pymc.sampling.jax").jax.local_device_count() >= run.chains:
        return run
    nuts = {"chain_method": "vectorized", **run.options.get("nuts", {})}
    # BlackJAX's progress bar cannot follow vectorised chains.
    silent = {"progressbar": False} if sampler == "blackjax" else {}
    return replace(run, options={**run.options, **silent, "nuts": nuts})


def by_nuts(sampler: str, run: Run, effort: Effort) -> xr.DataTree:
    """NUTS, on the backend named, or on the one that PyMC prefers.

    The divergences and steps of a transition that is not kept are reported with the next that is.
    """
    if sampler in ("numpyro", "blackjax"):
        run = _ready_for_jax(sampler, run)
    defaults: dict[str, Any] = {} if sampler == "nuts" else {"nuts_sampler": sampler}
    if "target_accept" not in run.options.get("nuts", {}):
        defaults["target_accept"] = effort.target_accept
    if (every := effort.transitions) == 1:
        return _nuts(run, defaults, effort)
    idata = _nuts(replace(run, draws=run.draws * every), defaults, effort)
    counted = idata["sample_stats"].to_dataset()[["diverging", "n_steps"]]
    totals = counted.astype(int).coarsen(draw=every, boundary="trim").sum()
    for name, group in list(idata.children.items()):
        if "draw" in group.dims and not name.startswith("warmup"):
            kept = group.to_dataset().isel(draw=slice(every - 1, None, every))
            idata[name] = kept.assign_coords(draw=np.arange(kept.sizes["draw"]))
    for name, total in totals.items():
        idata[f"sample_stats/{name}"].values[...] = total.values
    return idata


def _nuts(run: Run, defaults: dict[str, Any], effort: Effort) -> xr.DataTree:
    """By nutpie on shared code, unless the call or the model needs ``pm.sample``."""
    options = defaults | dict(run.options)
    settings = dict(options.pop("nuts", {}))
    if "max_treedepth" in settings:
        settings["maxdepth"] = settings.pop("max_treedepth")
    settings |= options
    if (
        settings.pop("nuts_sampler", "nutpie") == "nutpie"
        and settings.keys() <= {*chains.OPTIONS, "target_accept", "maxdepth", "adaptation"}
        and 0 < settings["target_accept"] < 1
        and not pm.modelcontext(None).discrete_value_vars
    ):
        length = int(run.draws), run.tune, run.chains
        if (idata := reuse.sample(*length, run.rng, effort.same_shapes, **settings)) is not None:
            return idata
    return run.sample(**defaults)


def by_gibbs(steps: Sequence[GibbsStep], run: Run, latent_every: int) -> xr.DataTree:
    """Run the steps directly if they need nothing of ``pm.sample``, and through it otherwise."""
    step = steps[0]
    alone = len(step.vars) == len(step.model.free_RVs)
    if alone and chains.OPTIONS.issuperset(run.options):
        length = int(run.draws), run.tune, run.chains
        runs_on = run.runs_on if isinstance(run.draws, Unset) else None
        return chains.run_chains(
            step, *length, run.rng, latent_every=latent_every, runs_on=runs_on, **run.options
        )
    if alone and (for_nuts := sorted({"target_accept", "nuts", "nuts_sampler"} & {*run.options})):
        raise SamplerError(f"Only NUTS takes {', '.join(for_nuts)}. Pass sampler='nuts' too.")
    starts = [chains.scattered_start(step, run.rng) for _ in range(run.chains)]
    idata = run.sample(step=list(steps), initvals=starts)
    if latent_every:
        at = chains.thinned(idata.posterior.sizes["draw"], latent_every)
        latent = np.array(idata.sample_stats["latent"].values[:, at].tolist(), dtype=float)
        idata["latent"] = chains.latent_dataset(str(step.sweeper.latent_name), latent, at)
        for group in {"sample_stats", "warmup_sample_stats"} & set(idata.children):
            idata[group] = idata[group].to_dataset().drop_vars("latent")
    return idata
