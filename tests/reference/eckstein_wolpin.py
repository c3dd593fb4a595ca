"""Eckstein and Wolpin (1990), equation by equation, and an economy of individual agents."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from scipy import integrate, optimize, special, stats

REGULAR = {
    "leisure": [100.0, 150.0, 220.0],
    "shares": [0.5, 0.3, 0.2],
    "log_productivity_mean": 5.6,
    "log_productivity_sd": 0.35,
    "alpha": 0.3,
    "exit_rate": 0.01,
    "discount": 0.98,
}
# Table VI. The printed mean of 6.03 is too rounded to give Table VIII.
PUBLISHED_DURATIONS = {
    "leisure": [100.0, 259, 418, 577, 737, 896, 1055],
    "shares": stats.binom.pmf(range(7), 6, 0.332),
    "log_productivity_mean": 6.0325,
    "log_productivity_sd": 0.0095,
    "alpha": 0.0625,
    "exit_rate": 1.94e-8,
    "discount": 0.999,
}
PUBLISHED_WAGES = {
    "leisure": [27.2, 56.3, 77.9, 103, 130, 152, 154],
    "shares": stats.binom.pmf(range(7), 6, 0.396),
    "log_productivity_mean": 5.19,
    "log_productivity_sd": 0.0171,
    "alpha": 0.0155,
    "exit_rate": 0.121e-17,
    "discount": 0.999,
}


def params_of(economy):
    """What a model takes as parameters. The discount factor and the policies are its options."""
    options = "discount", "benefit", "minimum_wage", "matching_exponent"
    return {n: x for n, x in economy.items() if n not in options}


def random_economy(rng, types=None):
    """2 to 10 types, σ from 0.005 to 1, a quarter with no exit, some with either policy."""
    types = types or rng.integers(2, 11)
    leisure = np.sort(100 * rng.lognormal(0, rng.uniform(0.1, 1), types))
    sd = np.exp(rng.uniform(np.log(0.005), 0))
    mean = np.log(rng.choice(leisure)) + rng.normal(0, rng.choice([sd, 0.5]))
    return {
        "leisure": leisure,
        "shares": rng.dirichlet(np.ones(types)),
        "log_productivity_mean": mean,
        "log_productivity_sd": sd,
        "alpha": 10 ** rng.uniform(-2, 0),
        "exit_rate": 10 ** rng.uniform(-10, -1) * (rng.random() < 0.75),
        "discount": 1 - 10 ** rng.uniform(-3, -1),
        "benefit": rng.uniform(0, 50) * (rng.random() < 0.3),
        "minimum_wage": np.exp(mean + sd * rng.uniform(-4, 4)) * (rng.random() < 0.3),
    }


def best_response(e, log_cutoffs):
    """γ and p by (11) and (12), wages by (5), and then the log cutoffs that firms would choose."""
    z, tau, floor = np.asarray(e["leisure"]), e["exit_rate"], e.get("minimum_wage", 0.0)
    tail = special.log_ndtr((e["log_productivity_mean"] - log_cutoffs) / e["log_productivity_sd"])
    above, log_active = np.exp(tail - tail[0]), e.get("matching_exponent", 2) * tail[0]
    gamma, p = above - np.append(above[1:], 0), e["alpha"] * np.exp(log_active)

    patience, wages = e["discount"] * (1 - tau), np.zeros(z.size)
    for j in reversed(range(z.size)):
        rates = patience * p * gamma[j + 1 :]
        flow = (1 - patience) * (z[j] + e.get("benefit", 0.0)) + rates @ wages[j + 1 :]
        wages[j] = max(flow / (1 - patience + rates.sum()), floor)

    log_hazard = np.log(e["alpha"]) + log_active + tail - tail[0]
    log_outflow = np.logaddexp(np.log(tau) if tau else -np.inf, np.log1p(-tau) + log_hazard)
    own = np.log(e["shares"]) - log_outflow  # The terms of (10).

    # The productivity above which wage k earns more than wage i, by (8). Row 0 is staying out.
    beats = np.full((z.size + 1, z.size), -np.inf)
    beats[0] = wages
    for i in range(z.size - 1):
        ratio = np.logaddexp.reduce(own[: i + 1]) - np.logaddexp.accumulate(own[i + 1 :])
        beats[i + 1, i + 1 :] = wages[i + 1 :] + (wages[i + 1 :] - wages[i]) * np.exp(ratio)
    chosen = [beats[: j + 1, j:].max(axis=0).min() for j in range(z.size)]
    return gamma, p, wages, np.log(chosen)


def residual(e, gamma, p, wages, cutoffs):
    """The largest error in any equation: absolute in probabilities, and relative in money."""
    right = best_response(e, np.log(cutoffs))
    errors = gamma - right[0], p - right[1], wages / right[2] - 1, np.log(cutoffs) - right[3]
    return np.abs(np.hstack(errors)).max()


def spell_probability(hazards, shares, tau, least, most, closed):
    """(21), summed over a group of durations. A censored spell takes the mean."""
    d = np.arange(least, most + 1)[:, None]
    waited = (1 - hazards) ** d * (1 - tau) ** np.maximum(d - 1, 0)
    if closed == "hired":
        return (waited * np.where(d > 0, 1 - tau, 1) * hazards @ shares).sum()
    return (waited @ shares).sum() * (tau if closed == "exited" else 1 / d.size)


def joint_density(p, gamma, shares, tau, wages, sds, least, most, wage):
    """(23), as a density of the wage."""
    total, errors = 0.0, stats.lognorm.pdf(wage, sds, scale=wages)
    for j, share in enumerate(shares):
        staying = (1 - tau) * (p * gamma[:j].sum() + 1 - p)
        waiting = sum(staying**d for d in range(least, most + 1))
        total += share * waiting * p * (gamma[j:] @ errors[j:])
    return total


def search(rng, n, p, gamma, shares, tau, periods):
    """Offer by offer: each worker's duration, how the spell closed, and the wage level taken."""
    kind = rng.choice(len(shares), n, p=shares)
    duration, closed, level = np.full(n, periods), np.full(n, "censored"), np.full(n, -1)
    for t in range(periods):
        gone = (closed == "censored") & (rng.random(n) < tau) & (t > 0)
        duration[gone], closed[gone] = t, "exited"
        offer = np.searchsorted(np.cumsum(gamma)[:-1], rng.random(n))
        takes = (closed == "censored") & (rng.random(n) < p) & (offer >= kind)
        duration[takes], closed[takes], level[takes] = t, "hired", offer[takes]
    return duration, closed, level


