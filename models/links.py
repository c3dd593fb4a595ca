"""The scales on which covariates and groups shift a parameter, and keep it legal."""

from enum import StrEnum

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorLike

from laborzoo.distributions.law import maths as maths


class Link(StrEnum):
    """Each method takes arrays or tensors, and returns the same kind."""

    IDENTITY, LOG, LOGIT = "identity", "log", "logit"

    def of(self, value: TensorLike) -> TensorLike:
        """A value on this scale."""
        if self is Link.IDENTITY:
            return value
        xp = maths(value)
        return xp.log(value) if self is Link.LOG else xp.log(value) - xp.log1p(-value)

    def inverse(self, linked: TensorLike) -> TensorLike:
        """The way back."""
        if self is Link.LOGIT:
            return pt.sigmoid(linked) if maths(linked) is pt else np.exp(-np.logaddexp(0, -linked))
        return maths(linked).exp(linked) if self is Link.LOG else linked

    def shifted(self, value: TensorLike, shift: TensorLike) -> TensorLike:
        """``inverse(of(value) + shift)``."""
        if self is Link.IDENTITY:
            return value + shift
        factor = maths(shift).exp(-shift)
        return value / factor if self is Link.LOG else value / (value + (1 - value) * factor)

    def log_slope(self, linked: TensorLike) -> TensorLike:
        """The log of the slope of ``inverse``, for tensors."""
        if self is Link.LOGIT:
            return -pt.softplus(linked) - pt.softplus(-linked)
        return linked if self is Link.LOG else pt.zeros_like(linked)
