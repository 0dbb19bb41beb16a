"""Criteria as functions of the whitened information matrix, which is how solvers see them."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy.linalg import blas
from scipy.optimize import brentq

from skaqua.core.arrays import (
    TRIANGULAR_WIDTH,
    Array,
    inverse_factor,
    inverse_root,
    is_singular,
    square_root,
)
from skaqua.criteria.quadratic import Expansion, KieferExpansion, NumericExpansion, upper_triangle

_GRADIENT_STEP = 1e-3
_CURVATURE_STEP = 1e-3
_LEAST_EIGENVALUE = 1e-3
_NUMERIC_NOISE = 1e-4
"""Share of a numerical derivative that may have the wrong sign before the function is refused."""


class Objective(Protocol):
    """A concave, increasing function of the whitened information matrix."""

    @property
    def margin(self) -> float:
        """Relative error of the gradient, which is added to every bound."""

    @property
    def p(self) -> int | None:
        """Kiefer's order, if it is one of his. 0 and 1 have update formulas and a cone program."""

    def value(self, M: Array) -> float:
        """Return the criterion value in the user's units."""

    def expand(self, M: Array) -> Expansion:
        """Return the expansion around a positive definite anchor."""

    def tangent(self, M: Array) -> tuple[float, Array] | None:
        """Return a positive, homogeneous version's value and score matrix, or None if singular."""

    def efficiency(self, M: Array, ceiling: float, value: float | None = None) -> float:
        """Return the e for which M / e has the value `ceiling`. `value` is that of M, if known."""


