"""Parts, test sets and folds that each look like the whole table."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection import BaseCrossValidator, GroupKFold, KFold

from skaqua.core.numerics.arrays import Array
from skaqua.core.options import draw_seed, is_whole, require
from skaqua.partitions.assignment import assign_parts
from skaqua.partitions.reading.inputs import count_table_rows, number_groups, read_inputs
from skaqua.partitions.shares import Shares
from skaqua.tables.io.containers import take_rows
from skaqua.tables.io.opening import target_values


def representative_parts(
    X: Any,
    y: Any = None,
    *,
    shares: int | Sequence[float] = 2,
    groups: Any = None,
    features: Any = None,
    random_state: Any = 0,
) -> Array:
    """Divide a table's rows into parts that each match its distribution.

    The parts may be training, validation and test sets, or the arms of a trial. Each row's chance
    of a part is that part's share, as in a random division. The one exception is a class too small
    to be due a row in every part. If the shares differ, its first row goes to the largest part,
    which is taken for training, and then one to each other part that it can reach. The other
    classes make room for it.

    Parameters
    ----------
    X : table, array or sparse matrix
        It must be in memory. Missing values count as typical ones.
    y : array-like or str, optional
        The target, or the name of its column in X. Each class is shared out to within a row. Text,
        categories and bools are classes, and so are whole numbers that repeat as codes do. Any
        other target is balanced like a feature.
    shares : int or sequence of float, default=2
        A number of equal parts, or each part's fraction of the rows. A part's size is its share of
        the rows, rounded up or down at random.
    groups : column name, list of names or array-like, optional
        Rows with the same value stay together, and one with none is on its own. Shares still count
        rows. Sizes, classes and chances are then as even as whole groups allow.
    features : list of columns, formula, transformer or function, optional
        What to balance. The default is every column but IDs, free text, y and the groups.
    random_state : int, generator or None, default=0

    Returns
    -------
    int ndarray of shape (n_rows,)
        Each row's part, counted from 0 in the order of `shares`.

    Examples
    --------
    >>> parts = representative_parts(np.arange(20)[:, None], shares=[0.6, 0.2, 0.2])
    >>> np.bincount(parts)
    array([12,  4,  4])
    """
    n_rows = count_table_rows(X, y, groups, "representative_parts")
    sizes = Shares.from_argument(shares, n_rows)
    seed = draw_seed(random_state)
    parts, _ = assign_parts(read_inputs(X, y, groups, features, seed), sizes, seed)
    return parts


def representative_split(
    X: Any,
    y: Any = None,
    *,
    test_size: float = 0.25,
    groups: Any = None,
    features: Any = None,
    random_state: Any = 0,
) -> list[Any]:
    """Split into a training and a test set that each match the table's distribution.

    Every row has the same chance of the test set. The one exception is a class too small to be due
    a row in both sets: its first row goes to training, and its second to the test set.

    Parameters
    ----------
    X : table, array or sparse matrix
    y : array-like or str, optional
        The target, or the name of its column in X. It is balanced too.
    test_size : float or int, default=0.25
        The test set's share of the rows, rounded up, or their number. With groups it is met as
        nearly as whole groups allow.
    groups : column name, list of names or array-like, optional
        Rows with the same value stay together.
    features : list of columns, formula, transformer or function, optional
        What to balance. The default is every column but IDs, free text, y and the groups.
    random_state : int, generator or None, default=0

    Returns
    -------
    list
        X_train, X_test and, with y, y_train, y_test, each in the container that it came in and in
        the order of its rows. X keeps all its columns and its missing values.

    See Also
    --------
    representative_parts : Any number of parts, and how each argument is read.

    Examples
    --------
    >>> y = [0, 0, 0, 0, 0, 0, 1, 1, 1]
    >>> representative_split(np.arange(9)[:, None], y, test_size=3)[3]
    [0, 0, 1]
    """
    n_rows = count_table_rows(X, y, groups, "representative_split")
    sizes = Shares.from_test_size(test_size, n_rows)
    seed = draw_seed(random_state)
    parts, _ = assign_parts(read_inputs(X, y, groups, features, seed), sizes, seed)
    train = np.flatnonzero(parts == 0)
    test = np.flatnonzero(parts == 1)
    tables = [X] if y is None else [X, target_values(X, y)]
    return [take_rows(table, rows) for table in tables for rows in (train, test)]


class RepresentativeKFold(BaseCrossValidator):
    """K-fold cross-validation in which every fold matches the table's distribution.

    Classes are shared out as by `StratifiedKFold`, and groups, if any are given, stay whole. With
    metadata routing on, `groups` is requested by default.

    Parameters
    ----------
    n_splits : int, default=5
    shuffle : bool, default=True
        If False, nothing is balanced, and the folds are those of `KFold` or `GroupKFold`.
    features : list of columns, formula, transformer or function, optional
        What to balance. The default is every column but IDs, free text, y and the groups.
    random_state : int, generator or None, default=0

    See Also
    --------
    representative_parts : Each row's fold as one array, and how each argument is read.

    Examples
    --------
    >>> [len(test) for _, test in RepresentativeKFold(3).split(np.arange(10)[:, None])]
    [4, 3, 3]
    """

    # scikit-learn's documented way to request metadata by default.
    __metadata_request__split: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(
        self,
        n_splits: float = 5,
        *,
        shuffle: bool = True,
        features: Any = None,
        random_state: Any = 0,
    ) -> None:
        require(is_whole(n_splits) and round(n_splits) >= 2, "n_splits", "2 or more", n_splits)
        require(isinstance(shuffle, bool | np.bool_), "shuffle", "True or False", shuffle)
        if not shuffle and (features is not None or random_state not in (0, None)):
            raise ValueError("With shuffle=False, features and random_state have no effect.")
        self.n_splits = round(n_splits)
        self.shuffle = shuffle
        self.features = features
        self.random_state = random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle of any release. What has been added since gets its default."""
        self.__dict__.update({"features": None, "shuffle": True, **state})

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of each training and test set.

        y and groups are optional. Each is an array, or the name of a column of X.
        """
        n_rows = count_table_rows(X, y, groups, type(self).__name__)
        require(self.n_splits <= n_rows, "n_splits", f"at most the {n_rows} rows", self.n_splits)
        if not self.shuffle:
            codes = None if groups is None else number_groups(X, groups)
            kind = KFold if groups is None else GroupKFold
            yield from kind(self.n_splits).split(np.arange(n_rows), groups=codes)
            return
        seed = draw_seed(self.random_state)
        inputs = read_inputs(X, y, groups, self.features, seed)
        folds, _ = assign_parts(inputs, Shares.equal(self.n_splits, n_rows), seed)
        order = np.arange(self.n_splits)
        if groups is None:
            # The folds with a row more come first, as in KFold.
            order = np.argsort(-np.bincount(folds), kind="stable")
        for fold in order:
            yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