def live(rng, e, wages, cutoffs, workers=10_000, firms=100_000):
    """Whole lives, offer by offer. Only the firms' rule is given: workers work out their own.

    Returns the active firms' productivity and wage level, and totals for each worker.
    """
    productivity = rng.lognormal(e["log_productivity_mean"], e["log_productivity_sd"], firms)
    level = np.searchsorted(cutoffs, productivity, side="right") - 1
    productivity, level = productivity[level >= 0], level[level >= 0]
    p, tau = e["alpha"] * (level.size / firms) ** e.get("matching_exponent", 2), e["exit_rate"]
    offers = np.bincount(level, minlength=len(wages)) / level.size

    def gain_from_search(wage, flow):  # (2) and (3).
        patience = e["discount"] * (1 - tau)
        return flow + patience * p * (offers @ np.maximum(wages - wage, 0)) / (1 - patience) - wage

    leisure = np.asarray(e["leisure"])
    flows = leisure + e.get("benefit", 0)
    reservation = np.array([optimize.brentq(gain_from_search, 0, 1e5, (x,)) for x in flows])

    # Each type is just indifferent to its own wage, so a finite sample of firms must not tip it.
    kind = rng.choice(leisure.size, workers, p=e["shares"])
    least, life = reservation[kind] * (1 - 2e-3), rng.geometric(tau, workers)
    now, employer = np.zeros(workers, np.int64), np.full(workers, -1)
    looking = np.flatnonzero(least <= wages[level.max()])
    while looking.size:
        now[looking] += rng.geometric(p, looking.size)
        looking = looking[now[looking] <= life[looking]]
        met = rng.integers(level.size, size=looking.size)
        takes = wages[level[met]] >= least[looking]
        employer[looking[takes]] = met[takes]
        looking = looking[~takes]
    hired = employer >= 0
    waited = np.where(hired, now - 1, life)
    output = (life - waited) * productivity[employer]
    return SimpleNamespace(
        productivity=productivity,
        level=level,
        arrival=p,
        reservation=reservation,
        kind=kind,
        life=life,
        waited=waited,
        hired=hired,
        accepted=level[employer[hired]],
        output=output,
        utility=output + waited * leisure[kind],
    )


def welfare_by_sums(e, wages, cutoffs):
    """(17) and (18) per worker, with the integrals by quadrature."""
    gamma, p, _, _ = best_response(e, np.log(cutoffs))
    mu, sd, tau = e["log_productivity_mean"], e["log_productivity_sd"], e["exit_rate"]
    hazards = p * np.cumsum(gamma[::-1])[::-1]
    outflow = tau + (1 - tau) * hazards
    ends = np.minimum(np.append((np.log(cutoffs) - mu) / sd, 40), 40)
    supply = np.cumsum(np.array(e["shares"]) * p / outflow) / stats.norm.sf(ends[0])
    output = [
        integrate.quad(lambda x: np.exp(mu + sd * x) * stats.norm.pdf(x), a, b)[0]
        for a, b in pairwise(ends)
    ]
    return supply @ output, (
        np.multiply(e["leisure"], e["shares"]) * tau * (1 - hazards) / outflow
    ).sum()


def solve(e):
    """By damped iteration, which suffices when productivity is well spread."""
    log_cutoffs = np.log(np.asarray(e["leisure"]))
    for _ in range(2000):
        gamma, p, wages, chosen = best_response(e, log_cutoffs)
        if np.abs(chosen - log_cutoffs).max() < 1e-9:
            return gamma, p, wages
        log_cutoffs = (log_cutoffs + chosen) / 2
    raise AssertionError("The iteration did not converge.")


def steady_state(e, periods=20_000):
    """Every outcome of the equilibrium that ``solve`` finds, by summing over durations."""
    gamma, p, wages = solve(e)
    accepts, d = np.cumsum(gamma[::-1])[::-1], np.arange(periods)[:, None]
    hires = np.array(e["shares"]) * p * accepts * ((1 - p * accepts) * (1 - e["exit_rate"])) ** d
    taken = np.cumsum((gamma * wages)[::-1])[::-1] / accepts
    active = stats.lognorm.sf(
        wages[0], e["log_productivity_sd"], 0, np.exp(e["log_productivity_mean"])
    )
    firms = stats.lognorm(e["log_productivity_sd"], scale=np.exp(e["log_productivity_mean"]))
    output, leisure = welfare_by_sums(e, wages, firms.isf(active * np.minimum(accepts, 1)))
    return {
        "arrival": p,
        "mean_duration": (d * hires).sum() / hires.sum(),
        "unemployment": 1 - hires.sum(),
        "lowest_wage": wages[0],
        "mean_offer": gamma @ wages,
        "mean_accepted": hires.sum(axis=0) @ taken / hires.sum(),
        "output": output,
        "leisure_value": leisure,
        "welfare": output + leisure,
    }
