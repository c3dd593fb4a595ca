"""Grouped spells, spells in progress, late entry, time units and survey weights."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import laborzoo as lz
from tests.checks import P, Z, z_of_mean
from tests.models import zoo
from tests.models.alarms import SHORT
from tests.reference import mccall

MODEL, OFFERS, R, ARRIVAL = lz.McCall(), stats.expon(), 0.7, 0.3
HAZARD = ARRIVAL * OFFERS.sf(R)
PARAMS = {"offer_rate": 1.0, "arrival": ARRIVAL, "income": R - 9 * HAZARD}
TRUTH = PARAMS | {"hazard": HAZARD}
EDGES = np.array([1, 2, 5, 15, np.inf])


def searchers(rng, n, arrival=ARRIVAL):
    r = R if arrival == ARRIVAL else mccall.reservation_wage(OFFERS, PARAMS["income"], arrival, 0.9)
    duration, wage = mccall.live(rng, OFFERS, r, arrival, n)
    return pd.DataFrame({"duration": duration, "wage": wage})


def grouped(rng, n, arrival=ARRIVAL):
    data = searchers(rng, n, arrival)
    place = np.searchsorted(EDGES, data["duration"], "right")
    return data.assign(duration=EDGES[place - 1], duration_max=EDGES[place] - 1)


def top_coded(rng, n):
    data = searchers(rng, n)
    long = data["duration"] >= 8
    return data.assign(
        duration=data["duration"].clip(upper=8), duration_max=np.where(long, np.inf, np.nan)
    )


def met(rng, n):
    """Spells begin evenly over 80 periods, and those that last into period 80 are met then."""
    data = searchers(rng, 12 * n).assign(passed=rng.integers(0, 80, 12 * n))
    return data[data["duration"] > data["passed"]].reset_index(drop=True)


def in_progress(rng, n):
    asked = pd.DataFrame({"duration": met(rng, n)["passed"] + 1, "in_progress": True})
    return pd.concat([asked, searchers(rng, n // 4).assign(in_progress=False)], ignore_index=True)


def entered_late(rng, n):
    """Each is followed for six periods."""
    data = met(rng, n).rename(columns={"passed": "duration_at_entry"})
    ended = data["duration"] <= (last := data["duration_at_entry"] + 6)
    return data.assign(
        duration=data["duration"].clip(upper=last), completed=ended, wage=data["wage"].where(ended)
    )


def as_censored(data):
    return data.rename(columns={"in_progress": "censored"})


KINDS = {
    grouped: lambda data: data.drop(columns="duration_max"),
    top_coded: lambda data: data.drop(columns="duration_max"),
    in_progress: as_censored,
    entered_late: lambda data: data.drop(columns="duration_at_entry"),
}
MIXED = pd.DataFrame(
    [
        (3, 3, 1, 0, 0, 1.0),
        (3, 3, 0, 0, 0, None),
        (5, 14, 1, 0, 0, 2.0),
        (5, 14, 0, 0, 0, None),
        (15, np.inf, 1, 0, 0, 0.9),
        (4, 4, 0, 1, 0, None),
        (5, 14, 0, 1, 0, None),
        (9, 9, 1, 0, 6, 1.2),
        (9, 9, 0, 0, 6, None),
        (5, 14, 1, 0, 7, None),
    ],
    columns=["duration", "duration_max", "completed", "in_progress", "duration_at_entry", "wage"],
)


def z_scores(estimate):
    return {n: (estimate.params[n] - x) / estimate.standard_errors[n] for n, x in TRUTH.items()}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_recovers_the_truth_and_misreading_it_does_not(kind, quietly):
    data = kind(np.random.default_rng(1), 2000)
    assert max(map(abs, z_scores(MODEL.mle(data)).values())) < Z
    assert abs(z_scores(quietly(MODEL.mle, KINDS[kind](data)))["hazard"]) > Z


def test_the_likelihood_is_the_chance_of_what_was_seen():
    law, expected = stats.geom(HAZARD), []
    for least, most, completed, running, entry, wage in MIXED.itertuples(index=False):
        t = np.arange(least, min(most, 500) + 1)
        if running:
            chance = law.sf(t - 1).sum() / law.mean()
        else:
            chance = law.pmf(t[t > entry]).sum() if completed else law.sf(t).mean()
        paid = np.nan_to_num(OFFERS.logpdf(wage) - OFFERS.logsf(R))
        expected.append(np.log(chance / law.sf(entry)) + paid)
    assert MODEL.log_likelihood(MIXED, PARAMS) == pytest.approx(expected)


@pytest.mark.parametrize("rows", [slice(None), [0, 1, 5, 7, 8]])
def test_the_definition_has_the_same_weighted_likelihood(rows, quietly):
    data = MIXED.iloc[rows].assign(w=lambda x: 1.0 + np.arange(len(x)))
    each, w = MODEL.log_likelihood(data, PARAMS), data["w"].to_numpy()
    assert zoo.log_likelihood(MODEL.build(data), PARAMS) == pytest.approx(each.sum())
    weighted = zoo.log_likelihood(quietly(MODEL.build, data, weights="w"), PARAMS)
    assert weighted == pytest.approx(each @ w * w.sum() / (w @ w))


def test_the_hazard_of_bins_is_the_peak_of_their_likelihood(quietly):
    data = MIXED.drop(columns="wage")
    estimate = quietly(MODEL.mle, data)
    hazard, step = estimate.params["hazard"], 1e-4
    low, top, high = (
        MODEL.log_likelihood(data, {"hazard": hazard + k * step}).sum() for k in (-1, 0, 1)
    )
    assert (high - low) / step == pytest.approx(0, abs=1e-3)
    assert estimate.log_likelihood == pytest.approx(top)
    assert estimate.standard_errors["hazard"] == pytest.approx(
        step / np.sqrt(2 * top - low - high), 1e-3
    )
    assert estimate.profile("hazard", [hazard])["normed"].item() == pytest.approx(1)


def test_gibbs_takes_all_but_closed_bins(fit):
    rng = np.random.default_rng(2)
    data = pd.concat([kind(rng, 400) for kind in (top_coded, in_progress, entered_late)])
    data = data.fillna({"in_progress": False}).reset_index(drop=True)
    data["completed"] = data["completed"].fillna(~data["in_progress"].astype(bool))
    result = fit(MODEL, data, **SHORT)
    assert result.sampler == "gibbs"
    assert not result.misfit
    # With 1,300 people the priors move a mean by far less than its Monte Carlo error.
    draws = result.idata.posterior["hazard"].values
    assert abs(z_of_mean(draws, MODEL.mle(data).params["hazard"])) < Z
    topics = result.quiet().check(draws=20).table.index.unique("topic")
    assert {"survival of spells since entry", "survival of spells in progress"} <= {*topics}
    assert MODEL._data_of(result.data).observed == pytest.approx(
        result.checked.observed, nan_ok=True
    )
    [axes] = result.plot("durations").axes
    t, share = axes.lines[0].get_data()
    assert np.abs(share - (1 - HAZARD) ** t).max() < Z * 0.5 / np.sqrt(len(data))

    assert MODEL._fastest_sampler(MODEL._problem(MIXED)) == "nuts"
    with pytest.raises(lz.SamplerError, match="grouped spells"):
        MODEL.fit(MIXED, "gibbs")


@pytest.mark.parametrize("kind", [grouped, pytest.param(entered_late, marks=pytest.mark.slow)])
def test_predictive_draws_are_seen_as_the_data_were(kind):
    data = kind(np.random.default_rng(3), 2000).drop(columns="wage")
    with pm.Model():
        duration = MODEL.define(data, hazard=HAZARD)["duration"]
    drawn = pm.draw(duration, random_seed=1, mode="FAST_COMPILE")
    entry = data.get("duration_at_entry", 0)
    counts = [pd.Series(x - entry).value_counts() for x in (data["duration"], drawn)]
    assert stats.chi2_contingency(pd.concat(counts, axis=1).fillna(0)).pvalue > P


@pytest.mark.slow
def test_nuts_on_bins_and_their_check(fit):
    rng = np.random.default_rng(4)
    data = grouped(rng, 2000).drop(columns="wage")
    result = fit(MODEL, data, chains=2, cores=1)
    grid = np.linspace(0.12, 0.18, 200)
    chances = special.softmax([MODEL.log_likelihood(data, {"hazard": x}).sum() for x in grid])
    assert abs(z_of_mean(result.idata.posterior["hazard"].values, chances @ grid)) < Z
    assert not result.misfit
    assert result.plot().axes[0].lines[0].get_xdata().tolist() == [0, 1, 4, 14]

    unlike = pd.concat([grouped(rng, 1000, p) for p in (0.1, 0.9)], ignore_index=True)
    assert "spells" in " ".join(fit(MODEL, unlike, **SHORT).misfit)
    told = unlike.assign(x=np.repeat([0, 1], 1000))
    assert not fit(lz.McCall(formulas={"arrival": "~ x"}), told, **SHORT).misfit


def test_a_top_coded_wage_is_refused():
    data = {"wage": [1.0, 2.0, 3.0], "duration": [1, 2, 3]}
    with pytest.raises(lz.DataError, match=r"top-coded \(row 2"):
        MODEL.mle(data | {"top_coded": [0, 0, 1]})
    MODEL.log_likelihood(data | {"top_coded": [0, 0, 0]}, PARAMS)


def test_a_time_unit_sets_the_discount_and_the_labels(fit, quietly, tmp_path):
    weekly = lz.McCall(time_unit="week")
    assert weekly.discount ** (365.25 / 7) == pytest.approx(1 / 1.05)
    assert lz.McCall("exponential", 0.9, time_unit="week").discount == 0.9 == MODEL.discount
    with pytest.raises(lz.SpecificationError, match="Did you mean 'week'"):
        lz.McCall(time_unit="weeks")
    result = fit(weekly, searchers(np.random.default_rng(5), 200), **SHORT)
    result.save(tmp_path / "fit.nc")
    again = quietly(lz.load, tmp_path / "fit.nc").quiet()
    assert again.model == weekly
    assert not again.model._left_at_default("discount")
    assert weekly._description().terms["hazard"].unit == "per week"
    assert "in weeks" in again.plot("durations").axes[0].get_xlabel()
    assert "mean_duration is in weeks" in repr(again.table("outcomes"))


def survey(rng, n):
    """Those with a short spell, and those with a low wage, are each three times as likely in it."""
    data = searchers(rng, n)
    chance = np.where(data["duration"] <= 4, 1, 1 / 3) * np.where(data["wage"] < 1.4, 1, 1 / 3)
    return data.assign(w=1 / chance)[rng.random(n) < chance]


def test_weights_recover_the_population_at_any_scale():
    data = survey(np.random.default_rng(6), 6000)
    estimate = MODEL.mle(data, weights="w")
    assert max(map(abs, z_scores(estimate).values())) < Z < abs(z_scores(MODEL.mle(data))["hazard"])
    scaled = MODEL.mle(data.assign(w=1e4 * data["w"]), weights="w")
    pd.testing.assert_frame_equal(scaled.intervals(), estimate.intervals(), rtol=1e-4)
    with pytest.raises(lz.SpecificationError, match="Use intervals"):
        estimate.profile()


@pytest.mark.parametrize("columns", [["duration"], ["duration", "wage"]])
def test_copies_in_a_cluster_add_nothing(columns, quietly):
    data = searchers(np.random.default_rng(7), 1500)[columns].assign(home=np.arange(1500))
    once = quietly(MODEL.mle, data).standard_errors["hazard"]
    copied = quietly(MODEL.mle, pd.concat([data] * 4), cluster="home").standard_errors["hazard"]
    assert copied == pytest.approx(once, rel=Z * np.sqrt(2 / 1500))


@pytest.mark.slow
@pytest.mark.parametrize("bins", [False, True])
def test_weighted_intervals_cover_and_unweighted_ones_do_not(bins, quietly):
    truth, covered = pd.Series(TRUTH | {"reservation_wage": R}), {"w": [], None: []}
    for rng in np.random.default_rng(8).spawn(600):
        data = survey(rng, 3000)
        if bins:
            place = np.searchsorted(EDGES, data["duration"], "right")
            data = data.assign(duration=EDGES[place - 1], duration_max=EDGES[place] - 1)
        for weights, found in covered.items():
            ends = quietly(MODEL.mle, data, weights=weights).intervals().loc[truth.index]
            found.append(truth.between(ends["lower"], ends["upper"]))
    weighted, unweighted = (pd.DataFrame(x).mean() for x in covered.values())
    print(weighted.round(3).to_dict(), unweighted.round(3).to_dict())
    assert weighted.between(0.92, 0.98).all()
    assert unweighted[["offer_rate", "hazard"]].max() < 0.5


@pytest.mark.slow
def test_a_weighted_fit_agrees_with_the_weighted_estimate_and_passes_its_check(fit):
    data = survey(np.random.default_rng(9), 6000)
    result, estimate = (
        fit(MODEL, data, weights="w", chains=2, cores=1),
        MODEL.mle(data, weights="w"),
    )
    for name in TRUTH:
        draws, error = result.flat_draws(name), estimate.standard_errors[name]
        assert draws.mean() == pytest.approx(estimate.params[name], abs=0.3 * error)
        assert draws.std() == pytest.approx(error, rel=0.1)
    assert not result.warnings
    assert result.check().passed
    t, share = result.plot("durations").axes[0].lines[0].get_data()
    assert np.abs(share - (1 - HAZARD) ** t).max() < Z * 0.5 / np.sqrt(len(data))
    assert "weighted" in result.plot().axes[0].get_legend_handles_labels()[1][0]
