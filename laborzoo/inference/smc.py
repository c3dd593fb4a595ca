"""PyMC's sequential Monte Carlo, for models whose transforms hold walls that come from the data."""

import logging
import time
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.smc.kernels import IMH

from laborzoo.arguments import whole_number
from laborzoo.errors import SamplerError
from laborzoo.step_methods.points import PointMap

_LEAST_PARTICLES = 50
_MOST_BATCHES = 500


class WithinWalls(IMH):
    """PyMC's kernel, started from the prior draws that the transforms can reach.

    The others have no likelihood and no coordinates. Their share comes off the evidence.
    """

    def __init__(self, *args: Any, model: pm.Model, **kwargs: Any) -> None:
        super().__init__(*args, model=model, **kwargs)
        self.points = PointMap(model, model.free_RVs, batch=1)

    def initialize_population(self) -> dict[str, np.ndarray]:
        variables, kept, found = self.points.variables, [], 0
        for batch in range(1, _MOST_BATCHES + 1):
            drawn = pm.draw(variables, self.draws, self.rng)
            values = {variable.name: x for variable, x in zip(variables, drawn, strict=True)}
            with np.errstate(all="ignore"):  # Beyond a wall a coordinate is NaN.
                point = self.points.to_point(values)
                back = self.points.to_natural(point)
            checks = [np.isclose(back[name], x, atol=0) for name, x in values.items()]
            checks += [np.isfinite(x) for x in point.values()]
            inside = np.hstack([x.reshape(self.draws, -1) for x in checks]).all(axis=1)
            kept.append({name: x[inside] for name, x in point.items()})
            if (found := found + int(inside.sum())) >= self.draws:
                self.log_marginal_likelihood += np.log(found / (batch * self.draws))
                return {name: np.concatenate([each[name] for each in kept]) for name in point}
        raise SamplerError(
            f"SMC starts from the prior, and under 1 in {_MOST_BATCHES} of its draws could have "
            "made these data. Use NUTS, or priors that suit the data."
        )


def sample(
    particles: int, runs: int, rng: np.random.Generator, kernel: Any = WithinWalls, **options: Any
) -> xr.DataTree:
    """Sample the model in context. Each chain is an independent run, with its own evidence."""
    whole_number("For SMC, draws", particles, least=_LEAST_PARTICLES)
    if for_nuts := sorted({"target_accept", "nuts", "nuts_sampler"} & {*options}):
        raise SamplerError(
            f"Only NUTS takes {', '.join(for_nuts)}. Drop it, or use sampler='nuts'."
        )
    logger, began = logging.getLogger("pymc.smc.sampling"), time.perf_counter()
    level = logger.level
    if options.pop("quiet", False):
        options["progressbar"] = False
        logger.setLevel(logging.WARNING)
    options = {"compute_convergence_checks": False, **options}
    try:
        idata = pm.sample_smc(particles, kernel, chains=runs, random_seed=rng, **options)
    finally:
        logger.setLevel(level)
    # PyMC gives a ragged list of stages for each chain, which netCDF cannot hold.
    stages = idata["sample_stats/log_marginal_likelihood"].values
    last = np.array([np.ravel(chain)[-1] for chain in (stages if runs > 1 else [stages])], float)
    idata["sample_stats"] = xr.Dataset({"log_evidence": ("chain", last)}, {"chain": range(runs)})
    idata.posterior.attrs["sampling_time"] = time.perf_counter() - began
    return idata
