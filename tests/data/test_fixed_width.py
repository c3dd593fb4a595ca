"""Fixed-width files, by an IPUMS codebook, by widths and by positions. All are made up here."""

import gzip

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pandas.testing import assert_frame_equal

import laborzoo as lz
from laborzoo.cli import flags
from laborzoo.data import source
from laborzoo.data.reader import as_table

CODEBOOK = """<?xml version="1.0" encoding="UTF-8"?>
<codeBook version="2.5" xmlns="ddi:codebook:2_5">
  <fileDscr ID="ExtractData"><fileTxt>
    <fileName>cps_00001.dat</fileName><fileStrc type="rectangular"/>
    <fileType charset="ISO-8859-1">data file</fileType><format>fixed length fields</format>
  </fileTxt></fileDscr>
  <dataDscr>
    <var name="CPSIDP" dcml="0"><location StartPos="1" EndPos="17" width="17"/></var>
    <var name="SEX" dcml="0"><location StartPos="18" EndPos="18"/>
      <catgry><catValu>1</catValu><labl>Male</labl></catgry>
      <catgry><catValu>2</catValu><labl>Female</labl></catgry></var>
    <var name="AGE" dcml="0"><location StartPos="19" width="2"/>
      <catgry><catValu>09</catValu><labl>9</labl></catgry>
      <catgry><catValu>31</catValu><labl>31</labl></catgry>
      <catgry><catValu>90</catValu><labl>90 (90+)</labl></catgry></var>
    <var name="AREA" dcml="0"><location StartPos="21" EndPos="22"/>
      <varFormat type="character"/></var>
    <var name="EARNWT" dcml="4"><location StartPos="23" EndPos="31"/></var>
    <var name="EARNWEEK" dcml="2"><location StartPos="32" EndPos="39"/>
      <codInstr><![CDATA[Codes9999.99 = N.I.U. (Not in Universe). 2884.61 = Top code]]></codInstr>
    </var>
  </dataDscr>
</codeBook>"""
LINES = [
    "20230100000000101" + "1" + "31" + "01" + "012345678" + "00192307",
    "20230100000000102" + "2" + "09" + "Aé" + "000000000" + "00999999",
    "20230100000000103" + "2" + "90" + "03" + "100000001" + "00288461",
]
EXPECTED = {
    "CPSIDP": [20230100000000101, 20230100000000102, 20230100000000103],
    "SEX": ["Male", "Female", "Female"],
    "AGE": [31, 9, 90],
    "AREA": ["01", "Aé", "03"],
    "EARNWT": [1234.5678, 0, 10000.0001],
    "EARNWEEK": [1923.07, 9999.99, 2884.61],
}


@pytest.fixture
def extract(tmp_path):
    def write(lines=LINES, codebook=CODEBOOK, end="\n"):
        (tmp_path / "cps_00001.xml").write_text(codebook)
        content = "".join(line + end for line in lines).encode("latin-1")
        (path := tmp_path / "cps_00001.dat.gz").write_bytes(gzip.compress(content))
        return path

    return write


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_an_extract_is_read_from_either_of_its_files(extract, tmp_path, end):
    path, book = extract(end=end), tmp_path / "cps_00001.xml"
    for frame in (
        lz.read(path),
        lz.read(book),
        lz.read(path.rename(tmp_path / "x.y.gz"), codebook=book),
    ):
        assert frame.to_dict("list") == EXPECTED
        assert "implied decimals in 'EARNWT', 'EARNWEEK'" in frame.attrs["notes"][0]
    with pytest.raises(lz.DataError, match=r"'cps_00001\.dat' is not beside it"):
        lz.read(book)


def test_the_codebook_s_own_codes_are_pointed_out(extract):
    with pytest.warns(lz.TrustWarning, match=r"9999.99 is 'N.I.U.'. .*--missing 9999.99 in"):
        lz.read(extract(), {"wage": "earnweek"})
    wages = lz.read(extract(), {"wage": "earnweek"}, missing=[9999.99], drop_missing=["wage"])
    assert wages["wage"].tolist() == [1923.07, 2884.61]
    assert lz.read(extract(), labels=False)["SEX"].tolist() == [1, 2, 2]


def test_a_csv_extract_takes_labels_and_no_decimals_from_its_codebook(extract, tmp_path):
    lz.read(extract(), labels=False).to_csv(
        path := tmp_path / "w.csv", index=False, encoding="latin-1"
    )
    assert lz.read(path, codebook=tmp_path / "cps_00001.xml").to_dict("list") == EXPECTED


def test_blanks_signs_and_written_points(extract):
    lines = [LINES[0][:31] + x for x in ("    -125", "   12.5 ", "", "    +300")]
    frame = lz.read(extract([*lines[:2], "", *lines[2:]]))
    np.testing.assert_array_equal(frame["EARNWEEK"], [-1.25, 12.5, np.nan, 3])
    assert "Skipped 1 empty row." in frame.attrs["notes"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (LINES[1][:-2], "Row 2 .* has 37 characters, and its fields end at 39.*--skip 2"),
        (LINES[1] + "5", "Row 2 .* has 40 characters"),
        (LINES[1].replace("209", "2x9"), "Row 2 .* 'x9' where the number 'AGE' should be"),
    ],
)
def test_a_line_that_does_not_fit_is_refused(extract, line, message):
    with pytest.raises(lz.DataError, match=message):
        lz.read(path := extract([LINES[0], line, LINES[2]]))
    assert lz.read(path, skip=[2])["EARNWEEK"].tolist() == [1923.07, 2884.61]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rectangular", "hierarchical", "rectangular extract"),
        ("</codeBook>", "", "not a readable DDI codebook"),
        ('StartPos="18"', "", "does not say where 'SEX' is"),
        ('StartPos="32" EndPos="39"', 'StartPos="42" EndPos="49"', "fields end at 49"),
    ],
)
def test_a_codebook_that_cannot_serve_is_refused(extract, old, new, message):
    with pytest.raises(lz.DataError, match=message):
        lz.read(extract(codebook=CODEBOOK.replace(old, new)))


