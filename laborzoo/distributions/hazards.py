"""Hazards that are constant between breaks, and the sums of the survivor function S under them.

A spell counted in periods is a continuous one rounded, with the rate −ln(1 − hazard).
"""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.errors import SpecificationError

from .law import Size

_FOR_EVER = np.float64(1e100)  # A time whose products, unlike those of infinity, have gradients.


def read_breaks(breaks: TensorLike | None, start: float = 0.0) -> np.ndarray:
    """The edges of the stretches between breaks, measured from the least duration."""
    try:
        inner = np.asarray([] if breaks is None else breaks, dtype=float) - start
        edges = np.concatenate([[0.0], inner, [np.inf]])
    except (TypeError, ValueError):
        raise SpecificationError(f"breaks must be a list of numbers, not {breaks!r}.") from None
    if not (np.isfinite(inner).all() and (np.diff(edges) > 0).all()):
        raise SpecificationError(f"breaks must be finite, above {start:g} and increasing.")
    return edges


def along(name: str, x: TensorVariable, axis: int, length: TensorLike, of: str) -> TensorVariable:
    """``x``, which must have one element on this axis for each of something."""
    known = x.type.shape[axis]
    if isinstance(length, int) and known not in (None, length):
        raise SpecificationError(f"{name} has {known} values for {length} {of}. Give one for each.")
    return pt.specify_shape(x, [length if k == axis % x.ndim else None for k in range(x.ndim)])


class Hazards(NamedTuple):
    """The last axis of ``hazard`` runs over the stretches between ``edges``."""

    hazard: TensorVariable
    edges: np.ndarray
    continuous: bool

    @property
    def rate(self) -> TensorVariable:
        return self.hazard if self.continuous else -pt.log1p(-self.hazard)

    def at(self, t: TensorVariable) -> TensorVariable:
        """The hazard in force at t."""
        return (
            self.hazard * ((t[..., None] >= self.edges[:-1]) & (t[..., None] < self.edges[1:]))
        ).sum(-1)

    def exposure(self, start: TensorLike, stop: TensorLike) -> TensorVariable:
        """The time between two durations that falls in each stretch."""
        first, last = (pt.shape_padright(x) for x in (start, stop))
        return pt.maximum(pt.minimum(last, self.edges[1:]) - pt.maximum(first, self.edges[:-1]), 0)

    def log_survivor(self, t: TensorLike) -> TensorVariable:
        """ln S(t), for a finite t."""
        return -self._spent(self.exposure(0.0, t)).sum(axis=-1)

    def by_stretch(self, start: TensorLike, stop: TensorLike, area: bool) -> TensorVariable:
        """Given S(start) = 1: the chance of ending before ``stop``, or the area under S to it."""
        exposure = self.exposure(start, stop)
        endless, exposure = pt.isinf(exposure), pt.minimum(exposure, _FOR_EVER)
        spent = self._spent(exposure)
        ending = pt.switch(endless, 1.0, -pt.expm1(-spent))
        if area:
            moving = self.hazard > 0
            ending = pt.switch(moving, ending / pt.switch(moving, self.hazard, 1.0), exposure)
        if self.edges.size == 2:
            return ending
        before = pt.concatenate([pt.zeros_like(spent[..., :1]), spent[..., :-1]], axis=-1)
        return pt.exp(-pt.cumsum(before, axis=-1)) * ending

    def draw(self, weights: TensorVariable, size: Size) -> TensorVariable:
        """A duration, given the weight of each type and stretch on the last two axes.

        Within a stretch, S and its density are both a truncated exponential.
        """
        kind = pick(weights.sum(axis=-1), pm.Uniform.dist(size=size))
        own, rates = (
            element(pt.swapaxes(x, -1, -2), kind[..., None]) for x in (weights, self.rate)
        )
        stretch = pick(own, pm.Uniform.dist(size=size))
        rate = element(rates, stretch)
        start, length = (pt.as_tensor(x)[stretch] for x in (self.edges, np.diff(self.edges)))
        uniform = pm.Uniform.dist(size=size)
        waited = -pt.log1p(uniform * pt.expm1(-rate * length)) / rate
        return start + pt.switch(rate > 0, waited, uniform * length)

    def _spent(self, exposure: TensorVariable) -> TensorVariable:
        """The cumulative hazard in each stretch. A hazard of 1 a period has an infinite rate."""
        certain = self.hazard >= (np.inf if self.continuous else 1)
        rate = self._replace(hazard=pt.switch(certain, 0.0, self.hazard)).rate
        return pt.switch(certain & (exposure > 0), np.inf, rate * exposure)


def pick(weights: TensorVariable, uniform: TensorVariable) -> TensorVariable:
    """An index along the last axis, drawn in proportion to the weights."""
    totals = pt.cumsum(weights, axis=-1)
    return (totals[..., :-1] < uniform[..., None] * totals[..., -1:]).sum(axis=-1)


def element(x: TensorVariable, index: TensorVariable) -> TensorVariable:
    """The element at ``index`` along the last axis. The other axes broadcast."""
    places = pt.cumsum(pt.ones_like(x), axis=-1) - 1
    return pt.switch(pt.eq(places, index[..., None]), x, 0.0).sum(axis=-1)
