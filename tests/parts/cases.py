"""Each public part beside an oracle that shares no code with it.

A part is built from parameters ``t`` and a matrix ``x`` with a row for each observation, so that
its arguments differ by row. An oracle takes ``t``, one row of ``x`` and one value.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import optimize, stats

import laborzoo as lz
from tests.reference import arcidiacono, eckstein_wolpin, koop, labour_force, mccall, parts

ops = lz.custom_ops


class Case(NamedTuple):
    part: Callable  # (t, x) to a distribution, or for an Op (t, x, values) to a number by row.
    oracle: Callable  # A density, or the Op's number.
    t: list
    x: list
    values: list
    tolerance: float = 1e-9  # Of the value. Derivatives are allowed the error of differencing.
    whole: list | None = None  # A row of x with nothing censored or grouped, for draws.
    regular: tuple = ()  # The parameters that leave the support alone. A bug goes in the last.


def solved(offers, scipy_offers, t):
    """Rows differ in their arrival rate, and the values are incomes."""
    return Case(
        lambda t, x, income: ops.reservation_wage(offers(t), income * t[2], x[0], t[3], t[4]),
        lambda t, x, y: parts.reservation_wage(scipy_offers(t), y * t[2], x[0], t[3], t[4]),
        [*t, 1.0, 0.9, 0.05],
        [[0.2], [0.6]],
        [-2.0, 1.5],
    )


def accepting(offers, scipy_offers):
    """The values are reservation wages, and the first lies below every offer."""
    return Case(
        lambda t, x, r: ops.log_acceptance(offers(t[0] * x[0], t[1]), r * t[2]),
        lambda t, x, r: scipy_offers(t[0] * x[0], t[1]).logsf(r * t[2]),
        [1.5, 0.8, 1.1],
        [[1.0], [2.0], [0.5]],
        [-1.0, 2.0, 30.0],
    )


def accepted(offers, scipy_offers):
    """In the last row every offer is accepted."""
    return Case(
        lambda t, x: lz.AcceptedWage.dist(offers(t[1] * x[1], t[2]), t[0] * x[0]),
        lambda t, x, w: (f := scipy_offers(t[1] * x[1], t[2])).pdf(w) / f.sf(t[0] * x[0]),
        [1.0, 1.5, 0.8],
        [[1.0, 1.0], [2.0, 0.5], [-1.0, 2.0]],
        [1.2, 9.0, 0.4],
        whole=[1.0, 1.0],
        regular=(1, 2),
    )


KERNEL_OFFERS = {
    "exponential": (
        lambda a, b: pm.Exponential.dist(a * b),
        lambda a, b: stats.expon(scale=1 / (a * b)),
    ),
    "gamma": (pm.Gamma.dist, lambda a, b: stats.gamma(a, scale=1 / b)),
    "lognormal": (pm.LogNormal.dist, parts.lognormal),
}


def nash(t, x, benefit):
    """The middle wage is offered by no firm in the second row."""
    market = ops.nash_equilibrium(
        pt.stack([1.0, t[0], 2.2]), [0.5, 0.05, 0.45], t[1], t[2], t[3] * x[0], t[4], 0.9, benefit
    )
    return market.arrival + (market.offer_probs * market.wages**2).sum(axis=-1)


def nash_oracle(t, x, benefit):
    e = {"leisure": [1.0, t[0], 2.2], "shares": [0.5, 0.05, 0.45], "alpha": t[3] * x[0]}
    e |= {"log_productivity_mean": t[1], "log_productivity_sd": t[2], "exit_rate": t[4]}
    e |= {"discount": 0.9, "benefit": benefit}
    cutoffs = np.log(e["leisure"])
    for _ in range(300):
        gamma, p, wages, chosen = eckstein_wolpin.best_response(e, cutoffs)
        cutoffs = (cutoffs + chosen) / 2
    assert np.abs(chosen - cutoffs).max() < 1e-14
    return p + gamma @ wages**2


FLOWS, OFFERS = np.array([0.0, 0.4, 1.0]), np.array([[1, 2, 1], [1, 1, 2], [3, 1, 1]]) / 4
WAGES, CHAIN = np.array([1.0, 2.0, 4.0]), OFFERS / OFFERS.sum(axis=1, keepdims=True)


def stopping(xp, values, pay, discount):
    return xp.logaddexp(WAGES * pay, discount * (CHAIN @ values) + 1)


def by_root(step):
    found = optimize.root(lambda v: step(v) - v, WAGES, tol=1e-14).x
    assert np.abs(step(found) - found).max() < 1e-12
    return found


OPS = {
    "reservation_wage, exponential": solved(
        lambda t: pm.Exponential.dist(t[0] * t[1]),
        lambda t: [(1, stats.expon(scale=1 / (t[0] * t[1])))],
        [0.5, 1.2],
    ),
    "reservation_wage, gamma": solved(
        lambda t: pm.Gamma.dist(t[0], t[1]),
        lambda t: [(1, stats.gamma(t[0], scale=1 / t[1]))],
        [2.5, 1.2],
    ),
    "reservation_wage, lognormal": solved(
        lambda t: pm.LogNormal.dist(t[0], t[1]),
        lambda t: [(1, parts.lognormal(*t[:2]))],
        [0.6, 0.5],
    ),
    "reservation_wage, Weibull": solved(
        lambda t: pm.Weibull.dist(t[0], t[1]),
        lambda t: [(1, stats.weibull_min(t[0], scale=t[1]))],
        [1.7, 2.5],
    ),
    "reservation_wage, mixture": solved(
        lambda t: pm.Mixture.dist(
            [0.3, 0.7],
            [pm.Pareto.dist(t[0], t[1]), pm.Truncated.dist(pm.Gamma.dist(t[0], 1), t[1], 6)],
        ),
        lambda t: [
            (0.3, stats.pareto(t[0], scale=t[1])),
            (0.7, parts.Truncated(stats.gamma(t[0]), t[1], 6)),
        ],
        [2.5, 1.2],
    ),
    "reservation_wage, categorical": Case(
        lambda t, x, y: ops.reservation_wage(
            pm.Categorical.dist(pt.stack([t[0], 0.2, 0.8 - t[0]])),
            y,
            x[0],
            t[2],
            wages=WAGES * t[1],
        ),
        lambda t, x, y: mccall.value_iteration(
            np.array([t[0], 0.2, 0.8 - t[0]]), WAGES * t[1], y, x[0], t[2]
        ),
        [0.5, 1.1, 0.8],
        [[0.2], [0.6]],
        [-0.5, 1.5],
    ),
    **{f"log_acceptance, {name}": accepting(*pair) for name, pair in KERNEL_OFFERS.items()},
    "log_acceptance, normal": accepting(pm.Normal.dist, stats.norm),
    "nash_equilibrium": Case(
        nash, nash_oracle, [1.2, 1.0, 0.5, 0.3, 0.05], [[1.0], [2.0]], [0.0, 0.2]
    ),
    "employment_values": Case(
        lambda t, x, rho: (
            ops.employment_values(
                t[0] * x[0][:, None] * FLOWS, t[1] * OFFERS, t[2], t[3], rho, within_firm=0.02
            )
            @ WAGES
        ),
        lambda t, x, rho: (
            arcidiacono.job_values(t[0] * x[0] * FLOWS, t[1] * OFFERS, t[2], t[3], rho, 0.02)
            @ WAGES
        ),
        [1.5, 0.6, 0.8, 0.2],
        [[1.0], [2.0]],
        [0.3, 0.5],
    ),
    "unemployment_values": Case(
        lambda t, x, rho: (
            ops.unemployment_values(
                t[0] * x[0][:, None] * FLOWS, t[1] * OFFERS, t[2] * WAGES, rho, t[3]
            )
            @ WAGES
        ),
        lambda t, x, rho: (
            arcidiacono.unemployment_by_step(
                t[0] * x[0] * FLOWS, t[1] * OFFERS, t[2] * WAGES, rho, t[3]
            )
            @ WAGES
        ),
        [1.5, 0.6, 0.8, 0.5],
        [[1.0], [2.0]],
        [0.3, 0.5],
    ),
    "fixed_point, vector": Case(
        lambda t, x, pay: pt.vectorize(
            lambda a, b: ops.fixed_point(partial(stopping, pt), np.zeros(3), a, b) @ WAGES,
            "(),()->()",
        )(t[0] * pay, t[1] * x[0]),
        lambda t, x, pay: by_root(lambda v: stopping(np, v, t[0] * pay, t[1] * x[0])) @ WAGES,
        [1.5, 0.9],
        [[1.0], [0.7]],
        [2.0, 0.5],
    ),
    "fixed_point, scalar": Case(
        lambda t, x, c: pt.vectorize(
            lambda a, c: ops.fixed_point(lambda k: t[0] * a * k ** t[1] + c * k, 0.01), "(),()->()"
        )(x[0], c),
        lambda t, x, c: (t[0] * x[0] / (1 - c)) ** (1 / (1 - t[1])),
        [0.3, 0.35],
        [[1.0], [2.0]],
        [0.9, 0.99],
    ),
    "greatest_income": Case(
        lambda t, x, wage: lz.greatest_income(wage, pm.Normal.dist(t[0], t[1]), x[0], t[2], 0.1),
        lambda t, x, wage: (
            wage - t[2] * x[0] / (1 - 0.9 * t[2]) * parts.surplus([(1, stats.norm(*t[:2]))], wage)
        ),
        [2.0, 0.5, 0.9],
        [[0.2], [0.6]],
        [1.0, 2.5],
    ),
    "least_productivity": Case(
        lambda t, x, wage: lz.least_productivity(wage, t[0] * x[0], t[1]),
        lambda t, x, wage: optimize.brentq(
            lambda p: koop.max_wage(t[0] * x[0], p, t[1]) - wage, 0, 100, xtol=1e-15
        ),
        [1.0, 2.0],
        [[1.0], [1.5]],
        [2.0, 3.0],
    ),
}


def market(t, x, **others):
    return {"reservation_wage": t[0] * x[0], "kappa": t[2]} | others


def lognormal_firms(t, x, **others):
    return market(t, x, log_productivity_mean=t[1], log_productivity_sd=t[3], **others)


def job_spell(x, value):
    ending = ("unemployment", "job")[int(value[2])] if x[2] else "ended"
    return value[1], ending if x[1] else "censored"


HAZARDS, SHARES, BREAKS = np.array([[0.2, 0.1, 0.3], [0.05, 0.04, 0.1]]), [0.6, 0.4], [3, 7]


def mixed_spell(t, x, **options):
    hazards = (x[0] * t[0])[:, None, None] * HAZARDS ** t[1]
    shares = pt.stack([t[2], 1 - t[2]])
    return lz.Spell.dist(hazards, shares=shares, breaks=BREAKS, width=x[2], **options)


def mixture_of(t, x):
    return x[0] * t[0] * HAZARDS ** t[1], np.array([t[2], 1 - t[2]]), BREAKS


def in_periods(t, x, value, in_progress=False):
    masses = parts.spell_masses(*mixture_of(t, x))
    reached = np.cumsum(masses[::-1])[::-1]
    group = slice(int(value) - 1, int(min(value + x[2], 1e6)) - 1)
    if in_progress:
        return reached[group].sum() / reached.sum()
    return masses[group].sum() if x[1] else reached[1:][group].mean()


def in_continuous_time(t, x, value, in_progress=False):
    def survivor(u):
        return parts.survivor(u, *mixture_of(t, x))

    def area(start, stop):
        return parts.between(survivor, np.clip([start, *BREAKS, stop], start, stop))

    if in_progress:
        return (area(value, value + x[2]) if x[2] else survivor(value)) / area(0, np.inf)
    if not x[1]:
        return area(value, value + x[2]) / x[2] if x[2] else survivor(value)
    if x[2]:
        return survivor(value) - survivor(value + x[2])
    return parts.spell_density(value, *mixture_of(t, x))


def searcher(t, x, value):
    gamma, shares = np.array([t[0], 0.0, 1 - t[0]]), np.array([t[1], 0.2, 0.8 - t[1]])
    p, group = t[2] * x[0], (int(value[0]), int(value[0] + x[3] - 1))
    if x[1] and x[2] and value[1]:
        sds = t[4] * WAGES**0.2
        return eckstein_wolpin.joint_density(p, gamma, shares, t[3], WAGES, sds, *group, value[1])
    closed = ("exited" if x[2] else "hired") if x[1] else "censored"
    hazards = p * np.cumsum(gamma[::-1])[::-1]
    return eckstein_wolpin.spell_probability(hazards, shares, t[3], *group, closed)


RATES = np.random.default_rng(0).uniform(0.05, 0.5, (2, 3, 3, 2))
TASTES = np.array([[1.0, 0.3], [0.3, 0.8]])


def career(t, x, value):
    return parts.career_choice(t[0] * x[0], t[1], [-t[2], 0.3], t[3] * TASTES, *value)


KNOTS = [1.0, 2.0, 4.0]


def on_a_ladder(t, x, **options):
    return lz.LadderWage.dist(KNOTS, pt.stack([t[0], -t[1]]), t[2], t[3], x[0], **options)


def earnings(t, x):
    return labour_force.Earnings(KNOTS, [t[0], -t[1]], t[2], t[3], x[0])


DISTRIBUTIONS = {
    "EquilibriumWage": Case(
        lambda t, x: lz.EquilibriumWage.dist(t[0] * x[0], t[1], t[2], "earnings"),
        lambda t, x, w: koop.job_density(w, market(t, x, productivity=t[1]), "earnings"),
        [1.0, 4.0, 2.0],
        [[1.0], [1.5], [0.5]],
        [1.2, 2.5, 3.4],
        whole=[1.0],
    ),
    "MixedEquilibriumWage, lognormal": Case(
        lambda t, x: lz.MixedEquilibriumWage.dist(
            t[0] * x[0], pm.LogNormal.dist(t[1], t[3]), t[2], "earnings"
        ),
        lambda t, x, w: koop.job_density(w, lognormal_firms(t, x), "earnings"),
        [1.0, 1.2, 2.0, 0.5],
        [[1.0], [1.5], [0.5]],
        [1.2, 2.5, 9.0],
        tolerance=1e-7,
        whole=[1.0],
        regular=(1, 2, 3),
    ),
    "MixedEquilibriumWage, Pareto": Case(
        lambda t, x: lz.MixedEquilibriumWage.dist(t[0] * x[0], pm.Pareto.dist(t[1], t[3]), t[2]),
        lambda t, x, w: parts.mixed_wage(w, t[0] * x[0], stats.pareto(t[1], scale=t[3]), t[2]),
        [1.0, 2.2, 2.0, 2.0],
        [[1.0], [2.3], [0.5]],
        [1.2, 2.5, 9.0],
        whole=[1.0],
        regular=(1, 2, 3),
    ),
    **{f"AcceptedWage, {name}": accepted(*pair) for name, pair in KERNEL_OFFERS.items()},
    "ReportedWage, gamma offers": Case(
        lambda t, x: lz.ReportedWage.dist(
            pm.Truncated.dist(pm.Gamma.dist(t[1], t[2]), lower=t[0] * x[0]), t[3]
        ),
        lambda t, x, w: parts.reported(
            w,
            parts.Truncated(stats.gamma(t[1], scale=1 / t[2]), t[0] * x[0], np.inf).pdf,
            [t[0] * x[0], 200],
            t[3],
        ),
        [1.0, 2.5, 1.2, 0.2],
        [[1.0], [1.5], [0.5]],
        [0.8, 2.5, 9.0],
        tolerance=1e-7,
        whole=[1.0],
        regular=(0, 1, 2, 3),
    ),
    "ReportedWage, any wage": Case(
        lambda t, x: lz.ReportedWage.dist(
            lz.EquilibriumWage.dist(t[0] * x[0], t[1], t[2]), t[3], bias=0.1
        ),
        lambda t, x, w: parts.reported(
            w,
            lambda true: koop.offer_pdf(true, t[0] * x[0], t[1], t[2]),
            [t[0] * x[0], koop.max_wage(t[0] * x[0], t[1], t[2])],
            t[3],
            bias=0.1,
        ),
        [1.0, 4.0, 2.0, 0.2],
        [[1.0], [1.5], [0.5]],
        [0.8, 2.5, 9.0],
        tolerance=1e-7,
        whole=[1.0],
        regular=(0, 1, 2, 3),
    ),
    "ReportedWage, additive": Case(
        lambda t, x: lz.ReportedWage.dist(
            lz.EquilibriumWage.dist(t[0] * x[0], t[1], t[2]), t[3], "additive", bias=-0.1
        ),
        lambda t, x, w: koop.job_density(
            w, market(t, x, productivity=t[1], error_sd=t[3], error_mean=0.1)
        ),
        [1.0, 4.0, 2.0, 0.3],
        [[1.0], [1.5], [0.5]],
        [0.6, 2.5, 4.4],
        tolerance=1e-7,
        whole=[1.0],
        regular=(0, 1, 2, 3),
    ),
    "Job": Case(
        lambda t, x: lz.Job.dist(
            lz.MixedEquilibriumWage.dist(t[0] * x[0], pm.LogNormal.dist(t[1], t[3]), t[2]),
            t[4],
            completed=x[1],
            reason_seen=x[2],
        ),
        lambda t, x, value: koop.job_density(
            value[0], lognormal_firms(t, x, layoff_rate=t[4]), spell=job_spell(x, value)
        ),
        [1.0, 1.2, 2.0, 0.5, 0.3],
        [[1.0, 1, 1], [1.5, 1, 1], [0.5, 0, 1], [1.0, 1, 0]],
        [[1.2, 0.5, 1], [2.5, 3.0, 0], [4.0, 2.0, 1], [3.0, 1.0, 0]],
        tolerance=1e-7,
        whole=[1.0, 1, 1],
        regular=(1, 2, 3, 4),
    ),
    "Spell, geometric": Case(
        lambda t, x: lz.Spell.dist(t[0] * x[0], completed=x[1]),
        lambda t, x, d: (stats.geom.pmf if x[1] else stats.geom.sf)(d, t[0] * x[0]),
        [0.2],
        [[1.0, 1], [2.0, 1], [0.5, 0], [1.0, 0]],
        [1, 6, 9, 0],
        whole=[1.0, 1],
        regular=(0,),
    ),
    "Spell, in periods": Case(
        lambda t, x: mixed_spell(t, x, completed=x[1]),
        in_periods,
        [1.1, 0.9, 0.6],
        [[1.0, 1, 1], [2.0, 1, 6], [0.5, 0, 1], [1.0, 0, 4], [1.0, 1, np.inf]],
        [3, 2, 9, 5, 6],
        whole=[1.0, 1, 1],
        regular=(0, 1, 2),
    ),
    "Spell, in periods and in progress": Case(
        lambda t, x: mixed_spell(t, x, in_progress=True),
        lambda *arguments: in_periods(*arguments, in_progress=True),
        [1.1, 0.9, 0.6],
        [[1.0, 1, 1], [2.0, 1, 6], [1.0, 1, np.inf]],
        [3, 2, 6],
        whole=[1.0, 1, 1],
        regular=(0, 1, 2),
    ),
    "Spell, continuous": Case(
        lambda t, x: mixed_spell(t, x, completed=x[1], continuous=True),
        in_continuous_time,
        [1.1, 0.9, 0.6],
        [[1.0, 1, 0], [2.0, 1, 6], [0.5, 0, 0], [1.0, 0, 4], [1.0, 1, np.inf]],
        [3.5, 2.0, 9.1, 5.0, 6.0],
        whole=[1.0, 1, 0],
        regular=(0, 1, 2),
    ),
    "Spell, continuous and in progress": Case(
        lambda t, x: mixed_spell(t, x, in_progress=True, continuous=True),
        lambda *arguments: in_continuous_time(*arguments, in_progress=True),
        [1.1, 0.9, 0.6],
        [[1.0, 1, 0], [2.0, 1, 6], [1.0, 1, np.inf]],
        [3.5, 2.0, 6.0],
        whole=[1.0, 1, 0],
        regular=(0, 1, 2),
    ),
    "SpellAndWage": Case(
        lambda t, x: lz.SpellAndWage.dist(
            WAGES,
            pt.stack([t[0], 0.0, 1 - t[0]]),
            t[2] * x[0],
            pt.stack([t[1], 0.2, 0.8 - t[1]]),
            t[4] * WAGES**0.2,
            t[3],
            completed=x[1],
            wage_seen=x[2],
            width=x[3],
        ),
        searcher,
        [0.6, 0.3, 0.3, 0.05, 0.25],
        [[1, 1, 1, 1], [2, 1, 1, 3], [1, 1, 0, 2], [1, 1, 1, 2], [1, 0, 1, 4], [1, 0, 1, 1.0]],
        [[0, 1.3], [4, 3.1], [2, 0], [5, 0], [0, 0], [7, 0]],
        whole=[1.0, 1, 1, 1],
        regular=(0, 1, 2, 3, 4),
    ),
    "WorkHistory": Case(
        lambda t, x: lz.WorkHistory.dist(
            t[0] * RATES ** t[1],
            x[0],
            x[1],
            3,
            shares=pt.stack([t[2], 1 - t[2]]),
            breaks=[1.0],
            elapsed=x[2],
        ),
        lambda t, x, moves: parts.history(moves, t[0] * RATES ** t[1], [t[2], 1 - t[2]], [1.0], *x),
        [1.2, 0.9, 0.6],
        [[0, 5.0, 0.0], [2, 4.0, 0.7], [1, 2.0, 3.0]],
        [[[0.4, 1], [2.9, 2], [3.0, 2]], [[0.5, 0], [4.0, 0], [4.0, 0]], [[2.0, 1]] * 3],
        whole=[1, 3.0, 0.6],
        regular=(0, 1, 2),
    ),
    "CareerChoice": Case(
        lambda t, x: lz.CareerChoice.dist(
            t[0] * x[0][:, None], t[1] * np.eye(1), pt.stack([-t[2], 0.3]), t[3] * TASTES
        ),
        career,
        [0.2, 0.15, 0.8, 1.1],
        [[1.0], [2.0], [1.0], [0.5]],
        [[0, 1.7], [0, 0.0], [1, 0.0], [2, 0.0]],
        tolerance=1e-2,
        whole=[1.0],
        regular=(0, 2, 3, 1),
    ),
    "BargainedWage": Case(
        lambda t, x: lz.BargainedWage.dist(t[1], t[3], t[0] * x[0], t[2]),
        lambda t, x, w: labour_force.bargained_density(w, t[1], t[3], t[0] * x[0], t[2]),
        [1.0, 0.6, 0.4, 0.5],
        [[1.0], [2.0], [0.5]],
        [1.2, 2.5, 9.0],
        whole=[1.0],
        regular=(1, 2, 3),
    ),
    "BargainedWage, minimum and error": Case(
        lambda t, x: lz.BargainedWage.dist(
            t[0], t[1], t[2], t[3], minimum_wage=x[0], error_sd=t[4]
        ),
        lambda t, x, w: labour_force.reported_density(w, *t, x[0]),
        [0.6, 0.5, 1.0, 0.4, 0.2],
        [[1.4], [1.4], [0.5], [2.0]],
        [1.2, 2.5, 0.6, 9.0],
        tolerance=1e-7,
        whole=[1.4],
        regular=(0, 1, 2, 3, 4),
    ),
    "LadderWage": Case(
        lambda t, x: on_a_ladder(t, x, kappa=t[4] * x[1]),
        lambda t, x, w: earnings(t, x).offers(w, t[4] * x[1])[1],
        [0.5, 1.0, 6.0, 3.0, 2.0],
        [[1.0, 1.0], [1.5, 0.0], [0.5, 2.0], [1.0, 1.0]],
        [0.8, 2.5, 1.4, 9.0],
        whole=[1.0, 1.0],
        regular=(0, 1, 2, 3, 4),
    ),
    "LadderJob": Case(
        lambda t, x: lz.LadderJob.dist(
            on_a_ladder(t, x),
            t[4],
            t[5],
            t[6],
            completed=x[1],
            reason_seen=x[2],
            next_top_code=x[3],
        ),
        lambda t, x, value: labour_force.job_density(earnings(t, x), t[4:], value, *x[1:]),
        [0.5, 1.0, 6.0, 3.0, 0.1, 0.4, 0.06],
        [*[[1.0, 1, 1, np.inf]] * 3, [1.5, 0, 1, 9], [1.0, 1, 0, 9], [1.0, 1, 1, 3], [1, 1, 1, 0]],
        [
            *([1.5, 1.0, 1, 3.0], [2.5, 0.5, 1, 0.9], [5.0, 2.0, 0, 0], [2.5, 3.0, 0, 0]),
            *([0.8, 1.0, 0, 0], [2.5, 1.0, 1, 3.0], [2.5, 1.0, 1, 0.0]),
        ],
        whole=[1.0, 1, 1, np.inf],
        regular=(0, 1, 2, 3, 4, 5, 6),
    ),
    "Below": Case(
        lambda t, x: lz.Below.dist(pm.Gamma.dist(t[0] * x[0], t[1]), [0.5, 0.7]),
        lambda t, x, value: stats.gamma.pdf(value, t[0] * x[0], scale=1 / t[1]),
        [2.0, 1.5],
        [[1.0], [2.0]],
        [0.3, 2.0],
        whole=[1.0],
        regular=(0, 1),
    ),
    "Above": Case(
        lambda t, x: lz.Above.dist(pm.Normal.dist(t[0] * x[0], t[1]), [0.5, 0.7]),
        lambda t, x, value: stats.norm.pdf(value, t[0] * x[0], t[1]),
        [2.0, 1.5],
        [[1.0], [2.0]],
        [0.3, 2.0],
        whole=[1.0],
        regular=(0, 1),
    ),
}
