"""Durations, earnings, top-coding and policy, against an economy simulated worker by worker."""

import numpy as np
import pymc as pm
import pytest
from scipy import optimize, stats

import laborzoo as lz
from laborzoo.distributions.market import Market
from laborzoo.models.burdett_mortensen.policy import outcomes
from tests.checks import P, Z
from tests.reference import economy, koop

RATES = {"arrival": 0.08, "layoff_rate": 0.01, "kappa": 3.0}
BASIC = {"reservation_wage": 100.0, "productivity": 400.0} | RATES
MIXED = {
    "reservation_wage": 100.0,
    "log_productivity_mean": 5.8,
    "log_productivity_sd": 0.4,
} | RATES


def careers(params, n, seed=1, **options):
    rng = np.random.default_rng(seed)
    p = params.get("productivity") or koop.truncated_lognormal(rng, 100, 5.8, 0.4, n)
    return economy.careers(rng, n, params, p, **options).assign(p=p, simulated=True)


def worst_miss(fit, truth):
    table = fit.summary()
    return max(
        abs(table.loc[n, "mean"] - x) / table.loc[n, "sd"]
        for n, x in truth.items()
        if n in table.index
    )


def test_recovers_the_rates_and_the_value_of_leisure(with_durations):
    leisure = optimize.brentq(
        lambda b: economy.optimal_reservation_wage(b, 400, RATES, 100, 0) - 100, -1e4, 100
    )
    assert with_durations.warnings == ()
    assert with_durations.data["wage"].isna().any()
    assert {"leisure", "employed_arrival"} <= set(with_durations.summary().index)
    assert worst_miss(with_durations, BASIC | {"employed_arrival": 0.03, "leisure": leisure}) < Z


def test_leisure_is_what_makes_the_reservation_wage_optimal(with_durations):
    params = with_durations.parameter_draws(1)[0]
    leisure, r = with_durations.idata.posterior["leisure"].values[0, 0], params["reservation_wage"]
    assert economy.optimal_reservation_wage(
        leisure, params["productivity"], params, r, 0
    ) == pytest.approx(r, abs=0.2)


def test_ignoring_censoring_would_be_caught():
    data, model = careers(BASIC, 1500, watch=40), lz.BurdettMortensen(kappa="estimate")
    right = model.mle(data)
    with pytest.warns(lz.TrustWarning, match="as if they were censored"):
        wrong = model.mle(data.drop(columns=["job_completed", "destination"]))
    assert abs(right.params["layoff_rate"] - 0.01) < Z * right.standard_errors["layoff_rate"]
    assert abs(wrong.params["layoff_rate"] - 0.01) > Z * wrong.standard_errors["layoff_rate"]


@pytest.mark.slow
@pytest.mark.parametrize("extension", ["productivity", "error"])
def test_recovers_the_rates_under_the_extensions(fit, extension):
    truth = MIXED if extension == "productivity" else BASIC | {"error_sd": 20}
    data = careers(truth, 800, watch=80)
    data["wage"] += np.random.default_rng(2).normal(0, truth.get("error_sd", 0), len(data))
    result = fit(lz.BurdettMortensen(extension, kappa="estimate", top_code=350), data)
    print(result)
    assert result.converged
    assert worst_miss(result, truth) < Z


@pytest.mark.slow
def test_the_employed_earn_by_g_and_top_coding_is_undone():
    earnings = careers(MIXED, 4000)["earnings"].dropna()

    def miss(data, **options):
        estimate = lz.BurdettMortensen("productivity", kappa=3, **options).mle(data)
        return max(
            abs(estimate.params[n] - MIXED[n]) / estimate.standard_errors[n]
            for n in list(MIXED)[1:3]
        )

    assert miss(earnings, sample="earnings") < Z
    assert miss(earnings) > Z
    assert miss(earnings.clip(upper=400), sample="earnings", top_code=400) < Z
    assert miss(earnings[earnings < 400], sample="earnings") > Z  # Dropping them is no cure.


def test_both_simulators_make_the_economys_spells():
    workers, model = careers(BASIC, 4000), lz.BurdettMortensen(priors=BASIC)
    ours = model.simulate({}, 4000, 2)
    job, searching = pm.draw(
        [model.build(ours)[name] for name in ("job", "duration")], random_seed=3
    )
    for wage, length, moved, search in (
        (ours["wage"], ours["job_duration"], ours["destination"] == "job", ours["duration"]),
        (job[:, 0], job[:, 1], job[:, 2] == 2, searching),
    ):
        quit_ = workers["destination"] == "job"
        assert stats.ks_2samp(search, workers["duration"]).pvalue > P
        assert stats.ks_2samp(length[moved], workers["job_duration"][quit_]).pvalue > P
        assert stats.ks_2samp(wage[~moved], workers["wage"][~quit_]).pvalue > P
        assert stats.ks_2samp(wage[~moved], workers["wage"][quit_]).pvalue < P


