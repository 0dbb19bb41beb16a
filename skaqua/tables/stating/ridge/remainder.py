"""What the directions that a reduction drops can add to any design, for the full model's bound.

Write a row as x = Uz + r, with r orthogonal to the kept directions U. A design of at most N rows
adds to the penalty αI in the dropped directions a matrix of rank at most N, whose trace is at most
T, the sum of the N largest weighted ‖r‖². docs/method.md derives the two bounds that follow.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.numerics.dense_or_sparse import Matrix, row_squares
from skaqua.tables.stating.ridge.directions import Basis, without_columns

# A remainder is a difference of squares. This share of the squares covers its rounding errors.
ROUNDING_SHARE = 1e-11

# The spectrum is bounded in blocks of rows. Each block concedes as many of its rows' remainders as
# the design has rows, so it is much longer than that, within what its cross product may cost.
BLOCK_ROWS_PER_SELECTED = 20
BLOCK_ROWS = (750, 2_000)


@dataclass(frozen=True)
class Remainders:
    """The parts of some rows that lie outside a basis. They are too large to form.

    Attributes
    ----------
    rows : ndarray or sparse array of shape (n, p)
        With zeros in the columns that the basis holds as they are.
    inside : ndarray of shape (n, c)
        Their coordinates in its other directions.
    """

    rows: Matrix
    inside: Array

    @staticmethod
    def of(rows: Matrix, coordinates: Array, basis: Basis) -> "Remainders":
        return Remainders(
            without_columns(rows, basis.columns), coordinates[:, len(basis.columns) :]
        )

    def squares(self) -> Array:
        """Return an upper bound on each ‖r‖²."""
        return (1 + ROUNDING_SHARE) * row_squares(self.rows) - row_squares(self.inside)

    def unexplained(self, regressors: Array) -> float:
        """Return a lower bound on Σ‖r‖² after its least-squares fit on the kept regressors."""
        # These hold `inside`, so the rows and their remainders have the same residuals.
        span = np.linalg.qr(regressors)[0]
        explained = np.sum((self.rows.T @ span) ** 2)
        return float((1 - ROUNDING_SHARE) * row_squares(self.rows).sum() - explained)

    def leading_sum(self, count: float) -> float:
        """Return an upper bound on the sum of the `count` largest eigenvalues of Σ rrᵀ.

        That sum is subadditive, so it is bounded for each block of rows on its own.
        """
        n_rows = len(self.inside)
        block_rows = np.clip(BLOCK_ROWS_PER_SELECTED * count, *BLOCK_ROWS)
        edges = np.linspace(0, n_rows, int(np.ceil(n_rows / block_rows)) + 1).astype(int)
        return sum(
            Remainders(self.rows[start:stop], self.inside[start:stop])._block_sum(count)
            for start, stop in pairwise(edges)
        )

    def _block_sum(self, count: float) -> float:
        """Bound the leading eigenvalues' sum by the mean and the spread of all (Cauchy–Schwarz)."""
        n_rows = len(self.inside)
        trace = float(self.squares().sum())
        if count >= n_rows:
            return trace
        products = self.rows @ self.rows.T
        # The squared eigenvalues sum to ‖products − inside insideᵀ‖², which is expanded here.
        squared = (1 + ROUNDING_SHARE) * row_squares(products).sum()
        squared -= 2 * np.sum((products @ self.inside) * self.inside)
        squared += np.sum((self.inside.T @ self.inside) ** 2)
        spread = np.sqrt(max(squared - trace**2 / n_rows, 0.0))
        return min(trace, count * trace / n_rows + spread * np.sqrt(count * (1 - count / n_rows)))


@dataclass(frozen=True)
class Reach:
    """The most that a design can learn of the dropped directions.

    Attributes
    ----------
    rank : int
        In how many of them it can add to the penalty.
    gain : float
        The most that it adds in each, on average, as a multiple of the penalty.
    """

    rank: int
    gain: float

    @staticmethod
    def of(weighted_squares: Array, size: int, n_dropped: int, alpha: float) -> "Reach":
        """Find the reach of `size` rows, from each row's weight times its ‖r‖²."""
        rank = max(min(size, n_dropped), 1)
        return Reach(rank, float(np.sort(weighted_squares)[-size:].sum() / (rank * alpha)))

    def information(self, n_dropped: int, alpha: float) -> float:
        """Return an upper bound on Kiefer's criteria for the dropped directions on their own."""
        return float(alpha * (1 + self.gain) ** (self.rank / max(n_dropped, 1)))

    def variance(self, targets: Remainders, regressors: Array, alpha: float) -> float:
        """Return a lower bound on what the dropped directions add to the prediction variance.

        `regressors` are the targets' own in the reduced model, of shape (n, kept).
        """
        n_learnt = self.rank * self.gain / (1 + self.gain)
        left = targets.unexplained(regressors) - targets.leading_sum(n_learnt)
        return max(left, 0.0) / (len(regressors) * alpha)
