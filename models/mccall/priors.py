"""The parameters and their default priors. The paper states none."""

import math

from ..parameters import Parameter
from ..priors import Prior
from .options import Options, patience

SCALE_NAMES = {"exponential": "offer_rate", "gamma": "offer_rate", "lognormal": "log_offer_mean"}
SHAPE_NAMES = {"gamma": "offer_shape", "lognormal": "log_offer_sd"}
HAZARD = Parameter(Prior("Beta", alpha=1, beta=1), at_most=1.0, optional=True, varies=False)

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


def parameters_of(options: Options) -> dict[str, Parameter]:
    """Income is r less the patience k × λ × the mean gain from an accepted offer.

    So a patient searcher's can lie many wages below zero, and its prior widens to match.
    """
    income = Prior("Normal", mu=0, sigma=2 + patience(options) / 4, relative=True)
    parameters = {
        **_OFFERS[options.offers],
        "arrival": Parameter(Prior("Beta", alpha=1, beta=1), at_most=1.0),
        "income": Parameter(income, above=-math.inf, unit="wage"),
        "hazard": HAZARD,
    }
    if options.measurement_error:
        parameters["error_sd"] = Parameter(Prior("LogNormal", mu=math.log(0.15), sigma=0.75))
    return parameters
