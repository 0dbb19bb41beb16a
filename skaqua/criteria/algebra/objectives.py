"""Criteria as functions of the whitened information matrix, which is how solvers see them."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy.linalg import blas
from scipy.optimize import brentq

from skaqua.core.numerics.arrays import (
    TRIANGULAR_WIDTH,
    Array,
    inverse_factor,
    inverse_root,
    is_singular,
    square_root,
    squared_norms,
    triangular_norms,
)
from skaqua.criteria.algebra.exchange_formulas import (
    DeterminantFormula,
    ExchangeFormula,
    TraceFormula,
)
from skaqua.criteria.algebra.quadratic import (
    Expansion,
    KieferExpansion,
    NumericExpansion,
    upper_triangle,
)

# The steps of the finite differences, relative to the anchor. They balance the error of truncation
# against that of rounding.
_GRADIENT_STEP = 1e-3
_CURVATURE_STEP = 1e-3

# Differences are mere noise at an anchor whose least eigenvalue is a smaller share of its greatest.
_LEAST_EIGENVALUE = 1e-3

# This share of a numerical derivative may have the wrong sign before the function is refused.
_NUMERIC_NOISE = 1e-4

# An efficiency is sought between exp(−this) and exp(this). No design of interest lies outside.
_LOG_EFFICIENCY_RANGE = 20.0


class ConeProgram(Enum):
    """The second-order cone programs of Sagnol and Harman (2015), which state Φ exactly."""

    DETERMINANT = "determinant"
    TRACE = "trace"

    def cones_per_response(self, n_params: int) -> int:
        """Return how many cones the program has for each response of each point."""
        return n_params if self is ConeProgram.DETERMINANT else 1


@dataclass(frozen=True)
class Tangent:
    """The value and the gradient of a positive, homogeneous criterion at one matrix."""

    value: float
    score_matrix: Array
    """A matrix B of shape (m, m) with BBᵀ = ∇Φ / Φ."""
    score_decay: int
    """A point that alone informs a direction has a score that falls as this power of its weight."""

    def scores(self, F: Array) -> Array:
        """Return ‖FᵢB‖² for regressors of shape (k, r, m), in their own precision."""
        return squared_norms(F, self.score_matrix.astype(F.dtype))


class TriangularTangent(Tangent):
    """A tangent whose score matrix is upper triangular, which halves the cost of the scores."""

    def scores(self, F: Array) -> Array:
        return triangular_norms(F, self.score_matrix.astype(F.dtype), lower=False)


TangentFunction = Callable[[Array], Tangent | None]
"""Maps an information matrix to the tangent there, or to None if it is singular."""


class Objective(Protocol):
    """A concave, increasing function of the whitened information matrix."""

    @property
    def margin(self) -> float:
        """Relative error of the gradient, which is added to every bound."""

    @property
    def exchange_formula(self) -> ExchangeFormula | None:
        """The closed form for the gain of an exchange, if there is one."""

    @property
    def cone_program(self) -> ConeProgram | None:
        """The cone program that states the criterion exactly, if there is one."""

    @property
    def tangent_function(self) -> TangentFunction | None:
        """A route to the gradient that is much cheaper than `expand`, if there is one."""

    @property
    def kernel_cost(self) -> int:
        """The number of inner products behind one entry of an expansion's `kernel_rows`."""

    def value(self, M: Array) -> float:
        """Return the criterion value in the user's units."""

    def expand(self, M: Array) -> Expansion:
        """Return the expansion around a positive definite anchor."""

    def efficiency(self, M: Array, ceiling: float, value: float | None = None) -> float:
        """Return the e for which M / e has the value `ceiling`. `value` is that of M, if known."""


_EXCHANGE_FORMULAS = {0: DeterminantFormula(), 1: TraceFormula()}
_CONE_PROGRAMS = {0: ConeProgram.DETERMINANT, 1: ConeProgram.TRACE}


