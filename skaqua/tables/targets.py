"""Reading y for a criterion that uses it, and keeping its rare classes in the selection."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from skaqua.core.arrays import Array
from skaqua.core.limits import Limits
from skaqua.core.messages import shown
from skaqua.core.points import Points
from skaqua.core.rows import MappedRows, Rows, blocks
from skaqua.criteria import BaseCriterion
from skaqua.solvers.presolve.gram import gram
from skaqua.tables.constraints.base import ColumnBlock
from skaqua.tables.dataset import Dataset
from skaqua.tables.features.columns import Coding
from skaqua.tables.features.profiles import FEW_LEVELS
from skaqua.tables.io.sources import Source
from skaqua.tables.reading import read_dataset
from skaqua.tables.settings import Settings

RARE_ROWS = 3  # a class that is due fewer rows than this could be left out by the distance alone


def target_columns(y: Any) -> list[Hashable]:
    """Return the column of X that y names, if it is a name."""
    return [y] if isinstance(y, str) else []


def _read(source: Source, y: Any, missing: str, is_classes: bool | None) -> Dataset:
    """Read y as a table. Unless the caller knows, a few whole numbers are taken for classes."""
    table = source.beside(y, target_columns(y))
    keys = [table.header.key(j) for j in range(table.header.n_columns)]
    settings = Settings(
        features=keys, reads=frozenset({"columns"}), missing=missing.replace("error", "impute")
    )
    try:
        data = read_dataset(table, settings)
    except ValueError as error:
        raise ValueError(f"y cannot be read: {error}") from error
    if (gaps := data.summary.feature_gaps.total()) and missing == "error":
        raise ValueError(f"y has {gaps:,} missing values. Pass missing='exclude' or 'impute'.")
    numeric = [j for j, column in enumerate(data.encoding.columns) if column["levels"] is None]
    if is_classes is None:
        numeric = [j for j, few in enumerate(_has_few_integers(data)) if few and j in numeric]
    if is_classes is False or not numeric:
        return data
    plan: Coding = [
        {**c, "levels": []} if j in numeric else c for j, c in enumerate(data.encoding.columns)
    ]
    return read_dataset(table, settings, plan)


def read_target(
    data: Dataset, y: Any, target_type: str, criterion: BaseCriterion
) -> tuple[Dataset, Dataset]:
    """Return the table, less any rows that are left out for a missing y, and y itself."""
    is_classes = {"classes": True, "numbers": False}.get(target_type)
    target = _read(data.source, y, data.settings.missing, is_classes)
    if target.summary.n_eligible < target.summary.n_rows:
        data.source.require_memory("Leaving out rows with no y", "Drop them from X.")
        data = data.without(~target.source.scan(attrgetter("complete"), np.concatenate))
    return data, target


def _has_few_integers(data: Dataset) -> list[bool]:
    def few(values: Array) -> Array:
        return pd.unique(values)[: FEW_LEVELS + 1]

    def scan(partition: Any) -> list[Array]:
        return [
            few(np.asarray(getattr(each.values, "codes", each.values)))
            for each in partition.features
        ]

    found = data.source.scan(
        scan, lambda parts: [few(np.concatenate(each)) for each in zip(*parts, strict=True)]
    )
    return [len(each) <= FEW_LEVELS and not np.any(each[np.isfinite(each)] % 1) for each in found]


@dataclass(frozen=True)
class RareClasses:
    """The rows of each rare class. A selection must hold one of each."""

    names: list[str]
    members: list[Array]

    @property
    def block(self) -> ColumnBlock:
        ones = np.ones(len(self.names))
        return ColumnBlock(
            f"a row of each of {shown(self.names)}", Limits(ones, np.inf * ones), lines=self.names
        )

    def counted(self, rows: Rows) -> Rows:
        """Put the block's coefficients before the rows' other linear constraints."""

        def count(points: Points) -> Points:
            counts = [np.isin(points.ids, members) for members in self.members]
            return replace(points, dense=np.column_stack([*counts, points.dense]))

        return MappedRows(rows, count)


def rare_classes(target: Dataset, size: float) -> RareClasses | None:
    """Find the classes of a single target that a selection of about this size might lose."""
    (column, *others), rows = target.encoding.columns, target.rows()
    if others or column["levels"] is None or len(column["levels"]) > size:
        return None
    counts = np.rint(np.diag(gram(rows)) * len(rows))
    rare = [
        j
        for j in np.flatnonzero(counts * size < RARE_ROWS * len(rows))
        if column["levels"][j] is not None
    ]
    if not rare:
        return None

    def scan(chunk: Any) -> Array:
        found = ((b.ids, *np.nonzero(b.F[:, 0, rare])) for b in blocks(chunk))
        return np.hstack([[ids[places], classes] for ids, places, classes in found])

    ids, classes = rows.reduce(scan, np.hstack)
    names = [f"class = {column['levels'][j]}" for j in rare]
    return RareClasses(names, [ids[classes == j] for j in range(len(rare))])
