"""A ``Prior`` as a PyMC variable, optionally restricted to lie above or below another."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.pytensorf import normalize_rng_param
from pytensor.raise_op import Assert
from pytensor.scan import until
from scipy import integrate, special

from laborzoo import dispatch
from laborzoo.errors import SpecificationError
from laborzoo.models.priors import Prior
from laborzoo.models.transforms import Above, Around, Between, Coordinate, Linear, Positive

_MAX_PRIOR_TRIES = 10_000_000


class PriorVariable(SymbolicRandomVariable):
    """Its inputs are a generator, a floor, and the anchors that its transform needs."""

    prior: Prior
    has_floor: bool
    below: Prior | float | None
    coordinate: Any

    def dist_params(self, node: Any) -> tuple[Any, ...]:
        """What PyMC prints."""
        return tuple(pt.constant(value) for value in self.prior.values)


def variable(
    name: str,
    prior: Prior | float,
    coordinate: Coordinate | None = None,
    *,
    anchors: Sequence[Any] = (),
    above: Any = None,
    below: Prior | float | None = None,
) -> Any:
    """Add a parameter to the model in context. A fixed one is a constant.

    To restrict independent priors to x < y and renormalise, give x ``below=`` the prior of y,
    and then give y ``above=x``.
    """
    if not isinstance(prior, Prior):
        return pt.constant(prior, name=name)
    floor = pt.constant(-np.inf) if above is None else above
    outer = [normalize_rng_param(None), floor, *anchors]
    inner = [each.type() for each in outer]
    restricted = above is not None or below is not None
    rng, draw = (
        _draw_restricted(prior, inner[0], inner[1], below) if restricted else prior.draw(inner[0])
    )
    signature = f"[rng],{','.join(['()'] * len(outer[1:]))}->[rng],()"
    op = PriorVariable(inputs=inner, outputs=[rng, draw], extended_signature=signature)
    op.prior, op.has_floor, op.below = prior, above is not None, below
    op.coordinate = coordinate or natural_coordinate(prior)
    dispatch.print_as(op, prior.family)
    return pm.modelcontext(None).register_rv(op(*outer), name, default_transform=op.coordinate)


def variable_around(
    name: str,
    prior: Prior | float,
    guess: Any,
    sd: Any,
    link: Literal["identity", "log", "logit"],
    lower: Any = None,
    upper: Any = None,
) -> Any:
    """A variable measured from a guess, within its prior's support and any walls from the data.

    The guess, its sd and the walls are on the scale of the link, and may depend on other variables.
    """
    ends = np.array(support(prior))
    with np.errstate(divide="ignore"):
        if link != "identity":
            ends = np.log(np.maximum(ends, 0)) if link == "log" else special.logit(ends)
    if np.isfinite(ends[0]):
        lower = ends[0] if lower is None else pt.maximum(lower, ends[0])
    if np.isfinite(ends[1]):
        upper = ends[1] if upper is None else pt.minimum(upper, ends[1])
    anchors = [
        pt.as_tensor(x).astype("float64") for x in (guess, sd, lower, upper) if x is not None
    ]
    return variable(
        name, prior, Around(link, lower is not None, upper is not None), anchors=anchors
    )


def support(prior: Prior | float) -> tuple[float, float]:
    """The least and the greatest value that a prior or a fixed number allows."""
    lower, upper = prior.scipy.support() if isinstance(prior, Prior) else (prior, prior)
    return float(lower), float(upper)


def natural_coordinate(prior: Prior | float, guess: float | None = None) -> Coordinate | None:
    """A map onto the prior's whole support, which starts at ``guess`` if the prior allows it."""
    if not isinstance(prior, Prior):
        return None
    lower, upper = support(prior)
    if math.isfinite(lower) and math.isfinite(upper):
        return Between(lower, upper)
    if guess is None or not lower < guess < upper:
        guess = float(prior.scipy.median())
    if lower == 0:
        return Positive(guess)
    spread = float(np.ptp(prior.scipy.ppf([0.25, 0.75])))
    if math.isfinite(lower):
        return Above(lower, spread)
    if math.isfinite(upper):
        raise SpecificationError(f"{prior} has an upper bound alone. Give it a lower bound too.")
    return Linear(guess, min(spread, 1.0) if guess != prior.scipy.median() else spread)


def mass_in_order(smaller: Prior | float, larger: Prior | float) -> float:
    """P(X < Y) for independent X and Y."""
    if not isinstance(smaller, Prior):
        return float(larger.scipy.sf(smaller) if isinstance(larger, Prior) else larger > smaller)
    if not isinstance(larger, Prior):
        return float(smaller.scipy.cdf(larger))
    if smaller.family == larger.family == "LogNormal":
        (mu_x, sd_x), (mu_y, sd_y) = smaller.values, larger.values
        return math.erfc((mu_x - mu_y) / math.hypot(sd_x, sd_y) / math.sqrt(2)) / 2
    x, y = smaller.scipy, larger.scipy
    bends = np.unique(x.cdf(y.ppf([0, 0.01, 0.5, 0.99, 1])))
    return float(integrate.quad(lambda u: y.sf(x.ppf(u)), 0, 1, points=bends, limit=200)[0])


def _draw_restricted(
    prior: Prior, rng: Any, floor: Any, below: Prior | float | None
) -> tuple[Any, Any]:
    def attempt(rng: Any, floor: Any) -> tuple[Any, Any]:
        rng, draw = prior.draw(rng)
        ceiling: Any = np.inf if below is None else below
        if isinstance(below, Prior):
            rng, ceiling = below.draw(rng)
        accepted = (floor < draw) & (draw < ceiling)
        return (draw, accepted, rng), until(accepted)

    draws, accepted, rng = pytensor.scan(
        attempt,
        outputs_info=[None, None, rng],
        non_sequences=[floor],
        n_steps=_MAX_PRIOR_TRIES,
        return_updates=False,
    )
    check = Assert("The priors leave almost no mass on ordered values. Move them apart.")
    return rng, check(draws[-1], accepted[-1])


def _log_mass_above(prior: Prior, value: Any) -> Any:
    return pm.logccdf(prior.draw()[1], value, warn_rvs=False)


@dispatch.logprob.register(PriorVariable)
def _logp(op: PriorVariable, values: Any, rng: Any, floor: Any, *anchors: Any, **_: Any) -> Any:
    [value] = values
    density = op.prior.logp(value)
    if op.has_floor:
        density = pt.switch(value > floor, density - _log_mass_above(op.prior, floor), -np.inf)
    if op.below is None:
        return density
    density -= np.log(mass_in_order(op.prior, op.below))
    if isinstance(op.below, Prior):
        return density + _log_mass_above(op.below, value)
    return pt.switch(value < op.below, density, -np.inf)


@dispatch.support_point.register(PriorVariable)
def _start(op: PriorVariable, rv: Any, *inputs: Any) -> Any:
    return op.coordinate.backward(pt.constant(0.0), *inputs)
