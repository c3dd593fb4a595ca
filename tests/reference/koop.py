"""Koop's (2002) models in plain NumPy and SciPy, from the paper's equations.

Nothing here is shared with laborzoo: integrals are adaptive, and run over p or the true wage.
"""

import math
from functools import cache

import numpy as np
from scipy import integrate, special, stats


def max_wage(r, p, kappa):
    beta = 1 / (1 + kappa)
    return beta**2 * r + (1 - beta**2) * p


def offer_pdf(w, r, p, kappa):
    """(2.2)."""
    if not (r <= w <= max_wage(r, p, kappa) and p > r):
        return 0.0
    return (1 + kappa) / (2 * kappa) / math.sqrt((p - r) * (p - w))


def offer_cdf(w, r, p, kappa):
    """(4.1)."""
    w = np.clip(w, r, max_wage(r, p, kappa))
    return (1 + kappa) / kappa * (1 - np.sqrt((p - w) / (p - r)))


def wage_at_rank(rank, r, p, kappa, sample):
    """The inverse of F or, for earnings, of G = F/(1 + κ(1−F))."""
    if sample == "earnings":
        rank = rank * (1 + kappa) / (1 + kappa * rank)
    return p - (p - r) * (1 - rank * kappa / (1 + kappa)) ** 2


def draw_offers(rng, r, p, kappa, n):
    return wage_at_rank(rng.random(n), r, p, kappa, "offers")


def normal_pdf(x, mean, sd):
    return math.exp(-0.5 * ((x - mean) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))


def quad(function, lower, upper, points=(), tolerance=1e-10, inner=False):
    """An ``inner`` integral may be over a sliver, where rounding defeats a relative tolerance."""
    if not lower < upper:
        return 0.0
    points = [x for x in points if lower < x < upper] or None
    return integrate.quad(
        function,
        lower,
        upper,
        points=points,
        epsabs=0,
        epsrel=tolerance,
        limit=500,
        full_output=inner,
    )[0]


def job_density(wage, params, sample="offers", spell=None, top_coded=False):
    """The density of a reported wage (or the chance of at least it) jointly with a job spell.

    ``spell`` is (duration, outcome), with outcome "censored", "unemployment", "job" or "ended".
    """
    r, kappa = params["reservation_wage"], params.get("kappa", 2.0)
    nested = "error_sd" in params and "productivity" not in params
    tolerance = 1e-7 if nested or top_coded else 1e-10

    def true_density(w, p):
        density, better = offer_pdf(w, r, p, kappa), 1 - float(offer_cdf(w, r, p, kappa))
        if sample == "earnings":
            density *= (1 + kappa) / (1 + kappa * better) ** 2
        if spell is not None:
            layoffs, moves = params["layoff_rate"], params["layoff_rate"] * kappa * better
            rate = {"censored": 1, "unemployment": layoffs, "job": moves, "ended": layoffs + moves}
            density *= rate[spell[1]] * math.exp(-(layoffs + moves) * spell[0])
        return density

    def given_productivity(p):
        h = max_wage(r, p, kappa)
        if "error_sd" in params:
            centre, sd = wage + params["error_mean"], params["error_sd"]
            report = (
                (lambda w: special.ndtr((w - centre) / sd))
                if top_coded
                else (lambda w: normal_pdf(w, centre, sd))
            )
            points = [centre + k * sd for k in (-8, -3, 0, 3, 8)]
            return quad(
                lambda w: true_density(w, p) * report(w), r, h, points, tolerance / 10, inner=True
            )
        if top_coded:
            return quad(lambda w: true_density(w, p), max(wage, r), h, inner=True)
        return true_density(wage, p)

    if "productivity" in params:
        return given_productivity(params["productivity"])
    mean, sd = params["log_productivity_mean"], params["log_productivity_sd"]
    cliff = math.log(r + max(wage - r, 0) / (1 - (1 + kappa) ** -2))
    lower = math.log(r) if nested else cliff
    points = [mean + k * sd for k in (-6, -2, 0, 2, 6)] + [cliff + x for x in (0, 1e-6, 1e-4, 1e-2)]
    if nested:
        edges = wage + params["error_mean"] + params["error_sd"] * np.array([-8, -3, 0, 3, 8])
        points += list(np.log(r + np.maximum(edges - r, 0) / (1 - (1 + kappa) ** -2)))
    total = quad(
        lambda x: normal_pdf(x, mean, sd) * given_productivity(math.exp(x)),
        lower,
        max(cliff, mean) + 10 * sd,
        points,
        tolerance,
    )
    return total / special.ndtr((mean - math.log(r)) / sd)


def _unit_rule(size):
    nodes, weights = special.roots_legendre(size)
    return (nodes + 1) / 2, weights / 2


