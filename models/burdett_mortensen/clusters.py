"""Wages whose latent values come from a Dirichlet process, Koop (2002), §4, as one distribution."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from laborzoo.distributions.law import Law, Size
from laborzoo.distributions.market import Market
from laborzoo.distributions.posting import draw_log_productivity

from ..observed import Observed
from . import partitions


@dataclass(frozen=True, eq=False)
class ClusteredWages(Law):
    """The workers of a cluster share their productivity or, if that is given, their error."""

    name = "ClusteredWages"
    reservation_wage: TensorVariable
    kappa: TensorVariable
    concentration: TensorVariable
    productivity: TensorVariable | None = None
    log_productivity_mean: TensorVariable | None = None
    log_productivity_sd: TensorVariable | None = None
    error_mean: TensorVariable | None = None
    error_sd: TensorVariable | None = None

    def draw(self, size: Size) -> TensorVariable:
        market, uniform = Market(**self.tensors()), pm.Uniform.dist(size=(3, *size))
        s, founder = market.place_at(uniform[0], "offers"), self._founders(uniform[1], size[0])
        if self.productivity is None:
            return market.wage_at(s, pt.exp(draw_log_productivity(uniform[2], market))[founder])
        error = pm.Normal.dist(self.error_mean, self.error_sd, size=size)
        return market.wage_at(s, self.productivity) - error[founder]

    def _founders(self, uniform: TensorVariable, n: int) -> TensorVariable:
        """By the Pólya urn (4.2), each worker founds a cluster or copies an earlier worker."""
        earlier = np.arange(n)
        origin = pt.minimum(pt.floor(uniform * (self.concentration + earlier)), earlier).astype(
            "int64"
        )
        for _ in range(n.bit_length()):  # Each pass doubles the length of the chains followed.
            origin = origin[origin]
        return origin


class Joint(Observed):
    """Each wage has its density given those before it, so equal wages are not alike."""

    def logp(self, value: TensorVariable) -> TensorVariable:
        self.checked(value)
        market = Market(**self.law.tensors())
        return partitions.sequential_log_likelihood(value, self.values.size, market)
