"""Run one sampler on one posterior, and count its seconds and its gradients."""

import time
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from laborzoo.errors import SamplerError
from laborzoo.inference import sampling
from laborzoo.lab.own_model import fit_own, whole
from laborzoo.testbed.posterior import Posterior

OURS = ("auto", "nuts", "independence", "smc", *sampling.GIBBS)
"""These go through the model's ``fit``. Other names run on the plain model, at their defaults."""

type Sampler = str | Callable[..., Any]


class Draws(NamedTuple):
    """What a sampler of your own may return, if it keeps its own accounts.

    ``points`` is an array by chain, draw and coordinate. ``seconds`` should count tuning and leave
    out compilation, and ``gradients`` should count those after tuning.
    """

    points: Any
    seconds: float | None = None
    gradients: float | None = None
    divergences: int = 0


def run(sampler: Sampler, posterior: Posterior, length: sampling.Run) -> Draws:
    """The ``points`` that come back are the parameters on their natural scales, by name."""
    arguments = length.draws, length.tune, length.chains, length.rng
    if sampler in OURS:
        specification, options = posterior.specification, {"check": False, **length.options}
        fit = whole(specification.fit(posterior.data, sampler, *arguments, **options))
        return _from_tree(fit.idata)
    if isinstance(sampler, str) and sampler not in _IN_JAX:
        options = {"target_accept": 0.8} if sampler in sampling.NUTS else {}
        own = fit_own(posterior.model, sampler, *arguments, **options | dict(length.options))
        return _from_tree(whole(own).idata)

    function = _IN_JAX[sampler] if isinstance(sampler, str) else sampler
    before, began = posterior.spent.copy(), time.perf_counter()
    made = function(posterior, *arguments)
    seconds, spent = time.perf_counter() - began, posterior.spent - before
    if isinstance(made, xr.DataTree):
        return _from_tree(made, seconds)
    made = made if isinstance(made, Draws) else Draws(made)
    return Draws(
        posterior.parameters(made.points),
        seconds - spent["compiling"] if made.seconds is None else made.seconds,
        spent["gradients"] if made.gradients is None else made.gradients,
        made.divergences,
    )


def _from_tree(idata: xr.DataTree, seconds: float | None = None) -> Draws:
    if "posterior" not in idata.children:
        raise SamplerError("The sampler returned a tree with no posterior group.")
    statistics = idata["sample_stats"] if "sample_stats" in idata.children else {}
    totals = [int(statistics[x].sum()) if x in statistics else 0 for x in ("n_steps", "diverging")]
    posterior = idata["posterior"]
    return Draws(posterior, posterior.attrs.get("sampling_time", seconds), *totals)


def _in_jax(library: str, chain: Callable[..., Any]) -> Callable[..., Draws]:
    """PyMC's clock for these samplers includes compilation, so we compile one chain first."""

    def sample(posterior: Posterior, draws: int, tune: int, chains: int, rng: Any) -> Draws:
        sampling.require(library)
        jax, density = import_module("jax"), posterior.jax_log_density
        keys = jax.random.split(jax.random.key(int(rng.integers(2**31))), chains)
        starts = [posterior.start(rng) for _ in keys]
        one = jax.jit(lambda key, start: chain(density, key, start, draws, tune))
        compiled = one.lower(keys[0], starts[0]).compile()
        began = time.perf_counter()
        made = [jax.device_get(compiled(*each)) for each in zip(keys, starts, strict=True)]
        seconds = time.perf_counter() - began
        points, steps, diverged = map(np.array, zip(*made, strict=True))
        return Draws(points, seconds, int(steps.sum()), int(diverged.sum()))

    return sample


def _numpyro(density: Any, key: Any, start: Any, draws: int, tune: int) -> tuple[Any, Any, Any]:
    infer = import_module("numpyro.infer")
    nuts = infer.NUTS(potential_fn=lambda point: -density(point))
    chain = infer.MCMC(nuts, num_warmup=tune, num_samples=draws, progress_bar=False)
    chain.run(key, init_params=start, extra_fields=("num_steps", "diverging"))
    extra = chain.get_extra_fields()
    return chain.get_samples(), extra["num_steps"], extra["diverging"]


def _blackjax(density: Any, key: Any, start: Any, draws: int, tune: int) -> tuple[Any, Any, Any]:
    jax, blackjax = import_module("jax"), import_module("blackjax")
    keys = jax.random.split(key, draws + 1)
    (tuned, settings), _ = blackjax.window_adaptation(blackjax.nuts, density).run(
        keys[0], start, tune
    )
    nuts = blackjax.nuts(density, **settings)

    def step(state: Any, key: Any) -> tuple[Any, Any]:
        state, info = nuts.step(key, state)
        return state, (state.position, info.num_integration_steps, info.is_divergent)

    return jax.lax.scan(step, tuned, keys[1:])[1]


_IN_JAX = {"numpyro": _in_jax("numpyro", _numpyro), "blackjax": _in_jax("blackjax", _blackjax)}
