"""The general model, against value iteration and a register that is simulated clock by clock."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import laborzoo as lz
from laborzoo.models.ccp_search.general.model import _solver
from laborzoo.models.ccp_search.identification import IdentificationError, firm_classes
from laborzoo.step_methods.points import Interpreted
from tests.checks import P, Z
from tests.models.zoo import log_likelihood
from tests.reference import arcidiacono as oracle

WAGES = np.array([10.0, 14.0, 20.0, 30.0])
OPTIONS = {"wage_bins": WAGES.tolist(), "utility": "crra", "stretches": 2, "offer_tilt": [0, -0.5]}
MODEL = lz.GeneralCCPSearch(**OPTIONS)
SHORT = {"draws": 300, "tune": 400, "chains": 2, "cores": 1}


def economy(states=1):
    """The oracle's parameters and solution, and the same economy in the model's names."""
    cycle, x = np.linspace(1, 0.7, states), WAGES / WAGES[0]
    offers = (
        np.array([[0.35, 0.3, 0.2, 0.15], [0.2, 0.3, 0.3, 0.2]]) * x ** (cycle - 1)[:, None, None]
    )
    tilted = offers * x ** np.array([0, -0.5])[:, None, None, None]
    within = np.random.default_rng(0).uniform(0.005, 0.03, (states, 8, 8)) * (1 - np.eye(8))
    e = {
        "wage_utility": 2.5 * special.boxcox(x, 1 - 1.5),
        "amenities": np.array([0, -0.4]),
        "offers": offers / offers.sum(axis=-1, keepdims=True),
        "arrival": cycle[:, None, None] * [[0.6, 0.3], [0.35, 0.7]],
        "switching_cost": np.array([[0.6, 1.2], [1.2, 0.8]]),
        "separation": [[0.2, 0.12]] / cycle[:, None],
        "within_firm": within.reshape(states, 2, 4, 2, 4),
        "state_changes": np.array([[0, 0.5], [0.9, 0]])[:states, :states],
        "unemployment_flow": np.array([[-0.5], [-1.5]]) / cycle,
        "unemployed_arrival": np.array([[[1.8, 1.2]], [[1.2, 0.8]]]) * cycle[:, None],
        "unemployed_offers": tilted / tilted.sum(axis=-1, keepdims=True),
        "discount_rate": 0.05,
        "step": 0.25,
    }
    solved, shocks = oracle.solve_economy(e), e["state_changes"]
    own = {name: e[name] for name in ("arrival", "separation")} | {
        "offer_log_odds": np.log(offers[..., 1:] / offers[..., :1]),
        "unemployment_payoff": (np.diag(0.05 + shocks.sum(axis=1)) - shocks) @ solved.idle[0],
        "within_firm": within[:, ~np.eye(8, dtype=bool)],
    }
    by_stretch = {"unemployed_arrival": e["unemployed_arrival"]}
    by_stretch["value_lost"] = solved.idle[:1] - solved.idle[1:]
    if states == 1:
        own = {name: x[0] for name, x in own.items()}
        by_stretch = {name: x[:, 0] for name, x in by_stretch.items()}
    shared = {"wage_utility": 2.5, "risk_aversion": 1.5, "amenities": np.array([-0.4])}
    return (
        e,
        solved.hazards,
        shared | {"switching_cost": np.array([0.6, 1.2, 0.8])} | own | by_stretch,
    )


ECONOMY, HAZARDS, PARAMS = economy()
TRUTH = PARAMS | {"offers": ECONOMY["offers"], "unemployment_flow": ECONOMY["unemployment_flow"]}


def spells(seed, n=3000):
    return oracle.register(np.random.default_rng(seed), HAZARDS, WAGES, n, years=10)


def with_truth(table):
    """The rows that are elements of parameters, beside their true values."""
    names = table.index.str.partition("[").get_level_values(0)
    parts = [
        table[names == n].assign(truth=np.ravel(x), name=n) for n, x in TRUTH.items() if n in names
    ]
    return pd.concat(parts)


@pytest.fixture(scope="module")
def small():
    return spells(1)


@pytest.fixture(scope="module")
def fitted(small, fit):
    return fit(MODEL, small, **SHORT)


@pytest.mark.parametrize("states", [1, 2])
def test_the_definition_has_the_hazards_of_value_iteration(states):
    e, hazards, params = economy(states)
    changes = e["state_changes"].tolist() if states > 1 else None
    model = lz.GeneralCCPSearch(**OPTIONS, state_changes=changes)
    data = model.simulate(params, 400, 1, years=12)
    register = model._data_of(data)
    rates = _solver(register.layout)(params)
    for ours, name in zip(rates, ("moves", "within_firm", "separation", "exits"), strict=True):
        exact = np.repeat(hazards[name], 4 if name == "separation" else 1, -1)
        assert_allclose(ours.ravel(), exact.ravel(), rtol=1e-7)
    built = model.build(data)
    derived = Interpreted(built.free_RVs, {x.name: x for x in built.deterministics})(params)
    for name, x in derived.items():
        assert_allclose(x.ravel(), e[name].ravel(), atol=1e-6)
    total = model.log_likelihood(data, params).sum()
    assert log_likelihood(built, params) - register.log_orderings == pytest.approx(total, rel=1e-10)
    gaps = [
        (n - x * t)[x > 0] / np.sqrt(x * t)[x > 0]
        for n, x, t in zip(register.counts, rates, register.exposure, strict=True)
    ]
    assert all(abs(gap.sum()) < Z * np.sqrt(gap.size) for gap in gaps)


def test_a_history_written_out():
    rows = [
        ("unemployed", 0.1, 0.4, None, np.nan, "job", "b", 14.0),
        ("employed", 0.0, 2.0, "b", 14.0, "within_firm", "b", 14.5),
        ("employed", 1.0, 2.5, "b", 14.5, "within_firm", "a", 30.0),
        ("employed", 0.0, 0.5, "a", 30.0, "job", "a", 10.0),
        ("employed", 0.0, 0.7, "a", 10.0, "unemployment", None, np.nan),
        ("unemployed", 0.0, 0.2, None, np.nan, None, None, np.nan),
    ]
    names = "state duration_at_entry duration job_type wage destination next_job_type next_wage"
    data = pd.DataFrame(rows, columns=names.split()).assign(id=7)
    moves, within, exits = HAZARDS["moves"][0], HAZARDS["within_firm"][0], HAZARDS["exits"][:, 0]
    leaving = (moves + within).sum(axis=(2, 3)) + HAZARDS["separation"].T
    events = exits[1, 1, 1] * within[1, 1, 0, 3] * moves[0, 3, 0, 0] * 0.2
    waiting = (0.15 + 0.2) * exits[0].sum() + 0.15 * exits[1].sum()
    exact = (
        np.log(events) - waiting - 3.5 * leaving[1, 1] - 0.5 * leaving[0, 3] - 0.7 * leaving[0, 0]
    )
    assert MODEL.log_likelihood(data, PARAMS) == pytest.approx([exact], rel=1e-7)
    weekly = data.assign(**{name: data[name] * 365 / 7 for name in names.split()[1:3]}, count=2)
    in_weeks = lz.GeneralCCPSearch(**OPTIONS, time_unit="week").log_likelihood(weekly, PARAMS)
    assert in_weeks == pytest.approx([exact] * 2, rel=1e-7)


def test_the_closed_forms_recover_the_truth_and_price_it():
    data = spells(2, 100_000)
    table = MODEL.closed_forms(data, bootstrap=100)
    rows = with_truth(table)
    assert len(rows) == 82
    assert ((rows["estimate"] - rows["truth"]).abs() < Z * rows["se"]).all()
    wrong = with_truth(
        lz.GeneralCCPSearch(**OPTIONS | {"offer_tilt": -1}).closed_forms(data, bootstrap=0)
    )
    assert ((wrong["estimate"] - rows["truth"]).abs() > Z * rows["se"]).any()

    with pytest.raises(IdentificationError, match=r"contradict it\. Try a lower offer_tilt"):
        lz.GeneralCCPSearch(**OPTIONS | {"offer_tilt": 0.5}).closed_forms(data)

    # A small part of the amenity is worth that part of its price.
    jobs, found = data.dropna(subset="wage"), table["estimate"]
    wage = np.average(jobs["wage"], weights=jobs["duration"])

    def shortfall(rise, part):
        utility = special.boxcox(np.array([wage, wage + rise]) / 10, 1 - found["risk_aversion"])
        return found["wage_utility"] * np.diff(utility).item() - 1e-6 * found[part]

    prices = {"amenities[2]": "amenity_money[2]"}
    prices["switching_cost[1 and 2]"] = "switching_cost_money[1 and 2]"
    for part, price in prices.items():
        assert 1e6 * optimize.brentq(shortfall, -1, 1, part) == pytest.approx(
            found[price], rel=1e-4
        )


def test_thin_cells_say_what_to_merge(small, quietly):
    rare = small["job_type"].eq(1) & small["next_job_type"].eq(2) & small["wage"].eq(30)
    lacking = small[~(rare & small["next_wage"].eq(10))]
    where = r"0 moves from '1 bin 4' to '2 bin 1'\. Merge .*wage bins [13] and [24].*, which leaves"
    with pytest.raises(IdentificationError, match=where):
        MODEL.closed_forms(lacking)
    assert re.search(where, MODEL._caveats(MODEL._problem(lacking))[0])
    with pytest.raises(lz.DataError, match=r"Nobody holds the job '2 bin 4'\. Merge"):
        MODEL.build(small[~(small["job_type"].eq(2) & small["wage"].eq(30))])


def test_a_failed_rank_condition_says_what_to_merge():
    """If all jobs are worth the same, offers cannot be told from the cost of taking them."""
    jobs = pd.MultiIndex.from_product([["a", "b"], WAGES] * 2).to_frame(index=False)
    jobs.columns = ["job_type", "wage", "next_job_type", "next_wage"]
    data = pd.concat([jobs.assign(state="employed"), jobs.assign(state="unemployed")])
    data = data.assign(duration=1.0, destination="job", count=100)
    with pytest.raises(IdentificationError, match=r"rank condition fails.*job types 'a' and 'b'"):
        lz.GeneralCCPSearch(WAGES.tolist()).closed_forms(data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.drop(columns="next_job_type"), "no 'next_job_type' column"),
        (lambda x: x.assign(job_type=x["job_type"].where(x.index != 1)), r"missing \(row 1\)"),
        (lambda x: x.assign(aggregate_state=x.index % 2), "Give state_changes a row for each"),
        (lambda x: x[x["state"] == "employed"], "Nobody is unemployed"),
        (lambda x: x.assign(job_type=x.index), "more than 100 jobs"),
        (lambda x: x.assign(duration_max=x["duration"] + 1), "grouped"),
        (lambda x: x.assign(top_coded=x["wage"] > 25), "top-coded"),
    ],
)
def test_bad_data_are_named(small, change, message):
    with pytest.raises(lz.DataError, match=message):
        MODEL.build(change(small))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: lz.GeneralCCPSearch(utility="cara"), "Unknown utility"),
        (lambda x: lz.GeneralCCPSearch(offer_tilt=[0, 1]), "list of 1 numbers"),
        (lambda x: lz.GeneralCCPSearch(state_changes=[0.1, 0.2]), "2 by 2"),
        (lambda x: lz.GeneralCCPSearch().simulate({}, 5), "list of the bins' wages"),
        (lambda x: MODEL.simulate(PARAMS | {"switching_cost": [1]}, 5), r"needs \(3,\)"),
        (lambda x: lz.GeneralCCPSearch(4, priors={"amenities": [0, 1]}).build(x), "other_type"),
        (lambda x: MODEL.fit(x.assign(w=2.0), weights="w"), "cannot use survey weights"),
    ],
)
def test_bad_options_are_named(small, call, message):
    with pytest.raises(lz.SpecificationError, match=message):
        call(small)


def test_firm_classes_serve_as_job_types(small):
    rng = np.random.default_rng(1)
    firms = {
        name: small[f"{name[:-4]}job_type"] * 10 + rng.integers(3, size=len(small))
        for name in ("firm", "next_firm")
    }
    classes = firm_classes(small.assign(**firms).dropna(subset="firm"), 2)
    classed = small.assign(
        job_type=firms["firm"].map(classes), next_job_type=firms["next_firm"].map(classes)
    )
    assert_allclose(MODEL.log_likelihood(classed, PARAMS), MODEL.log_likelihood(small, PARAMS))


@pytest.mark.slow
def test_the_posterior_recovers_the_truth_and_its_check_can_fail(fitted, small, quietly, tmp_path):
    rows = with_truth(quietly(fitted.summary))
    assert ((rows["mean"] - rows["truth"]).abs() < Z * rows["sd"]).all()
    assert not fitted.misfit
    assert quietly(fitted.check).passed
    sticky = small["destination"].eq("job") & small["state"].eq("employed") & (small.index % 3 == 0)
    other = fitted._with_data(
        small.assign(next_wage=small["next_wage"].mask(sticky, small["wage"]))
    )
    assert "stay in their bin" in other.check().warnings[0]
    money = quietly(fitted.table, "money")
    assert (
        money.loc["amenity_share[2]", "upper"]
        < 0
        < money.loc["switching_cost_years[1 and 2]", "lower"]
    )
    tree = quietly(fitted.to_arviz, draws=20)
    assert tree.log_likelihood["person"].sizes["person_number"] == 3000


@pytest.mark.slow
def test_the_intervals_of_both_estimators_cover(fit, quietly):
    """Rows of one register are correlated, so the error is that between registers."""

    def covered(table):
        rows = with_truth(table)
        return (
            ((rows["lower"] < rows["truth"]) & (rows["truth"] < rows["upper"]))
            .groupby(rows["name"])
            .mean()
        )

    fits = [
        fit(MODEL, spells(seed, 10_000), check=False, **SHORT | {"chains": 1}) for seed in range(20)
    ]
    tables = {
        "posterior": [x.summary() for x in fits],
        "closed forms": [
            MODEL.closed_forms(spells(seed, 100_000), bootstrap=200) for seed in range(20)
        ],
    }
    for name, each in tables.items():
        shares = pd.DataFrame([covered(table) for table in each])
        overall = shares.mean(axis=1)
        print(name, f"{overall.mean():.3f} ± {overall.sem():.3f}", shares.mean().round(2).to_dict())
        assert abs(overall.mean() - 0.95) < Z * overall.sem()
        assert (stats.binom.cdf(shares.sum().round(), 20, 0.95) > P).all()
        narrow = [x.assign(upper=(x["lower"] + x["upper"]) / 2) for x in each]
        assert 0.95 - np.mean([covered(x).mean() for x in narrow]) > Z * overall.sem()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux gives the peak in kilobytes.")
def test_a_national_register_fits_in_four_gigabytes(tmp_path):
    (data := spells(3, 175_000)).to_parquet(path := tmp_path / "register.parquet")
    script = (
        f"import laborzoo as lz, pathlib; model = lz.GeneralCCPSearch(**{OPTIONS}); "
        f"model.closed_forms({str(path)!r}); "
        f"fit = model.fit({str(path)!r}, random_seed=1, cores=1, quiet=True); "
        "print(fit.converged, fit.sampling_seconds, pathlib.Path('/proc/self/status').read_text())"
    )
    result = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    peak = int(re.search(r"VmHWM:\s*(\d+) kB", result.stdout)[1]) * 1024
    print(f"{len(data):,} spells in {peak / 1e9:.2f} GB", result.stdout.split()[:2])
    assert len(data) > 1_300_000
    assert peak < 4e9
    assert result.stdout.startswith("True")
