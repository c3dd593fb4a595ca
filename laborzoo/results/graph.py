"""A PyMC model's graph, drawn by Matplotlib so that it needs no Graphviz."""

from graphlib import TopologicalSorter
from typing import Any

import numpy as np
import pymc as pm
from pymc.model_graph import ModelGraph

from laborzoo.errors import SpecificationError

type Place = tuple[str, int]
"""A variable and a column: its own, or a later one through which its arrows pass."""

_GUTTER, _INCHES_A_LETTER, _LINE = 9, 0.085, {"color": "0.35", "lw": 1}


def plot_graph(model: pm.Model, axes: Any = None) -> Any:
    """Draw what depends on what, from the parameters on the left to the data on the right.

    Parameters are round, observed variables are shaded, and the rest are square. The arrows are
    those of ``pm.model_to_graphviz``, which draws a large model better. Returns the figure.
    """
    import matplotlib.pyplot as plt

    if not (isinstance(model, pm.Model) and model.named_vars):
        raise SpecificationError("Give a pm.Model with variables, such as model.build(data).")
    parents = ModelGraph(model).make_compute_graph()
    column, links = _layers({name: parents[name] for name in model.named_vars if name in parents})
    row = _rows(column, links)
    numbers = range(max(column.values()) + 1)
    width = np.array([5 + max(len(x) for x in column if column[x] == k) for k in numbers])
    left = np.cumsum(width + _GUTTER) - width - _GUTTER
    if axes is None:
        rows = max(sum(k == each for _, k in row) for each in numbers)
        size = max(_INCHES_A_LETTER * (left + width)[-1], 3), 0.3 + 0.5 * rows
        axes = plt.subplots(figsize=size, layout="constrained")[1]

    t = np.linspace(0, 1, 30)
    for start, end in links:
        (name, k), rise = start, (row[end] - row[start]) * t * t * (3 - 2 * t)
        begins = left[k] + width[k] / 2 * (column[name] == k)
        x = [begins, *(left[k] + width[k] + _GUTTER * t)]
        axes.plot(x, [row[start], *(row[start] + rise)], **_LINE)
    free, seen = ({x.name for x in kind} for kind in (model.free_RVs, model.observed_RVs))
    for name, k in column.items():
        shape = "round,pad=0.4,rounding_size=0.8" if name in free | seen else "square,pad=0.4"
        style = {"ha": "center", "va": "center", "parse_math": False}
        style["bbox"] = {"boxstyle": shape, "fc": "0.82" if name in seen else "w"}
        box = axes.text(left[k] + width[k] / 2, row[name, k], name, **style)
        if parents[name]:
            arrow = {"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 3, **_LINE}
            axes.annotate("", (0, 0.5), (left[k], row[name, k]), box, "data", arrow)
    axes.set(xlim=(0, (left + width)[-1]), ylim=(1, 0))
    axes.set_axis_off()
    return axes.figure


def _layers(parents: dict[str, set[str]]) -> tuple[dict[str, int], list[tuple[Place, Place]]]:
    """Each variable's column, which is just before its first child's, and the arrows in pieces."""
    height: dict[str, int] = {}
    for name in reversed([*TopologicalSorter(parents).static_order()]):
        height[name] = max((height[x] + 1 for x in parents if name in parents[x]), default=0)
    column = {name: max(height.values()) - height[name] for name in parents}
    links = {
        ((name, k), (child if k + 1 == column[child] else name, k + 1))
        for child in parents
        for name in parents[child]
        for k in range(column[name], column[child])
    }
    return column, sorted(links)


def _rows(column: dict[str, int], links: list[tuple[Place, Place]]) -> dict[Place, float]:
    """Heights from 0 to 1. Sorting each column by its neighbours' heights leaves few crossings."""
    places = [*dict.fromkeys([*column.items(), *(end for _, end in links)])]
    row, numbers = dict.fromkeys(places, 0.5), [*range(max(column.values()) + 1)]

    def wanted(place: Place) -> float:
        near = [row[b if a == place else a] for a, b in links if place in (a, b)]
        return float(np.mean(near or [1]))

    for k in (numbers + numbers[::-1]) * 3:
        here = sorted((place for place in places if place[1] == k), key=wanted)
        row |= {place: (i + 0.5) / len(here) for i, place in enumerate(here)}
    return row
