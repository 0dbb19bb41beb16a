"""Noticing a column that a scaler has changed, so that its limit is in other units than it is.

A step of a pipeline cannot see the steps before it, but each scaler leaves a mark on its output.
"""

from dataclasses import dataclass

import numpy as np

from skaqua.core.numerics.arrays import Array

# A scaler's output has its mark to within this, even in single precision.
_MARK_ROUNDING = 1e-5

# Prices and scores that people write down have no more decimals than this.
_WRITTEN_DECIMALS = 3

# A limit is out of proportion if it is so many times what typical rows would come to.
_FAR = 5


@dataclass(frozen=True)
class Marks:
    """Counts and sums over a column's known values. Those of partitions can be added up."""

    n_values: float
    n_negative: float
    n_positive: float
    n_at_one: float
    """How many have the magnitude 1."""
    n_past_one: float
    n_fractional: float
    n_computed: float
    """How many have more decimals than a person would write."""
    total: float
    total_magnitude: float
    total_square: float

    @staticmethod
    def tally(column: Array) -> Array:
        """Return the fields for one partition, in their order."""
        values = column[np.isfinite(column)].astype(float, copy=False)
        sizes = np.abs(values)
        with np.errstate(over="ignore", invalid="ignore"):
            masks = [
                values < 0,
                values > 0,
                np.abs(sizes - 1) <= _MARK_ROUNDING,
                sizes > 1 + _MARK_ROUNDING,
                values != np.round(values),
                np.abs(values - np.round(values, _WRITTEN_DECIMALS)) > _MARK_ROUNDING,
            ]
            sums = [values.sum(), sizes.sum(), values @ values]
        return np.array([len(values), *map(np.count_nonzero, masks), *sums])

    def sign_of_scaling(self, limit_per_row: float, is_in_own_units: bool) -> str | None:
        """Describe what makes the column look scaled, if anything does.

        Parameters
        ----------
        limit_per_row : float
            The magnitude of the limit, for each selected row.
        is_in_own_units : bool
            Whether it is a cost or a quality, which nobody scales on purpose. Any other column is
            suspect only if its limit is out of proportion.
        """
        is_far = limit_per_row > _FAR * self.total_magnitude / self.n_values
        if is_far or (is_in_own_units and self.n_computed > 0):
            if self._has_unit_variance():
                return "its standard deviation is 1"
            if self._has_zero_median():
                return "its median is 0"
            if self._ends_at_one() and (self.n_fractional > 0 or is_in_own_units):
                return "its largest value is 1"
        if is_far and limit_per_row > 1 and self.n_past_one == 0 and self.n_computed > 0:
            return "its values are all within 1 of 0, far from the limit"
        return None

    def _has_unit_variance(self) -> bool:
        with np.errstate(over="ignore", invalid="ignore"):
            variance = self.total_square / self.n_values - (self.total / self.n_values) ** 2
        return bool(abs(variance - 1) <= _MARK_ROUNDING)

    def _has_zero_median(self) -> bool:
        return self.n_negative > 0 and max(self.n_negative, self.n_positive) <= self.n_values / 2

    def _ends_at_one(self) -> bool:
        return self.n_past_one == 0 and self.n_at_one > 0
