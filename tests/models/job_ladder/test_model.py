"""The likelihood, the two-step estimator and the policy, against simulated workers."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytensor.graph.traversal import ancestors
from scipy import optimize, stats

import laborzoo as lz
from laborzoo.distributions.ladder_job import Ladder
from laborzoo.distributions.ladder_wage import Earnings
from laborzoo.models.job_ladder import two_step
from laborzoo.models.job_ladder.policy import steady_state
from laborzoo.step_methods.points import Interpreted, PointMap
from tests.checks import P, Z
from tests.reference import labour_force as reference
from tests.reference.parts import between

RATES = {"arrival": 1.0, "employed_arrival": 0.4, "layoff_rate": 0.1, "reallocation_rate": 0.06}
KNOTS, KAPPA = [5.0, 10.0, 20.0], 2.5
TRUTH = RATES | {"wage_shape": [0.5, -1.0], "lower_tail": 30.0, "upper_tail": 3.0}
MODEL, EARNINGS = lz.JobLadder(knots=KNOTS), reference.Earnings(KNOTS, [0.5, -1.0], 30, 3)
FIRMS, LOWEST = stats.pareto(3.0, scale=8.0), 5.0
PEOPLE = pd.DataFrame(
    {
        "employed": [1, 1, 1, 1, 0],
        "wage": [7.0, 8.0, 12.0, 15.0, np.nan],
        "job_duration": [1.0, 2.0, 0.5, 3.0, np.nan],
        "job_completed": [1, 1, 1, 0, 0],
        "destination": ["job", "unemployment", "job", None, None],
        "next_wage": [9.0, np.nan, 6.0, np.nan, 5.5],
        "duration": [np.nan] * 4 + [0.7],
        "completed": True,
    }
)


def agents(rng, n, rates=RATES, **options):
    """Their offers are lognormal, which is no case of the model's wages."""
    return reference.climbers(rng, n, rates, lambda rng, n: rng.lognormal(2, 0.4, n), **options)


def in_equilibrium(rng, n, minimum=LOWEST):
    posted = reference.posted_wages(FIRMS, RATES, minimum)
    return posted, reference.climbers(rng, n, RATES, lambda rng, n: posted(FIRMS.rvs(n, rng)))


def with_gaps(data, rng):
    """Some wages, next wages and destinations are not reported."""
    lost = rng.random((3, len(data))) < 0.1
    names = ["wage", "next_wage", "destination"]
    return data.assign(**{name: data[name].mask(x) for name, x in zip(names, lost, strict=True)})


@pytest.fixture(scope="module")
def climbers():
    """Their offers are those that lead to the wages of ``TRUTH``."""
    wages = np.geomspace(3, 2000, 400)
    below = [1 - EARNINGS.offers(x, KAPPA)[0] for x in wages]

    def offer(rng, n):
        return np.interp(rng.random(n), below, wages)

    return reference.climbers(np.random.default_rng(1), 5000, RATES, offer)


@pytest.mark.parametrize("top_code", [None, 14.0])
def test_the_likelihood_peaks_at_the_agents_parameters(climbers, top_code):
    model = lz.JobLadder(knots=KNOTS, top_code=top_code)
    data = with_gaps(climbers, np.random.default_rng(2))
    likelihood = model._likelihood(model._data_of(data))

    def score(at, name):
        up, down = (likelihood(at | {name: at[name] * (1 + x)}) for x in (1e-5, -1e-5))
        return abs(np.mean(up - down)) / stats.sem(up - down)

    truth = model._checked(TRUTH)
    assert max(score(truth, name) for name in TRUTH) < Z
    assert all(score(truth | {name: 1.4 * x}, name) > Z for name, x in RATES.items())


def test_simulated_people_are_like_the_agents(climbers):
    def least_p(params):
        both = climbers, MODEL.simulate(params, 5000, 1, censor_at=3)
        numbers = [x.assign(destination=x["destination"] == "job").astype(float) for x in both]
        columns = ([x[name].dropna() for x in numbers] for name in climbers)
        return min(stats.ks_2samp(*pair, method="asymp").pvalue for pair in columns)

    assert least_p(TRUTH) > P > least_p(TRUTH | {"employed_arrival": 0.7})


