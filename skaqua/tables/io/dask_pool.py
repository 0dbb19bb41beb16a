"""A pool of a Dask table's rows that fits in memory, for what can only be fitted there."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skaqua.core.numerics.arrays import Array, smallest

# The pool has so many random rows. A column with more categories is taken for IDs or free text.
POOL_ROWS = 50_000
MAX_CATEGORIES = 2_500


class Pool(NamedTuple):
    """Some rows, each with the random key by which it was drawn."""

    frame: pd.DataFrame
    keys: Array

    @staticmethod
    def of(seed: int, number: int, frame: pd.DataFrame) -> "Pool":
        """Draw from the partition with this number."""
        return Pool(frame, np.random.default_rng([seed, number]).random(len(frame))).thinned()

    @staticmethod
    def merge(pools: list["Pool"]) -> "Pool":
        frame = pd.concat([pool.frame for pool in pools], ignore_index=True)
        return Pool(frame, np.concatenate([pool.keys for pool in pools])).thinned()

    def thinned(self) -> "Pool":
        """Keep the random rows, a row of each category, and the ends of each column's range."""
        if len(self.frame) <= POOL_ROWS:
            return self
        landmarks = [_landmarks(column) for _, column in self.frame.items()]
        kept = np.unique(np.concatenate([smallest(self.keys, POOL_ROWS), *landmarks]))
        return Pool(self.frame.iloc[kept], self.keys[kept])


def _landmarks(column: pd.Series) -> Array:
    """Return the positions of the rows without which a fit would not know a column's values."""
    is_missing = column.isna().to_numpy()
    if is_missing.all():
        return np.zeros(0, dtype=np.intp)
    positions = [is_missing.argmax()]
    if column.dtype.kind in "iufmM":
        positions += [column.argmin(), column.argmax()]
    if column.dtype.kind not in "fmM":
        firsts = np.flatnonzero(~column.duplicated())
        positions += list(firsts) if len(firsts) <= MAX_CATEGORIES else []
    return np.array(positions, dtype=np.intp)
