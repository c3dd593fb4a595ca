"""What MkDocs needs to make a site of the repository's own pages. See mkdocs.yml."""

import html
import inspect
import logging
import posixpath
import re
import runpy
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import nbformat
from latex2mathml.converter import convert
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

import laborzoo as lz
from laborzoo.models.registry import MODELS

ROOT = Path(__file__).parents[1]
log = logging.getLogger("mkdocs.hooks")

# A page that is not listed here goes under "Using it", and one that does not exist is left out.
SECTIONS = {
    "Models": ["choosing-a-model", *MODELS, "symbols", "misprints"],
    "Using it": [
        "data",
        "spells",
        "weights",
        "survey-data",
        "priors",
        "samplers",
        "testbed",
        "fits",
        "extending",
        "parts",
        "reports",
        "command-line",
    ],
    "Lessons": [f"notebooks/{name}" for name in lz.lessons.ORDER],
    "Evidence": ["validation", "performance"],
    "Reference": ["api", "adding-a-model", "architecture", "CONTRIBUTING"],
}
_LINK = re.compile(
    r"(?s)```.*?```|`[^`\n]*`|\$\$.*?\$\$|\]\((?P<path>[\w./-]+)(?P<anchor>#[^)\s]*)?\)"
)
_MATHEMATICS = re.compile(r'(?s)<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>')


@event_priority(100)
def on_config(config: Any) -> None:
    """The API reference is read from a merged copy of the sources."""
    runpy.run_path(str(ROOT / "scripts" / "merged_tree.py"))["merge"](ROOT / "build" / "api")


def on_files(files: Files, config: Any) -> Files:
    """Add the README, the notebooks and whatever they link to, and list the pages."""
    texts = {f"docs/{page.src_uri}": page.content_string for page in files.documentation_pages()}
    texts |= {name: (ROOT / name).read_text("utf-8") for name in ("README.md", "CONTRIBUTING.md")}
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        text, made = MarkdownExporter().from_notebook_node(
            nbformat.read(path, as_version=4), {"unique_key": path.stem}
        )
        texts[f"notebooks/{path.name}"] = text
        for name, content in made["outputs"].items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    texts["docs/api.md"] = texts["docs/api.md"].replace("<!-- reference -->", "\n".join(_api()))

    for source, text in texts.items():
        content = _LINK.sub(lambda link, source=source: _moved(link, source, files, config), text)
        if page := files.get_file_from_path(_address(source)):
            page.content_string = content
        else:
            files.append(File.generated(config, _address(source), content=content))
    config.nav = _navigation([_address(source).removesuffix(".md") for source in texts])
    return files


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Mathematics becomes MathML now, so that reading it takes no script and no network."""

    def render(found: re.Match[str]) -> str:
        source = re.sub(r"\{(aligned|gathered)\}", "{align*}", html.unescape(found[2]))
        mathml = convert(source, display="block" if found[1] == "div" else "inline")
        if unknown := re.search(r"<m[io][^>]*>(\\[a-zA-Z]+|&)</m[io]>", mathml):
            log.warning("%s: cannot render %s in %s", page.file.src_uri, unknown[1], source)
        return f'<{found[1]} class="mathematics">{mathml}</{found[1]}>'

    if page.file.src_uri == "api.md":  # This theme heads a class with its private path.
        for name, thing in _public().items():
            content = content.replace(f">{thing.__module__}.{thing.__name__}<", f">{name}<")
    return _MATHEMATICS.sub(render, content)


def _address(source: str) -> str:
    """Where a file of the repository is on the site."""
    if source == "README.md":
        return "index.md"
    address = re.sub(r"\.ipynb$", ".md", source.removeprefix("docs/"))
    return address if "." in address else f"{address}.txt"


def _moved(link: re.Match[str], source: str, files: Files, config: Any) -> str:
    """A link that works in the repository, made to work on the site."""
    if not link["path"]:
        return link[0]
    target = posixpath.normpath(posixpath.join(posixpath.dirname(source), link["path"]))
    if (ROOT / target).is_dir():
        target = min(p.relative_to(ROOT).as_posix() for p in (ROOT / target).glob("[!.]*.*"))
    if not (ROOT / target).is_file():
        return link[0]  # MkDocs reports it.
    address = _address(target)
    if not address.endswith(".md") and not files.get_file_from_path(address):
        files.append(File.generated(config, address, abs_src_path=str(ROOT / target)))
    here = posixpath.dirname(_address(source)) or "."
    return f"]({posixpath.relpath(address, here)}{link['anchor'] or ''})"


def _navigation(pages: list[str]) -> list[Any]:
    sections = {title: [n for n in names if n in pages] for title, names in SECTIONS.items()}
    listed = {"index", *(name for names in sections.values() for name in names)}
    for name in sorted(set(pages) - listed):
        sections["Using it"].append(name)
    filled = ({title: [f"{n}.md" for n in names]} for title, names in sections.items() if names)
    return [{"Home": "index.md"}, *filled]


def _public() -> dict[str, Any]:
    """The classes and functions, by the names that a user types."""
    public = {f"lz.{name}": getattr(lz, name) for name in lz.__all__}
    for module in (lz.custom_ops, lz.step_methods, lz.testbed):
        prefix = module.__name__.replace("laborzoo", "lz")
        names = (name for name in module.__all__ if name not in lz.__all__)
        public |= {f"{prefix}.{name}": getattr(module, name) for name in names}
    public |= {f"lz.datasets.{n}": getattr(lz.datasets, n) for n in ("names", "describe", "load")}
    public["lz.lessons.copy"] = lz.lessons.copy
    public["lz.models.base.Model"] = import_module("laborzoo.models.base").Model
    public["Estimate"] = import_module("laborzoo.results.estimate").Estimate
    return {n: x for n, x in public.items() if inspect.isclass(x) or inspect.isroutine(x)}


def _api() -> Iterator[str]:
    """Every public name, under the heading of the layer that it comes from."""
    titles = {
        **{"models": "Models and priors", "data": "Data", "results": "Results"},
        **{"lab": "Comparisons and studies", "distributions": "Distributions and bounds"},
        **{"testbed": "The test bed", "lessons": "The course", "custom_ops": "Ops"},
        **{"step_methods": "Step methods", "errors": "Errors"},
    }
    entries: dict[str, list[str]] = {layer: [] for layer in titles}
    for name, thing in _public().items():
        inherited = str(name in ("lz.Fit", "Estimate", "lz.AlbrechtAxell")).lower()
        entries[thing.__module__.split(".")[1]].append(
            f"::: {thing.__module__}.{thing.__name__}\n    options:\n      heading: {name}\n"
            f"      toc_label: {name}\n      inherited_members: {inherited}\n"
        )
    for layer, title in titles.items():
        yield from (f"## {title}\n", *entries[layer])
