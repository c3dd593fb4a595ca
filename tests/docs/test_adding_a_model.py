"""Follow docs/adding-a-model.md in a copy of the package."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from scripts.merged_tree import merge

PAGE = (Path(__file__).parents[2] / "docs" / "adding-a-model.md").read_text("utf-8")
RUN = """
import json, sys
from click.testing import CliRunner
import laborzoo as lz
from laborzoo.cli.main import main

for words in {commands!r}:
    result = CliRunner().invoke(main, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
fit = lz.load("fit.nc")
assert fit.model == lz.Frailty() and fit.converged
assert abs(fit.summary()["mean"]["hazard"] - 0.5) < 4 * fit.summary()["sd"]["hazard"]
"""


def follow(page, tmp_path, further=""):
    merge(root := tmp_path / "copy")
    package = root / "laborzoo"
    (package / "models" / "frailty").mkdir()
    (package / "models" / "frailty" / "__init__.py").write_text('"""Frailty."""\n')
    for name, code in re.findall(r"(?s)```python\n# (\S+)\n(.*?)```", page):
        (package / name).write_text(code, "utf-8")
    line, commands = re.findall(r"(?s)```text\n(.*?)```", page)
    registry = package / "models" / "registry.py"
    registry.write_text(registry.read_text().replace("MODELS = {\n", "MODELS = {\n" + line))

    script = RUN.format(commands=[shlex.split(each)[1:] for each in commands.splitlines()])
    script += further
    result = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(root)},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stderr
    assert "Frailty" in (tmp_path / "fit.html").read_text("utf-8")


def test_one_folder_and_one_line_add_a_model(tmp_path):
    follow(PAGE, tmp_path)
