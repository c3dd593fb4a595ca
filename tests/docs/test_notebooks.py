"""The lessons: what each must hold, a short run of each, and ``laborzoo lessons``."""

import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from click.testing import CliRunner
from nbclient import NotebookClient

import laborzoo as lz
from laborzoo.cli.main import main
from laborzoo.models.registry import MODELS

FOLDER = Path(__file__).parents[2] / "notebooks"
MACHINE_PATH = re.compile(
    r"(?<![\w.:/])/(home|root|tmp|Users|work|opt|var|mnt)/|site-packages|(?<!\w)[A-Z]:\\\\"
)

each_lesson = pytest.mark.parametrize("name", lz.lessons.ORDER)


def read(name, folder=FOLDER):
    return nbformat.read(folder / f"{name}.ipynb", as_version=4)


def source(notebook, kind):
    return "\n\n".join(cell.source for cell in notebook.cells if cell.cell_type == kind)


def solved(notebook):
    return [cell for cell in notebook.cells if "solution" in cell.metadata.get("tags", ())]


@pytest.fixture
def _uncompiled(monkeypatch):
    """Compiling is most of a lesson's time, so NUTS takes a few steps on an interpreted graph."""
    sample, calibrate = pm.sample, lz.calibrate

    def briefly(draws=None, **options):
        if "step" not in options:
            steps = {"max_treedepth": 1, "early_max_treedepth": 1, "step_scale": 1e-3}
            options |= {"nuts_sampler": "pymc", "nuts": steps}
        return sample(draws, **options | {"tune": 0, "compute_convergence_checks": False})

    monkeypatch.setattr(pm, "sample", briefly)
    monkeypatch.setattr(lz, "calibrate", lambda *x, **y: calibrate(*x, **y | {"replications": 3}))
    mode = pytensor.compile.Mode("py", "fast_compile")
    with pytensor.config.change_flags(mode=mode), np.errstate(all="ignore"), plt.rc_context():
        yield
    pd.reset_option("display.max_colwidth")


def test_the_course_has_every_notebook_and_every_model():
    assert {path.stem for path in FOLDER.glob("*.ipynb")} == {*lz.lessons.ORDER} > {*MODELS}


@each_lesson
def test_it_is_committed_with_the_outputs_of_one_clean_run(name):
    nbformat.validate(notebook := read(name))
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [output for output in outputs if output.output_type == "error"]
    for output in outputs:
        output.get("data", {}).pop("image/png", None)
    assert not MACHINE_PATH.search(nbformat.writes(notebook))


@each_lesson
def test_it_needs_no_checkout_and_has_no_scaffolding(name):
    assert not re.search(
        r"environ|(from|import) (tests|scripts|pytest)", source(read(name), "code")
    )
    for link in re.findall(r"\]\(([\w./-]+\.\w+)", source(read(name), "markdown")):
        assert link.removesuffix(".ipynb") in lz.lessons.ORDER


@pytest.mark.parametrize("name", lz.lessons.ORDER[1:])
def test_it_has_three_solved_exercises(name):
    exercises = source(notebook := read(name), "markdown").partition("## Exercises")[2]
    assert len(re.findall(r"(?m)^### \d", exercises)) >= 3
    assert sum(cell.cell_type == "code" for cell in solved(notebook)) >= 3


@each_lesson
@pytest.mark.usefixtures("_cheaply", "_uncompiled")
def test_it_runs_in_short_form(name):
    with warnings.catch_warnings(action="ignore", category=lz.TrustWarning):
        # ArviZ's word for the same thing: the chains here are far too short.
        warnings.filterwarnings("ignore", "Number of tail draws cannot be less than 5")
        exec(compile(source(read(name), "code"), name, "exec"), {"__name__": "example"})


@pytest.mark.slow
def test_a_copy_runs_in_a_kernel(tmp_path):
    lz.lessons.copy(tmp_path)
    resources = {"metadata": {"path": tmp_path}}
    NotebookClient(read("01-tour", tmp_path), timeout=900, resources=resources).execute()
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("flag", ["--solutions", "--no-solutions"])
def test_the_command_copies_them_out(flag, tmp_path):
    result = CliRunner().invoke(main, ["lessons", str(tmp_path / "class"), flag])
    assert result.exit_code == 0, result.output
    paths = sorted((tmp_path / "class").iterdir())
    assert result.output.split() == [*map(str, paths)]
    for name, path in zip(lz.lessons.ORDER, paths, strict=True):
        nbformat.validate(copy := nbformat.read(path, as_version=4))
        prose, original = source(copy, "markdown"), read(name)
        assert all((path.parent / x).exists() for x in re.findall(r"\]\((\S+?\.ipynb)", prose))
        assert re.findall(r"(?m)^#.*", prose) == re.findall(
            r"(?m)^#.*", source(original, "markdown")
        )
        if flag == "--solutions":
            assert source(copy, "code") == source(original, "code")
        else:
            assert not {x.source for x in solved(original)} & {x.source for x in copy.cells}
            assert sum(not cell.source for cell in copy.cells) == 3 * (name != "tour")


def test_a_students_work_is_not_overwritten(tmp_path):
    (mine := tmp_path / "02-mccall.ipynb").write_text("my answers")
    result = CliRunner().invoke(main, ["lessons", str(tmp_path)])
    assert result.exit_code == 1
    assert "02-mccall.ipynb" in result.output
    assert [*tmp_path.iterdir()] == [mine]
    assert mine.read_text() == "my answers"
    assert CliRunner().invoke(main, ["lessons", str(tmp_path), "--overwrite"]).exit_code == 0
    assert "McCall" in mine.read_text("utf-8")
