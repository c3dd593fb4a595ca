"""Write the test bed's data and references: ``python -m scripts.make_testbed [NAME ...]``.

Data that are stored already stay as they are. Each exact reference is the trapezoid rule on a
density that shares no code with laborzoo, in coordinates in which that density dies out smoothly.
"""

import json
import sys
from pathlib import Path

import arviz_stats as azs
import numpy as np
import pandas as pd
from scipy import special, stats

import laborzoo as lz
from laborzoo.testbed.catalogue import POSTERIORS
from tests.reference import eckstein_wolpin, geweke_keane, koop

FILES = Path(__file__).parents[1] / "laborzoo" / "testbed" / "files"
SEARCHER = {"offer_rate": 1, "arrival": 0.3, "income": -0.66}
FLAT = stats.logistic()  # Of the log odds of a uniform probability.


def grid(*axes):
    return np.meshgrid(*(np.linspace(*axis) for axis in axes), indexing="ij", sparse=True)


def log_normal(x, mean, sd):
    return stats.norm.logpdf(x, mean, sd)


def moments(log_density, quantities, whole_axes=0):
    """The error is the change when every second point is dropped, which overstates it.

    A quantity may be a pair: its conditional mean, and that of its square. The last
    ``whole_axes`` axes are sums and not integrals.
    """
    axes = range(log_density.ndim - whole_axes)
    edges = np.array([[log_density.take(end, axis).max() for end in (0, -1)] for axis in axes])
    assert (edges < log_density.max() - 11).all(), f"The grid is short: {edges - log_density.max()}"
    found = {}
    for name, x in quantities.items():
        powers = [
            np.broadcast_to(y, log_density.shape) for y in (x if type(x) is tuple else (x, x**2))
        ]
        estimates = []
        for step in (1, 2):
            at = tuple(slice(None, None, step) for _ in axes)
            mass = special.softmax(log_density[at])
            mean, square = ((mass * y[at]).sum() for y in powers)
            estimates.append(np.array([mean, np.sqrt(square - mean**2)]))
        found[name] = [*estimates[0], *abs(estimates[0] - estimates[1])]
    return found


def entrants(n):
    wages = lz.datasets.load("cps1988_entrants")[["wage"]].head(n)
    return wages, f"The first {n} wages of cps1988_entrants."


def simulated(model, truth, n, **design):
    data = model.simulate(truth, n, random_seed=1, **design)
    return data, f"{n} simulated workers."


def bounds(data):
    w = data["wage"].to_numpy()
    odds, above = grid((-18, 8, 401), (-16, 8, 401))
    r = w.min() * special.expit(-odds)
    p = r + (w.max() - r) * 9 / 8 + np.exp(above)
    total = FLAT.logpdf(odds) + above - sum(np.log((p - r) * (p - x)) for x in w) / 2
    for x, mean in ((r, 5), (p, 6)):
        total = total + stats.lognorm.logpdf(x, 2**0.5, scale=np.exp(mean))
    return moments(total, {"reservation_wage": r, "productivity": p})


def pole(data):
    w = data["wage"].to_numpy()
    axes = grid((-18, 6, 49), (5.6, 6.9, 53), (-2, 0, 41))
    odds, mean, log_sd = np.broadcast_arrays(*axes)
    r = w.min() * special.expit(-odds)
    draws = {"reservation_wage": r, "log_productivity_mean": mean}
    draws["log_productivity_sd"] = np.exp(log_sd)
    total = log_normal(np.log(r), 5, 2**0.5) + special.log_expit(odds) + log_normal(mean, 6, 2**0.5)
    total += stats.gamma.logpdf(np.exp(-2 * log_sd), 0.5, scale=2) - 2 * log_sd
    flat = {name: x.ravel() for name, x in draws.items()}
    for wage, ties in zip(*np.unique(w, return_counts=True), strict=True):
        total += ties * np.log(koop.likelihood_by_draw(wage, False, flat, "offers")).reshape(
            r.shape
        )
    return moments(total, draws)


def search(data, log_shape, log_mean, odds, below):
    """In r and not income, which is explicit given r. Durations count if the data have them."""
    w, shape = data["wage"].dropna().to_numpy(), np.exp(log_shape)
    r, rate, p = w.min() - np.exp(below), shape / np.exp(log_mean), special.expit(odds)
    accepted, above = (special.gammaincc(a, rate * r.clip(0)) for a in (shape, shape + 1))
    income = r - 9 * p * (shape / rate * above - r * accepted)
    total = below + np.log1p(9 * p * accepted) + log_normal(income, 0, 2) + FLAT.logpdf(odds)
    total += log_normal(np.log(rate), 0, 1) + (shape - 1) * np.log(w).sum() - rate * w.sum()
    total += w.size * (shape * np.log(rate) - special.gammaln(shape) - np.log(accepted))
    if "duration" in data:
        exits, hazard = data["completed"].sum(), p * accepted
        total += exits * np.log(hazard) + (data["duration"].sum() - exits) * np.log1p(-hazard)
    return total, {"offer_rate": rate, "arrival": p, "income": income}


