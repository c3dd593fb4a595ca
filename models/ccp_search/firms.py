"""Job types as classes of firms, §3.4."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.cluster.vq import vq

from laborzoo.arguments import generator
from laborzoo.data.reader import Columns, as_table

from .checks import within
from .restrictions import IdentificationError

MAX_CLASSES = 100
_QUANTILES, _STARTS, _ROUNDS = 20, 20, 500


def firm_classes(
    data: Any, classes: int, random_seed: int | Generator | None = 0, *, columns: Columns = None
) -> pd.Series:
    """Each firm's class, from 1 for the lowest-paying, given rows with a ``firm`` and a ``wage``.

    This is k-means on the firms' wage distribution functions, weighted by their numbers of rows.
    """
    table, classes = as_table(data, columns, ("firm",)), within("classes", classes, 1, MAX_CLASSES)
    table.require("firm")
    table.require("wage")
    wage, (firm, names) = table.numbers("wage"), pd.factorize(table.frame["firm"])
    table.refuse(np.isnan(wage) | (firm < 0), "row", "without a firm or a wage", "Remove them.")
    size = np.bincount(firm)
    grid = np.quantile(wage, np.arange(1, _QUANTILES) / _QUANTILES)
    points = np.column_stack([np.bincount(firm, wage <= level) / size for level in grid])
    if (distinct := len(np.unique(points, axis=0))) < classes:
        raise IdentificationError(
            f"The firms have only {distinct} distinct wage distributions, too few for {classes} "
            "classes. Ask for fewer."
        )
    rng = generator(random_seed)
    _, labels = min(
        (_lloyd(rng, points, size, classes) for _ in range(_STARTS)), key=lambda x: x[0]
    )
    pay = np.bincount(labels[firm], wage) / np.bincount(labels[firm])
    return pd.Series(
        np.argsort(np.argsort(pay))[labels] + 1, pd.Index(names, name="firm"), name="job_type"
    )


def _lloyd(
    rng: Generator, points: np.ndarray, size: np.ndarray, classes: int
) -> tuple[float, np.ndarray]:
    """One run from k-means++ seeds. SciPy's own k-means takes no weights."""
    centres, distance = np.empty((classes, points.shape[1])), np.ones(size.size)
    for count in range(classes):
        chance = size * distance**2
        centres[count] = points[rng.choice(size.size, p=chance / chance.sum())]
        labels, distance = vq(points, centres[: count + 1])
    for _ in range(_ROUNDS):
        sums = np.column_stack([np.bincount(labels, size * x, classes) for x in points.T])
        moved, moved_distance = vq(points, sums / np.bincount(labels, size)[:, None])
        if np.unique(moved).size < classes:
            break
        labels, distance, settled = moved, moved_distance, (moved == labels).all()
        if settled:
            break
    return float(size @ distance**2), labels
