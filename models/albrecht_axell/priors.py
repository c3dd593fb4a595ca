"""The parameters of each variant, with their default priors. The paper states none."""

import math

from ..parameters import Parameter
from ..priors import Prior
from .options import Options

_UNIFORM = Prior("Beta", alpha=1, beta=1)
_DIRICHLET = Prior("Dirichlet", a=1)


def _money(mu: float, sigma: float) -> Prior:
    return Prior("LogNormal", mu=mu, sigma=sigma, relative=True)


def parameters_of(options: Options) -> dict[str, Parameter]:
    """In the order in which they are declared and reported."""
    each = (options.types,)
    if options.shares == "free":
        shares = {"shares": Parameter(_DIRICHLET, shape=each, structure="simplex")}
    else:
        shares = {"share_prob": Parameter(_UNIFORM, below=1.0)}
    exit_rate = Parameter(
        Prior("Beta", alpha=1, beta=50), at_least=0.0, below=1.0, optional=not options.equilibrium
    )
    error_sd = Parameter(
        Prior("LogNormal", mu=math.log(0.15), sigma=1),
        shape=each if options.errors == "separate" else (),
        optional=True,
    )
    own = _structural(options) if options.equilibrium else _unrestricted(each)
    return {**own, **shares, "exit_rate": exit_rate, "error_sd": error_sd}


def _unrestricted(each: tuple[int]) -> dict[str, Parameter]:
    return {
        "arrival": Parameter(_UNIFORM, at_most=1.0),
        "offer_probs": Parameter(_DIRICHLET, at_least=0.0, shape=each, structure="simplex"),
        "wages": Parameter(
            _money(0, 0.5), unit="wage", shape=each, structure="increasing", optional=True
        ),
    }


def _structural(options: Options) -> dict[str, Parameter]:
    if options.leisure == "free":
        each = (options.types,)
        leisure = {
            "leisure": Parameter(_money(-0.3, 0.7), unit="wage", shape=each, structure="increasing")
        }
    else:
        leisure = {
            "lowest_leisure": Parameter(_money(-0.7, 0.7), unit="wage"),
            "leisure_steps": Parameter(_money(-1.5, 1), unit="wage", shape=(options.degree + 1,)),
        }
    return {
        **leisure,
        "log_productivity_sd": Parameter(Prior("LogNormal", mu=math.log(0.15), sigma=1.2)),
        "log_productivity_mean": Parameter(
            Prior("Normal", mu=0.2, sigma=0.7, relative=True), above=-math.inf, unit="log wage"
        ),
        "alpha": Parameter(_UNIFORM, at_most=1.0),
    }
