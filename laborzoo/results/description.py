"""A model in symbols and words, for a reader who does not have the manual."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Term(NamedTuple):
    """A quantity's symbol in LaTeX, which may be empty, what it means, and its unit."""

    symbol: str
    words: str
    unit: str = ""


class Description(NamedTuple):
    """Each equation is a sentence and its LaTeX. ``terms`` are by variable or outcome."""

    equations: Sequence[tuple[str, str]] = ()
    terms: Mapping[str, Term] = {}
