"""Declare the parameters, in coordinates that keep r below each market's lowest wage.

Each is measured from the value that fits the data given the earlier ones, which straightens the
posterior's ridges: the arrival probability from the hazard, and income from the reservation wage.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from ..definition import Parameters
from ..links import Link, maths
from ..transforms import inside
from .data import Spells
from .guess import Guess, first_guess, rough_reservation_wage
from .options import Options
from .search import Number, Search, scale_sign
from .walls import Walls

_ALMOST_ONE = 1 - 1e-15  # A wall at a higher probability has no log odds, and constrains nothing.


def declare(given: Parameters, options: Options, spells: Spells) -> None:
    """Add every parameter that is neither fixed nor supplied to the PyMC model in context."""
    if "hazard" in given:
        exits, stays = spells.pooled.exits + 1, spells.pooled.stays + 1
        given.around("hazard", math.log(exits / stays), math.sqrt(1 / exits + 1 / stays))
        return
    steps = _Steps(given, options, spells)
    for name in steps.order():
        steps.declare(name)


class _Steps:
    def __init__(self, given: Parameters, options: Options, spells: Spells) -> None:
        self.given, self.options, self.spells = given, options, spells
        self.walls, self.n = Walls(options, spells, given.priors), max(spells.wages.size, 1)
        names = [*self.walls.values, *["error_sd"] * ("error_sd" in given)]
        self.waiting = [name for name in names if self._can_move(name)]
        for name in self.walls.values:
            if name not in self.waiting and (given.varies(name) or name in given.supplied):
                self.walls.values[name] = given.value(name)
        # Each group's lowest wage is best met by a parameter that has a value for each group.
        able = ("income", self.walls.scale, "arrival") if options.discount else ("income",)
        pooled = [name for name in able if name in self.walls.pooled and name in self.waiting]
        self.carrier = pooled[0] if pooled and self.walls.exist else None

    @cached_property
    def guess(self) -> Guess:
        return first_guess(self.options, self.spells, self.given.priors, self.given.guided)

    def order(self) -> list[str]:
        """If income cannot give way, the scale of offers takes the wall, which is then smooth."""
        held = "income" not in self.waiting or (
            self.given.varied and self.walls.values["income"] > -math.inf
        )
        middle = ["arrival", self.walls.scale] if held else [self.walls.scale, "arrival"]
        names = [self.walls.shape, *middle, "income", "error_sd"]
        return sorted(
            (n for n in names if n and n in self.waiting), key=lambda n: n == self.carrier
        )

    def declare(self, name: str) -> None:
        if name == "error_sd":
            self.given.around(name, math.log(self.guess.params[name]), 0.3)
            return
        steps = {"income": self._income, "arrival": self._arrival, self.walls.scale: self._scale}
        steps.get(name, self._shape)(name, self.walls.of(name, self.given))
        self.waiting.remove(name)
        self.walls.values[name] = self.given.value(name)

    def _shape(self, name: str, wall: Number) -> None:
        guess, sd = math.log(self.guess.offers.shape), min(0.5, 3 / math.sqrt(self.n))
        self.given.around(name, guess, sd, upper=wall)

    def _scale(self, name: str, wall: Number) -> None:
        search, r = self._average(), self.guess.r
        guess, sd = self.guess.log_scale_given(search.offers.shape)
        if name == self.carrier:
            sd = self._sd_given_r(Search.of(self.options, self.guess.params))
        elif self._income_is_held_below(r):
            # The wages then pull the scale toward the value that puts r at the lowest of them.
            sd_given_r = self._sd_given_r(search)
            if wall is None and not self.given.varies("income"):
                weight = sd**2 / (sd**2 + sd_given_r**2)
                guess += weight * (search.log_scale_for(r) - guess)
                sd = sd_given_r * weight**0.5
            elif wall is not None:
                guess += sd**2 / sd_given_r
        if name in self.walls.pooled:
            mean = self.spells.wages.mean()
            total, count = (self._in_groups(name, x) for x in (self.spells.wage, self.spells.paid))
            guess += np.log((total / mean + 1) / (count + 1))
        if scale_sign(self.options) > 0:
            self._around(name, guess, sd, upper=wall)
        else:
            self._around(name, -guess, sd, lower=None if wall is None else -wall)

    def _arrival(self, name: str, wall: Number) -> None:
        search, r, totals = self._average(), self.guess.r, self.spells.pooled
        if totals.exits:
            log_hazard = math.log(totals.exits / (totals.exits + totals.stays + 1))
            if name in self.walls.pooled:
                own, lengths = (
                    self.spells.by_searcher,
                    self.spells.spread_out(self.spells.pooled_hazard),
                )
                within = lengths + self.spells.entry - self.spells.duration
                exits, stays = (self._in_groups(name, x) for x in (own.exits, own.stays + within))
                log_hazard = np.log((exits + 1) / (exits + stays + math.exp(-log_hazard)))
                r = self._reservation_wages(name)
            guess, sd = log_hazard - search.offers.tail(r)[0], 1 / math.sqrt(totals.exits)
        elif self._income_is_held_below(r) and not self.given.varies("income"):
            guess, sd = pt.log(search.arrival_for(r)), 2 / math.sqrt(self.n)
        else:
            guess, sd = math.log(self.guess.params[name]), 1.0
        if not self.given.varies(name):
            self._around(name, guess, sd, Link.LOG, upper=None if wall is None else pt.log(wall))
            return
        log_p, sd = -sd * inside(-guess / sd), 2 * sd
        if name == self.carrier:
            rough = Search.of(self.options, self.guess.params)
            surplus = rough.offers.tail(self.guess.r)[1]
            slope = (1 + rough.patience * self._hazard(rough)) / (rough.patience * surplus)
            sd = self.guess.gap * slope / (rough.arrival * (1 - rough.arrival))
        upper = None if wall is None else Link.LOGIT.of(pt.minimum(wall, _ALMOST_ONE))
        self._around(name, log_p - pt.log1mexp(log_p), sd, upper=upper)

    def _income(self, name: str, wall: Number) -> None:
        search = self._average()
        sd = self.guess.gap * (1 + search.patience * self._hazard(search))
        if self.carrier in (None, name):
            guess = search.income_for(self._reservation_wages(name))
            self._around(name, guess, sd, upper=wall, against_wall=wall is not None)
            return
        # The carrier will match each group's r, so it is the hazard that tells of income.
        r, rough = self._reservation_wages(self.carrier), Search.of(self.options, self.guess.params)
        log_share, surplus = search.offers.tail(r := self.given.design.shares @ r)
        weight = search.patience * self._hazard(rough)
        guess = r - weight * surplus * maths(log_share).exp(-log_share)
        self._around(name, guess, weight * self.spells.wages.std() / math.sqrt(self.n), upper=wall)

    def _around(
        self,
        name: str,
        guess: Number,
        sd: Number,
        link: Link | None = None,
        against_wall: bool = False,
        **walls: Number,
    ) -> None:
        against_wall |= name == self.carrier
        among = self.walls.markets(self.given)
        self.given.around(name, guess, sd, link, among=among, against_wall=against_wall, **walls)

    def _can_move(self, name: str) -> bool:
        formula = self.given.design.formulas.get(name)
        return self.given.free(
            formula.by(formula.groups[0]) if formula and formula.groups else name
        )

    def _average(self) -> Search:
        """The searcher in the average market, guessing at the parameters not yet declared."""
        given, params = self.given, dict(self.guess.params)
        for name in self.walls.values:
            if name not in self.waiting and (given.free(name) or given.varies(name)):
                params[name] = given.guide(name, params[name])
        search = Search.of(self.options, params)
        if self.walls.scale not in self.waiting:
            return search
        log_scale, _ = self.guess.log_scale_given(search.offers.shape)
        return replace(search, offers=search.offers._replace(log_scale=log_scale))

    def _codes(self, name: str) -> np.ndarray:
        """Each market's level in the first of a parameter's groupings."""
        design = self.given.design
        return design.groups[design.formulas[name].groups[0]].codes

    def _in_groups(self, name: str, values: np.ndarray) -> np.ndarray:
        """By market, the total over all the searchers in its group."""
        codes = self._codes(name)
        weighted = np.nan_to_num(values) * self.given.design.weights
        return np.bincount(codes[self.given.design.market], weighted)[codes]

    def _reservation_wages(self, name: str) -> Number:
        """A guess for each market from its group's wages, or one for all if there are no groups."""
        if name not in self.walls.pooled:
            return self.guess.r
        codes, spells = self._codes(name), self.spells
        found, own = np.full(codes.max() + 1, self.guess.r), codes[self.given.design.market]
        for code in np.unique(own[spells.paid]):
            found[code] = rough_reservation_wage(
                self.options, spells.wage[spells.paid & (own == code)]
            )
        return found[codes]

    def _hazard(self, search: Search) -> Number:
        log_share = search.offers.tail(self.guess.r)[0]
        return search.arrival * maths(log_share).exp(log_share)

    def _sd_given_r(self, search: Search) -> Number:
        """How far the log scale of offers must move to move r by its doubt."""
        r = self.guess.r
        elasticity = r - search.income / (1 + search.patience * self._hazard(search))
        return self.guess.gap / maths(elasticity).maximum(elasticity, 1e-3 * r)

    def _income_is_held_below(self, r: float) -> bool:
        informative = self.spells.wages.size > 0 and self.options.discount > 0
        return informative and not self._can_move("income") and self.guess.params["income"] < r
