"""The general model of §2, with job types, changes within the firm and aggregate states."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import optimize, special

from laborzoo.arguments import generator
from laborzoo.custom_ops import bellman
from laborzoo.custom_ops.unemployment import solve_backward
from laborzoo.data.table import MAX_UNITS
from laborzoo.errors import ConvergenceError, SpecificationError
from laborzoo.step_methods.ccp_search.cells import DAY

from ..parameters import Parameter
from .checks import within
from .histories import ENDINGS, OUT_OF_WORK, Rates, follow
from .records import STATES

MAX_JOBS = 3000
"""Aggregate states × job types × wages."""

_AXES = {"T": "durations", "K": "aggregate states", "S": "job types", "W": "wages"}


def shaped(
    name: str, given: Any, axes: str, sizes: dict[str, int], signed: bool = False
) -> np.ndarray:
    """An array with these axes. Leading ones may be left out, except that durations come first."""
    shape = tuple(sizes[axis] for axis in axes)
    try:
        array = np.array(given, dtype=float)
        if axes[0] == "T" and 0 < array.ndim < len(axes):
            array = np.expand_dims(array, tuple(range(1, 1 + len(axes) - array.ndim)))
        array = np.broadcast_to(array, shape).copy()
    except (TypeError, ValueError):
        wanted = " by ".join(f"{sizes[axis]} {_AXES[axis]}" for axis in axes)
        raise SpecificationError(f"{name} must be numbers that broadcast to {wanted}.") from None
    if not np.isfinite(array).all() or not (signed or (array >= 0).all()):
        raise SpecificationError(f"{name} must be finite{'' if signed else ' and not negative'}.")
    return array


@dataclass(frozen=True, eq=False, kw_only=True)
class Hazards:
    """What A1 to A4 take to be observed, per year.

    The axes are durations (T), aggregate states (K), job types (S) and wages (W).
    ``moves`` is [K, S, W, S, W], from job to job, and ``within_firm`` has the same shape.
    ``separation`` is [K, S], ``exits`` from unemployment [T, K, S, W] at durations ``step`` apart,
    and ``state_changes`` [K, K]. With one state and one job type, ``moves`` may be [W, W].
    """

    moves: Any
    separation: Any
    exits: Any = None
    within_firm: Any = 0.0
    state_changes: Any = 0.0
    step: float = DAY

    def __post_init__(self) -> None:
        shape = np.shape(self.moves)
        if len(shape) not in (2, 4, 5):
            raise SpecificationError("moves must be [W, W], [S, W, S, W] or [K, S, W, S, W].")
        sizes = {"K": shape[0] if len(shape) == 5 else 1, "S": shape[-2] if len(shape) > 2 else 1}
        sizes |= {"W": shape[-1], "T": (*np.shape(self.exits), 1)[0]}
        axes = {"moves": "KSWSW", "within_firm": "KSWSW", "separation": "KS", "state_changes": "KK"}
        for name, own in (axes | ({} if self.exits is None else {"exits": "TKSW"})).items():
            given = getattr(self, name)
            given = np.asarray(given)[:, None] if own == "KSWSW" and np.ndim(given) == 2 else given
            object.__setattr__(self, name, shaped(name, given, own, sizes))
        np.fill_diagonal(self.state_changes, 0.0)
        Parameter(1.0).checked_value("step", self.step)

    def simulate(
        self, n: int, years: float, random_seed: int | Generator | None = None
    ) -> pd.DataFrame:
        """Simulated spells of ``n`` workers, who begin newly unemployed in the first state.

        All share one path of the aggregate state, and a change of it censors every spell.
        ``elapsed`` is the time unemployed before the row began. States, job types and wage bins
        count from 1.
        """
        if self.exits is None:
            raise SpecificationError("A simulation needs Hazards(exits=...).")
        n, rng = within("n", n, 1, MAX_UNITS), generator(random_seed)
        left = Parameter(1.0, at_most=1000.0).checked_value("years", years)
        states, kinds, wages = self.moves.shape[:3]
        if left * self.state_changes.sum(axis=1).max() * n > 3 * MAX_UNITS:
            raise SpecificationError("The state changes too often for so many workers and years.")
        job, waited, state, parts = np.full(n, OUT_OF_WORK), np.zeros(n), 0, []
        while left > 0:
            pace = self.state_changes[state].sum()
            length = min(left, rng.exponential(1 / pace)) if pace else left
            rates = Rates(
                self.moves[state].reshape(kinds * wages, -1),
                self.within_firm[state].reshape(kinds * wages, -1),
                np.repeat(self.separation[state], wages),
                self.exits[:, state].reshape(-1, kinds * wages),
                self.step,
            )
            parts.append(follow(rng, rates, job, waited, length).assign(aggregate_state=state + 1))
            left -= length
            state = int(rng.choice(states, p=self.state_changes[state] / pace)) if pace else state
        spells = pd.concat(parts).sort_values("id", kind="stable", ignore_index=True)
        now = spells["job"].where(spells["job"] != OUT_OF_WORK)
        later = spells["next_job"].where(
            (spells["next_job"] != OUT_OF_WORK) & (spells["ending"] > 0)
        )
        return spells[["id", "aggregate_state", "elapsed", "duration"]].assign(
            state=pd.Categorical.from_codes(now.isna().astype(int), STATES),
            job_type=now // wages + 1,
            wage_bin=now % wages + 1,
            destination=pd.Categorical.from_codes(spells["ending"], ENDINGS),
            next_job_type=later // wages + 1,
            next_wage_bin=later % wages + 1,
            simulated=True,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Economy:
    """The parameters of §2. ``Hazards`` explains the axes; leading ones may be left out.

    ``wage_utility`` is u [W], ``amenities`` φ [S], ``offers`` f [K, S, W], ``arrival`` λ [K, S, S]
    from the current job type to the offered one, ``switching_cost`` c [S, S], ``separation`` δ₀
    [K, S], ``within_firm`` δ [K, S, W, S, W] and ``state_changes`` q [K, K].
    ``unemployment_flow`` is b [T, K], ``unemployed_arrival`` λ(t) [T, K, S] and
    ``unemployed_offers`` g(t) [T, K, S, W]. Durations are ``step`` apart; the last lasts for ever.
    """

    wage_utility: Any
    offers: Any
    arrival: Any
    switching_cost: Any
    separation: Any
    unemployment_flow: Any
    unemployed_arrival: Any
    unemployed_offers: Any
    amenities: Any = (0.0,)
    within_firm: Any = 0.0
    state_changes: Any = ((0.0,),)
    discount_rate: float = 0.05
    step: float = DAY

    def __post_init__(self) -> None:
        named = zip(
            "TKSW", ("unemployment_flow", "state_changes", "amenities", "wage_utility"), strict=True
        )
        sizes = {axis: max((*np.shape(getattr(self, name)), 1)[0], 1) for axis, name in named}
        within(
            "The number of jobs in all states", sizes["K"] * sizes["S"] * sizes["W"], 1, MAX_JOBS
        )
        signed = ("wage_utility", "amenities", "switching_cost", "unemployment_flow")
        axes = ("W", "KSW", "KSS", "SS", "KS", "TK", "TKS", "TKSW", "S", "KSWSW", "KK")
        for name, own in zip((field.name for field in fields(self)), axes, strict=False):
            given = getattr(self, name)
            given = np.asarray(given)[:, None] if own == "KSWSW" and np.ndim(given) == 2 else given
            if name == "unemployed_offers" and np.ndim(given) == 1:
                given = [given]
            object.__setattr__(self, name, shaped(name, given, own, sizes, name in signed))
        np.fill_diagonal(self.state_changes, 0.0)
        for name in ("discount_rate", "step"):
            object.__setattr__(self, name, Parameter(1.0).checked_value(name, getattr(self, name)))
        for name in ("offers", "unemployed_offers"):
            if not np.allclose(getattr(self, name).sum(axis=-1), 1, rtol=0, atol=1e-8):
                raise SpecificationError(f"{name} must sum to one over wages, on the last axis.")
        if not np.allclose(self.switching_cost, self.switching_cost.T):
            raise SpecificationError("switching_cost must be the same in both directions (§2.2).")

    def values(self) -> tuple[np.ndarray, np.ndarray]:
        """The values of jobs [K, S, W] and of unemployment [T, K], from (2.2) and (2.4)."""
        states, kinds, wages = shape = self.offers.shape
        jobs, same_state = kinds * wages, np.eye(states)[:, None, :, None]

        def all_jobs(by_state: np.ndarray) -> np.ndarray:
            blocks = np.broadcast_to(by_state, (*shape, kinds, wages)).reshape(
                states, jobs, 1, jobs
            )
            return (same_state * blocks).reshape(states * jobs, -1)

        offers, cost = all_jobs(self._offer_rates), all_jobs(self.switching_cost[:, None, :, None])
        # A change of aggregate state is one more change that the worker does not choose.
        changes = all_jobs(self.within_firm) + np.kron(self.state_changes, np.eye(jobs))
        flow, separation = self.wage_utility + self.amenities[:, None], self.separation[..., None]
        discount = np.broadcast_to(self.discount_rate + separation, shape).flatten()
        rates = (self.unemployed_arrival[..., None] * self.unemployed_offers).reshape(
            -1, states, jobs
        )

        def given(start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            income = (flow + separation * start[:, None, None]).ravel()
            employed = bellman.solve(income, discount, offers, cost, changes).reshape(states, jobs)
            return employed.reshape(shape), solve_backward(
                self.unemployment_flow,
                rates,
                employed,
                self.state_changes,
                self.discount_rate,
                self.step,
            )

        start = optimize.root(lambda x: given(x)[1][0] - x, np.zeros(states), tol=1e-14).x
        employed, unemployed = given(start)
        if not np.allclose(unemployed[0], start, rtol=1e-10, atol=1e-10):
            raise ConvergenceError(
                "The value functions were not found. Check the parameters' size."
            )
        return employed, unemployed

    def hazards(self) -> Hazards:
        """(3.2) and (3.10)."""
        employed, unemployed = self.values()
        gains = employed[:, None, None] - employed[..., None, None]
        accepted = special.expit(employed - unemployed[..., None, None])
        return Hazards(
            moves=self._offer_rates * special.expit(gains - self.switching_cost[:, None, :, None]),
            separation=self.separation,
            exits=self.unemployed_arrival[..., None] * self.unemployed_offers * accepted,
            within_firm=self.within_firm,
            state_changes=self.state_changes,
            step=self.step,
        )

    def simulate(
        self, n: int, years: float, random_seed: int | Generator | None = None
    ) -> pd.DataFrame:
        """``Hazards.simulate``, at this economy's hazards."""
        return self.hazards().simulate(n, years, random_seed)

    @property
    def _offer_rates(self) -> np.ndarray:
        """λf, as [K, S, 1, S, W]."""
        return self.arrival[:, :, None, :, None] * self.offers[:, None, None]
