"""Constraints that keep a loss from a selection that nobody wants. They yield to the user's own."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skaqua.core.arrays import Array
from skaqua.core.limits import Limits
from skaqua.core.messages import shown
from skaqua.core.points import Points
from skaqua.core.rows import Chunk, MappedRows, Rows, blocks, fetch
from skaqua.core.warning import warn
from skaqua.tables.constraints.base import ColumnBlock
from skaqua.tables.constraints.system import ConstraintSystem
from skaqua.tables.dataset import Dataset

# A class that is due fewer rows than this could be left out by the loss alone.
RARE_ROWS = 3

# Each class that is kept takes a dense constraint row.
MAX_KEPT_CLASSES = 1_000

# The selected groups may exceed their due rows by this share, or by so many groups' rows.
SPARE_SHARE = 0.02
SPARE_GROUPS = 1.5


@dataclass(frozen=True)
class Safeguard:
    """A block of constraints, and what to tell the user if it has to be given up.

    `coefficients` maps the ids of k rows to an array of shape (k, n_limits).
    """

    block: ColumnBlock
    coefficients: Callable[[Array], Array]
    warning: str

    def applied(self, rows: Rows) -> Rows:
        """Put the block's coefficients before those of the rows' other linear constraints."""

        def prepend(points: Points) -> Points:
            return replace(points, dense=np.hstack([self.coefficients(points.ids), points.dense]))

        return MappedRows(rows, prepend, len(self.block.limits))


def _class_members(target: Dataset, size: float, due_rows: float) -> dict[int, Array]:
    """Return the ids of each class that is due fewer rows, by its position among y's indicators."""
    rows, layout = target.rows().as_held()

    def count(chunk: Chunk) -> Array:
        return np.sum([layout.matrix(block.F).sum(axis=0) for block in blocks(chunk)], axis=0)

    counts = rows.reduce(count, lambda parts: np.sum(parts, axis=0))
    is_rare = ~target.encoding.is_number & (counts > 0) & (counts * size < due_rows * len(rows))
    rare = np.flatnonzero(is_rare)
    if not len(rare):
        return {}

    def find(chunk: Chunk) -> Array:
        found = []
        for block in blocks(chunk):
            positions, classes = sparse.csr_array(layout.matrix(block.F)[:, rare]).nonzero()
            found.append([block.ids[positions], rare[classes]])
        return np.hstack(found)

    ids, classes = rows.reduce(find, np.hstack)
    return {int(number): ids[classes == number] for number in rare}


def keep_classes(target: Dataset, size: float, is_distorted: bool) -> Safeguard | None:
    """Require a row of each class that a selection of about this size might lose.

    Those are the rare ones, or all of them if constraints may distort the selection.
    """
    members = _class_members(target, size, np.inf if is_distorted else RARE_ROWS)
    if not members:
        return None
    if len(members) > min(size, MAX_KEPT_CLASSES):
        warn(
            f"y has {len(members):,} classes that a selection of about {size:,.0f} rows may lose, "
            "which are too many to keep a row of each. Select more rows, or name y in strata."
        )
        return None
    if len(target.encoding.columns) == 1:
        levels = target.encoding.columns[0].levels or []
        names = [f"class = {levels[number]}" for number in members]
    else:
        names = [f"class = {target.encoding.names[number]}" for number in members]
    limits = Limits(np.ones(len(names)), np.full(len(names), np.inf))
    return Safeguard(
        ColumnBlock(f"a row of each of {shown(names)}", limits, lines=names),
        lambda ids: np.column_stack([np.isin(ids, own) for own in members.values()]),
        "The size and the constraints leave no room for a row of every class of y.",
    )


def keep_groups_typical(rows: Rows, owner: Array, system: ConstraintSystem) -> Safeguard | None:
    """Limit the rows of a fixed number of groups to about what random groups would have.

    More rows resemble a table better, so a loss on rows would otherwise take the largest groups.
    """
    n_groups = system.size.limits.high[0]
    if not np.isfinite(n_groups):
        return None
    points = fetch(rows)
    _, first, sizes = np.unique(owner[points.ids], return_index=True, return_counts=True)
    groups = points.take(first)
    is_required = groups.lower > 0
    is_free = (groups.upper > 0) & ~is_required
    if not is_free.any() or np.ptp(sizes[is_free]) == 0:
        return None

    # Each stratum's free groups are due its count, or its share where the count is a range.
    counts = system.counts.block.limits
    n_free = np.bincount(groups.strata, is_free, len(counts))
    n_required = np.bincount(groups.strata, is_required, len(counts))
    shares = n_free * (n_groups - n_required.sum()) / n_free.sum()
    due = np.clip(shares + n_required, counts.low, counts.high) - n_required
    mean_sizes = np.bincount(groups.strata, sizes * is_free, len(counts)) / np.maximum(n_free, 1)
    mean_size = due @ mean_sizes / due.sum() if due.any() else 0.0
    expected = sizes[is_required].sum() + (n_groups - n_required.sum()) * mean_size
    most = np.ceil(expected + max(SPARE_SHARE * expected, SPARE_GROUPS * mean_size))
    return Safeguard(
        ColumnBlock("groups of typical size", Limits.single(-np.inf, most), lines=["rows"]),
        lambda ids: np.ones((len(ids), 1)),
        "The constraints call for groups that are larger than is typical of the table.",
    )
