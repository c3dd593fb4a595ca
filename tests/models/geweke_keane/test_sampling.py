"""Panels as surveys hold them: their columns, their unit of time and their weights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import laborzoo as lz
from tests.checks import Z
from tests.reference import geweke_keane as reference

FREE = "wage_intercept", "tuition", "reentry_cost"


@pytest.fixture(scope="module")
def partly_known(truth):
    return lz.GewekeKeane(2, priors={name: x for name, x in truth.items() if name not in FREE})


def survey(rng, model, truth, n):
    """People who ever earn a high wage are the likeliest to be sampled."""
    panel = reference.careers(rng, model.terms, truth, n, 3, 11).assign(simulated=True)
    chance = np.where(np.bincount(panel["id"], panel["wage"] > 2.2), 1.0, 0.25)
    return panel.assign(w=1 / chance[panel["id"]])[(rng.random(n) < chance)[panel["id"]]]


def z_scores(estimate, truth):
    errors = estimate.standard_errors.items()
    return np.hstack([np.ravel((estimate.params[name] - truth[name]) / se) for name, se in errors])


def test_every_column_can_be_mapped(model, truth, panel):
    data = panel.assign(experience_1=3, experience_2=1, enrolled=False)
    columns = {name: f"x{k}" for k, name in enumerate(data)}
    mapped = model.log_likelihood(data.rename(columns=columns), truth, columns=columns)
    assert_allclose(mapped, model.log_likelihood(data, truth))
    assert not np.allclose(mapped, model.log_likelihood(panel, truth))
    with pytest.raises(lz.DataError, match="experience_3"):
        model.log_likelihood(data, truth, columns={"experience_3": "experience_2"})


def test_notes_name_only_the_datas_columns_and_say_what_was_assumed(model, panel):
    notes = model._problem(panel.drop(columns=["experience_1", "enrolled", "simulated"])).notes
    assert notes[0] == "Columns used: id, period, choice, wage, schooling, experience_2."
    assert [note.split()[3] for note in notes if "taken to" in note] == ["experience_1", "enrolled"]


def test_a_period_is_a_year():
    assert lz.GewekeKeane(time_unit="year").time_unit == "year"
    with pytest.raises(lz.SpecificationError, match="cannot be a month"):
        lz.GewekeKeane(time_unit="month")


def test_a_top_coded_wage_is_refused_even_if_blank(model, truth, panel):
    assert np.isfinite(model.log_likelihood(panel.assign(top_coded=False), truth)).all()
    high = panel["wage"] > 2
    for wage in (panel["wage"], panel["wage"].mask(high)):
        with pytest.raises(lz.DataError, match="top-coded for person"):
            model.log_likelihood(panel.assign(top_coded=high, wage=wage), truth)


def test_only_mle_takes_weights_and_they_belong_to_a_person(model, panel):
    data = panel.assign(w=panel["id"])
    for how in ({"weights": "w"}, {"cluster": "w"}):
        with pytest.raises(lz.SamplerError, match="Use mle"):
            model.fit(data, **how)
        with pytest.raises(lz.DataError, match="belong to a person"):
            model.mle(data.assign(w=data["period"] - 1), **how)
    with pytest.raises(lz.SamplerError, match="Use mle"), pytest.warns(lz.TrustWarning):
        model.build(data, weights="w")


def test_whole_weights_are_repeated_people_whatever_their_scale(partly_known, truth):
    data = survey(np.random.default_rng(1), partly_known, truth, 300)
    small, large = (
        partly_known.mle(data.assign(w=x * data["w"]), weights="w", simulations=32).summary()
        for x in (1, 77)
    )
    assert_allclose(small, large, rtol=1e-4)
    copies = pd.concat(
        data[data["w"] > k].assign(id=lambda x, k=k: 4 * x["id"] + k) for k in range(4)
    )
    expected = partly_known.mle(copies, simulations=32).summary()
    assert np.abs((small["estimate"] - expected["estimate"]) / small["se"]).max() < 0.2

    copies = pd.concat(data.assign(home=data["id"], id=3 * data["id"] + k) for k in range(3))
    clustered = partly_known.mle(copies, weights="w", cluster="home", simulations=32).summary()
    assert_allclose(clustered["se"], small["se"], rtol=0.1)


def test_weights_undo_informative_sampling(partly_known, truth):
    data = survey(np.random.default_rng(1), partly_known, truth, 1500)
    weighted, plain = (partly_known.mle(data, weights=w, simulations=16) for w in ("w", None))
    assert np.abs(z_scores(weighted, truth)).max() < Z < np.abs(z_scores(plain, truth)).max()


@pytest.mark.slow
def test_weighted_standard_errors_match_the_spread(partly_known, truth):
    rng = np.random.default_rng(1)
    samples = (survey(rng, partly_known, truth, 1000) for _ in range(100))
    z = np.array(
        [z_scores(partly_known.mle(x, weights="w", simulations=16), truth) for x in samples]
    )
    print(z.mean(axis=0), z.std(axis=0), (np.abs(z) < 1.96).mean(axis=0))
    assert np.abs(z.mean(axis=0)).max() < Z / np.sqrt(100)
    assert np.abs(z.std(axis=0) - 1).max() < Z / np.sqrt(200)
