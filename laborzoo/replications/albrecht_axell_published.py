"""The figures that Eckstein and Wolpin (1990) print."""

from typing import Any

import numpy as np

TABLE_III = (
    *(0.111, 0.152, 0.100, 0.083, 0.130, 0.083, 0.086, 0.033),
    *(0.081, 0.088, 0.063, 0.035, 0.069, 0.022, 0.053, 0.0),
)


def _unrestricted(arrival: float, share_prob: float, *offer_probs: float) -> dict[str, Any]:
    rescaled = np.divide(offer_probs, sum(offer_probs))  # They are rounded.
    return {"arrival": arrival, "share_prob": share_prob, "offer_probs": rescaled}


TABLE_IV = {
    "2 types": _unrestricted(0.926, 0.889, 0.991, 0.009),
    "7 types": _unrestricted(0.979, 0.510, 1.62e-7, 0.963, 0.0301, 8.62e-8, 0.00666, 0, 0),
    "7 types, wages": _unrestricted(0.941, 0.510, 1.23e-7, 0.985, 0.00524, 2.94e-8, 0.01, 0, 0),
    "10 types": _unrestricted(
        0.999, 0.367, 0.0282, 0.936, 0.0274, 2.15e-7, 0.00877, 0, 0, 0, 0, 7.87e-5
    ),
}
"""Offer probabilities printed as less than 10⁻⁹ are 0 here."""

TABLE_IV_LOG_LIKELIHOODS = {"2 types": -3299.3, "7 types": -3273.9, "10 types": -3273.5}

TABLE_V = {
    "2 types": 120.9,
    "7 types": 62.7,
    "7 types, wages": 81.3,
    "10 types": 64.9,
    "equilibrium": 643,
    "equilibrium, wages": 1001,
}
"""χ² over all periods, in the cells of Table III with the last two joined."""

TABLE_VI: dict[str, dict[str, Any]] = {
    "equilibrium": {
        "leisure": [100, 259, 418, 577, 737, 896, 1055],
        "log_productivity_mean": 6.0325,  # Printed as 6.03, which is too rounded to be usable.
        "log_productivity_sd": 0.0095,
        "share_prob": 0.332,
        "exit_rate": 1.94e-8,
        "alpha": 0.0625,
    },
    "equilibrium, wages": {
        "leisure": [27.2, 56.3, 77.9, 103, 130, 152, 154],
        "log_productivity_mean": 5.19,
        "log_productivity_sd": 0.0171,
        "share_prob": 0.396,
        "exit_rate": 1.21e-18,
        "alpha": 0.0155,
    },
}

TABLE_VI_SHARES = {
    "equilibrium": (0.089, 0.265, 0.329, 0.218, 0.082, 0.016, 0.001),
    "equilibrium, wages": (0.049, 0.191, 0.313, 0.273, 0.134, 0.035, 0.004),
}
TABLE_VI_LOG_LIKELIHOOD = -3429.6

TABLE_VII_DATA = {"all spells": 45.0, "Kaplan-Meier": 47.5}
TABLE_VII = {
    "2 types": (66.8, 109.8),
    "7 types": (54.2, 102.0),
    "7 types, wages": (59.5, 83.6),
    "10 types": (51.1, 84.5),
    "equilibrium": (39.5, 52.8),
    "equilibrium, wages": (56.2, 72.5),
}
"""Mean durations, given that they are at most 212 weeks and at most 999."""

TABLE_VIII = {
    "equilibrium": {
        "wage": (1.0, 1.006, 1.040, 1.436, 1.832, 2.228, 2.624),
        "offered": (0.00145, 0.829, 0.170, 0, 0, 0, 0),
        "accepted": (0.000188, 0.430, 0.570, 0, 0, 0, 0),
    },
    "equilibrium, wages": {
        "wage": (1.0, 1.012, 1.021, 1.033, 1.044, 1.091, 1.095),
        "offered": (0, 0, 0, 0, 0.846, 0.011, 0.143),
        "accepted": (0, 0, 0, 0, 0.813, 0.013, 0.174),
    },
}
"""Wages are relative to the lowest. Probabilities printed as less than 10⁻¹² are 0 here."""

MEAN_OVER_SD = {"equilibrium": 61, "equilibrium, wages": 52}
"""Of true accepted wages, from the text below Table VIII. In the data it is 1.6."""

TABLE_IX_COLUMNS = (
    "mean_duration",
    "unemployment",
    "mean_offer",
    "mean_accepted",
    "arrival",
    "welfare",
)
TABLE_IX = {
    1.00: (39.5, 1.003, 1.012, 1.026, 0.0625, 571.3),
    1.01: (39.6, 1.0, 1.015, 1.028, 0.0622, 501.7),
    1.03: (44.3, 1.003, 1.003, 1.036, 0.0367, 485.8),
    1.05: (103.8, 1.003, 1.050, 1.050, 5.92e-4, 491.6),
    1.07: (106.0, 2.167, 1.070, 1.070, 1.65e-8, 453.7),
    1.09: (106.0, 3.151, 1.090, 1.090, 4.37e-16, 417.3),
    1.10: (106.0, 3.155, 1.100, 1.100, 5.39e-21, 417.3),
}
"""By the minimum wage over the lowest wage. Unemployment is relative to its value at 1.01."""
