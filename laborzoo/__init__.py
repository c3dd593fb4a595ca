"""Structural labour-market models for PyMC.

The public names are listed in ``__init__.pyi`` and load on first use, because importing PyMC
takes seconds and ``laborzoo --help`` should not wait for it.
"""

import lazy_loader

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
