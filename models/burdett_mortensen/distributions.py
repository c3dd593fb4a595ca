"""What the public parts lack: wages from a Dirichlet process, and jobs with a coded outcome."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from laborzoo.distributions import EquilibriumWage as EquilibriumWage  # Its first import path.
from laborzoo.distributions.law import Law, Size
from laborzoo.distributions.market import Market
from laborzoo.distributions.posting import CENSORED, ENDED, LAID_OFF, MOVED, draw_log_productivity

from ..observed import Observed
from . import partitions


@dataclass(frozen=True, eq=False)
class ClusteredWages(Law):
    """Koop (2002), §4. A cluster shares its productivity or, if that is given, its error."""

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


class CodedJobs(Observed):
    """A ``Job`` whose last field holds both its flags and ``moved``, as one of four outcomes."""

    def density(self, rows: np.ndarray, value: TensorVariable, top_coded: bool) -> TensorVariable:
        outcome = value[:, 2]
        seen: dict[str, Any] = {
            "completed": pt.neq(outcome, CENSORED),
            "reason_seen": pt.neq(outcome, ENDED),
        }
        law, job = (
            replace(self.law.take(self.market[rows]), **seen),
            outcome.set(pt.eq(outcome, MOVED)),
        )
        return self.law.guarded(law.top_coded(job) if top_coded else law.logp(job))

    def draw_rows(self, law: Law, size: Size) -> TensorVariable:
        job = super().draw_rows(law, size)
        ending = pt.switch(self.data["reason_seen"], pt.switch(job[:, 2], MOVED, LAID_OFF), ENDED)
        ended = job[:, 1] < self.data.get("follow_up", np.inf)
        return job[:, 2].set(pt.switch(ended, ending, CENSORED))
