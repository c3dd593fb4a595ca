import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urldefrag, urlparse
from urllib.request import url2pathname

import pytest

import laborzoo as lz
from laborzoo.models.registry import MODELS
from scripts import symbols
from tests.browser import opened

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """As ``make docs`` builds it, so that a broken link or formula is an error."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", folder]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stderr
    return folder


def test_every_page_and_lesson_is_in_the_navigation(site):
    home = (site / "index.html").read_text("utf-8")
    navigation = re.findall(r'class="reference internal" href="([^"#]+)\.html"', home)
    pages = [path.stem for path in ROOT.glob("docs/*.md")]
    lessons = [f"notebooks/{path.stem}" for path in ROOT.glob("notebooks/*.ipynb")]
    assert {*pages, *lessons} <= set(navigation)


def test_the_reference_has_every_public_name(site):
    page = (site / "api.html").read_text("utf-8")
    for name in (name for name in lz.__all__ if callable(getattr(lz, name))):
        assert re.search(rf"lz\.{name}\b", page.partition('id="models-and-priors"')[2]), name
    assert "Fit.to_latex" in page


def test_no_mathematics_is_left_as_source(site):
    for path in site.rglob("*.html"):
        prose = re.sub(r"(?s)<(code|pre|script|math)\b.*?</\1>", "", path.read_text("utf-8"))
        left = re.search(r"\$\$.{0,60}|\$[^$<]{0,60}\\[a-zA-Z]+.{0,40}|arithmatex", prose)
        assert not left, f"{path.name}: {left[0]}"


def test_the_page_of_symbols_is_up_to_date():
    assert "\n".join(symbols.rows()) in (ROOT / "docs" / "symbols.md").read_text("utf-8")


@pytest.mark.parametrize("name", MODELS)
def test_a_models_page_opens_with_a_question_an_equation_an_example_and_its_picture(name):
    opening = (ROOT / "docs" / f"{name}.md").read_text("utf-8").partition("\n## ")[0]
    assert re.search(rf"(?s)\?.*\$\$.*```python.*\(figures/{name}\.png\)", opening)


SURVEY = """() => {
    const all = selector => [...document.querySelectorAll(selector)];
    const box = element => element.getBoundingClientRect();
    const limit = box(document.querySelector(".rst-content")).right + 1;
    const stacked = x => box(x.children[0]).bottom <= box(x.children[1]).top + 1;
    const faults = [
        ...all("img").filter(x => !x.naturalWidth || box(x).right > limit),
        ...all("math").filter(x => !box(x).width),
        ...all("mfrac").filter(x => !stacked(x)),
        ...all("div.mathematics").filter(x => x.scrollWidth > x.clientWidth + 1),
    ];
    return {
        faults: faults.map(x => x.outerHTML.slice(0, 200)),
        counts: [all("img").length, all("math").length],
        links: all("a[href]").map(x => x.href).filter(x => x.startsWith("file:")),
        anchors: all("[id]").map(x => x.id),
    };
}"""


def test_equations_figures_and_links_work_in_a_browser_without_the_network(site):
    (site / "broken.html").write_text(
        '<div class="rst-content"><img src="none.png"><a href="index.html#none">a</a></div>'
    )
    pages = [x for x in sorted(site.rglob("*.html")) if x.name not in ("404.html", "search.html")]
    with opened(site / "index.html", width=1300) as (page, trouble):
        found = {}
        for path in pages:
            page.goto(path.as_uri())
            found[path.as_uri()] = page.evaluate(SURVEY)
    assert not [said for said in trouble if said.startswith("http")]

    def dead(link):
        address, anchor = urldefrag(link)
        if address in found:
            return bool(anchor) and unquote(anchor) not in found[address]["anchors"]
        return not Path(url2pathname(urlparse(address).path)).exists()

    faults = {uri: [*x["faults"], *filter(dead, x["links"])] for uri, x in found.items()}
    assert len(faults.pop((site / "broken.html").as_uri())) == 2
    assert not {uri: listed for uri, listed in faults.items() if listed}
    for name in MODELS:
        assert min(found[(site / "notebooks" / f"{name}.html").as_uri()]["counts"]) > 0