def by_draw(**params):
    return Market(**{name: np.atleast_2d(x) for name, x in params.items()})


@pytest.mark.parametrize("markets", ["lognormal", "by formula", "clustered"])
def test_a_minimum_wage_does_what_it_does_to_simulated_workers(markets):
    p, shares = np.array([200.0, 400.0, 700.0]), np.array([0.2, 0.5, 0.3])
    market, weights, firms = {
        "lognormal": (by_draw(**MIXED), np.ones(1), None),
        "by formula": (by_draw(**BASIC | {"productivity": p}), shares, None),
        "clustered": (by_draw(reservation_wage=100.0, **RATES), np.ones(1), [(p, shares)]),
    }[markets]
    if markets == "lognormal":
        workers = careers(MIXED, 6000, floor=250)
    else:
        own = np.repeat(p, (3000 * shares).astype(int))
        workers = economy.careers(np.random.default_rng(1), 3000, BASIC, own, floor=250).assign(
            p=own
        )
    employed = workers.dropna(subset="earnings")
    markdown = 1 - employed["earnings"].sum() / employed["p"].sum()
    samples = {
        "mean_offer": workers["wage"].dropna(),
        "mean_earnings": employed["earnings"],
        "markdown": markdown
        + ((1 - markdown) * employed["p"] - employed["earnings"]) / employed["p"].mean(),
        "jobs_lost": workers["wage"].isna(),
        "unemployment": workers["earnings"].isna(),
    }
    if markets == "by formula":  # Each market has a markdown of its own, and they are averaged.
        samples["markdown"] = 1 - employed["earnings"] / employed["p"]
    after, before = (outcomes(market, weights, minimum, firms).iloc[0] for minimum in (250, 0))
    assert after["lowest_wage"] == pytest.approx(employed["earnings"].min(), rel=0.02)
    for name, sample in samples.items():
        assert abs(sample.mean() - after[name]) < Z * sample.sem()
        assert abs(sample.mean() - before[name]) > Z * sample.sem()


def test_under_a_minimum_wage_no_firm_or_worker_would_do_otherwise():
    """Each quarter of the firms makes the same profit, and the lowest offer is still accepted."""
    workers = careers(BASIC, 3000, floor=250).dropna(subset="earnings")
    quarter = (4 * koop.offer_cdf(workers["earnings"], 250, 400, 3)).astype(int)

    def p_value(productivity):
        profit = productivity - workers["earnings"]
        return stats.alexandergovern(*(profit * (quarter == i) for i in range(4))).pvalue

    assert p_value(400) > P > p_value(450)
    leisure = by_draw(**BASIC).leisure(400).item()
    assert economy.optimal_reservation_wage(leisure, 400, RATES, 250, 0) < 250


def test_benefits_do_not_lengthen_spells_and_the_table_says_why(with_durations, fit):
    table = with_durations.table("elasticity")
    assert (table.loc["elasticity"] == 0).all()
    assert "an assumption of this model" in " ".join(table.attrs["notes"])
    low, high = (careers(BASIC | {"reservation_wage": r}, 500, r)["duration"] for r in (100, 200))
    assert stats.ks_2samp(low, high).pvalue > P > stats.ks_2samp(low, 2 * high).pvalue
    with pytest.raises(lz.SpecificationError, match="these data have none"):
        fit(lz.BurdettMortensen(), [90.0, 150.0, 260.0], draws=5, tune=5).table("elasticity")


def test_counterfactual_table(with_durations):
    table = with_durations.counterfactual(minimum_wage=[50, 200])
    assert (table.loc[50.0, "change_mean"] == 0).all()
    row = table.loc[200.0, "mean_earnings"]
    assert abs(row["mean"] - 350) < Z * row["sd"]
    assert row["change_lower"] > 0
    assert table.loc[(50.0, "markdown"), "mean"] == pytest.approx(
        with_durations.summary().loc["markdown", "mean"]
    )
    with pytest.warns(lz.TrustWarning, match="closes every market in 100.0%"):
        closed = with_durations.counterfactual(minimum_wage=1000)
    assert closed.loc["unemployment", "mean"] == 1
    assert np.isnan(closed.loc["mean_offer", "mean"])
    for policy in ({"minimum_wage": -1}, {"minimum_wage": "high"}, {"benefit": 3}):
        with pytest.raises(lz.SpecificationError):
            with_durations.counterfactual(**policy)


def test_gibbs_says_why_it_cannot_serve(with_durations):
    with pytest.raises(lz.SamplerError, match="do not cover durations"):
        with_durations.model.fit(with_durations.data, "gibbs")
