"""The equilibrium and its welfare, against an economy of individual workers and firms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import laborzoo as lz
from laborzoo.custom_ops import check_nash_equilibrium
from tests.checks import Z
from tests.reference import eckstein_wolpin as reference
from tests.reference.eckstein_wolpin import PUBLISHED_DURATIONS, REGULAR

RUNS = 60
ECONOMIES = {
    "regular": REGULAR,
    "both policies": REGULAR | {"minimum_wage": 215.0, "benefit": 10.0},
    "an unoffered wage": REGULAR | {"shares": [0.45, 0.05, 0.5]},
    "linear matching": REGULAR | {"matching_exponent": 1, "minimum_wage": 215.0},
    "published": PUBLISHED_DURATIONS,
    "published, 5% minimum": PUBLISHED_DURATIONS | {"minimum_wage": 1.05 * 401.993997},
}


def model_of(economy):
    params = reference.params_of(economy)
    options = {name: x for name, x in economy.items() if name not in params}
    return lz.AlbrechtAxell(len(economy["leisure"]), **options), params


def lives(economy, runs=RUNS, **sizes):
    rng, solved = np.random.default_rng(1), check_nash_equilibrium(**economy).equilibrium
    return [
        reference.live(rng, economy, solved.wages, solved.cutoffs, **sizes) for _ in range(runs)
    ]


def worst_z(economy, simulated):
    model, params = model_of(economy)
    outcomes = model.outcomes(params, horizon=212)["mean"]
    wages = model.wage_distribution(params)["mean"]
    names = ["arrival", "mean_duration", "unemployment", "output", "welfare"]
    waits = model.outcomes(params).loc["mean_duration", "mean"]
    expected = np.hstack([waits, outcomes[names], wages["offered"], wages["accepted"]])
    found = np.array(
        [
            [
                run.waited[run.hired].mean(),
                run.arrival,
                run.waited[run.hired & (run.waited <= 212)].mean(),
                *(total.sum() / run.life.sum() for total in (run.waited, run.output, run.utility)),
                *np.bincount(run.level, minlength=model.types) / run.level.size,
                *np.bincount(run.accepted, minlength=model.types) / run.accepted.size,
            ]
            for run in simulated
        ]
    )
    errors = found.std(axis=0, ddof=1) / np.sqrt(len(found))
    return np.abs((found.mean(axis=0) - expected) / np.hypot(errors, 1e-12)).max()


@pytest.mark.parametrize("name", ECONOMIES)
def test_agents_reproduce_offers_durations_unemployment_and_welfare(name):
    simulated = lives(ECONOMIES[name])
    z = worst_z(ECONOMIES[name], simulated)
    print(f"{name}: worst z {z:.1f}")
    assert z < Z
    assert worst_z(ECONOMIES[name] | {"alpha": ECONOMIES[name]["alpha"] * 1.02}, simulated) > Z


ALWAYS = REGULAR | {"matching_exponent": 0, "alpha": 1.0}


def test_agents_reproduce_the_economy_in_which_an_offer_always_arrives():
    simulated = lives(ALWAYS)
    assert worst_z(ALWAYS, simulated) < Z < worst_z(ALWAYS | {"alpha": 0.98}, simulated)


def test_the_exponent_decides_the_best_minimum_wage():
    best = {}
    for exponent in (0, 1, 2):
        model, params = model_of(REGULAR | {"matching_exponent": exponent})
        table = model.counterfactual(params, minimum_wage=np.arange(0, 1001, 10))
        best[exponent] = table.xs("welfare", level="outcome")["mean"].idxmax()
    print(best)
    assert best[2] < best[1] < best[0] == 1000


def test_agents_reproduce_the_firms_and_the_dispersion_of_wages():
    def figures(economy):
        model, params = model_of(economy)
        spread = model.wage_variance(params | {"error_sd": 0.05})["mean"]
        return np.hstack([model.firms(params)["mean"], spread])

    def seen(run):
        firms = np.bincount(run.level)
        size = np.bincount(run.accepted) / firms * firms.sum() / run.accepted.size
        productivity = np.bincount(run.level, run.productivity) / firms
        true = np.log(paid := wages[run.accepted])
        reported = true + 0.05 * rng.standard_normal(true.size)
        spread = (
            true.std(),
            paid.std() / paid.mean(),
            reported.std(),
            1 - true.var() / reported.var(),
        )
        return np.hstack([size, productivity, size * (productivity - wages), spread])

    rng, wages = np.random.default_rng(2), check_nash_equilibrium(**REGULAR).equilibrium.wages
    found = np.array([seen(run) for run in lives(REGULAR)])
    errors = found.std(axis=0, ddof=1) / np.sqrt(RUNS)
    right, wrong = (figures(REGULAR | {"alpha": alpha}) for alpha in (0.3, 0.32))
    assert np.abs((found.mean(axis=0) - right) / errors).max() < Z
    assert np.abs((found.mean(axis=0) - wrong) / errors).max() > Z


def test_a_wage_that_nobody_posts_has_no_firms_and_far_tails_stay_in_order():
    model, params = model_of(ECONOMIES["an unoffered wage"])
    sizes = model.firms(params).loc["size"]
    assert sizes["probability_posted"].tolist() == [1, 0, 1]
    assert sizes["mean"].isna().tolist() == [False, True, False]
    model, params = model_of(PUBLISHED_DURATIONS)
    table = model.firms(params)["mean"].unstack("quantity").dropna()
    assert len(table) > 3
    assert (table.diff().iloc[1:] > 0).all(axis=None)


def test_several_equilibria_get_a_warning():
    rng = np.random.default_rng(4)
    economies = (reference.random_economy(rng) | {"matching_exponent": 0} for _ in range(500))
    economy = next(x for x in economies if x["exit_rate"] and check_nash_equilibrium(**x).others)
    model, params = model_of(economy)
    with pytest.warns(lz.TrustWarning, match="several equilibria"):
        model.counterfactual(params, benefit_change=0.01)


def best_gain(run, wages, paid):
    """The most that any firm could add to its profit by another wage, as a share of revenue."""
    searching = np.bincount(run.kind, run.waited + run.hired)  # Periods in which a firm can call.
    tried = np.concatenate([wages, run.reservation, np.linspace(50, 400, 200)])
    supply = (tried[:, None] >= np.minimum(run.reservation, wages)) @ searching
    productivity = run.productivity[:5000, None]
    profits = (productivity - tried) * supply
    own = profits[np.arange(5000), paid[:5000]]
    return ((np.maximum(profits.max(axis=1), 0) - own) / (productivity[:, 0] * supply.max())).max()


@pytest.mark.parametrize("name", ["regular", "an unoffered wage"])
def test_no_firm_gains_by_deviating(name):
    solved = check_nash_equilibrium(**ECONOMIES[name]).equilibrium
    assert (solved.offer_probs == 0).any() == (name != "regular")
    [run] = lives(ECONOMIES[name], runs=1, workers=1_000_000, firms=2_000_000)
    demanded = np.array([each.reservation for each in lives(ECONOMIES[name], workers=1)])
    errors = demanded.std(axis=0, ddof=1) / np.sqrt(RUNS) + 1e-9
    assert (np.abs(demanded.mean(axis=0) - solved.wages) < Z * errors).all()
    # Supplies have errors of about 0.2%, and a firm near a cutoff keeps a sixth of its revenue.
    limit = Z * 0.002 / 6
    assert best_gain(run, solved.wages, run.level) < limit
    mistaken = np.searchsorted(solved.cutoffs * [1, 1.05, 1.05], run.productivity, "right") - 1
    assert best_gain(run, solved.wages, mistaken) > limit


@pytest.mark.parametrize("name", ECONOMIES)
def test_welfare_by_19_is_that_by_17_and_18(name):
    solved = check_nash_equilibrium(**ECONOMIES[name]).equilibrium
    model, params = model_of(ECONOMIES[name])
    ours = model.outcomes(params).loc[["output", "leisure_value"], "mean"]
    assert_allclose(ours, reference.welfare_by_sums(ECONOMIES[name], *solved[2:]), rtol=1e-7)


def test_known_values():
    model, params = model_of(REGULAR)
    table = model.counterfactual(params, minimum_wage=209.5345)
    assert table.loc["unemployment", "baseline"].round(6) == 0.045226
    assert table.loc["welfare", ["baseline", "mean"]].round(4).tolist() == [319.4624, 319.3097]

    model, params = model_of(PUBLISHED_DURATIONS)
    table = model.counterfactual(params, minimum_wage=[1.01, 1.05, 1.07, 1.1], relative=True)
    welfare = table.xs("welfare", level="outcome")
    assert welfare["baseline"].iloc[0].round(4) == 488.3157
    assert welfare["mean"].round(2).tolist() == [488.28, 491.28, 447.39, 416.83]
    assert welfare["probability_rises"].tolist() == [0, 1, 0, 0]
    assert table.loc[(1.01, "unemployment"), "baseline"].round(6) == 0.316986
    for economy, means in (
        (PUBLISHED_DURATIONS, [39.28, 51.95]),
        (reference.PUBLISHED_WAGES, [56.34, 71.79]),
    ):
        tables = [model.outcomes(reference.params_of(economy), horizon=d) for d in (212, 999)]
        assert [table.loc["mean_duration", "mean"].round(2) for table in tables] == means
