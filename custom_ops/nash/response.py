"""The best responses of Eckstein and Wolpin (1990), (5) and (8) to (12), and their derivatives.

The state is the log cutoffs, ln λⱼ − μ: the least productivity at which a firm pays enough for
type j. They fix each type's hazard, hence its reservation wage and its supply to a firm, hence
the cutoffs that firms would choose. An equilibrium is a fixed point of that map.
"""

import math

import numpy as np

from ..compiled import kernel
from ..elementary import LOG_ROOT_TWO_PI
from ..special import log_normal_tail

SCALARS = 8
"""An economy is one vector: leisure values, shares, and then these, counted from the end."""
MEAN, SD, ALPHA, EXIT_RATE, DISCOUNT, BENEFIT, MINIMUM_WAGE, EXPONENT = range(-SCALARS, 0)


type Response = np.ndarray
"""Workers' and firms' choices: a record for each type. Types that share a cutoff form a pool."""

_FIELDS = (
    "log_above",  # ln(1 − A(λⱼ))
    "hazard",  # p(1 − γʲ)
    "log_outflow",  # ln(τ + (1 − τ) hazard), the denominator of (10)
    "option",  # The part of zⱼ − zⱼ₋₁ that search adds to every lower wage
    "wage",
    "rise",  # wⱼ − wⱼ₋₁, without cancellation
    "log_own",  # The log of type j's term in (10), up to a constant
    "log_supply",  # ln l(wⱼ), up to the same constant
    "own",  # Type j's part of l(wⱼ)
    "inherited",  # And the lower types' part
    "weight",  # Type j's part of its pool's supply
    "log_pool",  # At a pool's last type: the log of the pool's supply,
    "pool_rise",  # the rise in the wage that attracts it,
    "markup",  # and (λ − w)/λ at its cutoff
    "log_cutoff",  # ln λⱼ − μ
)
_RECORD = np.dtype((np.record, [*((name, "f8") for name in _FIELDS), ("first", "i8")]))


@kernel
def blank_response(types: int) -> Response:
    """Room for ``respond`` to write in."""
    return np.empty(types, _RECORD)


@kernel
def log_add(a: float, b: float) -> float:
    """ln(eᵃ + eᵇ)."""
    high, low = (a, b) if a > b else (b, a)
    return high if low < high - 745 or low == -math.inf else high + math.log1p(math.exp(low - high))


@kernel
def tail_slope(x: float, log_tail: float) -> float:
    """The derivative of ln P(Z > x) for a standard normal Z."""
    if x > 1e3:
        return -x - 1 / x + 2 / x**3
    return -math.exp(-0.5 * x * x - LOG_ROOT_TWO_PI - log_tail)


@kernel
def respond(
    economy: np.ndarray, cutoffs: np.ndarray, precision: float, log_active: float, out: Response
) -> None:
    """Best responses to centred log ``cutoffs``, when ln λ has sd 1/``precision``.

    ``log_active`` is NaN in the model. A number takes the place of ln(1 − A(λ₀)) in the rate at
    which workers meet firms, which is how the search for other equilibria holds that rate still.
    """
    for j in range(cutoffs.size):
        if j > 0 and cutoffs[j] == cutoffs[j - 1]:
            out[j].log_above = out[j - 1].log_above
        else:
            out[j].log_above = log_normal_tail(cutoffs[j] * precision)
    active = out[0].log_above if math.isnan(log_active) else log_active
    _supply_labour(economy, math.log(economy[ALPHA]) + (economy[EXPONENT] - 1) * active, out)
    _set_wages(economy, out)
    _choose_wages(economy, out)


@kernel
def _supply_labour(economy: np.ndarray, log_contact: float, out: Response) -> None:
    """(10), and the hazards behind it."""
    types, exit_rate, below = out.size, economy[EXIT_RATE], -math.inf
    for j in range(types):
        log_hazard = log_contact + out[j].log_above
        out[j].hazard = math.exp(log_hazard)
        out[j].log_outflow = (
            math.log(exit_rate + (1 - exit_rate) * out[j].hazard) if exit_rate else log_hazard
        )
        out[j].log_own = log_own = math.log(economy[types + j]) - out[j].log_outflow
        odds = math.exp(-abs(log_own - below))
        less, more = odds / (1 + odds), 1 / (1 + odds)
        out[j].own, out[j].inherited = (more, less) if log_own > below else (less, more)
        out[j].log_supply = below = max(below, log_own) + math.log1p(odds)


