"""A small economy in which every part of the model matters."""

import dataclasses
from pathlib import Path

import numpy as np

import laborzoo as lz
from tests.reference import arcidiacono as oracle

WAGES, HORIZON, FLOORS = (10.0, 13.0, 17.0, 24.0, 35.0, 60.0), 40, (10.0, 11.0)
PARAMS = {
    "shares": [0.6, 0.4],
    "arrival": [1.5, 2.2],
    "separation": [0.9, 0.25],
    "wage_utility": 2.0,
    "switching_cost": 0.8,
    "offer_cutoffs": [-0.7, -0.3, 0.4, 0.3],
    "offer_wage_slope": -0.8,
    "offer_floor_shift": 0.4,
    "offer_type_shift": [-0.6],
    "first_log_wage_mean": [2.55, 3.5],
    "first_log_wage_sd": [0.35, 0.4],
    "period_effects": [0.15],
    "unemployed_arrival_curve": [3.2, -1.0, 0.5, -0.2],
    "unemployed_arrival_power": [0.9],
    "unemployed_arrival_shift": [0.7],
    "unemployed_offer_scale": [1.1, 0.8],
    "unemployed_offer_shift": [-0.3, -0.8],
    "unemployed_offer_trend": [0.2, 0.3],
    "acceptance_start": [-1.5, -2.5],
    "acceptance_rise": [[0.8, 0.5, 0.4], [1.0, 0.6, 0.7]],
}
BY_HAZARD = {name: x for name, x in PARAMS.items() if not name.startswith("acceptance")} | {
    "floor_hazard_curve": [[1.0, -1.2, -1.0, 0.1, -0.1], [0.3, -1.8, -1.5, 0.3, -0.1]]
}
_SHARED = ("offer_cutoffs", "period_effects", "unemployed_arrival_curve")
_LATER = ("shares", "offer_type_shift", "unemployed_arrival_power", "unemployed_arrival_shift")
SAVED = Path(__file__).parents[2] / "results" / "fixtures" / "format-1-ccp-search.nc"


def first_type(params):
    return {
        name: x[:1] if isinstance(x, list) and name not in _SHARED else x
        for name, x in params.items()
        if name not in _LATER
    }


ONE_TYPE = first_type(PARAMS)


def saved(quietly):
    """Two draws from each chain of a saved fit with two types."""
    fit = quietly(lz.load, SAVED)
    return dataclasses.replace(fit, idata=fit.idata.isel(draw=[0, -1]))


def model(types=2, **options):
    fixed = {"wage_bins": WAGES, "horizon": HORIZON, "minimum_wage": FLOORS, "periods": 2}
    return lz.CCPSearch(types=types, **fixed | options)


def all_but(*free):
    """Priors that fix the other parameters at the truth."""
    return {name: x for name, x in PARAMS.items() if name not in free}


def market(params, r):
    return oracle.market(params, r, WAGES, HORIZON)


def log_likelihood(spells, params):
    return oracle.log_likelihood(spells, params, WAGES, HORIZON, FLOORS)


def raveled(params, names):
    return np.concatenate([np.ravel(params[name]) for name in names])


def careers(rng, n, params=PARAMS, alter=lambda market: None):
    """Simulated by the reference. ``alter`` may change each type's hazards."""
    markets = [market(params, r) for r in range(len(params["arrival"]))]
    for each in markets:
        alter(each)
    return oracle.careers(rng, markets, params, WAGES, FLOORS, n)
