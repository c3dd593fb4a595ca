"""Integrals against any continuous PyMC distribution, as graphs with derivatives of every order.

They use the density, which PyMC has for every distribution and can differentiate in every
parameter. The support is split into panels on which the density is smooth, and each gets the
double-exponential rule of Takahasi and Mori (1974), which copes with a singular or infinite end.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorLike, TensorVariable

from . import support
from .support import Piece

type LogFactor = Callable[[TensorVariable], TensorVariable]

_NEGLIGIBLE = 400.0  # In logs. Nodes this far below the highest add nothing, even to a mean.


class Rule(NamedTuple):
    """Nodes at distances exp(sinh τ) from a panel's start, in units of its scale."""

    first: float  # τ runs from here to ``last``, in steps of ``step``.
    last: float
    step: float


FINE = Rule(-4.4, 6.45, 1 / 24)
"""For means to 1e-8. It reaches 1e137 scales out, and so covers power tails."""

COARSE = Rule(-3.9, 4.5, 1 / 10)
"""For a log density, which is wanted once for each observation."""


class Nodes(NamedTuple):
    """The terms of a quadrature, with panels and nodes on the first two axes."""

    x: TensorVariable
    weights: TensorVariable
    log_terms: TensorVariable  # -inf where a node is not used.
    signs: np.ndarray  # Summing with these gives the change from a rule of half the nodes.

    def sum(self, factor: TensorLike = 1.0) -> TensorVariable:
        """The integral of ``factor``, which is given at the nodes."""
        return (self.weights * pt.exp(self.log_terms) * factor).sum(axis=(0, 1))


def nodes(
    piece: Piece,
    rule: Rule,
    lower: TensorLike = -np.inf,
    log_factor: LogFactor | None = None,
    peak: tuple[TensorVariable, TensorVariable] | None = None,
    wall: TensorVariable | None = None,
    ndim: int = 0,
) -> Nodes:
    """For the integral of the piece's density times a factor, from ``lower`` up.

    ``peak`` gives the place and the width of a peak in the factor. Or ``wall`` is a point under
    ``lower`` at which the factor is singular. ``ndim`` counts the axes of what the factor holds.
    """
    start = pt.maximum(piece.lower, lower)
    panels = _panels(piece, start, pt.maximum(piece.upper, start), rule, peak, wall)
    taus = np.arange(rule.first, rule.last, rule.step)
    ndim = max(ndim, *(each.ndim for panel in panels for each in panel))
    origin, end, unit = (_stacked(each, ndim) for each in zip(*panels, strict=True))
    upward = np.resize([1.0, -1.0], len(panels))[::-1].reshape(-1, *[1] * (ndim + 1))

    taus = taus.reshape(-1, *[1] * ndim)
    growth, span = np.exp(np.sinh(taus)), _held(1 + abs(end - origin) / unit)
    near, far = 1 / (1 + span / growth), 1 / (1 + growth / span)  # Shares of the panel.
    x = pt.switch(near < 0.5, origin + (end - origin) * near, end - (end - origin) * far)
    weights = upward * (end - origin) * near * far * (np.cosh(taus) * rule.step)

    def log_terms(x: TensorVariable) -> TensorVariable:
        return piece.logp(x) + (0.0 if log_factor is None else log_factor(x))

    # Far out a density can overflow, and its gradient would be NaN though its weight is nothing.
    trial = log_terms(x)
    trial = pt.switch((trial < np.inf) & (weights > 0), trial + pt.log(weights), -np.inf)
    used = trial > trial.max(axis=(0, 1)) - _NEGLIGIBLE
    x = pt.switch(used, x, disconnected_grad(piece.typical))
    signs = np.resize([1.0, -1.0], taus.shape)
    return Nodes(x, weights, pt.switch(used, log_terms(x), -np.inf), signs)


