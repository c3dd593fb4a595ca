"""Career choice in plain NumPy and SciPy, from the model's page in the manual."""

import functools
import itertools

import numpy as np
import pandas as pd
from scipy import special, stats


def future(terms, coefficients, experience, schooling, period, after_school):
    """F, from the names of its terms."""
    variables = {f"x{j + 1}": x / 10 for j, x in enumerate(experience)}
    variables |= {"s": (schooling - 12) / 10, "t": (period - 20) / 10, "d": after_school}
    total = 0.0
    for term, coefficient in zip(terms, coefficients, strict=True):
        product = 1.0 if term.startswith("d") else 10.0
        for factor in term.split():
            name, _, power = factor.partition("^")
            product *= variables[name] ** int(power or 1)
        total += coefficient * product
    return total


def means(terms, params, experience, schooling, period, enrolled):
    """In one state: the mean log wages, and the mean values less home's, without the wage."""
    experience = np.asarray(experience)
    log_wage = np.add(params["wage_intercept"], np.multiply(params["schooling_return"], schooling))
    log_wage = log_wage + np.dot(params["experience_return"], experience)
    log_wage = log_wage + np.dot(params["experience_curvature"], experience**2)
    later = functools.partial(future, terms, params["future"], period=period + 1)
    steps = np.eye(experience.size)
    values = [later(experience + step, schooling, after_school=0) for step in steps]
    cost = params["tuition"] * (schooling >= 12) + params["reentry_cost"] * (not enrolled)
    values.append(later(experience, schooling + 1, after_school=1) - cost)
    return log_wage, np.array(values) - later(experience, schooling, after_school=0)


def draw(rng, log_wage, wage_covariance, value, taste_covariance):
    """From means by row: the log offers, the values less home's, and the choices."""
    offers = log_wage + rng.normal(size=log_wage.shape) @ np.linalg.cholesky(wage_covariance).T
    values = value + rng.normal(size=value.shape) @ np.linalg.cholesky(taste_covariance).T
    values[:, :-1] += np.exp(offers)
    return offers, values, np.column_stack([values, np.zeros(len(values))]).argmax(axis=1)


def likelihood(log_wage, wage_covariance, value, taste_covariance, choice, wage, nodes=10):
    """Of one row: Gauss-Hermite over the unseen wages, of SciPy's normal distribution function."""
    jobs, covariance, density = log_wage.size, np.array(wage_covariance), 1.0
    unseen, centre = list(range(jobs)), log_wage.copy()
    if not np.isnan(wage):
        variance = covariance[choice, choice]
        density = stats.lognorm(np.sqrt(variance), scale=np.exp(centre[choice])).pdf(wage)
        centre += covariance[choice] / variance * (np.log(wage) - centre[choice])
        covariance = covariance - np.outer(covariance[choice], covariance[choice]) / variance
        unseen.remove(choice)
    points, weights = special.roots_hermitenorm(nodes)
    index = np.array(list(itertools.product(range(nodes), repeat=len(unseen))))
    offers = np.tile(centre, (len(index), 1))
    offers[:, unseen] += points[index] @ np.linalg.cholesky(covariance[np.ix_(unseen, unseen)]).T
    less_home = np.eye(jobs + 2, jobs + 1)
    contrast = np.delete(less_home, choice, axis=0) - less_home[choice]
    leads = (value + np.exp(offers) @ np.eye(jobs, jobs + 1)) @ contrast.T
    tastes = stats.multivariate_normal(cov=contrast @ taste_covariance @ contrast.T, seed=0)
    return density * (weights / weights.sum())[index].prod(axis=1) @ tastes.cdf(-leads)


def _both_below(h, k, rho):
    """The bivariate normal distribution function, by Owen's T."""
    root = np.sqrt(1 - rho**2)
    owen = special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
    return (special.ndtr(h) + special.ndtr(k) - (h * k < 0)) / 2 - owen


