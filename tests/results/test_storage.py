import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import laborzoo as lz
from laborzoo.models.registry import MODELS
from laborzoo.results import storage

FOLDER = Path(__file__).parent / "fixtures"
FIXTURES = sorted(FOLDER.glob("*.nc"))
USE_EVERY_FIT = """
import html, sys, warnings
from pathlib import Path
import matplotlib.pyplot as plt, numpy as np, pandas as pd
import laborzoo as lz

POLICIES = {
    "burdett-mortensen": {"minimum_wage": 200},
    "mccall": {"benefit": 0.1},
    "albrecht-axell": {"minimum_wage": 1.05, "relative": True},
    "ccp-search": {"benefit": 1.1},
    "flinn-heckman": {"minimum_wage": 9},
}
plt.switch_backend("agg")
warnings.simplefilter("ignore", lz.TrustWarning)  # The chains are short.
for path in map(Path, sys.argv[1:]):
    print(path.name, file=sys.stderr)
    fit = lz.load(path)
    summary = fit.summary()
    assert np.isfinite(summary["mean"]).all()
    assert set(fit.predict(draws=2, random_seed=1)["draw"]) == {0, 1}
    assert any(axes.has_data() for axes in fit.plot().axes)
    if policy := POLICIES.get(fit.model.name):
        assert fit.counterfactual(**policy)["change_mean"].abs().max() > 0
    assert fit.to_latex().count("\\n") > 2 * len(summary)
    assert fit.to_csv().count("\\n") == 1 + len(summary)
    page = html.unescape(fit.report(f"{path.stem}.html").read_text("utf-8"))
    assert all(name in page for name in (*summary.index, *fit.priors))
    assert "data:image/png" in page

    fit.save("again.nc")
    again = lz.load("again.nc")
    assert (again.model, again.priors, again.notes) == (fit.model, fit.priors, fit.notes)
    assert again.idata.equals(fit.idata)
    pd.testing.assert_frame_equal(again.data, fit.data)
    print(fit.model.name)
"""


def test_any_column_comes_back_whole(tmp_path):
    data = pd.DataFrame(
        {
            "row": [1.5, np.nan, 3.0],
            "hours/week": [1, 2, 3],
            "Größe <b>": ["a", None, "ü"],
            "school": pd.Categorical(["low", "high", None], ["low", "middle", "high"]),
            "region": ["north", "south", "north"],
            "grade": pd.Categorical([3, 1, 3], ordered=True),
            "id": [7, "7a", 8],
            "completed": [True, False, True],
        }
    )
    idata = xr.DataTree.from_dict({"posterior": xr.Dataset({"x": ("draw", [1.0])})})
    storage.write(tmp_path / "fit.nc", idata, data, {})
    pd.testing.assert_frame_equal(storage.read(tmp_path / "fit.nc")[1], data)


def test_every_saved_fit_opens_whole_in_a_new_process(tmp_path):
    arguments = [sys.executable, "-W", "error", "-c", USE_EVERY_FIT, *map(str, FIXTURES)]
    result = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, timeout=900)
    assert result.returncode == 0, result.stderr
    assert set(result.stdout.split()) == set(MODELS), "Each model needs a saved fit in fixtures/"
    assert len(list(tmp_path.glob("*.html"))) == len(FIXTURES)


def test_a_file_that_is_cut_off_anywhere_is_refused(tmp_path):
    whole = FIXTURES[0].read_bytes()
    for size in (0, 7, 100, *range(1000, len(whole), len(whole) // 10), len(whole) - 1):
        (tmp_path / "cut.nc").write_bytes(whole[:size])
        with pytest.raises(lz.FitFileError, match="cut off"):
            lz.load(tmp_path / "cut.nc")


def rewrite(file, old, new):
    file.attrs["laborzoo_fit"] = file.attrs["laborzoo_fit"].replace(old, new)


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda file: file.attrs.pop("laborzoo_format"), "not written by Fit.save"),
        (lambda file: file.attrs.update(laborzoo_format=2) or file.clear(), "format 2.*Upgrade"),
        (lambda file: file.attrs.update(laborzoo_format="3.1"), "format 3.1.*Upgrade"),
        (lambda file: file.attrs.update(laborzoo_fit="[1]"), "lacks part"),
        (lambda file: file.pop("laborzoo_data"), "lacks part"),
        (lambda file: file["posterior"].pop("reservation_wage"), "no draws of reservation_wage"),
        (lambda file: rewrite(file, "burdett-mortensen", "nash"), "no model 'nash'.*upgrade"),
        (lambda file: rewrite(file, '"mixing"', '"stirring"'), "stirring.*upgrade"),
    ],
)
def test_foreign_and_newer_files(tmp_path, alter, message):
    path = shutil.copy(FOLDER / "format-1-dirichlet.nc", tmp_path)
    with h5py.File(path, "r+") as file:
        alter(file)
    with pytest.raises(lz.FitFileError, match=message):
        lz.load(path)


def test_a_save_that_fails_or_is_interrupted_leaves_the_old_file(tmp_path):
    (path := tmp_path / "fit.nc").write_text("old")
    unstorable = xr.DataTree.from_dict({"posterior": xr.Dataset({"x": ("draw", [object()])})})
    with pytest.raises(lz.FitFileError, match="cannot hold"):
        storage.write(path, unstorable, pd.DataFrame({"wage": [1.0]}), {})

    def interrupted():
        with storage.replacing(path) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_saving_keeps_a_link_and_a_files_permissions(tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (link := tmp_path / "link").symlink_to(real)
    storage.write_text(link, "new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "new",
        0o600,
    )
