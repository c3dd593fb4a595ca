"""The exact estimator of §2c, §2d, §2f and §3, on the boundary where r is the lowest wage."""

import math

import numpy as np
from scipy import optimize, special

from laborzoo.custom_ops.offers.families import EXPONENTIAL, LOGNORMAL
from laborzoo.custom_ops.offers.ops import OfferTail
from laborzoo.inference.optimiser import jacobian

from .data import Totals
from .likelihood import of_offers
from .search import Offers


def truncated_offers(start: Offers, wages: Totals, free: np.ndarray) -> Offers | None:
    """Maximise Σ ln f(w)/Π at r = min w, over the log scale and the log shape if they are ``free``.

    None means that the likelihood keeps rising as the lowest wage moves out into the tail.
    """
    if not free.any():
        return start
    if start.family == EXPONENTIAL:
        return start._replace(log_scale=math.log(wages.total / wages.wages - wages.lowest))
    point = np.array([start.log_scale, math.log(start.shape)])

    def offers_at(x: np.ndarray) -> Offers:
        point[free] = x
        return Offers(start.family, point[0], math.exp(point[1]))

    def loss(x: np.ndarray) -> float:
        offers = offers_at(x)
        return offers.tail(wages.lowest)[0] - of_offers(wages, offers) / wages.wages

    def slope(x: np.ndarray) -> np.ndarray:
        return -score(offers_at(x), wages)[free]

    def curvature(x: np.ndarray) -> np.ndarray:
        rough = jacobian(slope, x, 1e-5)
        return (rough + rough.T) / 2

    def stop_if_lost(x: np.ndarray) -> None:
        if _lost(offers_at(x), wages):
            raise StopIteration

    options = {"gtol": 1e-9, "max_trust_radius": 2.0}
    x = optimize.minimize(
        loss,
        point[free],
        method="trust-exact",
        jac=slope,
        hess=curvature,
        options=options,
        callback=stop_if_lost,
    ).x
    found = np.abs(slope(x)).max() < 1e-6 and not _lost(offers_at(x), wages)
    return offers_at(x) if found else None


def _lost(offers: Offers, wages: Totals) -> bool:
    return not 1e-4 < offers.shape < 1e8 or offers.tail(wages.lowest)[0] < -25


def score(offers: Offers, wages: Totals) -> np.ndarray:
    """The mean score in the log scale and the log shape: the paper's s_γ and s_σ."""
    family, log_scale, shape = offers
    floor, n = wages.lowest / offers.scale, wages.wages
    _, _, by_floor, by_shape, _, _ = OfferTail.kernel(family, floor, shape)
    mean_log = wages.log_total / n - log_scale
    if family == LOGNORMAL:
        mean_square = wages.log_squares / n - log_scale * (2 * mean_log + log_scale)
        untruncated = mean_log / shape**2, mean_square / shape**2 - 1
    else:
        mean = wages.total / n / offers.scale
        untruncated = mean - shape, shape * (mean_log - special.digamma(shape))
    return np.add(untruncated, [floor * by_floor, -shape * by_shape])
