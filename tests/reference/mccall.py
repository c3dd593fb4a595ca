"""The McCall model from its definitions, in plain NumPy and SciPy."""

import numpy as np
from scipy import integrate, optimize, special, stats


def offers_of(params):
    if "log_offer_mean" in params:
        return stats.lognorm(params["log_offer_sd"], scale=np.exp(params["log_offer_mean"]))
    return stats.gamma(params.get("offer_shape", 1.0), scale=1 / params["offer_rate"])


def surplus(offers, r):
    """E(w − r)⁺ as the integral of the survivor function, over log wages."""
    if r <= 0:
        return offers.mean() - r
    share = offers.sf(r)
    if share < 1e-250:
        return 0.0
    cuts = offers.isf(share * np.array([0.999, 0.5, 1e-2, 1e-5, 1e-10, 1e-20, 1e-40]))
    edges = np.log(np.sort(np.append(np.maximum(cuts, r), r)))
    edges = np.interp(np.arange(0, 7.01, 0.125), np.arange(8), edges)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    half = np.diff(edges)[:, None] / 2
    w = np.exp(edges[:-1, None] + half * (nodes + 1))
    return float((half * weights * w * offers.sf(w)).sum())


def reservation_wage(offers, income, arrival, discount):
    weight = discount / (1 - discount) * arrival

    def excess(r):
        return r - income - weight * surplus(offers, r)

    upper = max(income, offers.mean())
    while excess(upper) < 0:
        upper *= 2
    return optimize.brentq(excess, income, upper, xtol=1e-300, rtol=1e-15)


def value_iteration(probabilities, wages, income, arrival, discount):
    """Iterate on the value of holding each offer, as the textbooks do."""
    employed = wages / (1 - discount)
    value, unemployed = employed, 0.0
    for _ in range(int(40 / (1 - discount))):
        ahead = arrival * probabilities @ value + (1 - arrival) * unemployed
        unemployed = income + discount * ahead
        value = np.maximum(employed, unemployed)
    return (1 - discount) * unemployed


def reservation_wage_by_values(offers, income, arrival, discount, separation):
    """Iterate on the values of a job and of search. Returns the wage at which they are equal."""
    wages = offers.ppf((np.arange(20_000) + 0.5) / 20_000)
    wages[-1] += 20_000 * offers.mean() - wages.sum()  # The last one stands for the whole tail.
    wages = np.append(wages, 0.0)  # Never offered: with it the line reaches every wage.
    employed, unemployed = np.zeros(wages.size), 0.0
    for _ in range(int(20 / (1 - discount))):
        ahead = arrival * np.maximum(employed[:-1], unemployed).mean() + (1 - arrival) * unemployed
        employed = wages + discount * ((1 - separation) * employed + separation * unemployed)
        unemployed = income + discount * ahead
    return np.interp(unemployed, np.sort(employed), np.sort(wages))


def out_of_work(rng, offers, r, arrival, separation, n, periods):
    """Whether each of n workers, who find and lose jobs, is searching after so many periods."""
    searching = np.ones(n, bool)
    for _ in range(periods):
        hired = (rng.random(n) < arrival) & (offers.rvs(n, random_state=rng) >= r)
        searching = np.where(searching, ~hired, rng.random(n) < separation)
    return searching


def reported_density(offers, r, error_sd, report):
    """The joint density that an offer exceeds r and is reported as ``report``."""

    def integrand(u):
        return offers.pdf(np.exp(u)) * np.exp(u) * stats.norm.pdf(np.log(report), u, error_sd)

    lower = max(np.log(r) if r > 0 else -np.inf, np.log(report) - 40 * error_sd)
    grid = np.linspace(lower, max(lower, np.log(report)) + 12 * error_sd, 4001)
    height = integrand(grid)
    kept = np.flatnonzero(height > 1e-18 * height.max())
    ends = grid[max(kept[0] - 1, 0)], grid[min(kept[-1] + 1, 4000)]
    return integrate.quad(integrand, *ends, epsabs=0, epsrel=1e-11, limit=200)[0] / report


