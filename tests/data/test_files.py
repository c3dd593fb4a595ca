"""Every format and every kind of mess gives the clean file's result, or says what is in doubt."""

import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import laborzoo as lz
from laborzoo.data import source
from laborzoo.data.reader import as_table

CLEAN = pd.DataFrame(
    {
        "id": [1, 2, 3, 4],
        "wage": [1234.5, 310.25, np.nan, 2500.0],
        "job_duration": [3, 5, 12, 1],
        "town": ["Zürich", "Genève", "St Gallen", "Zürich"],
    }
)
CSV = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, *LINES = CSV.splitlines(keepends=True)


def with_wages(*wages, sep=","):
    written = [wages[0], wages[1], "", wages[2]]
    return CLEAN.assign(wage=written).to_csv(index=False, sep=sep)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="w.csv", *args, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return lz.read(tmp_path / name, *args, **options)

    return write_and_read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


CELLS = [list(CLEAN.columns), *CLEAN.astype(object).where(CLEAN.notna(), None).to_numpy().tolist()]
MESSES = {
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16 with tabs": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-le"),
    "windows code page": CSV.encode("cp1252"),
    "decomposed accents": CSV.replace("ü", "u\u0308", 1),
    "old mac line ends": CSV.replace("\n", "\r"),
    "bars": CSV.replace(",", "|"),
    "padded fields": CSV.replace(",", " , "),
    "excel's sep line": "sep=;\r\n" + CSV.replace(",", ";"),
    "decimal commas": with_wages("1234,5", "310,25", "2500", sep=";"),
    "quoted decimal commas": with_wages("1234,5", "310,25", "2500"),
    "euros": with_wages("1.234,50 €", "310,25 €", "2.500,00 €", sep=";").encode("cp1252"),
    "dollars": with_wages("$1,234.50", "$310.25", "$2,500"),
    "narrow spaces": with_wages("1\u202f234,5", "310,25", "2\u00a0500", sep=";"),
    "francs": with_wages("CHF 1'234.50", "CHF 310.25", "CHF 2'500"),
    "stata's dot": CSV.replace(",,", ",.a,"),
    "header": " ID ,WAGE, Job Duration,town \n" + "".join(LINES),
    "empty rows": "\n" + HEADER + "\n" + LINES[0] + ",,,\n  \n" + "".join(LINES[1:]) + ",,,\n\n",
    "trailing separator": CSV.replace("\n", ",\n"),
    "title": "Wages, 2020\n\n" + CSV,
    "padded title and details": "Wages,,,\nRows,4,,\nPeriod,2020,,\n,,,\n" + CSV,
    "group names": "Who,Job,Job,Where\n" + CSV,
    "spaces": "id  wage job_duration town\n1 1234.5 3 Zürich\n 2\t310.25  5 Genève \n"
    '3 . 12 "St Gallen"\n4 2500 1 Zürich\n\x1a',
}


@pytest.mark.parametrize("mess", MESSES)
def test_a_messy_text_file_gives_the_clean_result(read, mess):
    assert_frame_equal(read(MESSES[mess]), CLEAN)


