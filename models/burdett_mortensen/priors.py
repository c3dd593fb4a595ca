"""The parameters of each variant, with our default priors and those of Koop (2002), §8."""

import math
from dataclasses import replace

from ..parameters import Parameter
from ..priors import Prior
from .options import Options


def _precision(mean: float, df: float) -> Prior:
    """The paper's Gamma(mean, degrees of freedom), on σ⁻²."""
    return Prior("GammaPrecision", alpha=df / 2, beta=df / (2 * mean))


_ROOT_2 = math.sqrt(2)  # The paper gives variances.
_ANY_RATE = Prior("LogNormal", mu=-3, sigma=3)  # Wide enough for days, weeks, months or years.

KAPPA_PRIOR = Prior("LogNormal", mu=math.log(2), sigma=1)
"""What ``kappa="estimate"`` stands for."""

PARAMETERS = {
    "reservation_wage": Parameter(
        Prior("LogNormal", mu=-1, sigma=1, relative=True),
        paper=Prior("LogNormal", mu=5, sigma=_ROOT_2),
        unit="wage",
    ),
    "productivity": Parameter(
        Prior("LogNormal", mu=0.5, sigma=1, relative=True),
        paper=Prior("LogNormal", mu=6, sigma=_ROOT_2),
        unit="wage",
    ),
    "log_productivity_mean": Parameter(
        Prior("Normal", mu=0.5, sigma=1, relative=True),
        paper=Prior("Normal", mu=6, sigma=_ROOT_2),
        above=-math.inf,
        unit="log wage",
    ),
    "log_productivity_sd": Parameter(
        Prior("GammaPrecision", alpha=1, beta=0.03), paper=_precision(mean=1, df=1)
    ),
    "error_mean": Parameter(
        Prior("Normal", mu=0, sigma=0.02, relative=True),
        paper=Prior("Normal", mu=0, sigma=math.sqrt(10)),
        above=-math.inf,
        unit="wage",
    ),
    "error_sd": Parameter(
        Prior("GammaPrecision", alpha=0.5, beta=0.00125, relative=True),
        paper=_precision(mean=10, df=0.0001),
        unit="wage",
    ),
    "concentration": Parameter(
        Prior("Gamma", alpha=1.5, beta=1.5, relative=True), unit="sample size"
    ),
    "kappa": Parameter(2.0),
    "arrival": Parameter(_ANY_RATE, optional=True),
    "layoff_rate": Parameter(_ANY_RATE, optional=True),
}

# An error in logs has no unit. Its mean only rescales r and p, and so is fixed.
_IN_LOGS = {
    "error_mean": Parameter(0.0, above=-math.inf),
    "error_sd": Parameter(Prior("GammaPrecision", alpha=0.5, beta=0.00125)),
}


def parameters_of(options: Options) -> dict[str, Parameter]:
    """The parameters that one variant has."""
    normal = options.mixing == "normal"
    absent = {"concentration"} if normal else set()
    if options.markets_differ:
        absent |= {"productivity"}
    else:
        absent |= {"log_productivity_mean", "log_productivity_sd"}
    if not options.has_error:
        absent |= {"error_mean", "error_sd"}
    every = PARAMETERS | _IN_LOGS if options.error == "multiplicative" else PARAMETERS
    kept = {name: parameter for name, parameter in every.items() if name not in absent}
    return kept if normal else {n: replace(x, varies=False) for n, x in kept.items()}