def ridge(data):
    return moments(*search(data, 0.0, *grid((-0.8, 0.8, 61), (-15, 15, 121), (-19, -1, 73))))


def solver(data):
    axes = grid((-2.6, 3, 113), (-2.2, 1.4, 145), (-2.4, 15, 117), (-18, 1, 39))
    total, quantities = search(data, *axes)
    quantities["offer_shape"] = np.exp(axes[0])
    return moments(total + log_normal(axes[0], 1, 0.7), quantities)


def funnel(data):
    log_r, log_surplus, log_sd = grid((1.2, 6.3, 205), (-11, 7.8, 377), (-1.8, 6.2, 81))
    r, sd = np.exp(log_r), np.exp(log_sd)
    p = r + np.exp(log_surplus)
    total = log_normal(log_r, 5, 0.7) + log_normal(log_sd, 3.5, 1) + log_surplus
    total += stats.lognorm.logpdf(p, 0.7, scale=np.exp(6))
    nodes, weights = special.roots_legendre(24)
    for w in data["wage"]:  # Over the error, within seven sds and where the true wage is possible.
        low, high = (((end - w) / sd).clip(-7, 7) for end in (r, koop.max_wage(r, p, 2)))
        density = 0.0
        for node, weight in zip(nodes, weights, strict=True):
            z = low + (high - low) * (node + 1) / 2
            density += weight * np.exp(-z * z / 2) / np.sqrt((p - r) * abs(p - w - sd * z))
        with np.errstate(divide="ignore"):
            total += np.log(density * (high - low))
    logs = {"log reservation_wage": log_r, "log productivity": np.log(p), "log error_sd": log_sd}
    return moments(total, logs)


def hierarchy(data):
    odds, log_sd, z = grid((-3.5, 2.5, 121), (-15, 2, 137), (-8, 8, 321))
    own = odds + np.exp(log_sd) * z
    total = (FLAT.logpdf(odds) + log_normal(np.exp(log_sd), 0, 1) + log_sd)[..., 0]
    quantities = {
        "arrival": special.expit(odds[..., 0]),
        "arrival_region_sd": np.exp(log_sd[..., 0]),
    }
    for region, spells in data.groupby("region"):
        exits = spells["completed"].sum()
        terms = exits * own + spells["duration"].sum() * special.log_expit(-own) - z * z / 2
        total, mass = total + special.logsumexp(terms, axis=-1), special.softmax(terms, axis=-1)
        powers = tuple((mass * special.expit(own) ** k).sum(axis=-1) for k in (1, 2))
        quantities[f"arrival_by_region[{region}]"] = powers
    return moments(total, quantities)


def modes(data):
    low, high, odds = grid((4.3, 5.0, 141), (5.001, 5.7, 141), (-5, 5, 81))
    share = special.expit(odds)
    total = log_normal(low, 5, 0.5) + log_normal(high, 5, 0.5) + FLAT.logpdf(odds)
    for x in np.log(data["wage"]):  # Everyone takes the high wage, and nine in ten the low one.
        at_low = np.log(0.9 * (1 - share)) + log_normal(x, low, 0.05)
        total += np.logaddexp(at_low, np.log(share) + log_normal(x, high, 0.05))
    return moments(
        total, {"wages[0]": np.exp(low), "wages[1]": np.exp(high), "offer_probs[1]": share}
    )


def equilibrium(data):
    odds, mean = grid((-2.5, 12.5, 101), (5.0, 6.3, 391))
    total, shares = FLAT.logpdf(odds) + log_normal(mean, 5.5, 0.7), np.array([0.5, 0.3, 0.2])
    hired, left = data.dropna(subset="wage"), data.query("exited")["duration"].to_numpy()[:, None]
    assert len(hired) + len(left) == len(data)
    wage, waited = (hired[name].to_numpy()[:, None] for name in ("wage", "duration"))
    for i, j in np.ndindex(total.shape):
        point = {"alpha": special.expit(odds[i, 0]), "log_productivity_mean": mean[0, j]}
        gamma, p, wages = eckstein_wolpin.solve(eckstein_wolpin.REGULAR | point)
        waits = 1 - p * np.cumsum(gamma[::-1])[::-1]
        willing = np.cumsum(shares * waits**waited, axis=1)  # The types who take each wage.
        reports = np.exp(-(np.log(wage / wages) ** 2) / (2 * 0.03**2))
        with np.errstate(divide="ignore"):  # (21) and (23), less factors that are constant here.
            total[i, j] += np.log(p * (willing * reports) @ gamma).sum()
        total[i, j] += np.log(waits**left @ shares).sum()
    return moments(total, {"alpha": special.expit(odds), "log_productivity_mean": mean})


def clusters(data):
    mean, log_alpha, count = grid((4.2, 7.5, 67), (-5, 3.2, 83), (1, 5, 5))
    fixed = {"reservation_wage": 70, "log_productivity_sd": 0.3, "concentration": 1}
    by_count = [
        koop.dirichlet_likelihood_by_clusters([*data["wage"]], fixed | {"log_productivity_mean": x})
        for x in mean.ravel()
    ]
    alpha = np.exp(log_alpha)
    total = np.log(np.array(by_count)[:, None, 1:]) + count * log_alpha + log_alpha
    total += stats.gamma.logpdf(alpha, 3, scale=1 / 1.5) - np.log(special.poch(alpha, 5))
    quantities = {"log_productivity_mean": mean, "log concentration": log_alpha}
    return moments(total + log_normal(mean, 5.7, 0.3), quantities, whole_axes=1)


