"""The quadratic model of a criterion around an anchor matrix, in low-rank form.

Everything is written in the anchor's *frame*: a basis R with RᵀM*R = I in which the gradient is
diagonal. With Δ = Rᵀ(M − M*)R and a gradient w that sums to 1, every version of a criterion is,
up to a positive factor and a constant,

    g − ½ (curvature(Δ) + damping · g²),    g = Σₐ wₐ Δₐₐ.

`damping` is 0 for the positive version Φ⁺, 1 for log Φ⁺ and 2 for the negative version −1/Φ⁺.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from skaqua.core.errors import check_dense
from skaqua.core.numerics.arrays import Array, square_root, squared_norms

# The damping of log Φ⁺.
LOG_VERSION = 1.0


def damping_of(gamma: float | str, value: float) -> float:
    """Return the damping of (1 + γ)Φ⁺/2 + (1 − γ)Φ⁻/2 at an anchor where Φ⁺ = `value`.

    A `gamma` that is a name stands for the log version.
    """
    if isinstance(gamma, str):
        return LOG_VERSION
    if abs(gamma) == 1:
        # A pure version does not depend on the value, whose square might overflow.
        return 1.0 - gamma
    return 2 * (1 - gamma) / ((1 + gamma) * value**2 + (1 - gamma))


@cache
def upper_triangle(m: int) -> tuple[Array, Array]:
    """Return the row and column numbers of the entries above the diagonal of an m×m matrix."""
    rows, columns = np.triu_indices(m, 1)
    return rows, columns


@dataclass(frozen=True)
class QuadraticModel:
    """The function hᵀξ − ‖Sᵀξ − target‖² + constant, which is 0 at the anchor.

    Expanded, it is the paper's hᵀξ − ξᵀQξ with Q = SSᵀ. Left as a square around the anchor, it
    keeps the numbers that an integer solver sees small.
    """

    h: Array
    """Shape (n_points,)."""
    S: Array
    """Shape (n_points, rank)."""
    target: Array
    """Shape (rank,)."""
    constant: float = 0.0

    def __call__(self, weights: Array) -> float:
        residual = weights @ self.S - self.target
        return float(self.h @ weights - residual @ residual + self.constant)

    def scaled(self, factor: float) -> tuple[Array, Array, Array]:
        """Return h, S and the target of the model times a positive factor."""
        return self.h * factor, self.S * np.sqrt(factor), self.target * np.sqrt(factor)

    @staticmethod
    def linear(h: Array) -> QuadraticModel:
        """Return the model with no curvature."""
        return QuadraticModel(h, np.zeros((len(h), 0)), np.zeros(0))


@dataclass(frozen=True)
class Expansion(ABC):
    """A criterion's value and first two derivatives at an anchor M*.

    In every method, F holds the regressors of k points with r responses each, in the shape
    (k, r, m). Point i has the information matrix Hᵢ = FᵢᵀFᵢ, with t = m(m + 1)/2 distinct entries.
    """

    anchor: Array
    value: float
    slope: float
    """tr(∇Φ M*), the unit of the model. For a homogeneous criterion it equals the value."""
    frame: Array
    """R, of shape (m, m)."""
    gradient: Array
    """w, of shape (m,): the diagonal of ∇Φ / slope in the frame."""

    @property
    def score_matrix(self) -> Array:
        """A matrix B with BBᵀ = ∇Φ / slope."""
        return self.frame * np.sqrt(self.gradient)

    def scores(self, F: Array) -> Array:
        """Return tr(∇Φ Hᵢ) / slope for each point: the first-order worth of one more trial."""
        return squared_norms(F, self.score_matrix)

    def score_of(self, M: Array) -> float:
        """Return tr(∇Φ M) / slope, which is 1 at the anchor."""
        B = self.score_matrix
        return float(np.sum(B * (M @ B)))

    def ceiling(self, score: float) -> float:
        """Return the most the criterion can be at a matrix with this score, by concavity."""
        return self.value - self.slope + self.slope * score

    def merit(self, value: float) -> float:
        """Express a criterion value in the model's units."""
        return (value - self.value) / self.slope

    def merit_slope(self, other: Expansion) -> float:
        """Return the derivative of `merit` with respect to the score at another anchor."""
        return other.slope / self.slope

    def entries(self, F: Array) -> Array:
        """Return the t distinct entries of each RᵀHᵢR, diagonal first, shape (t, k)."""
        k, r, m = F.shape
        check_dense(k, m * (m + 1) // 2, "The quadratic model")
        entries = np.empty((m * (m + 1) // 2, k))
        U = (self.frame.T @ F.reshape(k * r, m).T).reshape(m, k, r)
        np.einsum("akr,akr->ak", U, U, out=entries[:m])
        # Writing one row of the triangle at a time needs no temporary array of the result's size.
        start = m
        for row in range(m - 1):
            stop = start + m - 1 - row
            if r == 1:
                np.multiply(U[row + 1 :, :, 0], U[row, :, 0], out=entries[start:stop])
            else:
                np.einsum("akr,kr->ak", U[row + 1 :], U[row], out=entries[start:stop])
            start = stop
        return entries

    @abstractmethod
    def factor(self, F: Array, damping: float) -> Array:
        """Return S, of shape (k, t), with Q = SSᵀ."""

    def kernel(self, F: Array, damping: float) -> Array:
        """Return the dense k×k matrix Q."""
        S = self.factor(F, damping)
        return S @ S.T

    def kernel_rows(self, F: Array) -> Callable[[Array], Array] | None:
        """Return a quick, rough route to the rows of 2Q for the log version, if there is one.

        It maps the regressors of j other points to their entries with F, of shape (j, k).
        """
        return None

    def kernel_diagonal(self, F: Array) -> Array:
        """Return the diagonal of Q for the log version."""
        return np.sum(self.factor(F, LOG_VERSION) ** 2, axis=1)

    def model(self, F: Array, prior: Array, damping: float) -> QuadraticModel:
        """Return the quadratic model of the criterion at prior + Σ ξᵢ Hᵢ.

        Parameters
        ----------
        F : ndarray of shape (k, r, m)
        prior : ndarray of shape (m, m)
            The information that does not depend on the weights ξ.
        damping : float
            Chooses the version of the criterion.

        Returns
        -------
        model : QuadraticModel
        """
        # A matrix enters the model as one point whose responses are the rows of its root.
        roots = np.stack([square_root(self.anchor), square_root(prior)])
        anchor_factor, prior_factor = self.factor(roots, damping)
        return QuadraticModel(
            h=self.scores(F),
            S=self.factor(F, damping),
            target=anchor_factor - prior_factor,
            constant=self.score_of(prior) - 1.0,
        )


@dataclass(frozen=True)
class KieferExpansion(Expansion):
    """The expansion of Φp. With c the anchor's variances, scaled so that Σcᵖ = 1, w = cᵖ and

    curvature(Δ) = Σₐᵦ κₐᵦ Δₐᵦ² − (p + 1) g²,    κₐᵦ = Σᵣ cₐʳ cᵦᵖ⁻ʳ over r = 0, …, p.

    The diagonal part is (p + 1) Σₐ wₐ (Δₐₐ − g)², so S needs no factorisation at all.
    """

    p: int
    variances: Array
    """c, of shape (m,), up to a positive factor."""

    def merit(self, value: float) -> float:
        if value > 0:
            return float(np.log(value / self.value))
        return -np.inf

    def merit_slope(self, other: Expansion) -> float:
        return 1.0

    def _powers(self) -> Array:
        """Return cʳ for r = 0, …, p, scaled so that κ is a sum of their outer products."""
        powers = self.variances ** np.arange(self.p + 1)[:, None]
        return powers / np.sqrt(powers[-1].sum())

    def factor(self, F: Array, damping: float) -> Array:
        m = len(self.gradient)
        entries = self.entries(F)
        # This shift of the diagonal entries subtracts g from each, and adds the damping term.
        scores = self.gradient @ entries[:m]
        entries[:m] += (np.sqrt(damping / (self.p + 1)) - 1) * scores
        powers = self._powers()
        kappa = powers.T @ powers[::-1]
        # An entry above the diagonal stands for two, which cancels the model's factor of ½.
        coefficients = np.concatenate([np.diag(kappa) / 2, kappa[upper_triangle(m)]])
        entries *= np.sqrt(coefficients)[:, None]
        return entries.T

    def kernel(self, F: Array, damping: float) -> Array:
        k, r, m = F.shape
        if r == 1:
            return self._single_response_kernel(F, damping)
        if 2 * r**2 > m:
            # With so many responses, the factor is the cheaper route.
            return super().kernel(F, damping)
        check_dense(k * r, k * r, "The quadratic model")
        by_response = self._single_response_kernel(F.reshape(k * r, 1, m), damping)
        return by_response.reshape(k, r, k, r).sum(axis=(1, 3))

    def _single_response_kernel(self, F: Array, damping: float) -> Array:
        """Return Q in O(k²mp), without its factor.

        With the scores g, and Pⱼ = U diag(cʲ) Uᵀ for the regressors U in the frame,

            2Q = Σⱼ Pⱼ ∘ Pₚ₋ⱼ + (damping − p − 1) ggᵀ,    over j = 0, …, p.
        """
        U = F[:, 0] @ self.frame
        roots = np.sqrt(self._powers())
        scores = self.scores(F)
        Q = np.outer(scores, scores * (damping - self.p - 1) / 2)
        # The terms j and p − j are equal, so half of them give half of the sum.
        for j in range(self.p // 2 + 1):
            left = U * roots[j]
            term = left @ left.T
            if 2 * j == self.p:
                term *= term / 2
            else:
                right = U * roots[self.p - j]
                term *= right @ right.T
            Q += term
        return Q

    def kernel_rows(self, F: Array) -> Callable[[Array], Array] | None:
        if F.shape[1] > 1:
            return None
        # This is the formula of `_single_response_kernel`, in single precision.
        roots = np.sqrt(self._powers())
        U = F[:, 0] @ self.frame
        columns = [np.ascontiguousarray((U * root).T, dtype=np.float32) for root in roots]
        scaled_scores = (self.scores(F) * (LOG_VERSION - self.p - 1)).astype(np.float32)

        def rows_of(others: Array) -> Array:
            V = others[:, 0] @ self.frame
            products = [(V * roots[j]).astype(np.float32) @ columns[j] for j in range(self.p + 1)]
            rows = products[0] * products[self.p]
            for j in range(1, self.p + 1):
                rows += products[j] * products[self.p - j]
            if self.p > 0:
                rows += np.outer(self.scores(others).astype(np.float32), scaled_scores)
            return rows

        return rows_of

    def kernel_diagonal(self, F: Array) -> Array:
        if F.shape[1] > 1:
            return super().kernel_diagonal(F)
        # Column j is the diagonal of Pⱼ in the formula of `_single_response_kernel`.
        diagonals = (F[:, 0] @ self.frame) ** 2 @ self._powers().T
        products = np.sum(diagonals * diagonals[:, ::-1], axis=1)
        return (products + (LOG_VERSION - self.p - 1) * self.scores(F) ** 2) / 2


@dataclass(frozen=True)
class NumericExpansion(Expansion):
    """An expansion whose curvature is ‖root · entries(Δ)‖², with `root` found numerically."""

    root: Array
    """Shape (t, t)."""

    def factor(self, F: Array, damping: float) -> Array:
        entries = self.entries(F)
        scores = self.gradient @ entries[: len(self.gradient)]
        return np.vstack([self.root @ entries, np.sqrt(damping) * scores]).T / np.sqrt(2)
