"""A job on a ladder: its wage, how long it lasted, and the wage to which it led."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.custom_ops import quadrature, support
from laborzoo.errors import SpecificationError

from .ladder_wage import Earnings, LadderLaw, Nodes
from .law import (
    Law,
    Part,
    Size,
    columns,
    distribution,
    flag,
    law_of,
    legendre,
    log_weighted_sum,
    number,
    row,
)

_NODES = 24


class LadderJob(Part):
    r"""The job of someone who is employed at an interview: (wage, duration, moved, next wage).

    The duration runs from the interview, in continuous time. A worker paid $w$ is laid off at the
    rate $\delta$, meets offers at the rate $\lambda_1$ and takes the better ones, and at the rate
    $\lambda_2$ must take a fresh offer (Jolivet, Postel-Vinay and Robin 2006). With
    $\kappa = \lambda_1/(\delta + \lambda_2)$, the density is

    $$g(w)\, e^{-(\delta + \lambda_2 + \lambda_1 (1 - F(w)))t} \times \delta
    \quad\text{or}\quad \times\ (\lambda_2 + \lambda_1 [w' > w]) f(w')$$

    for a layoff, where `moved` and the next wage are 0, or for a move to $w'$.

    Parameters
    ----------
    wage
        The `.dist()` of a `LadderWage` with no `kappa`, which is $G$.
    layoff_rate, employed_arrival, reallocation_rate
        $\delta$, $\lambda_1$ and $\lambda_2$, per unit of duration.
    completed, reason_seen
        As in `Job`.
    next_top_code
        A next wage at or above this is known only to be at least this, and draws are capped at it.
        For a next wage that was not seen, give 0.

    Examples
    --------
    ```python
    wages = lz.LadderWage.dist([5, 10, 20], [0.5, -1.0], lower_tail=20, upper_tail=3)
    jobs = lz.LadderJob.dist(wages, layoff_rate=0.1, employed_arrival=0.4, reallocation_rate=0.05)
    pm.logp(jobs, [[8.0, 1.5, 1, 12.0], [15.0, 4.0, 0, 0]]).eval()
    ```
    """

    @classmethod
    def dist(
        cls,
        wage: TensorVariable,
        layoff_rate: TensorLike,
        employed_arrival: TensorLike,
        reallocation_rate: TensorLike = 0.0,
        *,
        completed: TensorLike = True,
        reason_seen: TensorLike = True,
        next_top_code: TensorLike = np.inf,
        **kwargs: Any,
    ) -> TensorVariable:
        law = law_of(distribution("wage", wage))
        if not (isinstance(law, LadderLaw) and np.all(support.constant(law.kappa) == 0)):
            raise SpecificationError(
                "A LadderJob's wage must be a LadderWage with no kappa. The rates decide kappa."
            )
        job = _LadderJob(
            wage,
            number("layoff_rate", layoff_rate),
            number("employed_arrival", employed_arrival),
            number("reallocation_rate", reallocation_rate),
            flag("completed", completed),
            flag("reason_seen", reason_seen),
            number("next_top_code", next_top_code),
        )
        return cls.of(job, **kwargs)


class Ladder(NamedTuple):
    """The formulas of ``LadderJob``, for arrays or tensors."""

    earnings: Earnings
    layoff_rate: Any
    employed_arrival: Any
    reallocation_rate: Any

    @property
    def kappa(self) -> Any:
        """Offers on the job for each time that a worker is knocked off the ladder."""
        return self.employed_arrival / (self.layoff_rate + self.reallocation_rate)

    def leaving(self, better: Any) -> Any:
        """The rate at which a job ends, if this share of offers beats it."""
        return self.layoff_rate + self.reallocation_rate + self.employed_arrival * better

    def better(self, rank: Any) -> Any:
        """1 − F, at the wage at which G is this rank."""
        return (1 - rank) / (1 + self.kappa * rank)

    def markup(self, rank: Any) -> tuple[Any, Any]:
        """(p − w)/w at a firm that pays that wage, and dp/dw, which the theory needs above 0."""
        density, slope = self.earnings.density_at(rank)
        markup = (1 + self.kappa * rank) / (2 * self.kappa * density)
        return markup, 1.5 + markup * (1 - slope)

    @property
    def markdown(self) -> Any:
        """The mean of 1 − w/p over workers."""
        ranks, weights = quadrature.legendre(64)
        markup, _ = self.markup(ranks.reshape(-1, *[1] * getattr(self.kappa, "ndim", 0)))
        return weights @ (markup / (1 + markup))

    def drawn(self, uniforms: Any) -> tuple[Any, Any, Any, Any]:
        """The fields of whole jobs, from four uniform draws for each."""
        xp, (rank, wait, cause, offer) = self.earnings.xp, uniforms
        better = self.better(rank)
        cause = cause * self.leaving(better)
        offer = offer * xp.where(cause > self.leaving(0.0), better, 1.0)
        moved, next_wage = (
            cause > self.layoff_rate,
            self.earnings.offer_beaten_by(offer, self.kappa),
        )
        duration = -xp.log(wait) / self.leaving(better)
        return self.earnings.quantile(rank), duration, moved, xp.where(moved, next_wage, 0.0)


@dataclass(frozen=True, eq=False)
class _LadderJob(Law):
    name, ndim_supp, nested = "LadderJob", 1, ("wage",)
    recording = "reason_seen", "next_top_code"
    legal = "layoff_rate and employed_arrival > 0, reallocation_rate >= 0, and the wage is legal"
    wage: TensorVariable
    layoff_rate: TensorVariable
    employed_arrival: TensorVariable
    reallocation_rate: TensorVariable
    completed: TensorVariable
    reason_seen: TensorVariable
    next_top_code: TensorVariable

    @property
    def ladder(self) -> Ladder:
        law = law_of(self.wage)
        assert isinstance(law, LadderLaw)
        return Ladder(law.earnings, self.layoff_rate, self.employed_arrival, self.reallocation_rate)

    def conditions(self) -> list[TensorVariable]:
        return [self.layoff_rate > 0, self.employed_arrival > 0, self.reallocation_rate >= 0]

    def typical(self) -> TensorVariable:
        return row(self.ladder.earnings.quantile(0.5), 1 / self.layoff_rate, 0.0, 0.0)

    def draw(self, size: Size) -> TensorVariable:
        return self.cut_off(size, np.inf)

    def cut_off(self, size: Size, follow_up: TensorLike) -> TensorVariable:
        uniforms = pm.Uniform.dist(size=(4, *size))
        wage, duration, moved, next_wage = self.ladder.drawn([uniforms[k] for k in range(4)])
        ended, next_wage = duration <= follow_up, pt.minimum(next_wage, self.next_top_code)
        told = ended & self.reason_seen
        return row(wage, pt.minimum(duration, follow_up), moved * told, next_wage * told)

    def logp(self, value: TensorVariable) -> TensorVariable:
        ladder, (wage, duration, moved, next_wage) = self.ladder, columns(value, 4)
        better, _ = self._offers(wage)
        log_density = ladder.earnings.offers(self._finite(wage), 0.0)[1]
        next_better, next_density = self._next(moved, next_wage)
        ending = self._ending(moved, next_wage, better, next_better, next_wage > wage)
        density = log_density + pt.log(ending) - ladder.leaving(better) * duration + next_density
        return pt.switch((wage > 0) & (duration >= 0), density, -np.inf)

    def top_coded(self, value: TensorVariable) -> TensorVariable:
        """An integral over s = 1 − F(w), on each side of the next wage, in ln(1 + κs)."""
        ladder, (wage, duration, moved, next_wage) = self.ladder, columns(value, 4)
        (most, _), kappa = self._offers(wage), ladder.kappa
        next_better, next_density = self._next(moved, next_wage)
        split, end = pt.log1p(kappa * pt.minimum(next_better, most)), pt.log1p(kappa * most)
        split, end, _ = pt.broadcast_arrays(split, end, duration)
        panels = legendre(0 * split, split, _NODES), legendre(split, end, _NODES)
        u, weights = (pt.concatenate(each) for each in zip(*panels, strict=True))
        better, rose = pt.expm1(u) / kappa, np.arange(2 * _NODES) >= _NODES
        rose = rose.reshape(-1, *[1] * split.ndim)
        weights *= (1 + kappa) / kappa * self._ending(moved, next_wage, better, next_better, rose)
        density = log_weighted_sum(weights, -u - ladder.leaving(better) * duration, axis=0)
        return pt.switch(duration >= 0, density + next_density, -np.inf)

    def compressed(
        self,
        value: np.ndarray,
        market: np.ndarray,
        flags: Mapping[str, np.ndarray],
        counts: np.ndarray,
        points: int,
    ) -> TensorVariable:
        """Every term is a function of one wage, and the exposure enters as a weight."""
        (wage, duration, moved, next_wage), cap = value.T, flags["next_top_code"]
        told, unknown = (flags["completed"] & (flags["reason_seen"] == x) for x in (True, False))
        moved = told & (moved == 1)
        paid, total = moved & (next_wage < cap), 0.0
        if (rest := moved & ~paid & (cap > 0)).any():  # These terms depend on both wages.
            own = {name: pt.constant(x[rest]) for name, x in flags.items()}
            exact = replace(self.take(market[rest]), **own).logp(pt.constant(value[rest]))
            total, counts = exact @ counts[rest], counts * ~rest

        markets, market = np.unique(market, return_inverse=True)
        ladder, next_wage = self.take(markets).ladder, np.where(paid, next_wage, wage)
        nodes = Nodes(ladder.earnings.knots, np.append(wage, next_wage), points)
        at = pt.constant(nodes.wages[:, None])
        better, log_offers = ladder.earnings.offers(at, ladder.kappa)
        forced, meeting = ladder.reallocation_rate, ladder.employed_arrival
        for wages, sizes, term in [
            (wage, 1.0, ladder.earnings.offers(at, 0.0)[1]),
            (wage, -duration, ladder.leaving(better)),
            (wage, unknown, pt.log(ladder.leaving(better))),
            (wage, moved & ~paid, pt.log(forced + meeting * better)),
            (next_wage, paid, log_offers),
        ]:
            if (counts * sizes).any():
                total += (nodes.weights(wages, counts * sizes, market) * term).sum()
        rose = next_wage > wage
        events = (told & ~moved, ladder.layoff_rate), (paid & rose, forced + meeting)
        for who, rate in (*events, (paid & ~rose, forced)):
            if (number := np.bincount(market, counts * who)).any():
                total += (number * pt.log(pt.switch(number > 0, rate, 1.0))).sum()
        return total

    def _finite(self, wage: TensorVariable) -> TensorVariable:
        return pt.switch(wage > 0, wage, self.ladder.earnings.knots[0])

    def _offers(self, wage: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
        """1 − F and ln f. Every offer beats a wage of 0."""
        ladder = self.ladder
        better, log_density = ladder.earnings.offers(self._finite(wage), ladder.kappa)
        return pt.switch(wage > 0, better, 1.0), pt.switch(wage > 0, log_density, -np.inf)

    def _next(self, moved: TensorVariable, wage: TensorVariable) -> tuple[Any, Any]:
        """1 − F at the next wage, and ln f if that wage is part of the likelihood."""
        better, log_density = self._offers(pt.minimum(wage, self.next_top_code))
        exact = self.completed & self.reason_seen & pt.eq(moved, 1) & (wage < self.next_top_code)
        return better, pt.switch(exact, log_density, 0.0)

    def _ending(
        self,
        moved: TensorVariable,
        next_wage: TensorVariable,
        better: TensorVariable,
        next_better: TensorVariable,
        rose: TensorLike,
    ) -> TensorVariable:
        """The rate of what was seen to end the job, or 1."""
        forced, meeting = self.reallocation_rate, self.employed_arrival
        capped = forced * next_better + meeting * pt.minimum(better, next_better)
        move = pt.switch(next_wage < self.next_top_code, forced + meeting * rose, capped)
        told = pt.switch(pt.eq(moved, 1), move, self.layoff_rate * pt.eq(moved, 0))
        ended = pt.switch(self.reason_seen, told, self.ladder.leaving(better))
        return pt.switch(self.completed, ended, 1.0)
