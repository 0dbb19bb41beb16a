"""What a pass shows of the rows that it leaves out, and how that can save the next pass."""

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array, is_singular
from skaqua.solvers.presolve.presolved import Presolved
from skaqua.solvers.tolerances import SCORE_ROUNDING


@dataclass(frozen=True)
class Remainder:
    """The rows outside the pool, as one pass saw them."""

    score_matrix: Array | None
    duals: Array
    ceilings: Array
    """For each stratum, a net score that none of them exceeds, or −inf if none is left."""
    surplus: float
    """The most that they could add to the best total score. It is 0 if the counts are all capped
    at what the pass fetched."""

    def is_screened(
        self, problem: Presolved, score_matrix: Array, duals: Array, thresholds: Array
    ) -> bool:
        """Tell, without a pass, whether they all stay below the thresholds at a new anchor.

        Suppose that every new score is at most ρ times the old one, plus c. Then for a row with
        the constraint coefficients a,

            new net score ≤ ρ · old net score + c + a · (ρ · old duals − new duals).

        For any c ≥ 0, the least such ρ is an eigenvalue. The constant c takes up the intercept's
        share of the score, which grows the most as the weight moves out to extreme rows.

        Parameters
        ----------
        problem : Presolved
        score_matrix : ndarray of shape (n_params, n_params)
            That of the new anchor.
        duals : ndarray of shape (n_linear,)
            The new dual variables.
        thresholds : ndarray of shape (n_strata,)
            The net scores at which the pool's strata are now cut.
        """
        old_matrix = self.score_matrix
        if old_matrix is None or is_singular(old_matrix.T @ old_matrix):
            return False
        # In coordinates v in which the old score is ‖v‖², the new one is vᵀ new_form v.
        change = np.linalg.solve(old_matrix, score_matrix)
        new_form = change @ change.T
        rounding = SCORE_ROUNDING * np.trace(new_form)
        has_rows = self.ceilings > -np.inf

        constant, rest = _split_off_constant(new_form, old_matrix, problem.intercept)
        growth = max(np.linalg.eigvalsh(rest)[-1], 0.0) + rounding
        drift = constant + problem.coefficient_range.max_charge(growth * self.duals - duals)
        return bool(np.all(growth * self.ceilings[has_rows] + drift <= thresholds[has_rows]))


def _split_off_constant(
    form: Array, old_matrix: Array, intercept: Array | None
) -> tuple[float, Array]:
    """Return c and rest such that vᵀ form v ≤ c + vᵀ rest v for every row v."""
    if intercept is None:
        return 0.0, form
    # Every row has (v · u)² ≤ 1.
    u = np.linalg.solve(old_matrix, intercept)
    constant = float(u @ form @ u / (u @ u) ** 2)
    return constant, form - constant * np.outer(u, u)
