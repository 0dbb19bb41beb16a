"""The penalty that the search works with, where some columns dwarf the true one.

The search holds a whitened information matrix, in which a penalty of 10⁻²⁰ of a column's
information is lost to rounding. So it is given a larger penalty on such columns. More information
lowers no criterion, so its bound holds for the true model too.
"""

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import column_squares
from skaqua.core.problem.rows import Chunk, Rows, blocks

# Shares of the information that a design has on a column. The least keeps the whitened matrix
# regular, and the greatest changes no fractional design's value noticeably.
LEAST_SHARE = 1e-11
GREATEST_SHARE = 1e-6

# Between those, all columns get the same penalty, so that designs keep their order. It is this
# share of the information on the largest column that a design has too few rows to estimate.
COMMON_SHARE = 1e-8


def _mean_squares(rows: Rows) -> Array:
    held, form = rows.as_held()

    def scan(chunk: Chunk) -> Array:
        return np.asarray(sum(column_squares(form.matrix(block.F)) for block in blocks(chunk)))

    return held.reduce(scan, lambda parts: np.sum(parts, axis=0)) / len(rows)


def search_penalties(rows: Rows, alpha: float, size: float, has_intercept: bool) -> Array:
    """Return the penalty on each regressor: alpha or more, and 0 on the intercept.

    `size` is about how many of the weighted `rows` a design has.
    """
    first = int(has_intercept)
    information = size * _mean_squares(rows)[first:]
    unestimated = np.sort(information)[::-1][max(int(size) - first, 0) :]
    common = COMMON_SHARE * unestimated.max(initial=0.0)
    floors = np.clip(common, LEAST_SHARE * information, GREATEST_SHARE * information)
    return np.append(np.zeros(first), np.maximum(floors, alpha))
