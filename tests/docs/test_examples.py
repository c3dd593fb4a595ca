"""Run the examples in the README and the manual. CONTRIBUTING.md gives the convention."""

import re
import shlex
import sys
import textwrap
import warnings
from pathlib import Path
from typing import NamedTuple

import click
import pytest
from click.testing import CliRunner

import laborzoo as lz
from laborzoo.cli.main import main

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
SET_UP = {"cd", "git", "pip", "uv", "python", "python3", "source", ".", "export", "dask", "jupyter"}
BLOCK = re.compile(
    r"(?ms)^(?: *<!-- not run: (?P<excuse>[^\n]+?) -->\n\s*?)?"
    r" *```(?P<language>python|py|sh|bash|shell|console)\n(?P<code>.*?)^ *```"
)


class Example(NamedTuple):
    line: int
    python: bool
    code: str
    excuse: str | None


def examples(page):
    text = page.read_text("utf-8")
    return [
        Example(
            text.count("\n", 0, block.start("code")),
            block["language"].startswith("py"),
            textwrap.dedent(block["code"]),
            block["excuse"],
        )
        for block in BLOCK.finditer(text)
    ]


def check_command(words):
    """The subcommands and flags exist."""
    command, words = main, list(words)
    while isinstance(command, click.Group) and words and not words[0].startswith("-"):
        assert words[0] in command.commands, f"There is no command {words[0]}"
        command = command.commands[words.pop(0)]
    command.make_parser(click.Context(command)).parse_args(words)


def run_shell(example):
    for line in example.code.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        while words and re.match(r"[A-Z_]+=", words[0]):
            words.pop(0)
        if not words:
            continue
        program = Path(words[0]).name or words[0]
        if program == "make":
            assert re.search(rf"(?m)^{words[1]}:", (ROOT / "Makefile").read_text()), line
        elif program != "laborzoo":
            assert program in SET_UP or example.excuse, f"Cannot run {line!r}. Mark it 'not run'."
        elif example.excuse:
            check_command(words[1:])
        else:
            result = CliRunner().invoke(main, words[1:], catch_exceptions=False)
            assert result.exit_code == 0, f"{line}\n{result.output}"


def run_page(page):
    with warnings.catch_warnings(action="ignore", category=lz.TrustWarning):
        # ArviZ's word for the same thing: the chains here are far too short.
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto distribution")
        for example in examples(page):
            if not example.python:
                run_shell(example)
                continue
            code = compile("\n" * example.line + example.code, page, "exec")
            if not example.excuse:
                exec(code, vars(sys.modules["example"]))


@pytest.mark.usefixtures("_cheaply")
@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.stem)
def test_the_examples_run(page):
    run_page(page)


@pytest.mark.usefixtures("_cheaply")
@pytest.mark.parametrize(
    ("block", "error"),
    [
        ("```python\nimport laborzoo as lz\nlz.reed\n```", AttributeError),
        ("```sh\nlaborzoo fit mccall none.csv\n```", AssertionError),
        ("```sh\nmake tea\n```", AssertionError),
        ("<!-- not run: slow -->\n```python\nfit(\n```", SyntaxError),
        ("<!-- not run: slow -->\n```sh\nlaborzoo fit mccall a --sed 1\n```", click.NoSuchOption),
        ("<!-- not run: slow -->\n```python\n1\n```\n```python\n1 / 0\n```", ZeroDivisionError),
    ],
)
def test_a_broken_example_is_caught(tmp_path, block, error):
    (page := tmp_path / "page.md").write_text(block)
    with pytest.raises(error):
        run_page(page)
