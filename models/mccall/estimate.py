"""The maximum likelihood estimate, with the paper's asymptotics and its profile likelihoods."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from laborzoo.arguments import probability
from laborzoo.errors import DataError, SpecificationError, unknown
from laborzoo.inference.optimiser import information, jacobian
from laborzoo.results.drawing import finish, new_axes
from laborzoo.results.estimate import Estimate

from ..base import Problem
from . import identification
from .data import Spells
from .likelihood import log_likelihood
from .maximum import Params, Surface, maximise
from .options import Options
from .priors import parameters_of
from .search import Search
from .walls import Walls

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STEP = 1e-4
_ON_BOUNDARY = (
    "The maximum is on the boundary where the reservation wage is the lowest wage. That converges "
    "at rate N, so the covariance is singular, and its interval is one-sided: see intervals()."
)
_INTERIOR = (
    "The maximum is inside the boundary at the lowest wage, so the errors are the usual ones."
)
_CAPPED = (
    "The data would have offers arrive with a probability above 1, so arrival is held at 1. It has "
    "no standard error, and the others take it as known."
)
_THIN = (
    "Wages are so sparse near the lowest one that it is a poor guide to the reservation wage. The "
    "asymptotic standard error of {} ignores that doubt, and is too small. Use fit."
)
_FLAT = (
    "The likelihood is flat or still rising in some direction, so there are no standard errors and "
    "the estimates may be arbitrary. Fix a parameter, or use fit."
)


@dataclass(frozen=True, repr=False, kw_only=True)
class SearchEstimate(Estimate):
    """``params`` also holds the reservation wage, the acceptance probability and the hazard.

    ``covariance`` is the asymptotic one, at rate √N. On the boundary it is singular, and gives no
    variance to what converges at rate N, whose standard error is the mean size of its error.
    """

    covariance: pd.DataFrame
    on_boundary: bool
    _surface: Surface = field(compare=False)
    _found: Surface = field(compare=False)

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Confidence intervals: normal ones, and one-sided ones for what converges at rate N."""
        table, z = self.summary(), stats.norm.ppf((1 + probability("level", level)) / 2)
        ends = pd.DataFrame({"lower": -z * table["se"], "upper": z * table["se"]})
        ends = ends.add(table["estimate"], axis="index")
        if self.on_boundary:
            # n·ln(Π(r)/Π(min w)) is exponential. With the offers estimated, it is close to F.
            n = self._found.spells.wages.size - 1
            reach = (
                n * math.expm1(-math.log1p(-level) / n)
                if self._found.moving
                else -math.log1p(-level)
            )
            far = _below_the_wall(self._found, self.params, reach)
            for name in _fast(self._found):
                ends.loc[name] = sorted([self.params[name], far[name]])
        return ends

    def profile(self, name: str | None = None, values: ArrayLike | None = None) -> pd.DataFrame:
        """The likelihood at each value of one parameter, maximised over the others.

        ``normed`` is its ratio to the maximum. By default the values span 4 standard errors.
        """
        if self._surface.spells.design.survey:
            raise SpecificationError(
                "With weights or clusters, a ratio of likelihoods does not measure the evidence. "
                "Use intervals(), which allows for them."
            )
        free = [n for n in self._surface.free if np.ndim(self.params[n]) == 0]
        name = next(iter(free), None) if name is None else name
        if name not in free:
            raise SpecificationError(unknown("parameter to profile", name, free))
        parameter, centre = parameters_of(self._surface.options)[name], self.params[name]
        if values is None:
            se = self.standard_errors[name]
            spread = 4 * se if math.isfinite(se) else 0.5 * abs(centre)
            values = [x for x in centre + spread * np.linspace(-1, 1, 41) if parameter.allows(x)]
        grid = [parameter.checked_value(name, value) for value in np.atleast_1d(values)]
        heights = np.array([_height(self._surface.fixing(name, value)) for value in grid])
        table = {"log_likelihood": heights, "normed": np.exp(heights - self.log_likelihood)}
        return pd.DataFrame(table, pd.Index(grid, name=name))

    def plot(
        self,
        name: str | None = None,
        values: ArrayLike | None = None,
        *,
        axes: "Axes | None" = None,
    ) -> "Figure":
        """Draw ``profile``, as the paper's Figure 3 does. Returns the figure."""
        table = self.profile(name, values)
        axes = new_axes() if axes is None else axes
        axes.plot(table.index, table["normed"], "k", label="profile likelihood")
        axes.axvline(self.params[table.index.name], color="0.5", ls=":", label="estimate")
        finish(axes, xlabel=table.index.name, ylabel="likelihood over its maximum", ylim=(0, 1.25))
        return axes.figure  # type: ignore[return-value]


