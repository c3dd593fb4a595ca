"""The public parts' densities from their definitions, in plain NumPy and SciPy."""

from itertools import pairwise

import numpy as np
from scipy import integrate, optimize, special, stats

from tests.reference import geweke_keane, koop


def between(function, edges):
    """An integral over panels, each of which is smooth."""

    panels = pairwise(np.unique(edges))
    return sum(
        integrate.quad(function, a, b, epsabs=1e-300, epsrel=1e-12, limit=200, full_output=1)[0]
        for a, b in panels
    )


def surplus(offers, r):
    """E(w − r)⁺ for (weight, SciPy distribution) pairs, as the integral of the survivor."""
    total = 0.0
    for weight, each in offers:
        lower, upper = max(r, each.support()[0]), each.support()[1]
        if lower < upper:
            cuts = np.r_[each.ppf([1e-12, 1e-4, 0.1, 0.5]), each.isf(10.0 ** -np.arange(1, 40, 2))]
            inside = cuts[(cuts > lower) & (cuts < upper)]
            total += weight * (lower - r + between(each.sf, [lower, *inside, upper]))
    return total


def reservation_wage(offers, income, arrival, discount, separation=0.0):
    """From the two Bellman equations, by root finding on the value of unemployment."""

    def gap(r):
        unemployed = r / (1 - discount)
        gain = surplus(offers, r) / (1 - discount * (1 - separation))
        return income + discount * (unemployed + arrival * gain) - unemployed

    upper = abs(income) + 1
    while gap(upper) > 0:
        upper *= 4
    return optimize.brentq(gap, income, upper, xtol=1e-300, rtol=1e-15)


def mixed_wage(wage, r, firms, kappa, sample="offers", spell=None, layoff_rate=None):
    """For any SciPy distribution of productivity."""
    least = max(r + (wage - r) / (1 - (1 + kappa) ** -2), firms.support()[0])
    params = {"reservation_wage": r, "kappa": kappa, "layoff_rate": layoff_rate}

    def given(p):
        return firms.pdf(p) * koop.job_density(wage, params | {"productivity": p}, sample, spell)

    cuts = firms.isf(firms.sf(least) * np.array([0.5, 1e-2, 1e-6, 1e-16]))
    near = least + (least - wage) * 10.0 ** np.arange(12)
    return between(given, [least, *near[near < cuts[0]], *cuts]) / firms.sf(r)


def reported(report, true_pdf, edges, sd, bias=0.0, in_logs=True):
    """``edges`` are the ends of the true wage's support, and its kinks."""
    steps = sd * np.array([-9, -3, 0, 3, 9]) - bias
    near = report * np.exp(steps) if in_logs else report + steps

    def joint(x):
        if in_logs:
            return true_pdf(x) * koop.normal_pdf(np.log(report / x), bias, sd) / report
        return true_pdf(x) * koop.normal_pdf(report - x, bias, sd)

    return between(joint, np.clip([*edges, *near], min(edges), max(edges)))


def spell_masses(hazards, shares, breaks, periods=3000):
    """P(T = 1), P(T = 2) and so on, period by period."""
    by_period = np.atleast_2d(hazards)[:, np.searchsorted(breaks, np.arange(periods) + 1, "right")]
    reached = np.cumprod(np.column_stack([np.ones(len(shares)), 1 - by_period[:, :-1]]), axis=1)
    return shares @ (reached * by_period)


def survivor(t, rates, shares, breaks):
    """P(T > t) in continuous time."""
    edges = np.r_[0, breaks, np.inf]
    return shares @ np.exp(-np.atleast_2d(rates) @ np.diff(np.minimum(edges, t)))


def spell_density(t, rates, shares, breaks):
    rates = np.atleast_2d(rates)
    now = rates[:, np.searchsorted(breaks, t, "right")]
    return survivor(t, rates, shares * now, breaks)


def history(moves, rates, shares, breaks, start, window, elapsed):
    """Spell by spell. ``rates`` is by type, state, next state and stretch."""
    total = 0.0
    for share, own in zip(shares, rates, strict=True):
        clock, state, waited = 0.0, int(start), elapsed
        for time, after in moves:
            stay, until = own[state].sum(axis=0), waited + time - clock
            share *= survivor(until, stay, np.ones(1), breaks)
            share /= survivor(waited, stay, np.ones(1), breaks)
            if time == window:
                break
            share *= own[state, int(after), np.searchsorted(breaks, until, "right")]
            clock, state, waited = time, int(after), 0.0
        total += share
    return total


def risk_averse_search(benefit, aversion, wages, arrival, separation, discount):
    """The reservation wage with CRRA utility and equally likely wages, by root finding."""

    def utility(c):
        return (c ** (1 - aversion) - 1) / (1 - aversion)

    def gap(r):
        gain = np.maximum(utility(wages) - utility(r), 0).mean()
        weight = discount * arrival / (1 - discount * (1 - separation))
        return utility(benefit) + weight * gain - utility(r)

    return optimize.brentq(gap, benefit, max(benefit, wages.max()) + 1, xtol=1e-14)


def career_choice(mean, variance, values, tastes, choice, earnings):
    """With one occupation: its wage by Gauss–Hermite, and the tastes by Owen's T."""
    contrast = np.delete(np.eye(3, 2), int(choice), axis=0) - np.eye(3, 2)[int(choice)]
    covariance = contrast @ tastes @ contrast.T
    sd = np.sqrt(covariance.diagonal())

    def given(wage):
        leads = -contrast @ (np.array(values) + np.array([wage, 0])) / sd
        return geweke_keane._both_below(*leads, covariance[0, 1] / sd.prod())

    if earnings:
        return lognormal(mean, np.sqrt(variance)).pdf(earnings) * given(earnings)
    points, weights = special.roots_hermitenorm(60)
    return weights @ [given(np.exp(mean + np.sqrt(variance) * z)) for z in points] / weights.sum()


class Truncated:
    """A SciPy distribution between two bounds."""

    def __init__(self, base, lower, upper):
        self.base, self.ends, self.left = base, (lower, upper), base.sf(upper)
        self.mass = base.sf(lower) - self.left

    def support(self):
        return self.ends

    def pdf(self, x):
        return self.base.pdf(x) / self.mass

    def sf(self, x):
        return (self.base.sf(np.clip(x, *self.ends)) - self.left) / self.mass

    def isf(self, share):
        return self.base.isf(self.left + np.multiply(share, self.mass))

    def ppf(self, share):
        return self.isf(1 - np.array(share))


def earnings_log_density(wage, r, mean, sd, kappa):
    """For arrays of wages and lognormal productivity: Gauss–Legendre in the root of ln p."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    u, wage = (nodes + 1) / 2, wage[:, None]
    least = np.log(r + (wage - r) / (1 - (1 + kappa) ** -2))
    span = np.maximum(least, mean) + 7 * sd - least
    p = np.exp(log_p := least + span * u**3)
    better = 1 - (1 + kappa) / kappa * (1 - np.sqrt((p - wage) / (p - r)))
    offers = (1 + kappa) / (2 * kappa) / np.sqrt((p - r) * (p - wage))
    joint = (
        offers * (1 + kappa) / (1 + kappa * better) ** 2 * np.exp(-(((log_p - mean) / sd) ** 2) / 2)
    )
    active = special.ndtr((mean - np.log(r)) / sd) * sd * np.sqrt(2 * np.pi)
    return np.log((joint * span) @ (1.5 * weights * u**2) / active)


def lognormal(mu, sigma):
    return stats.lognorm(sigma, scale=np.exp(mu))
