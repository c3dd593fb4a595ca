"""A distribution that covers the posterior: the prior, and a Student t around each mode."""

import numpy as np
from numpy.random import Generator
from scipy import special

from .modes import Mode
from .surface import Surface, prior_draws

_PRIOR_SHARE = 0.1
_FREEDOM = 4.0
_NEGLIGIBLE = 12.0  # A mode's log mass below the heaviest's.


class Cover:
    """It works in the coordinates of ``surface``. Those of the modes differ only by a shear."""

    def __init__(self, surface: Surface, modes: list[Mode]) -> None:
        self.surface, self.coordinates = surface, surface.coordinates
        self.modes = [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE]
        # A mode's mass is only roughly known, so half of the weight is spread evenly.
        shares = (special.softmax([mode.log_mass for mode in self.modes]) + 1 / len(self.modes)) / 2
        self.weights = np.append((1 - _PRIOR_SHARE) * shares, _PRIOR_SHARE)

    def draw(self, n: int, rng: Generator) -> np.ndarray:
        """Independent draws."""
        prior = prior_draws(self.coordinates, n, rng)
        x, part = self.coordinates.forward(prior), rng.choice(self.weights.size, n, p=self.weights)
        for k, mode in enumerate(self.modes):
            count = np.count_nonzero(part == k)
            lengths = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
            x[part == k] = self._placed(mode, lengths * rng.standard_normal((count, x.shape[1])))
        return x

    def log_parts(self, x: np.ndarray) -> np.ndarray:
        """Each part's weighted log density, with the prior's last."""
        size, params = x.shape[1], self.coordinates.backward(x)[0]
        power = (_FREEDOM + size) / 2
        constant = special.gammaln(power) - special.gammaln(_FREEDOM / 2)
        constant -= size / 2 * np.log(_FREEDOM * np.pi)
        parts = []
        for mode in self.modes:
            squares = (mode.whitened(mode.coordinates.sheared(x, params)) ** 2).sum(axis=1)
            parts.append(constant - mode.log_volume - power * np.log1p(squares / _FREEDOM))
        return np.column_stack([*parts, self.surface.log_prior(x)]) + np.log(self.weights)

    def move(self, x: np.ndarray, rng: Generator) -> np.ndarray:
        """A step that is reversible under this distribution: within a part, or to a fresh draw."""
        part = (self.log_parts(x) + rng.gumbel(size=(len(x), self.weights.size))).argmax(axis=1)
        params, moved = self.coordinates.backward(x)[0], self.draw(len(x), rng)
        local = rng.random(len(x)) < 0.7
        moved[local] = x[local]
        for k, mode in enumerate(self.modes):
            at = local & (part == k)
            z = mode.whitened(mode.coordinates.sheared(x, params)[at])
            squares = _FREEDOM + (z**2).sum(axis=1, keepdims=True)
            lengths = np.sqrt(squares / rng.chisquare(_FREEDOM + x.shape[1], squares.shape))
            angle = np.pi / 2 * 10 ** rng.uniform(-1.3, 0, squares.shape)
            noise = lengths * rng.standard_normal(z.shape)
            moved[at] = self._placed(mode, z * np.cos(angle) + noise * np.sin(angle))
        return moved

    def _placed(self, mode: Mode, z: np.ndarray) -> np.ndarray:
        x = mode.unwhitened(z)
        return self.coordinates.sheared(x, mode.coordinates.backward(x)[0])