@dataclass(frozen=True)
class KieferObjective:
    """Φp⁺ of the variances: the eigenvalues of K M⁻¹ Kᵀ."""

    p: int
    K: Array
    log_volume: float = 0.0
    """For p = 0, where K changes only the scale: −log det(KᵀK)."""
    margin: float = 1e-10

    def value(self, M: Array) -> float:
        if is_singular(M):
            return 0.0
        if len(M) < TRIANGULAR_WIDTH or (frame := inverse_factor(M)) is None:
            return self.expand(M).value
        return self._tangent(frame)[0]

    def _tangent(self, frame: Array) -> tuple[float, Array]:
        """Return the value and a root of the gradient in a triangular frame."""
        m = len(frame)
        if self.p == 0:
            log_det = -2 * np.log(frame.diagonal()).sum()
            return float(np.exp((log_det + self.log_volume) / m)), frame / np.sqrt(m)
        spread = blas.dtrmm(1.0, frame, self.K, side=1)
        unit = float(np.vdot(spread.T, spread.T))
        # With V = spreadᵀ spread, root rootᵀ is Vᵖ. The unit keeps the powers finite.
        spread /= np.sqrt(unit)
        root = spread.T
        if self.p > 1:
            power = np.linalg.matrix_power(spread.T @ spread, self.p // 2)
            root = power @ root if self.p % 2 else power
        total = float(np.sum(root * root))
        return (total / m) ** (-1 / self.p) / unit, root / np.sqrt(total)

    def tangent(self, M: Array) -> tuple[float, Array] | None:
        """Return the value and the score matrix, more cheaply than `expand`. None is singular."""
        if (frame := inverse_factor(M)) is None:
            return None
        value, root = self._tangent(frame)
        return value, root if self.p == 0 else blas.dtrmm(1.0, frame, root)

    def expand(self, M: Array) -> KieferExpansion:
        m = len(M)
        frame = inverse_factor(M) if m >= TRIANGULAR_WIDTH else None
        if frame is not None and self.p == 0:
            variances, value = np.ones(m), self._tangent(frame)[0]
        elif self.p == 0:
            frame, variances = inverse_root(M), np.ones(m)
            log_det = -np.log(np.einsum("ij,ij->j", frame, frame)).sum()
            value = float(np.exp((log_det + self.log_volume) / m))
        else:
            frame = inverse_root(M) if frame is None else frame
            spread = self.K @ frame
            variances, axes = np.linalg.eigh(spread.T @ spread)
            frame, largest = frame @ axes, variances[-1]
            variances = np.maximum(variances / largest, 0.0)
            value = float(np.mean(variances**self.p) ** (-1 / self.p) / largest)
        gradient = variances**self.p
        return KieferExpansion(M, value, value, frame, gradient / gradient.sum(), self.p, variances)

    def efficiency(self, M: Array, ceiling: float, value: float | None = None) -> float:
        return (self.value(M) if value is None else value) / ceiling


@dataclass(frozen=True)
class NumericObjective:
    """A user's function, differentiated by central differences in the anchor's frame.

    The curvature is that of the function's level set through the anchor. So every version of one
    criterion (det M^(1/m), log det M, …) gets the same model and the same efficiency.
    """

    function: Callable[[Array], float]
    margin: float = 1e-8
    p: None = None

    def value(self, M: Array) -> float:
        return -np.inf if is_singular(M) else self._finite(M)

    def tangent(self, M: Array) -> tuple[float, Array] | None:
        raise NotImplementedError("A custom criterion has too few parameters to need this.")

    def _finite(self, M: Array) -> float:
        value = float(self.function(M))
        if not np.isfinite(value):
            raise ValueError(
                f"The criterion function returned {value} for a positive definite information "
                "matrix. It must be finite on all of them."
            )
        return value

    def _along(self, M: Array, frame: Array) -> tuple[Array, Callable[[Array], float]]:
        """Return the t unit directions, and the function of a displacement in the frame."""
        m = len(M)
        rows, columns = (np.concatenate([np.arange(m), side]) for side in upper_triangle(m))
        units = np.zeros((len(rows), m, m))
        units[np.arange(len(rows)), rows, columns] = units[np.arange(len(rows)), columns, rows] = 1
        back = M @ frame
        return units, lambda step: self._finite(M + back @ step @ back.T)

    def expand(self, M: Array) -> NumericExpansion:
        # Differences are mere noise next to a singular matrix, and any anchor gives a valid bound.
        least, most = np.linalg.eigvalsh(M)[[0, -1]]
        M = M + max(_LEAST_EIGENVALUE * most - least, 0.0) * np.eye(len(M))
        m, value, frame = len(M), self._finite(M), inverse_root(M)
        units, at = self._along(M, frame)
        # The five-point formula: the bound rests on this gradient.
        slopes = [(8 * (at(s) - at(-s)) - at(2 * s) + at(-2 * s)) for s in _GRADIENT_STEP * units]
        matrix = np.tensordot(slopes / units.sum(axis=(1, 2)), units, 1) / (12 * _GRADIENT_STEP)
        gradient, axes = np.linalg.eigh(matrix)
        if gradient[-1] <= 0 or gradient[0] < -_NUMERIC_NOISE * gradient[-1]:
            raise ValueError(
                "The criterion function must increase with the information matrix, but it falls "
                "or stays level. It is maximised: negate a loss."
            )
        gradient, frame = np.maximum(gradient, 0.0), frame @ axes
        slope = float(gradient.sum())

        units, at = self._along(M, frame)
        steps = _CURVATURE_STEP * units
        bends = np.diag([2 * value - at(step) - at(-step) for step in steps])
        for a, b in combinations(range(len(steps)), 2):
            both = 2 * value - at(steps[a] + steps[b]) - at(-steps[a] - steps[b])
            bends[a, b] = bends[b, a] = (both - bends[a, a] - bends[b, b]) / 2
        bends /= slope * _CURVATURE_STEP**2
        least, most = np.linalg.eigvalsh(bends)[[0, -1]]
        if least < -_NUMERIC_NOISE * max(most, 1.0):
            raise ValueError(
                "The criterion function is not concave in the information matrix, so no bound can "
                "be proved. Use a concave version, such as log det M in place of det M, and "
                "features of moderate size."
            )
        level = np.eye(len(steps))
        level[:m, :m] -= gradient / slope
        values, vectors = np.linalg.eigh(level.T @ bends @ level)
        root = square_root((vectors * np.maximum(values, 0.0)) @ vectors.T)
        return NumericExpansion(M, value, slope, frame, gradient / slope, root)

    def efficiency(self, M: Array, ceiling: float, value: float | None = None) -> float:
        def shortfall(log_scale: float) -> float:
            return ceiling - self._finite(M * np.exp(log_scale))

        reach = 20.0
        if is_singular(M) or not np.isfinite(ceiling) or shortfall(reach) > 0:
            return 0.0
        if shortfall(-reach) <= 0:
            return float(np.exp(reach))
        return float(np.exp(-brentq(shortfall, -reach, reach, xtol=1e-13)))
