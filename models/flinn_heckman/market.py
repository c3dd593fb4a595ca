"""The steady state, for arrays or tensors whose last axis has the job types."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.optimize import elementwise

from laborzoo.distributions.bargained_wage import Bargain
from laborzoo.distributions.law import maths
from laborzoo.errors import ConvergenceError

from ..design import Values
from .options import Options
from .priors import BY_TYPE


class Market(NamedTuple):
    """λ, η, ρ and the sd of any error, and how a meeting becomes a job."""

    arrival: Any
    layoff_rate: Any
    match: Bargain
    discount_rate: float
    error_sd: Any = None

    @classmethod
    def of(cls, options: Options, params: Values) -> Self:
        """A parameter may have leading axes, of markets or of draws."""
        each = {
            name: x if options.job_types and name in BY_TYPE else _last_axis(x)
            for name, x in params.items()
        }
        match = Bargain._make([*map(each.get, Bargain._fields[:-1]), options.minimum_wage or 0.0])
        rates = each["arrival"], each["layoff_rate"]
        return cls(*rates, match, options.discount_rate, each.get("error_sd"))

    @property
    def hiring(self) -> Any:
        """hⱼ = λⱼ P(the match forms), the rate at which the unemployed find each type of job."""
        return self.arrival * self.match.xp.exp(self.match.log_acceptance)

    @property
    def jobs(self) -> Any:
        """hⱼ/ηⱼ, the jobs of each type for each unemployed worker, at which flows balance."""
        return self.hiring / self.layoff_rate

    @property
    def income(self) -> Any:
        """b = r − Σ λⱼ E(w − r)⁺/(ρ + ηⱼ), from the value of search."""
        gains = self.arrival * self.match.gain / (self.discount_rate + self.layoff_rate)
        return self.match.reservation_wage[..., 0] - gains.sum(axis=-1)

    def solved(self, income: np.ndarray) -> "Market":
        """At the reservation wage that goes with this income, which rises with it."""

        def at(r: np.ndarray) -> "Market":
            return self._replace(match=self.match._replace(reservation_wage=r[..., None]))

        def excess(r: np.ndarray, place: np.ndarray) -> np.ndarray:
            everywhere = income.copy()  # The solver passes only the cases that are still open.
            everywhere.flat[place] = r
            return (at(everywhere).income - income).flat[place]

        income, places = np.array(income), np.arange(income.size).reshape(income.shape)
        bracket = income, 2 * income - at(income).income + 1e-9 * (1 + abs(income))
        found = elementwise.find_root(excess, bracket, args=(places,))
        if not found.success.all():
            raise ConvergenceError("No reservation wage was found. Try a milder policy.")
        return at(found.x)

    def outcomes(self, income: np.ndarray) -> dict[str, np.ndarray]:
        """Means over the employed take the types in their steady-state shares."""
        match, jobs, hiring = self.match, self.jobs, self.hiring
        employed = jobs.sum(axis=-1) / (1 + jobs.sum(axis=-1))
        wage, spike, value = (
            (jobs * x).sum(axis=-1) / jobs.sum(axis=-1)
            for x in (match.mean_wage, match.spike, match.mean_beyond(match.least_match))
        )
        return {
            "reservation_wage": match.reservation_wage[..., 0] + 0 * employed,
            "unemployment": 1 - employed,
            "mean_duration": 1 / hiring.sum(axis=-1),
            "mean_job_duration": jobs.sum(axis=-1) / hiring.sum(axis=-1),
            "spike": spike,
            "mean_wage": wage,
            "worker_welfare": (1 - employed) * income + employed * wage,
            "firm_welfare": employed * (value - wage),
        }


def _last_axis(x: Any) -> Any:
    return (np.asarray(x) if maths(x) is np else x)[..., None]


def draw_types(market: Market, n: int, rng: Generator) -> np.ndarray:
    """Each person's type of job, or -1 for the unemployed."""
    ends = 1 + np.cumsum(market.jobs, axis=-1)
    place = rng.random((n, 1)) * ends[..., -1:]
    return np.where(place[:, 0] < 1, -1, (place > ends).sum(axis=-1))


def draw_given(
    options: Options, market: Market, types: np.ndarray, rng: Generator
) -> dict[str, np.ndarray]:
    """The spells and wages of people in these states, before any top-coding."""
    n, employed = types.size, types >= 0

    def own(x: Any) -> np.ndarray:
        return np.broadcast_to(x, (n, len(options.job_types or [1])))[np.arange(n), types]

    exact = market.error_sd is None
    wage = Bargain._make(map(own, market.match)).drawn(
        rng.standard_exponential(n), options.tolerance * exact
    )
    if not exact:
        wage *= rng.lognormal(-(own(market.error_sd) ** 2) / 2, own(market.error_sd))
    # The time so far in a spell with a constant hazard is distributed as a whole spell is.
    with np.errstate(divide="ignore"):  # So few matches may form that the hazard underflows.
        rate = np.where(employed, own(market.layoff_rate), market.hiring.sum(axis=-1))
        lengths = rng.standard_exponential(n) / rate
    return {
        "duration": np.where(employed, np.nan, lengths),
        "job_duration": np.where(employed, lengths, np.nan),
        "wage": np.where(employed, wage, np.nan),
    }


def simulate(options: Options, params: Values, n: int, rng: Generator) -> pd.DataFrame:
    """This copy of the definition's draws compiles nothing, and draws the states first."""
    market = Market.of(options, params)
    types = draw_types(market, n, rng)
    frame = pd.DataFrame({"employed": types >= 0, **draw_given(options, market, types, rng)})
    if options.job_types:
        frame["job_type"] = np.array([*options.job_types, None], object)[types]
    return frame.assign(wage=frame["wage"].clip(upper=options.top_code))
