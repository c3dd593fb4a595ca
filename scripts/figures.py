"""Draw the manual's pictures: ``python -m scripts.figures [NAME ...]``.

A model's is the last figure of the first example on its page. The other two are read off the tables
of their pages, so they cannot disagree with them.
"""

import re
import sys
from collections.abc import Iterator

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from laborzoo.models.registry import MODELS
from scripts.tables import DOCS

GOOD, BAD = "#2b7bba", "#c8372d"


def table_rows(page: str) -> Iterator[tuple[str, list[str]]]:
    """The cells of each row of a page's measured tables, with the table's name."""
    text = (DOCS / f"{page}.md").read_text("utf-8")
    for name, table in re.findall(r"(?s)<!-- table: (\w+) -->(.*?)<!-- end", text):
        for row in table.strip().splitlines()[2:]:
            yield name, [cell.strip() for cell in row.strip("|").split("|")]


def example(name: str) -> Figure:
    text = (DOCS / f"{name}.md").read_text("utf-8")
    exec(re.findall(r"(?s)```python\n(.*?)```", text)[0], {})
    return plt.gcf()


def validation() -> Figure:
    """A row for each family of models and sampler of ours, over all of that family's variants."""
    found: dict[str, list[str]] = {}
    for _, (model, sampler, *cells) in table_rows("validation"):
        if re.search("gibbs|independence|auto|smc", sampler):
            family = re.sub(r", (earnings or.*|plain|rounded.*|.* types?)$", "", model)
            family = family.partition(",")[0] if family.startswith("McCall") else family
            sampler = sampler.strip("`").replace("auto", "independence")
            known = found.setdefault(f"{family}: {sampler}", [""] * 4)
            known[:] = [a + b.strip("–") for a, b in zip(known, cells, strict=True)]
    figure, axes = plt.subplots(figsize=(8, 1.2 + 0.24 * len(found)), layout="constrained")
    marks = {"passed": ("o", GOOD), "failed": ("X", BAD), "not made": ("_", "0.6")}
    for row, cells in enumerate(found.values()):
        for column, cell in enumerate(cells):
            outcome = "failed" if "**" in cell else "passed" if cell else "not made"
            axes.plot(column, row, marks[outcome][0], color=marks[outcome][1], label=outcome)
    checks = [
        "agrees\nwith NUTS",
        "exact\nanswer",
        "joint test or\ncalibration",
        "planted bug\ncaught",
    ]
    axes.set_xticks(range(4), checks)
    axes.set_yticks(range(len(found)), found)
    axes.set(xlim=(-0.5, 3.5), ylim=(len(found) - 0.5, -0.5), frame_on=False)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    keys = {line.get_label(): line for line in axes.lines}
    figure.legend(keys.values(), keys, loc="outside lower right", ncols=3, frameon=False)
    return figure


def performance() -> Figure:
    """The speed of whole fits, which is what a user waits for."""
    names = {"burdett_mortensen": "Burdett–Mortensen, ", "mccall": "McCall, "}
    names |= {"flinn_heckman": "Flinn–Heckman, ", "job_ladder": "Job ladder, "}
    rows = {}
    for table, (what, measured, target, verdict, detail) in table_rows("performance"):
        if "≥" in target and "ESS/s" in detail:
            label = names.get(table, "Against an expert, ") + what[0].lower() + what[1:]
            label = label.replace("`", "")
            numbers = (float(re.sub(r"[^\d.]", "", x)) for x in (measured, target))
            rows[label] = *numbers, verdict == "met"
    figure, axes = plt.subplots(figsize=(10, 1.1 + 0.28 * len(rows)), layout="constrained")
    for row, (measured, target, met) in enumerate(rows.values()):
        colour, style = (GOOD, "o") if met else (BAD, "X")
        axes.plot([1, measured], [row, row], color=colour, lw=1)
        axes.plot(measured, row, style, color=colour, label="met" if met else "missed")
        axes.plot(target, row, "k|", ms=11, label="target")
    axes.axvline(1, color="0.8", lw=1, zorder=0)
    axes.set_yticks(range(len(rows)), rows)
    axes.set(xscale="log", xlabel="our effective draws per second, over the baseline's")
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.invert_yaxis()
    keys = {line.get_label(): line for line in axes.lines if line.get_label()[0] != "_"}
    axes.legend(keys.values(), keys, frameon=False)
    return figure


def save(name: str, figure: Figure) -> None:
    figure.savefig(DOCS / "figures" / f"{name}.png", dpi=100, metadata={"Software": None})
    plt.close("all")


def draw(name: str) -> None:
    save(
        name,
        example(name)
        if name in MODELS
        else {"validation": validation, "performance": performance}[name](),
    )


if __name__ == "__main__":
    for each in sys.argv[1:] or [*MODELS, "validation", "performance"]:
        draw(each)