def _panels(
    piece: Piece,
    start: TensorVariable,
    stop: TensorVariable,
    rule: Rule,
    peak: tuple[TensorVariable, TensorVariable] | None,
    wall: TensorVariable | None,
) -> list[tuple[TensorVariable, TensorVariable, TensorVariable]]:
    """Each one's origin, its other end and its scale. They run down and up by turns, ending up."""
    scale, centre = _held(piece.scale), _within(piece.centre, start, stop)
    reach = scale * np.exp(np.sinh(rule.last) + 5)
    if wall is not None:
        # Near a wall the integrand changes over many orders of magnitude.
        centre = pt.switch(piece.centre <= start, pt.minimum(start + scale / 4, stop), centre)
        middle, near = (start + centre) / 2, _held(pt.sqrt((start - wall) * scale))
        top = pt.minimum(stop, centre + reach)
        return [(start, middle, near), (centre, middle, scale), (centre, top, scale)]
    if peak is None:
        ends = pt.maximum(start, centre - reach), pt.minimum(stop, centre + reach)
        return [(centre, end, scale) for end in ends]
    place, width = _within(peak[0], start, stop), pt.minimum(scale, _held(peak[1]))
    scale, first = pt.minimum(scale, _held(width + abs(place - centre))), place < centre
    low, high = pt.switch(first, place, centre), pt.switch(place > centre, place, centre)
    below, above = pt.switch(first, width, scale), pt.switch(first, scale, width)
    return [
        (low, pt.maximum(start, low - reach), below),
        (low, (low + high) / 2, below),
        (high, (low + high) / 2, above),
        (high, pt.minimum(stop, high + reach), above),
    ]


def _held(scale: TensorVariable) -> TensorVariable:
    """A scale, which the integral does not depend on. Rounding hides it from JAX's gradient too."""
    return disconnected_grad(pt.exp(pt.floor(pt.log(scale) * 2.0**30) / 2.0**30))


def _within(x: TensorVariable, start: TensorVariable, stop: TensorVariable) -> TensorVariable:
    """A tie goes to the end, so that a panel of no length has no slope in that length either."""
    return pt.switch(x <= start, start, pt.switch(x >= stop, stop, x))


def _stacked(arrays: Sequence[TensorVariable], ndim: int) -> TensorVariable:
    return pt.stack([pt.atleast_Nd(x, n=ndim + 1) for x in pt.broadcast_arrays(*arrays)])


def log_integral(parts: Sequence[Nodes], allowed: float = 1e-3) -> TensorVariable:
    """The log of the sum of some integrals, or NaN if halving the nodes changes more than allowed.

    For a smooth integrand the error is about the square of that change.
    """
    highest = reduce(
        pt.maximum, ((x.log_terms + pt.log(x.weights)).max(axis=(0, 1)) for x in parts)
    )
    empty = pt.isneginf(highest)
    level = disconnected_grad(pt.floor(pt.switch(empty, 0.0, highest)))
    parts = [each._replace(log_terms=each.log_terms - level) for each in parts]
    total = pt.switch(empty, 1.0, sum(each.sum() for each in parts))
    change = sum(abs(each.sum(each.signs)) for each in parts) / total
    # Far in a tail, where a sampler may start, a rougher log does no harm.
    doubt = pt.switch(change < allowed + 1e-5 * level**2, 0.0, np.nan)
    return pt.switch(empty, -np.inf, level + pt.log(total) + doubt)


def log_mass(parts: Sequence[Piece], lower: TensorLike, rule: Rule) -> TensorVariable:
    """ln P(X > ``lower``), which unlike most of PyMC's stays accurate far into the tail."""
    return log_integral([nodes(piece, rule, lower) for piece in parts])


def normalised(piece: Piece) -> Piece:
    """A truncated piece with its true weight. Unlike PyMC's, it has every derivative."""
    if not piece.truncated:
        return piece
    left = log_mass([piece._replace(log_weight=0.0)], -np.inf, FINE)
    return piece._replace(log_weight=piece.log_weight - left, truncated=False)


def pieces(dist: TensorVariable) -> list[Piece]:
    """Those of ``support``, ready to integrate."""
    return [normalised(piece) for piece in support.pieces(dist)]
