"""A register's descriptive tables, against figures worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import laborzoo as lz
from tests.checks import Z
from tests.models.ccp_search import example

NAN = np.nan
SPELLS = pd.DataFrame(
    [
        (1, "employed", 0.5, 9.0, "job", 12.0),
        (1, "employed", 1.0, 12.0, "unemployment", NAN),
        (1, "unemployed", 30 / 365, NAN, "job", 8.0),
        (1, "employed", 0.25, 8.0, "job", 10.5),
        (2, "employed", 2.0, 20.0, "job", 15.0),
        (2, "employed", 0.25, 15.0, "within_firm", 40.0),
        (3, "unemployed", 100 / 365, NAN, "job", 30.0),
        (3, "employed", 2.0, 30.0, None, NAN),
        (4, "unemployed", 1.0, NAN, "job", 40.0),
    ],
    columns=["id", "state", "duration", "wage", "destination", "next_wage"],
)
MODEL = lz.CCPSearch(wage_bins=[10, 12, 15, 20, 30], minimum_wage=10)


def test_the_four_tables():
    register = MODEL.describe_register(SPELLS)
    first = register.table(1)["value"]
    assert_allclose(first["spells per worker"], [1 / 3, 1 / 3, 1 / 3, 0, 0, 0])
    assert first["destination"].to_dict() == pytest.approx(
        {"censored": 1 / 6, "job": 1 / 2, "unemployment": 1 / 6, "within_firm": 1 / 6}
    )
    assert (first["duration in years", "mean"], first["wage", "percentile 50"]) == (1, 12)
    assert np.argwhere(register.table(2)).tolist() == [[0, 0], [0, 1], [3, 2]]
    changes = register.table(3)
    assert_allclose(
        changes.loc["share"], [[1 / 2, 1 / 3, 1 / 3, 1 / 3], [1, 0, 0.5, 0.5], [1 / 4, 1, 0, 0]]
    )
    assert_allclose(changes.loc[("mean wage change", "all")], [0, -0.25, 0.05, 0.2], atol=1e-12)
    expected = [
        [65, 30, NAN, NAN, 100, NAN],
        [20, 10, NAN, NAN, 30, NAN],
        [0.5, 1, NAN, NAN, 0, NAN],
    ]
    assert_allclose(register.table(4), expected)
    with pytest.raises(lz.SpecificationError, match="Choose from: 1, 2, 3, 4"):
        register.table(5)


def test_a_weight_is_so_many_copies():
    twice = 1 + SPELLS["id"].eq(1)
    weighted = MODEL.describe_register(SPELLS.assign(w=twice), weights="w")
    counted = MODEL.describe_register(SPELLS.assign(count=twice))
    for number in (1, 3, 4):
        assert_allclose(weighted.table(number), counted.table(number), atol=1e-12)
    assert counted.table(1).loc[("spells per worker", "3"), "value"] == 1 / 2


def test_the_hazard_allows_for_censoring_late_entry_and_both_ends():
    rng = np.random.default_rng(1)
    length, entry, limit = (
        rng.exponential(0.5, 100_000),
        *np.sort(rng.uniform(-0.5, 1.5, (2, 100_000)), 0),
    )
    entry = np.maximum(entry, 0)
    data = pd.DataFrame({"duration": np.minimum(length, limit), "duration_at_entry": entry})
    data = data.assign(destination=np.where(length < limit, "job", ""), state="unemployed")
    data = data.assign(wage=NAN, next_wage=20.0, simulated=True).query(
        "duration > duration_at_entry"
    )
    register = MODEL.describe_register(data)
    # Each point has at least a thousand exits within its kernel.
    assert_allclose(register.hazard(), 2, rtol=Z / np.sqrt(1000))
    ignored = MODEL.describe_register(data.drop(columns="duration_at_entry")).hazard()
    assert ignored.iloc[0] < 2 * (1 - Z / np.sqrt(1000))
    assert all(axes.has_data() for axes in register.figure().axes)


def test_a_fit_prices_its_switching_cost_and_gives_the_ratio_of_accepted_to_offered(quietly):
    fit = example.saved(quietly)
    years = quietly(fit.table, "money").loc["switching_cost_years", "estimate"]
    assert years == pytest.approx(
        (fit.flat_draws("switching_cost") / fit.flat_draws("wage_utility")).mean()
    )
    paths = quietly(fit.at_draws(slice(1)).table, "paths")["estimate"]
    assert_allclose(paths["accepted_over_offered"], paths["accepted_wage"] / paths["offered_wage"])
    assert (paths["accepted_over_offered"] > 1).all()
