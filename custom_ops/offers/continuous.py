"""The reservation wage for any continuous offers, by quadrature."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from laborzoo import dispatch
from laborzoo.errors import SpecificationError

from ..implicit import Pass, solve
from ..integration import FINE, nodes
from ..support import Piece, constant, family, is_unbounded, parameters

_PASSES = 1000  # A Newton step takes about one off ln Π.
_DOUBT = 1e-7  # The most that halving the nodes may change, which overstates the error.
# Tails that fall as a power: the parameter that is the power, or None if that is 1.
_POWERS = {
    "cauchy": None,
    "halfcauchy": None,
    "pareto": 0,
    "t": 0,
    "halfstudentt": 0,
    "invgamma": 0,
}


def require_finite_mean(offers: list[Piece]) -> None:
    """Refuse offers that are known beforehand to have none. Others fail when they are solved."""
    for piece in offers:
        if (place := _POWERS.get(family(piece.dist), -1)) == -1:
            continue
        power = pt.constant(1.0) if place is None else parameters(piece.dist)[place]
        known = constant(power)
        if known is not None and np.any(known <= 1) and is_unbounded(piece):
            raise SpecificationError(
                f"These {dispatch.printed_name(piece.dist.owner.op)} offers have no finite mean, "
                "so no wage is worth accepting. Give them a thinner tail (a power above 1), or "
                "an upper bound with pm.Truncated."
            )


def tail(offers: list[Piece], wage: TensorVariable) -> list[TensorVariable]:
    """P(W > wage), the surplus E(W − wage)⁺, and a bound on the error in that surplus."""
    return [pt.add(*each) for each in zip(*(_tail(x, wage) for x in offers), strict=True)]


def surplus(offers: list[Piece], wage: TensorVariable) -> TensorVariable:
    """E(W − wage)⁺, or NaN if the quadrature cannot vouch for it."""
    _, value, error = tail(offers, wage)
    return pt.switch(_adds_up(offers) & (error <= _DOUBT * (value + abs(wage))), value, np.nan)


def _adds_up(offers: list[Piece]) -> TensorVariable:
    """A density that the nodes miss, or whose parameters are illegal, does not add up to one."""
    return abs(pt.add(*(nodes(piece, FINE).sum() for piece in offers)) - 1) < 1e-9


def _tail(piece: Piece, wage: TensorVariable) -> tuple[TensorVariable, ...]:
    if family(piece.dist) == "pareto" and is_unbounded(piece):
        # No rule reaches the end of a tail whose power is near 1.
        power, least = parameters(piece.dist)[0], pt.maximum(wage, piece.lower)
        share = pt.exp(piece.logp(least)) * least / power
        surplus = share * (least / pt.switch(power > 1, power - 1, np.nan) + least - wage)
        return share, surplus, pt.zeros_like(surplus)
    above = nodes(piece, FINE, wage)
    gain = above.x - wage
    return above.sum(), above.sum(gain), abs(above.sum(gain * above.signs))


def solve_by_quadrature(
    offers: list[Piece], income: TensorVariable, weight: TensorVariable
) -> TensorVariable:
    """The root of r − y − k·E(W − r)⁺, or NaN if the quadrature cannot vouch for it.

    That function rises and is concave, so Newton's method converges from any start.
    """

    def one_pass(r: TensorVariable, passes: TensorVariable) -> Pass:
        share, surplus, error = tail(offers, r)
        mapped, slope = income + weight * surplus, 1 + weight * share
        move = (mapped - r) / slope
        scale = abs(r) + (abs(income) + weight * surplus) / slope
        moving = abs(move) > 1e-10 * scale
        doubtful = ~moving & ~(weight * error / slope <= _DOUBT * scale)
        r = pt.switch(doubtful | (moving & (passes >= _PASSES)), np.nan, r + move)
        return Pass([r, passes + 1], ~moving.any() | (passes >= _PASSES), mapped)

    start = pt.switch(_adds_up(offers), income, np.nan) + pt.zeros_like(weight)
    return solve(one_pass, start, pt.constant(np.int64(0)), elementwise=True)
