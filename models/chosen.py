"""Which of a model's options its user chose. A value alone cannot say: it may equal the default."""

import inspect
from collections.abc import Mapping
from typing import Self


class Chosen:
    """A base that notes the names of the constructor's arguments, and those in ``priors``."""

    _chosen: frozenset[str]

    def __new__(cls, *args: object, **options: object) -> Self:
        self, priors = super().__new__(cls), options.get("priors")
        by_position = list(inspect.signature(cls.__init__).parameters)[1 : 1 + len(args)]
        named = *by_position, *options, *(priors if isinstance(priors, Mapping) else ())
        object.__setattr__(self, "_chosen", frozenset(named))
        return self

    def _left_at_default(self, option: str) -> bool:
        return option not in self._chosen
