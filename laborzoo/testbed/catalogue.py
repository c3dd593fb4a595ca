"""The posteriors of the test bed.

Every prior is written out or is a paper's, and the data are stored, so a reference stays true when
a default or a random generator changes. ``scripts/make_testbed.py`` writes the files.
"""

import json
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from laborzoo.errors import SpecificationError, unknown
from laborzoo.models.albrecht_axell.model import AlbrechtAxell
from laborzoo.models.base import Model
from laborzoo.models.burdett_mortensen.model import BurdettMortensen
from laborzoo.models.geweke_keane.model import GewekeKeane
from laborzoo.models.job_ladder.model import JobLadder
from laborzoo.models.mccall.model import McCall
from laborzoo.models.priors import Prior
from laborzoo.testbed.posterior import Posterior


def _normal(mu: float, sigma: float) -> Prior:
    return Prior("Normal", mu=mu, sigma=sigma)


def _lognormal(mu: float, sigma: float) -> Prior:
    return Prior("LogNormal", mu=mu, sigma=sigma)


_FLAT = Prior("Beta", alpha=1, beta=1)
_SEARCHER = {"offer_rate": _lognormal(0, 1), "arrival": _FLAT, "income": _normal(0, 2)}
_REGIONS = {"offer_rate": 1, "income": -20, "arrival": _FLAT}  # Every offer is accepted.
_REGIONS |= {"arrival_region_sd": Prior("HalfNormal", sigma=1)}
_NOISY: dict[str, Any] = {
    "reservation_wage": _lognormal(5, 0.7),
    "productivity": _lognormal(6, 0.7),
}
_NOISY |= {"error_mean": 0, "error_sd": _lognormal(3.5, 1)}
_HEAPS = {"shares": [0.9, 0.1], "arrival": 1.0, "error_sd": 0.05}
_HEAPS |= {"wages": _lognormal(5, 0.5), "offer_probs": Prior("Dirichlet", a=1)}
_ECONOMY = {"leisure": [100, 150, 220], "shares": [0.5, 0.3, 0.2], "exit_rate": 0.01}
_ECONOMY |= {"log_productivity_sd": 0.35, "error_sd": 0.03}
_ECONOMY |= {"log_productivity_mean": _normal(5.5, 0.7), "alpha": _FLAT}
_CLUSTERS: dict[str, Any] = {"reservation_wage": 70, "log_productivity_sd": 0.3}
_CLUSTERS |= {"log_productivity_mean": _normal(5.7, 0.3)}
_CLUSTERS |= {"concentration": Prior("Gamma", alpha=3, beta=1.5)}
_CAREERS: dict[str, Any] = {"schooling_return": 0, "experience_return": 0, "tuition": 0}
_CAREERS |= {"experience_curvature": 0, "future": [-1.1, 0.2]}
_CAREERS |= {"taste_covariance": np.array([[0.5, 0.2], [0.2, 0.6]])}
_CAREERS |= {"wage_intercept": _normal(0.2, 0.5), "reentry_cost": _normal(0, 1)}
_CAREERS |= {"wage_covariance": Prior("InverseWishart", nu=6, scale=0.4)}
_LADDER = dict.fromkeys(["layoff_rate", "reallocation_rate"], _lognormal(-3.5, 2))
_LADDER |= dict.fromkeys(["arrival", "employed_arrival"], _lognormal(-2, 2))
_LADDER |= dict.fromkeys(["lower_tail", "upper_tail"], _lognormal(1.5, 1.5))
_LADDER |= {"wage_shape": _normal(0, 1.5)}

POSTERIORS: dict[str, tuple[str, Model[Any]]] = {
    "bounds": (
        "Both parameters pile up against bounds from the data, and one bound moves with the other.",
        BurdettMortensen(kappa=2, priors="paper"),
    ),
    "pole": (
        "The density has a logarithmic pole at the bound, and each wage needs an integral.",
        BurdettMortensen("productivity", kappa=2, priors="paper"),
    ),
    "ridge": (
        "Wages identify one function of arrival and income, which leaves a thin, bent ridge.",
        McCall("exponential", 0.9, separation=0, priors=_SEARCHER),
    ),
    "funnel": (
        "As the error in wages shrinks, the extreme wages pin the other parameters ever tighter.",
        BurdettMortensen("error", kappa=2, priors=_NOISY),
    ),
    "hierarchy": (
        "Twelve small regions may hardly differ, so their spread reaches down to zero.",
        McCall(
            "exponential",
            0.9,
            separation=0,
            formulas={"arrival": "~ (1 | region)"},
            priors=_REGIONS,
        ),
    ),
    "modes": (
        "Two wages must cover three heaps, in either of two ways, with a deep valley between.",
        AlbrechtAxell(2, equilibrium=False, priors=_HEAPS),
    ),
    "solver": (
        "Each evaluation solves a Bellman equation, whose solution the lowest wage bounds.",
        McCall("gamma", 0.9, separation=0, priors=_SEARCHER | {"offer_shape": _lognormal(1, 0.7)}),
    ),
    "equilibrium": (
        "Each evaluation solves for a Nash equilibrium, and a thin tail runs to the edge.",
        AlbrechtAxell(3, discount=0.98, priors=_ECONOMY),
    ),
    "clusters": (
        "Each evaluation sums over the 52 ways in which five workers can share markets.",
        BurdettMortensen("productivity", "dirichlet", kappa=2, priors=_CLUSTERS),
    ),
    "latent": (
        "Three parameters depend on 144 unseen shocks, which are sampled with them.",
        GewekeKeane(1, occupations=1, priors=_CAREERS),
    ),
    "ladder": (
        "Rates are mixed up with the shape of wages, whose tails rest on few observations.",
        JobLadder(knots=[2, 3, 4, 5, 6.5, 9, 14], time_unit="month", priors=_LADDER),
    ),
}


def names() -> list[str]:
    """The names that `load` accepts."""
    return list(POSTERIORS)


def load(name: str) -> Posterior:
    """One posterior of the test bed. Nothing is built or compiled until it is used."""
    if name not in POSTERIORS:
        raise SpecificationError(unknown("posterior", name, POSTERIORS))
    stored = json.loads((files("laborzoo.testbed") / "files" / f"{name}.json").read_bytes())
    data = pd.DataFrame(stored["data"])
    reference = pd.DataFrame.from_dict(stored["reference"], orient="index").rename_axis("quantity")
    return Posterior(name, *POSTERIORS[name], data, stored["source"], reference, stored["method"])
