"""The parameters, their default priors, and the priors that are allowed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from laborzoo.errors import SpecificationError

from .. import formulas
from ..design import Formula
from ..links import Link
from ..parameters import Parameter
from ..priors import Prior

type Unit = Literal["wage", "log wage"] | None

PAPER = (
    "The paper's priors are improper. Proper ones stand in for them: normals 100 times as wide as "
    "the defaults, and inverse Wisharts with a small scale and the fewest whole degrees of freedom."
)


def parameters_of(jobs: int, terms: int, covariates: bool) -> dict[str, Parameter]:
    """In the order of β, Σε, α, π and Ση."""
    effects = {"wage_effects": _coefficients(1.0, (jobs, None))} if covariates else {}
    # Choices say too little to keep the tastes' covariance from singularity.
    tastes = Prior("RoundInverseWishart", nu=jobs + 3, scale=0.05, extra=10, relative=True)
    return {
        "wage_intercept": _coefficients(3.0, (jobs,), "log wage"),
        "schooling_return": _coefficients(0.2, (jobs,)),
        "experience_return": _coefficients(0.2, (jobs, jobs)),
        "experience_curvature": _coefficients(0.02, (jobs, jobs)),
        **effects,
        "wage_covariance": _covariance(0.25, jobs),
        "tuition": _coefficients(2.0, (), "wage"),
        "reentry_cost": _coefficients(2.0, (), "wage"),
        "future": _coefficients(2.0, (terms,), "wage"),
        "taste_covariance": replace(_covariance(0.05, jobs + 1, "wage"), default=tastes),
    }


def wage_formula(text: str | None) -> Formula | None:
    """The option ``wage_covariates``, checked. Its terms shift each occupation's intercept."""
    if text is None:
        return None
    if "|" in str(text) and (groups := formulas.split(text)[1]):
        raise SpecificationError(
            f"wage_covariates cannot hold (1 | {groups[0]}). Use C({groups[0]}), or give define a "
            "wage_intercept for each row, from a prior of your own."
        )
    formulas.parse(text)
    return Formula("wage", Parameter(None, above=-np.inf), Link.IDENTITY, text, ())


def check_priors(parameters: Mapping[str, Parameter], priors: Mapping[str, object]) -> None:
    """Every sampler rests on normal coefficients and proper inverse Wishart covariances."""
    for name, prior in priors.items():
        if not isinstance(prior, Prior):
            continue
        if parameters[name].structure is None and prior.family != "Normal":
            raise SpecificationError(f"The prior on {name} must be Normal, or a fixed value.")
        if prior.joint and prior.parameters["nu"] <= (
            least := int(parameters[name].shape[0] or 0) - 1
        ):
            raise SpecificationError(
                f"The prior on {name} is improper. Raise its nu above {least}."
            )


def _coefficients(sd: float, shape: tuple[int | None, ...], unit: Unit = None) -> Parameter:
    default, paper = (Prior("Normal", mu=0, sigma=s, relative=bool(unit)) for s in (sd, 100 * sd))
    return Parameter(default, paper, above=-np.inf, unit=unit, shape=shape)


def _covariance(sd: float, size: int, unit: Unit = None) -> Parameter:
    default = Prior("InverseWishart", nu=size + 2, scale=sd, relative=bool(unit))
    paper = Prior("InverseWishart", nu=size, scale=sd / 5, relative=bool(unit))
    return Parameter(
        default, paper, -np.inf, unit, shape=(size, size), structure="covariance", varies=False
    )
