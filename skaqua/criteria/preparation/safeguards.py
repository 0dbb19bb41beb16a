"""Constraints that keep a loss from a selection that nobody wants. They yield to the user's own."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.limits import Limits
from skaqua.core.problem.points import Points
from skaqua.core.problem.rows import Chunk, MappedRows, Rows, blocks, fetch
from skaqua.core.warning import warn
from skaqua.criteria.preparation.inputs import Target

# A class that is due fewer rows than this could be left out by the loss alone.
RARE_ROWS = 3

# Each class that is kept takes a dense constraint row.
MAX_KEPT_CLASSES = 1_000

# The selected groups may exceed their due rows by this share, or by so many groups' rows.
SPARE_SHARE = 0.02
SPARE_GROUPS = 1.5


@dataclass(frozen=True)
class Safeguard:
    """Some linear constraints, and what to tell the user if they have to be given up.

    `coefficients` maps the ids of k rows to an array of shape (k, n_limits). `name` is for
    messages, and `lines` names each limit in the report.
    """

    name: str
    lines: list[str]
    limits: Limits
    coefficients: Callable[[Array], Array]
    warning: str

    def applied(self, rows: Rows) -> Rows:
        """Put its coefficients before those of the rows' other linear constraints."""

        def prepend(points: Points) -> Points:
            return replace(points, dense=np.hstack([self.coefficients(points.ids), points.dense]))

        return MappedRows(rows, prepend, len(self.limits))


def _class_members(target: Target, size: float, due_rows: float) -> dict[int, Array]:
    """Return the ids of each class that is due fewer rows, by its position among y's indicators."""
    rows, layout = target.rows.as_held()

    def count(chunk: Chunk) -> Array:
        return np.sum([layout.matrix(block.F).sum(axis=0) for block in blocks(chunk)], axis=0)

    counts = rows.reduce(count, lambda parts: np.sum(parts, axis=0))
    is_rare = ~target.is_number & (counts > 0) & (counts * size < due_rows * len(rows))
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


def keep_classes(
    target: Target, size: float, is_distorted: bool, in_hand: Array
) -> Safeguard | None:
    """Require a row of each class that a selection of about this size might lose.

    Those are the rare ones, or all of them if constraints may distort the selection. A class
    that has a row in hand is not lost.
    """
    members = _class_members(target, size, np.inf if is_distorted else RARE_ROWS)
    members = {number: ids for number, ids in members.items() if not np.isin(ids, in_hand).any()}
    if not members:
        return None
    if len(members) > min(size, MAX_KEPT_CLASSES):
        warn(
            f"y has {len(members):,} classes that a selection of about {size:,.0f} rows may lose, "
            "which are too many to keep a row of each. Select more rows, or name y in strata."
        )
        return None
    labels = target.classes[0] if len(target.classes) == 1 else target.names
    assert labels is not None
    lines = [f"class = {labels[number]}" for number in members]
    return Safeguard(
        name=f"a row of each of {shown(lines)}",
        lines=lines,
        limits=Limits(np.ones(len(lines)), np.full(len(lines), np.inf)),
        coefficients=lambda ids: np.column_stack([np.isin(ids, own) for own in members.values()]),
        warning="The size and the constraints leave no room for a row of every class of y.",
    )


def keep_groups_typical(feasible_set: FeasibleSet, n_groups: int | None) -> Safeguard | None:
    """Limit the rows of a fixed number of groups to about what random groups would have.

    More rows resemble a table better, so a loss on rows would otherwise take the largest groups.
    """
    if feasible_set.groups is None or n_groups is None:
        return None
    owner = feasible_set.groups.owner
    points = fetch(feasible_set.observations)
    _, first, sizes = np.unique(owner[points.ids], return_index=True, return_counts=True)
    groups = points.take(first)
    is_required = groups.lower > 0
    is_free = (groups.upper > 0) & ~is_required
    if not is_free.any() or np.ptp(sizes[is_free]) == 0:
        return None

    # Each stratum's free groups are due its count, or its share where the count is a range.
    counts = feasible_set.counts.limits
    n_free = np.bincount(groups.strata, is_free, len(counts))
    n_required = np.bincount(groups.strata, is_required, len(counts))
    shares = n_free * (n_groups - n_required.sum()) / n_free.sum()
    due = np.clip(shares + n_required, counts.low, counts.high) - n_required
    mean_sizes = np.bincount(groups.strata, sizes * is_free, len(counts)) / np.maximum(n_free, 1)
    mean_size = due @ mean_sizes / due.sum() if due.any() else 0.0
    expected = sizes[is_required].sum() + (n_groups - n_required.sum()) * mean_size
    most = np.ceil(expected + max(SPARE_SHARE * expected, SPARE_GROUPS * mean_size))
    return Safeguard(
        name="groups of typical size",
        lines=["rows"],
        limits=Limits.single(-np.inf, most),
        coefficients=lambda ids: np.ones((len(ids), 1)),
        warning="The constraints call for groups that are larger than is typical of the table.",
    )
