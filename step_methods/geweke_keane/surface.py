"""The log posterior given the GHK shocks, as a function of one unconstrained vector.

The vector holds, for wages and then for values, the free coefficients and the lower Cholesky
factor of the covariance, with its diagonal in logs.
"""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np

from laborzoo.custom_ops.ghk.recursion import columns

from .hamiltonian import Density
from .recursion import Recursion, weigh
from .state import Equations, Estimates, Panel, Shocks


class _System:
    """The part of the vector that belongs to one system of equations."""

    def __init__(self, equations: Equations, start: int) -> None:
        self.equations, self.size = equations, equations.loading.shape[1]
        self.below = _triangle(self.size if equations.covariance_prior else 0)
        self.logged = self.below[0] == self.below[1]
        self.coefficients = slice(start, start + int(equations.free.sum()))
        self.factor = slice(self.coefficients.stop, self.coefficients.stop + self.logged.size)

    def pack(self, estimates: Estimates) -> np.ndarray:
        entries = np.linalg.cholesky(estimates.covariance)[self.below]
        entries[self.logged] = np.log(entries[self.logged])
        return np.concatenate([estimates.coefficients[self.equations.free], entries])

    def unpack(self, x: np.ndarray) -> Estimates:
        coefficients, covariance = self.equations.guess
        coefficients = coefficients.copy()
        coefficients[self.equations.free] = x[self.coefficients]
        if self.logged.size:
            covariance = (root := self._root(x)) @ root.T
        return Estimates(coefficients, covariance)

    def covariance_slopes(self, x: np.ndarray) -> np.ndarray:
        """dΣ for each entry of the factor."""
        root, change = self._root(x), np.zeros((self.logged.size, self.size, self.size))
        change[np.arange(self.logged.size), *self.below] = np.where(
            self.logged, root[self.below], 1
        )
        return (half := change @ root.T) + half.mT

    def factor_slopes(self, x: np.ndarray, contrast: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """By pattern and entry of x, the change in the recursion's raveled Cholesky factor."""
        whiten = np.linalg.solve(factor, contrast)[:, None]
        half = np.tri(self.size) - np.eye(self.size) / 2
        slopes = factor[:, None] @ (half * (whiten @ self.covariance_slopes(x) @ whiten.mT))
        return slopes.reshape(len(factor), self.logged.size, self.size**2)

    def log_prior(self, x: np.ndarray, gradient: np.ndarray) -> float:
        """With the Jacobian, up to a constant. Adds its own gradient to ``gradient``."""
        equations, free = self.equations, self.equations.free
        distance = x[self.coefficients] - equations.prior_mean[free]
        gradient[self.coefficients] -= (pull := equations.prior_precision[free] * distance)
        total = -0.5 * pull @ distance
        if prior := equations.covariance_prior:
            root = self._root(x)
            inverse, powers = np.linalg.inv(root), prior.df + np.arange(self.size)
            total -= powers @ x[self.factor][self.logged]
            total += prior.falling(trace := (inverse**2).sum())
            by_entry = prior.mean_scale(trace) * (inverse.T @ inverse @ inverse.T)[self.below]
            by_entry[self.logged] = by_entry[self.logged] * root.diagonal() - powers
            gradient[self.factor] += by_entry
        return float(total)

    def add_prior_information(self, x: np.ndarray, information: np.ndarray) -> None:
        """For the covariance, that of ``df`` observations, of which only some speak of its size."""
        equations, at = self.equations, self.coefficients
        information[at, at] += np.diag(equations.prior_precision[equations.free])
        if prior := equations.covariance_prior:
            inverse = np.linalg.inv(self._root(x))
            slopes = (inverse @ self.covariance_slopes(x) @ inverse.T).reshape(self.logged.size, -1)
            mute = 1 - np.sqrt(1 - 2 * prior.power / (self.size * prior.df))
            level = np.eye(self.size).ravel() * mute / self.size
            slopes -= np.outer(slopes[:, :: self.size + 1].sum(axis=1), level)
            information[self.factor, self.factor] += prior.df / 2 * slopes @ slopes.T

    def _root(self, x: np.ndarray) -> np.ndarray:
        entries, root = x[self.factor].copy(), np.zeros((self.size, self.size))
        entries[self.logged] = np.exp(entries[self.logged])
        root[self.below] = entries
        return root


@cache
def _triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    return np.tril_indices(size)


class Surface:
    """Packs and unpacks the vector, and gives the density and its curvature."""

    def __init__(self, panel: Panel) -> None:
        wages = _System(panel.wages, 0)
        self.panel, self.systems = panel, (wages, _System(panel.values, wages.factor.stop))
        self.size = self.systems[1].factor.stop

    def pack(self, wages: Estimates, values: Estimates) -> np.ndarray:
        """The vector."""
        return np.concatenate([self.systems[0].pack(wages), self.systems[1].pack(values)])

    def unpack(self, x: np.ndarray) -> tuple[Estimates, Estimates]:
        """The inverse of ``pack``."""
        return self.systems[0].unpack(x), self.systems[1].unpack(x)

    def recursion(self, x: np.ndarray) -> Recursion:
        """The recursion at the parameters that ``x`` stands for."""
        return Recursion(self.panel, *self.unpack(x))

    def density(self, shocks: Shocks, paired: bool = False) -> Density:
        """The log posterior given ``shocks``, which is −inf where the parameters overflow.

        If they are ``paired``, each row's shocks are known only up to their mirror image.
        """

        def at(x: np.ndarray) -> tuple[float, np.ndarray]:
            recursion = self.recursion(x)
            log_weights, by_state, by_pattern = recursion.derivatives(shocks, paired)
            gradient = self.gradient(x, recursion, by_state, by_pattern)
            priors = sum(system.log_prior(x, gradient) for system in self.systems)
            return log_weights.sum() + priors, gradient

        return guarded(at)

    def gradient(
        self, x: np.ndarray, recursion: Recursion, by_state: np.ndarray, by_pattern: np.ndarray
    ) -> np.ndarray:
        """Derivatives by ``x``, from those by the recursion's means and factors."""
        parts, jobs = [], self.panel.jobs
        by_means, by_factors = np.hsplit(by_state, [jobs]), np.hsplit(by_pattern, [jobs**2])
        for k, slopes in enumerate(self._factor_slopes(x, recursion)):
            equations = self.systems[k].equations
            parts.append(equations.by_coefficient(by_means[k])[equations.free])
            parts.append(np.einsum("pme,pe->m", slopes, by_factors[k]))
        return np.concatenate(parts)

    def information(self, x: np.ndarray, shocks: Shocks, paired: bool = False) -> np.ndarray:
        """An estimate of the curvature of ``density``."""
        recursion = self.recursion(x)
        slopes = (
            (rows, weigh(*batch, paired, True)[1]) for rows, batch in recursion.batches(shocks)
        )
        information = self.outer_product(x, recursion, slopes)
        for system in self.systems:
            system.add_prior_information(x, information)
        return information

    def outer_product(
        self,
        x: np.ndarray,
        recursion: Recursion,
        by_inputs: Iterable[tuple[np.ndarray, np.ndarray]],
    ) -> np.ndarray:
        """Of the rows' ``scores``."""
        information = np.zeros((self.size, self.size))
        for _, scores in self.scores(x, recursion, by_inputs):
            information += scores.T @ scores
        return information

    def scores(
        self,
        x: np.ndarray,
        recursion: Recursion,
        by_inputs: Iterable[tuple[np.ndarray, np.ndarray]],
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The rows' gradients by ``x``, from their derivatives by the recursion's inputs."""
        factor_slopes, panel = self._factor_slopes(x, recursion), self.panel
        for rows, by_input in by_inputs:
            by_part, scores = np.hsplit(by_input.T, columns(panel.jobs)[:4]), []
            for k, system in enumerate(self.systems):
                design, loading = system.equations.design, system.equations.loading
                products = design[panel.state[rows], :, None] * by_part[k][:, None, :]
                loading = loading.reshape(-1, loading.shape[-1])[:, system.equations.free]
                scores.append(products.reshape(len(products), -1) @ loading)
                scores.append(by_part[2 + k] @ factor_slopes[k][panel.pattern[rows[0]]].T)
            yield rows, np.hstack(scores)

    def _factor_slopes(self, x: np.ndarray, recursion: Recursion) -> list[np.ndarray]:
        parts = zip(self.systems, self.panel.contrasts, recursion.factors, strict=True)
        return [system.factor_slopes(x, contrast, factor) for system, contrast, factor in parts]


def guarded(density: Density) -> Density:
    """A trial point so wild that a wage or a variance overflows gets −inf, and so is rejected."""

    def at(x: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                value, gradient = density(x)
        except (FloatingPointError, np.linalg.LinAlgError):
            return -np.inf, np.zeros_like(x)
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return (value, gradient) if finite else (-np.inf, np.zeros_like(x))

    return at