def estimate(model: Options, problem: Problem[Spells]) -> SearchEstimate:
    """Maximise, and work out the covariance."""
    spells, surface = problem.data, Surface(model, problem.data, problem.priors)
    if not surface.free:
        raise SpecificationError("Every parameter is fixed. Give at least one a prior.")
    if spells.design.groups:
        raise SpecificationError("(1 | group) is a prior, so it has no mle. Use C(group), or fit.")
    for reason in identification.unidentified(model, spells, problem.priors):
        raise SpecificationError(f"The likelihood has no single maximum. {reason}")
    if model.formulas and not model.measurement_error:
        raise SpecificationError(
            "With formulas and exact wages each searcher has a boundary, and the paper's standard "
            "errors do not apply. Set measurement_error=True, or use fit."
        )
    if "hazard" in problem.priors:
        return _of_hazard(surface, problem.notes)

    found, params = maximise(surface)
    params = _reported(found, params)
    names = [*surface.free, *(name for name in params if name not in problem.priors)]
    labels = {f"{n}_effects": [list(terms.columns)] for n, terms in spells.design.terms.items()}
    covariance = _covariance(found, params, names)
    cuts = np.cumsum([np.size(params[name]) for name in names])[:-1]
    parts = zip(names, np.split(np.sqrt(np.diag(covariance)), cuts), strict=True)
    errors = {name: se if name in labels else float(se[0]) for name, se in parts}
    notes, warnings = [*problem.notes], identification.stray_low_wages(model, spells)
    warnings += [_FLAT] * bool(np.isnan(covariance).any())
    if found.free != surface.free:
        errors["arrival"] = math.nan
        warnings.append(_CAPPED)
    if found.carrier:
        near = _below_the_wall(found, params, 1.0)
        errors |= {name: abs(params[name] - near[name]) for name in _fast(found)}
        notes.append(_ON_BOUNDARY)
        if abs(params[found.carrier] - near[found.carrier]) > errors[found.carrier]:
            warnings.append(_THIN.format(found.carrier))
    elif spells.wages.size and not model.measurement_error:
        notes.append(_INTERIOR)
    index = Estimate(params, 0.0, errors, labels=labels).summary().index
    return SearchEstimate(
        *(params, found.log_likelihood(params), errors, tuple(notes), tuple(warnings), labels),
        covariance=pd.DataFrame(covariance, index, index),
        on_boundary=found.carrier is not None,
        _surface=surface,
        _found=found,
    )


def _of_hazard(surface: Surface, notes: tuple[str, ...]) -> SearchEstimate:
    """§2a."""
    spells = surface.spells
    totals, hazard = spells.pooled, spells.pooled_hazard
    variance = hazard**2 * (1 - hazard) / totals.exits if totals.stays else math.nan
    if totals.stays and (spells.binned.any() or spells.design.survey):
        odds = special.logit([hazard])
        variance = _variance(surface, lambda x: {"hazard": special.expit(x[0])}, odds).item()
        variance *= (hazard * (1 - hazard)) ** 2
    return SearchEstimate(
        params={"hazard": hazard},
        log_likelihood=surface.log_likelihood({"hazard": hazard}),
        standard_errors={"hazard": math.sqrt(variance)},
        notes=notes,
        warnings=(identification.DURATIONS_ALONE, *[_FLAT] * math.isnan(variance)),
        covariance=pd.DataFrame([[variance]], ["hazard"], ["hazard"]),
        on_boundary=False,
        _surface=surface,
        _found=surface,
    )


