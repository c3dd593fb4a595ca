"""The last step of check_install.sh, in the new environment and the folder where the demo ran."""

import json
import re
import sys
from importlib.metadata import files, metadata
from pathlib import Path

import laborzoo as lz

assert Path(lz.__file__).is_relative_to(sys.prefix), f"Imported {lz.__file__}"
assert json.loads(Path("demo.json").read_text())["verdict"] == "agree"
assert Path("laborzoo-demo/demo.png").stat().st_size > 10_000

tops = {path.parts[0] for path in files("laborzoo") or ()}
assert tops == {"..", "laborzoo", f"laborzoo-{lz.__version__}.dist-info"}, tops
for name in lz.__all__:  # Each model imports, with the core dependencies alone.
    getattr(lz, name)
for name in lz.datasets.names():
    assert len(lz.datasets.load(name))
assert lz.load("laborzoo-demo/fit.nc").report("report.html").stat().st_size > 10_000

[example] = re.findall(r"(?s)```python\n(.*?)```", metadata("laborzoo")["Description"])
exec(example, namespace := {})  # The README's.
assert namespace["fit"].converged
assert namespace["fit"].check().passed

cells = json.loads(min(Path("course").iterdir()).read_text("utf-8"))["cells"]
exec("\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"), {})
assert Path("fit.nc").exists()
assert len(lz.testbed.load("ridge").data) == 100
