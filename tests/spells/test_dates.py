"""Dates and timedeltas become durations, or are refused."""

import numpy as np
import pandas as pd
import pytest

import laborzoo as lz
from tests.checks import Z

START = pd.Series(pd.to_datetime(["2020-01-31", "2020-03-02", "2021-03-20"]))
END = START + pd.to_timedelta([3, 14, 15], "D")


def table(data, unit="week", kind=lz.McCall, columns=None):
    return kind(time_unit=unit)._table(data, columns)


def lengths(*args, **options):
    return table(*args, **options).frame["duration"].tolist()


@pytest.mark.parametrize(
    "held",
    [
        lambda x: x,
        lambda x: x.dt.date,
        lambda x: x.dt.to_period("D"),
        lambda x: x.astype("date32[pyarrow]"),
        lambda x: x.dt.tz_localize("Europe/Berlin"),
        lambda x: x.dt.tz_localize("Europe/Berlin").astype(str),
        lambda x: x.dt.strftime("%Y%m%d").astype(int),
        lambda x: x.dt.strftime("%Y%m%d").astype(float),
        lambda x: x.dt.strftime("%Y-%m-%d").astype("category"),
        *(
            lambda x, way=way: x.dt.strftime(way)
            for way in ("%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d%b%Y", "%B %d, %Y", "%FT%T")
        ),
    ],
)
def test_dates_however_they_are_held(held):
    data = {"Start": held(START), "End": held(END)}
    assert lengths(data, "day", lz.BurdettMortensen) == [3, 14, 15]


def test_each_model_counts_in_its_own_way():
    for data in ({"start": START, "end": END}, {"duration": END - START}):
        assert lengths(data) == [1, 2, 3]
        assert lengths(data, kind=lz.AlbrechtAxell) == [0, 2, 2]
        assert lengths(data, kind=lz.BurdettMortensen) == pytest.approx([3 / 7, 2, 15 / 7])
        assert "of 1 is a spell of up to one week" in " ".join(table(data).notes)
        assert lengths(data | {"in_progress": [1, 1, 1]}) == [1, 3, 3]
        with pytest.raises(lz.DataError, match='time_unit="week"'):
            lz.McCall().mle(data)
    assert lengths({"duration": (END - START).astype(str)}) == [1, 2, 3]
    jobs = table({"job_start": START, "job_end": END}, "day", lz.BurdettMortensen)
    assert jobs.frame["job_duration"].tolist() == [3, 14, 15]


def test_wages_beside_dates_are_fitted_alone_without_a_unit():
    model, wages = lz.BurdettMortensen(), {"wage": [200, 250, 330]}
    with pytest.warns(lz.TrustWarning, match="dates in 'start' and 'end' are not used"):
        found = model.mle(wages | {"start": START, "end": END})
    assert found.params == model.mle(wages).params


@pytest.mark.parametrize(
    ("start", "end", "unit", "periods"),
    [
        ("2020-07-01", "2020-09-01", "month", 2),
        ("2020-07", "2020-09", "month", 2),
        ("2020-07-15", "2020-09-16", "month", 3),
        ("2021-01-31", "2021-02-28", "month", 1),
        ("2021-02-28", "2021-03-31", "month", 1),
        ("2020-07-01", "2021-01-01", "quarter", 2),
        ("2020-01-01", "2021-01-01", "year", 1),
    ],
)
def test_whole_months_are_those_of_the_calendar(start, end, unit, periods):
    assert lengths({"start": [start], "end": [end]}, unit) == [periods]