def test_a_codebook_leads_to_no_other_file(extract, tmp_path):
    (other := tmp_path / "other.txt").write_text("Other")
    declared = f'<!DOCTYPE codeBook [<!ENTITY x SYSTEM "{other.as_uri()}">]><codeBook'
    with pytest.raises(lz.DataError, match="not a readable DDI"):
        lz.read(extract(codebook=CODEBOOK.replace("<codeBook", declared).replace("Male", "&x;")))
    extract()
    (tmp_path / "inner").mkdir()
    (book := tmp_path / "inner/a.xml").write_text(CODEBOOK.replace(">cps_0", ">../cps_0"))
    with pytest.raises(lz.DataError, match="not beside it"):
        lz.read(book)


@pytest.mark.parametrize(("limit", "size"), [("MAX_ROWS", 299), ("MAX_TEXT_BYTES", 5000)])
def test_the_limits_hold_once_it_is_unpacked(extract, monkeypatch, limit, size):
    monkeypatch.setattr(source, limit, size)
    assert len(lz.read(extract(LINES * 20))) == 60
    with pytest.raises(lz.DataError, match="limit"):
        lz.read(extract(LINES * 100))


PEOPLE = pd.DataFrame({"year": [2001, 2002], "town": ["Genève", "Zug"], "wage": [310.5, 1200.25]})
BY_WIDTHS = {"widths": [4, 7, 7], "names": list(PEOPLE)}


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("2001Genève  310.50\n2002Zug    1200.25\n", BY_WIDTHS),
        ("2001Genève 310.50\n2002Zug    1200.25\n", BY_WIDTHS),  # Places are bytes.
        ("2001Genève  310,50\r2002Zug    1200,25\r\r", BY_WIDTHS),
        ("yeartown      wage\n2001Genève  310.50\n\n2002Zug    1200.25", {"widths": [4, 7, 7]}),
        (
            "A title, and a long one\n2001Genève  310.50\n2002Zug    1200.25",
            BY_WIDTHS | {"skip": [1]},
        ),
        (
            "2001Genève 031050 more\n2002Zug    120025 more\n",
            {"positions": {"year": (1, 4), "town": (5, 11), "wage": (12, 17, 2)}},
        ),
    ],
)
def test_widths_and_positions(tmp_path, content, options):
    (path := tmp_path / "pay.da0001").write_bytes(content.encode())
    assert_frame_equal(lz.read(path, **options), PEOPLE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": ["year", "id", "wage"]}, "looks like a fixed-width file.*--widths 4,5,6"),
        ({"widths": [4, 5, 5]}, "15 characters, and its fields end at 14"),
        ({"widths": [4, 5, 7]}, "15 characters, and its fields end at 16"),
        ({"widths": [4, 0]}, "widths must be"),
        ({"widths": [4, 5, 6], "separator": ","}, "no use for separator"),
        ({"widths": [4, 5, 6], "names": ["a", "b"]}, "names has 2 names"),
        ({"positions": {"year": (0, 4)}}, "counted from 1"),
        ({"positions": [(1, 4)]}, "positions must be"),
        ({"positions": {"wage": (20, 25)}}, "fields end at 25"),
        ({"codebook": "none.xml"}, "no codebook at"),
    ],
)
def test_a_wrong_layout_is_refused(tmp_path, options, message):
    (path := tmp_path / "pay.dat").write_text("200100001000300\n200100002000450\n")
    with pytest.raises(lz.DataError, match=message):
        lz.read(path, **options)
    with pytest.warns(lz.TrustWarning, match="looks like a fixed-width file"):
        lz.read(path)


def test_places_that_may_be_bytes_or_letters_are_pointed_out(tmp_path):
    (path := tmp_path / "w.txt").write_bytes("é1234ab\nee5678c\nee9012\n".encode())
    positions = {"x": (3, 6)}
    with pytest.warns(lz.TrustWarning, match="--encoding latin-1"):
        lz.read(path, positions=positions)
    assert lz.read(path, positions=positions, encoding="latin-1")["x"][0] == 1234


def test_the_flags_say_the_same(extract, tmp_path):
    @click.command()
    @flags.reading
    def show(**arguments):
        click.echo(as_table(flags.data_file(path, arguments)).frame.iloc[0, -1])

    path = extract().rename(tmp_path / "pay.txt.gz")
    for arguments, wage in {
        f"--codebook={tmp_path / 'cps_00001.xml'}": "1923.07",
        "--positions=sex=18,wage=32-39:2": "1923.07",
        "--widths=17,1,2,2,9,8": "192307",
    }.items():
        assert CliRunner().invoke(show, [arguments]).output.strip() == wage
    assert CliRunner().invoke(show, ["--positions=wage"]).exit_code == 2
