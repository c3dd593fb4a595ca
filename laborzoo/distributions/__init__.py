"""What labour-market models observe, as PyMC distributions, and bounds that come from the data."""

from .accepted_wage import AcceptedWage
from .bargained_wage import BargainedWage
from .bounds import Above, Below, least_productivity
from .career_choice import CareerChoice
from .equilibrium_wage import EquilibriumWage, MixedEquilibriumWage
from .job import Job
from .ladder_job import LadderJob
from .ladder_wage import LadderWage
from .reported_wage import ReportedWage
from .spell import Spell
from .spell_and_wage import SpellAndWage
from .work_history import WorkHistory

__all__ = [
    "Above",
    "AcceptedWage",
    "BargainedWage",
    "Below",
    "CareerChoice",
    "EquilibriumWage",
    "Job",
    "LadderJob",
    "LadderWage",
    "MixedEquilibriumWage",
    "ReportedWage",
    "Spell",
    "SpellAndWage",
    "WorkHistory",
    "least_productivity",
]
