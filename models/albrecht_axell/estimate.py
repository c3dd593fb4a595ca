"""Maximum likelihood from several starts."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from laborzoo.errors import SpecificationError
from laborzoo.inference.optimiser import jacobian
from laborzoo.results.estimate import Estimate

from ..base import Problem
from ..priors import Prior
from . import identification
from .data import Spells
from .likelihood import scores_at
from .maps import MEAN, Coordinates
from .options import Options
from .peaks import Peak, climb_from_several_starts
from .priors import parameters_of

_SAME_HEIGHT = 0.01
_FLAT = 1e-3  # A curvature, which gives a log or a logit a standard error above 30.


def estimate(options: Options, problem: Problem[Spells], starts: int, rng: Generator) -> Estimate:
    """The best of ``starts`` climbs. Of the priors, only the fixed values matter."""
    parameters, data = parameters_of(options), problem.data
    if len(problem.fixed) == len(problem.priors):
        raise SpecificationError("Every parameter is fixed. Give at least one a prior.")
    priors = {
        name: parameters[name].absolute(parameters[name].default, problem.wage_scale, data.units)
        if isinstance(prior, Prior)
        else prior
        for name, prior in problem.priors.items()
    }
    peaks = climb_from_several_starts(options, priors, data, starts, rng, with_prior=False)
    best, warnings = peaks[0], identification.caveats(options, data, priors)
    agreeing = sum(peak.height > best.height - _SAME_HEIGHT for peak in peaks)
    notes = [*problem.notes, f"{agreeing} of {starts} starts reached this maximum."]
    if agreeing < len(peaks):
        notes.append(f"The next best ended at ln L = {peaks[agreeing].height:.3f}.")
    if agreeing == 1:
        warnings.append("Only one start reached this maximum, so a higher may exist. Raise starts.")
    if not best.settled:
        warnings.append("The optimiser stopped while the likelihood was still rising.")
    if options.errors == "separate" and "error_sd" in best.surface.coordinates.maps:
        warnings.append(
            "With an sd for each wage the likelihood has no upper bound: one sd can shrink to 0 "
            "around one report. This is a local maximum. Prefer errors='common', or fit."
        )
    errors = _standard_errors(best)
    if unknown := [name for name, error in errors.items() if np.isnan(error).any()]:
        warnings.append(
            f"There is no standard error for {', '.join(unknown)}: the maximum is at the edge of "
            "the parameter space, or the likelihood is flat or kinked there."
        )
    params = {name: _plain(best.params[name][0]) for name in priors}
    result = Estimate(params, best.height, errors, tuple(notes), tuple(warnings))
    if identification.unit_is_arbitrary(options, data, priors):
        return _in_units_of_lowest_leisure(result, problem.wage_scale)
    return result


def _standard_errors(peak: Peak) -> dict[str, np.ndarray | float]:
    """By the delta method. A parameter at its edge has none, and is held there for the others."""
    coordinates, information = peak.surface.coordinates, peak.information
    inside = np.diag(information) > _FLAT
    curvatures, axes = np.linalg.eigh(information[np.ix_(inside, inside)])
    errors, data, covariance = {}, peak.surface.data, axes / curvatures.clip(_FLAT) @ axes.T
    if data.design.survey and curvatures.size and (curvatures > _FLAT).all():
        scores = scores_at(coordinates, data, peak.x)[:, inside]
        covariance = data.design.survey.covariance(information[np.ix_(inside, inside)], scores)
    for name, place in coordinates.places.items():
        errors[name] = np.full(peak.params[name].shape[1:], np.nan)
        if inside[place].all() and (curvatures > _FLAT).all():
            slopes = jacobian(partial(_value_of, coordinates, name), peak.x, 1e-6)[..., inside]
            errors[name] = np.sqrt((slopes @ covariance * slopes).sum(axis=-1))
    return {name: _plain(error) for name, error in errors.items()}


def _value_of(coordinates: Coordinates, name: str, x: np.ndarray) -> np.ndarray:
    return coordinates.backward(x[None])[0][name][0]


def _in_units_of_lowest_leisure(result: Estimate, lowest: float) -> Estimate:
    """Every unit of money fits durations equally well, so follow the paper and set z₀."""
    params = dict(result.params)
    scale = lowest / params["leisure"][0]
    params["leisure"], params[MEAN] = params["leisure"] * scale, params[MEAN] + np.log(scale)
    note = f"The lowest leisure value is set to {lowest:g}."
    return replace(result, params=params, notes=(*result.notes, note))


def _plain(value: np.ndarray) -> np.ndarray | float:
    return value if np.ndim(value) else float(value)
