"""Every model by name. Importing this module does not import PyMC."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from laborzoo.errors import SpecificationError, unknown

MODELS = {
    "burdett-mortensen": ("burdett_mortensen", "BurdettMortensen"),
    "mccall": ("mccall", "McCall"),
    "flinn-heckman": ("flinn_heckman", "FlinnHeckman"),
    "job-ladder": ("job_ladder", "JobLadder"),
    "albrecht-axell": ("albrecht_axell", "AlbrechtAxell"),
    "geweke-keane": ("geweke_keane", "GewekeKeane"),
    "ccp-search": ("ccp_search", "CCPSearch"),
    "general-ccp-search": ("ccp_search.general", "GeneralCCPSearch"),
}
"""For each name: the paper's folder, and the class in its ``model.py``."""


def model_class(name: str) -> Any:
    """The model's class."""
    if name not in MODELS:
        raise SpecificationError(unknown("model", name, MODELS))
    folder, class_name = MODELS[name]
    return getattr(import_module(f"laborzoo.models.{folder}.model"), class_name)


def options_class(name: str) -> Any:
    """The dataclass of the model's own options, which the command line turns into flags."""
    own = f"laborzoo.models.{MODELS[name][0]}.options"
    return import_module(own if find_spec(own) else "laborzoo.models.options").Options
