"""scikit-learn's `train_test_split`, with parts that each look like the table."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn import model_selection
from sklearn.utils import _safe_indexing, indexable

from skaqua.core.numerics.arrays import Array
from skaqua.core.options import draw_seed
from skaqua.core.warning import silenced, warn
from skaqua.partitions.assignment import assign_parts
from skaqua.partitions.reading.inputs import Inputs, read_classes, read_inputs, refuse_dask
from skaqua.partitions.shares import Shares
from skaqua.tables.features.featurizer import NoFeaturesError
from skaqua.tables.io.containers import row_count


def train_test_split(
    *arrays: Any,
    test_size: float | None = None,
    train_size: float | None = None,
    random_state: Any = None,
    shuffle: bool = True,
    stratify: Any = None,
    groups: Any = None,
    features: Any = None,
) -> list[Any]:
    """Split arrays as scikit-learn does, into sets that each match the first array's distribution.

    The first array's columns are balanced, a target among them too. The other arrays are not
    looked at, since balancing a numeric y makes test scores optimistic. Where the first has
    nothing to balance on, as with paths, texts or a list of objects, the split is a plain random
    one. The rows come in shuffled order.

    Parameters
    ----------
    *arrays : tables, arrays of any dimension, sparse matrices or lists, all of one length
    test_size, train_size : float or int, optional
        As in scikit-learn. By default a quarter of the rows are for the test set.
    random_state : int, generator or None, default=None
    shuffle : bool, default=True
        If False, the arrays are cut in order, and nothing is balanced.
    stratify : array-like, optional
        Each row's class. Every class is shared out to within a row.
    groups : column name, list of names or array-like, optional
        Rows with the same value stay together. The sizes are then met as nearly as they allow.
    features : list of columns, formula, transformer or function, optional
        What to balance. The default is every column but IDs, free text and the groups.

    Returns
    -------
    list
        The training and the test rows of each array in turn.

    Examples
    --------
    >>> X = np.arange(12)[:, None]
    >>> train, test = train_test_split(X, test_size=3, random_state=0)
    >>> sorted((test // 4).ravel().tolist())
    [0, 1, 2]
    """
    if not arrays:
        raise ValueError("At least one array required as input")
    refuse_dask([*arrays, stratify, groups], "train_test_split")
    if not shuffle and (groups is not None or features is not None):
        raise ValueError("shuffle=False cuts the rows in order, so it takes no groups or features.")
    indexables = indexable(*arrays)
    n_rows = row_count(indexables[0])
    seed = draw_seed(random_state)
    # scikit-learn checks the arguments, and gives the sizes and a split to fall back on.
    sets = model_selection.train_test_split(
        np.arange(n_rows or 0),
        test_size=test_size,
        train_size=train_size,
        random_state=seed % 2**32,
        shuffle=shuffle,
        stratify=stratify if groups is None else None,
    )
    inputs = _read(indexables[0], groups, features, seed) if shuffle else None
    if inputs is not None:
        if stratify is not None:
            inputs = replace(inputs, classes=read_classes(stratify, len(inputs.classes)))
        sets = _balanced_sets(inputs, [len(rows) for rows in sets], seed)
    return [_safe_indexing(array, rows) for array in indexables for rows in sets]


def _read(X: Any, groups: Any, features: Any, seed: int) -> Inputs | None:
    """Read what is to be balanced, or return None if the default finds nothing."""
    if features is not None:
        return read_inputs(X, None, groups, features, seed)
    try:
        # Nobody chose these columns, so a doubt about one is no reason for a warning.
        with silenced():
            return read_inputs(X, None, groups, None, seed)
    except (TypeError, ValueError) as error:
        if len(getattr(X, "shape", ())) == 2 and not isinstance(error, NoFeaturesError):
            warn(
                f"The columns of the first array are not balanced, as they cannot be read: {error}"
            )
        if groups is None:
            return None
    constant = np.zeros((row_count(X) or 0, 1))
    is_named = row_count(groups) != len(constant)
    return read_inputs(X if is_named else constant, None, groups, lambda _: constant, seed)


def _balanced_sets(inputs: Inputs, sizes: list[int], seed: int) -> list[Array]:
    """Return the shuffled rows of two parts of these sizes. Any other rows make a third."""
    n_left = len(inputs.classes) - sum(sizes)
    shares = Shares(np.array([*sizes, n_left] if n_left else sizes, dtype=float))
    parts, _ = assign_parts(inputs, shares, seed)
    rng = np.random.default_rng([seed, 1])
    return [rng.permutation(np.flatnonzero(parts == part)) for part in (0, 1)]