def _reported(surface: Surface, params: Params) -> Params:
    design = surface.spells.design
    derived = {
        f"mean_{name}" if np.ndim(x) else name: design.shares @ x if np.ndim(x) else x
        for name, x in Search.of(surface.options, design.by_market(params)).derived().items()
    }
    return {name: x if np.ndim(x) else float(x) for name, x in (params | derived).items()}


def _covariance(surface: Surface, params: Params, names: list[str]) -> np.ndarray:
    """The variance along the surface, carried to every variable by the delta method."""
    x, size = surface.locate(params), sum(np.size(params[name]) for name in names)
    if x.size == 0:
        return np.zeros((size, size))
    if np.isnan(variance := _variance(surface, surface.place, x)).any():
        return np.full((size, size), np.nan)

    def variables(x: np.ndarray) -> np.ndarray:
        values = _reported(surface, surface.place(x))
        if surface.carrier:
            values["reservation_wage"] = params["reservation_wage"]
        return np.hstack([values[name] for name in names])

    slopes = jacobian(variables, x, _STEP)
    return slopes @ variance @ slopes.T


def _variance(surface: Surface, place: Callable[[np.ndarray], Params], x: np.ndarray) -> np.ndarray:
    """That of some coordinates at the maximum: the inverse information, or a survey's sandwich."""
    matrix = information(lambda x: surface.log_likelihood(place(x)), x, _STEP * np.eye(x.size))
    # In these coordinates, a standard error of 30 is no estimate.
    if not np.isfinite(matrix).all() or np.linalg.eigvalsh(matrix)[0] < 30**-2:
        return np.nan * matrix
    if not (survey := surface.spells.design.survey):
        return np.linalg.inv(matrix)
    each = partial(log_likelihood, surface.options, surface.spells)
    return survey.covariance(matrix, jacobian(lambda x: each(place(x)), x, _STEP))


def _fast(surface: Surface) -> list[str]:
    """What converges at rate N: r, and whatever follows from r and the fixed values alone."""
    if not surface.moving:
        return [str(surface.carrier), "reservation_wage", "acceptance", "hazard"]
    offers_known = {*surface.free} == {"arrival", "income"}
    return ["reservation_wage", *["acceptance"] * offers_known]


def _below_the_wall(surface: Surface, params: Params, reach: float) -> Params:
    """The parameters with r so low that ``reach`` wages would be expected below the lowest one."""
    totals, search = surface.spells.pooled, Search.of(surface.options, params)
    if survey := surface.spells.design.survey:
        reach *= survey.near(surface.spells.wage)
    log_share = search.offers.tail(totals.lowest)[0] + reach / totals.wages
    r = float(search.offers.exceeded_by(log_share)) if log_share < 0 else -math.inf
    if r <= search.income and surface.carrier != "income" and search.income > 0:
        r = search.income * (1 + 1e-12)
    if r == -math.inf:  # The wages cannot rule out that every offer is accepted.
        ends = {"income": -math.inf, "offer_rate": math.inf, "log_offer_mean": -math.inf}
        carrier = str(surface.carrier)
        everything = {"reservation_wage": r, "acceptance": 1.0, "hazard": params["arrival"]}
        return params | everything | {carrier: ends.get(carrier, 0.0)}
    return _reported(surface, surface.place(surface.locate(params), r))


def _height(surface: Surface) -> float:
    if "hazard" in surface.priors:
        return surface.log_likelihood(dict(surface.priors))
    defaults = {
        n: x.default for n, x in parameters_of(surface.options).items() if n in surface.free
    }
    try:
        Walls(surface.options, surface.spells, {**surface.priors, **defaults}).check()
    except DataError:  # The lowest wage is impossible.
        return -math.inf
    return surface.log_likelihood(maximise(surface)[1])
