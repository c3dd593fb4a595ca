"""A Burdett–Mortensen economy, simulated worker by worker and event by event.

It is told only the offer distribution and the three rates. That the employed earn according to
G, and how long jobs last, comes out of workers accepting better offers.
"""

import math

import numpy as np
import pandas as pd

from tests.reference.koop import draw_offers


def careers(rng, n, params, productivity, burn_in=None, watch=math.inf, floor=None):
    """One row per worker: a spell of unemployment, the job it led to, and a later snapshot.

    Spells are censored at ``watch``. ``earnings`` is the wage after ``burn_in``, NaN if unemployed.
    """
    arrival, layoff = params["arrival"], params["layoff_rate"]
    kappa, r = params["kappa"], floor or params["reservation_wage"]
    burn_in = burn_in or 10 / layoff
    rows = []
    for p in np.broadcast_to(productivity, n):
        row, wage, clock = {}, None, 0.0
        while p > r and (clock < burn_in or "job_duration" not in row):
            offer = draw_offers(rng, r, p, kappa, 1)[0]
            wait = rng.exponential(1 / (arrival if wage is None else layoff * (1 + kappa)))
            if clock < burn_in <= clock + wait:
                row["earnings"] = wage
            clock += wait
            if wage is None:
                row = {"duration": clock, "wage": offer} | row
                wage = offer
            elif (laid_off := rng.random() < 1 / (1 + kappa)) or offer > wage:
                ending = "unemployment" if laid_off else "job"
                row = {"job_duration": clock - row["duration"], "destination": ending} | row
                wage = None if laid_off else offer
        rows.append(row)
    frame = pd.DataFrame(rows).astype({"earnings": float})
    frame["completed"], frame["job_completed"] = (
        frame["duration"] < watch,
        frame["job_duration"] < watch,
    )
    frame.loc[~frame["job_completed"], "destination"] = None
    frame[["duration", "job_duration"]] = frame[["duration", "job_duration"]].clip(upper=watch)
    frame.loc[~frame["completed"], ["wage", "job_duration", "destination"]] = None
    return frame


def optimal_reservation_wage(leisure, p, params, floor, discount=1e-4, size=4000):
    """The wage at which work is worth as much as search, when offers start at ``floor``."""
    arrival, layoff, kappa = params["arrival"], params["layoff_rate"], params["kappa"]
    offers = p - (p - floor) * (1 - (np.arange(size) + 0.5) / size * kappa / (1 + kappa)) ** 2
    # V(w) rises by dw over the rate at which a job at w is discounted, lost or bettered.
    steps = np.diff(offers, prepend=floor) / (
        discount + layoff + kappa * layoff * (1 - np.arange(size) / size)
    )
    return leisure + (arrival - kappa * layoff) * np.cumsum(steps).mean()
