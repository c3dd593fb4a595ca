"""Models as a user writes them, sampled at PyMC's defaults, against posteriors on a grid.

Only the seed is set, and the progress bar turned off. Each model is also compared with the exact
posterior of a slightly wrong one, to show that the comparison can fail.
"""

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import laborzoo as lz
from tests.checks import Z, z_of_mean
from tests.reference import koop, mccall, parts


def sample():
    idata = pm.sample(random_seed=1, progressbar=False)
    rhat = max(float(each.max()) for each in az.rhat(idata).data_vars.values())
    print(f"R-hat {rhat:.4f}, {int(idata.sample_stats.diverging.sum())} divergences")
    assert not idata.sample_stats.diverging.any()
    assert rhat < 1.01
    return idata.posterior


def distance(log_posterior, *pairs):
    """The largest z of a mean or a variance, for (draws, values on the grid) pairs."""
    weights, scores = special.softmax(log_posterior), []
    for draws, grid in pairs:
        mean, draws = (weights * grid).sum(), np.asarray(draws)
        variance = (weights * (grid - mean) ** 2).sum()
        scores += [z_of_mean(draws, mean), z_of_mean((draws - mean) ** 2, variance)]
    return np.abs(scores).max()


def check(distance_at, right, wrong):
    found = distance_at(right)
    print(f"largest z {found:.1f}")
    assert found < Z < distance_at(wrong)


def around(draws, points):
    """A grid that reaches well past the draws."""
    return float(draws.mean()) + float(draws.std()) * np.linspace(-5.5, 5.5, points)


def from_a_bound(draws, bound, points):
    """Midpoints, crowded at the bound, with the logs of their weights."""
    u, reach = (np.arange(points) + 0.5) / points, draws - bound
    reach = 1.5 * float(reach.max() if reach.mean() > 0 else reach.min())
    return bound + reach * u**2, np.log(u * abs(reach))


@pytest.mark.slow
def test_wages_in_four_regions():
    men = lz.datasets.load("cps1988").query("parttime == 'no' and experience <= 5")
    region, names = men.region.factorize()
    with pm.Model(coords={"region": names}):
        centre = pm.Normal("centre", 4, 1)
        r = lz.Below("r", pm.LogNormal.dist(centre, 0.5), men.wage, by=region, dims="region")
        firms = pm.LogNormal.dist(pm.Normal("mu", 6, 1), pm.HalfNormal("sd", 1))
        lz.MixedEquilibriumWage(
            "wage", r[region], firms, kappa=2, sample="earnings", observed=men.wage
        )
        draws = sample()

    # Given the three shared parameters, each region's r is an integral of its own.
    mu, sd, centre = np.ix_(around(draws.mu, 13), around(draws.sd, 13), around(draws.centre, 25))

    def distance_at(kappa):
        shared = stats.norm.logpdf(mu, 6, 1) - sd**2 / 2 + stats.norm.logpdf(centre, 4, 1)
        grids, joints = [], []
        for g in range(4):
            wages, counts = np.unique(men.wage[region == g], return_counts=True)
            r, log_weights = from_a_bound(draws.r[..., g], wages[0], 24)
            total = np.vectorize(
                lambda *x, w=wages, n=counts: n @ parts.earnings_log_density(w, *x, kappa)
            )(r, mu[..., None], sd[..., None])
            grids.append(r)
            joints.append(total + log_weights + parts.lognormal(centre[..., None], 0.5).logpdf(r))
        regions = [special.logsumexp(joint, axis=-1) for joint in joints]
        shared = shared + sum(regions)
        own = (
            distance((shared - regions[g])[..., None] + joints[g], (draws.r[..., g], grids[g]))
            for g in range(4)
        )
        return max(distance(shared, (draws.mu, mu), (draws.sd, sd), (draws.centre, centre)), *own)

    check(distance_at, 2.0, 2.1)


def test_the_basic_model_in_several_markets():
    rng, market = np.random.default_rng(1), np.repeat([0, 1, 2], [30, 200, 1000])
    truth = np.array([[80, 100, 150], [300, 420, 500]])[:, market]
    wage = koop.draw_offers(rng, *truth, 2.0, market.size)
    with pm.Model(coords={"market": ["small", "middling", "large"]}):
        r = lz.Below("r", pm.LogNormal.dist(4.5, 0.5), wage, by=market, dims="market")
        least = lz.least_productivity(wage, r[market], kappa=2)
        p = lz.Above("p", pm.LogNormal.dist(6, 0.5), least, by=market, dims="market")
        lz.EquilibriumWage("wage", r[market], p[market], kappa=2, observed=wage)
        draws = sample()

    def in_market(g, power):
        own, r_draws, p_draws = wage[market == g], draws.r[..., g], draws.p[..., g]
        r, by_r = (x[:, None] for x in from_a_bound(r_draws, own.min(), 80))
        room, by_p = from_a_bound(p_draws - (9 * own.max() - r_draws) / 8, 0, 80)
        p = (9 * own.max() - r) / 8 + room
        likelihood = -power * np.log((p - r)[..., None] * (p[..., None] - own)).sum(axis=-1)
        prior = parts.lognormal(4.5, 0.5).logpdf(r) + parts.lognormal(6, 0.5).logpdf(p)
        return distance(likelihood + prior + by_r + by_p, (r_draws, r), (p_draws, p))

    check(lambda power: max(in_market(g, power) for g in range(3)), 0.5, 0.6)


