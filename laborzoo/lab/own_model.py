"""A user's own PyMC model, sampled by any sampler's name or by the user's step methods."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from numpy.random import Generator

from laborzoo.arguments import generator
from laborzoo.errors import SamplerError
from laborzoo.inference import sampling
from laborzoo.results.sampled import Sampled


@dataclass(frozen=True, repr=False, eq=False)
class OwnFit(Sampled):
    """The draws from a PyMC model, with a ``Fit``'s summary, warnings and timings."""

    model: pm.Model
    idata: xr.DataTree
    sampler: str
    caveats: tuple[str, ...]
    compile_seconds: float
    sampling_seconds: float

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every reason not to trust the result, in plain words."""
        return (*self.caveats, *self._sampling_problems)

    def _is_derived(self, variable: str) -> bool:
        return any(variable == each.name for each in self.model.deterministics)

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        remarks = [f"Warning: {warning}" for warning in self.warnings]
        return f"A PyMC model, by {self.sampler}", self.summary(), remarks


def observations(model: pm.Model) -> Mapping[str, np.ndarray]:
    """The observed values by name, which a user's sampler is given."""
    return {x.name: model.rvs_to_values[x].eval(mode="FAST_COMPILE") for x in model.observed_RVs}


def fit_own(
    model: pm.Model,
    sampler: sampling.Sampler,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    random_seed: int | Generator | None = None,
    **sample_kwargs: Any,
) -> OwnFit:
    """As ``Model.fit``."""
    began = time.perf_counter()
    run = sampling.Run(draws, tune, chains, generator(random_seed), sample_kwargs)
    if sampler in sampling.GIBBS:
        raise SamplerError(
            f"{sampler!r} belongs to laborzoo's models. For your own, give a function that takes "
            "the data and returns step methods."
        )
    with model:
        if callable(sampler) or sampler in sampling.GRADIENT_FREE:
            idata = sampling.by_steps(sampler, run, observations(model))
        else:
            idata = sampling.by_nuts(
                "nuts" if sampler == "auto" else sampler, run, sampling.Effort()
            )
    seconds, caveats = float(idata.posterior.attrs["sampling_time"]), tuple(run.cut_short(idata))
    setting_up = time.perf_counter() - began - seconds
    return OwnFit(model, idata, sampling.name_of(sampler), caveats, setting_up, seconds)


def whole[F](fit: F) -> F:
    """A study must stop at Ctrl-C, and not go on with part of a fit."""
    if any(text.startswith(sampling.INTERRUPTED) for text in getattr(fit, "caveats", ())):
        raise KeyboardInterrupt
    return fit
