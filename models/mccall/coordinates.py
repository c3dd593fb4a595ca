"""The parameters as PyMC variables, in coordinates in which the wall at the lowest wage is none.

Each is measured from the value that fits the data given the earlier ones, which straightens the
posterior's ridges: the arrival probability from the hazard, and income from the reservation wage.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..priors import Prior
from ..transforms import Linear, inside
from ..variables import variable_around
from .data import Spells
from .guess import first_guess
from .options import Options
from .search import Search, scale_sign
from .walls import Walls


def declare_hazard(spells: Spells, prior: Any) -> Any:
    """The one parameter that durations alone identify."""
    exits, stays = spells.pooled.exits + 1, spells.pooled.stays + 1
    guess, sd = math.log(exits / stays), math.sqrt(1 / exits + 1 / stays)
    return variable_around("hazard", prior, guess, sd, "logit")


def declare(options: Options, spells: Spells, priors: Mapping[str, Any]) -> dict[str, Any]:
    """Add the structural parameters to the model in context. Returns them, with the fixed ones."""
    steps = _Steps(options, spells, priors)
    for name in spells.design.terms:
        steps.effects(name)
    steps.shape()
    # If income cannot give way, the scale of offers takes the wall, which is then smooth.
    held = not steps.free("income") or (spells.design.terms and steps.values["income"] > -math.inf)
    if held and steps.free(steps.walls.scale):
        steps.arrival()
        steps.scale()
    else:
        steps.scale()
        steps.arrival()
    steps.income()
    if "error_sd" in priors:
        steps.add("error_sd", math.log(steps.guess.params["error_sd"]), 0.3, "log")
    return steps.values


def effect_spreads(spells: Spells, name: str, patience: float) -> np.ndarray:
    """A guess at the posterior sd of a formula's effects."""
    unit = 1.0
    if name == "income":
        exits, stays = spells.pooled.exits + 1, spells.pooled.stays + 1
        unit = spells.wages.std() * (1 + patience * exits / (exits + stays))
    return unit / (spells.design.spreads(name) * math.sqrt(spells.units))


class _Steps:
    def __init__(self, options: Options, spells: Spells, priors: Mapping[str, Any]) -> None:
        self.options, self.spells, self.priors = options, spells, priors
        self.guess, self.walls = (
            first_guess(options, spells, priors),
            Walls(options, spells, priors),
        )
        self.values, self.made = self.walls.values, self.guess.params.copy()
        self.values |= {name: self.made[name] for name in priors if not self.free(name)}
        self.n = max(spells.wages.size, 1)

    def free(self, name: Any) -> bool:
        return isinstance(self.priors.get(name), Prior)

    def add(self, name: str, guess: Any, sd: Any, link: Any, **walls: Any) -> None:
        if self.free(name):
            variable = variable_around(name, self.priors[name], guess, sd, link, **walls)
            self.values[name] = self.made[name] = variable

    def shift(self, name: str) -> Any:
        """What the mean covariates add to a parameter, on the scale of its link."""
        if name not in self.spells.design.terms:
            return 0.0
        return self.made[f"{name}_effects"] @ self.spells.design.means(name)

    def average(self) -> Search:
        """The searcher with the mean covariates, guessing at the parameters not yet made."""
        search, scale = Search.of(self.options, self.made), self.walls.scale
        log_scale = search.offers.log_scale + scale_sign(self.options) * self.shift(scale)
        if self.free(scale) and self.made[scale] is not self.values[scale]:
            log_scale, _ = self.guess.log_scale_given(search.offers.shape)
        p = search.arrival
        if "arrival" in self.spells.design.terms and self.made["arrival"] is self.values["arrival"]:
            p = p / (p + (1 - p) * pt.exp(-self.shift("arrival")))
        offers = search.offers._replace(log_scale=log_scale)
        return Search(offers, p, search.income, search.patience)

    def effects(self, of: str) -> None:
        name, model = f"{of}_effects", pm.modelcontext(None)
        if self.free(name):
            model.add_coord(f"{of}_term", list(self.spells.design.terms[of].columns))
            spreads = effect_spreads(self.spells, of, Search.of(self.options, self.made).patience)
            self.values[name] = self.made[name] = pm.Normal(
                name,
                **self.priors[name].parameters,
                dims=f"{of}_term",
                default_transform=Linear(0.0, tuple(spreads)),
            )

    def shape(self) -> None:
        if self.free(name := self.walls.shape):
            wall, sd = self.walls.of(str(name)), min(0.5, 3 / math.sqrt(self.n))
            guess = math.log(self.guess.offers.shape)
            self.add(str(name), guess, sd, "log", upper=wall and math.log(wall))

    def scale(self) -> None:
        if not self.free(name := self.walls.scale):
            return
        search, r, wall = self.average(), self.guess.r, self.walls.of(name)
        guess, sd = self.guess.log_scale_given(search.offers.shape)
        if self._income_is_fixed_below(r):
            # The wages then pull the scale toward the value that puts r at the lowest of them.
            elasticity = r - search.income / (1 + search.patience * self._hazard(search))
            sd_given_r = self.guess.gap / pt.maximum(elasticity, 1e-3 * r)
            if wall is None:
                weight = sd**2 / (sd**2 + sd_given_r**2)
                guess += weight * (search.log_scale_for(r) - guess)
                sd = sd_given_r * pt.sqrt(weight)
            else:
                guess += sd**2 / sd_given_r
        if scale_sign(self.options) > 0:
            self.add(name, guess - self.shift(name), sd, "identity", upper=wall)
        else:
            lower = None if wall is None else -wall
            self.add(name, -guess - self.shift(name), sd, "log", lower=lower)

    def arrival(self) -> None:
        if not self.free("arrival"):
            return
        search, r, totals = self.average(), self.guess.r, self.spells.pooled
        wall = self.walls.of("arrival")
        if totals.exits:
            log_hazard = math.log(totals.exits / (totals.exits + totals.stays + 1))
            guess, sd = log_hazard - search.offers.tail(r)[0], 1 / math.sqrt(totals.exits)
        elif self._income_is_fixed_below(r):
            guess, sd = pt.log(search.arrival_for(r)), 2 / math.sqrt(self.n)
        else:
            guess, sd = math.log(self.guess.params["arrival"]), 1.0
        if "arrival" in self.spells.design.terms:
            log_p = -sd * inside(-guess / sd)
            log_odds = log_p - pt.log1mexp(log_p) - self.shift("arrival")
            self.add("arrival", log_odds, 2 * sd, "logit")
        else:
            self.add("arrival", guess, sd, "log", upper=None if wall is None else pt.log(wall))

    def income(self) -> None:
        if not self.free("income"):
            return
        search, wall = self.average(), self.walls.of("income")
        sd = self.guess.gap * (1 + search.patience * self._hazard(search))
        if wall is None:
            self.add(
                "income", search.income_for(self.guess.r) - self.shift("income"), sd, "identity"
            )
        else:
            self.add("income", wall, 3 * sd, "identity", upper=wall)

    def _hazard(self, search: Search) -> Any:
        return search.arrival * pt.exp(search.offers.tail(self.guess.r)[0])

    def _income_is_fixed_below(self, r: float) -> bool:
        informative = self.spells.wages.size > 0 and self.options.discount > 0
        return informative and not self.free("income") and self.values["income"] < r
