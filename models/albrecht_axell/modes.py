"""The posterior's modes: where the chains start, and whether they missed one."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from laborzoo.inference.optimiser import jacobian
from laborzoo.results.fit import Fit

from ..parameters import FrozenMapping
from .data import Spells
from .maps import Coordinates
from .market import Params, stacked
from .options import Options
from .peaks import Peak, climb_from_several_starts

STARTS = 16
_NOTABLE = 0.02  # Of the posterior's mass.
_FLATTEST = 0.1  # The least curvature believed: about that of the default priors.
_APART = 1.1  # An R-hat.


class Mode:
    """A peak of the posterior, with a normal approximation around it."""

    def __init__(self, peak: Peak) -> None:
        self.peak, self.coordinates = peak, peak.surface.coordinates
        curvatures, self._axes = np.linalg.eigh(peak.information)
        self._curvatures = np.maximum(np.abs(curvatures), _FLATTEST)
        self.log_volume = -np.log(self._curvatures).sum() / 2
        self.log_mass = peak.height + self.log_volume

    def frame_in(self, coordinates: Coordinates) -> np.ndarray:
        """Two rows, under any pivot: the centre, and each coordinate's sd up to 1."""

        def moved(x: np.ndarray) -> np.ndarray:
            return coordinates.sheared(x[None], self.coordinates.backward(x[None])[0])[0]

        axes = jacobian(moved, self.peak.x, 1e-6) @ self._axes
        spreads = np.sqrt((axes**2 / self._curvatures).sum(axis=1))
        return np.array([moved(self.peak.x), np.minimum(spreads, 1)])

    def whitened(self, x: np.ndarray) -> np.ndarray:
        """In sds along the principal axes."""
        return (x - self.peak.x) @ self._axes * np.sqrt(self._curvatures)

    def unwhitened(self, z: np.ndarray) -> np.ndarray:
        return self.peak.x + z / np.sqrt(self._curvatures) @ self._axes.T

    def squared_distances(self, params: Params) -> np.ndarray:
        """In sds, of ``stacked`` parameter values. NaN for one on the edge of its range."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return (self.whitened(self.coordinates.forward(params)) ** 2).sum(axis=1)


def modes_of(
    options: Options, priors: Mapping[str, Any], data: Spells, starts: int = STARTS
) -> list[Mode]:
    """The distinct modes that a search finds, the heaviest first. The search always repeats."""
    return _modes(options, FrozenMapping(Coordinates(options, priors).priors), data, starts)


@lru_cache(maxsize=4)
def _modes(options: Options, priors: FrozenMapping, data: Spells, starts: int) -> list[Mode]:
    modes: list[Mode] = []
    rng = np.random.default_rng(0)
    for peak in climb_from_several_starts(options, priors, data, starts, rng, with_prior=True):
        if not any(mode.squared_distances(peak.params)[0] < 1 for mode in modes):
            modes.append(Mode(peak))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def notable_modes(fit: Fit[Options, Spells], data: Spells) -> dict[Mode, float]:
    """Those that seem to matter, with their shares of the mass."""
    modes = modes_of(fit.model, fit.priors, data)
    masses = special.softmax([mode.log_mass for mode in modes])
    return {mode: mass for mode, mass in zip(modes, masses, strict=True) if mass > _NOTABLE}


def missed_modes(fit: Fit, data: Spells) -> list[str]:
    """Warnings, if no draw came near a mode that matters or if the chains sit apart."""
    apart = "The chains sit apart, so the posterior may have several modes."
    are_apart = bool((fit._convergence["r_hat"] > _APART).any())
    if fit.model.formulas:  # The search is for one market's modes.
        return [f"{apart} Raise tune, or narrow the priors to the one that you mean."] * are_apart
    modes, draws = modes_of(fit.model, fit.priors, data), stacked(fit.parameter_draws())
    near = stats.chi2.ppf(0.99, modes[0].coordinates.size)
    missed = [
        mass
        for mode, mass in notable_modes(fit, data).items()
        if not (mode.squared_distances(draws) < near).any()
    ]
    remedy = "Raise draws or moves." if fit.sampler == "smc" else "Use sampler='smc'."
    if data.design.survey:  # The draws are stretched about their mean, which suits one mode.
        remedy = "Narrow the priors to the mode that you mean."
    if missed and len(modes) > 1:
        return [
            f"The posterior has several modes. A search from {STARTS} starts found {len(modes)}, "
            f"and no draw came near {len(missed)} that may hold {sum(missed):.0%} of the mass. "
            f"{remedy}"
        ]
    return [f"{apart} {remedy}"] * are_apart