def likelihood_by_draw(wage, top_coded, draws, sample):
    """``job_density`` for arrays of parameters, by fixed rules over a wage's rank in its market."""
    given = {name: x[:, None] for name, x in draws.items()}
    r, kappa = given["reservation_wage"], given.get("kappa", np.full((1, 1), 2.0))

    def reported(p):
        ranks, weights = _unit_rule(48)
        true_wage = wage_at_rank(ranks, r, p, kappa, sample)
        z = (true_wage - given["error_mean"] - wage) / given["error_sd"]
        if top_coded:
            return special.ndtr(z) @ weights
        return np.exp(-z * z / 2) @ weights / (draws["error_sd"] * math.sqrt(2 * math.pi))

    if "productivity" in given and "error_sd" in given:
        return reported(given["productivity"])
    if "productivity" in given:
        p = given["productivity"]
        better = 1 - offer_cdf(wage, r, p, kappa)
        climb = 1 + kappa * better if sample == "earnings" else None
        if top_coded:
            return (better if climb is None else 1 - (1 - better) / climb)[:, 0].clip(0)
        paid = (r <= wage) & (wage <= max_wage(r, p, kappa))
        density = paid * (1 + kappa) / (2 * kappa) / np.sqrt(np.abs((p - r) * (p - wage)))
        return (density if climb is None else density * (1 + kappa) / climb**2)[:, 0]

    mean, sd = given["log_productivity_mean"], given["log_productivity_sd"]
    lowest = (np.log(r) - mean) / sd
    if "error_sd" in given:
        width, total = np.maximum(lowest, 0) + 5 - lowest, 0.0
        for node, weight in zip(*_unit_rule(48), strict=True):
            z = lowest + width * node
            mass = weight * width * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            total += mass[:, 0] * reported(np.exp(mean + sd * z))
    else:  # At each rank, one productivity pays this wage. Low ranks matter, so go by their logs.
        nodes, weights = _unit_rule(96)
        ranks = np.exp(-16 * nodes)
        share = wage_at_rank(ranks, 0.0, 1.0, kappa, sample)
        p = r + np.maximum(wage - r, 0) / share
        z = (np.log(p) - mean) / sd
        if top_coded:
            terms = special.ndtr(-z)
        else:
            terms = (wage > r) * np.exp(-z * z / 2) / (p * sd * share * math.sqrt(2 * math.pi))
        total = terms @ (16 * ranks * weights)
    return total / special.ndtr(-lowest[:, 0])


def posterior_by_importance(wages, top_coded, sample, priors, proposals=None, power=10, runs=16):
    """(mean, sd) by variable, and the largest standard error of any of those, in sds.

    ``priors`` holds SciPy distributions. Quasi-random draws come from them, or from ``proposals``.
    """
    sources = priors | (proposals or {})
    rows, ties = np.unique(np.column_stack([wages, top_coded]), axis=0, return_counts=True)
    found = []
    for run in range(runs):
        u = stats.qmc.Sobol(len(priors), bits=52, rng=run).random_base2(power).T
        draws = {name: source.ppf(u[i]) for i, (name, source) in enumerate(sources.items())}
        ordered = draws.get("productivity", np.inf) > draws["reservation_wage"]
        draws = {name: x[ordered] for name, x in draws.items()}
        log_weight = sum(priors[n].logpdf(x) - sources[n].logpdf(x) for n, x in draws.items())
        for (wage, capped), count in zip(rows, ties, strict=True):
            log_weight += special.xlogy(count, likelihood_by_draw(wage, capped, draws, sample))
        values, weights = np.array([*draws.values()]), special.softmax(log_weight)
        means = values @ weights
        found.append([means, np.sqrt((values - means[:, None]) ** 2 @ weights)])
    means, sds = np.mean(found, axis=0)
    error = (stats.sem(found, axis=0) / sds).max()
    return dict(zip(priors, zip(means, sds, strict=True), strict=True)), error


def clusterings(items):
    """Every partition of a tuple."""
    if not items:
        yield []
        return
    for rest in clusterings(items[1:]):
        yield [items[:1], *rest]
        for i, block in enumerate(rest):
            yield [*rest[:i], items[:1] + block, *rest[i + 1 :]]


