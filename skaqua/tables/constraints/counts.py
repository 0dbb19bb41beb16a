"""The blocks that count the selected rows of each stratum."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skaqua.core.errors import InfeasibleError
from skaqua.core.messages import shown
from skaqua.core.numerics.arrays import Array, Index
from skaqua.core.problem.feasible import Usage
from skaqua.core.problem.limits import Limits
from skaqua.tables.constraints.base import ColumnBlock, RowFunction, Sizes
from skaqua.tables.io.labels import Labels


@dataclass(frozen=True)
class Stratification:
    """The strata of a table. With groups, the counts are of groups."""

    column: str
    """The column or columns, as a message names them."""
    categories: list[Any]
    n_selectable: Array
    n_required: Array
    n_population: Array
    """The counts that proportional shares follow: `n_selectable`, weighted, or a reference's."""
    replicates: int
    """How many times one row may be selected."""

    def __len__(self) -> int:
        return len(self.categories)

    @property
    def n_available(self) -> Array:
        """How many rows each stratum can give, with replicates."""
        return self.n_selectable * self.replicates

    def lines(self) -> list[str]:
        """Return each stratum's name in the report."""
        lines = []
        for category in self.categories:
            text = ", ".join(map(str, category)) if isinstance(category, tuple) else category
            lines.append(f"{self.column} = {text}")
        return lines

    def strata(self, values: Labels) -> RowFunction:
        """Return the function that gives the number of each row's stratum."""
        # Only a row in hand can be in no stratum, and it is counted in none.
        stratum_of_code = np.maximum(values.lookup(self.categories), 0)
        return lambda rows, k: stratum_of_code[values.codes[rows]]


@dataclass(frozen=True, eq=False, kw_only=True)
class CountBlock(ColumnBlock):
    """A least and a greatest count for each stratum."""

    stratification: Stratification

    is_sparse = True
    counts_rows = True

    def strata(self, values: Labels) -> RowFunction:
        return self.stratification.strata(values)

    def coefficients(self, values: Labels) -> RowFunction:
        strata_of = self.strata(values)
        n_strata = len(self.stratification)

        def indicators(rows: Index, k: int) -> sparse.csr_array:
            row_starts = np.arange(k + 1)
            entries = (np.ones(k), strata_of(rows, k), row_starts)
            return sparse.csr_array(entries, shape=(k, n_strata))

        return indicators

    def allowed_sizes(self) -> Sizes:
        """Return the sizes that the counts allow, or refuse counts that cannot be met."""
        self._check_lower_counts()
        self._check_upper_counts()
        low = self.limits.low
        high = self.limits.high
        most = np.minimum(high, self.stratification.n_available).sum()
        if most == 0:
            raise InfeasibleError(f"{self.name} allows no row at all.")
        return Sizes(
            least=np.maximum(low, self.stratification.n_required).sum(),
            most=most,
            is_exact=np.array_equal(low, high),
            is_capped=bool(np.isfinite(high).all()),
        )

    def check_size(self, size: int | None, size_title: str) -> None:
        """Refuse counts that cannot be met, or not at this size. A size of None is free."""
        sizes = self.allowed_sizes()
        if size is None or sizes.least <= size <= sizes.most:
            return
        if sizes.least == sizes.most:
            allowed = f"exactly {sizes.least:,.0f}"
        else:
            allowed = f"{sizes.least:,.0f} to {sizes.most:,.0f}"
        raise InfeasibleError(
            f"{size_title} conflicts with {self.name}, which allows {allowed} rows in all. "
            "Change one of them, or leave the size at its default."
        )

    def _check_lower_counts(self) -> None:
        strata = self.stratification
        too_small = np.flatnonzero(strata.n_available < self.limits.low)
        if len(too_small) == 0:
            return
        smallest = too_small[np.argmin(strata.n_available[too_small])]
        n_available = strata.n_available[smallest]
        n_asked = self.limits.low[smallest]
        raise InfeasibleError(
            f"Stratum {shown(strata.categories[smallest])} of {shown(strata.column)} has "
            f"{n_available:,} usable rows, but per_stratum asks for {n_asked:,.0f} "
            f"({len(too_small):,} of the {len(strata):,} strata are too small). Lower the count, "
            f"or give a range such as ({n_available}, {n_asked:.0f})."
        )

    def _check_upper_counts(self) -> None:
        strata = self.stratification
        overfull = np.flatnonzero(strata.n_required > self.limits.high)
        if len(overfull) == 0:
            return
        first = overfull[0]
        raise InfeasibleError(
            f"Include names {strata.n_required[first]:,} rows of stratum "
            f"{shown(strata.categories[first])}, but {self.name} allows "
            f"{self.limits.high[first]:,.0f}."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class ShareBlock(ColumnBlock):
    """Proportional counts at a free size: limits on each count less its share of the size."""

    stratification: Stratification

    counts_rows = True

    def coefficients(self, values: Labels) -> RowFunction:
        strata_of = self.stratification.strata(values)
        n_population = self.stratification.n_population
        shares = n_population / n_population.sum()

        def deviations(rows: Index, k: int) -> Array:
            indicators = strata_of(rows, k)[:, None] == np.arange(len(shares))
            return indicators - shares

        return deviations

    def report(self, used: Array, duals: Array, usage: Usage) -> tuple[Limits, Array, Array]:
        n_population = self.stratification.n_population
        expected = n_population * usage.counts.sum() / n_population.sum()
        return Limits(np.floor(expected), np.ceil(expected)), np.round(used + expected), duals
