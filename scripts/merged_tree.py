"""Copy the sources into the shape in which they install, as build/merged/laborzoo.

mypy, import-linter and the API reference do not follow setuptools' package-dir mapping.
"""

import json
import shutil
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def merge(target: Path) -> None:
    """Also write a pyproject.toml in which every model's folder must keep to itself."""
    settings = (ROOT / "pyproject.toml").read_text("utf-8")
    shutil.rmtree(target, ignore_errors=True)
    for package, folder in tomllib.loads(settings)["tool"]["setuptools"]["package-dir"].items():
        copy = target.joinpath(*package.split("."))
        shutil.copytree(ROOT / folder, copy, ignore=shutil.ignore_patterns("__pycache__"))
    names = sorted(path.parent.name for path in ROOT.glob("models/*/model.py"))
    for layer in ("models", "step_methods"):
        folders = [f"laborzoo.{layer}.{name}" for name in names if (ROOT / layer / name).is_dir()]
        settings += f"""
[[tool.importlinter.contracts]]
name = "No folder of {layer} imports another's"
type = "independence"
modules = {json.dumps(folders)}
"""
    (target / "pyproject.toml").write_text(settings, "utf-8")


if __name__ == "__main__":
    merge(ROOT / "build" / "merged")
