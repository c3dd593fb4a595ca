"""Bad data get an error that names the cause and the rows."""

import numpy as np
import pandas as pd
import pytest

import laborzoo as lz

W = [100.0, 200.0, 300.0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "empty"),
        (pd.DataFrame({"wage": []}), "empty"),
        ({"pay": W}, r"no 'wage' column; they have 'pay'"),
        ([100, np.nan, None, 5], r"2 wages are missing \(rows 1, 2\)"),
        (
            pd.Series([100, 0, -3], index=[14, 92, 310]),
            r"2 wages are zero or negative \(rows 92, 310\)",
        ),
        ([100, "none given", 300], r"1 wage is text, such as 'none given' \(row 1\)"),
        ([100, np.inf], r"infinite \(row 1\)"),
        ([-1.0] * 20, "rows 0, 1, 2, 3, 4, 5, 6, 7 and 12 more"),
        ([True, False], "holds bool values"),
        ([250, 250, 250], "single distinct wage, 250"),
        ({"wage": W, "count": [3, 0, 0]}, "single distinct wage, 100"),
        (
            {"wage": W, "count": [1, 0.5, -1]},
            r"2 counts are missing, negative or fractional \(rows 1, 2\)",
        ),
        ({"wage": W, "count": [1, 1, 10**9]}, "not in the population"),
        ({"wage": W, "top_coded": [1, 1, 1]}, "Every wage is top-coded"),
        ({"wage": W, "top_coded": [0, 2, 1]}, r"neither true nor false \(row 1\)"),
        ({"wage": W, "duration": [1, -2, 3]}, r"1 duration is negative \(row 1\)"),
        ({"wage": W, "duration": [0, 0, 0]}, "Every duration is zero"),
        ({"wage": W, "duration": [1, 2, 3], "duration_max": [1, 4, 3]}, r"grouped \(row 1\)"),
        ({"wage": [np.nan] * 2, "duration": [1, 2]}, "Every wage is missing"),
        (
            {"wage": [1, 2, np.nan], "duration": W, "job_duration": W},
            r"1 wage is missing \(row 2\)",
        ),
        (
            {"wage": W, "job_duration": W, "destination": ["job", "quit", None]},
            r"unknown \(row 1\)",
        ),
        (
            {"wage": W, "job_duration": W, "job_completed": [1, 0, 1], "destination": ["job"] * 3},
            r"censored or missing \(row 1\)",
        ),
        (np.ones((3, 2)), r"ndarray of shape \(3, 2\)"),
        (None, "Cannot use a NoneType"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(lz.DataError, match=message):
        lz.BurdettMortensen().fit(data)


def test_says_which_columns_it_used(fit):
    data = pd.DataFrame({"earnwk": W, "id": [1, 2, 3], "age": W, "count": [1, 2, 1]})
    result = fit(lz.BurdettMortensen(), data, columns={"wage": "earnwk"}, draws=5, tune=5)
    used = "Columns used: wage (from earnwk), count."
    assert result.notes == (f"{used} Standard columns ignored: id.",)
    assert result.units == 4
    assert list(data.columns) == ["earnwk", "id", "age", "count"]
