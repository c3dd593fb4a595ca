import numpy as np
import pandas as pd
import polars as pl
import pytest

import laborzoo as lz
from laborzoo.data.reader import as_table
from laborzoo.data.table import DATE_COLUMNS, STANDARD_COLUMNS
from laborzoo.models.registry import MODELS, model_class

WAGES = [100.5, 0.1 + 0.2, 300.0]


def wages_in(data, columns=None):
    return lz.BurdettMortensen()._problem(data, columns).data.wage.tolist()


@pytest.mark.parametrize(
    "data",
    [
        WAGES,
        np.array(WAGES),
        pd.Series(WAGES, name="earnwk"),
        pd.DataFrame({" Wage ": WAGES}),
        pd.DataFrame({"wage": pd.array(WAGES, dtype="Float64")}),
        pl.DataFrame({"wage": WAGES}),
        pl.Series(WAGES),
        {"wage": WAGES},
    ],
)
def test_every_container_gives_the_same_wages(data):
    assert wages_in(data) == WAGES


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        (".csv", lambda frame, path: frame.to_csv(path, index=False, encoding="utf-8-sig")),
        (".TSV", lambda frame, path: frame.to_csv(path, sep="\t", lineterminator="\r\n")),
        (".parquet", pd.DataFrame.to_parquet),
        (".dta", pd.DataFrame.to_stata),
    ],
)
def test_every_file_type_gives_the_same_wages(tmp_path, suffix, write):
    write(pd.DataFrame({"earnwk": WAGES, "wage": [1, 2, 3]}), path := tmp_path / f"w{suffix}")
    assert lz.read(path, columns={"wage": "earnwk"})["wage"].tolist() == WAGES
    assert wages_in(str(path), {"wage": "earnwk"}) == WAGES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"wage\n", "empty"),
        (b"wage\n123,45,6\n200,10,7\n", "Row 2 of w.csv has 3 fields"),
        (
            b"wage\n100\n\n300\n\n",
            r"1 wage is missing \(row 3 of w.csv, counting the header as row 1\)",
        ),
        (b"id,wage\n1,100\n\n2,abc\n", r"text, such as 'abc' \(row 4 of"),
        (b"wage,wage\n1,2\n3,4\n", "More than one column is named 'wage'"),
        (b"100\n200\n", "no 'wage' column; they have 'v1'.*--names wage"),
        (b"\xef\xbb\xbfwage\n\xff\xfe1\n", "Save it as CSV in UTF-8"),
        (b'wage\n"100\n', "Cannot read"),
    ],
)
def test_bad_files(tmp_path, content, message):
    (path := tmp_path / "w.csv").write_bytes(content)
    with pytest.raises(lz.DataError, match=message):
        wages_in(path)


def test_missing_foreign_and_damaged_files(tmp_path):
    for name in ("w.doc", "w.parquet"):
        (tmp_path / name).write_text("wage")
    for name, message in {
        "none.csv": "no file",
        "w.doc": "Unknown file type",
        "w.parquet": "not a readable",
    }.items():
        with pytest.raises(lz.DataError, match=message):
            lz.read(tmp_path / name)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"wage": "earnwks"}, "Unknown column 'earnwks'. Did you mean 'earnwk'"),
        ({"earnwk": "wage"}, "The standard name comes first"),
        ({"wage": "earnwk", "count": "earnwk"}, "cannot serve twice"),
    ],
)
def test_bad_column_maps(columns, message):
    with pytest.raises(lz.DataError, match=message):
        as_table({"earnwk": WAGES}, columns)


def test_bundled_wages(entrants):
    everyone, wage = lz.datasets.load("cps1988"), entrants["wage"]
    assert (len(everyone), len(entrants)) == (28_155, 1188)
    assert (round(wage.mean(), 2), wage.min(), wage.max()) == (315.19, 54.69, 1481.48)
    assert "Bierens and Ginther" in entrants.attrs["source"]
    with pytest.raises(lz.DataError, match="Did you mean 'cps1988'"):
        lz.datasets.load("cps88")


def test_spreading_ties_moves_only_tied_wages_and_not_far(entrants):
    before, after = entrants["wage"], lz.spread_ties(entrants, 20, random_seed=1)["wage"]
    assert after.is_unique
    assert ((before != after) == before.duplicated(keep=False)).all()
    assert (before - after).abs().max() <= 10
    assert (after.min(), after.max()) == (before.min(), before.max())
    assert lz.spread_ties({"wage": [1, 2, 3], "count": [1, 3, 0]}, 1)["wage"].nunique() == 4


def test_every_documented_column_can_be_mapped_in_read(tmp_path):
    of_models = [name for model in MODELS for name in model_class(model)._columns]
    (path := tmp_path / "w.csv").write_text("Mine,choice\n1,1\n")
    for name in {*STANDARD_COLUMNS, *DATE_COLUMNS, *of_models, "experience_2", "employed"}:
        for own in ("Mine", "choice"):
            assert name in lz.read(path, {name: own})
    with pytest.raises(lz.DataError, match="Did you mean 'censored'"):
        lz.read(path, {"censord": "Mine"})


def test_a_prior_of_several_numbers_is_not_called_improper():
    with pytest.raises(lz.SpecificationError, match=r"must be one number.*symmetric") as caught:
        lz.Prior("Dirichlet", a=np.array([2, 1]))
    assert "Improper" not in str(caught.value)
