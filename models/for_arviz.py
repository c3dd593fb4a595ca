"""The groups that ArviZ's comparisons and checks read, from a fit and its PyMC model."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import xarray as xr
from numpy.random import Generator
from pytensor.graph.replace import graph_replace

from laborzoo.results.fit import Fit
from laborzoo.step_methods.chains import by_draw, data_groups
from laborzoo.step_methods.points import Interpreted

_PRIOR_DRAWS = 500


def replicate(fit: Fit, built: pm.Model, rng: Generator) -> dict[str, np.ndarray]:
    """By chain and draw. A latent variable that the fit does not keep is drawn from its prior."""
    kept = [x for x in built.free_RVs if x.name in fit.idata["posterior"]]
    inputs = [x.type(x.name) for x in kept]
    outputs = graph_replace(built.observed_RVs, dict(zip(kept, inputs, strict=True)), strict=False)
    draw = pm.compile(inputs, outputs, int(rng.integers(2**63)), on_unused_input="ignore")
    drawn = [draw(*values) for values in zip(*(fit.flat_draws(x.name) for x in kept), strict=True)]
    chains = fit.idata["posterior"].sizes["chain"]
    return {
        x.name: np.reshape(values, (chains, -1, *values[0].shape))
        for x, values in zip(built.observed_RVs, zip(*drawn, strict=True), strict=True)
    }


def completed(
    fit: Fit, built: pm.Model, replicated: Mapping[str, np.ndarray], rng: Generator
) -> xr.DataTree:
    """The fit's groups and all the others. Each field of a joint observation is a variable."""
    groups = {name: group.to_dataset() for name, group in fit.idata.children.items()}
    groups |= data_groups(built) | {"posterior_predictive": by_draw(replicated, built)}

    posterior = groups["posterior"]
    free = [x for x in built.free_RVs if x.name in posterior]
    shown = [*free, *(x for x in built.deterministics if x.name in posterior)]
    count = min(_PRIOR_DRAWS, max(2, posterior.sizes["chain"] * posterior.sizes["draw"]))
    everything = [*shown, *built.observed_RVs]
    drawn = dict(zip(everything, pm.draw(everything, count, rng), strict=True))
    for name, variables in {"prior": shown, "prior_predictive": built.observed_RVs}.items():
        groups[name] = by_draw({x.name: drawn[x][None] for x in variables}, built)

    groups["log_prior"] = by_draw(log_priors(fit, built), pm.Model(model=None))
    for name in ("observed_data", "prior_predictive", "posterior_predictive"):
        groups[name] = _by_field(groups[name])
    groups["log_likelihood"] = _by_person(fit, groups["observed_data"])
    return xr.DataTree.from_dict(groups)


def log_priors(fit: Fit, built: pm.Model) -> dict[str, np.ndarray]:
    """By variable, chain and draw."""
    posterior = fit.idata["posterior"]
    free = [x for x in built.free_RVs if x.name in posterior]
    densities = {x.name: pm.logp(x, x, warn_rvs=False).sum() for x in free}
    return Interpreted(free, densities, batch=2)({x.name: posterior[x.name].values for x in free})


def _by_field(dataset: xr.Dataset) -> xr.Dataset:
    for name, x in dict(dataset.data_vars).items():
        if x.ndim and (dim := x.dims[-1]).endswith("_field"):
            dataset = dataset.drop_vars([name, dim]).assign(x.to_dataset(dim).data_vars)
    return dataset


def _by_person(fit: Fit, observed: xr.Dataset) -> xr.Dataset:
    """It takes the name of the observed variable if that is all there is of each person."""
    values, (first, *others) = (
        fit.pointwise_log_likelihood(None).values,
        observed.data_vars.values(),
    )
    name, dim, labels = "person", "person_number", np.arange(values.shape[-1])
    if not others and first.shape == labels.shape:
        name, dim, labels = first.name, first.dims[0], first[first.dims[0]].values
    coords = {"chain": range(len(values)), "draw": range(values.shape[1]), dim: labels}
    return xr.Dataset({name: (("chain", "draw", dim), values)}, coords)
