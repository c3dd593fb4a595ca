"""The jobs, states and stretches of an economy, and the axes of each array over them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, permutations

import numpy as np
from scipy import special

from .options import Options

AXES = {
    "arrival": ("aggregate_state", "job_type", "offered_type"),
    "offer_log_odds": ("aggregate_state", "job_type", "higher_bin"),
    "switching_cost": ("pair",),
    "separation": ("aggregate_state", "job_type"),
    "wage_utility": (),
    "risk_aversion": (),
    "amenities": ("other_type",),
    "unemployment_payoff": ("aggregate_state",),
    "unemployed_arrival": ("stretch", "aggregate_state", "job_type"),
    "value_lost": ("later_stretch", "aggregate_state"),
    "within_firm": ("aggregate_state", "change"),
    "offers": ("aggregate_state", "job_type", "wage_bin"),
    "unemployment_flow": ("stretch", "aggregate_state"),
}


def state_changes(options: Options) -> np.ndarray:
    """q, with zeros on its diagonal."""
    rates = np.array(options.state_changes or [[0.0]])
    return rates - np.diag(rates.diagonal())


def axes(options: Options, name: str) -> tuple[str, ...]:
    """Those that a user sees. One aggregate state, or one stretch, needs none."""
    single = {"aggregate_state": options.state_changes is None, "stretch": options.stretches == 1}
    return tuple(axis for axis in AXES[name] if not single.get(axis))


@dataclass(frozen=True, eq=False)
class Layout:
    """A job is a type and a wage bin, numbered with the bins varying fastest."""

    options: Options
    wages: np.ndarray
    job_types: Sequence[object]
    states: Sequence[object]

    @property
    def sizes(self) -> tuple[int, int, int, int]:
        """T, K, S and W: stretches, aggregate states, job types and wage bins."""
        return self.options.stretches, len(self.states), len(self.job_types), self.wages.size

    @property
    def log_wage(self) -> np.ndarray:
        """Over the lowest bin's."""
        return np.log(self.wages / self.wages[0])

    @property
    def log_tilt(self) -> np.ndarray:
        """What is added to the log odds of offers to the unemployed, as [T, 1, 1, W]."""
        power = np.broadcast_to(self.options.offer_tilt, self.options.stretches)
        return power[:, None, None, None] * self.log_wage

    def tilted(self, offers: np.ndarray) -> np.ndarray:
        """g, from f."""
        return special.softmax(np.log(offers) + self.log_tilt, axis=-1)

    @property
    def pair_of(self) -> np.ndarray:
        """By job and next job, which element of ``switching_cost`` applies."""
        _, _, kinds, bins = self.sizes
        place = np.zeros((kinds, kinds), int)
        place[np.triu_indices(kinds)] = range(kinds * (kinds + 1) // 2)
        return np.maximum(place, place.T).repeat(bins, 0).repeat(bins, 1)

    @property
    def changes(self) -> tuple[np.ndarray, np.ndarray]:
        """The job and the next job of each element of ``within_firm``."""
        job, next_job = np.nonzero(~np.eye(len(self.coords["job"]), dtype=bool))
        return job, next_job

    @cached_property
    def coords(self) -> dict[str, list[object]]:
        """The labels along each axis."""
        kinds, bins = [str(x) for x in self.job_types], range(1, self.wages.size + 1)
        jobs = [f"{kind} bin {w}" if kinds[1:] else f"bin {w}" for kind in kinds for w in bins]
        stretches = range(1, self.options.stretches + 1)
        found = {
            "aggregate_state": [str(x) for x in self.states],
            "job_type": kinds,
            "offered_type": kinds,
            "other_type": kinds[1:],
            "pair": [f"{a} and {b}" for a, b in combinations_with_replacement(kinds, 2)],
            "wage_bin": bins,
            "higher_bin": bins[1:],
            "job": jobs,
            "next_job": jobs,
            "change": [f"{a} to {b}" for a, b in permutations(jobs, 2)],
            "stretch": stretches,
            "later_stretch": stretches[1:],
        }
        return {axis: list(labels) for axis, labels in found.items()}

    def shape(self, name: str, whole: bool = False) -> tuple[int, ...]:
        """As a user sees it or, if ``whole``, with all of its ``AXES``."""
        return tuple(
            len(self.coords[x]) for x in (AXES[name] if whole else axes(self.options, name))
        )
