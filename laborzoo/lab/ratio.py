"""The likelihood-ratio test, and whether its statistic has a χ² distribution."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from laborzoo.data.reader import Columns
from laborzoo.errors import ConvergenceError, SpecificationError, warn_of
from laborzoo.lab.nesting import nesting
from laborzoo.models.base import Model, Problem
from laborzoo.results.display import Displayed
from laborzoo.results.estimate import Estimate

_NUDGE = 1e-6
_SHORTFALL = 0.01  # In a log likelihood. Beyond it, a maximum was missed.


@dataclass(frozen=True, repr=False, eq=False)
class LikelihoodRatio(Displayed):
    """``statistic`` is twice the gain in ln L, and ``distribution`` names its law under the null.

    Where a bound leaves that law unknown, ``p_value`` is NaN and ``warnings`` says why.
    """

    statistic: float
    degrees_of_freedom: int
    p_value: float
    distribution: str | None
    null: Estimate
    alternative: Estimate
    warnings: tuple[str, ...]

    def _display(self) -> tuple[str, pd.DataFrame, Sequence[str]]:
        row = {name: getattr(self, name) for name in ("statistic", "degrees_of_freedom", "p_value")}
        heading = (
            f"Likelihood-ratio test: ln L = {self.null.log_likelihood:.3f} under the null, and "
            f"{self.alternative.log_likelihood:.3f} under the alternative"
        )
        remarks = [f"The p-value is from {self.distribution}."] * bool(self.distribution)
        remarks += [f"Warning: {warning}" for warning in self.warnings]
        return heading, pd.DataFrame(row, [""]), remarks


def likelihood_ratio_test(
    null: Model, alternative: Model, data: object, *, columns: Columns = None, **mle_options: Any
) -> LikelihoodRatio:
    """Test a model against one that contains it, such as exponential offers against gamma.

    ``null`` may fix parameters that ``alternative`` frees, lack terms of its formulas, or have
    an option that is a special case of the other's. Further arguments go to both ``mle``.

    Examples
    --------
    ```python
    lz.likelihood_ratio_test(lz.McCall("exponential"), lz.McCall("gamma"), spells)
    ```
    """
    models = null, alternative
    if not all(isinstance(model, Model) for model in models):
        raise SpecificationError("Give two models and the data, and not fits or estimates.")
    if {"weights", "cluster"} & {*mle_options}:
        raise SpecificationError(
            "With weights or clusters a ratio of likelihoods is no test. Use the standard errors "
            "of the alternative's mle, which allow for them."
        )
    null, alternative = models = tuple(x._suited(x._table(data, columns)) for x in models)  # type: ignore[assignment]
    narrow, wide = (model._problem(data, columns) for model in models)
    edges, reasons = nesting(*models, narrow, wide)
    mle_options |= {"method": "joint"} if null.name == "ccp-search" else {}
    small, large = (model.mle(data, columns=columns, **mle_options) for model in models)
    freedom = _size(alternative, wide, large) - _size(null, narrow, small)
    if freedom < 1:
        raise SpecificationError(
            "The alternative has no more free parameters than the null, so there is nothing to "
            "test. Fix a parameter of the null."
        )
    if (gain := large.log_likelihood - small.log_likelihood) < -_SHORTFALL:
        raise ConvergenceError(
            f"The alternative's ln L is {-gain:.3g} below that of its special case, so its maximum "
            "was missed. If its mle takes starts=, raise that."
        )
    if edges and freedom > 1:
        reasons.append(f"The null puts {', '.join(dict.fromkeys(edges))} at the edge of its range.")
    if not reasons:
        reasons += _at_other_walls(_walls(null, narrow, small), _walls(alternative, wide, large))
        reasons += _without_errors(small, large, edges)

    statistic, distribution, p_value = 2 * max(gain, 0.0), None, math.nan
    if not reasons:
        distribution, p_value = f"χ²({freedom})", float(stats.chi2.sf(statistic, freedom))
    if edges and not reasons:  # Chernoff (1954): half of all estimates would lie beyond the edge.
        distribution = f"an even mixture of 0 and χ²(1), since {edges[0]} is at its edge"
        p_value = p_value / 2 if gain > _NUDGE else 1.0
    way_out = "So the statistic need not be χ², and there is no p-value. Use lz.compare_models."
    warn_of(doubts := (" ".join([*reasons, way_out]),) * bool(reasons))
    return LikelihoodRatio(statistic, freedom, p_value, distribution, small, large, doubts)


def _size(model: Model, problem: Problem, estimate: Estimate) -> int:
    """The number of free parameters."""
    parameters, total = model._all_parameters(), 0
    for name in estimate.standard_errors.keys() & problem.priors.keys():
        size, structure = np.size(estimate.params[name]), parameters[name].structure
        repeated = (size - math.isqrt(size)) // 2 if structure == "covariance" else 0
        total += size - repeated - (structure == "simplex")
    return total


def _walls(model: Model, problem: Problem, estimate: Estimate) -> set[str]:
    """The ends of the wages that the estimate would rule out if they lay any further out."""
    frame, found = problem.data.frame, set()
    if "wage" not in frame or model.name.endswith("ccp-search"):  # Their wages are binned.
        return set()
    params = {name: estimate.params[name] for name in problem.priors}
    for end, sign in {"lowest": -1, "highest": 1}.items():
        wage = frame["wage"]
        moved = wage.mask(sign * wage == (sign * wage).max(), wage * (1 + sign * _NUDGE))
        if np.isneginf(model._likelihood(model._data_of(frame.assign(wage=moved)))(params)).any():
            found.add(end)
    return found


def _at_other_walls(null: set[str], alternative: set[str]) -> list[str]:
    """A bound that both estimates share converges at rate N, and so leaves the χ² as it is."""
    return [
        f"The {end} wage bounds the estimate under the {'null' if end in null else 'alternative'} "
        "alone, and such an estimate is not normal."
        for end in sorted(null ^ alternative)
    ]


def _without_errors(null: Estimate, alternative: Estimate, edges: list[str]) -> list[str]:
    """A parameter that is tested at its edge may well be estimated there, with the null's value."""
    same = alternative.log_likelihood - null.log_likelihood < _NUDGE
    estimates = {"null": null} | ({} if edges and same else {"alternative": alternative})
    return [
        f"Under the {which} there is no standard error for {', '.join(names)}, as at an edge or on "
        "a flat likelihood."
        for which, estimate in estimates.items()
        if (names := [n for n, x in estimate.standard_errors.items() if np.isnan(x).any()])
    ]
