"""How large each part is to be, checked once."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.options import is_integer, is_number, is_whole, require

# Fractions such as (0.333, 0.333, 0.333) are meant to sum to 1.
SUM_TOLERANCE = 0.0011


@dataclass(frozen=True)
class Shares:
    """The rows that each part is due, and the part that a model will be trained on."""

    sizes: Array
    """Of shape (n_parts,). They sum to the table's rows, and need not be whole."""
    training: int | None = None
    """The part that a small class goes to first. With None, no class is treated apart."""

    @staticmethod
    def equal(n_parts: int, n_rows: int) -> Shares:
        """Return sizes that are exactly equal, and so may not be whole."""
        return Shares(np.full(n_parts, n_rows / n_parts))

    @staticmethod
    def from_test_size(test_size: Any, n_rows: int) -> Shares:
        """Return the sizes of a training and a test set. A share of test rows is rounded up."""
        n_test = count_rows(test_size, n_rows, "test_size")
        expected = f"small enough to leave one of {n_rows} rows to train on"
        require(n_test < n_rows, "test_size", expected, test_size)
        return Shares(np.array([n_rows - n_test, n_test], dtype=float), training=0)

    @staticmethod
    def from_argument(shares: Any, n_rows: int) -> Shares:
        """Read a number of equal parts, or each part's fraction of the rows."""
        if is_whole(shares):
            n_parts = round(shares)
            require(2 <= n_parts <= n_rows, "shares", f"from 2 to the {n_rows} rows", shares)
            return Shares.equal(n_parts, n_rows)
        require(
            _are_fractions(shares),
            "shares",
            "a number of parts, or two or more positive fractions that sum to 1",
            shares,
        )
        fractions = np.array(list(shares), dtype=float)
        sizes = n_rows * fractions / fractions.sum()
        expected = f"large enough to give each part one of the {n_rows} rows"
        require(round(sizes.min(), 9) >= 1, "shares", expected, shares)
        if np.allclose(sizes, sizes[0]):
            return Shares.equal(len(sizes), n_rows)
        return Shares(sizes, training=int(sizes.argmax()))

    @property
    def fractions(self) -> Array:
        return self.sizes / self.sizes.sum()

    @property
    def priority(self) -> list[int]:
        """The parts in the order in which a small class reaches them, if it is treated apart."""
        if self.training is None:
            return []
        by_size = np.argsort(-self.sizes, kind="stable").tolist()
        return [self.training, *(part for part in by_size if part != self.training)]


def count_rows(size: Any, n_rows: int, name: str) -> int:
    """Turn a number of rows, or a fraction of them that is rounded up, into a number."""
    expected = f"a share in (0, 1), or a number of rows from 1 to {n_rows}"
    # 1.0 could be one row or all of them.
    if is_integer(size) or (is_whole(size) and round(size) > 1):
        require(1 <= round(size) <= n_rows, name, expected, size)
        return round(size)
    require(is_number(size) and 0 < size < 1, name, expected, size)
    rows = float(size) * n_rows
    # A share is held inexactly, so that 0.07 of 100 rows comes to just over 7.
    precision = np.finfo(size.dtype if isinstance(size, np.floating) else float).eps
    is_exact = abs(rows - round(rows)) <= float(precision) * n_rows
    return max(round(rows), 1) if is_exact else math.ceil(rows)


def _are_fractions(shares: Any) -> bool:
    if np.ndim(np.asarray(shares, dtype=object)) != 1:
        return False
    if len(shares) < 2 or not all(is_number(share) and share > 0 for share in shares):
        return False
    return abs(sum(shares) - 1) <= SUM_TOLERANCE
