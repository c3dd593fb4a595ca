"""From parameters to the market that workers face. A value may have leading axes."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from pytensor.tensor import TensorLike
from scipy import special

from laborzoo.custom_ops.nash import inputs as nash_inputs
from laborzoo.custom_ops.nash import solver as nash_solver
from laborzoo.custom_ops.nash.response import ALPHA, EXIT_RATE, EXPONENT, SCALARS
from laborzoo.custom_ops.nash.search import converged
from laborzoo.results.fit import Fit
from laborzoo.step_methods.albrecht_axell.likelihood import log_acceptance

from ..design import Design, Values
from ..links import maths
from .options import Options

type Params = Values

_LEAST_DRAWS = 100


class Market(NamedTuple):
    """The reduced form. Its fields are in the order of the likelihood kernels' vector."""

    log_accept: np.ndarray  # ln(1 − γʲ): the share of offers that type j takes
    shares: np.ndarray
    log_wages: np.ndarray
    error_sd: np.ndarray
    log_arrival: np.ndarray
    exit_rate: np.ndarray

    @classmethod
    def split(cls, vector: np.ndarray, types: int) -> "Market":
        rows = [vector[..., k * types : (k + 1) * types] for k in range(4)]
        return cls(*rows, vector[..., -2], vector[..., -1])  # type: ignore[call-arg]

    def vector(self) -> np.ndarray:
        return np.concatenate([*self[:4], self.log_arrival[..., None], self[5][..., None]], axis=-1)

    @property
    def log_hazards(self) -> np.ndarray:
        """ln p(1 − γʲ), each type's chance of a job in a period."""
        return self.log_arrival[..., None] + self.log_accept

    def offer_probs(self) -> np.ndarray:
        return 0 - np.diff(np.exp(self.log_accept), append=0)


def stacked(draws: Sequence[Params]) -> dict[str, np.ndarray]:
    """Several sets of parameter values as one, with a leading axis."""
    return {name: np.array([params[name] for params in draws]) for name in draws[0]}


class Draws(NamedTuple):
    """``params`` have a row for each market of each draw. ``weights`` are the markets' workers."""

    params: dict[str, np.ndarray]
    weights: np.ndarray

    @classmethod
    def of(cls, fit: Fit, design: Design, rows: int) -> Self:
        """Of a fit: as many draws as make so many rows, and at least a hundred."""
        return cls.at(fit.parameter_draws(max(_LEAST_DRAWS, rows // design.shares.size)), design)

    @classmethod
    def at(cls, draws: Sequence[Params], design: Design) -> Self:
        """These sets of parameter values, in each of the design's markets."""
        return cls._flat(design.by_market(stacked(draws), stacked=True), design.shares)

    @classmethod
    def _flat(cls, by_market: Mapping[str, np.ndarray], weights: np.ndarray) -> Self:
        each = {n: x.repeat(weights.size // x.shape[1], axis=1) for n, x in by_market.items()}
        return cls({n: x.reshape(-1, *x.shape[2:]) for n, x in each.items()}, weights)

    def by_draw(self, rows: np.ndarray) -> np.ndarray:
        """With an axis of draws, and then one of markets."""
        return rows.reshape(-1, self.weights.size, *rows.shape[1:])

    def mean(self, rows: np.ndarray) -> np.ndarray:
        """For each draw, over the workers."""
        return np.moveaxis(self.by_draw(rows), 1, -1) @ self.weights

    def among(self, markets: np.ndarray, weights: np.ndarray) -> Self:
        """Only some of the markets."""
        return self._flat({n: self.by_draw(x)[:, markets] for n, x in self.params.items()}, weights)


def shares_of(options: Options, params: Params) -> TensorLike:
    """βⱼ, which may be the binomial probabilities of the paper's footnote 14."""
    if options.shares == "free":
        return params["shares"]
    j, prob = np.arange(options.types), params["share_prob"][..., None]
    xp = maths(prob)
    return special.comb(j[-1], j) * xp.exp(j * xp.log(prob) + j[::-1] * xp.log1p(-prob))


def leisure_of(options: Options, params: Params) -> TensorLike:
    """zⱼ. A polynomial in j is given by its values at evenly spaced j from 1 to n."""
    if options.leisure == "free":
        return params["leisure"]
    basis = _lagrange_basis(options.types - 1, options.degree)
    steps = abs((params["leisure_steps"][..., None, :] * basis).sum(axis=-1))
    xp, lowest = maths(steps), params["lowest_leisure"][..., None]
    return lowest + xp.cumsum(xp.concatenate([xp.zeros_like(steps[..., :1]), steps], -1), axis=-1)


@cache
def _lagrange_basis(steps: int, degree: int) -> np.ndarray:
    knots = np.vander(np.linspace(-1, 1, degree + 1))
    return np.vander(np.linspace(-1, 1, steps), degree + 1) @ np.linalg.inv(knots)


def error_sd_of(options: Options, params: Params) -> TensorLike:
    """σₖ, with a last axis for the wages, along which a common one broadcasts."""
    return params["error_sd"] if options.errors == "separate" else params["error_sd"][..., None]


def reported_sds(options: Options, params: Params, shares: np.ndarray) -> np.ndarray:
    """One for each wage; ones, which no likelihood reads, if there are no wages."""
    return np.ones_like(shares) * (error_sd_of(options, params) if "error_sd" in params else 1)


def economies_of(options: Options, params: Params) -> np.ndarray:
    """The solver's input."""
    scalars = [params[name] for name in nash_inputs.NAMES[2:6]]
    types = leisure_of(options, params), shares_of(options, params)
    return nash_inputs.pack(*types, *scalars, *options._assumed_numbers)


def in_equilibrium(economies: np.ndarray, solved: np.ndarray, error_sd: np.ndarray) -> Market:
    """The markets of solved economies, one in each row."""
    shares, log_above = economies[:, solved.shape[-1] : -SCALARS], solved[:, 0]
    log_arrival = np.log(economies[:, ALPHA]) + economies[:, EXPONENT] * log_above[:, 0]
    rates = log_arrival, economies[:, EXIT_RATE]
    return Market(log_above - log_above[:, :1], shares, np.log(solved[:, 1]), error_sd, *rates)


def unrestricted(options: Options, params: Params) -> Market:
    """The markets of ``stacked`` parameter values that include the offers."""
    shares, arrival = shares_of(options, params), params["arrival"]
    wages, sds = params.get("wages", np.ones_like(shares)), reported_sds(options, params, shares)
    exit_rate = params.get("exit_rate", np.zeros_like(arrival))
    log_accept = log_acceptance(params["offer_probs"])
    return Market(log_accept, shares, np.log(wages), sds, np.log(arrival), exit_rate)


def markets_of(options: Options, params: Params) -> Market:
    """For ``stacked`` parameter values. A solve that fails is an error."""
    if not options.equilibrium:
        return unrestricted(options, params)
    economies = economies_of(options, params)
    sds = reported_sds(options, params, economies[:, : options.types])
    return in_equilibrium(economies, converged(nash_solver.solve(economies)), sds)
