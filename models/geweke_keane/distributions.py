"""The observed choices and wages as a PyMC variable."""

from typing import Any

import numpy as np
import pymc as pm

from laborzoo.distributions import CareerChoice
from laborzoo.step_methods.geweke_keane.state import Equations, Panel
from laborzoo.step_methods.geweke_keane.sweeper import SCORES

from .coordinates import held

OUTCOMES = ["choice", "earnings"]


def outcomes(panel: Panel) -> np.ndarray:
    """The data, as ``CareerChoice`` holds them."""
    return np.column_stack([panel.choice, np.where(np.isnan(panel.wage), 0.0, panel.wage)])


def observe(panel: Panel, wages: tuple[Any, Any], values: tuple[Any, Any]) -> None:
    """Add the scores and the data, given each system's coefficients and covariance."""
    model, jobs = pm.modelcontext(None), panel.jobs
    model.add_coord("row", np.arange(panel.choice.size))
    model.add_coord("outcome", OUTCOMES)
    model.add_coord("shock", np.arange(2 * jobs + 1))
    CareerChoice(
        "career",
        *(_means("wage_terms", panel.wages, panel.state, wages[0]), wages[1]),
        *(_means("value_terms", panel.values, panel.state, values[0]), values[1]),
        enrolled=held("enrolled", panel.enrolled, rows=True),
        scores=pm.Normal(SCORES, dims=("row", "shock")),
        observed=pm.Data("outcomes", outcomes(panel), dims=("row", "outcome")),
        dims=("row", "outcome"),
    )


def _means(name: str, equations: Equations, state: np.ndarray, coefficients: Any) -> Any:
    by_equation = (equations.loading * coefficients).sum(axis=-1)
    return held(name, equations.design[state], rows=True) @ by_equation
