"""A distribution that is like a posterior, has heavier tails, and is cheap to draw from."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy import special

from laborzoo.errors import SamplerError

_DEGREES = 20.0
# Two components cover the tails. The first finds the ends of a ridge, and the second is stretched.
_SPARE_SCALES, _SPARE_DEGREES = (1.5, 1.1), (4.0, 4.0)
_REACH = 4.0  # The second's further scale along one coordinate, in posterior sds.


class Proposal(NamedTuple):
    """A mixture of Student's t distributions. Each has the scale root @ root.T.

    Each draw from the last is also stretched along one coordinate, by its ``reach``. A parameter
    that the data can hardly tell from 0 has a long tail in logs, along which the others stay put.
    Among many dimensions, a proposal that is merely wider in all of them would not find it.
    """

    shares: np.ndarray
    means: np.ndarray
    roots: np.ndarray
    degrees: np.ndarray
    reach: np.ndarray

    @classmethod
    def of(cls, shares: np.ndarray, means: np.ndarray, covariances: np.ndarray) -> Self:
        """Nearly that mixture of normals, with further components that are wider than the whole."""
        gaps = means - (mean := shares @ means)
        whole = np.tensordot(shares, covariances, 1) + gaps.T * shares @ gaps
        scales = [*covariances * (1 - 1 / _DEGREES), *(x**2 * whole for x in _SPARE_SCALES)]
        degrees = np.append(np.full(shares.size, _DEGREES), _SPARE_DEGREES)
        stretched = min(0.012 * mean.size, 0.15)  # Each coordinate needs proposals of its own.
        spare = max(0.12 - stretched, 0.03), stretched
        shares = np.append((1 - sum(spare)) * shares, spare)
        reach = _REACH * np.sqrt(whole.diagonal())
        means = np.vstack([means, mean, mean])
        return cls(shares, means, np.linalg.cholesky(scales), degrees, reach)

    def draw(self, n: int, rng: Generator) -> np.ndarray:
        which = rng.choice(self.shares.size, n, p=self.shares)
        x, degrees = rng.standard_normal((n, self.means.shape[1])), self.degrees[which]
        x *= (spread := np.sqrt(degrees / rng.chisquare(degrees)))[:, None]
        for k, (mean, root) in enumerate(zip(self.means, self.roots, strict=True)):
            x[which == k] = mean + x[which == k] @ root.T
        spare = np.flatnonzero(which == self.shares.size - 1)
        along = rng.integers(self.reach.size, size=spare.size)
        x[spare, along] += self.reach[along] * spread[spare] * rng.standard_normal(spare.size)
        return x

    def logpdf(self, x: np.ndarray) -> np.ndarray:
        (distances, volumes), size = _distances(x, self.means, self.roots), x.shape[1]
        power = (self.degrees + size) / 2
        heights = special.gammaln(power) - special.gammaln(self.degrees / 2) - volumes
        heights += np.log(self.shares) - size / 2 * np.log(np.pi * self.degrees)
        falls = power[:, None] * np.log1p(distances / self.degrees[:, None])

        # A stretch adds a matrix of rank one to the scale, so Sherman–Morrison gives its distance.
        precision = np.linalg.inv(self.roots[-1] @ self.roots[-1].T)
        grown = (1 + self.reach**2 * precision.diagonal())[:, None]
        saved = (self.reach[:, None] * precision @ (x - self.means[-1]).T) ** 2 / grown
        ratios = (1 - saved / (self.degrees[-1] + distances[-1])) ** -power[-1] / np.sqrt(grown)
        falls[-1] -= np.log(ratios.mean(axis=0))
        return np.logaddexp.reduce(heights[:, None] - falls, axis=0)


def at_peak(log_density: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> Proposal:
    """Newton's method, by differences over about half a posterior sd in every direction."""
    root, (first, second) = np.eye(size := x.size), np.triu_indices(x.size, 1)
    moves = np.vstack([root, root[first] + root[second]]) / 2
    lengths = np.append(0, 2.0 ** np.arange(-8, 2))[:, None]
    for _ in range(60):
        heights = log_density(x + np.vstack([0 * x, moves, -moves]) @ root.T)
        if not np.isfinite(heights).all():
            root = root / 3
            continue
        up, down = (heights[1:] - heights[0]).reshape(2, -1)
        bends = -4 * (up + down)
        curvature = np.diag(bends[:size])
        curvature[second, first] = (bends[size:] - bends[first] - bends[second]) / 2
        sizes, axes = np.linalg.eigh(curvature)
        axes = axes / np.sqrt(np.maximum(abs(sizes), 0.1))
        root = root @ axes
        tries = x + lengths * (root @ ((up - down)[:size] @ axes))
        reached = log_density(tries)
        x = tries[np.nanargmax(reached)]
        if np.nanmax(reached) - heights[0] < 0.1 and ((sizes > 0.4) & (sizes < 2.5)).all():
            break
    if not np.isfinite(heights).all():
        raise SamplerError("The posterior's peak lies against a wall. Use sampler='nuts'.")
    return Proposal.of(np.ones(1), x[None], (root @ root.T)[None])


def fitted(x: np.ndarray, weights: np.ndarray, parts: int, rng: Generator) -> Proposal:
    """By EM, to points whose weights add up to their worth in independent draws.

    Each component leans a little towards the covariance of all.
    """
    size = x.shape[1]
    whole = np.atleast_2d(np.cov(x.T, aweights=weights, ddof=0))
    shares, covariances = np.full(parts, 1 / parts), np.tile(whole, (parts, 1, 1))
    means = x[rng.choice(len(x), parts, replace=False, p=weights / weights.sum())]
    for _ in range(1 if parts == 1 else 15):
        distances, volumes = _distances(x, means, np.linalg.cholesky(covariances))
        owned = weights * special.softmax((np.log(shares) - volumes)[:, None] - distances / 2, 0)
        counts = owned.sum(axis=1) + 1e-9
        shares, means = counts / counts.sum(), owned @ x / counts[:, None]
        gaps = x - means[:, None]
        scatter = (gaps * owned[..., None]).swapaxes(1, 2) @ gaps
        covariances = (scatter + size * whole) / (counts + size)[:, None, None]
    return Proposal.of(shares, means, covariances)


def _distances(x: np.ndarray, means: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, ...]:
    """By component: each point's squared distance, and the log of the root's determinant."""
    z = np.linalg.inv(roots) @ (x.T - means[..., None])
    return (z * z).sum(axis=1), np.linalg.slogdet(roots)[1]
