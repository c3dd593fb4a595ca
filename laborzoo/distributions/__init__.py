"""What labour-market models observe, as PyMC distributions, and bounds that come from the data."""

from .accepted_wage import AcceptedWage
from .bounds import Above, Below, least_productivity
from .career_choice import CareerChoice
from .equilibrium_wage import EquilibriumWage, MixedEquilibriumWage
from .job import Job
from .reported_wage import ReportedWage
from .spell import Spell
from .spell_and_wage import SpellAndWage
from .work_history import WorkHistory

__all__ = [
    "Above",
    "AcceptedWage",
    "Below",
    "CareerChoice",
    "EquilibriumWage",
    "Job",
    "MixedEquilibriumWage",
    "ReportedWage",
    "Spell",
    "SpellAndWage",
    "WorkHistory",
    "least_productivity",
]