def dirichlet_likelihood_by_clusters(wages, params):
    """The likelihood's share from each number of clusters, by listing every clustering."""
    r, kappa, alpha = params["reservation_wage"], params.get("kappa", 2.0), params["concentration"]

    @cache
    def cluster(block):
        w = [wages[i] for i in block]
        if "productivity" in params:
            p, mean, sd = params["productivity"], params["error_mean"], params["error_sd"]
            return quad(
                lambda e: (
                    normal_pdf(e, mean, sd) * math.prod(offer_pdf(x + e, r, p, kappa) for x in w)
                ),
                r - min(w),
                max_wage(r, p, kappa) - max(w),
            )
        mean, sd = params["log_productivity_mean"], params["log_productivity_sd"]
        lower = math.log(r + (max(w) - r) / (1 - (1 + kappa) ** -2))
        return quad(
            lambda x: (
                normal_pdf(x, mean, sd) * math.prod(offer_pdf(y, r, math.exp(x), kappa) for y in w)
            ),
            lower,
            max(lower, mean) + 10 * sd,
        ) / special.ndtr((mean - math.log(r)) / sd)

    shares = np.zeros(len(wages) + 1)
    for blocks in clusterings(tuple(range(len(wages)))):
        shares[len(blocks)] += math.prod(
            alpha * math.factorial(len(b) - 1) * cluster(b) for b in blocks
        )
    return shares / math.prod(alpha + i for i in range(len(wages)))


def dirichlet_error_by_importance(wages, priors, seed, kappa=2.0, power=18):
    """Quasi-random draws from ``priors`` (SciPy distributions), weighted by their likelihood.

    That lists every clustering, and gives each cluster one error from those that fit its wages.
    """
    wages, sobol = np.asarray(wages), stats.qmc.Sobol(len(priors) + len(wages), bits=52, rng=seed)
    u = sobol.random_base2(power).T
    draws = {name: prior.ppf(u[i]) for i, (name, prior) in enumerate(priors.items())}
    ordered = draws["productivity"] > draws["reservation_wage"]
    u, draws = u[len(priors) :, ordered], {name: x[ordered] for name, x in draws.items()}
    r, p, alpha = draws["reservation_wage"], draws["productivity"], draws["concentration"]
    mean, sd = draws["error_mean"], draws["error_precision"] ** -0.5

    @cache
    def cluster(block):
        w = wages[list(block)]
        room = r - w.min(), max_wage(r, p, kappa) - w.max()
        lower, upper = (special.ndtr((end - mean) / sd) for end in room)
        error = np.clip(mean + sd * special.ndtri(lower + u[block[0]] * (upper - lower)), *room)
        densities = (1 + kappa) / (2 * kappa) / np.sqrt((p - r) * (p - w[:, None] - error))
        return alpha * math.factorial(len(block) - 1) * (upper - lower).clip(0) * densities.prod(0)

    total = sum(math.prod(map(cluster, blocks)) for blocks in clusterings(tuple(range(wages.size))))
    del draws["error_precision"]
    return draws | {"error_sd": sd}, total / special.poch(alpha, wages.size)


def error_posterior(wages, priors, kappa=2.0, size=44):
    """The error model's evidence and (mean, sd) by variable, on a grid, with με fixed at zero.

    ``priors`` holds SciPy distributions. The grid is in the mean offer, p − r and ln σε.
    """
    sd, n = wages.std(), wages.size
    shares = (np.arange(60) + 0.5) / 60
    positions = 1 - (1 - shares * kappa / (1 + kappa)) ** 2
    centres = wages.mean() + np.linspace(-6, 6, size) * sd / math.sqrt(n)
    surpluses = (np.arange(size) + 0.5) / size * 4 * sd
    noises = sd * np.exp(np.linspace(-0.9, 0.7, size))
    centre, surplus, noise = np.meshgrid(centres, surpluses, noises, indexing="ij")
    r = centre - positions.mean() * surplus
    log_density = (
        priors["reservation_wage"].logpdf(r)
        + priors["productivity"].logpdf(r + surplus)
        + priors["error_sd"].logpdf(noise)
        + np.log(noise)
    )
    true_wages = r[..., None] + surplus[..., None] * positions
    for w, ties in zip(*np.unique(wages, return_counts=True), strict=True):
        density = np.exp(-0.5 * ((true_wages - w) / noise[..., None]) ** 2).mean(axis=-1)
        log_density += ties * np.log(density / (noise * math.sqrt(2 * math.pi)))
    cell = np.ptp(centres) / (size - 1) * 4 * sd / size * 1.6 / (size - 1)
    ordered = priors["reservation_wage"].expect(priors["productivity"].sf)
    weights = special.softmax(log_density)
    moments = {}
    for name, x in {"reservation_wage": r, "productivity": r + surplus, "error_sd": noise}.items():
        mean = (weights * x).sum()
        moments[name] = mean, math.sqrt((weights * (x - mean) ** 2).sum())
    return special.logsumexp(log_density) + math.log(cell / ordered), moments


def truncated_lognormal(rng, r, mean, sd, n):
    return np.exp(stats.norm.isf(rng.random(n) * stats.norm.sf(math.log(r), mean, sd), mean, sd))
