"""`sample_weight`: how much of the population each row stands for."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from skaqua.core.numerics.arrays import Array
from skaqua.tables.io.containers import as_table, row_count
from skaqua.tables.io.opening import is_on_dask
from skaqua.tables.io.table import Table


@dataclass(frozen=True, eq=False)
class Weights:
    """The name of a column of X, or else a value for each row of a table in memory."""

    column: Hashable | None = None
    values: Array | None = None

    @staticmethod
    def of(sample_weight: Any) -> "Weights | None":
        """Read the user's argument."""
        if sample_weight is None:
            return None
        if isinstance(sample_weight, str):
            return Weights(column=sample_weight)
        if is_on_dask(sample_weight):
            raise TypeError("On Dask, sample_weight must be the name of a column of X.")
        table = None if row_count(sample_weight) is None else Table(as_table(sample_weight))
        if table is None or table.n_columns != 1:
            raise ValueError("sample_weight must hold a number for each row, or name a column.")
        return Weights(values=table.numbers(0, "sample_weight"))

    def read(self, table: Table) -> Array:
        """Return the weights of a partition's rows."""
        weights = self.values
        if weights is None:
            weights = table.numbers(table.locate(self.column, "sample_weight"), "sample_weight")
        if len(weights) != table.n_rows:
            raise ValueError(f"X has {table.n_rows} rows, but sample_weight has {len(weights)}.")
        n_missing = np.count_nonzero(~np.isfinite(weights))
        if n_missing:
            raise ValueError(
                f"sample_weight is missing or infinite in {n_missing:,} rows. Give those a weight, "
                "which may be 0 to leave them out."
            )
        n_negative = np.count_nonzero(weights < 0)
        if n_negative:
            raise ValueError(
                f"sample_weight is negative in {n_negative:,} rows. A weight is how much of the "
                "population a row stands for."
            )
        return weights.astype(float)