@pytest.mark.parametrize("next_wage", [9.0, 14.0, np.nan])
def test_a_top_coded_or_missing_wage_is_integrated_out(next_wage):
    model = lz.JobLadder(knots=KNOTS, top_code=14.0)
    mover = PEOPLE.iloc[[0, 0]].assign(wage=[14.0, np.nan], next_wage=next_wage)
    found = model.log_likelihood(mover, TRUTH) + np.log(1.1)  # Less the chance of being employed.
    cap, row = 14.0 * (next_wage > 0), [1.0, 1, np.nan_to_num(next_wage)]

    def density(log_wage):
        value = [np.exp(log_wage), *row]
        return value[0] * reference.job_density(EARNINGS, [0.1, 0.4, 0.06], value, 1, 1, cap)

    edges = np.log([2, *KNOTS, 9, 14, 1e5])
    expected = [between(density, np.maximum(edges, least)) for least in (np.log(14), 0)]
    assert found == pytest.approx(np.log(expected), abs=1e-8)


def test_the_compressed_sum_is_the_exact_one(climbers):
    data = with_gaps(climbers, np.random.default_rng(2)).assign(
        x=np.arange(5000) % 2, w=np.arange(5000) % 3 + 1
    )
    model = lz.JobLadder(knots=KNOTS, top_code=30.0, formulas={"layoff_rate": "~ x"})
    problem = model._problem(model._table(data, weights="w"))
    params = TRUTH | {"layoff_rate_effects": np.array([0.2])}
    exact = model.log_likelihood(data, params) @ problem.design.weights

    def error(points):
        built = model._build(problem, points=points)
        total = sum(x.owner.inputs[1] for x in known_sums(built))
        point = PointMap(built, built.free_RVs).to_point(params)
        return abs(Interpreted(built.value_vars, {"total": total})(point)["total"] - exact)

    assert error(24) < 1e-4 < 0.1 < error(2)


def known_sums(built):
    found = ancestors(built.logp(built.observed_RVs, sum=False))
    return [x for x in found if x.owner and type(x.owner.op).__name__ == "KnownSum"]


def two_step_misses(data, **options):
    table = lz.JobLadder().two_step(data, **options).summary()
    return (table["estimate"] - pd.Series(RATES | {"kappa": KAPPA})) / table["se"]


def test_two_step_recovers_the_agents_rates_through_gaps_and_weights():
    rng = np.random.default_rng(1)
    data = agents(rng, 20_000)
    data = with_gaps(data, rng).assign(wage=data["wage"])
    assert two_step_misses(data).abs().max() < Z
    rare = ~data["job_completed"] & data["employed"]
    sample = data.assign(w=1 + 2.0 * rare)[~rare | (rng.random(len(data)) < 1 / 3)]
    assert two_step_misses(sample, weights="w").abs().max() < Z
    assert two_step_misses(sample.drop(columns="w")).abs().max() > Z


@pytest.mark.slow
def test_two_step_errors_match_the_spread_only_with_the_first_step(monkeypatch):
    """Many of these people are unemployed, so the error in G matters for the offers."""
    rates = RATES | {"arrival": 0.06}
    samples = [
        agents(rng, 1500, rates, followed=40, until=120)
        for rng in np.random.default_rng(1).spawn(300)
    ]

    def spread():
        tables = [lz.JobLadder().two_step(x).summary() for x in samples]
        estimates, errors = np.array(tables).T
        return np.log(estimates.std(axis=1) / errors.mean(axis=1)) * np.sqrt(2 * len(samples))

    right = spread()
    assert abs(right).max() < Z
    monkeypatch.setattr(two_step, "_through_ranks", lambda *_: 0.0)
    print(right, wrong := spread())
    assert abs(wrong).max() > Z


