"""Spells as registers and surveys hold them: units, precision, kinds of spell and weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

import laborzoo as lz
from laborzoo.models.ccp_search.market import markets_of
from laborzoo.models.ccp_search.priors import UNEMPLOYED
from laborzoo.models.ccp_search.shares import shares_of
from laborzoo.replications import ccp_search
from laborzoo.results.check import Check
from tests.checks import Z
from tests.models.ccp_search import example
from tests.models.ccp_search.example import ONE_TYPE, PARAMS

HELD = *UNEMPLOYED, "switching_cost"
MODEL = example.model(1, priors={name: x for name, x in ONE_TYPE.items() if name in HELD})


@pytest.fixture(scope="module")
def spells():
    return example.careers(np.random.default_rng(1), 600, ONE_TYPE).assign(simulated=True)


def survey(rng, n, params=ONE_TYPE):
    """Workers who are ever laid off are the likeliest to be sampled."""
    spells = example.careers(rng, n, params).assign(simulated=True)
    chance = np.where(np.bincount(spells["id"], spells["destination"] == "unemployment"), 0.9, 0.25)
    return spells.assign(w=1 / chance[spells["id"]])[(rng.random(n) < chance)[spells["id"]]]


def z_scores(estimate, truth=ONE_TYPE):
    errors = estimate.standard_errors.items()
    return np.hstack([(estimate.params[name] - np.array(truth[name])) / se for name, se in errors])


@pytest.mark.parametrize(("unit", "in_a_year"), [("day", 365), ("week", 365 / 7), ("month", 12)])
def test_durations_in_any_unit_say_the_same(spells, unit, in_a_year):
    years, other = example.model(1), example.model(1, time_unit=unit)
    scaled = spells.assign(duration=spells["duration"] * in_a_year)
    assert_allclose(other.log_likelihood(scaled, ONE_TYPE), years.log_likelihood(spells, ONE_TYPE))
    assert_allclose(other._problem(scaled).data.frame["duration"], scaled["duration"])
    counts = other.aggregate(scaled), years.aggregate(spells)
    assert_allclose(counts[0]["exposure"], counts[1]["exposure"] * in_a_year)
    assert_allclose(
        *(m.log_likelihood(x, ONE_TYPE) for m, x in zip((other, years), counts, strict=True))
    )
    drawn = [model.simulate(ONE_TYPE, 20, random_seed=1)["duration"] for model in (other, years)]
    assert_allclose(drawn[0], drawn[1] * in_a_year)


@pytest.mark.parametrize("single", [["wage"], ["next_wage"], ["wage", "next_wage", "duration"]])
def test_single_precision_moves_nobody_to_another_bin_or_day(spells, single):
    """The minimum of 7.15 rounds up in single precision, and 75% of it rounds down."""
    model = lz.CCPSearch(wage_bins=5, minimum_wage=7.15, horizon=example.HORIZON)
    wages = np.array([0.75 * 7.15, 7.15, 1.07 * 7.15, 8.3, 9.7, 11.1, 12.3, 14.7, 19.1, 23.3])
    rng = np.random.default_rng(1)
    data = spells.assign(duration=np.ceil(365 * spells["duration"]) / 365)
    for name in ("wage", "next_wage"):
        data[name] = np.where(data[name].isna(), np.nan, rng.choice(wages, len(data)))
    stored = data.astype(dict.fromkeys(single, "f4"))
    assert_allclose(*(model._problem(x).data.totals for x in (stored, data)), rtol=1e-4)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ({"duration_max": 9.0}, "grouped"),
        ({"duration_max": np.inf}, "grouped"),
        ({"in_progress": True}, "in progress"),
        ({"duration_at_entry": lambda x: x["duration"] / 2}, "entered late"),
        ({"top_coded": lambda x: x["wage"] > 50}, "top-coded"),
        ({"completed": True}, "censored by one column"),
        ({"censored": True}, "censored by one column"),
    ],
)
def test_what_the_model_cannot_use_is_refused(spells, column, message):
    with pytest.raises(lz.DataError, match=message):
        MODEL.mle(spells.assign(**column))


def test_columns_that_agree_change_nothing_and_each_can_be_mapped(spells):
    expected = MODEL.log_likelihood(spells, ONE_TYPE)
    same = spells.assign(censored=spells["destination"] == "censored", top_coded=False, count=1)
    assert_allclose(MODEL.log_likelihood(same, ONE_TYPE), expected)
    for data in (same, MODEL.aggregate(spells)):
        columns = {name: f"x{k}" for k, name in enumerate(data)}
        mapped = MODEL.log_likelihood(data.rename(columns=columns), ONE_TYPE, columns=columns)
        assert_allclose(mapped, MODEL.log_likelihood(data, ONE_TYPE))


def test_notes_say_what_was_assumed(spells):
    moves = spells.query("state == 'employed' and destination == 'job'")[["wage", "next_wage"]]
    notes = lz.CCPSearch(wage_bins=example.WAGES)._problem(moves.assign(simulated=True)).notes
    assert notes[0] == "Columns used: wage, next_wage, simulated."
    assert "no state column" in notes[1]
    assert "no destination column" in notes[2]


def test_whole_weights_are_repeated_workers_whatever_their_scale(spells):
    """The bins are the population's too."""
    model = example.model(
        1, wage_bins=5, minimum_wage=None, periods=1, priors={"switching_cost": 1}
    )
    data = spells.query("state == 'employed'").assign(
        w=lambda x: 1 + x["id"] % 3 + 3 * (x["id"] % 2)
    )
    data = data.assign(wage=data["wage"] * np.random.default_rng(1).uniform(0.9, 1.1, len(data)))
    small, large = (model.mle(data.assign(w=x * data["w"]), weights="w") for x in (1, 0.37))
    assert_allclose(small.summary(), large.summary(), rtol=1e-4)
    copies = pd.concat(
        data[data["w"] > k].assign(id=lambda x, k=k: 10 * x["id"] + k) for k in range(6)
    )
    expected = model.mle(copies)
    assert_allclose(small.summary()["estimate"], expected.summary()["estimate"], rtol=1e-4)
    assert_allclose(small._data.bins.levels, expected._data.bins.levels)


