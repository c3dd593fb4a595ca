"""Structural labour-market models for PyMC.

The public names are listed in ``__init__.pyi`` and load on first use, because importing PyMC
takes seconds and ``laborzoo --help`` should not wait for it.
"""

from importlib import import_module
from typing import Any

import lazy_loader

from laborzoo import caches

caches.lend_pytensor_a_folder()

__version__ = "0.1.0"
_listed, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    """A model needs only its line in the registry to be found here."""
    if name not in __all__ and not name.startswith("_"):
        registry = import_module("laborzoo.models.registry")
        for key, (_, class_name) in registry.MODELS.items():
            if class_name == name:
                return registry.model_class(key)
    return _listed(name)
