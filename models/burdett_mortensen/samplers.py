"""Which Gibbs sampler serves which variant, and why some variants have none."""

from collections.abc import Mapping
from typing import Any

from laborzoo.errors import SamplerError
from laborzoo.models.base import Problem
from laborzoo.models.burdett_mortensen.options import Options
from laborzoo.models.burdett_mortensen.workers import Workers
from laborzoo.models.priors import Prior
from laborzoo.step_methods.koop.basic import BasicSweeper
from laborzoo.step_methods.koop.error import ErrorSweeper
from laborzoo.step_methods.koop.productivity import ProductivitySweeper
from laborzoo.step_methods.koop.sweeper import KoopSweeper

_SWEEPERS: Mapping[tuple[str | None, str], type[KoopSweeper]] = {
    (None, "normal"): BasicSweeper,
    ("productivity", "normal"): ProductivitySweeper,
    ("error", "normal"): ErrorSweeper,
}
_FAMILIES = {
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
    if beyond := beyond_wage_offers(options, problem.data):
        raise SamplerError(f"The Gibbs conditionals do not cover {beyond}. Use sampler='nuts'.")
    given: dict[str, Any] = dict(problem.priors)
    for name, prior in problem.priors.items():
        if not isinstance(prior, Prior):
            continue
        if name in _FAMILIES and prior.family != _FAMILIES[name]:
            raise SamplerError(
                f"The Gibbs conditionals need a {_FAMILIES[name]} prior on {name}, and it has "
                f"{prior}. Change the prior, or use sampler='nuts'."
            )
        given[name] = prior.values if name in _FAMILIES else None
    return _SWEEPERS[options.extension, options.mixing](problem.data.wage, given, improved)


def beyond_wage_offers(options: Options, workers: Workers) -> str:
    """What the data hold beyond the paper's exact accepted wages, in words; "" if nothing."""
    extras = {
        "an earnings sample": options.sample == "earnings",
        "top-coded wages": workers.has_top_coding,
        "durations": workers.has_job_spells or workers.searched.any(),
    }
    return " or ".join(extra for extra, present in extras.items() if present)
