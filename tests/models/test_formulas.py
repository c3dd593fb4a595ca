"""Covariates and pooling, on Burdett–Mortensen. The other models' folders test what is theirs."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import special, stats

import laborzoo as lz
from laborzoo.cli.main import main
from laborzoo.data.spells import follow_up
from laborzoo.distributions.compressed import gauss_rule
from laborzoo.inference.batched import Batched
from laborzoo.inference.optimiser import jacobian
from laborzoo.models import compression
from laborzoo.step_methods.points import Interpreted, PointMap
from tests.checks import P, Z, worst_z
from tests.reference import koop

POOLED = dict.fromkeys(["reservation_wage", "log_productivity_mean"], "~ (1 | state)")
TRUTH = {
    "reservation_wage": 100.0,
    "productivity": 400.0,
    "log_productivity_mean": 6.0,
    "log_productivity_sd": 0.3,
    "error_mean": 0.0,
    "error_sd": 20.0,
}


def people(n, seed=1):
    rng = np.random.default_rng(seed)
    columns = {"state": list("cab"), "sector": [7, 3], "age": np.arange(20.0, 60)}
    return pd.DataFrame({name: rng.choice(values, n) for name, values in columns.items()})


def shifted(model):
    """Parameters for formulas of ``~ center(age) + (1 | state) + (1 | sector)``."""
    params = {name: x for name, x in TRUTH.items() if name in model.priors}
    for name in model.formulas:
        scale = 0.1 if name == "log_productivity_mean" else 1.0
        params |= {f"{name}_effects": [0.004], f"{name}_state_sd": 0.2, f"{name}_sector_sd": 0.1}
        params[f"{name}_by_state"] = params[name] * (1 + scale * np.array([-0.1, 0, 0.15]))
        params[f"{name}_by_sector"] = params[name] * (1 + scale * np.array([0.05, -0.05]))
    return params


@pytest.mark.parametrize(
    ("extension", "names"),
    [
        (None, ["reservation_wage", "productivity"]),
        ("productivity", ["reservation_wage", "log_productivity_mean"]),
        ("error", ["productivity", "error_sd"]),
    ],
)
def test_the_density_is_the_prior_times_each_markets_likelihood(extension, names, quietly):
    formula = "~ center(age) + (1 | state) + (1 | sector)"
    model = lz.BurdettMortensen(extension, formulas=dict.fromkeys(names, formula), wage_scale=250)
    params = shifted(model)
    data = model.simulate(params, 12, 1, covariates=people(12))
    state, sector = (pd.Categorical(data[name]).codes for name in ("state", "sector"))
    by_row, log_prior = {}, {}
    for name in names:
        link, back = (np.log, np.exp) if name != "log_productivity_mean" else (np.array, np.array)
        centre, groups = link(params[name]), [params[f"{name}_by_{g}"] for g in ("state", "sector")]
        trend = 0.004 * (data["age"] - data["age"].mean()).to_numpy()
        by_row[name] = back(link(groups[0])[state] + link(groups[1])[sector] - centre + trend)
        density = stats.norm.logpdf(link(groups[0]), centre, 0.2) - (link is np.log) * np.log(
            groups[0]
        )
        log_prior[f"{name}_by_state"] = density.sum()
    expected = [
        np.log(koop.job_density(w, params | {"kappa": 2} | {n: x[i] for n, x in by_row.items()}))
        for i, w in enumerate(data["wage"])
    ]
    np.testing.assert_allclose(quietly(model.log_likelihood, data, params), expected, atol=1e-5)

    built = model.build(data)
    terms = {name: built.logp(built[name], jacobian=False) for name in ["wage", *log_prior]}
    terms |= {"jacobian": built.logp() - built.logp(jacobian=False), "total": built.logp()}
    densities, points = Interpreted(built.value_vars, terms), PointMap(built, built.free_RVs)
    point = points.to_point({name: np.array(x) for name, x in params.items()})
    found = densities(point)
    assert found["wage"] == pytest.approx(sum(expected), abs=1e-4)
    assert {name: found[name] for name in log_prior} == pytest.approx(log_prior)

    cuts = np.cumsum([x.size for x in point.values()])

    def unravel(x):
        return {
            n: y.reshape(point[n].shape) for n, y in zip(point, np.split(x, cuts), strict=False)
        }

    def natural(x):
        return np.hstack(list(points.to_natural(unravel(x)).values()))

    slopes = jacobian(natural, np.hstack(list(point.values())), 1e-6)
    assert found["jacobian"] == pytest.approx(np.linalg.slogdet(slopes)[1], abs=1e-4)
    for x in np.random.default_rng(1).uniform(-2, 2, (10, cuts[-1])):  # No wall is left as a cliff.
        assert np.isfinite(densities(unravel(x))["total"])


@pytest.fixture(scope="module")
def pooled(fit):
    priors = {"productivity": 400, "reservation_wage_state_sd": 0.3}
    formulas = {"reservation_wage": "~ (1 | state)"}
    model = lz.BurdettMortensen(kappa=2, sample="offers", formulas=formulas, priors=priors)
    truth = {"reservation_wage": 100, "reservation_wage_by_state": [80, 100, 150]}
    return fit(model, model.simulate(truth, 45, 1, covariates=people(45)), cores=1)


def pooled_moments(fit, sd=0.3):
    """Given the centre the states are independent, so each is a one-dimensional integral."""
    prior, centres, parts = fit.priors["reservation_wage"].scipy, np.linspace(2, 7, 500), {}
    for state, wage in fit.data.groupby("state", observed=True)["wage"]:
        edges = np.linspace(max(400 - 9 * (400 - wage.max()), 1), wage.min(), 1001)
        r = (edges[1:] + edges[:-1]) / 2
        heights = stats.lognorm.pdf(r, sd, 0, np.exp(centres)[:, None]) * (400 - r) ** (
            -wage.size / 2
        )
        parts[state] = r, heights
    masses = [heights.sum(axis=1) for _, heights in parts.values()]
    weights = special.softmax(prior.logpdf(np.exp(centres)) + centres + np.log(masses).sum(axis=0))
    laws = {"reservation_wage": (np.exp(centres), weights)}
    for state, (r, heights) in parts.items():
        laws[state] = r, weights @ (heights / heights.sum(axis=1, keepdims=True))
    return {name: (p @ x, np.sqrt(p @ (x - p @ x) ** 2)) for name, (x, p) in laws.items()}


def test_the_pooled_posterior_is_the_quadratures(pooled):
    by_state = pooled.idata.posterior["reservation_wage_by_state"].to_dataset("state")
    flat = SimpleNamespace(idata=SimpleNamespace(posterior={**pooled.idata.posterior, **by_state}))
    assert pooled.converged
    assert worst_z(flat, pooled_moments(pooled)) < Z
    assert worst_z(flat, pooled_moments(pooled, sd=0.2)) > Z


def test_results_come_by_group_and_overall(pooled):
    r = pooled.idata.posterior["reservation_wage_by_state"].values.reshape(-1, 3)
    shares = pooled.data["state"].value_counts(normalize=True).sort_index().to_numpy()
    markdown, summary = ((1 - r / 400) / 3).mean(axis=0), pooled.summary()["mean"]
    np.testing.assert_allclose(summary[[f"markdown_by_state[{x}]" for x in "abc"]], markdown)
    assert summary["mean_markdown"] == pytest.approx(markdown @ shares)
    table = pooled.table("outcomes", by="state").xs("markdown", level="outcome")["mean"]
    assert table.to_dict() == pytest.approx(
        {"overall": markdown @ shares} | dict(zip("abc", markdown, strict=True))
    )

    policy = pooled.counterfactual(minimum_wage=120, by="state").xs(
        "mean_earnings", level="outcome"
    )
    rises = (np.maximum(120 - r, 0) / 3).mean(axis=0)
    np.testing.assert_allclose(policy["change_mean"], [rises @ shares, *rises], atol=1e-9)
    assert [x.get_title()[:9] for x in pooled.plot(by="state").axes] == [
        f"state = {x}" for x in "abc"
    ]
    [axes] = pooled.plot("forest").axes
    assert [x.get_text() for x in axes.get_yticklabels()] == list(
        np.array(list("abc"))[r.mean(axis=0).argsort()]
    )
    np.testing.assert_allclose(axes.lines[0].get_xdata(), np.sort(r.mean(axis=0)))
    assert len(pooled.plot("forest", of=["markdown", "max_wage"]).axes) == 2
    with pytest.raises(lz.SpecificationError, match="state"):
        pooled.table("outcomes", by="wage")


def test_predictions_keep_known_groups_and_draw_new_ones(pooled):
    with pytest.warns(lz.TrustWarning, match="has not seen state = z"):
        drawn = pooled.predict(400, 200, 1, covariates=pd.DataFrame({"state": ["c", "z"]}))
    lowest = drawn.groupby(["state", "draw"], observed=True)["wage"].min()
    draws = pd.DataFrame(pooled.parameter_draws(200))
    above = lowest["c"].to_numpy() - np.stack(draws["reservation_wage_by_state"])[:, 2]
    assert above.min() >= 0
    assert above.mean() < 5
    scores = np.log((lowest["z"].to_numpy() - 2) / draws["reservation_wage"]) / 0.3
    assert stats.kstest(scores, "norm").pvalue > P > stats.kstest(scores / 3, "norm").pvalue


def test_a_saved_fit_remembers_its_centring_and_levels(fit, quietly, tmp_path):
    fixed = {name: TRUTH[name] for name in ("reservation_wage", "productivity")}
    model = lz.BurdettMortensen(formulas={"arrival": "~ center(age) + state"}, priors=fixed)
    params = {"arrival": 0.1, "arrival_effects": [0.02, 0.3, -0.4]}
    data = model.simulate(params, 60, 1, covariates=people(60))
    fit(model, data, "metropolis", draws=20, tune=0, chains=2, cores=1).save(tmp_path / "fit.nc")
    loaded, old = quietly(lz.load, tmp_path / "fit.nc"), data.query("state == 'c' and age > 40")
    rate = 0.1 * np.exp(0.02 * (old["age"] - data["age"].mean()) - 0.4)
    wages = np.log([koop.offer_pdf(w, 100, 400, 2) for w in old["wage"]])
    expected = wages + stats.expon.logpdf(old["duration"], scale=1 / rate)
    np.testing.assert_allclose(loaded.model.log_likelihood(old, params), expected)
    assert loaded.model == model
    assert {"completed"} <= set(loaded.idata.constant_data)
    with pytest.warns(lz.TrustWarning, match=r"center\(age\).*fit\.model"):
        model.log_likelihood(data, params)
    with pytest.raises(lz.DataError, match="fails on these data"):
        loaded.predict(covariates=old.assign(state="z"))


def test_mle_with_a_covariate_is_each_groups_exits_over_exposure():
    fixed = {name: TRUTH[name] for name in ("reservation_wage", "productivity")}
    model = lz.BurdettMortensen(formulas={"arrival": "~ C(sector)"}, priors=fixed)
    data = model.simulate(
        {"arrival": 0.1, "arrival_effects": [0.5]}, 200, 1, covariates=people(200)
    )
    (n, first), (m, second) = data.groupby("sector")["duration"].agg(["size", "mean"]).to_numpy()
    expected = [
        [1 / first, 1 / first / np.sqrt(n)],
        [np.log(first / second), np.sqrt(1 / n + 1 / m)],
    ]
    np.testing.assert_allclose(model.mle(data).summary(), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulas": {"wage": "~ age"}}, "parameter for a formula"),
        ({"formulas": {"kappa": "~ (age | state)"}}, "only an intercept"),
        ({"formulas": {"kappa": "~ I(age^2)"}}, r"I\(age\*\*2\)"),
        (
            {
                "formulas": {"kappa": "~ age"},
                "priors": {"kappa_effects": lz.Prior("HalfNormal", sigma=1)},
            },
            "Normal",
        ),
        ({"formulas": POOLED, "extension": "productivity", "mixing": "dirichlet"}, "No parameter"),
    ],
)
def test_bad_formulas_are_refused(options, message):
    with pytest.raises(lz.SpecificationError, match=message):
        lz.BurdettMortensen(**options)


def test_what_formulas_cannot_do_is_said(entrants):
    data, make = entrants.assign(one=1), lambda **formulas: lz.BurdettMortensen(formulas=formulas)
    with pytest.warns(lz.TrustWarning, match=r"I\(experience\*\*2\)"):
        make(productivity="~ experience + experience^2").build(data)
    with pytest.raises(lz.DataError, match="needs from 2"):
        make(productivity="~ (1 | one)").build(data)
    with pytest.raises(lz.DataError, match="say nothing about arrival"):
        make(arrival="~ experience").build(data)
    with pytest.raises(lz.SpecificationError, match="no mle"):
        make(productivity="~ (1 | region)").mle(data)
    with pytest.raises(lz.SpecificationError, match="The data bound"):
        make(productivity="~ experience").mle(data)
    with pytest.raises(lz.SamplerError, match="do not cover formulas"):
        make(productivity="~ experience").fit(data, "gibbs")


def test_the_command_line_takes_formulas(pooled, quietly, tmp_path):
    pooled.data.to_csv(path := tmp_path / "wages.csv", index=False)
    words = f"fit burdett-mortensen {path} --draws 9 --tune 9 --chains 1 --json".split()
    words += ["--formulas", json.dumps(dict(pooled.model.formulas))]
    words += ["--priors", pooled.model.priors.to_json()]
    result = quietly(CliRunner().invoke, main, words, catch_exceptions=False)
    assert list(json.loads(result.stdout)["summary"]) == list(pooled.summary().index)


def test_a_gauss_rule_sums_polynomials_exactly():
    x, counts = np.random.default_rng(1).normal(size=200), np.arange(1, 201)
    nodes, (weights, *_) = gauss_rule(x, counts, 4)
    errors = [abs(weights @ nodes**k / (counts @ x**k) - 1) for k in range(9)]
    assert max(errors[:8]) < 1e-10
    assert errors[8] > 1e-3


def test_compression_that_is_too_coarse_gives_way(fit, monkeypatch):
    priors = {name: TRUTH[name] for name in ("reservation_wage", "log_productivity_mean")}
    model = lz.BurdettMortensen(
        "productivity", formulas={"log_productivity_mean": "~ state"}, priors=priors
    )
    params = {"log_productivity_sd": 0.3, "log_productivity_mean_effects": [0.1, 0.2]}
    data = model.simulate(params, 600, 1, covariates=people(600))
    monkeypatch.setattr(compression, "_POINTS", (1, 1, 16))  # So small a model skips the first.
    result = fit(model, data, draws=50, tune=100, chains=1)
    assert result.idata.posterior.attrs["points"] == 16
    assert "a few weighted wages" in result.notes[-1]
    built, params = model._build(model._problem(data), points=1), result.parameter_draws(1)[0]
    point = PointMap(built, built.free_RVs).to_point(params)
    gap = built.compile_logp(built.observed_RVs)(point) - model.log_likelihood(data, params).sum()
    rough, exact = Batched(built), Batched(model._build(model._problem(data)))
    row = np.hstack([*point.values()])[None]
    assert compression._error(rough, exact, row) == pytest.approx(abs(gap))
    assert abs(gap) > 0.01


def test_follow_up_recovers_the_distribution_of_censoring():
    rng = np.random.default_rng(1)
    spell, limit = rng.exponential(1, 4000), rng.uniform(0.2, 2, 4000)
    watched, censored = np.minimum(spell, limit), limit < spell
    found = follow_up(watched, censored)
    assert (found >= watched).all()
    assert stats.ks_2samp(found, limit).pvalue > P > stats.ks_2samp(watched, limit).pvalue


@pytest.mark.slow
def test_intervals_cover_and_pooling_beats_separate_fits(fit):
    """The states' truths come from their population, so intervals cover on average over them."""
    model = lz.BurdettMortensen("productivity", formulas=POOLED)
    rng, states, rows = np.random.default_rng(1), 30, []
    covariates = pd.DataFrame({"state": np.repeat(range(states), np.resize([6, 12, 40], states))})
    for _ in range(5):
        truths = {
            "reservation_wage": 100 * rng.lognormal(0, 0.15, states),
            "log_productivity_mean": rng.normal(6, 0.15, states),
        }
        params = {name: TRUTH[name] for name in (*POOLED, "log_productivity_sd")}
        params |= {f"{name}_by_state": x for name, x in truths.items()}
        data = model.simulate(params, len(covariates), rng, covariates=covariates)
        result = fit(model, data, draws=700, tune=500, chains=2, random_seed=rng)
        summary = result.summary(0.9)
        assert summary["r_hat"].max() < 1.03
        assert not result.divergences
        for state, own in data.groupby(covariates["state"]):
            alone = fit(lz.BurdettMortensen("productivity"), own, draws=300, tune=300, chains=2)
            for name, truth in truths.items():
                row, true = summary.loc[f"{name}_by_state[{state}]"], truth[state]
                covered = row["lower"] < true < row["upper"]
                narrow = abs(row["mean"] - true) < row["sd"] * 1.645 / 2  # A planted fault.
                errors = row["mean"] - true, alone.summary()["mean"][name] - true
                rows.append((name, covered, narrow, *np.square(errors)))
    table = pd.DataFrame(rows, columns=["name", "covered", "narrow", "pooled", "separate"])
    print(table.groupby("name").mean())
    for _, own in table.groupby("name"):
        allowed, gain = Z * np.sqrt(0.9 * 0.1 / len(own)), own["separate"] - own["pooled"]
        assert abs(own["covered"].mean() - 0.9) < allowed < abs(own["narrow"].mean() - 0.9)
        assert gain.mean() > 2 * gain.sem()


@pytest.mark.slow
def test_fifty_one_states_converge_at_the_defaults(reference_data, fit):
    if not (path := reference_data / "cps_org_2023.parquet").exists():
        pytest.skip("The reference data lack the 2023 CPS")
    formulas = dict.fromkeys(POOLED, "~ (1 | statefips)")
    model = lz.BurdettMortensen("productivity", sample="earnings", formulas=formulas)
    result = fit(model, data := pd.read_parquet(path).query("educ == 2"))
    assert result.units == 32_691
    assert result.converged
    assert [len(axes.get_yticks()) for axes in result.plot("forest").axes] == [51, 51]
    draws = result.idata.posterior["reservation_wage_by_statefips"].max(("chain", "draw"))
    assert (draws.values < data.groupby("statefips")["wage"].min().to_numpy()).all()
