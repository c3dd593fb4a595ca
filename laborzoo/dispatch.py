"""The private names of PyMC that we rely on. No other module touches one.

PyMC finds what a random variable can do through these dispatchers, and gives no public way to
register a function that sees the variable's Op. ``pyproject.toml`` bounds PyMC's version.
"""

from pymc.distributions.distribution import _support_point as support_point
from pymc.distributions.transforms import _default_transform as default_transform
from pymc.logprob.abstract import _icdf as icdf
from pymc.logprob.abstract import _logccdf as logccdf
from pymc.logprob.abstract import _logcdf as logcdf
from pymc.logprob.abstract import _logprob as logprob
from pytensor.graph.op import Op

__all__ = ["default_transform", "icdf", "logccdf", "logcdf", "logprob", "support_point"]


def print_as(op: Op, name: str) -> None:
    """Set what PyMC calls a variable of this Op, in text, LaTeX and graphs."""
    op._print_name = name, rf"\operatorname{{{name}}}"


def printed_name(op: Op) -> str:
    """What PyMC calls a variable of this Op."""
    return getattr(op, "_print_name", [str(op)])[0]