def test_weights_undo_informative_sampling():
    data = survey(np.random.default_rng(1), 6000)
    weighted, plain = (MODEL.mle(data, weights=w) for w in ("w", None))
    assert np.abs(z_scores(weighted)).max() < Z < np.abs(z_scores(plain)).max()

    def passes(data):
        draws = [markets_of(MODEL, ONE_TYPE, data.grid)] * 40
        return Check.of(
            {"overall": shares_of(MODEL, data, draws, 5000, np.random.default_rng(1))}
        ).passed

    assert passes(weighted._data)
    assert not passes(plain._data)


def test_copies_in_a_cluster_add_nothing(spells):
    model = example.model(1, priors={n: x for n, x in ONE_TYPE.items() if n != "separation"})
    data = spells.assign(home=spells["id"], w=1 + spells["id"] % 2)
    copies = pd.concat(data.assign(id=4 * data["id"] + k) for k in range(4))
    once = model.mle(data, weights="w").summary()
    assert_allclose(model.mle(copies, weights="w", cluster="home").summary(), once, rtol=0.01)
    resampled = model.mle(copies, weights="w", cluster="home", bootstrap=200, random_seed=1)
    assert_allclose(resampled.summary()["se"], once["se"], rtol=Z / np.sqrt(400))


def test_weights_that_cannot_be_used_are_refused(spells):
    first = ~spells["id"].duplicated()
    for how in ({"weights": "w"}, {"cluster": "w"}):
        with pytest.raises(lz.DataError, match="belong to a person"):
            MODEL.mle(spells.assign(w=1 * first), **how)
    with pytest.raises(lz.DataError, match="has no workers"):
        MODEL.mle(MODEL.aggregate(spells).assign(w=2), weights="w")
    with pytest.raises(lz.SamplerError, match="weights"):
        MODEL.fit(spells.assign(w=1 + spells["id"]), "gibbs", weights="w")
    with pytest.warns(lz.TrustWarning, match="counts are unweighted"):
        MODEL.aggregate(spells.assign(sampwt=1 + spells["id"]))


@pytest.mark.slow
def test_weighted_standard_errors_match_the_spread():
    rng = np.random.default_rng(1)
    z = np.array([z_scores(MODEL.mle(survey(rng, 4000), weights="w")) for _ in range(150)])
    print(z.mean(axis=0), z.std(axis=0), (np.abs(z) < 1.96).mean(axis=0))
    assert np.abs(z.mean(axis=0)).max() < Z / np.sqrt(150)
    assert np.abs(z.std(axis=0) - 1).max() < Z / np.sqrt(300)


@pytest.mark.slow
def test_a_weighted_fit_of_two_types_has_the_sandwichs_spread(fit, tmp_path):
    free = "shares", "arrival", "separation", "first_log_wage_mean", "first_log_wage_sd"
    model = example.model(priors=example.all_but(*free))
    data = survey(np.random.default_rng(1), 3000, PARAMS)
    found = fit(model, data, weights="w", draws=600, tune=300, chains=2, cores=1)
    estimate = model.mle(data, weights="w", method="joint")
    assert np.abs(z_scores(estimate, PARAMS)).max() < Z
    expected = estimate.summary()
    table = found.summary().loc[expected.index]
    print(table, expected, found.warnings)
    assert (found.sampler, found.misfit) == ("nuts", ())
    assert np.abs((table["mean"] - expected["estimate"]) / expected["se"]).max() < 0.5
    assert_allclose(table["sd"], expected["se"], rtol=0.2)
    found.save(tmp_path / "fit.nc")
    assert_allclose(lz.load(tmp_path / "fit.nc").checked.totals, found.checked.totals)


@pytest.mark.slow
def test_a_seed_repeats_whatever_the_threads_for_linear_algebra(fit):
    data, summaries = ccp_search.MODEL.simulate(ccp_search.PARAMS, 2000, 1), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            summaries.append(fit(ccp_search.MODEL, data, draws=10, tune=30, check=False).summary())
    assert summaries[0].equals(summaries[1])
