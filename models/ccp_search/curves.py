"""The functional forms of §5, as PyTensor graphs. A first axis is the worker's type."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from laborzoo.step_methods.ccp_search import cells as at

from ..definition import Parameters


def from_first(given: Parameters, name: str, first: float) -> TensorVariable:
    """A parameter by type or by period, in the first of which it is normalised."""
    return pt.concatenate([[first], given.value(name)]) if name in given else pt.full(1, first)


def wage_cutoffs(terms: TensorVariable, log_wages: np.ndarray) -> TensorVariable:
    """(5.7), with the log wage scaled to run from 0 to 1."""
    x = log_wages[1:-1] / log_wages[-1]
    steps = pt.exp(terms[1] + terms[2] * x + terms[3] * x**2)
    return pt.concatenate([terms[:1], steps]).cumsum()


def ordered_logit(cutoffs: TensorVariable, shifts: TensorVariable) -> TensorVariable:
    """(5.8) and (5.23): for each shift, the probability of each bin, on a new last axis."""
    index = cutoffs[..., None, :] + shifts[..., None]
    below, above = pt.sigmoid(index), pt.sigmoid(-index)
    # Λ(b) − Λ(a) = Λ(b)(1 − Λ(a))(1 − exp(a − b)), which does not cancel in the upper tail.
    width = -pt.expm1(cutoffs[..., None, :-1] - cutoffs[..., None, 1:])
    inner = below[..., 1:] * above[..., :-1] * width
    return pt.concatenate([below[..., :1], inner, above[..., -1:]], axis=-1)


def unemployed_arrival(given: Parameters, days: np.ndarray) -> TensorVariable:
    """λ(t) of (5.20), by day. The first type's log is a cubic, which the others scale and shift."""
    cubic = (days[:, at.CURVE_TERMS : at.RISING_TERMS] * given.unemployed_arrival_curve).sum(-1)
    power = from_first(given, "unemployed_arrival_power", 1.0)
    shift = from_first(given, "unemployed_arrival_shift", 0.0)
    return pt.exp(power[:, None] * cubic + shift[:, None])


def unemployed_offers(
    given: Parameters, cutoffs: TensorVariable, days: np.ndarray
) -> TensorVariable:
    """(5.23), by day and bin."""
    trend = given.unemployed_offer_trend[:, None] * days[:, at.LOG_DAY]
    shifts = given.unemployed_offer_shift[:, None] + trend
    return ordered_logit(given.unemployed_offer_scale[:, None] * cutoffs, shifts)


def eagerness(given: Parameters, days: np.ndarray) -> TensorVariable:
    """V₁ − V₀(t), the log odds of accepting the lowest wage, by day. They cannot fall."""
    rise = days[:, at.RISING_TERMS + 1 : at.RISING_TERMS + 4] * given.acceptance_rise[:, None]
    return given.acceptance_start[:, None] + rise.sum(axis=-1)
