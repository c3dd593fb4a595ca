"""Solvers and densities for a PyMC model of your own, each with its derivatives."""

from .bellman import employment_values
from .equilibrium_wage import equilibrium_wage_logpdf
from .fixed_points import fixed_point
from .nash.equilibrium import nash_equilibrium
from .nash.search import check_nash_equilibrium
from .offers.reservation import (
    greatest_income,
    iterate_reservation_wage,
    log_acceptance,
    reservation_wage,
)
from .unemployment import unemployment_values

__all__ = [
    "check_nash_equilibrium",
    "employment_values",
    "equilibrium_wage_logpdf",
    "fixed_point",
    "greatest_income",
    "iterate_reservation_wage",
    "log_acceptance",
    "nash_equilibrium",
    "reservation_wage",
    "unemployment_values",
]