def test_posted_wages_are_best_against_the_firm_sizes_that_the_agents_make():
    """This is the check of the reference economy, which the next tests rely on."""
    posted, people = in_equilibrium(np.random.default_rng(1), 60_000)
    firms = FIRMS.ppf(np.linspace(0, 0.9, 10))
    staff, _ = np.histogram(people["wage"].dropna(), posted(firms))
    middles = FIRMS.ppf(np.linspace(0.05, 0.85, 9))

    def most_gained(wages):
        profits = np.maximum(middles[:, None] - wages, 1e-9) * staff
        errors = np.sqrt(1 / staff + 1 / staff[:, None])
        return (np.log(profits / np.diag(profits)[:, None]) / errors).max()

    assert most_gained(posted(middles)) < Z < most_gained(posted(middles) / 2 + 2.5)


@pytest.fixture(scope="module")
def equilibrium():
    """The reference economy's ladder, with many knots and no sampling error."""
    posted, ranks = reference.posted_wages(FIRMS, RATES, LOWEST), np.linspace(0.001, 0.999, 500)
    firms = FIRMS.isf((1 - ranks) / (1 + KAPPA * ranks))
    density = np.log(np.gradient(ranks, np.log(wages := posted(firms)), edge_order=2))
    earnings = Earnings(wages, np.diff(density), *np.exp(density[[0, -1]]) / 0.001)
    return Ladder(earnings, 0.1, np.array([0.4]), 0.06), ranks, firms, wages


def test_wages_reveal_the_firms_productivity(equilibrium):
    ladder, ranks, firms, wages = equilibrium
    markup, slope = ladder.markup(ranks)
    inside = slice(5, -25)
    assert (wages * (1 + markup))[inside] == pytest.approx(firms[inside], rel=0.01)
    between_knots = ladder.markup((ranks[1:] + ranks[:-1]) / 2)[1]
    assert between_knots[inside] == pytest.approx(
        (np.diff(firms) / np.diff(wages))[inside], rel=0.02
    )
    assert ladder.markdown == pytest.approx(np.mean(1 - wages / firms), abs=0.002)
    assert slope[inside].min() > 0


@pytest.mark.parametrize("minimum", [LOWEST, 7.0, 10.0])
def test_a_minimum_wage_gives_the_equilibrium_that_is_solved_afresh(equilibrium, minimum):
    found = steady_state(equilibrium[0], 1.0, minimum)
    posted, people = in_equilibrium(np.random.default_rng(1), 20_000, minimum)
    assert found["offers_lost"] == pytest.approx(FIRMS.cdf(minimum), abs=0.005)
    wages, grid = people["wage"].dropna(), np.geomspace(max(8, minimum), 2000, 2000)
    samples = {
        "unemployment": ~people["employed"],
        "mean_wage": wages.clip(upper=wages.quantile(0.99)),
        "markdown": 1 - wages / np.interp(wages, posted(grid), grid),
    }
    for name, x in samples.items():
        assert abs(x.mean() - found[name]) < Z * stats.sem(x), name
    if minimum > LOWEST:  # Lifting only the wages below the minimum would be far out.
        lifted = np.maximum(equilibrium[3], minimum).mean()
        assert abs(lifted - found["mean_wage"]) > Z * stats.sem(wages)


@pytest.fixture(scope="module")
def saved(quietly):
    """Of people simulated from ``TRUTH``, with a lower tail of 4, in which the theory fails."""
    path = Path(__file__).parents[2] / "results" / "fixtures" / "format-1-job-ladder.nc"
    return quietly(lz.load, path)


def test_the_tables_are_those_of_the_posterior(saved):
    fit, draws = saved.quiet(), saved.parameter_draws(1000)

    def expected(p):
        earnings = reference.Earnings(KNOTS, p["wage_shape"], p["lower_tail"], p["upper_tail"])
        wage = optimize.brentq(lambda w: earnings.cdf(w) - 0.6, 5, 20)
        kappa = p["employed_arrival"] / (p["layoff_rate"] + p["reallocation_rate"])
        better = earnings.offers(wage, kappa)[0]
        firm = wage + (1 + 0.6 * kappa) / (2 * kappa * earnings.pdf(wage))
        return wage, 1 - better, p["employed_arrival"] * better, firm, 1 - wage / firm

    tables = [fit.table(x, percentiles=[60]).loc[60] for x in ("offers", "exits", "productivity")]
    found = pd.concat(tables)["mean"].groupby(level=0).first()
    names = ["wage", "offers_below", "quit_rate", "productivity", "markdown"]
    assert found[names].tolist() == pytest.approx(np.mean([*map(expected, draws)], axis=0))
    wages = fit.data["wage"].dropna()
    ratio = wages.clip(*wages.quantile([0.01, 0.99])).mean() / wages.quantile(0.05)
    row = fit.table("mean_min").loc[5]
    assert abs(row["mean"] - ratio) < Z * row["sd"]
    with pytest.raises(lz.SpecificationError, match="percentiles must lie between"):
        fit.table("offers", percentiles=[0, 50])


