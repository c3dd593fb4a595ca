"""Reading a panel, and refusing a bad one."""

import numpy as np
import pandas as pd
import pytest

import laborzoo as lz

STATES = ["schooling", "experience_1", "experience_2", "enrolled"]


def two_people(**changes):
    columns = {
        "id": ["ann", "ann", "ann", "ann", "bo", "bo"],
        "period": [16, 17, 18, 19, 20, 21],
        "choice": ["school", 1, "Home", 2.0, "occupation 2", 3],
        "wage": [None, 10, None, None, 12, None],
        "schooling": [10, None, None, None, 12, 12],
    }
    return pd.DataFrame(columns | changes)


def test_states_are_built_from_an_unbalanced_panel_in_any_order():
    shuffled = two_people(experience_1=[0, 0, 0, 0, 3, 3]).iloc[[2, 5, 0, 4, 3, 1]]
    problem = lz.GewekeKeane()._problem(shuffled)
    assert problem.data.frame[STATES].to_numpy().tolist() == [
        [10, 0, 0, True],
        [11, 0, 0, True],
        [11, 1, 0, False],
        [11, 1, 0, False],
        [12, 3, 0, True],
        [12, 3, 1, False],
    ]
    assert "unseen in 1 working rows" in " ".join(problem.notes)
    assert "implied value" not in " ".join(problem.notes)


def test_later_schooling_that_contradicts_the_choices_is_reported():
    notes = lz.GewekeKeane()._problem(two_people(schooling=[10, 11, 12, 12, 12, 12])).notes
    assert any("In 2 rows schooling" in note for note in notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"period": [16, 17, 20, 21, 20, 21]}, "gap: no row for person ann in period 18"),
        ({"period": [16, 17, 18, 19, 20, 20]}, "more than one row for person bo in period 20"),
        ({"period": [16, 17, 18, 19, 1980, 1981]}, "person bo in period 1980.*calendar"),
        ({"period": [16, 17.5, 18, 19, 20, 21]}, "person ann in period 17.5"),
        ({"choice": [3, 1, 4, 2, 2, "army"]}, "'army', for person bo in period 21"),
        ({"choice": [3, 1, None, 2, 2, 3]}, "unknown or missing.*person ann in period 18"),
        ({"wage": [5, 10, None, None, 12, None]}, "at school for person ann in period 16"),
        ({"wage": [None, 10, 5, None, 12, None]}, "at home for person ann in period 18"),
        ({"wage": [None, 0, None, None, 12, None]}, "negative for person ann in period 17"),
        ({"choice": [3, 1, 3, 2, 2, 3]}, "Nobody chooses home.*period from 16 to 21"),
        ({"wage": [None, 10, *[None] * 4]}, "occupation 2, which person ann chooses in period 19"),
        ({"schooling": [10, 11, 11, 11, None, 12]}, "schooling.*person bo in period 20"),
        ({"id": ["ann"] * 5 + [None]}, "id is missing"),
        ({"wage": [None] * 6}, "No wage is given"),
    ],
)
def test_bad_rows_are_named(changes, message):
    with pytest.raises(lz.DataError, match=message):
        lz.GewekeKeane().fit(two_people(**changes))


@pytest.mark.parametrize("column", ["id", "period", "choice", "wage", "schooling"])
def test_a_missing_column_is_named(column):
    with pytest.raises(lz.DataError, match=f"no '{column}' column"):
        lz.GewekeKeane().fit(two_people().drop(columns=column))


def test_own_labels_and_column_names_give_the_same_likelihood(model, panel, truth):
    codes = {"occupation 1": 3, "occupation 2": 4, "school": 1, "home": 2}
    own = panel.assign(choice=panel["choice"].map(codes)).rename(columns={"schooling": "educ"})
    labelled = lz.GewekeKeane(2, {"white": 3, "blue": 4}, school=1, home=2)
    np.testing.assert_array_equal(
        labelled.log_likelihood(own, truth, columns={"schooling": "educ"}),
        model.log_likelihood(panel, truth),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": 0}, "at least 1"),
        ({"degree": 7}, "Lower the degree"),
        ({"degree": 5, "occupations": 8}, "500 terms"),
        ({"occupations": 9}, "from 1 to 8"),
        ({"occupations": "two"}, "must be a count"),
        ({"occupations": ["a", "a"]}, "repeats"),
        ({"occupations": ["a", "home"]}, "stands for both"),
        ({"school": 1}, "stands for both"),
        ({"home": None}, "text or a whole number"),
        ({"wage_covariates": "wage ~"}, "formula"),
        ({"wage_covariates": "~ south + (1 | region)"}, r"Use C\(region\)"),
        ({"formulas": {"tuition": "~ south"}}, "takes no formulas"),
        ({"priors": {"tuition": lz.Prior("HalfNormal", sigma=1)}}, "must be Normal"),
        ({"priors": {"taste_covariance": lz.Prior("InverseWishart", nu=2, scale=1)}}, "improper"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(lz.SpecificationError, match=message):
        lz.GewekeKeane(**options)


def test_terms_that_the_data_cannot_tell_apart_are_named():
    model = lz.GewekeKeane(degree=1)
    assert (
        "experience_curvature[occupation 1, occupation 1]"
        in model._caveats(model._problem(two_people()))[0]
    )
    with pytest.raises(lz.DataError, match="no single maximum"):
        model.mle(two_people())
