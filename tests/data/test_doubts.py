import numpy as np
import pandas as pd
import pytest

import laborzoo as lz
from laborzoo.data.reader import as_table


def doubts(data, columns=None, top_code=None):
    table = as_table(data, columns)
    return " ".join(table.doubts(table.frame.columns, top_code))


@pytest.mark.parametrize("name", lz.datasets.names())
@pytest.mark.parametrize("unit", [1, 1 / 40, 100])
def test_real_wages_in_levels_raise_no_doubt(name, unit):
    frame = lz.datasets.load(name)
    table = as_table(frame.assign(wage=frame["wage"] * unit) if "wage" in frame else frame)
    assert table.doubts(["wage", "duration", "count"]) == []


@pytest.mark.parametrize("codes", [[-5, -4, -3, -2, -1], [999999], [-9, 999998, 999999], [9999.99]])
def test_survey_codes_are_pointed_out_and_kept(entrants, tmp_path, codes):
    wages = [*entrants["wage"], *codes]
    pd.DataFrame({"wage": wages}).to_csv(path := tmp_path / "w.csv", index=False)
    with pytest.warns(lz.TrustWarning, match=f"--missing {','.join(map(str, codes))} in") as caught:
        assert lz.read(path)["wage"].tolist() == wages
    assert [warning.filename for warning in caught] == [__file__]
    assert lz.read(path, missing=codes)["wage"].dropna().tolist() == entrants["wage"].tolist()


def test_ordinary_nines_and_negatives_are_not_codes():
    assert not doubts({"wage": [300, 450, 600, 800, 999], "growth": [-1, -0.5, 0, 1, 2]})


def test_top_coding_is_pointed_out_unless_it_is_declared(entrants):
    capped = pd.DataFrame({"wage": entrants["wage"].clip(upper=700)})
    heap = (entrants["wage"] >= 700).sum()
    assert f"{heap} values of 'wage'" in doubts(capped)
    assert f"{heap} values of 'wage'" in doubts(capped.value_counts().reset_index())
    assert not doubts(capped, top_code=700)
    assert not doubts(capped.assign(top_coded=capped["wage"] == 700))


@pytest.mark.parametrize("hours", [1, 40])
def test_log_wages_are_pointed_out(entrants, hours):
    logs = np.log(entrants[["wage"]] / hours)
    assert "look like log wages" in doubts(logs)
    assert not doubts(logs.assign(simulated=True))
    assert "'lwage'" in doubts({"lwage": logs["wage"][:3]}, {"wage": "lwage"})


def test_text_that_would_make_stray_categories():
    assert "such as 'about 30'" in doubts({"age": ["20", "about 30", "41", "52"]})
    assert "'north' and 'North.'" in doubts({"region": ["north", "north", "North.", "south"]})
    assert not doubts({"region": ["north", "south"]})


@pytest.mark.parametrize("kind", ["f8", "f4", "Float32", "float[pyarrow]", "category", "widened"])
@pytest.mark.parametrize(
    ("code", "rows", "highest"),
    [(9999.99, 900, 6200), (9999.99, 20, 6200), (9999.99, 20, 12_000), (999999.99, 20, 6200)],
)
def test_a_code_for_not_in_universe_is_not_called_a_top_code(entrants, kind, code, rows, highest):
    wages = pd.Series([*entrants["wage"], highest, *[code] * rows])
    single = wages.astype("f4").astype("f8" if kind == "widened" else kind)
    said = doubts({"wage": wages if kind == "f8" else single})
    assert f"in {rows} rows" in said
    assert f"--missing {code} in" in said
    assert "top" not in said


@pytest.mark.parametrize("kind", ["f4", "Float32", "float[pyarrow]", "category"])
def test_a_cap_is_compared_and_quoted_at_the_column_s_precision(entrants, kind):
    capped = {"wage": entrants["wage"].clip(upper=623.07).astype("f4").astype(kind)}
    assert "highest, 623.07, which" in doubts(capped)
    assert not doubts(capped, top_code=623.07)
    assert doubts(capped, top_code=623.08)


def test_a_cap_that_is_all_nines_or_a_round_million_is_still_a_cap(entrants):
    said = doubts({"wage": (1.5 * entrants["wage"]).clip(upper=999)})
    assert "looks like top-coding" in said
    assert "--missing 999 in" in said
    assert "top-coding" in doubts({"wage": (1500 * entrants["wage"]).clip(upper=1e6).astype("f4")})
    assert not doubts({"duration": np.minimum(np.arange(1, 200), 99)})
