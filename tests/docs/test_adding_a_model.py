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


FURTHER = """
import numpy as np, pandas as pd, pymc as pm
from scipy import optimize, stats

def by_hand(data, hazard, share):
    rates, ended = np.multiply.outer(hazard, [1, 0.2]), data["completed"].to_numpy()[:, None]
    by_type = rates**ended * np.exp(-rates * data[["duration"]].to_numpy())
    return np.log(by_type @ [1 - share, share])

model = lz.Frailty(formulas={"hazard": "~ old"})
truth = {"hazard": 0.5, "slow_share": 0.3, "hazard_effects": [-0.7]}
data = model.simulate(truth, 2000, 1, covariates=pd.DataFrame({"old": [0, 1]}))
scaled = data["duration"] * np.exp(-0.7 * data["old"])
cdf = lambda t: 1 - 0.7 * np.exp(-t / 2) - 0.3 * np.exp(-t / 10)
assert stats.kstest(scaled, cdf).pvalue > 1e-4 > stats.kstest(data["duration"], cdf).pvalue

data = data.assign(duration=data["duration"].clip(upper=15), completed=data["duration"] < 15)
at = lambda x: by_hand(data, x[0] * np.exp(x[2] * data["old"].to_numpy()), x[1])
np.testing.assert_allclose(model.log_likelihood(data, truth), at([0.5, 0.3, -0.7]))
best = optimize.minimize(lambda x: -at(x).sum(), [0.5, 0.3, -0.7], method="Nelder-Mead", tol=1e-9)
np.testing.assert_allclose(model.mle(data).summary()["estimate"], best.x, rtol=1e-3)
assert fit.plot().axes and len(fit.to_arviz(40).log_likelihood["duration"][0, 0]) == 200
"""


def test_parameters_columns_and_a_definition_make_a_model(tmp_path):
    follow(PAGE, tmp_path, FURTHER)
