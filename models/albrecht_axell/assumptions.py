"""What an Albrecht–Axell fit takes as given."""

from laborzoo.data.time import PER_YEAR
from laborzoo.results.assumptions import Alternative, Assumption, trimming
from laborzoo.results.fit import Fit

from ..priors import Prior
from .data import Spells
from .options import MAX_TYPES, Options

_BY_TYPE = "arrival", "shares", "share_prob", "offer_probs", "hazards", "wages", "leisure"
_LEISURE = "leisure", "lowest_leisure", "leisure_steps"
_WORKING_LIVES = 40, 10  # In years.


def assumptions(fit: Fit[Options, Spells]) -> list[Assumption]:
    """The discount factor and the matching function act only through the equilibrium."""
    found = [_types(fit.model), *_exit_rate(fit), trimming(fit, blank=True)]
    return [_discount(fit.model), *found, _matching(fit.model)] if fit.model.equilibrium else found


def _discount(options: Options) -> Assumption:
    """By (5), the same wages and offers imply other values of leisure at another discount."""
    others = [1 - float(f"{1 - options.discount**power:.2g}") for power in (1 / 4, 4)]
    each = [Alternative(f"discount = {x:.10g}", {"discount": x}) for x in others if 0 < x < 1]
    return Assumption("discount", options.discount, each, _LEISURE, ("welfare",))


def _matching(options: Options) -> Assumption:
    """The data show p, and not how it would fall if a minimum wage closed some firms."""
    assumed, effects = (
        options.matching_exponent,
        ("arrival", "mean_duration", "unemployment", "welfare"),
    )
    others = [x for x in (assumed - 1, assumed + 1) if x >= 0]
    each = [Alternative(f"matching_exponent = {x:g}", {"matching_exponent": x}) for x in others]
    return Assumption("matching_exponent", assumed, each, (), effects, ("minimum_wage",))


def _types(options: Options) -> Assumption:
    fewest = options.degree + 2 if options.leisure == "polynomial" else 2
    others = [n for n in (options.types - 1, options.types + 1) if fewest <= n <= MAX_TYPES]
    each = [Alternative(f"types = {n}", {"types": n}) for n in others]
    return Assumption("types", options.types, each, _BY_TYPE)


def _exit_rate(fit: Fit[Options, Spells]) -> list[Assumption]:
    """Unless the data estimate it. Where nobody chose it, the tables leave unemployment blank."""
    rate = fit.priors.get("exit_rate", 0.0)
    if isinstance(rate, Prior):
        if fit.checked.records_exits:
            return []
        rate = 0.0
    per_year = PER_YEAR[fit.model.time_unit] if fit.model.time_unit else 52
    others = [rate / 2, min(2 * rate, (1 + rate) / 2)]
    others = others if rate else [1 / (years * per_year) for years in _WORKING_LIVES]
    each = [Alternative(f"exit_rate = {x:.3g}", {"exit_rate": x}) for x in others]
    return [Assumption("exit_rate", rate, each)]
