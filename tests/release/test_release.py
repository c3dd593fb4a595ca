"""A program written against a release keeps working. ``tests/results`` opens its saved fits."""

import json
from pathlib import Path

import pytest

from tests.docs.test_adding_a_model import follow
from tests.docs.test_examples import ROOT, run_page
from tests.release import surface

RELEASED = json.loads((Path(__file__).parent / "0.1.0.json").read_text("utf-8"))
POSITIONAL = "POSITIONAL_OR_KEYWORD"
CORRECTED = {  # A default of 999 periods cut mean_duration short, which was a wrong result.
    f"laborzoo:AlbrechtAxell.{name}": ["horizon has another default"]
    for name in ("outcomes", "counterfactual")
}


def faults(old, new):
    """The ways in which a call that suited the old arguments could fail, or mean something else."""
    now = {name: rest for name, *rest in new}
    found = [f"{name} is new, and required" for name, *rest in new if name not in str(old)
             and len(rest) == 1 and not rest[0].startswith("VAR")]  # fmt: skip
    for place, (name, kind, *default) in enumerate(old):
        if name not in now:
            found.append(f"{name} is gone")
        elif kind == POSITIONAL and new[place][:2] != [name, kind]:
            found.append(f"{name} has moved")
        elif default and now[name][1:] != default:
            found.append(f"{name} has another default")
    return found


def test_every_name_takes_the_arguments_that_it_took():
    names = surface.names()
    assert not RELEASED["names"].keys() - names.keys()
    broken = {name: faults(old, names[name]) for name, old in RELEASED["names"].items()}
    assert {name: found for name, found in broken.items() if found} == CORRECTED


@pytest.mark.parametrize(
    "new",
    [
        [["data", POSITIONAL]],
        [["level", POSITIONAL, "0.95"], ["data", POSITIONAL]],
        [["data", POSITIONAL], ["level", POSITIONAL, "0.9"]],
        [["data", POSITIONAL], ["level", POSITIONAL, "0.95"], ["by", "KEYWORD_ONLY"]],
    ],
)
def test_a_break_is_caught(new):
    assert faults([["data", POSITIONAL], ["level", POSITIONAL, "0.95"]], new)


def test_every_flag_remains_with_its_default():
    flags = surface.flags()
    assert {flag: flags.get(flag, "gone") for flag in RELEASED["flags"]} == RELEASED["flags"]


def rewritten_pages():
    """The others' examples are still in the manual, in order, and are run with it."""
    today = surface.examples(ROOT)
    return [
        page
        for page, blocks in RELEASED["examples"].items()
        if blocks != [block for block in today.get(page, ()) if block in blocks]
    ]


@pytest.mark.usefixtures("_cheaply")
@pytest.mark.parametrize("page", sorted({*rewritten_pages(), "priors.md"} - {"adding-a-model.md"}))
def test_the_released_examples_run(page, tmp_path):
    (tmp_path / page).write_text("\n\n".join(RELEASED["examples"][page]), "utf-8")
    run_page(tmp_path / page)


def test_the_released_subclass_is_still_a_model(tmp_path):
    follow("\n\n".join(RELEASED["examples"]["adding-a-model.md"]), tmp_path)
