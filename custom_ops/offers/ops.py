"""The Ops around the kernels in ``offers`` and ``noisy_wage``. Each is made for one family."""

from typing import Any

import numpy as np

from ..compiled import kernel
from ..elementwise_op import ElementwiseOp
from .families import (
    offer_quantile,
    offer_tail,
    reservation_wage_and_slopes,
    solve_reservation_wage,
)
from .noisy_wage import noisy_wage


def _twins() -> Any:
    from . import in_jax

    return in_jax


@kernel
def _tails(family: int, x: np.ndarray, out: np.ndarray) -> None:
    for i in range(x.shape[1]):
        out[0, i], out[1, i] = offer_tail(family, x[0, i], x[1, i])[:2]


@kernel
def _reservation_wages(family: int, x: np.ndarray, out: np.ndarray) -> None:
    for i in range(x.shape[1]):
        out[0, i] = solve_reservation_wage(family, x[0, i], x[1, i], x[2, i])


@kernel
def _noisy_wages(family: int, x: np.ndarray, out: np.ndarray) -> None:
    for i in range(x.shape[1]):
        out[0, i] = noisy_wage(family, x[0, i], x[1, i], x[2, i], x[3, i])[0]


@kernel
def _quantiles(family: int, x: np.ndarray, out: np.ndarray) -> None:
    for i in range(x.shape[1]):
        out[0, i] = offer_quantile(family, x[0, i], x[1, i])[0]


class OfferTail(ElementwiseOp):
    """(wage, shape) → ln P(W > wage), E(W − wage)⁺."""

    nin, nout, values = 2, 6, 2
    kernel, loop = staticmethod(offer_tail), staticmethod(_tails)
    jax_values = staticmethod(lambda *arguments: _twins().offer_tail(*arguments))


class ReservationWage(ElementwiseOp):
    """(income, weight on search, shape) → the reservation wage."""

    nin, nout = 3, 4
    kernel, loop = staticmethod(reservation_wage_and_slopes), staticmethod(_reservation_wages)
    jax_values = staticmethod(lambda *arguments: _twins().reservation_wage(*arguments))


class NoisyWage(ElementwiseOp):
    """(log report, reservation wage, shape, error sd) → the log density of an accepted offer."""

    nin, nout = 4, 5
    kernel, loop = staticmethod(noisy_wage), staticmethod(_noisy_wages)
    jax_values = staticmethod(lambda *arguments: _twins().noisy_wage(*arguments))


class OfferQuantile(ElementwiseOp):
    """(ln P(W > wage), shape) → the wage. It serves simulation alone, so it has no slopes."""

    nin, nout = 2, 1
    kernel, loop = staticmethod(offer_quantile), staticmethod(_quantiles)

    def jax_twin(self, *inputs: Any) -> Any:
        return _twins().offer_quantile(self.case, *inputs)
