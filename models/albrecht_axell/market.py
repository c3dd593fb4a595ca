"""From parameters to the market that workers face, in NumPy or in PyTensor.

In NumPy every value may have leading axes, such as one for posterior draws.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy import special

from laborzoo.custom_ops.nash import equilibrium as nash
from laborzoo.custom_ops.nash import inputs as nash_inputs
from laborzoo.custom_ops.nash import solver as nash_solver
from laborzoo.custom_ops.nash.response import ALPHA, EXIT_RATE, SCALARS
from laborzoo.custom_ops.nash.search import converged
from laborzoo.step_methods.albrecht_axell.likelihood import log_acceptance

from .options import Options

type Params = Mapping[str, Any]


class Market(NamedTuple):
    """The reduced form. Its fields are in the order of the likelihood kernels' vector."""

    log_accept: Any  # ln(1 − γʲ): the share of offers that type j takes
    shares: Any
    log_wages: Any
    error_sd: Any
    log_arrival: Any
    exit_rate: Any

    @classmethod
    def split(cls, vector: Any, types: int) -> "Market":
        rows = [vector[..., k * types : (k + 1) * types] for k in range(4)]
        return cls(*rows, vector[..., -2], vector[..., -1])  # type: ignore[call-arg]

    def vector(self, xp: Any = np) -> Any:
        return xp.concatenate([*self[:4], self.log_arrival[..., None], self[5][..., None]], axis=-1)

    @property
    def log_hazards(self) -> Any:
        """ln p(1 − γʲ), each type's chance of a job in a period."""
        return self.log_arrival[..., None] + self.log_accept

    def offer_probs(self, xp: Any = np) -> Any:
        accept = xp.exp(self.log_accept)
        return xp.concatenate([accept[..., :-1] - accept[..., 1:], accept[..., -1:]], axis=-1)


def stacked(draws: Sequence[Params]) -> dict[str, np.ndarray]:
    """Several sets of parameter values as one, with a leading axis."""
    return {name: np.array([params[name] for params in draws]) for name in draws[0]}


def shares_of(options: Options, params: Params, xp: Any = np) -> Any:
    """βⱼ, which may be the binomial probabilities of the paper's footnote 14."""
    if options.shares == "free":
        return params["shares"]
    j, prob = np.arange(options.types), params["share_prob"][..., None]
    return special.comb(j[-1], j) * xp.exp(j * xp.log(prob) + j[::-1] * xp.log1p(-prob))


def leisure_of(options: Options, params: Params, xp: Any = np) -> Any:
    """zⱼ. A polynomial in j is given by its values at evenly spaced j from 1 to n."""
    if options.leisure == "free":
        return params["leisure"]
    basis = _lagrange_basis(options.types - 1, options.degree)
    steps = xp.abs((params["leisure_steps"][..., None, :] * basis).sum(axis=-1))
    return xp.cumsum(xp.concatenate([params["lowest_leisure"][..., None], steps], axis=-1), axis=-1)


@cache
def _lagrange_basis(steps: int, degree: int) -> np.ndarray:
    knots = np.vander(np.linspace(-1, 1, degree + 1))
    return np.vander(np.linspace(-1, 1, steps), degree + 1) @ np.linalg.inv(knots)


def error_sd_of(options: Options, params: Params, shares: Any, xp: Any = np) -> Any:
    """σₖ for each wage; ones, which no likelihood reads, if there are no wages."""
    if "error_sd" not in params:
        return xp.ones_like(shares)
    sd = params["error_sd"]
    return sd if options.errors == "separate" else sd[..., None] * xp.ones_like(shares)


def economy_arguments(options: Options, params: Params, xp: Any = np) -> list[Any]:
    """The arguments of ``nash_equilibrium``."""
    scalars = [params[name] for name in nash_inputs.NAMES[2:6]]
    policy = options.discount, options.benefit, options.minimum_wage
    return [leisure_of(options, params, xp), shares_of(options, params, xp), *scalars, *policy]


def economies_of(options: Options, params: Params) -> np.ndarray:
    """The solver's input."""
    return nash_inputs.pack(*economy_arguments(options, params))


def in_equilibrium(economies: np.ndarray, solved: np.ndarray, error_sd: np.ndarray) -> Market:
    """The markets of solved economies, one in each row."""
    shares = economies[:, solved.shape[-1] : -SCALARS]
    rates = economies[:, ALPHA], economies[:, EXIT_RATE]
    return _of_solution(solved[:, 0], solved[:, 1], shares, error_sd, *rates, np)


def _of_solution(
    log_above: Any, wages: Any, shares: Any, error_sd: Any, alpha: Any, exit_rate: Any, xp: Any
) -> Market:
    log_accept, log_arrival = log_above - log_above[..., :1], xp.log(alpha) + 2 * log_above[..., 0]
    return Market(log_accept, shares, xp.log(wages), error_sd, log_arrival, exit_rate)


def unrestricted(options: Options, params: Params, xp: Any = np) -> Market:
    """A market whose offers are parameters."""
    shares, log_arrival = shares_of(options, params, xp), xp.log(params["arrival"])
    return Market(
        log_acceptance(params["offer_probs"], xp),
        shares,
        xp.log(params["wages"]) if "wages" in params else xp.zeros_like(shares),
        error_sd_of(options, params, shares, xp),
        log_arrival,
        params.get("exit_rate", xp.zeros_like(log_arrival)),
    )


def markets_of(options: Options, params: Params) -> Market:
    """For ``stacked`` parameter values. A solve that fails is an error."""
    if not options.equilibrium:
        return unrestricted(options, params)
    economies = economies_of(options, params)
    error_sd = error_sd_of(options, params, shares_of(options, params))
    return in_equilibrium(economies, converged(nash_solver.solve(economies)), error_sd)


def market_of(options: Options, params: Params) -> Market:
    """For one set of parameter values."""
    return Market(*(field[0] for field in markets_of(options, stacked([params]))))


def symbolic_market(options: Options, params: Params) -> Market:
    """For PyTensor variables. A solve that fails gives NaN, and then a likelihood of zero."""
    if not options.equilibrium:
        return unrestricted(options, params, pt)
    arguments = nash.as_tensors(*economy_arguments(options, params, pt))
    log_above, wages, _ = nash.solution(arguments, checked=False)
    error_sd, rates = error_sd_of(options, params, arguments[1], pt), arguments[4:6]
    return _of_solution(log_above, wages, arguments[1], error_sd, rates[0], rates[1], pt)
