"""Survey weights and clusters, and the sampling variance that they imply."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from laborzoo.data.layout import plain_name
from laborzoo.data.source import counted
from laborzoo.data.table import STANDARD_COLUMNS, Table
from laborzoo.errors import DataError, unknown

WEIGHT, CLUSTER = "(weight)", "(cluster)"
"""Their names in a model's data. No column of a user's is taken for one unasked."""

FEW_CLUSTERS = 30
_NAME_OF_A_WEIGHT = re.compile(
    r"(wt|wgt|wght|weight|gewicht)s?_?\d*$|^(wt|wgt|weight)(?!ed)|^(pw|pond|[ph]hrf)$"
)
_NAME_OF_A_MASS = re.compile(r"birth|body|^b_?w|kg|lbs|pounds|^overw|^underw")


@dataclass(frozen=True, eq=False)
class Survey:
    """By unit: a weight and, if people were sampled in clusters, a cluster's number.

    The weights add up to Kish's effective sample size, (Σw)²/Σw², whatever their own scale.
    ``columns`` are those of the data, by row.
    """

    weights: np.ndarray
    clusters: np.ndarray | None
    columns: dict[str, np.ndarray]

    @property
    def is_even(self) -> bool:
        """Whether the weighted likelihood is the ordinary one."""
        return bool((self.weights == 1).all())

    def spread(self, scores: np.ndarray) -> np.ndarray:
        """The variance of the weighted sum of the units' scores, which are the rows.

        Clusters never lower it. An effect for each cluster, or too few of them, would otherwise
        leave directions with no variance at all.
        """
        weighted = self.weights[:, None] * scores
        apart = _variance_of_sum(weighted)
        if self.clusters is None:
            return apart
        totals = np.column_stack([np.bincount(self.clusters, x) for x in weighted.T])
        sizes, axes = np.linalg.eigh(apart)
        roots = np.sqrt(sizes[kept := sizes > 1e-14 * sizes[-1]])
        effects, turns = np.linalg.eigh(_variance_of_sum(totals @ (axes[:, kept] / roots)))
        root = axes[:, kept] * roots @ turns
        return root * np.maximum(effects, 1) @ root.T

    def covariance(self, information: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Binder's (1983) sandwich, from minus the Hessian of the weighted log likelihood."""
        bread = np.linalg.inv(information)
        return bread @ self.spread(scores) @ bread

    def near(self, values: np.ndarray) -> float:
        """The mean weight of the units with the lowest values. NaN is absent.

        The gap between a bound and the lowest value is set by how thickly the sample lies there,
        so it is this many times what the weighted likelihood takes it to be.
        """
        count = math.ceil(math.sqrt((~np.isnan(values)).sum()))
        return float(self.weights[np.argsort(values)[:count]].mean()) if count else 1.0

    def doubts(self) -> list[str]:
        """A warning if the clusters are few."""
        if self.clusters is None or (count := self.clusters.max() + 1) >= FEW_CLUSTERS:
            return []
        return [
            f"There are only {count} clusters. With fewer than {FEW_CLUSTERS}, intervals that "
            "allow for clusters are too narrow. Consider a (1 | group) term in a formula."
        ]


def _variance_of_sum(terms: np.ndarray) -> np.ndarray:
    return len(terms) * np.atleast_2d(np.cov(terms, rowvar=False))


def with_survey(
    table: Table, weights: str | None, cluster: str | None, person: str | None = None
) -> Table:
    """With these columns under ``WEIGHT`` and ``CLUSTER``, and without the rows of weight zero.

    Rows with the same value in the column ``person`` must agree on both.
    """
    if weights is not None:
        table, name = _column(table, "weights", weights)
        if name in STANDARD_COLUMNS:
            raise DataError(f"{name!r} is a standard column, and cannot be the weight. Rename it.")
        values = table.numbers(name)
        remedy = "Give each row a weight, or 0 to leave it out."
        table.refuse(~(values >= 0), f"{name!r} value", "missing or negative", remedy)
        if len(table) and not values.any():
            raise DataError(f"Every {name!r} is zero. Check that it is the right weight.")
        _refuse_changes(table, name, values, person)
        note = f"Weighted by {weights!r}."
        if zeros := int((values == 0).sum()):
            note += f" Left out {counted(zeros, 'row')} with a weight of zero."
        frame = table.frame.assign(**{WEIGHT: values})[values > 0]
        table = replace(table, frame=frame, notes=(*table.notes, note))
    if cluster is not None:
        table, name = _column(table, "cluster", cluster)
        codes, labels = pd.factorize(table.frame[name])
        table.refuse(codes < 0, f"{name!r} value", "missing", "Give each row a cluster.")
        _refuse_changes(table, name, codes, person)
        if len(labels) == 1:
            raise DataError(
                f"{name!r} puts everyone in one cluster. Check that it is the right one."
            )
        note = f"Clustered by {cluster!r}, which has {counted(len(labels), 'value')}."
        frame = table.frame.assign(**{CLUSTER: codes})
        table = replace(table, frame=frame, notes=(*table.notes, note))
    return table


def _refuse_changes(table: Table, name: str, values: np.ndarray, person: str | None) -> None:
    if person is not None and person in table:
        who = pd.factorize(table.frame[person])[0]
        table.refuse(
            values != pd.Series(values).groupby(who).transform("first").to_numpy(),
            f"{name!r} value",
            f"unlike the first for the same {person}",
            "A weight and a cluster belong to a person. Use one for each, such as the first.",
        )


def _column(table: Table, argument: str, name: object) -> tuple[Table, str]:
    if not isinstance(name, str):
        raise DataError(
            f"{argument} must be the name of a column, not a {type(name).__name__}. Put the "
            "values in the data."
        )
    standard = {plain_name(own): standard for standard, own in table.own_names.items()}
    plain = plain_name(name)
    if name not in table:
        name = standard.get(plain, plain if plain in STANDARD_COLUMNS else name)
    if list((table := table.matching([name])).frame.columns).count(name) != 1:
        raise DataError(unknown(f"column for {argument}", name, table.frame.columns))
    return table, name


def read_survey(table: Table, rows: np.ndarray) -> Survey | None:
    """For the units in these rows of the table, if it has weights or clusters."""
    columns = {x: table.frame[x].to_numpy() for x in (WEIGHT, CLUSTER) if x in table}
    if not (columns and rows.size):
        return None
    weights = columns.get(WEIGHT, np.ones(len(table)))[rows]
    weights = weights / weights.max()
    clusters = pd.factorize(columns[CLUSTER][rows])[0] if CLUSTER in columns else None
    return Survey(weights * (weights.sum() / (weights @ weights)), clusters, columns)


def unused_weights(table: Table, used: Collection[str]) -> list[str]:
    """The columns that look like survey weights, if the data have not been given one."""
    taken = {plain_name(name) for name in used}
    return [
        str(own)
        for own, column in table.frame.items()
        if WEIGHT not in table and (name := plain_name(own)) not in taken
        if _NAME_OF_A_WEIGHT.search(name) and not _NAME_OF_A_MASS.search(name)
        if column.dtype.kind in "fiu" and not (column < 0).any() and column.nunique() > 1
    ]