def test_times_in_two_zones():
    data = {"start": ["2020-01-01T06:00Z"], "end": ["2020-01-01 13:00:00-05:00"]}
    assert lengths(data, "day", lz.BurdettMortensen) == [0.5]
    data = {name: pd.to_datetime(x) for name, x in data.items()}
    assert lengths(data, "day", lz.BurdettMortensen) == [0.5]


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        ("01/02/2020", "03/04/2020", "ambiguous: '01/02/2020'"),
        ("13/02/2020", "03/14/2020", "day first in '13/02/2020'"),
        ("13/02/20", "14/03/20", "year of two digits"),
        ("13-Feb-20", "14-Mar-20", "year of two digits"),
        ("2020-02-01", "2020-01-31", "ends before it starts"),
        ("2020-02-01", "2020-02-30", "not readable, such as '2020-02-30'"),
        ("2020-02-01", "soon", "not readable"),
        ("2020-02-01", None, "observed_until"),
        ("2020-02-01", "9999-12-31", "observed_until"),
        (None, "2020-02-01", "'start' date is missing"),
        (43831, 43900, "A number does not say"),
        (2020.1, 2020.5, "A number does not say"),
        ("2020-01-01 06:00Z", "2020-01-02 06:00", "time zone"),
    ],
)
def test_dates_that_are_refused(start, end, message):
    with pytest.raises(lz.DataError, match=message):
        table({"start": [start], "end": [end]})


def test_a_duration_is_preferred_to_columns_that_are_not_mapped():
    data = pd.DataFrame({"duration": [5, 6, 7], "Start": START, "end": END})
    for unit in (None, "week"):
        assert table(data, unit).frame.equals(data)
    assert lengths(data, columns={"start": "Start", "end": "end"}) == [1, 2, 3]
    wages = pd.DataFrame({"wage": [1, 2], "start": [9, 8], "end": [17, 16]})
    assert table(wages, None).frame.equals(wages)


def test_spells_of_no_length_in_whole_periods_suggest_an_inclusive_end():
    data = {"start": ["2020-01", "2020-01"], "end": ["2020-01", "2020-03"]}
    assert "move the ends a month later" in table(data, "month").warnings[0]


def register(rng, n=60_000):
    """Spells with a hazard of 0.3 in a fortnight, which begin within ten weeks of its close."""
    start, close = pd.Timestamp("2020-01-01"), pd.Timestamp("2020-03-11")
    start += pd.to_timedelta(rng.uniform(0, 70, n), "D")
    end = start + pd.to_timedelta(rng.exponential(-14 / np.log(0.7), n), "D")
    return pd.DataFrame({"start": start, "end": end.where(end < close), "observed_until": close})


def test_a_register_gives_the_hazard_and_rounding_censored_spells_down_does_not(quietly):
    data, model = register(np.random.default_rng(0)), lz.McCall(time_unit="fortnight")
    found = quietly(model.mle, data)
    error = found.standard_errors["hazard"]
    assert abs(found.params["hazard"] - 0.3) < Z * error
    assert "watched for under half a fortnight" in " ".join(found.notes)

    ended = data["end"].notna()
    time = (data["end"].fillna(data["observed_until"]) - data["start"]) / pd.Timedelta(days=14)
    assert ended.sum() / np.where(ended, np.ceil(time), np.floor(time)).sum() > 0.3 + Z * error


def test_a_late_entry_as_a_timedelta(quietly):
    rng = np.random.default_rng(1)
    whole, entry = rng.exponential(-7 / np.log(0.8), 60_000), rng.uniform(0, 28, 60_000)
    spans = {"duration": whole, "duration_at_entry": entry}
    data = {name: pd.to_timedelta(x[whole > entry], "D") for name, x in spans.items()}
    found = quietly(lz.McCall(time_unit="week").mle, data)
    assert abs(found.params["hazard"] - 0.2) < Z * found.standard_errors["hazard"]


def test_ends_that_pile_up_on_the_last_date():
    data = register(np.random.default_rng(2), 300)
    closed = data.assign(end=data["end"].fillna(data["observed_until"]))
    assert "end on the last date, 2020-03-11" in table(closed[["start", "end"]]).warnings[0]
    assert table(closed).frame["completed"].equals(table(data).frame["completed"])
    with pytest.raises(lz.DataError, match="marked as completed, with no end"):
        table(data.assign(completed=True))