@kernel
def _set_wages(economy: np.ndarray, out: Response) -> None:
    """(5), by differences from the top type down, and then the minimum wage of footnote 18."""
    patience, floor = economy[DISCOUNT] * (1 - economy[EXIT_RATE]), economy[MINIMUM_WAGE]
    premium = 0.0
    for j in range(out.size - 1, -1, -1):
        out[j].wage = max(economy[j] + economy[BENEFIT] + premium, floor)
        step = economy[j] - economy[j - 1] if j else 0.0
        waiting = 1 - patience + patience * out[j].hazard
        out[j].option = patience * out[j].hazard / waiting
        out[j].rise = min(step * (1 - patience) / waiting, out[j].wage - floor)
        premium += step * out[j].option


@kernel
def _choose_wages(economy: np.ndarray, out: Response) -> None:
    """(8) and (9), on the upper envelope of the profit lines.

    A wage whose cutoff is not below the next one's is offered by no firm, so its type joins the
    pool above. ``first``, at a pool's last type, is its first.
    """
    types = out.size
    for j in range(types):
        first, log_pool, rise, log_wage = j, out[j].log_own, out[j].rise, math.log(out[j].wage)
        while True:
            log_margin = -math.inf
            if first > 0 and rise > 0:
                log_margin = math.log(rise) + out[first - 1].log_supply - log_pool
            log_cutoff = log_add(log_wage, log_margin)
            if first == 0 or (rise > 0 and log_cutoff - economy[MEAN] > out[first - 1].log_cutoff):
                break
            log_pool = log_add(log_pool, out[first - 1].log_pool)
            rise += out[first - 1].pool_rise
            first = out[first - 1].first
        out[j].first, out[j].log_pool, out[j].pool_rise = first, log_pool, rise
        out[j].markup = math.exp(log_margin - log_cutoff)
        out[j].log_cutoff = log_cutoff - economy[MEAN]
    last = types - 1
    while last >= 0:
        first = out[last].first
        for j in range(first, last + 1):
            out[j].weight = math.exp(out[j].log_own - out[last].log_pool) if first < last else 1.0
            out[j].log_cutoff = out[last].log_cutoff
        last = first - 1


@kernel
def pull_back(
    economy: np.ndarray,
    at: Response,
    by_cutoff: np.ndarray,
    by_wage: np.ndarray,
    by_log_hazard: np.ndarray,
    by_economy: np.ndarray,
) -> None:
    """The chain rule, from the log cutoffs chosen and the wages to the log hazards and the economy.

    It overwrites ``by_wage`` and ``by_log_hazard``, and adds to ``by_economy`` unless that is
    empty. What acts through the hazards is left to the caller.
    """
    types, exit_rate, wanted = at.size, economy[EXIT_RATE], by_economy.size > 0
    last, by_below = types - 1, 0.0
    while last >= 0:
        first, total = at[last].first, 0.0
        for j in range(first, last + 1):
            total += by_cutoff[j]
        by_margin = total * at[last].markup
        by_wage[last] += (total - by_margin) / at[last].wage
        if first > 0:
            by_wage[last] += by_margin / at[last].pool_rise
            by_wage[first - 1] -= by_margin / at[last].pool_rise
        for j in range(last, first - 1, -1):
            by_log_supply = by_below * at[j].own - by_margin * at[j].weight
            by_below *= at[j].inherited
            hired = (1 - exit_rate) * at[j].hazard
            by_log_hazard[j] = -by_log_supply * (hired / (exit_rate + hired) if exit_rate else 1.0)
            if wanted:
                by_economy[types + j] += by_log_supply / economy[types + j]
                by_economy[EXIT_RATE] -= (
                    by_log_supply * (1 - at[j].hazard) * math.exp(-at[j].log_outflow)
                )
        if wanted:
            by_economy[MEAN] -= total
        by_below += by_margin
        last = first - 1

    patience, by_premium = economy[DISCOUNT] * (1 - exit_rate), 0.0
    for j in range(types):
        bound = at[j].wage == economy[MINIMUM_WAGE]
        by_odds = by_premium * (economy[j] - economy[j - 1]) * at[j].option * (1 - at[j].option)
        by_log_hazard[j] += by_odds
        if wanted:
            by_economy[j] += by_premium * at[j].option + (0.0 if bound else by_wage[j])
            by_economy[max(j - 1, 0)] -= by_premium * at[j].option
            by_economy[MINIMUM_WAGE if bound else BENEFIT] += by_wage[j]
            by_economy[DISCOUNT] += by_odds / ((1 - patience) * economy[DISCOUNT])
            by_economy[EXIT_RATE] -= by_odds / ((1 - patience) * (1 - exit_rate))
        by_premium += 0.0 if bound else by_wage[j]