def one_occupation_likelihood(intercept, variance, work, school, taste_covariance, choice, wage):
    """Of one row, on a grid of the wage's intercept and variance and of the value of school."""
    contrast = np.delete(np.eye(3, 2), choice, axis=0) - np.eye(3, 2)[choice]
    covariance = contrast @ taste_covariance @ contrast.T
    sd = np.sqrt(covariance.diagonal())

    def given(offer):
        h, k = (
            -(a * (offer + work) + b * school) / s for (a, b), s in zip(contrast, sd, strict=True)
        )
        return _both_below(h, k, covariance[0, 1] / sd.prod())

    if not np.isnan(wage):
        return stats.lognorm(np.sqrt(variance), scale=np.exp(intercept)).pdf(wage) * given(wage)
    points, weights = special.roots_hermitenorm(24)
    offers = (np.exp(intercept + np.sqrt(variance) * z) for z in points)
    return sum(w * given(offer) for w, offer in zip(weights / weights.sum(), offers, strict=True))


def optimal_career(program, rng, draws):
    """Keane and Wolpin's career, by recursion with plain Monte Carlo.

    Returns its value, and its expected years in each occupation, in school and at home.
    """

    @functools.cache
    def ahead(period, schooling, a, b, enrolled):
        if period > program.periods:
            return np.zeros(5)
        payoffs = rng.multivariate_normal(np.zeros(4), program.shock_covariance, draws)
        log_wage = np.add(program.wage_intercept, np.multiply(program.schooling_return, schooling))
        log_wage += np.dot(program.experience_return, [a, b])
        log_wage += np.dot(program.experience_curvature, [a * a, b * b])
        cost = program.tuition * (schooling >= 12) + program.reentry_cost * (not enrolled)
        may_study = schooling < program.max_schooling
        payoffs[:, :2] = np.exp(log_wage + payoffs[:, :2])
        payoffs[:, 2] += program.school_payoff - cost if may_study else -np.inf
        payoffs[:, 3] += program.home_payoff
        later = np.array(
            [
                ahead(period + 1, schooling, a + 1, b, False),
                ahead(period + 1, schooling, a, b + 1, False),
                ahead(period + 1, schooling + 1, a, b, True) if may_study else np.zeros(5),
                ahead(period + 1, schooling, a, b, False),
            ]
        )
        values = payoffs + program.discount * later[:, 0]
        chosen = np.bincount(values.argmax(axis=1), minlength=4) / draws
        return np.append(values.max(axis=1).mean(), chosen + chosen @ later[:, 1:])

    return ahead(1, program.initial_schooling, 0, 0, True)


def careers(rng, terms, params, people, periods, schooling, ability=0.0, habit=0.0):
    """A panel under the polynomial rule, or with two things that the model leaves out.

    ``ability`` is the sd of a person's own constant in every log wage, and ``habit`` is added to
    the value of last period's choice.
    """
    jobs, everyone, frames = len(params["wage_intercept"]), np.arange(people), []
    years, own = np.zeros((people, jobs + 2), int), rng.normal(0, ability, (people, 1))
    last = np.full(people, jobs)
    for period in range(1, periods + 1):
        states = np.column_stack([years[:, : jobs + 1], last == jobs])
        distinct, at = np.unique(states, axis=0, return_inverse=True)
        each = [means(terms, params, x[:jobs], schooling + x[-2], period, x[-1]) for x in distinct]
        log_wage, value = (np.array(x)[at] for x in zip(*each, strict=True))
        again = habit * (last[:, None] == np.arange(jobs + 2)) * (period > 1)
        value += again[:, :-1] - again[:, -1:]
        wages, tastes = params["wage_covariance"], params["taste_covariance"]
        offers, _, last = draw(rng, log_wage + own, wages, value, tastes)
        wage = np.where(last < jobs, np.exp(offers[everyone, np.minimum(last, jobs - 1)]), np.nan)
        columns = {"id": everyone, "period": period, "choice": last + 1, "wage": wage}
        frames.append(pd.DataFrame(columns | {"schooling": schooling + years[:, jobs]}))
        years[everyone, last] += 1
    return pd.concat(frames, ignore_index=True)