def log_likelihood(params, discount, duration, completed, wage):
    """One spell. The duration or the wage may be NaN."""
    offers = offers_of(params)
    r = reservation_wage(offers, params["income"], params["arrival"], discount)
    spell, total = stats.geom(params["arrival"] * offers.sf(r)), 0.0
    if not np.isnan(duration):
        total += spell.logpmf(duration) if completed else spell.logsf(duration)
    if np.isnan(wage):
        return total
    if "error_sd" in params:
        return total + np.log(reported_density(offers, r, params["error_sd"], wage) / offers.sf(r))
    return total + offers.logpdf(wage) - offers.logsf(r) if wage >= r else -np.inf


def live(rng, offers, r, arrival, n):
    """Searchers who meet offers period by period. Returns their durations and wages."""
    duration, wage = np.zeros(n), np.full(n, np.nan)
    while (searching := np.flatnonzero(np.isnan(wage))).size:
        duration[searching] += 1
        offer = offers.rvs(searching.size, random_state=rng)
        taken = (rng.random(searching.size) < arrival) & (offer >= r)
        wage[searching[taken]] = offer[taken]
    return duration, wage


def newton_reservation_wage(params, discount):
    """For arrays of parameters, from the textbook partial means."""
    offers, y = offers_of(params), params["income"]
    if "log_offer_mean" in params:
        mu, sd = params["log_offer_mean"], params["log_offer_sd"]
        weighted = offers_of({"log_offer_mean": mu + sd**2, "log_offer_sd": sd})
        mean = np.exp(mu + sd**2 / 2)
    else:
        weighted = offers_of(params | {"offer_shape": params.get("offer_shape", 1.0) + 1})
        mean = params.get("offer_shape", 1.0) / params["offer_rate"]
    kept = discount * (1 - params.get("separation", 0.0))
    weight, r = discount / (1 - kept) * params["arrival"], y + 0 * mean
    for _ in range(60):
        share = offers.sf(r)
        step = (y + weight * (mean * weighted.sf(r) - r * share) - r) / (1 + weight * share)
        r = r + step
        if np.abs(step).max() < 1e-7:
            return r
    raise AssertionError("the oracle did not converge")


def shifted(params, x):
    """The parameters of a searcher whose one covariate is x."""
    own = dict(params)
    if "arrival_effects" in params:
        odds = special.logit(params["arrival"]) + x * params["arrival_effects"]
        own["arrival"] = special.expit(odds)
    if "income_effects" in params:
        own["income"] = params["income"] + x * params["income_effects"]
    if "offer_rate_effects" in params:
        own["offer_rate"] = params["offer_rate"] * np.exp(x * params["offer_rate_effects"])
    return own


def weigh_the_prior(priors, discount, data, points):
    """Quasi-Monte Carlo over the prior: the points, and the log likelihood of each."""
    free = [name for name, prior in priors.items() if hasattr(prior, "ppf")]
    cube = stats.qmc.Sobol(len(free), rng=1).random(points)
    params = priors | {name: priors[name].ppf(u) for name, u in zip(free, cube.T, strict=True)}
    return {name: params[name] for name in free}, weigh(params, discount, data)


def weigh(params, discount, data):
    """The log likelihood of a frame, for numbers or arrays of parameters."""
    nodes, weights = np.polynomial.legendre.leggauss(24) if "error_sd" in params else ((), ())
    total = 0.0
    for x, group in data.groupby("x") if "x" in data else [(0, data)]:
        own = shifted(params, x)
        offers, r = offers_of(own), newton_reservation_wage(own, discount)
        accepted = offers.sf(r)
        if "duration" in data:
            exits = group["completed"].sum()
            total += special.xlogy(exits, own["arrival"] * accepted)
            total += special.xlog1py(group["duration"].sum() - exits, -own["arrival"] * accepted)
        for wage in group["wage"].dropna() if "wage" in data else ():
            if "error_sd" in params:
                sd = params["error_sd"]
                low = np.maximum(np.log(np.maximum(r, 1e-300) / wage) / sd, -6)
                half = np.maximum(6 - low, 1) / 2
                z = low + half * (nodes[:, None] + 1)
                terms = offers.pdf(wage * np.exp(sd * z)) * np.exp(sd * z - z * z / 2)
                density = half * (weights @ terms) / np.sqrt(2 * np.pi)
            else:
                density = offers.pdf(wage) * (wage >= r)
            with np.errstate(divide="ignore"):
                total += np.log(density / accepted)
    return total