def test_what_was_skipped_or_converted_is_said(read):
    assert "notes" not in read(CSV).attrs
    frame = read("Pay\n" + MESSES["dollars"].replace("\n3,", "\n\n3,"))
    assert frame.attrs["notes"] == [
        "Skipped 1 row above the table, from 'Pay'.",
        "Skipped 1 empty row.",
        "Read as numbers with a decimal point: 'wage'.",
    ]
    assert as_table(frame[frame["id"] > 1]).notes == tuple(frame.attrs["notes"])


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("w.csv.gz", lambda path: path.write_bytes(gzip.compress(CSV.encode()))),
        ("w.txt.bz2", lambda path: path.write_bytes(bz2.compress(CSV.encode()))),
        ("w.dat.XZ", lambda path: path.write_bytes(lzma.compress(MESSES["spaces"].encode()))),
        ("w.xlsx", lambda path: workbook(path, data=CELLS)),
        ("w.xls", lambda p: p.write_bytes(Path(__file__).with_name("wages.xls").read_bytes())),
        ("w.parquet", CLEAN.to_parquet),
        ("w.feather", CLEAN.to_feather),
        ("w.dta", lambda path: CLEAN.to_stata(path, write_index=False, version=118)),
        ("w.dta.gz", lambda path: CLEAN.to_stata(path, write_index=False)),
        ("w.sav", lambda path: pyreadstat.write_sav(CLEAN, path)),
        ("w.zsav", lambda path: pyreadstat.write_sav(CLEAN, path, compress=True)),
        ("w.xpt", lambda path: pyreadstat.write_xport(CLEAN, path)),
    ],
)
def test_every_format_gives_the_clean_result_and_a_cut_off_one_an_error(tmp_path, name, write):
    write(path := tmp_path / name)
    assert_frame_equal(lz.read(path), CLEAN, check_dtype=False)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(lz.DataError, match="not a readable"):
        lz.read(path)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_numbers_come_back_to_the_last_bit(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "exact.csv"
    for options in ({}, {"sep": ";", "decimal": ","}):
        frame = pd.DataFrame({"id": 1, "x": values, "y": 0.5})
        frame.to_csv(path, index=False, **options)
        assert lz.read(path)["x"].tolist() == values


def test_tidy_files_are_read_as_pandas_reads_them(read, tmp_path):
    content = (
        "id,flag,gap,day,big,1990,1991,list\n"
        '007,True,true,2020-01-02,123456789012345678901,1.250,NA,"1,2,3"\n'
        '008,False,,2020-01-03,123456789012345678902,2.375,4,"4"\n'
    )
    frame = read(content)
    assert_frame_equal(frame, pd.read_csv(tmp_path / "w.csv", dtype={"big": "str"}))
    assert read("0\n1.5\n2.5\n", "w.csv", {"wage": "0"})["wage"].tolist() == [1.5, 2.5]
    assert list(read("name,1990,2000\na,1,2\nb,3,4\n")) == ["name", "1990", "2000"]
    assert read("a,b\nx,y\nz,w\n").shape == (2, 2)


def test_an_archive_file_without_a_header(read):
    content = "Wages of young men\n\n  1  212.50  12\n  2  300.00   4\n 10 1050.25  30\n"
    expected = {"id": [1, 2, 10], "wage": [212.5, 300, 1050.25], "duration": [12, 4, 30]}
    assert read(content, "w.dat", names=list(expected)).to_dict("list") == expected
    frame = read(content, "w.dat", {"wage": "v2"})
    assert list(frame) == ["v1", "wage", "v3"]
    assert "no header" in frame.attrs["notes"][0]
    assert read("100\n200\n", "w.txt", names="wage")["wage"].tolist() == [100, 200]
    assert read("1 300\n2 450\n", "w.txt")["v2"].tolist() == [300, 450]
    assert read("1,300\n2,450\n")["v2"].tolist() == [300, 450]
    assert read("1,M,300\n2,F,450\n")["v3"].tolist() == [300, 450]
    assert read("a 1\nb 2\n", "w.raw", header_row=1).shape == (1, 2)
    with pytest.raises(lz.DataError, match=r"names has 2 names and w\.dat has 3 columns"):
        read(content, "w.dat", names=["id", "wage"])


@pytest.mark.parametrize(
    ("content", "wages"),
    [
        ("wage\n123,45\n200,10\n", [123.45, 200.1]),
        ("weekly pay\n1 234,5\n2 345,5\n", [1234.5, 2345.5]),
        ("Pay in 2020\n\nwage\n5\n6\n", [5, 6]),
        ('id,wage\n1,"$1,234"\n2,"$2,345"\n', [1234, 2345]),
        ("id;wage\n1;950\n2;1.200\n", [950, 1200]),
        ("x;wage\n0,5;1.234\n2;2.345\n", [1234, 2345]),
        ("x;wage\n0.5;1.234\n2;2.345\n", [1.234, 2.345]),
        ('x,wage\n"0,5",1.234\n2,2.345\n', [1.234, 2.345]),
        ("x, y;wage\n0,5;12,5\n1,5;13,5\n", [12.5, 13.5]),
        ('id,wage\n1,"₹1,23,456"\n2,₹900\n', [123456, 900]),
    ],
)
def test_numbers_that_the_file_itself_settles(read, content, wages):
    assert read(content).iloc[:, -1].tolist() == wages


@pytest.mark.parametrize(
    ("content", "message", "options", "wages"),
    [
        (
            "id;wage\n1;1.234\n2;2.345\n",
            "'1.234' .row 2 .* 1.234 or 1234",
            {"decimal": ","},
            [1234, 2345],
        ),
        ("id;wage\n1;1,234\n2;2,345\n", "--decimal", {"decimal": ","}, [1.234, 2.345]),
        ('id,wage\n1,"1,234"\n2,"2,345"\n', "--decimal", {"decimal": "."}, [1234, 2345]),
        ("id,wage\n,dollars\n1,5\n2,6\n", "'dollars' .row 2 .*skip", {"skip": [2]}, [5, 6]),
        ("id,wage\n1,5\n2,6\nTotal,11\n", "row 4 .* total .*--skip 4", {"skip": [4]}, [5, 6]),
        ("id,wage\n1,5\n2,6\nSource: us\n", "Row 4 .*--skip 4", {"skip": [4]}, [5, 6]),
        (
            "id,wage\n1,5\n2,6\n3,refused\n",
            "--missing refused",
            {"missing": "refused", "drop_missing": "wage"},
            [5, 6],
        ),
        ("wage\n5\n\n6\n", "--drop-missing wage", {"drop_missing": ["wage"]}, [5, 6]),
        (
            "wage\n5\n-4\n6\n",
            "negative .*--missing -4",
            {"missing": {"wage": [-4]}, "drop_missing": ["wage"]},
            [5, 6],
        ),
        ("id:wage\n1:5\n2:6\n", "no 'wage' column", {"separator": ":"}, [5, 6]),
        (
            "wage,a\n5,é\n6,ü".encode() + b"\xe9\n",
            "Line 3 .*--encoding",
            {"encoding": "cp1252"},
            [5, 6],
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(
    read, tmp_path, content, message, options, wages
):
    assert read(content, **options)["wage"].tolist() == wages
    with pytest.raises(lz.DataError, match=message):
        lz.BurdettMortensen().mle(tmp_path / "w.csv")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("id,wage\n1,123,45\n2,200,10\n", {}, "Row 2 of w.csv has 3 fields and the header has 2"),
        ("id,wage\n1,$5\n2,€6\n", {}, "several currencies"),
        ('id,wage\n1,"5,5"\n2,6.5\n3,7.5\n', {}, "'5,5' .*one way"),
        ("id,wage\n1,5.5\n", {"decimal": ","}, "does not suit '5.5'"),
        (b"PK\x03\x04", {}, "is an Excel workbook"),
        (CSV, {"encoding": "klingon"}, "encoding must be"),
        (CSV, {"decimal": ";"}, "decimal must be"),
        (CSV, {"separator": "::"}, "separator must be"),
        (CSV, {"header_row": -1}, "header_row must be"),
        (CSV, {"header_row": 40}, "Row 40 of w.csv is empty"),
        (CSV, {"skip": ["a"]}, "list of row numbers"),
        (CSV, {"sheet": 1}, "no use for sheet"),
        (CSV, {"missing": {"wages": [0]}}, "Did you mean 'wage'"),
        (CSV, {"columns": {"wages": "town"}}, "Did you mean 'wage'"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(lz.DataError, match=message):
        lz.BurdettMortensen().mle(read(content, **options))


@pytest.mark.parametrize("content", ["x\twage\n0,5\t1.234\n2\t2.345\n", "wage\n950\n1.200\n"])
def test_a_point_that_may_mark_thousands_is_pointed_out(read, content):
    with pytest.warns(lz.TrustWarning, match="--decimal"):
        assert read(content)["wage"].min() < 2
    assert read(content, decimal=",")["wage"].min() > 900


def test_so_it_is_in_a_survey_weight(read):
    with pytest.warns(lz.TrustWarning, match="'earnwt' column, '1.234'"):
        read("wage\tearnwt\n310,5\t1.234\n420\t950\n")


def test_a_row_of_data_is_never_taken_for_a_header_or_a_title(read):
    assert read("pay,status\n,completed\n300,completed\n400,censored\n").shape == (3, 2)
    assert read("1,,\n2,5,3\n3,6,4\n4,7,8\n").shape == (4, 3)
    replaced = read("1 refused\n2 300\n3 400\n", "w.dat", names=["id", "wage"])
    assert "'refused'" in replaced.attrs["notes"][0]


def test_an_unusual_code_page_is_read_with_a_warning(read):
    content = "wage,town\n5,Москва\n6,Нижний Новгород\n7,Екатеринбург\n".encode("cp1251")
    with pytest.warns(lz.TrustWarning, match="not in UTF-8 .* line 2 .*--encoding"):
        assert read(content)["wage"].tolist() == [5, 6, 7]
    assert read(content, encoding="cp1251")["town"][0] == "Москва"


def test_column_names_match_loosely_and_a_model_may_add_standard_ones(read):
    frame = read("Earn Wk,W2,AGE\n5,6,30\n", columns={"wage": "earn_wk", "next_wage": "w2"})
    assert list(frame) == ["wage", "next_wage", "AGE"]
    assert "age" in as_table(frame).matching(["age"])


def test_excel_sheets_titles_and_error_cells(tmp_path):
    shifted = [["Wages"], [], *([None, *row] for row in CELLS)]
    shifted[3][2] = "1.234,5"
    path = workbook(tmp_path / "w.xlsx", notes=[["About"], ["See the manual"]], data=shifted)
    assert_frame_equal(lz.read(path), CLEAN)
    workbook(path, men=CELLS, women=[["wage"], [5], ["#DIV/0!"]])
    with pytest.raises(lz.DataError, match=r"'men', 'women'\. Choose one, as sheet='men'"):
        lz.read(path)
    assert_frame_equal(lz.read(path, sheet=1), CLEAN)
    with pytest.raises(lz.DataError, match=r"'#DIV/0!' .row 3 of sheet 'women' of w.xlsx"):
        as_table(source.DataFile(path, sheet="women")).numbers("wage")
    with pytest.raises(lz.DataError, match="Did you mean 'women'"):
        lz.read(path, sheet="woman")


def test_stata_labels_and_extended_missing_values(tmp_path):
    frame = pd.DataFrame(
        {
            "earnwk": [300.0, "a", 999998.0, 450.0, "z"],
            "destination": [1, 2, 1, 2, 1],
            "completed": [1, 0, 1, 1, 0],
            "age": [20, 31, 45, 52, 90],
            "race": [1, 2, 3, 1, 2],
        }
    )
    labels = {
        "earnwk": {999998: "refused", "a": "skipped"},
        "destination": {1: "job", 2: "unemployment"},
        "completed": {0: "censored", 1: "found a job"},
        "age": {90: "90 or more"},
        "race": {1: "white", 2: "other", 3: "other"},
    }
    path, columns = tmp_path / "w.dta", {"wage": "earnwk"}
    pyreadstat.write_dta(
        frame, path, variable_value_labels=labels, missing_user_values={"earnwk": ["a", "z"]}
    )
    with pytest.warns(lz.TrustWarning, match="999998") as caught:
        assert lz.read(path, columns)["wage"].max() == 999998
    assert "999998 is 'refused'" in str(caught[0].message)
    result = lz.read(path, columns, missing={"earnwk": [999998]})
    np.testing.assert_array_equal(result["wage"], [300, np.nan, np.nan, 450, np.nan])
    assert result["destination"].tolist()[:2] == ["job", "unemployment"]
    assert result["completed"].tolist() == [1, 0, 1, 1, 0]
    assert result["age"].tolist() == [20, 31, 45, 52, 90]
    assert result["race"].tolist()[:3] == ["white", "other (2)", "other (3)"]
    assert lz.read(path, labels=False)["destination"].tolist() == [1, 2, 1, 2, 1]


def test_a_code_in_a_stata_float_is_found(tmp_path):
    pd.DataFrame({"wage": np.float32([5, 6, 7, 8, 9999.99])}).to_stata(path := tmp_path / "w.dta")
    with pytest.warns(lz.TrustWarning, match="--missing 9999.99 in"):
        lz.read(path)
    assert lz.read(path, missing=[9999.99])["wage"].count() == 4


def test_spss_labels_and_declared_missing_values(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"wage": [300, -1, 450], "completed": [1, 2, 1]}),
        path := tmp_path / "w.sav",
        variable_value_labels={"completed": {1: "Yes", 2: "No"}},
        missing_ranges={"wage": [-1]},
    )
    table = as_table(path)
    np.testing.assert_array_equal(table.numbers("wage"), [300, np.nan, 450])
    assert table.flags("completed", default=True).tolist() == [True, False, True]
    assert "declares missing" in table.notes[0]


@pytest.mark.parametrize(
    ("limit", "names", "message"),
    [
        ("MAX_ROWS", ["w.csv", "w.parquet", "w.dta"], "4 rows in .* limit is 3"),
        ("MAX_TEXT_BYTES", ["w.csv", "w.csv.gz", "w.xlsx"], "holds more than"),
        ("MAX_FILE_BYTES", ["w.parquet", "w.dta"], "holds more than"),
    ],
)
def test_limits_are_enforced_before_parsing(tmp_path, monkeypatch, limit, names, message):
    writers = {".parquet": "to_parquet", ".dta": "to_stata", ".xlsx": "to_excel"}
    for path in (tmp_path / name for name in names):
        getattr(CLEAN, writers.get(path.suffix, "to_csv"))(path)
    monkeypatch.setattr(source, limit, 3)
    for parser in (
        "laborzoo.data.arrow._keep_index",
        "pandas.io.stata.StataReader.read",
        "csv.reader",
    ):
        monkeypatch.delattr(parser)
    for name in names:
        with pytest.raises(lz.DataError, match=message):
            lz.read(tmp_path / name)


def test_a_small_archive_of_a_huge_text_is_refused(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_TEXT_BYTES", 10_000)
    with pytest.raises(lz.DataError, match="holds more than"):
        read(gzip.compress(b"wage\n" + b"1\n" * 100_000), "w.csv.gz")
