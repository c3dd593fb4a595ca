"""The parameters and their default priors. Rates are per year, and the shock has a scale of 1."""

import math

from ...parameters import Parameter
from ...priors import Prior
from .layout import axes
from .options import Options

DERIVED = "offers", "unemployment_flow"
_PRIORS = {
    "wage_utility": Prior("LogNormal", mu=0, sigma=1),
    "risk_aversion": Prior("Normal", mu=1, sigma=1),
    "amenities": Prior("Normal", mu=0, sigma=1),
    "switching_cost": Prior("Normal", mu=1, sigma=1),
    "arrival": Prior("LogNormal", mu=math.log(0.3), sigma=1.5),
    "separation": Prior("LogNormal", mu=math.log(0.2), sigma=1),
    "offer_log_odds": Prior("Normal", mu=0, sigma=1.5),
    "unemployed_arrival": Prior("LogNormal", mu=math.log(2), sigma=1.5),
    "unemployment_payoff": Prior("Normal", mu=0, sigma=3),
    "value_lost": Prior("Normal", mu=0, sigma=2),
    "within_firm": Prior("LogNormal", mu=math.log(0.01), sigma=2),
}


def parameters_of(options: Options) -> dict[str, Parameter]:
    """The data decide the number of job types, and so the length of most axes."""
    absent = {"risk_aversion": options.utility == "log", "value_lost": options.stretches == 1}
    return {
        name: Parameter(
            prior,
            above=prior.support[0],
            at_least=0.0 if name == "within_firm" else None,
            shape=(None,) * len(axes(options, name)),
            optional=name in ("amenities", "within_firm"),
            varies=False,
        )
        for name, prior in _PRIORS.items()
        if not absent.get(name)
    }
