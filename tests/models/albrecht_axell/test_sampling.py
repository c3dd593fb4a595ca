"""How workers came to be in the data: bins, interviews, late entry, weights and units of time."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import laborzoo as lz
from laborzoo.inference.optimiser import jacobian
from laborzoo.models.albrecht_axell import tempering
from laborzoo.models.albrecht_axell.maps import Coordinates
from laborzoo.models.albrecht_axell.surface import Surface
from tests.checks import P, Z
from tests.models.albrecht_axell.test_check import MIXTURE, TRUTH, at, worst_z
from tests.reference import eckstein_wolpin as reference

KNOWN_EXITS = lz.AlbrechtAxell(2, False, priors={"exit_rate": 0.01})
HAZARDS, EDGES = np.array([0.4, 0.06]), np.array([0, 1, 2, 4, 8, 16, 30, np.inf])
KINDS = pd.DataFrame(
    [
        (3, 3, 0, "hired"),
        (6, 6, 6, "hired"),
        (2, 9, 4, "hired"),
        (12, np.inf, 0, "hired"),
        (12, np.inf, 15, "exited"),
        (5, 5, 4, "exited"),
        (4, 4, 4, "censored"),
        (9, 9, 4, "censored"),
        (2, 9, 4, "censored"),
        (12, np.inf, 0, "censored"),
        (0, 0, 0, "in progress"),
        (2, 9, 0, "in progress"),
        (12, np.inf, 0, "in progress"),
    ],
    columns=["duration", "duration_max", "duration_at_entry", "closed"],
)
NO_WAGES = {name: TRUTH[name] for name in ("arrival", "offer_probs", "shares", "exit_rate")}


def flagged(spells):
    ways = {"completed": "hired", "exited": "exited", "in_progress": "in progress"}
    return spells.assign(**{k: spells["closed"] == x for k, x in ways.items()}).drop(
        columns="closed"
    )


def entrants(rng, n, periods=200):
    offers = TRUTH["offer_probs"], TRUTH["shares"]
    duration, closed, level = reference.search(rng, n, 0.4, *offers, 0.01, periods)
    wage = rng.lognormal(np.log(TRUTH["wages"])[level], TRUTH["error_sd"])
    wage[closed != "hired"] = np.nan
    return pd.DataFrame({"duration": duration, "closed": closed, "wage": wage})


def binned(spells):
    place = np.searchsorted(EDGES, spells["duration"], "right")
    return spells.assign(duration=EDGES[place - 1], duration_max=EDGES[place] - 1)


@pytest.fixture(scope="module")
def samples():
    """Workers enter in each of 150 periods before an interview, which meets those still looking."""
    rng = np.random.default_rng(1)
    everyone = entrants(rng, 90_000).assign(duration_at_entry=rng.integers(150, size=90_000))
    met = everyone.query("duration - (closed == 'exited') >= duration_at_entry")
    end = met["duration_at_entry"] + 20
    cut = met["duration"] >= end
    followed = met.assign(
        duration=met["duration"].mask(cut, end),
        closed=met["closed"].mask(cut, "censored"),
        wage=met["wage"].mask(cut),
    )
    so_far = pd.DataFrame({"duration": met["duration_at_entry"], "closed": "in progress"})
    flow = everyone[:5000].drop(columns="duration_at_entry")
    found = {
        "grouped": binned(flow),
        "in progress": so_far,
        "in progress, grouped": binned(so_far),
        "late entry": followed,
        "late entry, grouped": binned(met),
        "all kinds": pd.concat([flow[:1000], so_far[::2], followed[1::2]], ignore_index=True),
    }
    return {kind: flagged(x) for kind, x in found.items()}


def z_scores(estimate, truth=TRUTH):
    errors = estimate.standard_errors.items()
    return np.hstack([(estimate.params[name] - np.array(truth[name])) / se for name, se in errors])


def test_each_kind_of_spell_has_the_probability_that_counting_gives():
    d = np.arange(2000)
    searching = 0.5 * ((1 - HAZARDS[:, None]) * 0.99) ** d
    failed = np.append(1, ((1 - HAZARDS) @ searching)[:-1])
    chances = {"hired": HAZARDS @ searching, "exited": 0.01 * failed * (d > 0)}
    searching, expected = searching.sum(axis=0), []
    for least, most, entry, closed in KINDS.itertuples(index=False):
        inside = (d >= least) & (d <= most)
        if closed == "in progress":
            expected.append(searching[inside].sum() / searching.sum())
        elif closed != "censored":
            seen = inside & (d >= entry + (closed == "exited"))
            expected.append(chances[closed][seen].sum() / searching[entry])
        elif most == entry:
            expected.append(1)
        else:
            seen = d == least if most == np.inf else inside & (d > entry)
            expected.append(failed[seen].mean() / searching[entry])
    found = MIXTURE.log_likelihood(flagged(KINDS), NO_WAGES)
    assert_allclose(found, np.log(expected), rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("mode", ["py", pytest.param("JAX", marks=pytest.mark.slow)])
def test_the_definition_and_the_search_for_modes_have_that_likelihood(weights, mode):
    w = np.arange(1.0, 14) if weights else np.ones(13)
    data, w = flagged(KINDS).assign(w=w), w * w.sum() / (w @ w)
    problem = MIXTURE._problem(MIXTURE._table(data, None, weights))
    coordinates, x = Coordinates(MIXTURE, problem.priors), np.array([0.2, -1.0, 0.3, -3.0])

    def total(x):
        params = {name: v[0] for name, v in coordinates.backward(x[None])[0].items()}
        return w @ MIXTURE.log_likelihood(data, params)

    height, slope = Surface(coordinates, problem.data, with_prior=False).slope(x)
    assert_allclose([height, *slope], [total(x), *jacobian(total, x, 1e-5)], rtol=1e-6)

    free = pytensor.tensor.vector(shape=(4,))
    given = {
        n: each.backward(free[coordinates.places[n]])[0] for n, each in coordinates.maps.items()
    }
    given |= {name: given[name][0] for name in ("arrival", "exit_rate")}
    with pm.Model() as built:
        MIXTURE._add(problem, given)
    outputs = [logp := built.logp(), pytensor.grad(logp, free)]
    how = pytensor.compile.Mode("py", None) if mode == "py" else mode
    assert_allclose(
        np.hstack(pytensor.function([free], outputs, mode=how)(x)), [height, *slope], 1e-6
    )


@pytest.mark.parametrize(
    ("kind", "ignoring"),
    [
        ("grouped", lambda x: x.drop(columns="duration_max")),
        ("in progress", lambda x: x[["duration"]]),
        ("in progress, grouped", lambda x: x[["duration", "duration_max"]]),
        ("late entry", lambda x: x.drop(columns="duration_at_entry")),
        ("late entry, grouped", lambda x: x.drop(columns="duration_at_entry")),
        ("all kinds", lambda x: x.drop(columns=["in_progress", "duration_at_entry"])),
    ],
)
def test_each_kind_recovers_the_truth_and_ignoring_it_does_not(samples, kind, ignoring, quietly):
    data = samples[kind].assign(simulated=True)
    model = KNOWN_EXITS if kind.startswith("in progress") else MIXTURE
    assert np.abs(z_scores(model.mle(data, starts=4))).max() < Z
    wrong = ignoring(data)
    gain = quietly(model.mle, wrong, starts=2).log_likelihood
    assert 2 * (gain - model.log_likelihood(wrong, TRUTH).sum()) > stats.chi2.isf(P, 7)


@pytest.mark.parametrize(
    "kind", ["grouped", "in progress, grouped", "late entry", "late entry, grouped", "all kinds"]
)
def test_the_check_and_the_picture_allow_for_each_kind(samples, kind):
    truth = TRUTH if "wage" in samples[kind] else NO_WAGES
    right, wrong = (at(KNOWN_EXITS, truth | {"arrival": p}, samples[kind]) for p in (0.4, 0.5))
    assert worst_z(right) < Z < worst_z(wrong)
    model, data = right.plot().axes[0].lines
    assert_allclose(np.interp(data.get_xdata(), *model.get_data()), data.get_ydata(), atol=0.06)


def test_kaplan_meier_counts_workers_from_their_entry():
    data = {"duration": [1, 2, 3, 3, 5], "duration_at_entry": [0, 0, 2, 3, 1]}
    table = MIXTURE.survival(NO_WAGES, data)
    assert table["at_risk"].tolist() == [2, 3, 3, 3, 1, 1]
    assert_allclose(table["kaplan_meier_hazard"], [0, 1 / 3, 1 / 3, 2 / 3, 0, 1])


@pytest.mark.parametrize("kind", ["in progress, grouped", "late entry", "grouped"])
def test_predictive_draws_are_sampled_as_the_data_were(samples, kind):
    data = samples[kind].drop(columns="wage", errors="ignore")

    def p_value(params):
        with pm.Model():
            spells = MIXTURE.define(data, **params)["duration"]
        drawn = pm.draw(spells, random_seed=1, mode="FAST_COMPILE")
        entry = data.get("duration_at_entry", 0)
        table = [
            np.histogram(x - entry, [*EDGES[:6], np.inf])[0] for x in (drawn, data["duration"])
        ]
        return stats.chi2_contingency(table).pvalue

    assert p_value(NO_WAGES) > P > p_value(NO_WAGES | {"arrival": 0.6})


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"duration": [3], "duration_at_entry": [4], "completed": [False]}, "over before"),
        ({"duration": [4], "duration_at_entry": [4], "exited": [True]}, "over before"),
        ({"duration": [4], "in_progress": [True], "exited": [True]}, "in progress and exited"),
        ({"duration": [4], "in_progress": [True], "wage": [5]}, "did not end in a job"),
        ({"duration": [1, 2], "wage": [5, None], "top_coded": [False, True]}, "top-coded"),
    ],
)
def test_impossible_rows_are_refused(columns, message):
    with pytest.raises(lz.DataError, match=message):
        MIXTURE.mle(columns)


def test_what_cannot_allow_for_the_sampling_refuses(samples):
    late, weighted = samples["late entry"], samples["grouped"].assign(w=np.arange(5000) + 1)
    with pytest.raises(lz.SamplerError, match="late entry"):
        MIXTURE.fit(late, "gibbs")
    assert MIXTURE._fastest_sampler(MIXTURE._problem(late)) == "nuts"
    for sampler in ("gibbs", "smc"):
        with pytest.raises(lz.SamplerError, match="weights"):
            MIXTURE.fit(weighted, sampler, weights="w")
    for data in (late, MIXTURE._table(weighted, None, "w")):
        with pytest.raises(lz.DataError, match="simple random sample"):
            at(MIXTURE, TRUTH, data).table("goodness_of_fit")
    with pytest.raises(lz.DataError, match="Every spell is in progress"):
        MIXTURE.survival(NO_WAGES, samples["in progress"])
    assert (
        "Fix exit_rate"
        in lz.AlbrechtAxell()._caveats(lz.AlbrechtAxell()._problem(samples["in progress"]))[-1]
    )


def survey(rng, n):
    """Short spells and low wages are the likeliest to be sampled."""
    people = flagged(entrants(rng, n, 40)).assign(simulated=True)
    chance = np.where(people["duration"] < 3, 0.9, 0.3) * np.where(people["wage"] > 130, 0.5, 1)
    return people.assign(w=1 / chance)[rng.random(n) < chance]


def test_whole_weights_are_repeated_rows_whatever_their_scale():
    data = survey(np.random.default_rng(1), 800).assign(w=lambda x: x["w"].round())
    repeated = data.loc[data.index.repeat(data["w"])]
    small, large = (
        MIXTURE.mle(data.assign(w=data["w"] * x), weights="w", starts=3) for x in (1, 77)
    )
    assert_allclose(small.summary(), large.summary(), rtol=1e-3)
    expected = MIXTURE.mle(repeated, starts=3).summary()["estimate"]
    assert_allclose(small.summary()["estimate"], expected, rtol=1e-4)
    tables = MIXTURE.survival(TRUTH, data, weights="w"), MIXTURE.survival(TRUTH, repeated)
    assert_allclose(*(table.filter(like="kaplan") for table in tables))


def test_weights_undo_informative_sampling():
    data = survey(np.random.default_rng(1), 8000)
    weighted, plain = (MIXTURE.mle(data, weights=w, starts=3) for w in ("w", None))
    assert np.abs(z_scores(weighted)).max() < Z < np.abs(z_scores(plain)).max()
    fit = at(MIXTURE, TRUTH, MIXTURE._table(data, None, "w"))
    assert worst_z(fit) < Z < worst_z(at(MIXTURE, TRUTH, data))
    axes = fit.plot("wages").axes[0]
    heights, edges, _ = axes.patches[0].get_data()
    curve = np.interp((edges[1:] + edges[:-1]) / 2, *axes.lines[0].get_data())
    assert np.abs(heights - curve) @ np.diff(edges) < 0.15


def test_copies_in_a_cluster_add_nothing():
    data = survey(np.random.default_rng(1), 800).rename_axis("home").reset_index()
    once = MIXTURE.mle(data, weights="w", starts=3).summary()
    four = MIXTURE.mle(pd.concat([data] * 4), weights="w", cluster="home", starts=3).summary()
    assert_allclose(four, once, rtol=0.01)


def test_outcomes_are_those_of_the_weighted_markets():
    model = lz.AlbrechtAxell(2, False, formulas={"arrival": "~ x"})
    data = pd.DataFrame({"duration": [1, 2], "x": [0, 1], "w": [1, 3]})
    truth = NO_WAGES | {"arrival": 0.5, "arrival_effects": [np.log(9)]}
    truth.pop("exit_rate")
    outcomes = at(model, truth, model._table(data, None, "w")).table("outcomes")
    assert outcomes.loc["arrival", "mean"] == pytest.approx(0.25 * 0.5 + 0.75 * 0.9)


@pytest.mark.slow
def test_weighted_standard_errors_match_the_spread(quietly):
    rng = np.random.default_rng(1)
    each = (quietly(MIXTURE.mle, survey(rng, 4000), weights="w", starts=2) for _ in range(200))
    z = np.array([z_scores(estimate) for estimate in each])
    print(z.mean(axis=0), z.std(axis=0), (np.abs(z) < 1.96).mean(axis=0))
    assert np.abs(z.mean(axis=0)).max() < Z / np.sqrt(200)
    assert np.abs(z.std(axis=0) - 1).max() < Z / np.sqrt(400)


@pytest.mark.slow
def test_a_weighted_fit_of_all_kinds_has_the_sandwichs_spread(samples, fit, tmp_path):
    people = samples["all kinds"].assign(simulated=True)
    rng = np.random.default_rng(1).spawn(1)[0]  # Not the stream that dealt the workers' types.
    chance = np.where(people["duration"] < 5, 0.2, 0.9)
    data = people.assign(w=1 / chance)[rng.random(chance.size) < chance]
    found = fit(MIXTURE, data, weights="w", chains=2, cores=1)
    estimate = MIXTURE.mle(data, weights="w")
    assert np.abs(z_scores(estimate)).max() < Z
    estimate = estimate.summary()
    table = found.summary().loc[estimate.index]
    print(table, estimate, found.warnings)
    assert (found.sampler, found.warnings) == ("nuts", ())
    assert np.abs((table["mean"] - estimate["estimate"]) / estimate["se"]).max() < 0.5
    assert_allclose(table["sd"], estimate["se"], rtol=0.15)
    found.save(tmp_path / "fit.nc")
    assert lz.load(tmp_path / "fit.nc").checked == found.checked


def in_equilibrium(rng, n):
    """Simulated offer by offer, with the short spells the likeliest to be sampled."""
    apart = {"leisure": [100, 190, 260], "shares": [0.4, 0.3, 0.3], "alpha": 0.6}  # Distinct wages.
    apart |= {"log_productivity_mean": 5.4, "log_productivity_sd": 0.12}
    gamma, p, wages = reference.solve(reference.REGULAR | apart)
    duration, closed, level = reference.search(rng, n, p, gamma, apart["shares"], 0.01, 60)
    seen = (closed == "hired") & (np.arange(n) % 3 == 0)
    wage = np.where(seen, rng.lognormal(np.log(wages)[level], 0.02), np.nan)
    chance = np.where(duration < 3, 0.9, 0.4)
    people = pd.DataFrame({"duration": duration, "closed": closed, "wage": wage, "w": 1 / chance})
    return flagged(people)[rng.random(n) < chance].assign(simulated=True)


def test_in_equilibrium_copies_in_a_cluster_are_tempered_to_one():
    model, data = lz.AlbrechtAxell(3, discount=0.98), in_equilibrium(np.random.default_rng(1), 400)
    copies = pd.concat([data.rename_axis("home").reset_index()] * 4)
    problem = model._problem(model._table(copies, None, None, "home"))
    flattened = tempering.tempered(problem, tempering.design_effect(model, problem)).data
    once = model._problem(data).data
    assert_allclose(flattened.spells.counts, once.spells.counts, rtol=0.01)
    assert_allclose(flattened.paid.counts, once.paid.counts, rtol=0.01)
    with pytest.raises(lz.SamplerError, match="Use mle"):
        lz.AlbrechtAxell(formulas={"alpha": "~ home"}).fit(copies, weights="w")


@pytest.mark.slow
def test_a_weighted_equilibrium_has_at_least_the_sandwichs_spread_in_what_the_data_show(fit):
    data = in_equilibrium(np.random.default_rng(1), 3000)
    run = {"draws": 200, "tune": 600, "chains": 2, "cores": 1}
    copies = pd.concat([data.rename_axis("home").reset_index()] * 4)
    found = fit(lz.AlbrechtAxell(3, discount=0.98), copies, weights="w", cluster="home", **run)
    expected = lz.AlbrechtAxell(3, False).mle(data, weights="w").summary()
    table = found.summary().loc[expected.index]
    ratios = table["sd"] / expected["se"]
    gaps = (table["mean"] - expected["estimate"]) / expected["se"]
    print(ratios, gaps, found.notes, found.warnings)
    assert "is divided by" in found.notes[-1]
    assert gaps.abs().max() < 1.5
    assert ratios.filter(regex="wages|exit_rate|error_sd").between(0.85, 1.8).all()


def test_the_unit_of_time_sets_the_discount_and_names_the_period():
    monthly = lz.AlbrechtAxell(time_unit="month")
    assert monthly.discount**12 == pytest.approx(1 / 1.05)
    assert lz.AlbrechtAxell(discount=0.9, time_unit="month").discount == 0.9
    assert lz.AlbrechtAxell().discount == 0.999
    assert monthly._describe().terms["mean_duration"].unit == "months"
    economy = reference.params_of(reference.REGULAR)
    for model, unchosen in (lz.AlbrechtAxell(), True), (monthly, False):
        assert ("time_unit=" in str(model.elasticity(economy))) == unchosen


def test_notes_name_only_the_datas_columns_and_each_can_be_mapped():
    notes = MIXTURE._problem({"duration": [1, 2]}).notes
    assert notes[0] == "Columns used: duration."
    assert any("no completed column" in note for note in notes)
    data = flagged(KINDS).assign(count=2, wage=[120, *[None] * 12])
    columns = {name: f"v{k}" for k, name in enumerate(data)}
    mapped = MIXTURE.log_likelihood(data.rename(columns=columns), TRUTH, columns=columns)
    assert_allclose(mapped, MIXTURE.log_likelihood(data, TRUTH))
