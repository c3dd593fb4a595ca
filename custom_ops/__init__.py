"""Solvers and densities for a PyMC model of your own, each with its derivatives."""

from laborzoo.custom_ops.bellman import employment_values
from laborzoo.custom_ops.equilibrium_wage import equilibrium_wage_logpdf
from laborzoo.custom_ops.fixed_points import fixed_point
from laborzoo.custom_ops.nash import nash_equilibrium
from laborzoo.custom_ops.nash_search import check_nash_equilibrium
from laborzoo.custom_ops.reservation import (
    greatest_income,
    iterate_reservation_wage,
    reservation_wage,
)
from laborzoo.custom_ops.unemployment import unemployment_values

__all__ = [
    "check_nash_equilibrium",
    "employment_values",
    "equilibrium_wage_logpdf",
    "fixed_point",
    "greatest_income",
    "iterate_reservation_wage",
    "nash_equilibrium",
    "reservation_wage",
    "unemployment_values",
]
