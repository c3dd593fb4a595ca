"""A small simulated sample from each model, with one parameter's exact posterior on a grid."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
from scipy import special

import laborzoo as lz
from laborzoo.step_methods.points import Interpreted, PointMap
from tests.models.ccp_search import example


@dataclass(frozen=True, eq=False)
class Case:
    """``name`` is free, with an off-centre ``prior``. ``other`` is another, and a value."""

    kind: Callable
    truth: dict
    name: str
    prior: lz.Prior
    other: tuple
    simulate: Callable
    summary: str | None = None  # A reported variable that pm.do must not ignore.
    takes_new_wages: bool = True

    def model(self, *free, **priors):
        fixed = {name: x for name, x in self.truth.items() if name not in free}
        return self.kind(wage_scale=1.0, priors=fixed | {self.name: self.prior} | priors)

    @functools.cached_property
    def data(self):
        return self.simulate(self.model(), self.truth)

    @functools.cached_property
    def exact(self):
        """The mean, the sd and the mode, on a grid that closes in on where the mass is."""
        model, prior = self.model(), self.prior
        likelihood = model._likelihood(model._data_of(self.data))
        truth, ends = model._checked(self.truth), prior.scipy.ppf([1e-6, 1 - 1e-6])
        for _ in range(3):
            grid = np.sort(np.append(np.linspace(*ends, 200), np.clip(truth[self.name], *ends)))
            heights = np.array([likelihood(truth | {self.name: x}).sum() for x in grid])
            heights += prior.scipy.logpdf(grid)
            kept = np.flatnonzero(heights > heights.max() - 12)
            ends = grid[[max(kept[0] - 1, 0), min(kept[-1] + 1, grid.size - 1)]]
        weights = special.softmax(heights + np.log(np.gradient(grid)))
        mean = weights @ grid
        return mean, np.sqrt(weights @ (grid - mean) ** 2), grid[heights.argmax()]


def _named(name, **options):
    return lambda **more: getattr(lz, name)(**options, **more)


def _censored_spells(model, truth):
    data = model.simulate(truth, 120, 1)
    return data.assign(duration=data["duration"].clip(upper=4), completed=data["duration"] <= 4)


CASES = {
    "burdett_mortensen": Case(
        _named("BurdettMortensen"),
        {"reservation_wage": 1.0, "productivity": 4.0, "arrival": 0.2},
        "reservation_wage",
        lz.Prior("LogNormal", mu=-0.2, sigma=0.25),
        ("productivity", 4.2),
        _censored_spells,
        summary="markdown",
    ),
    "mccall": Case(
        _named("McCall"),
        {"offer_rate": 1.0, "arrival": 0.3, "income": 0.2},
        "income",
        lz.Prior("Normal", mu=0.0, sigma=0.3),
        ("arrival", 0.25),
        lambda model, truth: model.simulate(truth, 120, 1, censor_at=8),
        summary="hazard",
    ),
    "albrecht_axell": Case(
        _named("AlbrechtAxell", types=2, discount=0.95),
        {
            "leisure": [0.6, 1.0],
            "shares": [0.5, 0.5],
            "log_productivity_mean": 0.2,
            "log_productivity_sd": 0.3,
            "alpha": 0.3,
            "exit_rate": 0.01,
            "error_sd": 0.1,
        },
        "log_productivity_mean",
        lz.Prior("Normal", mu=0.35, sigma=0.15),
        ("alpha", 0.25),
        lambda model, truth: model.simulate(truth, 120, 1, censor_at=8),
        summary="arrival",
    ),
    "geweke_keane": Case(
        _named("GewekeKeane", degree=1, occupations=1),
        {
            "wage_intercept": [-0.6],
            "schooling_return": [0.05],
            "experience_return": [[0.06]],
            "experience_curvature": [[-0.002]],
            "wage_covariance": [[0.16]],
            "tuition": 0.3,
            "reentry_cost": 0.4,
            "future": [-0.9, 0.3],
            "taste_covariance": [[0.5, 0.2], [0.2, 0.4]],
        },
        "reentry_cost",
        lz.Prior("Normal", mu=-0.3, sigma=0.6),
        ("tuition", -0.2),
        lambda model, truth: model.simulate(truth, 12, 1, periods=2, schooling=12),
    ),
    "ccp_search": Case(
        functools.partial(example.model, types=1),
        example.ONE_TYPE,
        "switching_cost",
        lz.Prior("Normal", mu=0.2, sigma=0.5),
        ("wage_utility", 1.6),
        lambda model, truth: model.simulate(truth, 150, 1),
        summary="same_wage_acceptance",
        takes_new_wages=False,
    ),
}

FOR_NUTS_ALONE = {
    "flinn_heckman": Case(
        _named("FlinnHeckman"),
        {
            "arrival": 0.4,
            "layoff_rate": 0.08,
            "log_match_mean": 0.5,
            "log_match_sd": 0.5,
            "reservation_wage": 1.0,
        },
        "log_match_mean",
        lz.Prior("Normal", mu=0.8, sigma=0.2),
        ("arrival", 0.3),
        lambda model, truth: model.simulate(truth, 120, 1),
        summary="unemployment",
    ),
    "job_ladder": Case(
        _named("JobLadder", knots=[1, 2]),
        {
            "arrival": 0.5,
            "employed_arrival": 0.4,
            "layoff_rate": 0.1,
            "reallocation_rate": 0.06,
            "wage_shape": [-0.5],
            "lower_tail": 10.0,
            "upper_tail": 5.0,
        },
        "employed_arrival",
        lz.Prior("LogNormal", mu=-0.2, sigma=0.4),
        ("layoff_rate", 0.13),
        lambda model, truth: model.simulate(truth, 120, 1, censor_at=4),
        summary="kappa",
        takes_new_wages=False,
    ),
}

FOR_GIBBS = CASES | {
    "burdett_mortensen": replace(
        CASES["burdett_mortensen"],
        truth={"reservation_wage": 1.0, "productivity": 4.0},
        simulate=lambda model, truth: model.simulate(truth, 120, 1),
    ),
    "albrecht_axell": replace(
        CASES["albrecht_axell"],
        kind=_named("AlbrechtAxell", types=2, equilibrium=False),
        truth={
            "arrival": 0.3,
            "offer_probs": [0.6, 0.4],
            "shares": [0.5, 0.5],
            "wages": [1.0, 1.5],
            "error_sd": 0.1,
        },
        name="error_sd",
        prior=lz.Prior("LogNormal", mu=-2.0, sigma=0.3),
    ),
}


def start(built):
    """Each free variable at the model's initial point, on its natural scale."""
    return PointMap(built, built.free_RVs).to_natural(built.initial_point(0))


def log_likelihood(built, values):
    """Of a PyMC model's observed variables, through its transforms."""
    density = Interpreted(built.value_vars, {"total": built.logp(built.observed_RVs)})
    return float(density(PointMap(built, built.free_RVs).to_point(values))["total"])


def observations(built):
    return pm.backends.arviz.find_observations(built)