def test_where_the_theory_fails_is_said_marked_and_kept_from_policies(saved):
    [warning] = saved.caveats
    assert "falls as the wage rises" in warning
    fit = saved.quiet()
    fails = fit.table("productivity")["theory_fails"].xs("productivity", level=1)
    assert fails[[1, 50]].tolist() == [True, False]
    for kind in ("productivity", "markdown"):
        assert "the theory fails" in fit.plot(kind).axes[0].get_legend_handles_labels()[1][-1]
    assert all(fit.plot(kind).axes[0].lines for kind in ("offers", "exits"))
    with pytest.raises(lz.SpecificationError, match=r"Only a minimum above [\d.]+ closes all"):
        fit.counterfactual(minimum_wage=5)
    assert fit.counterfactual(minimum_wage=14).loc["unemployment", "change_lower"] > 0
    assert fit.check(draws=20).passed


def test_a_move_down_without_reallocation_names_its_cause():
    with pytest.raises(
        lz.DataError, match=r"1 move is to a job that pays no more \(row 2\).*=True"
    ):
        lz.JobLadder(reallocation=False).build(PEOPLE)


def test_the_unemployed_with_no_next_wage_still_count():
    before, after = (MODEL.log_likelihood(x, TRUTH) for x in (PEOPLE, PEOPLE.replace(5.5, np.nan)))
    assert after[4] == pytest.approx(np.log(0.1 / 1.1) - 0.7)
    assert before[4] - after[4] == pytest.approx(np.log(EARNINGS.offers(5.5, KAPPA)[1]))


def test_what_is_assumed_or_unused_is_said():
    data = PEOPLE.iloc[:4].drop(columns=["employed", "duration", "completed", "job_completed"])
    problem = MODEL._problem(data.assign(next_wage=[7.0, 9.0, 6.0, np.nan]))
    notes = " ".join(problem.notes)
    for words in ["everyone is employed", "no destination is censored", "not used in 1 other row"]:
        assert words in notes
    assert "arrival" not in problem.priors
    assert "In 1 of 2 moves next_wage equals wage" in MODEL._caveats(problem)[0]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"destination": "job"}, "given for a job spell that is censored"),
        ({"destination": "retired"}, "Use 'unemployment' or 'job'"),
        ({"destination": "", "job_completed": False}, "No job is seen to end"),
        ({"next_wage": 0.0}, "zero or negative"),
        ({"wage": 7.0}, "next to no different exact wages"),
        ({"job_duration_max": [9.0] * 4 + [np.nan]}, "grouped"),
        ({"employed": None}, "no 'employed' column"),
        ({"job_duration": None}, "no 'job_duration' column"),
    ],
)
def test_bad_data_are_refused(columns, message):
    data = PEOPLE.assign(**columns).drop(columns=[name for name, x in columns.items() if x is None])
    with pytest.raises(lz.DataError, match=message):
        lz.JobLadder().build(data)


def test_bad_options_and_calls_are_refused():
    for options in [{"knots": 1}, {"knots": [3, 2]}, {"knots": "many"}, {"reallocation": 0.1}]:
        with pytest.raises(lz.SpecificationError, match=next(iter(options))):
            lz.JobLadder(**options)
    with pytest.raises(lz.SpecificationError, match="List them"):
        lz.JobLadder().simulate(TRUTH, 10)
    with pytest.raises(lz.DataError, match="1 are missing or top-coded"):
        lz.JobLadder(top_code=15).two_step(PEOPLE)