def latent(data):
    intercept, log_variance, cost = grid((-1.1, 1, 65), (-4, 1.2, 53), (-1.5, 3.5, 41))
    variance, tastes = np.exp(log_variance), np.array([[0.5, 0.2], [0.2, 0.6]])
    total = log_normal(intercept, 0.2, 0.5) + log_normal(cost, 0, 1) + log_variance
    total += stats.invgamma.logpdf(variance, 3, scale=3 * 0.16)
    rows = data.assign(choice=data["choice"].map({"occupation 1": 0, "school": 1, "home": 2}))
    counts = rows.value_counts(["choice", "wage", "enrolled"], dropna=False)
    for (choice, wage, enrolled), count in counts.items():
        row = intercept, variance, -1.1, 0.2 - cost * (not enrolled), tastes, choice, wage
        total += count * np.log(geweke_keane.one_occupation_likelihood(*row))
    quantities = {"wage_intercept[occupation 1]": intercept, "reentry_cost": cost}
    return moments(
        total, quantities | {"log wage_covariance[occupation 1, occupation 1]": log_variance}
    )


def ladder(data):
    """NUTS, which must agree with the independence sampler."""
    model = POSTERIORS["ladder"][1]
    options = {"draws": 50_000, "random_seed": 1, "quiet": True, "check": False}
    fits = {name: model.fit(data, name, **options) for name in ("nuts", "independence")}
    assert lz.compare_fits(fits).passed
    found = {}
    for name, x in fits["nuts"].scalar_draws.items():
        if isinstance(model.priors.get(name.partition("[")[0]), lz.Prior):
            name, x = (name, x) if "shape" in name else (f"log {name}", np.log(x))
            found[name] = [x.mean(), x.std(), *(azs.mcse(x, method=m) for m in ("mean", "sd"))]
    return found


def heaps():
    logs = 5 + np.add.outer([-0.35, 0, 0.35], np.linspace(-0.05, 0.05, 10)).ravel()
    return pd.DataFrame(
        {"duration": 0, "wage": np.exp(logs)}
    ), "30 simulated wages, in three heaps."


def regions():
    model, people = POSTERIORS["hierarchy"][1], {"region": list("abcdefghijkl")}
    return simulated(model, {"arrival": 0.3, "arrival_region_sd": 0.3}, 180, covariates=people)


def wages_alone():
    data, source = simulated(lz.McCall(), SEARCHER, 100)
    return data[["wage", "simulated"]], source


def careers():
    truth = {"wage_intercept": 0, "wage_covariance": 0.16, "reentry_cost": 0.5}
    return simulated(POSTERIORS["latent"][1], truth, 12, periods=4)


def women():
    panel = lz.datasets.load("nlswork_panel").head(500)
    names = ["employed", "wage", "job_duration", "job_completed", "destination", "duration"]
    return panel[[*names, "completed", "next_wage"]], "The first 500 women of nlswork_panel."


GAMMA = SEARCHER | {"offer_shape": 3, "offer_rate": 2, "income": 0}
ECONOMY = {"alpha": 0.3, "log_productivity_mean": 5.6}
RECIPES = {
    bounds: lambda: entrants(100),
    pole: lambda: entrants(100),
    ridge: wages_alone,
    funnel: lambda: entrants(12),
    hierarchy: regions,
    modes: heaps,
    solver: lambda: simulated(lz.McCall("gamma"), GAMMA, 100, censor_at=15),
    equilibrium: lambda: simulated(POSTERIORS["equilibrium"][1], ECONOMY, 200),
    clusters: lambda: entrants(5),
    latent: careers,
    ladder: women,
}
METHODS = {
    clusters: "Enumeration of the clusterings, and quadrature.",
    ladder: "200,000 draws by NUTS, which agree with as many by the independence sampler.",
}


def write(reference):
    path = FILES / f"{reference.__name__}.json"
    if path.exists():
        stored = json.loads(path.read_text("utf-8"))
    else:
        data, source = RECIPES[reference]()
        columns = {name: json.loads(x.to_json(orient="values")) for name, x in data.items()}
        stored = {"source": source, "data": columns}
    columns = ["mean", "sd", "mean_error", "sd_error"]
    table = pd.DataFrame(reference(pd.DataFrame(stored["data"])), columns).T.astype(float)
    print(reference.__name__, table, sep="\n", flush=True)
    stored |= {"method": METHODS.get(reference, "Quadrature."), "reference": table.T.to_dict()}
    path.write_text(json.dumps(stored, separators=(",", ":")) + "\n", "utf-8")


if __name__ == "__main__":
    for each in RECIPES:
        if each.__name__ in (sys.argv[1:] or POSTERIORS):
            write(each)
