"""A second-order expansion of each run's regressors, on which a climb is cheap.

One call of a formula costs as much as dozens of steps of the climb, whatever the number of rows.
So the formula is called once, at a few points around every run.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array


@dataclass(frozen=True)
class TaylorExpansion:
    """The regressors near some runs, as polynomials in the moves of some coordinates.

    Attributes
    ----------
    centres : ndarray of shape (n_runs, n_moved)
    steps : ndarray of shape (n_runs, n_moved)
        The signed unit of each move.
    pairs : ndarray of int, of shape (2, n_pairs)
        The coordinates whose moves are multiplied together.
    regressors : ndarray of shape (n_runs, n_params)
        Those at the centres, which are exact.
    coefficients : ndarray of shape (n_runs, n_moved + n_pairs, n_params)
        Those of each move, and then of each product.
    """

    centres: Array
    steps: Array
    pairs: Array
    regressors: Array
    coefficients: Array

    @staticmethod
    def fit(
        evaluate: Callable[[Array], Array], points: Array, moved: Array, steps: Array, pairs: Array
    ) -> TaylorExpansion:
        """Fit it by one-sided differences.

        Parameters
        ----------
        evaluate : callable
            Maps points along the last axis to regressors along the last axis.
        points : ndarray of shape (n_runs, n_coordinates)
        moved : ndarray of int, of shape (n_moved,)
        steps : ndarray of shape (n_runs, n_moved)
            Two of each must stay in range.
        pairs : ndarray of int, of shape (2, n_pairs)
            Positions in `moved`. A coordinate is paired with itself if it enters with a curve.
        """
        centres = points[:, moved]
        # Far from 0, the step that a float can take is not quite the one that was asked for.
        steps = (centres + steps) - centres
        left, right = pairs
        singles = np.eye(len(moved))
        multiples = np.vstack([np.zeros(len(moved)), singles, singles[left] + singles[right]])
        stencil = np.repeat(points[:, None], len(multiples), axis=1)
        stencil[:, :, moved] += multiples * steps[:, None]
        F = evaluate(stencil)

        first, both = np.split(F[:, 1:] - F[:, :1], [len(moved)], axis=1)
        second = both - first[:, left] - first[:, right]
        is_square = left == right
        second[:, is_square] /= 2
        first[:, left[is_square]] -= second[:, is_square]
        return TaylorExpansion(centres, steps, pairs, F[:, 0], np.hstack([first, second]))

    def __call__(self, designs: Array) -> Array:
        """Map shape (n_designs, n_runs, n_moved) to shape (n_designs * n_runs, 1, n_params)."""
        moves = (designs - self.centres) / self.steps
        products = moves[..., self.pairs[0]] * moves[..., self.pairs[1]]
        monomials = np.concatenate([moves, products], axis=2).transpose(1, 0, 2)
        F = (monomials @ self.coefficients).transpose(1, 0, 2) + self.regressors
        return F.reshape(-1, 1, F.shape[2])