def test_mccall_with_weibull_offers_and_censored_spells():
    weeks, wage = mccall.live(np.random.default_rng(1), stats.weibull_min(2, scale=5), 2, 0.2, 400)
    completed, weeks, wage = weeks <= 12, np.minimum(weeks, 12), wage[weeks <= 12]
    with pm.Model():
        offers = pm.Weibull.dist(pm.LogNormal("shape", 0.7, 0.3), pm.LogNormal("scale", 1.5, 0.5))
        arrival = pm.Beta("arrival", 2, 4)
        most = lz.greatest_income(np.sort(wage)[:5], offers, arrival, 0.9, separation=0.02)
        income = lz.Below("income", pm.Normal.dist(0, 2), most)
        r = lz.custom_ops.reservation_wage(offers, income, arrival, 0.9, separation=0.02)
        hazard = arrival * pt.exp(pm.logccdf(offers, pm.Deterministic("r", r)))
        lz.Spell("weeks", hazard, completed=completed, observed=weeks)
        pm.Truncated("wage", offers, lower=r, observed=wage)
        draws = sample()

    # The grid is in r, so the income's density takes the Jacobian 1 + kΠ.
    r, by_r = from_a_bound(draws.r, wage.min(), 30)
    axes = (np.exp(around(np.log(draws[name]), 45)) for name in ("shape", "scale", "arrival"))
    shape, scale, arrival, r = np.ix_(*axes, r)

    def distance_at(exits):
        share, weight = np.exp(-((r / scale) ** shape)), 0.9 * arrival / (1 - 0.9 * 0.98)
        surplus = (
            scale * special.gamma(1 + 1 / shape) * special.gammaincc(1 / shape, -np.log(share))
        )
        income, hazard = r - weight * surplus, arrival * share
        total = exits * np.log(hazard) + (weeks.sum() - exits) * np.log1p(-hazard)
        total += stats.weibull_min.logpdf(wage, shape, scale=scale).sum(axis=-1, keepdims=True)
        total += np.log1p(weight * share) - wage.size * np.log(share) + by_r
        total += stats.norm.logpdf(np.log(shape), 0.7, 0.3) + stats.norm.logpdf(income, 0, 2)
        total += stats.norm.logpdf(np.log(scale), 1.5, 0.5)
        total += stats.beta.logpdf(arrival, 2, 4) + np.log(arrival)
        grids = {"shape": shape, "scale": scale, "arrival": arrival, "r": r, "income": income}
        return distance(total, *((draws[name], grid) for name, grid in grids.items()))

    check(distance_at, completed.sum(), completed.size)


def test_search_with_job_loss_and_risk_aversion():
    rng, offers = np.random.default_rng(1), parts.lognormal(0.5, 0.4)
    wages = offers.ppf((np.arange(20) + 0.5) / 20)
    truth = parts.risk_averse_search(0.6, 2.0, wages, 0.4, 0.03, 0.99)
    weeks, asked = (
        rng.geometric(0.4 * offers.sf(truth), 200),
        rng.lognormal(np.log(truth), 0.2, 200),
    )

    def bellman(values, aversion, arrival):
        utility = (np.append(wages, 0.6) ** (1 - aversion) - 1) / (1 - aversion)
        employed, unemployed = values[:-1], values[-1]
        searching = arrival * pt.maximum(employed, unemployed).mean() + (1 - arrival) * unemployed
        return utility + 0.99 * pt.concatenate([0.97 * employed + 0.03 * unemployed, [searching]])

    with pm.Model():
        aversion, arrival = pm.Gamma("aversion", 4, 2), pm.Beta("arrival", 2, 2)
        unemployed = lz.custom_ops.fixed_point(bellman, np.zeros(21), aversion, arrival)[-1]
        r = (1 + (1 - aversion) * (1 - 0.99) * unemployed) ** (1 / (1 - aversion))
        lz.Spell(
            "weeks", arrival * pt.exp(pm.logccdf(pm.LogNormal.dist(0.5, 0.4), r)), observed=weeks
        )
        pm.LogNormal("asked", pt.log(r), 0.2, observed=asked)
        draws = sample()

    aversion, arrival = np.ix_(around(draws.aversion, 40), around(draws.arrival, 40))

    def distance_at(separation):
        r = np.vectorize(lambda a, p: parts.risk_averse_search(0.6, a, wages, p, separation, 0.99))(
            aversion, arrival
        )[..., None]
        total = stats.geom.logpmf(weeks, arrival[..., None] * offers.sf(r))
        total = (total + parts.lognormal(np.log(r), 0.2).logpdf(asked)).sum(axis=-1)
        total += stats.gamma.logpdf(aversion, 4, scale=0.5) + stats.beta.logpdf(arrival, 2, 2)
        return distance(total, (draws.aversion, aversion), (draws.arrival, arrival))

    check(distance_at, 0.03, 0.035)
