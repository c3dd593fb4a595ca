"""The course. This folder installs as ``laborzoo.lessons``."""

import json
import os
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

ORDER = (
    *("tour", "mccall", "flinn-heckman", "burdett-mortensen", "job-ladder", "albrecht-axell"),
    *("ccp-search", "general-ccp-search", "geweke-keane"),
    *("pooling", "build-your-own", "samplers", "gibbs"),
)
_FILES = {f"{name}.ipynb": f"{number:02}-{name}.ipynb" for number, name in enumerate(ORDER, 1)}
_LINK = re.compile(r"(?<=\]\()[\w-]+\.ipynb")


def copy(
    folder: str | os.PathLike[str], *, solutions: bool = True, overwrite: bool = False
) -> list[Path]:
    """Write the lessons to a folder as numbered notebooks, and return their paths.

    Without ``solutions``, an empty cell follows each exercise. A notebook that is there already
    may hold someone's work, so nothing is written unless you allow ``overwrite``.
    """
    paths = {name: Path(folder, numbered) for name, numbered in _FILES.items()}
    if not overwrite and (taken := [path.name for path in paths.values() if path.exists()]):
        raise FileExistsError(
            f"{folder} already has {', '.join(taken)}. Name another folder, or ask to overwrite."
        )
    Path(folder).mkdir(parents=True, exist_ok=True)
    for name, path in paths.items():
        notebook = json.loads((files(__name__) / name).read_bytes())
        for cell in notebook["cells"]:
            cell["source"] = [_LINK.sub(lambda link: _FILES[link[0]], x) for x in cell["source"]]
        if not solutions:
            notebook["cells"] = _unsolved(notebook["cells"])
        path.write_text(json.dumps(notebook, indent=1, ensure_ascii=False) + "\n", "utf-8")
    return list(paths.values())


def _unsolved(cells: list[dict[str, Any]]) -> list[dict[str, Any]]:
    empty = {"cell_type": "code", "source": [], "metadata": {}, "outputs": []}
    kept, solving = [], False
    for cell in cells:
        began, solving = not solving, "solution" in cell["metadata"].get("tags", ())
        if not solving:
            kept.append(cell)
        elif began:
            kept.append(empty | {"id": cell["id"], "execution_count": None})
    return kept
