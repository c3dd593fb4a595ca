"""Which Gibbs sampler serves which variant, and why some variants have none."""

from collections.abc import Mapping
from typing import Any

from laborzoo.errors import SamplerError
from laborzoo.step_methods.burdett_mortensen.basic import BasicSweeper
from laborzoo.step_methods.burdett_mortensen.both import BothSweeper
from laborzoo.step_methods.burdett_mortensen.dirichlet_error import DirichletErrorSweeper
from laborzoo.step_methods.burdett_mortensen.dirichlet_productivity import (
    DirichletProductivitySweeper,
)
from laborzoo.step_methods.burdett_mortensen.error import ErrorSweeper
from laborzoo.step_methods.burdett_mortensen.productivity import ProductivitySweeper
from laborzoo.step_methods.burdett_mortensen.sweeper import KoopSweeper

from ..base import Problem
from ..priors import Prior
from .data import Workers
from .options import Options

SWEEPERS: Mapping[tuple[str | None, str], type[KoopSweeper]] = {
    (None, "normal"): BasicSweeper,
    ("productivity", "normal"): ProductivitySweeper,
    ("error", "normal"): ErrorSweeper,
    ("both", "normal"): BothSweeper,
    ("productivity", "dirichlet"): DirichletProductivitySweeper,
    ("error", "dirichlet"): DirichletErrorSweeper,
}
FAMILIES = {
    "reservation_wage": "LogNormal",
    "productivity": "LogNormal",
    "log_productivity_mean": "Normal",
    "log_productivity_sd": "GammaPrecision",
    "error_mean": "Normal",
    "error_sd": "GammaPrecision",
    "concentration": "Gamma",
}


def make_sweeper(options: Options, problem: Problem[Workers], improved: bool) -> KoopSweeper:
    """The sampler for a problem. It leaves κ, if that has a prior, to another step method."""
    workers = problem.data
    if beyond := _beyond_wages(workers):
        raise SamplerError(
            f"The Gibbs conditionals do not cover {' or '.join(beyond)}. Use sampler='nuts'."
        )
    if options.has_error and options.error == "multiplicative":
        raise SamplerError(
            "The Gibbs conditionals do not cover a multiplicative error. Use sampler='nuts'."
        )
    if options.extension == "both" and not improved:
        raise SamplerError("The paper has no sampler for extension='both'. Use sampler='gibbs'.")
    if options.mixing == "dirichlet" and isinstance(problem.priors["kappa"], Prior):
        raise SamplerError(
            "The Dirichlet samplers keep their clusters between sweeps, and a new kappa could put "
            "a wage outside its cluster's range. Fix kappa at a number."
        )
    given: dict[str, Any] = dict(problem.priors)
    for name, prior in problem.priors.items():
        if not isinstance(prior, Prior):
            continue
        if name in FAMILIES and prior.family != FAMILIES[name]:
            raise SamplerError(
                f"The Gibbs conditionals need a {FAMILIES[name]} prior on {name}, and it has "
                f"{prior}. Change the prior, or use sampler='nuts'."
            )
        given[name] = prior.values if name in FAMILIES else None
    kind = SWEEPERS[options.extension, options.mixing]
    if options.mixing == "dirichlet":  # The model has refused all but exact offers.
        return kind(workers.wage, given, improved)
    earnings, top_coded = options.sample == "earnings", workers.wage >= workers.cap
    return kind(workers.wage, given, improved, earnings=earnings, top_coded=top_coded)


def beyond_wage_offers(options: Options, workers: Workers) -> str:
    """What the data hold beyond the paper's exact accepted wages, in words; "" if nothing."""
    extras = ["an earnings sample"] * (options.sample == "earnings")
    extras += ["top-coded wages"] * workers.has_top_coding
    extras += ["survey weights or clusters"] * (workers.design.survey is not None)
    return " or ".join(extras + _beyond_wages(workers))


def _beyond_wages(workers: Workers) -> list[str]:
    has_spells = bool(workers.has_job_spells or workers.searched.any())
    return ["formulas"] * bool(workers.design.formulas) + ["durations"] * has_spells
