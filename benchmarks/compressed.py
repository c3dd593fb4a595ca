"""The strongest plain PyMC models that we can write. None has a latent variable, and each replaces
its data by sufficient statistics and a few weighted points, so its cost does not grow with them."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.polynomial import chebyshev, legendre
from pymc.distributions.dist_math import normal_lcdf


def weighted_points(x, count, sizes=1.0, ends=None):
    """Σ size × f(x) is weights @ f(points), as far as a polynomial interpolates f."""
    low, high = ends or (x.min(), x.max())
    points = chebyshev.chebpts1(count)
    sums = (sizes * chebyshev.chebvander((2 * x - low - high) / (high - low), count - 1).T).sum(1)
    weights = np.linalg.solve(chebyshev.chebvander(points, count - 1).T, sums)
    return (low + high + (high - low) * points) / 2, weights


def log_cdf(z):
    return normal_lcdf(0.0, 1.0, z)


def productivity(wage, sample="offers", xp=pt):
    """Koop's productivity model at κ = 2: its log likelihood, given r, μ and σ."""
    logs, counts = weighted_points(np.log(wage), 24)
    w, (nodes, weights) = np.exp(logs)[:, None], legendre.leggauss(20)
    if xp is pt:
        softplus, log_phi = pt.softplus, log_cdf
    else:
        from jax.nn import softplus
        from jax.scipy.special import log_ndtr as log_phi

    def log_likelihood(r, mean, sd):
        least = xp.log((9 * w - r) / 8)
        width = sd * (softplus((mean - least) / sd) + 6)
        log_p = least + width * (nodes + 1) / 2
        p = xp.exp(log_p)
        density = xp.exp(-(((log_p - mean) / sd) ** 2) / 2) / xp.sqrt((p - r) * (p - w))
        density *= (p - r) / (p - w) if sample == "earnings" else 1.0
        total = counts @ xp.log((width * density) @ weights)
        return total - wage.size * (xp.log(sd) + log_phi((mean - xp.log(r)) / sd))

    return log_likelihood


def koops_priors(wage):
    r = pm.Truncated(
        "reservation_wage", pm.LogNormal.dist(5, 2**0.5), upper=wage.min(), initval=0.9 * wage.min()
    )
    sd = pm.Deterministic("log_productivity_sd", pm.Gamma("precision", 0.5, 0.5) ** -0.5)
    return r, pm.Normal("log_productivity_mean", 6, 2**0.5), sd


def productivity_in_pymc(wage, sample):
    with pm.Model() as model:
        pm.Potential("wages", productivity(wage, sample)(*koops_priors(wage)))
    return model


def productivity_in_numpyro(wage, sample):
    import jax.numpy as jnp
    import numpyro
    import numpyro.distributions as dist

    log_r = numpyro.sample("log_r", dist.TruncatedNormal(5, 2**0.5, high=np.log(wage.min())))
    r = numpyro.deterministic("reservation_wage", jnp.exp(log_r))
    mean = numpyro.sample("log_productivity_mean", dist.Normal(6, 2**0.5))
    precision = numpyro.sample("precision", dist.Gamma(0.5, 0.5))
    sd = numpyro.deterministic("log_productivity_sd", precision**-0.5)
    numpyro.factor("wages", productivity(wage, sample, jnp)(r, mean, sd))


