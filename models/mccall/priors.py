"""The parameters and their default priors. The paper states none."""

import math
from collections.abc import Iterable

from ..parameters import Parameter
from ..priors import Prior

SCALE_NAMES = {"exponential": "offer_rate", "gamma": "offer_rate", "lognormal": "log_offer_mean"}
SHAPE_NAMES = {"gamma": "offer_shape", "lognormal": "log_offer_sd"}
HAZARD = Parameter(Prior("Beta", alpha=1, beta=1), at_most=1.0, optional=True)

_OFFERS = {
    "exponential": {
        "offer_rate": Parameter(Prior("LogNormal", mu=0, sigma=1.5, relative=True), unit="per wage")
    },
    "gamma": {
        "offer_rate": Parameter(
            Prior("LogNormal", mu=1, sigma=1.5, relative=True), unit="per wage"
        ),
        "offer_shape": Parameter(Prior("LogNormal", mu=1, sigma=1)),
    },
    "lognormal": {
        "log_offer_mean": Parameter(
            Prior("Normal", mu=0, sigma=1, relative=True), above=-math.inf, unit="log wage"
        ),
        "log_offer_sd": Parameter(Prior("LogNormal", mu=math.log(0.5), sigma=0.75)),
    },
}


def parameters_of(
    offers: str, patience: float, noisy: bool, with_covariates: Iterable[str]
) -> dict[str, Parameter]:
    """``patience`` is β/(1 − β).

    Income is r less patience × λ × the mean gain from an accepted offer, so a patient searcher's
    can lie many wages below zero, and its prior widens to match.
    """
    income = Prior("Normal", mu=0, sigma=2 + patience / 4, relative=True)
    parameters = {
        **_OFFERS[offers],
        "arrival": Parameter(Prior("Beta", alpha=1, beta=1), at_most=1.0),
        "income": Parameter(income, above=-math.inf, unit="wage"),
        "hazard": HAZARD,
    }
    if noisy:
        parameters["error_sd"] = Parameter(Prior("LogNormal", mu=math.log(0.15), sigma=0.75))
    for name in with_covariates:
        in_wages = name == "income"
        prior = income if in_wages else Prior("Normal", mu=0, sigma=1)
        parameters[f"{name}_effects"] = Parameter(
            prior, above=-math.inf, unit="wage" if in_wages else None, shape=(None,)
        )
    return parameters
