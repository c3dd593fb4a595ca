"""However the data say that a spell ended, it is understood or pointed out."""

import numpy as np
import pandas as pd
import pytest

import laborzoo as lz
from laborzoo.data.event_names import means_ended
from tests.checks import Z

WHOLE = np.random.default_rng(0).geometric(0.1, 2000)
DURATION, ENDED = np.minimum(WHOLE, 10), (WHOLE <= 10).astype(int)
HAZARD = ENDED.sum() / DURATION.sum()
STSET = {"_t": DURATION, "_d": ENDED, "_t0": 0 * ENDED, "_st": 1 + 0 * ENDED}
AA, BM = lz.AlbrechtAxell(types=2, equilibrium=False), lz.BurdettMortensen()


def estimate(data, **options):
    """The hazard, the notes, and the warnings other than that durations say little."""
    with pytest.warns(lz.TrustWarning):
        found = lz.McCall().mle(data, **options)
    warnings = [text for text in found.warnings if not text.startswith("Durations alone")]
    return found.params["hazard"], " ".join(found.notes), " ".join(warnings)


def doubts(model, data, columns=None):
    return " ".join(model._table(data, columns).doubts([]))


@pytest.mark.parametrize(
    ("data", "columns"),
    [
        ({"duration": DURATION, "censored": 1 - ENDED}, None),
        ({"duration": DURATION, "Censored": np.where(ENDED, "no", "yes")}, None),
        ({"duration": DURATION, "censored": 1 - ENDED, "completed": ENDED}, None),
        ({"duration": DURATION, "cens": 1 - ENDED}, {"censored": "cens"}),
        ({"duration": DURATION, "event": ENDED}, {"completed": "event"}),
        ({"duration": DURATION, "uncensored": ENDED}, {"completed": "uncensored"}),
        ({"duration": DURATION, "_d": ENDED}, None),
        (STSET, None),
        (STSET, {"duration": "_t", "completed": "_d"}),
        (STSET | {"duration": DURATION, "event": ENDED}, None),
    ],
)
def test_each_way_of_saying_it_gives_one_hazard(data, columns):
    hazard, notes, warnings = estimate(data, columns=columns)
    assert hazard == pytest.approx(HAZARD)
    assert not warnings
    assert "ignored" not in notes
    assert "No column marks" not in notes


def test_flags_that_disagree_get_a_warning_or_if_mapped_an_error(quietly):
    data = {"duration": [1, 2, 3], "completed": [1, 0, 1]}
    found = quietly(lz.McCall().mle, data | {"censored": [0, 1, 1]})
    assert "not the opposite of 'completed' in 1 row" in found.warnings[0]
    assert found.params["hazard"] == pytest.approx(2 / 6)
    with pytest.raises(lz.DataError, match=r"marked alike by 'completed' and 'censored' \(row 2"):
        lz.McCall().mle(data | {"cut": [0, 1, 1]}, columns={"censored": "cut"})
    with pytest.raises(lz.DataError, match="'censored' value is neither true nor false"):
        lz.McCall().mle({"duration": [1, 2, 3], "censored": [0, 1, None]})


def test_censored_leaves_other_exits_and_rows_without_a_spell_alone():
    data = {"duration": [1, 2, 3], "censored": [0, 1, 0], "exited": [0, 0, 1]}
    assert AA._table(data).frame["completed"].tolist() == [True, False, False]
    data = {"duration": [1, 2, None], "censored": [0, 1, None], "wage": [2, None, 3]}
    assert lz.McCall()._problem(data).data.censored.tolist() == [False, True, False]
    jobs = BM._table({"wage": [1, 2], "job_duration": [1, 2], "job_censored": [1, 0]})
    assert jobs.frame["job_completed"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("name", "values", "advice"),
    [
        ("event", ENDED, "completed"),
        ("complete", ENDED == 1, "completed"),
        ("status", ENDED + 1, "completed"),
        ("Found job", np.where(ENDED, "yes", None), "completed"),
        ("right_censored", 1 - ENDED, "censored"),
    ],
)
def test_a_flag_that_is_not_mapped_is_named(name, values, advice):
    hazard, notes, warnings = estimate({"duration": DURATION, name: values})
    assert hazard > 1.5 * HAZARD
    assert f'columns={{"{advice}": "{name}"}}' in warnings
    assert "every spell is taken as completed" in notes