def flinn_heckman(people, error):
    """With α = 1/2 and exact wages, or with α = 1 and an error. The types are in ``job_type``."""
    jobs, searchers = people[people["employed"]], people[~people["employed"]]
    types = jobs.groupby("job_type" if error else np.zeros(len(jobs)))
    counts, tenures = types.size().to_numpy(), types["job_duration"].sum().to_numpy()
    scale, lowest = jobs["wage"].median(), jobs["wage"].min()
    origin = 0 if error else lowest / 2
    rules = [weighted_points(np.log(x.to_numpy() - origin), 16) for _, x in types["wage"]]
    wages, weights = origin + np.exp([x for x, _ in rules]).T, np.transpose([x for _, x in rules])
    shape = (counts.size,) if error else ()
    with pm.Model() as model:
        arrival = pm.LogNormal("arrival", np.log(0.3), 2, shape=shape, initval=np.full(shape, 0.3))
        layoff = pm.LogNormal("layoff_rate", np.log(0.03), 2, shape=shape)
        means, sds = pm.Normal.dist(np.log(scale), 1), pm.LogNormal.dist(np.log(0.5), 0.75)
        reservation = np.log(0.4 * scale), 1
        if error:  # The data pin down the reports' mean and sd, so NUTS moves in those.
            total = pm.HalfFlat("total", shape=shape, initval=np.full(shape, 0.4))
            s = pm.Deterministic("error_sd", pm.Uniform("share") * total.min())
            sd = pm.Deterministic("log_match_sd", pt.sqrt(total**2 - s**2))
            mean = pm.Deterministic("log_match_mean", pm.Flat("centre", shape=shape) + s**2 / 2)
            prior = (pm.logp(means, mean) + pm.logp(sds, sd) + pt.log(total / sd)).sum()
            prior += pm.logp(pm.LogNormal.dist(np.log(0.15), 0.75), s) + pt.log(total.min())
            pm.Potential("prior", prior)
            r = pm.LogNormal("reservation_wage", *reservation, initval=lowest)
            z = np.log(wages) + s**2 / 2
            cut = ((sd**2 * z + s**2 * mean) / total**2 - pt.log(r)) * total / (sd * s)
            density = pm.logp(pm.Normal.dist(mean, total), z) + log_cdf(cut)
        else:
            mean, sd = (
                model.register_rv(means, "log_match_mean"),
                model.register_rv(sds, "log_match_sd"),
            )
            prior = pm.LogNormal.dist(*reservation)
            r = pm.Truncated("reservation_wage", prior, upper=lowest, initval=0.8 * lowest)
            density = pm.logp(pm.LogNormal.dist(mean, sd), 2 * wages - r)
        hiring = arrival * pt.exp(log_cdf((mean - pt.log(r)) / sd))
        searching = (
            len(searchers) * pt.log(hiring.sum()) - hiring.sum() * searchers["duration"].sum()
        )
        working = (counts * pt.log(arrival) - layoff * tenures).sum() + (weights * density).sum()
        pm.Potential(
            "people", searching + working - len(people) * pt.log1p((hiring / layoff).sum())
        )
    return model


def job_ladder(panel, knots):
    """Five points in each stretch between knots stand for the wages in it."""
    knots, employed = np.log(knots), panel["employed"].to_numpy()
    wage, next_wage = (np.log(panel[name].to_numpy()) for name in ("wage", "next_wage"))
    ends = np.r_[np.nanmin([wage, next_wage]), knots, np.nanmax([wage, next_wage])]

    def summed(x, sizes=1.0):
        place = np.where(np.isnan(x), -1, np.searchsorted(knots, x))
        sizes = np.broadcast_to(sizes, x.shape)
        each = [(place == k, tuple(ends[k : k + 2])) for k in range(knots.size + 1)]
        rules = [weighted_points(x[who], 5, sizes[who], limits) for who, limits in each]
        return np.moveaxis(rules, 1, 0)

    (points, held), (_, offered) = summed(wage), summed(next_wage)
    exposure, origins = summed(wage, panel["job_duration"])[1], np.r_[knots[0], knots]
    with pm.Model() as model:
        arrival = pm.LogNormal("arrival", np.log(0.3), 2)
        meeting = pm.LogNormal("employed_arrival", np.log(0.1), 2)
        layoff, forced = (
            pm.LogNormal(x, np.log(0.03), 2) for x in ("layoff_rate", "reallocation_rate")
        )
        shape = pm.Normal("wage_shape", 0, 1.5, shape=knots.size - 1, initval=np.full(8, 0.01))
        lower, upper = (pm.LogNormal(x, np.log(5), 1.5) for x in ("lower_tail", "upper_tail"))
        slopes = pt.concatenate([[lower], shape / np.diff(knots), [-upper]])[:, None]
        heights = (np.tri(knots.size + 1, knots.size - 1, -2) @ shape)[:, None]
        spans = pt.concatenate([[1 / lower], np.diff(knots) * pt.expm1(shape) / shape, [1 / upper]])
        masses = pt.exp(heights[:, 0]) * spans
        before = np.tri(knots.size + 1, k=-1)
        before[0, 0] = 1
        rise, kappa = slopes * (points - origins[:, None]), meeting / (layoff + forced)
        rank = (
            (before @ masses)[:, None] + pt.exp(heights) * pt.expm1(rise) / slopes
        ) / masses.sum()
        crowding = 1 + kappa * rank
        wages = (held + offered) * (heights + rise - pt.log(masses.sum()))
        wages += offered * (pt.log1p(kappa) - 2 * pt.log(crowding))
        wages -= exposure * (layoff + forced + meeting * (1 - rank) / crowding)
        events = [
            (employed.sum() + panel["completed"].sum(), arrival),
            ((~employed).sum() + (panel["destination"] == "unemployment").sum(), layoff),
            ((next_wage > wage).sum(), forced + meeting),
            ((next_wage <= wage).sum(), forced),
            (-len(panel), arrival + layoff),
        ]
        moves = sum(count * pt.log(rate) for count, rate in events)
        pm.Potential("people", wages.sum() + moves - arrival * panel["duration"].sum())
    return model
