"""What a program can be written against: names, arguments, flags and the manual's examples.

With a release on the path, ``python tests/release/surface.py ITS_CHECKOUT`` prints its record.
"""

import inspect
import json
import re
import sys
from importlib import import_module
from pathlib import Path

import click

import laborzoo as lz
from laborzoo.cli.main import main

# What the manual names besides ``lz`` itself.
PATHS = {
    "laborzoo.custom_ops": None,
    "laborzoo.step_methods": None,
    "laborzoo.data.datasets": ["load", "names"],
    "laborzoo.models.base": ["Model", "Problem"],
    "laborzoo.models.parameters": ["Parameter"],
    "laborzoo.models.priors": ["Prior"],
    "laborzoo.models.registry": ["MODELS"],
    "laborzoo.models.variables": ["variable"],
    "laborzoo.models.transforms": ["Linear", "Positive", "Above", "PositiveBelow", "Between"],
    "laborzoo.models.ccp_search.identification": None,
    "laborzoo.results.estimate": ["Estimate"],
    "laborzoo.results.policy": ["changes"],
    "laborzoo.step_methods.chains": ["run_chains"],
    "laborzoo.step_methods.draws": None,
}
PLUMBING = "_", "rv_", "support_point"  # The last two are how PyMC registers a distribution.
BLOCK = re.compile(r"(?ms)^(?: *<!-- not run: [^\n]+? -->\n\s*?)? *```\w+\n.*?^ *```")


def arguments(function):
    """Each one's name, kind and default. A default that is no plain value is just marked."""
    function = getattr(function, "py_func", function)
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    plain = str | int | float | tuple | None
    return [
        [x.name, x.kind.name]
        + ([] if x.default is x.empty else [repr(x.default) * isinstance(x.default, plain)])
        for x in listed
    ]


def describe(name, thing, found):
    routine = inspect.isroutine(thing) or inspect.isclass(thing) or hasattr(thing, "py_func")
    found[name] = arguments(thing) if routine else []
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        for member, value in inspect.getmembers(thing):
            ours = getattr(getattr(value, "fget", value), "__module__", None) or ""
            if not member.startswith(PLUMBING) and ours.startswith("laborzoo"):
                found[f"{name}.{member}"] = arguments(value) if callable(value) else []


def names():
    found = {}
    for name in lz.__all__:
        describe(f"laborzoo:{name}", getattr(lz, name), found)
    for path, listed in PATHS.items():
        module = import_module(path)
        own = [n for n, x in vars(module).items() if getattr(x, "__module__", "") == path]
        for name in listed or getattr(module, "__all__", own):
            if not name.startswith("_"):
                describe(f"{path}:{name}", getattr(module, name), found)
    return found


def flags(command=main, path="laborzoo"):
    found = {}
    for each in command.params:
        default = each.default if isinstance(each.default, str | int | float) else None
        found |= {f"{path} {flag}": default for flag in (*each.opts, *each.secondary_opts)}
    for name, child in command.commands.items() if isinstance(command, click.Group) else ():
        found |= {f"{path} {name}": None} | flags(child, f"{path} {name}")
    return found


def examples(checkout):
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]
    blocks = {page.name: BLOCK.findall(page.read_text("utf-8")) for page in pages}
    return {name: found for name, found in blocks.items() if found}


if __name__ == "__main__":
    record = {"names": names(), "flags": flags(), "examples": examples(Path(sys.argv[1]))}
    lines = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for part, entries in record.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
