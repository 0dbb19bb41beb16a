"""Train and test sets that both look like the whole table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from skaqua.core.arrays import Array
from skaqua.core.options import draw_seed, is_integer, is_number, require
from skaqua.estimators.subsampler import OptimalSubsampler
from skaqua.tables.io.containers import row_count, take_rows
from skaqua.tables.io.opening import check_target

PART_ROWS = 25_000
"""A larger table is split in random parts of at most this size, which keeps the time linear."""


def _representative_rows(X: Any, y: Any, among: Array, size: int, seed: int) -> Array:
    """Return `size` of the positions `among` that represent them."""
    rng, n_parts = np.random.default_rng(seed), -(-len(among) // PART_ROWS)
    parts = (
        [among] if n_parts == 1 else map(np.sort, np.array_split(rng.permutation(among), n_parts))
    )
    chosen, seen = [], 0
    for part in parts:
        share = size * (seen + len(part)) // len(among) - size * seen // len(among)
        seen += len(part)
        if share:
            picker = OptimalSubsampler(
                share, criterion="representative", missing="impute", random_state=rng
            )
            picker._fit(
                take_rows(X, part), None if y is None else take_rows(y, part), keep_classes=False
            )
            chosen.append(part[picker.sample_indices_])
    return np.sort(np.concatenate(chosen))


def representative_split(
    X: Any, y: Any = None, *, test_size: float = 0.25, random_state: Any = 0
) -> list[Any]:
    """Split into a training and a test set that each match the table's distribution.

    Every column of X counts, but IDs and free text. Gaps count as typical values, and are kept.

    Parameters
    ----------
    X : table or array
    y : array-like, optional
        Its distribution is matched too, jointly with that of X.
    test_size : float or int, default=0.25
        The test set's share of the rows, rounded up, or their number.
    random_state : int, generator or None, default=0

    Returns
    -------
    list
        X_train, X_test and, with y, y_train, y_test, each in the container that it came in and in
        the order of its rows.

    Examples
    --------
    >>> train, test = representative_split(np.arange(9)[:, None], test_size=3)
    >>> test.ravel()
    array([1, 4, 7])
    """
    check_target(X, y, "representative_split")
    n = row_count(X) or 0
    valid = 0 < test_size < (n if is_integer(test_size) else 1) if is_number(test_size) else False
    require(valid, "test_size", f"a share in (0, 1), or a number of rows under {n}", test_size)
    n_test = int(test_size if is_integer(test_size) else np.ceil(test_size * n))
    require(
        n_test < n, "test_size", f"small enough to leave one of {n} rows to train on", test_size
    )
    # The rest of a representative set is one too, so the smaller of the two is chosen.
    rows = np.arange(n)
    smaller = _representative_rows(X, y, rows, min(n_test, n - n_test), draw_seed(random_state))
    larger = np.setdiff1d(rows, smaller)
    sets = (larger, smaller) if 2 * n_test <= n else (smaller, larger)
    return [take_rows(data, each) for data in (X, y) if data is not None for each in sets]


class RepresentativeKFold(BaseCrossValidator):
    """K-fold cross-validation in which every fold matches the table's distribution.

    Each fold is a representative selection from the rows that the folds before it left.

    Parameters
    ----------
    n_splits : int, default=5
    random_state : int, generator or None, default=0

    Examples
    --------
    >>> [len(test) for _, test in RepresentativeKFold(3).split(np.arange(10)[:, None])]
    [4, 3, 3]
    """

    def __init__(self, n_splits: int = 5, *, random_state: Any = 0) -> None:
        require(is_integer(n_splits) and n_splits >= 2, "n_splits", "2 or more", n_splits)
        self.n_splits = n_splits
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of each training and test set. y, if given, is matched too."""
        if groups is not None:
            raise ValueError("RepresentativeKFold does not keep groups together. Use GroupKFold.")
        check_target(X, y, type(self).__name__)
        rows = left = np.arange(row_count(X) or 0)
        require(
            self.n_splits <= len(rows), "n_splits", f"at most the {len(rows)} rows", self.n_splits
        )
        seed = draw_seed(self.random_state)
        for to_go in range(self.n_splits, 0, -1):
            size = -(-len(left) // to_go)
            test = left if to_go == 1 else _representative_rows(X, y, left, size, seed + to_go)
            left = np.setdiff1d(left, test)
            yield np.setdiff1d(rows, test), test
