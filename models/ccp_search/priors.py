"""The parameters, their default priors, and their places in the paper."""

import math
from collections.abc import Sequence
from typing import Any

from ..parameters import Parameter
from ..priors import Prior
from .options import Options

OFFERS = ("offer_cutoffs", "offer_wage_slope", "offer_floor_shift", "offer_type_shift")
EMPLOYED = ("arrival", "separation", "wage_utility", "switching_cost", *OFFERS)
FIRST_WAGE = ("first_log_wage_mean", "first_log_wage_sd", "period_effects")
UNEMPLOYED = (
    "unemployed_arrival_curve",
    "unemployed_arrival_power",
    "unemployed_arrival_shift",
    "unemployed_offer_scale",
    "unemployed_offer_shift",
    "unemployed_offer_trend",
    "acceptance_start",
    "acceptance_rise",
    "floor_hazard_curve",
)
DERIVED = (
    "search_friction",
    "same_wage_acceptance",
    "unemployed_arrival_first",
    "unemployed_arrival_last",
)


def _normal(mu: float, sigma: float, relative: bool = False) -> Prior:
    return Prior("Normal", mu=mu, sigma=sigma, relative=relative)


def _log_normal(median: float, sigma: float) -> Prior:
    return Prior("LogNormal", mu=math.log(median), sigma=sigma)


_REAL: dict[str, Any] = {"above": -math.inf}
_TABLE: dict[str, tuple[Prior, tuple[str, ...], dict[str, Any]]] = {
    "shares": (Prior("Dirichlet", a=2), ("type",), {"structure": "simplex"}),  # π
    "arrival": (_log_normal(0.4, 1), ("type",), {}),  # λ
    "separation": (_log_normal(0.2, 1), ("type",), {}),  # δ
    "wage_utility": (_log_normal(0.5, 1), (), _REAL),  # α
    "switching_cost": (_normal(1, 1), (), _REAL),  # c
    "offer_cutoffs": (_normal(0, 2), ("cutoff_term",), _REAL),  # θᵠ of (5.7)
    "offer_wage_slope": (_normal(0, 2), (), _REAL),  # θ₁ᶠ of (5.9)
    "offer_floor_shift": (_normal(0, 1), (), _REAL),  # θ₂ᶠ
    "offer_type_shift": (_normal(0, 1), ("later_type",), _REAL),  # θ₃ᶠ
    "first_log_wage_mean": (  # θ₁ᴵ of (5.4)
        _normal(0, 1, relative=True),
        ("type",),
        {"unit": "log wage", "structure": "increasing", **_REAL},
    ),
    "first_log_wage_sd": (Prior("GammaPrecision", alpha=2, beta=0.3), ("type",), {}),  # σᴵ
    "period_effects": (_normal(0, 0.5), ("later_period",), _REAL),  # θ₂ᴵ, θ₃ᴵ
    "unemployed_arrival_curve": (_normal(0, 1.5), ("arrival_term",), _REAL),  # θ^λ of (5.20)
    "unemployed_arrival_power": (_normal(1, 0.5), ("later_type",), _REAL),  # ν
    "unemployed_arrival_shift": (_normal(0, 1), ("later_type",), _REAL),  # ψ
    "unemployed_offer_scale": (_log_normal(1, 0.5), ("type",), {}),  # β of (5.23)
    "unemployed_offer_shift": (_normal(0, 1.5), ("type",), _REAL),  # γ₁
    "unemployed_offer_trend": (_normal(0, 0.5), ("type",), _REAL),  # γ₂
    "acceptance_start": (_normal(-1, 1.5), ("type",), _REAL),
    "acceptance_rise": (Prior("Gamma", alpha=2, beta=2), ("type", "rise_term"), {"at_least": 0.0}),
    "floor_hazard_curve": (_normal(0, 3), ("type", "hazard_term"), _REAL),  # θʰ of (5.17)
}
DIMS = {name: dims for name, (_, dims, _) in _TABLE.items()}


def coordinates(options: Options) -> dict[str, Sequence[int | str]]:
    """The labels along each dimension. Types and periods count from 1."""
    return {
        "type": list(range(1, options.types + 1)),
        "later_type": list(range(2, options.types + 1)),
        "later_period": list(range(2, options.periods + 1)),
        "cutoff_term": ["first", "step", "step_x", "step_x2"],
        "arrival_term": ["constant", "t", "t2", "t3"],
        "rise_term": ["log_t", "t", "t3"],
        "hazard_term": ["constant", "inverse_t", "log_t_over_t", "t2", "t3"],
    }


def parameters_of(options: Options) -> dict[str, Parameter]:
    """The parameters under these options."""
    labels, optional = coordinates(options), FIRST_WAGE + UNEMPLOYED
    absent = {"shares"} if options.types == 1 else set()
    absent |= (
        {"floor_hazard_curve"}
        if options.acceptance == "rising"
        else {"acceptance_start", "acceptance_rise"}
    )
    return {
        name: Parameter(prior, shape=shape, optional=name in optional, varies=False, **rules)
        for name, (prior, dims, rules) in _TABLE.items()
        if all(shape := tuple(len(labels[dim]) for dim in dims)) and name not in absent
    }
