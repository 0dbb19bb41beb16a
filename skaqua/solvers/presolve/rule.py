"""The one rule by which a selection meets its linear constraints.

The exact sum of the selected rows' coefficients may miss a limit by `LIMIT_TOLERANCE` of that
limit, plus each of those coefficients' own *leeway*, which is the rounding of its last digit. Rows
that were not selected play no part.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.core.problem.feasible import FeasibleSet
from skaqua.core.problem.groups import Groups
from skaqua.core.problem.limits import LIMIT_TOLERANCE, ROUNDING, Limits
from skaqua.core.problem.points import Points


@dataclass(frozen=True)
class Inequality:
    """One side of a constraint in exact numbers, tolerances included: coefficients @ ξ ≤ limit."""

    coefficients: list[Fraction]
    limit: Fraction

    def slack(self, weights: Array) -> Fraction:
        """Return what these weights leave of the limit."""
        used = np.flatnonzero(weights)
        return self.limit - sum(self.coefficients[i] * Fraction(weights[i]) for i in used)


@dataclass(frozen=True)
class Rule:
    """The rule for the d constraints that were stated. Those that a search adds only count points.

    Attributes
    ----------
    rounding, integer_rounding : ndarray of shape (d,)
        The leeway of a coefficient as a share of it, and that of one that is a whole number.
    negligible : ndarray of shape (d,)
        As in `Block`.
    groups : Groups, optional
        A group's coefficients are rounded sums, so the rule reads those of its rows.
    first : int
        The position of the first stated constraint among all the linear ones.
    """

    rounding: Array
    integer_rounding: Array
    negligible: Array
    groups: Groups | None
    first: int = 0

    @staticmethod
    def of(feasible_set: FeasibleSet) -> Rule:
        """Return the rule for a feasible set."""
        blocks = feasible_set.linear
        lengths = np.array([len(block.limits) for block in blocks], dtype=np.intp)
        rounding = np.repeat([block.rounding for block in blocks], lengths)
        is_exact = np.repeat([block.has_exact_integers for block in blocks], lengths)
        negligible = np.repeat([block.negligible for block in blocks], lengths)
        return Rule(rounding, np.where(is_exact, 0.0, rounding), negligible, feasible_set.groups)

    def __len__(self) -> int:
        return len(self.rounding)

    @property
    def stated(self) -> slice:
        """The positions of the stated constraints among all the linear ones."""
        return slice(self.first, self.first + len(self))

    def spread(self, values: Array, n_linear: int) -> Array:
        """Turn a value for each stated constraint into one for each linear one, by adding zeros."""
        return np.pad(values, (self.first, n_linear - self.stated.stop))

    def is_met(self, limits: Limits, points: Points, weights: Array) -> bool:
        """Tell whether weights meet the limits. Only a sum that is too near to call is exact."""
        if len(limits) == 0:
            return True
        used = np.flatnonzero(weights)
        points = replace(points, F=points.F[:, :, :0]).take(used)
        weights = weights[used]
        if np.delete(limits.excess(points.usage(weights)), self.stated).any():
            return False

        terms, owners, columns = self._terms(points)
        magnitudes = terms.map_coefficients(lambda values, _: np.abs(values))
        sums = terms.usage(weights[owners])[columns]
        sizes = magnitudes.usage(weights[owners])[columns]

        widened = limits.take(self.stated).widened(LIMIT_TOLERANCE)
        overshoot = np.maximum(widened.low - sums, sums - widened.high)
        error = (len(terms) + 1) * ROUNDING * sizes
        if np.any(overshoot > error + self.rounding * sizes):
            return False
        return all(
            side.slack(weights) >= 0
            for constraint in np.flatnonzero(overshoot > -error)
            for side in self.inequalities(limits, points, int(constraint))
        )

    def inequalities(self, limits: Limits, points: Points, constraint: int) -> list[Inequality]:
        """Return the finite sides of one of the d stated constraints, on these points."""
        terms, owners, columns = self._terms(points)
        values = terms.sparse_coefficients()[:, [columns.start + constraint]].toarray()[:, 0]
        is_whole = values == np.round(values)
        shares = np.where(is_whole, self.integer_rounding[constraint], self.rounding[constraint])
        leeway = shares * np.abs(values)

        widened = limits.take(self.stated).widened(LIMIT_TOLERANCE)
        sides = []
        for sign, limit in [(1, widened.high[constraint]), (-1, widened.low[constraint])]:
            if np.isinf(limit):
                continue
            coefficients = [Fraction(0)] * len(points)
            for term in np.flatnonzero(values):
                coefficients[owners[term]] += Fraction(sign * values[term]) - Fraction(leeway[term])
            sides.append(Inequality(coefficients, Fraction(sign * limit)))
        return sides

    def _terms(self, points: Points) -> tuple[Points, Array, slice]:
        """Return these points' rows, each row's point, and the rows' stated constraints."""
        if self.groups is None:
            return points, np.arange(len(points)), self.stated
        return *self.groups.terms_of(points.ids), slice(0, len(self))