@dataclass(frozen=True)
class KieferObjective:
    """Φp⁺ of the variances, which are the eigenvalues of K M⁻¹ Kᵀ."""

    p: int
    K: Array
    log_volume: float = 0.0
    """For p = 0, where K changes only the scale: −log det(KᵀK)."""
    input_error: float = 0.0
    """The relative error that M itself may carry."""

    @property
    def margin(self) -> float:
        return 1e-10 + self.input_error

    @property
    def exchange_formula(self) -> ExchangeFormula | None:
        return _EXCHANGE_FORMULAS.get(self.p)

    @property
    def cone_program(self) -> ConeProgram | None:
        return _CONE_PROGRAMS.get(self.p)

    @property
    def tangent_function(self) -> TangentFunction:
        return self._tangent

    @property
    def kernel_cost(self) -> int:
        return self.p + 1

    def value(self, M: Array) -> float:
        if is_singular(M):
            return 0.0
        frame = _triangular_frame(M)
        if frame is None:
            return self.expand(M).value
        if self.p == 0:
            return self._determinant_value(frame)
        value, _ = self._value_and_gradient_root(frame)
        return value

    def expand(self, M: Array) -> KieferExpansion:
        if self.p == 0:
            return self._expand_determinant(M)
        return self._expand_power(M)

    def efficiency(self, M: Array, ceiling: float, value: float | None = None) -> float:
        if value is None:
            value = self.value(M)
        return value / ceiling

    def _tangent(self, M: Array) -> Tangent | None:
        frame = inverse_factor(M)
        if frame is None:
            return None
        if self.p == 0:
            value = self._determinant_value(frame)
            return TriangularTangent(value, frame / np.sqrt(len(M)), score_decay=1)
        value, root = self._value_and_gradient_root(frame)
        return Tangent(value, blas.dtrmm(1.0, frame, root), score_decay=self.p + 1)

    def _determinant_value(self, triangular_frame: Array) -> float:
        """Return Φ₀ from an upper triangular R with RᵀMR = I."""
        log_det = -2 * np.log(triangular_frame.diagonal()).sum()
        return float(np.exp((log_det + self.log_volume) / len(triangular_frame)))

    def _value_and_gradient_root(self, triangular_frame: Array) -> tuple[float, Array]:
        """Return Φp for p ≥ 1, and a root of ∇Φ / Φ in the frame, with no eigendecomposition.

        With V = (KR)ᵀKR, the gradient in the frame R is Vᵖ / tr(Vᵖ).
        """
        spread = blas.dtrmm(1.0, triangular_frame, self.K, side=1)
        # V is scaled to a trace of 1, so that its powers stay finite.
        trace = float(np.vdot(spread.T, spread.T))
        spread /= np.sqrt(trace)
        if self.p == 1:
            root = spread.T
        else:
            root = np.linalg.matrix_power(spread.T @ spread, self.p // 2)
            if self.p % 2 == 1:
                root = root @ spread.T
        trace_of_power = float(np.sum(root * root))
        value = (trace_of_power / len(triangular_frame)) ** (-1 / self.p) / trace
        return value, root / np.sqrt(trace_of_power)

    def _expand_determinant(self, M: Array) -> KieferExpansion:
        """Expand Φ₀, whose gradient is a multiple of I in every frame."""
        frame = _triangular_frame(M)
        if frame is None:
            frame = inverse_root(M)
            log_det = -np.log(np.einsum("ij,ij->j", frame, frame)).sum()
            value = float(np.exp((log_det + self.log_volume) / len(M)))
        else:
            value = self._determinant_value(frame)
        return self._expansion(M, value, frame, variances=np.ones(len(M)))

    def _expand_power(self, M: Array) -> KieferExpansion:
        """Expand Φp for p ≥ 1, in the frame along the principal axes of the variances."""
        frame = _triangular_frame(M)
        if frame is None:
            frame = inverse_root(M)
        spread = self.K @ frame
        variances, axes = np.linalg.eigh(spread.T @ spread)
        largest = variances[-1]
        variances = np.maximum(variances / largest, 0.0)
        value = float(np.mean(variances**self.p) ** (-1 / self.p) / largest)
        return self._expansion(M, value, frame @ axes, variances)

    def _expansion(self, M: Array, value: float, frame: Array, variances: Array) -> KieferExpansion:
        powers = variances**self.p
        return KieferExpansion(
            anchor=M,
            value=value,
            slope=value,
            frame=frame,
            gradient=powers / powers.sum(),
            p=self.p,
            variances=variances,
        )


def _triangular_frame(M: Array) -> Array | None:
    """Return an upper triangular R with RᵀMR = I, if M is wide enough for it to pay and has one."""
    if len(M) < TRIANGULAR_WIDTH:
        return None
    return inverse_factor(M)


def _unit_directions(m: int) -> Array:
    """Return a basis of the symmetric m×m matrices, diagonal first, of shape (t, m, m)."""
    above_rows, above_columns = upper_triangle(m)
    rows = np.concatenate([np.arange(m), above_rows])
    columns = np.concatenate([np.arange(m), above_columns])
    positions = np.arange(len(rows))
    directions = np.zeros((len(rows), m, m))
    directions[positions, rows, columns] = 1
    directions[positions, columns, rows] = 1
    return directions


@dataclass(frozen=True)
class NumericObjective:
    """A user's function, differentiated by central differences in the anchor's frame.

    The curvature is that of the function's level set through the anchor. So every version of one
    criterion (det M^(1/m), log det M, …) gets the same model and the same efficiency.
    """

    function: Callable[[Array], float]
    input_error: float = 0.0
    """The relative error that M itself may carry."""
    exchange_formula: None = None
    cone_program: None = None
    tangent_function: None = None
    kernel_cost: int = 1

    @property
    def margin(self) -> float:
        return 1e-8 + self.input_error

    def value(self, M: Array) -> float:
        if is_singular(M):
            return -np.inf
        return self._finite_value(M)

    def expand(self, M: Array) -> NumericExpansion:
        # Any anchor gives a valid bound, so a nearly singular one is moved inwards.
        eigenvalues = np.linalg.eigvalsh(M)
        shift = max(_LEAST_EIGENVALUE * eigenvalues[-1] - eigenvalues[0], 0.0)
        anchor = M + shift * np.eye(len(M))
        value = self._finite_value(anchor)

        gradient, frame = self._diagonal_gradient(anchor)
        slope = float(gradient.sum())
        gradient = gradient / slope
        curvature = self._curvature(anchor, frame, value, slope)
        return NumericExpansion(
            anchor=anchor,
            value=value,
            slope=slope,
            frame=frame,
            gradient=gradient,
            root=_level_set_root(curvature, gradient),
        )

    def efficiency(self, M: Array, ceiling: float, value: float | None = None) -> float:
        def shortfall(log_scale: float) -> float:
            return ceiling - self._finite_value(M * np.exp(log_scale))

        reach = _LOG_EFFICIENCY_RANGE
        if is_singular(M) or not np.isfinite(ceiling) or shortfall(reach) > 0:
            return 0.0
        if shortfall(-reach) <= 0:
            return float(np.exp(reach))
        return float(np.exp(-brentq(shortfall, -reach, reach, xtol=1e-13)))

    def _finite_value(self, M: Array) -> float:
        value = float(self.function(M))
        if not np.isfinite(value):
            raise ValueError(
                f"The criterion function returned {value} for a positive definite information "
                "matrix. It must be finite on all of them."
            )
        return value

    def _in_frame(self, anchor: Array, frame: Array) -> Callable[[Array], float]:
        """Return the criterion as a function of a displacement from the anchor, in its frame."""
        from_frame = anchor @ frame

        def value_at(displacement: Array) -> float:
            return self._finite_value(anchor + from_frame @ displacement @ from_frame.T)

        return value_at

    def _diagonal_gradient(self, anchor: Array) -> tuple[Array, Array]:
        """Return the gradient's diagonal, of shape (m,), and a frame in which it is diagonal."""
        frame = inverse_root(anchor)
        value_at = self._in_frame(anchor, frame)
        directions = _unit_directions(len(anchor))
        # The bound rests on this gradient, hence the five-point formula.
        differences = [
            8 * (value_at(step) - value_at(-step)) - value_at(2 * step) + value_at(-2 * step)
            for step in _GRADIENT_STEP * directions
        ]
        per_entry = differences / directions.sum(axis=(1, 2))
        matrix = np.tensordot(per_entry, directions, 1) / (12 * _GRADIENT_STEP)
        gradient, axes = np.linalg.eigh(matrix)
        if gradient[-1] <= 0 or gradient[0] < -_NUMERIC_NOISE * gradient[-1]:
            raise ValueError(
                "The criterion function must increase with the information matrix, but it falls "
                "or stays level. It is maximised: negate a loss. It must also be smooth, which the "
                "least eigenvalue is not."
            )
        return np.maximum(gradient, 0.0), frame @ axes

    def _curvature(self, anchor: Array, frame: Array, value: float, slope: float) -> Array:
        """Return minus the Hessian over the unit directions, divided by `slope`, shape (t, t)."""
        value_at = self._in_frame(anchor, frame)

        def second_difference(step: Array) -> float:
            return 2 * value - value_at(step) - value_at(-step)

        steps = _CURVATURE_STEP * _unit_directions(len(anchor))
        curvature = np.diag([second_difference(step) for step in steps])
        for a, b in combinations(range(len(steps)), 2):
            along_both = second_difference(steps[a] + steps[b])
            curvature[a, b] = (along_both - curvature[a, a] - curvature[b, b]) / 2
            curvature[b, a] = curvature[a, b]
        curvature /= slope * _CURVATURE_STEP**2

        eigenvalues = np.linalg.eigvalsh(curvature)
        if eigenvalues[0] < -_NUMERIC_NOISE * max(eigenvalues[-1], 1.0):
            raise ValueError(
                "The criterion function is not concave, or not smooth, in the information matrix, "
                "so no bound can be proved. Use a concave version, such as log det M in place of "
                "det M, and features of moderate size."
            )
        return curvature


def _level_set_root(curvature: Array, gradient: Array) -> Array:
    """Return a root, of shape (t, t), of the curvature within the level set through the anchor."""
    m = len(gradient)
    # This takes a displacement back to the level set, along the ray through the anchor.
    projection = np.eye(len(curvature))
    projection[:m, :m] -= gradient
    eigenvalues, vectors = np.linalg.eigh(projection.T @ curvature @ projection)
    return square_root((vectors * np.maximum(eigenvalues, 0.0)) @ vectors.T)