@pytest.mark.parametrize(
    "name", ["census", "marital_status", "completed_college", "wage_censored", "female", "end"]
)
def test_other_names_are_no_flags(name):
    assert means_ended(name) is None


def test_the_flag_of_one_spell_is_not_the_others():
    jobs = {"wage": 1.0 + WHOLE, "job_duration": WHOLE, "completed": ENDED}
    assert '"job_completed": "completed"' in doubts(BM, jobs)
    assert not doubts(BM, jobs | {"duration": WHOLE})


@pytest.mark.parametrize(("standard", "own"), [("completed", "censored"), ("censored", "event")])
def test_a_mapping_that_says_the_opposite(standard, own, tmp_path):
    data = pd.DataFrame({"duration": DURATION, own: ENDED})
    assert "says the opposite" in estimate(data, columns={standard: own})[2]
    data.to_csv(tmp_path / "spells.csv", index=False)
    with pytest.warns(lz.TrustWarning, match="says the opposite"):
        lz.read(tmp_path / "spells.csv", {standard: own})


def test_spells_that_pile_up_without_a_flag():
    assert "have the greatest length, 10" in estimate({"duration": DURATION})[2]
    counted = pd.Series(DURATION, name="duration").value_counts().reset_index()
    assert "have the greatest length, 10" in estimate(counted)[2]
    assert not estimate({"duration": DURATION, "completed": 1 + 0 * ENDED})[2]
    open_bin = {"duration": DURATION, "duration_max": np.where(DURATION < 10, DURATION, np.inf)}
    assert not estimate(open_bin)[2]


def test_whole_spells_do_not_pile_up():
    rng, model = np.random.default_rng(1), lz.McCall()
    samples = [rng.geometric(h, n) for h in (0.02, 0.2, 0.8) for n in (20, 500) for _ in range(30)]
    assert not any(doubts(model, {"duration": x}) for x in samples)


def test_what_has_no_durations_gets_no_warning():
    assert not doubts(lz.McCall(), {"wage": 1.0 + WHOLE, "event": ENDED, "_d": ENDED})
    assert not doubts(lz.GewekeKeane(), {"duration": DURATION, "event": ENDED})


def test_stset_with_late_entry_and_excluded_rows(tmp_path):
    rng = np.random.default_rng(2)
    whole, entry = rng.geometric(0.1, 6000), rng.integers(0, 15, 6000)
    used = whole > entry
    columns = {"_t": np.minimum(whole, 20), "_d": whole <= 20, "_t0": entry}
    data = pd.DataFrame(columns, dtype=float).where(pd.Series(used), axis=0).assign(_st=1 * used)
    data.to_stata(tmp_path / "spells.dta", write_index=False)
    hazard, notes, warnings = estimate(tmp_path / "spells.dta")
    error = 0.1 * np.sqrt(0.9 / data["_d"].sum())
    assert abs(hazard - 0.1) < Z * error < abs(estimate(data.drop(columns="_t0"))[0] - 0.1)
    assert f"Left out {(~used).sum():,} rows that stset excluded" in notes
    assert not warnings
    assert "so it is not used" in estimate(data[used].assign(duration=3, completed=1))[2]


def test_stset_counts_as_each_model_does():
    data = {"_t": [1, 4, 4], "_d": [1, 1, 0], "wage": [1, 2, None]}
    assert AA._table(data).frame["duration"].tolist() == [0, 3, 4]
    assert "counts periods from 1" in doubts(AA, data, {"duration": "_t"})
    assert "Say which spell it is" in doubts(BM, data)
    jobs = BM._table(data, {"job_duration": "_t"})
    assert jobs.frame["job_completed"].tolist() == [True, True, False]
    assert not jobs.warnings
