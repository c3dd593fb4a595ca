"""Intervals that allow for a survey's design, in equilibrium.

That posterior is a thin, bent ridge, and a stretch of the draws would throw them off it. So the
likelihood is flattened before sampling, by as much as the worst direction needs.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from laborzoo.errors import SamplerError

from ..base import Problem
from .data import Spells
from .likelihood import scores_at
from .modes import modes_of
from .options import Options

_UNINFORMED = 1e-3  # Information that is nothing beside the prior's.


def design_effect(options: Options, problem: Problem[Spells]) -> float:
    """The greatest ratio, in any direction, of the sandwich's variance to the likelihood's."""
    if (survey := problem.design.survey) is None or not options.equilibrium:
        return 1.0
    if problem.design.formulas:
        raise SamplerError(
            "In equilibrium and with formulas, fit cannot allow for weights or clusters. "
            "Use mle, or equilibrium=False."
        )
    mode = modes_of(options, problem.priors, problem.data)[0]
    scores = scores_at(mode.coordinates, problem.data, mode.peak.x)
    sizes, axes = np.linalg.eigh(scores.T * survey.weights @ scores)
    if not (informed := sizes > _UNINFORMED).any():
        return 1.0
    spread = survey.spread(scores @ axes[:, informed] / np.sqrt(sizes[informed]))
    return max(1.0, float(np.linalg.eigvalsh(spread)[-1]))


def tempered(problem: Problem[Spells], effect: float) -> Problem[Spells]:
    """With every weight divided by a design effect."""
    data, survey = problem.data, problem.design.survey
    if survey is None or effect == 1:
        return problem
    weights = survey.weights / effect
    spells, paid = data.spells.weighted(weights), data.paid.weighted(weights[data.has_wage])
    design = replace(data.design, survey=replace(survey, weights=weights))
    return replace(problem, data=replace(data, spells=spells, paid=paid, design=design))


def recorded(idata: xr.DataTree, effect: float) -> xr.DataTree:
    """For ``note``."""
    idata["posterior"].attrs |= {"design_effect": effect} if effect > 1 else {}
    return idata


def note(idata: xr.DataTree) -> list[str]:
    """What was done, if the likelihood was flattened."""
    if (effect := idata["posterior"].attrs.get("design_effect")) is None:
        return []
    return [
        f"The log likelihood is divided by {effect:.2f}, the largest effect of the survey's design "
        "on any variance. So most intervals are somewhat wider than they need be."
    ]
