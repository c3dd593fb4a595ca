"""A Burdett–Mortensen job: its wage, how long it lasted, and where it led."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorLike, TensorVariable

from laborzoo.errors import SpecificationError

from .equilibrium_wage import PostedWage
from .law import Law, Part, Size, columns, distribution, flag, law_of, number, row
from .posting import CENSORED, ENDED, LAID_OFF, MOVED, Seen
from .reported_wage import Report


class Job(Part):
    r"""A job in a Burdett–Mortensen market: a row of (wage, duration, moved).

    `moved` is 1 if the job ended in a move to a better one, and 0 if it ended in a layoff. Time is
    continuous. A worker paid $w$ is laid off at the rate $\delta$ and moves at the rate
    $\lambda(w) = \delta\kappa(1 - F(w))$, so for a wage with the density $f$,

    $$p(w, t, m) = f(w)\, e^{-(\delta + \lambda(w))t}\, \delta^{1-m} \lambda(w)^m.$$

    Productivity and a true wage that is not seen are integrated out of the whole product. The
    flags say what was seen of each row. Draws are of whole jobs, whatever the flags.

    Parameters
    ----------
    wage
        The `.dist()` of an `EquilibriumWage`, a `MixedEquilibriumWage`, or a `ReportedWage` of
        either. It supplies $\kappa$.
    layoff_rate
        $\delta$, per unit of duration.
    completed
        False where the job outlasted its duration. `moved` is then not used.
    reason_seen
        False where the job ended and it is not known how. `moved` is then not used.
    top_coded
        True where the wage is known only to be at least its value.

    Examples
    --------
    ```python
    jobs = lz.Job.dist(lz.EquilibriumWage.dist(100, 400), layoff_rate=0.2, completed=[True, False])
    pm.logp(jobs, [[150.0, 1.5, 1], [320.0, 4.0, 0]]).eval()
    ```
    """

    @classmethod
    def dist(
        cls,
        wage: TensorVariable,
        layoff_rate: TensorLike,
        *,
        completed: TensorLike = True,
        reason_seen: TensorLike = True,
        top_coded: TensorLike = False,
        **kwargs: Any,
    ) -> TensorVariable:
        _posted(distribution("wage", wage))
        flags = flag("completed", completed), flag("reason_seen", reason_seen)
        capped = None if top_coded is False else flag("top_coded", top_coded)
        return cls.of(_Job(wage, number("layoff_rate", layoff_rate), *flags, capped), **kwargs)


def _posted(wage: TensorVariable) -> tuple[PostedWage, Report | None]:
    """The law of the true wage, and that of its report if it has an error."""
    law = law_of(wage)
    true, report = (law_of(law.true), law) if isinstance(law, Report) else (law, None)
    if not isinstance(true, PostedWage):
        raise SpecificationError(
            "A Job's wage must be an EquilibriumWage, a MixedEquilibriumWage, or a ReportedWage of "
            "either, since its place among the offers decides how soon the worker moves."
        )
    return true, report


@dataclass(frozen=True, eq=False)
class _Job(Law):
    name, ndim_supp, nested = "Job", 1, ("wage",)
    legal = "layoff_rate > 0, and the wage's parameters are legal"
    wage: TensorVariable
    layoff_rate: TensorVariable
    completed: TensorVariable
    reason_seen: TensorVariable
    capped: TensorVariable | None

    def conditions(self) -> list[TensorVariable]:
        return [self.layoff_rate > 0, *_posted(self.wage)[0].conditions()]

    def typical(self) -> TensorVariable:
        true, report = _posted(self.wage)
        return row((report or true).typical(), 1 / self.layoff_rate, 0.0)

    def draw(self, size: Size) -> TensorVariable:
        true, report = _posted(self.wage)
        wage, s = true.draw_job(size)
        stays = true.market.beta / s  # The share of endings that are layoffs.
        duration = pm.Exponential.dist(1.0, size=size) * stays / self.layoff_rate
        wage = report.misreported(wage, pm.Normal.dist(size=size)) if report else wage
        return row(wage, duration, pm.Uniform.dist(size=size) > stays)

    def cut_off(self, size: Size, follow_up: TensorVariable) -> TensorVariable:
        wage, duration, moved = columns(self.draw(size), 3)
        return row(wage, pt.minimum(duration, follow_up), moved * (duration <= follow_up))

    def logp(self, value: TensorVariable) -> TensorVariable:
        exact = self._log_density(value, top_coded=False)
        return (
            exact if self.capped is None else pt.switch(self.capped, self.top_coded(value), exact)
        )

    def top_coded(self, value: TensorVariable) -> TensorVariable:
        return self._log_density(value, top_coded=True)

    def _log_density(self, value: TensorVariable, top_coded: bool) -> TensorVariable:
        (wage, duration, moved), (true, report) = columns(value, 3), _posted(self.wage)
        ending = pt.switch(self.reason_seen, pt.switch(pt.eq(moved, 1), MOVED, LAID_OFF), ENDED)
        outcome = pt.switch(self.completed, ending, CENSORED)
        seen = Seen(true.sample, top_coded, self.layoff_rate, duration, outcome)
        impossible = (duration < 0) | (pt.eq(outcome, LAID_OFF) & pt.neq(moved, 0))
        return pt.switch(impossible, -np.inf, (report or true).log_density(wage, seen))
