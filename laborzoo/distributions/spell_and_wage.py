"""A spell of search and the wage that ends it, among workers who differ in their value of time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.custom_ops.elementary import LOG_ROOT_TWO_PI

from .hazards import Hazards, along, element, pick, read_breaks
from .law import Law, Part, Size, are_shares, columns, flag, log_weighted_sum, number, row


class SpellAndWage(Part):
    r"""An Albrecht–Axell searcher, as in Eckstein and Wolpin (1990): a row of (duration, wage).

    Type $j$ accepts the wages $w_k$ with $k \ge j$, and so has the hazard
    $h_j = p \sum_{k \ge j} \gamma_k$. The duration $d$ counts the periods before the one in which
    the spell ends, so it starts at 0. With $\phi_k$ the lognormal density of a report of $w_k$,

    $$p(d, w) = \sum_j \pi_j \left[(1 - h_j)(1 - \tau)\right]^d p
    \sum_{k \ge j} \gamma_k \phi_k(w).$$

    A worker who leaves the market without a job has a wage of 0, and a duration that counts the
    periods searched. The flags say what was seen of each row. Draws are of whole, exact spells.

    Parameters
    ----------
    wages, offer_probs, arrival
        $w_k$, $\gamma_k$ and $p$, as `nash_equilibrium` returns them, with types on the last axis
        of the first two.
    shares
        $\pi_j$, the types' shares among those who begin to search, on the last axis.
    error_sd
        The standard deviation of the error in log wages: one number, or one for each wage on the
        last axis.
    exit_rate
        $\tau$, the probability of leaving the market between periods.
    completed
        False where the worker was still searching after that many periods. The wage is not used.
    wage_seen
        False where the worker was hired at a wage that is not known. The wage is not used.
    width
        For grouped data, how many durations the row's group holds, from its value up. A censored
        spell is equally likely to have been cut off at each of them.

    Examples
    --------
    ```python
    shares = [0.6, 0.4]
    market = lz.custom_ops.nash_equilibrium([1, 1.5], shares, 0.7, 0.35, 0.3, 0.01, 0.98)
    searcher = lz.SpellAndWage.dist(market.wages, market.offer_probs, market.arrival, shares, 0.1)
    pm.draw(searcher, 3, random_seed=1)
    ```
    """

    @classmethod
    def dist(
        cls,
        wages: TensorLike,
        offer_probs: TensorLike,
        arrival: TensorLike,
        shares: TensorLike,
        error_sd: TensorLike,
        exit_rate: TensorLike = 0.0,
        *,
        completed: TensorLike = True,
        wage_seen: TensorLike = True,
        width: TensorLike = 1,
        **kwargs: Any,
    ) -> TensorVariable:
        levels = number("wages", wages, axes=1)
        types = levels.type.shape[-1] or levels.shape[-1]
        law = Searcher(
            levels,
            along("offer_probs", number("offer_probs", offer_probs, axes=1), -1, types, "wages"),
            along("shares", number("shares", shares, axes=1), -1, types, "wages"),
            pt.atleast_1d(number("error_sd", error_sd)),
            number("arrival", arrival),
            number("exit_rate", exit_rate),
            flag("completed", completed),
            flag("wage_seen", wage_seen),
            number("width", width),
        )
        return cls.of(law, **kwargs)


@dataclass(frozen=True, eq=False)
class Searcher(Law):
    """The law of ``SpellAndWage``."""

    name, ndim_supp = "SpellAndWage", 1
    legal = (
        "wages > 0, error_sd > 0, 0 <= arrival <= 1, 0 <= exit_rate < 1, offer_probs and shares "
        "each add up to 1, and width is a whole number from 1 up"
    )
    wages: TensorVariable
    offer_probs: TensorVariable
    shares: TensorVariable
    error_sd: TensorVariable
    arrival: TensorVariable
    exit_rate: TensorVariable
    completed: TensorVariable
    wage_seen: TensorVariable
    width: TensorVariable

    def core_ndim(self, field: str) -> int:
        return int(field in ("wages", "offer_probs", "shares", "error_sd"))

    def conditions(self) -> list[TensorVariable]:
        return [
            ((self.wages > 0) & (self.error_sd > 0)).all(axis=-1),
            (self.arrival >= 0) & (self.arrival <= 1),
            (self.exit_rate >= 0) & (self.exit_rate < 1),
            are_shares(self.offer_probs) & are_shares(self.shares),
            (self.width >= 1) & (self.width < np.inf) & pt.eq(self.width, pt.floor(self.width)),
        ]

    @property
    def acceptable(self) -> TensorVariable:
        """By type and wage, the chance that an offer is of that wage and is taken."""
        index = pt.cumsum(pt.ones_like(self.offer_probs), axis=-1)
        return self.offer_probs[..., None, :] * (index[..., None, :] >= index[..., None])

    @property
    def hires(self) -> TensorVariable:
        """By type and wage, the chance in a period of being hired at that wage."""
        return self.arrival[..., None, None] * self.acceptable

    @property
    def leaving(self) -> Hazards:
        """By type, for a job or out of the market."""
        hired, exit_rate = self.hires.sum(axis=-1), self.exit_rate[..., None]
        return Hazards((hired + (1 - hired) * exit_rate)[..., None], read_breaks(None), False)

    def typical(self) -> TensorVariable:
        return row(0.0, self.wages[..., -1])

    def draw(self, size: Size) -> TensorVariable:
        uniform, leaving = pm.Uniform.dist(size=(4, *size)), self.leaving
        kind = pick(self.shares, uniform[0])
        waited = pt.floor(-pt.log(uniform[1]) / element(leaving.rate[..., 0], kind))
        chances = element(pt.swapaxes(self.hires, -1, -2), kind[..., None])
        hired = uniform[2] * element(leaving.hazard[..., 0], kind) < chances.sum(axis=-1)
        return row(waited + ~hired, hired * self._report(chances, uniform[3], size))

    def draw_wage(
        self, duration: TensorVariable, width: TensorVariable, size: Size
    ) -> TensorVariable:
        """The report of a worker who was hired at one of ``width`` durations from this one up."""
        uniform, start = pm.Uniform.dist(size=(2, *size)), duration[..., None]
        area = self.leaving.by_stretch(start, start + width[..., None], area=True)[..., 0]
        logs = pt.log(self.shares * area * self.acceptable.sum(axis=-1))
        kind = pick(pt.special.softmax(logs + self.leaving.log_survivor(start), -1), uniform[0])
        chances = element(pt.swapaxes(self.acceptable, -1, -2), kind[..., None])
        return self._report(chances, uniform[1], size)

    def _report(
        self, chances: TensorVariable, uniform: TensorVariable, size: Size
    ) -> TensorVariable:
        reports = self.wages * pt.exp(self.error_sd * pm.Normal.dist(size=size)[..., None])
        return element(reports, pick(chances, uniform))

    def logp(self, value: TensorVariable) -> TensorVariable:
        duration, wage = columns(value, 2)
        hired = self.completed & (~self.wage_seen | pt.neq(wage, 0))
        paid = hired & self.wage_seen
        possible = (duration >= 0) & pt.eq(duration, pt.floor(duration)) & ~(paid & (wage < 0))
        duration, wage = pt.switch(possible, duration, 0.0), pt.switch(paid & possible, wage, 1.0)

        # Whoever is not hired is last known to be in the market a period earlier, so needs d ≥ 1.
        start = pt.maximum(duration, ~hired)[..., None]
        waiting = self.leaving.log_survivor(start)
        area = self.leaving.by_stretch(start, (duration + self.width)[..., None], area=True)[..., 0]
        searching = log_weighted_sum(self.shares * area, waiting) - pt.log1p(-self.exit_rate)
        unseen = pt.log1p(pt.exp(searching))  # At a duration of 0 nothing has been observed.
        censored = pt.switch(duration > 0, searching, unseen) - pt.log(self.width)
        left = searching + pt.log(pt.switch(self.completed & ~hired, self.exit_rate, 1.0))

        z = pt.log(wage[..., None] / self.wages) / self.error_sd
        report = -(z**2) / 2 - pt.log(self.error_sd * wage[..., None]) - LOG_ROOT_TWO_PI
        logs = waiting[..., None] + pt.switch(paid[..., None], report, 0.0)[..., None, :]
        found = log_weighted_sum((self.shares * area)[..., None] * self.hires, logs, axis=(-2, -1))
        density = pt.switch(hired, found, pt.switch(self.completed, left, censored))
        return pt.switch(possible, density, -np.inf)
