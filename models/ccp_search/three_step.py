"""The estimator of §5, and the posterior's rough centre, which the same steps find."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from laborzoo.results.fit import fixed_values
from laborzoo.step_methods.ccp_search import cells as at
from laborzoo.step_methods.ccp_search.blocks import Block, Marginal, log_density
from laborzoo.step_methods.ccp_search.cells import Histories
from laborzoo.step_methods.ccp_search.likelihood import unemployed_paths

from ..priors import Prior
from . import reduced_form
from .data import Careers, cells_on, time_by_day
from .layout import Layout
from .optimise import given_counts, maximise, maximise_within
from .priors import EMPLOYED, UNEMPLOYED

EPSILON = 5e-4
"""How near to 0 and 1 an acceptance probability may come, in (5.28) and (5.29)."""


@dataclass(frozen=True)
class Solution:
    """Parameters, each type's counts from step 1, and the steps that did not converge."""

    vector: np.ndarray
    counts: np.ndarray
    failures: tuple[str, ...] = ()


@dataclass(frozen=True)
class Estimator:
    """``priors`` fix some parameters. The others' guide the search for a start, and no more."""

    layout: Layout
    priors: Mapping[str, Any]
    histories: Histories

    def free(self, names: Sequence[str] | None = None) -> list[str]:
        """Those of ``names`` that are estimated."""
        return [n for n, p in self.priors.items() if isinstance(p, Prior) and n in (names or [n])]

    def start(self, data: Careers, thorough: bool) -> Solution:
        """Step 1, and then steps 2 and 3 with the priors as penalties."""
        layout, vector = self.layout, self.layout.vector(self._guess(data))
        counts = data.totals[None].copy()
        if layout.types > 1:
            tries = []
            for decay in (0.3, 1.0, 3.0):  # EM can end at a local maximum.
                own = vector.copy()
                split = reduced_form.split_by_first_wage(layout, self.histories, decay)
                found = reduced_form.type_counts(
                    layout, own, self.free(), self.histories, split, 1e-3, 15
                )
                tries.append((*found, own))
            counts, _, _, vector = max(
                tries, key=lambda found: np.nan_to_num(found[1], nan=-np.inf)
            )
        solution = self.types(Solution(vector, counts), cycles=300 if thorough else 20)
        solution = max(self._employed_maxima(solution), key=lambda found: found[0])[1]
        if not layout.grid.by_hazard:  # Without the constraints that curve could leave (0, 1).
            elements = layout.of(self.free(UNEMPLOYED))
            maximise(self.block(solution, elements, at.UNEMPLOYED, self.priors))
        return solution

    def _employed_maxima(self, start: Solution) -> Iterator[tuple[float, Solution]]:
        """Moves to similar wages may come from offers or choices, and each can be a maximum."""
        utility = self.layout.of(self.free(["wage_utility"]))
        for quantile in (0.5, 0.05, 0.95) if utility.size else (0.5,):
            own = replace(start, vector=start.vector.copy())
            if utility.size:
                own.vector[utility] = self.priors["wage_utility"].scipy.ppf(quantile)
            block = self.block(own, self.layout.of(self.free(EMPLOYED)), at.EMPLOYED, self.priors)
            maximise(block)
            yield np.nan_to_num(log_density(block.position(), block)[0], nan=-np.inf), own

    def types(self, start: Solution, cycles: int = 300) -> Solution:
        """Step 1, with the types put in the order of their mean first wage."""
        layout, vector, counts, done = self.layout, start.vector.copy(), start.counts, True
        if layout.types > 1:
            counts, _, done = reduced_form.type_counts(
                layout, vector, self.free(), self.histories, counts, cycles=cycles
            )
            order = np.argsort(vector[layout.elements["first_log_wage_mean"]])
            counts = counts[order]
            for name in self.free(("first_log_wage_mean", "first_log_wage_sd")):
                vector[layout.elements[name]] = vector[layout.elements[name][order]]
        reduced_form.fit_simple_parts(layout, vector, self.free(), counts)
        return Solution(vector, counts, () if done else ("step 1 (the types)",))

    def hazards(self, types: Solution) -> Solution:
        """Steps 2 and 3, (5.12) and (5.26) to (5.33), after δ of (5.5)."""
        layout, solution = self.layout, replace(types, vector=types.vector.copy())
        failures = list(types.failures)
        reduced_form.fit_simple_parts(layout, solution.vector, self.free(), solution.counts)
        names = [name for name in self.free(EMPLOYED) if name != "separation"]
        if not maximise(self.block(solution, layout.of(names), at.EMPLOYED)):
            failures.append("step 2 (the employed side)")
        left = layout.of(self.free(UNEMPLOYED))
        for r in range(layout.types if left.size else 0):
            own, left = np.intersect1d(left, layout.places[r]), np.setdiff1d(left, layout.places[r])
            block = self.block(solution, own, at.UNEMPLOYED)
            one = {
                n: getattr(block, n)[r : r + 1]
                for n in ("places", "counts", "values", "coefficients")
            }
            block = block._replace(**one)
            if not maximise_within(block, given_counts(block), self._slack):
                failures.append(f"step 3 (the unemployed side of type {r + 1})")
        return Solution(self._tidy(solution.vector), solution.counts, tuple(failures))

    def jointly(self, start: Solution) -> Solution:
        """Maximise (5.1) over all parameters at once."""
        marginal = self.marginal(start.vector.copy(), self.free())
        block = marginal.block
        done = maximise_within(block, marginal.log_density, self._slack)
        return Solution(self._tidy(block.parameters), start.counts, () if done else ("(5.1)",))

    def marginal(
        self, vector: np.ndarray, names: Sequence[str], posterior: bool = False
    ) -> Marginal:
        """(5.1) in some parameters. The shares enter as odds against the first type."""
        layout, elements = self.layout, self.layout.of(names)
        if "shares" in layout.elements:
            elements = elements[elements != layout.elements["shares"][0]]
        used = np.zeros((layout.types, cells_on(layout.grid).size))
        used[:, self.histories.cells] = 1.0
        block = layout.block(
            vector, elements, at.EVERYTHING, used, self.priors if posterior else None
        )
        log_density(block.position(), block)
        shares = self.priors.get("shares")
        concentration = shares.values[0] if posterior and isinstance(shares, Prior) else 0.0
        return Marginal(block, self.histories, concentration)

    def block(
        self,
        solution: Solution,
        elements: np.ndarray,
        part: int,
        priors: Mapping[str, Any] | None = None,
    ) -> Block:
        """A block on the counts of step 1, with the values of jobs filled in."""
        block = self.layout.block(solution.vector, elements, part, solution.counts, priors)
        log_density(block.position(), block._replace(parts=at.EMPLOYED))
        return block

    def _slack(self, block: Block) -> np.ndarray:
        """(5.27) to (5.29) for each of the block's types."""
        if not self.free(UNEMPLOYED):
            return np.zeros(0)
        if block.parts & at.EMPLOYED:
            log_density(block.position(), block._replace(parts=at.EMPLOYED))
        slack: list[Any] = []
        limit = -special.logit(EPSILON)
        for row, values in zip(block.parameters[block.places], block.values, strict=True):
            reluctance, premium = unemployed_paths(row, block.grid)[2], values[-1] - values[0]
            if block.grid.by_hazard:
                lowest = -np.log1p(reluctance)
                highest = special.log_expit(limit - premium)
                rises, ends = (
                    100 * np.diff(lowest),
                    [lowest[0] - math.log(EPSILON), highest - lowest[-1]],
                )
            else:
                rises, first = row[at.ACCEPTANCE + 1 : at.ACCEPTANCE + 4], row[at.ACCEPTANCE]
                ends = [limit + first, limit - premium - first - rises.sum()]
            slack += [rises, ends]
        return np.concatenate(slack)

    def _tidy(self, vector: np.ndarray) -> np.ndarray:
        """Turn odds into shares, and a bound that is missed by rounding into the bound."""
        elements = self.layout.elements
        if "shares" in elements:
            vector[elements["shares"]] /= vector[elements["shares"]].sum()
        if "acceptance_rise" in elements:
            vector[elements["acceptance_rise"]] = np.maximum(vector[elements["acceptance_rise"]], 0)
        return vector

    def _guess(self, data: Careers) -> dict[str, Any]:
        guess: dict[str, Any] = {
            name: 1 / self.layout.types if prior.joint else prior.scipy.median()
            for name, prior in self.priors.items()
            if isinstance(prior, Prior)
        }
        accepted = data.moves.sum(axis=0) + 0.5
        cutoffs = special.logit(accepted.cumsum()[:-1] / accepted.sum())
        rough: dict[str, Any] = {
            "offer_cutoffs": [cutoffs[0], np.log(np.diff(cutoffs).mean()), 0, 0],
            "first_log_wage_mean": np.log(data.typical_wage) + 0.1 * np.arange(self.layout.types),
        }
        if self.layout.grid.by_hazard:
            rate = (
                data.totals[data.cells.exits :].sum() / time_by_day(data.totals, data.cells).sum()
            )
            rough["unemployed_arrival_curve"] = [np.log(3 * rate), 0, 0, 0]
            rough["floor_hazard_curve"] = [np.log(rate * special.expit(cutoffs[0]) / 3), 0, 0, 0, 0]
        for name in self.free(list(rough)):
            lower, upper = self.priors[name].scipy.support()
            if np.all((lower < np.array(rough[name])) & (np.array(rough[name]) < upper)):
                guess[name] = rough[name]
        return guess | fixed_values(self.priors)
