"""R, Feather, Parquet's index, and Stata's encodings and times. R itself wrote the files in r/."""

import gzip
import shutil
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal
from pyarrow import parquet

import laborzoo as lz
from laborzoo.data import source
from laborzoo.data.reader import as_table
from tests.data.test_files import CLEAN, workbook

R = Path(__file__).with_name("r")


@pytest.mark.parametrize("name", ["gzip.rds", "table_xz.rds", "ascii_2.rds", "one.RData"])
def test_an_r_file_gives_the_clean_result_and_a_cut_off_one_an_error(tmp_path, name):
    assert_frame_equal(lz.read(R / name), CLEAN)
    (path := tmp_path / name).write_bytes((content := (R / name).read_bytes())[: len(content) // 2])
    with pytest.raises(lz.DataError, match="not a readable"):
        lz.read(path)


def test_every_kind_of_r_column():
    frame = lz.read(R / "kinds.rds")
    expected = {
        "row_names": ["ann", "bo", "cy"],
        "whole": [1, None, 3],
        "flag": [True, None, False],
        "grade": ["low", None, "high"],
        "code": ["1", None, "2.5"],
        "word": ["café", None, "NA"],
        "day": [pd.Timestamp("1959-12-31"), None, pd.Timestamp("2020-02-29")],
        "moment": [pd.Timestamp("2019-12-31 23:30Z"), None, pd.Timestamp("2020-06-30 22:30Z")],
        "spell": [pd.Timedelta(days=10.5), None, pd.Timedelta(days=21)],
        "big": [2**53 + 1, None, -1],
        "destination": ["job", "unemployment", "job"],
        "wage": [300, None, None],
        "scaled": [-1, 0, 1],
    }
    assert frame.astype(object).where(frame.notna(), None).to_dict("list") == expected
    assert frame["moment"][0].date() == date(2020, 1, 1)
    assert frame["grade"].max() == "high"
    assert "Left out 'nested'" in frame.attrs["notes"][1]
    assert lz.read(R / "kinds.rds", labels=False)["destination"].tolist() == [1, 2, 1]
    assert lz.read(R / "cp1251.rds", encoding="cp1251")["town"][0] == "Москва"


def test_a_workspace_of_several_data_frames():
    with pytest.raises(lz.DataError, match=r"'men', 'women'\. Choose one, as sheet='men'"):
        lz.read(R / "two.rda")
    assert lz.read(R / "two.rda", sheet="women")["id"].tolist() == [3, 4]
    assert lz.read(R / "two.rda", sheet=1)["id"].tolist() == [1, 2]


def test_code_in_an_r_file_is_not_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("function.rds", "promise.RData"):
        with pytest.raises(lz.DataError, match="saveRDS"):
            lz.read(R / name)
    assert not list(tmp_path.iterdir())


def test_the_limits_hold_for_an_r_file_once_it_is_unpacked(tmp_path, monkeypatch):
    with pytest.raises(lz.DataError, match="2,000,000,000 rows"):
        lz.read(R / "long.rds")
    (twice := tmp_path / "twice.rds").write_bytes(gzip.compress((R / "gzip.rds").read_bytes()))
    with pytest.raises(lz.DataError, match="default compression"):
        lz.read(twice)
    monkeypatch.setattr(source, "MAX_TEXT_BYTES", (R / "gzip.rds").stat().st_size + 1)
    with pytest.raises(lz.DataError, match="holds more than"):
        lz.read(R / "gzip.rds")
    monkeypatch.undo()
    monkeypatch.setattr(source, "MAX_ROWS", 1)
    with pytest.raises(lz.DataError, match="2 rows in two"):
        lz.read(R / "two.rda", sheet=2)


def arrow_file(table, path):
    if path.suffix == ".parquet":
        parquet.write_table(table, path, compression="zstd")
    else:
        options = pa.ipc.IpcWriteOptions(compression="zstd")
        with pa.ipc.new_file(path, table.schema, options=options) as writer:
            writer.write_table(table)
    return path


@pytest.mark.parametrize("name", ["w.parquet", "w.feather"])
def test_an_index_is_kept_unless_it_only_numbers_the_rows(tmp_path, name):
    def through(frame):
        return lz.read(arrow_file(pa.Table.from_pandas(frame), tmp_path / name))

    assert_frame_equal(through(CLEAN), CLEAN)
    assert_frame_equal(through(CLEAN.set_axis([7, 2, 9, 40])), CLEAN)
    assert_frame_equal(through(CLEAN.set_index("id", drop=False)), CLEAN)
    assert_frame_equal(
        through(CLEAN.drop(columns="id").set_axis(pd.RangeIndex(1, 5, name="id"))), CLEAN
    )
    assert_frame_equal(panel := through(CLEAN.set_index(["id", "wage"])), CLEAN)
    assert panel.attrs["notes"] == ["The file's index is read as 'id', 'wage'."]
    assert through(CLEAN.set_axis(list("abcd")))["index"].tolist() == list("abcd")
    (packed := tmp_path / f"{name}.gz").write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    assert len(lz.read(packed)) == 4


@pytest.mark.parametrize("name", ["w.parquet", "w.feather"])
@pytest.mark.parametrize("values", [np.zeros(20_000), ["x" * 80] * 2000], ids="ns")
def test_the_limits_hold_for_an_arrow_file_once_it_is_unpacked(tmp_path, monkeypatch, name, values):
    path = arrow_file(pa.table({"x": values}), tmp_path / name)
    monkeypatch.setattr(source, "MAX_FILE_BYTES", 100_000)
    assert path.stat().st_size < 100_000
    with pytest.raises(lz.DataError, match="holds more than"):
        lz.read(path)
    monkeypatch.setattr(source, "MAX_ROWS", 1999)
    with pytest.raises(lz.DataError, match="limit is 1,999"):
        lz.read(path)


@pytest.mark.parametrize(
    "kind",
    [
        "Float32",
        "float[pyarrow]",
        pa.float32(),
        pa.float64(),
        pa.decimal128(9, 2),
        pa.dictionary(pa.int8(), pa.float32()),
    ],
)
def test_a_missing_code_is_found_at_any_precision(tmp_path, kind):
    wages = [310.25, None, 9999.99, 9999.98]
    if isinstance(kind, str):
        table = pa.Table.from_pandas(pd.DataFrame({"wage": wages}, dtype=kind))
    elif pa.types.is_decimal(kind):
        table = pa.table({"wage": pa.array([x and Decimal(str(x)) for x in wages], kind)})
    else:
        table = pa.table({"wage": pa.array(wages, kind)})
    path = arrow_file(table, tmp_path / "w.feather")
    found = as_table(source.DataFile(path, missing=[9999.99, 1e300])).numbers("wage")
    np.testing.assert_allclose(found, [310.25, np.nan, np.nan, 9999.98], rtol=1e-7)


def test_a_missing_code_may_be_a_date(tmp_path):
    days = [date(2020, 1, 31), date(9999, 12, 31), None]
    pd.DataFrame({"end": days}).to_parquet(path := tmp_path / "w.parquet")
    assert lz.read(path, missing=["9999-12-31"])["end"].dropna().tolist() == days[:1]


def test_a_code_does_not_take_a_round_double_for_itself(tmp_path):
    pd.DataFrame({"x": [5e5, 1e6]}).to_parquet(path := tmp_path / "w.parquet")
    assert lz.read(path, missing=[999999.99])["x"].count() == 2


def stata_with(path, version, word):
    """With these bytes in a label, in a string and, from format 117, in a long string."""
    blank = "Q" * len(word)
    frame = pd.DataFrame({"wage": [310.0, 420.5], "area": [1, 2], "a": blank, "b": blank})
    long = {"convert_strl": ["b"]} if version > 114 else {}
    labels = {"area": {1: blank, 2: "south"}}
    frame.to_stata(path, write_index=False, version=version, value_labels=labels, **long)
    path.write_bytes(path.read_bytes().replace(blank.encode(), word))
    return path


@pytest.mark.parametrize("version", [114, 117, 118])
@pytest.mark.parametrize(
    ("word", "encoding", "given"),
    [
        ("“Other”", "utf-8", None),
        ("Région", "cp1252", None),
        ("Łódź Śródmieście", "cp1250", "cp1250"),
        ("Москва", "koi8-r", "koi8-r"),
        ("東京都", "cp932", "cp932"),
    ],
)
def test_stata_words_in_any_encoding(tmp_path, version, word, encoding, given):
    path = stata_with(tmp_path / "w.dta", version, word.encode(encoding))
    frame = lz.read(path, encoding=given)
    assert frame.iloc[0].tolist() == [310, word, word, word]
    assert ("notes" in frame.attrs) == (encoding == "cp1252")


def test_an_encoding_in_doubt_or_wrong_is_said(tmp_path):
    path = stata_with(tmp_path / "w.dta", 118, "Нижний Новгород".encode("cp1251"))
    with pytest.warns(lz.TrustWarning, match="not in UTF-8 .*--encoding"):
        assert lz.read(path)["wage"].tolist() == [310, 420.5]
    with pytest.raises(lz.DataError, match="not in the encoding utf-8"):
        lz.read(path, encoding="utf-8")


@pytest.mark.parametrize(
    ("layout", "count", "moment"),
    [
        ("%td", 21_974, "2020-02-29"),
        ("%-tdCCYY-NN-DD", -1, "1959-12-31"),
        ("%d", 366, "1961-01-01"),
        ("%tc", 1_893_456_000_000, "2020-01-01"),
        ("%tC", 1_893_456_027_000, "2020-01-01"),
        ("%tw", 3171, "2020-12-23"),
        ("%tm", 722, "2020-03-01"),
        ("%tq", -1, "1959-10-01"),
        ("%th", 121, "2020-07-01"),
        ("%ty", 1981, "1981-01-01"),
    ],
)
def test_a_stata_time_is_a_date_or_a_count_as_its_use_demands(tmp_path, layout, count, moment):
    frame, path = pd.DataFrame({"t": [count, np.nan, -9]}), tmp_path / "w.dta"
    pyreadstat.write_dta(frame, path, variable_format={"t": layout})
    start = lz.read(path, {"start": "t"}, missing=[-9])["start"]
    assert start.tolist() == [pd.Timestamp(moment), pd.NaT, pd.NaT]
    assert lz.read(path, {"period": "t"})["period"][0] == count
    assert lz.read(path)["t"][0] == (count if layout == "%ty" else pd.Timestamp(moment))
    assert lz.read(path, {"end": "t"}, missing=[moment])["end"].isna()[0]


def test_stata_times_that_cannot_be_dates_are_pointed_out(tmp_path):
    frame, path = pd.DataFrame({"a": [1e12, 2e12], "b": [21_974, -9]}), tmp_path / "w.dta"
    formats, labels = dict.fromkeys("ab", "%td"), {"b": {-9: "still open"}}
    pyreadstat.write_dta(frame, path, variable_format=formats, variable_value_labels=labels)
    with pytest.warns(lz.TrustWarning) as caught:
        assert lz.read(path)["a"][0] == 1e12
    assert "beyond Stata's calendar" in str(caught[0].message)
    assert "--missing -9" in str(caught[1].message)


def test_codes_for_brackets_are_not_taken_for_amounts_in_silence(tmp_path):
    frame, path = pd.DataFrame({"duration": [1, 2, 3]}), tmp_path / "w.dta"
    frame.to_stata(path, value_labels={"duration": {1: "1 week", 2: "2 weeks", 3: "3 weeks"}})
    assert lz.read(path)["duration"].tolist() == [1, 2, 3]
    frame.to_stata(path, value_labels={"duration": {1: "1-4", 2: "5-14", 3: "15 or more"}})
    with pytest.warns(lz.TrustWarning, match="2 is '5-14'.* brackets"):
        lz.read(path)


def test_stset_variables_keep_their_names_and_numbers(tmp_path):
    frame = pd.DataFrame({"_st": [1, 1], "_d": [1, 0], "_t": [5.0, 9.0], "_t0": [0.0, 2.0]})
    pyreadstat.write_dta(frame, tmp_path / "w.dta", variable_format={"_t": "%td"})
    frame.to_csv(tmp_path / "w.csv", index=False)
    for name in ("w.dta", "w.csv"):
        assert_frame_equal(lz.read(tmp_path / name), frame, check_dtype=False)


@pytest.mark.parametrize(
    "written",
    [
        ["2020-01-31", "2020-10-05"],
        ["31.01.2020", "05.10.2020"],
        ["1/31/20", "10/5/20"],
        ["31 01 2020", "05 10 2020"],
        ["31jan2020", "05oct2020"],
        ["2020.01", "2020.10"],
        ["01.2020", "10.2020"],
        ["01022020", "05102020"],
    ],
)
@pytest.mark.parametrize("name", ["Start", "began"])
def test_dates_in_text_are_not_turned_into_numbers(tmp_path, written, name):
    frame = pd.DataFrame({name: written, "wage": [310.5, 420.5]})
    frame.to_csv(tmp_path / "w.csv", index=False, sep=";", decimal=",")
    workbook(tmp_path / "w.xlsx", data=[list(frame), *frame.to_numpy().tolist()])
    for path in (tmp_path / "w.csv", tmp_path / "w.xlsx"):
        assert (
            lz.read(path, {"start": name} if name == "began" else None).iloc[:, 0].tolist()
            == written
        )


def test_an_unknown_ending_gets_no_misleading_guess(tmp_path):
    shutil.copy(R / "gzip.rds", path := tmp_path / "w.Rdat")
    with pytest.raises(lz.DataError, match=r"^Unknown file type '.rdat'. Unpack.*\.rdata"):
        lz.read(path)
