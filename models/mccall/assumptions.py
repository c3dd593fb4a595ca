"""What spells and accepted wages cannot tell, and so must be assumed."""

from laborzoo.results.assumptions import Alternative, Assumption, trimming
from laborzoo.results.fit import Fit, fixed_values

from .data import Spells
from .options import Options
from .priors import SCALE_NAMES, SHAPE_NAMES

_SPELLS = "mean_duration", "unemployment"
_BEHAVIOUR = "acceptance", "hazard", "mean_accepted_wage", *_SPELLS
_DISCOUNTS = 0.95, 0.996, 0.999  # 5% a year, if periods are years, months or weeks.
_UNEMPLOYMENT_RATES = 0.05, 0.1
_USUAL_HAZARD = 0.2  # For data without durations.
_FEW_WAGES = 500  # With measurement error each wage costs an integral.


def assumptions(fit: Fit[Options, Spells]) -> list[Assumption]:
    """The hazard of durations alone rests on none of them."""
    if "hazard" in fit.priors:
        return []
    model, spells = fit.model, fit.checked
    solved, effects = _resting_on_patience(fit)
    found = [Assumption("discount", model.discount, _discounts(model), solved, effects)]
    if model.discount:
        found += [Assumption("separation", model.separation, _separations(fit), solved, effects)]
    if not spells.wages.size:
        return found
    noisy = model.measurement_error
    cheap = noisy or spells.wages.size <= _FEW_WAGES
    return [
        *found,
        Assumption("offers", model.offers, _families(model), _extrapolated(fit), _BEHAVIOUR),
        Assumption("measurement_error", noisy, _each("measurement_error", *[not noisy] * cheap)),
        trimming(fit, blank=bool(spells.timed[spells.paid].all())),
    ]


def _resting_on_patience(fit: Fit[Options, Spells]) -> tuple[list[str], tuple[str, ...]]:
    """The variables that give way so that r still meets the wages, and the effects that move.

    A unit of income raises r by 1/(1 + kλ). If income is known, the wages tell kλ.
    """
    free = [name for name in fit.priors if name not in fixed_values(fit.priors)]
    if "income" in free:
        incomes = [name for name in free if name.startswith("income")]
        return incomes, ("reservation_wage", *_BEHAVIOUR)
    if "arrival" in free and not fit.checked.timed.any():
        return ["arrival", "hazard"], ("hazard", *_SPELLS)
    return ["arrival", "acceptance", "hazard"], _SPELLS


def _extrapolated(fit: Fit[Options, Spells]) -> list[str]:
    """The variables that rest on the offers below r, which are never seen."""
    if "arrival" not in fixed_values(fit.priors):
        return ["arrival", "acceptance"]
    return [] if fit.checked.timed.any() else ["acceptance", "hazard", "income"]


def _discounts(model: Options) -> list[Alternative]:
    """Half and twice the rate of discount, unless the factor gives no hint of a period's length."""
    if model.discount in (0, Options.discount):
        return _each("discount", *_DISCOUNTS)
    losses = (_rounded(1 - model.discount**power) for power in (2, 0.5))
    return _each("discount", *(round(1 - loss, 15) for loss in losses))


def _separations(fit: Fit[Options, Spells]) -> list[Alternative]:
    """Half and twice the chance or, in place of none, those that give usual unemployment rates."""
    if own := fit.model.separation:
        return _each("separation", *sorted({own / 2, min(2 * own, 1.0)} - {own}))
    hazard = fit.checked.pooled_hazard or _USUAL_HAZARD
    return _each("separation", *(_rounded(hazard * u / (1 - u)) for u in _UNEMPLOYMENT_RATES))


def _families(model: Options) -> list[Alternative]:
    """A formula on the scale or the shape of offers moves to the other family's, if it has one."""
    alternatives = []
    for family in (name for name in SCALE_NAMES if name != model.offers):
        moved = {names.get(model.offers): names.get(family) for names in (SCALE_NAMES, SHAPE_NAMES)}
        formulas = {new: x for old, x in model.formulas.items() if (new := moved.get(old, old))}
        alternatives += [
            Alternative(f"offers = {family}", {"offers": family, "formulas": formulas})
        ]
    return alternatives


def _each(name: str, *values: float) -> list[Alternative]:
    return [Alternative(f"{name} = {x}", {name: x}) for x in values]


def _rounded(x: float) -> float:
    return float(f"{x:.2g}")
