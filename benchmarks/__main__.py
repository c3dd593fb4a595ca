"""Run the benchmarks named, or all of them, and rewrite their tables in docs/performance.md."""

import importlib
import subprocess
import sys

from laborzoo.models.registry import MODELS
from scripts.tables import DOCS, rewrite

HEADING = ["| what | measured | target | | detail |", "|---|---|---|---|---|"]

if __name__ == "__main__":
    models = dict.fromkeys(folder.partition(".")[0] for folder, _ in MODELS.values())
    for name in sys.argv[1:] or ["parts", *models, "scale", "checking", "waiting", "testbed"]:
        module = importlib.import_module(f"benchmarks.{name}")
        if name == "testbed":  # It has a page of its own.
            module.write()
            continue
        rows = list(HEADING)
        for ratio in module.ratios():
            rows.append(ratio.row())
            print(rows[-1], flush=True)
        rewrite(DOCS / "performance.md", name, rows)
    subprocess.run([sys.executable, "-m", "scripts.figures", "performance"], check=True)
