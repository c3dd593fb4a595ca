"""When the latent-type Gibbs sampler applies, and why it sometimes does not."""

import math
from typing import Any

import numpy as np

from laborzoo.errors import SamplerError
from laborzoo.step_methods.albrecht_axell.conditionals import Priors, Sample
from laborzoo.step_methods.albrecht_axell.sweeper import MixtureSweeper

from ..base import Problem
from ..priors import Prior
from .data import Spells
from .options import Options
from .priors import parameters_of

FAMILIES = {
    "arrival": "Beta",
    "offer_probs": "Dirichlet",
    "shares": "Dirichlet",
    "share_prob": "Beta",
    "exit_rate": "Beta",
    "wages": "LogNormal",
    "error_sd": "LogNormal",
}


def make_sweeper(options: Options, problem: Problem[Spells], improved: bool) -> MixtureSweeper:
    """The sampler for a problem."""
    if not improved:
        raise SamplerError("Eckstein and Wolpin publish no sampler. Use 'gibbs' or 'nuts'.")
    if options.equilibrium:
        raise SamplerError(
            "The Gibbs conditionals cover only equilibrium=False: in equilibrium every parameter "
            "moves every hazard. Use sampler='nuts' or sampler='smc'."
        )
    if problem.design.formulas:
        raise SamplerError(
            "The Gibbs conditionals need all workers to be in one market, so they take no "
            "formulas. Use sampler='nuts'."
        )
    if problem.data.is_selected:
        raise SamplerError(
            "The Gibbs conditionals need every spell to be followed from its start, so they take "
            "neither late entry nor spells in progress. Use sampler='nuts'."
        )
    free = {name: prior for name, prior in problem.priors.items() if isinstance(prior, Prior)}
    if ("arrival" in free) != ("offer_probs" in free):
        raise SamplerError(
            "The Gibbs sampler draws arrival and offer_probs together, and one is fixed. "
            "Use sampler='nuts'."
        )
    values: dict[str, Any] = {}
    for name, family in FAMILIES.items():
        if name in free and free[name].family != family:
            raise SamplerError(
                f"The Gibbs conditionals need a {family} prior on {name}, and it has "
                f"{free[name]}. Change the prior, or use sampler='nuts'."
            )
        pair = free[name].values if name in free else (math.nan, math.nan)
        values[name] = pair[0] if family == "Dirichlet" else pair
    priors, parameters = (
        Priors(**values, common_error=options.errors == "common"),
        parameters_of(options),
    )
    sizes = {name: options.types if parameters[name].shape else 1 for name in free}
    return MixtureSweeper(options.types, *sample_of(problem.data), priors, sizes, problem.fixed)


def sample_of(data: Spells) -> tuple[Sample, np.ndarray]:
    """The sweep's data, and each worker's row in them."""
    spells, paid = data.spells, data.paid
    paid_spell = np.zeros(len(paid.rows), np.int64)
    paid_spell[paid.row_of] = spells.row_of[data.has_wage]
    unpaid = np.bincount(spells.row_of[~data.has_wage], minlength=len(spells.rows))
    row_of = spells.row_of.copy()
    row_of[data.has_wage] = len(spells.rows) + paid.row_of
    paid_counts = paid.counts.astype(np.int64)
    return Sample(spells.rows, spells.counts, unpaid, paid.rows, paid_counts, paid_spell), row_of
