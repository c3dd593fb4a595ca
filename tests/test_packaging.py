"""What must hold of the repository as a whole. ``make install-check`` tests installation itself."""

import ast
import re
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import laborzoo as lz

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
BY_NAME = re.compile(
    r"""\b(pipx?3?|uvx?|conda|mamba|poetry|pixi)\b[^\n`]*\b(install|add|run)( +-\S+)* +\\?["']?"""
    r"laborzoo(?![-/\w]|\S* ?@)"
)


def test_nothing_installs_the_package_by_its_bare_name():
    """It is not on PyPI, where that name could be anyone's."""
    assert BY_NAME.search("pip install -U " + '"laborzoo[jax]"')
    listed = subprocess.run(["git", "ls-files", "-z"], cwd=ROOT, capture_output=True, text=True)
    if listed.returncode:
        pytest.skip("This is not a git checkout")
    for path in filter(Path.is_file, (ROOT / name for name in listed.stdout.split("\0"))):
        assert not BY_NAME.search(path.read_text("utf-8", "replace")), path


def test_every_requirement_is_pinned_and_no_pin_is_an_address():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pins = {canonicalize_name(name): version for name, version in (x.split("==") for x in lines)}
    extras = [line for extra in PROJECT["optional-dependencies"].values() for line in extra]
    for wanted in map(Requirement, [*PROJECT["dependencies"], *extras]):
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier, wanted


def test_the_version_is_the_same_everywhere():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == PROJECT["version"] == lz.__version__


@pytest.mark.parametrize(
    ("library", "keeper", "names"),
    [
        ("pymc", "laborzoo/dispatch.py", r"_print_name"),
        ("numba", "custom_ops/compiled.py", r"_locator_classes|numba\.core"),
        ("nutpie", "laborzoo/inference/reuse.py", r"shared_var_keys"),
    ],
)
def test_one_file_uses_a_librarys_private_names_and_its_version_is_bounded(library, keeper, names):
    def reaches_in(text):
        imports = (x for x in ast.walk(ast.parse(text)) if isinstance(x, ast.ImportFrom))
        return re.search(names, text) or any(
            re.search(rf"^{library}\b.*\._", f"{x.module}.{alias.name}")
            for x in imports
            for alias in x.names
        )

    folders = "laborzoo", "custom_ops", "models", "step_methods", "benchmarks"
    sources = (path for folder in folders for path in (ROOT / folder).rglob("*.py"))
    assert [path for path in sources if reaches_in(path.read_text("utf-8"))] == [ROOT / keeper]
    [wanted] = (x for x in map(Requirement, PROJECT["dependencies"]) if x.name == library)
    assert "<" in {each.operator for each in wanted.specifier}
