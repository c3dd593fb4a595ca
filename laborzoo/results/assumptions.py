"""What a model takes as given, and what else it could have taken."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd

from laborzoo.results.diagnostics import variable_of

_TRIMMED = 0.01


@dataclass(frozen=True)
class Alternative:
    """A fit under other ``options``, or to ``data(fit.data)``.

    One that leaves the likelihood as it was may keep the draws. It then has ``given``: keywords
    for the table ``"outcomes"`` and for the counterfactual.
    """

    label: str
    options: Mapping[str, object] = field(default_factory=dict)
    data: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    given: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True)
class Assumption:
    """The option ``name``, whose value is ``assumed``.

    It ``decides`` these variables of the summary, and these ``effects`` of a policy: of any, or
    of those named in ``policies``.
    """

    name: str
    assumed: object
    alternatives: Sequence[Alternative]
    decides: Collection[str] = ()
    effects: Collection[str] = ()
    policies: Collection[str] = ()

    def caution(self, rows: Iterable[str], policy: Collection[str] | None = None) -> list[str]:
        """For a user who did not choose it, if it decides any of a table's rows."""
        of_policy, named = policy is not None, {*(policy or ())}
        if self.name in named or (of_policy and self.policies and not named & {*self.policies}):
            return []
        decided = self.effects if of_policy else self.decides
        names = [
            name
            for name in dict.fromkeys(map(variable_of, rows))
            if {name, name.removeprefix("mean_"), name.partition("_by_")[0]} & {*decided}
        ]
        ways = f"{self.name}=" + " or time_unit=" * self.name.startswith("discount")
        return [
            f"{self.name}={self.assumed!r} is a default that you did not choose, and it decides "
            f"{'the effect on ' * of_policy}{', '.join(names)}. Pass {ways} to choose it. "
            f"fit.sensitivity({'**policy' * of_policy}) shows how much it matters."
        ] * bool(names)


class _HasData(Protocol):
    @property
    def data(self) -> pd.DataFrame: ...


def trimming(fit: _HasData, blank: bool = False) -> Assumption:
    """That the lowest 1% of wages are sound. Their rows go or, with ``blank``, only the wages."""
    without = Alternative(f"lowest {_TRIMMED:.0%} of wages trimmed", data=partial(_trim, blank))
    paid = "wage" in fit.data and fit.data["wage"].notna().any()
    return Assumption("trimming", None, [without] if paid else [])


def _trim(blank: bool, data: pd.DataFrame) -> pd.DataFrame:
    paid = data[data["wage"].notna()]
    cut = np.quantile(paid["wage"], _TRIMMED, method="inverted_cdf", weights=paid.get("count"))
    low = data["wage"] <= cut
    return data.assign(wage=data["wage"].mask(low)) if blank else data[~low].reset_index(drop=True)
